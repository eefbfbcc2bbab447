"""`swcre analyze` reaches every analysis, prints what the functions return, and fails without a traceback."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import synthetic

import swcre_nb as sw
from swcre_nb.cli.analyses import ANALYZE
from swcre_nb.cli.main import main, make_parser

COLUMNS = "--cluster cluster --period period --start start --outcome y --covariates x group"


@pytest.fixture
def data():
    return synthetic.make(binary=True)


@pytest.fixture
def trial(data):
    return synthetic.trial(data, covariates=["x", "group"])


@pytest.fixture
def analyze(data, tmp_path, capsys):
    data.to_csv(tmp_path / "trial.csv", index=False)

    def run(flags, status=0):
        assert main(["analyze", str(tmp_path / "trial.csv"), *f"{COLUMNS} {flags}".split()]) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", lambda t: sw.fit(t).tidy()),
        (
            "--scale ratio --variance cr2 --alpha 0.1",
            lambda t: sw.fit(t, scale="ratio", variance="cr2", alpha=0.1).tidy(),
        ),
        ("--by-period --estimand cell --df 5", lambda t: sw.fit(t, estimand="cell", df=5).by_period),
        ("--leave-one-out --model ancova1", lambda t: sw.fit(t, model="ancova1").leave_one_out()),
        ("--compare", lambda t: sw.compare(t).tidy()),
        (
            "--compare --model ancova2 --variances cr2",
            lambda t: sw.compare(t, models="ancova2", variances="cr2").tidy(),
        ),
        ("--compare --differences", lambda t: sw.compare(t).differences),
        (
            "--randomization-test --draws 99 --seed 3 --null -0.1",
            lambda t: sw.randomization_test(t, draws=99, seed=3, null=-0.1).tidy(),
        ),
        ("--audit", lambda t: t.cells),
    ],
)
def test_csv_is_the_functions_table(flags, expected, analyze, trial):
    printed = pd.read_csv(io.StringIO(analyze(f"{flags} --format csv").out), keep_default_na=False)
    pd.testing.assert_frame_equal(printed, expected(trial), check_dtype=False, rtol=1e-9)


def test_json_holds_everything_and_is_strict(analyze, trial):
    printed = analyze("--fit --variance design --exposure --leave-one-out --randomization-test --format json").out
    found, effect = json.loads(printed, parse_constant=pytest.fail), sw.fit(trial, variance="design")
    assert found["fit"]["std_error"] == pytest.approx(effect.std_error) and found["fit"]["df"] == "Infinity"
    assert found["trial"]["rows"] == trial.rows.to_dict() and len(found["leave_one_out"]) == 10
    assert found["exposure"][-1]["estimate"] == pytest.approx(sw.exposure_effects(trial).trend.estimate)
    assert found["randomization_test"]["exact"] is True


def test_text_begins_with_the_audit(analyze, trial):
    printed = analyze("--leave-one-out").out
    assert printed.startswith(repr(trial)) and repr(sw.fit(trial)) in printed and "Leaving out each" in printed


def test_allocations_come_from_a_file(analyze, data, tmp_path):
    used = data.groupby("cluster").start.first()
    allowed = pd.DataFrame([used.to_numpy()[[*range(k, 10), *range(k)]] for k in range(10)], columns=used.index)
    allowed.to_csv(tmp_path / "allowed.csv", index=False)
    printed = analyze(f"--randomization-test --allocations {tmp_path / 'allowed.csv'} --format json").out
    assert json.loads(printed)["randomization_test"]["draws"] == 10


def test_a_caution_is_shown_once_in_every_format(analyze):
    for format in ("text", "csv", "json"):
        printed = analyze(f"--weights w --estimand cell --format {format}")
        assert (printed.out + printed.err).count("The weights in 'w'") == 1
        assert ("The weights" in printed.err) == (format == "csv")


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--covariates xx", "Did you mean 'x'"),
        ("--model ancova9", "not an option"),
        ("--randomization-test --scale ratio", "--scale has no effect"),
        ("--draws 10", "--randomization-test"),
        ("--compare --model ancova1 --models ancova2", "--model has no effect"),
        ("--exposure --compare --format csv", "one table"),
        ("--example", "complete trial"),
    ],
)
def test_errors_exit_with_2(flags, phrase, analyze):
    printed = analyze(flags, status=2)
    assert phrase in printed.err and not printed.out


def test_the_installed_command_prints_no_traceback(tmp_path):
    command = [Path(sys.executable).with_name("swcre"), "analyze", "absent.csv", *COLUMNS.split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and "absent.csv" in done.stderr and "Traceback" not in done.stderr


def test_the_examples_in_the_help_parse():
    examples = [line.split()[1:] for line in ANALYZE.examples.replace("\\\n", "").splitlines()[1:]]
    assert all(make_parser().parse_args(words).run for words in examples) and len(examples) > 3
