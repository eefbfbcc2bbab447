"""Saving a report: nothing of the user's is lost, and a folder never holds parts of two runs."""

import io
import os
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import synthetic
from matplotlib import pyplot
from reports import contents, quick

import swcre_nb as sw


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def trial():
    return synthetic.trial(synthetic.make(), covariates=["x", "group"])


def test_tables_are_written_three_ways_and_can_be_written_again(trial, tmp_path):
    quick(trial, tables="out", model="unadjusted")
    report = quick(trial, tables="out")
    for name, table in report.tables.items():
        files = [(tmp_path / "out" / f"{name}.{end}").read_text("utf-8") for end in ("csv", "md", "tex")]
        assert files == [table.to_csv(), table.to_markdown(), table.to_latex()]
    saved = pd.read_csv(io.StringIO(report.tables["comparison"].to_csv()))
    pd.testing.assert_frame_equal(saved, sw.compare(trial).tidy())
    assert report.path is None and [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("where", ["matplotlib.figure.Figure.savefig", "os.fsync"])
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()], ids=repr)
def test_a_failed_run_leaves_the_files_whole(trial, where, error, tmp_path, monkeypatch):
    quick(trial, tables="out")
    (tmp_path / "report.html").write_text("earlier")
    before, calls = contents(tmp_path), iter(range(3))

    def fail_later(*_, **__):
        if next(calls, None) is None:
            raise error

    monkeypatch.setattr(where, fail_later)
    with pytest.raises((type(error), sw.TrialError)):
        sw.report(trial, tables="out", model="ancova1", draws=0)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "options",
    [{"model": "ancova9"}, {"alpha": 2}, {"draws": -1}, {"seed": 1.5}, {"title": 3}, {"covariates": "age"}],
    ids=str,
)
def test_a_bad_option_writes_nothing(trial, options, tmp_path):
    with pytest.raises(sw.TrialError):
        sw.report(trial, tables="out", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "absent/report.html"}, "there is no folder"),
        ({"path": "folder.html"}, "it is a folder"),
        ({"path": "data.csv"}, "must end in .html"),
        ({"path": "link.html"}, "must end in .html"),
        ({"path": "x" * 300 + ".html"}, "Cannot write"),
        ({"path": 3}, "is not a path"),
        ({"path": ""}, "is not a path"),
        ({"tables": True}, "is not a path"),
        ({"tables": "data.csv"}, "is a file"),
        ({"tables": "absent/tables"}, "there is no folder"),
    ],
)
def test_a_bad_destination_is_refused_before_the_work(trial, options, message, tmp_path, monkeypatch):
    (tmp_path / "folder.html").mkdir()
    (tmp_path / "data.csv").write_text("rows")
    (tmp_path / "link.html").symlink_to("data.csv")
    monkeypatch.setattr("swcre_nb.reporting.report.gather", lambda *_: pytest.fail("the work began"))
    with pytest.raises(sw.TrialError, match=message):
        sw.report(trial, **options)
    assert (tmp_path / "data.csv").read_text() == "rows"


def test_a_folder_that_cannot_be_written_is_refused(trial, monkeypatch):
    "Permissions do not bind an administrator, so the refusal is simulated."

    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(sw.TrialError, match="Cannot write .*report.html.*denied"):
        patch.setattr(os, "open", refuse)
        sw.report(trial)
    assert len(tries) == 1, "on Windows, tempfile would try without end"


def test_tables_do_not_overwrite_a_data_file_of_the_same_name(tmp_path):
    synthetic.make().to_csv("periods.csv", index=False)
    before = contents(tmp_path)
    with pytest.raises(sw.TrialError, match="may be a data file"):
        quick(synthetic.trial("periods.csv"), tables=".")
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
def test_a_replaced_report_stays_private(trial, tmp_path):
    (tmp_path / "report.html").touch(mode=0o600)
    assert sw.report(trial, draws=0).path.stat().st_mode & 0o777 == 0o600


