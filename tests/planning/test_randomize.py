"""Drawing the allocation: against enumeration, through the saved files, and pinned for good."""

import hashlib
import json
import warnings
from collections import Counter
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import codes

import swcre_nb as sw
from swcre_nb.planning import balance
from swcre_nb.planning.balance import spread_strata
from swcre_nb.planning.designs import arms_of
from swcre_nb.planning.randomize import free_folder

SAVED = Path(__file__).with_name("saved_list_1")
SIX = sw.Design([2, 2, 2])
SITES = pd.DataFrame({"site": list("ABCDEF"), "area": list("xyxyxy"), "beds": [12.5, 30, 18, 44, 27, 61]})
SITES["kind"] = ["b", "a", "c", "c", "a", "b"]
ODD = ["007", 7, "=x", "Αθήνα", "-1a", 'St "Mary\'s", North', "@home", "1.10"]


def draw(table=SITES, **options):
    return sw.randomize(table, **{"design": SIX, "cluster": "site", "seed": 1} | options)


def rows_of(table):
    return set(map(tuple, table.to_numpy()))


def plain_score(starts, columns, periods, transition=0):
    "A category's levels share one covariate's weight."
    levels = columns.columns.str.split("_").str[0]
    weight = 1 / levels.map(levels.value_counts()).to_numpy(float)
    columns, starts = (columns - columns.mean()) / columns.std() * np.sqrt(weight), np.array(starts)
    return np.mean(
        [((columns[starts + transition <= j].mean() - columns[starts > j].mean()) ** 2).sum() for j in periods]
    )


@pytest.mark.parametrize("transition, periods", [(0, [2, 3]), (1, [3])])
def test_the_allowed_allocations_are_the_best_by_enumeration(transition, periods):
    columns = pd.get_dummies(SITES[["beds", "kind"]], dtype=float)
    scores = {one: plain_score(one, columns, periods, transition) for one in set(permutations([2, 2, 3, 3, 4, 4]))}
    worst = sorted(scores.values())[26]
    found = draw(design=sw.Design([2, 2, 2], transition=transition), balance=["beds", "kind"], keep=0.3)
    assert rows_of(found.allocations) == {one for one, score in scores.items() if score <= worst + 1e-9}
    assert found.balance.imbalance**2 @ [1, *[1 / 3] * 3] == pytest.approx(scores[tuple(found.schedule.start)])
    assert found.balance.typical**2 @ [1, *[1 / 3] * 3] == pytest.approx(np.mean(list(scores.values())))
    assert found.balance.loc["beds", [2, 3, 4]].tolist() == found.schedule.groupby("start").beds.mean().tolist()
    assert found.chances[3].tolist() == (found.allocations == 3).mean().tolist()


@pytest.mark.parametrize(
    "stratum, covariates, keep, allowed",
    [([0] * 6, [], 1, 90), ([0, 1] * 3, [], 1, 36), ([0] * 6, ["beds"], 0.2, 18), ([0, 0, 0, 0, 1, 1], [], 1, 72)],
    ids=["simple", "stratified", "constrained", "strata with remainders"],
)
def test_every_allowed_allocation_is_equally_likely(stratum, covariates, keep, allowed):
    given = np.array([2, 2, 2]), arms_of(SIX, True), np.array(stratum), SITES[covariates].to_numpy()
    lotteries = [balance.hold_lottery(*given, keep, seed) for seed in range(15 * allowed)]
    times = Counter(tuple(one.candidates[one.drawn]) for one in lotteries)
    assert set(times) == {tuple(row) for one in lotteries for row in one.candidates[one.allowed].tolist()}
    assert len(times) == allowed and stats.chisquare(list(times.values())).pvalue > 0.001


