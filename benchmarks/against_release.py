"""This checkout's speed as a ratio to the first release's (commit b076a3b), in one run."""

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

import pandas as pd

from benchmarks.common import print_table

CHECKOUT = Path(__file__).resolve().parent.parent
STOCKS = "us_stocks_panel_2000_2024.csv.gz"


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
        # Both versions run the same measuring code.
        shutil.copytree(CHECKOUT / "benchmarks", home / "benchmarks")
        shutil.copytree(CHECKOUT / "tests" / "reference", home / "tests" / "reference")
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

    def value_of(self, module, function):
        """The numbers that a function of the benchmarks returns with this version."""
        code = f"import numpy, benchmarks.{module} as m; print(*numpy.ravel(m.{function}()))"
        return [float(word) for word in self.python("-W", "ignore", "-c", code).split()]


def _children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@dataclass(frozen=True)
class Contest:
    release: Install
    current: Install
    stocks: Path
    runs: int

    def first(self, count):
        """A file with the first `count` stocks."""
        path = self.current.home.parent / f"{count}.csv"
        if not path.exists():
            pd.read_csv(self.stocks, index_col=0).iloc[:, :count].to_csv(path)
        return path

    def warm_up(self, command, *installs):
        for install in installs or (self.release, self.current):
            install.seconds(command, self.first(2), "-o", "out.nc")

    def row(self, task, measure, most, runs=None):
        """The medians of runs that take turns, so that a drifting machine slows both alike."""
        pairs = [(measure(self.release), measure(self.current)) for _ in range(runs or self.runs)]
        before, after = map(statistics.median, zip(*pairs, strict=True))
        return [task, before, after, after / before, f"at most {most}"]


def cold(contest):
    def three_commands(install):
        shutil.rmtree(install.home / "cache", ignore_errors=True)
        return (
            install.seconds("estimate", contest.first(2), "-o", "risk.nc")
            + install.seconds("forecast", contest.first(2), "-o", "forecasts.nc")
            + install.seconds("backtest", "forecasts.nc")
        )

    return contest.row("First `estimate`, `forecast` and `backtest`, s", three_commands, 0.6, 1)


def warm(contest):
    contest.warm_up("estimate")
    command = "estimate", contest.first(2), "-o", "out.nc"
    return contest.row("`estimate` of two stocks, s", lambda i: i.seconds(*command), 0.7)


def forecast(contest):
    contest.warm_up("forecast")
    command = "forecast", contest.first(40), "-o", "out.nc", "--threads", 1
    return contest.row("`forecast` of 40 stocks, one thread, s", lambda i: i.seconds(*command), 0.5)


def _two_against_one(contest, option):
    install = Install(contest.current.home, cpu=False)
    contest.warm_up("forecast", install)
    command = "forecast", contest.stocks, "-o", "out.nc"
    ways = ("--threads", 1), (f"--{option}", 2)
    pairs = [[install.seconds(*command, *way) for way in ways] for _ in range(contest.runs)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    gain = statistics.median(one / two for one, two in pairs)
    return [f"`forecast` of all stocks: one thread, then two {option}, s", one, two, gain]


def threads(contest):
    return [*_two_against_one(contest, "threads"), "at least 1.7"]


def workers(contest):
    return [*_two_against_one(contest, "workers"), ""]


def selection(contest):
    slow, fast, *_ = contest.current.value_of("kernel_speed", "leave_one_out")
    return ["Leave-one-out selection: NumPy, then fdes, s", slow, fast, slow / fast, "at least 100"]


def rolling(contest):
    def microseconds(install):
        return 1e6 * install.value_of("regression_speed", "rolling_fit")[0]

    return contest.row("A quantile fit in a rolling study, µs", microseconds, 0.667, 3)


PARTS = {f.__name__: f for f in (cold, warm, forecast, threads, workers, selection, rolling)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of commit b076a3b")
    parser.add_argument("data", type=Path, help="folder that holds the market data files")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--runs", type=int, default=5, help="runs of each warm command")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is busy")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        installs = (
            Install.of(source, Path(scratch, name), options.cpu)
            for name, source in (("release", options.release), ("current", CHECKOUT))
        )
        contest = Contest(*installs, (options.data / STOCKS).resolve(), options.runs)
        rows = (part(contest) for name, part in PARTS.items() if name in options.parts)
        header = ["Task", "Baseline", "This version", "Ratio", "Target"]
        print_table("Against the first release", header, rows)


if __name__ == "__main__":
    main()
