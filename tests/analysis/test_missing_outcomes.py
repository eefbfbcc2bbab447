"""Missing outcomes: their counts against the rows, `pool` against R's mice, and the tipping point against refits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic
from scipy import stats

import swcre_nb as sw
from swcre_nb.cli.main import main

REFERENCE = Path(__file__).parent / "reference"
FLAGS = ["--cluster", "cluster", "--period", "period", "--start", "start", "--outcome", "y"]


def losing(control, treated, **options):
    data = synthetic.make(**{"sizes": (30, 60)} | options)
    return data.assign(y=data.y.mask(np.random.default_rng(1).random(len(data)) < np.where(data.z, treated, control)))


def test_counts_are_those_of_the_rows():
    data = losing(0.03, 0.3)
    found = synthetic.trial(data, transition=1).missing_outcomes
    direct = data[data.period != data.start].groupby(["period", "z"]).y.agg(["size", "count"])
    assert found.total.tolist() == direct["size"].tolist()
    assert found.missing.tolist() == (direct["size"] - direct["count"]).tolist()


def test_the_caution_compares_within_periods_and_reaches_every_result():
    data = losing(0.03, 0.3)
    trial, rollout = synthetic.trial(data), data[data.period.isin([1, 2])]
    shares = rollout.y.isna().groupby([rollout.period, rollout.z]).mean().unstack()
    control, treated = np.average(shares, axis=0, weights=rollout.groupby("period").size())
    for result in (trial, sw.fit(trial), sw.mixed_model(trial)):
        assert f"{treated:.1%} of treated individuals and {control:.1%}" in synthetic.said(result, "uneven_missing")


@pytest.mark.parametrize(("lost", "fires"), [(1, False), (2, True)])
def test_the_caution_needs_more_than_five_points(lost, fires):
    data = synthetic.make(sizes=(20, 20))
    data.loc[(data.z == 1) & (data.groupby(["cluster", "period"]).cumcount() < lost), "y"] = np.nan
    assert ("uneven_missing" in synthetic.codes(synthetic.trial(data))) == fires


def test_an_arm_that_is_wholly_missing_in_one_period_counts():
    data = synthetic.make()
    data.loc[(data.period == 1) & (data.z == 1), "y"] = np.nan
    assert "uneven_missing" in synthetic.codes(synthetic.trial(data))


def aggregated(data):
    keys = [data.cluster, data.period, data.start, data.y.isna().rename("lost")]
    return data.groupby(keys).y.agg(y="mean", n="size").reset_index()


def test_aggregated_rows_count_as_their_people():
    data = losing(0.1, 0.3)
    people, cells = synthetic.trial(data), synthetic.trial(aggregated(data), size="n")
    pd.testing.assert_frame_equal(cells.missing_outcomes, people.missing_outcomes)
    grids = [sw.tipping_point(trial, deltas=[-1, 2]).tidy() for trial in (people, cells)]
    pd.testing.assert_frame_equal(*grids)


def test_rows_of_unknown_size_are_counted_as_rows_and_have_no_tipping_point():
    cells = aggregated(losing(0.0, 0.3))
    trial = synthetic.trial(cells.assign(n=cells.n.mask(cells.lost)), size="n")
    assert trial.missing_outcomes.missing.sum() == cells.lost.sum()
    assert "treated rows" in synthetic.said(trial, "uneven_missing")
    with pytest.raises(sw.TrialError, match="neither an outcome nor a size"):
        sw.tipping_point(trial)


def test_nobody_is_missing_from_an_empty_cell_or_at_weight_zero():
    data = synthetic.make()
    outside = (data.z == 1) & data.flag
    trial = synthetic.trial(data.assign(y=data.y.mask(outside), w=data.w * ~outside), weights="w")
    assert trial.missing_outcomes.missing.sum() == 0 and "uneven_missing" not in synthetic.codes(trial)


POOLED = {
    "jackknife": (5, 0.3, {}),
    "two imputations": (2, 0.5, {}),
    "normal": (4, 0.3, {"variance": "design"}),
    "ratio": (6, 0.2, {"scale": "ratio"}),
    "borrowing": (3, 0.3, {"borrow": "past", "correlation": sw.Correlation("nested", icc=0.1, cac=0.8)}),
    "nothing imputed": (3, 0.0, {}),
}


def imputed(m, share):
    "Stand-ins for imputed data sets: a share of the outcomes is drawn afresh in each."
    data, rng = synthetic.make(), np.random.default_rng(2)
    gaps = rng.random(len(data)) < share
    return [data.assign(y=3 + np.where(gaps, rng.normal(1, 1, len(data)), data.y)) for _ in range(m)]


def fits(case):
    m, share, options = POOLED[case]
    options = options if case == "normal" else options | {"df": "clusters"}  # as in the inputs that mice was given
    return [sw.fit(synthetic.trial(data, covariates="x"), **options) for data in imputed(m, share)]


@pytest.mark.parametrize("case", POOLED)
def test_pool_agrees_with_mice(case):
    inputs, expected = (pd.read_csv(REFERENCE / f"pool_{name}.csv", index_col="case") for name in ("inputs", "results"))
    effects, link = fits(case), np.log if case == "ratio" else float
    given = [[link(one.estimate), one.std_error, one.df] for one in effects]
    assert given == pytest.approx(inputs.loc[case].to_numpy(), rel=1e-8)
    found, row = sw.pool(effects), expected.loc[case]
    assert [link(found.estimate), found.std_error, found.df] == pytest.approx(row.tolist()[:3], rel=1e-8)
    assert found.missing_variance == pytest.approx(row["lambda"], abs=1e-10)
    assert link(found.conf_high) == pytest.approx(row.estimate + stats.t.ppf(0.975, row.df) * row.std_error)
    assert ("same_imputations" in synthetic.codes(found)) == (case == "nothing imputed")


@pytest.mark.parametrize(
    ("change", "reading", "options", "message"),
    [
        (None, {}, {"estimand": "cell"}, "estimand="),
        (None, {}, {"scale": "ratio"}, "scale="),
        (None, {}, {"borrow": "past"}, "borrow="),
        (None, {"covariates": "x"}, {}, "covariates="),
        (None, {"outcome": "x"}, {}, "the outcome"),
        (lambda data: data.assign(start=4 - data.start), {}, {}, "the starts"),
        (lambda data: synthetic.with_gaps(data, "y"), {}, {}, "rows that have an outcome"),
    ],
)
def test_pool_refuses_different_analyses(change, reading, options, message):
    first, second = imputed(2, 0.3)
    other = sw.fit(synthetic.trial(change(second) if change else second, **reading), **options)
    with pytest.raises(sw.TrialError, match=f"differ in .*{message}"):
        sw.pool([sw.fit(synthetic.trial(first)), other])


def test_pool_refuses_what_is_not_several_fits():
    trial = synthetic.trial(synthetic.make())
    for effects in (sw.fit(trial), [], [trial, trial], None):
        with pytest.raises(sw.TrialError, match="at least two results of fit"):
            sw.pool(effects)
    with pytest.raises(sw.TrialError, match="differ in method="):
        sw.pool([sw.fit(trial), sw.mixed_model(trial)])


def shifted_rows(data, control, treated):
    share = data.y.isna().groupby([data.cluster, data.period]).transform("mean")
    return data.assign(y=data.y + share * np.where(data.z, treated, control))


@pytest.mark.parametrize(
    ("reading", "options"),
    [
        ({}, {}),
        ({"weights": "w"}, {"variance": "cr2"}),
        ({"transition": 1}, {"estimand": "cell", "variance": "design", "model": "ancova4"}),
        ({}, {"scale": "ratio", "variance": "cr0"}),
        ({}, {"borrow": "all"}),
        ({}, {"borrow": "past", "correlation": sw.Correlation("decay", icc=0.1, cac=0.7)}),
    ],
    ids=str,
)
def test_the_grid_and_the_tipping_points_are_refits_of_shifted_rows(reading, options):
    data = losing(0.2, 0.4)
    data["y"] += 5
    found = sw.tipping_point(synthetic.trial(data, covariates="x", **reading), deltas=[-1.5, 0.5], **options)
    held = options | ({"correlation": found.effect.correlation} if "borrow" in options else {})

    def refit(control, treated):
        return sw.fit(synthetic.trial(shifted_rows(data, control, treated), covariates="x", **reading), **held)

    for row in found.tidy().itertuples():
        expected = refit(row.control_delta, row.treated_delta)
        assert [row.estimate, row.std_error, row.df] == pytest.approx(
            [expected.estimate, expected.std_error, expected.df]
        )
    points = found.tipping_points.dropna(subset="delta")
    assert len(points) >= 2
    for point in points.itertuples():
        assert refit(
            point.delta * (point.arm == "control"), point.delta * (point.arm == "treated")
        ).p_value == pytest.approx(0.05)


def test_a_risk_is_kept_between_zero_and_one():
    data = losing(0.02, 0.02, binary=True)
    found = sw.tipping_point(synthetic.trial(data))
    ends = found.tipping_points.set_index(["arm", "direction"]).searched_to
    assert ends["treated", "higher"] - ends["treated", "lower"] == pytest.approx(1)
    assert found.tidy().possible.any() and not found.tidy().possible.all()
    assert len(found.plot().patches) == found.tidy().possible.sum()


def test_a_count_is_kept_from_going_negative():
    data = losing(0.2, 0.2).eval("y = abs(y) // 1")
    ends = sw.tipping_point(synthetic.trial(data)).tipping_points.set_index(["arm", "direction"]).searched_to
    assert -ends["treated", "lower"] == pytest.approx(data.query("z == 1 and period < 3").y.mean(), rel=0.1)
    assert ends["treated", "higher"] > 5


def test_tipping_point_refuses_complete_data_and_tells_of_empty_cells():
    with pytest.raises(sw.TrialError, match="No outcome is missing"):
        sw.tipping_point(synthetic.trial(synthetic.make()))
    data = synthetic.make()
    with pytest.raises(sw.TrialError, match="Every outcome is missing in 1 cluster-period.*Impute"):
        sw.tipping_point(synthetic.trial(data.assign(y=data.y.mask(synthetic.in_cells(data, (2, 1))))))
    data = losing(0.1, 0.1)
    data.loc[synthetic.in_cells(data, (2, 1)), "y"] = np.nan
    assert "1 cluster-period" in synthetic.said(sw.tipping_point(synthetic.trial(data)), "whole_cells_missing")
    for deltas in ([], ["a"], [np.nan]):
        with pytest.raises(sw.TrialError, match="deltas="):
            sw.tipping_point(synthetic.trial(data), deltas=deltas)


def test_the_command_gives_the_same(tmp_path, capsys):
    def run(*words):
        assert main([*map(str, words), *FLAGS, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    files = [tmp_path / f"{k}.csv" for k in range(4)]
    for file, data in zip(files, [losing(0.1, 0.3), *imputed(3, 0.3)], strict=True):
        data.to_csv(file, index=False)
    trial = synthetic.trial(files[0])
    found = run("analyze", files[0], "--missing-outcomes", "--tipping-point", "--deltas", "-1", "1")
    assert [row["missing"] for row in found["missing_outcomes"]] == trial.missing_outcomes.missing.tolist()
    expected = sw.tipping_point(trial, deltas=[-1, 1]).tidy().estimate
    assert [row["estimate"] for row in found["tipping_point"]] == expected.tolist()
    pooled = sw.pool(sw.fit(synthetic.trial(file), model="ancova1") for file in files[1:])
    assert run("pool", *files[1:], "--model", "ancova1")["pool"]["std_error"] == pooled.std_error
