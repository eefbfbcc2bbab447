"""Synthetic trials and a stopwatch, shared by the benchmarks of speed, growth and large files."""

import platform
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import cpu_count

import swcre_nb as sw

RESULTS = Path(__file__).parent / "results"


def make_rows(rows: int, clusters: int, periods: int = 7, covariates: int = 2, seed: int = 0) -> pd.DataFrame:
    "A trial in shuffled rows, with a sequence for each period after the first and cells of unequal size."
    rng = np.random.default_rng(seed)
    size = np.random.default_rng(0).uniform(0.4, 1.6, clusters * periods)
    cluster, period = np.divmod(rng.choice(len(size), rows, p=size / size.sum()), periods)
    treated = (period > cluster % (periods - 1)).astype(np.int64)
    table = {"cluster": cluster, "period": period, "treated": treated}
    y = 0.1 * period + 0.3 * treated + np.random.default_rng(1).normal(0, 0.3, clusters)[cluster]
    for k in range(1, covariates + 1):
        table[f"x{k}"] = rng.normal(size=rows)
        y += table[f"x{k}"] * (0.5 + 0.2 * treated) / k
    return pd.DataFrame(table | {"y": y + rng.normal(size=rows)})


def make_trial(data: pd.DataFrame | Path, covariates: int = 2) -> sw.Trial:
    names = [f"x{k}" for k in range(1, covariates + 1)]
    return sw.Trial(data, cluster="cluster", period="period", treatment="treated", outcome="y", covariates=names)


def timed(work, seconds: float = 1.0, least: int = 3):
    "The shortest time of repeated calls after one to warm up, and the result. Peers are timed the same way."
    result, times = work(), []
    while len(times) < least or sum(times) < seconds:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times), result


def peak_bytes(work) -> int:
    "The most memory that a call holds at once, beyond what was held before."
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def machine(*packages: str) -> str:
    "The hardware and versions, in a sentence."
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].split(":")[1].strip() if names else platform.processor()
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "scipy", *packages))
    return f"{processor}, {cpu_count()} cores, {platform.system()}; Python {platform.python_version()}, {versions}."
