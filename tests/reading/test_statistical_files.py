"""Stata, SPSS, SAS and R files give their values, dates and labels by one rule."""

import datetime as dt
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import synthetic
from saving import statistical
from synthetic import codes, estimate, said

import swcre_nb as sw
from swcre_nb.reading import statistical_files
from swcre_nb.reading.files import read_chunks

DATA = synthetic.make()[["cluster", "period", "start", "z", "y", "x"]].astype({"start": int})
SOME = DATA.index % 11 == 0
FROM_R = Path(__file__).with_name("saved_by_r")


def column(path, name, **options):
    return pd.concat([chunk[name] for chunk in read_chunks(path, [name], **options)], ignore_index=True)


@pytest.fixture(params=["dta", "sav", "zsav"])
def labelled(request, tmp_path):
    return lambda frame, **labels: statistical(tmp_path / f"trial.{request.param}", frame, labels)


@pytest.mark.parametrize("word", ["Missing", "UNKNOWN", "Refused", "Don't know", "N/A", "999. Not recorded"])
def test_an_outcome_labelled_as_missing(word, labelled):
    path = labelled(DATA.assign(y=DATA.y.mask(SOME, 999)), y={999: word})
    assert estimate(path) == pytest.approx(estimate(DATA[~SOME]))
    assert "999" in said(synthetic.trial(path), "labelled_missing")
    assert "labelled_missing" not in codes(synthetic.trial(path, missing_values=[999]))
    assert estimate(path, missing_values={"y": []}) == pytest.approx(estimate(DATA[~SOME]))


@pytest.mark.parametrize(
    "code, word", [(666, "Patient refused"), (-2, "Not done"), (555, "Missing - moved"), (88, "N/A")]
)
def test_other_words_on_a_value_that_stands_apart(code, word, labelled):
    frame = DATA.assign(y=DATA.y + 20, x=DATA.x + 20)
    path = labelled(
        frame.assign(y=frame.y.mask(SOME, code), x=frame.x.mask(DATA.index == 80, code)), y={code: word}, x={code: word}
    )
    expected = estimate(frame.assign(x=frame.x.mask(DATA.index == 80))[~SOME], covariates="x")
    assert estimate(path, covariates="x") == pytest.approx(expected)


@pytest.mark.parametrize(
    "code, word",
    [
        (1000, "Missing - lost"),
        (20, "Not assessed"),
        (11, "Refused to take part"),
        (11, "DK/Refused"),
        (11, "MISSING_VALUE"),
    ],
)
def test_a_score_with_a_labelled_code_beyond_its_range(code, word, labelled):
    frame = DATA.assign(y=DATA.index % 11)
    path = labelled(frame.assign(y=frame.y.mask(DATA.index % 7 == 0, code)), y={code: word, 0: "No missing teeth"})
    for declared in (None, {"y": [99]}):
        assert estimate(path, missing_values=declared) == pytest.approx(estimate(frame[DATA.index % 7 > 0]))
    assert not synthetic.trial(path).accepted


def test_a_label_within_the_range_that_speaks_of_missing_is_pointed_out(labelled):
    path = labelled(DATA.assign(y=DATA.index % 31 - 15), y={-9: "Missing - not assessed"})
    assert "{'y': [-9]}" in synthetic.doubt(path, "likely_code")


def test_an_answer_that_looks_like_a_code_can_be_kept(labelled):
    frame = DATA.assign(y=np.take([1, 2, 7], DATA.index % 3))
    path = labelled(frame, y={1: "Accepted", 2: "Deferred", 7: "Refused"})
    assert "{'y': [7]}, leaving out" in synthetic.doubt(path, "labelled_missing", event_value=1)
    assert estimate(path, event_value=1, missing_values={"y": []}) == pytest.approx(
        estimate(frame.assign(y=frame.y == 1))
    )


def test_a_label_that_is_not_understood_is_pointed_out(labelled):
    path = labelled(DATA.assign(y=(DATA.y + 20).mask(SOME, -2)), y={-2: "Withdrew"})
    assert "{'y': [-2]}" in synthetic.doubt(path, "likely_code")


@pytest.mark.parametrize("words", [("No response", "Response"), ("Refused", "Accepted"), ("Unknown", "Known")])
def test_one_of_two_answers_is_never_missing(words, labelled):
    binary = DATA.assign(y=(DATA.y > 1) * 1)
    path = labelled(binary.assign(y=binary.y.mask(SOME, 9)), y={0: words[0], 1: words[1], 9: "Don't know"})
    assert estimate(path) == pytest.approx(estimate(binary[~SOME]))


