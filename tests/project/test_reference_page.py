"""The reference page covers the whole public interface: every name, argument and attribute."""

import inspect
import re
from pathlib import Path

import nbformat
import pytest

import swcre_nb as sw

NBS = Path(__file__).resolve().parents[2] / "nbs"
EXPLORERS = [f"explore.{name}" for name in dir(sw.explore)]
NAMES = [name for name in sw.__all__ if name != "explore"] + EXPLORERS


def text_of(name):
    return "\n".join(cell.source for cell in nbformat.read(NBS / name, as_version=4).cells)


def code_words(text):
    "The words that stand in backticks."
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


INTRODUCTION, *PARTS = re.split(r"show_doc\(sw\.([\w.]+).*", text_of("reference/01_interface.ipynb"))
SECTIONS = dict(zip(PARTS[::2], PARTS[1::2], strict=True))


def test_every_public_name_is_on_the_page():
    assert sorted(SECTIONS) == sorted(NAMES)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("TrialError", "TrialWarning")])
def test_every_argument_is_explained(name):
    function = getattr(sw.explore if name in EXPLORERS else sw, name.rpartition(".")[-1])
    text = text_of("guides/01_data.ipynb") if name == "Trial" else INTRODUCTION + SECTIONS[name] + function.__doc__
    assert inspect.signature(function).parameters.keys() - code_words(text) - {"data"} == set()


def results():
    "One of each kind of result, under the name of the section that describes it."
    trial, design = sw.example_trial(), sw.Design([3, 3, 3])
    curve, report = sw.exposure_effects(trial), sw.report(trial, path=None, draws=0)
    power = sw.power(design, effect=0.3, icc=0.05, cell_size=20, replications=10)
    columns = {"cluster": "district", "period": "period", "start": "start", "control": "positive", "treated": "cured"}
    population = sw.Population(sw.example_data().assign(cured=0), **columns)
    return {
        "Trial": [trial],
        "fit": [sw.fit(trial)],
        "mixed_model": [sw.mixed_model(trial)],
        "Correlation": [sw.Correlation("nested", icc=0.1)],
        "compare": [sw.compare(trial)],
        "randomization_test": [sw.randomization_test(trial, draws=50, seed=0)],
        "exposure_effects": [curve, curve.trend],
        "report": [report, report.tables["primary"]],
        "Design": [design],
        "power": [power, power.curve(effect=[0.1])],
        "Population": [population, population.variance()],
        "simulate_study": [sw.simulate_study(clusters=18, replications=2)],
    }


def test_every_public_attribute_is_explained():
    unexplained = [
        f"{type(result).__name__}.{attribute}"
        for name, kinds in results().items()
        for result in kinds
        for attribute in set(dir(result)) - code_words(INTRODUCTION + SECTIONS[name])
        if not attribute.startswith("_")
    ]
    assert unexplained == []
