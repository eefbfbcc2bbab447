"""Add to the rendered site what Quarto does not: notebooks to download, names to search for, and reading.js."""

import json
import re
import shutil
from base64 import b64encode
from pathlib import Path

import nbformat
from arguments import REFERENCE
from published import PUBLISHED, download, lessons, page_of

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


def index_public_names(docs):
    "Quarto indexes a page by its main sections. Each name in the Reference gets an entry of its own."
    index, page = json.loads((docs / "search.json").read_text(encoding="utf-8")), page_of(REFERENCE).as_posix()
    whole = next(entry for entry in index if entry["href"] == page)
    pattern = r'(?s)data-anchor-id="([^"]+)"><code>([^<]+)</code></h3>.*?<p>(.*?)</p>'
    for anchor, name, about in re.findall(pattern, (docs / page).read_text(encoding="utf-8")):
        href, text = f"{page}#{anchor}", f"sw.{name}: {re.sub('<[^>]*>', '', about)}"
        index.append(whole | {"objectID": href, "href": href, "name": name, "title": name, "text": text})
    (docs / "search.json").write_text(json.dumps(index), encoding="utf-8")


def finish(docs):
    index_public_names(docs)
    shutil.copy(SCRIPT, docs)
    for page in map(page_of, PUBLISHED):
        replace_first(docs / page, "</head>", f'<script src="{to_root(page)}{SCRIPT.name}" defer></script>\n</head>')
    for path in lessons():
        offer_download(docs, path)
    replace_first(
        docs / "site_libs/quarto-search/quarto-search.js",
        "await index.search(query, fuseOptions)",
        "rankResults(await index.search(query), query).slice(0, fuseOptions.limit)",
    )