def test_a_doubtful_label_is_settled_by_the_columns_own_list(labelled):
    frame = DATA.assign(y=1 + DATA.index % 4)
    path = labelled(frame, y={1: "Accepted", 2: "Deferred", 3: "Refused", 4: "Unknown"})
    assert "{'y': [3, 4]}" in synthetic.doubt(path, "labelled_missing", event_value=1)
    expected = estimate(frame.assign(y=frame.y == 1)[frame.y != 4])
    assert estimate(path, event_value=1, missing_values={"y": [4]}, accept="lumped_labels") == pytest.approx(expected)


def test_a_covariate_labelled_as_missing(labelled):
    path = labelled(DATA.assign(x=DATA.x.mask(SOME, -9)), x={-9: "Refused"})
    assert estimate(path, covariates="x") == pytest.approx(estimate(DATA.assign(x=DATA.x.mask(SOME)), covariates="x"))


def test_yes_no_and_unknown(labelled):
    healed = DATA.assign(y=(DATA.y > 1) * 1)
    path = labelled(healed.assign(y=(2 - healed.y).mask(SOME, 3)), y={1: "Yes", 2: "No", 3: "Unknown"})
    assert estimate(path) == pytest.approx(estimate(healed[~SOME]))


@pytest.mark.parametrize("event, sign", [("Accepted", 1), ("Refused", -1), (2, -1)])
def test_a_refusal_can_be_the_outcome(event, sign, labelled):
    uptake = DATA.assign(y=(DATA.y > 1) * 1)
    path = labelled(uptake.assign(y=2 - uptake.y), y={1: "Accepted", 2: "Refused"})
    assert estimate(path, event_value=event) == pytest.approx(sign * estimate(uptake))


def test_a_label_that_only_mentions_missing_is_a_category(labelled):
    frame = DATA.assign(x=DATA.index % 4)
    path = labelled(frame, x={0: "Lung", 1: "Unknown primary", 2: "NA", 3: "DK"})
    expected = estimate(frame, covariates="x", categorical="x")
    assert estimate(path, covariates="x", missing_covariates="error") == pytest.approx(expected)


def test_a_few_labels_leave_a_number_a_number(labelled):
    frame = DATA.assign(x=(30 + 5 * DATA.x).round().clip(20).astype(int))
    path = labelled(frame, x={20: "21 or under", 21: "21 or under"})
    assert estimate(path, covariates="x") == pytest.approx(estimate(frame, covariates="x"))


@pytest.mark.parametrize("words", [["No", "Mild", "Moderate", "Excellent"], ["0", "1", "2", "3+"]])
def test_other_scores(words, labelled):
    frame = DATA.assign(y=DATA.y.round().clip(0, 3).astype(int))
    assert estimate(labelled(frame, y=dict(enumerate(words)))) == pytest.approx(estimate(frame))


def test_a_labelled_score_is_an_outcome(labelled):
    frame = DATA.assign(y=DATA.y.round().clip(0, 3).astype(int))
    path = labelled(frame, y=dict(enumerate(["Poor", "Fair", "Good", "Excellent"])))
    assert estimate(path) == pytest.approx(estimate(frame))
    assert "0 = Poor" in said(synthetic.trial(path), "stored_numbers")
    assert estimate(path, event_value="Excellent") == pytest.approx(estimate(frame.assign(y=frame.y == 3)))


def test_numbers_that_were_encoded_are_read_from_their_labels(labelled):
    place, texts = DATA.index % 4 + 1, {1: "10", 2: "100", 3: "2", 4: "7.5"}
    assert estimate(labelled(DATA.assign(y=place), y=texts)) == pytest.approx(estimate(DATA.assign(y=place.map(texts))))


def test_two_labels_are_never_taken_for_a_score(labelled):
    with pytest.raises(sw.TrialError, match="event_value="):
        estimate(labelled(DATA.assign(y=1 + (DATA.y > 1)), y={1: "Dead", 2: "Alive"}))


def test_labels_on_text(tmp_path):
    healed = DATA.assign(y=(DATA.y > 1) * 1)
    frame = healed.assign(y=(2 - healed.y).astype(str).mask(SOME, "9"), z=np.take(["B", "A"], DATA.z))
    frame = frame.assign(period="P" + DATA.period.astype(str), start="P" + DATA.start.astype(str))
    labels = {"y": {"1": "Yes", "2": "No", "9": "Missing"}, "z": {"A": "Intervention", "B": "Control"}}
    labels["period"] = {"P0": "Run-in", "P1": "Early", "P2": "Middle", "P3": "Late"}
    path = statistical(tmp_path / "trial.sav", frame, labels)
    for options in [{}, {"treatment": "z"}, {"treatment": "z", "treated_value": "A", "event_value": "1"}]:
        assert estimate(path, **options) == pytest.approx(estimate(healed[~SOME]))


