"""Planning: cell moments against person-by-person draws, closed forms, searches, and impossible settings."""

import tracemalloc
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from synthetic import codes

import swcre_nb as sw
from swcre_nb.analysis.options import Options
from swcre_nb.core.accumulate import toy_trial
from swcre_nb.core.design import Schedule
from swcre_nb.planning import planned_trials, rejections
from swcre_nb.planning.closed_forms import unadjusted_se
from swcre_nb.planning.plans import Assumptions
from swcre_nb.simulation.batches import Run

DESIGN = sw.Design([6, 6, 6, 4])
USUAL = {"effect": 0.25, "icc": 0.05, "cell_size": 50, "cac": 0.8, "replications": 400, "progress": False}
BINARY = USUAL | {"prevalence": 0.3, "effect": -0.1}


def statistics(mean, scatter):
    "The five numbers of a cell, and some functions that depend on how they vary together."
    five = [mean[:, 0], mean[:, 1], scatter[:, 0, 0], scatter[:, 0, 1], scatter[:, 1, 1]]
    joint = [five[0] * five[1], five[2] * five[4] - five[3] ** 2, five[1] * five[3], five[0] * five[4]]
    return np.round([*five, *joint], 9)


def assert_same_distribution(moments, x, y):
    rows = np.stack([x, y], axis=-1)
    centred = rows - rows.mean(axis=1, keepdims=True)
    by_row = statistics(rows.mean(axis=1), centred.transpose(0, 2, 1) @ centred)
    for drawn, expected in zip(statistics(moments.mean, moments.scatter), by_row, strict=True):
        assert stats.ks_2samp(drawn, expected, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("size", [1, 2, 3, 20])
def test_continuous_moments_are_distributed_as_those_of_rows(size):
    rng, n = np.random.default_rng(size), 40_000
    x, e = rng.normal(size=(2, n, size))
    moments = planned_trials.normal_cells(
        Assumptions(effect=0, icc=0.2, cell_size=size, covariate_r2=0.3), np.full((1, n), size), 0.7, rng
    )[0]
    assert_same_distribution(moments, x, 0.7 + np.sqrt(0.8 * 0.3) * x + np.sqrt(0.8 * 0.7) * e)


@pytest.mark.parametrize("size", [1, 2, 20])
@pytest.mark.parametrize("risk", [0.1, 0.3, 0.6])
def test_binary_moments_are_distributed_as_those_of_rows(size, risk):
    rng, n = np.random.default_rng(size), 40_000
    frailty = rng.random((n, size))
    moments = planned_trials.binary_cells(np.full(n, float(size)), np.full(n, 0.3), np.full(n, risk), 1.5, rng)
    assert_same_distribution(
        moments, 1.5 * ((frailty < 0.3) - 0.3) + rng.normal(size=(n, size)), 1.0 * (frailty < risk)
    )


@pytest.mark.parametrize("prevalence", [None, 0.15])
def test_trials_have_the_properties_asked_for(prevalence):
    given = Assumptions(
        effect=0.1,
        icc=0.1,
        cell_size=400,
        cac=0.6,
        size_cv=0.3,
        covariate_r2=0.4,
        cluster_r2=0.5,
        prevalence=prevalence,
    )
    moments = planned_trials.draw_trials(Schedule(np.array([2]), 3), given, 100_000, np.random.default_rng(0)).moments[
        :, :, 0
    ]
    total = 1 if prevalence is None else 0.15 * 0.85
    size, y, scatter = moments.weight, moments.mean[..., 2], moments.scatter[:, 0].mean(axis=0) / 399
    assert [size.mean(), size.std()] == pytest.approx([400, 120], rel=0.01)
    assert y.mean(axis=0) == pytest.approx(np.array([0, 0, 0.1]) + (prevalence or 0), abs=0.004)
    assert y[:, 0].var() - (0.9 * total / size).mean() == pytest.approx(0.1 * total, rel=0.03)
    assert np.cov(y[:, 0], y[:, 1])[0, 1] == pytest.approx(0.06 * total, rel=0.04)
    assert scatter[2, 2] == pytest.approx(0.9 * total, rel=0.01)
    assert scatter[0, 2] ** 2 / scatter[0, 0] / scatter[2, 2] == pytest.approx(0.4, rel=0.01)
    assert np.cov(moments.mean[:, 0, 1], y[:, 0])[0, 1] ** 2 == pytest.approx(0.03 * total, rel=0.1)
    assert abs(moments.mean[:, 2, 0].mean() - moments.mean[:, 0, 0].mean()) < 0.002


def test_power_is_that_of_fit_on_the_same_rows(monkeypatch):
    "Put one trial's real rows in place of the drawn moments: the periods and the baseline mean must match `fit`."
    toy = toy_trial([4, 3, 4, 3])
    start = toy.schedule.start + 1
    first = toy.period == 0
    rows = pd.DataFrame({"c": toy.cluster, "p": toy.period + 1, "x": toy.x, "y": toy.y})
    rows = pd.concat([rows[first].iloc[::2].assign(p=0, y=lambda t: t.y**2), rows])
    rows["s"] = start[rows.c]

    def real_cells(schedule, *_):
        own = type(toy)(schedule, rows.c.to_numpy(), rows.p.to_numpy(), None, rows.x.to_numpy(), rows.y.to_numpy())
        return type(own.cells())(own.cells().moments[None])

    monkeypatch.setattr(rejections, "draw_trials", real_cells)
    analysis = rejections.Adjustment("ancova3", baseline_mean=True)
    design = sw.Design([4, 3, 4, 3], baseline_periods=2, transition=1)
    plan = rejections.Plan(design, Assumptions(effect=0, icc=0, cell_size=1), options=Options(estimand="period"))
    found = rejections.simulate_batch(plan, {analysis: plan.options}, slice(0, 1))[analysis]
    trial = sw.Trial(
        rows, cluster="c", period="p", start="s", outcome="y", transition=1, covariates="x", derived=["baseline_mean"]
    )
    effect = sw.fit(trial, estimand="period")
    assert [*found.estimate, *found.std_error, *found.df] == pytest.approx(
        [effect.estimate, effect.std_error, effect.df]
    )


def cell_covariance(design, icc, cac, size):
    cells = design.tidy().query("condition != 'transition'")
    cells = pd.concat(
        [
            cells.query("clusters > @k").assign(cluster=lambda t, k=k: t.sequence * 1000 + k)
            for k in range(max(design.sequences))
        ]
    )
    same = cells.cluster.to_numpy()[:, None] == cells.cluster.to_numpy()
    return cells.assign(z=1.0 * (cells.condition == "treated")), icc * cac * same + (
        icc * (1 - cac) + (1 - icc) / size
    ) * np.eye(len(cells))


DESIGNS = [
    DESIGN,
    sw.Design([3, 5, 0, 4], transition=1),
    sw.Design([5, 5, 6], baseline_periods=0, step_periods=2, periods=4),
]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimand", ["individual", "period"])
def test_standard_errors_match_dense_matrices(design, estimand):
    cells, covariance = cell_covariance(design, 0.05, 0.8, 50)
    columns = np.column_stack([pd.get_dummies(cells.period), cells.z]).astype(float)
    result = sw.power(
        design, **USUAL | {"replications": 6000}, estimand=estimand, model="unadjusted", variance="design"
    )
    mixed = np.linalg.inv(columns.T @ np.linalg.solve(covariance, columns))[-1, -1] ** 0.5
    assert result.mixed_model_se == pytest.approx(mixed)
    assert result.mixed_model_power == pytest.approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, (0.25 / mixed) ** 2))

    period = cells.groupby("period").z
    share = period.transform("nunique").eq(2) / (period.transform("size") if estimand == "period" else 1)
    k = (
        (2 * cells.z - 1)
        * period.transform("size")
        * share
        / share.sum()
        / cells.groupby(["period", "z"]).z.transform("size")
    )
    exact = float(k @ covariance @ k) ** 0.5
    assert unadjusted_se(design, Assumptions(effect=0, icc=0.05, cell_size=50, cac=0.8), estimand) == pytest.approx(
        exact
    )
    assert result.ese == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    "options", [USUAL | {"effect": 0.09}, BINARY | {"effect": -0.04}], ids=["continuous", "binary"]
)
def test_power_and_level_approach_the_closed_form(options):
    design = sw.Design([40] * 4, baseline_periods=0)
    result = sw.power(design, **options | {"replications": 3000}, variance="design")
    given = Assumptions(**{name: value for name, value in options.items() if name not in ("replications", "progress")})
    expected = stats.norm.sf(1.959964 - abs(given.effect) / unadjusted_se(design, given))
    assert 0.5 < expected < 0.9 and abs(result.estimate - expected) < 3.5 * result.mc_error
    assert abs(result.type_1_error - 0.05) < 3.5 * result.type_1_mc_error
    assert result.mc_error == pytest.approx((result.estimate * (1 - result.estimate) / 3000) ** 0.5)


