"""The days that a series really has: closed days, its own period, and a chosen span."""

import difflib
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.cells import runs
from fdes._types import Array

_DAY = np.timedelta64(1, "D")
LONGEST_HOLIDAY = 14  # In days.
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_PERIODS = {1: "a day", 7: "a week", 14: "two weeks", 30: "a month", 91: "a quarter", 365: "a year"}


def has_bare_dates(times: Array) -> bool:
    return bool((times == times.astype("M8[D]")).all())


def weekdays(times: Array) -> Array | None:
    """0 for Monday to 6 for Sunday; None unless the times are dates, each on its own day."""
    if times.dtype.kind != "M":
        return None
    days = times.astype("M8[D]").view(np.int64)
    return (days + 3) % 7 if (days[1:] > days[:-1]).all() else None


def closed_days(weekday: Array, changes: Array) -> list[int]:
    """The days of the week on which a series never moves, though it does on the others."""
    rows = np.bincount(weekday[~np.isnan(changes)], minlength=7)
    still = np.bincount(weekday[changes == 0], minlength=7)
    closed = (rows > 0) & (still >= 0.95 * rows)
    otherwise = (still[~closed].sum() + 1) / (rows[~closed].sum() + 2)
    no_accident = otherwise < 0.9 and otherwise ** still[closed].sum() < 1e-4
    return np.flatnonzero(closed).tolist() if no_accident and not closed[rows > 0].all() else []


def common_holidays(changes: Array) -> Array:
    """The rows on which none of several series moves, if they are too many for chance."""
    still, seen = changes == 0, ~np.isnan(changes)
    rows = np.flatnonzero((still.sum(axis=1) > 1) & (still == seen).all(axis=1))
    if len(rows) < max(5, len(changes) / 100):
        return rows[:0]
    sizes = np.where(still, np.nan, np.abs(changes))[:, (seen & ~still).any(axis=0)]
    if not (np.nanmedian(sizes, axis=0) > 10 * np.nanmin(sizes, axis=0)).any():
        return rows[:0]  # Related series that move by a few ticks stand still together.
    shares = still.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    by_chance = np.where(seen, shares, 1).prod(axis=1)[seen.sum(axis=1) > 1].sum()
    return rows if len(rows) > 5 * by_chance else rows[:0]


def interpolates_weekends(weekday: Array, changes: Array) -> Array:
    """Which series run in a straight line from Friday to Monday."""
    saturdays = np.flatnonzero((weekday[:-1] == 5) & (weekday[1:] == 6))
    first, second = changes[saturdays], changes[saturdays + 1]
    moved = np.count_nonzero(np.abs(first) > 0, axis=0)
    alike = np.count_nonzero(np.abs(second - first) < 0.2 * np.abs(first), axis=0)
    # Interest accrues evenly on every day, but it never changes sign.
    return (moved >= 10) & (alike > 0.7 * moved) & ((first < 0).sum(axis=0) > 0.2 * moved)


def name_days(days: list[int]) -> str:
    return "weekends" if days == [5, 6] else " and ".join(f"{WEEKDAYS[day]}s" for day in days)


def _period(days: float) -> str:
    nearest = min(_PERIODS, key=lambda length: abs(np.log(length / days)))
    return _PERIODS[nearest] if abs(np.log(nearest / days)) < 0.15 else f"{days:.3g} days"


def spacing(times: Array) -> float:
    """The usual number of days between dates."""
    return float(np.median(np.diff(times) / _DAY))


def longer_period(times: Array, usual: float) -> str | None:
    """Where a series with these dates has a longer period than the `usual` days between rows."""
    gaps = np.diff(times) / _DAY
    long = gaps > max(2.9 * usual, 4.5 if usual >= 0.9 else 0.9)
    if len(gaps) >= 3 and long.mean() > 0.8:
        return f"has a period of {_period(np.median(gaps))}"
    edges = runs(long)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= 10][:1]:
        span = f"from {show_label(times[start])} to {show_label(times[stop])}"
        return f"has a period of {_period(np.median(gaps[start:stop]))} {span}"
    return None


