"""A seed gives the same numbers, to the last bit, wherever the work is done."""

import time

import pandas as pd
import pytest
from joblib import parallel_config

import swcre_nb as sw
from swcre_nb.simulation.batches import Run


def results(n_jobs, with_generator=True):
    "Each of these is several batches. The generator is local, as one in a notebook is, and sometimes fails."

    def generator(clusters, rng):
        if rng.random() < 0.1:
            raise ValueError("unlucky")
        people = pd.DataFrame({"c": list(range(clusters)) * 3, "p": sorted([0, 1, 2] * clusters)})
        people["y0"], people["y1"] = rng.normal(size=(2, len(people)))
        return sw.Population(people, cluster="c", period="p", control="y0", treated="y1", sequences=[clusters // 3] * 3)

    sources = ["study2-4", *[generator] * with_generator]
    study = sw.simulate_study(sources, clusters=12, replications=70, estimands="cell", seed=3, n_jobs=n_jobs)
    options = {"effect": 0.1, "prevalence": 0.3, "icc": 0.05, "cell_size": 20, "size_cv": 0.4, "replications": 700}
    return (
        study.replicates(),
        sw.power(sw.Design([6, 6, 6, 4]), **options, seed=3, n_jobs=n_jobs).tidy(),
        study.cautions,
    )


def assert_identical(found, expected):
    for ours, theirs in zip(found[:2], expected[:2], strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert found[2] == expected[2]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_local_back_ends(backend):
    with_generator = backend != "multiprocessing"  # which cannot send a local function
    with parallel_config(backend=backend):
        found = results(2, with_generator)
    assert_identical(found, results(1, with_generator))


@pytest.mark.parametrize("n_jobs", [-1, None])
def test_dask_on_a_local_cluster(n_jobs, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        # Even without a dashboard, Dask serves status pages.
        status = client.run(lambda dask_worker: dask_worker.http_server.address).values()
        assert {cluster.scheduler.http_server.address, *status} == {"127.0.0.1"}
        with parallel_config(backend="dask"):
            found = results(n_jobs)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4
    assert found[2], "some replicates should have failed on the workers"
    assert_identical(found, results(1))


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_run_shows_progress_on_standard_error(progress, capsys):
    assert Run(n_jobs=1, progress=progress).results([lambda: time.sleep(2.1), lambda: 7], [30, 10]) == [None, 7]
    captured = capsys.readouterr()
    assert captured.out == "" and ("Simulating:  75%" in captured.err) == progress