@pytest.mark.parametrize("variance", ["design", "cr0", "cr2", "cr3"])
def test_shifting_the_null_trials_equals_simulating_the_effect(variance):
    analysis = rejections.Adjustment("ancova4", baseline_mean=True)
    given = Assumptions(effect=3, icc=0.05, cell_size=10, cac=0.8, size_cv=0.5, covariate_r2=0.3, sd=12)
    plan = rejections.Plan(sw.Design([1, 4, 4, 3]), given, options=Options(variance=variance), run=Run(replications=20))
    null = rejections.simulate(plan.assuming(effect=0), [analysis])
    shifted, drawn = rejections.under_effect(plan, null)[analysis], rejections.simulate(plan, [analysis])[analysis]
    np.testing.assert_allclose(astuple(shifted), astuple(drawn), rtol=1e-6)


def test_each_setting_moves_precision_the_right_way():
    def spread(design=DESIGN, **options):
        return sw.power(design, **USUAL | {"cell_size": 10, "replications": 2000, "variance": "design"} | options).ese

    usual = spread()
    better = [spread(covariate_r2=0.6), spread(cluster_r2=0.8), spread(cell_size=40), spread(icc=0.01)]
    worse = [spread(size_cv=1.0), spread(sw.Design([6, 6, 6, 4], transition=1))]
    assert max(better) < 0.95 * usual and min(worse) > 1.05 * usual
    assert spread(cell_size=100, baseline_mean=True) < 0.8 * spread(cell_size=100)


