"""Exact expectiles of a weighted sample.

With ``A(x) = E(L − x)₊`` and ``B(x) = E(x − L)₊``, the point x is the expectile whose tail
probability is ``A / (A + B)``. Both are linear between observations, so an expectile and its
integral over levels have closed forms.
"""

from typing import Self

import numpy as np

from fdes._types import Array


class ExpectileCurve:
    """The expectile as a function of the tail probability, one minus the level.

    `values` descend, and `weights` are positive on any scale.
    """

    def __init__(self, values: Array, weights: Array) -> None:
        weights = weights / weights.max()  # Equal weights become ones, whose sums are exact.
        step, total = values[:-1] - values[1:], weights.sum()
        self.values, self.mass = values, np.cumsum(weights) / total
        self.effective_size = float(total**2 / np.sum(weights**2))
        # Sums of positive steps lose nothing to cancellation, however far the data are from zero.
        self.excess = np.append(0, np.cumsum(self.mass[:-1] * step))
        deficit = np.append(0, np.cumsum(np.cumsum(weights[:0:-1]) / total * step[::-1]))[::-1]
        self.spread = self.excess + deficit
        self.knots = self.excess / np.where(self.spread > 0, self.spread, np.inf)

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