def breaks(times: Array) -> Array:
    """The rows that follow a gap longer than any holiday, and than a few of their periods."""
    gaps = np.diff(times) / _DAY
    long = np.flatnonzero(gaps > LONGEST_HOLIDAY)
    return long[gaps[long] > 4 * np.median(gaps)] + 1 if len(long) else long


def ends_early(ends: Array, times: Array | None = None) -> Array:
    """Which series' last dates lie before the latest by more than any holiday, and by more than
    a few periods of their `times`."""
    if np.isnat(ends).all():
        return np.zeros(ends.shape, bool)
    period = 0 if times is None or len(times) < 2 else spacing(times)
    return (np.nanmax(ends) - ends) / _DAY > max(LONGEST_HOLIDAY, 4 * period)


def is_exchange_code(value: Any) -> bool:
    return isinstance(value, str) and (value[:1].isalpha() or value in ("24/5", "24/7"))


def next_sessions(code: str, days: Array) -> Array:
    """After each of `days` since 1970, the exchange's next trading day; NaN before it has any."""
    try:
        import exchange_calendars
    except ImportError:
        raise InputError(
            f"the calendar {code} needs exchange_calendars: pip install 'fdes[calendars]', or give "
            "the date itself (--next-date)"
        ) from None
    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if (name := names.get(code.upper())) is None:
        close = difflib.get_close_matches(code.upper(), names, 3) or ["XNYS", "XLON", "XSHG"]
        raise InputError(
            f"{code!r} is neither a date nor the code of an exchange's calendar, such as "
            f"{', '.join(close)}"
        )
    if not len(days):
        return days
    sessions = _sessions(name, *(int(np.floor(day)) for day in (days[0], days[-1])))
    following = np.append(sessions, np.nan)[sessions.searchsorted(days, "right")]
    if np.isnan(following[-1]) or sessions[0] > days[-1] + LONGEST_HOLIDAY:
        last = np.datetime64(int(np.floor(days[-1])), "D")
        raise InputError(
            f"the calendar {name} does not know the trading day after {last}; upgrade "
            "exchange_calendars, or give the date itself (--next-date)"
        )
    return np.where(days < sessions[0] - LONGEST_HOLIDAY, np.nan, following)


@lru_cache(maxsize=4)  # Each chunk of a panel asks for the same.
def _sessions(name: str, first: int, last: int) -> Array:
    """From day `first` to two months past `last`, as far as the calendar reaches."""
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    start, end = (pd.Timestamp(np.datetime64(day, "D")) for day in (first, last + 60))
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    try:
        sessions = exchange_calendars.get_calendar(name, start, end).sessions
    except (ValueError, exchange_calendars.errors.CalendarError):  # They lie outside its years.
        return np.empty(0)
    return sessions.to_numpy().astype("M8[D]").astype(float)


def _bound(flag: str, text: str) -> pd.Period:
    """A year, month, day or moment, as the stretch of time that it names."""
    try:
        if re.match(r"\d{4}(-\d\d|-?Q\d|\d{4}$|$)", text):
            return pd.Period(text)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} {text!r} must be a date such as 2020-03-31, 2020-03 or 2020")


def within(times: Any, start: str | None, end: str | None) -> Array:
    """Which times lie from `start` to `end`, both included."""
    times, keep = np.asarray(times), np.ones(len(times), bool)
    if start is None and end is None:
        return keep
    if times.dtype.kind != "M":
        raise InputError("--start and --end need dates, and these data have none")
    times = times.astype("M8[us]")
    if start is not None:
        keep &= times >= _bound("--start", start).start_time.as_unit("us").to_datetime64()
    if end is not None:
        keep &= times < (_bound("--end", end) + 1).start_time.as_unit("us").to_datetime64()
    if not keep.any():
        raise InputError(
            f"no date lies from {start or 'the start'} to {end or 'the end'}: the data run from "
            f"{show_label(times.min())} to {show_label(times.max())}; check --start and --end"
        )
    return keep


def between(data: Any, start: str | None, end: str | None, dim: str = "time") -> Any:
    """A pandas or xarray object from `start` to `end`."""
    if start is None and end is None:
        return data
    if isinstance(data, pd.DataFrame | pd.Series):
        return data[within(data.index, start, end)]
    return data.isel({dim: within(data[dim].values, start, end)})
