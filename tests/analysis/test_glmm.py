"""The logistic and Poisson mixed models: against lme4 and glmmTMB, against refits, and where they have no maximum."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import synthetic
from real_trials import CALLS
from synthetic import codes

import swcre_nb as sw
from swcre_nb.cli.main import main
from swcre_nb.core import glmm

REFERENCE = Path(__file__).parents[1] / "core" / "reference"
DATA, RESULTS = (pd.read_csv(REFERENCE / name) for name in ("glmm.csv", "glmm_results.csv"))
PEOPLE = synthetic.make((1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4), binary=True, sizes=(15, 30))


def fitted(number, rows=None, **options):
    rows = DATA[DATA.trial == number] if rows is None else rows
    size, scale = ("denominator", "odds_ratio") if rows.logistic.any() else ("person_time", "ratio")
    trial = synthetic.trial(rows, covariates=["x", "beds"], transition=int(number % 5 == 4), **{size: "n"})
    return sw.mixed_model(trial, scale=scale, **options)


def logistic(rows, reading=None, **options):
    return sw.mixed_model(synthetic.trial(rows, **reading or {}), scale="odds_ratio", **options)


def words(result):
    return " ".join(str(result).split())


def test_nearly_every_reference_fit_can_be_compared():
    "glmmTMB lets a decay be negative, and each program sometimes stops short of the maximum."
    assert [(REFERENCES.program == name).sum() for name in ("glmer", "glmmTMB")] == [59, 24]


def best_of(fits):
    "glmer's fit, unless glmmTMB climbed higher and found something else."
    first, last = fits.iloc[0], fits.iloc[-1]
    return last if last.log_likelihood > first.log_likelihood and abs(last.estimate - first.estimate) > 1e-4 else first


REFERENCES = RESULTS.groupby(["trial", "structure"]).apply(best_of).reset_index()
REFERENCES = REFERENCES[REFERENCES.log_likelihood.notna() & ~(REFERENCES.cac < 0)]


@pytest.mark.parametrize("r", [pytest.param(r, id=f"{r.trial}-{r.structure}") for r in REFERENCES.itertuples()])
def test_it_equals_r(r):
    model = fitted(r.trial, correlation=r.structure, variance="model")
    assert np.log(model.estimate) == pytest.approx(r.estimate, abs=1e-4)
    assert model.std_error == pytest.approx(r.std_error, rel=0.005)
    assert model.df == DATA[DATA.trial == r.trial].cluster.nunique() - 2


@pytest.mark.parametrize(
    ("name", "covariates", "correlation", "effect", "error"),
    [
        ("dots99", [], "nested", 0.064700, 0.2099),
        ("dots99", ["age", "sex"], "exchangeable", 0.075066, 0.2101),
        ("dots99", ["age", "sex"], "nested", 0.075067, 0.2101),
        ("hhn", [], "nested", 0.518200, 0.08716),
    ],
)
def test_real_trials_equal_glmer(trials, name, covariates, correlation, effect, error):
    trial = sw.Trial(trials / CALLS[name][0], **CALLS[name][1])
    model = sw.mixed_model(trial, scale="odds_ratio", covariates=covariates, correlation=correlation, variance="model")
    assert np.log(model.estimate) == pytest.approx(effect, abs=1e-4)
    assert model.std_error == pytest.approx(error, rel=0.005)


def test_a_real_trials_risk_ratio_equals_glmer(trials):
    trial = sw.Trial(trials / CALLS["dots99"][0], **CALLS["dots99"][1])
    model = sw.mixed_model(trial, scale="ratio", covariates=["age", "sex"])
    assert np.log(model.estimate) == pytest.approx(0.011728, abs=1e-4)


@pytest.mark.parametrize("number", range(30))
def test_one_step_is_close_to_refitting_without_each_cluster(number, monkeypatch):
    seen = []
    monkeypatch.setattr("swcre_nb.analysis.mixed_model.one_step_influences", lambda *given: seen.extend(given) or 0.0)
    fitted(number)
    monkeypatch.undo()
    (fit, column), moves = seen, []
    counts = fit.surface.counts
    for cluster in range(counts.shape[0]):
        kept = counts.cell // counts.shape[1] != cluster
        rest = replace(counts, **{name: getattr(counts, name)[kept] for name in ("cell", "design", "events", "size")})
        moves.append(
            glmm.fit_glmm(rest, fit.surface.family, "nested", fit.covariance).point[column] - fit.point[column]
        )
    assert fitted(number).std_error == pytest.approx(np.linalg.norm(moves), rel=0.1)


@pytest.mark.parametrize("scale", ["odds_ratio", "ratio"])
def test_counts_of_events_equal_their_peoples_rows(scale):
    cells = PEOPLE.groupby(["cluster", "period", "start", "group"]).y.agg(y="sum", n="size").reset_index()
    people, counts = (
        sw.mixed_model(synthetic.trial(rows, covariates="group", **more), scale=scale)
        for rows, more in [(PEOPLE, {}), (cells, {"denominator": "n"})]
    )
    assert [counts.estimate, counts.std_error] == pytest.approx([people.estimate, people.std_error], rel=1e-6)


def test_a_covariates_origin_and_unit_do_not_matter():
    plain, far = (logistic(rows, {"covariates": "x"}) for rows in (PEOPLE, PEOPLE.assign(x=1e7 + 1e3 * PEOPLE.x)))
    assert [far.estimate, far.std_error] == pytest.approx([plain.estimate, plain.std_error], rel=1e-6)


@pytest.mark.parametrize(("silent", "value"), [("period == 0", 0), ("period == 2", 1), ("group == 'a'", 0)])
def test_rows_whose_outcome_cannot_vary_are_left_out(silent, value):
    rows, reading = PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.eval(silent), value)), {"covariates": "group"}
    found, without = logistic(rows, reading), logistic(PEOPLE.query(f"not ({silent})"), reading)
    assert [found.estimate, found.std_error] == pytest.approx([without.estimate, without.std_error], rel=1e-5)
    assert f"left out ({PEOPLE.eval(silent).sum():,} individuals)" in words(found) and "left out (" not in words(
        without
    )


@pytest.mark.parametrize(("arm", "value"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_a_treatment_that_separates_the_outcomes_is_refused(arm, value):
    with pytest.raises(sw.TrialError, match="separates the outcomes.*scale='difference'"):
        logistic(PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.z == arm, value)))


def test_a_covariate_that_tells_the_outcome_is_refused():
    with pytest.raises(sw.TrialError, match="did not converge"):
        logistic(PEOPLE.assign(y=1.0 * (PEOPLE.x > 0.5)), {"covariates": "x"})


def test_variances_of_zero_give_the_ordinary_regression():
    "Every cluster has the same events in a period and arm, and the odds ratio is 2 in every period."
    cells = PEOPLE[["cluster", "period", "start", "z"]].drop_duplicates()
    model = logistic(cells.assign(n=60, y=20 + 10 * cells.z), {"denominator": "n"}, variance="model")
    assert model.estimate == pytest.approx(2) and model.correlation.icc == 0 and model.std_error > 0


@pytest.mark.parametrize(
    ("rows", "reading", "options", "message"),
    [
        (PEOPLE.assign(y=PEOPLE.w), {}, {"scale": "ratio"}, "needs events or counts.*use fit"),
        (PEOPLE.assign(y=PEOPLE.index % 7), {}, {"scale": "odds_ratio"}, "needs a binary outcome"),
        (PEOPLE, {"person_time": "w"}, {"scale": "odds_ratio"}, "odds"),
        (PEOPLE, {}, {"scale": "ratio", "variance": "model"}, "wrong for a binary outcome"),
    ],
)
def test_an_outcome_that_the_family_does_not_suit_is_refused(rows, reading, options, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.mixed_model(synthetic.trial(rows, **reading), **options)


def test_the_summary_says_what_the_odds_ratio_and_the_icc_are():
    model = logistic(PEOPLE)
    parts = model.variance_components
    assert model.correlation.icc == pytest.approx(parts[:2].sum() / (parts[:2].sum() + np.pi**2 / 3))
    assert model.df == 11 and model.variance == "cr3"
    assert all(phrase in words(model) for phrase in ("conditional on the cluster", "latent logistic scale"))


@pytest.mark.parametrize("scale", ["difference", "odds_ratio", "ratio"])
def test_every_mixed_model_shows_the_check_of_duration(scale):
    rows = synthetic.make([1, 2, 3, 4] * 5, binary=True, sizes=(40, 50))
    growing = np.random.default_rng(0).random(len(rows)) < 0.1 + 0.25 * (rows.period - rows.start + 1).clip(0, 3)
    model = sw.mixed_model(trial := synthetic.trial(rows.assign(y=1 * growing)), scale=scale)
    assert model.duration_check == sw.exposure_effects(trial).trend and "duration_matters" in codes(model)
    assert "Does duration matter?" in words(model) and "does not show that duration is harmless" in words(model)


def test_subgroups_and_pooling_take_the_model():
    trial = synthetic.trial(PEOPLE, subgroups="flag")
    groups = sw.subgroup_effects(trial, by="flag", method="mixed_model", scale="odds_ratio")
    alone = [logistic(rows) for _, rows in PEOPLE.groupby("flag")]
    assert groups.tidy().estimate.tolist() == pytest.approx([one.estimate for one in alone])
    assert groups.interaction.estimate == pytest.approx(alone[1].estimate / alone[0].estimate)
    copies = [logistic(PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.index % 9 == k, 1))) for k in range(3)]
    assert np.log(sw.pool(copies).estimate) == pytest.approx(np.mean([np.log(one.estimate) for one in copies]))


def test_the_command_and_the_report_take_the_model(capsys):
    model = sw.mixed_model(trial := sw.example_trial(), scale="odds_ratio")
    assert main(["analyze", "--example", "--mixed-model", "--scale", "odds_ratio", "--format", "csv"]) == 0
    assert f"{model.estimate:.8f}"[:-1] in capsys.readouterr().out
    report = sw.report(trial, method="mixed_model", scale="odds_ratio", path=None, draws=0)
    assert report.tables["primary"].tidy().equals(model.tidy())
    assert "a logistic mixed model" in report.methods and "odds ratio within a cluster" in report.methods
