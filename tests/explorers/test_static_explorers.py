"""The explorers on the built site, which move without Python. Those marked `browser` need `make docs` first."""

import re
import runpy
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

import swcre_nb as sw

ROOT = Path(__file__).resolve().parents[2]
PAGES = ROOT / "_docs" / "tutorials"
on_site = runpy.run_path(str(ROOT / "site" / "explorers.py"))["on_site"]
each_explorer = pytest.mark.parametrize("name", dir(sw.explore))


@each_explorer
def test_the_site_has_a_few_controls_and_every_setting_that_its_page_names(name):
    explorer, shown = on_site(name)
    assert 2 <= sum(explorer.controls[key].kind != "button" for key in shown) <= 3
    for moved in explorer.buttons.values():
        assert all(value in explorer.controls[key].options for key, value in explorer.settings(**moved).items())
    (path,) = (ROOT / "nbs" / "tutorials").glob(f"??_{name}.ipynb")
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    named = set(re.findall(r"\[([^]]+)\]\(#explorer\)", text))
    assert len(named) >= 3 and named <= explorer.buttons.keys()


def visit(page, name, width=1280, height=720):
    page.set_viewport_size({"width": width, "height": height})
    page.goto((PAGES / f"{name}.html").as_uri())
    return on_site(name)


def seen(page):
    "The pictures' addresses and the reading, once they have arrived."
    expect(page.locator("#explorer")).to_have_attribute("aria-busy", "false")
    decoded = "images => Promise.all(images.map(image => image.decode().then(() => image.getAttribute('src'))))"
    return page.locator("#explorer img").evaluate_all(decoded), page.get_by_role("status").text_content()


def nudge(page, control):
    "Move a control to a neighbouring position by the keyboard, and return its new value."
    values, place = list(control.options), control.place(control.start)
    step = -1 if place else 1
    if control.kind == "button":
        page.get_by_role("button", name=control.label).press("Enter")
    elif control.kind == "menu":
        page.get_by_role("combobox", name=control.label).press("ArrowUp" if place else "ArrowDown")
    else:
        slider = page.get_by_role("slider", name=control.label, exact=True)
        slider.press("ArrowLeft" if place else "ArrowRight")
        expect(slider).to_have_attribute("aria-valuetext", control.options[values[place + step]])
    return values[place + step]


@pytest.mark.browser
@each_explorer
def test_each_control_changes_the_figure_and_caption_to_what_python_draws(name, page):
    explorer, shown = visit(page, name)
    start = seen(page)
    for key in shown:
        scene = explorer.scene(**{key: nudge(page, explorer.controls[key])})
        pictures, reading = seen(page)
        assert pictures != start[0] and reading != start[1], key
        assert reading == scene.reading
        assert [(PAGES / one).read_bytes().split() for one in pictures] == [one.svg.split() for one in scene.pictures]
        expect(page.locator("#explorer img").last).to_have_attribute("alt", scene.pictures[-1].alt)
        page.get_by_role("button", name="Start again").click()
        assert seen(page) == start
    assert page.outside_requests == []
    assert page.console_errors == []


@pytest.mark.browser
@each_explorer
def test_each_setting_worth_trying_fits_a_small_laptop(name, page):
    explorer, shown = visit(page, name)
    for setting, moved in explorer.buttons.items():
        page.get_by_role("button", name=setting).click()
        assert seen(page)[1] == explorer.scene(**moved).reading
        assert page.locator("#explorer").bounding_box()["height"] <= 720
        for key, value in explorer.settings(**moved).items():
            control = explorer.controls[key]
            if key not in shown:
                expect(page.locator("#explorer .held")).to_contain_text(f"{control.label}: {control.options[value]}")
    link = page.locator("main p a[href$='#explorer']").nth(1)
    link.click()
    assert seen(page)[1] == explorer.tried(link.text_content()).reading
    expect(page.get_by_role("status")).to_be_in_viewport(ratio=1)


@pytest.mark.browser
@each_explorer
def test_on_a_phone_each_picture_is_readable_beside_its_controls(name, page):
    visit(page, name, 390, 664)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    for image in page.locator("#explorer img").all():
        image.evaluate("image => image.scrollIntoView({ behavior: 'instant' })")
        box, controls = image.bounding_box(), page.locator("#explorer .controls").bounding_box()
        assert box["width"] >= 330 and box["y"] + box["height"] <= controls["y"] + 1
        assert controls["y"] + controls["height"] <= 665


@pytest.mark.browser
@each_explorer
def test_an_explorer_is_small_and_has_every_picture(name):
    files = list((PAGES / "scenes" / name).iterdir())
    wanted = set(re.findall(rf"scenes/{name}/(\w+\.svg)", (PAGES / f"{name}.html").read_text(encoding="utf-8")))
    assert wanted == {path.name for path in files}
    assert sum(path.stat().st_size for path in [*files, PAGES / f"{name}.html"]) < 5e6


@pytest.mark.browser
def test_served_pictures_come_on_demand_and_a_lost_one_is_not_passed_over(page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=PAGES.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/tutorials/design.html")
        start, slider = seen(page), page.get_by_role("slider").first
        assert len({url for url in asked if "/scenes/design/" in url}) == 2
        slider.press("ArrowLeft")
        assert seen(page)[0] != start[0]
        page.route("**/*.svg", lambda route: route.abort())
        slider.press("ArrowLeft")
        assert "could not be loaded" in seen(page)[1] and page.locator("#explorer img:visible").count() == 0
        page.unroute("**/*.svg")
        slider.press("End")
        assert "standard error" in seen(page)[1] and page.locator("#explorer img:visible").count() == 2
        server.shutdown()
    assert page.outside_requests == []
