"""Power for cohorts, counts, staircases and borrowing: against rows, formulas and the properties asked for."""

import numpy as np
import pandas as pd
import pytest
from planned_people import SETTINGS, People
from synthetic import codes

import swcre_nb as sw
from swcre_nb.analysis.options import Options
from swcre_nb.core.allocations import all_allocations
from swcre_nb.core.design import Schedule
from swcre_nb.planning import rejections
from swcre_nb.planning.closed_forms import normal_power, unadjusted_se
from swcre_nb.planning.planned_trials import draw_trials
from swcre_nb.planning.plans import Assumptions
from swcre_nb.simulation.batches import analyse

DESIGN = sw.Design([3, 3, 3, 3])
USUAL = {"effect": 0.3, "icc": 0.05, "cac": 0.8, "cell_size": 20, "replications": 200, "progress": False}


@pytest.mark.parametrize("name", ["closed cohort", "staircase", "borrowing from the past"])
def test_power_is_that_of_rows_analysed_by_fit(name):
    "benchmarks/power_study.py does this with 2,000 trials, in all the settings."
    design, plan = SETTINGS[name]
    plain, result = People(design, plan).analysed(120, np.random.default_rng(0)), sw.power(design, **plan)
    assert 0.5 < result.estimate < 0.9
    assert (plain.p_value <= 0.05).mean() == pytest.approx(result.estimate, abs=0.12)
    assert plain.std_error.mean() == pytest.approx(result.ase, abs=3.5 * plain.std_error.sem())


@pytest.mark.parametrize(
    "outcome, variance",
    [({}, 1), ({"prevalence": 0.2}, 0.16), ({"rate": 2, "person_time": 0.25, "dispersion": 2.5}, 2.5 * 8 / 0.9)],
    ids=["continuous", "binary", "counts"],
)
@pytest.mark.parametrize("cohort", [{}, {"iac": 0.5, "churn": 0.3}], ids=["new people", "open cohort"])
def test_cell_means_have_the_covariance_asked_for(outcome, variance, cohort):
    given = Assumptions(effect=0, icc=0.1, cell_size=15, cac=0.6, correlation="decay", **outcome, **cohort)
    means = draw_trials(Schedule(np.array([3]), 3), given, 40_000, np.random.default_rng(0)).moments.mean[:, :, 0, -1]
    people = [1, 0.5 * 0.7, 0.5 * 0.49] if cohort else [1, 0, 0]
    assert np.cov(means.T)[0] / variance == pytest.approx([0.1, 0.06, 0.036] + 0.06 * np.array(people), abs=0.005)
    assert means.mean() == pytest.approx(outcome.get("prevalence", outcome.get("rate", 0)), abs=0.006 * variance**0.5)


@pytest.mark.parametrize(
    "outcome, control, treated, spread",
    [
        ({"effect": 3, "sd": 10, "effect_sd": 2}, 0, 0.3, 0.2),
        ({"effect": -0.1, "prevalence": 0.3, "effect_sd": 0.05}, 0.3, 0.2, 0.05),
        ({"effect": 2, "prevalence": 0.25, "scale": "odds_ratio", "effect_sd": 0.25}, 0.25, 0.4, 0.06),
        ({"effect": 0.5, "rate": 4, "scale": "ratio", "effect_sd": 0.2}, 4, 2, 0.4),
    ],
)
def test_effects_build_up_and_vary_as_asked(outcome, control, treated, spread):
    given = Assumptions(icc=0, cell_size=1e7, build_up=[0.5], **outcome)
    means = draw_trials(Schedule(np.array([1]), 3), given, 20_000, np.random.default_rng(0)).moments.mean[:, :, 0, -1]
    assert means.mean(axis=0) == pytest.approx([control, (control + treated) / 2, treated], abs=0.03 * spread)
    assert means.std(axis=0) == pytest.approx([0, spread / 2, spread], abs=0.03 * spread)


def test_counts_spread_as_those_of_people_with_rates_of_their_own():
    given, rng = (
        Assumptions(effect=2, icc=0, cell_size=10, rate=1, scale="ratio", dispersion=1.5),
        np.random.default_rng(0),
    )
    means = draw_trials(Schedule(np.array([1]), 2), given, 30_000, rng).moments.mean[:, :, 0, -1]
    people = rng.poisson(rng.gamma(2, 0.5, (30_000, 10, 2)) * [1, 2]).mean(axis=1)
    assert means.var(axis=0) == pytest.approx(people.var(axis=0), rel=0.04)


