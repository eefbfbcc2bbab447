"""Write the synthetic trials that results.R analyses. From the tests folder: python -m core.reference.make_data"""

from pathlib import Path

import pandas as pd
from synthetic import make

COLUMNS = ["cluster", "period", "start", "y", "x", "level", "group", "w"]

# Sequences of 4, 3, 5 and 4 clusters.
unequal = make([1] * 4 + [2] * 3 + [3] * 5 + [4] * 4, sizes=(3, 9), seed=1)

# `level` is constant in period 1's treated arm and period 2's control arm, so ANCOVA IV drops a slope in each.
dropped = make([1] * 4 + [2] * 4 + [3] * 4, sizes=(5, 9), seed=2)
dropped["level"] = dropped.cluster.isin([1, 2, 3, 4, 5, 6]).astype(float)

# Period 1 lacks the reference level of `group`, and period 2 lacks its last level.
absent = make([1] * 5 + [2] * 4 + [3] * 5, sizes=(5, 9), seed=3)
absent.loc[(absent.period == 1) & (absent.group == "a"), "group"] = "c"
absent.loc[(absent.period == 2) & (absent.group == "c"), "group"] = "b"

trials = pd.concat({"unequal": unequal, "dropped": dropped, "absent": absent}, names=["trial", "row"])
rollout = trials[(trials.period > 0) & (trials.period < trials.groupby("trial").start.transform("max"))]
rollout[COLUMNS].astype({"start": int}).droplevel("row").round(3).to_csv(Path(__file__).with_name("synthetic.csv"))
