"""What the date of a period tells of it: the closed days before it, and its day of the week."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdes._intake.trading_days import TradingDays, trading_days, weekday_of
from fdes._numerics.path_scale import averages
from fdes._types import Array

MOST_CLOSED = 10  # No holiday is longer, so the data cannot tell what more would weigh.

_LONG_HOLIDAY = 3  # Closed days.
_HALF_LIFE = 50  # In weeks.
_FEWEST_WEEKS = 8
_LARGEST_MOVE = 5.0  # In bases, so that one crash gives no weekday a weight.
# How many times what noise would explain the weekdays' differences lose. Returns often differ in
# size by weekday, and hardly ever in their mean.
_SIZE_NOISE, _MEAN_NOISE = 2.5, 5.0


@dataclass(frozen=True, eq=False)
class Calendar:
    """Results have an entry for each of T + 1 periods, from the weeks before that period's."""

    dates: Array  # (T,)
    ends: Array  # (T,) the day on which the period after each observation was expected to end.

    @cached_property
    def _days(self) -> TradingDays:
        return trading_days(self.dates)

    @cached_property
    def closed(self) -> Array:
        """How many days of the weekly pattern each period spans besides its own."""
        return np.append(0, np.minimum(self._days.closed_before(self.ends), MOST_CLOSED))

    @cached_property
    def has_long_holidays(self) -> Array:
        """Whether one had been foreseen before each period began."""
        return np.append(False, np.logical_or.accumulate(self.closed[:-1] >= _LONG_HOLIDAY))

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Each observation's week and weekday."""
        weeks = (self._days.days.astype(np.int64) + 3) // 7
        return np.cumsum(np.diff(weeks, prepend=weeks[:1]) > 0), weekday_of(self.dates)

    def _by_week(self, values: Array) -> Array:
        """(7, weeks), with NaN for a day without a value."""
        week, weekday = self._places
        table = np.full((7, week[-1] + 1), np.nan)
        table[weekday, week] = np.where(self._days.is_daily, values, np.nan)
        return table

    def _differences(self, values: Array, noise: float) -> tuple[Array, Array, Array]:
        """Before each week: the weekdays' means, the mean of all, and the share of their
        differences that is kept (James and Stein 1961)."""
        table = self._by_week(values)
        seen = np.isfinite(table)
        table = np.where(seen, table, 0)
        counts, sums, squares = totals = np.zeros((3, 7, table.shape[1] + 1))
        np.cumsum([seen, table, table * table], axis=2, out=totals[..., 1:])
        n, days = counts.sum(axis=0), np.count_nonzero(counts, axis=0)
        overall = sums.sum(axis=0) / n
        means = np.where(counts > 0, sums / counts, overall)
        between = (counts * (means - overall) ** 2).sum(axis=0)
        within = (squares - sums * means).sum(axis=0) / (n - days)
        share = np.nan_to_num(1 - noise * (days - 1) * within / between).clip(0, 1)
        share[:_FEWEST_WEEKS] = 0
        # A day that has hardly ever traded is taken for an ordinary one.
        return np.where(counts >= _FEWEST_WEEKS / 2, means, overall), overall, share

    def size_effects(self, size: Array, base: Array) -> Array:
        """(7, weeks + 1) the log of each weekday's usual size, relative to all days'."""
        ratio = np.minimum(size / base, _LARGEST_MOVE)
        means, overall, share = self._differences(ratio, _SIZE_NOISE)
        return np.nan_to_num(np.log(np.maximum(1 + share * (means / overall - 1), 0.1)))

    def mean_effects(self, deviation: Array, base: Array) -> Array | None:
        """(7, weeks + 1) what each weekday adds to the mean; None if none ever does."""
        ratio = np.clip(deviation / base, -_LARGEST_MOVE, _LARGEST_MOVE)
        if not (share := self._differences(ratio, _MEAN_NOISE)[2]).any():
            return None
        table = self._by_week(ratio * base)
        means = np.array([averages(day, _HALF_LIFE)[0] for day in table])
        overall = np.nansum(means, axis=0) / np.isfinite(means).sum(axis=0)
        return share * np.nan_to_num(means - overall)

    def after(self, effects: Array, count: int) -> Array:
        """(7,) the effects after so many observations; NaN for a day without trading."""
        last = count - 1
        trades = self._days.is_open[last] & self._days.is_daily[last]
        return np.where(trades, effects[:, self._places[0][last]], np.nan)

    def on_the_day(self, effects: Array) -> Array:
        """(T,) the effect of each observation's own weekday, as it stood on the day before."""
        week, weekday = self._places
        return np.append(0, effects[weekday[1:], week[:-1]] * self._days.is_daily[:-1])

    def ahead(self, effects: Array, horizon: int) -> Array:
        """The sum of the effects over the horizon that begins with each period."""
        week = self._places[0]
        if horizon == 1:
            total = effects[weekday_of(self.ends), week]
        else:
            counts = self._days.weekday_counts(self.ends, horizon)
            total = (counts * effects.T[week]).sum(axis=1)
        return np.append(0, total * self._days.is_daily)
