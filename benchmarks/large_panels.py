"""Time and peak memory of the commands on panels that are larger than that memory."""

import argparse
import tempfile
from pathlib import Path

import dask.array as da
import pandas as pd
import xarray as xr

import fdes
from benchmarks.common import print_table, run_python

DAYS = 5000
COMMANDS = ("estimate --pool", "forecast --pool --min-train 4500")


def rows(scratch, counts):
    for count in counts:
        values = da.random.default_rng(0).standard_t(5, (DAYS, count), chunks=(DAYS, 1000))
        labels = {
            "time": pd.bdate_range("2000-01-03", periods=DAYS),
            "asset": [f"S{i}" for i in range(count)],
        }
        fdes.save(xr.DataArray(values, labels, name="return"), scratch / "panel.nc")
        files = [scratch / "panel.nc", "-o", scratch / "out.nc", "--holds", "returns"]
        for command in COMMANDS:
            yield [f"`{command}`", count, *run_python("-m", "fdes", *command.split(), *files)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="+", default=[2000, 20_000])
    with tempfile.TemporaryDirectory() as scratch:
        found = rows(Path(scratch), parser.parse_args().series)
        print_table("Series of 5,000 days", ["Command", "Series", "Seconds", "Peak, MB"], found)


if __name__ == "__main__":
    main()
