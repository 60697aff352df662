"""Timing and printing for the benchmark scripts."""

import argparse
import os
import subprocess
import sys
import time
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_limits


def data_folder(description):
    """The folder of market data named on the command line; see docs/benchmarks.md."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="folder that holds the market data files")
    return parser.parse_args().data


def best_time(work, repeats=3, clock=time.process_time):
    """The least CPU seconds of `repeats` runs on one BLAS thread, after a warm-up run."""
    with threadpool_limits(1):
        work()
        times = []
        for _ in range(repeats):
            start = clock()
            work()
            times.append(clock() - start)
    return min(times)


def print_table(title, header, rows):
    """Print a Markdown table, ready for the docs."""
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def run_python(*arguments, **environment):
    """Wall seconds and peak resident megabytes of a fresh Python process."""
    # A child inherits its parent's peak, so a small process stands between it and this one.
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout) / 1024