SPSS_SECONDS, DAYS = ((pd.Timestamp("2021-04-01") - pd.Timestamp("1960-01-01")).days + n for n in (137_775, 0))
FORMATS = [
    *(("sav", name, SPSS_SECONDS * 86_400) for name in ["MOYR8", "QYR8", "WKYR10", "DATE11", "SDATE10", "DATETIME20"]),
    *(("xpt", name, DAYS) for name in ["MONYY7", "YYQ6", "DATE9", "YYMMDD10", "DDMMYYS10"]),
    *(("xpt", name, DAYS * 86_400) for name in ["DATETIME20", "E8601DX26", "B8601DX26", "E8601LX26"]),
    ("dta", "%tC", DAYS * 86_400_000 + 27_000),
    *(("dta", name, n) for name, n in [("%td", DAYS), ("%tdDD/NN/CCYY", DAYS), ("%tm", 735), ("%tq", 245)]),
    ("dta", "%tc", DAYS * 86_400_000),
]


@pytest.mark.parametrize("ending, shown_as, number", FORMATS)
def test_date_formats(ending, shown_as, number, tmp_path):
    frame = pd.DataFrame({"when": [float(number), np.nan], "k": 1.0})
    path = statistical(tmp_path / f"a.{ending}", frame, variable_format={"when": shown_as})
    assert column(path, "when").tolist() == [pd.Timestamp("2021-04-01"), pd.NaT]


@pytest.mark.parametrize("formatted", ["period", "start"])
def test_a_date_format_on_one_of_period_and_start(formatted, tmp_path):
    frame = DATA.assign(period=DAYS + 7 * DATA.period, start=DAYS + 7 * DATA.start)
    path = statistical(tmp_path / "a.xpt", frame, variable_format={formatted: "DATE9"})
    assert estimate(path) == pytest.approx(estimate(DATA))


def test_a_format_that_only_sounds_like_a_date(tmp_path):
    path = statistical(tmp_path / "a.xpt", pd.DataFrame({"age": [40.0]}), variable_format={"age": "YEARS8"})
    assert column(path, "age").tolist() == [40]


@pytest.mark.parametrize("shown_as, first", [("%tw", 3170), ("%tm", 730), ("%th", 120), ("%ty", 2016)])
def test_stata_starts_in_an_empty_period_or_at_zero(shown_as, first, tmp_path):
    data = synthetic.make([1, 1, 2, 2, 3, 3, 4, 4, 9, 9], periods=5).query("period != 2")[list(DATA)]
    frame = data.assign(period=data.period + first, start=(data.start + first).where(data.start < 9, 0))
    path = statistical(tmp_path / "a.dta", frame, variable_format=dict.fromkeys(["period", "start"], shown_as))
    assert estimate(path, transition=1) == pytest.approx(estimate(data, transition=1))
    assert {"start_without_rows", "zero_is_never"} <= codes(synthetic.trial(path))


@pytest.mark.parametrize("version", [5, 8])
def test_transport_files_in_chunks(version, tmp_path):
    path = statistical(tmp_path / "a.xpt", DATA, file_format_version=version)
    for rows in (len(DATA), 50):
        np.testing.assert_allclose(column(path, "y", chunk_rows=rows), DATA.y, rtol=1e-14)
    assert len(list(read_chunks(path, ["y"], chunk_rows=50))) > 2
    data = path.read_bytes()
    path.write_bytes(data + data[240:])  # without the library's header, the file is one member
    with pytest.raises(sw.TrialError, match="several data sets"):
        column(path, "y")


@pytest.mark.parametrize("ending", ["xpt", "dta"])
def test_text_in_a_windows_encoding(ending, tmp_path):
    path = statistical(tmp_path / f"a.{ending}", pd.DataFrame({"site": ["BXgin", "Gulu"]}))
    path.write_bytes(path.read_bytes().replace(b"BXgin", "Bégin".encode("cp1252")))
    assert column(path, "site").tolist() == ["Bégin", "Gulu"]


