"""The guide's example of calling the package from R runs, and gives what Python gives on the same rows."""

import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from published import NBS, cells_of

import swcre_nb as sw

KEEP = """
write.csv(d, "rows.csv"); write.csv(effect, "effect.csv"); write.csv(model, "model.csv")
refusal <- tryCatch(sw$fit(trial, model = "ancova9"), error = conditionMessage)
stopifnot(identical(effect$borrow, "past"), grepl("not an option", refusal), anyNA(d$sex))
young <- sw$Trial(d, cluster = "ward", period = "month", start = "start", outcome = "cured",
                  where = list(person = list(min = 18)), covariates = c("sex", "person"))
stopifnot(length(sw$fit(young, model = "ancova4")$cautions) > 0)
"""


@pytest.mark.skipif(not os.environ.get("SWCRE_RSCRIPT"), reason="SWCRE_RSCRIPT names no Rscript that has reticulate")
def test_the_reticulate_example(tmp_path):
    text = "\n".join(cell.source for cell in cells_of(NBS / "guides/04_from_r.ipynb"))
    (tmp_path / "example.R").write_text(re.search(r"(?s)```r\n(library\(reticulate\).*?)```", text)[1] + KEEP)
    command, environment = (
        [os.environ["SWCRE_RSCRIPT"], "example.R"],
        os.environ | {"RETICULATE_PYTHON": sys.executable},
    )
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    roles = {"cluster": "ward", "period": "month", "start": "start", "outcome": "cured"}
    trial = sw.Trial(tmp_path / "rows.csv", **roles, covariates="sex")
    for name, result in {
        "effect": sw.fit(trial, borrow="past"),
        "model": sw.mixed_model(trial, scale="odds_ratio"),
    }.items():
        found = pd.read_csv(tmp_path / f"{name}.csv").iloc[0]
        assert [found.estimate, found.conf_low] == pytest.approx([result.estimate, result.conf_low], rel=1e-6)
    assert "Flow of clusters" in (tmp_path / "report.html").read_text(encoding="utf-8")
