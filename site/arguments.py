"""Put an explanation of every argument beside its function in the Reference.

Each explanation is written once. An argument takes the first of these that it has:

1. the sentence of its declared setting, or a comment beside it in the function's signature;
2. a row in an `| Argument |` table under the function in the Reference;
3. a row in the Reference's table of shared arguments.

A method's argument has the row `method(argument)`. Failing that, it means what it does for the function.
"""

import inspect
import re
import sys
from functools import reduce

from fastcore.docments import docments
from published import NBS, cells_of

import swcre_nb as sw
from swcre_nb.errors import sentences, series
from swcre_nb.settings import Settings, declared

REFERENCE = NBS / "reference/01_interface.ipynb"
SHOW_DOC = re.compile(r"show_doc\(sw\.([\w.]+).*")
TABLE = re.compile(r"^\| Argument \|.*\n\|[-|]+\n((?:\|.*\n?)+)", re.MULTILINE)


def text_of(path):
    return "\n\n".join(cell.source for cell in cells_of(path))


def rows_of(text):
    "The explanations in a text's tables of arguments, by name. One row may explain several."
    rows = [line.strip("| ").split(" | ", 1) for table in TABLE.findall(text) for line in table.splitlines()]
    return {name: meaning for names, meaning in rows for name in re.findall(r"`([^`]+)`", names)}


INTRODUCTION, *_parts = SHOW_DOC.split(text_of(REFERENCE))
SECTIONS = dict(zip(_parts[::2], _parts[1::2], strict=True))
SHARED = rows_of(INTRODUCTION)


def public(name):
    return reduce(getattr, name.split("."), sw)


def parameters(function):
    if inspect.isclass(function) and issubclass(function, BaseException):
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


def sentence(comment):
    "A quoted value becomes code, so that it keeps its straight quotes."
    text = re.sub(r'`[^`]*`|("[\w-]+")', lambda found: f"`{found[1]}`" if found[1] else found[0], comment)
    return text[0].upper() + text[1:].removesuffix(".") + "."


def declarations(function):
    "The sentences of a function's settings, with their choices."
    settings = function if inspect.isclass(function) and issubclass(function, Settings) else None
    settings = getattr(function.__init__ if inspect.isclass(function) else function, "_settings", settings)
    found = declared(settings) if settings else {}
    choices = {name: series([f'`"{choice}"`' for choice in one.kind.choices], "or") for name, one in found.items()}
    return {name: sentences(one.help, choices[name] and f"Values: {choices[name]}.") for name, one in found.items()}


def comments(function):
    "The sentences that a function gives its own arguments."
    if settings := declarations(function):
        return settings
    found = docments(function, returns=False, args_kwargs=True) if parameters(function) else {}
    texts = {name: " ".join(text.split()) for name, text in found.items() if text and name in parameters(function)}
    return {name: sentence(text) for name, text in texts.items()}


def own_rows(name):
    return rows_of(SECTIONS[name])


def explanations(name, method=None):
    "Each argument of a public function, or of a method of its result, with its explanation or None."
    rows, function = own_rows(name), public(name)
    known = SHARED | rows | comments(function)
    if method is None:
        return {argument: known.get(argument) for argument in parameters(function)}
    known |= comments(method)
    return {one: rows.get(f"{method.__name__}({one})", known.get(one)) for one in parameters(method)}


def methods_of(kind):
    return [method for label, method in inspect.getmembers(kind, is_method) if is_public(label)]


def is_public(name):
    "What every class of settings inherits is for the package's own use."
    return not name.startswith("_") and not hasattr(Settings, name)


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def methods(name):
    "The public methods of a class, or of what a function returns."
    kind = public(name)
    if not inspect.isclass(kind):
        kind = vars(sys.modules[kind.__module__]).get(kind.__annotations__["return"])
        if getattr(kind, "__name__", None) in SECTIONS:  # it has a section of its own
            return []
    return methods_of(kind) if getattr(kind, "__module__", "").startswith("swcre_nb.") else []


def table(heading, rows):
    lines = [f"| {label} | {meaning} |".replace("\n", " ") for label, meaning in rows]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines]) if lines else ""


def function_table(name):
    return table("Argument", [(f"`{one}`", meaning) for one, meaning in explanations(name).items()])


def method_table(name):
    "An argument that means the same in several methods has one row."
    users = {}
    for method in methods(name):
        for row in explanations(name, method).items():
            users.setdefault(row, []).append(f"`{method.__name__}`")
    rows = [(f"`{one}` in {', '.join(names)}", meaning) for (one, meaning), names in users.items()]
    return table("Method's argument", rows)


def in_place(cells):
    "The Reference's cells, with the tables that were written replaced by complete ones. New cells are text."
    placed, pending = [], ""
    for cell in cells:
        called = SHOW_DOC.search(cell.source) if cell.cell_type == "code" else None
        if called or cell.source.startswith("## "):
            placed, pending = [*placed, pending], ""
        if cell.source.startswith("## Shared arguments"):
            continue
        cell.source = TABLE.sub("", cell.source)
        placed.append(cell)
        if called:
            placed.append(function_table(called[1]))
            pending = method_table(called[1])
    return [cell for cell in [*placed, pending] if cell]
