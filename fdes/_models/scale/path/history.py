"""One series' past as the path scale reads it. Row t uses observations before t alone."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdes._intake.ticks import contradicted_ranges
from fdes._models.scale.path.calendar import Calendar
from fdes._numerics.path_scale import averages
from fdes._types import Array

BASE = {20: 0.9, 1000: 0.1}  # The share of each half-life in the base.
PANEL_COLUMNS = ("breadth", "mean")  # The day's own values, ahead of the panel's features.

_FIRST_MOVES = 8  # Fewer do not tell a scale.
_MEASURED_SHARE = 0.6  # Of the response: a range is a less noisy size than one return.
_NOISE_OF_A_SIZE = 1.07  # A regression on powers finds a scale this much larger in noisy sizes.
_RANGE_TO_SIZE = 2.0  # For a Brownian motion, the mean range over the mean absolute return.


def centred(loss: Array) -> Array:
    """Each loss less the mean up to it, so that a large mean is not taken for a large move."""
    moved = loss - loss[:1]
    return moved - np.cumsum(moved) / np.arange(1, len(loss) + 1)


def _sizes(deviation: Array) -> Array:
    size = np.abs(deviation)
    size[:1] = np.nan  # The first loss is its own mean.
    return size


def base_of(loss: Array, size: Array) -> tuple[Array, Array]:
    """The base and its long-run part, which skips stale spells and so is a floor under it."""
    (short, short_share), (long, long_share) = BASE.items()
    moved = np.diff(loss, prepend=loss[:1]) != 0
    long_run = averages(np.where(moved, size, np.nan), long)[0]
    long_run[np.append(0, np.cumsum(moved)) < _FIRST_MOVES] = np.nan
    return short_share * averages(size, short)[0] + long_share * long_run, long_run


def zero_if_missing(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def in_units_of(size: Array, measure: Array) -> Array:
    """A measure in the units of `size`, which stands in where it is missing."""
    known = (measure > 0) & np.isfinite(size)
    own, theirs = (averages(np.where(known, x, np.nan), 1000)[0, 1:] for x in (size, measure))
    return np.where(known, measure * own / theirs, size)


@dataclass(frozen=True, eq=False)
class History:
    """The inputs, each with a value for each of T observations, and what features share."""

    loss: Array
    horizon: int = 1
    days: Array | None = None
    bars: Array | None = None  # (3, T) log range, absolute log opening gap, and volume.
    realized: Array | None = None
    panel: Array | None = None  # (T, columns) as the series could know them; see `pool`.
    gross: Array | None = None  # Of a book, the sum of its positions' absolute losses.
    calendar: Calendar | None = None

    def over(self, horizon: int) -> "History":
        """The same for another horizon, with all that has been computed, since none of that
        depends on it."""
        other = copy(self)
        object.__setattr__(other, "horizon", horizon)
        return other

    @cached_property
    def _about_one_mean(self) -> tuple[Array, tuple[Array, Array]]:
        deviation = centred(self.loss)
        return deviation, base_of(self.loss, _sizes(deviation))

    @cached_property
    def weekday_means(self) -> Array | None:
        deviation, (base, _) = self._about_one_mean
        return self.calendar.mean_effects(deviation, base[:-1]) if self.calendar else None

    @property
    def season(self) -> Array | None:
        if self.calendar is None or self.weekday_means is None:
            return None
        return self.calendar.ahead(self.weekday_means, self.horizon)

    @cached_property
    def weekday_sizes(self) -> Array | None:
        return self.calendar.size_effects(self.size, self.base[:-1]) if self.calendar else None

    @cached_property
    def deviation(self) -> Array:
        if self.calendar is None or self.weekday_means is None:
            return self._about_one_mean[0]
        return self._about_one_mean[0] - self.calendar.on_the_day(self.weekday_means)

    @cached_property
    def size(self) -> Array:
        return _sizes(self.deviation)

    @cached_property
    def bases(self) -> tuple[Array, Array]:
        if self.weekday_means is None:
            return self._about_one_mean[1]
        return base_of(self.loss, self.size)

    @property
    def base(self) -> Array:
        return self.bases[0]

    @property
    def long_run(self) -> Array:
        return self.bases[1]

    @cached_property
    def range(self) -> Array | None:
        """The log range of each bar, unless the rest of that bar contradicts it."""
        if self.bars is None:
            return None
        return np.where(contradicted_ranges(self.bars[0], self.loss), np.nan, self.bars[0])

    @cached_property
    def measures(self) -> dict[str, Array]:
        """The range and the realised volatility in the units of `size`, as far as given."""
        given = {"range": self.range, "realized": self.realized}
        return {name: in_units_of(self.size, x) for name, x in given.items() if x is not None}

    @cached_property
    def measured_size(self) -> Array:
        """The least noisy size of each period."""
        best = self.measures.get("realized", self.measures.get("range"))
        if best is None:
            return self.size
        measured = self.size + _MEASURED_SHARE * (best - self.size)
        if self.calendar is None:
            return measured
        # The news of closed days arrives in the opening gap, which neither measure sees.
        return np.where(self.calendar.closed[:-1] > 0, self.size / _NOISE_OF_A_SIZE, measured)

    @cached_property
    def volume_surprise(self) -> Array:
        assert self.bars is not None
        volume = np.log(np.where(self.bars[2] > 0, self.bars[2], np.nan))
        return np.clip(zero_if_missing(volume - averages(volume, 20)[0, :-1]), -1.5, 2.5)

    @cached_property
    def event(self) -> Array:
        """How unusual each period was. A day on which everything moved is no event of one."""
        breadth: Array | float = 1.0
        if self.panel is not None:
            breadth = np.maximum(self.panel[:, PANEL_COLUMNS.index("breadth")], 0.7)
        event = np.clip(zero_if_missing(self.size / self.base[:-1] / breadth) - 2, 0, 6)
        if self.bars is None or self.range is None:
            return event
        spread, gap = self.range, self.bars[1]
        gap = zero_if_missing(_RANGE_TO_SIZE * gap / averages(spread, 20)[0, :-1] / breadth)
        heavy_trading = np.maximum(self.volume_surprise - 0.4, 0)
        return (event + 2 * np.clip(gap - 0.7, 0, 6)) / 3 + heavy_trading
