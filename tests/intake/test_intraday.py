"""Intraday curves: values, calendars, imperfect days and the absence of look-ahead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fdes

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

DAYS = pd.bdate_range("2021-03-08", periods=10, unit="ns")  # New York's clocks change on the 14th.
CLOCK = pd.timedelta_range("09:30:00", "16:00:00", freq="15min")
LOGS = np.random.default_rng(0).normal(0, 0.2, 270).cumsum().reshape(10, 27)
CURVES = LOGS - LOGS[:, :1]
TIMES = pd.DatetimeIndex([day + time for day in DAYS for time in CLOCK])
PRICES = pd.Series(50 * np.exp(LOGS.ravel() / 100), TIMES)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-10)


def without(start, stop):
    return PRICES.drop(PRICES[start:stop].index)


def states(days):
    return [days.status.flag_meanings.split()[code] for code in days.status.values]


def test_curves_and_returns(tmp_path):
    days = fdes.intraday_curves(PRICES, split="12:00")
    assert days.indexes["time"].tolist() == [*DAYS, pd.Timestamp("2021-03-22")]
    close(days.point, np.arange(0, 391, 15))
    close(days.curve[:-1], CURVES)
    close(days.previous_curve[1:], CURVES)
    close(days.overnight[1:-1], LOGS[1:, 0] - LOGS[:-1, -1])
    close(days.open_to_close[:-1], CURVES[:, -1])
    close(days.close_to_close, [np.nan, *np.diff(LOGS[:, -1]), np.nan])
    close(days.morning[:-1], CURVES[:, :11])
    close(days.afternoon[:-1], LOGS[:, -1] - LOGS[:, 10])
    days.to_netcdf(tmp_path / "days.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "days.nc"), days)


@given(st.integers(0, 2**32), st.sampled_from(["09:30", "12:00"]))
def test_nothing_later_changes_a_covariate(seed, known_until):
    rng = np.random.default_rng(seed)
    prices = PRICES[rng.random(len(PRICES)) > 0.15]
    day = DAYS[rng.integers(3, 10)]
    later = prices.index > day + pd.Timedelta(f"{known_until}:00")
    changed = prices.mask(later, prices * rng.uniform(0.9, 1.1, len(prices)))
    changed = changed[~later | (rng.random(len(prices)) > 0.1)]
    name = "morning" if known_until == "12:00" else "previous_curve"
    settings = {"hours": "09:30-16:00", "step": "15min", "split": "12:00", "n_basis": 5}
    one, other = (fdes.intraday_curves(p, **settings)[name] for p in (prices, changed))
    xr.testing.assert_allclose(one.sel(time=slice(day)), other.sel(time=slice(day)), atol=1e-12)


def test_a_file_that_ends_at_noon_gives_the_morning_for_the_coming_afternoon():
    days = fdes.intraday_curves(PRICES[:"2021-03-19 10:30"], split="10:30").sel(time="2021-03-19")
    close(days.morning, CURVES[-1, :5])
    assert np.isnan(days.afternoon)


def test_ticks_give_the_last_price_at_or_before_each_point():
    rng = np.random.default_rng(1)
    seconds = np.sort(rng.uniform(9.5 * 3600, 16 * 3600, (3, 3000)))
    times = (DAYS[:3].to_numpy()[:, None] + (seconds * 1e9).astype("m8[ns]")).ravel()
    ticks = pd.Series(np.exp(rng.normal(0, 1e-4, 9000).cumsum()), times)
    days = fdes.intraday_curves(ticks)
    assert (days.hours, days.step_minutes) == ("09:30-16:00", 5)
    own = ticks["2021-03-09":"2021-03-09"]
    sampled = own.asof(pd.date_range("2021-03-09 09:35", "2021-03-09 16:00", freq="5min"))
    close(days.curve[1], [0, *100 * np.log(sampled / own.iloc[0])])


@pytest.mark.parametrize("zone", ["UTC", "Europe/Athens"])
def test_times_in_another_zone_across_a_change_of_clocks(zone):
    moved = PRICES.tz_localize("America/New_York").tz_convert(zone).tz_localize(None)
    zones = "America/New_York" if zone == "UTC" else (zone, "America/New_York")
    xr.testing.assert_identical(
        fdes.intraday_curves(moved, timezone=zones), fdes.intraday_curves(PRICES)
    )
    with pytest.warns(fdes.DataWarning, match="Give the timezone"):
        fdes.intraday_curves(moved)


def test_local_times_are_not_converted_twice(tmp_path):
    local = PRICES.tz_localize("America/New_York")
    local.rename("A").to_csv(tmp_path / "a.csv")
    for prices in (local, fdes.read(tmp_path / "a.csv")):
        close(fdes.intraday_curves(prices).curve[:-1].squeeze(), CURVES)
        with pytest.raises(fdes.InputError, match="local clock"):
            fdes.intraday_curves(prices, timezone="America/New_York")


def test_a_day_may_start_the_evening_before():
    days = fdes.intraday_curves(PRICES.shift(freq="-13h"), hours=("20:30", "03:00"))
    xr.testing.assert_equal(days, fdes.intraday_curves(PRICES))


def test_hours_and_step():
    days = fdes.intraday_curves(PRICES, hours="10:00-15:00", step="1h")
    close(days.curve[:-1], LOGS[:, 2:23:4] - LOGS[:, 2:3])
    close(days.close_to_close[1:-1], np.diff(LOGS[:, 22]))


def test_a_lunch_break_leaves_the_grid():
    days = fdes.intraday_curves(PRICES.between_time("13:00", "11:30"), max_gap="0min")
    close(days.curve[:-1], np.delete(CURVES, range(9, 14), axis=1))


def test_missing_bars_are_filled_up_to_the_limit():
    short = fdes.intraday_curves(without("2021-03-09 10:00", "2021-03-09 10:15"))
    close(short.curve[1, :5], CURVES[1, [0, 1, 1, 1, 4]])
    with pytest.warns(fdes.DataWarning, match="over 30 minutes .no curve.: 2021-03-09"):
        long = fdes.intraday_curves(without("2021-03-09 10:00", "2021-03-09 10:30"))
    assert states(long)[1] == "missing_bars"
    assert long.curve[1].isnull().all()
    close(long.previous_curve[2], CURVES[0])
    close(long.close_to_close[1:-1], np.diff(LOGS[:, -1]))


def test_a_half_day_has_a_return_but_no_curve():
    with pytest.warns(fdes.DataWarning, match="half days .no curve.: 2021-03-10"):
        days = fdes.intraday_curves(without("2021-03-10 13:15", "2021-03-10"), split="12:00")
    assert days.curve[2].isnull().all() and np.isnan(days.afternoon[2])
    close(days.close_to_close[2:4], [LOGS[2, 14] - LOGS[1, -1], LOGS[3, -1] - LOGS[2, 14]])


def test_stray_quotes_make_no_day():
    sunday = pd.Series([70.0, 71.0], pd.to_datetime(["2021-03-14 15:45", "2021-03-14 16:00"]))
    days = fdes.intraday_curves(pd.concat([PRICES, sunday]).sort_index())
    xr.testing.assert_identical(days, fdes.intraday_curves(PRICES))


def test_stale_days_and_splits_are_reported():
    prices = without("2021-03-11 14:00", "2021-03-11").reindex(TIMES).ffill()
    prices["2021-03-16":] /= 4
    with pytest.warns(fdes.DataWarning) as caught:
        days = fdes.intraday_curves(prices)
    text = " ".join(str(warning.message) for warning in caught)
    assert "2021-03-16 (-75%, like 4:1)" in text and "(their curves are kept): 2021-03-11." in text
    close(days.curve[6], CURVES[6])
    assert states(days).count("stale") == 1 and days.curve[3].notnull().all()
    assert fdes.intraday_curves(prices, keep_stale=False).curve[3].isnull().all()


@pytest.mark.parametrize("labels", [[str(t)[7:12] for t in CLOCK], [f"p{i}" for i in range(27)]])
def test_one_curve_a_row(labels):
    days = fdes.intraday_curves(pd.DataFrame(PRICES.to_numpy().reshape(10, 27), DAYS, labels))
    close(days.curve[:-1], CURVES)
    close(days.close_to_close[1:-1], np.diff(LOGS[:, -1]))


def test_a_series_is_the_same_alone_and_in_a_panel():
    gappy = without("2021-03-10", "2021-03-10") ** 2
    days = fdes.intraday_curves(pd.DataFrame({"A": PRICES, "B": gappy, "C": np.nan}))
    alone = fdes.intraday_curves(gappy)
    xr.testing.assert_equal(days.sel(asset="B", time=alone.time, drop=True), alone)
    assert days.curve.sel(asset="C").isnull().all()


def test_smoothing_with_four_splines_fits_a_cubic():
    days = fdes.intraday_curves(PRICES, n_basis=4)
    close(days.curve[0], np.polynomial.Polynomial.fit(days.point, CURVES[0], 3)(days.point.values))


def test_realized_volatility():
    curves = fdes.intraday_curves(PRICES).curve
    close(fdes.realized_volatility(curves), [*np.linalg.norm(np.diff(LOGS), axis=1), np.nan])
    coarse = np.diff(LOGS[:, [0, 10, 20, 26]])
    close(fdes.realized_volatility(curves, every=10)[:-1], np.linalg.norm(coarse, axis=1))


@pytest.mark.parametrize(
    "setting",
    [
        {"hours": "9-5"},
        {"hours": "02:00-04:00"},
        {"timezone": "Gotham"},
        {"step": 5},
        {"step": "5h"},
        {"max_gap": "long"},
        {"split": "17:00"},
        {"n_basis": 28},
    ],
    ids=str,
)
def test_bad_settings_are_named(setting):
    with pytest.raises(fdes.InputError, match=next(iter(setting))):
        fdes.intraday_curves(PRICES, **setting)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (PRICES[::27], "one row a day"),
        (PRICES.to_numpy(), "dates"),
        (PRICES - 50, "non-positive"),
        (PRICES * np.nan, "no values"),
    ],
)
def test_bad_prices(prices, cause):
    with pytest.raises(fdes.InputError, match=cause):
        fdes.intraday_curves(prices)


def test_a_weekend_of_filled_bars_is_no_day():
    times = PRICES.index[:27] - PRICES.index[0].normalize()
    days = pd.date_range(PRICES.index[0].normalize(), PRICES.index[-1].normalize())
    filled = PRICES.reindex([day + time for day in days for time in times], method="ffill")
    found, expected = (
        fdes.intraday_curves(p).dropna("time", subset=["close_to_close"]) for p in (filled, PRICES)
    )
    assert len(filled) > len(PRICES)
    assert found.equals(expected)