def test_a_cohort_keeps_its_covariate_and_its_sizes_stay_in_their_strata():
    given = Assumptions(effect=0, icc=0.2, cell_size=[10, 20, 30, 40], iac=0.6, covariate_r2=0.4, strata_r2=0.5)
    schedule = Schedule(np.array([1, 2, 1, 2]), 3, stratum=np.array([0, 0, 1, 1]))
    moments = draw_trials(schedule, given, 20_000, np.random.default_rng(0)).moments
    assert moments.weight.mean(axis=(0, 1)) == pytest.approx([15, 15, 35, 35], rel=0.01)
    assert np.ptp(moments.mean[..., 0], axis=1).max() < 1e-6 and not np.ptp(moments.weight, axis=1).any()
    assert moments.mean[..., -1].mean(axis=(0, 1)) == pytest.approx(0.1**0.5 * np.array([-1, -1, 1, 1]), abs=0.01)
    change = np.diff(moments.mean[..., -1], axis=1) * np.sqrt(moments.weight[:, 1:])
    assert change.var() == pytest.approx(2 * 0.8 * (1 - 0.6), rel=0.02)


def test_formulas_match_matrices_with_a_row_for_each_person():
    design = sw.Design([2, 1, 2], observed=(2, 3), transition=1, step_periods=2)
    plan = {"correlation": "decay", "iac": 0.5, "churn": 0.25, "effect_sd": 0.2, "build_up": [0.4], "cell_size": 4}
    result = sw.power(design, **USUAL | plan | {"replications": 6000}, variance="design")
    information, pull, table = 0, 0, design.tidy().query("condition in ('control', 'treated')")
    for _, cells in table.groupby("sequence"):
        period, z = cells.period.to_numpy().repeat(4), (cells.condition == "treated").to_numpy().repeat(4)
        lag, same = abs(period - period[:, None]), np.tile(np.eye(4), (len(cells),) * 2)
        share = z * np.where(period == period[z].min(), 0.4, 1)
        covariance = 0.05 * 0.8**lag + 0.95 * same * np.where(lag, 0.5 * 0.75**lag, 1) + 0.04 * np.outer(share, share)
        columns = np.column_stack([period[:, None] == table.period.unique(), z]).astype(float)
        weighted = cells.clusters.iloc[0] * np.linalg.solve(covariance, columns).T
        information, pull = information + weighted @ columns, pull + weighted @ (0.3 * share)
    assert result.mixed_model_se == pytest.approx(np.linalg.inv(information)[-1, -1] ** 0.5)
    assert result.tidy().bias.iloc[-1] + result.average_effect == pytest.approx(np.linalg.solve(information, pull)[-1])
    assert result.ese == pytest.approx(
        unadjusted_se(design, Assumptions(effect=0.3, icc=0.05, cac=0.8, **plan)), rel=0.03
    )
    assert abs(result.tidy().bias[0]) < 4 * result.ese / 6000**0.5


def test_listed_sizes_that_are_equal_are_one_size_and_unequal_ones_cost_power():
    one, listed, unequal = (sw.power(DESIGN, **USUAL | {"cell_size": n}) for n in (20, [20] * 12, [5, 5, 50] * 4))
    assert one.mixed_model_se == pytest.approx(listed.mixed_model_se) and unequal.mixed_model_se > one.mixed_model_se
    assert unequal.ese > 1.1 * one.ese and unequal.people == one.people == 1200


@pytest.mark.parametrize("borrow", ["past", "all"])
def test_one_copy_of_equal_sizes_changes_nothing(borrow):
    design = sw.Design([3, 2, 3], observed=(2, 2), strata=[4, 4])
    given, schedule = (
        Assumptions(effect=0.3, icc=0.05, cell_size=20, cac=0.8, covariate_r2=0.2),
        rejections.schedule_of(design),
    )
    drawn = draw_trials(schedule, given, 5, np.random.default_rng(0))
    cells = rejections.as_measured(drawn, rejections.measured_cells(design))
    options = Options(borrow=borrow, correlation=sw.Correlation("nested", icc=0.05, cac=0.8))
    quick, plain = rejections.analyse_planned(cells, schedule, options), analyse(cells, schedule, options)
    pd.testing.assert_frame_equal(pd.DataFrame(vars(quick)), pd.DataFrame(vars(plain)))


