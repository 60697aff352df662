"""Covariates moved to the periods that they may predict."""

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._intake.calendars import has_bare_dates, weekdays
from fdes._labels import show_label
from fdes._types import Array

_DAY = np.timedelta64(1, "D")


def _check_calendars(times: Array, dates: Array) -> None:
    if (times.dtype.kind == "M") != (dates.dtype.kind == "M"):
        raise InputError("the covariates and the series must both have dates, or neither")
    if times.dtype.kind != "M" and not np.isin(times, dates).all():
        raise InputError(
            f"without dates the covariates need the same rows as the series: {len(times):,}, "
            f"not {len(dates):,}"
        )


def _check_overlap(found: xr.DataArray, dates: Array, times: Array) -> None:
    if found.ndim > 2 or not found.isnull().any(found.dims[1:]).all():
        return
    never = found.isnull().all("time")
    lacking = ""
    if never.any() and not never.all():
        lacking = f": {show_label(found[found.dims[1]].values[never.values][0])} has no value then"
    raise InputError(
        f"the covariates ({_span(dates)}) are never all known during the series "
        f"({_span(times)}){lacking}"
    )


def known_before(covariates: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    """For each time of `observed` and one more, the covariates known at the observation before it.

    `observed` marks each series' values. Both have "time" first. A return that spans a gap began
    before the gap, so series with different gaps get covariates of their own. A value is used
    for a week, or for three of its own periods if that is longer.
    """
    times, dates = observed["time"].to_numpy(), covariates["time"].to_numpy()
    _check_calendars(times, dates)
    flat = _latest(covariates.to_numpy().reshape(len(dates), -1), *_comparable(dates, times))
    # The added last row, which is empty, is the one before the first observation.
    flat = np.pad(flat, ((0, 1), (0, 0)), constant_values=np.nan)
    template = covariates.isel(time=0, drop=True)
    latest = xr.DataArray(flat.reshape(-1, *template.shape), template.coords, covariates.dims)
    _check_overlap(latest, dates, times)
    seen = observed.to_numpy().reshape(len(times), -1)
    rows = np.where(seen, np.arange(len(times))[:, None], -1)
    previous = np.pad(np.maximum.accumulate(rows), ((1, 0), (0, 0)), constant_values=-1)
    if (previous == previous[:, :1]).all():
        result = latest.isel(time=previous[:, 0])
    else:
        series = observed.isel(time=0, drop=True)
        index = xr.DataArray(previous.reshape(-1, *series.shape), series.coords, observed.dims)
        own = {d: xr.Variable((d,), np.arange(n)) for d, n in series.sizes.items()}
        picked = latest.variable.isel({**own, "time": index.variable}, missing_dims="ignore")
        result = xr.DataArray(picked, {**latest.coords, **series.coords})
    result = result.assign_coords(time=np.r_[times, _next_label(times)])
    return result.transpose(*observed.dims, ..., missing_dims="ignore")


def dated_for(covariates: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    """The rows for the times of `observed`, and the first row after them for the next period."""
    times, dates = observed["time"].to_numpy(), covariates["time"].to_numpy()
    _check_calendars(times, dates)
    later = dates[dates > times[-1]]
    if (usual := weekdays(times)) is not None and (days := weekdays(later)) is not None:
        later = later[np.isin(days, usual)]  # Saturday's row is not for a market's next day.
    wanted = np.r_[times, later[:1]]
    by_day = times.dtype.kind == "M" and has_bare_dates(dates)
    result = covariates.reindex(
        time=wanted.astype("M8[D]").astype(dates.dtype) if by_day else wanted
    )
    _check_overlap(result, dates, times)
    return result.assign_coords(time=wanted)


def _span(times: Array) -> str:
    return f"{show_label(times[0])} to {show_label(times[-1])}"


def _comparable(dates: Array, times: Array) -> tuple[Array, Array]:
    """Both on one clock: a value with a bare date is known only at the end of that day."""
    bare = times.dtype.kind == "M" and has_bare_dates(dates) and not has_bare_dates(times)
    return (dates + _DAY if bare else dates), times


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
