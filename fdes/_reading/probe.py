"""How columns of numbers behave, judged on a few pairs of rows that follow one another."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fdes._reading.cells import as_text
from fdes._reading.numbers import Numbers
from fdes._types import Array

_PAIRS = 200
_ENOUGH = 5
_GENTLE = 0.1  # The most that a price's logarithm moves in a usual period.


def middle(values: Array) -> float:
    """The median of the finite values; NaN, which fails every comparison, if they are too few."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) >= _ENOUGH else np.nan


def distance(first: Array, second: Array) -> Array:
    """How far apart sizes are, in logarithms."""
    with np.errstate(all="ignore"):
        return np.abs(np.log(np.abs(first / second)))


def step(pairs: Array) -> float:
    """The usual move from the first row of `pairs` to the second, where there is one."""
    moves = distance(*pairs)
    return middle(moves[moves > 0])


def is_path(pairs: Array) -> bool:
    return step(pairs) < _GENTLE


def scatters(pairs: Array) -> bool:
    """Whether values fall on both sides of zero, as returns do."""
    signs = np.sign(pairs[np.abs(pairs) > 0])
    return len(signs) >= 2 * _ENOUGH and abs(signs.mean()) < 0.85 and not is_path(pairs)


def is_whole(values: Array) -> bool:
    """Whether values could be counts."""
    seen = values[~np.isnan(values)]
    return bool((seen >= 0).all() and (seen == np.round(seen)).all())


def are_peers(first: Array, second: Array, apart: float = 0.5) -> bool:
    """Whether two columns are the same kind of number, yet move as different assets do.

    Prices within `apart` usual steps of each other may be those of one asset.
    """
    if is_path(first) and is_path(second):
        with np.errstate(all="ignore"):
            ratios = first / second
        usual = step(second)
        in_step = middle(distance(*ratios)) <= 0.3 * usual
        return not in_step and middle(distance(first, second)) > apart * usual
    signs = np.sign(first * second)
    return scatters(first) and scatters(second) and (signs < 0).sum() > 0.03 * (signs > 0).sum()


@dataclass
class Probe:
    """Gives a column's values in a row (first) and in the same series' next row (second)."""

    numbers: Numbers
    times: Array | None
    key: int | None
    read: dict[int, Array] = field(default_factory=dict)

    def __getitem__(self, column: int) -> Array:
        if column not in self.read:
            self.read[column] = self.numbers.read_loosely(column, self._rows).reshape(2, -1)
        return self.read[column]

    @cached_property
    def order(self) -> Array:
        """The rows by series, and by time within each."""
        times = np.arange(len(self._series)) if self.times is None else self.times
        if self.key is None and (times[1:] >= times[:-1]).all():
            return np.arange(len(times))
        return np.lexsort((times, self._series))

    @cached_property
    def follows(self) -> Array:
        """Whether each row in `order` but the first is of the same series as the one before."""
        return np.diff(self._series[self.order]) == 0

    @cached_property
    def _series(self) -> Array:
        table = self.numbers.table
        if self.key is None:
            return np.zeros(len(table), np.int8)
        return pd.factorize(as_text(table.columns[self.key]).to_pandas())[0]

    @cached_property
    def _rows(self) -> Array:
        starts = np.flatnonzero(self.follows)
        starts = starts[:: max(len(starts) // _PAIRS, 1)]
        return self.order[np.r_[starts, starts + 1]]