def test_sampled_candidates_are_uniform_too():
    "Twelve clusters have 369,600 allocations. Drawn with replacement, 100,000 should show 87,600 distinct ones."
    found = draw(pd.DataFrame({"site": range(12)}), design=sw.Design([3] * 4))
    starts = found.allocations.to_numpy()
    assert len(starts) == pytest.approx(369_600 * (1 - np.exp(-100_000 / 369_600)), abs=400)
    assert (np.sort(starts) == np.repeat([2, 3, 4, 5], 3)).all() and abs(found.chances - 0.25).max(axis=None) < 0.006
    assert found.cautions == () and not found.allocations.duplicated().any()


def test_remainders_give_each_stratum_its_share_on_average():
    strata, sequences = [5, 2, 7], [6, 1, 4, 3]
    tables, even = (
        np.array([spread_strata(strata, sequences, k) for k in range(1500)]),
        np.outer(strata, sequences) / 14,
    )
    assert (abs(tables - even) < 1).all() and (tables.sum(axis=1) == sequences).all()
    assert (tables.sum(axis=2) == strata).all() and tables.mean(axis=0) == pytest.approx(even, abs=0.045)


def test_the_draw_does_not_depend_on_the_order_of_rows_the_file_or_the_names_of_periods(tmp_path):
    options = {"strata": "area", "balance": ["beds", "kind"], "keep": 0.6}
    SITES[::-1].to_csv(tmp_path / "sites.csv")
    SITES.to_excel(tmp_path / "sites.xlsx")
    declared = SITES.astype({"kind": pd.CategoricalDtype(["c", "b", "a"]), "area": pd.CategoricalDtype(["y", "x"])})
    for seed in range(3):
        tables = [SITES, tmp_path / "sites.csv", tmp_path / "sites.xlsx", declared.assign(beds=1e9 + 7 * SITES.beds)]
        found = [draw(table, **options, seed=seed) for table in tables]
        found.append(draw(**options, seed=seed, period_names=["w", "z", "y", "x"]))
        assert len({tuple(one.schedule.sort_values("site").sequence) for one in found}) == 1


PINNED = {
    "simple": ([2, 3, 2], {"seed": 2024}, "4233432"),
    "sampled": ([6, 6, 6, 4], {"seed": 0}, "2244333443224245355523"),
    "stratified with remainders": ([4, 4, 3], {"strata": "area", "seed": 1}, "33232442324"),
    "constrained": ([3, 3, 3], {"balance": "beds", "seed": 2024}, "433442232"),
    "all at once": (
        [5, 5, 5, 5, 5],
        {"strata": "area", "balance": "beds", "keep": 0.05, "seed": 2**70},
        "3432426545254564352233666",
    ),
}


@pytest.mark.parametrize("case", PINNED)
def test_stored_seeds_give_the_same_draws(case):
    "These never change: a trial's allocation must be reproducible in every release."
    sequences, options, starts = PINNED[case]
    n = sum(sequences)
    table = pd.DataFrame({"site": range(n), "area": np.arange(n) % 3, "beds": np.arange(n) ** 2 % 17})
    assert "".join(map(str, draw(table, design=sw.Design(sequences), **options).schedule.start)) == starts


def test_a_list_saved_in_version_1_is_repeated_to_the_byte(tmp_path):
    record = json.loads((SAVED / "record.json").read_text(encoding="utf-8"))
    again = sw.randomize(SAVED / "schedule.csv", design=sw.Design(**record["design"]), **record["arguments"])
    today = json.loads((again.save(tmp_path) / "record.json").read_text(encoding="utf-8"))
    for name, checksum in record["sha256"].items():
        assert (tmp_path / name).read_bytes() == (SAVED / name).read_bytes().replace(b"\r\n", b"\n")
        assert hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() == checksum
    assert record["format_version"] == 1 and record.keys() <= today.keys()
    assert [today[key] for key in ("possible", "allowed", "drawn")] == [
        record[key] for key in ("possible", "allowed", "drawn")
    ]
    assert again.allocations.iloc[record["drawn"] - 1].tolist() == again.schedule.start.tolist()


