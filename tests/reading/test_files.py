"""Every format and every way of saving gives the same cells, or a message that names the cause."""

import csv
import datetime as dt
import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from swcre_nb import TrialError
from swcre_nb.reading import files, workbooks
from swcre_nb.reading.files import read_chunks
from swcre_nb.reading.numbers import Numbers, looks_numeric
from swcre_nb.reading.values import Codebook, indicator
from swcre_nb.trial.periods import timeline

FRAME = pd.DataFrame({"site": ["007", "7", "Bégin"], "note": ["a, b", "", "c"], "y": [1.5, np.nan, -1234.25]})
CLEAN = {"site": ["007", 7, "Bégin"], "y": [1.5, None, -1234.25]}
CSV = FRAME.to_csv(index=False, lineterminator="\n")


def read(data, columns=("site", "y"), labels=("site",), **options):
    "The labels and numbers that the analysis would see, without the empty rows."
    readers = {name: Codebook(name) if name in labels else Numbers(name) for name in columns}
    rows = []
    for chunk in read_chunks(data, columns, labels=labels, **options):
        cells = [
            [None if code < 0 else reader.labels[code] for code in reader.encode(chunk[name])]
            if name in labels
            else [None if np.isnan(number) else number for number in reader.read(chunk[name])]
            for name, reader in readers.items()
        ]
        rows += [row for row in zip(*cells, strict=True) if any(cell is not None for cell in row)]
    return {name: [row[k] for row in rows] for k, name in enumerate(columns)}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trial.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, hide=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name == hide else "visible"
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "trial.xlsx")
        return tmp_path / "trial.xlsx"

    return save


WRITERS = {
    **{f"csv{ending}": lambda path: FRAME.to_csv(path) for ending in ["", ".gz", ".bz2", ".xz", ".zip"]},
    "TSV": lambda path: FRAME.to_csv(path, sep="\t"),
    "xlsx": FRAME.to_excel,
    "dta": lambda path: FRAME.to_stata(path, version=118),
    "parquet": FRAME.to_parquet,
    "sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path), file_format_version=5),
}


@pytest.mark.parametrize("extension", WRITERS)
def test_formats(extension, tmp_path):
    WRITERS[extension](path := tmp_path / f"trial.{extension}")
    assert read(path) == read(str(path), chunk_rows=2) == CLEAN
    with pytest.raises(TrialError, match="no column 'sites'.*Did you mean 'site'"):
        read(path, ["sites", "y"])


@pytest.mark.parametrize("extension", [name for name in WRITERS if name not in ("csv", "TSV")])
def test_a_file_cut_short(extension, tmp_path):
    WRITERS[extension](path := tmp_path / f"trial.{extension}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(TrialError, match="damaged"):
        read(path)


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas, pl.from_pandas, lambda f: f.set_index("site")])
def test_tables_in_memory(convert):
    assert read(convert(FRAME)) == read(convert(FRAME), chunk_rows=2) == CLEAN


def test_a_frame_is_sliced_not_copied():
    chunks = list(read_chunks(FRAME, ["Y "], chunk_rows=2))
    assert [len(chunk["Y "]) for chunk in chunks] == [2, 1]
    assert all(np.shares_memory(chunk["Y "].to_numpy(), FRAME["y"].to_numpy()) for chunk in chunks)


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame])
def test_arrow_and_polars_types(table):
    day = dt.date(2021, 3, 1)
    data = table({"id": [2**60, 2**60 + 1, None], "day": [day, None, day], "ok": [True, None, False]})
    assert read(data, ["id", "day", "ok"], ["id", "day"]) == {
        "id": [2**60, 2**60 + 1, None],
        "day": [pd.Timestamp(day), None, pd.Timestamp(day)],
        "ok": [1, None, 0],
    }


def test_polars_enums_are_ordered_and_its_text_is_not_categorical():
    data = pl.DataFrame({"e": pl.Series(["post", "pre"], dtype=pl.Enum(["pre", "post"])), "t": ["1", "2"]})
    (chunk,) = read_chunks(data, ["e", "t"])
    book = Codebook("e")
    book.encode(chunk["e"])
    assert book.categories == ["pre", "post"] and looks_numeric(chunk["t"])