def test_matplotlib_is_left_as_it_was_and_does_not_style_the_report(trial):
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True, "svg.fonttype": "path"}):
        settings, figures = dict(matplotlib.rcParams), pyplot.get_fignums()
        styled = sw.report(trial, draws=0).path.read_text("utf-8")
        assert dict(matplotlib.rcParams) == settings and pyplot.get_fignums() == figures
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", sw.TrialWarning)
        plain = sw.report(trial, draws=0).path.read_text("utf-8")
    assert re.findall('src="[^"]+', styled) == re.findall('src="[^"]+', plain)


@pytest.mark.parametrize("name", ["primary.tex", "primary.md", "outcomes.csv", "Primary.tex"])
@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_users_own_or_edited_file_is_refused(trial, name, earlier_run, tmp_path):
    Path("out").mkdir()
    if earlier_run:
        quick(trial, tables="out")
    with Path("out", name).open("a") as file:
        file.write("% my own work\n")
    before = contents(tmp_path)
    with pytest.raises(sw.TrialError, match=name):
        quick(trial, tables="out", model="ancova1")
    assert contents(tmp_path) == before


def test_the_folder_holds_one_run_and_the_users_other_files(trial):
    quick(trial, tables="out", draws=20)
    Path("out/notes.tex").write_text("mine")
    converted = Path("out/primary.md")
    converted.write_bytes(converted.read_bytes().replace(b"\n", b"\r\n"))
    report = quick(trial, tables="out")
    assert {path.stem for path in Path("out").iterdir()} == {*report.tables, "notes", ".swcre"}
    assert "randomization_test" not in report.tables


def test_an_edited_table_is_not_removed_as_stale(trial):
    quick(trial, tables="out", draws=20)
    Path("out/randomization_test.tex").write_text("edited")
    with pytest.raises(sw.TrialError, match="randomization_test.tex"):
        quick(trial, tables="out")


@pytest.mark.parametrize("record", ["{", "[]", '{"format": 2, "files": {}}'])
def test_a_record_that_cannot_be_read_is_refused(trial, record):
    Path("out").mkdir()
    Path("out/.swcre.json").write_text(record)
    with pytest.raises(sw.TrialError, match="damaged or from a later version"):
        quick(trial, tables="out")


def lock(monkeypatch, locked):
    "Refuse to replace the files for which `locked` is true, as Windows does for one that is open."
    replace = os.replace

    def guarded(source, target):
        if locked(Path(target).name):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def test_a_locked_file_changes_nothing(trial, tmp_path, monkeypatch):
    quick(trial, tables="out", draws=20)
    before = contents(tmp_path)
    lock(monkeypatch, lambda name: name == "sequences.csv")
    with pytest.raises(sw.TrialError, match="sequences.csv.*open in Excel.*No file was changed"):
        quick(trial, tables="out", model="ancova1")
    assert contents(tmp_path) == before


def test_what_cannot_be_put_back_is_named_and_kept(trial, tmp_path, monkeypatch):
    quick(trial, tables="out")
    before, seen = contents(tmp_path), []

    def locked(name):
        seen.append(name)
        return name == "sequences.csv" or (name == "primary.csv" and seen.count(name) > 1)

    lock(monkeypatch, locked)
    with pytest.raises(
        sw.TrialError, match=r"changed, and no others: '[^']*primary.csv' .its old content is in"
    ) as refusal:
        quick(trial, tables="out", model="ancova1")
    after, primary = contents(tmp_path), tmp_path / "out" / "primary.csv"
    assert [path for path in before if after[path] != before[path]] == [primary]
    assert after[primary.with_name(re.search(r"\.\w+\.part", str(refusal.value))[0])] == before[primary]


def test_reports_written_at_once_are_the_same_and_leave_matplotlib_alone(trial):
    settings = dict(matplotlib.rcParams)
    with ThreadPoolExecutor(3) as pool:
        reports = list(pool.map(lambda k: sw.report(trial, path=f"{k}.html", tables="out", draws=0), range(3)))
    assert len({re.sub(r"Written on \S+", "", report.path.read_text("utf-8")) for report in reports}) == 1
    assert dict(matplotlib.rcParams) == settings
    assert len(os.listdir("out")) == 3 * len(reports[0].tables) + 1


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failed_write_to_standard_output_is_a_message():
    code = "import sys; from swcre_nb.cli.main import main; sys.exit(main(['analyze', '--example']))"
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-c", code], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "could not be printed" in done.stderr
