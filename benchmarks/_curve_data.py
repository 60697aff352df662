"""The real curves of the studies."""

import numpy as np
import pandas as pd
import xarray as xr

import fdes


def _hourly(frame):
    curves = frame.filter(regex=r"^h\d\d$").set_axis(range(24), axis=1)
    return xr.DataArray(curves.rename_axis(index="time", columns="hour"))


def electricity(folder):
    """By market, the day's peak price less yesterday's mean, and the change in forecast load."""
    prices, forecasts = (
        pd.read_csv(folder / f"{name}.csv.gz", index_col="date", parse_dates=True)
        for name in ("electricity", "electricity_exog")
    )
    for market, days in prices.groupby("market"):
        loads = forecasts[(forecasts.market == market) & forecasts.variable.str.contains("load")]
        price, load = _hourly(days), _hourly(loads[loads.variable == loads.variable.iloc[0]])
        spike = price.max("hour") - price.mean("hour").shift(time=1)
        yield market, spike[1:], load.diff("time")


def yield_curve(folder):
    """US yields from 3 months to 10 years, on the days that have them all."""
    years = {"m3": 0.25, "m6": 0.5, "y1": 1, "y2": 2, "y3": 3, "y5": 5, "y7": 7, "y10": 10}
    table = pd.read_csv(folder / "yield_curve.csv.gz", index_col="date", parse_dates=True)
    table = table[list(years)].dropna().rename(columns=years)
    return xr.DataArray(table.rename_axis(index="time", columns="maturity"))


def sp500(folder):
    return fdes.returns(fdes.read(folder / "sp500_1990_2022.csv.gz")).squeeze(drop=True)


def _table(folder, name):
    return pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True).rename_axis("time")


def _known_before(table):
    """Each row moved to the next date, as a curve or as one scalar."""
    return table.shift(1).set_axis(range(table.shape[1]), axis=1).rename_axis(columns="point")


def own_implied_volatility(folder, with_bars=True):
    """For each fund or stock: its returns, its implied volatility, and its bars if it has any."""
    for _, days in _table(folder, "iv_index_pairs").groupby("ticker"):
        days = days.dropna(subset=["iv", "close"])
        adjustment = days.adj_close.fillna(days.close) / days.close
        bars = days[["open", "high", "low", "close"]].mul(adjustment, axis=0)
        bars = bars.assign(volume=days.volume).to_xarray()
        usable = with_bars and days.high.notna().mean() > 0.9
        yield fdes.returns(bars["close"]), _known_before(days[["iv"]]), bars if usable else None


def real_curves(folder):
    """By study, the (returns, curves known before each, bars) of its series."""
    volatility = _table(folder, "vix_term_structure")
    index = fdes.returns(volatility.spx_close.dropna().to_xarray())
    yields = _table(folder, "yield_curve").loc["1990":, "m6":"y10"].dropna()
    falls = [-100 * yields[tenor].diff().dropna().to_xarray() for tenor in ("y2", "y10")]
    futures = [_table(folder, name) for name in ("curve_wti", "curve_natgas")]
    of_index = {
        "VIX at four maturities": volatility[["d9", "d30", "d93", "d184"]],
        "VIX futures": _table(folder, "vix_futures_constant_maturity").filter(regex="^m").dropna(),
        "One-year smile": _table(folder, "spx_smile_1y").filter(regex="^M"),
    }
    return {
        "Own implied volatility, with bars": list(own_implied_volatility(folder)),
        "Own implied volatility, closes": list(own_implied_volatility(folder, False)),
        **{name: [(index, _known_before(curves), None)] for name, curves in of_index.items()},
        "Yield curve": [(y, _known_before(yields), None) for y in (index, *falls)],
        "Futures curve": [
            (
                100 * np.log1p(f.ret_m2.dropna()).to_xarray(),
                _known_before(f.loc[:, "m2":"m13"]),
                None,
            )
            for f in futures
        ],
    }


def hourly_volatilities(folder):
    """USD/CHF's daily returns, its realised volatility, and each day's 24 hourly volatilities."""
    days = fdes.intraday_curves(fdes.read(folder / "usdchf_30min.csv.gz")).squeeze(drop=True)
    steps = np.diff(days.curve.values, prepend=0)[:, -48:]
    hourly = np.sqrt((steps**2).reshape(len(steps), 24, 2).sum(axis=2))
    curves = pd.DataFrame(hourly, days.indexes["time"])
    return days.close_to_close, _known_before(curves), fdes.realized_volatility(days.curve)


def response_curves(folder):
    """By name, curves of losses: rises in yields, in futures prices and in hourly power prices."""
    yield "US yields", 100 * yield_curve(folder).diff("time").rename(maturity="point")
    for name, market in (("Oil futures", "curve_wti"), ("Gas futures", "curve_natgas")):
        table = _table(folder, market)
        prices = (
            table.loc[:, "m2":"m23"].set_axis(range(2, 24), axis=1).rename_axis(columns="point")
        )
        rises = 100 * np.log(prices).diff()[table.roll != 1]  # On a roll, the ranks shift.
        yield name, xr.DataArray(rises.dropna())
    for market, days in _table(folder, "electricity").groupby("market"):
        yield f"Power in {market}", _hourly(days).diff("time").rename(hour="point")
