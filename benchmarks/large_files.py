"""Analyse 50 million rows from a CSV and a Parquet file, and measure the whole command's peak memory.

    python benchmarks/large_files.py

It needs Linux or macOS, and about 4 GB in the temporary folder. The peer is the file's own reader going through the
same columns in chunks and doing nothing with them. A file of one million rows is first checked against the same rows
in memory.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from workloads import RESULTS, make_rows, make_trial

import swcre_nb as sw

FLAGS = "--cluster cluster --period period --treatment treated --outcome y --covariates x1 x2 --format csv"
COLUMNS = ["cluster", "period", "treated", "x1", "x2", "y"]


def million(seed):
    "A million rows, with a column that the analysis does not need."
    return make_rows(10**6, 120, covariates=3, seed=seed).round(5)


def write(path, millions):
    tables = (pa.Table.from_pandas(million(seed)) for seed in range(millions))
    first = next(tables)
    with (pa.csv.CSVWriter if path.suffix == ".csv" else pa.parquet.ParquetWriter)(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def read_only(path):
    began = time.perf_counter()
    if path.suffix == ".csv":
        rows = sum(map(len, pd.read_csv(path, usecols=COLUMNS, chunksize=2**18)))
    else:
        rows = sum(map(len, pa.parquet.ParquetFile(path).iter_batches(2**18, columns=COLUMNS)))
    return rows, time.perf_counter() - began


def analyse(path):
    "The command's result, seconds and peak resident megabytes. Its progress bar goes to the terminal."
    began, command = time.perf_counter(), [Path(sys.executable).with_name("swcre"), "analyze", path, *FLAGS.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        printed, (_, _, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return pd.read_csv(io.StringIO(printed)).iloc[0], time.perf_counter() - began, megabytes


def in_memory():
    effect = sw.fit(make_trial(million(0)))
    return effect.estimate, effect.std_error


def main():
    lines = []
    # A child's peak memory starts from its parent's, so all the heavy work here is done in another process.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as aside:
        estimate, std_error = aside.submit(in_memory).result()
        for kind in ("csv", "parquet"):
            path = Path(folder) / f"synthetic.{kind}"
            aside.submit(write, path, 1).result()
            found = analyse(path)[0]
            gap = max(abs(found.estimate / estimate - 1), abs(found.std_error / std_error - 1))
            if gap > 1e-9:
                sys.exit(f"The {kind} file and the same rows in memory differ by {gap:.1g}.")
            aside.submit(write, path, 50).result()
            (rows, reading), (_, seconds, megabytes) = aside.submit(read_only, path).result(), analyse(path)
            line = {"format": kind, "rows": rows, "file_megabytes": path.stat().st_size / 1e6, "seconds": seconds}
            lines.append(line | {"reader_seconds": reading, "peak_megabytes": megabytes, "difference": gap})
            path.unlink()
    table = pd.DataFrame(lines)
    table.to_csv(RESULTS / "large_files.csv", index=False, float_format="%.4g", lineterminator="\n")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
