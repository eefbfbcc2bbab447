"""Analyse the three real trials, and store the results that the site shows.

    SWCRE_TRIALS=folder python benchmarks/real_trial_results.py

The data are other people's and are not in this repository. The stored table holds results only.
"""

import os
import runpy
import sys
from pathlib import Path

import pandas as pd

import swcre_nb as sw

HERE = Path(__file__).resolve().parent
STORED = HERE / "results" / "real_trials.csv"
CALLS = runpy.run_path(str(HERE.parent / "tests" / "real_trials.py"))["CALLS"]


def results(folder):
    "A row for each trial, estimand, model and variance. A trial without covariates has only one model."
    tables = []
    for name, (file, options) in CALLS.items():
        trial = sw.Trial(Path(folder) / file, **options)
        table = sw.compare(trial, models=None if trial.covariates else "unadjusted").tidy()
        table.insert(0, "trial", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


if __name__ == "__main__":
    if not os.environ.get("SWCRE_TRIALS"):
        sys.exit("Set SWCRE_TRIALS to the folder that holds the trials' files.")
    results(os.environ["SWCRE_TRIALS"]).to_csv(STORED, index=False, float_format="%.10g", lineterminator="\n")
