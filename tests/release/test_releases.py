"""A program written against a release keeps working: what each release offered may only grow."""

import io
import json
import re
from ast import literal_eval
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from interface import POWER, caution_codes, interface, printed

import swcre_nb as sw

RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*.json")}


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.fixture(params=sorted(RELEASES))
def released(request):
    return RELEASES[request.param]


def test_the_first_release_is_stored():
    assert "0.1.0" in RELEASES


def test_no_name_attribute_or_json_key_has_gone(released, today):
    for owner, names in released["names"].items():
        assert set(names) - set(today["names"][owner]) == set(), owner


# These defaults depend on another argument, so the signature shows None.
SETTLED_LATER = {"Trial": ["transition"], "compare": ["variances"], "simulate_study": ["models", "variances"]}


def test_arguments_keep_their_places_and_defaults(released, today):
    for function, arguments in released["arguments"].items():
        now = today["arguments"][function]
        assert arguments.keys() <= now.keys(), function
        assert [name for name in now.keys() - arguments.keys() if now[name].endswith("required")] == [], function
        for name, was in arguments.items() if not function.startswith("swcre") else ():
            expected = "keyword-only, None" if name in SETTLED_LATER.get(function, ()) else was
            assert now[name] == expected, (function, name)


def test_a_default_that_is_settled_later_is_the_released_one(released):
    roles = {"cluster": "district", "period": "period", "start": "start", "outcome": "positive"}
    calls = {
        "Trial": lambda **given: sw.fit(sw.Trial(sw.example_data(), **roles, **given)),
        "compare": partial(sw.compare, sw.example_trial()),
        "simulate_study": partial(sw.simulate_study, clusters=18, replications=2, seed=0),
    }
    for function, names in SETTLED_LATER.items():
        defaults = {name: literal_eval(released["arguments"][function][name].split(", ", 1)[1]) for name in names}
        assert calls[function]().tidy().equals(calls[function](**defaults).tidy()), function


def left_to_the_function(command, flag, today):
    "What a flag whose own default is None comes to."
    function = {"simulate": "simulate_study"}.get(name := command.split()[-1], name)
    default = today["arguments"][function][flag[2:].removeprefix("no-").replace("-", "_")].split(", ", 1)[1]
    return default if default == "required" else f"default {default}"


def test_flags_take_the_values_that_they_did(released, today):
    "`--df` takes a word as well as a number."
    for command, flags in released["arguments"].items():
        for flag, was in flags.items() if command.startswith("swcre") else ():
            (count, kind, const, default), now = was.split(", ", 3), today["arguments"][command][flag].split(", ", 3)
            assert now[0] == ("nargs +" if flag == "--observed" else count), (command, flag)
            assert now[1:3] == ["type str" if flag == "--df" else kind, const], (command, flag)
            if (command, flag) == ("swcre randomize", "--seed"):  # the function refuses its default
                with pytest.raises(sw.TrialError, match="needs a seed"):
                    sw.randomize(pd.DataFrame({"site": list("abcd")}), design=sw.Design([2, 2]), cluster="site")
            elif now[3] != default:
                assert (now[3], left_to_the_function(command, flag, today)) == ("default None", default), flag


def test_the_flags_that_take_more_than_they_did_read_the_same_values():
    assert pd.read_csv(io.StringIO(printed("analyze --example --df 7.5 --format csv"))).df[0] == 7.5
    power = pd.read_csv(io.StringIO(printed(f"{POWER} --observed 1 2 --seed 0 --format csv")))
    plan = {"effect": 0.3, "icc": 0.05, "cell_size": 20, "replications": 10, "seed": 0}
    expected = sw.power(sw.Design([3, 3, 3], observed=(1, 2)), **plan).tidy()
    assert power.power.tolist() == pytest.approx(expected.power.tolist())


def test_the_guide_explains_every_caution():
    guide = (Path(__file__).parents[2] / "nbs" / "guides" / "06_limits.ipynb").read_text(encoding="utf-8")
    assert sorted(re.findall(r"<br>`(\w+)`", guide)) == caution_codes()


def test_tables_keep_their_columns_in_order(released, today):
    for table, columns in released["columns"].items():
        assert [name for name in today["columns"][table] if name in columns] == columns, table


def test_a_seed_gives_the_same_numbers(released, today):
    for call, table in released["numbers"].items():
        for column, values in table.items():
            assert today["numbers"][call][column][: len(values)] == pytest.approx(values, rel=1e-8), (call, column)
