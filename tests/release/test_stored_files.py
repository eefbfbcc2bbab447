"""What users stored with a release still opens, and still means the same."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw

HERE = Path(__file__).parent


def run_stored_plan(folder, addition=""):
    "The plan in format 1, with an `addition` under [analysis], on the synthetic trial with two more columns."
    data = sw.example_data()
    data = data.assign(age_band=np.where(data.age < 20, "14 to 19", "20 to 25"), days=data.index % 7 + data.age / 10)
    data.to_csv(folder / "trial.csv", index=False)
    text = (HERE / "plan_format_1" / "plan.toml").read_text(encoding="utf-8")
    (folder / "plan.toml").write_text(text.replace("[analysis]", f"[analysis]\n{addition}"), encoding="utf-8")
    return sw.AnalysisPlan.read(folder / "plan.toml").run(progress=False)


@pytest.mark.parametrize(
    ("addition", "changed"), [('df = "clusters"', []), ("", ["df", "conf_low", "conf_high", "p_value"])]
)
def test_a_plan_in_format_1_gives_its_stored_results(addition, changed, tmp_path):
    "The stored intervals count the clusters. Without `df` the plan takes their effective number."
    run_stored_plan(tmp_path, addition)
    stored = sorted((HERE / "plan_format_1").glob("*.csv"))
    assert len(stored) == 4
    for path in stored:
        expected = pd.read_csv(path)
        expected = expected[[name for name in expected if not name.endswith(tuple(changed))]]
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / "tables" / path.name)[expected.columns], expected, rtol=1e-4
        )


def test_a_stored_folder_of_tables_can_be_rerun_into(tmp_path):
    "It holds the synthetic trial's tables, with a randomization test, and a record in format 1."
    with zipfile.ZipFile(HERE / "tables_record_1.zip") as stored:
        stored.extractall(tmp_path)
    assert (tmp_path / "randomization_test.tex").exists()
    report = sw.report(sw.example_trial(), path=None, tables=tmp_path, draws=0, model="ancova1")
    assert {path.stem for path in tmp_path.iterdir()} == {*report.tables, ".swcre"}
    assert pd.read_csv(tmp_path / "primary.csv").model[0] == "ancova1"
