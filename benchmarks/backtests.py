"""`fdes backtest` against the second release (commit 91bed73), and on large panels."""

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np

import fdes
from benchmarks.against_release import CHECKOUT, STOCKS, Install
from benchmarks.common import print_table, run_python


def against_release(release, forecasts, scratch, runs, cpu):
    old, new = (
        Install.of(source, scratch / name, cpu)
        for name, source in (("release", release), ("current", CHECKOUT))
    )
    fdes.save(fdes.load(forecasts).isel(asset=[0, 1]), few := scratch / "few.nc")
    yield ["Two stocks, compiling included", *(one.seconds("backtest", few) for one in (old, new))]
    for task, file in (("Two stocks", few), ("All stocks", forecasts)):
        pairs = [[one.seconds("backtest", file) for one in (old, new)] for _ in range(runs)]
        yield [task, *map(statistics.median, zip(*pairs, strict=True))]


def large_panels(forecasts, scratch, counts):
    stocks = fdes.load(forecasts).drop_vars(["training_digest"], errors="ignore").chunk(asset=100)
    for count in counts:
        panel = stocks.isel(asset=np.arange(count) % stocks.sizes["asset"])
        fdes.save(panel.assign_coords(asset=[f"S{i}" for i in range(count)]), scratch / "panel.nc")
        command = "-m", "fdes", "backtest", scratch / "panel.nc", "-o", scratch / "out.nc"
        for way in ("--threads=1", "--threads=2", "--workers=2"):
            yield [count, f"`{way}`", *run_python(*command, way)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of commit 91bed73")
    parser.add_argument("data", type=Path, help="folder that holds the market data files")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--series", type=int, nargs="*", default=[2000])
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is busy")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, forecasts = Path(folder), Path(folder, "forecasts.nc")
        command = "forecast", (options.data / STOCKS).resolve(), "-o", forecasts
        Install.of(options.release, scratch / "maker", options.cpu).seconds(*command)
        rows = against_release(options.release, forecasts, scratch, options.runs, options.cpu)
        header = ["Task", "Release, s", "This version, s", "Ratio"]
        print_table("Backtests", header, ([*row, row[2] / row[1]] for row in rows))
        rows = large_panels(forecasts, scratch, options.series)
        print_table("Large panels", ["Series", "Run with", "Seconds", "Peak, MB"], rows)


if __name__ == "__main__":
    main()
