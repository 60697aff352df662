"""Trading days: the clock, the hours and the grid on which intraday prices are sampled."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._types import Array

# Times and lengths are whole nanoseconds throughout.
MINUTE = 60 * 10**9
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_TICK_STEP = 5 * MINUTE
_MOST_POINTS = 100_000


def clock_time(name: str, value: Any) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value).strip()
    found = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", text)
    if found:
        hours, minutes, seconds = (int(part or 0) for part in found.groups())
        if (time := hours * HOUR + minutes * MINUTE + seconds * 10**9) <= DAY:
            return time
    raise InputError(f"{name}={value!r} must be a time of day such as '09:30'")


def show_clock(time: int) -> str:
    minutes, seconds = divmod(int(time % DAY) // 10**9, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def duration(name: str, value: Any, least: int = 0) -> int:
    has_unit = isinstance(value, datetime.timedelta | np.timedelta64) or (
        isinstance(value, str) and re.search(r"\d ?[a-zA-Z]", value)
    )
    try:
        if has_unit and least <= (length := pd.Timedelta(value).as_unit("ns").value) <= DAY:
            return length
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{name}={value!r} must be a length of time up to a day, such as '5min'")


def to_exchange_clock(times: Array, timezone: Any, local: bool) -> tuple[Array, Array]:
    """The rows to keep and their times on the exchange's wall clock, still ascending."""
    zones = [timezone] if isinstance(timezone, str) else timezone
    if not isinstance(zones, Sequence) or len(zones) not in (1, 2):
        raise InputError(f"timezone={timezone!r} must be the exchange's zone, or a pair (from, to)")
    if len(zones) == 1 and local:
        raise InputError(
            f"timezone={timezone!r} converts from UTC, but these times are on a local clock; "
            "omit it, or give the pair of zones (from, to)"
        )
    try:
        source, target = (ZoneInfo(zone) for zone in ["UTC", *zones][-2:])
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"timezone={timezone!r} is unknown; try 'America/New_York'") from None
    aware = pd.DatetimeIndex(times).tz_localize(source, ambiguous="NaT", nonexistent="NaT")
    wall = aware.tz_convert(target).tz_localize(None).as_unit("ns").to_numpy().view(np.int64)
    # When clocks go back an hour comes twice; its first pass is kept.
    keep = ~aware.isna() & np.r_[True, wall[1:] > np.maximum.accumulate(wall)[:-1]]
    return keep, wall[keep]


def point_positions(labels: Sequence[Any]) -> Array | None:
    """Times of day for labels such as 09:30, and minutes for numbered ones such as m017."""
    texts = [str(label) for label in labels]
    clocks = [re.fullmatch(r"\D*(\d\d?:[0-5]\d(?::[0-5]\d)?)", text) for text in texts]
    numbered = [re.fullmatch(r"(\D*)(\d{1,9}(?:\.\d+)?)", text) for text in texts]
    if all(found and int(found[1].split(":")[0]) < 24 for found in clocks):
        positions = np.array([clock_time("label", found[1]) for found in clocks if found])
    elif all(numbered) and len({found[1] for found in numbered if found}) == 1:
        positions = np.array([float(found[2]) for found in numbered if found]) * MINUTE
        if positions.max() >= DAY or (positions % MINUTE).any():
            in_order = (np.diff(positions) > 0).all()
            positions = np.arange(len(texts)) * min(MINUTE, DAY // len(texts)) * in_order
    else:
        return None
    return positions.astype(np.int64) if len(texts) > 2 and (np.diff(positions) > 0).all() else None


def has_curve_rows(labels: Sequence[Any], prices: Array) -> bool:
    """Whether each row is one day's path: neighbouring columns differ less than days do."""
    if point_positions(labels) is None or len(prices) < 2:
        return False
    along, down = (np.abs(np.diff(prices[:2000], axis=axis)) for axis in (1, 0))
    along, down = along[~np.isnan(along)], down[~np.isnan(down)]
    return bool(len(along) and len(down) and np.median(along) < 0.7 * np.median(down))


@dataclass(frozen=True)
class Session:
    """A trading day, measured from the midnight that begins its date; `start` may be negative."""

    start: int
    end: int
    step: int
    max_gap: int

    @classmethod
    def of(cls, times: Array, hours: Any, step: Any, max_gap: Any) -> "Session":
        """What is given, and for the rest what is usual in `times`."""
        new_day = np.diff(times // DAY) > 0
        if new_day.all():
            raise InputError(
                "prices has one row a day; intraday prices have several, or one column for each "
                "time of day, with labels such as 09:30 or m001"
            )
        spacing = _typical(np.diff(times)[~new_day])
        bars = spacing if spacing % MINUTE == 0 else _TICK_STEP
        length = bars if step is None else duration("step", step, 10**9)
        if hours is None:
            first = _typical(times[np.r_[True, new_day]] % DAY)
            last = _typical(times[np.r_[new_day, True]] % DAY)
            start = first - first % bars if first % MINUTE else first
            end = last + -last % bars if last % MINUTE else last
        else:
            start, end = _hours(hours)
        if not 2 <= (end - start) / length <= _MOST_POINTS:
            raise InputError(
                f"from {show_clock(start)} to {show_clock(end)} a step of {length / MINUTE:g} "
                "minutes gives no curve; give other hours or another step"
            )
        usual = max(2 * bars, min(30 * MINUTE, (end - start) // 12))
        return cls(start, end, length, usual if max_gap is None else duration("max_gap", max_gap))

    @property
    def grid(self) -> Array:
        return np.r_[np.arange(self.start, self.end, self.step), self.end]

    def dates(self, times: Array) -> Array:
        """The midnights of the days that have a price within the hours."""
        dates = -((self.end - times) // DAY) * DAY
        return np.unique(dates[times >= dates + self.start])

    def within(self, name: str, value: Any) -> int:
        """A time of day, strictly between the start and the end."""
        time = self.start + (clock_time(name, value) - self.start) % DAY
        if not self.start + self.step <= time < self.end:
            raise InputError(f"{name}={value!r} is not well inside the hours {self.hours}")
        return time

    @property
    def hours(self) -> str:
        return f"{show_clock(self.start)}-{show_clock(self.end)}"

    def sample(self, times: Array, prices: Array, dates: Array, grid: Array) -> Array:
        """The last price at or before each point of each day, if it is at most `max_gap` old.

        A day that opens late by no more than that starts from its first price. Nothing after the
        last point of `grid` is used.
        """
        points = dates[:, None] + grid
        last = np.searchsorted(times, points, "right") - 1
        fresh = (last >= 0) & (points - times[last] <= self.max_gap)
        first = np.minimum(np.searchsorted(times, points[:, :1]), len(times) - 1)
        deadline = np.minimum(points[:, :1] + self.max_gap, points[:, -1:])
        waiting = (points <= times[first]) & (times[first] <= deadline) & ~fresh
        return np.where(waiting, prices[first], np.where(fresh, prices[last], np.nan))


def _typical(values: Array) -> int:
    """A median that is one of the values."""
    return int(np.partition(values, len(values) // 2)[len(values) // 2])


def _hours(hours: Any) -> tuple[int, int]:
    ends = hours.split("-") if isinstance(hours, str) else hours
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f"hours={hours!r} must be a start and an end, such as '09:30-16:00'")
    start, end = (clock_time("hours", part) for part in ends)
    return (start - DAY if start >= end else start), end
