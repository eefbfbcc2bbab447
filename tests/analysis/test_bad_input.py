"""Bad data and bad options get a TrialError that names the offender, and nothing else goes wrong."""

import numpy as np
import pandas as pd
import pytest
import synthetic

import swcre_nb as sw

DATA = synthetic.make()


def changed(column, value, cluster=4, period=2, rows=1):
    "The data with the first `rows` of one cell changed."
    data = DATA.astype({column: object if isinstance(value, str) else float})
    data.loc[data.index[synthetic.in_cells(data, (cluster, period))][:rows], column] = value
    return data


BAD_TRIALS = {
    "misspelt column": (DATA, {"outcome": "yy"}, ["'yy'", "Did you mean 'y'"]),
    "no schedule": (DATA, {"start": None}, ["treatment=", "start="]),
    "varies in a cell": (changed("z", 0), {"treatment": "z"}, ["Cluster 4", "period 2", "start="]),
    "switches back": (changed("z", 0, period=3, rows=99), {"treatment": "z"}, ["Cluster 4", "period 3", "back"]),
    "missing treatment": (changed("z", np.nan), {"treatment": "z"}, ["'z'", "cluster 4"]),
    "one start for all": (DATA.assign(start=2), {}, ["No period has both", "together"]),
    "nobody treated": (DATA.assign(z=0), {"treatment": "z"}, ["No period has both", "'z'"]),
    "transition too long": (DATA, {"transition": 3}, ["No period has both", "transition=3"]),
    "strata are sequences": (DATA.assign(s=DATA.start), {"strata": "s"}, ["No stratum of 's'"]),
    "missing cluster": (changed("cluster", np.nan), {}, ["needs a cluster", "period 2"]),
    "missing period": (changed("period", np.nan), {}, ["needs a period", "cluster 4"]),
    "two starts": (changed("start", 3), {}, ["cluster 4", "'start'"]),
    "no stratum": (DATA.assign(s=np.where(DATA.cluster == 4, np.nan, 1)), {"strata": "s"}, ["'s'", "for 4"]),
    "infinite outcome": (changed("y", np.inf), {}, ["'y'", "cluster 4, period 2", "inf"]),
    "infinite covariate": (changed("x", -np.inf), {"covariates": ["x"]}, ["'x'", "-inf"]),
    "huge outcome": (changed("y", 1e200), {}, ["'y'", "1e+200"]),
    "no outcome at all": (DATA.assign(y=np.nan), {}, ["No row can be analysed", "'y'"]),
    "negative weight": (changed("w", -1), {"weights": "w"}, ["'w'", "negative", "-1"]),
    "missing weight": (changed("w", np.nan), {"weights": "w"}, ["'w'", "cluster 4"]),
    "fractional size": (DATA, {"size": "w"}, ["'w'", "whole number", "weights="]),
    "proportion as count": (DATA.assign(y=0.5, n=9), {"denominator": "n"}, ["'y'", "size="]),
    "more events than trials": (DATA.assign(y=10, n=9), {"denominator": "n"}, ["'y'", "'n'", "has 10"]),
    "size and denominator": (DATA.assign(n=1, m=1), {"size": "n", "denominator": "m"}, ["not both"]),
    "stray word": (changed("x", "refused"), {"covariates": ["x"]}, ["'x'", "'refused'"]),
    "gap refused": (changed("x", np.nan), {"covariates": ["x"], "missing_covariates": "error"}, ["'x'", "cluster 4"]),
    "outcome as covariate": (DATA, {"covariates": ["y"]}, ["'y'", "no baseline covariate"]),
    "phase as covariate": (DATA.assign(p=DATA.z.map({0: "a", 1: "b"})), {"covariates": ["p"]}, ["'p'", "treated"]),
    "exposure as covariate": (DATA.eval("e = z * (period - start + 1)"), {"covariates": ["e"]}, ["'e'", "treated"]),
    "covariate twice": (DATA, {"covariates": ["x", "x"]}, ["'x'", "twice"]),
    "categorical alone": (DATA, {"categorical": ["group"]}, ["'group'", "covariates="]),
    "unknown derived": (DATA, {"derived": ["baseline"]}, ["Did you mean 'baseline_mean'"]),
    "no baseline": (DATA.query("period > 0"), {"derived": ["baseline_mean"]}, ["before any cluster started"]),
    "unknown rule": (DATA, {"missing_covariates": "mean"}, ["'mean'", "'indicator'"]),
    "negative transition": (DATA, {"transition": -1}, ["transition=-1"]),
    "arms as 1 and 2": (DATA.eval("z = z + 1"), {"treatment": "z"}, ["treated_value="]),
    "absent treated value": (DATA, {"treatment": "z", "treated_value": 2}, ["treated_value=2", "'z'"]),
    "one column twice": (DATA, {"period": "cluster"}, ["'cluster'", "both"]),
    "a list for a name": (DATA, {"cluster": ["cluster"]}, ["cluster=", "Give the name of a column"]),
    "not a table": ({"y": [1]}, {}, ["'dict'"]),
}


