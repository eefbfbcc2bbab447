"""The real trials' page runs without their data, so its stored results must be kept true."""

import runpy
from pathlib import Path

import pandas as pd

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "real_trial_results.py"


def test_stored_results_are_what_the_package_gives(trials):
    stored = runpy.run_path(str(SCRIPT))["STORED"]
    for (path, table), rtol in zip(stored.items(), [1e-8, 1e-4], strict=True):  # the second rests on searches
        pd.testing.assert_frame_equal(pd.read_csv(path), table(trials), rtol=rtol, atol=0)
