"""Finite populations: truths by hand, Theorem 1 against the paper's matrices and every allocation, and drawn trials."""

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw

MODELS = ["unadjusted", "ancova1", "ancova2", "ancova3", "ancova4"]
ESTIMANDS = ["individual", "period", "cell", "custom"]
ROLES = {"cluster": "site", "period": "month", "control": "y0", "treated": "y1"}


def people_of(sequences, seed=0, effect_sd=1.0):
    rng, clusters = np.random.default_rng(seed), sum(sequences)
    size = rng.integers(3, 10, (len(sequences) + 1, clusters))
    month, site = np.divmod(np.repeat(np.arange(size.size), size.ravel()), clusters)
    x = rng.normal(size=len(site)) + rng.normal(size=clusters)[site]
    y0 = month * x / 2 + rng.normal(size=clusters)[site] + rng.normal(size=len(site))
    y1 = y0 + 1 + effect_sd * (rng.normal(size=clusters)[site] + x)
    columns = {"site": site, "month": month, "x": x, "y0": y0, "y1": y1, "w": rng.uniform(0.5, 2, len(site))}
    return pd.DataFrame(columns | {"kind": rng.choice(["b", "a", "c"], len(site))})


def weighted_rollout(people, sequences, estimand):
    rows = people[people.month.between(1, len(sequences) - 1)].copy()
    weights = {
        "individual": 1.0,
        "period": 1 / rows.groupby("month").x.transform("size"),
        "cell": 1 / rows.groupby(["month", "site"]).x.transform("size"),
        "custom": rows.w,
    }
    return rows.assign(w=weights[estimand])


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_truth_is_the_weighted_mean_of_individual_effects(estimand):
    people = people_of([2, 3, 2])
    rows = weighted_rollout(people, [2, 3, 2], estimand)
    population = sw.Population(people, **ROLES, sequences=[2, 3, 2], weights="w")
    assert population.truth(estimand) == pytest.approx(np.average(rows.y1 - rows.y0, weights=rows.w))
    assert population.truth() == population.truth("custom")


def printed_theorem(people, sequences, estimand, model):
    "Theorem 1 as the paper writes it, from rows, with J by J matrices."
    rows, size = weighted_rollout(people, sequences, estimand), np.array(sequences)
    clusters, treated, j = size.sum(), size.cumsum()[:-1], rows.month.to_numpy() - 1
    w, indicators = rows.w.to_numpy(), np.eye(len(treated))[j]
    x = (rows.x - (np.bincount(j, w * rows.x) / np.bincount(j, w))[j]).to_numpy()[:, None]

    def slopes(z):
        by_model = [[0 * x], [x], [x * indicators], [x, z * x], [x * indicators, z * x * indicators]]
        return np.hstack(by_model[MODELS.index(model)])

    design = np.vstack([np.hstack([slopes(z), indicators, z * indicators]) for z in (0, 1)])
    root = np.sqrt(np.concatenate([w * (1 - treated[j] / clusters), w * treated[j] / clusters]))
    gamma = np.linalg.lstsq(design * root[:, None], np.concatenate([rows.y0, rows.y1]) * root, rcond=None)[0]
    w_ij = rows.pivot_table("w", "site", "month", "sum").to_numpy()
    u = []
    for z, y in enumerate([rows.y0, rows.y1]):
        adjusted = rows.assign(wu=w * (y - slopes(z) @ gamma[: slopes(z).shape[1]]))
        sums = adjusted.pivot_table("wu", "site", "month", "sum").to_numpy()
        u.append(sums / w_ij - sums.sum(axis=0) / w_ij.sum(axis=0))
    vectors = []
    for a, count in enumerate(size):
        on = a <= np.arange(len(treated))
        vectors.append(count * w_ij / w_ij.mean(axis=0) * np.where(on, u[1] / treated, -u[0] / (clusters - treated)))
    first = sum(v.T @ v / (clusters - 1) / count for v, count in zip(vectors, size, strict=True))
    second = sum(v.T @ other / (clusters - 1) / clusters for v in vectors for other in vectors)
    share = w_ij.sum(axis=0) / w_ij.sum()
    return share @ first @ share, share @ second @ share


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_both_terms_are_the_papers(estimand, model):
    sequences = [2, 5, 1, 3]
    people = people_of(sequences)
    found = sw.Population(people, **ROLES, sequences=sequences, covariates="x", weights="w").variance(
        estimand, model=model
    )
    first, second = printed_theorem(people, sequences, estimand, model)
    assert [found.first, found.second, found.total] == pytest.approx([first, second, first - second], rel=1e-9)