def test_an_encoding_that_the_file_declares(tmp_path):
    path = statistical(tmp_path / "a.sav", pd.DataFrame({"site": ["XXXX"]}))
    data = path.read_bytes().replace(b"XXXX", "Тула".encode("cp866")).replace(b"UTF-8", b"CP866")
    path.write_bytes(data.replace((65001).to_bytes(4, "little"), (866).to_bytes(4, "little")))
    assert column(path, "site").tolist() == ["Тула"]


def test_a_portable_spss_file(tmp_path):
    assert estimate(statistical(tmp_path / "a.por", DATA)) == pytest.approx(estimate(DATA))


def test_rows_deleted_in_sas_are_skipped(cases):
    path = cases / "data_page_with_deleted.sas7bdat"
    name = pyreadstat.read_sas7bdat(str(path), metadataonly=True)[1].column_names[0]
    assert len(whole := column(path, name)) == 997
    pd.testing.assert_series_equal(column(path, name, chunk_rows=100), whole)


def test_a_sas_file_from_stat_transfer(cases):
    assert column(cases / "types.sas7bdat", "vdouble")[:2].tolist() == [3.14, 7]


DAY = [pd.Timestamp("2021-03-01"), None, pd.Timestamp("2020-02-29")]
R_COLUMNS = {
    "region": ["NA", "EU", None],
    "gap": ["a", None, "b"],
    "day": DAY,
    "idate": DAY,
    "midnight": [pd.Timestamp("2021-03-01"), None, pd.Timestamp("2021-07-01")],
    "count": [3, None, -1],
    "y": [1.5, None, None],
    "ok": [True, None, False],
    "site": ["Bégin", None, "007"],
    "id": [2**53 + 1, None, 7],
    "healed": ["No", "Yes", None],
    "answer": ["No", "Yes", "Yes"],
    "pain": [4, None, None],
    "stay": [2, None, 3.5],
}


@pytest.mark.parametrize("name", ["frame", "tibble", "data_table"])
def test_what_r_saves(name):
    (chunk,) = read_chunks(FROM_R / f"{name}.rds", [*R_COLUMNS, "phase"])
    assert {key: [None if pd.isna(v) else v for v in chunk[key].tolist()] for key in R_COLUMNS} == R_COLUMNS
    assert chunk["phase"].dtype == pd.CategoricalDtype(pd.Index(["early", "late"], dtype=object), ordered=True)
    with pytest.raises(sw.TrialError, match="'nested' is a list"):
        column(FROM_R / f"{name}.rds", "nested")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set here")
