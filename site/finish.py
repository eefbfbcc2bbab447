"""Add to the rendered site what Quarto does not: notebooks to download, and the script reading.js."""

import shutil
from base64 import b64encode
from pathlib import Path

import nbformat
from published import NOTEBOOKS, download, lessons, page_of

SCRIPT = Path(__file__).with_name("reading.js")


def replace_first(path, old, new):
    text = path.read_text(encoding="utf-8")
    if old not in text:
        raise SystemExit(f"{path.name} has no {old!r}. This version of Quarto needs a change to site/finish.py.")
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def to_root(page):
    return "../" * (len(page.parts) - 1)


def offer_download(docs, path):
    "The link holds the notebook itself. A page opened from disk would display a linked file, and not save it."
    page, notebook = page_of(path), b64encode(nbformat.writes(download(path)).encode()).decode()
    address = f"data:application/x-ipynb+json;base64,{notebook}"
    links = (
        f'<p class="download"><a href="{address}" download="{page.stem}.ipynb">Download as a notebook</a> · '
        f'<a href="{to_root(page)}index.html#where-the-code-runs">Where the code runs</a></p>'
    )
    meta = '<div class="quarto-title-meta'
    replace_first(docs / page, meta, links + meta)


def finish(docs):
    shutil.copy(SCRIPT, docs)
    for page in map(page_of, NOTEBOOKS):
        replace_first(docs / page, "</head>", f'<script src="{to_root(page)}{SCRIPT.name}" defer></script>\n</head>')
    for path in lessons():
        offer_download(docs, path)
    replace_first(
        docs / "site_libs/quarto-search/quarto-search.js",
        "await index.search(query, fuseOptions)",
        "rankResults(await index.search(query), query).slice(0, fuseOptions.limit)",
    )
