"""The real trials' page runs without their data, so its stored results must be kept true."""

import runpy
from pathlib import Path

import pandas as pd

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "real_trial_results.py"


def test_stored_results_are_what_the_package_gives(trials):
    script = runpy.run_path(str(SCRIPT))
    pd.testing.assert_frame_equal(pd.read_csv(script["STORED"]), script["results"](trials), rtol=1e-8, atol=0)
