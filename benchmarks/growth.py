"""How do time and memory grow with ten times the rows, clusters, periods, covariates, draws or replications?

    python benchmarks/growth.py

Each line pairs a usual size with ten times that size, timed in the same run.
"""

import warnings

import pandas as pd
from workloads import RESULTS, make_rows, make_trial, peak_bytes, timed

import swcre_nb as sw


def analysis(model="ancova3", whole=True, **shape):
    "The default analysis of a synthetic trial: from its rows if `whole`, or else the fit alone."
    data, covariates = make_rows(**shape), shape.get("covariates", 2)
    trial = make_trial(data, covariates)
    return lambda: sw.fit(make_trial(data, covariates) if whole else trial, model=model)


def across_periods(borrow, clusters=120, periods=7):
    "An analysis that borrows, or without `borrow` the mixed model, of a trial that is already read."
    trial = make_trial(make_rows(50 * clusters * periods, clusters, periods))
    return lambda: sw.fit(trial, borrow=borrow) if borrow else sw.mixed_model(trial)


def test(draws):
    trial = make_trial(make_rows(16_800, 24))
    return lambda: sw.randomization_test(trial, draws=draws, seed=0)


def logistic(clusters, rows):
    data = make_rows(rows, clusters)
    trial = make_trial(data.assign(y=1 * (data.y > 1)))
    return lambda: sw.mixed_model(trial, scale="odds_ratio")


def study(replications):
    return lambda: sw.simulate_study("study1", clusters=[18], replications=replications, n_jobs=1, progress=False)


CASES = [  # the work, what grows, its usual and its larger value, and the work at a given value
    ("Trial + fit", "rows", 10**6, 10**7, lambda n: analysis(rows=n, clusters=120)),
    ("Trial + fit, 700 rows a cluster", "clusters", 80, 800, lambda n: analysis(rows=700 * n, clusters=n)),
    ("Trial + fit, 700 rows a cluster", "clusters", 800, 8000, lambda n: analysis(rows=700 * n, clusters=n)),
    ("fit alone", "clusters", 800, 8000, lambda n: analysis(whole=False, rows=100 * n, clusters=n)),
    ("Trial + fit, 100 rows a cell", "periods", 7, 72, lambda n: analysis(rows=14_200 * n, clusters=142, periods=n)),
    ("fit alone", "periods", 7, 72, lambda n: analysis(whole=False, rows=14_200 * n, clusters=142, periods=n)),
    (
        "fit alone, ANCOVA II",
        "periods",
        7,
        72,
        lambda n: analysis("ancova2", False, rows=14_200 * n, clusters=142, periods=n),
    ),
    (
        "fit alone, ANCOVA IV",
        "periods",
        7,
        72,
        lambda n: analysis("ancova4", False, rows=14_200 * n, clusters=142, periods=n),
    ),
    ("Trial + fit, 1 million rows", "covariates", 2, 20, lambda n: analysis(rows=10**6, clusters=120, covariates=n)),
    ("randomization_test", "draws", 10**4, 10**5, test),
    ("randomization_test", "draws", 10**5, 10**6, test),
    ("simulate_study, 18 clusters", "replications", 200, 2000, study),
]
CASES += [
    ("logistic mixed_model, 700 rows a cluster", "clusters", 18, 180, lambda n: logistic(n, 700 * n)),
    ("logistic mixed_model, 18 clusters", "patterns", 12_000, 120_000, lambda n: logistic(18, n)),
]
for name, borrow in [("mixed_model", None), ("fit, borrowing past", "past"), ("fit, borrowing all", "all")]:
    CASES += [(name, "clusters", n, 10 * n, lambda n, b=borrow: across_periods(b, clusters=n)) for n in (24, 240)]
    CASES += [(f"{name}, 240 clusters", "periods", 6, 60, lambda n, b=borrow: across_periods(b, 240, periods=n))]


def main():
    warnings.simplefilter("ignore", sw.TrialWarning)
    lines = []
    for name, grows, usual, larger, work_at in CASES:
        line = {"work": name, "grows": grows, "usual": usual, "larger": larger}
        for size in ("usual", "larger"):
            work = work_at(line[size])
            line |= {f"seconds_{size}": timed(work, 0.5)[0], f"megabytes_{size}": peak_bytes(work) / 1e6}
        print(
            *(f"{value:.3g}" if isinstance(value, float) else value for value in line.values()), sep=" | ", flush=True
        )
        lines.append(line)
    pd.DataFrame(lines).to_csv(RESULTS / "growth.csv", index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
