"""The real curves of the studies: electricity load, and the yield curve."""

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
