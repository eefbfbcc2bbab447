"""Non-inferiority: the one-sided test agrees with the interval, in every analysis and in both directions."""

import numpy as np
import pytest
import synthetic

import swcre_nb as sw

DATA = synthetic.make([1, 2, 3] * 4, binary=True, sizes=(20, 30))
DATA["y"] = 1 * (np.random.default_rng(0).random(len(DATA)) < 0.4)
DATA["got"] = DATA.z * DATA.flag
TRIAL = synthetic.trial(DATA, received="got")
COPIES = [synthetic.trial(DATA.assign(y=DATA.y.mask(DATA.index % 11 == k, 1))) for k in range(3)]
ANALYSES = {
    "fit": lambda **options: sw.fit(TRIAL, **options),
    "borrowing": lambda **options: sw.fit(TRIAL, borrow="past", **options),
    "mixed": lambda **options: sw.mixed_model(TRIAL, **options),
    "window": lambda **options: sw.exposure_effects(TRIAL, window=(1, 2), **options),
    "pool": lambda **options: sw.pool([sw.fit(one, **options) for one in COPIES]),
}
CASES = [(name, scale) for name in ANALYSES for scale in ("difference", "ratio", "odds_ratio")]
SIDES = [("higher", "conf_low"), ("lower", "conf_high")]


@pytest.mark.parametrize(("better", "limit"), SIDES)
@pytest.mark.parametrize(("name", "scale"), CASES)
def test_the_conclusion_turns_at_the_intervals_limit(name, scale, better, limit):
    edge, worse = getattr(ANALYSES[name](scale=scale), limit), 0.001 if better == "lower" else -0.001
    at, lax, strict = (ANALYSES[name](scale=scale, margin=edge + k * worse, better=better) for k in (0, 1, -1))
    assert at.margin_p_value == pytest.approx(0.025) and (lax.noninferior, strict.noninferior) == (True, False)
    assert "inferiority was shown" in " ".join(str(lax).split()) and "was not shown" in " ".join(str(strict).split())


@pytest.mark.parametrize(("better", "limit"), SIDES)
def test_so_does_the_complier_effects(better, limit):
    edge = getattr(sw.complier_effect(TRIAL), limit)
    assert sw.complier_effect(TRIAL, margin=edge, better=better).margin_p_value == pytest.approx(0.025)


@pytest.mark.parametrize(("better", "margin"), [("higher", -0.05), ("lower", 0.05)])
def test_the_randomization_test_counts_the_better_side_at_the_margin(better, margin):
    found = sw.randomization_test(TRIAL, margin=margin, better=better, draws=50_000)
    at_margin, sign = sw.randomization_test(TRIAL, null=margin, draws=50_000), -np.sign(margin)
    assert found.exact
    assert found.margin_p_value == np.mean(sign * at_margin.null_distribution >= sign * at_margin.statistic - 1e-9)


def test_the_forest_plot_draws_the_margin():
    def upright(**options):
        return {
            line.get_xdata()[0]
            for line in sw.fit(TRIAL, scale="ratio", **options).plot().lines
            if len(line.get_xdata())
        }

    assert upright(margin=1.25, better="lower") - upright() == {1.25}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 0.1, "better": "higher"}, "margin=0.1 is not on the worse side.*below 0"),
        ({"margin": -0.1, "better": "lower"}, "above 0"),
        ({"margin": 0, "better": "lower"}, "above 0"),
        ({"margin": 0.8, "better": "lower", "scale": "ratio"}, "above 1"),
        ({"margin": -0.2, "better": "higher", "scale": "ratio"}, "between 0 and 1"),
        ({"margin": 5, "better": "lower"}, "margin=5"),
        ({"margin": 0.1}, "go together"),
        ({"better": "lower"}, "go together"),
    ],
    ids=str,
)
def test_a_margin_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.fit(TRIAL, **options)
