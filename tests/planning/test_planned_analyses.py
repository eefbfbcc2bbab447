"""`power` simulates the analysis that will be run, with its margin and its losses."""

import numpy as np
import pytest
from scipy import stats

import swcre_nb as sw

DESIGN = sw.Design([4] * 4)
PLAN = {"effect": 0.3, "icc": 0.05, "cell_size": 40, "replications": 2000}
BINARY = PLAN | {"prevalence": 0.3, "effect": 0.7, "scale": "odds_ratio", "cac": 0.8, "replications": 150}


def power(design=DESIGN, **changes):
    return sw.power(design, **PLAN | changes)


def test_missing_outcomes_act_like_smaller_cells():
    lost, smaller = power(missing=0.5, icc=0), power(cell_size=20, icc=0)
    assert lost.ese == pytest.approx(smaller.ese, rel=0.06) and lost.ese > 1.3 * power(icc=0).ese
    assert "50% of outcomes" in lost.paragraph and "No allowance" in smaller.paragraph


def test_lost_clusters_act_like_a_smaller_trial():
    lost, smaller = power(sw.Design([12] * 4), lost_clusters=24), power(sw.Design([6] * 4))
    assert lost.ese == pytest.approx(smaller.ese, rel=0.1) and lost.type_1_error < 0.06
    assert "24 whole clusters" in lost.paragraph


@pytest.mark.parametrize(("better", "margin"), [("higher", -0.3), ("lower", 0.3)])
def test_no_effect_against_a_margin_is_that_effect_against_none(better, margin):
    found = power(effect=0, margin=margin, better=better)
    assert found.estimate == pytest.approx(power(effect=-margin).estimate, abs=0.002) and found.type_1_error < 0.03
    assert "non-inferiority" in found.paragraph and "one-sided at the 2.5% level" in found.paragraph
    assert found.smallest_clusters(0.9).estimate >= 0.9


def test_the_linear_mixed_model_has_the_formulas_spread_and_the_jackknifes_power():
    found = power(effect=0.15, method="mixed_model")
    assert found.ese == pytest.approx(found.mixed_model_se, rel=0.05) and found.estimate < found.mixed_model_power
    assert f"the power was {found.estimate:.1%}" in found.paragraph and "linear mixed model" in found.paragraph
    assert f"{found.mixed_model_power:.1%}" not in found.paragraph


def test_the_logistic_model_gives_both_odds_ratios():
    found = power(**BINARY, method="mixed_model")
    assert (
        0.6 < found.conditional_effect < 0.7 and f"{found.conditional_effect:.3g} within a cluster" in found.paragraph
    )
    assert found.estimate > power(**BINARY).estimate and found.failed == 0
    assert stats.binomtest(round(150 * found.type_1_error), 150, 0.05, "greater").pvalue > 0.01


def test_a_window_is_sized_for_its_own_mean():
    found = power(method="exposure_effects", window=(1, 2), borrow="past", build_up=[0.2, 0.6], replications=100)
    assert found.average_effect == pytest.approx(0.3 * 0.4) and "treated periods 1 to 2" in found.paragraph


def test_trials_analysed_as_the_outcomes_of_one_give_each_ones_result(monkeypatch):
    from swcre_nb.planning import rejections

    def spread():
        found = power(sw.Design([1] * 17), borrow="past", replications=50)
        return [found.ese, found.ase, found.estimate]

    together = spread()
    monkeypatch.setattr(rejections, "as_outcomes", lambda one, *rest: rejections.analyse(rejections.Cells(one), *rest))
    assert np.allclose(together, spread())


def test_a_plan_too_large_to_analyse_is_refused_at_once():
    with pytest.raises(sw.TrialError, match="too many"):
        power(sw.Design([3] * 300), borrow="past")