def outcomes(names, periods):
    rows = pd.DataFrame([(name, period) for name in names for period in periods] * 3, columns=["site", "period"])
    return rows.assign(y=np.random.default_rng(0).normal(size=len(rows)))


def analysed(rows, schedule, allocations, **options):
    roles = {"cluster": "site", "period": "period", "outcome": "y", "start": "start"}
    trial = sw.Trial(rows, **roles, schedule=schedule, **options)
    return trial, sw.randomization_test(trial, allocations=allocations, model="ancova1")


def test_a_list_saved_in_version_1_is_read():
    rows = outcomes(ODD, ["2026Q1", "2026Q2", "2026Q3", "2026Q4"])
    files = SAVED / "schedule.csv", SAVED / "allocations.csv"
    trial, test = analysed(rows, *files, strata="area", covariates=["area", "beds"])
    assert len(trial.clusters) == 8 and test.exact and codes(test) <= {"one_cluster_arm", "many_slopes"}
    assert test.draws == json.loads((SAVED / "record.json").read_text(encoding="utf-8"))["allowed"]


@pytest.mark.parametrize(
    "names, options",
    [
        (None, {}),
        ([-1, 0, 1], {}),
        (["Dec 2025", "Jan 2026", "Feb 2026"], {}),
        (pd.period_range("2026Q1", periods=3, freq="Q"), {}),
        (pd.date_range("2026-01-01", periods=3, freq="MS"), {"period_length": "month"}),
        (["=before", "Φάση", "after"], {"period_order": ["=before", "Φάση", "after"]}),
    ],
    ids=["numbers", "from below 0", "months", "quarters", "dates", "words"],
)
def test_saved_files_are_read_as_they_are(names, options, tmp_path):
    table = pd.DataFrame({"site": ODD, "area": list("aaaaabbb"), "beds": np.random.default_rng(1).normal(size=8)})
    design = sw.Design([3, 2, 3], periods=3)
    found = draw(table, design=design, strata="area", balance="beds", keep=0.5, period_names=names)
    folder, rows = found.save(tmp_path / "list"), outcomes(ODD, [1, 2, 3] if names is None else names)
    rows, options = rows.merge(table), options | {"strata": "area", "covariates": ["area", "beds"]}
    trial, test = analysed(rows, folder / "schedule.csv", folder / "allocations.csv", **options)
    _, in_memory = analysed(rows, found.schedule, found.allocations, **options)
    by_hand = rows.merge(found.schedule[["site", "sequence"]]).assign(period=np.tile([0, 1, 2], 24))
    expected = sw.Trial(by_hand, cluster="site", period="period", outcome="y", start="sequence", strata="area")
    assert sw.fit(trial, model="unadjusted").estimate == pytest.approx(sw.fit(expected).estimate)
    assert (test.p_value, test.draws) == (in_memory.p_value, len(found.allocations)) and "never" in str(found)
    assert not codes(test) & {"other_sequences", "repeated_allocations"} and test.exact
    cells = pd.read_csv(folder / "allocations.csv", header=None, dtype=str).to_numpy().ravel()
    assert not any(cell.startswith(("=", "@", "-1a")) for cell in cells)


