"""In a notebook, each caution is seen once: in the summary if that is shown, and otherwise as a warning."""

import pytest
from kernels import kernel

SET_UP = """
import warnings
import swcre_nb as sw
data = sw.example_data().assign(twice=lambda table: 2 * table.age)
roles = dict(cluster="district", period="period", start="start", outcome="positive")
trial = sw.Trial(data, **roles, covariates=["age", "twice"])
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with kernel(tmp_path_factory.mktemp("jupyter")) as run:
        assert run(SET_UP) == []
        yield run


def places(outputs):
    "Where the caution about the collinear covariate shows, once for each time."
    found = []
    for one in outputs:
        text = one.data["text/html"] if "data" in one else one.get("text") or one.evalue
        found += [one.get("name", one.output_type)] * text.count("ANCOVA III dropped")
    return found


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("sw.fit(trial)", ["execute_result"]),
        ("effect = sw.fit(trial)\neffect", ["execute_result"]),
        ("print(sw.fit(trial))", ["stdout"]),
        ("effect = sw.fit(trial)", ["stderr"]),
        ("sw.fit(trial).tidy()", ["stderr"]),
        ("effects = [sw.fit(trial), sw.randomization_test(trial, draws=20)]", ["stderr"]),
        ("sw.fit(trial)\nraise KeyError('later')", ["stderr"]),
        ("with warnings.catch_warnings(action='ignore'):\n    sw.fit(trial)", []),
        ("with warnings.catch_warnings(action='error'):\n    sw.fit(trial)", ["error"]),
    ],
)
def test_a_caution_shows_once(cell, expected, run):
    assert places(run(cell)) == expected
    assert run("pass") == []
