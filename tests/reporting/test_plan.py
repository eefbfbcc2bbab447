"""The analysis plan: its numbers against the functions, each slip in writing one, its protocol, and `swcre init`."""

import hashlib
import inspect
import re
import tomllib
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
import synthetic
from real_trials import CALLS
from reports import contents, sections

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.reporting import plan_format
from swcre_nb.trial import source

PLAN = """format = 1
data = "data.csv"
report = []
draws = 0

[trial]
cluster = "cluster"
period = "period"
start = "start"
covariates = ["x"]

[analysis]

[primary]
outcome = "y"
"""


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = synthetic.make()
    rows = rows.assign(cured=np.where(rows.y > 1, "yes", "no"), events=rows.index % 3, pain=rows.w.mask(rows.flag, 99))
    rows.to_csv("data.csv", index=False)
    return pd.read_csv("data.csv")


def read(more="", path="plan.toml", **after):
    "The plan above, with `more` at its end, and lines added after some of its headings (or at the `top`)."
    text = after.pop("top", "") + "\n" + PLAN + more
    for heading, lines in after.items():
        text = text.replace(f"[{heading}]\n", f"[{heading}]\n{lines}\n")
    Path(path).write_text(text, encoding="utf-8")
    return sw.AnalysisPlan.read(path)


MANY = """subgroups = "group"
[[secondary]]
outcome = "cured"
scale = "odds_ratio"
borrow = false
covariates = []
sensitivity = []
[[secondary]]
outcome = "events"
person_time = "w"
estimand = "cell"
sensitivity = "Mixed"
[[secondary]]
outcome = "pain"
missing_values = {pain = 99}
[[sensitivity]]
label = "Mixed"
method = "mixed_model"
variance = "model"
[[sensitivity]]
label = "More"
covariates = ["x", "group"]
[[sensitivity]]
label = "Tipping"
method = "tipping_point"
"""


def test_every_number_is_that_of_the_functions(data):
    tables = read(MANY, analysis='borrow = "past"\ncorrelation = "decay"', trial='describe = "level"').run().tables
    shared, trial = {"borrow": "past", "correlation": "decay"}, synthetic.trial(data, covariates="x", subgroups="group")
    pain = synthetic.trial(data, outcome="pain", covariates="x", missing_values=99)
    expected = [
        sw.fit(trial, **shared),
        sw.fit(synthetic.trial(data, outcome="cured")),
        sw.fit(synthetic.trial(data, outcome="events", person_time="w", covariates="x"), estimand="cell", **shared),
        sw.fit(pain, **shared),
    ]
    found = tables["outcomes"].tidy()
    assert found.absolute_conf_low.tolist() == pytest.approx([effect.conf_low for effect in expected], rel=1e-6)
    assert found.p_value[1] == pytest.approx(sw.fit(synthetic.trial(data, outcome="cured"), scale="odds_ratio").p_value)
    levels = sw.subgroup_effects(trial, by="group", **shared).tidy()
    assert tables["subgroups"].tidy().estimate.tolist() == pytest.approx(levels.estimate.tolist(), rel=1e-6)

    further = tables["sensitivity"].tidy().set_index(["outcome", "analysis"]).absolute_std_error
    assert further["y", "Mixed"] == pytest.approx(sw.mixed_model(trial, variance="model").std_error, rel=1e-6)
    more = sw.fit(synthetic.trial(data, covariates=["x", "group"]), **shared)
    assert further["y", "More"] == pytest.approx(more.std_error, rel=1e-6)
    assert "cured" not in further and further["events"].index.tolist() == ["Main analysis", "Mixed"]
    points = sw.tipping_point(pain, **shared).tipping_points
    pd.testing.assert_frame_equal(tables["tipping_point_4"].tidy(), points, rtol=1e-5)
    assert "level" in set(tables["baseline_by_arm"].tidy().characteristic)
    assert not {"tipping_point", "subgroups_2", "missing"} & set(tables) and "missing_4" in tables


def test_the_methods_say_how_each_outcome_differs():
    report = read(MANY, analysis='borrow = "past"').run()
    cured = re.search("For 'cured': (.*?)(For |Subgroups )", report.methods)[1]
    assert "odds ratio" in cured and "without adjustment" in cured and "peer reviewed" not in cured
    assert "rows without an outcome" in report.further_methods[report.further_methods.index("For 'pain'") :]
    assert "“Tipping” of 'pain' used" in report.methods and "by 'group' were analysed for 'y'" in report.methods


