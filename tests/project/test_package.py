"""The package as a user gets it: built, installed in a new environment, and run outside the checkout."""

import io
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
import pytest
from real_trials import command_line, expected_results

import swcre_nb as sw

ROOT = Path(__file__).resolve().parents[2]
PACKAGE_FILES = ["settings.ini", "setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"]


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(folder):
    "`build` makes the sdist, and then the wheel from that. It works on a copy, free of earlier builds' leavings."
    source = folder / "source"
    shutil.copytree(ROOT / "swcre_nb", source / "swcre_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in PACKAGE_FILES:
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--outdir", folder / "dist", source, cwd=folder)
    shutil.rmtree(source)
    (wheel,) = (folder / "dist").glob("*.whl")
    return wheel


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    "The programs of a new environment. It gets the declared requirements and nothing else, once for both sources."
    folder = tmp_path_factory.mktemp("env")
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if os.name == "nt" else "bin")


def git_url(folder):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this tree is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [build_wheel, git_url])
def test_installed_package_analyses_a_trial(source, scripts, tmp_path, request):
    run(scripts / "python", "-m", "pip", "uninstall", "--yes", "swcre_nb", cwd=tmp_path)
    run(scripts / "python", "-m", "pip", "install", "--no-compile", source(tmp_path), cwd=tmp_path)

    probe = """
import importlib.resources, importlib.util, sys, swcre_nb
assert swcre_nb.__file__.startswith(sys.prefix), swcre_nb.__file__
assert not importlib.util.find_spec("nbdev") and not importlib.util.find_spec("fastcore")
assert importlib.resources.files("swcre_nb").joinpath("py.typed").is_file()
for name in swcre_nb.__all__:
    getattr(swcre_nb, name)
"""
    run(scripts / "python", "-c", probe, cwd=tmp_path)

    def analyze(*arguments):
        return pd.read_csv(io.StringIO(run(scripts / "swcre", "analyze", *arguments, "--format", "csv", cwd=tmp_path)))

    assert analyze("--example").estimate[0] == pytest.approx(sw.fit(sw.example_trial()).estimate, rel=1e-8)
    if os.environ.get("SWCRE_TRIALS"):
        trials = request.getfixturevalue("trials")
        expected = expected_results(trials, "dots99").loc[("individual", "ancova3")]
        result = analyze(*command_line(trials, "dots99")).set_index("variance").loc["cr3"]
        assert [result.estimate, result.std_error] == pytest.approx([expected.estimate, expected.cr3], rel=1e-8)


def modules_loaded_by(code, folder):
    listing = "\nimport sys; print(); print(*{name.partition('.')[0] for name in sys.modules})"
    return set(run(sys.executable, "-c", code + listing, cwd=folder).splitlines()[-1].split())


def test_an_analysis_loads_no_plotting_or_widgets(tmp_path):
    loaded = modules_loaded_by("import swcre_nb; print(swcre_nb.fit(swcre_nb.example_trial()))", tmp_path)
    assert "numpy" in loaded
    assert loaded & {"matplotlib", "ipywidgets", "joblib", "tqdm", "nbdev", "fastcore"} == set()


@pytest.mark.parametrize(("arguments", "needed"), [("--help", ""), ("analyze --help", "numpy pandas")])
def test_help_loads_only_what_declares_its_flags(arguments, needed, tmp_path):
    code = f"""
import sys
from importlib.metadata import entry_points
sys.argv = ["swcre", *{arguments.split()}]
try:
    entry_points(group="console_scripts")["swcre"].load()()
except SystemExit as stop:
    assert not stop.code
"""
    loaded = modules_loaded_by(code, tmp_path)
    assert "swcre_nb" in loaded
    assert loaded & {"numpy", "pandas", "matplotlib", "ipywidgets"} <= set(needed.split())
