"""Vendors' files of prices, covariates, claims and records, each kind in two shapes or more."""

import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._intake.source import load_source
from fdes._intake.tail_samples import load_tail_sample
from tests.intake.commands import run

pytestmark = pytest.mark.filterwarnings("error::fdes.DataWarning")

EXPORTS = Path(__file__).parents[1] / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())
DAYS = pd.bdate_range("2021-01-04", periods=40, name="date", unit="ns")
STEPS = np.random.default_rng(0).normal(0, 0.01, (40, 2))
PRICES = pd.DataFrame(100 * np.exp(STEPS.cumsum(axis=0)), DAYS, ["AAA", "BBB"]).round(2)
LONG = PRICES.melt(var_name="ticker", value_name="close", ignore_index=False).reset_index()
CLOSE, BEFORE = PRICES["AAA"], np.arange(40) < 25
NO_OPTIONS = dict.fromkeys(("holds", "drop_splits", "asset_column", "columns", "value_column"))


def of_kind(kind):
    return [name for name, its in EXPECTED.items() if its["kind"] == kind]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(frame, **options):
    frame.to_csv("file.csv", index=frame.index.name is not None)
    return fdes.read("file.csv", **options)


def check(array, prices=PRICES):
    np.testing.assert_array_equal(array.time, prices.index)
    np.testing.assert_allclose(array, pd.DataFrame(prices), rtol=1e-12)


@pytest.mark.parametrize("name", of_kind("prices"))
def test_prices(name):
    array, right = fdes.read(EXPORTS / name), EXPECTED[name]
    assert list(array.asset) == right["assets"]
    check(array, pd.DataFrame(np.transpose(right["values"]), pd.to_datetime(right["time"])))


@pytest.mark.parametrize(
    ("price", "factor", "quoted", "factors"),
    [
        ("PRC", "CFACPR", np.where(BEFORE, 4, 1), np.where(BEFORE, 4, 1)),
        ("prccd", "ajexdi", np.where(BEFORE, 0.1, 1), np.where(BEFORE, 0.1, 1)),
        ("close", "adj_factor", np.where(BEFORE, 2, 1), np.where(BEFORE, 3, 6)),
        ("Close", "Adjustment Factor", np.where(BEFORE, 2, 1), np.where(BEFORE, 2, 1)),
        ("close", "splitFactor", np.where(BEFORE, 2, 1), 1 + np.diff(~BEFORE, prepend=False)),
        ("Close", "Split Ratio", 1, 1 + np.diff(~BEFORE, prepend=False)),  # Adjusted already.
        ("Close", "ajexdi", 1, np.where(BEFORE, 2, 1)),  # Adjusted already.
    ],
)
def test_an_adjustment_factor_takes_a_split_out(price, factor, quoted, factors):
    one = pd.DataFrame({"permno": 1, price: CLOSE * quoted, factor: factors})
    check(read(one[::-1]), CLOSE)
    other = pd.DataFrame({"permno": 2, price: PRICES["BBB"], factor: 1})
    check(read(pd.concat([one, other]).sort_index(kind="stable")))


def test_a_factor_adjusts_the_whole_bar():
    split = np.where(BEFORE, 2, 1)
    bars = {"prcod": CLOSE, "prchd": CLOSE + 1, "prcld": CLOSE - 1, "prccd": CLOSE}
    pd.DataFrame(bars).mul(split, axis=0).assign(ajexdi=split).to_csv("bars.csv")
    check(fdes.read_bars("bars.csv")["high"], CLOSE + 1)


@pytest.mark.parametrize("idle", [0, np.nan])
def test_a_settlement_serves_where_nothing_traded(idle):
    traded = (CLOSE + 0.1).mask(np.arange(40) % 7 == 0, idle)
    check(read(pd.DataFrame({"CLOSE": traded, "SETTLE_PR": CLOSE, "OPEN_INT": 7})), CLOSE)
    check(read(pd.DataFrame({"Close": CLOSE, "Settle": CLOSE + 0.1})), CLOSE)


def test_a_last_column_of_dates_begins_no_second_table():
    table = pd.DataFrame({"SYMBOL": "N", "EXPIRY_DT": "2030-07-25", "CLOSE": CLOSE, "CONTRACTS": 5})
    table.assign(TIMESTAMP=CLOSE.index).to_csv("future.csv", index=False)
    check(fdes.read("future.csv"), CLOSE)


@pytest.mark.parametrize("start", ["1899-12-30", "1960-01-01", "1970-01-01"])
@pytest.mark.parametrize(
    "days",
    [DAYS, pd.bdate_range("1991-03-01", periods=40), pd.date_range("2015", periods=40, freq="ME")],
)
def test_a_count_of_days_starts_where_the_calendar_fits(start, days):
    counts = (days - pd.Timestamp(start)).days.rename("date")
    if counts[0] < 10_000 and days.freqstr == "ME":
        pytest.skip("four digits without weekends may be anything")
    check(read(PRICES.set_axis(counts)), PRICES.set_axis(days))


