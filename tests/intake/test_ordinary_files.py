import calendar

import numpy as np
import pandas as pd
import pytest

import fdes
from fdes._errors import InputError
from fdes._intake.tail_samples import load_tail_sample
from tests.intake.commands import run

DAYS = pd.bdate_range("2020-01-01", periods=400)
MONTHS = calendar.month_abbr[1:]
WALK = np.random.default_rng(0).normal(size=400).cumsum()


def test_a_rate_of_interest_is_no_price():
    rate = pd.DataFrame({"Rate": (4 + 0.04 * WALK).round(2)}, DAYS)
    with pytest.raises(InputError, match="may be a rate"):
        fdes.returns(rate, holds="auto")


@pytest.mark.parametrize(("level", "decimals"), [(1.1, 4), (140, 2)])
def test_a_rate_of_exchange_is_a_price(level, decimals):
    rate = pd.DataFrame({"Rate": (level * np.exp(0.005 * WALK)).round(decimals)}, DAYS)
    expected = 100 * np.diff(np.log(rate), axis=0)
    np.testing.assert_allclose(fdes.returns(rate, holds="auto"), expected, atol=1e-10)


def test_years_against_months_are_one_sample_of_returns(tmp_path):
    values = np.random.default_rng(1).normal(0, 3, (20, 12)).round(2)
    years = pd.Index(range(2000, 2020), name="Year")
    pd.DataFrame(values, years, calendar.month_abbr[1:]).to_csv(path := tmp_path / "fund.csv")
    reading = dict.fromkeys(["holds", "drop_splits", "asset_column", "columns", "value_column"])
    y, tail = load_tail_sample(path, False, reading)
    assert tail == "lower"
    np.testing.assert_allclose(y.values.ravel(), values.ravel())


@pytest.mark.parametrize(
    ("file", "header", "label", "is_yield"),
    [
        ("a.csv", "US10Y", None, True),
        ("a.csv", "EURIBOR3M", None, True),
        ("Germany 10-Year Bond Yield Historical Data.csv", "Price", None, True),
        ("a.csv", "value", "Gilt yield", True),
        ("high_yield.csv", "Close", None, False),
        ("yield_study.csv", "Ford", None, False),
        ("a.csv", "Cumulus Media", None, False),
    ],
)
def test_a_yield_is_named_by_its_column_series_or_file(csv, file, header, label, is_yield):
    columns = {header: (4 + 0.04 * WALK).round(2)} | ({"symbol": label} if label else {})
    path = csv(columns, file, DAYS)
    if is_yield:
        assert "may be a rate" in run("estimate", path).output
        with pytest.raises(InputError, match="may be a rate"):
            fdes.returns(fdes.read(path), holds="auto")
    else:
        assert fdes.returns(fdes.read(path), holds="auto").attrs["return_kind"] == "log return"


def test_a_few_prices_are_not_fitted_in_silence():
    with pytest.warns(fdes.DataWarning, match="like a price"):
        fdes.Historical().fit(50 + np.random.default_rng(2).normal(0, 0.5, 12))


def _padded(fault):
    prices = pd.DataFrame({"A": 50 + 0.5 * WALK, "B": 80 + 0.5 * WALK[::-1]}, DAYS)
    if fault == "no series moves on 13 days":
        prices.iloc[20::30] = np.nan
        return prices.ffill()
    return prices.asfreq("D").interpolate().round(2)


@pytest.mark.parametrize("fault", ["no series moves on 13 days", "on Sundays just as on Saturdays"])
def test_filled_holidays_and_interpolated_weekends_get_a_warning(tmp_path, fault):
    _padded(fault).to_csv(path := tmp_path / "a.csv")
    assert fault in " ".join(run("estimate", path, "--model", "historical").output.split())
    with pytest.warns(fdes.DataWarning, match=fault):
        fdes.Historical().fit(fdes.returns(_padded(fault)))


@pytest.mark.parametrize(("code", "count"), [(-888, 1), (-9.99, 3), (99, 2)])
def test_an_unknown_code_among_returns_gets_a_warning(code, count):
    y = np.r_[np.diff(WALK) / 100, [code] * count]
    with pytest.warns(fdes.DataWarning, match=f"far beyond all others in 1 series: {code} in"):
        fdes.Historical().fit(y)


@pytest.mark.filterwarnings("error::fdes.DataWarning")
def test_a_crash_and_coarse_ticks_get_no_warning():
    ticks = np.random.default_rng(3).normal(0, 1, (400, 2)).round()
    ticks[9] = -40
    fdes.Historical().fit(pd.DataFrame(ticks, DAYS))


def test_returns_warns_of_a_code_among_prices():
    with pytest.warns(fdes.DataWarning, match="codes for missing values: 9999"):
        fdes.returns(np.r_[50 + WALK[:99], 9999, 50 + WALK[99:]])


