"""What the results, the report, the studies and the command say and refuse when periods are borrowed."""

import io
import json
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import synthetic
from agreement import close
from matplotlib.colors import to_hex
from synthetic import codes, said

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.display.style import CONTROL, TREATED
from swcre_nb.simulation.scenarios import replicate_rows

DATA = synthetic.make([1] * 4 + [2] * 4 + [3] * 4 + [4] * 4, periods=6, sizes=(10, 20))
TRIAL = synthetic.trial(DATA, covariates="x", transition=1)
GIVEN = sw.Correlation("nested", icc=0.1, cac=0.8)
each_way = pytest.mark.parametrize("borrow", ["past", "all"])


def words(result):
    return " ".join(repr(result).split())


@each_way
def test_the_example_raises_no_caution_and_gains_precision(borrow):
    with warnings.catch_warnings(action="error"):
        trial = sw.example_trial()
        results = [f(trial, borrow=borrow) for f in (sw.fit, sw.compare)] + [sw.mixed_model(trial)]
    assert results[0].std_error < sw.fit(trial).std_error
    assert [repr(pickle.loads(pickle.dumps(result))) for result in results] == list(map(repr, results))


@each_way
def test_summaries_say_what_was_borrowed_what_that_assumes_and_the_correlation(borrow):
    for function in (sw.fit, sw.compare, sw.randomization_test):
        result = function(TRIAL, borrow=borrow, correlation=GIVEN)
        text = words(result)
        assert (
            f"Borrowing ({borrow})" in text
            and "a nested correlation with ICC 0.1 and cluster autocorrelation 0.800, as given" in text
        )
        assert ("not depend on how long" in text) == ("Does duration matter?" in text) == (borrow == "all")
        assert result.borrow == borrow and set(result.tidy().borrow) == {borrow}
        assert "orrow" not in words(function(TRIAL)) and "borrow" not in function(TRIAL).tidy()
    assert f"gives {sw.fit(TRIAL).estimate:.3f}" in words(sw.fit(TRIAL, borrow=borrow))


def test_rows_are_counted_and_drawn_by_what_they_contribute():
    usable = DATA[DATA.period != DATA.start]
    outside = usable[~usable.period.isin(TRIAL.rollout_periods)]
    counts = {"analysed": len(usable) - len(outside), "transition": len(DATA) - len(usable)}
    assert sw.fit(TRIAL, borrow="all").rows.to_dict() == counts | {"borrowed": len(outside)}
    past = sw.fit(TRIAL, borrow="past")
    assert past.rows.to_dict() == counts | {"borrowed": (outside.z == 0).sum(), "working model only": outside.z.sum()}
    assert f"Analysed {len(usable):,} of {len(DATA):,} rows" in words(past)
    assert past.leave_one_out().individuals.sum() == len(usable) and sw.fit(TRIAL).rows.equals(TRIAL.rows)
    full = []
    for borrow in (None, "past", "all"):
        first, *_, last = TRIAL.plot(borrow=borrow).images[0].get_array()[0]
        full.append([to_hex(first).upper() == CONTROL, to_hex(last).upper() == TREATED])
    assert full == [[False, False], [True, False], [True, True]]


def test_an_effect_that_builds_up_is_cautioned_under_all():
    trial = synthetic.trial(DATA.eval("y = y + 2 * z * (period - start)"), covariates="x")
    effect = sw.fit(trial, borrow="all", estimand="cell")
    assert effect.duration_check == sw.exposure_effects(trial, estimand="cell").trend
    for result in (effect, sw.compare(trial, borrow="all"), sw.report(trial, borrow="all", path=None, draws=0)):
        assert "duration_matters" in codes(result)
    assert "duration_matters" not in codes(sw.fit(trial, borrow="past"))


@pytest.mark.parametrize("strata", [None, "stratum"])
def test_a_duration_that_cannot_be_checked_is_cautioned(strata):
    data = synthetic.make([1, 1, 2, 2, 1, 1, 3, 3] if strata else [1] * 4 + [2] * 4, strata="aaaabbbb")
    effect = sw.fit(synthetic.trial(data, strata=strata), borrow="all")
    assert effect.duration_check is None and "duration_unchecked" in codes(effect)