def test_an_unclear_count_of_days_names_the_option():
    days = pd.date_range("2021-01-01", periods=40)
    frame = PRICES.set_axis((days - pd.Timestamp("1960")).days.rename("date"))
    with pytest.warns(fdes.DataWarning, match="--date-format.*'stata'"):
        read(frame)
    check(read(frame, date_format="stata"), PRICES.set_axis(days))


@pytest.mark.parametrize(
    "event", ["0.25 Dividend", "2:1 Stock Split,,,,", "Dividend,0.25", "0.25,Dividend,,,"]
)
def test_events_among_bars_are_no_prices(event):
    bars = {"Open": CLOSE, "High": CLOSE + 1, "Low": CLOSE - 1, "Close": CLOSE, "Volume": 900}
    lines = pd.DataFrame(bars).to_csv().splitlines()
    for place in (len(lines), 9, 1):
        lines.insert(place, f"{DAYS[place - 2]:%F},{event}")
    Path("bars.csv").write_text("\n".join(lines) + "\n")
    check(fdes.read("bars.csv"), CLOSE)


@pytest.mark.parametrize(
    "months",
    [
        "Styczeń Luty Marzec Kwiecień Maj Czerwiec Lipiec Sierpień Wrzesień Październik Listopad "
        "Grudzień",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
        "I II III IV V VI VII VIII IX X XI XII",
        "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
        "Oca Şub Mar Nis May Haz Tem Ağu Eyl Eki Kas Ara",
        "янв фев мар апр май июн июл авг сен окт ноя дек",
    ],
)
def test_months_in_other_languages_are_no_series(months):
    years = pd.Index([2019, 2020, 2021], name="Rok")
    array = read(pd.DataFrame(CLOSE.values[:36].reshape(3, 12), years, months.split()))
    check(array, CLOSE[:36].set_axis(pd.date_range("2019", periods=36, freq="ME")))


def test_polish_dates_and_any_currency():
    Path("f.csv").write_text("Data;Kurs\n30 września 2021;600 MXN\n1 paź 2021;601,5 MXN\n", "utf-8")
    check(fdes.read("f.csv"), pd.Series([600, 601.5], pd.to_datetime(["2021-09-30", "2021-10-01"])))


def write_ods(path):
    def cell(value):
        kind, key = ("float", "value") if isinstance(value, float) else ("string", "string-value")
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>'

    rows = [["date", *PRICES], *([f"{day:%F}", *row] for day, *row in PRICES.itertuples())]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{body}</table:table>')


def write_zarr(path, version=3):
    array = xr.DataArray(PRICES.rename_axis(columns="asset"), name="close")
    array.T.to_zarr(path, zarr_format=version, consolidated=False)


def write_parts(path):
    Path(path).mkdir()
    (Path(path) / "_SUCCESS").touch()
    for part in range(3):
        LONG[part::3].to_parquet(f"{path}/part-0000{part}-c000.snappy.parquet", index=False)


def write_one_each(path):
    Path(path).mkdir()
    for name in PRICES:
        PRICES[name].to_frame("Close").to_parquet(f"{path}/{name}.parquet")


WRITERS = {
    "old Stata": lambda path: LONG.to_stata(path, write_index=False, version=114),
    "new Stata": lambda path: PRICES.to_stata(path, version=118, convert_dates={"date": "td"}),
    "Feather": lambda path: PRICES.reset_index().to_feather(path),
    "ods": write_ods,
    "Zarr 2": lambda path: write_zarr(path, 2),
    "Zarr 3": write_zarr,
    "Zarr of series": lambda path: PRICES.to_xarray().to_zarr(path, consolidated=False),
    "by ticker": lambda path: LONG.to_parquet(path, partition_cols=["ticker"]),
    "by month": lambda path: PRICES.assign(month=DAYS.month).to_parquet(
        path, partition_cols="month"
    ),
    "in parts": write_parts,
    "a file each": write_one_each,
}


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("kind", WRITERS)
def test_the_content_decides_the_format(kind):
    WRITERS[kind]("prices")
    check(fdes.read("prices").sel(asset=["AAA", "BBB"]))


def test_a_zarr_store_stays_on_disk():
    write_zarr("prices.zarr")
    lazy = fdes.read("prices.zarr", chunks=1)
    assert lazy.chunks == ((40,), (1, 1))
    check(lazy)


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [(write_ods, "python_calamine", "spreadsheets"), (write_zarr, "zarr", "zarr")],
)
def test_a_missing_extra_is_named(monkeypatch, write, module, extra):
    write("prices")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(fdes.InputError, match=rf"fdes\[{extra}\]"):
        fdes.read("prices")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps([1.0]), "pickle"),
        (b"$FL2@(#) IBM SPSS\0", "SPSS"),
        (b"RDX3\nX\n\0\0\0\3", "R data"),
        (b"SQLite format 3\0", "SQLite"),
        (b"MATLAB 5.0 MAT-file\0", "MATLAB"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name):
    Path("file").write_bytes(content)
    with pytest.raises(fdes.InputError, match=name) as refusal:
        fdes.read("file")
    assert "damaged" not in str(refusal.value)


