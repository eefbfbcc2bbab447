"""Small seeded synthetic trials, with the columns that rowwise.py reads, and what their results caution."""

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw

NEVER = np.nan


def make(starts=(1, 1, 1, 2, 2, 2, 2, 3, 3, 3), *, periods=None, sizes=(4, 12), binary=False, strata=None, seed=0):
    """A trial with one cluster for each start period, and cells whose sizes lie in the range `sizes`.

    `x` is a number, `group` a category and `flag` a boolean, all of individuals; `level` is a number of clusters.
    `w` is a weight that varies within cells. The effect varies with `x`, the period and the cell's size.
    """
    rng = np.random.default_rng(seed)
    periods = periods or int(np.nanmax(starts)) + 1
    counts = rng.integers(sizes[0], sizes[1] + 1, len(starts) * periods)
    cell = np.repeat(np.arange(len(counts)), counts)
    cluster, period = np.divmod(cell, periods)
    start = np.asarray(starts, float)[cluster]
    z = (period >= start).astype(int)
    level, intercept = rng.normal(size=(2, len(starts)))[:, cluster]
    x = rng.normal(0.3 * period + 0.4 * level)
    group = rng.choice(["a", "b", "c"], len(cell))
    effect = 0.4 + 0.3 * x + 0.1 * period + 0.03 * counts[cell]
    y = rng.normal(0.1 * period + 0.5 * x + 0.4 * level + 0.5 * (group == "b") + 0.4 * intercept + z * effect)
    data = pd.DataFrame(
        {
            "cluster": cluster + 1,
            "period": period,
            "start": start,
            "z": z,
            "y": (y > 1).astype(float) if binary else y,
            "x": x,
            "level": level,
            "group": group,
            "flag": rng.random(len(cell)) < 0.5,
            "w": rng.uniform(0.2, 3, len(cell)),
        }
    )
    return data if strata is None else data.assign(stratum=np.array(list(strata))[cluster])


def in_cells(data, *cells):
    "Which rows lie in the given (cluster, period) cells?"
    return pd.MultiIndex.from_frame(data[["cluster", "period"]]).isin(cells)


def with_gaps(data, *columns, share=0.15, seed=0):
    "A copy with values of `columns` missing at random."
    rng = np.random.default_rng(seed)
    return data.assign(**{column: data[column].mask(rng.random(len(data)) < share) for column in columns})


def trial(data, **options):
    "The package's `Trial`. Its schedule is the `start` column, unless `treatment=` is given."
    schedule = {} if "treatment" in options else {"start": "start"}
    return sw.Trial(data, **{"cluster": "cluster", "period": "period", "outcome": "y"} | schedule | options)


def estimate(data, **options):
    "The default analysis's estimate."
    return sw.fit(trial(data, **options)).estimate


def codes(result):
    "The codes of a result's cautions."
    return {caution.code for caution in result.cautions}


def said(result, code):
    "The text of its cautions with this code, for checking that they name the offender."
    return " ".join(caution for caution in result.cautions if caution.code == code)


def doubt(data, code, **options):
    "The refusal of data for a doubt with this code."
    with pytest.raises(sw.TrialError, match=f"accept=.*'{code}'") as refusal:
        trial(data, **options)
    return str(refusal.value)
