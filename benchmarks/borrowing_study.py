"""How do the analyses compare? Simulate, and store the tables that the guide to prespecifying reads.

    python benchmarks/borrowing_study.py [--n-jobs -1]

Each trial is a new synthetic population with one covariate, analysed by ANCOVA III for the individual average, and is
judged against that population's own true effect. Columns that end in "clusters" are for df="clusters". A second table
has the level of the randomization test. The numbers do not depend on --n-jobs.
"""

import argparse
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from tqdm import tqdm

from swcre_nb.analysis.mixed_model import conventional, treatment_coefficient
from swcre_nb.analysis.options import Options
from swcre_nb.core.accumulate import grid_moments
from swcre_nb.core.allocations import all_allocations, count_allocations, draw_allocations
from swcre_nb.core.contrasts import interval
from swcre_nb.core.correlation import Correlation, cac_powers, level_covariance, precision
from swcre_nb.core.design import Schedule, rollout_periods
from swcre_nb.core.exposure import exposure_sample, guarded, trend
from swcre_nb.core.gls import fit_gls
from swcre_nb.core.moments import Cells, with_covariate
from swcre_nb.core.randomization import extreme, p_value, refit, standardise
from swcre_nb.core.reml import estimate_correlation, likelihoods
from swcre_nb.core.variances import jackknife
from swcre_nb.simulation.batches import Simulated, analyse, join_trials, stack_moments
from swcre_nb.simulation.performance import performance
from swcre_nb.trial.covariates import baseline_means

RESULTS = Path(__file__).parent / "results"
TRIALS, BATCH, DRAWS, ALPHA = 2000, 50, 199, 0.05
DESIGNS = {
    "3 × 2": [2] * 3,
    "4 × 2": [2] * 4,
    "11 × 1": [1] * 11,
    "4 × 3": [3] * 4,
    "6 × 3": [3] * 6,
    "6, 6, 6, 4": [6, 6, 6, 4],
    "4 × 10": [10] * 4,
}


@dataclass(frozen=True)
class Setting:
    design: str
    sizes: str = "equal"  # or skewed, or dominant: one cluster holds half the people
    effect: str = "constant"  # or size, cluster, wipe, exposure, none
    outcome: str = "continuous"  # or binary, or cohort
    icc: float = 0.05
    cac: float = 0.8
    structure: str = "nested"
    cell: int = 50
    log_size: bool = False  # whether the logarithm of the cluster's size is a second covariate


THREE, USUAL = ("4 × 2", "11 × 1", "6, 6, 6, 4"), "6, 6, 6, 4"
SETTINGS = [
    *(Setting(design) for design in (*THREE, "6 × 3", "4 × 10")),
    Setting("4 × 3", cac=1, cell=20),
    *(Setting(USUAL, icc=icc) for icc in (0.01, 0.2)),
    *(Setting(design, icc=0) for design in THREE),
    *(Setting(design, "skewed") for design in (*THREE, "4 × 10")),
    Setting(USUAL, "skewed", icc=0),
    Setting(USUAL, "skewed", icc=0.2, cac=0.95, cell=200),
    Setting("11 × 1", "skewed", structure="decay"),
    *(Setting(design, "skewed", effect) for effect in ("size", "cluster", "wipe", "exposure") for design in THREE),
    *(Setting(USUAL, "skewed", effect, icc=0) for effect in ("size", "cluster", "exposure")),
    *(Setting(design, "skewed", outcome="binary") for design in THREE),
    Setting(USUAL, outcome="binary"),
    *(Setting(design, "skewed", outcome="cohort") for design in THREE[1:]),
    Setting("4 × 3", "dominant", "size"),
    *(Setting(USUAL, "dominant", "size", log_size=log_size) for log_size in (False, True)),
]
NULLS = [
    *(Setting(design, "skewed", "none") for design in ("3 × 2", *THREE)),
    Setting("4 × 2", "skewed", "none", outcome="binary"),
]


def schedule_of(setting: Setting) -> Schedule:
    "One period before the rollout and one after. Clusters are drawn alike, so any one allocation is a random one."
    sequences = DESIGNS[setting.design]
    return Schedule(np.repeat(np.arange(len(sequences)) + 1, sequences), len(sequences) + 1)


