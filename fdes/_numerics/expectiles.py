"""Exact expectiles of a weighted sample.

With ``A(x) = E(L − x)₊`` and ``B(x) = E(x − L)₊``, the point x is the expectile whose tail
probability is ``A / (A + B)``. Both are linear between observations, so an expectile and its
integral over levels have closed forms.
"""

from typing import Self

import numpy as np

from fdes._numerics.jit import compiled
from fdes._types import Array


@compiled
def _accumulate(values: Array, weights: Array, sums: Array) -> float:
    """Fill in P(L ≥ x), A, A + B and A / (A + B) at each value; return the effective size.

    Sums of positive steps lose nothing to cancellation, however far the data are from zero.
    """
    n, total, squares = len(values), 0.0, 0.0
    for i in range(n):
        total += weights[i]
        squares += weights[i] ** 2
    above, excess = 0.0, 0.0
    for i in range(n):
        if i:
            excess += sums[0, i - 1] * (values[i - 1] - values[i])
        above += weights[i]
        sums[0, i], sums[1, i] = above / total, excess
    below, deficit = 0.0, 0.0
    for i in range(n - 1, -1, -1):
        if i < n - 1:
            deficit += below / total * (values[i] - values[i + 1])
        below += weights[i]
        spread = sums[1, i] + deficit
        sums[2, i], sums[3, i] = spread, sums[1, i] / spread if spread > 0 else 0.0
    return total * total / squares


class ExpectileCurve:
    """The expectile as a function of the tail probability, one minus the level.

    `values` descend, and `weights` are positive on any scale.
    """

    def __init__(self, values: Array, weights: Array) -> None:
        self.values = np.ascontiguousarray(values, dtype=float)
        self.mass, self.excess, self.spread, self.knots = sums = np.empty((4, len(values)))
        # Equal weights become ones, whose sums are exact.
        self.effective_size = _accumulate(self.values, weights / weights.max(), sums)

    @classmethod
    def of(cls, sample: Array, weights: Array | None = None) -> Self:
        """From a sample in any order; observations without weight are left out."""
        if weights is None:
            return cls(np.sort(sample)[::-1], np.ones(len(sample)))
        sample, weights = sample[weights > 0], weights[weights > 0]
        order = np.argsort(-sample)
        return cls(sample[order], weights[order])

    def _piece(self, tail: Array) -> Array:
        """The observation at or just above each expectile."""
        return np.clip(np.searchsorted(self.knots, tail) - 1, 0, max(len(self.values) - 2, 0))

    def _slope(self, piece: Array, tail: Array) -> Array:
        return tail + self.mass[piece] * (1 - 2 * tail)

    def __call__(self, tail: Array) -> Array:
        i = self._piece(tail)
        return self.values[i] - (tail - self.knots[i]) * self.spread[i] / self._slope(i, tail)

    def _area(self, piece: Array, tail: Array) -> Array:
        """The integral of the expectile from the start of a piece to `tail`."""
        width = tail - self.knots[piece]
        slope = self._slope(piece, self.knots[piece])
        u = width * (1 - 2 * self.mass[piece]) / slope
        small = np.abs(u) < 1e-3
        safe = np.where(small, 1.0, u)
        series = 1 / 2 - u / 3 + u**2 / 4 - u**3 / 5
        shape = np.where(small, series, (safe - np.log1p(safe)) / safe**2)
        return width * (self.values[piece] - self.spread[piece] * width * shape / slope)

    def tail_mean(self, tail: Array) -> Array:
        """The mean of the expectiles over tail probabilities from 0 to `tail`."""
        i = self._piece(tail)
        whole = np.arange(i.max())
        before = np.append(0, np.cumsum(self._area(whole, self.knots[whole + 1])))
        return (before[i] + self._area(i, tail)) / tail
