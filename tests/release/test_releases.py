"""A program written against a release keeps working: what each release offered may only grow."""

import json
import re
from pathlib import Path

import pytest
from interface import caution_codes, interface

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


def test_flags_take_the_values_that_they_did(released, today):
    "A flag whose default is None leaves it to the function, which the test above covers. `--df` takes a word too."
    for command, flags in released["arguments"].items():
        for flag, was in flags.items() if command.startswith("swcre") else ():
            (count, kind, const, default), now = was.split(", ", 3), today["arguments"][command][flag].split(", ", 3)
            assert now[0] == ("nargs +" if flag == "--observed" else count), (command, flag)
            assert now[1:3] == ["type str" if flag == "--df" else kind, const], (command, flag)
            assert now[3] in (default, "default None"), (command, flag)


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
