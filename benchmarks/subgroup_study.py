"""How often does the test of interaction reject a true null? Writes results/subgroup_level.csv.

Every trial is synthetic, drawn person by person, and analysed by `subgroup_effects`. The effect is the same in every
level, but each level has a random offset of its own in each cluster, so the levels' estimates do not move together.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import swcre_nb as sw

DESIGNS = {"4 × 2": [2] * 4, "8 × 1": [1] * 8, "4 × 3": [3] * 4, "6, 6, 6, 4": [6, 6, 6, 4], "4 × 10": [10] * 4}
SUBGROUPS = [("people", 2), ("people", 4), ("clusters", 2), ("clusters", 3)]
POPULATIONS = {"equal sizes": (0.0, "difference"), "skewed sizes": (0.9, "difference"), "binary": (0.5, "ratio")}
BORROWING = [("past", name) for name in ("4 × 2", "4 × 3", "6, 6, 6, 4")] + [("all", "4 × 2"), ("all", "4 × 3")]


def draw(rng: np.random.Generator, sequences: list[int], of: str, levels: int, population: str) -> pd.DataFrame:
    "One trial, with a median cell of 40. The levels' shares of people differ from cluster to cluster."
    (spread, scale), clusters, periods = POPULATIONS[population], sum(sequences), len(sequences) + 1
    start = rng.permutation(np.repeat(np.arange(1, periods), sequences))
    size = np.tile(np.ceil(40 * rng.lognormal(0, spread, clusters)).astype(int), periods)
    period, cluster = np.divmod(np.repeat(np.arange(len(size)), size), clusters)
    shares = rng.dirichlet(3.0 * np.arange(1, levels + 1), clusters).cumsum(axis=1)
    of_people = (rng.random((len(cluster), 1)) > shares[cluster, :-1]).sum(axis=1)
    level = of_people if of == "people" else (np.arange(clusters) % levels)[cluster]
    x, treated = rng.normal(size=len(cluster)), period >= start[cluster]
    offset = rng.normal(0, 0.2, clusters)[cluster] + rng.normal(0, 0.15, (clusters, levels))[cluster, level]
    mean = 0.1 * level + 0.05 * period + offset + rng.normal(0, 0.1, (periods, clusters))[period, cluster] + 0.3 * x
    if scale == "ratio":
        y = 1.0 * (rng.random(len(x)) < np.minimum(0.2 * np.exp(mean), 1) * np.where(treated, 0.8, 1))
    else:
        y = rng.normal(mean + 0.3 * treated)
    return pd.DataFrame({"cluster": cluster, "period": period, "start": start[cluster], "level": level, "x": x, "y": y})


def study(seed: int, design: str, of: str, levels: int, population: str, borrow: str | None, trials: int) -> dict:
    "The share rejected at 5%, among the trials that have a test."
    warnings.simplefilter("ignore", sw.TrialWarning)
    rng, p_values = np.random.default_rng(seed), np.full(trials, np.nan)
    for k in range(trials):
        rows = draw(rng, DESIGNS[design], of, levels, population)
        trial = sw.Trial(
            rows, cluster="cluster", period="period", start="start", outcome="y", covariates="x", subgroups="level"
        )
        try:
            found = sw.subgroup_effects(trial, by="level", scale=POPULATIONS[population][1], borrow=borrow)
        except sw.TrialError:
            continue
        p_values[k] = found.interaction.p_value
    tested = p_values[~np.isnan(p_values)]
    about = {"design": design, "clusters": sum(DESIGNS[design]), "of": of, "levels": levels, "population": population}
    counts = {"trials": trials, "tested": len(tested), "rejected": int((tested < 0.05).sum())}
    return about | {"borrow": borrow or "none"} | counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="in each setting; half as many when borrowing")
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    n = arguments.trials
    settings = [(name, *kind, people, None, n) for name, kind, people in product(DESIGNS, SUBGROUPS, POPULATIONS)]
    settings += [(name, *kind, "skewed sizes", how, n // 2) for (how, name), kind in product(BORROWING, SUBGROUPS)]
    rows = Parallel(arguments.n_jobs, verbose=10)(delayed(study)(seed, *one) for seed, one in enumerate(settings))
    pd.DataFrame(rows).to_csv(Path(__file__).parent / "results" / "subgroup_level.csv", index=False)


if __name__ == "__main__":
    main()