SEMICOLONS = FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")
SPELLINGS = {
    **{name: CSV.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": CSV.replace("-1234.25", '"-1,234.25"'),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "sep line": "sep=:\n" + FRAME.to_csv(index=False, sep=":"),
    "pipes": FRAME.to_csv(index=False, sep="|"),
    "all quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "title": 'The "site, y; study\n# site\n\n' + CSV,
    "empty rows": CSV.replace("\n", "\n\n  \n,,\n"),
    "offset": "".join(f",{line}\n" for line in [",,", *CSV.splitlines()]),
    "header case": CSV.replace("site,note,y", " SITE\u00a0,note,Y "),
    "spaces": 'site, note, y\n007, "a, b", 1.5\n 7 , , NA \nBégin, c, -1234.25\n',
    "trailing separator": CSV.replace("\n", ",\n").replace("y,", "y", 1),
    "inch mark": CSV.replace(",c,", ",5'11\" tall,"),
    "line break in a note": CSV.replace("a, b", "a,\nb"),
    "repeated unwanted name": "site,n,n,y\n007,,,1.5\n7,,,.\nBégin,,,-1234.25\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_ways_of_saving_text(name, saved):
    assert read(saved(SPELLINGS[name])) == CLEAN


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("site,y\n,\n", "no rows"),
        ("site,y,y\na,1,2\n", "2 columns"),
        ("Site,SITE,y\na,b,2\n", "2 columns"),
        ("site,y,z\na,1,2\nb, c,1,2\n", "Line 3 .* 4 fields"),
        ("site,y,z\na,1,2\nb,2\n", "Line 3 .* 2 fields"),
        ("site,y,z\na,1,2,3\nb,2\n", "Line 2 .* 4 fields"),
        ("site,y\n1,a,1\n2,b,2\n", "Line 2 .* 3 fields"),
        ('site,y,z\na,1,"\nb,2,x\nc,3,"\n', "Line 2 .* quotation mark"),
        ('site,y\n"a,1\nb,2\n', "Line 2 .* quotation mark"),
        ("site,y\na,1\nb,2\nTotal,3\n,\n", "totals"),
        ("id,site,y\n1,1,1\n2,2,2\nGrand total,3,3\n", "totals"),
        ("site,y\n,kg\na,1\nb,2\n", "'kg'"),
        ("site,y\na,1\nb,#DIV/0!\n", "#DIV/0!"),
        ("site;y\na;1.234\nb;950\n", "1.234 or 1234"),
        ("site\ty\na\t1.234\nb\t950\n", "1.234 or 1234"),
        ("site;y\na;1,234\n", "1.234 or 1234"),
        ('site,y\na,"1,234"\n', "1.234 or 1234"),
        ("site;y\na;1,5\nb;2.5\n", "mixes decimal"),
        (bytes(range(256)), "is not text"),
        (CSV.encode("utf-32"), "UTF-32"),
        ("site,y\nТула,1\n".encode("utf-16-le"), "without a byte-order mark"),
        ("site,y\nBégin,1\n".encode() + "Bégin,2\n".encode("cp1252"), "not all in one"),
    ],
)
def test_text_that_is_refused(content, cause, saved):
    with pytest.raises(TrialError, match=cause):
        read(saved(content))


def test_another_column_settles_the_decimal_mark(saved):
    assert read(saved("site;y;z\na;1.234;0,5\n"))["y"] == [1234]
    assert read(saved("site;y;z\na;1.234;0.5\n"))["y"] == [1.234]
    assert read(saved('site,y,z\na,1.234,"1,2"\n'))["y"] == [1.234]
    assert read(saved("site,y\na,1.234\nb,950\n"))["y"] == [1.234, 950]