def test_a_list_is_never_overwritten_or_left_half_written(tmp_path, monkeypatch):
    before = {file: file.read_bytes() for file in draw().save(tmp_path).iterdir()}
    with pytest.raises(sw.TrialError, match="never overwritten"):
        draw(seed=2).save(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    for folder in (tmp_path / "schedule.csv", tmp_path / "schedule.csv" / "list", None, ""):
        with pytest.raises(sw.TrialError, match="folder|another place"):
            draw().save(folder)
    (tmp_path / "schedule.csv").unlink()
    looks = iter([Path, free_folder])  # as if the others had appeared after the first look
    monkeypatch.setattr("swcre_nb.planning.randomize.free_folder", lambda folder: next(looks)(folder))
    with pytest.raises(sw.TrialError, match="never overwritten"):
        draw(seed=2).save(tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["allocations.csv", "record.json"]


def test_cautions_name_what_the_constraint_did_and_their_advice_works():
    table = SITES.assign(beds=[1, 2, 3, 4, 5, 60])
    with pytest.warns(sw.TrialWarning):
        tight = draw(table, balance="beds")
    assert codes(tight) == {"uneven_chances", "linked_clusters", "few_allocations"}
    assert "For 'F', that of the start 3 is 1.00 in place of 0.33" in tight.cautions[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        draw(table, balance="beds", keep=0.9), draw(strata="area"), draw(design=sw.Design([1] * 6))
    assert "below 0.1. Use more clusters" in draw(design=sw.Design([3, 3])).cautions[0]


def test_names_stay_text_in_the_summary():
    html = draw(SITES.assign(site=["<b>x", *"BCDEF"]).rename(columns={"beds": "<i>"}), balance="<i>")._repr_html_()
    assert "&lt;b&gt;x" in html and "<i>" not in html


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"site": list("ABCDEa")}, {}, "duplicates of 'A'"),
        ({"site": [*"ABCDE", None]}, {}, "none in row 6"),
        ({"beds": [1, 2, None, 4, 5, 6]}, {"balance": "beds"}, "missing or infinite for 'C'"),
        ({"beds": [1, 2, np.inf, 4, 5, 6]}, {"balance": "beds"}, "missing or infinite for 'C'"),
        ({"beds": None}, {"balance": "beds"}, "missing"),
        ({"beds": [*"12345", "unknown"]}, {"balance": "beds"}, "unknown"),
        ({"beds": 3}, {"balance": "beds"}, "the same for every cluster"),
        ({"kind": [*"abcab", "NA"]}, {"balance": "kind"}, "'F'. The text 'NA'"),
        ({"kind": [*"abcabC"]}, {"balance": "kind"}, "letter case"),
        ({"area": [*"xyxyx", ""]}, {"strata": "area"}, "strata= needs a value"),
        ({}, {"strata": "beds"}, "only one with"),
        ({}, {"strata": ["area", "kind"]}, "name of a column"),
        ({}, {"balance": ["beds", "Beds"]}, "named twice"),
        ({}, {"balance": "site"}, "named twice"),
        ({}, {"balance": "bed"}, "Did you mean 'beds'"),
        ({}, {"categorical": "beds"}, "List it in both"),
        ({"start": range(6)}, {"balance": "start"}, "Rename column 'start'"),
        ({}, {"design": sw.Design([3, 3, 3])}, "6 clusters, but the design has 9"),
        ({}, {"design": [2, 2, 2]}, "Give a Design"),
        ({}, {"design": sw.Design([2, 2, 2], strata=[3, 3])}, "Name the column of strata"),
        ({}, {"design": sw.Design.from_matrix([[0, 1, 1], [0, 1, None], [0, 0, 1]], clusters=2)}, "start together"),
        ({}, {"seed": None}, "needs a seed"),
        ({}, {"seed": 1.5}, "seed=1.5"),
        ({}, {"keep": 0}, "keep=0"),
        ({}, {"keep": 10}, "keep=10"),
        ({}, {"period_names": ["a", "b", "c"]}, "4 periods"),
        ({}, {"period_names": ["a", "b", "c", "A"]}, "different name"),
    ],
    ids=str,
)
def test_impossible_draws_are_refused(change, options, message):
    with pytest.raises(sw.TrialError, match=message):
        draw(SITES.assign(**change), **options)


