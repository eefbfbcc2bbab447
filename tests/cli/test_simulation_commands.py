"""`swcre simulate` and `swcre power` give what the functions give."""

import inspect
import io
import json
import re
import shlex

import pandas as pd
import pytest

import swcre_nb as sw
from swcre_nb.cli import planning
from swcre_nb.cli.main import main, make_parser

PLAN = "power --sequences 4 4 4 --effect 0.4 --icc 0.05 --cell-size 30 --replications 100"
GENERATOR = """
import pandas as pd
import swcre_nb as sw

def make(clusters, rng):
    people = pd.DataFrame({"c": list(range(clusters)) * 3, "p": sorted([0, 1, 2] * clusters)})
    people["y0"] = rng.normal(size=len(people))
    people["y1"] = people.y0 + 2
    return sw.Population(people, cluster="c", period="p", control="y0", treated="y1", sequences=[clusters // 3] * 3)
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_process.py").write_text(GENERATOR)

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        return capsys.readouterr()

    return run


def assert_prints(captured, table):
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(captured.out)), table, check_dtype=False)


def test_simulate_passes_every_flag(run):
    command = "simulate study2-2 --clusters 12 18 --estimands cell --models ancova1 --variances cr3 --size-covariate"
    options = {"estimands": "cell", "models": "ancova1", "variances": "cr3", "size_covariate": True, "alpha": 0.3}
    study = sw.simulate_study("study2-2", clusters=[12, 18], replications=9, seed=4, **options)
    command += " --alpha 0.3 --replications 9 --seed 4 --no-progress"
    assert_prints(run(command + " --format csv"), study.tidy())
    assert run(command).out == f"{study}\n"
    assert json.loads(run(command + " --format json").out)["results"][1]["rmse"] == study.tidy().rmse[1]


def test_a_generator_file_runs_on_other_processes(run):
    command = "simulate --generator my_process.py:make --clusters 9 --replications 70 --format csv"
    alone = run(command).out
    assert run(command + " --n-jobs 2").out == alone
    assert pd.read_csv(io.StringIO(alone)).truth.to_numpy() == pytest.approx(2)


def test_power_passes_every_flag(run):
    arguments = {*inspect.signature(sw.Design).parameters, *inspect.signature(sw.power).parameters} - {"design"}
    assert arguments <= set(vars(make_parser().parse_args(["power"])))
    design = sw.Design([4, 4, 4], transition=1)
    result = sw.power(design, effect=0.4, icc=0.05, cell_size=30, replications=100, baseline_mean=True, model="ancova1")
    command = f"{PLAN} --transition 1 --baseline-mean --model ancova1"
    assert_prints(run(f"{command} --format csv"), result.tidy())
    assert_prints(run(f"{command} --format csv --curve cell-size 10 20"), result.curve(cell_size=[10, 20]).tidy())
    assert_prints(run(f"{command} --format csv --smallest-effect"), result.smallest_effect().tidy())
    found = json.loads(run(f"{command} --format json --smallest-clusters 0.9").out)
    assert tuple(found["sequences"]) == result.smallest_clusters(0.9).design.sequences


def test_power_plans_any_design_and_population(run, tmp_path):
    (tmp_path / "design.csv").write_text("0,1,1,\n0,0,1,1\n,0,0,1\n")
    sizes = [10, 20, 30, 40] * 3
    command = "power --matrix design.csv --sequences 4 --strata 6 6 --strata-r2 0.2 --effect 0.6 --scale ratio --rate 2"
    command += " --person-time 0.5 --dispersion 2 --icc 0.02 --cac 0.9 --correlation decay --iac 0.3 --churn 0.1"
    command += (
        f" --build-up 0.5 --effect-sd 0.1 --borrow past --replications 30 --cell-size {' '.join(map(str, sizes))}"
    )
    plan = {"strata_r2": 0.2, "effect": 0.6, "scale": "ratio", "rate": 2, "person_time": 0.5, "dispersion": 2}
    plan |= {"icc": 0.02, "cac": 0.9, "correlation": "decay", "iac": 0.3, "churn": 0.1, "build_up": [0.5]}
    design = sw.Design.from_matrix("design.csv", clusters=4, strata=[6, 6])
    result = sw.power(design, **plan, effect_sd=0.1, borrow="past", replications=30, cell_size=sizes)
    assert_prints(run(f"{command} --format csv --side-by-side"), result.side_by_side())
    assert run(f"{command} --paragraph").out == f"{result.paragraph}\n"
    found = json.loads(run(f"{PLAN} --observed 2 2 --smallest-cell-size 0.9 --mixed-model --format json").out)
    usual = sw.power(sw.Design([4, 4, 4], observed=(2, 2)), effect=0.4, icc=0.05, cell_size=30, replications=100)
    assert found["cell_size"] == usual.smallest_cell_size(0.9, mixed_model=True).cell_size != 30


def test_plot_and_cautions_stay_out_of_the_csv(run, tmp_path):
    captured = run(f"{PLAN} --variance cr0 --format csv --plot curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "type I error exceeds" in captured.err
        and captured.out.startswith("analysis,")
        and "Caution" not in captured.out
    )


@pytest.mark.parametrize("subcommand", [planning.SIMULATE, planning.POWER], ids=lambda command: command.name)
def test_examples_in_the_help_run(subcommand, run):
    for example in subcommand.examples.replace("\\\n", "").splitlines()[1:]:
        command = example.strip().removeprefix("swcre ")
        assert make_parser().parse_args(shlex.split(command)).run is subcommand.run
        assert re.search("nadjusted|without adjustment|ANCOVA III", run(f"{command} --replications 10 --n-jobs 1").out)


@pytest.mark.parametrize(
    "command, message",
    [
        ("simulate study3", "Choose from"),
        ("simulate --generator absent.py:make --clusters 6", "needs a Python file"),
        ("simulate --generator my_process.py --clusters 6", "needs a Python file"),
        ("simulate --generator my_process.py:mak --clusters 6", "Did you mean 'make'"),
        (f"{PLAN} --icc 1.2", "--icc 1.2"),
        (f"{PLAN} --prevalence 0.7", "1.1 under treatment"),
        (f"{PLAN} --sequences 0 0", "two sequences"),
        (f"{PLAN} --curve clusters many", "--curve takes"),
        (f"{PLAN} --curve clusters", "one or more values"),
        (f"{PLAN} --smallest-effect 80", "below 1"),
        (f"{PLAN} --plot absent/curve.png", "folder that exists"),
        (PLAN.replace("--sequences 4 4 4", ""), "A design is needed"),
        (f"{PLAN} --matrix absent.csv", "There is no file"),
        (f"{PLAN} --matrix absent.csv --transition 1", "Leave out --transition"),
        (f"{PLAN} --cell-size 10 20 30", "lists 3 sizes"),
        (f"{PLAN} --mixed-model", "Add a search"),
        (f"{PLAN} --paragraph --curve icc 0.1", "about one plan"),
        (f"{PLAN} --paragraph --format csv", "only that text"),
    ],
)
def test_bad_commands_exit_with_a_message(command, message, run):
    captured = run(command, status=2)
    assert message in captured.err and captured.out == ""
