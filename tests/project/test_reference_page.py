"""The reference page covers the whole public interface: every name, argument and attribute."""

import re
from pathlib import Path

import arguments
import pandas as pd
import pytest
import synthetic
from arguments import INTRODUCTION, SECTIONS

import swcre_nb as sw

STORED_PLAN = Path(__file__).parents[1] / "release" / "plan_format_1" / "plan.toml"
EXPLORERS = [f"explore.{name}" for name in dir(sw.explore)]
NAMES = [name for name in sw.__all__ if name != "explore"] + EXPLORERS


def code_words(text):
    "The words that stand in backticks."
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_every_public_name_is_on_the_page():
    assert sorted(SECTIONS) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_is_explained(name):
    assert [argument for argument, meaning in arguments.explanations(name).items() if not meaning] == []


@pytest.mark.parametrize("name", NAMES)
def test_no_argument_is_explained_twice_or_in_vain(name):
    function, rows = arguments.public(name), arguments.own_rows(name)
    real = {f"{method.__name__}({one})" for method in arguments.methods(name) for one in arguments.parameters(method)}
    assert rows.keys() - real - set(arguments.parameters(function)) == set()
    assert rows.keys() & arguments.comments(function).keys() == set()


def test_a_new_argument_needs_a_comment_or_a_row(monkeypatch):
    def fit(
        trial,
        alpha,  # a level of its own
        novel,
    ): ...

    monkeypatch.setattr(sw, "fit", fit)
    assert arguments.explanations("fit") == {"trial": "A `Trial`.", "alpha": "A level of its own.", "novel": None}


@pytest.fixture(scope="module")
def results():
    "One of each kind of result, under the name of the section that describes it."
    trial, design = sw.example_trial(), sw.Design([3, 3, 3])
    curve, report = sw.exposure_effects(trial), sw.report(trial, path=None, draws=0)
    power = sw.power(design, effect=0.3, icc=0.05, cell_size=20, replications=10)
    columns = {"cluster": "district", "period": "period", "start": "start", "control": "positive", "treated": "cured"}
    population = sw.Population(sw.example_data().assign(cured=0), **columns)
    gaps = synthetic.trial(synthetic.with_gaps(synthetic.make(), "y"), subgroups="flag")
    groups, plan = sw.subgroup_effects(gaps, by="flag"), sw.AnalysisPlan.read(STORED_PLAN)
    return {
        "subgroup_effects": [groups, groups.interaction],
        "tipping_point": [sw.tipping_point(gaps, deltas=0)],
        "complier_effect": [sw.complier_effect(synthetic.trial(synthetic.make().eval("got = z"), received="got"))],
        "AnalysisPlan": [plan, plan.protocol()],
        "Trial": [trial],
        "fit": [sw.fit(trial), sw.pool([sw.fit(trial)] * 2)],
        "mixed_model": [sw.mixed_model(trial)],
        "Correlation": [sw.Correlation("nested", icc=0.1)],
        "compare": [sw.compare(trial)],
        "randomization_test": [sw.randomization_test(trial, draws=50, seed=0)],
        "exposure_effects": [curve, curve.trend],
        "report": [report, report.tables["primary"]],
        "Design": [design],
        "power": [power, power.curve(effect=[0.1])],
        "randomize": [sw.randomize(pd.DataFrame({"k": range(9)}), design=design, cluster="k", seed=0)],
        "Population": [population, population.variance()],
        "simulate_study": [sw.simulate_study(clusters=18, replications=2)],
    }


def test_every_public_attribute_is_explained(results):
    unexplained = [
        f"{type(result).__name__}.{attribute}"
        for name, kinds in results.items()
        for result in kinds
        for attribute in set(dir(result)) - code_words(INTRODUCTION + SECTIONS[name])
        if arguments.is_public(attribute)
    ]
    assert unexplained == []


def test_every_argument_of_a_method_is_explained(results):
    "A method of a result's own result has no table, and may take only the shared arguments."
    unexplained = [
        f"{type(result).__name__}.{method.__name__}({argument})"
        for name, kinds in results.items()
        for result in kinds
        for method in arguments.methods_of(type(result))
        for argument, meaning in arguments.explanations(name, method).items()
        if not (meaning if method in arguments.methods(name) else arguments.SHARED.get(argument))
    ]
    assert unexplained == []
