"""Is `power` right about the trials that it simulates as moments, and what does borrowing cost it?

    python benchmarks/power_study.py [rows] [shortcut] [speed]

rows: `power` against trials drawn person by person and analysed by `fit`, in the settings that the tests use.
shortcut: the power with the assumed working correlation, against that with REML in each of the same trials.
speed: the time with `borrow=` over the time without, in the same run.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import RESULTS

import swcre_nb as sw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planned_people import SETTINGS, People  # noqa: E402

TRIALS = 2000
USUAL = {"icc": 0.05, "cac": 0.8, "cell_size": 50, "effect": 0.2, "progress": False}
SIXES, THREES = sw.Design([6] * 4), sw.Design([3] * 4)
SHORTCUT = {
    "24 clusters": (SIXES, {}),
    "24, ICC 0.01": (SIXES, {"icc": 0.01, "effect": 0.14}),
    "24, unequal sizes and a covariate": (SIXES, {"size_cv": 0.6, "covariate_r2": 0.3}),
    "24, decay": (SIXES, {"correlation": "decay"}),
    "24, closed cohort": (SIXES, {"iac": 0.5, "cell_size": 20}),
    "24, staircase": (sw.Design([6] * 4, observed=(2, 2)), {"effect": 0.23}),
    "24, binary": (SIXES, {"prevalence": 0.3, "effect": -0.08}),
    "24, counts": (SIXES, {"rate": 0.5, "scale": "ratio", "effect": 0.75}),
    "24, effect that builds up": (SIXES, {"build_up": [0.5], "effect": 0.3}),
    "24, effect that varies": (SIXES, {"effect_sd": 0.15, "effect": 0.23}),
    "12 clusters": (THREES, {"effect": 0.3}),
    "12, closed cohort with CAC 1": (THREES, {"iac": 0.5, "cac": 1, "cell_size": 20, "effect": 0.25}),
    "11 sequences of one": (sw.Design([1] * 11), {"effect": 0.2}),
    "8 clusters": (sw.Design([2] * 4), {"effect": 0.42}),
    "6 clusters, ICC 0.1": (sw.Design([2] * 3), {"effect": 0.6, "icc": 0.1, "cac": 0.9}),
}


def rows():
    for name, (design, plan) in SETTINGS.items():
        plain = People(design, plan).analysed(TRIALS, np.random.default_rng(0))
        found = sw.power(design, **plan, replications=10_000, progress=False)
        yield {
            "setting": name,
            "power": found.estimate,
            "power_from_rows": (plain.p_value <= 0.05).mean(),
            "ese": found.ese,
            "ese_from_rows": plain.estimate.std(),
            "ase": found.ase,
            "ase_from_rows": plain.std_error.mean(),
        }


def shortcut():
    for name, (design, plan) in SHORTCUT.items():
        for borrow in ("past", "all"):
            assumed, reml = (sw.power(design, **USUAL | plan, borrow=borrow, reml=one) for one in (False, True))
            yield {"setting": name, "borrow": borrow, "assumed": assumed.estimate, "reml": reml.estimate}


def speed():
    def seconds(**plan):
        start = time.process_time()
        sw.power(SIXES, **plan)
        return time.process_time() - start

    plans = {name: plan for name, (design, plan) in SHORTCUT.items() if design.clusters == 24 and not design.observed}
    for name, plan in (plans | {"24, unequal sizes": {"size_cv": 0.6}}).items():
        times = np.min([[seconds(**USUAL | plan, borrow=one) for one in (None, "past", "all")] for _ in range(5)], 0)
        yield {"setting": name, "seconds": times[0], "past": times[1] / times[0], "all": times[2] / times[0]}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.TrialWarning)
    for part in (rows, shortcut, speed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(table := pd.DataFrame(part()), flush=True)
            table.to_csv(RESULTS / f"power_{part.__name__}.csv", index=False, float_format="%.4f")
