"""`swcre randomize` gives what `randomize` gives, and never overwrites a list."""

import inspect
import io
import json
import shlex

import pandas as pd
import pytest

import swcre_nb as sw
from swcre_nb.cli.main import main, make_parser
from swcre_nb.cli.planning import RANDOMIZE

CLINICS = pd.DataFrame({"clinic": list("ABCDEFGH"), "area": [1, 2] * 4, "beds": [22, 35, 41, 28, 50, 44, 31, 26]})


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CLINICS.to_csv("clinics.csv", index=False)

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        return capsys.readouterr()

    return run


def test_every_argument_is_a_flag(run, tmp_path):
    assert set(inspect.signature(sw.randomize).parameters) <= {
        "design",
        *vars(make_parser().parse_args(["randomize", "a"])),
    }
    (tmp_path / "design.csv").write_text("0,1,1\n0,0,1\n")
    command = "randomize clinics.csv --cluster clinic --matrix design.csv --sequences 5 3 --balance beds area"
    command += " --categorical area --keep 0.5 --period-names 0 1 2 --seed 3"
    options = {"balance": ["beds", "area"], "categorical": "area", "keep": 0.5, "period_names": [0, 1, 2]}
    draw = sw.randomize(CLINICS, design=sw.Design([5, 3]), cluster="clinic", seed=3, **options)
    assert pd.read_csv(io.StringIO(run(f"{command} --format csv").out)).equals(draw.schedule)
    found = json.loads(run(f"{command} --format json").out)
    assert found["seed"] == 3 and found["chances"][0]["1"] == draw.chances.loc["A", 1]
    assert [row["covariate"] for row in found["balance"]] == ["beds", "area: 1", "area: 2"]
    assert "Nothing was saved" in run(command).out and len(list(tmp_path.iterdir())) == 2


def test_the_examples_save_a_list_once(run):
    for example in RANDOMIZE.examples.replace("\\\n", "").splitlines()[1:]:
        command = example.strip().removeprefix("swcre ")
        assert "Saved schedule.csv" in run(command).out
        refused = run(command, status=2)
        assert "never overwritten" in refused.err and refused.out == ""
