"""Reading archives, workbooks, Parquet and netCDF; limits; damaged files."""

import gzip
import io
import tracemalloc
import zipfile

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._intake.source import load_source
from fdes._reading import files

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

DAYS = pd.bdate_range("2021-02-22", periods=30, name="time", unit="ns")
STEPS = np.random.default_rng(0).normal(0, 0.01, (30, 3))
FRAME = pd.DataFrame((100 * np.exp(STEPS.cumsum(0))).round(3), DAYS, ["Zeta", "NA", "Müller"])
PANEL = xr.DataArray(FRAME.to_numpy(), {"time": DAYS, "asset": list(FRAME)}, ("time", "asset"))
CSV = FRAME.to_csv().encode()


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Closing prices"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)


def long_parquet(path):
    rows = FRAME.tz_localize("Asia/Tokyo").reset_index().melt("time", var_name="ticker")
    rows.astype({"ticker": "category"}).to_parquet(path)


def foreign_netcdf(path):
    coords = {"date": DAYS.to_numpy()[::-1], "name": ("stock", [name.encode() for name in FRAME])}
    close = (("stock", "date"), FRAME.to_numpy()[::-1].T)
    xr.Dataset({"volume": (close[0], close[1] * 2), "close": close}, coords).to_netcdf(path)


WRITERS = {
    "a.csv": lambda path: path.write_bytes(CSV),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "a.csv.xz": FRAME.to_csv,
    "a.zip": lambda path: path.write_bytes(
        zipped({"README.txt": "1", "__MACOSX/._a.csv": "", "a.csv": CSV})
    ),
    "a.xlsx": workbook,
    "a.parquet": lambda path: FRAME.to_parquet(path, write_page_checksum=True),
    "long.parquet": long_parquet,
    "levels.parquet": pd.concat({"Open": FRAME + 1, "Close": FRAME}, axis=1).to_parquet,
    "a.nc": PANEL.to_netcdf,
    "classic.nc": lambda path: PANEL.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "variables.nc": FRAME.to_xarray().to_netcdf,
    "foreign.nc": foreign_netcdf,
}


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_every_format_gives_the_same_panel(written):
    xr.testing.assert_equal(fdes.read(written), PANEL)
    xr.testing.assert_equal(fdes.read(written, columns=["Müller", "Zeta"]), PANEL[:, [2, 0]])
    lazy = fdes.read(written, chunks=2)
    assert lazy.chunks == ((30,), (2, 1))
    xr.testing.assert_equal(lazy.compute(), PANEL)


def test_a_truncated_file_is_refused_or_gives_its_first_rows(written):
    data = written.read_bytes()
    for size in np.linspace(0, len(data) - 9, 12).astype(int):
        written.write_bytes(data[:size])
        try:
            array = fdes.read(written)
        except fdes.InputError as error:
            assert written.name in str(error)
        else:
            assert written.suffix == ".csv"
            np.testing.assert_allclose(array, PANEL[: len(array)], atol=1)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.zip", "a.xlsx", "a.parquet"])
def test_a_corrupted_file_raises_nothing_but_a_refusal(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    data, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(20):
        damaged = bytearray(data)
        for place in rng.integers(len(data), size=3):
            damaged[place] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            array = fdes.read(path)
        except fdes.InputError:
            refused += 1
        else:
            assert name in ("a.csv", "a.parquet") or array.equals(PANEL)
    assert refused >= 10


def test_an_archive_of_tables_is_one_panel(tmp_path):
    members = {f"daily/{name}.txt": FRAME[name].rename("Close").to_csv() for name in FRAME}
    (tmp_path / "a.zip").write_bytes(zipped(members))
    xr.testing.assert_equal(fdes.read(tmp_path / "a.zip"), PANEL)


def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        FRAME.to_excel(book, sheet_name="EUR")
        (2 * FRAME).to_excel(book, sheet_name="USD")
    with pytest.warns(fdes.DataWarning, match="sheet 'EUR' of 'EUR', 'USD'"):
        xr.testing.assert_equal(fdes.read(path), PANEL)
    xr.testing.assert_equal(fdes.read(path, sheet="USD"), 2 * PANEL)
    with pytest.raises(fdes.InputError, match="'GBP' is not one of 'EUR', 'USD'"):
        fdes.read(path, sheet="GBP")


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    (tmp_path / "wide.csv").write_text("1.5;" * files.MAX_COLUMNS + "1\n")
    (tmp_path / "padded.csv").write_text("1.5;" * 5000 + "1" + "\n" * 100_000)
    monkeypatch.setattr(files, "RATIO_FREE_BYTES", 10_000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1\n" * 500_000))
    (tmp_path / "bomb.zip").write_bytes(zipped({"a.csv": b"1\n" * 500_000}))
    for path in tmp_path.iterdir():
        with pytest.raises(fdes.InputError, match="limit"):
            fdes.read(path)


def test_what_is_no_file(tmp_path):
    for path, cause in [
        (tmp_path, "folder"),
        (tmp_path / "a.csv", "no such file"),
        (FRAME, "DataFrame"),
        ([], "empty list"),
    ]:
        with pytest.raises(fdes.InputError, match=cause):
            fdes.read(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (xr.Dataset({"a": PANEL, "b": PANEL}), "value_column"),
        (PANEL.expand_dims(scenario=2), "dimensions"),
        (PANEL[:3].assign_coords(time=DAYS[[0, 1, 1]]), "'Zeta' has two values at 2021-02-23"),
        (PANEL.where(PANEL.time != DAYS[1], np.inf), "'Zeta' is infinite at 2021-02-23"),
        (xr.Dataset({"VaR": PANEL}, attrs={"fdes_kind": "forecast"}), "result of fdes"),
    ],
)
def test_netcdf_refusals(tmp_path, data, cause):
    data.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(fdes.InputError, match=cause):
        fdes.read(tmp_path / "a.nc")


@pytest.mark.parametrize("order", [("day", "stock"), ("stock", "day")])
def test_a_netcdf_panel_stays_on_disk(tmp_path, order):
    steps = np.random.default_rng(2).normal(0, 0.01, (1000, 2000))
    days = {"day": pd.bdate_range("2015-01-01", periods=1000)[::-1]}
    prices = xr.DataArray(np.exp(steps.cumsum(0)), days, ("day", "stock"))
    prices.transpose(*order).to_netcdf(path := tmp_path / "a.nc")
    fdes.read(path, chunks=100)  # So that imports do not count below.

    def refuse(*_, **__):
        raise AssertionError("computed")

    tracemalloc.start()
    try:
        with dask.config.set(scheduler=refuse):
            assert fdes.read(path, chunks=100).shape == prices.shape
            y, _ = load_source([path], {}).take(1990, 2100)
        assert tracemalloc.get_traced_memory()[1] < prices.nbytes / 4
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(y, -100 * steps[:0:-1, 1990:], atol=1e-10)


def test_slices_of_wide_disk_chunks(tmp_path):
    PANEL.rename("p").to_netcdf(
        tmp_path / "a.nc", encoding={"p": {"zlib": True, "chunksizes": (1, 3)}}
    )
    source = load_source([tmp_path / "a.nc"], {"holds": "losses"})
    for start in (1, 2, 0):
        xr.testing.assert_equal(source.take(start, start + 1)[0], PANEL[:, [start]])
