"""The randomization test against refitting every allocation from the rows."""

import numpy as np
import pytest
import rowwise
from agreement import close
from synthetic import NEVER, codes, in_cells, make, trial

import swcre_nb as sw

SIX = [1, 1, 2, 2, 3, 3]
PLAIN = make(SIX, seed=6)
GAPPY = PLAIN[~in_cells(PLAIN, (1, 1), (3, 1), (4, 2))]
# Three clusters have rows in each rollout period, so some allocations leave an arm empty or no standard error.
SPARSE = PLAIN[in_cells(PLAIN, (1, 1), (3, 1), (4, 1), (2, 2), (5, 2), (6, 2)) | PLAIN.period.isin([0, 3])]
TIED = make(SIX, sizes=(3, 3), binary=True, seed=2)

# Each case's data, the options of its trial, and its estimand and model.
CASES = {
    "unadjusted": (PLAIN, {}, "individual", "unadjusted"),
    "ancova1": (PLAIN, {"covariates": ["x", "group"]}, "period", "ancova1"),
    "ancova2": (PLAIN, {"covariates": ["x"], "derived": ["baseline_mean"]}, "cell", "ancova2"),
    "ancova3": (PLAIN, {"covariates": ["x", "level"]}, "individual", "ancova3"),
    "ancova4": (PLAIN, {"covariates": ["x"]}, "cell", "ancova4"),
    "custom weights": (PLAIN, {"covariates": ["x"], "weights": "w"}, "custom", "ancova3"),
    "binary with ties": (TIED, {}, "individual", "unadjusted"),
    "empty cells": (GAPPY, {"covariates": ["x"]}, "period", "ancova3"),
    "rollout periods that move": (SPARSE, {}, "period", "unadjusted"),
    "never treated": (make([1, 1, 2, 2, NEVER, NEVER], periods=4), {"covariates": ["x"]}, "cell", "ancova3"),
    "one cluster a sequence": (make([1, 2, 3, 4, 5]), {"covariates": ["x"]}, "individual", "ancova1"),
    "transition": (make([1, 1, 2, 3, 4, 4], periods=6), {"covariates": ["x"], "transition": 1}, "period", "ancova3"),
    "transition, cells": (make([1, 1, 2, 2, 4, 4], periods=6), {"transition": 1}, "cell", "unadjusted"),
    "strata": (
        make([1, 1, 2, 3, 1, 2, 3], strata="nnnnsss"),
        {"covariates": ["x"], "strata": "stratum"},
        "individual",
        "ancova3",
    ),
    "a stratum with one arm": (
        make([1, 1, 2, 3, 2, 2, 3, 3], strata="nnnnssss"),
        {"strata": "stratum"},
        "cell",
        "unadjusted",
    ),
}


def run(case, **settings):
    data, options, estimand, model = CASES[case]
    return sw.randomization_test(trial(data, **options), estimand=estimand, model=model, **settings)


def brute_force(case, nulls=(0.0,), allocations=None):
    data, options, estimand, model = CASES[case]
    if allocations is None:
        allocations = rowwise.all_allocations(data, options.get("strata"))
    return rowwise.randomization(data, allocations, nulls, estimand=estimand, model=model, **options)


def test_the_reference_cases_are_what_they_claim():
    assert len(rowwise.all_allocations(PLAIN)) == 90
    assert len(rowwise.all_allocations(CASES["strata"][0], "stratum")) == 12 * 6
    assert brute_force("binary with ties")[0].ties > 2
    assert brute_force("rollout periods that move")[0].undefined > 0


@pytest.mark.parametrize("case", CASES)
def test_exact_p_value(case):
    for null, expected in zip([0.0, 0.7], brute_force(case, [0.0, 0.7]), strict=True):
        result = run(case, null=null)
        assert result.exact
        assert [result.statistic, result.p_value] == close([expected.statistic, expected.p_value])


