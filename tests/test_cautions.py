"""Thin designs are cautioned, sound ones are not, and no missing number goes unexplained."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import synthetic

import swcre_nb as sw

DATA = synthetic.make()


def said(result):
    return " ".join(result.cautions)


def test_a_sound_trial_raises_no_caution():
    with warnings.catch_warnings(action="error"):
        trial = sw.example_trial()
        results = [f(trial) for f in (sw.fit, sw.compare, sw.exposure_effects, sw.randomization_test)]
    assert [result.cautions for result in results] == [()] * 4


def heavy(data):
    return pd.concat([data, *[data[data.cluster == 4]] * 9])


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (synthetic.make([1, 1, 2, 2, 3]), {}, "single cluster in period 2"),
        (heavy(DATA), {}, "Cluster 4 dominates"),
        (DATA[~synthetic.in_cells(DATA, (4, 2))], {"treatment": "z"}, "uncertain because of a gap in the data: 4"),
        (DATA.assign(z=DATA.z * (DATA.cluster != 4)), {"treatment": "z", "start": "start"}, "intention to treat"),
        (DATA.assign(start=DATA.start.mask(DATA.cluster == 10)), {}, "never treated"),
        (DATA.assign(cluster=DATA.cluster.mask(DATA.index == 20, 99)), {}, "mistyped"),
        (DATA.assign(start=DATA.start.replace(3, 0)), {}, "A start of 0"),
        (DATA.assign(y=1 + DATA.flag), {}, "event_value="),
        (DATA.drop_duplicates(["cluster", "period"]), {}, "denominator="),
    ],
)
def test_cautions_are_raised_and_kept_on_the_results(data, options, phrase):
    with pytest.warns(sw.TrialWarning) as caught:
        trial = synthetic.trial(data, **options)
    assert any(phrase in str(warning.message) and warning.filename == synthetic.__file__ for warning in caught)
    for result in (trial, sw.fit(trial), sw.compare(trial), sw.exposure_effects(trial)):
        assert phrase in said(result) and phrase in " ".join(repr(result).split())


def test_no_cluster_dominates_the_cell_average():
    assert "dominates" not in said(sw.fit(synthetic.trial(heavy(DATA)), estimand="cell"))


def test_too_many_slopes():
    trial = synthetic.trial(DATA, covariates=["level", "x"])
    assert "support" in said(sw.fit(trial, model="ancova4"))
    assert "support" not in said(sw.fit(trial, model="ancova3"))


def test_weights_are_never_silently_ignored():
    trial = synthetic.trial(DATA, weights="w")
    assert sw.fit(trial).estimand == "custom" and set(sw.compare(trial).tidy().estimand) == {"custom"}
    for function in (sw.fit, sw.exposure_effects, sw.randomization_test):
        assert "not used" in said(function(trial, estimand="cell"))
    table = sw.compare(trial, estimands=["cell", "custom", "individual"], models="ancova1", variances=["cr2", "cr0"])
    for row in table.tidy().itertuples():
        effect = sw.fit(trial, estimand=row.estimand, model=row.model, variance=row.variance)
        assert (row.estimate, row.std_error, row.df) == pytest.approx((effect.estimate, effect.std_error, effect.df))


def test_strata_outside_the_model():
    trial = synthetic.trial(synthetic.make(strata="ababababab"), strata="stratum", covariates=["stratum"])
    assert "wider" in said(sw.fit(trial, covariates=[])) and "wider" in said(sw.fit(trial, model="unadjusted"))
    assert "wider" not in said(sw.fit(trial))


@pytest.mark.parametrize("variance", ["design", "cr0", "cr2", "cr3"])
@pytest.mark.parametrize("outcome", ["7.3", "0.1 * period + 0.3 * z + 1e6", "2 * x + z"])
def test_an_exact_fit_has_no_p_value(outcome, variance):
    effect = sw.fit(synthetic.trial(DATA.eval(f"y = {outcome}"), covariates=["x"]), variance=variance)
    assert np.isnan([effect.std_error, effect.conf_low, effect.p_value]).all() and np.isfinite(effect.estimate)
    assert "exactly" in said(effect) and effect.by_period.note.str.contains("exactly").all()


def test_one_cluster_against_the_rest():
    trial = synthetic.trial(synthetic.make([1, 2, 2, 2, 2]))
    with pytest.raises(sw.TrialError, match="no period with both arms"):
        sw.fit(trial)
    table = sw.compare(trial)
    assert table.tidy().std_error.isna().all() and "single cluster" in said(table) and "n/a" in repr(table)
    assert table.differences.note.str.len().all()
    test = sw.randomization_test(trial)
    assert test.exact and test.draws == 5 and test.conf_high == np.inf and "infinite" in said(test)


def test_rows_add_up():
    data = synthetic.with_gaps(synthetic.make(range(1, 7), strata="aaabbb"), "x", "y")
    data.loc[::17, "w"] = 0
    options = {"covariates": ["x"], "missing_covariates": "drop", "transition": 1, "weights": "w", "strata": "stratum"}
    rows = synthetic.trial(data.reindex(range(len(data) + 2)), **options).rows
    assert rows.sum() == len(data) + 2 and rows["blank row"] == 2 and rows["no outcome"] == data.y.isna().sum()
    assert rows["missing covariate"] == (data.y.notna() & (data.w > 0) & data.x.isna()).sum()
    assert {"transition", "stratum lacks an arm", "outside the rollout", "weight of zero"} < set(rows.index)


def test_options_reach_the_summary_the_table_and_the_plots():
    options = {"alpha": 0.2, "variance": "cr2", "df": 4}
    effect, curve = (f(synthetic.trial(DATA), **options) for f in (sw.fit, sw.exposure_effects))
    for result, table in [(effect, effect.tidy()), (effect, effect.by_period), (curve, curve.tidy())]:
        np.testing.assert_allclose((table.conf_high - table.estimate) / table.std_error, 1.533206, rtol=1e-6)
        assert "80% interval" in repr(result) and "(cr2), t on 4 degrees" in " ".join(repr(result).split())
    ax = effect.plot()
    assert "80% interval, bias-reduced" in ax.get_xlabel()
    np.testing.assert_allclose(ax.collections[-1].get_segments()[0][:, 0], [effect.conf_low, effect.conf_high])


def test_a_trial_and_its_results_can_go_to_another_process():
    trial = synthetic.trial(DATA, covariates=["x", "group"])
    for result in (trial, sw.fit(trial), sw.compare(trial), sw.exposure_effects(trial), sw.randomization_test(trial)):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
