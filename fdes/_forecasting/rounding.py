"""How far a series may move when a vendor rescales its prices and rounds them anew.

Rounding a price twice moves it by up to one tick, and a return by two. A difference passes if it
is within that, where the tick can be read off the returns. It also passes if its neighbours in
time, or several other prices, differ about as much, unless it is too large to be rounding at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdes._panel.series import Series
from fdes._types import Array

_NEIGHBOURS = 51
_FEW, _FEWEST = 20, 5  # Differences that give a quantile, and a median.
_SEVERAL = 10  # More differences than a few corrected prices make.
_SINGLE_PRECISION = 2.0**-22


def _around(values: Array) -> "pd.api.typing.Rolling":
    return pd.Series(values).rolling(_NEIGHBOURS, center=True, min_periods=1)


def _spread(values: Array) -> float:
    return float(np.abs(values - np.median(values)).mean())


def _unit(loss: Array) -> float:
    """What one unit of these returns is likely to be: a percent, or the whole."""
    return 0.01 if _spread(loss) > 0.1 else 1.0


def _paths(change: Array) -> Iterator[tuple[Array, Array]]:
    """The prices that the changes may be of, with the change that one unit of price makes."""
    yield np.cumsum(change), np.ones(len(change))
    for unit in (0.01, 1.0):
        for path in (np.exp(np.cumsum(unit * change)), np.cumprod(1 + unit * change)):
            if np.isfinite(path).all() and path.min() > 0:
                yield path, 1 / (unit * np.minimum(path, np.append(1, path[:-1])))


def tick(loss: Array) -> Array:
    """What the last digit of the price is worth in each loss; zero where no such digit shows."""
    with np.errstate(all="ignore"):
        for path, worth in _paths(-loss):
            gaps = np.diff(np.sort(path))
            step = gaps[gaps > 1e-10 * np.abs(path).max()].min(initial=np.inf)
            moves = np.abs(np.diff(path)) / step
            moves = moves[moves > 0.5]
            if len(moves) >= max(_FEW, len(path) // 50) and _are_whole(moves):
                return step * worth
    return np.zeros(len(loss))


def _are_whole(values: Array) -> bool:
    return bool((np.abs(values - values.round()) < 0.05).mean() > 0.95)


def _four_least_moves(loss: Array) -> Array:
    """No price moves by less than a tick, so nearby moves bound it from above."""
    size = np.abs(loss)
    moved = np.where(size > _SINGLE_PRECISION * size.mean(), size, np.nan)
    return 4 * _around(moved).min().fillna(0).to_numpy()


@dataclass(frozen=True)
class Allowance:
    """For each value, the difference that always passes and the one that never does."""

    least: Array
    most: Array

    @classmethod
    def of_losses(cls, loss: Array) -> "Allowance":
        least = 2.1 * tick(loss) + _SINGLE_PRECISION * (np.abs(loss) + np.abs(loss).mean())
        return cls(least, np.maximum(_four_least_moves(loss), 0.02 * _spread(loss)))

    def given(self, loss: Array, rows: Array, differences: Array) -> "Allowance":
        """With room for a step that several prices took. A small dividend moves only some."""
        if len(rows) < _SEVERAL:
            return self
        # With a wrong guess of the unit, the room still stays under `most`.
        price = np.exp(np.cumsum(-_unit(loss) * loss).clip(-30, 30))
        step = np.sort(np.abs(differences) * price[rows])[-_SEVERAL]
        return Allowance(np.maximum(self.least, np.minimum(3 * step / price, self.most)), self.most)

    def for_covariates(self, summary: Array, series: Series) -> "Allowance":
        """Covariates are standardised, and may be made of the same prices as the losses."""
        coarseness = self.least / (_spread(series.loss) or np.inf)
        least = 0.02 + 4 * coarseness
        if series.supplied.size:  # A bar's range comes first. One of a tick may go flat, and back.
            thin = ~(series.supplied[:-1, 0] > _unit(series.loss) * self.least)
            least[thin & (coarseness > 0.02)] += 20
        return Allowance(least, np.full(len(summary), 0.5 * _spread(summary)))

    def over(self, starts: Array, stops: Array) -> "Allowance":
        """For sums from `starts` to `stops`, in which errors add up or, if many, partly cancel."""

        def total(values: Array) -> Array:
            running = np.append(0, np.cumsum(values))
            return running[stops] - running[starts]

        least, most = (np.minimum(total(v), 2 * total(v**2) ** 0.5) for v in vars(self).values())
        return Allowance(least, most)

    def exceeded(self, old: Array, new: Array, are_losses: bool) -> Array:
        """Which differences are more than rounding."""
        size = np.abs(new - old)
        if not (beyond := size > self.least).any():
            return beyond
        most, usual = self.most, np.inf if len(size) < _FEWEST else 50 * np.median(size)
        if len(size) >= _FEW:
            usual = 6 * _around(size).quantile(0.8).to_numpy()
            most = np.maximum(most, _four_least_moves(old)) if are_losses else most
        return beyond & (size > np.minimum(usual, most))