def curve(*files, **options):
    reading = {"covariates": files, **options}
    return load_source([EXPORTS / "curve_prices.csv"], reading).take(0, 1)[1]


@pytest.mark.parametrize("name", of_kind("covariates"))
def test_covariates(name):
    options = {
        "tenor_order.csv": {"covariates_as": "curve"},
        "curve_sheet.xlsx": {"sheet": "spot curve"},
    }
    assert (
        curve(EXPORTS / name, **options.get(name, {})).point.values.tolist()
        == EXPECTED[name]["points"]
    )


@pytest.fixture
def smile():
    table = pd.read_csv(EXPORTS / "long_smile.csv", parse_dates=["date"])
    return table.pivot(index="date", columns="delta", values="impl_volatility")


def test_curves_in_other_shapes(smile):
    right = curve(EXPORTS / "long_smile.csv").values
    long = smile.rename(columns=lambda delta: delta / 100).melt(ignore_index=False, value_name="iv")
    long.assign(vega=long["iv"] * 3).sample(frac=1, random_state=0).to_csv("long.csv")
    with pytest.raises(fdes.InputError, match=r"'iv', 'vega'.*--covariate-columns"):
        curve("long.csv")
    np.testing.assert_array_equal(curve("long.csv", covariate_columns=["iv"]), right)

    pd.concat([long.assign(days=30), long.assign(days=60)]).to_csv("surface.csv")
    with pytest.raises(fdes.InputError, match="a row for each 'delta', 'days'"):
        curve("surface.csv")

    tenors = ["EUR6M_6M", "EUR6M_1Y", "EUR6M_1Y6M", "EUR6M_2Y", "EUR6M_10Y"]
    with pd.ExcelWriter("book.xlsx") as book:
        (2 * smile).to_excel(book, sheet_name="forward")
        smile.set_axis(tenors, axis=1).sort_index(axis=1).to_excel(book, sheet_name="spot")
    with pytest.warns(fdes.DataWarning, match="--covariate-sheet"):
        curve("book.xlsx")
    found = curve("book.xlsx", covariate_sheet="spot")
    assert found.point.values.tolist() == [0.5, 1, 1.5, 2, 10]
    np.testing.assert_array_equal(found, right)


def test_several_files_of_covariates_keep_their_grids(smile):
    smile.to_csv("smile.csv")
    smile[[20, 80]].set_axis(["put", "call"], axis=1).to_csv("wings.csv")
    X = curve("smile.csv", "wings.csv", covariate_columns=["call"], interpolate=True)
    assert list(X["smile"].point) == list(smile) and list(X["wings"].covariate) == ["call"]
    with pytest.raises(fdes.InputError, match="no file has 'cal'"):
        curve("smile.csv", "wings.csv", covariate_columns=["cal"])


def claims(path, **options):
    return load_tail_sample(Path(path), False, NO_OPTIONS | {"duplicates": None} | options)[0]


def test_a_limit_is_found_below_a_few_larger_claims():
    with pytest.warns(fdes.DataWarning, match=r"20,000 \(9 of them\), and only 3 .* capped"):
        claims(EXPORTS / "capped_claims.csv", columns=["AmountPaid"])
    amounts = pd.Series(np.random.default_rng(0).lognormal(8, 1, 2000), name="loss")
    amounts.round(-3).to_csv("rounded.csv", index=False)
    claims("rounded.csv")
    amounts.clip(upper=np.where(np.arange(2000) % 6, 25_000, 1e5)).to_csv("cut.csv", index=False)
    with pytest.warns(fdes.DataWarning, match="25,000"):
        claims("cut.csv")


def test_claims_with_repeated_dates_are_split_by_a_column():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"date": random.choice(DAYS, 300), "paid": random.pareto(3, 300) + 1})
    table["line"] = random.choice(["fire", "motor"], 300)
    table.to_csv("claims.csv", index=False)
    y = claims("claims.csv", asset_column="line")
    for line, own in table.groupby("line"):
        np.testing.assert_allclose(y.sel(asset=line).dropna("time"), own["paid"])
    assert list(claims("claims.csv", asset_column="line", columns=["fire"]).asset) == ["fire"]


def test_a_record_states_its_level_in_a_heading():
    record = pd.DataFrame({"P&L": 100 * STEPS[:, 0], "VaR 99%": 2.33}, DAYS)
    record.to_csv("desk.csv")
    assert run("backtest", "desk.csv", "--test", "kupiec", "-o", "a.nc").exit_code == 0
    assert fdes.load("a.nc").alpha.item() == 0.01
    record.assign(**{"VaR 95%": 0.0001 - np.sort(100 * STEPS[:, 0])[2]}).to_csv("desk.csv")
    run("backtest", "desk.csv", "--test", "kupiec", "--alpha", 0.05, "-o", "b.nc")
    assert fdes.load("b.nc").hit_rate.item() == 2 / 40