def test_a_report_has_one_check_of_duration():
    trial = synthetic.trial(DATA.eval("y = y + 2 * z * (period - start)"))
    report = sw.report(trial, borrow="all", estimand="cluster", path=None, draws=20)
    (caution,) = (caution for caution in report.cautions if caution.code == "duration_matters")
    assert "cluster-average" in caution


@each_way
def test_the_shortest_staircase_has_nothing_to_borrow_and_its_sizes_are_fitted(borrow):
    trials = [synthetic.trial(DATA.query(f"{-before} <= period - start <= 0")) for before in (1, 2, 9)]
    effects = [sw.fit(trial, borrow=borrow, correlation=GIVEN) for trial in trials]
    assert ["nothing_borrowed" in codes(effect) for effect in effects] == [True, False, False]
    texts = [sw.report(t, borrow=borrow, path=None, draws=0).further_methods for t in (trials[1], TRIAL)]
    assert ["sizes were fitted" in text for text in [words(effects[1]), *texts]] == [True, True, False]


def test_one_control_period_cannot_tell_the_cac():
    trial = synthetic.trial(DATA.query("-1 <= period - start").eval("y = y + 2 * level"))
    assert sw.fit(trial, borrow="past").correlation.structure == "exchangeable"


def test_a_test_is_called_exact_only_if_nothing_depends_on_the_observed_allocation():
    data = synthetic.make([1, 2, 3, 4])
    whole, gappy = (synthetic.trial(rows) for rows in (data, data[~synthetic.in_cells(data, (2, 1))]))
    given, estimated = (sw.randomization_test(whole, borrow="past", correlation=c) for c in (GIVEN, None))
    assert (given.draws, estimated.draws) == (24, 24) and given.exact and not estimated.tidy().exact[0]
    assert "Over all 24 allocations" in words(estimated) and "staircase" not in codes(given)
    assert "staircase" in codes(sw.randomization_test(gappy, borrow="past", correlation=GIVEN))
    assert "staircase" not in codes(sw.randomization_test(gappy))


def test_the_baseline_mean_is_cautioned_and_the_advice_removes_the_caution():
    trial = synthetic.trial(DATA, covariates="x", derived=["baseline_mean"])
    for call in (sw.mixed_model, lambda *a, **options: sw.fit(*a, borrow="past", **options)):
        assert ["baseline_twice" in codes(call(trial, covariates=c)) for c in (None, "x")] == [True, False]


def test_a_cluster_with_one_person_in_the_rollout_stays_withheld():
    first = DATA.query("cluster == 1 and period == 2").index[0]
    trial = synthetic.trial(DATA[(DATA.cluster != 1) | (DATA.period == 5) | (DATA.index == first)])
    table = sw.report(trial, borrow="past", path=None, draws=0).tables["leave_one_out"].tidy()
    assert {1, 2}.isdisjoint(table.cluster) and set(table.cluster) >= set(range(5, 17))  # 2 would give 1 away


