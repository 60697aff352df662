"""Time and memory of `fdes.read` against `pandas.read_csv` with its dates parsed."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import fdes
from benchmarks.common import best_time, print_table

# A fresh process, so that the peak is this file's alone.
MEMORY = """
import re, sys, fdes
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
fdes.datasets.load()
before = peak()
fdes.read(sys.argv[1])
print(peak() - before)
"""


def write(path, rows, series, continental=False):
    steps = np.random.default_rng(0).normal(0, 1e-4, (series, rows))
    prices = (5000 * np.exp(steps.cumsum(axis=1))).round(2)
    times = pa.array(pd.date_range("2000-01-03", periods=rows, freq="min", unit="s"))
    columns = {f"S{i}": pa.array(values) for i, values in enumerate(prices)}
    if continental:
        times = pc.strftime(times, "%d.%m.%Y %H:%M")
        columns = {
            n: pc.replace_substring(v.cast(pa.string()), ".", ",") for n, v in columns.items()
        }
    options = pyarrow.csv.WriteOptions(delimiter=";" if continental else ",", quoting_style="none")
    pyarrow.csv.write_csv(pa.table({"time": times, **columns}), path, options)


def measure(path, rows, series, continental=False):
    write(path, rows, series, continental)
    told = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if continental else {}

    def with_pandas():
        return pd.read_csv(path, index_col="time", parse_dates=["time"], **told)

    np.testing.assert_allclose(fdes.read(path), with_pandas(), rtol=1e-14)
    ours, theirs = best_time(lambda: fdes.read(path), 2), best_time(with_pandas, 2)
    peak = float(subprocess.check_output([sys.executable, "-c", MEMORY, path]))
    form = "German" if continental else "clean"
    size = path.stat().st_size / 1024**2
    return [form, f"{rows:,}", f"{series:,}", size, ours, theirs, ours / theirs, peak]


def main():
    cases = [(1_250_000, 1), (2_500_000, 1), (5_000_000, 1), (2_000, 5_000), (1_000_000, 1, True)]
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(Path(folder) / "prices.csv", *case) for case in cases]
    header = ["File", "Rows", "Series", "MiB", "fdes, s", "pandas, s", "Ratio", "fdes peak, MiB"]
    print_table("Reading a CSV file, CPU time", header, rows)


if __name__ == "__main__":
    main()