def test_what_lies_far_down_a_file(saved):
    top = "site,y\n" + "7,1\n" * 5000
    found = read(saved((top + "007,2.5\nBégin,NA\n").encode("cp1252")), chunk_rows=100)
    assert found == {"site": [7] * 5000 + ["007", "Bégin"], "y": [1] * 5000 + [2.5, None]}
    for last, cause in [("a,1,2", "Line 5,002"), ("a,high", "'high'"), ("Total,5000", "totals")]:
        with pytest.raises(TrialError, match=cause):
            read(saved(top + last), chunk_rows=100)
    late = saved(top.replace(",", ";") + "a;0,5\na;1.234\n")
    assert read(late, chunk_rows=100)["y"][-2:] == [0.5, 1234]


def test_a_text_column_stays_text(saved):
    chunks = list(read_chunks(saved("ward,y\nA,1\n" + "007,1\n" * 5000), ["ward", "y"], chunk_rows=100))
    assert len(chunks) > 2 and set(pd.concat([chunk["ward"] for chunk in chunks])) == {"A", "007"}
    assert all(chunk["y"].dtype.kind == "i" for chunk in chunks)


def test_quoted_line_breaks_across_blocks(saved):
    path = saved("site,note,y\n" + "".join(f'a,"one\ntwo\nthree",{k}\n' for k in range(2000)))
    assert read(path, chunk_rows=37)["y"] == list(range(2000))


@settings(deadline=None, max_examples=150)
@given(
    rows=st.lists(st.tuples(*[st.text('ab ,;\t"', max_size=4)] * 3), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t"),
)
def test_fields_never_slip(rows, separator, tmp_path_factory):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["p", "q", "r", "k"], *([*row, "k"] for row in rows)])
    path = tmp_path_factory.getbasetemp() / "slip.csv"
    path.write_text(text.getvalue(), newline="")
    (chunk,) = read_chunks(path, ["p", "r"], labels=["p", "r"])
    assert [(p.strip(), r.strip()) for p, r in zip(chunk["p"], chunk["r"], strict=True)] == [
        (p.strip(), r.strip()) for p, _, r in rows
    ]


ROWS = [["site", "y"], ["007", 1.5], [7, "#N/A"], [], ["Bégin", "-1234.25"]]


def test_finding_the_sheet(workbook):
    assert read(workbook(Notes=[["site"]], Empty=[], Data=[["Title"], [], *([None, *row] for row in ROWS)])) == CLEAN
    assert read(workbook(Old=ROWS[:2], New=ROWS, hide="Old")) == CLEAN
    path = workbook(Raw=ROWS[:2], Clean=ROWS)
    assert read(path, sheet="clean") == read(path, sheet=1) == CLEAN
    with pytest.raises(TrialError, match="'Raw', 'Clean'.*sheet="):
        read(path)
    for sheet in ["Claen", 2, -1]:
        with pytest.raises(TrialError, match="has no sheet"):
            read(path, sheet=sheet)


@pytest.mark.parametrize(
    "last, cause",
    [
        (["a", "#DIV/0!"], "B6.*#DIV/0!"),
        (["#REF!", 1], "A6.*#REF!"),
        (["a", "=1+1"], "B6.*not been saved"),
        (["a", True], "TRUE"),
        (["a", dt.date(2021, 5, 1)], "dates and numbers"),
        (["Total", 3], "totals"),
    ],
)
def test_cells_that_are_refused(last, cause, workbook):
    with pytest.raises(TrialError, match=cause):
        read(workbook(Data=[*ROWS, last]))


def test_an_error_in_another_column_is_harmless(workbook):
    assert read(workbook(Data=[ROWS[0], [*ROWS[1], "#REF!"], *ROWS[2:]])) == CLEAN


def test_text_in_a_workbook_may_have_thousands_points(workbook):
    with pytest.raises(TrialError, match="8.95 or 8950"):
        read(workbook(Data=[ROWS[0], ["a", "8.950"], ["b", 950]]))
    assert read(workbook(Data=[ROWS[0], ["a", "8.950"], ["b", "950,5"]]))["y"] == [8950, 950.5]


def test_merged_cells(workbook):
    rows = [[], ["site", "y"], ["a", 1], ["a", 2]]
    assert read(workbook(Data=rows, merge="A3:A4")) == {"site": ["a", "a"], "y": [1, 2]}
    with pytest.raises(TrialError, match="merged"):
        read(workbook(Data=rows, merge="B3:B4"))


