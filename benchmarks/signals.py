"""Whether Ctrl-C and SIGTERM stop a command, sent at random moments of real runs.

Python drops an interrupt in a callback of the garbage collector, which imports keep busy, and in
one of the compiler's. So most tries are a short `convert`, and a tenth a first `extremes`.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import fdes
from benchmarks.common import print_table

RENAMING_SECONDS = 0.05  # A signal this close to the rename comes too late, and is not lost.
FATES = ("stopped", "too late", "lost", "crashed")


def attempt(command, cold, number=None, delay=0.0):
    """What became of one run, and how many seconds it went on after the signal."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.nc")
        run = subprocess.Popen(
            [sys.executable, "-m", "fdes", command, fdes.datasets.path("oil"), "-o", output],
            cwd=folder,
            env=os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {}),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(delay)
        sent = time.time()
        if number:
            run.send_signal(number)
        errors, seconds = run.communicate()[1], time.time() - sent
        if output.exists():
            return (
                "lost" if output.stat().st_ctime > sent + RENAMING_SECONDS else "too late",
                seconds,
            )
        if b"Traceback" not in errors and run.returncode in (130, -number):
            return "stopped", seconds
        print(f"Exit code {run.returncode} after {delay:.2f} s: {errors.decode()}", file=sys.stderr)
        return "crashed", seconds


def study(command, cold, tries):
    whole = min(attempt(command, cold)[1] for _ in range(1 if cold else 3))
    delays = np.random.default_rng(0).uniform(0.1 * whole, whole, tries)
    numbers = signal.SIGINT, signal.SIGTERM
    found = [attempt(command, cold, numbers[i % 2], delay) for i, delay in enumerate(delays)]
    fates = Counter(fate for fate, _ in found)
    slowest = max(seconds for _, seconds in found)
    return [f"{'first ' * cold}`{command}`", tries, *(fates[fate] for fate in FATES), slowest]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=200)
    tries = parser.parse_args().tries
    jobs = ("convert", False, tries - tries // 10), ("extremes", True, tries // 10)
    header = ["Job", "Tries", *FATES, "Slowest end, s"]
    print_table("Signals", header, (study(*job) for job in jobs))


if __name__ == "__main__":
    main()
