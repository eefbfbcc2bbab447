"""The built site in a real browser, served under a sub-path and opened from disk. Run by `make test-browser`."""

import ast
import builtins
import re
import subprocess
import symtable
import sys
import threading
from base64 import b64decode
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import arguments
import nbformat
import pytest
from kernels import kernel
from published import PUBLISHED, ROOT, cells_of, code_of, directives, download, is_shown, lessons, page_of, syntax_of
from test_course import globals_used

pytestmark = pytest.mark.browser

DOCS = ROOT / "_docs"
SOURCES = {page_of(path).as_posix(): path for path in PUBLISHED}
PAGES = sorted(SOURCES)
PHONE = {"width": 390, "height": 844}

PROSE = """() => {
    const main = document.querySelector("main").cloneNode(true);
    main.querySelectorAll(".katex, pre, code, script, style").forEach(node => node.remove());
    return main.textContent;
}"""
# Dollars around anything but an amount of money, a TeX command, or Quarto markup that was not understood.
RAW_MARKUP = r"\$\$|\$[^\s\d$][^$\n]*\$|\\[a-zA-Z]{2,}|\\[(\[]|:::|\?@[\w-]+"
SPILLING = """() => {
    const edge = document.querySelector("main").getBoundingClientRect().right + 2;
    const scrolls = node => node.tagName != "MAIN"
        && (getComputedStyle(node).overflowX != "visible" || scrolls(node.parentElement));
    return [...document.querySelectorAll("main :is(table, pre, img, svg, code, .katex-html)")]
        .filter(node => node.getBoundingClientRect().right > edge && !scrolls(node.parentElement))
        .map(node => node.outerHTML.slice(0, 100));
}"""

# A result (.swcre) has cues of its own, which the display's tests check.
HIDDEN_WITHOUT_A_CUE = """() => [...document.querySelectorAll("main *")]
    .filter(node => node.checkVisibility() && !node.closest(".swcre, .katex, svg, .screen-reader-only"))
    .filter(node => getComputedStyle(node).overflowX != "visible" && node.scrollWidth > node.clientWidth + 2)
    .filter(node => !node.matches("input, select, .scroll-cue + [tabindex]"))
    .map(node => node.outerHTML.slice(0, 100))"""
LOST_LABELS = """() => [...document.querySelectorAll("main .scroll-cue + table")].filter(table => {
    table.scrollLeft = table.scrollWidth;
    return table.tBodies[0].rows[0].cells[0].getBoundingClientRect().left < table.getBoundingClientRect().left - 1;
}).map(table => table.innerText.slice(0, 100))"""
CROPPED = """() => [...document.querySelectorAll(".cell-output-display img")]
    .filter(node => node.getBoundingClientRect().right > innerWidth).map(node => node.alt)"""
# Matplotlib's 10-point text is 13.9 pixels high in a figure of 100 dots to the inch.
TEXT_HEIGHTS = """() => [...document.querySelectorAll(".cell-output-display img")]
    .filter(node => node.checkVisibility() && !node.closest(".swcre"))
    .map(node => 13.9 * node.width / node.naturalWidth)"""


# At this prompt each statement is compiled and none is run. Any other error ends the session.
DRY_PROMPT = """
import os, sys
def skip(event, arguments):
    if event == "exec" and getattr(arguments[0], "co_filename", "") == "<stdin>":
        raise InterruptedError
sys.addaudithook(skip)
sys.excepthook = lambda kind, error, _: print("compiled") if kind is InterruptedError else os._exit(1)
"""


def open_fitted(page, address):
    assert page.goto(address).ok
    page.wait_for_selector("main[data-fitted]")


def check_on_a_phone(page):
    page.set_viewport_size(PHONE)
    page.evaluate("document.querySelectorAll('main details').forEach(node => node.open = true)")
    page.wait_for_function("document.querySelector('main').dataset.fitted <= 390")
    page.evaluate("new Promise(done => setTimeout(() => requestAnimationFrame(done)))")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert page.evaluate(SPILLING) == []
    assert page.evaluate(HIDDEN_WITHOUT_A_CUE) == []
    assert page.evaluate(LOST_LABELS) == []
    assert page.evaluate(CROPPED) == []
    page.evaluate("document.querySelectorAll('.scroll-cue button').forEach(enlarge => enlarge.click())")
    assert min(page.evaluate(TEXT_HEIGHTS), default=10) > 9.9


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/favicon.ico":  # the browser's own request, not the page's
            self.send_response(204)
            self.end_headers()
        else:
            super().do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    "The site's address. Nothing is served above it, so a link that assumes the server's root is broken."
    assert (DOCS / "index.html").is_file(), "build the site first, with `make docs`"
    folder = tmp_path_factory.mktemp("server")
    (folder / "manual").symlink_to(DOCS)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/manual/"
        server.shutdown()


