"""Reading in chunks gives what reading at once gives, wherever the chunks happen to end."""

import numpy as np
import pandas as pd
import pytest
import synthetic

import swcre_nb as sw
from swcre_nb.reading import files
from swcre_nb.trial import source as rows

OPTIONS = {"covariates": ["x", "group", "level"], "weights": "w", "derived": ["baseline_mean"], "treatment": "z"}


def read_in_chunks_of(size, monkeypatch):
    monkeypatch.setattr(
        rows, "read_chunks", lambda *a, **options: files.read_chunks(*a, **options | {"chunk_rows": size})
    )


def awkward():
    "Clusters and a level that turn up late, a covariate that starts with gaps, and a stretch without outcomes."
    data = synthetic.with_gaps(synthetic.make(), "x", "group").sort_values("period", kind="stable", ignore_index=True)
    data["level"] += 1e9
    data.loc[:40, "level"] = np.nan
    data.loc[100:135, "y"] = np.nan
    data.loc[150::9, "group"] = "A first level"
    return data


@pytest.mark.parametrize("size", [1, 13, 100])
@pytest.mark.parametrize("source", ["frame", "csv", "parquet"])
def test_chunks_change_nothing(source, size, tmp_path, monkeypatch):
    data, path = awkward(), tmp_path / f"trial.{source}"
    whole = synthetic.trial(data, **OPTIONS)
    if source != "frame":
        getattr(data, f"to_{source}")(path, index=False)
    read_in_chunks_of(size, monkeypatch)
    pieces = synthetic.trial(data if source == "frame" else path, **OPTIONS)
    pd.testing.assert_series_equal(pieces.rows, whole.rows)
    options = {"estimands": ["custom", "cell"], "models": ["ancova1", "ancova3"], "variances": ["cr2", "cr3"]}
    pd.testing.assert_frame_equal(*(sw.compare(trial, **options).tidy() for trial in (pieces, whole)), rtol=1e-5)


def test_an_error_counts_rows_across_chunks(monkeypatch):
    read_in_chunks_of(50, monkeypatch)
    data = synthetic.make()
    data.loc[122, "y"] = np.inf
    with pytest.raises(sw.TrialError, match="data row 123 "):
        synthetic.trial(data)