@pytest.mark.parametrize("sequences, count", [([2, 3, 2], 210), ([1, 1, 1, 2], 60), ([2, 0, 3], 10)])
def test_linear_case_is_exact_over_all_allocations(sequences, count):
    population = sw.Population(people_of(sequences), **ROLES, sequences=sequences)
    estimates = population.rerandomize("cell", model="unadjusted").estimate
    assert len(estimates) == count
    assert estimates.mean() == pytest.approx(population.truth("cell"), rel=1e-12)
    assert estimates.var(ddof=0) == pytest.approx(population.variance("cell", model="unadjusted").total, rel=1e-12)


@pytest.mark.parametrize("model", ["ancova1", "ancova3", "ancova4"])
def test_large_trials_follow_the_theorem(model):
    population = sw.Population(people_of([40, 80, 60]), **ROLES, sequences=[40, 80, 60], covariates="x")
    found = population.rerandomize(model=model, variance="design", draws=4000, seed=1)
    theory = population.variance(model=model)
    assert found.estimate.var() == pytest.approx(theory.total, rel=0.08)
    assert (found.std_error**2).mean() == pytest.approx(theory.first, rel=0.05)
    assert theory.second > 0.1 * theory.first


@pytest.mark.parametrize("model", ["unadjusted", "ancova1", "ancova2", "ancova4"])
def test_second_term_vanishes_under_a_constant_effect(model):
    population = sw.Population(people_of([3, 3, 3], effect_sd=0), **ROLES, sequences=[3, 3, 3], covariates="x")
    found = population.variance(model=model)
    assert found.second < 1e-20 < found.first


