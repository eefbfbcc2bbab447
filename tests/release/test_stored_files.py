"""What users stored with a release still opens, and still means the same."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw

HERE = Path(__file__).parent


def run_stored_plan(folder):
    "The plan in format 1, on the synthetic trial with two more columns."
    data = sw.example_data()
    data = data.assign(age_band=np.where(data.age < 20, "14 to 19", "20 to 25"), days=data.index % 7 + data.age / 10)
    data.to_csv(folder / "trial.csv", index=False)
    return sw.AnalysisPlan.read(shutil.copy(HERE / "plan_format_1" / "plan.toml", folder)).run(progress=False)


def test_a_plan_in_format_1_gives_its_stored_results(tmp_path):
    run_stored_plan(tmp_path)
    stored = sorted((HERE / "plan_format_1").glob("*.csv"))
    assert len(stored) == 4
    for path in stored:
        expected = pd.read_csv(path)
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / "tables" / path.name)[expected.columns], expected, rtol=1e-4
        )


@pytest.mark.parametrize("name", ["tables_0.1.0", "tables_record_1"])
def test_a_stored_folder_of_tables_can_be_rerun_into(name, tmp_path):
    "Both hold the synthetic trial's tables, with a randomization test: without a record, and with one in format 1."
    with zipfile.ZipFile(HERE / f"{name}.zip") as stored:
        stored.extractall(tmp_path)
    assert (tmp_path / "randomization_test.tex").exists()
    report = sw.report(sw.example_trial(), path=None, tables=tmp_path, draws=0, model="ancova1")
    assert {path.stem for path in tmp_path.iterdir()} == {*report.tables, ".swcre"}
    assert pd.read_csv(tmp_path / "primary.csv").model[0] == "ancova1"