def test_the_assumed_correlation_is_what_a_large_trial_estimates():
    design, plan = sw.Design([150] * 4), USUAL | {"iac": 0.6, "churn": 0.3, "covariate_r2": 0.3, "correlation": "decay"}
    rows = People(design, plan).rows(np.random.default_rng(0))
    trial = sw.Trial(rows, cluster="cluster", period="period", start="start", outcome="y", covariates="x")
    given = Assumptions(**{name: value for name, value in plan.items() if name not in ("replications", "progress")})
    found, assumed = sw.fit(trial, borrow="all").correlation, rejections.assumed_correlation(given, 5, adjusted=True)
    assert found.structure == assumed.structure and assumed.cac > 0.85
    assert [found.icc, found.cac] == [pytest.approx(assumed.icc, abs=0.008), pytest.approx(assumed.cac, abs=0.03)]


def test_estimating_the_correlation_gives_nearly_the_same_trials():
    assumed, reml = (sw.power(DESIGN, **USUAL | {"replications": 30}, borrow="past", reml=one) for one in (False, True))
    assert assumed.ese != reml.ese == pytest.approx(assumed.ese, rel=0.1) and "estimated in each" in reml.paragraph


def test_side_by_side_rows_are_the_single_results_and_leave_tidy_alone():
    plan = USUAL | {"covariate_r2": 0.2, "build_up": [0.3], "icc": 0.1}
    result = sw.power(DESIGN, **plan)
    before, table = result.tidy(), result.side_by_side().set_index("estimator")
    singles = [result, *(sw.power(DESIGN, **plan, borrow=name) for name in ("past", "all"))]
    assert table.power.tolist() == [*(one.estimate for one in singles), result.mixed_model_power]
    assert table.bias[:2].abs().max() < 0.03 and table.bias[2:].max() < -0.05
    assert [codes(one) for one in singles] == [set(), set(), {"duration_matters"}]
    assert all(word in str(result) for word in ["borrowing (past)", "borrowing (all)", "Bias"])
    assert result.tidy().equals(before) and len(before) == 4


@pytest.mark.parametrize(
    "plan, name",
    [
        ({"cac": 1}, "Hussey and Hughes mixed model"),
        ({}, "Nested mixed model"),
        ({"correlation": "decay"}, "Decay mixed model"),
        ({"cac": 1, "iac": 0.5}, "Exchangeable mixed model, closed cohort"),
    ],
)
def test_the_mixed_model_has_its_right_name(plan, name):
    result = sw.power(DESIGN, **USUAL | {"replications": 5} | plan)
    assert result.side_by_side().analysis.iloc[-1] == result.tidy().label.iloc[-1] == name and name in str(result)
    assert ("Hussey" in f"{result} {result.paragraph} {result.curve(icc=[0.1])}") == name.startswith("Hussey")


def test_the_mixed_models_row_has_the_name_of_its_model():
    table = sw.power(DESIGN, **USUAL).tidy().set_index("analysis")
    assert table.power["Nested mixed model"] == pytest.approx(0.8118372, abs=1e-7)


@pytest.mark.parametrize(
    "design, plan",
    [
        (sw.Design([3] * 4, observed=(2, 2)), {"borrow": "past", "iac": 0.4, "build_up": [0.5], "effect": 0.5}),
        (
            sw.Design([4] * 3, strata=[6, 6]),
            {"cell_size": [5, 10, 15, 20, 25, 45] * 2, "strata_r2": 0.5, "effect": 0.5},
        ),
        (DESIGN, {"rate": 0.5, "scale": "ratio", "effect": 0.5, "icc": 0.01}),
        (DESIGN, {"prevalence": 0.2, "scale": "odds_ratio", "effect": 2, "icc": 0.01, "correlation": "decay"}),
    ],
)
def test_each_search_reaches_its_target_and_can_be_repeated(design, plan):
    plan = USUAL | {"replications": 100} | plan
    result = sw.power(design, **plan)
    sized, cells, least = result.smallest_clusters(), result.smallest_cell_size(), result.smallest_effect()
    for found in (sized, cells, least):
        again = sw.power(found.design, **plan | {"cell_size": found.cell_size, "effect": found.effect})
        assert found.estimate == again.estimate >= 0.8
    assert result.curve(clusters=[sized.clusters - 1]).tidy().power[0] < 0.8
    assert result.curve(cell_size=[round(np.mean(cells.cell_size)) - 1]).tidy().power[0] < 0.8
    assert least.estimate < 0.85 and (least.effect < 1) == (result.effect < 1)


