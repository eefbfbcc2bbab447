"""Events in person-time give rates, and a cohort's people are counted once."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import synthetic
from synthetic import codes, said

import swcre_nb as sw
from swcre_nb.cli.main import main

DATA = synthetic.make([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4], sizes=(8, 8))
RNG = np.random.default_rng(1)
DAYS = RNG.integers(5, 60, len(DATA))
FALLS = DATA.assign(days=DAYS, years=DAYS / 365, id=100 * DATA.cluster + DATA.index % 8)
FALLS["y"] = RNG.poisson(0.05 * DAYS * np.exp(0.4 * DATA.level - 0.3 * DATA.z))
RATES = synthetic.trial(FALLS, person_time="years", covariates=["x", "group", "flag"])
ROLLOUT = FALLS[FALLS.period.between(1, 3)]


def test_rates_by_hand():
    totals = ROLLOUT.groupby(["period", "z"])[["y", "years"]].sum()
    share = totals.years.groupby("period").sum() / totals.years.sum()
    control, treated = share @ (totals.y / totals.years).unstack()
    assert sw.fit(RATES, model="unadjusted").estimate == pytest.approx(treated - control)
    assert sw.fit(RATES, model="unadjusted", scale="ratio").estimate == pytest.approx(treated / control)
    assert RATES.cells["size"].sum() == pytest.approx(FALLS.years.sum())
    assert RATES.sequences.person_time.sum() == pytest.approx(ROLLOUT.years.sum())


@pytest.mark.parametrize(
    "options", [{}, {"variance": "cr2"}, {"estimand": "cell"}, {"borrow": "past"}, {"borrow": "all"}], ids=str
)
@pytest.mark.parametrize("unit", [1 / 365, 24 * 3600])
def test_the_unit_of_time_changes_nothing_but_the_scale(unit, options):
    by_size = synthetic.trial(FALLS.assign(y=FALLS.y / DAYS), size="days", covariates="x")
    by_time = synthetic.trial(FALLS.assign(time=DAYS * unit), person_time="time", covariates="x")
    found, expected = (sw.fit(trial, scale="ratio", **options) for trial in (by_time, by_size))
    assert [found.estimate, found.std_error] == pytest.approx([expected.estimate, expected.std_error], rel=1e-4)
    assert sw.mixed_model(by_time).estimate * unit == pytest.approx(sw.mixed_model(by_size).estimate, rel=1e-4)


def test_no_time_and_no_events_is_left_out():
    idle = (FALLS.y == 0) & (FALLS.index < 100)
    assert (
        synthetic.trial(FALLS.assign(years=FALLS.years.mask(idle, 0)), person_time="years").rows["no time at risk"]
        == idle.sum()
    )


@pytest.mark.parametrize(
    "data, options, cause",
    [
        (FALLS.assign(years=FALLS.years.mask(FALLS.y == 2, 0)), {}, "above 0 if it has events"),
        (FALLS.assign(years=FALLS.years.mask(FALLS.y == 0)), {}, "needs a time"),
        (FALLS.assign(years=-FALLS.years), {}, "needs a time"),
        (FALLS.assign(y=FALLS.y / DAYS), {}, "must count events"),
        (FALLS.assign(years=pd.to_timedelta(DAYS, "D")), {}, "divide by pandas.Timedelta"),
        (FALLS.assign(years="2021-03-01"), {}, "entry date"),
        (FALLS, {"denominator": "days"}, "not both"),
    ],
)
def test_times_that_are_refused(data, options, cause):
    with pytest.raises(sw.TrialError, match=cause):
        synthetic.trial(data, person_time="years", **options)


def test_codes_among_the_times_and_the_events():
    coded = FALLS.assign(years=FALLS.years.mask(FALLS.index % 9 == 0, 999))
    assert "{'years': [999]}" in synthetic.doubt(coded, "likely_code", person_time="years")
    found = synthetic.estimate(coded, person_time="years", missing_values={"years": [999]})
    assert found == pytest.approx(synthetic.estimate(FALLS[FALLS.index % 9 > 0], person_time="years"))
    assert "event_value=" in synthetic.doubt(FALLS.assign(y=1 + (FALLS.y > 0)), "coded_outcome", person_time="years")


def test_borrowing_from_cells_with_very_little_time():
    cells = FALLS.groupby(["cluster", "period", "start"], as_index=False)[["y", "days"]].sum()
    trials = [synthetic.trial(cells.assign(time=cells.days * unit), person_time="time") for unit in (1, 1e-5)]
    plain, small = (sw.fit(trial, borrow="past", scale="ratio").estimate for trial in trials)
    assert small == pytest.approx(plain, rel=1e-3)


def test_the_design_explorer_does_not_take_time_for_people():
    with pytest.raises(sw.TrialError, match="only their time"):
        sw.explore.design(RATES)


def test_a_rate_has_no_odds():
    with pytest.raises(sw.TrialError, match="odds_ratio.*a rate"):
        sw.fit(synthetic.trial(FALLS, person_time="days"), scale="odds_ratio")


def test_every_summary_speaks_of_rates(tmp_path):
    differences = [sw.fit(RATES, borrow="all"), sw.compare(RATES), sw.mixed_model(RATES), sw.exposure_effects(RATES)]
    for result in [*differences, sw.randomization_test(RATES, draws=50, seed=0)]:
        text = " ".join(str(result).lower().split())
        assert "rate difference" in text and "individuals" not in text.split("caution")[0]
    ratio = sw.fit(RATES, scale="ratio")
    assert "Control rate" in str(ratio) and "Rate ratio" in str(ratio) and "Rate ratio" in ratio.plot().get_xlabel()
    report = sw.report(RATES, path=tmp_path / "a.html", scale="ratio", draws=0)
    page = (tmp_path / "a.html").read_text()
    assert (
        "the ratio of the rates" in report.methods
        and "The rate ratio, treatment over control" in page
        and "Individuals" not in page
    )


def test_the_report_describes_events_and_time_in_any_unit():
    for unit in (1e-4, 1e3):
        trial = synthetic.trial(FALLS.assign(time=DAYS * unit), person_time="time", covariates=["x", "group"])
        tables = sw.report(trial, path=None, draws=0).tables
        observed = tables["observed"].tidy().query("characteristic == 'y'").set_index("group")
        assert observed["count"]["Treated"] == pytest.approx(ROLLOUT.y[ROLLOUT.z == 1].sum())
        baseline = tables["baseline_by_arm"].tidy().query("group == 'All'").set_index("characteristic")
        variance = np.cov(ROLLOUT.x, aweights=ROLLOUT.days, ddof=0) * len(ROLLOUT) / (len(ROLLOUT) - 1)
        assert baseline["sd"]["x"] == pytest.approx(np.sqrt(variance)) and len(baseline.loc["group"]) == 3
        assert not baseline.withheld.any() and len(tables["leave_one_out"].tidy()) == 12


def test_people_are_counted_once_and_change_no_estimate():
    data = FALLS.assign(y=DATA.y.mask((FALLS.id % 100 == 0) & (DATA.period > 0)))
    trial = synthetic.trial(data, person="id")
    assert trial.people == 96 and trial.sequences.people.sum() == 84 and synthetic.trial(data).people is None
    assert sw.fit(trial).std_error == sw.fit(synthetic.trial(data)).std_error and "(84 people)" in str(sw.fit(trial))
    report = sw.report(trial, path=None, draws=0)
    flow = report.tables["flow"].tidy().set_index("stage")
    assert (
        flow.people[["Usable", "Analysed"]].tolist() == [96, 84] and "252 observations of 84 people" in report.methods
    )
    assert "person_in_two_clusters" not in codes(trial)


def test_a_person_in_two_clusters():
    moved = synthetic.trial(FALLS.assign(id=FALLS.id.replace(201, 101)), person="id")
    assert moved.people == 95 and "1 of the identifiers" in said(moved, "person_in_two_clusters")
    renumbered = synthetic.trial(FALLS.assign(id=FALLS.id % 100), person="id")
    assert renumbered.people == 96 and "begin again" in said(renumbered, "person_in_two_clusters")
    partly = synthetic.trial(FALLS.assign(id=FALLS.id.mask(FALLS.cluster < 4, FALLS.id % 100)), person="id")
    assert partly.people == 96 and "begin again" in said(partly, "person_in_two_clusters")


def test_a_row_without_a_person_is_refused():
    with pytest.raises(sw.TrialError, match="needs a person.*data row 4 "):
        synthetic.trial(FALLS.assign(id=FALLS.id.mask(FALLS.index == 3)), person="id")


def test_the_new_arguments_as_flags(tmp_path, capsys):
    days = pd.date_range("2021-01-06", periods=6, freq="14D")
    phase = np.select(
        [FALLS.period < FALLS.start, FALLS.period == FALLS.start], ["Control", "Training"], "Intervention"
    )
    rows = FALLS.assign(
        period=days[FALLS.period] + pd.Timedelta(days=3), z=phase, y=FALLS.y.mask(FALLS.index == 60, 99)
    )
    rows.assign(z=rows.z.mask(rows.start == 4, "Control")).drop(columns="start").to_csv(tmp_path / "rows.csv")
    starts = FALLS.groupby("cluster").start.first().map({1: days[1], 2: days[2], 3: days[3], 4: "later"})
    starts.to_csv(tmp_path / "list.csv")
    flags = "--cluster cluster --period period --outcome y --start start --treatment z --person-time years --person id"
    flags += " --period-origin 2021-01-06 --missing-values y=99 --never-value later --transition-value Training"
    more = ["--period-length", "14 days", "--schedule", str(tmp_path / "list.csv"), "--format", "json"]
    assert main(["analyze", str(tmp_path / "rows.csv"), *flags.split(), *more]) == 0
    found = json.load(io.StringIO(capsys.readouterr().out))
    plain = FALLS.drop(index=60).assign(start=lambda table: table.start.replace(4, 9))
    assert found["fit"]["estimate"] == pytest.approx(synthetic.estimate(plain, person_time="years", transition=1))
    assert found["trial"]["people"] == 96 and found["trial"]["departed_cells"] == []


@pytest.mark.parametrize("words", [["{'y': []}"], ["y=[]"], ["998,999"], ["y=9", "99"]])
def test_codes_that_the_command_would_misread(words, capsys):
    flags = ["--cluster", "cluster", "--period", "period", "--outcome", "y", "--missing-values", *words]
    assert main(["analyze", "trial.csv", *flags]) == 2 and "--missing-values" in capsys.readouterr().err
