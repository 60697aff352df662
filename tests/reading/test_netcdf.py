"""netCDF and Parquet get the dates, codes and order of text, and CF's own rules."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from tests.reading.test_columns import Market

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

MARKET = Market(20)
FRAME = MARKET.frame("A,B", "01")
DAYS = MARKET.days
SINCE = (DAYS - DAYS[0]).days.to_numpy(float), {"units": "days since 2021-03-01"}


@pytest.fixture(params=["panel", "variables"])
def write(request, tmp_path):
    """Writes numbers as they are given, as one variable or as one for each series."""

    def written(times=SINCE, values=FRAME.values, attrs=None, group="/", **options):
        with netCDF4.Dataset(tmp_path / "a.nc", "w", **options) as file:
            file.createDimension("time", None)
            labels = np.asarray(times[0])
            file.createVariable("time", str if labels.dtype.kind in "OU" else labels.dtype, "time")
            file["time"][:] = labels.astype(object) if labels.dtype.kind == "U" else labels
            file["time"].setncatts(times[1])
            inner = file if group == "/" else file.createGroup(group)
            inner.createDimension("asset", 2)
            parts = {"A": values[:, 0], "B": values[:, 1]}
            for name, part in ({"x": values} if request.param == "panel" else parts).items():
                inner.createVariable(name, values.dtype, ("time", "asset")[: part.ndim])[:] = part
                inner[name].setncatts(attrs or {})
        return tmp_path / "a.nc"

    return written


def check(path, values=FRAME, days=DAYS, **options):
    for chunks in (None, 1):
        array = fdes.read(path, chunks=chunks, **options).dropna("time", how="all")
        np.testing.assert_array_equal(array.time, days)
        np.testing.assert_allclose(array, values, rtol=1e-6)


LABELS = {
    "day first": (DAYS.strftime("%d/%m/%Y"), {}),
    "words": (DAYS.strftime("%b %d, %Y"), {}),
    "zone": (DAYS.strftime("%Y-%m-%dT00:00:00+09:00"), {}),
    "packed": (DAYS.strftime("%Y%m%d").astype(int), {}),
    "packed floats": (DAYS.strftime("%Y%m%d").astype(float), {}),
    "epoch": (DAYS.asi8 // 10**6, {}),
    "serial": (44256 + SINCE[0], {}),
    "a format": (DAYS.strftime("%d%m%Y"), {"date_format": "%d%m%Y"}),
    "a format for numbers": (DAYS.strftime("%y%m%d").astype(float), {"date_format": "%y%m%d"}),
}


@pytest.mark.parametrize(("labels", "options"), LABELS.values(), ids=LABELS)
def test_dates_are_spelled_as_in_text(write, tmp_path, labels, options):
    check(write((labels[::-1], {}), FRAME.values[::-1]), **options)
    FRAME.set_axis(labels.tolist()).rename_axis("time").to_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet", **options)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "days since 2021-03-01", "calendar": "noleap"},
        {"units": "days since 2021-3-1 00:00:00", "calendar": "julian"},
        {"units": "Days since 2021-03-01T00:00:00+09:00"},
        {"units": "days since 2021-03-01 00:00:00.0 UTC"},
    ],
    ids=str,
)
def test_calendars_newest_first(write, attrs):
    check(write((SINCE[0][::-1], attrs), FRAME.values[::-1]))


@pytest.mark.parametrize(
    ("units", "start", "every"),
    [
        ("months since 2020-01-01", "2020-01-01", "MS"),
        ("months since 2020-01-31", "2020-01-31", "ME"),
        ("years since 1990-1-1", "1990-01-01", "YS"),
    ],
)
def test_months_since(write, units, start, every):
    days = pd.date_range(start, periods=20, freq=every)
    check(write((np.arange(20), {"units": units})), days=days)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ((np.arange(20), {"units": "days since 2021-02-20", "calendar": "360_day"}), "360_day"),
        ((np.arange(20), {"units": "days since 2021-02-20", "calendar": "lunar"}), "lunar"),
        ((np.arange(20), {"units": "days since 1500-01-01"}), "1678"),
        ((np.arange(20), {"units": "days since 2300-01-01"}), "2261"),
        ((np.arange(20), {"units": "months since 2261-01-01"}), "2261"),
        (([f"{year}-01-01" for year in range(2250, 2270)], {}), "2262-01-01"),
        ((np.r_[0, 0:19], SINCE[1]), "two values at 2021-03-01"),
        ((np.r_[np.nan, 0:19], SINCE[1]), "has values but no date"),
    ],
)
def test_dates_that_are_refused(write, times, cause):
    with pytest.raises(fdes.InputError, match=cause):
        fdes.read(write(times))


def test_a_repeat_that_agrees_and_an_unwritten_end_are_dropped(write):
    rows = np.r_[5, 0:20]
    times = np.r_[SINCE[0][rows], netCDF4.default_fillvals["f8"]]
    check(write((times, SINCE[1]), np.r_[FRAME.values[rows], [[np.nan, np.nan]]]))


@pytest.mark.parametrize(
    ("dtype", "code", "attrs", "options"),
    [
        ("f4", 7.7, {}, {"missing": "7.7"}),
        ("f8", 0, {}, {"missing": "0"}),
        ("f4", netCDF4.default_fillvals["f4"], {}, {}),
        ("f8", 12.5, {"valid_max": 10.0}, {}),
        ("f8", -12.5, {"valid_min": -10}, {}),
        ("f4", 12.3, {"missing_value": 12.3}, {}),
        ("i4", netCDF4.default_fillvals["i4"], {"scale_factor": 0.01}, {}),
        ("i2", 1500, {"scale_factor": 0.01, "valid_range": np.int16([-1000, 1000])}, {}),
        ("i2", 1500, {"scale_factor": 0.01, "valid_range": [-10.0, 10.0]}, {}),
    ],
)
def test_values_that_are_missing(write, dtype, code, attrs, options):
    stored = (FRAME.values if dtype[0] == "f" else (100 * FRAME.values).round()).astype(dtype)
    stored[3, 0], expected = code, FRAME.copy()
    expected.iloc[3, 0] = np.nan
    check(write(values=stored, attrs=attrs), expected, **options)


def test_groups(write):
    check(path := write(group="/markets/europe"))
    with netCDF4.Dataset(path, "a") as file:
        file.createGroup("asia").createVariable("nikkei", "f8", "time")[:] = FRAME["B"]
    with pytest.raises(fdes.InputError, match=r"'asia/nikkei'.*value_column"):
        fdes.read(path)
    for name in ("asia/nikkei", "nikkei"):
        check(path, FRAME[["B"]], value_column=name)


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_classic_file_is_whole_or_refused(write, form):
    check(path := write(format=f"NETCDF3_{form}"))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(fdes.InputError, match="truncated"):
        fdes.read(path)


def test_fields_along_a_dimension_and_a_long_table(tmp_path):
    bars = MARKET.frame("Open,High,Low,Close,Volume", "ohlcv")
    one = xr.DataArray(bars, dims=("date", "field"))
    one.to_netcdf(tmp_path / "one.nc")
    one.expand_dims(asset=["A", "B"]).to_netcdf(tmp_path / "two.nc")
    rows = pd.concat([bars.assign(ticker=name) for name in "AB"]).reset_index()
    rows.to_xarray().to_netcdf(tmp_path / "long.nc")
    for name, count in {"one.nc": 1, "two.nc": 2, "long.nc": 2}.items():
        array = fdes.read_bars(tmp_path / name).to_dataarray()
        assert array.sizes["asset"] == count
        np.testing.assert_array_equal(array[..., -1].T, bars)


def test_returns_beside_other_variables_along_years(tmp_path):
    years = pd.Index(1990 + np.arange(20) / 4, name="date")
    FRAME.set_axis(["rv", "returns"], axis=1).set_axis(years).to_xarray().to_netcdf(
        tmp_path / "a.nc"
    )
    check(tmp_path / "a.nc", FRAME[["B"]], years)


def test_parquet_with_dates_for_names(tmp_path):
    FRAME.set_axis(DAYS.strftime("%Y-%m-%d")).T.to_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet")


def test_a_file_can_be_read_again_while_a_lazy_panel_holds_it(tmp_path):
    xr.DataArray(FRAME, dims=("time", "asset")).to_netcdf(tmp_path / "a.nc")
    lazy = fdes.read(tmp_path / "a.nc", chunks=1)
    for _ in range(3):
        xr.testing.assert_equal(fdes.read(tmp_path / "a.nc"), lazy.compute())


@pytest.mark.parametrize(
    ("index", "days"),
    [
        (DAYS.to_period("D"), DAYS),
        (
            pd.period_range("2020-01", periods=20, freq="M"),
            pd.date_range("2020", periods=20, freq="ME"),
        ),
        (DAYS.to_period("h"), DAYS),
        (pd.Index(DAYS.date), DAYS),
        (pd.CategoricalIndex(DAYS), DAYS),
        (pd.Index(DAYS.strftime("%Y%m%d").astype(int).tolist()), DAYS),
    ],
)
def test_the_index_of_a_parquet_file(tmp_path, index, days):
    FRAME.set_axis(index).to_parquet(tmp_path / "a.parquet")
    check(tmp_path / "a.parquet", days=days)


def test_parquet_with_shuffled_rows_or_dates_out_of_range(tmp_path):
    FRAME.reset_index().sample(frac=1, random_state=0).to_parquet(path := tmp_path / "a.parquet")
    check(path)
    FRAME.set_axis(DAYS.as_unit("s") + pd.DateOffset(years=300)).to_parquet(path)
    with pytest.raises(fdes.InputError, match="2321-03-01"):
        fdes.read(path)
