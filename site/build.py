"""Build the site into _docs from the notebooks and their saved outputs. `make docs` runs this.

nbdev and Quarto work on a temporary copy, so nothing else in the checkout changes. No example is run. The explorers'
scenes are drawn on every core while Quarto renders.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import yaml
from explorers import EXPLORERS, add_explorer, draw_explorer
from finish import finish
from published import CONFIGURATION, NBS, PUBLISHED, SIDEBAR, notebooks_of

from swcre_nb.display.blocks import PHONE_STYLE

SITE = Path(__file__).resolve().parent
ROOT = SITE.parent
TOOLS = ROOT / ".tools"
KATEX = "0.16.22"

NO_QUARTO = """The site needs Quarto 1.9 or later on the PATH. Install it from https://quarto.org/docs/get-started/,
or from conda-forge into this checkout, where `make docs` will find it:

    micromamba create -y -p .tools/quarto -c conda-forge quarto"""

# These settings name site/pages.py, which only this build can import, so they are not in pyproject.toml.
NBDEV_SETTINGS = """[tool.nbdev]
renderer = "pages.Signature"
doc_procs = "pages:Signatures pages:Source"
skip_procs = "exec_show_docs,rm_export,hide_,add_links,add_fold,mv_exports"
"""

LOAD_SEARCH_INDEX = """new Promise((resolve, onerror) => {
      const onload = () => resolve(Response.json(window.searchIndex));
      const src = offsetURL("search.js");
      document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
    })"""


def with_quarto():
    "The words to put before a command so that it finds Quarto."
    if shutil.which("quarto"):
        return []
    if (TOOLS / "quarto").is_dir() and shutil.which("micromamba"):
        return ["micromamba", "run", "-p", str(TOOLS / "quarto")]
    sys.exit(NO_QUARTO)


def copy_katex(target):
    "Unpack KaTeX's script, style sheet, fonts and licence. npm fetches the package the first time."
    archive = TOOLS / f"katex-{KATEX}.tgz"
    if not archive.exists():
        npm = shutil.which("npm") or sys.exit("The site needs npm, to fetch KaTeX. It comes with Node.js.")
        TOOLS.mkdir(exist_ok=True)
        subprocess.run([npm, "pack", "--loglevel=error", f"katex@{KATEX}"], cwd=TOOLS, check=True)
    with tarfile.open(archive) as package:
        for member in package:
            wanted = re.fullmatch(
                r"package/(?:dist/)?(LICENSE|katex\.min\.(?:js|css)|fonts/[\w-]+\.woff2)", member.name
            )
            if wanted:
                (target / wanted[1]).parent.mkdir(parents=True, exist_ok=True)
                (target / wanted[1]).write_bytes(package.extractfile(member).read())


def spelt_out(entry):
    "An entry of the sidebar as a list of entries, with a notebook's name in place of each pattern."
    if "href" in entry:
        return [entry]
    if isinstance(entry, str) or "auto" in entry:
        return [path.relative_to(NBS).as_posix() for path in notebooks_of(entry)]
    contents = entry["contents"] if isinstance(entry["contents"], list) else [entry["contents"]]
    return [entry | {"contents": [one for part in contents for one in spelt_out(part)]}]


def configuration():
    "All in one file, since nbdev takes a copy of nbs/ and of nothing above it."
    whole = deepcopy(CONFIGURATION)
    whole["project"]["type"] = "website"
    whole["website"]["sidebar"]["contents"] = [one for entry in SIDEBAR for one in spelt_out(entry)]
    return yaml.safe_dump(whole, sort_keys=False)


def stage(folder):
    "Copy what nbdev and Quarto read into `folder`."
    for path in PUBLISHED:
        (folder / path.parent.relative_to(ROOT)).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder / path.relative_to(ROOT))
    (folder / "nbs" / "_quarto.yml").write_text(configuration(), encoding="utf-8")
    styles = (SITE / "styles.css").read_text(encoding="utf-8") + PHONE_STYLE
    (folder / "nbs" / "styles.css").write_text(styles, encoding="utf-8")
    settings = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (folder / "pyproject.toml").write_text(settings.replace("[tool.nbdev]\n", NBDEV_SETTINGS), encoding="utf-8")
    copy_katex(folder / "nbs" / "katex")


def rewrite(path, pattern, replacement):
    path.write_text(re.sub(pattern, replacement, path.read_text(encoding="utf-8")), encoding="utf-8")


def drop_outside_scripts(docs):
    "Quarto links jQuery and RequireJS from a CDN on any page with an HTML output. No page uses them."
    for page in docs.rglob("*.html"):
        rewrite(page, r'<script src="https://[^"]*/(?:jquery|require)\.min\.js"[^>]*></script>', "")
        rewrite(page, r"<script[^>]*>define\('jquery'.*?</script>", "")


def allow_opening_from_disk(docs):
    "A page opened as a file may load neither a JavaScript module nor JSON, so turn both into plain scripts."
    main, tabsets = (docs / "site_libs/quarto-html" / name for name in ("quarto.js", "tabsets/tabsets.js"))
    rewrite(tabsets, r"(?s)(.*)export (function init.*)", r"window.tabsets = (() => {\1\2\nreturn { init }; })();")
    rewrite(main, r"(?s)import \* as tabsets from [^\n]*(.*)", r"(() => {\1\n})();")
    for page in docs.rglob("*.html"):
        rewrite(page, r'(/(?:quarto|tabsets)\.js") type="module"', r"\1 defer")
        rewrite(page, r'(<script [^>]*/quarto\.js".*)\n(<script [^>]*/tabsets\.js".*)', r"\2\n\1")
    index = (docs / "search.json").read_text(encoding="utf-8")
    (docs / "search.json").unlink()
    (docs / "search.js").write_text(f"window.searchIndex = {index};", encoding="utf-8")
    search = docs / "site_libs/quarto-search/quarto-search.js"
    rewrite(search, r'window\.location\.protocol === "file:" && !shownWarning', "false")
    rewrite(search, r'fetch\(offsetURL\("search\.json"\)\)', LOAD_SEARCH_INDEX)


def render(folder, prefix):
    "Write the pages into `folder`/_docs. With several workers, Quarto would compile the theme anew for each page."
    nbdev_docs = shutil.which("nbdev-docs", path=Path(sys.executable).parent) or "nbdev-docs"
    environment = os.environ | {"PYTHONPATH": f"{SITE}{os.pathsep}{ROOT}", "QUARTO_PYTHON": sys.executable}
    if subprocess.run([*prefix, nbdev_docs, "--n-workers=1"], cwd=folder, env=environment).returncode:
        sys.exit("The site was not built: see the error above.")
    finish(folder / "_docs")
    drop_outside_scripts(folder / "_docs")
    allow_opening_from_disk(folder / "_docs")


def main():
    prefix = with_quarto()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which already take a core each
    with tempfile.TemporaryDirectory() as temporary, ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        folder = Path(temporary)
        stage(folder)
        drawn = workers.map(partial(draw_explorer, folder / "drawn"), EXPLORERS)
        render(folder, prefix)
        for name, markup in zip(EXPLORERS, drawn, strict=True):
            add_explorer(folder / "_docs" / "tutorials" / f"{name}.html", markup)
        shutil.copytree(folder / "drawn", folder / "_docs" / "tutorials", dirs_exist_ok=True)
        shutil.rmtree(ROOT / "_docs", ignore_errors=True)
        shutil.move(folder / "_docs", ROOT / "_docs")
    print(f"The site is at {ROOT / '_docs' / 'index.html'}")


if __name__ == "__main__":
    main()