def test_an_outcomes_codes_for_missing_are_added_to_the_shared_ones(data):
    plan = read(
        trial="missing_values = {Events = [2]}", more='[[secondary]]\noutcome = "events"\nmissing_values = {events = 0}'
    )
    assert plan.run().tables["missing_2"].tidy().missing.sum() == (data.events != 1).sum()


def test_what_an_outcome_or_a_sensitivity_analysis_switches_off_is_said(data):
    data.to_csv("other.csv", index=False)
    more = """[[secondary]]\noutcome = "pain"\ntransition = 0\ndata = "other.csv"\nmissing_values = 99
[[sensitivity]]\nlabel = "Normal"\ndf = inf
[[sensitivity]]\nlabel = "Tipping"\nmethod = "tipping_point"\nmodel = "unadjusted"
"""
    plan = read(more, trial="transition = 1")
    report = plan.run()
    for text in (plan.protocol().text, report.methods):
        assert "data is 'other.csv' instead of 'data.csv' and transition is 0 instead of 1" in text
        assert "need not be an analysis of everybody as randomized" in text and "the normal distribution" in text
    assert "unadjusted for covariates" in report.tables["tipping_point_2"].to_markdown()


def test_outcomes_that_lose_the_same_people_each_have_their_caution(data):
    lost = (data.z == 1) & data.flag
    data.assign(cured=data.cured.mask(lost), pain=data.w.mask(lost)).to_csv("data.csv", index=False)
    report = read('[[secondary]]\noutcome = "cured"\n[[secondary]]\noutcome = "pain"').run()
    assert re.findall(r"secondary outcome '(\w+)'", synthetic.said(report, "uneven_missing")) == ["cured", "pain"]


def test_paths_are_relative_and_reruns_are_identical_with_checksums(tmp_path):
    Path("away").mkdir()
    Path("data.csv").rename("away/data.csv")
    Path("away/plan.toml").write_text(PLAN.replace("report = []\ndraws = 0", "draws = 30\nsynthetic = true"))
    plan = sw.AnalysisPlan.read("away/plan.toml")
    text, first = sections(plan.run())["Versions and seed"], contents(tmp_path / "away" / "tables")
    for name in ("away/plan.toml", "away/data.csv"):
        assert hashlib.sha256(Path(name).read_bytes()).hexdigest() in text
    Path("away/plan.toml").write_text(PLAN.replace("draws = 0", "draws = 30\nsynthetic = true"))
    assert main(["run", "away/plan.toml"]) == 0
    assert (
        contents(tmp_path / "away" / "tables") == first and b"synthetic" in first[tmp_path / "away/tables/primary.md"]
    )


@pytest.mark.parametrize(("own", "passes"), [("", 1), ("missing_values = {x = 9}", 2)])
def test_ten_outcomes_share_one_pass_over_the_file(data, own, passes, monkeypatch):
    data.assign(**{f"y{k}": data.y**k for k in range(9)}).to_csv("data.csv", index=False)
    calls, original = [], source.read_chunks
    monkeypatch.setattr(source, "read_chunks", lambda *names, **given: calls.append(1) or original(*names, **given))
    report = read("".join(f'[[secondary]]\noutcome = "y{k}"\n' for k in range(9)) + own).run()
    assert len(calls) == passes and len(report.tables["outcomes"].tidy()) == 10


def test_a_long_run_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("swcre_nb.display.blocks.PATIENCE", 0)
    read().run(progress=False)
    assert "Analysing" not in capsys.readouterr().err
    read().run()
    assert "Analysing 'y'" in capsys.readouterr().err


def test_a_fault_in_the_data_names_its_outcome_and_writes_nothing():
    with pytest.raises(sw.TrialError, match="Outcome 'group': .*with event_value,"):
        read('[[secondary]]\noutcome = "group"').run()
    assert not Path("tables").exists()


def test_a_sensitivity_analysis_that_fails_is_reported_as_not_done(data):
    data.assign(y=data.groupby(["cluster", "period"]).y.transform("mean")).to_csv("data.csv", index=False)
    report = read('[[sensitivity]]\nlabel = "Mixed"\nmethod = "mixed_model"').run()
    assert "not done" in report.tables["sensitivity"].to_markdown() and "Mixed" not in report.methods
    assert "'Mixed'" in synthetic.said(report, "analysis_not_done")


