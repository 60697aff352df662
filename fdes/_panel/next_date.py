"""The day on which the period after the data ends: assumed, given, or from an exchange."""

import datetime
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import EstimationWarning, InputError, warn
from fdes._intake.calendars import LONGEST_HOLIDAY, is_exchange_code, next_sessions
from fdes._intake.trading_days import following_days, trading_days
from fdes._panel.inputs import Panel, match_batch
from fdes._panel.method import Method
from fdes._panel.series import NEXT_DAY
from fdes._types import Array

_EXCHANGE = "exchange"


def _day_of(date: Any) -> float:
    """Days since 1970. Text must be year first, since 01/02 can be read in two ways."""
    try:
        if isinstance(date, str):
            date = datetime.datetime.fromisoformat(date.strip())
        if isinstance(date, datetime.date | np.datetime64) and not pd.isna(date):
            moment = pd.Timestamp(date).tz_localize(None).to_datetime64()
            return float(moment.astype("M8[D]").astype(np.int64))
    except ValueError:
        pass
    raise InputError(
        f"next_date={date!r} (--next-date) must be a date such as 2025-10-09; an exchange's code "
        "such as XNYS is taken too (--calendar)"
    )


def check_next_date(next_date: str) -> None:
    """Refuse a bad date or code before any data are read."""
    if is_exchange_code(next_date):
        next_sessions(next_date, np.empty(0))
    else:
        _day_of(next_date)


def _given_days(next_date: Any, panel: Panel, days: Array) -> xr.DataArray:
    if is_exchange_code(next_date):
        return xr.DataArray(next_sessions(next_date, days), dims=panel.dim)
    if isinstance(next_date, Mapping | pd.Series) and len(panel.batch) == 1:
        names, each = list(next_date.keys()), [date for _, date in next_date.items()]
        next_date = xr.DataArray(np.array(each, object), {panel.batch[0]: names})
    if not isinstance(next_date, xr.DataArray):
        return xr.DataArray(_day_of(next_date))
    if extra := set(next_date.dims) - set(panel.batch):
        raise InputError(f"next_date has the dimension {extra.pop()!r}; give one date a series")
    dates = match_batch(next_date, "next_date", panel.y, panel.dim)
    found = np.array([_day_of(date) for date in dates.values.ravel()])
    return xr.DataArray(found.reshape(dates.shape), dims=dates.dims)


def _reads_calendar(model: Method) -> bool:
    return bool((scale := model._tags.scale) and scale.reads_calendar)


def with_next_day(model: Method, panel: Panel, next_date: Any = None) -> Panel:
    """The inputs with NEXT_DAY, if a date is given or the model reads one.

    It has the day that would follow if a series ended at each time; NaN leaves that to the series.
    """
    if (days := panel.days) is None and next_date is not None:
        raise InputError("next_date (--next-date, --calendar) needs data with dates")
    if days is None or (next_date is None and not _reads_calendar(model)):
        return panel
    given = xr.DataArray(np.nan) if next_date is None else _given_days(next_date, panel, days)
    given = xr.DataArray(given.variable.set_dims({panel.dim: len(days), **given.sizes}))
    given.attrs = {"source": "weekly pattern" if next_date is None else "given"}
    if is_exchange_code(next_date):
        given.attrs = {"source": "exchange calendar", _EXCHANGE: next_date.upper()}
    return Panel({**panel.arrays, NEXT_DAY: given}, panel.dim)


def stored_exchange(forecasts: xr.Dataset) -> str | None:
    """The code of the calendar that gave the forecasts their next date, if one did."""
    return forecasts["next_date"].attrs.get(_EXCHANGE) if "next_date" in forecasts.coords else None


def warn_of_next_day(model: Method, panel: Panel) -> None:
    """Say so if a given date cannot get the weight that its user would expect."""
    given, days = panel.arrays.get(NEXT_DAY), panel.days
    if given is None or days is None or np.isnan(furthest := given.values[-1].max()):
        return
    if not _reads_calendar(model):
        warn(
            f"the next date changes no figure, since {model} does not read the calendar. Today's "
            "default model does.",
            EstimationWarning,
            code="next_date_ignored",
        )
    elif (gap := furthest - np.floor(days[-1])) > LONGEST_HOLIDAY and trading_days(days).is_daily[
        -1
    ]:
        warn(
            f"the next date is {gap:,.0f} days after the data. It is weighed as the longest "
            "holiday, which understates the risk of so long a closure; for several trading days "
            "give a horizon.",
            EstimationWarning,
            code="long_closure",
        )


def _next_dates(times: Array, days: Array, values: Array, given: Array) -> Array:
    """For series along the last axis."""
    found, given = (
        np.full(values.shape[:-1], "NaT", times.dtype),
        np.broadcast_to(given, values.shape),
    )
    for index in np.ndindex(found.shape):
        if len(rows := np.flatnonzero(~np.isnan(values[index]))):
            step = given[index][last := rows[-1]] - np.floor(days[last])
            step = following_days(days[rows], 1)[0] - days[last] if np.isnan(step) else step
            if not np.isnan(step):
                found[index] = times[last] + np.timedelta64(round(step * 86_400), "s")
    return found


def next_dates(panel: Panel) -> dict[str, Any]:
    """The coordinate `next_date`, if the data are dated; lazy if they are.

    Every model's results have it, so that they can be joined. Its attribute "source" is there only
    where the date plays a part.
    """
    if (days := panel.days) is None:
        return {}
    given = panel.arrays.get(NEXT_DAY, xr.DataArray(np.nan * days, dims=panel.dim))
    times = panel.y[panel.dim].values
    dates = xr.apply_ufunc(
        partial(_next_dates, times, days),
        panel.y.variable,
        given.variable,
        input_core_dims=[[panel.dim], [panel.dim]],
        dask="parallelized",
        output_dtypes=[times.dtype],
    )
    meaning = "date on which the period after the data is taken to end"
    attrs = {"long_name": meaning, "standard_name": "time", **given.attrs}
    return {"next_date": xr.Variable(dates.dims, dates.data, attrs)}
