"""A real scheduler and two worker processes on loopback, which the tests kill one by one."""

import json
import subprocess
import sys
import time
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client

import fdes
from fdes._batch.parts import Parts
from tests.cli.test_batch import NAMES, run, write_prices
from tests.samples import panel

LINE = "forecast prices.csv --model historical"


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
        yield address, processes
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


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out.nc").write_text("earlier")
    return fdes.forecast(write_prices(panel(names=NAMES)), fdes.Historical())


def kill_after_two_chunks(process, monkeypatch):
    keep = Parts.keep

    def keep_and_kill(self, *arguments):
        keep(self, *arguments)
        if len(self) == 2:
            process.kill()
            process.wait()

    monkeypatch.setattr(Parts, "keep", keep_and_kill)


def test_a_worker_with_another_version_is_refused(cluster, expected, monkeypatch):
    def pretend(version):
        __import__("fdes").__version__ = version

    line = f"{LINE} --scheduler {cluster[0]} -o out.nc"
    with Client(cluster[0]) as client:
        client.run(pretend, "0.0.1")
        try:
            with pytest.raises(fdes.InputError, match=r"has fdes 0\.0\.1"):
                fdes.save(expected.chunk(), "out.nc")
            at_the_start = run(line)
            monkeypatch.setattr("fdes._batch.cluster.check_workers", lambda client: None)
            if_it_joins_later = run(line)
        finally:
            client.run(pretend, fdes.__version__)
    for code, text in (at_the_start, if_it_joins_later):
        assert (code, "has fdes 0.0.1" in text) == (2, True)
    assert Path("out.nc").read_text() == "earlier"


def test_the_command_line_survives_the_death_of_a_worker(cluster, expected, monkeypatch):
    kill_after_two_chunks(cluster[1][2], monkeypatch)
    assert run(f"{LINE} --scheduler {cluster[0]} -o out.nc")[0] == 0
    xr.testing.assert_equal(fdes.load("out.nc"), expected)


def test_losing_all_workers_ends_the_run_and_keeps_its_chunks(cluster, expected, monkeypatch):
    monkeypatch.setattr("fdes._batch.cluster._RETURN_SECONDS", 0.1)
    for worker in cluster[1][1:]:
        kill_after_two_chunks(worker, monkeypatch)
    code, text = run(f"{LINE} --scheduler {cluster[0]} -o out.nc")
    assert (code, "lost all its workers" in text, "kept for --resume" in text) == (1, True, True)
    assert Path("out.nc").read_text() == "earlier"
    code, text = run(f"{LINE} -o out.nc --resume")
    assert (code, "Resumed:" in text) == (0, True)
    xr.testing.assert_equal(fdes.load("out.nc"), expected)


def test_a_tls_address_without_settings_is_bad_input(cluster, expected):
    code, text = run(f"{LINE} --scheduler {cluster[0].replace('tcp:', 'tls:')}")
    assert (code, "distributed.comm.tls" in text) == (2, True)


def test_workers_starts_a_local_cluster_though_another_is_configured(cluster, expected):
    with dask.config.set({"scheduler-address": cluster[0]}):
        assert run(f"{LINE} --workers 1 -o out.nc")[0] == 0
    xr.testing.assert_equal(fdes.load("out.nc"), expected)
