"""Edges at which a plausible number would be a wrong one: empty arms of events, ties, halted trials, hidden gaps."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import codes, said

import swcre_nb as sw

DATA = synthetic.make()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", ["ancova1", "ancova3"])
def test_an_arm_without_events_has_no_ratio(model, seed):
    data = synthetic.make(binary=True, seed=seed)
    with pytest.raises(sw.TrialError, match="are 0 and"):
        sw.fit(synthetic.trial(data.eval("y = y * z"), covariates=["x"]), model=model, scale="ratio")
    data.loc[(data.period == 2) & (data.z == 0), "y"] = 0
    periods = sw.fit(synthetic.trial(data, covariates=["x"]), model=model, scale="odds_ratio").by_period
    assert periods.estimate.isna().tolist() == [False, True] and "edge" in periods.note[1]


def test_leaving_out_the_only_control_cluster_with_events_leaves_no_ratio():
    data = synthetic.make(binary=True).eval("y = y * (z == 1 or cluster == 9)")
    table = sw.fit(synthetic.trial(data, covariates=["x"]), scale="ratio").leave_one_out()
    assert table.cluster[table.estimate.isna()].tolist() == [9]


@pytest.mark.parametrize("starts", [[1] * 4 + [2] * 4, [1, 1, 2, 2, 3, 3]])
def test_the_interval_holds_zero_exactly_when_the_test_accepts_it_despite_ties(starts):
    cells = synthetic.make(starts).drop_duplicates(["cluster", "period"]).assign(n=20)
    rng, accepted = np.random.default_rng(0), []
    for _ in range(150):
        counts = cells.assign(y=rng.binomial(20, 0.03 + 0.04 * cells.z))
        try:
            test = sw.randomization_test(synthetic.trial(counts, denominator="n"), model="unadjusted")
        except sw.TrialError:
            continue
        accepted.append(test.p_value > 0.05)
        assert (
            accepted[-1] == (test.conf_low <= 0 <= test.conf_high)
            or not accepted[-1]
            and "interval_gaps" in codes(test)
        )
    assert len(accepted) > 100 and 0 < np.mean(accepted) < 1


def test_an_isolated_accepted_effect_is_inside_the_interval():
    cells = synthetic.make([1, 1, 2, 2, 3, 3]).drop_duplicates(["cluster", "period"]).assign(n=20, y=0)
    cells.loc[cells.period == 2, "y"] = [2, 2, 2, 1, 0, 0]
    test = sw.randomization_test(synthetic.trial(cells, denominator="n"), model="unadjusted")
    assert test.p_value == pytest.approx(6 / 90) and -1e-8 < test.conf_low <= 0 and "interval_gaps" in codes(test)


@pytest.mark.parametrize("schedule", [{}, {"treatment": "z"}])
def test_a_halted_trial_gives_one_answer_with_or_without_its_full_list(schedule):
    starts = [1, 1, 2, 2, 3, 3, 4]
    trial = synthetic.trial(synthetic.make(starts).query("period <= 2"), **schedule)
    every = pd.DataFrame(sorted(set(permutations(starts))), columns=range(1, 8))
    listed, plain = sw.randomization_test(trial, allocations=every), sw.randomization_test(trial)
    assert listed.draws == 630 and not codes(listed) & {"repeated_allocations", "other_sequences"}
    for name in ("statistic", "p_value", "conf_low", "conf_high"):
        assert getattr(listed, name) == pytest.approx(getattr(plain, name))


@pytest.mark.parametrize("slip", [np.nan, 22])
def test_a_slip_in_a_list_of_allocations_is_pointed_out(slip):
    starts = [1, 1, 2, 2, 3, 3]
    every = pd.DataFrame(sorted(set(permutations(starts))), columns=range(1, 7), dtype=float)
    every.iloc[6, 2] = slip
    test = sw.randomization_test(synthetic.trial(synthetic.make(starts)), allocations=every)
    assert "(7)" in said(test, "other_sequences")


@pytest.mark.parametrize("coding", [{0: 0.0, 1: 1.0}, {0: 2000.1, 1: 2000.7}, {0: False, 1: True}, {0: "no", 1: "yes"}])
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_gaps_do_not_hide_a_covariate_that_is_the_treatment(coding, share):
    data = synthetic.with_gaps(DATA.assign(phase=DATA.z.map(coding)), "phase", share=share)
    with pytest.raises(sw.TrialError, match="'phase' tells exactly"):
        synthetic.trial(data, covariates=["x", "phase"])


@pytest.mark.parametrize("labels", [[11, 12, 1, 2], [112020, 122020, 12021, 22021], [2020.8, 2020.9, 2020.10, 2020.11]])
def test_periods_that_wrap_round_are_pointed_out(labels):
    data = DATA.assign(period=np.take(labels, DATA.period), start=np.take(labels, DATA.start.astype(int)))
    assert f"period_order={labels}" in synthetic.doubt(data, "(doubtful_order|wrapped_periods)")
    settled = sw.fit(synthetic.trial(data, period_order=labels))
    assert settled.estimate == pytest.approx(sw.fit(synthetic.trial(DATA)).estimate)


def test_an_early_start_is_counted_back_in_periods_of_any_even_length():
    data = synthetic.make([1, 1, 3, 3, 4, 4, 5, 5, 6, 6]).query("period >= 3")
    dates = {name: pd.Timestamp("2021-01-05") + pd.to_timedelta(30 * data[name], "D") for name in ("period", "start")}
    numbered, dated = (
        sw.fit(synthetic.trial(rows, transition=2, accept="early_start")) for rows in (data, data.assign(**dates))
    )
    assert (dated.estimate, dated.df) == pytest.approx((numbered.estimate, numbered.df))


def test_unequal_numbers_of_cells_qualify_the_test_of_informative_size():
    gappy = DATA[~synthetic.in_cells(DATA, (4, 2))]
    shown = ["different numbers of analysed cells" in repr(sw.compare(synthetic.trial(d))) for d in (DATA, gappy)]
    assert shown == [False, True]


@pytest.mark.parametrize(("period", "never"), [("P", "none"), ("P", "not treated"), ("Influenza ", None)])
def test_a_blank_start_joins_the_clusters_that_are_never_treated(period, never):
    data = synthetic.make([1, 1, 2, 2, *[synthetic.NEVER] * 3], periods=3)
    starts = data.start.map({1: f"{period}1", 2: f"{period}2"}).mask(data.cluster == 7, never)
    written = synthetic.trial(data.assign(period=period + data.period.astype(str), start=starts))
    assert written.sequences.clusters.tolist() == [2, 2, 3]
    plain = sw.fit(synthetic.trial(data), variance="design")
    assert sw.fit(written, variance="design").std_error == pytest.approx(plain.std_error)


def test_the_outcome_is_no_covariate_however_it_is_spaced():
    with pytest.raises(sw.TrialError, match="no baseline covariate"):
        synthetic.trial(DATA.rename(columns={"y": "a b"}), outcome="a b", covariates="a  b")
