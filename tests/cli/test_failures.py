"""Whatever goes wrong in a command, it says so in words and leaves every output as it was."""

import errno
import gc
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fdes
from fdes._cli import batch
from fdes._writing import library, lock
from tests.cli.test_batch import run, write_prices
from tests.samples import panel

LINE = "estimate prices.csv --model historical --chunk 2"
OUTPUTS = ["out.nc", "out.png", "out.xlsx"]
ALL = f"{LINE} -o out.nc --table out.xlsx --plot out.png"
as_root = pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs root")


@pytest.fixture(autouse=True)
def y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in OUTPUTS:
        Path(name).write_text("earlier")
    return write_prices(panel(names=list("ABCD")))


def assert_untouched():
    assert [Path(name).read_bytes() for name in OUTPUTS] == [b"earlier"] * 3
    assert {p.name for p in Path().iterdir()} - {"out.nc.parts"} == {"prices.csv", *OUTPUTS}


def lose_in_a_collection(number):
    def callback(*_):
        gc.callbacks.remove(callback)
        signal.raise_signal(number)

    gc.callbacks.append(callback)
    gc.collect()


def swallow(number):
    with suppress(BaseException):
        signal.raise_signal(number)


def disguise(number):
    swallow(number)
    raise RuntimeError("no compiled object yet")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("lose", [lose_in_a_collection, swallow, disguise])
