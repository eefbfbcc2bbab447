"""Periods are put in the order of time, and starts are placed among them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from swcre_nb import TrialError
from swcre_nb.reading.values import Codebook
from swcre_nb.trial.periods import timeline

MONTHS = pd.date_range("2020-08-01", periods=11, freq="MS")
WEEKS = pd.date_range("2021-12-13", periods=11, freq="7D")
QUARTERS = pd.period_range("2015Q4", periods=11, freq="Q")


def placed(periods, starts=None, order=None):
    "Each period's position, each start's position, and the timeline."
    period_book, start_book = Codebook("period"), Codebook("start")
    coded = period_book.encode(pd.Series(periods))
    begins = [] if starts is None else start_book.encode(pd.Series(starts))
    line = timeline(period_book, None if starts is None else start_book, order)
    return line.position[coded].tolist(), line.start[begins].tolist(), line


IN_ORDER = [
    range(-3, 8),
    [k / 4 + 2015 for k in range(11)],
    [f"{k:02}" for k in range(11)],
    *([form.format(k) for k in range(1, 12)] for form in ["P{}", "P-{}", "Week {}", "step_{:02}", "{} months"]),
    [f"T{k}" for k in range(-2, 9)],
    [f"Week {k}" for k in range(-12, -1)],
    MONTHS,
    MONTHS.date,
    MONTHS + pd.offsets.MonthEnd(),
    MONTHS.to_period(),
    MONTHS.strftime("%Y%m").astype(int),
    pd.date_range("2021-03-01", periods=11, freq="7D", tz="Europe/London"),
    pd.to_timedelta(range(0, 77, 7), "D"),
    *(MONTHS.strftime(form) for form in ["%b %Y", "%B %Y", "%b-%y", "%Y-%m", "%m/%Y", "%m.%Y", "%Ym%m", "%b"]),
    *(MONTHS.strftime(form) for form in ["%d/%m/%Y", "%m/%d/%Y"]),
    *(WEEKS.strftime(form) for form in ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d"]),
    *(WEEKS.strftime(form) for form in ["%d %b %Y", "%B %d, %Y", "%d%b%Y", "%d-%b-%y", "%G-W%V"]),
    *(WEEKS.strftime(form) for form in ["%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM"]),
    QUARTERS,
    *(QUARTERS.strftime(form) for form in ["%YQ%q", "Q%q %Y", "%Y-q%q", "%qQ%y"]),
]


@pytest.mark.parametrize("names", IN_ORDER, ids=lambda names: str(list(names)[1]))
def test_periods_come_in_the_order_of_time(names):
    names = pd.Series(names)
    shuffle = np.random.default_rng(0).permutation(11)
    positions, starts, line = placed(names.iloc[shuffle], names.iloc[[9, 2]])
    assert positions == shuffle.tolist()
    assert starts == [9, 2]
    assert not line.gaps.any() and len(line.labels) == 11


@pytest.mark.parametrize(
    "names",
    [
        ["before", "during", "after"],
        ["Pre 2", "Post 1"],
        [1, 2, "Total"],
        [1, 2, np.inf],
        ["Jan", "Mar", "Jul"],
        list(pd.date_range("2021", periods=12, freq="MS").strftime("%b")),
        ["Jan 04", "Jan 11", "Feb 01"],
        ["1.1", "1.9", "1.10"],
        ["2021-02-01", "2021-02-30"],
        ["13/01/2021", "01/14/2021"],
        ["13/01/2021", dt.datetime(2021, 1, 2), "14/02/2021"],
        pd.Categorical(["before", "after"]),
    ],
    ids=str,
)
def test_periods_without_an_order_are_refused(names):
    with pytest.raises(TrialError, match="cannot be put in order.*period_order="):
        placed(names)


def test_two_spellings_are_one_period():
    positions, _, line = placed(["2016Q1", "2015Q4", "Q4 2015"])
    assert positions == [1, 0, 0] and line.labels == ["2015Q4", "2016Q1"]


def test_ambiguous_dates_need_an_order():
    dates = ["04/01/2021", "01/02/2021", "01/03/2021"]
    with pytest.raises(TrialError, match="day-first or month-first"):
        placed(dates)
    assert placed(dates, order=dates)[0] == [0, 1, 2]
    assert placed(dates, order=dates[1:] + dates[:1])[0] == [2, 0, 1]


def test_a_start_that_may_be_early_or_late_is_refused():
    with pytest.raises(TrialError, match="day-first or month-first"):
        placed(["02/02/2021", "03/03/2021"], ["01/06/2021"])


def test_starts_of_another_type():
    assert placed([1, 2, 3], [2.0, 3.0])[1] == [1, 2]
    assert placed(["P1", "P2", "P3"], [3])[1] == [2]
    assert placed(MONTHS, ["2020-09-01", "Oct 2020", "01/11/2020"])[1] == [1, 2, 3]
    assert placed(MONTHS.strftime("%d/%m/%Y"), MONTHS[[1, 7]])[1] == [1, 7]
    assert placed(QUARTERS, ["Q1 2016", "2016Q2"])[1] == [1, 2]


def test_late_starts_stay_distinct_and_never_is_last():
    _, starts, line = placed([1, 2, 3], ["Never", 99, 4, np.inf, 3])
    assert starts == [5, 4, 3, 5, 2] and not line.remarks


def test_early_starts_are_negative():
    _, starts, line = placed([5, 6, 7], [4, 1])
    assert starts == [-1, -4]
    assert placed([0.5, 1.7, 2], [-9, 0.25])[1] == [-2, -1]


def test_a_start_in_a_period_without_rows():
    positions, starts, line = placed([1, 2, 4], [3])
    assert (positions, starts, line.labels) == ([0, 1, 3], [2], [1, 2, 3, 4])
    assert not line.gaps.any() and {remark.code for remark in line.remarks} == {"start_without_rows"}
    assert placed([1, 2, 4])[2].gaps.any()


@pytest.mark.parametrize(
    "periods, start",
    [
        ([1, 2, 3], 2.5),
        ([1, 2, 3], 3.5),
        (MONTHS, "2020-09-15"),
        (MONTHS, "2021-06-15"),
        (WEEKS, "2021-12-15"),
        (QUARTERS, "Feb 2016"),
        ([44197, 44228, 44256], 44230),
    ],
)
def test_a_start_inside_a_period_is_refused(periods, start):
    with pytest.raises(TrialError, match="part-way"):
        placed(periods, [start])


@pytest.mark.parametrize(
    "periods, start", [([1, 2], "B"), (["P1", "P2"], "Sequence 1"), (MONTHS, 3), ([1, 2], MONTHS[0])]
)
def test_a_start_of_another_kind_is_refused(periods, start):
    with pytest.raises(TrialError, match="written like the periods"):
        placed(periods, [start])


def test_a_declared_order():
    order = ["pilot", "before", "gap", "during", "after", "later"]
    positions, starts, line = placed(["After", "before", "during"], ["gap", "later", "pilot", "never"], order)
    assert line.labels == ["before", "gap", "during", "After"]
    assert (positions, starts) == ([3, 0, 2], [1, 4, -1, 5])
    assert placed(pd.Categorical(["after", "before"], order, ordered=True))[0] == [3, 0]
    assert placed([3, 1, 2], [9], ["1", "2", "3"])[:2] == ([2, 0, 1], [3])
    assert placed(MONTHS[:2], order=["2020-08-01", "2020-09-01"])[0] == [0, 1]


def test_a_declared_order_against_the_natural_one_is_doubted():
    positions, _, line = placed(pd.Categorical(["P1", "P2", "P10"], ordered=True))
    assert positions == [0, 2, 1] and {remark.code for remark in line.remarks} == {"declared_order"}


@pytest.mark.parametrize("order, cause", [([1, 2], "lacks 3"), ([1, 2, 3, "2"], "twice"), ([1, 2, 3, None], "missing")])
def test_a_faulty_order(order, cause):
    with pytest.raises(TrialError, match=cause):
        placed([1, 2, 3], order=order)


def test_no_periods():
    with pytest.raises(TrialError, match="no values"):
        placed([None, None])
