"""`where=` against the filtered file, and the account of the rows that it leaves out."""

import numpy as np
import pytest
import synthetic
from reports import quick
from synthetic import codes

import swcre_nb as sw
from swcre_nb.cli.main import main

DATA = synthetic.make((1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4), sizes=(15, 25))
DATA["age"] = (40 + 10 * DATA.x).round()
CONDITIONS = {
    "group == 'a'": {"group": "a"},
    "group != 'a'": {"group": ["B", "c"]},
    "35 <= age <= 50": {"age": {"min": 35, "max": 50}},
    "age >= 35 and flag": {"age": {"min": 35}, "flag": True},
    "cluster not in (1, 5)": {"cluster": [2, 3, 4, *range(6, 13)]},
    "period <= 2": {"period": {"max": 2}},
}
ANALYSES = [sw.fit, lambda trial: sw.fit(trial, borrow="past"), sw.mixed_model, sw.exposure_effects]


@pytest.mark.parametrize("query", CONDITIONS)
def test_it_equals_the_filtered_file(query):
    reading = {"covariates": ["x", "group"], "derived": "baseline_mean"}
    chosen, filtered = (
        synthetic.trial(DATA, where=CONDITIONS[query], **reading),
        synthetic.trial(DATA.query(query), **reading),
    )
    for analyse in ANALYSES:
        ours, theirs = analyse(chosen), analyse(filtered)
        assert [ours.estimate, ours.std_error, ours.df] == pytest.approx([theirs.estimate, theirs.std_error, theirs.df])
    ours, theirs = (sw.randomization_test(one, draws=200, seed=0) for one in (chosen, filtered))
    assert ours.p_value == theirs.p_value


def test_the_schedule_is_read_from_every_row():
    "The population has nobody in the first cluster's first treated period."
    data = DATA.assign(seen=~synthetic.in_cells(DATA, (1, 1)))
    assert synthetic.estimate(data, treatment="z", where={"seen": True}) == pytest.approx(
        synthetic.estimate(data[data.seen])
    )


def test_the_flow_counts_those_outside_before_any_outcome_is_called_missing():
    data = synthetic.with_gaps(DATA, "y", "age")
    report = quick(synthetic.trial(data, where={"age": {"min": 35}}))
    rows = report.tables["flow"].tidy().set_index("stage").rows
    assert rows["Read"] == len(data) == rows["Analysed"] + rows.filter(like="Left out").sum()
    assert rows["Left out: outside the population"] == (data.age < 35).sum()
    assert rows["Left out: no outcome"] == (data.y.isna() & (data.age >= 35)).sum()
    assert data.age.isna().sum() in rows.tolist() and "'age' is at least 35" in report.methods


def test_a_population_that_depends_on_treatment_is_cautioned_and_no_other():
    data = DATA.assign(adherent=(DATA.z == 0) | DATA.flag)
    found = [codes(synthetic.trial(data, where=where)) for where in [{"adherent": True}, *CONDITIONS.values()]]
    assert ["selected_after_treatment" in one for one in found] == [True] + [False] * len(CONDITIONS)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"group": "d"}, "'d'"),
        ({"group": ["a", "bb"]}, "'bb'.*Did you mean 'b'"),
        ({"age": {"min": 500}}, "'age'"),
        ({"age": {"min": 50, "max": 20}}, "'age'"),
        ({"age": {"above": 50}}, "'above'"),
        ({"agee": 50}, "Did you mean 'age'"),
        ({"group": {"min": 1}}, "'group'"),
        ({"y": {"min": 0}}, "given as outcome="),
        ("age > 50", "where="),
    ],
    ids=str,
)
def test_a_faulty_condition_is_refused_by_name(where, message):
    with pytest.raises(sw.TrialError, match=message):
        synthetic.trial(DATA, where=where)


def test_the_command_takes_values_and_ranges(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--cluster cluster --period period --start start --outcome y --where group=a group=b age=30..55"
    assert main(["analyze", str(path), *flags.split(), "--format", "csv"]) == 0
    printed = dict(zip(*(line.split(",") for line in capsys.readouterr().out.splitlines()[:2]), strict=True))
    assert np.isclose(float(printed["estimate"]), synthetic.estimate(DATA.query("group != 'c' and 30 <= age <= 55")))
