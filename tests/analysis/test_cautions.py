"""Thin designs are cautioned, sound ones are not, and no missing number goes unexplained."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import codes, said

import swcre_nb as sw

DATA = synthetic.make()


def test_a_sound_trial_raises_no_caution():
    with warnings.catch_warnings(action="error"):
        trial = sw.example_trial()
        results = [f(trial) for f in (sw.fit, sw.compare, sw.exposure_effects, sw.randomization_test)]
    assert [result.cautions for result in results] == [()] * 4


def renamed(periods, data=DATA):
    return data.assign(period=np.take(periods, data.period), start=np.take(periods, data.start.astype(int)))


def heavy(data):
    return pd.concat([data, *[data[data.cluster == 4]] * 9])


@pytest.mark.parametrize(
    ("data", "options", "code", "offender"),
    [
        (synthetic.make([1, 1, 2, 2, 3]), {}, "one_cluster_arm", "period 2"),
        (synthetic.make([1, 1, 2, 3, 3]), {}, "one_cluster_sequence", "start 2"),
        (heavy(DATA), {}, "dominant_cluster", "Cluster 4"),
        (DATA[~synthetic.in_cells(DATA, (4, 2))], {"treatment": "z"}, "uncertain_start", ": 4"),
        (DATA.assign(z=DATA.z * (DATA.cluster != 4)), {"treatment": "z", "start": "start"}, "departures", "4"),
        (DATA.assign(start=DATA.start.mask(DATA.cluster == 10)), {}, "blank_start", "10"),
        (DATA.query("period != 2"), {}, "start_without_rows", "2"),
        (renamed(["Nov", "Dec", "Jan", "Feb"]), {}, "months_without_year", "Nov"),
        (DATA.assign(cluster=np.where(DATA.flag, "a", "A") + DATA.cluster.astype(str)), {}, "merged_clusters", "1'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_cautions_are_raised_and_kept_on_the_results(data, options, code, offender):
    with pytest.warns(sw.TrialWarning) as caught:
        trial = synthetic.trial(data, **options)
    assert any(str(w.message) == said(trial, code) and w.filename == synthetic.__file__ for w in caught)
    for result in (trial, sw.fit(trial), sw.compare(trial), sw.exposure_effects(trial)):
        assert offender in said(result, code) and said(trial, code) in " ".join(repr(result).split())


def test_no_cluster_dominates_the_cell_average():
    assert "dominant_cluster" not in codes(sw.fit(synthetic.trial(heavy(DATA)), estimand="cell"))


def test_too_many_slopes():
    trial = synthetic.trial(DATA, covariates=["level", "x"])
    assert "many_slopes" in codes(sw.fit(trial, model="ancova4"))
    assert "many_slopes" not in codes(sw.fit(trial, model="ancova3"))


def test_weights_are_never_silently_ignored():
    trial = synthetic.trial(DATA, weights="w")
    assert sw.fit(trial).estimand == "custom" and set(sw.compare(trial).tidy().estimand) == {"custom"}
    for function in (sw.fit, sw.exposure_effects, sw.randomization_test):
        assert "weights_unused" in codes(function(trial, estimand="cell"))
    table = sw.compare(trial, estimands=["cell", "custom", "individual"], models="ancova1", variances=["cr2", "cr0"])
    for row in table.tidy().itertuples():
        effect = sw.fit(trial, estimand=row.estimand, model=row.model, variance=row.variance)
        assert (row.estimate, row.std_error, row.df) == pytest.approx((effect.estimate, effect.std_error, effect.df))


def test_strata_outside_the_model():
    trial = synthetic.trial(synthetic.make(strata="ababababab"), strata="stratum", covariates=["stratum"])
    cautioned = [sw.fit(trial, covariates=[]), sw.fit(trial, model="unadjusted"), sw.fit(trial)]
    assert ["strata_not_in_model" in codes(effect) for effect in cautioned] == [True, True, False]


def test_a_dropped_column_and_a_borrowed_slope_are_told_apart():
    data = DATA.assign(double=2 * DATA.x, urban=DATA.cluster.isin([1, 2, 4, 5]))
    twice = sw.fit(synthetic.trial(data, covariates=["x", "double"]))
    assert codes(twice) == {"dropped_columns"} and "double" in said(twice, "dropped_columns")
    assert "urban" in said(sw.fit(synthetic.trial(data, covariates="urban"), model="ancova4"), "borrowed_slope")


def test_what_an_exposure_curve_cannot_tell():
    assert "duration_unchecked" in codes(sw.exposure_effects(synthetic.trial(synthetic.make([1, 1, 1, 2, 2, 2]))))
    assert "rough_average" in codes(sw.exposure_effects(synthetic.trial(synthetic.make([1, 2, 2, 2, 3, 3, 3]))))


def test_a_repeated_allocation_counts_once():
    listed = pd.DataFrame([[1, 1, 2, 2], [1, 2, 1, 2], [1, 2, 1, 2]], columns=range(1, 5))
    test = sw.randomization_test(synthetic.trial(synthetic.make([1, 1, 2, 2])), allocations=listed)
    assert test.draws == 2 and "repeated_allocations" in codes(test)


@pytest.mark.parametrize("variance", ["design", "cr0", "cr2", "cr3"])
@pytest.mark.parametrize("outcome", ["7.3", "0.1 * period + 0.3 * z + 1e6", "2 * x + z"])
def test_an_exact_fit_has_no_p_value(outcome, variance):
    effect = sw.fit(synthetic.trial(DATA.eval(f"y = {outcome}"), covariates=["x"]), variance=variance)
    assert np.isnan([effect.std_error, effect.conf_low, effect.p_value]).all() and np.isfinite(effect.estimate)
    assert "no_standard_error" in codes(effect) and effect.by_period.note.str.contains("exactly").all()


def test_one_cluster_against_the_rest():
    trial = synthetic.trial(synthetic.make([1, 2, 2, 2, 2]))
    with pytest.raises(sw.TrialError, match="no period with both arms"):
        sw.fit(trial)
    table = sw.compare(trial)
    assert table.tidy().std_error.isna().all() and "one_cluster_arm" in codes(table) and "n/a" in repr(table)
    assert table.differences.note.str.len().all()
    test = sw.randomization_test(trial)
    assert test.exact and test.draws == 5 and test.conf_high == np.inf and "infinite_interval" in codes(test)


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


def test_cautions_and_refusals_keep_their_codes_in_another_process():
    trial = synthetic.trial(synthetic.make([1, 2, 2, 2, 2]))
    assert codes(pickle.loads(pickle.dumps(trial))) == codes(trial) != set()
    with pytest.raises(sw.TrialError) as refusal:
        sw.fit(trial)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert str(copy) == str(refusal.value) and type(copy) is sw.TrialError


def test_assigning_to_a_trial_relabels_no_result():
    trial = synthetic.trial(synthetic.make([1, 1, 2, 2, 3]), covariates="x")
    effect, report = sw.fit(trial), sw.report(trial, path=None, draws=0)
    results = [effect, sw.compare(trial), sw.exposure_effects(trial), sw.randomization_test(trial), report]

    def shown():
        tables = [effect.by_period, effect.leave_one_out(), effect.period_covariance]
        return [*map(repr, results), *(table.to_csv() for table in tables), effect.plot().get_xlabel(), report.methods]

    before = shown()
    for name in [name for name in vars(trial) if not name.startswith("_")]:
        value = getattr(trial, name)
        if isinstance(value, list):
            value.reverse()
        setattr(trial, name, None)
    assert trial.clusters is None and shown() == before
