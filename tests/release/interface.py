"""What a program can rely on in the package that is imported, as plain data.

At a release, store it beside this file, and never change it afterwards:

    python tests/release/interface.py
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import swcre_nb as sw
from swcre_nb.cli.main import main, make_parser
from swcre_nb.errors import DOUBTS

PLAN = {"effect": 0.3, "icc": 0.05, "cell_size": 20, "cac": 0.8, "replications": 40}
POWER = "power --sequences 3 3 3 --effect 0.3 --icc 0.05 --cell-size 20 --replications 10"
TABLES = ["fit", "by-period", "leave-one-out", "compare", "differences", "randomization-test", "exposure", "audit"]
COMMANDS = [f"analyze --example --{table}" for table in TABLES]
COMMANDS += [POWER, f"{POWER} --curve icc 0.1", "simulate --clusters 18 --replications 2"]


def population():
    rows = sw.example_data().assign(cured=lambda table: table.age % 2)
    roles = {"cluster": "district", "period": "period", "start": "start", "control": "positive", "treated": "cured"}
    return sw.Population(rows, **roles, covariates="age")


def results():
    "One of each kind of object that the package hands to a user."
    trial, design, people = sw.example_trial(), sw.Design([3, 3, 3]), population()
    curve, report, power = sw.exposure_effects(trial), sw.report(trial, path=None, draws=50), sw.power(design, **PLAN)
    return {
        "Trial": trial,
        "fit": sw.fit(trial),
        "compare": sw.compare(trial),
        "randomization_test": sw.randomization_test(trial, draws=50, seed=0),
        "exposure_effects": curve,
        "exposure_effects.average": curve.average,
        "exposure_effects.trend": curve.trend,
        "report": report,
        **{f"report.tables.{name}": table for name, table in report.tables.items()},
        "Design": design,
        "power": power,
        "power.curve": power.curve(effect=[0.1]),
        "Population": people,
        "Population.variance": people.variance(),
        "simulate_study": sw.simulate_study(clusters=18, replications=2),
    }


def public(owner):
    return {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}


def signature(function):
    "How each argument is passed, and its default. A positional one also has its place."
    found = {}
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        how = argument.kind.description + f" {place}" * (argument.kind is argument.POSITIONAL_OR_KEYWORD)
        gathers = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        default = (
            "optional" if gathers else "required" if argument.default is argument.empty else repr(argument.default)
        )
        found[name] = f"{how}, {default}"
    return found


def flags():
    "Each command's flags: how many values they take, which, and their defaults."
    parser = make_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"swcre {command}".strip(): {
            flag: f"nargs {action.nargs}, type {(action.type or str).__name__}, const {action.const!r}, "
            + ("required" if action.required and action.option_strings else f"default {action.default!r}")
            for action in own._actions
            for flag in action.option_strings or [action.metavar]
        }
        for command, own in {"": parser, **commands.choices}.items()
    }


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main(command.split()) == 0, command
    return out.getvalue()


def json_keys(value, path=""):
    "The path of every key, in which `[]` stands for the rows of a list."
    if isinstance(value, list):
        return {key for row in value for key in json_keys(row, f"{path}[]")}
    items = value.items() if isinstance(value, dict) else ()
    return {found for key, item in items for found in (f"{path}.{key}", *json_keys(item, f"{path}.{key}"))}


def columns(objects):
    "The columns of every table, in Python, as the command's CSV, and as the report's files."
    tables = {"example_data": sw.example_data(), "Population.rerandomize": objects["Population"].rerandomize(draws=2)}
    for owner, result in objects.items():
        for name, value in public(result).items():
            value = value() if name in ("tidy", "leave_one_out", "replicates") else value
            if isinstance(value, pd.DataFrame):
                tables[f"{owner}.{name}"] = value
    tables |= {f"swcre {line}": pd.read_csv(io.StringIO(printed(f"{line} --format csv"))) for line in COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        sw.report(objects["Trial"], path=None, tables=folder, draws=50)
        tables |= {f"tables/{path.name}": pd.read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}
    return {name: list(map(str, table.columns)) for name, table in tables.items()}


def seeded_numbers():
    "Results that depend on a seed, and on every default but `df`: the stored numbers count the clusters."
    counted = {"df": "clusters"}
    trial, people, design = sw.example_trial(seed=1), population(), sw.Design([3, 2, 3, 2], transition=1, periods=8)
    adjusted = PLAN | counted | {"size_cv": 0.5, "covariate_r2": 0.3, "cluster_r2": 0.2, "baseline_mean": True}
    tables = {
        "fit": sw.fit(trial, **counted).tidy(),
        "randomization_test": sw.randomization_test(trial, seed=3).tidy(),
        "report": sw.report(trial, path=None).tables["randomization_test"].tidy(),
        "power": sw.power(sw.Design([6, 6, 6, 4]), **PLAN | {"replications": 700}).tidy(),
        "power, adjusted": sw.power(design, **adjusted).tidy(),
        "power, binary": sw.power(design, **adjusted, prevalence=0.2, seed=5).tidy(),
        "Population.draw": sw.fit(people.draw(seed=2), **counted).tidy(),
        "Population.rerandomize": people.rerandomize(draws=3, seed=2, **counted),
        "simulate_study": sw.simulate_study(["study1", "study2-4"], clusters=18, replications=3).replicates()[::20],
    }
    return {name: table.select_dtypes("number").fillna(0).to_dict("list") for name, table in tables.items()}


def caution_codes():
    "Every code that the package's source gives a caution."
    source = "".join(path.read_text(encoding="utf-8") for path in sorted(Path(sw.__file__).parent.rglob("*.py")))
    return sorted({"".join(found) for found in re.findall(r'Caution\(\s*"(\w+)"|merged\([\w.]+, "(\w+)"', source)})


def interface():
    "Everything above, by kind."
    objects, names = results(), {name: getattr(sw, name) for name in sw.__all__}
    members = {f"{owner}.{name}": value for owner, result in objects.items() for name, value in public(result).items()}
    functions = names | {f"explore.{name}": value for name, value in public(sw.explore).items()} | members
    del functions["TrialError"], functions["TrialWarning"]
    return {
        "names": {
            "swcre_nb": sw.__all__,
            "codes of cautions": [*caution_codes(), *DOUBTS],  # a caution may become a doubt, under the same code
            "TrialError": [kind.__name__ for kind in sw.TrialError.__mro__],
            "TrialWarning": [kind.__name__ for kind in sw.TrialWarning.__mro__],
            **{owner: list(public(result)) for owner, result in objects.items()},
            **{f"swcre {line}": sorted(json_keys(json.loads(printed(f"{line} --format json")))) for line in COMMANDS},
        },
        "arguments": {name: signature(value) for name, value in functions.items() if callable(value)} | flags(),
        "columns": columns(objects),
        "numbers": seeded_numbers(),
    }


def as_stored(found):
    "JSON with a line for each entry."
    parts = (",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for part in found.values())
    return "{\n" + ",\n".join(f' "{kind}": {{\n{part}\n }}' for kind, part in zip(found, parts, strict=True)) + "\n}\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.TrialWarning)
    text = as_stored(interface())
    with Path(__file__).with_name(f"{sw.__version__}.json").open("x", encoding="utf-8") as file:
        file.write(text)
