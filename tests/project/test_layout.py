"""The notebooks' folders and numbers show the package's structure. `make lint` checks the order of the folders."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import nbformat
import pytest

import swcre_nb as sw

ROOT = Path(__file__).resolve().parents[2]


def exported_to(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    return next(iter(re.findall(r"^#\| default_exp (\S+)", text, re.MULTILINE)), None)


PATHS = sorted(path for path in (ROOT / "nbs").rglob("[0-9]*.ipynb") if ".ipynb_checkpoints" not in path.parts)
NOTEBOOKS = {module: path.relative_to(ROOT / "nbs") for path in PATHS if (module := exported_to(path))}


def syntax(module):
    return ast.parse((ROOT / "swcre_nb" / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8"))


def imported_by(module):
    "What a module takes from the package, inside functions and for type checkers too."
    names = set()
    for node in ast.walk(syntax(module)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), f"swcre_nb.{module}".rpartition(".")[0])
            names |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return {name.removeprefix("swcre_nb.") for name in names if name.partition(".")[0] == "swcre_nb"}


@pytest.mark.parametrize("module", NOTEBOOKS)
def test_a_notebook_is_named_after_its_module(module):
    assert re.sub(r"\d\d_", "", NOTEBOOKS[module].as_posix()) == f"{module.replace('.', '/')}.ipynb"


def test_no_number_is_used_twice_in_a_folder():
    assert [place for place, n in Counter((path.parent, path.name[:2]) for path in PATHS).items() if n > 1] == []


def test_a_notebook_imports_only_earlier_ones_of_its_folder():
    pairs = [(path, NOTEBOOKS[m]) for module, path in NOTEBOOKS.items() for m in imported_by(module) if m in NOTEBOOKS]
    assert len(pairs) > len(NOTEBOOKS)
    assert [(own, other) for own, other in pairs if own.parent == other.parent and other >= own] == []


def test_only_the_command_uses_the_public_names():
    "They are loaded on first use, which would hide a cycle from the check of the folders."
    for module in (module for module in NOTEBOOKS if not module.startswith("cli.")):
        attributes = [ast.unparse(node) for node in ast.walk(syntax(module)) if isinstance(node, ast.Attribute)]
        used = {name.removeprefix("swcre_nb.") for name in attributes if name.startswith("swcre_nb.")}
        assert (imported_by(module) | used) & set(sw.__all__) == set(), module


def test_no_name_stands_for_two_things():
    kinds = (ast.FunctionDef, ast.ClassDef)
    names = Counter(node.name for module in NOTEBOOKS for node in syntax(module).body if isinstance(node, kinds))
    assert [name for name, times in names.items() if times > 1] == []