def draw_sizes(setting: Setting, periods: int, clusters: int, rng: np.random.Generator):
    "Each cluster's log size about the median, and the cells' sizes. Cells vary by 30%, unless equal or a cohort."
    log_size = (setting.sizes != "equal") * rng.normal(0, 0.9 if clusters >= 18 else 0.5, clusters)
    if setting.sizes == "dominant":
        log_size = rng.normal(0, 0.3, clusters)
        largest = rng.integers(clusters)
        log_size[largest] = np.log(np.exp(np.delete(log_size, largest)).sum())
    varies = setting.sizes != "equal" and setting.outcome != "cohort"
    size = setting.cell * np.exp(log_size) * (1 + varies * rng.uniform(-0.3, 0.3, (periods, clusters)))
    return log_size, np.maximum(np.rint(size), 1).astype(np.intp)


def draw_trial(setting: Setting, rng: np.random.Generator):
    """The cell moments of the covariates and the outcome, and the true effect.

    A continuous outcome has variance 1 about its covariate and trend. A binary one has a median risk of 5%, which
    treatment multiplies by 0.7, and its ICC is on the logit scale. In a cohort, half of a person's own variance lasts.
    An effect that grows with exposure is averaged, in each period, over the sequences that are treated then.
    """
    schedule = schedule_of(setting)
    periods, clusters, exposure = schedule.periods, len(schedule.start), np.maximum(schedule.exposure(), 0)
    log_size, size = draw_sizes(setting, periods, clusters, rng)
    cell = np.repeat(np.arange(size.size), size.ravel())
    at = period, cluster = np.divmod(cell, clusters)
    between = setting.cac ** cac_powers(setting.structure, periods)
    level = rng.multivariate_normal(np.zeros(periods), between, clusters, method="eigh").T
    x, noise = rng.standard_normal((2, len(cell)))
    if setting.outcome == "cohort":
        x, lasting = np.tile([x[period == 0], rng.standard_normal(size[0].sum())], periods)
        noise = (noise + lasting) / np.sqrt(2)
    if setting.outcome == "binary":
        spread = np.sqrt(np.pi**2 / 3 * setting.icc / (1 - setting.icc))
        risk = special.expit(special.logit(0.05) - 0.05 * period + 0.5 * x + spread * level[at])
        draw = rng.random(len(cell))
        control = 1.0 * (draw < risk)
        gain = target = (draw < risk * (1 if setting.effect == "none" else 0.7)) - control
    else:
        level *= np.sqrt(setting.icc)
        control = 0.1 * period + 0.5 * x + level[at] + np.sqrt(1 - setting.icc) * noise
        effects = {
            "none": 0.0,
            "constant": 0.3,
            "size": 0.3 + 0.2 * log_size,
            "cluster": rng.normal(0.3, 0.2, clusters),
            "wipe": 0.3 - level,
            "exposure": 0.6 * exposure / (periods - 2),
        }
        gain = target = np.broadcast_to(effects[setting.effect], size.shape)[at]
        if setting.effect == "exposure":
            target = (effects["exposure"].sum(axis=1) / np.maximum((exposure > 0).sum(axis=1), 1))[period]
    columns = [x, *[log_size[cluster]] * setting.log_size, control + gain * (exposure[at] > 0)]
    return grid_moments(cell, size.shape, columns), target[rollout_periods(schedule.arms())[period]].mean()


def mixed_models(cells: Cells, schedule: Schedule) -> dict[str, Simulated]:
    "The nested mixed model under both its standard errors. A fit that does not converge has none."
    regression = conventional(cells, schedule)
    found = [estimate_correlation(one, ["nested"], thorough=False) for one in likelihoods(regression)]
    covariance = np.array([level_covariance(one.correlation, schedule.periods) for one in found])
    fit, usable = fit_gls(regression, precision(regression.size, covariance)), [one.converged for one in found]
    each = {"mixed": treatment_coefficient(fit, "model"), "mixed, jackknife": treatment_coefficient(fit, "cr3")}
    return {
        name: Simulated(one.estimate[:, 0], np.where(usable, one.std_error[:, 0], np.nan), one.df[:, 0])
        for name, one in each.items()
    }


