"""Do the mixed models, the complier effect, the test at a margin and the exposure curve keep their promises?

    python benchmarks/methods_study.py [glmm] [compliers] [margins] [exposure]

Every trial is synthetic and is analysed through the public functions. Each study writes its own file in results/.
"""

import argparse
import warnings
from collections import defaultdict
from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import expit, logit
from workloads import RESULTS

import swcre_nb as sw
from swcre_nb.analysis.mixed_model import conventional
from swcre_nb.core.correlation import level_covariance, precision
from swcre_nb.core.gls import coefficients_without_each, fit_gls
from swcre_nb.core.moments import with_covariate
from swcre_nb.core.reml import estimate_correlation, likelihoods
from swcre_nb.trial.trial import contents

DESIGNS = {"4 × 2": [2] * 4, "11 × 1": [1] * 11, "6, 6, 6, 4": [6, 6, 6, 4]}
ROLES = {"cluster": "cluster", "period": "period", "start": "start", "outcome": "y"}


def draw_cells(rng, design, size, spread=0.0, sd=0.3, cac=0.8, structure="nested"):
    "A row for each cell, with its size, exposure and random level. `spread` is the log-SD of the clusters' sizes."
    sequences = DESIGNS[design]
    clusters, periods = sum(sequences), len(sequences) + 1
    cluster, period = np.indices((clusters, periods)).reshape(2, -1)
    start = rng.permutation(np.repeat(np.arange(1, periods), sequences))[cluster]
    lag = np.abs(np.subtract.outer(range(periods), range(periods)))
    shape = cac ** (lag if structure == "decay" else lag > 0)
    level = sd * rng.multivariate_normal(np.zeros(periods), shape, clusters).ravel()
    n = np.ceil(size * rng.lognormal(0, spread, clusters)).astype(int)[cluster]
    exposure = (period - start + 1).clip(0)
    return pd.DataFrame(dict(cluster=cluster, period=period, start=start, exposure=exposure, n=n, level=level))


def people_of(cells):
    return cells.loc[cells.index.repeat(cells.n)].reset_index(drop=True)


def record(found, truth, no_effect=0):
    "One analysis of one trial: its error, and whether it covers and rejects. A ratio is on the log scale."
    link = np.log if no_effect else float
    low, high = found.conf_low, found.conf_high
    error = link(found.estimate) - link(truth)
    return {"error": error, "covers": low <= truth <= high, "rejects": not low <= no_effect <= high, "high": high}


OUTCOMES = {  # the control mean, the mean cell size, and what else differs from the fitted model
    "common": (0.3, 50, {}),
    "rare": (0.02, 150, {}),
    "unequal sizes": (0.3, 50, {"spread": 0.9}),
    "wrong correlation": (0.3, 50, {"structure": "decay", "cac": 0.6, "sd": 0.5}),
    "overdispersed counts": (0.5, 50, {"spread": 0.5}),
}


def glmm(rng, design, outcome):
    "A ratio of 0.7 within clusters. Each estimator is judged against its own target."
    mean, size, departures = OUTCOMES[outcome]
    cells, counts = draw_cells(rng, design, size, **departures), outcome.endswith("counts")
    eta = (np.log if counts else logit)(mean) + 0.05 * cells.period + cells.level
    control, treated = ((np.exp if counts else expit)(eta + effect) for effect in (0, np.log(0.7)))
    means = np.where(cells.exposure > 0, treated, control)
    # Each person's own rate is gamma with shape 1/2, so a cell's count is negative binomial.
    cells["y"] = rng.poisson(rng.gamma(cells.n / 2, 2 * means)) if counts else rng.binomial(cells.n, means)
    trial = sw.Trial(cells, **ROLES, **{"person_time" if counts else "denominator": "n"})
    scale, rollout = "ratio" if counts else "odds_ratio", cells.period.between(1, cells.period.max() - 1)
    without, under = (np.average(arm[rollout], weights=cells.n[rollout]) for arm in (control, treated))
    marginal = under / without if counts else np.exp(logit(under) - logit(without))
    own = {"correlation": "exchangeable"} if outcome == "wrong correlation" else {}
    analyses = {
        "mixed model": lambda: record(sw.mixed_model(trial, scale=scale, **own), 0.7, 1),
        "mixed model, its own error": lambda: record(
            sw.mixed_model(trial, scale=scale, variance="model", **own), 0.7, 1
        ),
        "default": lambda: record(sw.fit(trial, scale=scale), marginal, 1),
        "past": lambda: record(sw.fit(trial, scale=scale, borrow="past"), marginal, 1),
    }
    return analyses if outcome in ("common", "rare") else {"mixed model": analyses["mixed model"]}


def compliers(rng, design, uptake):
    "Uptake varies between clusters, and is higher with a good prognosis, which also has the larger effect."
    rows = people_of(draw_cells(rng, design, 30, spread=0.5))
    prognosis, keenness = rng.normal(size=len(rows)), rng.normal(0, 0.5, rows.cluster.max() + 1)[rows.cluster]
    takes = 0.7 * prognosis + keenness + rng.normal(size=len(rows)) < stats.norm.ppf(uptake) * np.sqrt(1.74)
    effect, got = 0.5 + 0.2 * prognosis, takes & (rows.exposure > 0)
    rows = rows.assign(got=got, y=rng.normal(0.1 * rows.period + rows.level + 0.6 * prognosis + effect * got))
    truth = effect[takes & rows.period.between(1, rows.period.max() - 1)].mean()
    trial = sw.Trial(rows, **ROLES, received="got")
    return {
        "default": lambda: record(sw.complier_effect(trial), truth),
        "past": lambda: record(sw.complier_effect(trial, borrow="past"), truth),
    }


