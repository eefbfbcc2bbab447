"""Time the slowest jobs that a user is likely to ask for, and the readers of other formats beside CSV.

    python benchmarks/corners.py [FOLDER]

FOLDER is a checkout of another release. Its package is then timed on the same jobs, in the same run. Each job has a
process of its own. A randomization test that would take minutes is timed at fewer draws, and scaled to 10,000.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from workloads import RESULTS, make_rows, make_trial

import swcre_nb as sw


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def test(folder, borrow="past", clusters=24, periods=7, covariates=2, draws=10_000):
    "The fixed cost, which two draws show, is not scaled."
    rows = make_rows(50 * clusters * periods, clusters, periods, covariates)
    rows["treated"] = 1 * (rows.period > rows.cluster % min(clusters, periods - 1) * max(1, (periods - 1) / clusters))
    run = partial(sw.randomization_test, make_trial(rows, covariates), borrow=borrow, seed=0)
    fixed = min(seconds(partial(run, draws=2)) for _ in range(2))
    return fixed + (seconds(partial(run, draws=draws)) - fixed) * 10_000 / draws


def power(folder):
    plan = {"effect": 0.1, "icc": 0.05, "cell_size": 20, "n_jobs": 1}
    return seconds(lambda: sw.power(sw.Design([1] * 40), **plan, borrow="past"))


def read(folder, name):
    return min(seconds(lambda: make_trial(folder / name)) for _ in range(2))


def write_files(folder):
    import pyreadstat
    from openpyxl import Workbook

    rows = make_rows(2 * 10**6, 24)
    rows.to_csv(folder / "rows.csv", index=False)
    rows.to_stata(folder / "rows.dta", write_index=False)
    pyreadstat.write_xport(rows, folder / "rows.xpt")
    book = Workbook()
    for row in [rows.columns, *rows[:8400].to_numpy()]:
        book.active.append(list(row))
    book.active["CA1048576"] = "stray"
    book.save(folder / "stray.xlsx")


JOBS = {
    "randomization test, borrowing past": test,
    "the same, 70 periods": partial(test, periods=70, draws=1000),
    "the same, 240 clusters": partial(test, clusters=240, draws=1000),
    "the same, 20 covariates": partial(test, covariates=20, draws=1000),
    "randomization test, not borrowing": partial(test, borrow=None),
    "the same, 20 covariates, not borrowing": partial(test, borrow=None, covariates=20),
    "power, 40 sequences, borrowing past": power,
    "2 million rows, CSV": partial(read, name="rows.csv"),
    "2 million rows, Stata": partial(read, name="rows.dta"),
    "2 million rows, SAS transport": partial(read, name="rows.xpt"),
    "workbook with a stray cell at CA1048576": partial(read, name="stray.xlsx"),
}


def in_process(package, folder, job):
    "The seconds and the peak megabytes of one job."
    code = f"import corners; corners.run_job({job!r}, {folder!r})"
    environment = os.environ | {"PYTHONPATH": str(Path(package).resolve())}
    done = subprocess.run([sys.executable, "-c", code], cwd=RESULTS.parent, env=environment, capture_output=True)
    return [float(word) for word in done.stdout.split()] or [float("nan")] * 2


def run_job(job, folder):
    warnings.simplefilter("ignore", sw.TrialWarning)
    print(JOBS[job](Path(folder)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def main():
    packages, lines = dict(zip(["", "other_"], [RESULTS.parents[1], *sys.argv[1:]], strict=False)), []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", f"from corners import *; write_files(Path({folder!r}))"], cwd=RESULTS.parent
        )
        for job in JOBS:
            line = {"work": job}
            for prefix, package in packages.items():
                line[f"{prefix}seconds"], line[f"{prefix}megabytes"] = in_process(package, folder, job)
            print(*line.values(), sep=" | ", flush=True)
            lines.append(line)
    pd.DataFrame(lines).to_csv(RESULTS / "corners.csv", index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