def test_searches_can_go_by_the_mixed_model():
    result = sw.power(DESIGN, **USUAL)
    assert result.smallest_clusters(mixed_model=True).clusters == 12
    assert result.smallest_cell_size(mixed_model=True).cell_size == 20
    assert result.smallest_effect(0.8118372, mixed_model=True).effect == pytest.approx(0.3, abs=0.0011)


def test_the_paragraph_states_every_setting():
    plan = {"iac": 0.45, "churn": 0.15, "correlation": "decay", "effect_sd": 0.07, "build_up": [0.35], "size_cv": 0.33}
    plan |= {"covariate_r2": 0.21, "cluster_r2": 0.22, "strata_r2": 0.23, "sd": 1.7, "alpha": 0.04, "seed": 77, "df": 7}
    result = sw.power(sw.Design([4, 5, 4], observed=(2, 3), strata=[7, 6]), **USUAL | plan, borrow="past")
    words = ["13 clusters", "4, 5, 4", "2 periods before", "strata of 7, 6", "0.45", "15%", "decaying", "0.07", "35%"]
    words += ["0.33", "21%", "22%", "23%", "SD 1.7", "4% level", "seed 77", "7 degrees", "untreated periods", "200 sim"]
    assert [word for word in [*words, f"{result.estimate:.1%}"] if word not in result.paragraph] == []


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cell_size": [20] * 11}, "lists 11 sizes"),
        ({"cell_size": []}, "lists 0 sizes"),
        ({"cell_size": [20] * 11 + [0]}, "cell_size=0"),
        ({"cell_size": [20] * 12, "size_cv": 0.3}, "Leave out size_cv"),
        ({"iac": 1}, "iac=1"),
        ({"iac": 0.5, "churn": 20}, "churn=20"),
        ({"iac": 0.2, "covariate_r2": 0.3}, "before adjustment"),
        ({"correlation": "exchangeable"}, "use 'nested' or 'decay'"),
        ({"correlation": "ar1"}, "Did you mean 'decay'"),
        ({"scale": "ratio"}, "Give prevalence= or rate="),
        ({"scale": "odds_ratio", "rate": 1}, "Give prevalence=,"),
        ({"scale": "ratio", "prevalence": 0.3, "effect": -0.2}, "is no ratio"),
        ({"scale": "ratio", "prevalence": 0.5, "effect": 3}, "ratio below 2"),
        ({"rate": 0.2, "effect": -0.3}, "rate -0.1"),
        ({"rate": 1, "prevalence": 0.2}, "Give one"),
        ({"rate": 1, "covariate_r2": 0.2}, "cannot be simulated for counts"),
        ({"rate": 1, "iac": 0.5, "dispersion": 1.2}, "dispersion=2 or more"),
        ({"person_time": 2}, "Give rate="),
        ({"build_up": [50, 100]}, "build_up=50"),
        ({"build_up": [0] * 4}, "no cluster has any effect"),
        ({"prevalence": 0.1, "effect_sd": 0.5}, "effect_sd=0.5"),
        ({"strata_r2": 0.3}, "needs a design with strata"),
        ({"borrow": "past", "baseline_mean": True}, "already uses the baseline"),
        ({"borrow": "past", "variance": "design"}, "only the jackknife"),
    ],
    ids=str,
)
def test_impossible_populations_are_refused_before_simulating(options, message, monkeypatch):
    monkeypatch.setattr(rejections, "draw_trials", None)
    with pytest.raises(sw.TrialError, match=message):
        sw.power(DESIGN, **USUAL | options)


def test_a_staircase_has_no_baseline_mean():
    design = sw.Design([3, 3, 3], observed=(1, 2))
    assert "baseline" not in " ".join(sw.power(design, **USUAL).tidy().analysis)
    with pytest.raises(sw.TrialError, match="every cluster to be measured"):
        sw.power(design, **USUAL, baseline_mean=True)


QUICK = {"icc": 0.05, "cell_size": 20, "replications": 400, "progress": False}


