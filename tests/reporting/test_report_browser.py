"""The report in a real browser: it shows its figures, fits a page, fetches nothing and runs nothing."""

import re

import pytest
import synthetic
from labelled import IMAGE, SCRIPT, labelled_trial
from real_trials import CALLS

import swcre_nb as sw

pytestmark = [pytest.mark.browser, pytest.mark.every_browser]

PRINTABLE_WIDTH = 672  # of A4 inside the report's margins, in CSS pixels


def check(page, path):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    drawn = page.evaluate("[...document.images].map(image => image.complete && image.naturalWidth > 0)")
    assert len(drawn) >= 6 and all(drawn)
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert page.evaluate("document.scripts.length") == 0
    assert {url for url in requests if not url.startswith("data:")} <= {path.as_uri()}
    assert page.console_errors == [] and page.outside_requests == []


def check_widths(page):
    "No table needs scrolling on a desktop or is cut off on paper, and on a phone only long tables scroll."
    overflowing = "[...document.querySelectorAll('table')].filter(t => t.offsetWidth > t.parentNode.clientWidth + 1)"
    assert page.evaluate(f"{overflowing}.map(table => table.innerText)") == []
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    edges = page.locator(".stacks td:visible, img").evaluate_all(
        "all => all.map(one => one.getBoundingClientRect().right)"
    )
    assert len(edges) >= 40 and max(edges) <= 390, "the effects and the figures are all in view"
    if page.context.browser.browser_type.name == "firefox":  # which cannot be made to show a page as it would print
        return
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTABLE_WIDTH, "height": 1000})
    assert page.evaluate(f"{overflowing}.map(table => table.innerText)") == []


@pytest.mark.parametrize("options", [{}, {"variance": "cr2", "scale": "odds_ratio"}], ids=str)
def test_example(page, options, tmp_path):
    check(page, sw.report(sw.example_trial(), path=tmp_path / "report.html", draws=200, **options).path)
    check_widths(page)


def test_many_sequences_and_long_labels(page, tmp_path):
    data = synthetic.make(range(1, 15))
    name = "a_very_long_name_for_a_covariate_as_a_database_might_export_it"
    trial = synthetic.trial(
        data.assign(**{name: data.x, "group": data.group + " long label" * 8}), covariates=[name, "group"]
    )
    check(page, sw.report(trial, path=tmp_path / "report.html", draws=50).path)
    check_widths(page)


@pytest.mark.parametrize("name", CALLS)
def test_real_trials(page, name, trials, tmp_path):
    file, options = CALLS[name]
    check(page, sw.report(sw.Trial(trials / file, **options), path=tmp_path / "report.html", draws=100).path)
    check_widths(page)


@pytest.mark.parametrize("label", [SCRIPT, IMAGE])
def test_labels_do_not_run_even_without_the_security_policy(page, label, tmp_path):
    path = sw.report(labelled_trial(label), path=tmp_path / "report.html", title=label, draws=30).path
    text, removed = re.subn('<meta http-equiv="Content-Security-Policy"[^>]*>', "", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    check(page, path)
    assert removed == 1 and page.title() == label and f"{label}1" in page.locator("td").all_inner_texts()