def duration_rejected(cells: Cells, schedule: Schedule) -> np.ndarray:
    "Whether the check that is shown beside borrow='all' rejects."
    exposures = np.arange(1, schedule.periods - 1)
    fit = Options().estimator.fit(exposure_sample(cells, schedule, "individual", exposures))
    slope = guarded(trend(fit.sample, exposures), fit, jackknife(fit))
    return interval(slope.estimate, slope.std_error, slope.df, ALPHA)[2][:, 0] < ALPHA


def every_analysis(cells: Cells, schedule: Schedule) -> dict[str, Simulated]:
    baseline = with_covariate(cells, baseline_means(cells.moments, schedule)[:, None])
    found = {"paper": analyse(cells, schedule, Options()), "baseline mean": analyse(baseline, schedule, Options())}
    found |= {borrow: analyse(cells, schedule, Options(borrow=borrow)) for borrow in ("past", "all")}
    return found | mixed_models(cells, schedule)


def run_setting(number: int, trials: int) -> pd.DataFrame:
    "A row for each analysis. A trial without an interval counts as not covering."
    setting, rng = SETTINGS[number], np.random.default_rng([1, number])
    schedule, parts, truth, rejected = schedule_of(setting), [], [], []
    for first in range(0, trials, BATCH):
        moments, own = zip(*(draw_trial(setting, rng) for _ in range(min(BATCH, trials - first))), strict=True)
        cells = Cells(stack_moments(*moments))
        parts.append(every_analysis(cells, schedule))
        truth += own
        rejected += duration_rejected(cells, schedule).tolist()
    rows = []
    for analysis in parts[0]:
        found = join_trials([part[analysis] for part in parts])
        measures = performance(np.array(truth), found, found.estimate, ALPHA)
        low, high, _ = interval(found.estimate, found.std_error, found.df, ALPHA)
        row = {"setting": number + 1, **asdict(setting), "analysis": analysis, "trials": trials}
        row |= {"truth": measures["truth"], "bias": measures["absolute_bias"], "rmse": measures["rmse"]}
        row |= {"coverage": measures["coverage"] * (1 - measures["failed"] / trials), "width": np.nanmedian(high - low)}
        if not analysis.startswith("mixed"):
            low, high, _ = interval(found.estimate, found.std_error, len(schedule.start) - 1, ALPHA)
            covered = (low <= truth) & (truth <= high)
            row |= {"coverage_clusters": covered.mean(), "width_clusters": np.nanmedian(high - low)}
        rows.append(row | {"no_interval": measures["failed"], "duration_rejected": np.mean(rejected)})
    return pd.DataFrame(rows)


def run_null(number: int, trials: int) -> pd.DataFrame:
    "How often the randomization test rejects a true null, with an estimated correlation and with a wrong, fixed one."
    setting, rng = NULLS[number], np.random.default_rng([2, number])
    schedule, wrong = schedule_of(setting), Correlation("exchangeable", icc=0.3)
    analyses = [Options(borrow=borrow, correlation=given) for given in (None, wrong) for borrow in ("past", "all")]
    exact, rejected = count_allocations(schedule) <= DRAWS, np.zeros(len(analyses))
    for _ in range(trials):
        cells = Cells(draw_trial(setting, rng)[0])
        starts = all_allocations(schedule) if exact else draw_allocations(schedule, DRAWS, rng)
        for k, options in enumerate(analyses):
            observed = standardise(cells, schedule, "individual", options.estimator)
            u = -observed.estimate / observed.std_error
            rejected[k] += p_value(extreme(refit(observed, starts, u)[0], u).sum(), len(starts), exact) <= ALPHA
    about = {"design": setting.design, "outcome": setting.outcome, "borrow": [one.borrow for one in analyses]}
    about |= {"correlation": ["given" if one.correlation else "estimated" for one in analyses]}
    return pd.DataFrame(about | {"trials": trials, "allocations": len(starts), "level": rejected / trials})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n-jobs", type=int, default=1, help="processes to use, or -1 for every core (default 1)")
    jobs = Parallel(parser.parse_args().n_jobs, return_as="generator")
    for name, run, settings in [("borrowing", run_setting, SETTINGS), ("borrowing_level", run_null, NULLS)]:
        tables = jobs(delayed(run)(number, TRIALS) for number in range(len(settings)))
        table = pd.concat(list(tqdm(tables, total=len(settings), unit=" settings")), ignore_index=True)
        table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
