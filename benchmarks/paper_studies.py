"""Rerun every simulation study of Chen and Li's paper, and store the results that the site shows.

    python benchmarks/paper_studies.py [--n-jobs -1]

Study I and the four scenarios of study II are run with and without cell size as a covariate, for three estimands,
five models, and the paper's two variance methods and our default. The numbers do not depend on --n-jobs.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import swcre_nb as sw

SCENARIOS = ["study1", "study2-1", "study2-2", "study2-3", "study2-4"]
VARIANCES = ["design", "cr0", "cr3"]
STORED = Path(__file__).parent / "results" / "paper_studies.csv"
REPLICATIONS = 1000


def rerun(replications, n_jobs):
    "Both runs analyse the same replicates, so the effect of the size covariate is a paired comparison."
    tables = []
    for size_covariate in (False, True):
        options = {"variances": VARIANCES, "size_covariate": size_covariate, "seed": 0, "n_jobs": n_jobs}
        table = sw.simulate_study(SCENARIOS, replications=replications, **options).tidy()
        table.insert(2, "size_covariate", size_covariate)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n-jobs", type=int, default=1, help="processes to use, or -1 for every core (default 1)")
    parser.add_argument("--replications", type=int, default=REPLICATIONS, help="default %(default)s")
    parser.add_argument("--output", type=Path, help="a CSV file to write in place of the stored results")
    arguments = parser.parse_args()
    if arguments.replications != REPLICATIONS and arguments.output is None:
        parser.error(f"the stored results have {REPLICATIONS} replications; give --output for any other number")
    output, began = arguments.output or STORED, time.perf_counter()
    output.parent.mkdir(parents=True, exist_ok=True)
    table = rerun(arguments.replications, arguments.n_jobs)
    table.to_csv(output, index=False, float_format="%.5g", lineterminator="\n")
    print(f"Wrote {len(table):,} rows to {output} in {time.perf_counter() - began:.0f} s.")
    print(f"Most failed replicates in any row: {table.failed.max()}.")


if __name__ == "__main__":
    main()
