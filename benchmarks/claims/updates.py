"""How often an update takes a fresh download for a revision, and a revised price for rounding."""

import numpy as np
import xarray as xr

import fdes
from fdes._forecasting.update import Update

# The price on its lowest day, and the decimals of the old and of the fresh download.
SETTINGS = [(20, 6, 6), (20, 4, 4), (20, 2, 2), (20, 2, 6), (0.5, 4, 4), (0.5, 2, 2), (0.05, 2, 2)]


def _count_revised(old, prices):
    found = Update.of(old, fdes.returns(prices), None, fdes.Historical()).differences()
    return sum(one.is_revision for one in found)


def rows(folder):
    if folder is None:
        return
    prices = fdes.read(folder / "us_stocks_panel_2000_2024.csv.gz")[:, ::3]
    random, count = np.random.default_rng(0), prices.sizes["asset"]
    refused = caught = 0
    for lowest, before, after in SETTINGS:
        scaled = prices * lowest / prices.min("time")
        scaled[:, ::2] = scaled[:, ::2].round(2)  # As traded, before a first dividend.
        old = fdes.forecast(fdes.returns(scaled[:-1].round(before)), fdes.Historical(), refit=9999)
        factor = xr.DataArray(1 - 10 ** random.uniform(-4, -1, count), dims="asset")
        fresh = (scaled * factor).round(after)
        refused += _count_revised(old, fresh)
        days = random.integers(1, len(prices) - 1, count)
        at = days, np.arange(count)
        ticks = np.where(np.arange(count) % 2, 10.0 ** -min(before, after), 0.01)
        fresh.values[at] += np.maximum(10 * ticks, 1e-4 * fresh.values[at])
        caught += _count_revised(old, fresh)
    setting, total = f"{count} stocks, from 0.05 up, 2 to 6 decimals", count * len(SETTINGS)
    yield "An update refuses a rescaled history", setting, f"{refused} of {total}", "0"
    yield "It refuses one price moved by 10 ticks and 0.01%", setting, f"{caught} of {total}", "all"
