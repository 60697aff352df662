"""Real processes that are interrupted, killed, or meet at one output."""

import inspect
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from xarray.backends.locks import CombinedLock

import fdes
from tests.batch import forks
from tests.cli.test_batch import NAMES, run, write_prices
from tests.samples import panel

pytestmark = pytest.mark.skipif(not hasattr(os, "waitid"), reason="needs fork and waitid")

LINE = "forecast prices.nc --holds returns --model historical --threads 1 --chunk 2"
PATIENCE = 120  # Seconds; a run takes less than one.


class Runs:
    def __init__(self, server):
        self._server = server
        assert server.stdout.readline() == b"ready\n"

    def _ask(self, line):
        if line is not None:
            self._server.stdin.write(f"{line}\n".encode())
        assert select.select([self._server.stdout], [], [], PATIENCE)[0], "the run hangs"
        return self._server.stdout.readline()

    def start(self, line):
        return int(self._ask(line))

    def exit_code(self):
        self._ask(None)
        return int(self._ask(""))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    with chdir(folder):
        write_prices(panel(names=NAMES)).rename("r").drop_attrs().to_netcdf("prices.nc")
    command = [sys.executable, forks.__file__, *LINE.split(), "-o", "whole.nc"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as server:
        yield folder, Runs(server)
        os.killpg(server.pid, signal.SIGKILL)


@pytest.fixture
def runs(warm, monkeypatch):
    monkeypatch.chdir(warm[0])
    Path("out.nc").write_text("earlier")
    return warm[1]


def is_earlier():
    return Path("out.nc").read_bytes() == b"earlier"


def assert_finished():
    xr.testing.assert_identical(fdes.load("out.nc"), fdes.load("whole.nc"))


def test_runs_interrupted_at_random_moments_end_and_resume_to_the_same_numbers(runs):
    runs.start(f"{LINE} -o whole.nc")
    begun, random, cut_short = time.monotonic(), np.random.default_rng(0), 0
    assert runs.exit_code() == 0
    seconds = time.monotonic() - begun
    while cut_short < 30:
        for number in random.permutation([signal.SIGINT, signal.SIGTERM] * 2 + [signal.SIGKILL]):
            child = runs.start(f"{LINE} -o out.nc" + " --resume" * (cut_short % 2))
            time.sleep(random.uniform(0, seconds))
            os.kill(child, number)
            code = runs.exit_code()
            assert code in (0, 130, -number)
            cut_short += code == 130
            seconds *= 0.9 if code == 0 else 1.01  # The machine's load may change.
            if code == 0 or not is_earlier():
                assert_finished()
                Path("out.nc").write_text("earlier")
        assert run(f"{LINE} -o out.nc --resume")[0] == 0
        assert_finished()
        assert not Path("out.nc.parts").exists()
        Path("out.nc").write_text("earlier")


def test_no_interrupt_can_fall_while_the_netcdf_lock_is_held(runs, monkeypatch):
    exposed, enter = [], CombinedLock.__enter__

    def watched(lock):
        if threading.current_thread() is threading.main_thread():
            exposed.append(inspect.ismethod(signal.getsignal(signal.SIGTERM)))  # The command's own.
        return enter(lock)

    monkeypatch.setattr(CombinedLock, "__enter__", watched)
    for line in (
        f"{LINE} --chunk 8 -o out.csv",
        "forecast prices.nc --holds returns --update whole.nc -o out.nc",
        "backtest whole.nc --test kupiec -o out.nc",
        "convert prices.nc -o out.nc",
    ):
        exposed.clear()
        assert (run(line)[0], set(exposed)) == (0, {False}), line


def test_a_second_writer_is_refused_by_name_until_the_first_is_killed(runs, monkeypatch):
    monkeypatch.setattr("fdes._writing.lock._PATIENCE_SECONDS", 0.01)
    slow = f"{LINE} --chunk 1 --refit 2 -o"
    child, deadline = runs.start(f"{slow} out.nc"), time.monotonic() + PATIENCE
    while not list(Path().glob("out.nc.parts/*-*.fdes-part")) and time.monotonic() < deadline:
        time.sleep(0.001)
    os.kill(child, signal.SIGSTOP)
    try:
        Path("link.nc").symlink_to("out.nc")
        for line in (
            f"{LINE} -a 0.05 -o out.nc",
            "forecast prices.nc --update out.nc",
            "convert prices.csv -o link.nc",
        ):
            code, text = run(line)
            assert (code, f"another run is writing {line.split()[-1]}" in text) == (2, True)
        with pytest.raises(fdes.InputError, match=r"another run is writing out\.nc"):
            fdes.save(xr.Dataset(), "out.nc")
    finally:
        os.kill(child, signal.SIGKILL)
        assert runs.exit_code() == -signal.SIGKILL
    assert is_earlier()
    code, text = run(f"{slow} out.nc --resume")
    assert (code, "Resumed:" in text, run(f"{slow} slow.nc")[0]) == (0, True, 0)
    xr.testing.assert_identical(fdes.load("out.nc"), fdes.load("slow.nc"))
    assert not list(Path().glob(".*.lock"))