def leads_somewhere(link, site):
    "Does a link within the site reach a file, and an anchor in it?"
    if not link.startswith(site):
        return False
    parts = urlsplit(link.removeprefix(site))
    target = DOCS / unquote(parts.path)
    target = target / "index.html" if target.is_dir() else target
    anchor = unquote(parts.fragment)
    return target.is_file() and (not anchor or f' id="{anchor}"' in target.read_text(encoding="utf-8"))


def check_mathematics(page):
    assert page.locator(".katex-error, .math:not(:has(.katex))").all_text_contents() == []
    assert page.locator('.katex [style*="color:#cc0000"], .katex [mathcolor="#cc0000"]').all_text_contents() == []
    assert re.findall(RAW_MARKUP, page.evaluate(PROSE)) == []


def pasted(page, selector=".imports code.python, .cell:not(.exported) .cell-code code"):
    "The package's own code comes from the page's imports. A line with `!` is a command, for a terminal."
    return re.sub(r"(?m)^!.*", "", "".join(f"{block}\n\n" for block in page.locator(selector).all_text_contents()))


def at_the_prompt(typed, set_up, folder=None):
    command = [sys.executable, "-i", "-c", set_up]
    return subprocess.run(command, input=typed, cwd=folder, capture_output=True, encoding="utf-8")


def check_pasting(page, path):
    "The page shows the code that test_notebooks.py runs, the prompt takes it whole, and every name in it is supplied."
    code, imports = pasted(page), pasted(page, ".imports code.python")
    cells = [cell for cell in cells_of(path) if is_shown(cell) and not directives(cell).keys() & {"export", "exports"}]
    statements = [ast.unparse(node) for node in ast.parse(code).body]
    ran = [ast.unparse(node) for cell in cells for node in syntax_of(code_of(cell)).body]
    assert [one for one in statements if " import *" not in one][-len(ran) :] == ran or not ran

    done = at_the_prompt(code, DRY_PROMPT)
    assert done.returncode == 0 and done.stdout.count("compiled") >= len(statements), done.stderr

    exec(imports, supplied := dict(vars(builtins)))
    table = symtable.symtable(code, "page", "exec")
    bound = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned() or symbol.is_imported()}
    assert globals_used(table) - bound - supplied.keys() == set()


def check_download(page, path):
    address = page.get_by_role("link", name="Download as a notebook").get_attribute("href")
    notebook = nbformat.reads(b64decode(address.partition(",")[2]).decode(), as_version=4)
    nbformat.validate(notebook)
    assert [cell.source for cell in notebook.cells] == [cell.source for cell in download(path).cells]


@pytest.mark.every_browser
@pytest.mark.parametrize("name", PAGES)
def test_page(name, site, tab, browser):
    open_fitted(tab, site + name)
    assert tab.locator("h1.title").last.inner_text().strip()
    check_mathematics(tab)
    assert re.findall(r"= ?<(?:function|factory|swcre_nb)\b.*", tab.locator("main").text_content()) == []
    if SOURCES[name] in lessons() and browser.browser_type.name == "chromium":  # the same markup in every browser
        check_pasting(tab, SOURCES[name])
        check_download(tab, SOURCES[name])

    links = set(tab.eval_on_selector_all("a[href]:not([download])", "nodes => nodes.map(node => node.href)"))
    local = [link for link in links if link.startswith(site.removesuffix("manual/"))]
    assert local
    assert [link for link in local if not leads_somewhere(link, site)] == []
    assert [link for link in local if urlsplit(link).path.endswith(".ipynb")] == []
    assert tab.eval_on_selector_all("img", "nodes => nodes.filter(n => !n.naturalWidth).map(n => n.src)") == []
    assert tab.eval_on_selector_all("img", "nodes => nodes.filter(n => !n.alt.trim()).map(n => n.src)") == []
    assert tab.evaluate(SPILLING) == []
    assert tab.evaluate(HIDDEN_WITHOUT_A_CUE) == []
    check_on_a_phone(tab)
    assert tab.outside_requests == []
    assert tab.console_errors == []


