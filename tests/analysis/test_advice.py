"""Doing what a refusal or a caution advises gives the right answer."""

import re

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import codes, estimate, said

import swcre_nb as sw

DATA = synthetic.make([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]).astype({"start": int})
EVENTS = DATA.assign(y=(DATA.y > 1) * 1)
SOME = DATA.index % 11 == 0
AT_START = DATA.period == DATA.start
CELLS = EVENTS.groupby(["cluster", "period", "start"], as_index=False).y.agg(y="sum", n="size")
PHASES = DATA.assign(z=np.where(AT_START, "Transition", np.where(DATA.z, "Intervention", "Control")))
NAMES = np.array(["before", "early", "middle", "late", "after"])

# The data, the call, what the message advises, the change that follows it, and the right estimate.
ADVICE = {
    "time as a denominator": (
        CELLS.assign(n=CELLS.n / 8),
        {"denominator": "n"},
        "person_time=",
        {"denominator": None, "person_time": "n"},
        8 * estimate(EVENTS),
    ),
    "more events than people": (
        CELLS.assign(y=CELLS.y * 5),
        {"denominator": "n"},
        "person_time= if one person",
        {"denominator": None, "person_time": "n"},
        5 * estimate(EVENTS),
    ),
    "a proportion as a count": (
        CELLS.assign(y=CELLS.y / CELLS.n),
        {"denominator": "n"},
        "size=",
        {"denominator": None, "size": "n"},
        estimate(EVENTS),
    ),
    "a percentage as a count": (
        CELLS.assign(y=(100 * CELLS.y / CELLS.n).astype(str) + "%"),
        {"denominator": "n"},
        "size=",
        {"denominator": None, "size": "n"},
        100 * estimate(EVENTS),
    ),
    "a weight as a size": (
        DATA,
        {"size": "w"},
        "weights=",
        {"size": None, "weights": "w"},
        estimate(DATA, weights="w"),
    ),
    "summaries as people": (CELLS, {}, "denominator=", {"denominator": "n"}, estimate(EVENTS)),
    "one for yes": (EVENTS.assign(y=2 - EVENTS.y), {}, "event_value=", {"event_value": 1}, estimate(EVENTS)),
    "a third answer": (
        EVENTS.assign(y=np.where(SOME, "Unsure", np.where(EVENTS.y, "Yes", "No"))),
        {},
        r"missing_values={'y'",
        {"missing_values": {"y": ["Unsure"]}},
        estimate(EVENTS[~SOME]),
    ),
    "a third phase": (
        PHASES,
        {"treatment": "z", "treated_value": "Intervention", "transition": 1},
        "transition_value=",
        {"transition_value": "Transition"},
        estimate(DATA, transition=1),
    ),
    "a switch that took two periods": (
        DATA.assign(z=DATA.z.mask((DATA.period - DATA.start).isin([0, 1]), DATA.index % 2)),
        {"treatment": "z", "transition": 1},
        "transition=2",
        {"transition": 2},
        estimate(DATA, transition=2),
    ),
    "a cluster that stopped": (
        DATA.assign(z=DATA.z.mask(synthetic.in_cells(DATA, (1, 3)), 0)),
        {"treatment": "z"},
        "start=",
        {"start": "start"},
        estimate(DATA),
    ),
    "sequences as starts": (
        DATA.assign(start=np.take(list(" ABCD"), DATA.start)),
        {},
        "sequence=, with treatment=",
        {"sequence": "start", "treatment": "z"},
        estimate(DATA),
    ),
    "a code for never": (
        DATA.assign(start=DATA.start.replace(4, -1)),
        {},
        "never_value=",
        {"never_value": -1},
        estimate(DATA.assign(start=DATA.start.replace(4, 9))),
    ),
    "periods without an order": (
        DATA.assign(period=NAMES[DATA.period], start=NAMES[DATA.start]),
        {},
        "period_order=",
        {"period_order": NAMES},
        estimate(DATA),
    ),
    "a word among categories' numbers": (
        DATA.assign(group=DATA.group.replace({"a": "1", "b": "2", "c": "other"})),
        {"covariates": "group"},
        "categorical=",
        {"categorical": "group"},
        estimate(DATA, covariates="group"),
    ),
}


@pytest.mark.parametrize("name", ADVICE)
def test_advice_about_reading(name):
    data, call, advised, change, right = ADVICE[name]
    try:
        message = " ".join(synthetic.trial(data, **call).cautions)
    except sw.TrialError as refusal:
        message = str(refusal)
    assert advised in message
    followed = synthetic.trial(data, **call | change)
    assert sw.fit(followed).estimate == pytest.approx(right)
    assert advised not in " ".join(followed.cautions)


def test_a_baseline_value_is_carried_forward_as_advised():
    data = synthetic.make(sizes=(6, 6))
    data["id"] = data.index % 6
    whole = data.assign(x=data.groupby(["cluster", "id"]).x.transform("first"))
    data["x"] = data.x.where(data.period == 0)
    effect = sw.fit(synthetic.trial(data, covariates="x"))
    assert "dropped_columns" not in codes(effect)
    with pytest.raises(sw.TrialError, match="carry each person's value forward"):
        estimate(data, covariates="x", missing_covariates="drop")
    exec(re.search(r"data\[.*", said(effect, "unobserved_covariate"))[0], {"data": data})
    pd.testing.assert_frame_equal(data, whole)


def test_a_value_from_the_last_visit_is_not_carried_back():
    data = DATA.assign(x=DATA.x.where(DATA.period == 4))
    assert "leave it out" in said(synthetic.trial(data, covariates="x"), "unobserved_covariate")


@pytest.mark.parametrize(
    "option, typed, meant",
    [
        ("scale", "risk_ratio", "ratio"),
        ("scale", "Rate ratio", "ratio"),
        ("scale", "risk difference", "difference"),
        ("scale", "OR", "odds_ratio"),
        ("scale", "hazard_ratio", None),
        ("estimand", "cluster-period", "cell"),
        ("model", "ANCOVA III", "ancova3"),
        ("model", "ancova5", None),
        ("model", "adjusted", None),
        ("variance", "cr1", None),
    ],
)
def test_a_suggestion_means_what_was_typed(option, typed, meant):
    with pytest.raises(sw.TrialError) as refusal:
        sw.fit(synthetic.trial(DATA), **{option: typed})
    assert re.findall(r"Did you mean '(\w+)'", str(refusal.value)) == ([meant] if meant else [])


def test_the_model_advised_for_strata_narrows_the_interval():
    widths = []
    for seed in range(20):
        data = synthetic.make([1, 2, 3] * 4, strata="aaabbbcccddd", seed=seed)
        data["y"] += data.stratum.map({"a": 0, "b": 1, "c": 2, "d": 3})
        without = sw.fit(synthetic.trial(data, strata="stratum"))
        assert "model='ancova1'" in said(without, "strata_not_in_model")
        adjusted = synthetic.trial(data, strata="stratum", covariates="stratum")
        widths.append([without.std_error, *(sw.fit(adjusted, model=m).std_error for m in ("ancova1", "ancova3"))])
    without, advised, default = np.median(widths, axis=0)
    assert advised < min(without, default)