def test_units_and_alternatives():
    plain = sw.power(DESIGN, **USUAL, covariate_r2=0.3)
    scaled = sw.power(DESIGN, **USUAL | {"effect": 3}, sd=12, covariate_r2=0.3)
    assert [scaled.estimate, scaled.ese, scaled.mixed_model_se] == pytest.approx(
        [plain.estimate, 12 * plain.ese, 12 * plain.mixed_model_se]
    )
    power = plain.tidy().set_index("analysis").power
    assert power.iloc[0] == plain.estimate == power["ANCOVA III, covariates"]
    assert power["Unadjusted"] == sw.power(DESIGN, **USUAL, covariate_r2=0.3, model="unadjusted").estimate
    assert (
        power["ANCOVA III, covariates and baseline mean"]
        == sw.power(DESIGN, **USUAL, covariate_r2=0.3, baseline_mean=True).estimate
    )
    assert sw.power(DESIGN, **USUAL, covariate_r2=0.3, df=np.inf).estimate > plain.estimate
    assert sw.power(DESIGN, **USUAL, covariate_r2=0.3, alpha=0.01).estimate < plain.estimate


@pytest.mark.parametrize("options", [USUAL, BINARY], ids=["continuous", "binary"])
def test_curves_and_searches_agree_with_single_runs(options):
    result = sw.power(DESIGN, **options)
    for name, value in [("effect", 0.07), ("icc", 0.1), ("cell_size", 12.5)]:
        assert result.curve(**{name: [value]}).tidy().power[0] == sw.power(DESIGN, **options | {name: value}).estimate
    sized = result.smallest_clusters(0.9)
    assert sized.estimate == sw.power(sized.design, **options).estimate >= 0.9
    assert result.curve(clusters=[sized.clusters - 1]).tidy().power[0] < 0.9
    least = result.smallest_effect(0.9)
    assert least.estimate == sw.power(DESIGN, **options | {"effect": least.effect}).estimate >= 0.9
    assert sw.power(DESIGN, **options | {"effect": 0.9 * least.effect}).estimate < 0.9
    assert least.effect * options["effect"] > 0


def test_unreachable_targets_and_bad_curves_are_refused():
    rare = sw.power(
        sw.Design([3, 3]), **BINARY | {"prevalence": 0.05, "effect": -0.01, "cell_size": 10, "replications": 50}
    )
    tiny = sw.power(sw.Design([3, 3]), **USUAL | {"effect": 1e-6, "replications": 10, "variance": "design"})
    calls = {
        "No effect up to": lambda: rare.smallest_effect(0.99),
        "Even 2,000 clusters": lambda: tiny.smallest_clusters(0.99),
        "against effect=0": lambda: sw.power(DESIGN, **USUAL | {"effect": 0}).smallest_clusters(),
        "target=80": lambda: rare.smallest_clusters(80),
        "one setting": lambda: rare.curve(icc=[0.1], cac=[0.5]),
        "one or more values": lambda: rare.curve(icc=[]),
        "not an option": lambda: rare.curve(size=[5]),
        "between 0 and 1": lambda: rare.curve(effect=[0.1, 0.96]),
        "clusters=1": lambda: rare.curve(clusters=[1]),
    }
    for message, call in calls.items():
        with pytest.raises(sw.TrialError, match=message):
            call()


