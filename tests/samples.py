"""Small inputs and one model of each kind, for the tests of the shared layer."""

import numpy as np
import pandas as pd
import xarray as xr

import fdes


def returns(n=700, seed=0):
    values = fdes.simulate.garch(n, seed=seed).y.values
    return xr.DataArray(values, {"time": pd.bdate_range("2010-01-04", periods=n)}, "time")


def panel(n=700, names=("A", "B", "C")):
    """Series on their own calendars: one starts late, one has holidays and ends early."""
    y = xr.concat([returns(n, seed) for seed in range(len(names))], "asset").T.copy()
    y[: n // 10, 1] = y[::17, 2] = y[-5:, 2] = np.nan
    return y.assign_coords(asset=list(names)).assign_attrs(units="percent")


KERNEL = fdes.FunctionalKernel(lags=5, neighbors=0.5, response_bandwidth=0)

MODELS = {
    "historical": fdes.Historical(),
    "age-weighted": fdes.Historical(decay=0.995),
    "garch": fdes.Garch(),
    "garch-t": fdes.Garch("garch", "t"),
    "kernel": fdes.FunctionalKernel(lags=5, cv_points=100),
    "product-kernel": fdes.ProductKernel(lags=2),
    "integrated-quantile": fdes.IntegratedQuantile(n_quantiles=5, lags=1),
    "interquantile": fdes.InterquantileRegression(lags=1),
    "joint": fdes.JointRegression(lags=1),
    "extreme": fdes.Extreme(k=40),
    "filtered": fdes.Filtered(KERNEL, "gjr-absolute", mean=True, volatility_covariate=True),
    "filtered-twice": fdes.Filtered(fdes.Filtered(fdes.Historical(), "ewma"), "gjr"),
    "combination": fdes.Combination([fdes.Historical(), KERNEL, fdes.ProductKernel()], [1, 2, 1]),
    "default": fdes.default_model(),
}


def never_compute(*args, **kwargs):
    """A dask scheduler for code that must stay lazy."""
    raise AssertionError("something was computed")


def undated(result):
    """Without its dates, to compare what was made from data that end on different days."""
    return result.drop_vars(["as_of", "next_date"], errors="ignore")
