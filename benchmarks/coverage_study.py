"""How often does each method's 95% interval cover the truth, and how wide is it?

    python benchmarks/coverage_study.py [--n-jobs -1]

Six designs are crossed with continuous and rare binary outcomes, equal and skewed cluster sizes, and a constant and a
size-related effect. In six more settings one cluster holds half the people. Each trial is a new synthetic population,
analysed by ANCOVA III for the individual-average effect, and is judged against that population's own true effect. The
jackknife is run on its own degrees of freedom and with df="clusters". The numbers do not depend on --n-jobs.
"""

import argparse
from dataclasses import astuple
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, logit
from tqdm import tqdm

from swcre_nb import TrialError
from swcre_nb.analysis.options import Options
from swcre_nb.core.accumulate import grid_moments
from swcre_nb.core.allocations import all_allocations, count_allocations, draw_allocations
from swcre_nb.core.arms import make_sample
from swcre_nb.core.contrasts import interval
from swcre_nb.core.design import Schedule
from swcre_nb.core.estimators import MODELS, Ancova
from swcre_nb.core.inversion import accepted
from swcre_nb.core.moments import Cells
from swcre_nb.core.randomization import refit, standardise
from swcre_nb.simulation.batches import analyse_fit, stack_moments

STORED = Path(__file__).parent / "results" / "coverage.csv"
TRIALS, DRAWS, ALPHA = 2000, 499, 0.05
ESTIMATOR = Ancova(MODELS["ancova3"])
VARIANCES = ["design", "cr0", "cr2", "cr3"]
DESIGNS = {  # the sequences' sizes, the SD of log cluster size when skewed, and the variance of the cluster effect
    "6 × 3": ([3] * 6, 0.9, 0.1),
    "6, 6, 6, 4": ([6, 6, 6, 4], 0.9, 0.1),
    "4 × 10": ([10] * 4, 0.9, 0.1),
    "4 × 3": ([3] * 4, 0.9, 0.05),
    "4 × 2": ([2] * 4, 0.5, 0.05),
    "8 × 1": ([1] * 8, 0.5, 0.05),
}
SETTINGS = list(product(DESIGNS, ["continuous", "binary"], ["equal", "skewed"], ["constant", "size-related"]))
SETTINGS += product(["6, 6, 6, 4", "4 × 10", "4 × 3"], ["continuous"], ["dominant"], ["constant", "size-related"])


def schedule_of(design: str) -> Schedule:
    "The rollout periods only. Clusters are drawn independently, so a fixed allocation is a random one."
    sequences = DESIGNS[design][0]
    return Schedule(np.repeat(np.arange(len(sequences)), sequences), len(sequences) - 1)


def draw_trial(design: str, outcome: str, sizes: str, effect: str, rng: np.random.Generator):
    "One population's observed cell moments, and its true individual-average effect."
    schedule, (_, log_sd, variance) = schedule_of(design), DESIGNS[design]
    shape = periods, clusters = schedule.periods, len(schedule.start)
    score, x1, level = rng.normal(size=(3, clusters))  # with equal sizes the score still sets the effect
    size = np.maximum(2, np.rint(60 * np.exp(score * log_sd * (sizes == "skewed")))).astype(int)
    if sizes == "dominant":
        largest = rng.integers(clusters)
        size[largest], score[largest] = 60 * (clusters - 1), 2  # a size-related effect is doubled there
    cell = np.repeat(np.arange(periods * clusters), np.tile(size, periods))
    period, cluster = np.divmod(cell, clusters)
    x2 = rng.normal(size=len(cell))
    shared = 0.3 * x1 + np.sqrt(variance) * (level + rng.normal(0, 0.5, shape))
    signal = shared[period, cluster] + 0.5 * x2 + 0.2 * period / periods
    gain = (1 + 0.5 * score * (effect == "size-related"))[cluster]
    if outcome == "continuous":
        control = signal + rng.normal(size=len(cell))
        treated = control + 0.4 * gain
    else:
        risk, luck = expit(logit(0.02) + 1.5 * signal), rng.random(len(cell))
        control, treated = (luck < risk).astype(float), (luck < risk + 0.015 * gain).astype(float)
    observed = np.where(period >= schedule.start[cluster], treated, control)
    return grid_moments(cell, shape, [x1[cluster], x2, observed]), np.mean(treated - control)


def randomization_limits(cells: Cells, schedule: Schedule, rng: np.random.Generator) -> list[float]:
    try:
        observed = standardise(cells, schedule, "individual", ESTIMATOR)
    except TrialError:
        return [np.nan, np.nan]
    exact = count_allocations(schedule) <= DRAWS
    starts = all_allocations(schedule) if exact else draw_allocations(schedule, DRAWS, rng)
    ends = accepted(refit(observed, starts, 0.0)[1], observed.noise, ALPHA, exact)[:2]
    return [observed.estimate + observed.std_error * end for end in ends]


def run_setting(number: int, trials: int) -> pd.DataFrame:
    "A row for each method. A trial without an interval counts as not covering."
    setting, rng = SETTINGS[number], np.random.default_rng([0, number])
    schedule, limits, truths = schedule_of(setting[0]), [], []
    for first in range(0, trials, 100):
        moments, truth = zip(*(draw_trial(*setting, rng) for _ in range(min(100, trials - first))), strict=True)
        sample = make_sample(Cells(stack_moments(*moments)), schedule, "individual")
        found = analyse_fit(fit := ESTIMATOR.fit(sample), VARIANCES, Options())
        found["cr3, clusters"] = analyse_fit(fit, ["cr3"], Options(df="clusters"))["cr3"]
        by_formula = np.transpose([interval(*astuple(one), ALPHA)[:2] for one in found.values()], (2, 0, 1))
        inverted = np.array([randomization_limits(Cells(one), schedule, rng) for one in moments])
        limits.append(np.concatenate([by_formula, inverted[:, None]], axis=1))
        truths += truth
    (low, high), truth = np.moveaxis(np.concatenate(limits), -1, 0), np.array(truths)[:, None]
    table = dict(zip(("design", "outcome", "sizes", "effect"), setting, strict=True))
    table |= {"method": [*found, "randomization"], "trials": trials, "no_interval": np.isnan(low).sum(axis=0)}
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)
    return pd.DataFrame(table | {"coverage": covered, "median_width": np.nanmedian(high - low, axis=0)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n-jobs", type=int, default=1, help="processes to use, or -1 for every core (default 1)")
    jobs = Parallel(parser.parse_args().n_jobs, return_as="generator")
    tables = jobs(delayed(run_setting)(number, TRIALS) for number in range(len(SETTINGS)))
    table = pd.concat(list(tqdm(tables, total=len(SETTINGS), unit=" settings")), ignore_index=True)
    table.to_csv(STORED, index=False, float_format="%.5g", lineterminator="\n")
    print(table.groupby("method", sort=False).coverage.agg(["min", "median", "max"]))


if __name__ == "__main__":
    main()
