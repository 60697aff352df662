"""Zarr stores and Parquet tables hold what netCDF and CSV do."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

import fdes
from tests.cli.test_batch import run, write_prices
from tests.samples import panel
from tests.writing.test_files import ATTRIBUTES

NAMES = ["0700", "=1+1", "Nestlé"]
FORECAST = "forecast prices.csv --model historical --chunk 2"


@pytest.fixture(autouse=True)
def y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_prices(panel(names=NAMES))


@pytest.fixture
def zarr():
    return pytest.importorskip("zarr")


@pytest.mark.filterwarnings("error", "ignore::fdes.EstimationWarning")
@pytest.mark.parametrize("lazy", [False, True])
def test_results_and_fits_come_back_from_zarr(zarr, y, lazy):
    y = y.chunk(asset=(1, 2)) if lazy else y
    forecasts = fdes.forecast(y, fdes.Historical())
    odd = xr.DataArray([0.5, np.nan], {"a/b": ["x", "y"]}, name="EUR/USD", attrs=ATTRIBUTES)
    compared = fdes.compare({"a": forecasts, "b": forecasts.assign(VaR=forecasts.VaR * 1.1)})
    for given in (forecasts, fdes.backtest(forecasts, tests="kupiec"), compared, odd):
        fdes.save(given, "x.zarr")
        xr.testing.assert_identical(found := fdes.load("x.zarr"), given.compute())
        assert list(getattr(found, "data_vars", ())) == list(getattr(given, "data_vars", ()))
    fdes.save(fit := fdes.Filtered(fdes.Historical()).fit(y), "x.zarr")
    xr.testing.assert_equal(fdes.load("x.zarr").predict(), fit.predict())
    np.testing.assert_array_equal(xr.open_zarr("x.zarr").y, y)
    assert sorted(path.name for path in Path().iterdir()) == ["prices.csv", "x.zarr"]


def test_the_commands_write_update_and_read_a_store(zarr):
    pd.read_csv("prices.csv", dtype=str)[:-3].to_csv("old.csv", index=False)
    assert run(f"{FORECAST} -o f.nc")[0] == 0
    assert run(f"{FORECAST.replace('prices', 'old')} -o f.zarr")[0] == 0
    assert run("forecast prices.csv --update f.zarr")[0] == 0
    xr.testing.assert_equal(fdes.load("f.zarr"), fdes.load("f.nc"))
    for suffix in ("nc", "zarr"):
        assert run(f"backtest f.{suffix} --test kupiec -o b.{suffix}")[0] == 0
    xr.testing.assert_equal(fdes.load("b.zarr"), fdes.load("b.nc"))
    assert "is an input" in run("backtest f.zarr -o f.zarr")[1]


def test_only_a_store_is_replaced_by_one_and_only_when_all_is_written(zarr):
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.txt").touch()
    with pytest.raises(fdes.InputError, match="holds no Zarr store"):
        fdes.save(xr.Dataset({"x": 1}), "mine.zarr")
    with pytest.raises(fdes.InputError, match="damaged or not Zarr"):
        fdes.load("mine.zarr")
    fdes.save(good := xr.Dataset({"x": ("t", [1.0, 2.0])}), "x.zarr")
    with pytest.raises(ZeroDivisionError):
        fdes.save(good.chunk(t=1).map_blocks(lambda _: 1 / 0, template=good.chunk(t=1)), "x.zarr")
    xr.testing.assert_identical(fdes.load("x.zarr"), good)
    assert not list(Path().glob(".*"))


def test_without_the_extra_it_is_named_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    code, text = run(f"{FORECAST} -o f.zarr")
    assert (code, "fdes[zarr]" in text, "Read" in text) == (2, True, False)


@pytest.mark.parametrize("line", [FORECAST, "estimate prices.csv --model garch --chunk 2"])
def test_parquet_has_the_columns_of_csv_with_their_types(line):
    for suffix in ("csv", "parquet"):
        assert run(f"{line} -o result.{suffix} --table table.{suffix}")[0] == 0
    for name, labels in (("result", "asset"), ("table", "series")):
        found = pd.read_parquet(f"{name}.parquet")
        text = pd.read_csv(f"{name}.csv")
        assert (list(found), set(found[labels])) == (list(text), set(NAMES))
        for column in text.select_dtypes("number"):
            np.testing.assert_allclose(found[column].astype(float), text[column], rtol=1e-12)
    assert found["date"].dtype.kind == "M"
    assert json.loads(pq.read_schema("result.parquet").metadata[b"fdes"])["tail"] == "lower"


def test_forecasts_in_parquet_can_be_backtested():
    for suffix in ("nc", "parquet"):
        run(f"{FORECAST} --horizon 2 -o f.{suffix}")
        assert run(f"backtest f.{suffix} --test kupiec -o {suffix}.nc")[0] == 0
    xr.testing.assert_equal(fdes.load("parquet.nc").p_value, fdes.load("nc.nc").p_value)
