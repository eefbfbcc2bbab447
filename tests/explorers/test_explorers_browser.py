"""`swcre explore` in a real browser: each explorer answers its controls, and the page stays on this machine."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

pytestmark = pytest.mark.browser

PATIENCE = 120_000  # milliseconds; the first visit starts a kernel and draws four figures
QUESTIONS = {
    "Weights": "Who counts under each estimand?",
    "Design": "What does the rollout buy?",
    "Randomization": "Where does the uncertainty come from?",
    "Adjustment": "When does each ANCOVA model help?",
}


@contextmanager
def explore(folder):
    "The command, run from a folder that holds private files, on a machine whose `python3` kernel is another's."
    work, scratch, kernel = folder / "work", folder / "scratch", folder / "jupyter" / "kernels" / "python3"
    for one in (work, scratch, kernel):
        one.mkdir(parents=True)
    for name in ("patients.csv", "scan.png", "analysis.ipynb"):
        (work / name).write_text("confidential")
    (work / "voila.json").write_text(json.dumps({"Voila": {"base_url": "/elsewhere/"}}))
    other = {"argv": [str(folder / "no-such-python")], "display_name": "Another", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(other))
    command = [Path(sys.executable).with_name("swcre"), "explore", "--port", "0", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(scratch), "JUPYTER_PATH": str(folder / "jupyter")}
    with (folder / "stderr").open("w") as log:
        process = subprocess.Popen(command, cwd=work, env=environment, stdout=subprocess.PIPE, stderr=log, text=True)
    try:
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())
        assert found, (folder / "stderr").read_text()
        yield SimpleNamespace(url=found[0], port=int(found[1]), process=process, scratch=scratch, log=folder / "stderr")
    finally:
        process.terminate()
        process.communicate(timeout=60)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with explore(tmp_path_factory.mktemp("explore")) as running:
        yield running


def visit(page, server):
    page.set_default_timeout(PATIENCE)
    page.goto(server.url)
    page.get_by_role("heading", name=QUESTIONS["Weights"]).wait_for()


def shown(page):
    "The visible figure and its reading, once the browser has decoded the figure."
    figure = page.locator("img:visible")
    assert figure.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
    return figure.get_attribute("src"), page.locator("p[role=status]:visible").inner_text()


def after(page, action):
    "Do something, and wait for the figure to change."
    before = shown(page)[0]
    action()
    changed = "old => [...document.images].some(image => image.offsetParent && image.src !== old)"
    page.wait_for_function(changed, arg=before)
    return shown(page)


def test_each_explorer_answers_its_controls(page, server):
    visit(page, server)
    for tab, question in QUESTIONS.items():
        page.get_by_role("tab", name=tab).click()
        page.get_by_role("heading", name=question).wait_for()
        start = shown(page)
        moved = after(page, lambda: page.locator("[role=slider]:visible").first.press("ArrowLeft"))
        assert moved[1] != start[1], tab
        tried = after(page, page.locator("button.widget-button:visible").nth(1).click)
        assert tried[1] not in (start[1], moved[1]), tab
        assert after(page, page.get_by_role("button", name="Start again").click) == start, tab
    assert page.console_errors == []
    assert page.outside_requests == []


def test_only_the_explorers_are_served(page, server):
    for name in ("patients.csv", "scan.png", "analysis.ipynb", "explorers.ipynb"):
        for route in ("", "voila/files/", "voila/render/", "voila/api/contents/"):
            response = page.request.get(f"{server.url}{route}{name}")
            assert response.status in (403, 404), route + name
            assert "confidential" not in response.text()
    assert page.goto(f"{server.url}mistyped").status in (403, 404)
    assert page.outside_requests == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's children from /proc")
def test_ctrl_c_leaves_nothing_behind(page, tmp_path):
    with explore(tmp_path) as server:
        visit(page, server)
        tasks = Path(f"/proc/{server.process.pid}/task").glob("*/children")
        (kernel,) = [pid for children in tasks for pid in children.read_text().split()]
        assert list(server.scratch.iterdir())
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(timeout=60) == 0
    assert server.log.read_text() == ""
    assert not Path(f"/proc/{kernel}").exists()
    assert list(server.scratch.iterdir()) == []
    socket.create_server(("127.0.0.1", server.port)).close()
