"""Options of a test run, and shared fixtures: the real trials, and a browser that stays on this machine."""

import os
import re
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest

# Containers often forbid bytecode beside the source. Every kernel and command would then compile pandas anew.
if sys.dont_write_bytecode:
    bytecode = Path(__file__).resolve().parents[1] / ".tools" / "bytecode"
    sys.pycache_prefix = os.environ["PYTHONPYCACHEPREFIX"] = str(bytecode)
    sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = False, ""

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for pytest's workers, which already take a core each

TRIAL_FILES = ["dots99_uganda.csv", "HHN_smoking_screened_c.xlsx", "cict.csv", "expected.csv", "expected_borrowing.csv"]
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
BROWSERS = {  # each one's other names, and how it is started
    "chromium": (["chromium-browser", "google-chrome"], {"args": QUIET_CHROMIUM}),
    "firefox": (["firefox-esr"], {"channel": "moz-firefox"}),
}
LAPTOP = {"width": 1366, "height": 900}
OUTSIDE = re.compile(r"^https?://(?!127\.0\.0\.1(?::\d+)?/)")


def pytest_addoption(parser):
    parser.addoption("--save-outputs", action="store_true", help="save in each notebook the outputs of its run")
    parser.addoption("--no-skips", action="store_true", help="fail a test that lacks what it needs to run")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", report.longrepr[-1]
    return report


def pytest_collection_modifyitems(config, items):
    "Browser tests run only when asked for, with `-m browser`."
    if "browser" not in config.option.markexpr:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("browser")])
        items[:] = [item for item in items if not item.get_closest_marker("browser")]


@pytest.fixture(scope="session")
def trials():
    "The folder of real trials. They are other people's data, so they are not in this repository."
    if not os.environ.get("SWCRE_TRIALS"):
        pytest.skip("SWCRE_TRIALS does not name the folder that holds the real trials' data")
    folder = Path(os.environ["SWCRE_TRIALS"]).resolve()
    if missing := [name for name in TRIAL_FILES if not (folder / name).is_file()]:
        pytest.fail(f"SWCRE_TRIALS names {folder}, which lacks {', '.join(missing)}")
    return folder


@pytest.fixture(scope="session")
def cases():
    "The folder of files that other programs wrote, and that are easily misread. They are not in this repository."
    if not os.environ.get("SWCRE_CASES"):
        pytest.skip("SWCRE_CASES does not name the folder that holds the sample files")
    return Path(os.environ["SWCRE_CASES"]).resolve()


@pytest.fixture(scope="session")
def launch():
    "Starts a headless browser, once: the program that SWCRE_CHROMIUM or SWCRE_FIREFOX names, or the one on the PATH."
    from playwright.sync_api import sync_playwright  # pinned, since later releases cannot drive an ordinary Firefox

    @cache
    def launch(engine):
        names, options = BROWSERS[engine]
        program = next(
            filter(None, map(shutil.which, [os.environ.get(f"SWCRE_{engine.upper()}", engine), *names])), None
        )
        if program is None:
            pytest.fail(f"Browser tests need {engine}. Install it, or set SWCRE_{engine.upper()} to its path.")
        return getattr(playwright, engine).launch(executable_path=program, **options)

    with sync_playwright() as playwright:
        yield launch


@pytest.fixture
def browser(launch, request):
    "Chromium, or each browser in turn for a test that is marked `every_browser`."
    return launch(getattr(request, "param", "chromium"))


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("every_browser"):
        metafunc.parametrize("browser", BROWSERS, indirect=True)


def watched_page(browser):
    """A Playwright page whose requests to other machines are blocked.

    `page.outside_requests` lists those addresses, and `page.console_errors` the errors, uncaught exceptions
    and alerts. Tests assert that both are empty.
    """
    context = browser.new_context(viewport=LAPTOP)
    page = context.new_page()
    page.outside_requests, page.console_errors = [], []

    def block(route):
        page.outside_requests.append(route.request.url)
        route.abort()

    def log(message):
        if message.type == "error":
            page.console_errors.append(f"{message.text} ({message.location['url']})")

    def dismiss(dialog):
        page.console_errors.append(f"{dialog.type}: {dialog.message}")
        dialog.dismiss()

    context.route(OUTSIDE, block)
    page.on("console", log)
    page.on("dialog", dismiss)
    page.on("pageerror", lambda error: page.console_errors.append(str(error)))
    return page


@pytest.fixture
def page(browser):
    yield (page := watched_page(browser))
    page.context.close()


@pytest.fixture(scope="module")
def open_tabs():
    yield (tabs := {})
    for tab in tabs.values():
        tab.context.close()


@pytest.fixture
def tab(browser, open_tabs):
    "As `page`, but kept from test to test, as a reader's tab is. The site's scripts and fonts then load quickly."
    if browser not in open_tabs:
        open_tabs[browser] = watched_page(browser)
    tab = open_tabs[browser]
    tab.goto("about:blank")
    tab.set_viewport_size(LAPTOP)
    tab.outside_requests, tab.console_errors = [], []
    return tab
