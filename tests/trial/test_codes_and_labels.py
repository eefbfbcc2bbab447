"""Codes for missing, percentages, and labels that only look alike or look missing."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import synthetic
from synthetic import codes, estimate, said

import swcre_nb as sw
from swcre_nb.reading import files
from swcre_nb.trial import source

DATA = synthetic.make()
BINARY = synthetic.make(binary=True)
SOME = DATA.index % 11 == 0


@pytest.fixture(params=["frame", "csv", "parquet"])
def saved(request, tmp_path, monkeypatch):
    "A table as it is, or as a file that is read in small chunks."
    if request.param == "frame":
        return lambda frame: frame
    small = functools.partial(files.read_chunks, chunk_rows=40)
    monkeypatch.setattr(source, "read_chunks", lambda *a, chunk_rows, **options: small(*a, **options))

    def save(frame):
        getattr(frame, f"to_{request.param}")(path := tmp_path / f"trial.{request.param}", index=False)
        return path

    return save


@pytest.mark.parametrize("code, given", [(999, 999), (999, ["999"]), (-9.9, {"Y": -9.9, "x": ["-9.9"]})])
def test_declared_codes(code, given, saved):
    coded = DATA.assign(y=DATA.y.mask(SOME, code), x=DATA.x.mask(DATA.index % 7 == 0, code))
    expected = estimate(coded.replace(code, np.nan), covariates="x")
    assert estimate(saved(coded), covariates="x", missing_values=given) == pytest.approx(expected)
    assert f"{SOME.sum()} in 'y'" in " ".join(
        str(synthetic.trial(saved(coded), covariates="x", missing_values=given)).split()
    )


def test_a_declared_word(saved):
    coded = DATA.assign(y=DATA.y.astype(str).mask(DATA.index < 60, "Not done"))
    assert estimate(saved(coded), missing_values="not done") == pytest.approx(estimate(DATA[60:]))


def test_a_plain_list_leaves_the_design_alone():
    data = DATA.assign(stratum=1 + DATA.cluster % 2)
    options = {"strata": "stratum", "covariates": "stratum"}
    assert estimate(data, missing_values=[1, 2, 9], **options) == estimate(data, **options)


def test_the_callers_table_is_not_changed():
    coded = BINARY.assign(y=BINARY.y.astype(int).mask(SOME, 9))
    before = coded.copy()
    synthetic.trial(coded, missing_values=9)
    pd.testing.assert_frame_equal(coded, before)


def test_codes_for_a_column_that_is_not_used():
    with pytest.raises(sw.TrialError, match="names 'yy'.*Did you mean 'y'"):
        synthetic.trial(DATA, missing_values={"yy": [9]})


AGE = (55 + 12 * DATA.x).round().clip(18, 90)


@pytest.mark.parametrize(
    "column, values, code, rows",
    [
        ("y", BINARY.y, 9, DATA.index == 5),
        ("y", 1 + DATA.index.to_series() % 5, 9, SOME),
        ("y", DATA.y, 999, DATA.index == 200),
        ("y", np.exp(6 + DATA.y), -99, DATA.index == 5),
        ("x", AGE, 999, SOME),
        ("x", AGE, -1, SOME),
        ("x", DATA.x, -99.9, SOME),
    ],
)
def test_a_likely_code_is_pointed_out(column, values, code, rows, saved):
    data = saved(DATA.assign(**{column: values.mask(rows, code)}))
    assert f"missing_values={{'{column}': [{code}]}}" in synthetic.doubt(data, "likely_code", covariates="x")
    for declared in ([code], []):
        assert not synthetic.trial(data, covariates="x", missing_values={column: declared}).accepted


@pytest.mark.parametrize(
    "values",
    [
        np.exp(3 + 1.5 * DATA.y).round().clip(0, 700).mask(DATA.index == 5, 999),
        np.random.default_rng(0).negative_binomial(0.5, 0.3, len(DATA)).clip(0, 9),
        AGE.mask(SOME, 99),
        DATA.index % 5 - 2,
        5 + DATA.index % 5,
        95 + DATA.index % 5,
        np.take([7, 8, 9], DATA.index % 3),
        DATA.cluster.map(lambda cluster: 99 if cluster == 1 else 20 + 2 * cluster),
    ],
    ids=["costs", "counts", "ages", "changes", "school years", "saturations", "grades", "one large hospital"],
)
def test_honest_values_draw_no_caution(values):
    assert not synthetic.trial(DATA.assign(y=values, x=values), covariates="x").accepted


def test_percentages(saved):
    share = (DATA.y * 10).round(1)
    data = saved(DATA.assign(y=share.astype(str) + "%"))
    assert estimate(data) == pytest.approx(estimate(DATA.assign(y=share)))
    assert "percentage points" in said(synthetic.trial(data), "percentages")
    with pytest.raises(sw.TrialError, match="odds_ratio.*in percent"):
        sw.fit(synthetic.trial(data), scale="odds_ratio")
    with pytest.raises(sw.TrialError, match="mixes percentages and plain numbers"):
        estimate(saved(DATA.assign(y=share.astype(str) + np.where(DATA.index < 100, "", "%"))))


GENOTYPE = DATA.assign(g=DATA.group.map({"a": "AA", "b": "Aa", "c": "aa"}))


def test_levels_that_differ_in_case():
    assert "AA" in synthetic.doubt(GENOTYPE, "merged_levels", covariates="g")
    declared = GENOTYPE.astype({"g": "category"})
    for data in [declared, pl.from_pandas(declared)]:
        assert estimate(data, covariates="g") == pytest.approx(estimate(DATA, covariates="group"))
        assert "merged_levels" not in codes(synthetic.trial(data, covariates="g"))


REGIONS = DATA.assign(region=np.where(DATA.cluster % 2, "NA", "EU"), site=DATA.cluster.astype(str).replace("3", "NA"))


@pytest.mark.parametrize(
    "column, options",
    [
        ("region", {"strata": "region"}),
        ("region", {"covariates": "region", "missing_covariates": "error"}),
        ("site", {"cluster": "site"}),
    ],
)
def test_a_level_called_na(column, options):
    expected = pytest.approx(estimate(REGIONS.replace("NA", "North America"), **options))
    assert estimate(REGIONS.astype({column: "category"}), **options) == expected
    with pytest.raises(sw.TrialError, match=rf"text 'NA' was read as missing.*missing_values={{'{column}': \[\]}}"):
        estimate(REGIONS, **options)
    assert estimate(REGIONS, missing_values={column: []}, **options) == expected


def test_rows_dropped_for_a_level_called_na(saved):
    options, data = {"covariates": "region", "missing_covariates": "drop"}, saved(REGIONS)
    assert "'NA'" in synthetic.doubt(data, "text_as_missing", **options)
    expected = estimate(REGIONS.replace("NA", "North America"), **options)
    assert estimate(data, missing_values={"region": []}, **options) == pytest.approx(expected)


def test_a_second_code_is_advised_together_with_the_first():
    data = DATA.assign(y=DATA.y.mask(SOME, 999).mask(DATA.index == 5, -99))
    caution = synthetic.doubt(data, "likely_code", covariates="x", missing_values=999)
    assert "{'y': [999, -99]}" in caution and "'x': [999]" in caution


def test_a_covariate_in_percent():
    numbers = DATA.assign(x=3 * DATA.cluster)
    assert estimate(numbers.assign(x=numbers.x.astype(str) + "%"), covariates="x") == estimate(numbers, covariates="x")


def test_na_is_still_missing_in_a_categorical_outcome():
    words = BINARY.assign(y=pd.Categorical(np.where(SOME, "NA", np.where(BINARY.y, "Yes", "No"))))
    assert estimate(words) == pytest.approx(estimate(BINARY[~SOME]))


LONG = pd.concat([DATA] * 8, ignore_index=True)


def test_words_before_numbers_are_refused_wherever_the_chunks_fall(saved):
    data = saved(LONG.assign(x=(LONG.index % 50).astype(str).where(LONG.index >= 1500, "unknown")))
    with pytest.raises(sw.TrialError, match="'x' should hold numbers, but has 'unknown'"):
        estimate(data, covariates="x")
    expected = estimate(LONG.assign(x=(LONG.index.to_series() % 50).where(LONG.index >= 1500)), covariates="x")
    assert estimate(data, covariates="x", missing_values="unknown") == pytest.approx(expected)


def test_numbers_before_words_are_categories_wherever_the_chunks_fall(saved):
    frame = pd.concat([LONG] * 2, ignore_index=True)
    frame["x"] = frame.group.where(frame.index >= 1500, "7")
    assert estimate(saved(frame), covariates="x") == pytest.approx(estimate(frame, covariates="x", categorical="x"))


def test_very_wide_integers_from_polars():
    table = pl.from_pandas(DATA).with_columns(pl.col("cluster").cast(pl.Int128) * 10**18, pl.col("z").cast(pl.Int128))
    table = table.with_columns(y=(pl.col("y") * 100).cast(pl.Int128))
    assert estimate(table, treatment="z") == pytest.approx(estimate(DATA.assign(y=(DATA.y * 100).astype(int))))
