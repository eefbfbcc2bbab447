"""What a reader is given: which notebooks have a page, the code that a page shows, and the notebook to download."""

import ast
import re
from functools import cache
from pathlib import Path

import nbformat
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).resolve().parents[1]
NBS = ROOT / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
DIRECTIVE = re.compile(r"^#\| *([\w-]+):? *(.*)\n?", re.MULTILINE)
LINK = re.compile(r"\[((?:[^\[\]]|\[[^\]]*\])+)\]\(([\w./]+\.ipynb)(?:#[^)\s]*)?\)")
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def cells_of(path):
    return nbformat.read(path, as_version=4).cells


def page_of(path):
    "nbdev names a page after its notebook, less the number."
    return path.relative_to(NBS).with_name(re.sub(r"^\d+[a-zA-Z0-9]*_", "", path.stem).lower() + ".html")


def notebooks_of(entry):
    "The notebooks under an entry of the sidebar, in order."
    if isinstance(entry, list):
        return [path for one in entry for path in notebooks_of(one)]
    if isinstance(entry, dict):
        return notebooks_of(entry.get("contents") or entry.get("auto") or entry["href"])
    if found := [path for path in sorted(NBS.glob(entry)) if path in NOTEBOOKS]:
        return found
    raise FileNotFoundError(f"The sidebar in _quarto.yml lists {entry}, but no notebook has such a name.")


CONFIGURATION = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
SIDEBAR = CONFIGURATION["website"]["sidebar"]["contents"]
SECTIONS = {entry["section"]: entry["contents"] for entry in SIDEBAR if "section" in entry}
CHAPTERS = {chapter["section"]: notebooks_of(chapter) for chapter in SECTIONS["Methods"]}
PUBLISHED = notebooks_of(SIDEBAR)


@cache
def lessons():
    "The notebooks that a reader can download, and follow by running them."
    return notebooks_of([SECTIONS[name] for name in ("Tutorials", "Guides", "Methods")])


def off_the_site(link, path):
    "The notebook to which a `LINK` in the notebook at `path` leads, if that one has no page."
    target = (path.parent / link[2]).resolve()
    return None if target in PUBLISHED else target


def directives(cell):
    return dict(DIRECTIVE.findall(cell.source)) if cell.cell_type == "code" else {}


def code_of(cell):
    return DIRECTIVE.sub("", cell.source).strip()


def is_shown(cell):
    "Whether the page shows this cell's code, in the open or in a fold."
    found = directives(cell)
    hidden = found.keys() & {"hide", "exporti", "default_exp"} or found.get("echo") == "false"
    return cell.cell_type == "code" and not hidden and not code_of(cell).startswith("show_doc(")


def is_code_to_run(cell):
    "A live widget is hidden from its page, where it could not run, but belongs in the download."
    return is_shown(cell) or directives(cell).get("eval") == "false"


def syntax_of(source):
    "A cell's Python, less the shell commands and magics that only a notebook runs."
    return ast.parse(re.sub(r"^[!%].*", "", source, flags=re.MULTILINE))


def pasteable(source):
    """The same code, spaced so that Python's prompt accepts it.

    There an empty line ends a `def`, `for` or `with`, and nothing else may.
    """
    lines = source.split("\n")
    for statement in reversed(syntax_of(source).body):
        if not hasattr(statement, "body") and not isinstance(statement, ast.Match):
            continue
        strings = [node for node in ast.walk(statement) if isinstance(node, ast.Constant | ast.JoinedStr)]
        quoted = {number for node in strings for number in range(node.lineno, node.end_lineno)}
        for number in set(range(statement.lineno, statement.end_lineno)) - quoted:
            lines[number] = lines[number] or "    "
        if any(lines[statement.end_lineno : statement.end_lineno + 1]):
            lines.insert(statement.end_lineno, "")
    return "\n".join(lines)


def portable(text):
    "Markdown without Quarto's fences, or the links that lead nowhere outside the site."
    text = re.sub(r"(?<!!)\[((?:[^\[\]]|\[[^\]]*\])+)\]\((?!https?:)[^)\s]*(?:\.ipynb|#)[^)\s]*\)", r"\1", text)
    text = re.sub(r'^:::.*title="(.*)".*|<details><summary>(.*)</summary>', r"**\1\2**\n", text, flags=re.MULTILINE)
    return re.sub(r"^:::.*|</details>", "", text, flags=re.MULTILINE).replace("```{.python}", "```python").strip()


def as_markdown(output, alt):
    "A saved output whose code the page does not show, and which may need the checkout."
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        attachments = {"figure.png": {"image/png": data["image/png"]}}
        return new_markdown_cell(f"![{alt}](attachment:figure.png)", attachments=attachments)
    text = data.get("text/markdown") or data.get("text/html") or f"```\n{data['text/plain']}\n```"
    return new_markdown_cell(portable(re.sub(r"(?s)<style.*?</style>", "", text)))


def download(path):
    "The page as a notebook that needs only the installed package. Its solutions are collapsed."
    cells, depth = [], 0
    for cell in cells_of(path):
        new = []
        if cell.cell_type == "markdown":
            # A solution has cells of its own, so that the question stays open.
            for part in re.split(r"(?=<details>)|(?<=</details>)", cell.source):
                depth += part.startswith("<details>")
                cells += [collapsed(new_markdown_cell(text), depth)] if (text := portable(part)) else []
                depth -= part.endswith("</details>")
        elif is_code_to_run(cell):
            new = [new_code_cell(code_of(cell))]
        elif "hide" not in directives(cell):
            new = [as_markdown(one, directives(cell).get("fig-alt", "").strip('"')) for one in cell.get("outputs", [])]
        cells += [collapsed(one, depth) for one in new]
    return new_notebook(cells=cells, metadata=KERNEL)


def collapsed(cell, inside_solution):
    if inside_solution:
        cell.metadata.jupyter = {"source_hidden": True}
    return cell
