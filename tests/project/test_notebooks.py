"""The notebooks are the source: each runs and shows what is saved in it, and the package is what they export."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from kernels import kernel
from published import PUBLISHED, code_of, directives, is_shown

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted(
    path.relative_to(ROOT / "nbs").as_posix()
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
LONG_NUMBER = r"-?\d+\.\d{9,}(?:e[+-]\d+)?"


def published(outputs):
    "The text of a cell's outputs, less what may differ between machines: pictures, and a number's last digits."
    texts = []
    for output in outputs:
        for kind, text in sorted(output.get("data", {output.get("name"): output.get("text")}).items()):
            text = "" if kind.startswith("image/") else re.sub(r"base64,[\w+/=]+", "base64,", text)
            texts.append(f"{kind}: " + re.sub(LONG_NUMBER, lambda number: f"{float(number[0]):.7g}", text))
    return "\n".join(texts)


def files(run):
    "The names in the kernel's present folder."
    (printed,) = run("print(*__import__('os').listdir())")
    return set(printed.text.split())


def fresh_run(name, folder):
    """Alone in a folder, with a copy of the benchmarks, so that a file written by an example stays out of the checkout.

    A reader runs a page without its hidden cells, so its shown code must not rest on a file of theirs.
    """
    path, work = ROOT / "nbs" / name, (folder / "nbs" / name).parent
    work.mkdir(parents=True)
    shutil.copy(path, work)
    shutil.copytree(ROOT / "benchmarks" / "results", folder / "benchmarks" / "results")
    notebook, hidden_files = nbformat.read(path, as_version=4), set()
    with kernel(work) as run:
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            watched = path in PUBLISHED and not is_shown(cell)
            before, outputs = files(run) if watched else set(), run(cell.source)
            for error in (output for output in outputs if output.output_type == "error"):
                pytest.fail(f"{cell.source}\n\n" + "\n".join(error.traceback), pytrace=False)
            if watched:
                hidden_files |= files(run) - before
            elif used := [file for file in hidden_files if file in code_of(cell)]:
                pytest.fail(f"{cell.source}\n\nOnly a hidden cell writes {used}.", pytrace=False)
            unsaved = "hide" in directives(cell) or directives(cell).get("eval") == "false"  # a live widget
            cell.outputs = [] if unsaved else [one for one in map(storable, outputs) if one]
    return notebook


def storable(output):
    "An output without its count. A progress bar, which only a slow run shows, is left out."
    if output.get("name") == "stderr":
        output.text = re.sub(r"(?s)\r.*\r", "", output.text)
        return output if output.text.strip() else None
    if "execution_count" in output:
        output.execution_count = None
    return output


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs_and_shows_what_is_saved(name, tmp_path, request):
    "The site publishes the saved outputs."
    fresh = fresh_run(name, tmp_path)
    if request.config.getoption("--save-outputs"):
        nbformat.write(fresh, ROOT / "nbs" / name)
    for saved, cell in zip(nbformat.read(ROOT / "nbs" / name, as_version=4).cells, fresh.cells, strict=True):
        if cell.cell_type == "code":
            assert published(saved.outputs) == published(cell.outputs), f"run `make outputs`, for:\n{cell.source}"


def test_a_changed_figure_in_a_saved_output_would_be_noticed():
    def shown(text):
        return published([nbformat.v4.new_output("stream", name="stdout", text=text)])

    assert shown("p = 0.041") != shown("p = 0.042") and shown("0.123451000001") != shown("0.123452000001")
    assert shown("0.30000000000000004") == shown("0.29999999999999999")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_saved_outputs_hold_no_traceback_and_no_path_of_a_machine(name):
    cells = nbformat.read(ROOT / "nbs" / name, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [output.ename for output in outputs if output.output_type == "error"] == []
    assert re.findall(r"/(?:tmp|home|root|Users|var)/\S*|\w:\\Users", published(outputs)) == []


def modules(root):
    package = root / "swcre_nb"
    return {path.relative_to(package).as_posix(): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}


def test_modules_are_what_the_notebooks_export(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "swcre_nb").mkdir()
    shutil.copy(ROOT / "swcre_nb" / "__init__.py", tmp_path / "swcre_nb")  # the one module written by hand
    export = shutil.which("nbdev-export", path=Path(sys.executable).parent) or "nbdev-export"
    subprocess.run([export], cwd=tmp_path, check=True)
    fresh, kept = modules(tmp_path), modules(ROOT)
    assert sorted(kept.keys() - fresh.keys()) == [], "no notebook exports these modules"
    assert [name for name in fresh if fresh[name] != kept.get(name)] == [], "edit the notebooks, then `make export`"
