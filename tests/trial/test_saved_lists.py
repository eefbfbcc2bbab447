"""The randomization list is the design: each analysis against the same trial with its design written out by hand."""

import hashlib
import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from synthetic import codes

import swcre_nb as sw
from swcre_nb.cli.main import main

RELEASED = Path(__file__).parents[1] / "planning" / "saved_list_1"
ROLES = {"cluster": "site", "period": "period", "outcome": "y"}
SITES = pd.DataFrame({"site": list("ABCDEFGH"), "area": list("xy") * 4, "beds": [12, 30, 18, 44, 27, 61, 35, 20]})
DESIGN = sw.Design([2, 2, 2, 2], transition=1)


def drawn(sites=SITES, design=DESIGN, **options):
    "A draw, its rows, and those rows with the list's columns. The effect is 1, from the end of the transition."
    draw = sw.randomize(sites, design=design, cluster="site", seed=3, **options)
    rows = pd.DataFrame(
        [*product(sites.site, range(1, design.tidy().period.max() + 1))] * 2, columns=["site", "period"]
    )
    whole = rows.merge(draw.schedule[["site", "start"]]).merge(sites)
    noise = np.random.default_rng(0).normal(size=len(whole))
    whole["y"] = (whole.period >= whole.start + design.transition) + 5 * (whole.area == "x") + whole.beds / 9 + noise
    return draw, whole[["site", "period", "y"]], whole


def numbers(trial, **options):
    test = sw.randomization_test(trial, seed=0, **options)
    return pytest.approx([sw.fit(trial).estimate, test.p_value, test.draws])


@pytest.fixture
def constrained(tmp_path):
    draw, rows, whole = drawn(strata="area", balance="beds", keep=0.2)
    by_hand = sw.Trial(whole, **ROLES, start="start", transition=1)
    return draw.save(tmp_path / "list"), rows, numbers(by_hand, allocations=draw.allocations).expected, draw


def test_every_form_of_a_list_brings_its_design(constrained):
    folder, rows, expected, draw = constrained
    for schedule in (draw, draw.schedule, draw.schedule[::-1].copy(), folder, str(folder), folder / "schedule.csv"):
        assert numbers(sw.Trial(rows, **ROLES, schedule=schedule)) == expected
    agreeing = sw.Trial(rows, **ROLES, schedule=folder, start="Start", transition=1)
    assert numbers(agreeing, allocations=draw.allocations[::-1]) == expected
    renamed = sw.Trial(rows.rename(columns={"site": "ward"}), **ROLES | {"cluster": "ward"}, schedule=folder)
    assert numbers(renamed) == expected and "within the 2 strata of 'area'" in " ".join(str(renamed).split())
    assert numbers(sw.Trial(rows.assign(z=rows.period > 3), **ROLES, treatment="z", schedule=folder)) == expected


@pytest.mark.parametrize("areas, weighted", [("xyxyxyxy", False), ("xxxxxyyy", True)])
def test_strata_confine_the_test_and_weight_the_estimator_only_if_uneven(areas, weighted):
    draw, rows, whole = drawn(SITES.assign(area=list(areas)), strata="area")
    trial = sw.Trial(rows, **ROLES, schedule=draw)
    by_hand = sw.Trial(whole, **ROLES, start="start", transition=1, strata="area" if weighted else None)
    assert numbers(trial) == numbers(by_hand, allocations=draw.allocations).expected
    assert ("strata_not_in_model" in codes(sw.fit(trial))) == weighted
    assert np.isfinite(sw.exposure_effects(trial).average.estimate)
    sampled, every = (sw.randomization_test(trial, draws=n, seed=0).null_distribution for n in (50, 10_000))
    assert np.isclose(sampled[:, None], every, equal_nan=True).any(axis=1).all()


def test_clusters_without_rows_leave_every_allowed_allocation_its_chance(constrained):
    folder, rows, _, draw = constrained
    trial = sw.Trial(rows[~rows.site.isin(["A", "C"])], **ROLES, schedule=folder)
    test = sw.randomization_test(trial)
    assert test.draws == len(draw.allocations) > len(draw.allocations.drop(columns=["A", "C"]).drop_duplicates())
    assert "scheduled_without_rows" in codes(test) and not codes(test) & {"other_sequences", "repeated_allocations"}


