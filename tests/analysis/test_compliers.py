"""The complier effect: against two-stage least squares, and its interval against the test that it inverts."""

import numpy as np
import pytest
import synthetic
from synthetic import codes

import swcre_nb as sw


def offered(*shape, uptake=0.6, **options):
    rows = synthetic.make(*shape, sizes=(15, 30), **options)
    rows["got"] = rows.z * (np.random.default_rng(1).random(len(rows)) < uptake)
    return rows.assign(y=rows.y + rows.got)


DATA = offered([1, 2, 3] * 4)


def compliers(rows, reading=None, **options):
    return sw.complier_effect(synthetic.trial(rows, received="got", **reading or {}), **options)


def test_one_rollout_period_gives_two_stage_least_squares():
    rows = offered([1, 2] * 6)
    one = rows[rows.period == 1]
    first_stage = np.polyval(np.polyfit(one.z, one.got, 1), one.z)
    assert compliers(rows).estimate == pytest.approx(np.polyfit(first_stage, one.y, 1)[0], rel=1e-12)


@pytest.mark.parametrize("estimand", ["individual", "period", "cell", "cluster", "custom"])
@pytest.mark.parametrize("borrow", [None, "past", "all"])
def test_the_limits_are_the_effects_that_the_test_just_rejects(estimand, borrow):
    reading = {"covariates": "x", "weights": "w" if estimand == "custom" else None}
    options = {
        "estimand": estimand,
        "borrow": borrow,
        "correlation": borrow and sw.Correlation("nested", icc=0.1, cac=0.8),
    }
    found = compliers(DATA, reading, **options)

    def offer(effect):
        return sw.fit(synthetic.trial(DATA.assign(y=DATA.y - effect * DATA.got), **reading), **options)

    assert [offer(one).p_value for one in (found.conf_low, found.conf_high)] == pytest.approx([0.05, 0.05])
    assert offer(found.estimate).estimate == pytest.approx(0, abs=1e-10)
    assert found.p_value == pytest.approx(offer(0).p_value)


@pytest.mark.parametrize("borrow", [None, "past"])
def test_full_uptake_gives_the_effect_of_the_offer(borrow):
    found, offer = compliers(DATA.assign(got=DATA.z), borrow=borrow), sw.fit(synthetic.trial(DATA), borrow=borrow)
    for name in ("estimate", "std_error", "conf_low", "conf_high"):
        assert getattr(found, name) == pytest.approx(getattr(offer, name))


def test_uptake_in_one_cluster_gives_infinite_limits():
    found = compliers(DATA.assign(got=DATA.got * (DATA.cluster == 1)))
    assert (found.conf_low, found.conf_high) == (-np.inf, np.inf) and "weak_uptake" in codes(found)
    assert "weak_uptake" not in codes(compliers(DATA))


def test_words_counts_and_blanks_under_control_are_read():
    expected, data = compliers(DATA).tidy(), DATA.assign(y=1 * (DATA.y > 1))
    assert compliers(DATA.assign(got=DATA.got.map({0: "no", 1: "Yes"}).mask(DATA.z == 0))).tidy().equals(expected)
    cells = data.groupby(["cluster", "period", "start"]).agg(y=("y", "sum"), got=("got", "sum"), n=("y", "size"))
    assert compliers(cells.reset_index(), {"denominator": "n"}).conf_low == pytest.approx(compliers(data).conf_low)


@pytest.mark.parametrize(
    "got", [DATA.got * 2, DATA.got * DATA.w, DATA.group, DATA.got.mask((DATA.z == 1) & DATA.flag)], ids=range(4)
)
def test_uptake_that_is_not_binary_is_refused_by_name(got):
    with pytest.raises(sw.TrialError, match="'got'"):
        compliers(DATA.assign(got=got))


def test_it_asks_for_the_column_and_states_its_assumption():
    with pytest.raises(sw.TrialError, match="received="):
        sw.complier_effect(synthetic.trial(DATA))
    assert "matters only through receiving it" in " ".join(str(compliers(DATA)).split())