def test_the_caution_about_a_dominant_cluster_names_the_weakness():
    trial = synthetic.trial(pd.concat([DATA, *[DATA[DATA.cluster == 4]] * 14]))
    assert ["too short" in said(sw.fit(trial, borrow=b), "dominant_cluster") for b in (None, "past")] == [False, True]


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: sw.fit(TRIAL, borrow="past", variance="cr2"), "Ask for 'cr3'"),
        (lambda: sw.compare(TRIAL, borrow="all", variances=["design", "cr0", "cr3"]), "Ask for 'cr3'"),
        (lambda: sw.simulate_study(borrow="all", variances="design"), "Ask for 'cr3'"),
        (lambda: sw.report(TRIAL, path=None, borrow="past", variance="design"), "Ask for 'cr3'"),
        (lambda: sw.fit(TRIAL, correlation="nested"), "Add borrow="),
        (lambda: sw.randomization_test(TRIAL, correlation=GIVEN), "Add borrow="),
        (lambda: sw.fit(TRIAL, borrow=True), "'past', 'all'"),
        (lambda: TRIAL.plot(borrow="Past"), "Did you mean 'past'"),
        (lambda: sw.fit(TRIAL, borrow="past", correlation=0.05), "Correlation.'nested', icc=0.05"),
        (lambda: sw.mixed_model(TRIAL, correlation=None), "'exchangeable', 'nested', 'decay'"),
        (lambda: sw.mixed_model(TRIAL, variance="cr2"), "'cr3', 'model'"),
        (lambda: sw.mixed_model(DATA), "must be a Trial"),
        (lambda: sw.Correlation("ar1", icc=0.1), "'decay'"),
        (lambda: sw.Correlation("nested", icc=1), "below 1"),
        (lambda: sw.Correlation("nested", icc=1 - 1e-15), "below 1"),
        (lambda: sw.Correlation("nested", icc=-0.01), "at least 0"),
        (lambda: sw.Correlation("decay", icc=np.nan), "finite"),
        (lambda: sw.Correlation("decay", icc=0.1, cac=1.2), "at most 1"),
        (lambda: sw.Correlation("exchangeable", icc=0.1, cac=0.8), "use 'nested' or 'decay'"),
    ],
)
def test_bad_options_are_refused_with_the_remedy(call, remedy):
    with pytest.raises(sw.TrialError, match=remedy):
        call()


def test_a_trial_beyond_the_limit_is_refused_but_still_has_a_report():
    trial = synthetic.trial(synthetic.make(np.arange(30) * 6 + 1, periods=200, sizes=(2, 2)))
    for call in (lambda: sw.fit(trial, borrow="past"), lambda: sw.mixed_model(trial)):
        with pytest.raises(sw.TrialError, match="200 periods.*at most"):
            call()
    assert "icc" not in sw.report(trial, path=None, draws=0).tables


@each_way
def test_the_report_is_of_the_analysis_that_borrows(borrow, tmp_path):
    data = DATA[(DATA.cluster != 6) | (DATA.period == 0)]
    trial = synthetic.trial(data, covariates="x", transition=1)
    report = sw.report(trial, path=tmp_path / "report.html", borrow=borrow, draws=100)
    tables, effect = {name: table.tidy() for name, table in report.tables.items()}, sw.fit(trial, borrow=borrow)
    assert tables["primary"].equals(effect.tidy()) and tables["leave_one_out"].equals(effect.leave_one_out())
    assert tables["comparison"].equals(sw.compare(trial, borrow=borrow).tidy())
    assert (
        tables["randomization_test"].p_value[0]
        == sw.randomization_test(trial, borrow=borrow, draws=100, seed=0).p_value
    )
    assert "duration" in tables and (borrow == "all") == ("does not depend on how long" in report.methods)
    rows = tables["flow"].set_index("stage").rows
    assert (
        rows["Analysed"] == rows.iloc[rows.index.get_loc("Analysed") + 1 :].sum() == (data.period != data.start).sum()
    )
    assert f"ICC {effect.correlation.icc:.3g}" in report.methods and "not been peer reviewed" in report.methods
    assert not re.search("Only the|least squares", report.methods + report.further_methods)


@each_way
@pytest.mark.parametrize("estimand", ["individual", "cluster"])
def test_a_replicate_of_the_papers_study_is_fit_on_its_own_seven_periods(estimand, borrow):
    options = {"clusters": 12, "replications": 3, "estimands": estimand, "models": "ancova3"}
    found, paper = (sw.simulate_study("study2-3", **options, borrow=b).replicates().iloc[2] for b in (borrow, None))
    rows = replicate_rows("study2-3", 12, 2, estimand=estimand, whole=True)
    trial = synthetic.trial(rows.assign(y=rows.y1.where(rows.period >= rows.start, rows.y0)), covariates=["x1", "x2"])
    effect = sw.fit(trial, estimand=estimand, borrow=borrow)
    assert [found.estimate, found.std_error] == pytest.approx([effect.estimate, effect.std_error], rel=1e-5)
    assert trial.periods == tuple(range(7)) and found.truth == close(paper.truth) and found.variance == "cr3"