@pytest.mark.parametrize("argument", [{"transition": 0}, {"strata": "half"}, {"start": "sequence"}], ids=str)
def test_an_argument_that_contradicts_the_list_needs_accepting(constrained, argument):
    folder, rows, _, draw = constrained
    rows = rows.assign(half=rows.site.isin(["A", "B"]))
    with pytest.raises(sw.TrialError, match=f"Leave {next(iter(argument))}= out.*other_design"):
        sw.Trial(rows, **ROLES, schedule=folder, **argument)
    effect = sw.fit(sw.Trial(rows, **ROLES, schedule=folder, **argument, accept="other_design"))
    by_hand = sw.Trial(rows.merge(draw.schedule), **ROLES, **{"start": "start", "transition": 1} | argument)
    assert effect.estimate == pytest.approx(sw.fit(by_hand).estimate) and "Accepted (other_design)" in str(effect)


def test_other_allocations_need_accepting(constrained):
    folder, rows, _, draw = constrained
    fewer = draw.allocations.drop(index=(draw.allocations != draw.schedule.start.to_numpy()).any(axis=1).idxmax())
    with pytest.raises(sw.TrialError, match="Leave allocations= out"):
        sw.randomization_test(sw.Trial(rows, **ROLES, schedule=folder), allocations=fewer)
    trial = sw.Trial(rows, **ROLES, schedule=folder, accept="other_design")
    assert sw.randomization_test(trial, allocations=fewer).draws == len(fewer)


def test_a_schedule_away_from_its_record(constrained, tmp_path):
    folder, rows, expected, _ = constrained
    copy = shutil.copy(folder / "schedule.csv", tmp_path / "copy.csv")
    for schedule, given in product((copy, pd.read_csv(copy)), ({}, {"transition": 1, "strata": "area"})):
        with pytest.raises(sw.TrialError, match="Give the folder.*list_without_record"):
            sw.Trial(rows, **ROLES, schedule=schedule, **given)
    trial = sw.Trial(rows, **ROLES, schedule=copy, transition=1, accept="list_without_record")
    assert numbers(trial, allocations=folder / "allocations.csv") == expected
    pd.read_csv(copy).drop(columns="beds").to_csv(copy, index=False)
    assert sw.fit(sw.Trial(rows, **ROLES, schedule=copy, transition=1, strata="area")).estimate == pytest.approx(
        expected[0]
    )
    moved = (folder / "allocations.csv").rename(tmp_path / "moved.csv")
    with pytest.raises(sw.TrialError, match="Put it back"):
        sw.randomization_test(trial := sw.Trial(rows, **ROLES, schedule=folder))
    assert numbers(trial, allocations=moved) == expected


def test_a_list_may_be_saved_again_but_not_changed(constrained):
    folder, rows, expected, draw = constrained
    draw.schedule.assign(note="seen")[::-1].to_csv(folder / "schedule.csv", sep=";", index=False)
    allocations = folder / "allocations.csv"
    allocations.write_bytes(allocations.read_bytes().replace(b"\n", b"\r\n"))
    assert numbers(sw.Trial(rows, **ROLES, schedule=folder)) == expected
    changed = draw.schedule.assign(start=np.roll(draw.schedule.start, 1))
    changed.to_csv(folder / "changed.csv", index=False)
    for schedule in (changed, folder / "changed.csv"):
        with pytest.raises(sw.TrialError, match="changed_list"):
            sw.Trial(rows, **ROLES, schedule=schedule)
    draw.allocations[:-1].to_csv(allocations, index=False)
    with pytest.raises(sw.TrialError, match="changed_list"):
        sw.Trial(rows, **ROLES, schedule=folder)
    record = (folder / "record.json").read_text()
    for text, message in [(record[:99], "cannot be read"), (record.replace('version": 1', 'version": 2'), "format 2")]:
        (folder / "record.json").write_text(text)
        with pytest.raises(sw.TrialError, match=message):
            sw.Trial(rows, **ROLES, schedule=folder)


