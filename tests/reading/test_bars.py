"""Bars: the same five fields from every layout and format."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._reading.load import open_stored_panel
from fdes._reading.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

PRICES = ["open", "high", "low", "close"]


def quoted_bars():
    """Two assets as a vendor quotes them, with a 2:1 split that only `adj_close` allows for."""
    rng = np.random.default_rng(0)
    factor = np.where(np.arange(12) < 5, 0.5, 1)[:, None]
    close = (50 * np.exp(rng.normal(0, 0.01, (12, 2)).cumsum(axis=0)) / factor).round(2)
    fields = {
        "open": close + 0.25,
        "high": close + 0.5,
        "low": close - 0.75,
        "close": close,
        "adj_close": close * factor,
        "volume": rng.integers(1000, 9000, close.shape).astype(float),
    }
    coords = {"time": pd.bdate_range("2021-03-01", periods=12), "asset": ["AAA", "BBB"]}
    return xr.Dataset({name: (("time", "asset"), v) for name, v in fields.items()}, coords)


QUOTED = quoted_bars()
ADJUSTED = (QUOTED[PRICES] * QUOTED.adj_close / QUOTED["close"]).assign(volume=QUOTED.volume)
LONG = QUOTED.to_dataframe().reset_index()


def one_file_each(path):
    paths = [path.with_name(f"{name}.csv") for name in ("AAA", "BBB")]
    for each in paths:
        LONG[LONG.asset == each.stem].drop(columns="asset")[::-1].to_csv(each, index=False)
    return paths


def flat_names(path):
    wide = QUOTED.to_dataframe().unstack()
    wide.set_axis([f"{asset}.{field}" for field, asset in wide.columns], axis=1).to_csv(path)


WRITERS = {
    "long.csv": lambda path: LONG.to_csv(path, index=False),
    "repeated.csv": lambda path: pd.concat([LONG, LONG[3:5]]).to_csv(path, index=False),
    "long.parquet": LONG.to_parquet,
    "long.xlsx": lambda path: LONG.to_excel(path, index=False),
    "two_rows.csv": QUOTED.to_dataframe().unstack().to_csv,
    "by_ticker.csv": QUOTED.to_dataframe().unstack().swaplevel(axis=1).to_csv,
    "two_rows.parquet": QUOTED.to_dataframe().unstack().to_parquet,
    "flat.csv": flat_names,
    "each.csv": one_file_each,
    "panel.nc": QUOTED.to_netcdf,
    "turned.nc": QUOTED.transpose().isel(time=slice(None, None, -1)).to_netcdf,
}


@pytest.mark.parametrize("chunks", [None, 1])
@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_adjusted_bars(tmp_path, name, chunks):
    written = WRITERS[name](tmp_path / name)
    path = written if isinstance(written, list) else tmp_path / name
    bars = fdes.read_bars(path, chunks=chunks)
    xr.testing.assert_allclose(bars, ADJUSTED, rtol=1e-12)
    xr.testing.assert_equal(bars["close"], fdes.read(path))
    one = fdes.read_bars(path, columns="BBB")
    xr.testing.assert_allclose(one, ADJUSTED.sel(asset=["BBB"]), rtol=1e-12)


def test_a_stored_panel_gives_its_bars_a_slice_at_a_time(tmp_path):
    QUOTED.to_netcdf(tmp_path / "panel.nc")
    stored = open_stored_panel([tmp_path / "panel.nc"], Request(bars=True))
    with stored.dataset:
        part = stored.part(1, 2)
    assert part.labels == ["BBB"]
    np.testing.assert_allclose(part.bars["low"], ADJUSTED.low[:, 1:])


def test_a_bad_field_costs_only_itself(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Date,Open,High,Low,Close,Volume\n"
        "2021-03-01,10.1,10.5,9.5,10.0,100\n"
        "2021-03-02,10.1,9.5,10.5,10.0,0\n"
        "2021-03-03,10.1,1O.5,9.5,10.0,-1\n"
        "2021-03-04,0,10.5,9.5,10.0,\n"
        "2021-03-05,10.1,10.5,9.5,11.0,100\n"
        "2021-03-08,10.0,10.0,10.0,10.0,100\n"
    )
    bars, nan = fdes.read_bars(tmp_path / "a.csv").squeeze(), np.nan
    np.testing.assert_array_equal(bars["open"], [10.1, nan, nan, nan, nan, 10])
    np.testing.assert_array_equal(bars["high"], [10.5, nan, nan, 10.5, nan, 10])
    np.testing.assert_array_equal(bars["close"], [10, 10, 10, 10, 11, 10])
    np.testing.assert_array_equal(bars["volume"], [100, 0, nan, nan, 100, 100])


def test_absent_fields_are_missing_and_closes_alone_are_refused(tmp_path):
    LONG[["time", "asset", "close", "volume"]].to_csv(tmp_path / "a.csv", index=False)
    bars = fdes.read_bars(tmp_path / "a.csv")
    assert bars["high"].isnull().all()
    xr.testing.assert_equal(bars["volume"], QUOTED["volume"])
    with pytest.raises(fdes.InputError, match="no high and low, and no volume"):
        fdes.read_bars(fdes.datasets.path("indices"))
    with pytest.raises(TypeError, match=r"read_bars.*'colums'"):
        fdes.read_bars(tmp_path / "a.csv", colums="AAA")


def test_opens_get_no_bars_since_the_range_comes_after_them(tmp_path):
    LONG.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(fdes.InputError, match="beside 'open'"):
        fdes.read_bars(tmp_path / "a.csv", value_column="open")


def test_the_bundled_bars_close_at_the_bundled_indices():
    bars = fdes.read_bars(fdes.datasets.path("bars"))
    xr.testing.assert_equal(bars["close"], fdes.datasets.load("indices"))
    assert bars.to_dataarray().notnull().mean() > 0.999
