"""What a real protocol asks of a plan: other populations, several primaries, imputations and the estimand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic
from reports import sections
from scipy import stats

import swcre_nb as sw
from swcre_nb.cli.main import main

DATA = synthetic.make([1, 2, 3, 4] * 3, sizes=(15, 25))
DATA = DATA.assign(
    cured=1 * (DATA.y > 1),
    noise=np.random.default_rng(5).normal(size=len(DATA)),
    got=DATA.z * DATA.flag,
    adherent=(DATA.z == 0) | DATA.flag,
    really=DATA.start + (DATA.cluster == 1),
)
TRIAL = synthetic.trial(DATA, covariates="x", received="got")
SIX = ["estimate", "std_error", "df", "conf_low", "conf_high", "p_value"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan(text, data=DATA, top="report = []", trial=""):
    data.to_csv("data.csv", index=False)
    roles = 'cluster = "cluster"\nperiod = "period"\nstart = "start"\ncovariates = "x"\nreceived = "got"'
    Path("plan.toml").write_text(f'format = 1\ndata = "data.csv"\ndraws = 50\n{top}\n[trial]\n{roles}\n{trial}\n{text}')
    return sw.AnalysisPlan.read("plan.toml")


def on(scale):
    return [f"{scale}_{name}" for name in SIX]


def numbers(result):
    return pytest.approx([getattr(result, name) for name in SIX])


SENSITIVITY = {
    "where = {adherent = true}": lambda: sw.fit(synthetic.trial(DATA[DATA.adherent], covariates="x")),
    "transition = 1": lambda: sw.fit(synthetic.trial(DATA, covariates="x", transition=1)),
    'start = "really"': lambda: sw.fit(synthetic.trial(DATA, covariates="x", start="really")),
    'covariates = ["group"]': lambda: sw.fit(synthetic.trial(DATA, covariates="group")),
    'method = "complier_effect"': lambda: sw.complier_effect(TRIAL),
    'method = "exposure_effects"\nwindow = [1, 2]': lambda: sw.exposure_effects(TRIAL, window=(1, 2)),
}


def test_a_sensitivity_analysis_may_read_the_trial_in_its_own_way():
    tables = "".join(f'[[sensitivity]]\nlabel = "S{k}"\n{keys}\n' for k, keys in enumerate(SENSITIVITY))
    report = (read := plan(f'[primary]\noutcome = "y"\n{tables}')).run()
    table = report.tables["sensitivity"].tidy().set_index("analysis")
    for k, expected in enumerate(SENSITIVITY.values()):
        assert table.loc[f"S{k}", on("absolute")].tolist() == numbers(expected())
    assert table["size"]["S0"] == DATA.query("adherent and 0 < period < 4").shape[0] and set(table.clusters) == {12}
    assert report.methods.count("not a randomized comparison") == 1
    assert all(f"S{k}: " in read.protocol().text for k in range(len(SENSITIVITY)))


@pytest.mark.parametrize("first", ["mixed_model", "fit"])
def test_either_method_can_be_primary_with_the_other_beside_it(first):
    (second,) = {"mixed_model", "fit"} - {first}
    text = f'[analysis]\nmethod = "{first}"\nscale = "odds_ratio"\n[primary]\noutcome = "cured"\nsubgroups = "flag"\n'
    read = plan(f'{text}[[sensitivity]]\nlabel = "Other"\nmethod = "{second}"\nscale = "odds_ratio"')
    report, trial = read.run(), synthetic.trial(DATA, outcome="cured", covariates="x", subgroups="flag")
    expected = [getattr(sw, name)(trial, scale="odds_ratio") for name in (first, second)]
    assert report.tables["primary"].tidy().loc[0, SIX].tolist() == numbers(expected[0])
    assert report.tables["sensitivity"].tidy().iloc[-1][on("relative")].tolist() == numbers(expected[1])
    groups = sw.subgroup_effects(trial, by="flag", method=first, scale="odds_ratio")
    assert report.tables["subgroups"].tidy().estimate.dropna().tolist() == pytest.approx(
        groups.tidy().estimate.tolist()
    )
    assert "logistic mixed model" in read.protocol().text


def test_a_window_can_be_the_primary_result():
    report = plan('[primary]\noutcome = "y"\nmethod = "exposure_effects"\nborrow = "past"\nwindow = [1, 2]').run()
    expected = sw.exposure_effects(TRIAL, borrow="past", window=(1, 2))
    assert f"{expected.estimate:.2f}"[:-1] in repr(report) and "treated periods 1 to 2" in report.methods


PRIMARIES = """[[primary]]\noutcome = "y"\n[[primary]]\noutcome = "cured"
[[primary]]\noutcome = "noise"\nmargin = -0.05\nbetter = "higher"\n[[secondary]]\noutcome = "w"\n"""


def test_holm_adjusts_the_primaries_and_doubles_a_one_sided_p_value():
    report = plan(PRIMARIES).run()
    fits = [sw.fit(synthetic.trial(DATA, outcome=name, covariates="x")) for name in ("y", "cured", "noise")]
    p = np.array(
        [fits[0].p_value, fits[1].p_value, 2 * stats.t.sf((fits[2].estimate + 0.05) / fits[2].std_error, fits[2].df)]
    )
    expected = [min(1, max((p >= q).sum() * q for q in p if q <= one)) for one in p]
    assert report.tables["primaries"].tidy().adjusted_p_value.tolist() == pytest.approx(expected)
    assert "Holm" in report.methods and "intervals were left unadjusted" in report.methods


def test_under_all_one_failure_fails_the_trial():
    both = PRIMARIES.partition('[[primary]]\noutcome = "noise"')[0]
    good, bad = (
        " ".join(repr(plan(one, top='report = []\nmultiplicity = "all"').run()).split()) for one in (both, PRIMARIES)
    )
    assert "rejected for all of them" in good and "so it did not" in bad and "Holm" not in good + bad
    assert pd.read_csv("tables/primaries.csv").rejected.tolist() == [True, True, False]


def test_a_margin_belongs_to_one_outcome():
    shared = '[analysis]\nmargin = -0.1\nbetter = "higher"\n[[primary]]\noutcome = "y"\n'
    outcomes = plan(f'{shared}[[secondary]]\noutcome = "w"').run().tables["outcomes"].tidy()
    assert outcomes.margin.isna().tolist() == [False, True]
    with pytest.raises(sw.TrialError, match="belongs to one outcome"):
        plan(f'{shared}[[primary]]\noutcome = "w"')


@pytest.mark.parametrize(
    ("asked", "null", "words"),
    [
        ('outcome = "y"', 0, "no effect"),
        ('outcome = "y"\nmargin = -0.1\nbetter = "higher"', -0.1, "a constant effect equal to the margin, -0.1"),
        ('outcome = "cured"\nscale = "ratio"\nmargin = 0.8\nbetter = "higher"', 0, "no effect"),
    ],
)
def test_the_protocol_promises_the_randomization_test_that_is_run(asked, null, words):
    planned = plan(f"[primary]\n{asked}")
    assert f"will test the hypothesis of {words}." in planned.protocol().text
    assert planned.run().tables["randomization_test"].tidy().null[0] == null


def stacked():
    "As mice exports it: the observed rows as copy 0, then the completed ones."
    observed, rng = synthetic.with_gaps(DATA, "y", "x"), np.random.default_rng(0)
    copies = [observed.fillna({name: DATA[name] + rng.normal(size=len(DATA)) for name in "yx"}) for _ in range(4)]
    return observed, copies, pd.concat([observed, *copies], keys=range(5), names=[".imp", None]).reset_index(".imp")


@pytest.mark.parametrize("method", ["fit", "mixed_model", "exposure_effects", "complier_effect"])
def test_every_method_is_run_on_each_copy_and_pooled(method):
    _, copies, rows = stacked()
    analyse, reading = getattr(sw, method), {"covariates": "x", "received": "got"}
    each, found = (
        [analyse(synthetic.trial(one, **reading)) for one in copies],
        analyse(synthetic.trial(rows, imputation=".imp", **reading)),
    )
    estimates, errors = np.array([(one.estimate, one.std_error) for one in each]).T
    close = 0.01 if method == "complier_effect" else 1e-9  # which pools the two effects, and not their ratio
    assert found.imputations == 4 and found.estimate == pytest.approx(estimates.mean(), rel=close)
    total = np.mean(errors**2) + (1 + 1 / 4) * estimates.var(ddof=1)
    assert found.std_error == pytest.approx(np.sqrt(total), rel=close)


def test_the_flow_and_table_1_describe_the_observed_data():
    observed, copies, rows = stacked()
    text = '[primary]\noutcome = "y"\nsubgroups = "group"\n[[secondary]]\noutcome = "w"\ncovariates = []'
    plain = plan(text, observed).run()
    report = plan(text, rows, top="", trial='imputation = ".imp"').run()
    pooled = sw.pool([sw.fit(synthetic.trial(one, covariates="x")) for one in copies])
    assert report.tables["primary"].tidy().loc[0, SIX].tolist() == numbers(pooled)
    assert all(report.tables[name].tidy().equals(plain.tables[name].tidy()) for name in ("flow", "baseline_by_arm"))
    assert "no pooled randomization test" in sections(report)["Randomization test"]
    assert "Rubin's rules" in report.methods and "same_imputations" not in synthetic.codes(report)


def test_the_command_pools_stacked_copies_and_their_refusal_says_how(capsys):
    stacked()[2].to_csv("data.csv", index=False)
    command = [
        "analyze",
        "data.csv",
        "--cluster",
        "cluster",
        "--period",
        "period",
        "--start",
        "start",
        "--outcome",
        "y",
    ]
    assert main(command) == 2 and "--imputation .imp" in capsys.readouterr().err
    assert main([*command, "--imputation", ".imp"]) == 0 and "4 imputations" in " ".join(
        capsys.readouterr().out.split()
    )


def test_the_estimand_has_its_five_attributes_in_both_tenses():
    text = '[estimand]\npopulation = "Adults <admitted>"\nintercurrent_events = {Death = "counted as not cured"}\n'
    read = plan(f'{text}[primary]\noutcome = "cured"', top="")
    for words in (read.protocol().text, sections(read.run())["Estimand"]):
        assert "Population. Adults <admitted>." in words and "Death: counted as not cured." in words
        assert all(
            f"{name}." in words for name in ("Conditions", "Outcome", "Summary measure", "Events after randomization")
        )
