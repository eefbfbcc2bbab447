"""The notebooks are the source: each must run, and the package must be what they export."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted(
    path.relative_to(ROOT / "nbs").as_posix()
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs(name, tmp_path):
    "In a copy of the folders that notebooks read, so that a file written by an example stays out of the checkout."
    for folder in ("nbs", "benchmarks", "tests"):
        if (ROOT / folder).is_dir():
            shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    path = tmp_path / "nbs" / name
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if "#| eval: false" not in cell.source.splitlines()]
    # With no kernel folders to search, "python3" can only mean the interpreter that runs this test.
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    client = NotebookClient(notebook, km=kernel, timeout=600, skip_cells_with_tag="skip")
    client.execute(cwd=str(path.parent), env=environment, cleanup_kc=True)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_saved_outputs_hold_no_traceback(name):
    "The site shows the saved outputs."
    cells = nbformat.read(ROOT / "nbs" / name, as_version=4).cells
    assert [out.ename for cell in cells for out in cell.get("outputs", []) if out.output_type == "error"] == []


def modules(root):
    package = root / "swcre_nb"
    return {path.relative_to(package).as_posix(): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}


def test_modules_are_what_the_notebooks_export(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "swcre_nb").mkdir()
    shutil.copy(ROOT / "swcre_nb" / "__init__.py", tmp_path / "swcre_nb")  # the one module written by hand
    export = shutil.which("nbdev-export", path=Path(sys.executable).parent) or "nbdev-export"
    subprocess.run([export], cwd=tmp_path, check=True)
    fresh, kept = modules(tmp_path), modules(ROOT)
    assert sorted(kept.keys() - fresh.keys()) == [], "no notebook exports these modules"
    assert [name for name in fresh if fresh[name] != kept.get(name)] == [], "edit the notebooks, then `make export`"
