"""One function writes every file: whole or not at all, one save at a time, and never over an input."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.display.writing import save

SAVER = """
import os, signal, sys
from pathlib import Path
from swcre_nb.display.writing import save

folder, run, times, stop, after = Path(sys.argv[1]), sys.argv[2].encode(), int(sys.argv[3]), *map(int, sys.argv[4:])
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job is started deaf to it
replace, calls = os.replace, iter(range(1, 10**6))

def replace_until_stopped(*paths):
    replace(*paths)
    if next(calls) == after:
        os.kill(os.getpid(), stop)

def stale():
    found = list(folder.glob("*.csv"))
    assert len({path.read_bytes() for path in found}) <= 1
    return found

import signal
if hasattr(signal, "SIGHUP"):  # a run in the background inherits these as ignored
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
os.replace = replace_until_stopped
for _ in range(times):
    save({folder / f"{k}.csv": run for k in range(4)}, stale=stale)
"""
POWER = "power --effect 0.3 --icc 0.05 --cell-size 20 --replications 100 --no-progress"
posix = pytest.mark.skipif(os.name == "nt", reason="sends signals and makes links")


def saver(folder, run, times=1, stop=0, after=0):
    arguments = map(str, [folder, run, times, int(stop), after])
    return subprocess.Popen([sys.executable, "-c", SAVER, *arguments], stderr=subprocess.DEVNULL)


def held(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def whole(run):
    return {f"{k}.csv": run for k in range(4)}


def test_processes_take_turns(tmp_path):
    assert [process.wait() for process in [saver(tmp_path, run, times=30) for run in "abc"]] == [0, 0, 0]
    assert held(tmp_path) in [whole(run) for run in "abc"]


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_request_to_stop_waits_for_the_save(name, tmp_path):
    save({tmp_path / file: b"old" for file in whole("old")})
    assert saver(tmp_path, "new", stop=getattr(signal, name), after=5).wait() == -getattr(signal, name)
    assert held(tmp_path) == whole("new")


@posix
@pytest.mark.parametrize("after", [2, 6])
def test_a_killed_save_mixes_no_runs_and_the_next_clears_up(after, tmp_path):
    save({tmp_path / file: b"old" for file in whole("old")})
    assert saver(tmp_path, "new", stop=signal.SIGKILL, after=after).wait() == -signal.SIGKILL
    assert [path.read_text() for path in tmp_path.glob("*.csv")] == ["old" if after < 4 else "new"] * 2
    assert saver(tmp_path, "next").wait() == 0 and held(tmp_path) == whole("next")


@posix
def test_a_figure_never_replaces_the_matrix_by_any_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("design.csv").write_text(matrix := "0,1,1\n0,0,1\n")
    Path("soft.png").symlink_to("design.csv")
    Path("hard.png").hardlink_to("design.csv")
    for name in ("soft.png", "hard.png", f"../{tmp_path.name}/design.csv"):
        assert main([*POWER.split(), "--matrix", "design.csv", "--plot", name]) == 2
        assert "one of the files that were read" in capsys.readouterr().err
    assert set(held(tmp_path).values()) == {matrix}
    with pytest.raises(sw.TrialError, match="were read"):
        save({tmp_path / "hard.png": b""}, inputs=[tmp_path / "soft.png"])


@pytest.mark.parametrize("where", ["matplotlib.backends.backend_svg.RendererSVG.finalize", "os.fsync"])
def test_a_figure_is_replaced_whole_or_not_at_all(where, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (figure := tmp_path / "power.svg").write_text("old")
    command = [*POWER.split(), "--sequences", "3", "3", "--plot", str(figure)]
    with monkeypatch.context() as patch:
        patch.setattr(where, interrupt)
        assert main(command) == 130 and held(tmp_path) == {"power.svg": "old"}
    assert main(command) == 0 and figure.read_text("utf-8").endswith("</svg>\n")
