"""The built site in a real browser, served under a sub-path and opened from disk. Run by `make test-browser`."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

pytestmark = pytest.mark.browser

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "_docs"
# nbdev names a page after its notebook, less the number.
PAGES = sorted(
    path.with_name(re.sub(r"^\d+[a-zA-Z0-9]*_", "", path.stem).lower() + ".html").relative_to(ROOT / "nbs").as_posix()
    for path in (ROOT / "nbs").rglob("*")
    if path.suffix in (".ipynb", ".qmd") and ".ipynb_checkpoints" not in path.parts
)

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


@pytest.mark.parametrize("name", PAGES)
def test_page(name, site, page):
    assert page.goto(site + name).ok
    page.evaluate("document.fonts.ready")
    assert page.locator("h1.title").last.inner_text().strip()
    check_mathematics(page)

    links = set(page.eval_on_selector_all("a[href]", "nodes => nodes.map(node => node.href)"))
    local = [link for link in links if link.startswith(site.removesuffix("manual/"))]
    assert local
    assert [link for link in local if not leads_somewhere(link, site)] == []
    assert [link for link in local if urlsplit(link).path.endswith(".ipynb")] == []
    assert page.eval_on_selector_all("img", "nodes => nodes.filter(n => !n.naturalWidth).map(n => n.src)") == []
    assert page.evaluate(SPILLING) == []
    assert page.outside_requests == []
    assert page.console_errors == []


def test_sidebar_lists_every_page_in_its_sections(site, page):
    page.goto(site + "index.html")
    sections = page.locator(".sidebar-menu-container > ul > li > .sidebar-item-container .menu-text")
    assert sections.all_text_contents() == ["Start", "Tutorials", "Methods", "Guides", "Validation", "Reference"]
    links = page.eval_on_selector_all(".sidebar-menu-container a[href]", "nodes => nodes.map(node => node.href)")
    assert sorted(link.removeprefix(site) or "index.html" for link in links) == sorted(PAGES)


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
