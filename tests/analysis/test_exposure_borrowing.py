"""The exposure curve that borrows from the past, its window and its ratios."""

from itertools import permutations

import numpy as np
import pytest
import synthetic

import swcre_nb as sw

DATA = synthetic.make([1, 2, 3, 4] * 4, sizes=(10, 10))
TRIAL, GIVEN = synthetic.trial(DATA, covariates="x"), sw.Correlation("nested", icc=0.2, cac=0.8)
CURVE = np.array([0, 0.2, 0.9, 0.5, 3])


def effect_of(rows):
    return CURVE[(rows.period - rows.start + 1).clip(0).astype(int)]


def test_a_curve_that_is_added_comes_back_exactly():
    before, after = (
        sw.exposure_effects(synthetic.trial(rows, covariates="x"), borrow="past", correlation=GIVEN)
        for rows in (DATA, DATA.assign(y=DATA.y + effect_of(DATA)))
    )
    assert (after.tidy().estimate - before.tidy().estimate).tolist() == pytest.approx(CURVE[1:4])
    assert after.tidy().std_error.tolist() == pytest.approx(before.tidy().std_error.tolist())


def test_over_all_allocations_it_is_unbiased_and_more_precise():
    rows = synthetic.make([1, 1, 2, 2, 3, 3], sizes=(10, 10)).eval("y = x + 3 * level")
    found = {None: [], "past": []}
    for starts in set(permutations([1, 1, 2, 2, 3, 3])):
        drawn = rows.assign(start=np.take(starts, rows.cluster - 1))
        trial = synthetic.trial(drawn.assign(y=drawn.y + effect_of(drawn)))
        for borrow, kept in found.items():
            kept.append(sw.exposure_effects(trial, borrow=borrow, correlation=borrow and GIVEN).tidy().estimate)
    assert np.mean(found["past"], axis=0) == pytest.approx(CURVE[1:3], abs=1e-9)
    assert (np.std(found["past"], axis=0) < 0.7 * np.std(found[None], axis=0)).all()


def test_with_no_correlation_and_equal_cells_nothing_is_borrowed():
    trial, none = synthetic.trial(DATA), sw.Correlation("exchangeable", icc=0)
    plain, borrowed = sw.exposure_effects(trial), sw.exposure_effects(trial, borrow="past", correlation=none)
    assert borrowed.tidy().estimate.tolist() == pytest.approx(plain.tidy().estimate.tolist())


@pytest.mark.parametrize("borrow", [None, "past"])
def test_a_window_is_the_mean_of_its_exposures(borrow):
    curve, whole, one = (sw.exposure_effects(TRIAL, borrow=borrow, window=w) for w in [(2, 3), (1, 3), (2, 2)])
    assert curve.estimate == curve.window.estimate == pytest.approx(curve.tidy().estimate[1:].mean())
    assert whole.std_error == pytest.approx(whole.average.std_error)
    assert one.std_error == pytest.approx(one.tidy().std_error[1])


@pytest.mark.parametrize("borrow", [None, "past"])
def test_a_ratio_of_a_constant_control_mean(borrow):
    rows = DATA.assign(y=4 + effect_of(DATA) + DATA.x - DATA.groupby(["cluster", "period"]).x.transform("mean"))
    curve = sw.exposure_effects(synthetic.trial(rows), scale="ratio", borrow=borrow, window=(1, 2))
    assert [*curve.tidy().estimate, curve.estimate] == pytest.approx(1 + np.array([0.2, 0.9, 0.5, 0.55]) / 4)


def test_the_plot_and_the_table_count_each_points_clusters():
    curve = sw.exposure_effects(TRIAL)
    labels = [
        label.get_text() for ax in (curve.plot(),) for one in (ax, *ax.child_axes) for label in one.get_xticklabels()
    ]
    assert curve.tidy().clusters.tolist() == [12, 8, 4] and all(
        any(n in label for label in labels) for n in ("12", "8")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"window": (2, 5)}, "exposure 4, 5"), ({"window": (3, 1)}, "first and its last"), ({"borrow": "all"}, "'past'")],
)
def test_what_the_rollout_cannot_show_is_refused(options, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.exposure_effects(TRIAL, **options)
