"""When a series trades, as far as its own earlier dates tell. Dates are in days since 1970."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from fdes._intake.calendars import LONGEST_HOLIDAY
from fdes._types import Array

_RECENT = 60  # The weekly pattern is that of so many observations.
_YEAR, _YEARS_RECALLED = 365.25, 10
_DRIFT = 21  # In days, how far Easter or a lunar holiday moves from one year to the next.
_WEEK = np.arange(7)


def weekday_of(days: Array) -> Array:
    """0 for Monday to 6 for Sunday."""
    return (np.floor(days).astype(np.int64) + 3) % 7


def _recent_counts(happened: Array) -> Array:
    counts = np.cumsum(happened, axis=0, dtype=np.int32)
    counts[_RECENT:] -= counts[:-_RECENT].copy()
    return counts


@dataclass(frozen=True, eq=False)
class TradingDays:
    """Entry t of each array is for the period that follows observation t."""

    days: Array  # (T,) in whole days.

    @cached_property
    def is_daily(self) -> Array:
        gaps = np.diff(self.days, prepend=self.days[:1] - 1)
        count = np.minimum(np.arange(1, len(gaps) + 1), _RECENT)
        return (2 * _recent_counts(gaps == 1) > count) & (10 * _recent_counts(gaps == 0) < count)

    @cached_property
    def is_open(self) -> Array:
        """(T, 7) the days of the week on which the series trades. In its first week, any may."""
        counts = _recent_counts(weekday_of(self.days)[:, None] == _WEEK)
        is_open = 3 * counts >= counts.max(axis=1, keepdims=True)
        return is_open | (self.days < self.days[:1] + 6)[:, None]

    @cached_property
    def _open_ahead(self) -> Array:
        """(T, 8) how many of the 0 to 7 days after each observation are trading days."""
        ahead = (weekday_of(self.days)[:, None] + 1 + _WEEK) % 7
        counts = np.take_along_axis(self.is_open, ahead, axis=1).cumsum(axis=1, dtype=np.int8)
        return np.pad(counts, ((0, 0), (1, 0)))

    @cached_property
    def usual_ends(self) -> Array:
        """The next day of the weekly pattern."""
        return self.days + (self._open_ahead > 0).argmax(axis=1)

    def closed_before(self, ends: Array) -> Array:
        """How many days of the weekly pattern pass before each period `ends`."""
        weeks, rest = np.divmod(np.maximum(ends - self.days - 1, 0).astype(np.int64), 7)
        closed = weeks * self._open_ahead[:, 7] + self._open_ahead[np.arange(len(ends)), rest]
        return closed * self.is_daily

    def weekday_counts(self, ends: Array, horizon: int) -> Array:
        """(T, 7) how often each weekday is among `horizon` periods, of which the first `ends` then
        and the others follow the weekly pattern."""
        first = weekday_of(ends)[:, None]
        ahead = (first + 1 + _WEEK) % 7
        is_open = np.take_along_axis(self.is_open, ahead, axis=1)
        rounds, rest = np.divmod(horizon - 1, is_open.sum(axis=1, keepdims=True))
        counts = np.empty(is_open.shape)
        np.put_along_axis(counts, ahead, is_open * (rounds + (is_open.cumsum(axis=1) <= rest)), 1)
        return counts + (first == _WEEK)

    @cached_property
    def foreseen_ends(self) -> Array:
        """The day on which each period was expected to end when it began.

        Holidays are announced, and they recur. So a closure counts as foreseen if an earlier year
        had one of at least half its length in the same season. Any other is a halt.
        """
        actual = np.append(self.days[1:], self.usual_ends[-1:])
        closed, gaps = self.closed_before(actual), actual - self.days
        rows = np.flatnonzero((closed > 0) & (gaps <= LONGEST_HOLIDAY))
        ends = np.where(closed > 0, self.usual_ends, actual)
        if not len(rows):
            return ends
        starts = (self.days[rows] - self.days[0]).astype(np.int64) + _DRIFT + 1
        longest = np.zeros(starts[-1] + _DRIFT + 1, np.int64)
        around = starts[:, None] + np.arange(-_DRIFT, _DRIFT + 1)
        np.maximum.at(longest, around.ravel(), closed[rows].repeat(around.shape[1]))
        years_ago = np.rint(_YEAR * np.arange(1, _YEARS_RECALLED + 1)).astype(np.int64)
        precedent = longest[np.maximum(starts[:, None] - years_ago, 0)].max(axis=1)
        holidays = rows[closed[rows] <= 2 * precedent]
        ends[holidays] = actual[holidays]
        return ends


@lru_cache(maxsize=4)  # The series of a panel mostly share their dates.
def _of_dates(dates: bytes) -> TradingDays:
    return TradingDays(np.floor(np.frombuffer(dates)))


def trading_days(days: Array) -> TradingDays:
    return _of_dates(np.asarray(days, float).tobytes())


def following_days(days: Array, count: int) -> Array:
    """The `count` dates that would come next on a calendar like `days`."""
    days, steps = days[-_RECENT - 1 :], np.arange(1, count + 1)
    if len(days) < 2:
        return np.full(count, np.nan)
    own = TradingDays(np.floor(days))
    if own.is_daily[-1]:
        ahead = np.arange(1, 7 * count + 1)
        return days[-1] + ahead[own.is_open[-1, weekday_of(days[-1] + ahead)]][:count]
    step = np.median(np.diff(days))
    if step < 28 or abs(step / (months := round(12 * step / _YEAR)) - _YEAR / 12) > 2.5:
        return days[-1] + step * steps
    last = pd.Timestamp(days[-1], unit="D")
    at_month_end = last.days_in_month - last.day < 4
    later = (last + pd.DateOffset(months=months * int(i)) for i in steps)
    dates = [date + pd.offsets.MonthEnd(0) if at_month_end else date for date in later]
    return days[-1] + np.array([(date - last).days for date in dates])
