"""How exported code appears on the site. site/build.py hands the three public classes to nbdev."""

import ast
import inspect
import re
import textwrap

from nbdev.process import Processor
from nbdev.processors import exec_show_docs

WIDTH = 88
ADDRESS = re.compile(r" at 0x[0-9a-f]+")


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
    parts = [ADDRESS.sub("", str(parameter)) for parameter in parameters]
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
        heading = f"{'#' * self.level} `{self.name}`\n\n" if self.level else ""
        return f"{heading}::: {{.definition}}\n```python\n{call_form(self.name, self.symbol)}\n```\n\n{text}\n:::"

    __repr__ = _repr_markdown_


def _imports(cell):
    return [node for node in cell.parsed_() or [] if isinstance(node, ast.Import | ast.ImportFrom)]


class Signatures(exec_show_docs):
    "Run what `show_doc` needs: exported cells and import statements. Every example keeps its saved output."

    def __call__(self, cell):
        if cell.cell_type != "code" or not self.nb.has_docs_:
            return
        if cell.get("has_sd"):  # added by nbdev amid the prose, where a heading would break the page's outline
            cell.source = cell.source.removesuffix(")") + ", title_level=0)"
        if cell.directives_.keys() & {"export", "exports", "exporti", "exec_doc"} or "show_doc(" in cell.source:
            super().__call__(cell)
        elif cell.directives_.get("eval") != "false":
            self.k.run_cell("\n".join(map(ast.unparse, _imports(cell))))

    def end(self):
        "nbdev would store widget state here, which a static page cannot use."


class Source(Processor):
    """Show an `exports` cell as it is. Fold an `export` cell away beneath its functions' signatures.

    Cells that only import are left out, as are `exporti` and hidden ones.
    """

    def begin(self):
        cells, folded, shown, place = [], None, False, 0
        for cell in self.nb.cells:
            if cell.get("has_sd"):  # nbdev adds a cell's signatures after it, last first
                cells[place:place] = [] if shown else [cell]
                continue
            cells += [folded] if folded else []
            directives = cell.directives_
            folded, shown, place = None, "exports" in directives, len(cells)
            if directives.keys() & {"default_exp", "exporti", "hide"} or not cell.get("source"):
                continue
            if "export" not in directives:
                cells.append(cell)
            elif len(_imports(cell)) < len(cell.parsed_()):
                cell.source = f'#| code-fold: true\n#| code-summary: "Source"\n{cell.source}'
                folded = cell
        self.nb.cells = [*cells, folded] if folded else cells
