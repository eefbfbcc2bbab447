"""Three real trials, from their files as they are, against their reference results."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rowwise
from agreement import close
from real_trials import CALLS, command_line, expected_results

import swcre_nb as sw

each_trial = pytest.mark.parametrize("name", CALLS)


def read(trials, name):
    file, options = CALLS[name]
    return sw.Trial(trials / file, **options)


def analyze(*arguments):
    command = shutil.which("swcre", path=Path(sys.executable).parent) or "swcre"
    done = subprocess.run([command, "analyze", *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def check(effect_by, expected):
    "Every figure of one row of the reference results."
    for variance in expected[rowwise.VARIANCES].dropna().index:
        effect = effect_by(variance)
        found = [effect.estimate, effect.control_mean, effect.std_error]
        assert found == close([expected.estimate, expected.control, expected[variance]]), (expected.name, variance)
        assert variance != "cr2" or effect.df == close(expected.cr2_df)


def check_table(table, expected, variances):
    table = table.set_index(["estimand", "model", "variance"]).sort_index()
    for key, wanted in expected.iterrows():
        for variance in variances:
            row = table.loc[(*key, variance)]
            assert [row.estimate, row.std_error] == close([wanted.estimate, wanted[variance]]), (key, variance)


@each_trial
def test_fit(trials, name):
    study, results = read(trials, name), expected_results(trials, name)
    assert len(results) == (15 if name == "dots99" else 3)
    for (estimand, model), expected in results.iterrows():
        check(lambda variance, e=estimand, m=model: sw.fit(study, estimand=e, model=m, variance=variance), expected)
        assert len(sw.fit(study, estimand=estimand, model=model).dropped) == expected.dropped_columns


@each_trial
def test_borrowing(trials, name):
    study, results = read(trials, name), pd.read_csv(trials / "expected_borrowing.csv").query("trial == @name")
    assert len(results) == (32 if name == "dots99" else 8)
    for r in results.itertuples():
        correlation = sw.Correlation(r.structure, icc=r.icc, cac=r.cac)
        effect = sw.fit(study, estimand=r.estimand, model=r.model, borrow=r.borrow, correlation=correlation)
        assert [effect.estimate, effect.control_mean, effect.std_error] == close([r.estimate, r.control, r.cr3]), r


@each_trial
def test_compare(trials, name):
    check_table(sw.compare(read(trials, name)).tidy(), expected_results(trials, name), ["design", "cr0", "cr3"])


@each_trial
def test_command_compares(trials, name):
    table = pd.read_csv(io.StringIO(analyze(*command_line(trials, name), "--compare", "--format", "csv")))
    check_table(table, expected_results(trials, name), ["design", "cr0", "cr3"])


@pytest.mark.parametrize(("estimand", "model"), list(zip(rowwise.ESTIMANDS * 2, rowwise.MODELS, strict=False)))
def test_command_gives_cr2(trials, estimand, model):
    flags = ["--estimand", estimand, "--model", model, "--variance", "cr2", "--format", "csv"]
    row = pd.read_csv(io.StringIO(analyze(*command_line(trials, "dots99"), *flags))).set_index("variance").loc["cr2"]
    expected = expected_results(trials, "dots99").loc[(estimand, model)]
    assert [row.estimate, row.std_error, row.df] == close([expected.estimate, expected.cr2, expected.cr2_df])


@each_trial
def test_command_gives_json(trials, name):
    numbers = []
    text = analyze(*command_line(trials, name), "--estimand", "cell", "--model", "unadjusted", "--format", "json")
    json.loads(text, parse_float=lambda number: numbers.append(float(number)), parse_constant=pytest.fail)
    expected = expected_results(trials, name).loc[("cell", "unadjusted")]
    for figure in ["estimate", "control", "cr3"]:
        assert close(expected[figure]) in numbers, figure


@pytest.mark.parametrize(("name", "rows"), [("dots99", 2224), ("hhn", 2229), ("cict", 231)])
def test_every_row_is_accounted_for(trials, name, rows):
    counts = read(trials, name).rows
    assert counts.sum() == rows
    assert counts["analysed"] == len(by_hand(trials, name, "individual", "unadjusted").rows)


def by_hand(trials, name, estimand, model):
    "The row-level analysis, with each file's columns translated here rather than by the package."
    path = trials / CALLS[name][0]
    if name == "dots99":
        raw = pd.read_csv(path)
        data = raw.assign(cluster=raw.facility, period=raw.month, start=raw.block)
        data["y"] = (raw.treated_successfully == "Yes").astype(float)
        return rowwise.Analysis(data, estimand, model, transition=1, covariates=CALLS[name][1]["covariates"])
    if name == "hhn":
        raw = pd.read_excel(path, engine="calamine")
        data = raw.assign(cluster=raw.site_id, period=pd.factorize(raw.quarter, sort=True)[0])
        data["start"] = data.period.where(raw.phase > 0).groupby(raw.cohort).transform("min")
        data["y"] = raw.smoking_screened_num / raw.smoking_screened_denom
        return rowwise.Analysis(data, estimand, model, size="smoking_screened_denom")
    raw = pd.read_csv(path)
    data = raw.assign(cluster=raw.zip, period=pd.factorize(raw.week, sort=True)[0], y=raw.completeness)
    data["start"] = data.period.where(raw.condition == "Automated CICT").groupby(raw.zip).transform("min")
    return rowwise.Analysis(data, estimand, model, size="cases", strata="svi")


@each_trial
def test_rowwise_gives_the_reference_results(trials, name):
    for (estimand, model), expected in expected_results(trials, name).iterrows():
        check(by_hand(trials, name, estimand, model).effect, expected)


@pytest.mark.parametrize("estimand", rowwise.ESTIMANDS)
def test_cr2_on_four_million_individuals(trials, estimand):
    """R cannot do this. But without covariates CR2 has a closed form in the cell means, one to a row here: it divides
    each residual by its standard deviation, relative to the cell mean's, were all individuals independent and alike.
    """
    analysis = by_hand(trials, "hhn", estimand, "unadjusted")
    in_arm, size = analysis.in_arm.astype(float), analysis.rows.n.to_numpy()
    share = analysis.weights / (in_arm @ (analysis.weights @ in_arm))
    to_residuals = np.eye(len(size)) - in_arm @ in_arm.T * share
    on_residuals = (
        in_arm @ analysis.effect_contrast(analysis.arms) * share / np.sqrt(to_residuals**2 @ (1 / size) * size)
    )
    loadings = (analysis.clusters[:, None] == analysis.cluster) * on_residuals @ to_residuals
    gram = loadings / size @ loadings.T

    effect = sw.fit(read(trials, "hhn"), estimand=estimand, model="unadjusted", variance="cr2")
    assert effect.std_error == close(np.linalg.norm(loadings @ analysis.y))
    assert effect.df == close(np.trace(gram) ** 2 / np.sum(gram**2))
