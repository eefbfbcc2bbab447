"""A second estimator gets every period's data, from every analysis; and several outcomes are fitted as one is."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import synthetic
from agreement import assert_agree, assert_close

import swcre_nb as sw
from swcre_nb.analysis.options import Options
from swcre_nb.core.accumulate import toy_trial
from swcre_nb.core.arms import make_sample
from swcre_nb.core.contrasts import VARIANCES
from swcre_nb.core.estimators import MODELS, Ancova
from swcre_nb.core.interface import Fit
from swcre_nb.core.moments import Moments
from swcre_nb.planning import rejections

DATA = synthetic.make([1, 1, 2, 2, 3, 3], periods=5)


@dataclass(frozen=True)
class PlainFit(Fit):
    "A fit that offers the interface and nothing more."

    _inner: Fit

    def left_out(self):
        return self._inner.left_out()

    def residual_sums(self):
        return self._inner.residual_sums()


def less_the_ends(cells):
    "Cells whose outcomes have lost their cluster's means in the first and last periods, which no rollout holds."
    moments, outcomes = cells.moments, slice(-cells.outcomes, None)
    mean = moments.mean.copy()
    mean[..., outcomes] -= mean[..., :1, :, outcomes] + mean[..., -1:, :, outcomes]
    return replace(cells, moments=Moments(moments.weight, mean, moments.scatter))


@dataclass
class FromTheEnds:
    "The unadjusted estimator on those cells. It notes how many periods each sample has."

    periods: list

    def fit(self, sample):
        self.periods.append(sample.cells.moments.weight.shape[-2])
        changed = replace(sample, cells=(cells := less_the_ends(sample.cells)), totals=cells.add_up(sample.member))
        inner = Ancova(MODELS["unadjusted"]).fit(changed)
        return PlainFit(sample=sample, means=inner.means, kept=inner.kept, _inner=inner)


@pytest.fixture
def second(monkeypatch):
    "Call it, and from then on the options stand for the second estimator."

    def install():
        monkeypatch.setattr(Options, "estimator", estimator := FromTheEnds([]))
        return estimator

    return install


def changed(data, *columns):
    "The same subtraction, on rows."
    ends = data[data.period.isin([0, 4])].groupby(["cluster", "period"])[list(columns)].mean().groupby("cluster").sum()
    return data.assign(**{name: data[name] - data.cluster.map(ends[name]) for name in columns})


@pytest.mark.parametrize("variance", ["design", "cr3"])
def test_fit_and_compare(variance, second):
    expected = sw.fit(synthetic.trial(changed(DATA, "y")), estimand="cell", variance=variance)
    second()
    effect = sw.fit(synthetic.trial(DATA), estimand="cell", variance=variance)
    assert_agree(effect, expected)
    assert_close(effect.leave_one_out().estimate, expected.leave_one_out().estimate)
    table = sw.compare(synthetic.trial(DATA), models="unadjusted", variances=variance).tidy()
    assert_close(table.query("estimand == 'cell'")[["estimate", "std_error"]], [[effect.estimate, effect.std_error]])


def test_the_sandwiches_refuse_it(second):
    second()
    with pytest.raises(sw.TrialError, match="paper's estimator only"):
        sw.fit(synthetic.trial(DATA), variance="cr2")


def test_the_randomization_test(second):
    expected = sw.randomization_test(synthetic.trial(changed(DATA, "y")))
    estimator = second()
    test = sw.randomization_test(synthetic.trial(DATA))
    assert_close(test.null_distribution, expected.null_distribution)
    assert test.p_value == expected.p_value and set(estimator.periods) == {5}


def population(data):
    roles = {"cluster": "cluster", "period": "period", "control": "y", "treated": "y1"}
    return sw.Population(data, **roles, start="start")


def test_populations_and_studies(second):
    people = DATA.assign(y1=DATA.y + DATA.flag * DATA.period.isin([1, 2]))

    def results(data):
        study = sw.simulate_study(lambda *_: population(data), clusters=6, replications=5, variances="cr3")
        drawn = population(data).rerandomize(draws=20, seed=0)
        return [table[["estimate", "std_error"]].to_numpy() for table in (study.replicates(), drawn)]

    expected = results(changed(people, "y", "y1"))
    second()
    for found, wanted in zip(results(people), expected, strict=True):
        assert_close(found, wanted)


def test_power(second, monkeypatch):
    def power():
        return sw.power(sw.Design([3, 3, 3], periods=5), effect=0.5, icc=0.2, cell_size=10, replications=50)

    plain, draw = power(), rejections.draw_trials
    with monkeypatch.context() as patched:
        patched.setattr(rejections, "draw_trials", lambda *arguments: less_the_ends(draw(*arguments[:4])))
        expected = power()
    estimator = second()
    found = power()
    assert found.estimate == expected.estimate != plain.estimate
    assert set(estimator.periods) == {5}


@pytest.mark.parametrize("sequences", [(3, 4, 3), (1, 3, 3)])
@pytest.mark.parametrize("estimand", ["individual", ["period", "cell"]], ids=str)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("variance", VARIANCES)
def test_two_outcomes_are_each_fitted_as_one_is(variance, model, estimand, sequences):
    toy = toy_trial(sequences)

    def influence(*outcomes):
        cells = replace(toy.cells(toy.x, *outcomes), outcomes=len(outcomes))
        fit = Ancova(MODELS[model]).fit(make_sample(cells, toy.schedule, estimand))
        return VARIANCES[variance].influence(fit).on_means * (fit.sample.arm_clusters > 1)[..., None]

    assert_close(influence(toy.y, np.exp(toy.y / 3)), [influence(toy.y), influence(np.exp(toy.y / 3))])
