"""The pages as a course: nothing comes from nowhere, the code runs as printed, and every chapter has exercises.

test_notebooks.py runs each notebook, once. These checks make sure that what a reader is shown, or downloads, needs
nothing of what is hidden.
"""

import ast
import re
import subprocess
import symtable
import sys

import pytest
from nbformat.v4 import new_code_cell
from published import (
    CHAPTERS,
    LINK,
    NBS,
    NOTEBOOKS,
    PUBLISHED,
    ROOT,
    cells_of,
    code_of,
    directives,
    download,
    is_shown,
    lessons,
    off_the_site,
    page_of,
    pasteable,
    syntax_of,
)


def named(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: page_of(path).as_posix())


def test_the_site_has_a_page_for_each_notebook_of_the_manual_and_the_core():
    folders = ("tutorials", "guides", "validation", "reference", "core")
    assert [path for path in NOTEBOOKS if path.parent.name in folders and path not in PUBLISHED] == []
    assert len(set(map(page_of, PUBLISHED))) == len(PUBLISHED), "two notebooks would make the same page"
    assert len(PUBLISHED) <= 80


def test_no_page_leaves_its_explanation_to_a_notebook_without_a_page():
    "The two pages about the code itself point into it. On the site those links are plain text."
    about_the_code = ("reference/symbols.html", "reference/architecture.html")
    found = [
        f"{path.relative_to(NBS)}: {link[0]}"
        for path in PUBLISHED
        if page_of(path).as_posix() not in about_the_code
        for cell in cells_of(path)
        for link in LINK.finditer(cell.source)
        if off_the_site(link, path)
    ]
    assert found == []


def globals_used(table):
    own = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_referenced() and symbol.is_global()}
    return own.union(*map(globals_used, table.get_children()))


def from_hidden_cells(cells):
    "The names that shown code uses, and that only a hidden cell has supplied by then."
    shown, hidden, found = set(), set(), set()
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        table = symtable.symtable(ast.unparse(syntax_of(code_of(cell))), "cell", "exec")
        bound = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned() or symbol.is_imported()}
        (shown if is_shown(cell) else hidden).update(bound)
        if is_shown(cell):
            found |= globals_used(table) & (hidden - shown)
    return found


def test_shown_code_uses_no_name_that_only_a_hidden_cell_supplies():
    found = {page_of(path).as_posix(): from_hidden_cells(cells_of(path)) for path in NOTEBOOKS}
    assert {page: names for page, names in found.items() if names} == {}


def test_a_hidden_name_would_be_noticed():
    sources = ["#| hide\nimport math, os", "#| echo: false\nn = 2", "import os\ndef f():\n    return math.e, n, os.sep"]
    assert from_hidden_cells(list(map(new_code_cell, sources))) == {"math", "n"}


def changed_out_of_sight(cells):
    "The names that shown code uses after a hidden cell has assigned to an item or an attribute of theirs."
    changed, found = set(), set()
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        nodes = list(ast.walk(syntax_of(code_of(cell))))
        if is_shown(cell):
            found |= changed & {node.id for node in nodes if isinstance(node, ast.Name)}
        else:
            parts = [node for node in nodes if isinstance(node, ast.Subscript | ast.Attribute)]
            changed |= {re.match(r"\w*", ast.unparse(node))[0] for node in parts if not isinstance(node.ctx, ast.Load)}
    return found


@named(lessons())
def test_shown_code_uses_nothing_that_a_hidden_cell_has_changed(path):
    assert changed_out_of_sight(cells_of(path)) == set()


def test_a_hidden_change_would_be_noticed():
    sources = ["a = b = {}", "#| hide\na['x'].y = b['x']", "print(a, b)"]
    assert changed_out_of_sight(list(map(new_code_cell, sources))) == {"a"}


def test_every_saved_figure_has_alternative_text():
    lacking = [
        f"{page_of(path)}: {code_of(cell).splitlines()[-1]}"
        for path in NOTEBOOKS
        for cell in cells_of(path)
        for kinds in (output.get("data", {}) for output in cell.get("outputs", []))
        if "image/png" in kinds and "text/html" not in kinds and not directives(cell).get("fig-alt")
    ]
    assert lacking == []


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_chapter_ends_with_exercises_and_folded_solutions(chapter):
    text = "\n".join(cell.source for cell in cells_of(CHAPTERS[chapter][-1]))
    heading, _, exercises = text.rpartition("\n## ")[2].partition("\n")
    questions = re.split(r"(?m)^\*\*\d\.\*\*", exercises)[1:]
    assert heading == "Exercises" and len(questions) in (2, 3)
    assert all(re.search(r"(?s)<details><summary>Solution</summary>.+</details>", one) for one in questions)


def python(*arguments, folder, typed=None):
    return subprocess.run([sys.executable, *arguments], input=typed, cwd=folder, capture_output=True, encoding="utf-8")


def test_the_home_page_is_a_script_that_prints_what_it_shows(tmp_path):
    cells = list(filter(is_shown, cells_of(NBS / "index.ipynb")))
    done = python("-c", "\n".join(map(code_of, cells)), folder=tmp_path)
    assert done.stderr == "" and "95% interval" in done.stdout
    assert done.stdout == "".join(output.text for cell in cells for output in cell.outputs)


def test_the_readme_is_a_script(tmp_path):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"))
    done = python("-c", "\n".join(blocks), folder=tmp_path)
    assert done.returncode == 0 and "95% interval" in done.stdout, done.stderr


def test_spacing_makes_a_block_run_at_the_prompt(tmp_path):
    block = 'def f():\n    text = """a\n\nb"""\n\n    return text\nfor _ in "x":\n    found = f()\nprint(repr(found))\n'
    assert "Error" in python("-i", folder=tmp_path, typed=block).stderr
    assert python("-i", folder=tmp_path, typed=pasteable(block)).stdout == "'a\\n\\nb'\n"


@named(lessons())
def test_a_download_holds_nothing_that_needs_the_site_or_the_checkout(path):
    text = "\n".join(cell.source for cell in download(path).cells)
    assert re.findall(r"(?m)^#\|.*|^:::.*|</?details>|\]\([^):]*(?:\.ipynb|#)[^)]*\)|\.\./\.\./\w+", text) == []


@named(lessons())
def test_a_download_has_the_code_of_its_notebook(path):
    downloaded = [cell.source for cell in download(path).cells if cell.cell_type == "code"]
    shown = [code_of(cell) for cell in cells_of(path) if is_shown(cell) or "#| eval: false" in cell.source]
    assert downloaded == shown


def test_a_download_collapses_its_solutions_and_nothing_else():
    cells = download(NBS / "tutorials/01_analysis.ipynb").cells
    collapsed = "\n".join(cell.source for cell in cells if "jupyter" in cell.metadata)
    assert collapsed.count("**Solution**") == 3 and 'scale="ratio"' in collapsed
    assert "A reviewer asks" not in collapsed and "**2.**" not in collapsed and "sw.report" not in collapsed


@named(lessons())
def test_shown_code_needs_no_test_runner(path):
    shown = [cell for cell in cells_of(path) if cell.cell_type == "code" and is_shown(cell)]
    assert not any("pytest" in cell.source for cell in shown)


@named([path for path in lessons() if path.parent.name in ("tutorials", "guides")])
def test_every_block_of_python_is_a_cell_that_runs(path):
    assert [cell.source[:60] for cell in cells_of(path) if re.search(r"```(\{\.)?python", cell.source)] == []
