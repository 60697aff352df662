"""The data behind some of the stored files. The files are never made again, so these stay."""

import numpy as np
import xarray as xr

import fdes


def _returns(n):
    prices = fdes.datasets.load("indices").sel(asset="SP500", drop=True)
    return fdes.returns(prices[: n + 2])


def realized_inputs(n):
    y = _returns(n)[:n]
    return y, 0.5 * abs(y) + 0.6 + 0.2 * np.sin(np.arange(n))


def curve_inputs(n):
    """A curve moves the scale and a scalar the mean. Both have a row for the next period."""
    y, steps = _returns(n), np.arange(n + 1.0)
    waves = np.sin(np.outer(steps, [1.0, 1.3, 1.7, 2.3, 2.9]))
    X = xr.Dataset(
        {"waves": (("time", "tenor"), waves), "tide": ("time", np.cos(0.37 * steps))},
        {"time": y.time, "tenor": [1.0, 2, 3, 5, 10]},
    )
    return (y * np.exp(0.5 * waves[:, 1]) + X.tide.values)[:n], X