@each_way
def test_a_generators_replicate_is_fit_on_its_own_rows(borrow):
    people = DATA.assign(y1=DATA.y + DATA.flag, start=np.where(DATA.cluster == 1, 1, 3))

    def generator(clusters, rng):
        return sw.Population(
            people, cluster="cluster", period="period", start="start", control="y", treated="y1", weights="w"
        )

    study = sw.simulate_study(
        generator,
        clusters=16,
        replications=4,
        estimands="custom",
        models="unadjusted",
        borrow=borrow,
        correlation=GIVEN,
    )
    possible = []
    for first in range(1, 17):
        start = np.where(people.cluster == first, 1, 3)
        trial = synthetic.trial(
            people.assign(start=start, y=people.y1.where(people.period >= start, people.y)), weights="w"
        )
        possible.append(sw.randomization_test(trial, borrow=borrow, correlation=GIVEN, draws=1).estimate)
    assert np.abs(np.subtract.outer(study.replicates().estimate.to_numpy(), possible)).min(axis=1).max() < 1e-9


def test_a_study_counts_searches_that_did_not_converge():
    people = DATA.assign(y=DATA.groupby(["cluster", "period"]).y.transform("mean")).eval("y1 = y + 1")

    def flat(clusters, rng):
        return sw.Population(people, cluster="cluster", period="period", start="start", control="y", treated="y1")

    study = sw.simulate_study(flat, clusters=16, replications=2, estimands="cell", models="unadjusted", borrow="all")
    assert "2 fits" in said(study, "correlation_not_converged")


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()

    return run


def test_the_command_reaches_all_of_it(run, tmp_path):
    trial, fixed = sw.example_trial(), "--correlation nested --icc 0.1 --cac 0.8"
    expected = {
        "analyze --example --borrow past --estimand cluster": sw.fit(trial, borrow="past", estimand="cluster"),
        f"analyze --example --borrow all --compare {fixed}": sw.compare(trial, borrow="all", correlation=GIVEN),
    }
    expected["analyze --example --mixed-model --correlation decay --variance model"] = sw.mixed_model(
        trial, correlation="decay", variance="model"
    )
    test = sw.randomization_test(trial, borrow="past", draws=50, seed=1)
    expected["analyze --example --randomization-test --borrow past --draws 50 --seed 1"] = test
    study = sw.simulate_study(clusters=6, replications=2, models="ancova1", borrow="past", correlation=GIVEN)
    expected[f"simulate --clusters 6 --replications 2 --models ancova1 --borrow past {fixed}"] = study
    for command, result in expected.items():
        printed = pd.read_csv(io.StringIO(run(f"{command} --format csv").out))
        pd.testing.assert_frame_equal(printed, result.tidy(), check_dtype=False)
    found = json.loads(run("analyze --example --borrow all --fit --mixed-model --format json").out)
    assert found["fit"]["duration_check"]["p_value"] == close(sw.exposure_effects(trial).trend.p_value)
    assert found["mixed_model"]["correlations"][0]["estimate"] == close(sw.mixed_model(trial).correlation.icc)
    found = json.loads(run("analyze --example --borrow all --compare --models ancova3 --format json").out)
    assert found["compare_duration_check"]["p_value"] == close(sw.exposure_effects(trial).trend.p_value)
    assert found["compare"][0]["icc"] == close(sw.fit(trial, borrow="all").correlation.icc)
    assert (
        "Correlation (decay)" in run("analyze --example --fit --mixed-model --correlation decay --variance model").out
    )
    assert "borrowing from untreated" in " ".join(
        run(f"report --example --borrow past --draws 0 --path {tmp_path}/r.html").out.split()
    )


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--borrow past --icc 0.1", "`nested` with --icc 0.05"),
        ("--borrow past --correlation nested --cac 0.5", "`nested` with --icc 0.05"),
        ("--correlation nested", "borrow"),
        ("--borrow all --exposure", "Use --borrow past"),
        ("--borrow past --mixed-model", "--borrow has no effect"),
        ("--mixed-model --model ancova1", "--model has no effect"),
    ],
)
def test_the_command_refuses_flags_that_would_be_ignored(flags, phrase, run):
    assert phrase in run(f"analyze --example {flags}", status=2).err
