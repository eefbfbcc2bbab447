"""Time the package against its peers in one run, check that the answers agree, and store the ratios.

    pip install -e '.[bench]'    # and R with clubSandwich, lme4 and glmmTMB, without which their rows are left out
    python benchmarks/speed.py

Our times include reading and checking every row. The peers are given the rollout periods' rows only, as arrays built
beforehand, and each of their times is the best over their solvers and over one or all BLAS threads.
"""

import os
import shutil
import subprocess
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from threadpoolctl import threadpool_limits
from workloads import RESULTS, machine, make_rows, make_trial, peak_bytes, timed

import swcre_nb as sw
from swcre_nb.core.allocations import draw_allocations
from swcre_nb.core.estimators import MODELS
from swcre_nb.simulation.scenarios import replicate_rows
from swcre_nb.trial.trial import contents

ANALYSES = list(product(("individual", "period", "cell"), MODELS))
SOLVERS = ("qr", "pinv")


def best(works, threads=(1, None), **repeats):
    "The shortest time of any of `works` under any number of threads, and its result."
    runs = []
    for work, limit in product(works, threads):
        with threadpool_limits(limit):
            runs.append(timed(work, **repeats))
    return min(runs, key=lambda run: run[0])


def row(work, peer, ours, theirs, answers=None, tolerance=1e-7):
    "One line of the results."
    gap = np.nan if answers is None else np.max(np.abs(np.divide(*answers) - 1))
    if gap > tolerance:
        sys.exit(f"{work}: our answers differ from those of {peer} by {gap:.1g}.")
    print(f"{work}: {ours:.4g} s against {theirs:.4g} s for {peer}, ratio {theirs / ours:.3g}", flush=True)
    return {"work": work, "peer": peer, "ours": ours, "theirs": theirs, "difference": gap}


def numbers_of(table):
    "The estimate and the two standard errors of each analysis."
    return np.column_stack([table.estimate[::2], table.std_error[::2], table.std_error[1::2]])


def fifteen_analyses(rows, clusters):
    data, start = make_rows(rows, clusters), np.arange(clusters) % 6 + 1
    ours, table = timed(lambda: sw.compare(make_trial(data), variances=("design", "cr0")))
    runs, repeats = {"statsmodels": [], "pyfixest": []}, {"seconds": 0.2, "least": 1}
    for estimand, model in ANALYSES:
        arrays = peers.build(data, start, estimand, model)
        runs["statsmodels"].append(best([partial(peers.with_statsmodels, arrays, s) for s in SOLVERS], **repeats))
        runs["pyfixest"].append(best([peers.for_pyfixest(arrays)], **repeats))
    work = f"Trial + compare, {clusters} clusters, {rows:,} rows"
    for peer, found in runs.items():
        times, answers = zip(*found, strict=True)
        yield row(work, peer, ours, sum(times), (numbers_of(table.tidy()), answers))


def ten_million_rows(covariates):
    data = make_rows(10**7, 120, covariates=covariates)
    theirs, means = timed(lambda: data.groupby(["period", "cluster"]).mean())
    ours, _ = timed(lambda: sw.fit(make_trial(data, covariates)))
    work, answers = f"Trial + fit, {covariates} covariates, 10 million rows", (make_trial(data).cells["mean"], means.y)
    memory = peak_bytes(lambda: sw.fit(make_trial(data, covariates))) / data.memory_usage().sum()
    yield row(work, "pandas groupby", ours, theirs, [np.asarray(a) for a in answers]) | {"memory": memory}


def small_sample_variances():
    data = make_rows(24 * 700, 24).query("1 <= period <= 5")  # about 500 analysed rows in a cluster
    found = peers.with_clubsandwich(peers.build(data, np.arange(24) % 6 + 1, "individual", "ancova3"))
    rule = {"cr2": None, "cr3": "clusters"}  # clubSandwich counts the clusters
    for variance, (theirs, *answers) in found.items():
        ours, effect = timed(lambda variance=variance: sw.fit(make_trial(data), variance=variance, df=rule[variance]))
        work = f"Trial + fit with {variance}, 24 clusters of 500 rows"
        yield row(work, "clubSandwich", ours, theirs, ([effect.std_error, effect.df], answers))


def mixed_models():
    data = make_rows(10**6, 120)
    theirs, *answers = peers.with_lme4(data, jackknife=False)
    ours, model = timed(lambda: sw.mixed_model(make_trial(data), variance="model"))
    work = "Trial + mixed_model, 120 clusters, 1,000,000 rows"
    yield row(work, "lme4", ours, theirs, ([model.estimate, model.std_error], answers), tolerance=1e-3)
    data = make_rows(12_000, 18)
    theirs = peers.with_lme4(data, jackknife=True)[0]
    for borrow in ("past", "all"):
        ours, _ = timed(lambda borrow=borrow: sw.fit(make_trial(data), borrow=borrow))
        yield row(f"Trial + fit, borrowing {borrow}, 18 clusters, 12,000 rows", "lme4, jackknifed", ours, theirs)