@pytest.mark.parametrize(
    ("given", "target"),
    [
        ({"prevalence": 0.1, "scale": "ratio", "effect": 0.5}, 0.72),
        ({"prevalence": 0.3, "effect": -0.1, "effect_sd": 0.08}, 0.8),
    ],
    ids=["power falls again", "the effect varies"],
)
def test_the_smallest_effect_is_found_short_of_the_edge(given, target):
    found = sw.power(sw.Design([3] * 4), **QUICK, **given).smallest_effect(target)
    assert target <= found.estimate < target + 0.05


def test_the_paragraph_says_what_was_assumed():
    text = sw.power(sw.Design([3] * 4, periods=4), effect=0.3, size_cv=0.5, churn=0.2, **QUICK).paragraph
    assert "periods 2, 3, 4, never" in text and "open cohort" in text and "coefficient of variation 0.5" in text


def test_a_curve_of_iac_for_counts_needs_a_dispersion_that_stays():
    with pytest.raises(sw.TrialError, match="would vary both"):
        sw.power(sw.Design([3] * 4), effect=0.3, rate=1, iac=0.5, **QUICK).curve(iac=[0, 0.5])


@pytest.mark.parametrize("strata", [None, [4, 4]])
def test_the_mixed_models_power_for_listed_sizes_is_the_mean_over_allocations(strata):
    sizes, powers = np.array([5, 8, 10, 15, 20, 30, 60, 150]), []
    starts = np.array([1, 2, 3, 4] * 2)
    for allocation in all_allocations(Schedule(starts, 5, stratum=strata and np.repeat([0, 1], strata))):
        columns = [np.column_stack([np.eye(5), np.arange(5) >= start]) for start in allocation]
        parts = (x.T @ np.linalg.solve(0.05 + 0.95 / n * np.eye(5), x) for x, n in zip(columns, sizes, strict=True))
        powers.append(normal_power(0.25, np.linalg.inv(sum(parts))[-1, -1] ** 0.5, 0.05))
    plan = USUAL | {"effect": 0.25, "cac": 1, "cell_size": sizes, "replications": 5}
    result = sw.power(sw.Design([2] * 4, strata=strata), **plan, model="unadjusted")
    assert result.mixed_model_power == pytest.approx(np.mean(powers), abs=0.004)


@pytest.mark.parametrize("effect", [0.5, -0.5])
def test_a_significant_result_in_the_wrong_direction_is_not_power(effect):
    plan = USUAL | {"effect": effect, "cac": 1, "cell_size": 100, "build_up": [0, 0], "replications": 50}
    result = sw.power(sw.Design([6] * 4), **plan)
    biased = result.side_by_side().iloc[-2:]
    assert ((biased.bias + result.average_effect) / effect < -0.2).all() and biased.power.max() < 0.001
    assert "mixed model" not in result.paragraph, "it quotes only the analysis that it names"
    assert f"is then {result.average_effect:.3g}" in result.paragraph
    for search in (result.smallest_clusters, result.smallest_cell_size, result.smallest_effect):
        with pytest.raises(sw.TrialError, match="Search by simulation, with borrow='past'"):
            search(mixed_model=True)


def test_a_cell_size_is_found_although_very_large_cells_would_be_too_biased():
    result = sw.power(sw.Design([200] * 4), **USUAL | {"effect": 1, "cac": 1, "build_up": [0, 0.5], "replications": 2})
    assert result.curve(cell_size=[100_000]).tidy().power.iloc[-1] < 0.01
    assert result.curve(cell_size=[2]).tidy().power.iloc[-1] > 0.8
    assert result.smallest_cell_size(mixed_model=True).mixed_model_power >= 0.8


def test_the_mixed_model_is_said_to_adjust_when_the_chosen_analysis_does_not():
    adjusted, plain = (sw.power(DESIGN, **USUAL, covariate_r2=r2, model="unadjusted") for r2 in (0.5, 0))
    assert "adjusted for" not in " ".join(str(plain).split()) and "adjusted for" in " ".join(str(adjusted).split())


def test_a_plan_with_strata_shows_what_one_set_of_slopes_would_gain():
    table = sw.power(sw.Design([3] * 4, strata=[3] * 4), **USUAL | {"effect": 0.45}, strata_r2=0.3).tidy()
    power = table.set_index("label").power
    assert power["ANCOVA I, strata"] > power["ANCOVA III, strata"] + 0.05