@pytest.mark.parametrize("name", BAD_TRIALS)
def test_bad_data_is_refused_with_the_offender(name):
    data, options, phrases = BAD_TRIALS[name]
    with pytest.raises(sw.TrialError) as caught:
        synthetic.trial(data, **options)
    assert [phrase for phrase in phrases if phrase not in str(caught.value)] == [], str(caught.value)


LARGE = pd.DataFrame({"row": np.arange(300_000)}).eval(
    "cluster = row % 12\nperiod = row % 5\ny = 1.0\nstart = cluster % 4"
)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": ["row"], "categorical": ["row"]}, "identifier"),
        ({"covariates": ["name"]}, "identifier"),
        ({"period": "time"}, "timestamp"),
        ({"cluster": "row"}, "individuals"),
        ({"covariates": ["a", "b"], "categorical": ["a", "b"]}, "limit is 150"),
        ({"cluster": "wide", "period": "long", "covariates": ["a"], "categorical": ["a"]}, "too many together"),
    ],
)
def test_limits_name_the_likely_cause(options, cause):
    data = LARGE.eval("a = row % 97\nb = row % 89\nwide = row % 4000\nlong = row % 301")
    data = data.assign(time=pd.to_datetime(data.row, unit="s"), name="patient " + data.row.astype(str))
    with pytest.raises(sw.TrialError, match=cause):
        synthetic.trial(data, **options)


@pytest.mark.parametrize(
    ("function", "options", "phrase"),
    [
        (sw.fit, {"model": "ancva3"}, "Did you mean"),
        (sw.fit, {"estimand": "clinic"}, "'cell'"),
        (sw.fit, {"estimand": "custom"}, "weights="),
        (sw.fit, {"variance": "CR3"}, "Did you mean 'cr3'"),
        (sw.fit, {"scale": "odds_ratio"}, "between 0 and 1"),
        (sw.fit, {"alpha": 95}, "alpha=95"),
        (sw.fit, {"df": 0}, "df=0"),
        (sw.fit, {"covariates": ["level"]}, "'level' is not one of"),
        (sw.compare, {"models": []}, "empty"),
        (sw.compare, {"scale": "odds_ratio"}, "between 0 and 1"),
        (sw.randomization_test, {"draws": 0}, "draws=0"),
        (sw.randomization_test, {"null": np.nan}, "null=nan"),
        (sw.randomization_test, {"seed": -1}, "seed=-1"),
        (sw.randomization_test, {"allocations": pd.DataFrame({1: [1]})}, "each cluster"),
        (sw.exposure_effects, {"variance": "hc1"}, "'cr2'"),
    ],
)
def test_bad_options_are_refused(function, options, phrase):
    with pytest.raises(sw.TrialError, match=phrase):
        function(synthetic.trial(DATA, covariates=["x"]), **options)


@pytest.mark.parametrize("function", [sw.fit, sw.compare, sw.randomization_test, sw.exposure_effects])
def test_a_table_is_not_a_trial(function):
    with pytest.raises(sw.TrialError, match="must be a Trial"):
        function(DATA)


def test_the_callers_table_is_untouched_and_not_kept():
    data = synthetic.with_gaps(DATA, "x", "y", "group").set_axis(np.arange(len(DATA))[::-1] // 2)
    before = data.copy(deep=True)
    trial = synthetic.trial(data, covariates=["x", "group", "flag"], weights="w", derived=["cell_size"])
    estimate = sw.fit(trial).estimate
    sw.randomization_test(trial, draws=50)
    pd.testing.assert_frame_equal(data, before)
    data["y"] = 0.0
    assert sw.fit(trial).estimate == estimate
