"""Estimates and cluster-robust standard errors against R's lm with clubSandwich, stored in reference/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rowwise
from agreement import close
from synthetic import trial

import swcre_nb as sw

REFERENCE = Path(__file__).with_name("reference")
DATA = pd.read_csv(REFERENCE / "synthetic.csv")
RESULTS = pd.read_csv(REFERENCE / "results.csv")

each_result = pytest.mark.parametrize(
    "r", [pytest.param(r, id=f"{r.trial}-{r.estimand}-{r.model}") for r in RESULTS.itertuples()]
)


def options(r):
    return {"covariates": ["x", "level", "group"], "weights": "w" if r.estimand == "custom" else None}


def check(effect_by, r):
    cr0, cr2, cr3 = map(effect_by, ["cr0", "cr2", "cr3"])
    for effect in (cr0, cr2, cr3):
        assert [effect.estimate, effect.control_mean] == close([r.estimate, r.control])
    assert cr0.std_error == close(r.cr0)
    assert [cr2.std_error, cr2.df] == close([r.cr2, r.cr2_df])
    assert cr3.std_error == close(r.jackknife)
    assert np.isnan(r.cr3) or cr3.std_error == close(r.cr3)


@each_result
def test_package_equals_r(r):
    study = trial(DATA[DATA.trial == r.trial], **options(r))
    check(lambda variance: sw.fit(study, estimand=r.estimand, model=r.model, variance=variance), r)
    assert bool(sw.fit(study, estimand=r.estimand, model=r.model).dropped) == bool(r.dropped_columns)


@each_result
def test_rowwise_equals_r(r):
    analysis = rowwise.Analysis(DATA[DATA.trial == r.trial], r.estimand, r.model, **options(r))
    check(analysis.effect, r)
    assert analysis.matrix.shape[1] - len(analysis.kept) == r.dropped_columns


def test_the_stored_results_cover_the_hard_cases():
    from_clubsandwich = RESULTS.dropna(subset="cr3")
    assert len(from_clubsandwich.groupby(["estimand", "model"])) == 20
    with_drops = from_clubsandwich[from_clubsandwich.dropped_columns > 0]
    assert set(zip(with_drops.trial, with_drops.model, strict=True)) == {
        ("dropped", "ancova4"),
        ("absent", "ancova2"),
        ("absent", "ancova4"),
    }
