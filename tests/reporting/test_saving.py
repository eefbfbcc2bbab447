"""Saving a report: nothing of the user's is lost, and a folder never holds parts of two runs."""

import io
import os
import re
import subprocess
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import synthetic
from matplotlib import pyplot
from reports import contents, quick, written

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
    written(trial, tables="out", draws=0)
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
    with pytest.raises(sw.TrialError, match=r"changed, and no others: '[^']*primary.csv'\. .* in \.swcre-saving"):
        quick(trial, tables="out", model="ancova1")
    after, primary = contents(tmp_path), tmp_path / "out" / "primary.csv"
    assert [path for path in before if after.get(path) != before[path]] == [primary]
    assert after[tmp_path / "out/.swcre-saving/old/primary.csv"] == before[primary]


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


PLAN = """format = 1
data = {data}
report = {report}
draws = 0
trial = {{cluster = "cluster", period = "period", start = "start"}}
primary = {{outcome = "y"}}
"""


def plan_for(data="'trial.csv'", report="[]", more=""):
    synthetic.make().to_csv("trial.csv", index=False)
    Path("plan.toml").write_text(PLAN.format(data=data, report=report) + more)
    return sw.AnalysisPlan.read("plan.toml")


@pytest.fixture
def no_figures(monkeypatch):
    figure, image = matplotlib.figure.Figure((0.1, 0.1)), io.BytesIO()
    figure.savefig(image, format="png")
    monkeypatch.setattr("swcre_nb.display.parts.Picture.drawn", lambda *_: (image.getvalue(), True))


@pytest.mark.parametrize("end", ["html", "docx"])
def test_a_document_replaces_only_one_of_its_own_kind(end, no_figures, tmp_path):
    plan = plan_for(report=f"'report.{end}'")
    for _ in range(2):
        plan.run(progress=False)
        plan.protocol(path=f"protocol.{end}")
    Path(f"index.{end}").write_text("<!DOCTYPE html><h2>18. Versions and seed</h2>")
    before, trial = contents(tmp_path), synthetic.trial("trial.csv")
    for write, name, why in [
        (plan.protocol, "report", "is a report"),
        (plan.protocol, "index", "not one of our protocols"),
        (lambda path: sw.report(trial, path=path), "protocol", "is a protocol"),
        (lambda path: sw.report(trial, path=path), "index", "not one of our reports"),
    ]:
        with pytest.raises(sw.TrialError, match=f"{why}, so it will not be overwritten"):
            write(path=f"{name}.{end}")
    assert contents(tmp_path) == before


def test_a_table_of_ours_that_was_read_as_data_is_not_replaced(trial, tmp_path):
    quick(trial, tables="out")
    Path("link.csv").symlink_to("out/flow_by_period.csv")
    before = contents(tmp_path)
    again = sw.Trial(
        "link.csv",
        cluster="sequence",
        period="period",
        treatment="arm",
        treated_value="treated",
        outcome="mean_size",
        size="clusters",
    )
    with pytest.raises(sw.TrialError, match="flow_by_period.csv.*one of the files that were read"):
        quick(again, tables="out")
    assert contents(tmp_path) == before


def test_a_plans_folders_stay_out_of_its_documents(no_figures, tmp_path):
    Path("asmith").mkdir()
    synthetic.make(seed=1).to_csv("asmith/other.csv", index=False)
    secondary = "secondary = [{outcome = 'x', data = '%s'}]"
    plan = plan_for(f"'{tmp_path}/trial.csv'", "['r.html', 'r.docx']", secondary % (tmp_path / "asmith/other.csv"))
    plan.run(progress=False)
    texts = [zipfile.ZipFile("r.docx").read("word/document.xml").decode(), Path("r.html").read_text("utf-8")]
    assert all("SHA-256 of other.csv" in text for text in texts)
    texts += [path.read_text("utf-8") for path in Path("tables").iterdir()]
    texts.append(plan_for(r"'C:\Users\asmith\trial.csv'", more=secondary % r"\\server\asmith\a\b.csv").protocol().text)
    assert "'b.csv' instead of 'trial.csv'" in texts[-1]
    assert not [text for text in texts if "asmith" in text or tmp_path.name in text]


def test_backslashes_in_a_plans_paths_work_or_are_named_as_the_cause():
    Path("data").mkdir()
    synthetic.make().to_csv("data/trial.csv", index=False)
    for data in (r"'data\trial.csv'", r'"data\\trial.csv"'):
        assert "primary" in plan_for(data).run(progress=False).tables
    for settings in ({"data": r'"data\trial.csv"'}, {"data": r'"C:\Users\a.csv"'}, {"report": r'"out\report.html"'}):
        with pytest.raises(sw.TrialError, match="backslash between double quotes"):
            plan_for(**settings)
