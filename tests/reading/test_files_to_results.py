"""A synthetic trial gives the same estimate and standard error however it is saved and spelt."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import swcre_nb as sw
from swcre_nb.reading import files
from swcre_nb.trial import source as rows

MONTHS = pd.date_range("2020-08-01", periods=11, freq="MS")
QUARTERS = pd.period_range("2015Q4", periods=11, freq="Q")


def synthetic():
    rng = np.random.default_rng(3)
    site, month = rng.integers(0, 12, 1500), rng.integers(1, 12, 1500)
    start = np.array([3, 6, 10, 11])[site % 4]
    frame = pd.DataFrame({"site": site, "month": month, "start": start, "arm": (month >= start).astype(int)})
    frame["age"] = rng.normal(60, 9, 1500).round(1)
    frame["region"] = rng.choice(["Côte", "Nord", "Île"], 1500)
    frame["y"] = (0.05 * frame.age + frame.arm + site / 9 + (frame.region == "Nord") + rng.normal(size=1500)).round(2)
    frame["healed"] = (frame.y > 4.5).astype(int)
    frame.loc[[5, 50], "y"] = frame.loc[[7, 70], "age"] = np.nan
    return frame


CLEAN = synthetic()


def result(data, **options):
    names = dict(cluster="site", period="month", treatment="arm", outcome="y", covariates=["age", "region"])
    effect = sw.fit(sw.Trial(data, **names | options))
    return effect.estimate, effect.std_error


def same(data, reference=None, **options):
    return result(data, **options) == pytest.approx(result(CLEAN, **reference or {}), rel=1e-9)


def sloppy(path):
    frame = CLEAN.rename(columns={"site": " Site", "age": "AGE "})
    frame.loc[::3, "region"] = " " + frame.region.str.upper()
    text = frame.to_csv(index=False, na_rep="?", lineterminator="\n")
    for word in ["NA", ".", "N/A", "n/a"]:
        text = text.replace("?", word, 1)
    path.write_text("Healing, by site\n\n" + text.replace("\n", "\n\n", 9) + ",,,,,,,\n", encoding="utf-8")


WRITERS = {
    "plain.csv": CLEAN.to_csv,
    "sloppy.csv": sloppy,
    "german.csv": functools.partial(CLEAN.to_csv, sep=";", decimal=",", encoding="cp1252"),
    "bom.csv": functools.partial(CLEAN.to_csv, index=False, encoding="utf-8-sig"),
    "unicode.txt": functools.partial(CLEAN.to_csv, sep="\t", encoding="utf-16"),
    "packed.tsv.gz": functools.partial(CLEAN.to_csv, sep="\t"),
    "offset.xlsx": functools.partial(CLEAN.to_excel, startrow=3, startcol=2),
    "trial.dta": functools.partial(CLEAN.to_stata, version=118, value_labels={"arm": {0: "Usual care", 1: "Honey"}}),
    "trial.sav": lambda path: pyreadstat.write_sav(CLEAN, str(path)),
    "trial.xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path), file_format_version=5),
    "trial.parquet": CLEAN.to_parquet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_files(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    expected = pytest.approx(result(CLEAN), rel=1e-9)
    assert result(tmp_path / name) == expected
    monkeypatch.setattr(rows, "read_chunks", functools.partial(files.read_chunks, chunk_rows=97))
    assert result(tmp_path / name) == expected


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.convert_dtypes])
def test_other_tables(convert):
    assert same(convert(CLEAN))


@pytest.mark.parametrize("words", [(False, True), ("FALSE", "TRUE"), ("No", "Yes")])
def test_binary_words(words, tmp_path):
    frame = CLEAN.assign(arm=np.take(words, CLEAN.arm), healed=np.take(words, CLEAN.healed))
    frame.to_csv(path := tmp_path / "trial.csv")
    for data in [frame, path]:
        assert same(data, {"outcome": "healed"}, outcome="healed")


def test_arms_and_events_are_never_guessed():
    assert same(CLEAN.assign(arm=np.take(["Control", "Intervention"], CLEAN.arm)))
    for frame, treated in [
        (CLEAN.assign(arm=2 - CLEAN.arm), 1),
        (CLEAN.assign(arm=np.take(["B", "A"], CLEAN.arm)), "A"),
    ]:
        with pytest.raises(sw.TrialError, match="treated_value="):
            result(frame)
        assert same(frame, treated_value=treated)
    frame = CLEAN.assign(healed=np.take(["Open", "Closed"], CLEAN.healed))
    with pytest.raises(sw.TrialError, match="event_value="):
        result(frame, outcome="healed")
    assert same(frame, {"outcome": "healed"}, outcome="healed", event_value="closed")


def test_an_outcome_stored_as_one_for_yes_and_two_for_no(tmp_path):
    CLEAN.assign(healed=2 - CLEAN.healed).to_stata(
        path := tmp_path / "a.dta", value_labels={"healed": {1: "Yes", 2: "No"}}
    )
    assert same(path, {"outcome": "healed"}, outcome="healed")


@pytest.mark.parametrize(
    "names",
    [
        MONTHS,
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%d/%m/%Y"),
        pd.Index([f"P{k}" for k in range(1, 12)]),
        QUARTERS.strftime("%YQ%q"),
        QUARTERS.strftime("Q%q %Y"),
        pd.CategoricalIndex(list("kjihgfedcba"), list("kjihgfedcba"), ordered=True),
    ],
    ids=lambda names: str(names[0]),
)
def test_periods(names):
    frame = CLEAN.assign(month=names[CLEAN.month - 1], start=names[CLEAN.start - 1])
    assert same(frame)
    schedule = dict(start="start", treatment=None, transition=1)
    assert same(frame, schedule, **schedule)


def test_dates_that_read_both_ways():
    names = np.array([f"{12 - k:02}/{k + 1:02}/2021" for k in range(11)])
    frame = CLEAN.assign(month=names[CLEAN.month - 1])
    with pytest.raises(sw.TrialError, match="day-first or month-first"):
        result(frame)
    assert same(frame, period_order=list(names))


def test_cluster_ids(tmp_path):
    padded = CLEAN.site.map(lambda site: "0" * (site % 3) + str(site))
    for ids in [padded, padded.str.encode("ascii"), CLEAN.site.astype("Int16"), pd.Categorical(CLEAN.site, range(40))]:
        assert same(CLEAN.assign(site=ids))
    CLEAN.assign(site=padded).to_csv(path := tmp_path / "trial.csv")
    assert same(path)


@pytest.mark.parametrize("column", ["age", "y"])
def test_a_stray_word_is_shown(column, tmp_path):
    frame = CLEAN.astype({column: object})
    frame.loc[1400, column] = "refused"
    frame.to_csv(path := tmp_path / "trial.csv")
    for data in [frame, path]:
        with pytest.raises(sw.TrialError, match=f"'{column}'.*'refused'"):
            result(data)
