"""The jackknife's degrees of freedom, worked by hand, and limits that stay inside what is possible."""

import io

import numpy as np
import pandas as pd
import pytest
import synthetic
from scipy import stats

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.explorers.design import null_trials, planned_rollout

pytestmark = pytest.mark.filterwarnings("ignore::swcre_nb.TrialWarning")

STARTS = [1, 1, 2, 2, 3, 3]
PEOPLE = np.array([[5, 5, 5, 5, 5, 5], [2, 2, 2, 2, 2, 10], [4, 4, 8, 8, 4, 12], [9, 9, 9, 9, 9, 9]])
# Periods 1 and 2 are the rollout. The clusters have 6, 6, 10, 10, 6 and 22 people in it.
OVERALL = 60**2 / (3 * 6**2 + 2 * 10**2 + 22**2) - 1
FIRST, SECOND = 20**2 / (5 * 2**2 + 10**2) - 1, 40**2 / (3 * 4**2 + 2 * 8**2 + 12**2) - 1
# With periods counting equally, those of period 1 count twice: 8, 8, 12, 12, 8 and 32.
BY_PERIOD = 80**2 / (3 * 8**2 + 2 * 12**2 + 32**2) - 1


def rows(people=PEOPLE, starts=STARTS):
    period, cluster = np.divmod(np.repeat(np.arange(np.size(people)), np.ravel(people)), len(starts))
    y = np.random.default_rng(0).normal(5, 1, len(period))
    return pd.DataFrame({"cluster": cluster, "period": period, "start": np.take(starts, cluster), "y": y})


@pytest.fixture(scope="module")
def trial():
    return synthetic.trial(rows())


@pytest.mark.parametrize("options", [{}, {"scale": "ratio"}, {"borrow": "past"}, {"borrow": "all"}])
def test_each_effect_counts_the_clusters_that_it_compares(trial, options):
    effect = sw.fit(trial, **options)
    assert [effect.df, *effect.by_period.df] == pytest.approx([OVERALL, FIRST, SECOND])


def test_the_interval_and_test_use_them(trial):
    effect = sw.fit(trial)
    assert effect.conf_high - effect.estimate == pytest.approx(stats.t.ppf(0.975, OVERALL) * effect.std_error)
    assert effect.p_value == pytest.approx(2 * stats.t.sf(abs(effect.estimate) / effect.std_error, OVERALL))


def test_each_estimand_has_its_own_and_a_difference_the_smaller(trial):
    table = sw.compare(trial, estimands=["cell", "individual", "period"], models="unadjusted", variances="cr3")
    assert table.tidy().df.tolist() == pytest.approx([5, OVERALL, BY_PERIOD])
    assert table.differences.df.tolist() == pytest.approx([OVERALL, BY_PERIOD, BY_PERIOD])
    assert sw.fit(trial, estimand="cluster").df == 5


def test_custom_weights_count():
    data = rows().assign(w=lambda data: np.where(data.cluster == 5, 6 / 22, 1))
    assert sw.fit(synthetic.trial(data, weights="w")).df == pytest.approx(44**2 / (4 * 6**2 + 2 * 10**2) - 1)


def test_the_stratum_factor_does_not_count():
    data = rows(np.full((3, 8), 5), [1, 1, 1, 2, 1, 2, 2, 2]).assign(stratum=lambda data: data.cluster // 4)
    assert sw.fit(synthetic.trial(data, strata="stratum")).df == 7


def test_an_exposure_counts_its_arms_and_their_controls(trial):
    curve = sw.exposure_effects(trial)
    first = 52**2 / (2 * 2**2 + 2 * 10**2 + 6**2 + 22**2) - 1  # all but clusters 0 and 1 in period 2
    second = 24**2 / (3 * 4**2 + 12**2) - 1  # period 2, without clusters 2 and 3
    slope = 24**2 / (2 * 4**2 + 2 * 8**2) - 1  # period 2's treated cells
    assert [*curve.tidy().df, curve.average.df, curve.trend.df] == pytest.approx([first, second, OVERALL, slope])


def test_a_level_counts_its_own_rows():
    data = pd.concat([rows().assign(level="a"), rows(np.full((4, 6), 3)).assign(level="b")])
    found = sw.subgroup_effects(synthetic.trial(data, subgroups="level"), by="level")
    assert [*found.tidy().df, found.interaction.df] == pytest.approx([OVERALL, 5, OVERALL])


def test_there_is_at_least_one_even_after_pooling():
    data = rows(PEOPLE * [1, 1, 1, 1, 1, 50])
    fits = [sw.fit(synthetic.trial(data.assign(y=np.roll(data.y, k)))) for k in range(3)]
    assert [one.df for one in (*fits, sw.pool(fits))] == [1, 1, 1, 1]


@pytest.mark.parametrize("variance", ["design", "cr0", "cr2", "cr3"])
def test_the_plain_count_can_be_asked_for_under_any_variance(trial, variance):
    effect = sw.fit(trial, variance=variance, df="clusters")
    curve = sw.exposure_effects(trial, variance=variance, df="clusters")
    table = sw.compare(trial, variances=variance, df="clusters")
    assert {effect.df, *effect.by_period.df, *curve.tidy().df, curve.trend.df, *table.tidy().df} == {5}
    assert set(table.differences.df) == {5}


def test_the_mixed_model_counts_the_clusters(trial):
    assert sw.mixed_model(trial).df == sw.mixed_model(trial, variance="model", df="clusters").df == 5


def test_another_word_is_refused(trial):
    with pytest.raises(sw.TrialError, match="df='effective' cannot be used. Give a number, or 'clusters'"):
        sw.fit(trial, df="effective")


def test_the_command_takes_the_word(capsys):
    main(["analyze", "--example", "--df", "clusters", "--format", "csv"])
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).df.tolist() == [21]


