"""Inputs on which neighbouring tools have gone wrong, each with its right result.

A category that is absent from one period is in test_against_r.py.
"""

import numpy as np
import pytest
import rowwise
from agreement import assert_agree
from synthetic import codes, in_cells, make, trial

import swcre_nb as sw

DATA = make([1] * 4 + [2] * 4 + [3] * 4, sizes=(6, 14), seed=5)
COVARIATES = ["x", "group"]

each_model = pytest.mark.parametrize("model", rowwise.MODELS)
each_adjusted_model = pytest.mark.parametrize("model", rowwise.MODELS[1:])


def assert_analysed_as(study, clean, model, covariates=COVARIATES):
    "Under every estimand and variance, the trial gives the row-level results of the clean data."
    for estimand in rowwise.ESTIMANDS:
        reference = rowwise.Analysis(clean, estimand, model, covariates=covariates)
        for variance in rowwise.VARIANCES:
            effect = sw.fit(study, estimand=estimand, model=model, variance=variance)
            assert_agree(effect, reference.effect(variance), note=(estimand, variance))


@each_model
def test_missing_outcome_under_a_shuffled_duplicated_index(model):
    data = DATA.sample(frac=1, random_state=1)
    data.index = np.random.default_rng(1).integers(0, 20, len(data))
    lost = np.arange(len(data)) == np.flatnonzero(data.period == 1)[3]
    study = trial(data.assign(y=np.where(lost, np.nan, data.y)), covariates=COVARIATES)
    assert_analysed_as(study, data[~lost].reset_index(drop=True), model)


@each_model
@pytest.mark.parametrize("lost", [in_cells(DATA, (6, 2)), DATA.cluster == 6], ids=["cell", "cluster"])
def test_every_outcome_of_a_cell_or_cluster_missing(lost, model):
    study = trial(DATA.assign(y=DATA.y.mask(lost)), covariates=COVARIATES)
    assert_analysed_as(study, DATA[~lost], model)
    assert study.rows.sum() == len(DATA)
    assert study.rows["analysed"] == (DATA.period.isin([1, 2]) & ~lost).sum()
    assert study.rows[study.rows.index.str.contains("outcome")].sum() == lost.sum()


@each_model
def test_sequences_of_two_two_and_one(model):
    data = make([1, 1, 2, 2, 3], sizes=(10, 16))
    study = trial(data, covariates=["x"])
    assert_analysed_as(study, data, model, ["x"])
    with pytest.warns(sw.TrialWarning):
        effect = sw.fit(trial(data, covariates=["x"]), model=model)
    assert 0 < effect.std_error < np.inf
    assert {"one_cluster_arm", "one_cluster_sequence"} <= codes(effect)
    people = data[data.period.isin([1, 2])].groupby("cluster").size()
    assert effect.df == pytest.approx(people.sum() ** 2 / (people**2).sum() - 1)
    assert len(effect.leave_one_out()) == 5


@each_adjusted_model
@pytest.mark.parametrize(
    "spare",
    [2 * DATA.x, 0.1 * DATA.x + 7, DATA.period, 0.1 * DATA.period + 1e9, 1, 0.1],
    ids=["twice another", "linear in another", "the period", "a date", "constant", "constant fraction"],
)
def test_a_redundant_covariate_is_dropped_by_name(spare, model):
    study = trial(DATA.assign(spare=spare), covariates=["x", "spare", "group"])
    assert_analysed_as(study, DATA, model)
    dropped = sw.fit(study, model=model).dropped
    assert dropped
    assert all("spare" in column for column in dropped)


@pytest.mark.parametrize(
    "copy",
    [DATA.z, DATA.z == 1, 1 - DATA.z, DATA.z.map({0: "before", 1: "after"})],
    ids=["number", "boolean", "reversed", "text"],
)
@pytest.mark.parametrize("schedule", [{}, {"treatment": "z"}], ids=["start", "treatment"])
def test_a_covariate_that_equals_the_treatment_is_an_error(copy, schedule):
    with pytest.raises(sw.TrialError, match="(?s)exposed.*baseline|baseline.*exposed"):
        sw.fit(trial(DATA.assign(exposed=copy), covariates=["x", "exposed"], **schedule))


@each_model
@pytest.mark.parametrize("schedule", [{}, {"treatment": "z"}], ids=["start", "treatment"])
@pytest.mark.parametrize(
    "data",
    [DATA[DATA.period > 0], DATA.assign(period=DATA.period - 1, start=DATA.start - 1)],
    ids=["baseline removed", "numbered from -1"],
)
def test_the_baseline_and_the_numbering_of_periods_do_not_matter(data, schedule, model):
    assert_analysed_as(trial(data, covariates=COVARIATES, **schedule), DATA, model)


@each_adjusted_model
@pytest.mark.parametrize("origin", [0, 2000])
def test_a_cluster_covariate_missing_for_one_cluster(origin, model):
    data = DATA.assign(level=DATA.level.mask(DATA.cluster == 6))
    study = trial(data.assign(level=data.level + origin), covariates=["x", "level"])
    assert_analysed_as(study, data, model, ["x", "level"])


@each_model
def test_binary_rows_against_their_table_of_events(model):
    data = make([1] * 4 + [2] * 4 + [3] * 4, binary=True)
    table = data.groupby(["cluster", "period", "start", "level"]).y.agg(y="sum", n="size").reset_index()
    assert_analysed_as(trial(table, denominator="n", covariates=["level"]), data, model, ["level"])
    assert_analysed_as(trial(data, covariates=["level"]), data, model, ["level"])
