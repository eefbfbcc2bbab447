"""Write the synthetic trials for glmm.R. From the tests folder: python -m core.reference.make_glmm_data"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit


def make(number):
    "The trials differ in their shape, sizes, mean, variances and family. Each cell has two groups of people."
    rng = np.random.default_rng(number)
    sequences, each = rng.integers(3, 6), rng.integers(2, 5)
    clusters, periods = sequences * each, sequences + 1
    cluster, period, x = np.indices((clusters, periods, 2)).reshape(3, -1)
    start, logistic = 1 + cluster % sequences, number % 3 > 0
    size = 1 + rng.poisson(rng.choice([8, 40, 300]) * rng.lognormal(0, rng.choice([0, 0.8]), clusters)[cluster])
    lasting, passing = rng.choice([0, 0.3, 0.8]), rng.choice([0, 0.2, 0.4])
    drifting = rng.multivariate_normal(
        np.zeros(periods), 0.7 ** np.abs(np.subtract.outer(range(periods), range(periods))), clusters
    )
    levels = lasting * (drifting if number % 2 else rng.normal(size=(clusters, 1)))
    levels = levels + passing * rng.normal(size=(clusters, periods))
    beds = rng.normal(size=clusters).round(2)[cluster]
    eta = rng.choice([-2.5, -1, 0.3]) + 0.1 * period + 0.4 * (period >= start) + 0.5 * x + 0.2 * beds
    eta += levels[cluster, period]
    events = rng.binomial(size, expit(eta)) if logistic else rng.poisson(size * np.exp(eta))
    table = {"cluster": cluster, "period": period, "start": start, "x": x, "beds": beds, "n": size, "y": events}
    rows = pd.DataFrame({"trial": number, "logistic": int(logistic), **table})
    return rows[period != start] if number % 5 == 4 else rows


trials = pd.concat(map(make, range(30)))
trials.to_csv(Path(__file__).with_name("glmm.csv"), index=False, lineterminator="\n")
