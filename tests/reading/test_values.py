"""Cells become codes and numbers in the same way whatever their type, spelling or chunk."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swcre_nb import TrialError
from swcre_nb.reading import values
from swcre_nb.reading.numbers import Numbers, looks_numeric
from swcre_nb.reading.values import Codebook, indicator


def decoded(*chunks):
    book = Codebook("x")
    codes = np.concatenate([book.encode(pd.Series(chunk)) for chunk in chunks])
    return [None if code < 0 else book.labels[code] for code in codes], book


@pytest.mark.parametrize(
    "dtype",
    ["int8", "int64", "float32", "float64", "Int64", "Float64", "int64[pyarrow]", object, str, "string", "category"],
)
def test_whole_numbers_of_every_type_are_plain_integers(dtype):
    shown, book = decoded(pd.Series([100, -100, 7, 100]).astype(dtype))
    assert shown == [100, -100, 7, 100]
    assert {type(value) for value in book.labels} == {int}
    assert [book.labels[code] for code in book.order()] == [-100, 7, 100]


@given(st.lists(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3), min_size=1), min_size=1))
def test_integer_codes_hold_across_chunks(chunks):
    shown, book = decoded(*chunks)
    assert shown == [value for chunk in chunks for value in chunk]
    assert len(book) == len(set(shown))


def test_long_identifiers_stay_distinct():
    assert len(decoded(np.array([2**63 + 1, 2**63 + 2], "uint64"))[1]) == 2
    assert len(decoded(pd.array([2**60, 2**60 + 1, None], "Int64"))[1]) == 2
    assert len(decoded([str(10**25), str(10**25 + 1)])[1]) == 2


def test_text_that_only_resembles_a_number_is_kept():
    cells = ["007", "7", "07", "1.1", "1.10", "1E3", "1000"]
    assert decoded(cells)[0] == ["007", 7, "07", 1.1, "1.10", "1E3", 1000]


def test_one_label_in_many_spellings():
    shown, book = decoded([" Bégin Nord", "BÉGIN  NORD", "Be\u0301gin\u00a0Nord", "Bégin Nord".encode("cp1252")])
    assert shown == ["Bégin Nord"] * 4
    assert book.merged == [("Bégin Nord", "BÉGIN  NORD")]
    assert decoded([7], [7.0], ["7.0"], [b"7"], ["7,0"], ["7e+00"], [Decimal("7.00")])[0] == [7] * 7


def test_a_full_stop_after_a_word_is_ignored():
    assert decoded(["Male", "Male.", "1.", "1"])[0] == ["Male", "Male", "1.", 1]


def test_missing_values():
    cells = [None, np.nan, pd.NA, pd.NaT, "", "  ", "NA", "n/a", ".", "#N/A", "nan", "Null", "None"]
    assert decoded(pd.Series(cells, dtype=object))[0] == [None] * 12 + ["None"]
    assert decoded(pd.to_datetime(["2021-03-01", None]))[0] == [pd.Timestamp("2021-03-01"), None]
    assert decoded(pd.Categorical([None, None], ["a"]))[0] == [None, None]


def test_categoricals_keep_their_order_but_not_their_unused_levels():
    _, book = decoded(pd.Categorical(["low", "high"], ["none", "low", "mid", "high"], ordered=True))
    assert [book.labels[code] for code in book.order()] == ["low", "high"]
    assert book.categories == ["none", "low", "mid", "high"]
    assert decoded(pd.Categorical(["a"], ["b", "a"]))[1].categories is None
    arrow = pd.arrays.ArrowExtensionArray(pa.DictionaryArray.from_arrays([2, None, 2], ["a", "b", "c"]))
    shown, book = decoded(arrow)
    assert shown == ["c", None, "c"] and len(book) == 1


def test_find_takes_command_line_text():
    assert decoded([0, 1])[1].find("1") == 1
    assert decoded([False, True])[1].find("true") == 1
    assert decoded(["FALSE", "TRUE"])[1].find(True) == 1
    assert decoded([0.25, 0.5])[1].find("0.5") == 1
    assert decoded([dt.date(2021, 3, 1)])[1].find("2021-03-01") == 0
    assert decoded(["007"])[1].find(7) is None


def test_too_many_labels_are_refused_before_all_are_read(monkeypatch):
    seen = []
    monkeypatch.setattr(values, "label", lambda value: seen.append(value) or value)
    with pytest.raises(TrialError, match="an id"):
        Codebook("x", limit=50, too_many="an id").encode(pd.Series(np.arange(100_000) + 0.5))
    assert len(seen) == 51


def test_the_limit_counts_labels_not_spellings():
    assert Codebook("x", limit=2).encode(pd.Series(["a", "A", "b", "NA", "b "])).tolist() == [0, 0, 1, -1, 1]


@pytest.mark.parametrize("cells, cause", [(["a", "#REF!"], "#REF!"), ([[1], [2]], "lists")])
def test_cells_that_are_no_label(cells, cause):
    with pytest.raises(TrialError, match=cause):
        decoded(cells)


@pytest.mark.parametrize(
    "cells, expected",
    [
        ([True, False], [1, 0]),
        (pd.array([True, None], "boolean"), [1, np.nan]),
        (pd.array([3, None], "Int8"), [3, np.nan]),
        (pd.array([0.5, None], "float64[pyarrow]"), [0.5, np.nan]),
        (pd.Series([1, 2.5, None, pd.NA], dtype=object), [1, 2.5, np.nan, np.nan]),
        ([Decimal("1.25"), None, Decimal("NaN")], [1.25, np.nan, np.nan]),
        ([" 1.5", "\u22122", "1E3", "n/a", "\uff11\uff12", b"4", "-Inf"], [1.5, -2, 1000, np.nan, 12, 4, -np.inf]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234,5", "1\u00a0234,5"], [1234, 1234.5, 1234.5]),
        (pd.to_datetime(["1970-01-02", None]), [86400, np.nan]),
        (pd.to_datetime(["1970-01-02T01:00+01:00", None]), [86400, np.nan]),
        (pd.array([dt.datetime(1970, 1, 2), None], "timestamp[s][pyarrow]"), [86400, np.nan]),
        (pd.array([dt.date(1970, 1, 2), None], "date32[pyarrow]"), [86400, np.nan]),
        ([dt.date(1970, 1, 2), "1970-01-03", ""], [86400, 172800, np.nan]),
        (pd.to_timedelta(["90s", None]), [90, np.nan]),
        (pd.Categorical([5, 2, None]), [5, 2, np.nan]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(Numbers("x").read(pd.Series(cells)), expected)


def test_floats_are_not_copied():
    series = pd.Series([0.5, np.inf])
    assert np.shares_memory(Numbers("x").read(series), series.to_numpy())


@pytest.mark.parametrize(
    "cells, cause",
    [
        (["1", "2", "unknown"], "'age'.*'unknown'"),
        (["1", "<5"], "'<5'"),
        (["1", "1_000"], "1_000"),
        (["1", "10\u00b2"], "10\u00b2"),
        (["1", "TRUE"], "TRUE"),
        (["1,234", "950"], "1.234 or 1234"),
        (["1.234", "950"], "1.234 or 1234"),
        (["1,5", "2.5"], "decimal points and decimal commas"),
        ([1.4, dt.date(2021, 5, 1)], "dates and numbers"),
    ],
)
def test_numbers_refused(cells, cause):
    with pytest.raises(TrialError, match=cause):
        Numbers("age").read(pd.Series(cells))


def test_the_decimal_mark_binds_later_chunks():
    numbers = Numbers("x")
    numbers.read(pd.Series(["0,5"]))
    assert numbers.read(pd.Series(["1,234", "1.234"])).tolist() == [1.234, 1234]
    numbers = Numbers("x")
    numbers.read(pd.Series(["1.234"]))
    with pytest.raises(TrialError, match="'1.234' and '0,5'"):
        numbers.read(pd.Series(["0,5"]))


@pytest.mark.parametrize(
    "cells, expected",
    [
        ([1.5], True),
        ([np.nan] * 40 + [1], True),
        (["1", "2", "3", *["unknown"] * 20], True),
        (["1"] * 20 + ["unknown", "refused"], True),
        ([f"{k}%" for k in range(30)], True),
        ([f"{k}/03/2021" for k in range(1, 30)], True),
        (["2021-03-01", "2021-03-02"], True),
        (["10 mg", "20 mg"], False),
        (["Yes", "No", "No", "9"], False),
        (pd.Categorical([1, 2]), False),
        ([np.nan, np.nan], None),
        (["NA", None, "."], None),
    ],
)
def test_looks_numeric(cells, expected):
    assert looks_numeric(pd.Series(cells)) is expected


@pytest.mark.parametrize(
    "cells",
    [[1, 0], [1.0, 0.0], [True, False], ["TRUE", "false"], ["yes ", "No"], ["Y", "N"], ["T", "F"]]
    + [[word, "CONTROL"] for word in ["Intervention", "Treatment", "treated"]],
)
def test_arms_that_need_no_guess(cells):
    book = Codebook("arm")
    codes = book.encode(pd.Series(cells))
    assert indicator(book, None, role="treatment")[codes].tolist() == [1, 0]


@pytest.mark.parametrize("cells", [[1, 2], ["A", "B"], [0, 1, 2], ["N", "T"], [-1, 1], ["Yes", "No", "Yse"]])
def test_arms_are_never_guessed(cells):
    with pytest.raises(TrialError, match="treated_value="):
        indicator(decoded(cells)[1], None, role="treatment")


def test_an_outcome_has_no_arms():
    with pytest.raises(TrialError, match="event_value="):
        indicator(decoded(["Control", "Treated"])[1], None, role="outcome")


def test_chosen_values():
    book = decoded([0, 1, 2])[1]
    assert indicator(book, ["1", 2, "not yet seen"], role="treatment").tolist() == [0, 1, 1]
    assert indicator(book, 0, role="treatment").tolist() == [1, 0, 0]
