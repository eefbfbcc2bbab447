"""Untidy synthetic designs, on which the package is compared with the row-level implementations."""

from synthetic import NEVER, in_cells, make, with_gaps

EVEN = [1] * 4 + [2] * 4 + [3] * 4
COVARIATES = {"covariates": ["x", "level", "group"]}


def without(data, *cells):
    return data[~in_cells(data, *cells)]


def stratified(first, second, **options):
    return make([*first, *second], strata="n" * len(first) + "s" * len(second), **options)


def binary_level(data, clusters):
    return data.assign(level=data.cluster.isin(clusters).astype(float))


UNEQUAL_STRATA = [1, 1, 1, 1, 2, 3, 3], [1, 1, 2, 2, 2, 3, 3, 3, 3]

# Each design's data, and the options that the package and the reference share.
DESIGNS = {
    "textbook": (make(), {}),
    "boolean covariate": (make(binary=True), {"covariates": ["flag", "x"]}),
    "empty cells": (without(make(EVEN), (1, 1), (5, 2), (9, 1), (10, 2), (3, 0)), {}),
    "late joiner and early leaver": (without(make(EVEN), (2, 0), (2, 1), (12, 2), (12, 3)), {}),
    "a cluster with no rollout rows": (without(make(EVEN), (6, 1), (6, 2)), {}),
    "transition": (make([*EVEN, 4, 4, 4, 4], periods=6), {"transition": 1}),
    "two transition periods": (make([*EVEN, 5, 5, 5, 5], periods=8), {"transition": 2}),
    "never treated": (make([1] * 4 + [2] * 4 + [NEVER] * 4, periods=4), {}),
    "last starters and never treated": (make([*EVEN, NEVER, NEVER], periods=4), {}),
    "no baseline": (make([0] * 4 + [1] * 4 + [2] * 4), {"accept": "start_of_zero"}),
    "a period with no switch": (make([2] * 4 + [4] * 4 + [5] * 4, periods=7), {}),
    "parallel": (make([0] * 5 + [NEVER] * 6, periods=1), {"accept": "start_of_zero"}),
    "one-cluster middle sequence": (make([1, 1, 1, 1, 2, 3, 3, 3, 3]), {}),
    "one cluster a sequence": (make(range(1, 7), sizes=(8, 14)), {"covariates": ["x"]}),
    "one-cluster arms with a cluster covariate": (make(range(1, 7), sizes=(8, 14)), {"covariates": ["x", "level"]}),
    "slope dropped in one arm": (binary_level(make(EVEN), [1, 2, 3, 4, 5, 6]), {}),
    "slope dropped in a replicate": (binary_level(make(EVEN), [1, 5, 6, 9]), {}),
    "missing outcomes": (with_gaps(make(EVEN), "y"), {}),
    "missing covariates": (with_gaps(make(EVEN, sizes=(12, 20)), "y", "x", "group"), {}),
    "missing covariates dropped": (with_gaps(make(EVEN, sizes=(8, 14)), "x", "group"), {"missing_covariates": "drop"}),
    "derived": (make([2] * 5 + [3] * 4 + [4] * 5), {"covariates": ["x"], "derived": ["baseline_mean", "cell_size"]}),
    "derived with gaps": (
        without(with_gaps(make([1] * 6 + [2] * 4 + [3] * 6), "y"), (1, 0), (2, 0), (15, 0), (16, 0)),
        {"covariates": [], "derived": ["baseline_mean", "cell_size"]},
    ),
    "strata, equal allocation": (stratified([1, 1, 2, 2, 3, 3], [1, 1, 2, 2, 3, 3]), {"strata": "stratum"}),
    "strata, unequal allocation": (stratified(*UNEQUAL_STRATA), {"strata": "stratum"}),
    "strata as a covariate": (stratified(*UNEQUAL_STRATA), {"strata": "stratum", "covariates": ["x", "stratum"]}),
    "strata, four sequences": (
        stratified([1, 1, 1, 1, 2, 3, 4, 4], [1, 2, 2, 2, 3, 3, 4, 4, 4]),
        {"strata": "stratum"},
    ),
    "a stratum with one arm": (
        stratified([1, 1, 1, 2, 2, 3, 3, 3], [2, 2, 3, 4, 4, NEVER, NEVER]),
        {"strata": "stratum"},
    ),
    "strata, transition and empty cells": (
        without(stratified([1, 1, 1, 2, 3, 4, 4], [1, 1, 2, 2, 3, 3, 4, 4, 4], periods=6), (1, 2), (16, 3)),
        {"strata": "stratum", "transition": 1},
    ),
}