def test_sidebar_lists_every_page_in_its_sections(site, page):
    page.goto(site + "index.html")
    sections = page.locator(".sidebar-menu-container > ul > li > .sidebar-item-container .menu-text")
    assert sections.all_text_contents() == ["Start", "Tutorials", "Methods", "Guides", "Validation", "Reference"]
    links = page.eval_on_selector_all(".sidebar-menu-container a[href]", "nodes => nodes.map(node => node.href)")
    assert sorted(link.removeprefix(site) or "index.html" for link in links) == PAGES
    assert sorted(path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.html")) == PAGES


@pytest.mark.every_browser
@pytest.mark.parametrize("where", ["served", "from disk"])
def test_search_and_mathematics_work(where, site, page):
    root = site if where == "served" else DOCS.as_uri() + "/"
    page.goto(root + PAGES[-1])
    page.locator("#quarto-search input").press_sequentially("jackknife")
    page.locator(".search-result-link").first.click()
    page.wait_for_url(lambda url: url.startswith(root) and url != root + PAGES[-1])
    assert "jackknife" in page.locator("main").text_content().lower()

    page.goto(root + next(name for name in PAGES if 'class="math ' in (DOCS / name).read_text(encoding="utf-8")))
    page.evaluate("document.fonts.ready")
    check_mathematics(page)
    assert page.evaluate("[...document.fonts].some(font => font.family.includes('KaTeX') && font.status == 'loaded')")
    assert page.outside_requests == []
    assert page.console_errors == []


@pytest.mark.parametrize("query", ["person_time", "allocations", "missing_values", "n_jobs", "covariates"])
def test_search_for_an_argument_finds_the_reference(query, site, page):
    page.goto(site + "index.html")
    page.locator("#quarto-search input").fill(query)
    page.wait_for_selector(".search-result-link")
    links = page.eval_on_selector_all(".search-result-link", "nodes => nodes.map(node => node.href)")
    found = [urlsplit(link.removeprefix(site)).path for link in links]
    assert "reference/interface.html" in found and set(found) <= set(PAGES)


@pytest.mark.parametrize("query", ["fit", "power", "Trial", "sw.compare", "randomization_test"])
def test_search_puts_a_public_name_first(query, site, page):
    page.goto(site + "index.html")
    page.locator("#quarto-search input").fill(query)
    page.locator(".search-result-link").first.click()
    page.wait_for_url(f"**/reference/interface.html*#{query.removeprefix('sw.').lower()}")


@pytest.mark.parametrize("name", ["simulation/performance.html", "validation/paper.html"])
def test_a_result_scrolls_under_all_its_labels_and_keeps_its_headings(name, site, page):
    page.set_viewport_size(PHONE)
    open_fitted(page, site + name)
    frame = page.locator(".swcre .scrolls", has=page.locator("td", has_text="ANCOVA II")).first
    frame.evaluate("node => { node.scrollIntoView({block: 'center'}); node.scrollLeft = node.scrollWidth }")
    on_top = """node => {
        node.scrollIntoView({block: 'center', inline: 'nearest'});
        const box = node.getBoundingClientRect();
        return document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) === node;
    }"""
    assert frame.locator("td", has_text="ANCOVA II").first.evaluate(on_top)
    assert frame.locator("thead tr").first.locator("th:not(:empty)").last.evaluate(on_top)
    assert frame.evaluate("node => node.scrollLeft") > 0


def test_the_reference_explains_each_argument_under_its_function(site, page):
    page.goto(site + page_of(arguments.REFERENCE).as_posix())
    for name in arguments.SECTIONS:
        if expected := arguments.parameters(arguments.public(name)):
            rows = page.locator(f"xpath=//h3[code='{name}']/following::table[1]//td[1]")
            assert rows.all_text_contents() == expected


@pytest.mark.every_browser
def test_the_keyboard_opens_a_solution(site, page):
    page.goto(site + "core/strata.html")
    solution = page.locator("details", has=page.locator("summary:text-is('Solution')")).first
    assert not solution.locator(".cell-output").is_visible()
    solution.locator("summary").press("Enter")
    assert solution.locator(".cell-output").is_visible()


@pytest.mark.every_browser
def test_a_figure_opens_whole_on_a_phone_and_can_be_enlarged(site, page):
    page.set_viewport_size(PHONE)
    open_fitted(page, site + "tutorials/analysis.html")
    figure = page.locator(".cell-output-display img").first
    assert figure.bounding_box()["width"] < PHONE["width"]
    page.get_by_role("button", name="Enlarge").first.click()
    assert figure.bounding_box()["width"] > PHONE["width"]


@pytest.mark.parametrize("query", ["transition", "intraclass", "exposure"])
def test_search_puts_a_definition_first(query, site, page):
    page.goto(site + "index.html")
    page.locator("#quarto-search input").fill(query)
    page.locator(".search-result-link").first.click()
    page.wait_for_url("**/reference/terms.html*")


@pytest.mark.parametrize("name", ["index.html", "core/strata.html"])
def test_published_blocks_run_when_pasted_at_the_prompt(name, site, page, tmp_path):
    "From end to end, for a page of each kind. `check_pasting` covers every lesson."
    page.goto(site + name)
    stop = "import os, sys, traceback; sys.excepthook = lambda *error: (traceback.print_exception(*error), os._exit(1))"
    done = at_the_prompt(pasted(page), stop, tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_downloaded_notebook_runs_in_an_empty_folder(page, tmp_path):
    "From end to end, for one page. Every download is the shown code of a notebook that test_notebooks.py runs."
    page.goto((DOCS / "guides/randomizing.html").as_uri())
    with page.expect_download() as started:
        page.get_by_role("link", name="Download as a notebook").click()
    notebook = nbformat.read(started.value.path(), as_version=4)
    nbformat.validate(notebook)
    assert started.value.suggested_filename.endswith(".ipynb")
    with kernel(tmp_path) as run:
        outputs = [output for cell in notebook.cells if cell.cell_type == "code" for output in run(cell.source)]
    assert outputs and [output.evalue for output in outputs if output.output_type == "error"] == []
