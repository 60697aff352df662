"""Covariates dated when they became known, moved to the periods that they may predict."""

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._types import Array

_DAY = np.timedelta64(1, "D")


def known_before(covariates: xr.DataArray, series: xr.DataArray) -> xr.DataArray:
    """For each time of `series` and one more, the covariates known at the observation before it.

    `series` is (time, asset) and `covariates` is (time, column). A return that spans a gap began
    before the gap, so series with different gaps get covariates of their own. A value is used
    for a week, or for three of its own periods if that is longer.
    """
    times, dates = series["time"].to_numpy(), covariates["time"].to_numpy()
    if (times.dtype.kind == "M") != (dates.dtype.kind == "M"):
        raise InputError("the covariates and the series must both have dates, or neither")
    if times.dtype.kind != "M" and not np.array_equal(times, dates):
        raise InputError(
            f"without dates the covariates need the same rows as the series: {len(times):,}, "
            f"not {len(dates):,}"
        )
    latest = _latest(covariates.to_numpy(), *_comparable(dates, times))
    if np.isnan(latest).any(axis=1).all():
        raise InputError(
            f"the covariates ({_span(dates)}) are never all known during the series "
            f"({_span(times)})"
        )
    observed = ~np.isnan(series.to_numpy())
    rows = np.where(observed, np.arange(len(times))[:, None], -1)
    previous = np.pad(np.maximum.accumulate(rows), ((1, 0), (0, 0)), constant_values=-1)
    values = np.pad(latest, ((0, 1), (0, 0)), constant_values=np.nan)
    column = covariates.dims[1]
    coords = {"time": np.r_[times, _next_label(times)], column: covariates[column]}
    if (previous == previous[:, :1]).all():
        return xr.DataArray(values[previous[:, 0]], coords, ("time", column))
    return xr.DataArray(
        values[previous], {**coords, "asset": series["asset"]}, ("time", "asset", column)
    )


def _span(times: Array) -> str:
    return f"{show_label(times[0])} to {show_label(times[-1])}"


def _comparable(dates: Array, times: Array) -> tuple[Array, Array]:
    """Both on one clock: a value with a bare date is known only at the end of that day."""
    bare = times.dtype.kind == "M" and has_bare_dates(dates) and not has_bare_dates(times)
    return (dates + _DAY if bare else dates), times


def has_bare_dates(times: Array) -> bool:
    return bool((times == times.astype("M8[D]")).all())


def _latest(values: Array, dates: Array, times: Array) -> Array:
    """Each column's last value at or before each time, unless it is too old."""
    latest = np.full((len(times), values.shape[1]), np.nan)
    for column, own in enumerate(values.T):
        known, own = dates[~np.isnan(own)], own[~np.isnan(own)]
        if not len(known):
            continue
        last = np.searchsorted(known, times, "right") - 1
        oldest = 7 * _DAY if times.dtype.kind == "M" else 0
        if times.dtype.kind == "M" and len(known) > 1:
            oldest = max(oldest, 3 * np.median(np.diff(known)))
        fresh = (last >= 0) & (times - known[last] <= oldest)
        latest[fresh, column] = own[last[fresh]]
    return latest


def _next_label(times: Array) -> Array:
    """A label after the last, which stands for the next period."""
    return times[-1:] + (_DAY if times.dtype.kind == "M" else 1)