def margins(rng, design, better):
    "The true effect is the margin: a risk difference of 0.05, or an odds ratio within clusters of 1.25 or 0.8."
    cells, worse = draw_cells(rng, design, 60, spread=0.5), 1 if better == "lower" else -1
    eta, treated = logit(0.35) + 0.05 * cells.period + cells.level, cells.exposure > 0
    risks = {
        "difference": expit(eta) + 0.05 * worse * treated,
        "odds_ratio": expit(eta + np.log(1.25) * worse * treated),
    }
    shifted, odds = (
        sw.Trial(cells.assign(y=rng.binomial(cells.n, p)), **ROLES, denominator="n") for p in risks.values()
    )
    difference, ratio = {"margin": 0.05 * worse, "better": better}, {"margin": 1.25**worse, "better": better}
    analyses = {
        "default": lambda: sw.fit(shifted, **difference),
        "past": lambda: sw.fit(shifted, borrow="past", **difference),
        "randomization test": lambda: sw.randomization_test(shifted, draws=399, seed=rng.integers(2**31), **difference),
        "logistic mixed model": lambda: sw.mixed_model(odds, scale="odds_ratio", **ratio),
    }
    return {name: lambda analyse=analyse: {"rejects": analyse().noninferior} for name, analyse in analyses.items()}


CURVES = {"immediate": [1, 1, 1], "gradual": [0.25, 0.5, 0.75, 1], "delayed": [0, 0, 1], "fading": [1, 0.6, 0.3, 0]}


def effect_for_each_exposure(trial):
    "Kenny and others' mixed model, fitted by REML, and its mean of the first three effects with the jackknife."
    data = contents(trial)
    own, exposure = data.model_cells((), custom=False), data.schedule.exposure()
    for e in range(2, exposure.max() + 1):
        own = with_covariate(own, 1.0 * (exposure == e))
    regression, periods = conventional(own, data.schedule), data.schedule.periods
    correlation = estimate_correlation(*likelihoods(regression), ["nested"]).correlation
    fit = fit_gls(regression, precision(regression.size, level_covariance(correlation, periods)))
    contrast, places = np.array([1, 1 / 3, 1 / 3]), slice(periods, periods + 3)
    estimate, (without, _) = fit.coefficients[places, 0] @ contrast, coefficients_without_each(fit)
    reach = stats.t.ppf(0.975, len(without) - 1) * np.linalg.norm(without[:, places, 0] @ contrast - estimate)
    return argparse.Namespace(estimate=estimate, conf_low=estimate - reach, conf_high=estimate + reach)


def exposure(rng, design, curve, icc):
    "The target is the mean effect over the first three exposures, of a full effect of 0.4."
    rows = people_of(draw_cells(rng, design, 40, spread=0.3, sd=np.sqrt(icc)))
    effects = 0.4 * np.array([0, *CURVES[curve]])
    mean = 0.1 * rows.period + rows.level + effects.take(rows.exposure, mode="clip")
    trial, truth = sw.Trial(rows.assign(y=rng.normal(mean, np.sqrt(1 - icc))), **ROLES), effects[1:4].mean()
    return {
        "within periods": lambda: record(sw.exposure_effects(trial, window=(1, 3)), truth),
        "past": lambda: record(sw.exposure_effects(trial, window=(1, 3), borrow="past"), truth),
        "mixed model, an effect for each exposure": lambda: record(effect_for_each_exposure(trial), truth),
        "mixed model, one effect": lambda: record(sw.mixed_model(trial), truth),
    }


def crossed(**factors):
    return [dict(zip(factors, levels, strict=True)) for levels in product(*factors.values())]


SMALL, LONG, USUAL = "4 × 2", "11 × 1", "6, 6, 6, 4"
STUDIES = {  # the trials in each setting, and the settings
    glmm: (2000, crossed(design=[SMALL, LONG, USUAL], outcome=OUTCOMES)),
    compliers: (2000, crossed(design=[SMALL, USUAL], uptake=[0.1, 0.5, 0.9])),
    margins: (2000, crossed(design=[SMALL, USUAL], better=["higher", "lower"])),
    exposure: (
        500,
        crossed(design=[LONG, USUAL], curve=CURVES, icc=[0.05]) + crossed(design=[USUAL], curve=["gradual"], icc=[0]),
    ),
}


def run_setting(study, setting, trials, seed):
    "A row for each analysis. A trial that an analysis refuses is not among those `done`."
    warnings.simplefilter("ignore", sw.TrialWarning)
    rng, found = np.random.default_rng(seed), defaultdict(list)
    for _ in range(trials):
        for name, analyse in study(rng, **setting).items():
            with suppress(sw.TrialError):
                found[name].append(analyse())
    rows = []
    for name, records in found.items():
        table = pd.DataFrame(records)
        row = setting | {"analysis": name, "trials": trials, "done": len(table), "rejected": table.rejects.mean()}
        if "error" in table:
            row |= {"coverage": table.covers.mean(), "unbounded": np.isinf(table.high).mean()}
            row |= {"bias": table.error.mean(), "rmse": np.sqrt((table.error**2).mean())}
        rows.append(row)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[study.__name__ for study in STUDIES])
    parser.add_argument("--share", type=float, default=1, help="of the usual number of trials")
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for study, (trials, settings) in STUDIES.items():
        if study.__name__ in arguments.studies:
            tasks = (
                delayed(run_setting)(study, one, int(trials * arguments.share), k) for k, one in enumerate(settings)
            )
            table = pd.DataFrame([row for rows in Parallel(arguments.n_jobs, verbose=10)(tasks) for row in rows])
            table.to_csv(RESULTS / f"{study.__name__}.csv", index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
