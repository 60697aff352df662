"""Nightly runs whose files in ``stored/`` the first release wrote, by running this file."""

import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._cli.main import main

FOLDER = Path(__file__).parent / "stored"
KERNEL = "--model kernel --semimetric l2 --response-bandwidth 0 --bandwidth"
# The model's options, and the data that an update needs again.
RUNS = {
    "weekends": ("--model historical", "filled.csv"),
    "zone": ("--model historical", "zoned.nc"),
    "clock": (f"{KERNEL} 25", "prices.csv --covariates clock.csv"),
    "tenors": ("--lags 5", "prices.csv --covariates tenors.csv"),
}
SCHEDULE = "--alpha 0.1 --min-train 150"


def write_inputs(days_short):
    prices = fdes.datasets.load("indices").to_pandas()[["SP500"]][: 170 - days_short]
    prices.to_csv("prices.csv")
    prices.asfreq("D").ffill().to_csv("filled.csv")
    days = (prices.index - prices.index[0]).days
    time = ("time", days, {"units": "days since 1999-01-04 16:00:00 -05:00"})
    xr.Dataset({"SP500": ("time", prices["SP500"].values)}, {"time": time}).to_netcdf("zoned.nc")
    waves = np.sin(np.outer(np.arange(len(prices)), [1.0, 1.3, 1.7, 2.3])).round(4)
    headers = {"clock": ["09:30", "10:00", "11:00", "12:00"], "tenors": ["3M", "1Y", "5Y", "10Y"]}
    for name, labels in headers.items():
        prices[[]].assign(**dict(zip(labels, waves.T, strict=True))).to_csv(f"{name}.csv")


def forecast(line):
    result = CliRunner().invoke(main, ["forecast", *shlex.split(line)])
    assert result.exit_code == 0, result.output
    return result.output


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, (model, data) in RUNS.items():
            write_inputs(10)
            forecast(f"{data} {model} {SCHEDULE} -o {name}.nc")
            shutil.copy(f"{name}.nc", FOLDER)
            write_inputs(0)
            forecast(f"{data} --update {name}.nc -o {name}-updated.csv")
            shutil.copy(f"{name}-updated.csv", FOLDER)