@pytest.mark.parametrize("zone, day, doubt", [("CET-1", "2021-03-01", False), ("UTC0", "2021-02-28 23:00", True)])
def test_r_times_without_a_zone_are_local(zone, day, doubt, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        (chunk,) = read_chunks(FROM_R / "frame.rds", ["local"], labels=["local"])
    time.tzset()
    assert chunk["local"][0] == pd.Timestamp(day) and bool(chunk["local"].attrs) == doubt


def test_an_r_workspace():
    path = FROM_R / "workspace.RData"
    assert (
        next(read_chunks(path, ["y", "z"]))["y"].tolist() == column(path, "y", sheet="clean").tolist() == [10, 20, 30]
    )
    with pytest.raises(sw.TrialError, match="'raw', 'clean'.*sheet="):
        column(path, "y")


def test_leap_seconds_are_counted_when_they_fell():
    times = pd.to_datetime(["1971-05-01 00:00:00", "1972-07-01 00:00:00", "2016-12-31 23:59:50", "2017-01-01 00:00:00"])
    counts = (times - pd.Timestamp("1960-01-01")) / pd.Timedelta("1ms") + 1000 * np.array([0, 1, 26, 27])
    assert statistical_files.as_dates(pd.Series(counts), "1960-01-01", "leap").tolist() == times.tolist()


def test_a_universal_time_in_sas_is_a_doubt_as_a_period(tmp_path):
    frame = DATA.assign(period=(DAYS + 7 * DATA.period) * 86_400 + 600, start=(DAYS + 7 * DATA.start) * 86_400 + 600)
    path = statistical(tmp_path / "a.xpt", frame, variable_format=dict.fromkeys(["period", "start"], "E8601DX26"))
    with pytest.raises(sw.TrialError, match="no time zone.*no_time_zone"):
        estimate(path)
    assert estimate(path, accept=["no_time_zone"]) == pytest.approx(estimate(DATA))


def test_a_local_time_before_1970_where_the_system_has_none(monkeypatch):
    class Windows(dt.datetime):
        @classmethod
        def fromtimestamp(cls, seconds):
            if seconds < 0:
                raise OSError(22, "Invalid argument")
            return dt.datetime(1970, 1, 1, 1) + dt.timedelta(seconds=seconds)

    monkeypatch.setattr(statistical_files, "datetime", Windows)
    born = dt.datetime(1931, 3, 17)
    assert statistical_files._local_time((born - dt.datetime(1970, 1, 1, 1)).total_seconds()) == born


@pytest.mark.parametrize("page, words", [(1255, ["שלום", "שלוש"]), (1258, ["Hàng", "Hành"]), (1251, ["Тула", "Луга"])])
def test_spss_labels_in_a_windows_code_page(page, words, tmp_path):
    frame = pd.DataFrame({"site": ["XXXX", "QQQQ", "XXXX"], "arm": [1.0, 2, 1]})
    data = statistical(path := tmp_path / "a.sav", frame, {"arm": {1: "XXXX", 2: "QQQQ"}}).read_bytes()
    data = data.replace(b"\5\0\0\0UTF-8", b"\14\0\0\0windows-%d" % page)
    data = data.replace((65001).to_bytes(4, "little"), page.to_bytes(4, "little"))
    path.write_bytes(data.replace(b"XXXX", words[0].encode(f"cp{page}")).replace(b"QQQQ", words[1].encode(f"cp{page}")))
    assert column(path, "site").tolist() == column(path, "arm").tolist() == [*words, words[0]]


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_a_name_that_occurs_twice(ending, tmp_path):
    path = statistical(tmp_path / f"a.{ending}", pd.DataFrame({"YYY1": [1.0], "YYY2": [2.0], "z": [3.0]}))
    path.write_bytes(path.read_bytes().replace(b"YYY2", b"YYY1"))
    assert column(path, "z").tolist() == [3]
    with pytest.raises(sw.TrialError, match="2 columns"):
        column(path, "YYY1")


def test_an_spss_file_that_cannot_be_opened_is_not_called_damaged(tmp_path, monkeypatch):
    (path := tmp_path / "a.sav").write_bytes(b"\x1c" + bytes(7) + b"ENCRYPTEDSAV" + bytes(80))
    with pytest.raises(sw.TrialError, match="is protected by a password"):
        column(path, "y")

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(sw.TrialError, match="cannot be opened: Permission denied. Close it"):
        column(path, "y")


def test_stata_numbers_of_every_type(tmp_path):
    frame = pd.DataFrame({"b": pd.array([1, None], "Int8"), "f": np.float32([0.1, np.nan]), "n": [2**30, -7]})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False)
    expected = pyreadstat.read_dta(str(path))[0].astype(float)
    for name in frame:
        np.testing.assert_array_equal(column(path, name), expected[name])


def test_an_r_name_that_occurs_twice():
    assert column(FROM_R / "twice.rds", "z").tolist() == [3]
    with pytest.raises(sw.TrialError, match="2 columns"):
        column(FROM_R / "twice.rds", "y")


@pytest.mark.parametrize("name", ["utf8", "windows"])
def test_version_2_of_r_with_text_in_no_declared_encoding(name):
    assert column(FROM_R / f"{name}.RData", "région").tolist() == ["Côte d\u2019Or", "Nord"]


def test_durations_keep_their_units():
    path = FROM_R / "durations.rds"
    plain = synthetic.trial(path, period="week", start="first_week")
    assert sw.fit(plain).estimate == pytest.approx(2) and "counted in hours" in said(plain, "duration_unit")
    assert estimate(path) == pytest.approx(2)


def test_labelled_categories_are_no_score(labelled):
    path = labelled(DATA.assign(y=1 + DATA.index % 4), y={1: "Cured", 2: "Died", 3: "Failed", 4: "Transferred"})
    assert "event_value=" in synthetic.doubt(path, "stored_numbers")


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 9, 10, 11, 1000])
def test_a_transport_files_numbers_are_those_that_readstat_finds(rows, version, tmp_path):
    rng = np.random.default_rng(rows)
    y = rng.normal(size=rows) * 10.0 ** rng.integers(-30, 30, rows)
    frame = pd.DataFrame({"note": "abc", "y": y, "n": rng.choice([0, 1, -1, 16, np.nan, 0.1], rows), "more": "x"})
    pyreadstat.write_xport(frame, path := str(tmp_path / "trial.xpt"), file_format_version=version)
    found = pd.concat(map(pd.DataFrame, read_chunks(path, ["y", "n"], chunk_rows=5)), ignore_index=True)
    pd.testing.assert_frame_equal(found, pyreadstat.read_xport(path)[0][["y", "n"]], check_exact=True)
