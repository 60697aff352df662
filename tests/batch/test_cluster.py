"""A real scheduler and two worker processes on loopback."""

import json
import subprocess
import sys
import threading
import time

import pytest
import xarray as xr
from distributed import Client

import fdes
from tests.cli.test_batch import NAMES, run, write_prices
from tests.samples import panel


def dask_process(*arguments, cwd):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    processes = [
        dask_process("scheduler", "--port", "0", "--scheduler-file", str(file), cwd=folder)
    ]
    try:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            processes.append(
                dask_process("worker", address, "--nthreads", "1", "--no-nanny", cwd=folder)
            )
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_an_active_client_gives_the_eager_numbers_without_scikit_fda_on_workers(cluster, tmp_path):
    model = fdes.FunctionalKernel(fdes.semimetrics.Spline(1, 6), lags=12, cv_points=50)
    y = panel()
    with Client(cluster[0]) as client:
        fdes.save(model.fit(y.chunk(asset=1)).predict(), tmp_path / "risk.nc")
        loaded = client.run(eval, "{'fdes', 'skfda'} & set(__import__('sys').modules)")
    xr.testing.assert_equal(fdes.load(tmp_path / "risk.nc"), model.fit(y).predict())
    assert set().union(*loaded.values()) == {"fdes"}


def test_the_command_line_survives_the_death_of_a_worker(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address, workers = cluster
    expected = fdes.forecast(write_prices(panel(names=NAMES)), refit=10)
    line = f"forecast prices.csv --refit 10 --scheduler {address}"
    assert run(f"{line} -o calm.nc")[0] == 0
    xr.testing.assert_equal(fdes.load("calm.nc"), expected)

    def kill_midway():
        wait_until(lambda: len(list(tmp_path.glob("rough.nc.parts/*-*.fdes-part"))) >= 2)
        workers[0].kill()

    killer = threading.Thread(target=kill_midway)
    killer.start()
    assert run(f"{line} -o rough.nc")[0] == 0
    killer.join()
    assert workers[0].wait(5) != 0
    xr.testing.assert_equal(fdes.load("rough.nc"), expected)


def test_workers_starts_a_local_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = fdes.forecast(write_prices(panel()), fdes.Historical())
    assert run("forecast prices.csv --model historical --workers 2 -o out.nc")[0] == 0
    xr.testing.assert_equal(fdes.load("out.nc"), expected)
