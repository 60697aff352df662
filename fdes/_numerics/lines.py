"""Quantile regression on one covariate or none, in plain NumPy.

A backtest needs no more than this, and would take longer to compile the simplex than to run.
"""

import numpy as np

from fdes._numerics.design import Design
from fdes._status import Failure, Status
from fdes._types import Array

_NUDGE = 1e-9  # Where several lines are optimal, the level moves towards the median, as for VaR.
_ON_THE_LINE = 1e-12
_SHORTLIST = 32
_MOST_PIVOTS = 1000


def _weighted_rank(keys: Array, masses: Array, need: float) -> int:
    """The place at which the masses, taken by rising key, first exceed `need`."""
    count = min(_SHORTLIST + int(2 * len(keys) * need / masses.sum()), len(keys))
    order = np.argpartition(keys, count - 1)[:count]
    order = order[np.argsort(keys[order])] if masses[order].sum() > need else np.argsort(keys)
    return int(order[masses[order[:-1]].cumsum().searchsorted(need, "right")])


def _best_turn(x: Array, weights: Array, level: float, gap: Array) -> tuple[float, float, int]:
    """The steepest fall of the loss from turning the line: its rate, direction and pivot row."""
    on = np.flatnonzero(gap == 0)
    on = on[np.argsort(x[on])]
    pull, at, own = weights * (level - (gap < 0)), x[on], weights[on]
    gain = (pull * x).sum() - pull.sum() * at
    # The other rows on the line fall below it on one side, where they cost the more.
    left = own.cumsum() * at - (own * at).cumsum()
    right = left + (own * at).sum() - own.sum() * at
    rates = np.array([gain - right, -gain - left])
    way, place = np.unravel_index(rates.argmax(), rates.shape)
    return rates[way, place], 1.0 - 2 * int(way), on[place]


def _fit_line(
    x: Array, y: Array, weights: Array, level: float, slope: float
) -> tuple[float, float]:
    """Turn the line about one of its points at a time (Wesolowsky 1981), starting at `slope`."""
    row = _weighted_rank(y - slope * x, weights, level * weights.sum())
    reach, least = np.abs(x).max(), 1e-14 * (weights * np.abs(x)).sum()
    for _ in range(_MOST_PIVOTS):
        gap = y - y[row] - slope * (x - x[row])
        gap[np.abs(gap) <= _ON_THE_LINE * (abs(y[row]) + abs(slope) * reach)] = 0.0
        rate, way, pivot = _best_turn(x, weights, level, gap)
        if rate <= least:
            return y[row] - slope * x[row], slope
        rise = way * (x - x[pivot])
        met = np.flatnonzero(rise * gap > 0)
        masses = weights[met] * np.abs(rise[met])
        row = met[_weighted_rank(gap[met] / rise[met], masses, rate - least)]
        slope = (y[row] - y[pivot]) / (x[row] - x[pivot])
    raise Failure(Status.NO_CONVERGENCE, "the quantile regression did not converge")


class LineDesign(Design):
    """An intercept, and the one column of `rows` unless it is constant."""

    def __init__(self, rows: Array) -> None:
        varying = rows.T[np.ptp(rows, axis=0) > 1e-10 * np.abs(rows).max(axis=0)]
        self.n, self.k, self.center = len(rows), 1 + len(varying), varying.mean(axis=1)
        self.columns = np.vstack([np.ones(self.n), varying - self.center[:, None]])
        means = self.columns.mean(axis=1)
        self._factor = np.diag([1.0, *self.columns[1:].std(axis=1)])
        self._factor[:, 0] = means

    def _centered(self, coefficients: Array) -> Array:
        moved = np.array(coefficients, dtype=float)
        moved[:, 0] += (moved[:, 1:] * self.center).sum(axis=1)
        return moved

    def quantiles(
        self, y: Array, levels: Array, weights: Array | None = None, start: Array | None = None
    ) -> Array:
        weights = np.ones(self.n) if weights is None else weights
        lines, slope = np.zeros((len(levels), self.k)), 0.0 if start is None else start[0, -1]
        for line, level in zip(lines, levels + np.sign(0.5 - levels + 1e-15) * _NUDGE, strict=True):
            if self.k == 1:
                line[0] = y[_weighted_rank(y, weights, level * weights.sum())]
            else:
                line[:] = _fit_line(self.columns[1], y, weights, level, slope)
                slope = line[1]
        lines[:, 0] -= (lines[:, 1:] * self.center).sum(axis=1)
        # The search for a joint fit ends when a line stays the same, to the bit.
        same = start is not None and np.allclose(lines, start, rtol=_ON_THE_LINE, atol=0)
        return np.array(start) if same else lines
