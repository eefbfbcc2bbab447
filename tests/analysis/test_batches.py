"""Batches: no trend of a batch's own can move any analysis."""

import numpy as np
import pandas as pd
import pytest
import synthetic

import swcre_nb as sw


def waves(lag, **options):
    first, second = (synthetic.make([1, 2, 3] * 3, sizes=(8, 20), seed=k, **options) for k in (0, 1))
    second = second.assign(cluster=second.cluster + 9, period=second.period + lag, start=second.start + lag)
    return pd.concat([first.assign(wave="A"), second.assign(wave="B")], ignore_index=True)


ANALYSES = {
    **{
        model: lambda t, model=model: sw.fit(t, model=model)
        for model in ("unadjusted", "ancova1", "ancova3", "ancova4")
    },
    "past": lambda t: sw.fit(t, borrow="past"),
    "all": lambda t: sw.fit(t, borrow="all"),
    "mixed": sw.mixed_model,
    "exposure": sw.exposure_effects,
    "exposure, past": lambda t: sw.exposure_effects(t, borrow="past"),
    "test": lambda t: sw.randomization_test(t, draws=100, seed=0),
}


@pytest.mark.parametrize("lag", [0, 1, 2, 4])
@pytest.mark.parametrize("name", ANALYSES)
def test_a_batchs_own_trend_changes_nothing(name, lag):
    data = waves(lag)
    parted = data.assign(y=data.y + (data.wave == "B") * (20 + 5 * data.period**2))
    plain, found = (ANALYSES[name](synthetic.trial(rows, batch="wave", covariates="x")) for rows in (data, parted))
    for number in ("estimate", "conf_low", "conf_high"):
        assert getattr(found, number) == pytest.approx(getattr(plain, number), rel=1e-4, abs=1e-5)


def test_without_covariates_it_is_the_mean_of_the_batches_own_comparisons():
    data = waves(1)
    cells = data.groupby(["wave", "period", "z"]).y.agg(["mean", "size"]).unstack().dropna()
    effects, sizes = cells["mean"][1] - cells["mean"][0], cells["size"].sum(axis=1)
    assert synthetic.estimate(data, batch="wave") == pytest.approx(np.average(effects, weights=sizes), abs=0.03)


@pytest.mark.parametrize("scale", ["difference", "odds_ratio"])
def test_a_mixed_model_does_not_mind_how_the_calendars_overlap(scale):
    near, far = (sw.mixed_model(synthetic.trial(waves(k, binary=True), batch="wave"), scale=scale) for k in (1, 4))
    assert [near.estimate, near.std_error] == pytest.approx([far.estimate, far.std_error], rel=1e-4)


def test_a_batchs_own_baseline_is_outside_the_rollout():
    data = waves(1)
    rows = synthetic.trial(data, batch="wave").rows
    assert rows["outside the rollout"] == (data.period - (data.wave == "B")).isin([0, 3]).sum()
    assert "stratum lacks an arm" not in rows


def test_periods_may_be_absent_between_batches_but_not_within_one():
    near, far = (sw.exposure_effects(synthetic.trial(waves(k), batch="wave")).tidy() for k in (4, 9))
    pd.testing.assert_frame_equal(near, far)
    broken = waves(9).query("period != 10")
    with pytest.raises(sw.TrialError, match="uncounted_periods"):
        sw.exposure_effects(synthetic.trial(broken.assign(start=broken.start.replace(10, 11)), batch="wave"))


def test_a_design_in_batches_is_planned_drawn_and_analysed(tmp_path):
    design = sw.Design([2, 2, 2], batches=[0, 2])
    assert design.clusters == 12 and design.plot().has_data()
    plan = {"effect": 0.3, "icc": 0.05, "cell_size": 20, "replications": 400}
    twice, batched = sw.power(sw.Design([4, 4, 4]), **plan), sw.power(design, **plan)
    assert batched.mixed_model_se == pytest.approx(twice.mixed_model_se) and batched.type_1_error < 0.07
    assert batched.ese == pytest.approx(twice.ese, rel=0.15)

    sites = pd.DataFrame({"cluster": range(12), "wave": ["early"] * 6 + ["late"] * 6})
    draw = sw.randomize(sites, design=design, cluster="cluster", batch="wave", seed=1)
    assert "will leave out" not in " ".join(str(draw).split())
    starts = draw.schedule.groupby("wave").start.apply(sorted)
    assert starts.tolist() == [[2, 2, 3, 3, 4, 4], [4, 4, 5, 5, 6, 6]]
    rows = draw.schedule.merge(pd.DataFrame({"step": np.repeat([1, 2, 3, 4], 5)}), how="cross")
    rows = rows.assign(period=rows.step + 2 * (rows.wave == "late"), y=np.random.default_rng(0).normal(size=len(rows)))
    named = sw.fit(synthetic.trial(rows, batch="wave"))
    listed = sw.fit(synthetic.trial(rows[["cluster", "period", "y"]], schedule=draw.save(tmp_path)))
    assert [listed.estimate, listed.std_error] == pytest.approx([named.estimate, named.std_error])
