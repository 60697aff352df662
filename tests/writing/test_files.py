"""What a file keeps: a user's attributes and names, and the access rights of the one before."""

import datetime
import os
import signal

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._writing import netcdf
from fdes._writing.interrupts import uninterrupted

ATTRIBUTES = {
    "long_name": "rate",
    "approved": True,
    "reviewer": None,
    "day": datetime.date(2024, 2, 29),
    "run at": pd.Timestamp("2024-02-29 18:00:00.000000001", tz="UTC"),
    "cut": np.datetime64("2024-02-29"),
    "lag": datetime.timedelta(days=2),
    "limits": {"desk": {"hard": 1e6, "on": [False, datetime.date(2024, 1, 2)]}, 7: None},
    "mixed": [1, "two"],
    "rows": [[1, 2], [3]],
    "none": [],
    "large": 10**30,
    "bid/ask": "mid",
    3: "true",
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["EUR/USD", "^GSPC", "close ", 7203, ("close", "A")])
def test_any_name_and_attribute_comes_back(name, lazy, tmp_path):
    coords = {key: ("a/b", [1, 2], ATTRIBUTES) for key in ("a/b", "asset class")}
    array = xr.DataArray([0.5, 1.5], coords, "a/b", name, ATTRIBUTES)
    both = xr.Dataset({name: array, "EUR_USD": 2 * array}, attrs=ATTRIBUTES)
    for given in (array, both):
        fdes.save(given.chunk() if lazy else given, tmp_path / "x.nc")
        xr.testing.assert_identical(found := fdes.load(tmp_path / "x.nc"), given)
        assert list(map(type, found.attrs.values())) == list(map(type, ATTRIBUTES.values()))
    plain = xr.load_dataset(tmp_path / "x.nc")
    assert (plain.approved, plain.day) == ("true", "2024-02-29")


def test_a_result_in_days_is_no_time_span(tmp_path):
    delays = xr.DataArray(np.arange(1.0, 1001.0), dims="time", attrs={"units": "days"})
    risk = fdes.Historical().fit(delays, tail="upper").predict()
    risk = risk.assign_coords(wait=np.timedelta64(90, "m"))
    fdes.save(risk, tmp_path / "risk.nc")
    xr.testing.assert_equal(fdes.load(tmp_path / "risk.nc"), risk)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
@pytest.mark.parametrize("name", ["x.nc", "x.csv"])
def test_a_replaced_file_keeps_its_owner_group_and_mode(tmp_path, name):
    (path := tmp_path / name).touch(0o640)
    os.chown(path, 1234, 5678)
    fdes.save(xr.Dataset({"x": 1}), path)
    found = path.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (1234, 5678, 0o640)
    assert found.st_size


def test_series_that_come_in_pieces_lie_together_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_BYTES_PER_PIECE", 1)
    values = xr.DataArray(np.arange(300_000.0).reshape(5000, 30, 2), dims=("time", "asset", "a"))
    fdes.save(values.chunk(asset=7), tmp_path / "x.nc")
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        assert file["values"].chunking() == [5000, 3, 2]
        np.testing.assert_array_equal(file["values"][:], values)


def test_an_interrupt_waits_for_the_end_of_the_block(request):
    # A background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    steps = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        with uninterrupted():
            signal.raise_signal(signal.SIGINT)
        steps.append("went on")
    assert (steps, signal.getsignal(signal.SIGINT)) == (["went on"], signal.default_int_handler)