@pytest.mark.parametrize("variance", ["design", "cr0", "cr2", "cr3"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_drawn_trial_is_one_of_the_rerandomizations(weights, variance):
    people = people_of([2, 2, 2]).query("not (site == 1 and month == 1)")
    people = people.assign(month=people.month.map(dict(enumerate(["Nov 2020", "Dec 2020", "Jan 2021", "Feb 2021"]))))
    people.loc[::7, "w"] = 0.0
    population = sw.Population(people, **ROLES, sequences=[2, 2, 2], covariates=["x", "kind"], weights=weights)
    every = population.rerandomize(variance=variance)
    for seed in range(3):
        effect = sw.fit(population.draw(seed=seed), variance=variance)
        nearest = every.loc[(every.estimate - effect.estimate).abs().idxmin()]
        assert nearest.to_dict() == pytest.approx({name: getattr(effect, name) for name in every}, rel=1e-7)


@pytest.mark.parametrize("borrow, correlation", [("past", None), ("all", sw.Correlation("decay", icc=0.2, cac=0.7))])
def test_rerandomizing_with_borrowing_holds_the_fit_of_a_drawn_trial(borrow, correlation):
    population = sw.Population(people_of([2, 1, 2]), **ROLES, sequences=[2, 1, 2], covariates="x")
    every = population.rerandomize(borrow=borrow, correlation=correlation)
    effect = sw.fit(population.draw(seed=1), borrow=borrow, correlation=correlation)
    nearest = every.loc[(every.estimate - effect.estimate).abs().idxmin()]
    assert nearest.to_dict() == pytest.approx({name: getattr(effect, name) for name in every}, rel=1e-5)
    assert not np.allclose(every.estimate, population.rerandomize().estimate)


def test_draws_follow_the_seed_and_avoid_taken_names():
    people = people_of([3, 3, 3]).query("month < 3").rename(columns={"x": "start", "site": "outcome"})
    population = sw.Population(people, **ROLES | {"cluster": "outcome"}, sequences=[3, 3, 3], covariates="start")
    first, again, other = (sw.fit(population.draw(seed=seed)).estimate for seed in (1, 1, 2))
    assert first == again != other
    assert np.isclose(population.rerandomize(draws=1680).estimate, first).any()


def test_start_column_file_and_undefined_outcomes_change_nothing(tmp_path):
    people = people_of([2, 3, 2])
    expected = sw.Population(people, **ROLES, sequences=[2, 3, 2], covariates="x").variance()
    people["first"] = np.array([3, 1, 2, 2, 1, 3, 2])[people.site]
    people.loc[people.month == 0, "y1"] = np.nan
    people.loc[people.month == 3, "y0"] = np.nan
    people.sample(frac=1, random_state=0).to_csv(tmp_path / "people.csv", index=False)
    found = sw.Population(tmp_path / "people.csv", **ROLES, start="first", covariates="x").variance()
    assert vars(found) == pytest.approx(vars(expected))


def test_population_and_the_callers_table_are_independent():
    people = people_of([3, 3, 3])
    before = people.copy()
    population = sw.Population(people, **ROLES, sequences=[3, 3, 3], covariates="x", weights="w")
    estimate = sw.fit(population.draw(seed=0)).estimate
    pd.testing.assert_frame_equal(people, before)
    people.loc[:, ["x", "y0", "y1", "w"]] = 1.0
    assert sw.fit(population.draw(seed=0)).estimate == estimate


def test_display_escapes_names():
    people = people_of([2, 2]).rename(columns={"x": "<b>"})
    population = sw.Population(people, **ROLES, sequences=[2, 2], covariates="<b>")
    assert "&lt;b&gt;" in population._repr_html_() and "4 clusters" in str(population)


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({}, {"sequences": None}, "needs its design"),
        ({}, {"start": "month"}, "not both"),
        ({}, {"sequences": [2, 2]}, "adds up to 4"),
        ({}, {"sequences": [6]}, "two sequences"),
        ({}, {"sequences": [2.5, 3.5]}, "whole number"),
        ({}, {"sequences": None, "start": "first"}, "no column 'first'"),
        ({}, {"treated": "y0"}, "both control= and treated="),
        ({}, {"treated": "Y0"}, "both control= and treated="),
        ({}, {"covariates": "Y1"}, "both treated= and covariates="),
        ({}, {"cluster": ["site"]}, "name of a column"),
        ({"first": lambda t: t.month}, {"sequences": None, "start": "first"}, "cluster 0 has both"),
        ({"first": 1}, {"sequences": None, "start": "first"}, "some clusters are treated and others"),
        ({"y1": lambda t: t.y1.mask(t.month == 1)}, {}, "complete in column 'y1'"),
        ({"y0": "high"}, {}, "should hold numbers"),
        ({"x": lambda t: t.x.mask(t.index == 4, np.inf)}, {"covariates": "x"}, "data row 5 "),
        ({"site": lambda t: t.site.mask(t.index == 0)}, {}, "needs a cluster in column 'site'"),
        ({"w": -1}, {"weights": "w"}, "cannot be negative"),
        ({"w": 0}, {"weights": "w"}, "must be positive"),
    ],
)
def test_bad_populations_are_refused(change, options, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.Population(people_of([2, 2, 2]).assign(**change), **ROLES | {"sequences": [2, 2, 2]} | options)


@pytest.mark.parametrize(
    "options",
    [{"estimand": "custom"}, {"model": "ancova"}, {"variance": "hc3"}, {"draws": 0}, {"seed": -1}, {"alpha": 5}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(sw.TrialError, match=next(iter(options))):
        sw.Population(people_of([2, 2]), **ROLES, sequences=[2, 2]).rerandomize(**options)


def test_clusters_that_differ_only_in_case_are_merged_with_a_caution():
    people = people_of([2, 2, 2])
    people["site"] = np.where(people.month == 0, "Site ", "site ") + people.site.astype(str)
    assert [caution.code for caution in sw.Population(people, **ROLES, sequences=[2, 2, 2]).cautions] == [
        "merged_clusters"
    ]


def test_the_cluster_average_of_a_population_and_a_plan():
    people = people_of([2, 2, 2])
    population = sw.Population(people, **ROLES, sequences=[2, 2, 2])
    rollout = people[people.month.isin([1, 2])]
    assert population.truth("cluster") == pytest.approx((rollout.y1 - rollout.y0).groupby(rollout.site).mean().mean())
    estimates = population.rerandomize("cluster", model="unadjusted").estimate
    assert np.abs(estimates - sw.fit(population.draw(seed=0), estimand="cluster").estimate).min() < 1e-10
    assert population.variance("cluster", model="unadjusted").total == pytest.approx(estimates.var(ddof=0), rel=0.25)
    plan = {"effect": 0.5, "icc": 0, "cell_size": 30, "size_cv": 0.8, "replications": 100}
    errors = {name: sw.power(sw.Design([4, 4, 4]), estimand=name, **plan).ese for name in ("cluster", "cell", "period")}
    assert errors["cluster"] == pytest.approx(errors["cell"], rel=0.02) and errors["cluster"] > 1.2 * errors["period"]
