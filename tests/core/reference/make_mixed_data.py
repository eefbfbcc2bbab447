"""Write the synthetic trials for mixed_models.R. From the tests folder: python -m core.reference.make_mixed_data"""

from pathlib import Path

import numpy as np
import pandas as pd
from synthetic import NEVER, in_cells, make

rng = np.random.default_rng(0)
people = make([1, 1, 1, 2, 2, 3, 3, 3, 4, 4, NEVER, NEVER], periods=5, sizes=(2, 9)).assign(n=1)
people = people[~in_cells(people, (2, 0), (7, 2), (11, 4))]
cell, noise = (people.cluster - 1, people.period), pd.Series(rng.normal(size=len(people)), people.index)
levels = rng.multivariate_normal(np.zeros(5), 0.6 * 0.7 ** np.abs(np.subtract.outer(range(5), range(5))), 12)
fixed = 0.2 * people.period + 0.5 * people.z + 0.4 * people.x
calm = noise - 0.9 * noise.groupby(list(cell)).transform("mean")  # its cell means vary less than chance would have it
passing = levels - levels.mean(axis=1, keepdims=True)

individuals = people.assign(y=fixed + levels[cell] + noise)
by_flag = individuals.groupby(["cluster", "period", "start", "z", "flag"], dropna=False)
trials = {
    "individuals": individuals,
    "binary": individuals.assign(y=1 * (individuals.y > 0.7)),
    "means": by_flag.agg(y=("y", "mean"), x=("x", "mean"), n=("y", "size")).reset_index(),
    "no cell variance": people.assign(y=fixed + levels[:, 0][cell[0]] + calm),
    "no cluster variance": people.assign(y=fixed + passing[cell] + calm),
    "no variance at all": people.assign(y=fixed + calm),
}
table = pd.concat(trials, names=["trial", None]).reset_index("trial")
columns = ["trial", "cluster", "period", "start", "z", "n", "x", "y"]
table[columns].to_csv(
    Path(__file__).with_name("mixed_models.csv"), index=False, float_format="%.4g", lineterminator="\n"
)
