"""The estimator that borrows, against its row-level implementation, its identities and every allocation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import rowwise
from agreement import INFERENCE, assert_agree, assert_close, close
from designs import COVARIATES, DESIGNS
from rowwise_borrowing import Borrowed, covariance
from synthetic import NEVER, codes, in_cells, make, trial

import swcre_nb as sw
from swcre_nb.core.correlation import level_covariance
from swcre_nb.core.design import Schedule
from swcre_nb.core.gaps import alternatives, full_sizes, sizes_by_arm
from swcre_nb.core.guesses import FromAll, FromPast

STAIRS = make([1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5], periods=7)
TRANSITION = DESIGNS["transition"][0]
EVERY_DESIGN = DESIGNS | {
    "staircase": (STAIRS.query("-2 <= period - start <= 1"), {}),
    "staircase with an empty cell": (STAIRS[~in_cells(STAIRS, (4, 2))].query("-2 <= period - start <= 1"), {}),
    "unrecorded transition": (TRANSITION.query("period != start"), {"transition": 1}),
}
ESTIMANDS = ["individual", "period", "cell", "cluster", "custom"]
CORRELATIONS = [
    sw.Correlation("nested", icc=0.2, cac=0.7),
    sw.Correlation("decay", icc=0.4, cac=0.9),
    sw.Correlation("exchangeable", icc=0.05),
]
each_way = pytest.mark.parametrize("borrow", ["past", "all"])


def both(design, estimand, model, borrow, correlation):
    "The package's trial and its options, and the reference analysis."
    data, options = EVERY_DESIGN[design]
    options = COVARIATES | options | ({"weights": "w"} if estimand == "custom" else {})
    analysis = {"estimand": estimand, "model": model, "borrow": borrow, "correlation": correlation}
    return trial(data, **options), analysis, Borrowed(data, **analysis, **options)


@each_way
@pytest.mark.parametrize("design", EVERY_DESIGN)
def test_every_design(design, borrow):
    "The estimands, models and correlations take turns, so that each meets many designs."
    k = list(EVERY_DESIGN).index(design) + 2 * (borrow == "all")
    study, analysis, expected = both(design, ESTIMANDS[k % 5], rowwise.MODELS[k // 2 % 5], borrow, CORRELATIONS[k % 3])
    assert_agree(sw.fit(study, **analysis), expected.effect(), rel=1e-7)


@each_way
@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("design", ["staircase with an empty cell", "strata, transition and empty cells"])
def test_every_estimand_with_its_periods_clusters_and_comparison(design, estimand, borrow):
    study, analysis, expected = both(design, estimand, "ancova3", borrow, CORRELATIONS[1])
    effect = sw.fit(study, **analysis)
    assert_agree(effect, expected.effect(), rel=1e-7)
    assert_close(effect.leave_one_out().change, expected.influences(expected.effect_contrast, "cr3")[0])
    for row, period in zip(effect.by_period.itertuples(), expected.periods, strict=True):
        assert_agree(row, expected.test(expected.period_contrast(period), "cr3"), INFERENCE, rel=1e-7)
    estimands = list(dict.fromkeys(["cell", "cluster", estimand]))
    table = sw.compare(study, estimands=estimands, borrow=borrow, correlation=CORRELATIONS[1]).tidy()
    assert_agree(table.query("estimand == @estimand and model == 'ancova3'").iloc[0], effect, INFERENCE)


@each_way
@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_ratios(scale, borrow):
    study, analysis, expected = both("boolean covariate", "cell", "ancova1", borrow, CORRELATIONS[0])
    assert_agree(sw.fit(study, **analysis, scale=scale), expected.effect(scale=scale), rel=1e-7)


def clustered(seed=0, wiped=0.0):
    "A trial whose clusters differ steadily, and lose the share `wiped` of that under treatment."
    data = make([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4], sizes=(15, 25), seed=seed)
    return data.assign(y=data.y - 0.6 * data.level + 2 * data.level * (1 - wiped * data.z))


@pytest.mark.parametrize(("wiped", "low", "high"), [(0.5, 0.2, 0.8), (1.5, 0, 0), (-0.5, 1, 1)])
def test_persistence(wiped, low, high):
    data = clustered(wiped=wiped)
    effect = sw.fit(trial(data, covariates="x"), borrow="past")
    expected = Borrowed(data, "individual", "ancova3", "past", effect.correlation, effect.persistence, covariates=["x"])
    assert low <= effect.persistence <= high and effect.persistence == close(
        np.clip(expected.slope_on_the_past(), 0, 1)
    )
    assert_agree(effect, expected.effect(), rel=1e-7)
    assert sw.fit(trial(data), borrow="past", correlation=effect.correlation).persistence == 1


def test_the_past_takes_its_correlation_from_the_control_cells_alone():
    data = clustered()
    growing = data.assign(y=data.y + data.z * (data.period - data.start) ** 2)
    found = {b: [sw.fit(trial(rows), borrow=b).correlation for rows in (data, growing)] for b in ("past", "all")}
    first, second = found["past"]
    assert [second.icc, second.cac] == pytest.approx([first.icc, first.cac], rel=1e-5)
    assert found["all"][1].cac < found["all"][0].cac - 0.1


@pytest.mark.parametrize("structure", ["nested", "decay"])
def test_the_structure_that_fits_better_is_chosen(structure):
    rng, cells = np.random.default_rng(0), make(np.repeat(range(1, 8), 40), sizes=(5, 5))
    v = covariance(sw.Correlation(structure, icc=0.5, cac=0.7), np.arange(8), [np.inf] * 8)
    study = trial(
        cells.assign(y=rng.multivariate_normal(np.zeros(8), v, 280).ravel().repeat(5) + rng.normal(size=len(cells)))
    )
    found = sw.fit(study, borrow="all").correlation
    assert found.structure == structure and [found.icc, found.cac] == pytest.approx([0.5, 0.7], abs=0.1)
    assert sw.fit(study, borrow="all", correlation="exchangeable").correlation.structure == "exchangeable"


EQUAL = make([1, 1, 2, 3, 3, 3, 4, NEVER], periods=6, sizes=(6, 6))


@each_way
@pytest.mark.parametrize("estimand", ESTIMANDS[:4])
def test_without_correlation_it_is_the_papers_estimate(estimand, borrow):
    effect = sw.fit(trial(EQUAL), estimand=estimand, borrow=borrow, correlation=sw.Correlation("nested", icc=0))
    assert_agree(effect, sw.fit(trial(EQUAL), estimand=estimand), ["estimate", "control_mean"])


@pytest.mark.parametrize("correlation", CORRELATIONS, ids=str)
def test_all_is_generalized_least_squares_with_an_effect_for_each_period(correlation):
    cluster, period = EQUAL.cluster.to_numpy(), EQUAL.period.to_numpy()
    levels = covariance(correlation, np.arange(6), [np.inf] * 6)[np.ix_(period, period)]
    P = period[:, None] == np.arange(6)
    design = np.hstack([P, (P * EQUAL[["z"]].to_numpy())[:, 1:]]) * 1.0
    weighted = np.linalg.solve(np.eye(len(EQUAL)) + (cluster[:, None] == cluster) * levels, design).T
    effects = np.linalg.solve(weighted @ design, weighted @ EQUAL.y)[6:]
    assert_close(sw.fit(trial(EQUAL), borrow="all", correlation=correlation).by_period.estimate, effects)


@pytest.mark.parametrize("transition", [0, 1])
@pytest.mark.parametrize(("borrow", "growth"), [("past", 0), ("past", 0.7), ("all", 0), ("all", 0.7)])
def test_a_guess_is_unbiased_over_every_allocation_under_a_wrong_correlation(borrow, growth, transition):
    "Two strata of unequal allocation, unequal cells, and potential means that follow no model."
    rng, stratum = np.random.default_rng(0), np.array([0, 0, 0, 0, 1, 1, 1])
    people = pd.DataFrame({"cluster": range(7), "start": [1, 1, 2, 5, 1, 2, 5], "stratum": stratum})
    size, control, gain = rng.integers(1, 50, (6, 7)) * 1.0, rng.normal(size=(6, 7)), rng.normal(size=(6, 7))
    level, guesses, potentials = level_covariance(CORRELATIONS[1], 6), [], []
    for start in rowwise.all_allocations(people, "stratum").to_numpy(int):
        schedule = Schedule(start, 6, transition, stratum)
        usable, treated = schedule.arms().any(axis=1), schedule.arms()[:, 1]
        others = alternatives(schedule, usable, full_sizes(size, schedule, usable))
        guess = FromPast(others, level, np.array(0.6)) if borrow == "past" else FromAll(others, level)
        shown = control + treated * (gain + growth * schedule.exposure())
        guesses.append(np.einsum("izjk,ki->zji", guess.weights(sizes_by_arm(schedule.arms(), size)), shown))
        potentials.append(np.where(treated, shown, np.nan))
    target = np.array([control[3:5], np.nanmean(np.array(potentials)[:, 3:5], axis=0)])
    error = np.abs(np.mean(guesses, axis=0)[:, 3:5] - target).max()
    assert len(guesses) == 72 and (error > 0.05 if borrow == "all" and growth else error < 1e-12)


@each_way
@pytest.mark.parametrize("transition", [0, 1])
def test_the_randomization_test_refits_every_allocation(borrow, transition):
    data, null = make([1, 1, 3, 3, 4], periods=5), 0.3
    options, analysis = {"covariates": ["x"], "transition": transition}, ("period", "ancova1", borrow, CORRELATIONS[0])
    test = sw.randomization_test(
        trial(data, **options),
        **dict(zip(("estimand", "model", "borrow", "correlation"), analysis, strict=True)),
        null=null,
    )
    under_null = data.assign(y=data.y - null * (data.period >= data.start + transition))
    moved = [under_null.assign(start=data.cluster.map(row)) for _, row in rowwise.all_allocations(data).iterrows()]
    statistics = np.array([Borrowed(rows, *analysis, **options).statistic() for rows in [under_null, *moved]])
    assert test.statistic == close(statistics[0]) and "Exact" in repr(test) and "approximate" not in repr(test)
    assert_close(np.sort(test.null_distribution), np.sort(statistics[1:]))
    assert test.p_value == close(np.mean(np.abs(statistics[1:]) >= abs(statistics[0]) - 1e-9))


@each_way
def test_an_estimated_correlation_is_held_fixed_and_the_test_is_called_approximate(borrow):
    study = trial(clustered(wiped=-0.5))
    test = sw.randomization_test(study, borrow=borrow, draws=200, seed=0)
    held = sw.randomization_test(study, borrow=borrow, correlation=test.correlation, draws=200, seed=0)
    assert_close(test.null_distribution, held.null_distribution)
    assert test.estimate == close(sw.fit(study, borrow=borrow).estimate) and "approximate" in repr(test)
    inside, outside = (
        sw.randomization_test(study, borrow=borrow, draws=200, seed=0, null=test.conf_high + step)
        for step in (-1e-6, 1e-6)
    )
    assert outside.p_value <= 0.05 < inside.p_value


def test_a_staircase_makes_the_test_approximate():
    cautioned = [sw.randomization_test(trial(rows), draws=20) for rows in (STAIRS, EVERY_DESIGN["staircase"][0])]
    assert ["staircase" in codes(test) for test in cautioned] == [False, True]


@pytest.mark.parametrize(("borrow", "model"), list(product(["past", "all"], ["ancova2", "ancova3"])))
def test_units_origins_trends_and_order_change_nothing(borrow, model):
    data = clustered()
    moved = data.assign(x=1e9 + 1e4 * data.x, y=1e-3 * data.y + 1e3 + data.period**2, cluster=20 - data.cluster)
    first, second = (
        sw.fit(trial(rows, covariates=["x", "level"]), model=model, borrow=borrow)
        for rows in (data, moved.sample(frac=1, random_state=0))
    )
    assert [1e3 * second.estimate, 1e3 * second.std_error] == pytest.approx([first.estimate, first.std_error], rel=1e-4)


@each_way
def test_counts_of_events_give_what_their_individuals_give(borrow):
    data = clustered().assign(y=lambda rows: 1.0 * (rows.y > 1))
    counts = data.groupby(["cluster", "period", "start", "flag"]).y.agg(y="sum", n="size").reset_index()
    effect = sw.fit(trial(counts, denominator="n", covariates="flag"), borrow=borrow)
    assert_agree(effect, sw.fit(trial(data, covariates="flag"), borrow=borrow), rel=1e-6)