def check_interval(case, alpha, allocations=None):
    "The test accepts just inside each limit, and rejects just outside it and further out."
    result = run(case, alpha=alpha, allocations=allocations)
    width = result.conf_high - result.conf_low
    assert 0 < width < np.inf
    steps = width * np.array([-1e-6, 1e-6, 0.1, 3])
    tests = brute_force(case, [*(result.conf_low - steps), *(result.conf_high + steps)], allocations)
    assert [test.p_value > alpha for test in tests] == [True, False, False, False] * 2


@pytest.mark.parametrize(
    ("case", "alpha"),
    [
        ("unadjusted", 0.05),
        ("ancova3", 0.1),  # 9 of 90 allocations: a p-value of exactly alpha rejects
        ("custom weights", 0.2),
        ("binary with ties", 0.1),
        ("transition, cells", 0.1),
        ("strata", 0.1),
    ],
)
def test_interval_inverts_the_test(case, alpha):
    check_interval(case, alpha)


def test_interval_is_infinite_where_the_design_cannot_reach_alpha():
    result = run("unadjusted", alpha=0.01)
    assert (result.conf_low, result.conf_high) == (-np.inf, np.inf)
    assert codes(result) - codes(run("unadjusted", alpha=0.2)) == {"infinite_interval"}


def test_undefined_statistics_are_reported():
    assert "undefined_allocations" in codes(run("rollout periods that move", alpha=0.9))


@pytest.mark.parametrize("case", ["ancova3", "never treated"])
def test_supplied_allocations(case):
    "A constrained randomization, in which the first and last clusters never share a sequence."
    everything = rowwise.all_allocations(CASES[case][0])
    allowed = everything[everything[1].fillna(0) != everything[6].fillna(0)]
    shuffled = allowed.sample(frac=1, random_state=0)[[4, 2, 6, 1, 5, 3]]
    result = run(case, allocations=shuffled)
    assert result.exact
    assert result.p_value == close(brute_force(case, allocations=allowed)[0].p_value)
    check_interval(case, 0.15, shuffled)


def test_supplied_allocations_must_hold_the_observed_one():
    everything = rowwise.all_allocations(PLAIN)
    with pytest.raises(sw.TrialError, match="allocation"):
        run("unadjusted", allocations=everything[(everything != SIX).any(axis=1)])


def test_the_test_is_exact_up_to_the_number_of_draws():
    assert run("unadjusted", draws=90).exact
    assert not run("unadjusted", draws=89, seed=0).exact


@pytest.mark.parametrize("strata", [None, "stratum"])
def test_seeded_draws_estimate_the_exact_p_value(strata):
    "The strata differ in outcome and in allocation, so draws that ignored them would miss."
    data = make([1, 1, 1, 2, 2, 3, 1, 2, 2, 3, 3, 3], strata="n" * 6 + "s" * 6, seed=1)
    study = trial(data.assign(y=data.y + 2 * (data.stratum == "s")), strata=strata)
    settings = {"model": "unadjusted", "null": sw.fit(study, model="unadjusted").estimate - 0.4}
    exact = sw.randomization_test(study, draws=40_000, **settings)
    drawn, again = (sw.randomization_test(study, draws=1999, seed=1, **settings) for _ in range(2))
    assert exact.exact
    assert not drawn.exact
    assert (drawn.p_value, drawn.conf_low, drawn.conf_high) == (again.p_value, again.conf_low, again.conf_high)
    assert drawn.p_value * 2000 == close(round(drawn.p_value * 2000))
    assert abs(drawn.p_value - exact.p_value) < 4 * np.sqrt(exact.p_value * (1 - exact.p_value) / 2000)


def test_a_drawn_p_value_is_never_zero():
    data = make([1] * 8 + [2] * 8 + [3] * 8)
    result = sw.randomization_test(trial(data.assign(y=data.y + 50 * data.z)), model="unadjusted", draws=199, seed=0)
    assert result.p_value == close(1 / 200)


def test_unrecorded_transition_rows_make_the_test_approximate():
    data, options, _, _ = CASES["transition, cells"]
    recorded, unrecorded = (
        sw.randomization_test(trial(rows, **options), model="unadjusted")
        for rows in (data, data[data.period != data.start])
    )
    assert "unrecorded_transition" not in codes(recorded)
    assert "unrecorded_transition" in codes(unrecorded)
