"""The report: its numbers against the rows, its words against its options, and what it must not show."""

import inspect
import os
import re
import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
import synthetic
from bs4 import BeautifulSoup
from real_trials import CALLS, command_line, expected_results
from reports import contents, in_rollout, quick, sections, written

import swcre_nb as sw
from swcre_nb.cli.main import main, make_parser

PAPER = ["Methods", "Flow of clusters and participants", "Baseline characteristics", "Outcomes"]
SUPPLEMENT = [
    "Cautions",
    "Estimand",
    "Further methods",
    "Design and account of the rows",
    "Outcomes over time",
    "Primary result in detail",
    "Subgroups",
    "Sensitivity analyses",
    "Missing outcomes",
    "Time on treatment",
    "Randomization test",
    "Comparison of estimands and models",
    "Intracluster correlation",
    "Versions and seed",
]
HEADINGS = PAPER + SUPPLEMENT


def told(report):
    "All that a report says of its methods: the section, its supplement, and the note under the test."
    test = report.tables.get("randomization_test")
    return " ".join([report.methods, report.further_methods, test.to_markdown() if test else ""])


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def trial():
    return synthetic.trial(synthetic.make(), covariates=["x", "group"])


def test_page_has_every_part_and_needs_no_other_file(tmp_path):
    report = sw.report(sw.example_trial(), draws=200, seed=8765)
    page, text = BeautifulSoup(report.path.read_text(encoding="utf-8"), "html.parser"), sections(report)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert list(text) == HEADINGS
    assert len(page.find_all("img", alt=True)) == 8 and not page.find_all("script")
    links = [tag.get("src") or tag["href"] for tag in page.select("[src], [href]")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert report.methods in " ".join(text["Methods"].split())
    assert all(word in text["Versions and seed"] for word in ("8765", sw.__version__, np.__version__, pd.__version__))
    assert "synthetic" in page.header.text and "synthetic" in report.methods
    assert all("synthetic" in table.title for table in report.tables.values())


def test_numbers_are_those_of_the_analyses(trial):
    same = {"estimand": "cell", "model": "ancova1", "alpha": 0.1, "covariates": ["x"]}
    options = same | {"variance": "cr2", "scale": "ratio", "df": 5}
    report, effect = sw.report(trial, draws=300, seed=4, **options), sw.fit(trial, **options)
    tables = {name: table.tidy() for name, table in report.tables.items()}
    pd.testing.assert_frame_equal(tables["primary"], effect.tidy())
    pd.testing.assert_frame_equal(tables["periods"], effect.by_period)
    pd.testing.assert_frame_equal(tables["leave_one_out"], effect.leave_one_out())
    test = sw.randomization_test(trial, draws=300, seed=4, **same)
    pd.testing.assert_frame_equal(tables["randomization_test"], test.tidy().assign(seed=4))
    table = sw.compare(trial, variances=["design", "cr0", "cr2", "cr3"], scale="ratio", alpha=0.1, df=5, covariates="x")
    pd.testing.assert_frame_equal(tables["comparison"], table.tidy())

    (line,) = [line for line in report.tables["comparison"].to_markdown().splitlines() if "(primary)" in line]
    others = table.tidy().query("estimand == 'cell' and model == 'ancova1' and variance != 'cr2'").std_error
    shown = [effect.estimate, effect.std_error, effect.conf_low, effect.conf_high, effect.p_value, *others]
    assert list(map(float, re.findall(r"-?\d+\.\d+", line))) == pytest.approx(shown, abs=6e-4)
    text = sections(report)["Primary result in detail"]
    assert "90% interval" in text and f"{effect.control_mean:.3f} {effect.treated_mean:.3f}" in text


def test_same_options_give_the_same_page_and_a_drawn_seed_is_recorded(trial):
    first, second = (sw.report(trial, path=name, draws=100).path.read_text("utf-8") for name in ("a.html", "b.html"))
    assert re.sub(r"Written on \S+", "", first) == re.sub(r"Written on \S+", "", second)
    drawn = quick(trial, draws=100, seed=None).tables["randomization_test"].tidy()
    assert quick(trial, draws=100, seed=drawn.seed[0]).tables["randomization_test"].tidy().equals(drawn)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("table", ["baseline_by_arm", "baseline_by_sequence"])
def test_baseline_describes_the_observed_values_of_the_analysed_rows(table, weights):
    data = synthetic.make(sizes=(8, 20))
    data = synthetic.with_gaps(data.assign(x=1e6 + data.x, flag=1.0 * data.flag), "x", "group", "flag", "y", share=0.25)
    trial = synthetic.trial(data, covariates=["x", "group", "flag"], weights=weights)
    found = quick(trial).tables[table].tidy().fillna({"level": ""}).set_index(["characteristic", "level", "group"])
    rows = in_rollout(data.dropna(subset="y"))
    names = (
        rows.z.map({0: "Control", 1: "Treated"}) if table == "baseline_by_arm" else rows.start.map("Start {:g}".format)
    )
    for name, group in [*rows.groupby(names), ("All", rows)]:
        x = found.loc["x", "", name]
        assert [x.individuals, x["mean"], x.sd] == pytest.approx(
            [group.x.count(), group.x.mean(), group.x.std()], abs=1e-7
        )
        counts = {("group", level): n for level, n in group.group.fillna("missing").value_counts().items()}
        counts |= {("x", "missing"): group.x.isna().sum(), ("flag", ""): group.flag.sum()}
        counts |= {("Clusters analysed", ""): group.cluster.nunique(), ("Individuals analysed", ""): len(group)}
        assert {key: found.loc[(*key, name), "count"] for key in counts} == counts
        assert found.loc[("flag", "", name), "mean"] == pytest.approx(group.flag.mean())
    assert "person-periods" in quick(trial).tables[table].to_markdown()


def test_flow_accounts_for_every_row():
    data = synthetic.with_gaps(synthetic.make((1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5)), "y", "x")
    data.loc[data.cluster == 2, "y"] = np.nan
    table = quick(synthetic.trial(data, covariates="x", missing_covariates="drop", transition=1)).tables["flow"]
    rows, usable = table.tidy().set_index("stage").rows, data.dropna(subset=["y", "x"])
    analysed = in_rollout(usable[usable.period != usable.start])
    assert rows["Read"] == len(data) == rows["Analysed"] + rows.filter(like="Left out").sum()
    assert rows["Left out: no outcome"] == data.y.isna().sum()
    assert rows["Left out: transition"] == (usable.period == usable.start).sum()
    assert rows[["Control", "Treated"]].tolist() == analysed.groupby("z").size().tolist()
    assert "No row was analysed from cluster 2." in table.to_markdown()


def icc_of_the_mixed_model(data):
    found = sw.mixed_model(synthetic.trial(data)).correlation
    return pytest.approx([found.icc, found.icc * found.cac, found.cac], rel=1e-5)


@pytest.mark.parametrize(("binary", "transition"), [(False, 0), (True, 0), (False, 1)])
def test_the_icc_is_the_mixed_models_without_covariates_or_weights(binary, transition):
    data = synthetic.make((1, 2, 2, 3, 3, 3, 4, 4, np.nan), periods=6, sizes=(1, 14), binary=binary, seed=3)
    data = data[~synthetic.in_cells(data, (2, 0), (5, 3))]
    found = (
        quick(synthetic.trial(data, transition=transition, weights="w", covariates="x")).tables["icc"].tidy().estimate
    )
    assert found.tolist() == icc_of_the_mixed_model(data[(data.period != data.start) | (not transition)])


def test_counts_of_events_give_the_individuals_icc_but_means_give_none():
    data = synthetic.make(binary=True)
    cells = data.groupby(["cluster", "period", "start"]).y.agg(["sum", "mean", "size"]).reset_index()
    counts, people = quick(synthetic.trial(cells, outcome="sum", denominator="size")), quick(synthetic.trial(data))
    assert counts.tables["icc"].tidy().estimate.tolist() == icc_of_the_mixed_model(data)
    assert counts.tables["observed"].tidy()["count"].equals(people.tables["observed"].tidy()["count"])

    means = sw.report(synthetic.trial(cells, outcome="mean", size="size"), draws=0)
    assert "icc" not in means.tables and "Intracluster" not in means.methods
    assert "not available, because the rows are means" in sections(means)["Intracluster correlation"]
    assert means.tables["observed"].tidy().sd.isna().all() and "mean, N" in sections(means)["Outcomes"]


ESTIMAND_WORDS = {
    "individual": "individuals in the rollout periods, each counting equally",
    "period": "each period counting equally",
    "cell": "cluster-periods, each counting equally",
}
MODEL_WORDS = {
    "unadjusted": "without adjustment for covariates",
    "ancova1": "slopes common to all periods and both arms",
    "ancova2": "slopes in each period, common",
    "ancova3": "slopes in each arm, common",
    "ancova4": "slopes in each period and arm",
}
VARIANCE_WORDS = {"design": "by the design-based", "cr0": "(CR0)", "cr2": "(CR2)", "cr3": "(CR3)"}
SCALE_WORDS = {"difference": "as the difference", "ratio": "as the ratio", "odds_ratio": "odds ratio"}


@pytest.mark.parametrize(("model", "variance"), list(product(MODEL_WORDS, VARIANCE_WORDS)))
def test_methods_name_the_options_used_and_no_others(model, variance):
    trial = synthetic.trial(synthetic.make(binary=True, sizes=(20, 30)), covariates="x")
    turn = list(MODEL_WORDS).index(model) + list(VARIANCE_WORDS).index(variance)
    for k, estimand in enumerate(ESTIMAND_WORDS):
        scale, df = list(SCALE_WORDS)[(turn + k) % 3], [None, 7, np.inf][(turn + 2 * k) % 3]
        text = told(quick(trial, estimand=estimand, model=model, variance=variance, scale=scale, df=df))
        chosen = zip(
            (estimand, model, variance, scale), (ESTIMAND_WORDS, MODEL_WORDS, VARIANCE_WORDS, SCALE_WORDS), strict=True
        )
        for name, words in chosen:
            assert [other for other, phrase in words.items() if phrase in text] == [name]
        assert ("'x'" in text) == (model != "unadjusted")
        assert ("on the log scale" in text) == (scale != "difference")
        assert ("normal distribution" in text) == (df == np.inf or (df is None and variance in ("design", "cr0")))
        assert ("Satterthwaite" in text) == (df is None and variance == "cr2")
        assert ("effective number of clusters" in text) == (df is None and variance == "cr3")
        assert ("on 7 degrees of freedom (set by the analyst)" in text) == (df == 7)


def featured(**options):
    data = synthetic.make((1, 1, 2, 2, 3, 3, 4, 4), strata="ABABABAB", binary=True, periods=5)
    late = data.z.mask(synthetic.in_cells(data, (1, 1)), 0)
    data = data.assign(n=3, late=late, gappy=data.x, kind=data.group, lost=data.y, twice=2 * data.x)
    return synthetic.trial(synthetic.with_gaps(data, "gappy", "kind", "lost"), **options)


PLAIN = {"treatment": "z"}
FEATURES = [
    ("intention to treat", {}, {}),
    ("departed from the schedule in", {"treatment": "late", "start": "start"}, {}),
    ("agreed with the schedule", {"treatment": "z", "start": "start"}, {}),
    ("any cluster of its sequence", PLAIN | {"sequence": "start"}, {}),
    ("start period was left out as a transition", {"transition": 1}, {}),
    ("first 2 periods from its start", {"transition": 2}, {}),
    ("within the 2 strata of 'stratum'", {"strata": "stratum"}, {}),
    ("did not cover the rollout's cells in transition.", {"transition": 1}, {}),
    ("strata of 'stratum' was allowed for", {"strata": "stratum"}, {}),
    ("rows without an outcome", {"outcome": "lost"}, {}),
    ("replaced by the observed mean", {"covariates": ["x", "gappy", "kind"]}, {}),
    ("given a level of its own", {"covariates": ["gappy", "kind"]}, {}),
    ("with a missing covariate", {"covariates": "gappy", "missing_covariates": "drop"}, {"model": "unadjusted"}),
    ("mean outcome before the rollout", {"derived": "baseline_mean"}, {}),
    ("were dropped (twice", {"covariates": ["x", "twice"]}, {}),
    ("the mean of a known number", {"size": "n"}, {}),
    ("a count of events", {"denominator": "n"}, {}),
    ("weight in 'w'", {"weights": "w"}, {}),
    ("weights in 'w' were not used", {"weights": "w"}, {"estimand": "cell"}),
    ("From 20 random allocations", {}, {"draws": 20}),
    ("over all 576 allocations within strata", {"strata": "stratum"}, {"draws": 600}),
    ("99% confidence", {}, {"alpha": 0.01}),
]


@pytest.mark.parametrize(("phrase", "reading", "options"), FEATURES, ids=[case[0] for case in FEATURES])
def test_methods_mention_a_feature_only_if_the_trial_has_it(phrase, reading, options):
    assert phrase in told(quick(featured(**reading), **options))
    plain = told(quick(featured(**PLAIN)))
    assert phrase not in plain and "synthetic" not in plain


@pytest.mark.parametrize("options", [{"model": "unadjusted"}, {"covariates": "x"}, {"covariates": []}])
def test_methods_are_silent_about_covariates_that_were_not_used(options):
    text = told(quick(featured(covariates=["x", "gappy", "kind"]), **options))
    assert "missing" not in text and "gappy" not in text
    assert ("ANCOVA" in text) == (options == {"covariates": "x"})


def test_estimand_excepts_the_strata_that_lack_an_arm():
    for strata, lacking in [("AABBABBB", True), ("ABABABAB", False)]:
        trial = synthetic.trial(synthetic.make((1, 1, 2, 2, 3, 3, 4, 4), strata=strata), strata="stratum")
        assert ("only in periods when it had both arms" in told(quick(trial))) == lacking


def test_small_means_keep_their_digits_on_a_ratio_scale():
    data = synthetic.make(binary=True)
    trial = synthetic.trial(data.assign(y=data.y / 1e4))
    report = quick(trial, scale="ratio")
    for text in (repr(report), report.tables["primary"].to_markdown()):
        shown = map(float, re.findall(r"0\.\d+", text))
        assert pytest.approx(sw.fit(trial).control_mean, rel=0.01) in list(shown)


def test_a_list_of_allocations_is_used_and_a_faulty_one_refused():
    starts = [1, 1, 2, 2, 3, 3]
    trial = synthetic.trial(synthetic.make(starts))
    listed = pd.DataFrame([np.roll(starts, k) for k in range(6)], columns=range(1, 7))
    assert "all 6 allocations on the list" in told(quick(trial, draws=100, allocations=listed))
    with pytest.raises(sw.TrialError, match="must contain the allocation that was used"):
        quick(trial, draws=100, allocations=listed[1:])
    with pytest.raises(sw.TrialError, match="draws=0"):
        quick(trial, allocations=listed)


@pytest.mark.parametrize("per_cell", [1, 2])
@pytest.mark.parametrize("starts", [(1, 2, 2, 3, 3, 4, 4, 4), (1, 2, 2, 2, 2, 2)], ids=["sequence", "whole arm"])
def test_no_mean_is_an_individuals_value(starts, per_cell, tmp_path):
    "The first cluster is alone in its sequence and in its arm, and has one person (or two alike), seen every period."
    data = synthetic.make(starts)
    data = data[(data.cluster != 1) | (data.groupby(["cluster", "period"]).cumcount() < per_cell)].copy()
    data.loc[data.cluster == 1, ["y", "x"]] = 7.654321, 9.876543
    report = sw.report(synthetic.trial(data, covariates="x"), model="unadjusted", tables="tables", draws=20)
    texts = [*sections(report).values(), repr(report), *(f.read_text("utf-8") for f in (tmp_path / "tables").iterdir())]
    assert not re.findall(r"\b7\.654|\b9\.87[67]|\b9\.88\b|\b7\.65\b", " ".join(texts))
    ages = report.tables["baseline_by_sequence"].tidy().query("characteristic == 'x'")
    assert ages["mean"].isna().sum() == 2, "one hidden mean could be had by subtraction"
    assert report.tables["periods"].tidy()[["control_mean", "treated_mean"]].isna().all(axis=None)
    assert 1 not in report.tables["leave_one_out"].tidy().cluster.tolist()
    assert "withheld" in sections(report)["Design and account of the rows"]


def test_a_lone_observed_value_among_gaps_is_withheld():
    data = synthetic.make()
    data.loc[data.start == 2, "x"] = np.nan
    data.loc[in_rollout(data).query("start == 2").index[0], "x"] = 9.876543
    table = quick(synthetic.trial(data, covariates="x")).tables["baseline_by_sequence"]
    assert "9.87" not in table.to_csv() and "withheld" in table.to_markdown()


def test_without_a_jackknife_the_estimate_stands_and_the_reason_is_given():
    data = synthetic.make((1, 2, 2, 2, 2, 2))
    report = sw.report(synthetic.trial(data), draws=50)
    row, means = report.tables["primary"].tidy().iloc[0], in_rollout(data).groupby("z").y.mean()
    assert row.estimate == pytest.approx(means[1] - means[0])
    assert row.variance == "cr3" and row[["std_error", "conf_low", "conf_high", "p_value"]].isna().all()
    assert "no_jackknife" in synthetic.codes(report)
    assert "No standard error" in report.methods and "confidence interval" not in report.methods
    assert not re.search(r"\bnan\b", " ".join(sections(report).values()))


def test_a_model_without_a_ratio_is_explained():
    data = synthetic.make()
    means = {m: sw.fit(synthetic.trial(data, covariates="level"), model=m).control_mean for m in MODEL_WORDS}
    worst, next_worst, *_, best = sorted(means, key=means.get)
    trial = synthetic.trial(data.assign(y=data.y - (means[worst] + means[next_worst]) / 2), covariates="level")
    report = sw.report(trial, draws=50, model=best, scale="ratio")
    assert "n/a" in sections(report)["Comparison of estimands and models"] and "no_estimate" in synthetic.codes(report)
    with pytest.raises(sw.TrialError, match="needs both arm means above 0"):
        sw.report(trial, model=worst, scale="ratio")


AWKWARD = {
    "constant outcome": lambda: synthetic.trial(synthetic.make().assign(y=0.0), covariates="x"),
    "one row a cell": lambda: synthetic.trial(synthetic.make(sizes=(1, 1)), covariates="x", accept="single_rows"),
    "two clusters": lambda: synthetic.trial(synthetic.make((1, 2))),
    "one period": lambda: synthetic.trial(synthetic.make().query("period == 1")),
    "covariate never recorded": lambda: synthetic.trial(synthetic.make().assign(x=np.nan), covariates="x"),
    "forty sequences": lambda: synthetic.trial(synthetic.make(range(1, 41)), covariates=["x", "group"]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_trials_give_a_whole_report(name):
    text = sections(sw.report(AWKWARD[name](), tables="tables", draws=50))
    assert list(text) == HEADINGS
    assert not re.search(r"\bnan\b|\binf to 0\b", " ".join(text.values()))


def test_cautions_are_issued_once_and_all_shown():
    trial = synthetic.trial(synthetic.make((1, 2, 2, 3, 3, 3)), covariates=["x", "level"])
    with pytest.warns(sw.TrialWarning) as caught:
        report = sw.report(trial, draws=50)
    assert [str(warning.message) for warning in caught] == list(report.cautions)
    primary, about_others = set(sw.fit(trial).cautions), "About the comparison of estimands and models only: "
    others = set(sw.compare(trial).cautions) - primary
    assert others and primary | {about_others + caution for caution in others} <= set(report.cautions)
    assert all(caution in sections(report)["Cautions"] for caution in primary | others)


def test_command_has_a_flag_for_every_option_and_loads_no_pyplot():
    options = set(inspect.signature(sw.report).parameters) - {"trial"}
    assert options <= set(vars(make_parser().parse_args(["report"])))
    code = "import sys; from swcre_nb.cli.main import main; main(['report', '--example', '--draws', '0']);"
    subprocess.run([sys.executable, "-c", code + "assert 'matplotlib.pyplot' not in sys.modules"], check=True)
    assert os.listdir() == ["report.html"]


def test_command_passes_its_flags_on_and_spares_the_data(tmp_path, capsys):
    synthetic.make().to_csv("data.csv", index=False)
    words = [
        "report",
        "data.csv",
        "--cluster",
        "cluster",
        "--period",
        "period",
        "--start",
        "start",
        "--outcome",
        "y",
        "--covariates",
        "x",
    ]
    assert (
        main(
            [
                *words,
                *[
                    "--path",
                    "r.html",
                    "--tables",
                    "t",
                    "--model",
                    "ancova2",
                    "--draws",
                    "30",
                    "--seed",
                    "5",
                    "--title",
                    "Mine",
                ],
            ]
        )
        == 0
    )
    assert "Wrote the report to r.html" in capsys.readouterr().out and "<h1>Mine" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    test = sw.randomization_test(synthetic.trial("data.csv", covariates="x"), model="ancova2", draws=30, seed=5)
    pd.testing.assert_frame_equal(pd.read_csv("t/randomization_test.csv"), test.tidy().assign(seed=5))
    before = contents(tmp_path)
    assert main([*words, "--path", "data.csv"]) == 2
    assert "must end in .html or .docx" in capsys.readouterr().err and contents(tmp_path) == before


@pytest.mark.parametrize("name", CALLS)
def test_real_trials(name, trials, tmp_path):
    assert main(["report", *command_line(trials, name), "--draws", "100", "--tables", "t"]) == 0
    found = pd.read_csv("t/primary.csv").iloc[0]
    expected = expected_results(trials, name).loc[found.estimand, found.model]
    assert [found.estimate, found.std_error] == pytest.approx([expected.estimate, expected.cr3], rel=1e-8)
    assert (tmp_path / "report.html").stat().st_size < 1e6
    assert (tmp_path / "t" / "icc.csv").exists() == (name != "cict")


def test_the_range_without_each_cluster_gives_no_withheld_estimate_away():
    data = synthetic.make()
    data = data[(data.cluster != 1) | (data.index == data.query("period == 1").index[0])]
    trial = synthetic.trial(data.assign(y=data.y + 300 * (data.cluster == 1)), accept=["one_period_only"])
    withheld = sw.fit(trial).leave_one_out().estimate
    low, high = map(
        float, re.search(r"ranges from (\S+) to (\S+)\.", written(trial)["Primary result in detail"]).groups()
    )
    assert np.isnan(withheld[0]) and [low, high] == pytest.approx([withheld.min(), withheld.max()], abs=0.06)


def test_the_period_is_not_described_as_a_characteristic():
    table = quick(synthetic.trial(synthetic.make(), covariates=["x", "period"])).tables["baseline_by_arm"].tidy()
    assert "x" in set(table.characteristic) and "period" not in set(table.characteristic)
