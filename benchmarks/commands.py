"""Whole commands on a panel of stocks, beside those of another checkout in the same run."""

import argparse
import compileall
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table

CHECKOUT = Path(__file__).resolve().parent.parent
STOCKS = "us_stocks_panel_2000_2024.csv.gz"
JOBS = {
    "`estimate`": "estimate {series} -o risk.nc",
    "`estimate --covariates`": "estimate {series} --covariates ../yields.csv -o risk.nc",
    "`forecast`": "forecast {series} -o forecasts.nc",
    "`forecast --horizon 10`": "forecast {series} --horizon 10 -o out.nc",
    "`forecast --covariates`": "forecast {series} --covariates ../yields.csv -o out.nc",
    "A pooled update of five days": "forecast {series} --update pooled.nc -o out.nc",
    "`backtest`": "backtest forecasts.nc",
}
FIRST_RUN = [JOBS[name] for name in ("`estimate`", "`forecast`", "`backtest`")]


@dataclass(frozen=True)
class Install:
    """A copy of the package with its bytecode, as pip would leave it, and a cache of its own."""

    home: Path
    cpu: bool

    @classmethod
    def of(cls, source, home, cpu):
        shutil.copytree(
            source / "fdes", home / "fdes", ignore=shutil.ignore_patterns("__pycache__")
        )
        compileall.compile_dir(home / "fdes", quiet=1)
        return cls(home, cpu)

    def python(self, *arguments):
        environment = {"PYTHONPATH": str(self.home), "NUMBA_CACHE_DIR": str(self.home / "cache")}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.home,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def seconds(self, *command):
        clock = _children_cpu if self.cpu else time.perf_counter
        start = clock()
        self.python("-m", "fdes", *command)
        return clock() - start


def _children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def write_inputs(data, scratch, count):
    """`count` stocks, repeated if need be; the same five days short; two of them; and a curve."""
    stocks = pd.read_csv(data / STOCKS, index_col=0)
    panel = stocks.iloc[:, np.arange(count) % stocks.shape[1]]
    panel = panel.set_axis([f"S{i}" for i in range(count)], axis=1)
    yields = pd.read_csv(data / "yield_curve.csv.gz", index_col=0).loc["1999":, "m6":"y10"].dropna()
    tables = {"panel": panel, "earlier": panel[:-5], "two": panel.iloc[:, :2], "yields": yields}
    for name, table in tables.items():
        table.to_csv(scratch / f"{name}.csv")


def seconds(install, line, series):
    return install.seconds(*line.format(series=f"../{series}.csv").split())


def against(installs, runs):
    """The medians of runs that take turns, so that a drifting machine slows both alike."""
    cold = [sum(seconds(one, line, "two") for line in FIRST_RUN) for one in installs]
    yield ["First `estimate`, `forecast` and `backtest` of two stocks", *cold]
    for one in installs:
        for line in JOBS.values():
            if "--update" not in line:
                seconds(one, line, "two")  # Compiles what is left.
        seconds(one, "forecast {series} --pool -o pooled.nc", "earlier")
    tasks = [("`estimate` of two stocks", JOBS["`estimate`"], "two")]
    for task, line, series in tasks + [(task, line, "panel") for task, line in JOBS.items()]:
        pairs = [[seconds(one, line, series) for one in installs] for _ in range(runs)]
        yield [task, *map(statistics.median, zip(*pairs, strict=True))]


def on_cores(install):
    for task in ("`estimate --covariates`", "`forecast`", "`backtest`"):
        ways = "--threads 1", "--threads 2", "--workers 2"
        yield [task, *(seconds(install, f"{JOBS[task]} {way}", "panel") for way in ways)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="a checkout of another commit")
    parser.add_argument("data", type=Path, help="folder that holds the market data files")
    parser.add_argument("--series", type=int, default=297)
    parser.add_argument("--runs", type=int, default=3, help="runs of each warm command")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is busy")
    parser.add_argument("--cores", action="store_true", help="also compare threads and workers")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(options.data, scratch := Path(folder), options.series)
        sources = {"baseline": options.baseline, "current": CHECKOUT}
        installs = [Install.of(path, scratch / name, options.cpu) for name, path in sources.items()]
        rows = ([*row, row[2] / row[1]] for row in against(installs, options.runs))
        print_table("Commands, in seconds", ["Task", "Baseline", "This checkout", "Ratio"], rows)
        if options.cores:
            header = ["Task", "One thread", "Two threads", "Two workers"]
            print_table("Cores, in seconds", header, on_cores(installs[1]))


if __name__ == "__main__":
    main()