@pytest.mark.parametrize("rows, cause", [([], "nothing in"), (ROWS[:1], "no rows")])
def test_a_workbook_without_data(rows, cause, workbook):
    with pytest.raises(TrialError, match=cause):
        read(workbook(Data=rows))


@pytest.fixture(params=["dta", "sav"])
def books(request, tmp_path):
    "Save columns with value labels, and read each as its codebook and its rows' codes."

    def save(names, **columns):
        path, frame = tmp_path / f"trial.{request.param}", pd.DataFrame(columns)
        if request.param == "dta":
            frame.to_stata(path, value_labels=names)
        else:
            pyreadstat.write_sav(frame, str(path), variable_value_labels=names)
        (chunk,) = read_chunks(path, list(columns), labels=list(columns))
        return [(book := Codebook(name), book.encode(chunk[name])) for name in columns]

    return save


@pytest.mark.parametrize(
    "names",
    [{0: "Usual care", 1: "Checklist"}, {1: "Control", 2: "Intervention"}, {1: "Control", 0: "Intervention"}],
)
def test_labelled_arms(names, books):
    ((book, codes),) = books({"arm": names}, arm=list(names))
    for chosen in [None, *list(names.items())[1]]:
        assert indicator(book, chosen, role="treatment")[codes].tolist() == [0, 1]


@pytest.mark.parametrize("names", [{0: "Checklist", 1: "Usual care"}, {1: "A", 2: "B"}])
def test_labelled_arms_in_doubt(names, books):
    ((book, _),) = books({"arm": names}, arm=list(names))
    with pytest.raises(TrialError, match="treated_value="):
        indicator(book, None, role="treatment")


@pytest.mark.parametrize(
    "names",
    [
        {0: "Run-in", 1: "Early", 2: "Late"},
        {0: "Baseline", 1: None, 2: None},
        {3: "Jan 2021", 2: "Feb 2021", 1: "Mar 2021"},
    ],
)
def test_labelled_periods(names, books):
    given = {number: name for number, name in names.items() if name}
    (periods, rows), (starts, begins) = books({"p": given}, p=list(names), s=list(names)[::-1])
    line = timeline(periods, starts, None)
    assert line.position[rows].tolist() == [0, 1, 2] and line.start[begins].tolist() == [2, 1, 0]


def test_labelled_periods_in_doubt(books):
    ((periods, _),) = books({"p": {1: "after", 2: "before", 3: "during"}}, p=[1, 2, 3])
    with pytest.raises(TrialError, match="period_order="):
        timeline(periods, None, None)
    (periods, _), (starts, _) = books({"p": {1: "Week 2", 2: "Week 4"}}, p=[1, 2], s=[2, 2])
    with pytest.raises(TrialError, match="could mean"):
        timeline(periods, starts, None)


def test_clusters_that_share_a_label_stay_distinct(books):
    ((book, _),) = books({"site": {1: "St Mary", 2: "St Mary", 3: "Gulu"}}, site=[1, 2, 3])
    assert len(book) == 3


def test_spss_missing_values_and_partly_labelled_measurements(tmp_path):
    frame, path = pd.DataFrame({"y": [0.0, 3, 4, 5, 99]}), str(tmp_path / "trial.sav")
    pyreadstat.write_sav(frame, path, missing_ranges={"y": [99]}, variable_value_labels={"y": {0: "None", 99: "?"}})
    assert read(path, ["y"], [])["y"] == [0, 3, 4, 5]


def test_zero_in_a_transport_file(tmp_path):
    frame = pd.DataFrame({"y": [0.0, 1.0] * 20, "x": 1.0})
    pyreadstat.write_xport(frame, path := str(tmp_path / "trial.xpt"), file_format_version=5)
    assert read(path, ["y"], [])["y"] == [0, 1] * 20


