"""The conventional mixed model against lme4 and glmmTMB, and against a likelihood with a row for each person."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic
from agreement import INFERENCE, assert_agree
from scipy import optimize, stats
from synthetic import codes

import swcre_nb as sw

REFERENCE = Path(__file__).parents[1] / "core" / "reference"
DATA, RESULTS = (pd.read_csv(REFERENCE / name) for name in ("mixed_models.csv", "mixed_results.csv"))
PEOPLE = DATA[DATA.trial == "individuals"]


def read(name):
    return synthetic.trial(DATA[DATA.trial == name], covariates="x", size="n" if name == "means" else None)


@pytest.mark.parametrize("r", [pytest.param(r, id=f"{r.trial}-{r.structure}") for r in RESULTS.itertuples()])
def test_it_equals_r(r):
    model = sw.mixed_model(read(r.trial), correlation=r.structure, variance="model")
    expected = [r.estimate, r.std_error, r.cluster, r.cluster_period, r.residual]
    assert [model.estimate, model.std_error, *model.variance_components] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert model.df == 10 and ("correlation_from_means" in codes(model)) == (r.trial == "means")


def test_the_stored_results_have_each_variance_at_zero():
    nested = RESULTS[RESULTS.structure == "nested"]
    assert len(set(zip(nested.cluster < 1e-9, nested.cluster_period < 1e-9, strict=True))) == 4


def from_rows(rows, icc, cac):
    "The decay model's effect, and its REML criterion."
    lag = np.abs(np.subtract.outer(*[rows.period.to_numpy()] * 2))
    sigma = np.eye(len(rows)) + icc / (1 - icc) * cac**lag * np.equal.outer(*[rows.cluster.to_numpy()] * 2)
    root = np.linalg.cholesky(sigma)
    table = np.linalg.solve(root, np.column_stack([pd.get_dummies(rows.period), rows.x, rows.z, rows.y]) * 1.0)
    beta, squares = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[:2]
    determinants = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(table[:, :-1].T @ table[:, :-1])[1]
    return beta[-1], determinants + (len(rows) - len(beta)) * np.log(squares[0])


def test_the_jackknife_refits_with_the_correlation_held_and_skips_transitions():
    model = sw.mixed_model(synthetic.trial(PEOPLE, covariates="x", transition=1), correlation="decay")
    rows, held = PEOPLE.query("period != start"), (model.correlation.icc, model.correlation.cac)
    estimate, *without = (from_rows(rows[rows.cluster != i], *held)[0] for i in range(13))
    assert [model.estimate, model.std_error] == pytest.approx([estimate, np.linalg.norm(without - estimate)], rel=1e-8)
    assert model.df == 11 and f"Analysed {len(rows)} of {len(PEOPLE)} rows" in repr(model)


def test_the_intervals_end_where_the_profile_has_risen_by_the_quantile():
    model = sw.mixed_model(read("individuals"), correlation="decay", alpha=0.1)
    least, table = from_rows(PEOPLE, model.correlation.icc, model.correlation.cac)[1], model.correlations
    criteria = [
        lambda other, icc: from_rows(PEOPLE, icc, other)[1],
        lambda other, cac: from_rows(PEOPLE, other, cac)[1],
    ]
    for row, criterion in zip(table.itertuples(), criteria, strict=True):
        assert 0 < row.conf_low < row.estimate < row.conf_high < 1
        for limit in (row.conf_low, row.conf_high):
            found = optimize.minimize_scalar(criterion, bounds=(0, 0.999), args=(limit,), method="bounded")
            assert found.fun - least == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_without_clustering_there_is_no_cluster_autocorrelation():
    table = sw.mixed_model(read("no variance at all")).correlations.set_index("parameter")
    assert table.estimate["icc"] == table.conf_low["icc"] == 0 < table.conf_high["icc"] < 0.1
    assert np.isnan(table.estimate["cac"]) and table.loc["cac", ["conf_low", "conf_high"]].tolist() == [0, 1]


def test_means_of_equal_cells_cannot_tell_a_nested_correlation():
    cells = PEOPLE.groupby(["cluster", "period", "start"], dropna=False).y.mean().reset_index().assign(n=20)
    nested, exchangeable = (
        sw.mixed_model(synthetic.trial(cells, size="n"), correlation=c) for c in ("nested", "exchangeable")
    )
    assert nested.correlation == exchangeable.correlation and nested.correlations.iloc[1, 1:].isna().all()
    assert "cannot tell" in repr(nested) and "cannot tell" not in repr(exchangeable)


def test_strata_outside_the_model_are_cautioned():
    trial = synthetic.trial(synthetic.make((1, 1, 2, 2, 3, 3), strata="ababab"), strata="stratum", covariates="stratum")
    assert ["strata_not_in_model" in codes(sw.mixed_model(trial, covariates=c)) for c in ([], None)] == [True, False]


def test_strata_whose_chances_differ_enter_the_model():
    trial = synthetic.trial(synthetic.make(strata="aaabababbb"), strata="stratum", covariates="stratum")
    without, adjusted = (sw.mixed_model(trial, covariates=c) for c in ([], None))
    assert without.estimate == pytest.approx(adjusted.estimate) and "a level for each" in " ".join(str(without).split())


def test_counts_of_events_are_their_individuals():
    people = DATA[DATA.trial == "binary"]
    counts = people.groupby(["cluster", "period", "start"], dropna=False).y.agg(y="sum", n="size").reset_index()
    first, second = sw.mixed_model(synthetic.trial(counts, denominator="n")), sw.mixed_model(synthetic.trial(people))
    assert_agree(first, second, INFERENCE, rel=1e-6)
    assert first.variance_components.tolist() == pytest.approx(second.variance_components.tolist(), rel=1e-5)


def test_a_given_correlation_is_held_and_has_no_interval():
    given = sw.Correlation("decay", icc=0.3, cac=0.5)
    model = sw.mixed_model(read("individuals"), correlation=given)
    assert model.correlation == given and model.estimate == pytest.approx(from_rows(PEOPLE, 0.3, 0.5)[0])
    assert model.correlations.conf_low.isna().all() and "as given" in repr(model)


def test_what_it_ignores_or_cannot_estimate_is_said():
    data = synthetic.make().assign(twice=lambda rows: 2 * rows.x)
    model = sw.mixed_model(synthetic.trial(data, covariates=["x", "twice"], weights="w"))
    assert codes(model) == {"weights_unused", "dropped_columns"} and model.dropped == ("twice",)
    assert_agree(model, sw.mixed_model(synthetic.trial(data, covariates="x")), INFERENCE, rel=1e-6)
    alone = sw.mixed_model(synthetic.trial(synthetic.make([1, 2, 2, 2, 2])))
    assert np.isnan(alone.std_error) and "no_standard_error" in codes(alone)


NO_BEST_VALUE = {
    "constant": synthetic.make().assign(y=3.0),
    "exact": synthetic.make().eval("y = period + z"),
    "each row its cell's mean": synthetic.make().assign(
        y=lambda t: t.groupby(["cluster", "period"]).y.transform("mean")
    ),
    "a cluster in each arm": synthetic.make([1, 2]).query("period == 1"),
}


@pytest.mark.parametrize("name", NO_BEST_VALUE)
def test_a_fit_that_does_not_converge_is_refused(name):
    with pytest.raises(sw.TrialError, match="did not converge"):
        sw.mixed_model(synthetic.trial(NO_BEST_VALUE[name]))


@pytest.mark.parametrize("borrow", ["past", "all"])
def test_borrowing_goes_on_with_a_caution_instead(borrow):
    trial = synthetic.trial(NO_BEST_VALUE["each row its cell's mean"])
    for result in (
        sw.fit(trial, borrow=borrow),
        sw.compare(trial, borrow=borrow),
        sw.randomization_test(trial, borrow=borrow),
    ):
        assert "correlation_not_converged" in codes(result) and "estimated by REML" not in repr(result)
    assert 0 < sw.fit(trial, borrow=borrow).std_error < 1


def test_the_advice_about_repeated_means_leads_to_a_fit():
    rows = NO_BEST_VALUE["each row its cell's mean"].groupby(["cluster", "period", "start"]).y.agg(y="mean", n="size")
    assert sw.mixed_model(synthetic.trial(rows.reset_index(), size="n")).std_error > 0