@pytest.mark.parametrize(
    ("df", "words"),
    [(None, "the effective number of clusters less one"), ("clusters", "the number of clusters analysed less one")],
)
def test_every_account_names_the_rule(trial, df, words, tmp_path):
    planned = sw.power(sw.Design([3] * 3), effect=0.3, icc=0.05, cell_size=10, replications=20, df=df)
    rows().to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        'format = 1\ndata = "trial.csv"\n[trial]\ncluster = "cluster"\nperiod = "period"\nstart = "start"\n'
        + '[analysis]\ndf = "clusters"\n' * bool(df)
        + '[primary]\noutcome = "y"\n'
    )
    protocol = sw.AnalysisPlan.read(tmp_path / "plan.toml").protocol()
    for text in (sw.fit(trial, df=df), sw.report(trial, path=None, draws=0, df=df).methods, planned, protocol):
        assert words in " ".join(str(text).split())


def test_each_simulated_trial_has_its_own():
    study = {"clusters": 18, "replications": 5, "estimands": "individual", "models": "unadjusted", "variances": "cr3"}
    own, counted = (sw.simulate_study(**study, df=df).replicates().df for df in (None, "clusters"))
    assert own.nunique() == 5 and (own < 17).all() and (counted == 17).all()


def test_a_dominant_cluster_costs_power():
    plan = {"effect": 0.5, "icc": 0.05, "cell_size": [10] * 11 + [110], "replications": 200}
    own, counted = (sw.power(sw.Design([3] * 4), **plan, df=df).estimate for df in (None, "clusters"))
    assert own < counted - 0.1


@pytest.mark.parametrize("borrow", ["past", "all"])
def test_clusters_without_weight_do_not_count(borrow):
    "After a transition of two periods, four sequences of two leave one period, in which four clusters are compared."
    found = null_trials(planned_rollout(sw.Design([2] * 4), 320, transition=2), 0, "individual", borrow)
    size = np.abs(found.estimate / found.std_error)
    assert (found.df == 3).all()
    assert (size > stats.t.ppf(0.975, 3)).mean() < 0.06 < 0.07 < (size > stats.t.ppf(0.975, 7)).mean()


@pytest.mark.parametrize(("large", "words"), [(5, "never seen treated"), (2, "not seen before it starts")])
def test_the_caution_says_what_no_interval_can_know(large, words):
    people = np.where(np.arange(6) == large, 100, np.full((4, 6), 5))
    found = sw.fit(synthetic.trial(rows(people)), borrow="past")
    (caution,) = {one for one in found.cautions if one.code == "dominant_cluster" and "borrow=" in one}
    assert words in caution and "cluster and cell estimands" in caution and "logarithm of cluster size" in caution


@pytest.fixture(scope="module")
def events():
    "A small trial in which nearly every treated person has the event, and nearly nobody else."
    data = rows(np.full((4, 9), 2), [1, 1, 1, 2, 2, 2, 3, 3, 3])
    flipped = np.random.default_rng(1).random(len(data)) < 0.15
    return data.assign(y=1.0 * ((data.period >= data.start) ^ flipped), level=np.arange(len(data)) % 2)


ANALYSES = {
    "fit": lambda t: sw.fit(t, alpha=0.01).tidy(),
    "periods": lambda t: sw.fit(t).by_period,
    "borrowing": lambda t: sw.fit(t, borrow="past", alpha=0.01).tidy(),
    "compare": lambda t: sw.compare(t, alpha=0.01).tidy(),
    "exposure": lambda t: sw.exposure_effects(t).tidy(),
    "mixed model": lambda t: sw.mixed_model(t, alpha=0.01).tidy(),
    "subgroups": lambda t: sw.subgroup_effects(t, by="level").tidy(),
    "pool": lambda t: sw.pool([sw.fit(t, alpha=0.01)] * 2).tidy(),
    "randomization": lambda t: sw.randomization_test(t, alpha=0.01).tidy(),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ANALYSES)
def test_a_difference_in_risks_stops_at_one(events, name, sign):
    "Adding 10 makes the outcome no risk, and changes nothing else."
    y = events.y if sign == 1 else 1 - events.y
    cut, whole = (ANALYSES[name](synthetic.trial(events.assign(y=y + k), subgroups="level")) for k in (0, 10))
    limits = ["conf_low", "conf_high"]
    assert whole[limits].abs().max(axis=None) > 1
    np.testing.assert_allclose(cut[limits], whole[limits].clip(-1, 1), atol=1e-6)
    np.testing.assert_allclose(cut.p_value, whole.p_value, atol=1e-6)


def test_ratios_and_rates_are_not_cut(events):
    assert sw.fit(synthetic.trial(events), scale="ratio").conf_high > 1
    assert sw.fit(synthetic.trial(events.assign(time=1.0), person_time="time"), alpha=0.01).conf_high > 1


def test_a_population_of_events_is_cut_too(events):
    people = events.assign(y0=1 - events.y.where(events.level == 1, 1), y1=events.y.where(events.level == 0, 1))
    roles = {"cluster": "cluster", "period": "period", "control": "y0", "treated": "y1", "sequences": [3, 3, 3]}
    assert sw.Population(people, **roles).rerandomize(draws=20, seed=0, alpha=0.001).conf_high.max() == 1