def logistic_models():
    "Heart Health Now is timed too, if SWCRE_TRIALS names its folder."
    people = make_rows(12_000, 18)
    jobs = {"18 clusters, 12,000 rows, 2 covariates": (people.assign(y=1 * (people.y > 1), n=1), ["x1", "x2"])}
    if folder := os.environ.get("SWCRE_TRIALS"):
        jobs["Heart Health Now"] = heart_health_now(Path(folder)), []
    for name, (rows, covariates) in jobs.items():
        roles = {"cluster": "cluster", "period": "period", "treatment": "treated", "outcome": "y", "denominator": "n"}

        def work(rows=rows, covariates=covariates, roles=roles):
            return sw.mixed_model(sw.Trial(rows, **roles, covariates=covariates), scale="odds_ratio")

        ours, model = timed(work)
        for peer, (theirs, effect) in peers.with_glmer(rows, covariates).items():
            answers = [model.estimate], [np.exp(effect)]
            yield row(f"Trial + logistic mixed_model, {name}", peer, ours, theirs, answers, tolerance=2e-3)


def heart_health_now(folder):
    names = {"site_id": "cluster", "quarter": "period", "smoking_screened_num": "y", "smoking_screened_denom": "n"}
    rows = pd.read_excel(folder / "HHN_smoking_screened_c.xlsx", engine="calamine").rename(columns=names)
    return rows.assign(treated=1 * (rows.phase > 0))[[*names.values(), "treated"]].dropna().query("n > 0")


def rerandomization(draws=10_000, sample=20):
    "The peer refits the first `sample` of the same allocations, and its time is scaled up."
    data = make_rows(24 * 700, 24)
    ours, test = timed(lambda: sw.randomization_test(make_trial(data), draws=draws, seed=0))
    starts = draw_allocations(contents(make_trial(data)).schedule, sample, np.random.default_rng(0))
    arrays = [peers.build(data, start, "individual", "ancova3") for start in starts]
    treated = data.treated[data.period.between(1, 5)].to_numpy(float)
    theirs, answers = best([lambda: [peers.refit_with_statsmodels(one, treated) for one in arrays]])
    work = f"{draws:,} re-randomizations with the interval, 24 clusters"
    yield row(work, "statsmodels", ours, theirs * draws / sample, (test.null_distribution[:sample], answers))


def simulation(replications=1000, sample=3):
    "The peer fits the first `sample` of the same replicates, which are drawn beforehand, and its time is scaled up."
    options = {"clusters": [60], "replications": replications, "n_jobs": 1, "progress": False}
    ours, study = best([lambda: sw.simulate_study("study1", **options)], threads=[1], least=2)
    arrays = []
    for replicate, (estimand, model) in product(range(sample), ANALYSES):
        rows = replicate_rows("study1", 60, replicate, estimand=estimand)
        rows = rows.assign(cluster=rows.cluster - 1, y=rows.y1.where(rows.period >= rows.start, rows.y0))
        arrays.append(peers.build(rows, rows.groupby("cluster").start.first().to_numpy(), estimand, model))
    loops = [lambda s=s: [peers.with_statsmodels(one, s) for one in arrays] for s in SOLVERS]
    theirs, answers = best(loops, threads=[1])
    first = study.replicates().query("replicate < @sample").sort_values("replicate", kind="stable")
    work = f"simulate_study, study I, 60 clusters, {replications:,} replicates, one core"
    yield row(work, "statsmodels", ours, theirs * replications / sample, (numbers_of(first), answers))


def start_up():
    def seconds(code):
        return timed(lambda: subprocess.run([sys.executable, "-c", code], check=True, capture_output=True), least=10)[0]

    pandas = seconds("import pandas")
    yield row("import pandas, swcre_nb", "import pandas", seconds("import pandas, swcre_nb"), pandas)
    everything = "from swcre_nb import Trial, fit, compare, randomization_test, exposure_effects"
    yield row("import swcre_nb and load its analyses", "import pandas", seconds(everything), pandas)
    yield row("swcre --help", "import pandas", seconds("from swcre_nb.cli.main import main; main(['-h'])"), pandas)


def main():
    warnings.simplefilter("ignore", sw.TrialWarning)
    parts = [fifteen_analyses(12_000, 18), fifteen_analyses(10**6, 120), ten_million_rows(2)]
    parts += [ten_million_rows(10), rerandomization(), simulation(), start_up()]
    if shutil.which("Rscript"):
        parts += [small_sample_variances(), mixed_models(), logistic_models()]
    else:
        print("R is not installed, so its packages are left out.")
    table = pd.DataFrame([line for part in parts for line in part])
    table.to_csv(RESULTS / "speed.csv", index=False, float_format="%.4g", lineterminator="\n")
    (RESULTS / "speed_machine.txt").write_text(machine("statsmodels", "pyfixest") + "\n")


if __name__ == "__main__":
    main()
