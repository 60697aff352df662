"""What chance alone does to a statistic, when the forecasts are right.

Right forecasts have independent hits of probability alpha, whatever the volatility does. So the
law of a statistic is simulated once for a length and a level, and serves every series of a panel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fdes._types import Array

DRAWS = 5000
MOST_EXPECTED = 200  # From this many hits on, a longer record hardly changes a law.
ROUNDING = 1e-9
_SPACING = 1.1  # Lengths within this ratio share a law, which keeps a ragged panel fast.
_YEAR = 250


@dataclass(frozen=True)
class Hits:
    """The hits of many right records of length `n`: one row of ascending `days` for each.

    Rows are padded with days from `n` on.
    """

    n: int
    alpha: float
    days: Array

    @cached_property
    def real(self) -> Array:
        return self.days < self.n

    @cached_property
    def count(self) -> Array:
        return self.real.sum(axis=1)

    def lagged_products(self, values: Array, lags: int) -> Array:
        """(record, lag) sums of x[t] x[t − lag], where x is `values` at hits and otherwise zero."""
        sums = np.zeros((len(self.days), lags))
        for apart in range(1, lags + 1):
            gap = self.days[:, apart:] - self.days[:, :-apart]
            row, first = np.nonzero((gap <= lags) & self.real[:, apart:])
            products = values[row, first] * values[row, first + apart]
            np.add.at(sums, (row, gap[row, first] - 1), products)
        return sums


def generator(stream: int) -> np.random.Generator:
    """The same numbers at every call, so that a verdict never depends on a seed."""
    return np.random.default_rng([1996, stream])


def shared_size(size: int) -> int:
    """The size whose law stands for this one: the next on a grid that passes through 250."""
    steps = math.ceil(math.log(size / _YEAR, _SPACING) - ROUNDING)
    return max(int(_YEAR * _SPACING**steps), size)


@lru_cache(maxsize=2)
def _hits(n: int, alpha: float) -> Hits:
    most = int(n * alpha + 5 * math.sqrt(n * alpha)) + 5
    days = generator(0).geometric(alpha, (DRAWS, most)).cumsum(axis=1) - 1
    return Hits(n, alpha, days[:, : max((days < n).sum(axis=1).max(), 1)])


@lru_cache(maxsize=1024)
def _law(simulate: Callable[[Hits], Array], n: int, alpha: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        values = simulate(_hits(n, alpha))
    return np.sort(values[~np.isnan(values)])


def simulated_length(n: int, alpha: float) -> int:
    return shared_size(min(n, int(MOST_EXPECTED / alpha)))


def law(simulate: Callable[[Hits], Array], n: int, alpha: float) -> Array:
    """The ascending values that `simulate` gives on right records; it marks untestable ones NaN."""
    return _law(simulate, simulated_length(n, alpha), alpha)


def above(values: Array, observed: float) -> float:
    """The Monte Carlo p-value (Dufour 2006) of a large statistic, with ties counted against it."""
    smaller = np.searchsorted(values, observed - ROUNDING)
    return float((1 + len(values) - smaller) / (1 + len(values)))


def below(values: Array, observed: float) -> float:
    return float((1 + np.searchsorted(values, observed + ROUNDING)) / (1 + len(values)))


def either_side(values: Array, observed: float) -> float:
    return min(2 * above(values, observed), 2 * below(values, observed), 1.0)


def heavy_excesses(shape: tuple[int, ...], stream: int) -> Array:
    """Excesses over VaR with mean one, from a tail as heavy as that of daily returns gets."""
    index = 0.3
    return (1 - index) / index * np.expm1(index * generator(stream).standard_exponential(shape))


def volatilities(shape: tuple[int, ...], stream: int) -> tuple[Array, float]:
    """Scales with mean one that vary as much as a stock's does, and their variance."""
    spread = 0.4
    return generator(stream).lognormal(-(spread**2) / 2, spread, shape), math.expm1(spread**2)
