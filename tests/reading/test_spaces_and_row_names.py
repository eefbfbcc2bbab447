"""Text as R's write.table saves it, and columns lined up with spaces."""

import csv

import pytest
import synthetic
from synthetic import estimate

import swcre_nb as sw

DATA = synthetic.make()[["cluster", "period", "start", "y", "x"]]
SOME = DATA.index % 11 == 0


@pytest.mark.parametrize(
    "options",
    [
        {"sep": " ", "index": False},
        {"sep": " ", "index_label": False, "quoting": csv.QUOTE_NONNUMERIC},
        {"sep": "\t", "index_label": False, "quoting": csv.QUOTE_NONNUMERIC},
        {"sep": " ", "index": False, "decimal": ","},
    ],
    ids=str,
)
def test_what_write_table_writes(options, tmp_path):
    frame = DATA.assign(y=DATA.y.mask(SOME), cluster="Ward " + DATA.cluster.astype(str))
    frame.rename(index=str).to_csv(path := tmp_path / "a.txt", na_rep="NA", **options)
    assert estimate(path) == pytest.approx(estimate(frame))


def test_columns_lined_up_with_spaces(tmp_path):
    (path := tmp_path / "a.dat").write_text("Falls by cluster and period\n\n" + DATA.round(3).to_string(index=False))
    assert estimate(path) == pytest.approx(estimate(DATA.round(3)))


def test_a_blank_between_spaces_never_shifts_a_row(tmp_path):
    DATA.assign(y=DATA.y.mask(DATA.index == 30)).to_csv(path := tmp_path / "a.dat", sep=" ", index=False)
    with pytest.raises(sw.TrialError, match="Line 32 .*NA for a blank"):
        estimate(path)


def test_row_names_that_may_be_a_column_are_a_doubt(tmp_path):
    DATA.to_csv(path := tmp_path / "a.txt", sep="\t", index_label=False)
    with pytest.raises(sw.TrialError, match="one field more.*row_names"):
        estimate(path)
    assert estimate(path, accept=["row_names"]) == pytest.approx(estimate(DATA))


@pytest.mark.parametrize("quote", ['"', ""])
def test_a_date_and_time_is_not_mistaken_for_row_names(quote, tmp_path):
    header = " ".join(quote + name + quote for name in ["id", "y", "x", "seen", "cluster", "period", "start"])
    rows = [f"{k} {r.y} {r.x} 2021-03-01 09:30:00 {r.cluster} {r.period} {r.start}" for k, r in DATA.iterrows()]
    (path := tmp_path / "a.txt").write_text("\n".join([header, *rows]))
    with pytest.raises(sw.TrialError, match="Line 2 .*8 fields"):
        estimate(path)
