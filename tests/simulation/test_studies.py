"""The paper's studies: the process as printed, the fast path against rows, the measures, and failed replicates."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import said

import swcre_nb as sw
from swcre_nb.simulation.scenarios import SCENARIOS, replicate_rows

ESTIMANDS = ["individual", "period", "cell"]
ROLES = {"cluster": "cluster", "period": "period", "start": "start"}
STORED = Path(__file__).parents[2] / "benchmarks" / "results" / "paper_studies.csv"


def weights_of(rows, estimand):
    by_estimand = {"individual": 1 + 0 * rows.x1, "period": 1 / rows.groupby("period").x1.transform("size")}
    return by_estimand.get(estimand, 1 / rows["size"])


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("name", SCENARIOS)
def test_rows_follow_the_printed_formulas(name, estimand):
    "Subtract the printed fixed parts; what remains must be the printed random ones."
    rows = replicate_rows(name, 600, 0, estimand=estimand)
    w, j, time = weights_of(rows, estimand), rows.period, (rows.period + 1) / 7
    d = rows.x2 - (w * rows.x2).groupby(j).transform("sum") / w.groupby(j).transform("sum")
    fixed = 0.5 * (j + 1) * rows.x1 + time * d**3 if name == "study2-2" else 0.5 * rows.x1 + d**3
    rows = rows.assign(random=rows.y0 - time - rows.x1 - d**2, gain=rows.y1 - rows.y0 - fixed)
    by_cell = rows.groupby(["cluster", "period"])
    cells = by_cell.mean()
    assert by_cell.gain.std().max() < 1e-9 and by_cell.x1.std().max() == 0
    assert (by_cell.size() == cells["size"]).all()

    mean_size = 50 + 2.5 * np.mean(np.arange(1, 8) ** 2)
    slope = 0 if name == "study2-1" else 2 / mean_size
    size, gain = cells["size"].unstack().to_numpy(), cells.gain.unstack().to_numpy()
    found = (gain[:, 4] - gain[:, 0]).sum() / (size[:, 4] - size[:, 0]).sum()
    assert found == pytest.approx(slope, rel=0.015, abs=1e-9)
    cluster_effect = gain - found * size
    assert np.ptp(cluster_effect, axis=1).max() < 1e-10
    assert (cluster_effect**2).mean() == pytest.approx(0.1 * (name == "study2-3"), rel=0.2, abs=1e-12)

    means = cells.random.unstack().to_numpy()
    covariance, (lasting, passing) = np.cov(means.T), (0.05, 0.05) if name == "study2-3" else (0.1, 0)
    between = covariance[np.triu_indices(5, 1)].mean()
    assert between == pytest.approx(lasting, rel=0.35)
    assert covariance.diagonal().mean() - between == pytest.approx(passing + (0.9 / size).mean(), rel=0.12)
    assert np.abs(means.mean(axis=0)).max() < 0.05
    within = rows.random - by_cell.random.transform("mean")
    assert by_cell.random.var().mean() == pytest.approx(0.9, rel=0.015)
    assert stats.skew(within) == pytest.approx(0.9**-0.5 * (name == "study2-4"), abs=0.06)
    assert (stats.skew(means.mean(axis=1)) > 1) == (name == "study2-4")


def test_sizes_covariates_and_allocation_are_as_printed():
    rows = replicate_rows("study1", 600, 1)
    cells = rows.groupby(["cluster", "period"], as_index=False).first()
    uniform = cells["size"] - 2.5 * (cells.period + 1) ** 2
    assert 9.5 <= uniform.min() < 11 and 89 < uniform.max() <= 90.5 and abs(uniform.mean() - 50) < 1.5
    assert stats.kstest(rows.x2 - rows.cluster / 600, stats.uniform(-1, 2).cdf).pvalue > 0.001
    assert set(cells.x1) == {0, 1} and abs(cells.x1.mean() - 0.5) < 0.03
    start = cells.groupby("cluster").start.first()
    assert start.value_counts().to_dict() == dict.fromkeys(range(1, 7), 100)
    assert abs(np.corrcoef(start, start.index)[0, 1]) < 0.15
    assert not start.equals(replicate_rows("study1", 600, 2).groupby("cluster").start.first())


@pytest.mark.parametrize("size_covariate", [False, True])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_replicate_is_the_analysis_of_its_rows(name, size_covariate):
    variances = ["design", "cr0", "cr2", "cr3"]
    study = sw.simulate_study(
        name, clusters=18, replications=3, variances=variances, size_covariate=size_covariate, seed=5
    )
    for estimand, found in study.replicates().query("replicate == 2").groupby("estimand"):
        rows = replicate_rows(name, 18, 2, seed=5, estimand=estimand)
        rows["y"] = rows.y1.where(rows.period >= rows.start, rows.y0)
        trial = sw.Trial(rows, **ROLES, outcome="y", covariates=["x1", "x2"], derived=["cell_size"] * size_covariate)
        expected = sw.compare(trial, estimands=estimand, variances=variances).tidy()
        found, expected = (t.set_index(["model", "variance"]).sort_index() for t in (found, expected))
        for column in ("estimate", "std_error", "df"):
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-7)
        np.testing.assert_allclose(found.truth, np.average(rows.y1 - rows.y0, weights=weights_of(rows, estimand)))


def test_measures_are_their_definitions():
    study = sw.simulate_study(clusters=18, replications=60, estimands="period", variances=["design", "cr3"], alpha=0.2)
    table, each = study.tidy().set_index(["model", "variance"]), study.replicates()
    for key, own in each.groupby(["model", "variance"]):
        error, critical = own.estimate - own.truth, stats.t.ppf(0.9, own.df) if key[1] == "cr3" else stats.norm.ppf(0.9)
        expected = {
            "truth": own.truth.mean(),
            "bias": error.mean() / own.truth.mean(),
            "absolute_bias": error.mean(),
            "absolute_bias_mc_error": error.sem(),
            "rmse": (error**2).mean() ** 0.5,
            "ese": own.estimate.std(),
            "ase": own.std_error.mean(),
            "coverage": (error.abs() <= critical * own.std_error).mean(),
            "relative_efficiency": each.query("model == 'unadjusted' and variance == 'cr3'").estimate.var()
            / own.estimate.var(),
            "failed": 0,
        }
        assert table.loc[key, list(expected)].to_dict() == pytest.approx(expected)
    assert table.ase["unadjusted", "design"] > 0 and study.cautions == ()


def test_asking_for_less_changes_no_number():
    whole = sw.simulate_study(["study1", "study2-4"], clusters=[18, 24], replications=8).tidy()
    part = sw.simulate_study(
        "study2-4", clusters=24, replications=8, estimands="cell", models="ancova2", variances="cr0"
    )
    wanted = (
        "scenario == 'study2-4' and clusters == 24 and estimand == 'cell' and model == 'ancova2' and variance == 'cr0'"
    )
    pd.testing.assert_frame_equal(part.tidy(), whole.query(wanted).reset_index(drop=True))


def test_defaults_are_the_papers_and_a_fresh_seed_can_be_repeated():
    study = sw.simulate_study(["study1", "study2-2"], replications=2, seed=None)
    table = study.tidy()
    assert table.groupby("scenario").clusters.unique().map(list).tolist() == [[18, 30, 60, 120], [18, 60]]
    assert len(table) == 6 * 3 * 5 * 2
    assert table.equals(sw.simulate_study(["study1", "study2-2"], replications=2, seed=study.seed).tidy())


def test_stored_results_are_what_the_code_gives():
    "If this fails after a deliberate change, run benchmarks/paper_studies.py again."
    stored = pd.read_csv(STORED)
    assert len(stored) == 12 * 2 * 15 * 3 and (stored.replications == 1000).all()
    fresh = sw.simulate_study("study2-3", clusters=18, estimands="cell", progress=False).tidy()
    wanted = (
        "scenario == 'study2-3' and clusters == 18 and estimand == 'cell' and variance != 'cr3' and not size_covariate"
    )
    pd.testing.assert_frame_equal(
        stored.query(wanted)[list(fresh)].reset_index(drop=True), fresh, rtol=1e-4, check_dtype=False
    )


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        tracemalloc.start()
        sw.simulate_study(clusters=18, replications=replications, estimands="cell", models="ancova3", progress=False)
        top = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return top

    peak(2)
    assert peak(640) < 1.2 * peak(128)


def clinics(clusters, rng, sequences=3):
    size = rng.integers(3, 9, (sequences + 1) * clusters)
    period, cluster = np.divmod(np.repeat(np.arange(len(size)), size), clusters)
    y0, kind = rng.normal(size=len(cluster)), rng.integers(0, rng.integers(2, 4), len(cluster))
    people = pd.DataFrame({"c": cluster, "p": period, "kind": kind, "y0": y0, "y1": y0 + 0.5 + kind, "w": 1.0 + kind})
    roles = {"cluster": "c", "period": "p", "control": "y0", "treated": "y1", "weights": "w"}
    roles |= {"covariates": "kind", "categorical": "kind"}
    return sw.Population(people, **roles, sequences=[clusters // sequences] * sequences)


def test_generated_replicates_are_rerandomizations_of_their_own_populations():
    made = []

    def recorded(clusters, rng):
        made.append(clinics(clusters, rng))
        return made[-1]

    options = {"estimands": ["cell", "custom"], "models": "ancova1", "variances": "cr2"}
    each = sw.simulate_study(recorded, clusters=6, replications=6, **options).replicates()
    assert len({one._plain.control.covariates for one in made}) == 2 and set(each.scenario) == {"recorded"}
    for row in each.itertuples():
        every = made[row.replicate].rerandomize(row.estimand, model="ancova1", variance="cr2")
        assert row.truth == pytest.approx(made[row.replicate].truth(row.estimand))
        assert (np.isclose(every.estimate, row.estimate) & np.isclose(every.std_error, row.std_error)).any()


def test_a_fixed_population_is_randomized_afresh():
    population = clinics(9, np.random.default_rng(0))
    study = sw.simulate_study(lambda clusters, rng: population, clusters=9, replications=600, estimands="cell")
    row = study.tidy().iloc[0]
    assert abs(row.ese - population.variance("cell", model="unadjusted").total ** 0.5) < 4 * row.ese_mc_error


def test_failed_replicates_are_counted_and_reported():
    calls = iter(range(100))

    def flaky(clusters, rng):
        if (call := next(calls)) % 5 == 1:
            raise ZeroDivisionError("no patients")
        return clinics(clusters + 3 * (call == 4), rng)

    with pytest.warns(sw.TrialWarning):
        study = sw.simulate_study(flaky, clusters=9, replications=20)
    assert all(part in said(study, "failed_replicates") for part in ("5 of 20", "replicate 1", "ZeroDivisionError"))
    assert set(study.tidy().failed) == {5} and study.tidy().rmse.notna().all()
    assert "no patients" in " ".join(str(study).split())
    assert set(study.replicates().query("estimate.isna()").replicate) == {1, 4, 6, 11, 16}


def test_missing_standard_errors_are_counted():
    with pytest.warns(sw.TrialWarning):
        study = sw.simulate_study(lambda n, rng: clinics(n, rng, 2), clusters=2, replications=4, models="unadjusted")
    table = study.tidy()
    assert "4 of 4" in said(study, "incomplete_replicates")
    assert (table.failed == 4).all() and table.coverage.isna().all() and table.rmse.notna().all()


@pytest.mark.parametrize(
    "scenario, options, message",
    [
        ("study3", {}, "not an option"),
        ([], {}, "needs a scenario"),
        (["study1", "study1"], {}, "name of its own"),
        ("study1", {"clusters": []}, "number of clusters"),
        ("study1", {"clusters": 20}, "multiple of 6"),
        ("study1", {"clusters": [0]}, "clusters=0"),
        ("study1", {"replications": 1}, "replications"),
        ("study1", {"estimands": "custom"}, "estimands"),
        ("study1", {"variances": []}, "variances"),
        ("study1", {"size_covariate": "no"}, "True or False"),
        ("study1", {"n_jobs": 0}, "n_jobs"),
        ("study1", {"seed": 1.5}, "seed"),
        (clinics, {}, "Give clusters="),
        (lambda rng: None, {"clusters": 6}, r"\(clusters, rng\)"),
        (lambda clusters, rng: pd.DataFrame(), {"clusters": 6}, "returned a DataFrame"),
        (lambda clusters, rng: 1 / 0, {"clusters": 6}, "Every replicate.*ZeroDivisionError"),
    ],
)
def test_bad_studies_are_refused(scenario, options, message):
    with pytest.raises(sw.TrialError, match=message):
        sw.simulate_study(scenario, **options)


def test_plot_draws_the_table():
    from matplotlib.figure import Figure

    study, ax = sw.simulate_study(clusters=[18, 24], replications=10), Figure().subplots()
    assert study.plot("coverage", estimand="cell", variance="cr0", ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel()
    expected = study.tidy().query("estimand == 'cell' and variance == 'cr0' and model == 'ancova4'").coverage
    assert list(ax.containers[-1].lines[0].get_ydata()) == list(expected)
    with pytest.raises(sw.TrialError, match="variance"):
        study.plot(variance="cr3")
