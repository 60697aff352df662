"""Quantile regression on one covariate or none.

A backtest needs no more than this, and would take longer to compile the simplex than to run.
"""

from typing import Any

import numpy as np

from fdes._numerics.design import Design
from fdes._numerics.jit import compiled
from fdes._status import Failure, Status
from fdes._types import Array

_NUDGE = 1e-9  # Where several lines are optimal, the level moves towards the median, as for VaR.
_ON_THE_LINE = 1e-12
_MOST_PIVOTS = 1000


@compiled
def _weighted_rank(keys: Array, masses: Array, count: int, need: float, heap: Array) -> int:
    """The place, among the first `count`, at which the masses first exceed `need` by rising key.

    A heap holds the fewest low keys that suffice, with the highest of them on top.
    """
    size, held = 0, 0.0
    for i in range(count):
        if size > 0 and held > need and keys[i] >= keys[heap[0]]:
            continue
        place = size
        size += 1
        held += masses[i]
        while place > 0 and keys[heap[(place - 1) // 2]] < keys[i]:
            heap[place] = heap[(place - 1) // 2]
            place = (place - 1) // 2
        heap[place] = i
        while size > 1 and held - masses[heap[0]] > need:
            held -= masses[heap[0]]
            size -= 1
            last, place, child = heap[size], 0, 1
            while child < size:
                if child + 1 < size and keys[heap[child + 1]] > keys[heap[child]]:
                    child += 1
                if keys[heap[child]] <= keys[last]:
                    break
                heap[place] = heap[child]
                place, child = child, 2 * child + 1
            heap[place] = last
    return heap[0]


@compiled
def _fit_line(
    x: Array,
    y: Array,
    weights: Array,
    level: float,
    row: int,
    slope: float,
    gap: Array,
    keys: Array,
    masses: Array,
    rows: Array,
    heap: Array,
) -> tuple[float, float]:
    """Turn the line through `row` about one of its points at a time (Wesolowsky 1981).

    Returns the intercept and the slope, or NaN. The last five arrays are scratch space.
    """
    reach, least = 0.0, 0.0
    for i in range(len(x)):
        reach = abs(x[i]) if abs(x[i]) > reach else reach
        least += 1e-14 * weights[i] * abs(x[i])
    for _ in range(_MOST_PIVOTS):
        x0, y0 = x[row], y[row]
        rounding = _ON_THE_LINE * (abs(y0) + abs(slope) * reach)
        count: Any = np.intp(0)  # A literal 0 would compile `_weighted_rank` once more.
        pull, moment, on_line = 0.0, 0.0, 0.0
        for i in range(len(x)):
            off = y[i] - y0 - slope * (x[i] - x0)
            if abs(off) <= rounding:
                off, on_line = 0.0, on_line + weights[i]
                keys[count], masses[count], rows[count] = x[i], weights[i], i
                count += 1
            gap[i], own = off, weights[i] * (level - 1.0 if off < 0 else level)
            pull, moment = pull + own, moment + own * x[i]
        # The steepest fall of the loss, turning either way. The other rows on the line drop below
        # it on one side of the pivot, where they cost the more, so the best pivot is a quantile.
        rate, way, pivot = least, 0.0, row
        for turn in (1.0, -1.0):
            at = _weighted_rank(keys, masses, count, on_line - pull if turn > 0 else pull, heap)
            fall = turn * (moment - pull * keys[at])
            for j in range(count):
                if turn * (keys[j] - keys[at]) > 0:
                    fall -= masses[j] * abs(keys[j] - keys[at])
            if fall > rate:
                rate, way, pivot = fall, turn, rows[at]
        if way == 0:
            return y0 - slope * x0, slope
        count, x0 = 0, x[pivot]
        for i in range(len(x)):
            rise = way * (x[i] - x0)
            keys[count], masses[count], rows[count] = gap[i] / rise, weights[i] * abs(rise), i
            count += rise * gap[i] > 0
        if count == 0:
            break
        row = rows[_weighted_rank(keys, masses, count, rate - least, heap)]
        slope = (y[row] - y[pivot]) / (x[row] - x0)
    return np.nan, np.nan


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
        weights = np.ones(self.n) if weights is None else np.array(weights, float)
        x, y = self.columns[-1], np.array(y, float)
        lines, slope = np.zeros((len(levels), self.k)), 0.0
        if start is not None and self.k > 1:
            slope = start[0, 1]
        scratch = *np.empty((3, self.n)), *np.empty((2, self.n), np.intp)
        for line, level in zip(lines, levels + np.sign(0.5 - levels + 1e-15) * _NUDGE, strict=True):
            row = _weighted_rank(y - slope * x, weights, self.n, level * weights.sum(), scratch[-1])
            if self.k == 1:
                line[0] = y[row]
            else:
                line[:] = _fit_line(x, y, weights, level, row, slope, *scratch)
                slope = line[1]
        if np.isnan(lines).any():
            raise Failure(Status.NO_CONVERGENCE, "the quantile regression did not converge")
        lines[:, 0] -= (lines[:, 1:] * self.center).sum(axis=1)
        # The search for a joint fit ends when a line stays the same, to the bit.
        same = start is not None and np.allclose(lines, start, rtol=_ON_THE_LINE, atol=0)
        return np.array(start) if same else lines
