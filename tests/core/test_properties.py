"""What must not change a result, on trials drawn by hypothesis. The draws are the same on every run."""

import numpy as np
import pandas as pd
import rowwise
from agreement import assert_agree, close
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import NEVER, make, trial

import swcre_nb as sw

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32 - 1)
methods = st.fixed_dictionaries(
    {
        "estimand": st.sampled_from([*rowwise.ESTIMANDS, "custom"]),
        "model": st.sampled_from(rowwise.MODELS),
        "variance": st.sampled_from(rowwise.VARIANCES),
    }
)
amounts = st.floats(-1000, 1000)
units = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.integers(-9, 9))


@st.composite
def synthetic_trials(draw, equal_cells=False):
    sequences = draw(st.lists(st.integers(1, 4), min_size=3, max_size=5))
    starts = [*np.repeat(np.arange(len(sequences)) + 1, sequences), *[NEVER] * draw(st.integers(0, 2))]
    size = draw(st.integers(8, 12))
    return make(starts, sizes=(size, size if equal_cells else 3 * size), binary=draw(st.booleans()), seed=draw(seeds))


def fit(data, method):
    weights = "w" if method["estimand"] == "custom" else None
    return sw.fit(trial(data, covariates=["x", "level", "group"], weights=weights), **method)


@seeded
@given(synthetic_trials(), methods, seeds)
def test_row_order_changes_nothing(data, method, seed):
    assert_agree(fit(data.sample(frac=1, random_state=seed), method), fit(data, method), rel=1e-6)


@seeded
@given(synthetic_trials(), methods, seeds, st.sampled_from([int, str, "clinic {}".format]))
def test_cluster_labels_change_nothing(data, method, seed, label):
    numbers = np.random.default_rng(seed).permutation(1000)
    assert_agree(
        fit(data.assign(cluster=[label(n) for n in numbers[data.cluster]]), method), fit(data, method), rel=1e-6
    )


@seeded
@given(synthetic_trials(), methods, units, units, st.sampled_from([0, -3, 2000, 10**9]))
def test_units_and_origin_of_covariates_change_nothing(data, method, unit, other_unit, origin):
    "The covariates are whole numbers, so that a distant origin loses none of their digits."
    data = data.assign(x=(1000 * data.x).round(), level=(1000 * data.level).round())
    moved = data.assign(x=unit * (data.x + origin), level=other_unit * (data.level - origin))
    assert_agree(fit(moved, method), fit(data, method), rel=1e-5)


@seeded
@given(synthetic_trials(), methods, amounts)
def test_an_added_effect_moves_the_estimate_and_not_its_error(data, method, delta):
    before, after = fit(data, method), fit(data.assign(y=data.y + delta * data.z), method)
    assert after.estimate - delta == close(before.estimate, rel=1e-6)
    assert_agree(after, before, ["std_error", "df", "control_mean"], rel=1e-6)


@seeded
@given(synthetic_trials(), methods, amounts, amounts)
def test_a_secular_trend_changes_nothing(data, method, origin, slope):
    after = fit(data.assign(y=data.y + origin + slope * data.period), method)
    assert_agree(after, fit(data, method), ["estimate", "std_error", "df"], rel=1e-6)


@seeded
@given(synthetic_trials(), methods, units)
def test_the_result_is_in_the_units_of_the_outcome(data, method, unit):
    before, after = fit(data, method), fit(data.assign(y=unit * data.y), method)
    assert [after.estimate / unit, after.std_error / abs(unit), after.df] == close(
        [before.estimate, before.std_error, before.df], rel=1e-6
    )


@seeded
@given(synthetic_trials(), methods, units)
def test_the_units_of_custom_weights_change_nothing(data, method, unit):
    method = method | {"estimand": "custom"}
    assert_agree(fit(data.assign(w=abs(unit) * data.w), method), fit(data, method), rel=1e-6)


@seeded
@given(synthetic_trials(equal_cells=True), methods)
def test_the_estimands_agree_when_cells_are_equal_in_size(data, method):
    individual, *others = (fit(data, method | {"estimand": estimand}) for estimand in rowwise.ESTIMANDS)
    for other in others:
        assert_agree(other, individual, rel=1e-6)


@seeded
@given(synthetic_trials(), methods)
def test_the_package_equals_the_row_level_analysis_and_leaves_the_data_alone(data, method):
    untouched = data.copy(deep=True)
    reference = rowwise.Analysis(
        data, method["estimand"], method["model"], covariates=["x", "level", "group"], weights="w"
    )
    assert_agree(fit(data, method), reference.effect(method["variance"]), rel=1e-6)
    pd.testing.assert_frame_equal(data, untouched)
