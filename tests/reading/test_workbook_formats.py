"""Errors and merged cells mean the same in every kind of workbook."""

import pytest
import saving
import synthetic

from swcre_nb import TrialError
from swcre_nb.reading import workbooks
from swcre_nb.reading.files import read_chunks, read_grid

TOP = [["Title"], [], [], [None, "site", "note", "y"]]


@pytest.fixture(params=saving.WORKBOOKS)
def read(request, tmp_path):
    def read(rows, merged=()):
        path = tmp_path / f"trial.{request.param}"
        saving.WORKBOOKS[request.param](path, [*TOP, *([None, *row] for row in rows)], merged)
        (chunk,) = read_chunks(path, ["site", "y"], labels=["site"])
        assert not any("doubt" in key for series in chunk.values() for key in series.attrs)
        return chunk["site"].tolist(), chunk["y"].fillna(-1).tolist()

    return read


def test_an_error_is_refused_by_its_address(read):
    with pytest.raises(TrialError, match=r"Cell D6 \(column 'y'\).*#DIV/0!"):
        read([["a", None, 1], ["b", None, "#DIV/0!"]])


def test_errors_that_mean_missing_or_lie_elsewhere(read):
    rows = [["a", "#REF!", 1.5], ["b", None, "#N/A"], ["c", None, "#NULL!"], ["d", None, None]]
    assert read(rows) == (list("abcd"), [1.5, -1, -1, -1])


def test_a_merged_label_belongs_to_each_row(read):
    assert read([["a", None, 1], [None, None, 2], ["b", None, 3]], [(4, 5, 1, 1)]) == (["a", "a", "b"], [1, 2, 3])


def test_a_merged_number_is_refused(read):
    with pytest.raises(TrialError, match="Rows 5 to 6 of column 'y' are merged"):
        read([["a", None, 1], ["b", None, None]], [(4, 5, 3, 3)])


@pytest.mark.parametrize("value", [7, "No"])
def test_a_value_merged_across_a_wanted_column_is_refused(read, value):
    with pytest.raises(TrialError, match="Cell C6 .* is merged across column 'y'"):
        read([["a", None, 1], ["b", value, None]], [(5, 5, 2, 3)])


def test_a_merged_note_or_missing_value_is_not_refused(read):
    rows = [["a", None, 1], ["b", "NA", None], ["c", None, None], [None, "Checked in May", None]]
    sites, y = read(rows, [(5, 5, 2, 3), (6, 6, 2, 3), (7, 7, 2, 3)])
    assert (sites[:3], y[:3]) == (list("abc"), [1, -1, -1])


def test_blanks_are_a_doubt_where_formulas_cannot_be_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "search_formulas", lambda *_: 1 / 0)
    synthetic.make().to_excel(whole := tmp_path / "whole.xlsx")
    synthetic.with_gaps(synthetic.make(), "y").to_excel(gaps := tmp_path / "gaps.xlsx")
    with pytest.raises(TrialError, match="blanks of column 'y'.*doubtful_blanks"):
        synthetic.trial(gaps)
    expected = synthetic.estimate(synthetic.with_gaps(synthetic.make(), "y"))
    assert synthetic.estimate(gaps, accept=["doubtful_blanks"]) == pytest.approx(expected)
    assert synthetic.estimate(whole) == pytest.approx(synthetic.estimate(synthetic.make()))


@pytest.mark.parametrize("merged", [(2, 2, 0, 2), (0, 0, 3, 4)], ids=["below", "beside"])
@pytest.mark.parametrize("kind", saving.WORKBOOKS)
def test_empty_merged_cells_outside_a_matrix_do_no_harm(kind, merged, tmp_path):
    rows = [[0, 1, 1], [0, 0, 1]]
    padded = [[*row, None, None] for row in [*rows, [None] * 3]]
    saving.WORKBOOKS[kind](path := tmp_path / f"design.{kind}", padded, [merged])
    assert [[cell for cell in row if cell != ""] for row in read_grid(path) if any(row)] == rows