SLIPS = [
    ({"top": "sede = 3"}, "no key 'sede'. Did you mean 'seed'"),
    ({"trial": 'subgroup = "group"'}, "Did you mean 'subgroups'"),
    ({"analysis": 'borow = "past"'}, "Did you mean 'borrow'"),
    ({"primary": 'lable = "Cure"'}, "Did you mean 'label'"),
    ({"more": '[[secondry]]\noutcome = "x"'}, "Did you mean 'secondary'"),
    ({"trial": 'borrow = "past"'}, r"belongs under \[analysis\]"),
    ({"more": "seed = 3"}, "belongs at the top"),
    ({"analysis": 'model = "ancova5"'}, "not an option"),
    ({"analysis": 'alpha = "0.05"'}, "Give a finite number"),
    ({"analysis": "borrow = true"}, "borrow = true is not an option"),
    ({"analysis": 'estimand = "custom"'}, "needs a weight"),
    ({"analysis": 'borrow = "past"\ncorrelation = {icc = 0.1}'}, "its structure and its ICC"),
    ({"analysis": "model = ancova1"}, "not valid TOML.*line"),
    ({"trial": 'subgroups = "y"'}, "given as outcome"),
    ({"trial": 'categorical = "xx"'}, "none of the plan's covariates"),
    ({"trial": "missing_values = {agee = 9}"}, "none of the plan's columns"),
    ({"trial": "missing_values = [9]", "primary": "missing_values = {y = 8}"}, "Give both by column"),
    ({"trial": 'describe = "level"\nmissing_covariates = "drop"'}, "would cost the main analysis"),
    ({"trial": 'period_length = "fortnite"'}, "period_length"),
    ({"more": '[[secondary]]\nlabel = "Cure"'}, "needs the name of its column"),
    ({"more": '[[secondary]]\noutcome = "y"'}, "label of its own"),
    ({"more": '[[sensitivity]]\nmodel = "ancova1"'}, "needs a label"),
    ({"more": '[[sensitivity]]\nlabel = "A"\nmethod = "mixed"'}, "Did you mean 'mixed_model'"),
    ({"more": '[[sensitivity]]\nlabel = "A"\noutcome = "x"'}, "no key 'outcome'"),
    ({"more": '[[sensitivity]]\nlabel = "A"\nmethod = "mixed_model"\nborrow = "all"'}, "borrow is not an option of"),
    ({"more": 'sensitivity = "B"\n[[sensitivity]]\nlabel = "A"'}, '"B" is not an option'),
    ({"more": '[labels]\nxx = "Age"'}, "Did you mean 'x'"),
    ({"more": "[excluded_clusters]\nsmall = 1.5"}, "whole number"),
    ({"trial": 'event_value = "yes"', "primary": "event_value = false"}, "could mean two things"),
    ({"top": 'arms = "New"'}, "two different names"),
]


@pytest.mark.parametrize(("change", "message"), SLIPS, ids=[message for _, message in SLIPS])
def test_a_slip_is_refused_before_any_data_are_read(change, message):
    Path("data.csv").unlink()
    with pytest.raises(sw.TrialError, match=message):
        read(**change)


