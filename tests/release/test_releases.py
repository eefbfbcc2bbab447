"""A program written against a release keeps working: what each release offered may only grow."""

import json
from pathlib import Path

import pytest
from interface import interface

RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*.json")}
WIDENED = {  # flags that accept all that they did, and more
    ("swcre power", "--sequences", "nargs +, type int, const None, required"): (
        "nargs +, type int, const None, default None"
    ),
    ("swcre power", "--cell-size", "nargs None, type float, const None, required"): (
        "nargs +, type float, const None, required"
    ),
}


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


def test_arguments_and_flags_keep_their_places_and_defaults(released, today):
    for function, arguments in released["arguments"].items():
        now = today["arguments"][function]
        arguments = {name: WIDENED.get((function, name, was), was) for name, was in arguments.items()}
        assert {name: now.get(name) for name in arguments} == arguments, function
        assert [name for name in now.keys() - arguments.keys() if now[name].endswith("required")] == [], function


def test_tables_keep_their_columns_in_order(released, today):
    for table, columns in released["columns"].items():
        assert [name for name in today["columns"][table] if name in columns] == columns, table


def test_a_seed_gives_the_same_numbers(released, today):
    for call, table in released["numbers"].items():
        for column, values in table.items():
            assert today["numbers"][call][column][: len(values)] == pytest.approx(values, rel=1e-8), (call, column)