def test_a_categorical_column_of_numbers_repeats_from_its_saved_list(tmp_path):
    table = pd.DataFrame({"site": list("abcdefgh"), "x": pd.Categorical([1, 2, 3, 1, 2, 3, 1, 2])})
    draw = sw.randomize(table, design=sw.Design([2] * 4), cluster="site", balance="x", seed=3)
    folder = draw.save(tmp_path / "new" / "list")
    record = json.loads((folder / "record.json").read_text())
    again = sw.randomize(folder / "schedule.csv", design=sw.Design(**record["design"]), **record["arguments"])
    assert again.schedule.start.tolist() == draw.schedule.start.tolist()


def test_whole_and_decimal_cluster_codes_are_saved_as_they_are(tmp_path):
    table = pd.DataFrame({"site": [1.1, 1.2, 2, 3, 4.1, 4.2]})
    folder = sw.randomize(table, design=sw.Design([2, 2, 2]), cluster="site", seed=1).save(tmp_path)
    assert (folder / "allocations.csv").read_text().startswith("1.1,1.2,2,3,4.1,4.2\n")


def test_a_transition_that_leaves_two_arms_halves_the_allocations_that_can_differ():
    draw = sw.randomize(
        pd.DataFrame({"site": range(5)}), design=sw.Design([2, 1, 2], transition=1), cluster="site", seed=1
    )
    assert f"below {2 / 30:.2g}" in " ".join(draw.cautions)


def doubts_about_periods(schedule, periods, **options):
    roles = {"cluster": "site", "period": "period", "outcome": "y", "start": "start"}
    rows = outcomes("ABCDEF", periods) if isinstance(periods, list) else periods
    trial = sw.Trial(rows, **roles, schedule=schedule, accept=["other_numbering", "departures"], **options)
    return [doubt.seen for doubt in trial.accepted if doubt.code == "other_numbering"]


@pytest.mark.parametrize(
    "names, periods, doubted",
    [
        (None, [0, 1, 2, 3], True),
        (None, [2, 3, 4, 5], True),
        (None, [1, 2, 3], True),
        (["P1", "P2", "P3", "P4"], ["P0", "P1", "P2", "P3"], True),
        (None, [1, 2, 3, 4], False),
        (None, ["1", "2", "3", "4"], False),
        (None, [-1, 0, 1, 2, 3, 4, 5], False),
        ([0, 1, 2, 3], [0, 1, 2, 3], False),
        (["Dec 2025", "Jan 2026", "Feb 2026", "Mar 2026"], ["2025-12", "2026-01", "2026-02", "2026-03"], False),
    ],
    ids=str,
)
def test_data_that_number_the_periods_otherwise_than_the_list_are_doubted(names, periods, doubted, tmp_path):
    found = draw(period_names=names)
    for schedule in (found.schedule, found.save(tmp_path) / "schedule.csv"):
        assert len(doubts_about_periods(schedule, periods)) == doubted


def test_both_remedies_for_other_numbering_work():
    schedule, rows = draw().schedule, outcomes("ABCDEF", [0, 1, 2, 3])
    assert "periods 1 to 4, but the data have 0 to 3" in doubts_about_periods(schedule, rows)[0]
    rows = rows.merge(schedule[["site", "start"]]).eval("z = period + 1 >= start").drop(columns="start")
    assert doubts_about_periods(schedule, rows, treatment="z")
    renumbered = rows.assign(period=rows.period + 1)
    assert not doubts_about_periods(schedule, renumbered)
    assert not doubts_about_periods(schedule, renumbered.query("period < 4"), treatment="z")


def test_periods_that_a_design_never_measures_are_not_missed():
    schedule = draw(design=sw.Design([2, 2, 2], baseline_periods=3, observed=(1, 2))).schedule
    assert not doubts_about_periods(schedule, [3, 4, 5, 6])


def test_a_list_whose_clusters_have_periods_of_their_own_says_nothing_of_the_trial():
    schedule = draw().schedule.assign(first_period=[0, 1] * 3, last_period=9)
    assert not doubts_about_periods(schedule, [1, 2, 3, 4])
