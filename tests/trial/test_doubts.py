"""Data that can be read in two ways are refused, the remedy gives the right answer, and ordinary data pass."""

import numpy as np
import pandas as pd
import pytest

import swcre_nb as sw

DESIGN = {"cluster": "cluster", "period": "period", "start": "start", "outcome": "y"}


def rows(seed=0):
    "Eight clusters, five periods from 1, and six people in each cell."
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([(i, j, k) for i in range(8) for j in range(1, 6) for k in range(6)], columns=[*"ijk"])
    table = table.assign(cluster="site " + (table.i + 1).astype(str), period=table.j, start=2 + table.i // 2)
    table["treated"] = (table.period >= table.start).astype(int)
    table["y"] = (10 + table.treated + rng.normal(size=len(table))).round(2)
    return table.assign(event=(rng.random(len(table)) < 0.3 + 0.3 * table.treated).astype(int))


CLEAN, LOST = rows(), np.arange(240) % 11 == 0


def effect(data, **changes):
    found = sw.fit(sw.Trial(data, **DESIGN | changes))
    return found.estimate, found.std_error


def renumbered(names):
    return CLEAN.assign(**{role: CLEAN[role].map(dict(enumerate(names, 1))) for role in ("period", "start")})


GAPS, EVENTS = CLEAN.assign(y=CLEAN.y.mask(LOST)), CLEAN.assign(y=CLEAN.event.mask(LOST))
NEVER = CLEAN.assign(start=CLEAN.start.replace(5, 9))
COUNTS = CLEAN.groupby(["cluster", "period", "start"], as_index=False).agg(y=("event", "sum"), n=("k", "size"))
SLIPS = {  # the code, the data, its arguments, the remedy, and the data that were meant
    "a run of codes": (
        "likely_code", CLEAN.assign(y=np.where(LOST, -95 - CLEAN.k % 5, CLEAN.y)), {},
        {"missing_values": {"y": [-99, -98, -97, -96, -95]}}, GAPS,
    ),
    "unknown is -1": ("coded_outcome", EVENTS.fillna(-1), {}, {"missing_values": {"y": [-1]}}, EVENTS),
    "unknown is 3": ("coded_outcome", EVENTS.fillna(3), {}, {"missing_values": {"y": [3]}}, EVENTS),
    "1 is yes": ("coded_outcome", EVENTS.assign(y=2 - EVENTS.y), {}, {"event_value": 1}, EVENTS),
    "yes, no and unknown": (
        "coded_outcome", EVENTS.assign(y=(2 - EVENTS.y).fillna(3)), {},
        {"event_value": 1, "missing_values": {"y": [3]}}, EVENTS,
    ),
    "an unknown label": (
        "lumped_labels", EVENTS.assign(y=EVENTS.y.map({1: "Dead", 0: "Alive"}).fillna("Unknown")),
        {"event_value": "Dead"}, {"missing_values": "Unknown"}, EVENTS,
    ),
    "a mistyped code": (
        "unmatched_code", EVENTS.assign(y=EVENTS.y.map({1: "Dead", 0: "Alive"}).fillna("Unknown")),
        {"event_value": "Dead", "missing_values": "Unkown", "accept": "lumped_labels"},
        {"missing_values": "Unknown"}, EVENTS,
    ),
    "a blank start": (
        "blank_start", CLEAN.assign(start=CLEAN.start.mask(CLEAN.i == 0)), {"treatment": "treated"},
        {"start": None}, CLEAN,
    ),
    "sequences as starts": (
        "departures", CLEAN.assign(start=CLEAN.start - 1), {"treatment": "treated"},
        {"start": None, "sequence": "start"}, CLEAN,
    ),
    "0 before the periods": ("early_start", NEVER.replace({"start": {9: 0}}), {}, {"never_value": 0}, NEVER),
    "0 among the periods": (
        "start_of_zero", NEVER.assign(period=NEVER.period - 1, start=(NEVER.start - 1) % 8), {},
        {"never_value": 0}, NEVER,
    ),
    "months that wrap": (
        "wrapped_periods", renumbered([10, 11, 12, 1, 2]), {}, {"period_order": [10, 11, 12, 1, 2]}, CLEAN,
    ),
    "every other week": (
        "wrapped_periods", renumbered([47, 49, 51, 1, 3]), {}, {"period_order": [47, 49, 51, 1, 3]}, CLEAN,
    ),
    "the year last": (
        "doubtful_order", renumbered([1020, 1120, 1220, 121, 221]), {},
        {"period_order": [1020, 1120, 1220, 121, 221]}, CLEAN,
    ),
    "alphabetical order": (
        "declared_order", renumbered(["P8", "P9", "P10", "P11", "P12"]),
        {"period_order": ["P10", "P11", "P12", "P8", "P9"]}, {"period_order": None}, CLEAN,
    ),
    "counts alone": ("single_rows", COUNTS, {}, {"denominator": "n"}, CLEAN.assign(y=CLEAN.event)),
}  # fmt: skip


@pytest.mark.parametrize(("code", "data", "given", "remedy", "meant"), SLIPS.values(), ids=SLIPS)
def test_the_remedy_that_a_refusal_names_gives_the_right_answer(code, data, given, remedy, meant):
    with pytest.raises(sw.TrialError, match=f"accept=.*'{code}'") as refusal:
        sw.Trial(data, **DESIGN | given)
    assert all(f"{name}=" in str(refusal.value) for name in remedy)
    assert effect(data, **given | remedy) == pytest.approx(effect(meant))
    accept = [code, given.get("accept", code)]
    assert code in [doubt.code for doubt in sw.Trial(data, **DESIGN | given | {"accept": accept}).accepted]


QUARTERS = renumbered(["2022Q1", "2022Q2", "2022Q3", "2022Q4", "2023Q1"])
PEOPLE = CLEAN.assign(id=CLEAN.cluster + "/" + CLEAN.k.astype(str))
TOTALS = CLEAN.groupby("period", as_index=False).y.sum().assign(cluster="Total")
FISCAL = {2: "2022-10-01", 3: "2023-01-01", 4: "2023-04-01", 5: "2023-07-01"}
FAULTS = {
    "other_numbering": (QUARTERS.assign(start=CLEAN.start.map(FISCAL)), {}),
    "entered_twice": (pd.concat([PEOPLE, PEOPLE[PEOPLE.i == 0]]), {"person": "id"}),
    "alike_clusters": (CLEAN.assign(cluster=CLEAN.cluster.mask((CLEAN.i == 0) & (CLEAN.j < 3), "site 01")), {}),
    "one_period_only": (CLEAN.assign(cluster=CLEAN.cluster.mask(CLEAN.index == 0, "Leeds")), {}),
    "stacked_copies": (pd.concat([CLEAN.assign(_mi_m=m) for m in (1, 2)]), {}),
    "blank_start": (pd.concat([TOTALS, CLEAN]), {}),
    "merged_levels": (CLEAN.assign(gene=np.array(["AA", "Aa", "aa"])[CLEAN.k % 3]), {"covariates": "gene"}),
    "text_as_missing": (CLEAN.assign(area=np.array(["EU", "NA", "AS"])[CLEAN.k % 3]), {"subgroups": "area"}),
    "uncounted_periods": (renumbered([101, 102, 104, 105, 106]), {"transition": 2}),
}


@pytest.mark.parametrize("saved", [None, "csv", "xlsx"])
@pytest.mark.parametrize("code", FAULTS)
def test_faults_in_the_file_are_refused_in_every_format(code, saved, tmp_path):
    data, given = FAULTS[code]
    if saved:
        (data.to_csv if saved == "csv" else data.to_excel)(data := tmp_path / f"a.{saved}", index=False)
    with pytest.raises(sw.TrialError, match=f"accept=.*'{code}'"):
        sw.Trial(data, **DESIGN | given)


@pytest.mark.parametrize("period", [1, 3])
def test_a_whole_cell_under_another_name_is_refused(period):
    with pytest.raises(sw.TrialError, match="'Leeds'.*accept=.*'one_period_only'"):
        sw.Trial(CLEAN.assign(cluster=CLEAN.cluster.mask((CLEAN.i == 0) & (CLEAN.j == period), "Leeds")), **DESIGN)


def test_a_cluster_that_withdrew_after_the_first_period_needs_no_accepting():
    assert effect(CLEAN[(CLEAN.i != 0) | (CLEAN.j == 1)]) == pytest.approx(effect(CLEAN[CLEAN.i != 0]))


def test_a_cluster_whose_other_rows_are_left_out_needs_no_accepting():
    inside = (CLEAN.i != 0) | (CLEAN.j == 3)
    meant = pytest.approx(effect(CLEAN[inside], accept=["one_period_only"]))
    assert effect(CLEAN.assign(y=CLEAN.y.where(inside))) == meant
    assert effect(CLEAN.assign(adult=inside.astype(int)), where={"adult": 1}) == meant


def test_rows_of_weight_zero_do_not_leave_an_unweighted_estimand_in_silence():
    trial = sw.Trial(CLEAN.assign(w=CLEAN.k % 3), **DESIGN, weights="w")
    with pytest.raises(sw.TrialError, match="leave out weights="):
        sw.fit(trial, estimand="individual")


def test_an_option_that_would_be_ignored_is_refused():
    with pytest.raises(sw.TrialError, match="sequence= would be ignored"):
        sw.Trial(CLEAN, **DESIGN, sequence="i")


def test_the_starts_fix_the_grid_whatever_the_first_date():
    first = pd.Timestamp("2023-03-06")
    day = first + pd.to_timedelta(14 * (CLEAN.period - 1) + 2 * CLEAN.k, "D")
    dated = CLEAN.assign(period=day, start=first + pd.to_timedelta(14 * (CLEAN.start - 1), "D"))
    dated.loc[0, "period"] -= pd.Timedelta(days=5)
    assert effect(dated, period_length="14 days", transition=1) == pytest.approx(effect(CLEAN, transition=1))


@pytest.mark.parametrize("written", [False, True])
def test_visits_are_moved_to_the_zone_of_the_starts(written):
    local = {role: pd.to_datetime(CLEAN[role].map("2023-{:02}-01 00:00+03:00".format)) for role in ("period", "start")}
    dated = CLEAN.assign(
        start=local["start"], period=local["period"].dt.tz_convert("UTC") + CLEAN.k * pd.Timedelta("1h")
    )
    dated = dated.astype({"start": str, "period": str}) if written else dated
    assert effect(dated, period_length="month") == pytest.approx(effect(CLEAN))


ORDINARY = {
    "0 to 2": lambda rng, n: rng.integers(0, 3, n),
    "1 to 5": lambda rng, n: rng.integers(1, 6, n),
    "0 to 100": lambda rng, n: rng.integers(0, 101, n),
    "saturations": lambda rng, n: 100 - rng.poisson(3, n),
    "ages": lambda rng, n: np.minimum(99, rng.normal(75, 12, n).round()),
    "counts": lambda rng, n: rng.poisson(2, n),
    "costs": lambda rng, n: rng.lognormal(4, 1.5, n).round(),
    "changes": lambda rng, n: rng.normal(0, 4, n).round(),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_values_raise_nothing(kind):
    for seed in range(40):
        y, x = (ORDINARY[kind](rng, len(CLEAN)) for rng in np.random.default_rng(seed).spawn(2))
        assert sw.Trial(CLEAN.assign(y=y, x=x), **DESIGN, covariates="x").cautions == ()


def test_ordinary_schedules_need_no_accepting():
    late = CLEAN.assign(treated=CLEAN.treated.mask(CLEAN.i.isin([0, 3]) & (CLEAN.period == CLEAN.start), 0))
    assert effect(late, treatment="treated") == pytest.approx(effect(CLEAN))
    blank = NEVER.assign(start=NEVER.start.replace(9, np.nan), treated=NEVER.period >= NEVER.start)
    assert effect(blank) == effect(blank, treatment="treated") == pytest.approx(effect(NEVER))
    for names in ([0, 3, 6, 12, 24], [1, 2, 3, 6, 12], [1, 2, 4, 5, 6], [2015, 2016, 2018, 2019, 2020]):
        assert effect(renumbered(names)) == pytest.approx(effect(CLEAN))


SHARED = {  # the arguments, what the refusal names, the remedy, and the right estimate and standard error
    "exported_codes": ({}, "missing_values", {"missing_values": [-95, -96, -97, -98, -99]}, (1.193105, 0.1017)),
    "binary_with_unknown": ({}, "missing_values", {"missing_values": [-1]}, (0.685872, 0.1197)),
    "one_is_yes": ({}, "event_value", {"event_value": 1}, (0.616667, 0.0185)),
    "yes_no_unknown": ({}, "event_value", {"event_value": 1, "missing_values": {"y": [3]}}, (0.685872, 0.1197)),
    "unknown_label": ({"event_value": "Dead"}, "missing_values", {"missing_values": ["Unknown"]}, (0.685872, 0.1197)),
    "third_phase": (
        {"start": None, "treatment": "phase", "treated_value": "Intervention"}, "transition_value",
        {"transition_value": "Training"}, (1.2095, 0.1045),
    ),
    "blank_start": ({"treatment": "treated"}, "start", {"start": None}, (1.133444, 0.1149)),
    "sequence_as_start": (
        {"treatment": "treated"}, "sequence", {"start": None, "sequence": "start"}, (1.133444, 0.1149),
    ),
    "zero_means_never": ({}, "never_value", {"never_value": 0}, (0.951333, 0.1183)),
    "months_wrap": ({}, "period_order", {"period_order": [10, 11, 12, 1, 2]}, (1.133444, 0.1149)),
    "fiscal_quarters": ({}, "start", None, None),
    "stray_date": ({"period_length": "14 days", "transition": 1}, None, {}, (1.2095, 0.1045)),
    "two_time_zones": ({"period_length": "month"}, None, {}, (1.133444, 0.1149)),
    "counts_alone": ({}, "denominator", {"denominator": "n"}, (0.552874, 0.1540)),
    "entered_twice": ({"person": "id"}, "site 1", None, None),
    "padded_names": ({}, "01", None, None),
    "stacked_imputations": ({}, r"\.imp", None, None),
    "uncalculated": ({}, "formula", None, None),
}  # fmt: skip


@pytest.mark.parametrize("name", SHARED)
def test_files_that_are_easy_to_misread(name, cases):
    (path,), (given, named, remedy, right) = (cases / "doubts").glob(f"{name}.*"), SHARED[name]
    if named:
        with pytest.raises(sw.TrialError, match=named):
            sw.Trial(path, **DESIGN | given)
    if right:
        assert effect(path, **given | remedy) == pytest.approx(right, abs=6e-5)