def test_a_signal_that_is_dropped_comes_again(lose, number, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def work(_):
        lose(number)
        for _ in range(6000):
            time.sleep(0.01)
        finished.append(True)

    finished = []
    monkeypatch.setattr(batch, "plan_of", work)
    assert (run(ALL), finished) == ((130, "Interrupted.\n"), [])


def test_a_signal_inside_exec_ends_the_process_with_the_exit_code():
    Path("program.py").write_text(
        "import signal, fdes.__main__, fdes._cli.report as report\n"
        "report.command.callback = lambda **_: exec('signal.raise_signal(signal.SIGTERM)')\n"
        "fdes.__main__.run()"
    )
    done = subprocess.run([sys.executable, "-m", "program", "report", "x.nc"], capture_output=True)
    assert (done.returncode, done.stderr.strip()) == (130, b"Interrupted.")


def test_a_signal_dropped_at_the_last_moment_still_saves_the_outputs(monkeypatch):
    monkeypatch.setattr("fdes._writing.interrupts._REPEAT_SECONDS", 60)
    monkeypatch.setattr(
        "fdes._report.run_summary.RunSummary.failures", lambda _: swallow(signal.SIGTERM)
    )
    assert run(f"{LINE} -o out.nc")[0] == 130
    assert_untouched()


def test_cleaning_up_is_not_interrupted_again(monkeypatch):
    def work(_):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            for _ in range(10):
                time.sleep(0.01)
            cleaned.append(True)

    cleaned = []
    monkeypatch.setattr("fdes._writing.interrupts._REPEAT_SECONDS", 0.01)
    monkeypatch.setattr(batch, "plan_of", work)
    assert (run(ALL)[0], cleaned) == (130, [True])


def test_no_output_is_replaced_if_the_last_cannot_be_written(monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(Figure, "savefig", fail)
        code, text = run(ALL)
    assert (code, "Wrote" in text) == (1, False)
    assert "cannot write out.png: Input/output error\n2 of 2 chunks are kept" in text
    assert_untouched()
    assert "Resumed: 4 of 4" in run(f"{LINE} -o out.nc --resume")[1]


@pytest.mark.parametrize("links", [True, False])
def test_renames_are_undone_if_a_later_one_fails(monkeypatch, links):
    """As on Windows, when the workbook is open in Excel."""
    replace = Path.replace

    def refuse(*_):
        raise PermissionError(errno.EACCES, "in use")

    def replace_but_the_workbook(source, target):
        new = Path(target).name == "out.xlsx" and source.read_bytes() != b"earlier"
        return (refuse if new else replace)(source, target)

    monkeypatch.setattr(Path, "replace", replace_but_the_workbook)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    for output in ("out.nc", "new.csv"):
        code, text = run(f"extremes prices.csv -o {output} --table out.xlsx")
        assert (code, "cannot write out.xlsx: in use" in text) == (1, True)
        code, text = run(f"{LINE} -o {output} --table out.xlsx")
        assert (code, "cannot write out.xlsx: in use" in text) == (1, True)
        shutil.rmtree(f"{output}.parts")
        assert_untouched()


@contextmanager
def as_user(number):
    os.setresuid(number, number, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@as_root
def test_another_users_leftover_lock_in_a_sticky_folder_still_locks(monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0.01)
    with lock.reserved("out.nc"), tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o1777)
        (marker := Path(folder, ".x.nc.lock")).touch()
        marker.chmod(0o644)
        with marker.open() as theirs, as_user(1234):
            with lock.reserved(target := Path(folder, "x.nc")), pytest.raises(BlockingIOError):
                fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(theirs, fcntl.LOCK_EX)
            with pytest.raises(fdes.InputError, match="another run"), lock.reserved(target):
                pass
        marker.chmod(0o600)
        with as_user(1234), pytest.warns(UserWarning, match="cannot lock"), lock.reserved(target):
            pass


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize(
    "option", ["-o disk/x.nc", "--table disk/x.xlsx", "--table disk/x.csv", "--plot disk/x.pdf"]
)
def test_a_full_disk_is_called_that(small_disk, option):
    (small_disk / "filler").write_bytes(bytes(2**16))
    code, text = run(f"{LINE} {option}")
    assert (code, f"cannot write {option.split()[1]}: the disk is full" in text) == (1, True)
    assert [path.name for path in small_disk.iterdir()] == ["filler"]


def test_a_workbook_that_fails_prints_no_traceback(small_disk):
    (small_disk / "filler").write_bytes(bytes(2**16 - 4096))
    command = [sys.executable, "-m", "fdes", "backtest", "f.nc", "--test", "kupiec"]
    forecasts = fdes.forecast(panel(names=list("ABCD")), fdes.Historical(), alpha=[0.1, 0.2, 0.3])
    fdes.save(forecasts, "f.nc")
    done = subprocess.run(
        [*command, "--table", "out.xlsx"],
        env=os.environ | {"TMPDIR": str(small_disk)},
        capture_output=True,
        text=True,
    )
    expected = f"Error: cannot write out.xlsx by way of {small_disk}: the disk is full\n"
    assert (done.returncode, done.stderr.endswith(expected)) == (1, True), done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("date", "unit"),
    [("2024-03-01", "days"), ("2024-03-01 15:30", "seconds"), ("NaT", "days")],
)
def test_dates_have_a_fill_value_and_units_that_other_tools_decode(date, unit, lazy):
    dates = xr.Variable("asset", np.array([date, "NaT"], "M8[ns]"))
    given = xr.Dataset({"ES": ("asset", [1.0, 2.0])}, {"as_of": dates})
    fdes.save(given.chunk(asset=1) if lazy else given, "x.nc")
    xr.testing.assert_equal(fdes.load("x.nc"), given)
    with netCDF4.Dataset("x.nc") as file:
        assert (file["as_of"].units.split()[0], file["as_of"][:].mask[1]) == (unit, True)
    if shutil.which("ncdump") and date != "NaT":
        assert f'as_of = "{date}", _ ;' in subprocess.check_output(
            ["ncdump", "-t", "x.nc"], text=True
        )


def test_results_are_written_under_a_folder_with_accents(y, monkeypatch):
    dataset = netCDF4.Dataset

    class AsOnWindows(type):
        def __call__(cls, path, *arguments, **options):
            if not str(path).isascii():
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return dataset(path, *arguments, **options)

        def __instancecheck__(cls, value):
            return isinstance(value, dataset)

    Path("Société").mkdir()
    monkeypatch.setattr(netCDF4, "Dataset", AsOnWindows("Dataset", (), {}))
    assert run(f"{LINE} -o Société/été.nc")[0] == 0
    with xr.open_dataset(library.open_store("Société/été.nc")) as stored:
        np.testing.assert_array_equal(stored.ES, fdes.Historical().fit(y).predict().ES)
    assert Path("prices.csv").exists()


def test_files_are_written_where_xarray_has_moved_its_lock(monkeypatch, request):
    request.addfinalizer(library.netcdf_lock.cache_clear)
    with monkeypatch.context() as patch:
        patch.delattr("xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK")
        library.netcdf_lock.cache_clear()
        assert library.netcdf_lock().token == "fdes-netcdf"
    fdes.save((given := xr.Dataset({"x": ("t", [1.0, 2.0])})).chunk(t=1), "x.nc")
    with xr.open_dataset(library.open_store("x.nc")) as stored:
        xr.testing.assert_equal(stored, given)