@pytest.mark.parametrize(("first", "message"), [("format = 2\nnovel = 1", "in format 2"), ("", "format = 1")])
def test_the_format_is_checked_first(first, message):
    Path("plan.toml").write_text(PLAN.replace("format = 1", first))
    with pytest.raises(sw.TrialError, match=message):
        sw.AnalysisPlan.read("plan.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_by_notepad_is_read(encoding):
    Path("plan.toml").write_bytes((PLAN + 'label = "guéri"\n').replace("\n", "\r\n").encode(encoding))
    assert "guéri" in sw.AnalysisPlan.read("plan.toml").protocol().text


def test_text_in_a_plan_is_only_text():
    with pytest.raises(sw.TrialError, match="There is no column"):
        read("""[[secondary]]\noutcome = "open('made', 'w') or y\"""").run()
    assert not Path("made").exists()
    assert "{0.x}" in read('label = "{0.x} %s"').run().methods


def test_the_keys_keep_up_with_the_functions():
    assert {*plan_format.TRIAL_KEYS} - {"describe"} == {*inspect.signature(sw.Trial).parameters} - {"data", "outcome"}
    assert {*plan_format.ANALYSIS_KEYS} == {"method", "window", *inspect.signature(sw.fit).parameters} - {
        "trial",
        "covariates",
    }


def test_without_data_a_plan_gives_the_protocol_in_the_future_tense(capsys):
    Path("plan.toml").write_text(PLAN.replace('data = "data.csv"', "").replace("draws = 0", "seed = 77") + MANY)
    plan = sw.AnalysisPlan.read("plan.toml")
    text = plan.protocol(path="section.docx").text
    assert not re.search(r"\b(was|were|used)\b", text)
    for phrase in (
        "adjusting for 'x' by ANCOVA III",
        "marginal odds ratio",
        "Subgroups by 'group'",
        "seed 77",
        "Mixed: ",
    ):
        assert phrase in text and any(phrase in one.text for one in docx.Document("section.docx").paragraphs)
    assert "ubgroups" not in read().protocol().text and "randomization test" not in read().protocol().text
    with pytest.raises(sw.TrialError, match="names no data"):
        plan.run()
    Path("plan.toml").write_text(PLAN.replace('data = "data.csv"', ""))
    assert main(["run", "plan.toml"]) == 0 and "The primary outcome will be 'y'" in capsys.readouterr().out


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta", "parquet"])
def test_init_writes_a_plan_that_runs(data, ending):
    rows, name = data[["cluster", "period", "start", "y", "x"]], f'in/a "b".{ending}'
    Path("in").mkdir()
    getattr(rows, {"xlsx": "to_excel", "dta": "to_stata"}.get(ending, f"to_{ending}"))(name)
    assert main(["init", name, "--covariates", "x"]) == 0
    text = re.sub("report = .*", "report = []\ndraws = 0", Path("plan.toml").read_text("utf-8"))
    Path("plan.toml").write_text(text, "utf-8")
    found = sw.AnalysisPlan.read("plan.toml").run().tables["primary"].tidy()
    assert found.estimate[0] == pytest.approx(synthetic.estimate(data, covariates="x")) and text.count("GUESSED") == 4


def test_init_guesses_nothing_doubtful_and_overwrites_nothing(data, capsys):
    data.assign(month=1, **{'a\nformat = "2': 0}).to_csv("data.csv", index=False)
    assert main(["init", "data.csv"]) == 0
    text = Path("plan.toml").read_text("utf-8")
    assert tomllib.loads(text)["trial"]["period"] == "" and "'period', 'month'" in text
    assert main(["run", "plan.toml"]) == 2 and "period is still blank" in capsys.readouterr().err
    assert main(["init", "data.csv", "--period", "month"]) == 2 and Path("plan.toml").read_text("utf-8") == text


def test_99dots_gives_a_whole_paper_in_word(trials):
    file, options = CALLS["dots99"]
    settings = "\n".join(f"{key} = {value!r}" for key, value in options.items() if key != "outcome")
    Path("plan.toml").write_text(f"""format = 1
data = '{trials / file}'
report = "paper.docx"
draws = 50
analysis.borrow = "past"
primary = {{outcome = "treated_successfully", label = "treatment success"}}
secondary = [{{outcome = "persisting"}}, {{outcome = "not_ltfu"}}]
sensitivity = [{{label = "Mixed model", method = "mixed_model"}}]
[trial]
subgroups = ["sex", "hiv", "facility_type"]
{settings}
""")
    report, rows = sw.AnalysisPlan.read("plan.toml").run(), pd.read_csv(trials / file)
    found, expected = report.tables["outcomes"].tidy(), sw.fit(sw.Trial(rows, **options), borrow="past")
    assert found.absolute_estimate[0] == pytest.approx(expected.estimate)
    assert found.treated_events[2] == ((rows.period == "Intervention") & (rows.not_ltfu == "Yes")).sum()
    cells = [[cell.text for cell in row.cells] for table in docx.Document("paper.docx").tables for row in table.rows]
    assert ["Health center", "3 (16.7)", "3 (16.7)", "3 (16.7)"] in cells
    assert [row[0] for row in cells].count("Mixed model") == [row[0] for row in cells].count("facility_type") == 3