@pytest.mark.parametrize(
    ("pnl", "text"),
    [
        (pd.Series(WALK, DAYS), "a running total"),
        (pd.Series(WALK, DAYS).diff().asfreq("D", fill_value=0), "is zero on weekends"),
    ],
)
def test_a_backtest_doubts_running_totals_and_weekends(csv, pnl, text):
    path = csv({"pnl": pnl, "VaR": 2.0}, index=pnl.index)
    assert text in " ".join(run("backtest", path, "-a", 0.025, "--test", "kupiec").output.split())


@pytest.mark.parametrize("months", [list("JFMAMJJASOND"), [f"ret_{m}" for m in MONTHS]])
def test_months_may_be_initials_or_share_a_word(tmp_path, months):
    values = WALK[:120].reshape(10, 12).round(2)
    years = pd.Index(range(2000, 2010), name="Year")
    pd.DataFrame(values, years, months).to_csv(path := tmp_path / "fund.csv")
    np.testing.assert_array_equal(fdes.read(path).values.ravel(), values.ravel())


def test_months_are_never_series(tmp_path):
    years = pd.Index([f"'{year:02}" for year in range(10)], name="Year")
    table = pd.DataFrame(WALK[:120].reshape(10, 12), years, pd.Index(MONTHS, name="month"))
    table.to_csv(tmp_path / "a.csv")
    table.stack().to_xarray().assign_coords(month=range(1, 13)).to_netcdf(tmp_path / "a.nc")
    for name, text in {"a.csv": "four digits", "a.nc": "stack them"}.items():
        with pytest.raises(InputError, match=text):
            fdes.read(tmp_path / name)


def test_dates_apart_from_their_series_shift_nothing(csv):
    columns = {"date_A": DAYS[:-2], "date_B": DAYS[2:], "A": WALK[2:], "B": WALK[:-2]}
    with pytest.raises(InputError, match="'date_A', 'date_B' hold different dates"):
        fdes.read(csv(columns, index=None))


@pytest.mark.parametrize("name", ["AdjustmentClose", "hfq_close"])
def test_more_names_of_an_adjusted_close(csv, name):
    path = csv({"Close": 90 + WALK, name: 80 + WALK}, index=DAYS)
    np.testing.assert_allclose(fdes.read(path).values.ravel(), 80 + WALK)


@pytest.mark.parametrize(
    "labels",
    [
        [10, 5, 2, 1, 0.5],
        ["X10", "X5", "X2", "X1", "X0.5"],
        ["10 Jahre", "5 Jahre", "2 Jahre", "1 Jahr", "6 Monate"],
    ],
)
def test_maturities_are_a_grid_in_any_order(labels):
    values = WALK[:, None] + np.arange(5)
    X = fdes.covariates(pd.DataFrame(values, DAYS, labels), pd.Series(WALK, DAYS))
    assert X["point"].values.tolist() == [0.5, 1, 2, 5, 10]
    np.testing.assert_array_equal(X[-1], values[-1, ::-1])


def test_a_long_table_of_maturities(csv):
    columns = {"maturity": [0.5, 2, 10] * 100, "yield": WALK[:300]}
    curves = fdes.read(csv(columns, index=DAYS[:100].repeat(3)))
    np.testing.assert_allclose(curves, WALK[:300].reshape(100, 3))


def test_the_dates_of_claims_are_no_calendars(csv):
    paid = DAYS + pd.to_timedelta(np.arange(400) % 7 * 30, "D")
    columns = {"Loss Date": DAYS, "Paid Date": paid, "Loss Amount": WALK, "Paid Amount": WALK / 2}
    assert fdes.read(csv(columns, index=None)).shape == (400, 2)


@pytest.mark.filterwarnings("error::fdes.DataWarning")
def test_yields_that_stand_still_together_show_no_holidays():
    yields = pd.DataFrame({"a": 3 + 0.04 * WALK, "b": 4 + 0.04 * WALK}, DAYS).round(2)
    fdes.Historical().fit(fdes.returns(yields, holds="differences"))


@pytest.mark.parametrize("only_one", [False, True])
def test_a_move_across_a_break_is_named_in_the_terminal_and_the_workbook(csv, tmp_path, only_one):
    prices = pd.DataFrame({"A": 100 + WALK + 20 * (np.arange(len(WALK)) > 150)}, DAYS)
    prices.iloc[100:200] = np.nan
    prices = prices.assign(B=100 - WALK) if only_one else prices.dropna()
    span = f"A from {DAYS[99]:%F} to {DAYS[200]:%F}"
    book = tmp_path / "risk.xlsx"
    options = "--model", "historical", "--table", book
    assert span in run("estimate", csv(prices, index=prices.index), *options).output
    assert span in pd.read_excel(book, "About").value.iloc[-1]
