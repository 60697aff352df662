"""Returns and their histories, each series on its own calendar."""

from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_count
from fdes._intake.labels import as_series, locate
from fdes._types import Array

_REMEDY = "returns need positive prices: leave those dates out, or model price changes instead"


def _returns(prices: Array, kind: str, factor: float) -> Array:
    if (unusable := (prices <= 0) | np.isinf(prices)).any():
        raise InputError(f"non-positive or infinite price {prices[unusable][0]:g}; {_REMEDY}")
    previous = prices[..., :-1]
    if np.isnan(previous).any():
        latest = np.where(np.isnan(previous), 0, np.arange(previous.shape[-1]))
        previous = np.take_along_axis(previous, np.maximum.accumulate(latest, axis=-1), axis=-1)
    change = (prices[..., 1:] - previous) / previous
    return factor * (np.log1p(change) if kind == "log" else change)


def returns(
    prices: Any, kind: str = "log", percent: bool = True, *, dim: str = "time"
) -> xr.DataArray:
    """Returns from prices. A missing price is skipped, and the next return spans the gap.

    Parameters
    ----------
    prices : xarray, pandas or NumPy, with time along `dim` or the first axis.
    kind : "log" or "simple".
    percent : whether to multiply by 100.

    The first date, which has no return, is dropped.

    >>> fdes.returns([100.0, 110.0, np.nan, 99.0], kind="simple").values.round(6)
    array([ 10.,  nan, -10.])
    """
    check_choice("kind", kind, ("log", "simple"))
    prices = as_series(prices, "prices", dim)
    if prices.sizes[dim] < 2:
        raise InputError(f"prices has {prices.sizes[dim]} rows; a return needs two")
    if prices.chunks is None and (unusable := prices.values <= 0).any():
        raise InputError(f"non-positive price {locate(prices, unusable)}; {_REMEDY}")
    later = prices.isel({dim: slice(1, None)})
    values = xr.apply_ufunc(
        _returns,
        prices.variable,
        kwargs={"kind": kind, "factor": 100.0 if percent else 1.0},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: later.sizes[dim]}},
    )
    attrs = {"long_name": f"{kind} return", "units": "percent" if percent else "1"}
    result = later.copy(deep=False, data=values.transpose(*prices.dims).data)
    result.attrs, result.encoding = attrs, {}
    return result


def lag_labels(lags: int) -> Array:
    return np.arange(-lags, 0)


def windows(values: Array, lags: int, sign: float = 1.0) -> Array:
    """A view whose row t holds the `lags` values before position t, for t = 0..len(values)."""
    padded = np.empty(lags + len(values))
    padded[:lags] = np.nan
    np.multiply(values, sign, out=padded[lags:])
    return np.ndarray((len(values) + 1, lags), float, padded, 0, padded.strides * 2)


def _histories(values: Array, lags: int) -> Array:
    curves = np.empty((*values.shape, lags))
    for series in np.ndindex(values.shape[:-1]):
        valid = ~np.isnan(values[series])
        curves[series] = windows(values[series][valid], lags)[np.cumsum(valid) - valid]
    curves[np.isnan(curves[..., 0])] = np.nan
    return curves


def history(y: Any, lags: int, *, dim: str = "time") -> xr.DataArray:
    """The curve of the last `lags` valid values before each time, oldest first.

    The result has the dimensions ``(time, ..., lag)``, and `lag` runs from ``-lags`` to -1.
    A time with fewer earlier values gets NaN.

    >>> fdes.history([1.0, 2.0, np.nan, 3.0, 4.0], lags=2).values[-1]
    array([2., 3.])
    """
    check_count("lags", lags)
    y = as_series(y, "y", dim)
    curves = xr.apply_ufunc(
        _histories,
        y,
        kwargs={"lags": lags},
        input_core_dims=[[dim]],
        output_core_dims=[[dim, "lag"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"lag": lags}},
        keep_attrs=True,
    )
    return curves.transpose(dim, ..., "lag").assign_coords(lag=lag_labels(lags))
