"""Peak memory on a panel larger than it, and the gain from a second thread."""

import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import pandas as pd
import xarray as xr

import fdes
from benchmarks.common import data_folder, print_table, run_python


def memory(scratch):
    rows = []
    for count in (2000, 20_000):
        values = da.random.default_rng(0).standard_t(5, (5000, count), chunks=(5000, 1000))
        labels = {
            "time": pd.bdate_range("2000-01-03", periods=5000),
            "asset": [f"S{i}" for i in range(count)],
        }
        fdes.save(xr.DataArray(values, labels, name="return"), scratch / "panel.nc")
        for model in ("default", "kernel --response-bandwidth 0"):
            options = f"--holds returns --neighbors 1000 --model {model}".split()
            files = [scratch / "panel.nc", "-o", scratch / "risk.nc"]
            rows.append(
                [model.split()[0], count, *run_python("-m", "fdes", "estimate", *files, *options)]
            )
    header = ["Model", "Series", "Seconds", "Peak, MB"]
    print_table("fdes estimate on 5,000 days, fixed neighbours", header, sorted(rows))


def estimate(model, y):
    fit = model.fit(y)
    return fit.predict(fit.grid()), fit.predict()


def seconds_on(threads, lazy):
    start = time.perf_counter()
    dask.compute(lazy, scheduler="threads", num_workers=threads)
    return time.perf_counter() - start


def threads(stocks, scratch):
    y = fdes.returns(fdes.read(stocks)).chunk(asset=10)
    default, kernel = fdes.default_model(), fdes.FunctionalKernel()
    jobs = {
        "estimate": lambda y: estimate(default, y),
        "estimate --model kernel": lambda y: estimate(kernel, y),
    }
    rows = []
    for command, job in jobs.items():
        seconds_on(1, job(y[:, :2]))
        one, two = (seconds_on(count, job(y)) for count in (1, 2))
        line = ["-m", "fdes", *command.split(), stocks, "-o", scratch / "out.nc", "--threads"]
        whole = [run_python(*line, count)[0] for count in (1, 2)]
        rows.append([command, one, two, one / two, *whole, whole[0] / whole[1]])
    header = ["Job", "Computing: 1, s", "2, s", "Ratio", "Whole command: 1, s", "2, s", "Ratio"]
    print_table("One thread against two on 297 stocks", header, rows)


def main():
    stocks = data_folder(__doc__) / "us_stocks_panel_2000_2024.csv.gz"
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        threads(stocks, Path(scratch))
        memory(Path(scratch))


if __name__ == "__main__":
    main()
