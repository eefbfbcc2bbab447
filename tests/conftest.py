"""Options of a test run, and shared fixtures: the real trials, and a browser that stays on this machine."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import matplotlib
import pytest

matplotlib.use("Agg")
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
def browser():
    "Headless Chromium: the program that SWCRE_CHROMIUM names, or else the one on the PATH."
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("SWCRE_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.fail("Browser tests need Chromium. Install it, or set SWCRE_CHROMIUM to its path.")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=QUIET_CHROMIUM)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A Playwright page whose requests to other machines are blocked.

    `page.outside_requests` lists those addresses, and `page.console_errors` the errors, uncaught exceptions
    and alerts. Tests assert that both are empty.
    """
    context = browser.new_context(viewport={"width": 1366, "height": 900})
    page = context.new_page()
    page.outside_requests, page.console_errors = [], []

    def is_outside(url):
        return bool(re.match("https?:", url)) and urlsplit(url).hostname != "127.0.0.1"

    def block(route):
        page.outside_requests.append(route.request.url)
        route.abort()

    def log(message):
        if message.type == "error":
            page.console_errors.append(f"{message.text} ({message.location['url']})")

    def dismiss(dialog):
        page.console_errors.append(f"{dialog.type}: {dialog.message}")
        dialog.dismiss()

    context.route(is_outside, block)
    page.on("console", log)
    page.on("dialog", dismiss)
    page.on("pageerror", lambda error: page.console_errors.append(str(error)))
    yield page
    context.close()