def test_the_blank_cells_of_a_matrix_before_a_start_are_not_analysed(tmp_path):
    matrix = [[0, None, 1, 1, 1, 1], [0, 0, None, None, 1, 1], [0, 0, 0, 0, 0, 1]]
    draw, rows, whole = drawn(design=sw.Design.from_matrix(matrix, clusters=[3, 3, 2]))
    blank = (whole.start == 3) & (whole.period == 2) | (whole.start == 5) & whole.period.isin([3, 4])
    expected = sw.fit(sw.Trial(whole[~blank], **ROLES, start="start")).estimate
    for schedule in (draw, draw.save(tmp_path)):
        assert sw.fit(sw.Trial(rows, **ROLES, schedule=schedule)).estimate == pytest.approx(expected)


def test_the_command_and_a_plan_take_the_design_from_the_folder(constrained, tmp_path, monkeypatch, capsys):
    _, rows, (estimate, p_value, draws), draw = constrained
    monkeypatch.chdir(tmp_path)
    rows.to_csv("rows.csv", index=False)
    flags = "rows.csv --cluster site --period period --outcome y --schedule list"
    assert main(f"analyze {flags} --randomization-test --format csv".split()) == 0
    printed = dict(zip(*(line.split(",") for line in capsys.readouterr().out.splitlines()[:2]), strict=True))
    assert [float(printed[name]) for name in ("estimate", "p_value")] == pytest.approx([estimate, p_value])
    assert main(f"init {flags}".split()) == 0
    assert sw.AnalysisPlan.read("plan.toml")._plan.outcomes[0].columns.start == "start"
    text = """format = 1
    data = "rows.csv"
    report = "report.html"
    trial = {cluster = "site", period = "period", schedule = "list"}
    primary = {outcome = "y"}
    secondary = [{outcome = "y", label = "y with no transition", transition = 0}]
    """
    Path("own.toml").write_text(text)
    sw.AnalysisPlan.read("own.toml").run(progress=False)
    page, test = Path("report.html").read_text(encoding="utf-8"), pd.read_csv("tables/randomization_test.csv")
    assert (test.estimate[0], test.p_value[0]) == pytest.approx((estimate, p_value))
    checksum = hashlib.sha256(Path("list/record.json").read_bytes()).hexdigest()
    for words in (f"all {draws} allocations on the list", "within the 2 strata", "Accepted (other_design)", checksum):
        assert words in page
    Path("own.toml").write_text(text.replace('{outcome = "y"}', '{outcome = "y", transition = 0}'))
    with pytest.raises(sw.TrialError, match="drawn with transition = 1"):
        sw.AnalysisPlan.read("own.toml").run(progress=False)


def test_a_list_saved_by_the_first_release_is_checked_and_used_without_drawing_again(monkeypatch):
    monkeypatch.setattr("swcre_nb.planning.randomize.hold_lottery", None)
    record, schedule = (
        json.loads((RELEASED / "record.json").read_bytes()),
        pd.read_csv(RELEASED / "schedule.csv", dtype=str),
    )
    lot = hashlib.shake_256(f"swcre_nb 1, seed {record['arguments']['seed']}, allocation".encode()).digest(32)
    assert int.from_bytes(lot) % record["allowed"] + 1 == record["drawn"]
    rows = pd.DataFrame([*product(schedule.site, record["arguments"]["period_names"])], columns=["site", "period"])
    rows = pd.concat([rows] * 2).assign(y=np.random.default_rng(0).normal(size=2 * len(rows)))
    by_hand = sw.Trial(rows.merge(schedule), **ROLES, start="start", strata="area")
    expected = numbers(by_hand, allocations=RELEASED / "allocations.csv").expected
    assert numbers(sw.Trial(rows, **ROLES, schedule=RELEASED)) == expected and expected[-1] == record["allowed"]