def test_inflated_levels_and_failed_trials_are_reported():
    with pytest.warns(sw.TrialWarning):
        liberal = sw.power(sw.Design([2, 2, 2]), **USUAL, variance="cr0")
    assert liberal.type_1_error > 0.15 and codes(liberal) == {"inflated_type_1_error"}
    assert sw.power(DESIGN, **USUAL).cautions == ()
    with pytest.warns(sw.TrialWarning):
        rare = sw.power(sw.Design([3, 3]), **BINARY | {"prevalence": 0.01, "effect": 0.01, "cell_size": 5})
    assert "incomplete_replicates" in codes(rare)
    assert 0 < rare.failed < 400 and rare.estimate <= 1 - rare.failed / 400
    with pytest.raises(sw.TrialError, match="No simulated trial has a standard error"):
        sw.power(sw.Design([1, 1]), **USUAL)


@pytest.mark.parametrize(
    "options",
    [
        *({"icc": value} for value in (1.2, 1, -0.1, np.nan, "0.05", None)),
        *({"cell_size": value} for value in (0, 0.5, np.inf, [10, 20])),
        *({"prevalence": value} for value in (0, 1, 30, 0.8)),
        {"effect": -0.25, "prevalence": 0.25},
        {"effect": np.nan},
        {"sd": 0},
        {"sd": 2, "prevalence": 0.2},
        {"cac": 1.1},
        {"size_cv": -1},
        {"size_cv": 0.5, "cell_size": 1},
        {"covariate_r2": 1},
        {"cluster_r2": 2},
        {"baseline_mean": "yes"},
        {"model": "unadjusted", "baseline_mean": True},
        {"estimand": "custom"},
        {"variance": "model"},
        {"alpha": 5},
        {"df": 0},
        {"replications": 0},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_impossible_settings_are_refused_before_simulating(options, monkeypatch):
    monkeypatch.setattr(rejections, "draw_trials", None)
    with pytest.raises(sw.TrialError, match=next(iter(options))):
        sw.power(DESIGN, **USUAL | options)


@pytest.mark.parametrize(
    "sequences, options",
    [
        *((sequences, {}) for sequences in ([], [8], [0, 0], [0, 5], [3, -1, 3], [2.5, 3], "6 6", None, 12, {3, 4})),
        ([3, 3], {"transition": 1}),
        ([3, 3], {"periods": 1}),
        ([3, 3], {"periods": 0}),
        ([3, 3], {"step_periods": 0}),
        ([3, 3], {"baseline_periods": -1}),
        ([90_000] * 9, {}),
    ],
)
def test_impossible_designs_are_refused(sequences, options):
    with pytest.raises(sw.TrialError):
        sw.Design(sequences, **options)


def test_power_needs_a_design_with_what_it_uses():
    with pytest.raises(sw.TrialError, match="needs a Design"):
        sw.power([6, 6], **USUAL)
    with pytest.raises(sw.TrialError, match="before anybody starts"):
        sw.power(sw.Design([6, 6], baseline_periods=0), **USUAL, baseline_mean=True)


@pytest.mark.parametrize(
    "options",
    [{"icc": 0}, {"icc": 0.99}, {"cac": 0}, {"cell_size": 1}, {"cell_size": 1e9}, {"size_cv": 5}, {"cluster_r2": 0.99}],
    ids=str,
)
@pytest.mark.parametrize("usual", [USUAL, BINARY], ids=["continuous", "binary"])
def test_extreme_settings_keep_the_level(usual, options):
    result = sw.power(DESIGN, **usual | {"covariate_r2": 0.2} | options)
    assert result.type_1_error < 0.1 and 0 < result.ese < 1 and 0 < result.mixed_model_power <= 1


def test_resizing_never_takes_a_cluster_away():
    design = sw.Design(np.array([9, 0, 1, 4]), transition=1)
    sizes = np.array([design.with_clusters(n).sequences for n in range(3, 60)])
    assert (np.diff(sizes, axis=0) >= 0).all() and sizes.sum(axis=1).tolist() == list(range(3, 60))
    assert design.with_clusters(28) == sw.Design([18, 0, 2, 8], transition=1)


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        tracemalloc.start()
        sw.power(DESIGN, **USUAL | {"replications": replications})
        top = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return top

    peak(2)
    assert peak(6000) < 1.3 * peak(600)


def test_results_plot_and_display():
    result = sw.power(DESIGN, **BINARY | {"replications": 50})
    curve = result.curve(clusters=[30, 12])
    for one in (DESIGN, result, curve):
        ax = Figure().subplots()
        assert one.plot(ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel() and "<table" in one._repr_html_()
    assert ax.lines[0].get_xydata().tolist() == [[12, curve.tidy().power[3]], [30, curve.tidy().power[0]]]
    assert "Nested mixed model" in str(result) and f"{result.estimate:.3f}" in str(result)
