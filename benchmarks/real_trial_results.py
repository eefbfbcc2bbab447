"""Analyse the three real trials, and store the results that the site shows.

    SWCRE_TRIALS=folder python benchmarks/real_trial_results.py

The data are other people's and are not in this repository. The stored tables hold results only.
"""

import os
import runpy
import sys
from pathlib import Path

import pandas as pd

import swcre_nb as sw

HERE = Path(__file__).resolve().parent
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


def analyses(folder):
    "A row for each trial and way of analysing it, for the individual average and with every default."
    rows = []
    for name, (file, options) in CALLS.items():
        trial, baseline = (sw.Trial(Path(folder) / file, **options, derived=d) for d in ([], ["baseline_mean"]))
        found = {"paper": sw.fit(trial), "baseline mean": sw.fit(baseline)}
        found |= {borrow: sw.fit(trial, borrow=borrow) for borrow in ("past", "all")} | {"mixed": sw.mixed_model(trial)}
        for analysis, result in found.items():
            row = {key: getattr(result, key) for key in ("estimate", "std_error", "conf_low", "conf_high")}
            correlation, check = (getattr(result, key, None) for key in ("correlation", "duration_check"))
            row |= (vars(correlation) if correlation else {}) | ({"duration_p": check.p_value} if check else {})
            rows.append({"trial": name, "analysis": analysis} | row)
    return pd.DataFrame(rows)


STORED = {HERE / "results" / "real_trials.csv": results, HERE / "results" / "real_trial_analyses.csv": analyses}

if __name__ == "__main__":
    if not os.environ.get("SWCRE_TRIALS"):
        sys.exit("Set SWCRE_TRIALS to the folder that holds the trials' files.")
    for path, table in STORED.items():
        table(os.environ["SWCRE_TRIALS"]).to_csv(path, index=False, float_format="%.10g", lineterminator="\n")
