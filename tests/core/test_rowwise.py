"""The package against the row-level implementation, on designs that the paper's formulas do not cover."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import rowwise
from agreement import INFERENCE, assert_agree, assert_close, close
from designs import COVARIATES, DESIGNS, EVEN, UNEQUAL_STRATA, stratified
from rowwise import ESTIMANDS, MODELS, VARIANCES
from synthetic import NEVER, codes, in_cells, make, trial, with_gaps

import swcre_nb as sw


def both(design, estimand="individual", **extra):
    "The package's trial, and a function that gives the reference analysis for a model."
    data, options = DESIGNS[design]
    options = COVARIATES | options | ({"weights": "w"} if estimand == "custom" else {})
    return trial(data, **options), lambda model: rowwise.Analysis(data, estimand, model, **options, **extra)


@pytest.mark.parametrize("estimand", [*ESTIMANDS, "cluster", "custom"])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_model_and_variance(design, estimand):
    study, reference = both(design, estimand)
    for model in MODELS:
        analysis = reference(model)
        for variance in VARIANCES:
            effect = sw.fit(study, estimand=estimand, model=model, variance=variance)
            assert_agree(effect, analysis.effect(variance), rel=1e-7, note=(model, variance))
    assert study.rows["analysed"] == len(analysis.rows)
    assert study.rows.sum() == len(DESIGNS[design][0])


@pytest.mark.parametrize("shuffle", range(4))
def test_cr2_degrees_of_freedom_when_a_cluster_is_fitted_exactly(shuffle):
    "CR2 inverts a matrix that is then singular. Rounding noise in its zero eigenvalues must not be inverted too."
    data = make(range(1, 6), sizes=(4, 8), seed=213)
    effect = sw.fit(trial(data.sample(frac=1, random_state=shuffle), **COVARIATES), model="ancova4", variance="cr2")
    assert_agree(effect, rowwise.Analysis(data, model="ancova4", **COVARIATES).effect("cr2"), rel=1e-5)


@pytest.mark.parametrize("design", ["textbook", "transition", "never treated", "no baseline", "parallel"])
def test_the_treatment_column_gives_the_same_schedule(design):
    data, options = DESIGNS[design]
    study = trial(data, treatment="z", **COVARIATES, **options)
    assert_agree(sw.fit(study, variance="design"), both(design)[1]("ancova3").effect("design"))


def test_the_sequence_column_settles_a_start_hidden_by_a_gap():
    data = DESIGNS["empty cells"][0]
    study = trial(data.assign(wave=data.start.map("wave {:.0f}".format)), treatment="z", sequence="wave", **COVARIATES)
    assert_agree(sw.fit(study, variance="design"), both("empty cells")[1]("ancova3").effect("design"))


def test_departures_from_the_schedule_are_analysed_as_randomized():
    data = DESIGNS["textbook"][0]
    late = data.assign(z=data.z.mask(in_cells(data, (1, 1), (4, 2)), 0))
    study = trial(late, treatment="z", start="start", **COVARIATES)
    assert_agree(sw.fit(study), both("textbook")[1]("ancova3").effect())


def test_a_subset_of_the_covariates():
    data, _ = DESIGNS["missing covariates"]
    effect = sw.fit(trial(data, **COVARIATES), covariates=["group", "level"])
    assert_agree(effect, rowwise.Analysis(data, covariates=["group", "level"]).effect())


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("design", ["empty cells", "transition", "strata, unequal allocation"])
def test_period_effects_and_their_covariance(design, variance):
    study, reference = both(design, "cell")
    analysis, effect = reference("ancova3"), sw.fit(study, estimand="cell", variance=variance, alpha=0.1)
    assert_agree(effect, analysis.effect(variance, alpha=0.1))
    assert list(effect.by_period.period.astype(int)) == list(analysis.periods)
    for row, period in zip(effect.by_period.itertuples(), analysis.periods, strict=True):
        assert_agree(row, analysis.test(analysis.period_contrast(period), variance, alpha=0.1), INFERENCE)
        means = np.array(analysis.mean_contrasts(analysis.arms, periods=[period])) @ analysis.means
        assert [row.share, row.control_mean, row.treated_mean] == close([analysis.shares[period], *means])
    influences = np.array([analysis.influences(analysis.period_contrast(j), variance)[0] for j in analysis.periods])
    assert_close(effect.period_covariance, influences @ influences.T)


@pytest.mark.parametrize("variance", VARIANCES)
def test_a_period_with_a_one_cluster_arm_has_no_standard_error(variance):
    effect = sw.fit(both("one cluster a sequence")[0], variance=variance)
    for column in ["std_error", "conf_low", "conf_high", "p_value"]:
        assert list(effect.by_period[column].isna()) == [True, False, False, False, True]
    assert "one_cluster_arm" in codes(effect)


@pytest.mark.parametrize("design", ["textbook", "one cluster a sequence", "strata, unequal allocation"])
def test_leave_one_out_gives_the_jackknife_replicates(design):
    study, reference = both(design)
    analysis, table = reference("ancova3"), sw.fit(study).leave_one_out()
    table = table.set_index(table.cluster.astype(int)).loc[analysis.clusters]
    changes, _ = analysis.influences(analysis.effect_contrast, "cr3")
    assert_close(table.change, changes)
    assert_close(table.estimate, analysis.effect().estimate + changes)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("form", ["events", "means"])
def test_aggregated_rows_stand_for_their_individuals(form, estimand):
    "One row per covariate pattern. Means lose the spread within a row, on which no result depends."
    data = with_gaps(make(EVEN, sizes=(15, 25), binary=form == "events"), "group")
    patterns = data.groupby(["cluster", "period", "start", "level", "group"], dropna=False).y
    table = patterns.agg(y="sum" if form == "events" else "mean", n="size").reset_index()
    options = {"covariates": ["level", "group"], "derived": ["baseline_mean", "cell_size"]}
    study = trial(table, **options, **{"denominator" if form == "events" else "size": "n"})
    for model in ["unadjusted", "ancova2", "ancova3"]:
        analysis = rowwise.Analysis(data, estimand, model, **options)
        for variance in VARIANCES:
            effect = sw.fit(study, estimand=estimand, model=model, variance=variance)
            assert_agree(effect, analysis.effect(variance), note=(model, variance))


RATIO_DESIGNS = {
    "textbook": (make(EVEN, sizes=(10, 20), binary=True), {}),
    "one cluster a sequence": (make(range(1, 7), sizes=(15, 25), binary=True), {}),
    "strata": (stratified(*UNEQUAL_STRATA, binary=True), {"strata": "stratum"}),
}


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize("design", RATIO_DESIGNS)
def test_ratios(design, scale):
    data, options = RATIO_DESIGNS[design]
    study = trial(data, covariates=["x"], **options)
    for estimand, model in zip(ESTIMANDS, ["unadjusted", "ancova3", "ancova2"], strict=True):
        analysis = rowwise.Analysis(data, estimand, model, covariates=["x"], **options)
        for variance in VARIANCES:
            effect = sw.fit(study, estimand=estimand, model=model, variance=variance, scale=scale)
            assert_agree(effect, analysis.effect(variance, scale), note=(model, variance))


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_exchanging_the_arms_gives_the_reciprocal(scale, variance):
    data = make([0] * 5 + [NEVER] * 6, periods=1, sizes=(10, 20), binary=True)
    one, other = (
        sw.fit(trial(data.assign(z=z), treatment="z", covariates=["x"]), scale=scale, variance=variance)
        for z in (data.z, 1 - data.z)
    )
    assert [one.estimate, one.conf_low, one.conf_high, one.p_value] == close(
        [1 / other.estimate, 1 / other.conf_high, 1 / other.conf_low, other.p_value]
    )


@pytest.mark.parametrize("design", ["textbook", "empty cells", "one cluster a sequence", "strata, unequal allocation"])
def test_differences_between_estimands(design):
    models = ["unadjusted", "ancova3"]
    table = sw.compare(both(design)[0], models=models, variances=["design"]).differences
    for model in models:
        rows = list(table[table.model == model].itertuples())
        assert {frozenset([row.first, row.second]) for row in rows} == set(map(frozenset, combinations(ESTIMANDS, 2)))
        for row in rows:
            first, second = (both(design, estimand)[1](model) for estimand in (row.first, row.second))
            assert_agree(row, rowwise.difference(first, second), INFERENCE, note=(model, row.first, row.second))


def check_curve(curve, analysis, variance, guarded=()):
    "Exposures in `guarded` must have no standard error."
    table = curve.tidy()
    table = table.set_index(pd.to_numeric(table.exposure, errors="coerce"))
    assert list(table.index.dropna()) == analysis.exposures
    for exposure in analysis.exposures:
        contrast = analysis.exposure_contrast(exposure)
        if exposure in guarded:
            assert table.estimate[exposure] == close(contrast(analysis.arms) @ analysis.means)
            assert table.loc[exposure, ["std_error", "p_value"]].isna().all()
        else:
            assert_agree(table.loc[exposure], analysis.test(contrast, variance), INFERENCE, note=exposure)
    assert curve.average.estimate == close(analysis.average_contrast(analysis.arms) @ analysis.means)
    assert_agree(curve.trend, analysis.test(analysis.trend_contrast, "cr3"), INFERENCE, note="trend")


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("design", ["textbook", "empty cells", "transition", "never treated", "strata, four sequences"])
def test_exposure_effects(design, variance):
    for estimand, model in zip([*ESTIMANDS, "custom", "individual"], MODELS, strict=True):
        study, reference = both(design, estimand, by_exposure=True)
        curve = sw.exposure_effects(study, estimand=estimand, model=model, variance=variance)
        analysis = reference(model)
        check_curve(curve, analysis, variance)
        assert_agree(curve.average, analysis.test(analysis.average_contrast, variance), INFERENCE, note=model)


@pytest.mark.parametrize(
    ("starts", "variance", "guarded"),
    [
        # The second sequence's one cluster is an arm at exposures 1 and 2, but other periods have those exposures too.
        ([1, 1, 1, 2, 3, 3, 4, 4, 4], "cr3", []),
        *[([1, 1, 1, 2, 3, 3, 4, 4, 4], variance, [1, 2]) for variance in ["design", "cr0", "cr2"]],
        # The longest exposure rests on the first cluster alone.
        ([1, 2, 2, 3, 3, 4, 4, 4], "cr3", [3]),
        (range(1, 7), "cr3", [5]),
    ],
)
def test_exposure_effects_with_one_cluster_arms(starts, variance, guarded):
    data = make(starts)
    curve = sw.exposure_effects(trial(data, covariates=["x"]), variance=variance)
    check_curve(curve, rowwise.Analysis(data, covariates=["x"], by_exposure=True), variance, guarded)
    assert variance == "cr3" or np.isnan(curve.average.std_error)


def curve_within_strata(rows, model, whole):
    "The curve by plain regression on `rows`, with the centring and the periods' weights of the `whole` trial."
    x = rows.x - rows.period.map(whole.groupby("period").x.mean())
    slopes = pd.get_dummies(rows.period * (model in ("ancova2", "ancova4"))).mul(x, axis=0).to_numpy()
    slopes = [slopes, slopes * (rows[["e"]].to_numpy() > 0)][: list(MODELS).index(model) // 3 + (model != "unadjusted")]
    compared = rows[(rows.e > 0) & (rows.groupby(["period", "stratum"]).e.transform("min") == 0)]
    arms = sorted({*zip(rows.period, rows.e, strict=True)} - {(j, 0) for j in rows.period})
    columns = [np.transpose([(rows.period == j) & (rows.e == e) for j, e in arms]), *slopes]
    design = np.hstack([*columns, pd.get_dummies(rows.stratum + rows.period.astype(str))]).astype(float)
    found = pd.DataFrame(arms, columns=["j", "e"]).assign(delta=np.linalg.lstsq(design, rows.y)[0][: len(arms)])
    found = found[[arm in {*zip(compared.period, compared.e, strict=True)} for arm in arms]]
    weight = found.j.map(whole.groupby("period").size())
    return (found.delta * weight).groupby(found.e).sum() / weight.groupby(found.e).sum()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("first", [[1, 1, 1, 2, 2, 3, 3, 3], [1, 1, 2, 2, 3]], ids=["several controls", "one control"])
def test_exposure_effects_where_a_stratum_lacks_a_sequence(first, model):
    data = stratified(first, [2, 2, 3, 3, 4, 4, NEVER, NEVER]).eval("y = y + 50 * (stratum == 's')")
    rows = data.assign(e=(data.period - data.start + 1).clip(lower=0).fillna(0))
    exposures = rows.groupby(["period", "stratum"]).e
    rows = rows[(exposures.transform("min") == 0) & (exposures.transform("max") > 0)]
    expected = curve_within_strata(rows, model, rows)
    without = [curve_within_strata(rows[rows.cluster != i], model, rows) for i in rows.cluster.unique()]
    curve = sw.exposure_effects(trial(data, strata="stratum", covariates=["x"]), model=model)
    assert_close(curve.tidy().estimate, expected)
    assert_close(curve.tidy().std_error, np.sqrt(sum((one - expected) ** 2 for one in without)))
    assert curve.average.std_error == close(np.sqrt(sum((one.mean() - expected.mean()) ** 2 for one in without)))
    assert "within stratum and period" in " ".join(str(curve).split()) and "strata_not_in_model" not in codes(curve)


@pytest.mark.parametrize("variance", ["cr0", "cr2", "cr3"])
def test_no_difference_between_uneven_strata_reaches_the_curve(variance):
    data = DESIGNS["a stratum with one arm"][0]
    studies = [
        trial(rows, strata="stratum", covariates=["stratum", "x"], weights="w")
        for rows in (data, data.eval("y = y + 9 * period * (stratum == 's')"))
    ]
    first, second = (sw.exposure_effects(one, variance=variance) for one in studies)
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())
    assert first.trend.std_error == close(second.trend.std_error)
    with pytest.raises(sw.TrialError, match="Use variance='cr3'"):
        sw.exposure_effects(studies[0], variance="design")