@pytest.mark.parametrize("module, name, extra", [("rdata", "a.rds", "r"), ("pyarrow.parquet", "a.parquet", "parquet")])
def test_a_missing_extra_names_its_command(module, name, extra, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(TrialError, match=rf'pip install "swcre_nb\[{extra}\]"'):
        read(saved("x", name))


def test_sources_that_are_refused(saved, workbook, tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.writestr("b.csv", CSV)
    for data, cause in [
        (saved(CSV).with_name("trail.csv"), "no file.*Did you mean 'trial.csv'"),
        (tmp_path, "folder"),
        ("https://example.invalid/trial.csv", "local files"),
        (saved("x", "trial.pdf"), "format"),
        (saved(workbook(Data=ROWS).read_bytes(), "book.csv"), "is a workbook"),
        (tmp_path / "two.zip", "one CSV file"),
        ({"site": [1]}, "not 'dict'"),
        (pl.from_pandas(FRAME).lazy(), "collect"),
        (FRAME[:0], "no rows"),
    ]:
        with pytest.raises(TrialError, match=cause):
            read(data)
    with pytest.raises(TrialError, match="only to a workbook"):
        read(FRAME, sheet="Data")


def test_a_progress_bar_appears_only_for_a_long_read(saved, capsys, monkeypatch):
    path = saved("site,y\n" + "a,1\n" * 50_000)
    read(path, chunk_rows=5000)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("swcre_nb.display.blocks.PATIENCE", 0)
    read(path, chunk_rows=5000)
    printed = capsys.readouterr()
    assert "Reading 'trial.csv'" in printed.err and printed.out == ""


@pytest.mark.parametrize("rows", range(1, 12))
def test_blank_text_at_the_end_of_a_transport_file_loses_no_row(rows, tmp_path):
    frame = pd.DataFrame({"y": np.arange(rows) + 1.0, "note": ["some text here.."] + [""] * (rows - 1)})
    pyreadstat.write_xport(frame, path := str(tmp_path / "trial.xpt"), file_format_version=5)
    assert read(path, ["y"], [])["y"] == frame["y"].tolist()


def test_a_stray_cell_far_from_the_table(workbook):
    book = openpyxl.load_workbook(path := workbook(Data=ROWS))
    book.active["XFD7000"].number_format = "0.0"
    book.save(path)
    assert read(path) == CLEAN
    book.active["XFD7000"] = "x"
    book.save(path)
    assert read(path) == CLEAN


def test_a_stray_cell_costs_no_memory_and_is_not_lost(workbook):
    book = openpyxl.load_workbook(path := workbook(Data=[*ROWS, [None, 2]], merge="A5:A6"))
    book.active["CA1048576"], book.active["B900000"] = "x", 8
    book.save(path)
    closed = CalamineWorkbook.from_filelike(io.BytesIO(workbooks._without_gaps(path.read_bytes(), "")))
    assert closed.get_sheet_by_index(0, load_merged_cells=False).end == (2005, 78)
    assert read(path) == {"site": [*CLEAN["site"], "Bégin", None], "y": [*CLEAN["y"], 2, 8]}


@pytest.mark.parametrize("first, second", [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_two_encodings_far_apart_never_make_two_clusters(first, second, saved):
    filler = b"Gulu,1\n" * 30_000
    top = b"site,y\n" + filler + "Bégin,1\n".encode(first) + filler
    assert set(read(saved(top + "Bégin,2\n".encode(first)), chunk_rows=5000)["site"]) == {"Gulu", "Bégin"}
    with pytest.raises(TrialError, match="not all in one"):
        read(saved(top + "Bégin,2\n".encode(second)), chunk_rows=5000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["北京", "Тула", "É", "€5", "°C", "😀"])
def test_a_long_file_of_other_letters(name, encoding, saved):
    assert read(saved(('"site",y\n' + f"{name * 5},1\n" * 6000).encode(encoding)))["site"] == [name * 5] * 6000


PEOPLE = pd.DataFrame(
    {"name": ["Ann Okot", "Ben Abu", "Cy Odo"], "site": ["Gulu", "Arua", "Lira"], "born": 19_540_317, "y": [61.5, 7, 8]}
)


@pytest.mark.parametrize("columns", [list(PEOPLE), ["born", "y"], ["name", "y"]])
@pytest.mark.parametrize("form", [",", ";", "\t", "xlsx", "frame"])
def test_a_table_without_a_header_shows_nobody(form, columns, tmp_path):
    if form == "xlsx":
        PEOPLE[columns].to_excel(data := tmp_path / "a.xlsx", header=False, index=False)
    else:
        PEOPLE[columns].to_csv(data := tmp_path / "a.csv", sep=form.replace("frame", ","), header=False, index=False)
        data = pd.read_csv(data) if form == "frame" else data
    for ask in (read, files.column_names):
        with pytest.raises(TrialError, match="looks like a header") as refusal:
            ask(data)
        assert not re.search("Okot|Gulu|1954|61.5", str(refusal.value))


def test_a_header_is_known_although_a_column_holds_its_own_name(saved):
    path = saved("site,month,treated,dead\n1,1,0,alive\n1,2,1,dead\n2,1,0,alive\n")
    assert files.column_names(path) == [["site", "month", "treated", "dead"]]


def test_a_row_of_the_wrong_length_is_not_shown(saved):
    with pytest.raises(TrialError, match="Line 3") as refusal:
        read(saved("name,site,y\nBen,Arua,1\nOkot, Ann,Gulu,61.5\n"))
    assert "Okot" not in str(refusal.value)


def test_names_that_differ_invisibly_are_one_name_twice(workbook):
    with pytest.raises(TrialError, match="2 columns"):
        read(workbook(Data=[["site", "y", "y "], ["a", 1, 2]]))


WANTED = ["site", "month", "start", "y"]
YEAR = [["Gulu", 1, 2, 0.5], ["Arua", 1, 3, 1.5]]


@pytest.mark.parametrize(
    "second",
    [
        [["Site ID", "month", "start", "y"], *YEAR],
        [["outcome", "Months", "start_period", "site", "note"], [0.5, 1, 2, "Gulu", "x"]],
        [["Klinik", "Monat", "Beginn", "Wert"], *YEAR],
        YEAR,
    ],
)
def test_a_second_sheet_of_data_is_not_passed_over(second, workbook):
    path = workbook(First=[WANTED, *YEAR], Second=second)
    with pytest.raises(TrialError, match="'First', 'Second'.*sheet="):
        read(path, WANTED)
    assert read(path, WANTED, sheet="First")["y"] == [0.5, 1.5]


def test_other_sheets_that_are_not_more_data(workbook):
    sites = [["site", "start", "beds", "staff"], ["Gulu", 2, 30, 9], ["Arua", 3, 20, 7]]
    codes = [["name", "meaning", "unit", "note"], *([name, "text", "none", "-"] for name in WANTED)]
    assert read(workbook(Sites=sites, Data=[WANTED, *YEAR], Codes=codes), WANTED)["y"] == [0.5, 1.5]


def rewritten(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for old, new in changes:
                text = re.sub(old, new, text)
            archive.writestr(name, text)
    return path


def test_an_error_in_a_cell_without_an_address(workbook):
    path = rewritten(workbook(Data=[["site", "y"], ["a", 1], ["b", "#DIV/0!"]]), (r' r="\w+"', ""))
    with pytest.raises(TrialError, match="B3.*#DIV/0!"):
        read(path)


@pytest.mark.parametrize("pending, formulas, refused", [(True, 1, True), (False, 5, True), (False, 1, False)])
def test_formulas_that_were_never_calculated(pending, formulas, refused, workbook):
    path = workbook(Data=[["site", "y"], ["a", 4], *[["b", "=B2-4"]] * formulas])
    rewritten(path, (r"<v ?/>|<v></v>", "<v>0</v>"), ('fullCalcOnLoad="1"', f'fullCalcOnLoad="{pending:d}"'))
    if refused:
        with pytest.raises(TrialError, match="B3.*formulas.*never.*recalculate"):
            read(path)
    else:
        assert read(path)["y"] == [4, 0]


def test_a_zero_among_calculated_formulas(workbook):
    path = workbook(Data=[["site", "y"], ["a", "=2+2"], ["b", "=2-2"]])
    rewritten(path, (r"2\+2</f>(<v ?/>|<v></v>)", "2+2</f><v>4</v>"), (r"<v ?/>|<v></v>", "<v>0</v>"))
    assert read(path)["y"] == [4, 0]
