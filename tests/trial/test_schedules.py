"""Schedules as real files give them: codes for never, a recorded transition, dates, and a list of their own."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import saving
import synthetic
from saving import statistical
from synthetic import codes, estimate, said

import swcre_nb as sw

DATA = synthetic.make([1, 1, 2, 2, 3, 3, 4, 4, 9, 9], periods=6).astype({"start": int})
NEVER = DATA.start == 9
EXPECTED = pytest.approx(estimate(DATA))


@pytest.mark.parametrize("code", [0, -1, 2.5, "Control"])
def test_a_value_for_never(code):
    data = DATA.assign(start=DATA.start.astype(object).mask(NEVER, code))
    trial = synthetic.trial(data, never_value=str(code))
    assert sw.fit(trial).estimate == EXPECTED and trial.sequences.start.iloc[-1] == "never"
    assert not codes(trial) & {"early_start", "start_of_zero", "zero_is_never"}


def test_a_blank_start_names_its_text_and_can_be_confirmed():
    data = DATA.assign(start=DATA.start.astype(object).mask(NEVER, "N/A"))
    assert "'N/A'" in said(synthetic.trial(data), "blank_start")
    assert "blank_start" not in codes(synthetic.trial(data, never_value=""))


@pytest.mark.parametrize("names", [np.arange(2016, 2026), pd.date_range("2020-08", periods=10, freq="MS").astype(str)])
def test_zero_means_never_where_it_cannot_be_a_period(names):
    data = DATA.assign(period=names[DATA.period], start=pd.Series(names[DATA.start], dtype=object).mask(NEVER, 0))
    assert estimate(data) == EXPECTED and "zero_is_never" in codes(synthetic.trial(data))
    assert "zero_is_never" not in codes(synthetic.trial(data, never_value=0))


def test_zero_stays_a_period_where_it_can_be_one():
    data = DATA.assign(period=DATA.period + 1, start=(DATA.start + 1).mask(NEVER, 0))
    assert "never_value=" in synthetic.doubt(data, "early_start")
    early = estimate(DATA.assign(start=DATA.start.mask(NEVER, -1)), accept="early_start")
    assert estimate(data, accept="early_start") == pytest.approx(early)


def phases(length):
    since = DATA.period - DATA.start
    return DATA.assign(z=np.select([since < 0, since < length], ["Control", "Training"], "Intervention"))


RECORDED = {"treatment": "z", "transition_value": "training"}


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("more", [{}, {"start": "start"}, {"sequence": "start"}, {"treated_value": "Intervention"}])
def test_a_recorded_transition_is_the_scheduled_one(length, more):
    found, expected = synthetic.trial(phases(length), **RECORDED, **more), synthetic.trial(DATA, transition=length)
    pd.testing.assert_frame_equal(found.cells, expected.cells)
    assert sw.fit(found, borrow="past").std_error == pytest.approx(sw.fit(expected, borrow="past").std_error)
    assert not codes(found) & {"uneven_transition", "lumped_labels", "departures"}


@pytest.mark.parametrize("more", [{}, {"start": "start"}, {"start": "live"}])
def test_rows_recorded_as_transition_are_never_analysed(more):
    length = 1 + (DATA.cluster % 3 == 0)
    data = phases(length).assign(live=DATA.start + length)
    trial = synthetic.trial(data, **RECORDED, **more)
    assert sw.fit(trial).estimate == pytest.approx(estimate(DATA[data.z != "Training"]))
    assert trial.rows.sum() == len(data) and "uneven_transition" in codes(trial)
    assert "recorded as in transition" in sw.report(trial, path=None, draws=0).methods


def test_a_blank_can_mark_the_transition():
    data = DATA.assign(z=DATA.z.mask(DATA.period == DATA.start))
    with pytest.raises(sw.TrialError, match="transition_value=''"):
        estimate(data, treatment="z")
    assert estimate(data, treatment="z", transition_value="") == pytest.approx(estimate(DATA, transition=1))


def test_the_cells_that_depart_are_listed():
    late = synthetic.in_cells(DATA, (3, 2), (3, 3))
    trial = synthetic.trial(DATA.assign(z=DATA.z.mask(late, 0)), start="start", treatment="z")
    rows = DATA[late].groupby("period").size().tolist()
    assert trial.departed_cells.values.tolist() == [
        [3, 2, "treated", "control", rows[0]],
        [3, 3, "treated", "control", rows[1]],
    ]
    assert trial.departures == late.sum() and "cluster 3 in period 2" in said(trial, "departures")
    assert "Departing cluster" in str(trial) and synthetic.trial(DATA).departed_cells.empty


def dated(first_days):
    "The same trial with a visit on some day of each period."
    rng, spans = np.random.default_rng(0), (first_days[1:] - first_days[:-1]).days.to_numpy()
    into = pd.to_timedelta(rng.integers(spans[DATA.period] * 24 * 60) * (DATA.index > 0), "min")
    return DATA.assign(period=first_days[DATA.period] + into, start=first_days[DATA.start])


GRIDS = [
    ("month", None, "2020-11-01", "MS"),
    ("quarter", None, "2020-10-01", "QS"),
    ("week", None, "2020-12-14", "7D"),
    ("2 months", None, "2020-02-01", "2MS"),
    ("10 days", None, "2020-12-17", "10D"),
    ("14 days", "2021-02-03", "2020-12-23", "14D"),
    ("month", "2020-01-15", "2020-11-15", pd.DateOffset(months=1)),
]


@pytest.mark.parametrize("length, origin, first, step", GRIDS)
def test_dates_are_grouped_into_periods(length, origin, first, step):
    days = pd.date_range(first, periods=11, freq=step)
    trial = synthetic.trial(dated(days), period_length=length, period_origin=origin, transition=2)
    assert trial.periods == tuple(days[:6]) and sw.fit(trial).estimate == pytest.approx(estimate(DATA, transition=2))
    assert codes(trial) == codes(synthetic.trial(DATA, transition=2))


MONTHS = pd.date_range("2020-11-01", periods=11, freq="MS")
VISITS = dated(MONTHS)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d%b%Y:%H:%M:%S", "%Y%m%d"])
def test_dates_as_text(form, tmp_path):
    VISITS.to_csv(path := tmp_path / "a.csv", date_format=form)
    assert estimate(path, period_length="month") == EXPECTED


def test_dates_of_other_types():
    zoned = VISITS.assign(period=VISITS.period.dt.tz_localize("Asia/Tokyo"))
    for data in [
        zoned,
        VISITS.astype({"period": "timestamp[us][pyarrow]"}),
        VISITS.assign(period=VISITS.period.dt.date),
    ]:
        assert estimate(data, period_length="month") == EXPECTED


def test_a_month_without_rows_still_counts():
    found = estimate(VISITS[DATA.period != 2], period_length="month", transition=2)
    assert found == pytest.approx(estimate(DATA[DATA.period != 2], transition=2))


def test_a_start_inside_a_period_begins_the_transition():
    data = VISITS.assign(start=VISITS.start + pd.Timedelta(days=9))
    with pytest.raises(sw.TrialError, match="part-way.*transition=1"):
        estimate(data, period_length="month")
    assert estimate(data, period_length="month", transition=1) == pytest.approx(estimate(DATA, transition=1))


def test_dates_that_name_their_weeks():
    sundays = pd.date_range("2021-01-03", periods=10, freq="7D")
    data = DATA.assign(period=sundays[DATA.period], start=sundays[DATA.start] + pd.Timedelta(days=3))
    options = {"period_length": "week", "transition": 1}
    assert "period_origin='2021-01-03'" in said(synthetic.trial(data, **options), "dates_name_periods")
    assert estimate(data, period_origin="2021-01-03", **options) == pytest.approx(estimate(DATA, transition=1))


def test_dates_that_were_not_grouped():
    days = VISITS.assign(period=VISITS.period.dt.normalize())
    assert "period_length=" in synthetic.doubt(days, "ungrouped_dates", treatment="z")
    with pytest.raises(sw.TrialError, match="period_length="):
        synthetic.trial(VISITS)


@pytest.mark.parametrize(
    "data, options, cause",
    [
        (VISITS, {"period_length": "moon"}, "period_length='moon' cannot"),
        (VISITS, {"period_length": 14}, "'14 days'"),
        (VISITS, {"period_origin": "2021-01-01"}, "needs period_length="),
        (VISITS, {"period_length": "month", "period_origin": "01/02/2021"}, "year first"),
        (VISITS, {"period_length": "month", "period_origin": "2021-01-31"}, "28th"),
        (DATA, {"period_length": "month"}, "must hold dates"),
        (DATA.assign(period=[f"0{p + 1}/02/2021" for p in DATA.period]), {"period_length": "month"}, "day-first"),
        (VISITS.assign(period=VISITS.period.mask(DATA.index == 3, "1921-01-01")), {"period_length": "month"}, "1921"),
    ],
)
def test_dates_that_cannot_be_grouped(data, options, cause):
    with pytest.raises(sw.TrialError, match=cause):
        synthetic.trial(data, **options)


def test_allocations_are_written_like_the_starts():
    data = VISITS.assign(start=VISITS.start.astype(str).mask(NEVER, "control"))
    orders = [np.roll(np.arange(10), k) for k in range(10)]

    def p_value(rows, **options):
        starts = rows.groupby("cluster").start.first()
        table = pd.DataFrame([starts.to_numpy()[order] for order in orders], columns=starts.index)
        return sw.randomization_test(synthetic.trial(rows, **options), allocations=table).p_value

    assert p_value(data, period_length="month", never_value="control") == p_value(DATA)


ROWS = DATA.assign(cluster="Ward " + DATA.cluster.astype(str), stratum=DATA.cluster % 2)
LIST = ROWS.groupby("cluster", as_index=False)[["start", "stratum", "level"]].first()
BARE = ROWS.drop(columns=["start", "stratum", "level"])


@pytest.mark.parametrize("ending", [None, "csv", "xlsx", "dta"])
def test_the_list_gives_starts_strata_and_covariates(ending, tmp_path):
    schedule = LIST.assign(cluster=LIST.cluster.str.upper())[::-1]
    if ending:
        getattr(schedule, {"csv": "to_csv", "xlsx": "to_excel", "dta": "to_stata"}[ending])(
            path := tmp_path / f"a.{ending}"
        )
        schedule = path
    options = {"strata": "stratum", "covariates": ["x", "level"]}
    for rows in (BARE, BARE.assign(start=ROWS.start)):
        assert estimate(rows, schedule=schedule, **options) == pytest.approx(estimate(ROWS, **options))


def test_the_list_may_use_the_numbers_behind_the_clusters_labels(tmp_path):
    labels = {"cluster": {k: f"Ward {k}" for k in range(1, 11)}}
    path = statistical(tmp_path / "a.dta", DATA[["cluster", "period", "y"]], labels)
    for schedule in (LIST, DATA.groupby("cluster").start.first().reset_index()):
        assert estimate(path, schedule=schedule) == EXPECTED


def test_clusters_in_one_table_only():
    with pytest.raises(sw.TrialError, match="lacks: 'Ward 2', 'Ward 7'.*without rows in the data: 'Wrd 2', 'Wrd 7'"):
        estimate(BARE, schedule=LIST.replace({"Ward 2": "Wrd 2", "Ward 7": "Wrd 7"}))
    trial = synthetic.trial(BARE[BARE.cluster != "Ward 4"], schedule=LIST)
    assert "'Ward 4'" in said(trial, "scheduled_without_rows") and len(trial.clusters) == 9


@pytest.mark.parametrize(
    "rows, schedule, cause",
    [
        (BARE, pd.concat([LIST, LIST[:1].assign(start=3)]), "'Ward 1' has several"),
        (ROWS.assign(start=ROWS.start.replace(3, 4)), LIST, "both the data and schedule=.*'Ward 5'.*4 and 3"),
        (BARE, LIST.drop(columns="start"), "schedule= needs.*no column 'start'"),
        (BARE, {"Ward 1": 1}, "schedule= needs.*not 'dict'"),
    ],
)
def test_lists_that_are_refused(rows, schedule, cause):
    with pytest.raises(sw.TrialError, match=cause):
        estimate(rows, schedule=schedule)


@pytest.mark.parametrize("names", [[f"y{k}" for k in range(6)], list(range(6)), list(MONTHS[:6].strftime("%b %Y"))])
def test_a_wide_table_is_reshaped_as_advised(names, tmp_path):
    means = DATA.assign(start=DATA.start.map(dict(enumerate(names)) | {9: "never"}))
    wide = means.pivot_table("y", "cluster", "period").set_axis(names, axis=1).reset_index()
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        wide.to_excel(book, sheet_name="data", index=False)
        means.groupby("cluster").start.first().to_excel(book, sheet_name="list")
    with pytest.raises(sw.TrialError, match="looks wide.*schedule=") as refusal:
        estimate(path)
    long = eval(re.search(r"table\.melt\(.*?\)", str(refusal.value))[0], {"table": wide})
    assert estimate(long, schedule=path, accept="single_rows") == pytest.approx(
        sw.fit(synthetic.trial(DATA), estimand="cell").estimate
    )


def test_a_long_table_with_numbered_items_is_not_called_wide():
    with pytest.raises(sw.TrialError, match="no column 'month'") as refusal:
        estimate(DATA.assign(q1=1, q2=2, q3=3), period="month")
    assert "wide" not in str(refusal.value)


YEAR = synthetic.make(range(1, 12), periods=12, sizes=(2, 3)).astype({"start": int})


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("first", [2, 7, 11])
@pytest.mark.parametrize("options", [{}, {"treatment": "z"}, {"treatment": "z", "start": "start"}], ids=str)
def test_months_that_wrap_round_are_ordered_as_advised(options, first, shuffled):
    data = YEAR.assign(period=(YEAR.period + first - 1) % 12 + 1, start=(YEAR.start + first - 1) % 12 + 1)
    data = data.sample(frac=1, random_state=0) if shuffled else data
    try:
        message = said(synthetic.trial(data, **options), "wrapped_periods")
    except sw.TrialError as refusal:
        message = str(refusal)
    order, offered = [*range(first, 13), *range(1, first)], re.search(r"period_order=(\[.*?\])", message)
    assert "from 12 back to 1" in message and (ast.literal_eval(offered[1]) == order if offered else shuffled)
    trial = synthetic.trial(data, period_order=order, **options)
    assert sw.fit(trial).estimate == pytest.approx(estimate(YEAR)) and codes(trial) == codes(synthetic.trial(YEAR))


@pytest.mark.parametrize("starts", [range(1, 12), [2, 4, 6, 8, 10], [1, 6, 11], [3, 4, 8], [0, 3, 6, 9]], ids=str)
def test_twelve_ordinary_periods_draw_no_caution(starts):
    data = synthetic.make(list(starts), periods=12, sizes=(2, 3))
    assert "wrapped_periods" not in codes(synthetic.trial(data.assign(period=data.period + 1, start=data.start + 1)))


def test_dated_rows_under_merged_cluster_numbers(tmp_path):
    rows = VISITS[["cluster", "period", "start", "y"]].astype({"period": str, "start": str})
    saving.xlsx(path := tmp_path / "a.xlsx", [list(rows), *rows.values.tolist()], [(1, 2, 0, 0)])
    assert estimate(path, period_length="month") == EXPECTED


def test_a_list_on_one_of_several_sheets_is_not_told_to_use_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name in ("drawn", "actual"):
            LIST.to_excel(book, sheet_name=name)
    with pytest.raises(sw.TrialError, match="'drawn', 'actual'.*give the list as a file") as refusal:
        estimate(BARE, schedule=path)
    assert "sheet=" not in str(refusal.value)
