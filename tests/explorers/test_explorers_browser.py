"""`swcre explore` in a real browser: each explorer answers its controls, and the page stays on this machine."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads the process's children from /proc")

PATIENCE = 120_000  # milliseconds; the first visit starts a kernel and draws five scenes
QUESTIONS = {
    "Weights": "Who counts under each estimand?",
    "Design": "What does the rollout buy?",
    "Randomization": "Where does the uncertainty come from?",
    "Adjustment": "When does each ANCOVA model help?",
    "Borrowing": "Which cells does each analysis listen to?",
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
        found = re.search(r"(http://127\.0\.0\.1:(\d+)/)\S+", process.stdout.readline())
        assert found, (folder / "stderr").read_text()
        yield SimpleNamespace(
            address=found[0], url=found[1], port=int(found[2]), process=process, scratch=scratch, log=folder / "stderr"
        )
    finally:
        process.terminate()
        process.communicate(timeout=60)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with explore(tmp_path_factory.mktemp("explore")) as running:
        yield running


def visit(page, server):
    page.set_default_timeout(PATIENCE)
    page.goto(server.address)
    page.get_by_role("heading", name=QUESTIONS["Weights"]).wait_for()


def shown(page):
    "The visible pictures and their reading, once the browser has decoded the pictures."
    decoded = "images => Promise.all(images.map(image => image.decode().then(() => image.src)))"
    return page.locator("img:visible").evaluate_all(decoded), page.locator("p[role=status]:visible").inner_text()


def after(page, action):
    "Do something, and wait for a picture to change."
    before = shown(page)[0]
    action()
    changed = "old => [...document.images].some(image => image.offsetParent && !old.includes(image.src))"
    page.wait_for_function(changed, arg=before)
    return shown(page)


def tabs(page):
    for tab, question in QUESTIONS.items():
        page.get_by_role("tab", name=tab).click()
        page.get_by_role("heading", name=question).wait_for()
        yield tab


def kernels(server):
    tasks = Path(f"/proc/{server.process.pid}/task").glob("*/children")
    return {int(pid) for children in tasks for pid in children.read_text().split()}


def ends(pid):
    "Whether a process is gone within half a minute, which is well before an idle kernel would be culled."
    for _ in range(300):
        if not Path(f"/proc/{pid}").exists():
            return True
        time.sleep(0.1)
    return False


def test_each_explorer_answers_its_controls(page, server):
    page.set_viewport_size({"width": 1280, "height": 720})
    visit(page, server)
    for tab in tabs(page):
        start = shown(page)
        moved = after(page, lambda: page.get_by_role("slider").first.press("ArrowLeft"))
        assert moved[1] != start[1], tab
        expect(page.get_by_role("status")).to_be_in_viewport(ratio=1)
        tried = after(page, page.locator("button.widget-button:visible").nth(2).click)
        assert tried[1] not in (start[1], moved[1]), tab
        assert after(page, page.get_by_role("button", name="Start again").click) == start, tab
        assert page.get_by_role("slider", name=re.compile(r"\w")).count() == page.get_by_role("slider").count() >= 3
    page.set_viewport_size({"width": 390, "height": 844})
    for tab in tabs(page):
        first = page.get_by_role("img", name=re.compile(r"\w")).first.bounding_box()
        controls = page.locator(".swcre-controls:visible").bounding_box()
        assert first["width"] >= 280 and first["x"] + first["width"] <= 390, tab
        assert 0 < controls["y"] + controls["height"] - first["y"] < 844, "a figure and its controls share the screen"
        expect(page.get_by_text(f"Explorer: {tab.lower()}")).to_be_visible()
    assert page.console_errors == []
    assert page.outside_requests == []


def test_the_number_beside_a_slider_is_the_one_that_is_drawn(page, server):
    visit(page, server)
    assert page.locator("[contenteditable=true]:visible").count() == 0
    page.get_by_role("tab", name="Design").click()
    slider = page.get_by_role("slider", name="Effect, in SDs")
    slider.hover()
    page.mouse.down()
    page.mouse.move(600, slider.bounding_box()["y"], steps=20)
    page.mouse.up()
    expect(page.get_by_role("status")).to_contain_text("an effect of 0.6 is", timeout=PATIENCE)
    expect(slider).to_have_attribute("aria-valuetext", "0.6")
    borrow = page.get_by_role("combobox", name="Borrow")
    assert "best case for borrowing" in after(page, lambda: borrow.select_option(index=1))[1]
    expect(page.locator(".swcre-stale")).to_have_count(0)
    page.get_by_role("tab", name="Randomization").click()
    before, again = shown(page)[0], after(page, page.get_by_role("button", name="Draw again").click)[0]
    assert before[0] == again[0] and before[1] != again[1]


@needs_proc
def test_a_kernel_ends_with_its_page_and_not_without_the_token(page, tmp_path):
    with explore(tmp_path) as server:
        visit(page, server)
        (first,) = kernels(server)
        page.reload()
        page.get_by_role("heading", name=QUESTIONS["Weights"]).wait_for()
        assert ends(first)
        (second,) = kernels(server)
        assert server.log.read_text() == ""
        name = json.loads(page.locator("#jupyter-config-data").text_content())["kernelId"]
        assert page.request.post(f"{server.url}voila/api/shutdown/{name}").status == 403
        after(page, lambda: page.get_by_role("slider").first.press("ArrowLeft"))
        page.close(run_before_unload=True)
        assert ends(second)


@needs_proc
def test_a_page_whose_kernel_has_died_says_so(page, server):
    before = kernels(server)
    visit(page, server)
    (kernel,) = kernels(server) - before
    os.kill(kernel, signal.SIGKILL)
    expect(page.get_by_role("alert")).to_contain_text("disconnected", timeout=PATIENCE)


def test_a_visitor_without_the_token_gets_nothing(page, server):
    for address in (server.url, f"{server.url}?token=guess"):
        page.goto(address)
        assert "Open the whole address" in page.inner_text("body")
    assert page.request.get(f"{server.url}api/kernels/{uuid.uuid4()}").status == 403
    assert page.outside_requests == []


def test_only_the_explorers_are_served(page, server):
    page.request.get(server.address.replace("?", "voila/api/contents/?"))  # for the cookie
    for name in ("patients.csv", "scan.png", "analysis.ipynb", "explorers.ipynb"):
        for route in ("", "voila/files/", "voila/render/", "voila/api/contents/"):
            response = page.request.get(f"{server.url}{route}{name}")
            assert response.status in (403, 404), route + name
            assert "confidential" not in response.text()
    assert page.goto(f"{server.url}mistyped").status in (403, 404)
    assert page.outside_requests == []


@needs_proc
def test_ctrl_c_leaves_nothing_behind_and_the_page_says_so(page, tmp_path):
    with explore(tmp_path) as server:
        visit(page, server)
        (kernel,) = kernels(server)
        assert page.get_by_role("alert").count() == 0
        assert list(server.scratch.iterdir())
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(timeout=60) == 0
    assert server.log.read_text() == ""
    assert not Path(f"/proc/{kernel}").exists()
    assert list(server.scratch.iterdir()) == []
    socket.create_server(("127.0.0.1", server.port)).close()
    expect(page.get_by_role("alert")).to_contain_text("disconnected", timeout=PATIENCE)
    assert page.locator("[role=slider]").first.evaluate("slider => slider.closest('[inert]') !== null")
