"""What bars and realised measures tell of a day's size, in a form that no dividend changes."""

from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._intake.labels import as_matrix, as_series, locate
from fdes._intake.quality import Findings
from fdes._intake.returns import returns

_FIELDS = ("open", "high", "low", "close", "volume")


def _log(ratio: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(np.log, ratio, dask="allowed")


def _time_of(bars: xr.Dataset) -> str:
    return "time" if "time" in bars["close"].dims else str(bars["close"].dims[0])


def bar_measures(bars: Any) -> tuple[xr.DataArray, ...]:
    """Each bar's log range, absolute log opening gap, and volume, from the second date on.

    Each is NaN where the bar cannot tell it: a flat, missing or impossible bar, or no volume.
    """
    if not isinstance(bars, xr.Dataset) or "close" not in bars.data_vars:
        got = list(bars) if isinstance(bars, xr.Dataset) else type(bars).__name__
        raise InputError(
            "bars must be a Dataset with close and any of open, high, low and volume, as from "
            f"fdes.read_bars; got {got}"
        )
    if not ({"high", "low"} <= set(bars) or "volume" in bars):
        raise InputError(f"bars has neither high and low nor volume, only {list(bars)}")
    dim = _time_of(bars)
    given = {
        name: as_series(bars[name], f"{name} in bars", dim) for name in _FIELDS if name in bars
    }
    first, high, low, close, volume = (
        given[name].where(given[name] > 0) if name in given else given["close"] * np.nan
        for name in _FIELDS
    )
    sound = high > low
    later = {dim: slice(1, None)}
    gap = returns(close, percent=False, dim=dim) - _log(close / first)[later]
    return _log(high / low).where(sound)[later], abs(gap).where(sound[later]), volume[later]


def warn_of_ranges(bars: Any) -> None:
    """Name the ranges that a volatility will ignore, in bars that are in memory."""
    if not isinstance(bars, xr.Dataset) or not {"high", "low", "close"} <= set(bars) or bars.chunks:
        return
    dim = _time_of(bars)
    close = as_series(bars["close"], "close in bars", dim)
    prices, names = as_matrix(close, dim)
    ends = {
        end: as_matrix(as_series(bars[end], f"{end} in bars", dim).broadcast_like(close), dim)[0]
        for end in ("high", "low")
    }
    findings = Findings()
    findings.look_at_ranges(names, close[dim].to_numpy(), prices, ends)
    findings.report()


def realized_measure(realized: Any) -> Any:
    """A user's realised volatility, once it is known to be one."""
    if not np.ndim(realized):
        raise InputError(
            f"realized={realized!r} must be a series, such as fdes.realized_volatility"
        )
    in_memory = getattr(realized, "chunks", None) is None and not hasattr(realized, "dask")
    if in_memory and (negative := np.asarray(realized, float) < 0).any():
        where = locate(xr.DataArray(realized), negative)
        raise InputError(f"realized holds a negative value, {where}; pass a volatility")
    return realized
