"""How code and equations appear on the site. site/build.py hands the three public classes to nbdev."""

import ast
import inspect
import re
import textwrap
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import arguments
from fastcore.nbio import mk_cell
from nbdev.process import Processor
from nbdev.processors import exec_show_docs
from published import LINK, NBS, PUBLISHED, ROOT, cells_of, code_of, off_the_site, page_of, pasteable

WIDTH = 88
HOMES = {".".join(["swcre_nb", *page_of(path).with_suffix("").parts]): path for path in PUBLISHED}
EQUATIONS = re.compile(r"\$\$(.+?)\$\$")
OPAQUE = re.compile(r"<[a-z].*>$")  # a default that prints as <function ...> or <... object>


class _Plain(str):
    "Text that a signature prints without quotes."

    __repr__ = str.__str__


def _plain(annotation):
    return _Plain(annotation) if isinstance(annotation, str) else annotation


def call_form(name, symbol):
    "A signature as Python source: on one line if it fits, else filled to the page's width."
    if getattr(symbol, "_is_protocol", False):
        return f"class {name}(Protocol)"
    try:
        signature = inspect.signature(symbol)
    except (TypeError, ValueError):  # an exception class, a property or a module
        return f"class {name}({symbol.__base__.__name__})" if inspect.isclass(symbol) else name
    parameters = [p.replace(annotation=_plain(p.annotation)) for p in signature.parameters.values() if p.name != "self"]
    parts = [OPAQUE.sub("...", str(parameter)) for parameter in parameters]
    kinds = [parameter.kind for parameter in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_POSITIONAL not in kinds:
        parts.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    returns = signature.return_annotation
    silent = returns is signature.empty or inspect.isclass(symbol)
    end = ")" if silent else f") -> {inspect.formatannotation(_plain(returns))}"
    if len(line := f"{name}({', '.join(parts)}{end}") <= WIDTH:
        return line
    unbroken = ", ".join(part.replace(" ", "\0") for part in parts)
    filled = textwrap.wrap(unbroken, WIDTH - 4, break_long_words=False, break_on_hyphens=False)
    return "\n    ".join([f"{name}(", *filled]).replace("\0", " ") + f"\n{end}"


class Signature:
    "A renderer for `show_doc`: a heading (none at level 0), how to call it, and the docstring."

    def __init__(self, symbol, name=None, title_level=3):
        self.symbol, self.level = symbol, title_level
        named = symbol.fget if isinstance(symbol, property) else getattr(symbol, "func", symbol)
        self.name = name or getattr(named, "__qualname__", None) or named.__name__

    def _repr_markdown_(self):
        text = inspect.cleandoc(self.symbol.__doc__ or "")
        if text.startswith(f"{self.name}("):  # what a dataclass makes up when it has no docstring
            text = ""
        if self.level:  # in the Reference, where a table explains the arguments
            text = "\n\n".join(part for part in text.split("\n\n") if not self.about_arguments(part))
        heading = f"{'#' * self.level} `{self.name}`\n\n" if self.level else ""
        return f"{heading}::: {{.definition}}\n```python\n{call_form(self.name, self.symbol)}\n```\n\n{text}\n:::"

    __repr__ = _repr_markdown_

    def about_arguments(self, paragraph):
        "A paragraph for `help()`, about arguments that the Reference explains in its own words."
        names = set(arguments.parameters(self.symbol)) - arguments.comments(self.symbol).keys()
        return paragraph.startswith(tuple(f"`{name}`" for name in names))


def _imports(cell):
    return [node for node in cell.parsed_() or [] if isinstance(node, ast.Import | ast.ImportFrom)]


class Signatures(exec_show_docs):
    "Run `show_doc` on what the package and the page's imports supply. Every other cell keeps its saved output."

    def __call__(self, cell):
        if cell.cell_type != "code" or not self.nb.has_docs_:
            return
        if cell.get("has_sd"):  # added by nbdev amid the prose, where a heading would break the page's outline
            cell.source = cell.source.removesuffix(")") + ", title_level=0)"
        if "show_doc(" in cell.source:
            super().__call__(cell)
        elif module := cell.directives_.get("default_exp"):
            self.k.user_ns.update(vars(import_module(f"swcre_nb.{module}")))
        elif not any(one.directives_.get("default_exp") for one in self.nb.cells):
            self.k.run_cell("\n".join(map(ast.unparse, _imports(cell))))

    def end(self):
        "nbdev would store widget state here, which a static page cannot use."


def _markdown(text):
    cell = mk_cell(text, "markdown")
    cell.directives_ = {}
    return cell


def _only_imports(cell):
    "Whether a cell does nothing but import, for its code or for type checkers."
    if cell.cell_type != "code" or not (imports := _imports(cell)):
        return False
    return all(node in imports or ast.unparse(node).startswith("if TYPE_CHECKING:") for node in cell.parsed_())


def _home(module):
    "A link to the page that defines a module of the package."
    path = HOMES[module]
    title = cells_of(path)[0].source.splitlines()[0].removeprefix("# ")
    return f"[{title}](/{path.relative_to(NBS).as_posix()})"


def _helpers(node):
    "What is imported from a module that has no page, each with the first sentences of its docstring."
    for alias in node.names:
        symbol = getattr(import_module(node.module), alias.name)
        if inspect.isfunction(symbol) or inspect.isclass(symbol):
            yield f"- `{alias.name}`: " + " ".join((symbol.__doc__ or "").split("\n\n")[0].split())


def imports_fold(cells, module):
    "A page's imports, ready to paste, and for each name the page that explains it or else what it does."
    names, helpers = {}, []
    for node in (node for cell in cells for node in _imports(cell) if isinstance(node, ast.ImportFrom)):
        if node.module in HOMES:
            names.setdefault(node.module, []).extend(f"`{alias.name}`" for alias in node.names)
        elif node.module.startswith("swcre_nb."):
            helpers += _helpers(node)
    own = f"from swcre_nb.{module} import *  # what this page defines"
    code = pasteable("\n".join([*map(code_of, cells), own]))
    pages = [f"- {_home(source)}: {', '.join(found)}" for source, found in sorted(names.items())]
    links = "\n".join(pages + helpers)
    summary = "Imports, and where each is explained" if links else "Imports"
    text = f'<details class="imports"><summary>{summary}</summary>\n\n```python\n{code}\n```\n\n{links}\n\n</details>'
    return _markdown(text)


def breakable(display):
    "Equations set side by side, grouped so that a narrow screen breaks the line between them and not within one."
    parts = display[1].split(r"\qquad")
    paired = [("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end")]
    if len(parts) == 1 or any(part.count(left) != part.count(right) for part in parts for left, right in paired):
        return display[0]
    return "$$" + r"\qquad\allowbreak".join(f"{{{part}}}" for part in parts) + "$$"


def unlinked(text, path):
    "A link to a notebook that has no page becomes its text, and says where the notebook is unless it names code."

    def plain(link):
        if not (target := off_the_site(link, path)):
            return link[0]
        return link[1] if link[1].startswith("`") else f"{link[1]} (`{target.relative_to(ROOT).as_posix()}`)"

    return LINK.sub(plain, text)


class Source(Processor):
    """Show an `exports` cell as it is. Fold an `export` cell away beneath its functions' signatures.

    The imports at the head of a module's page share one fold. Hidden and `exporti` cells are left out.
    """

    def begin(self):
        path = next(path for path in PUBLISHED if Path(self.nb.path_).match(str(path.relative_to(ROOT))))
        for cell in self.nb.cells:
            if cell.cell_type == "markdown" and cell.source:
                cell.source = unlinked(cell.source, path)
        self.fold_imports()
        self.fold_exports()
        for cell in self.nb.cells:
            cell.source = pasteable(cell.source) if cell.cell_type == "code" else EQUATIONS.sub(breakable, cell.source)
        if path == arguments.REFERENCE:
            cells = arguments.in_place(self.nb.cells)
            self.nb.cells = [_markdown(cell) if isinstance(cell, str) else cell for cell in cells]

    def fold_imports(self):
        cells = self.nb.cells
        for place, cell in enumerate(cells):
            if module := cell.directives_.get("default_exp"):
                head = list(takewhile(_only_imports, cells[place + 1 :]))
                shown = [one for one in head if "hide" not in one.directives_]
                cells[place : place + 1 + len(head)] = [imports_fold(shown, module)]
                return

    def fold_exports(self):
        cells, folded, shown, place = [], None, False, 0
        for cell in self.nb.cells:
            if cell.get("has_sd"):  # nbdev adds a cell's signatures after it, last first
                cells[place:place] = [] if shown else [cell]
                continue
            cells += [folded] if folded else []
            directives = cell.directives_
            folded, shown, place = None, "exports" in directives, len(cells)
            if directives.keys() & {"exporti", "hide"} or not cell.get("source"):
                continue
            if shown or "export" in directives:
                cell.source = f"#| classes: exported\n{cell.source}"
            if "export" in directives:
                cell.source = f'#| code-fold: true\n#| code-summary: "Source"\n{cell.source}'
                folded = cell
            else:
                cells.append(cell)
        self.nb.cells = [*cells, folded] if folded else cells
