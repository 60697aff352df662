"""Where a loss ranks among the training losses, all measured from VaR in units of ES - VaR."""

import math

import numpy as np

from fdes._numerics.density import LEAST_SCALE
from fdes._numerics.jit import compiled, subroutine
from fdes._types import Array


@subroutine
def _standardize(loss: float, var: float, es: float, typical: float) -> float:
    return (loss - var) / (max((es - var) / typical, LEAST_SCALE) if typical > 0 else 1.0)


@compiled
def _fill_knots(loss: Array, fitted: Array, level: int, knots: Array) -> tuple[int, int, float]:
    """The number of knots, of those below zero, and the typical unit. Losses at VaR share one."""
    n, typical, rounding = len(loss), 0.0, 0.0
    for i in range(n):
        typical += fitted[i, level, 1] - fitted[i, level, 0]
        rounding += abs(fitted[i, level, 0]) + abs(fitted[i, level, 1])
    typical, rounding = typical / n, 1e-12 * rounding / n
    typical = typical if typical > rounding else 0.0
    knots[0], count, below = 0.0, 1, 0
    for i in range(n):
        knots[count] = z = _standardize(loss[i], fitted[i, level, 0], fitted[i, level, 1], typical)
        count += (z < -rounding) | (z >= rounding)
        below += z < -rounding
    return count, below, typical


@compiled
def _interpolate(
    knots: Array, below: int, typical: float, alpha: float, risk: Array, level: int, points: Array
) -> None:
    """Replace each of `points` by its probability."""
    n = len(knots)
    for q in range(points.shape[0]):
        for j in range(points.shape[1]):
            z = _standardize(points[q, j], risk[q, level, 0], risk[q, level, 1], typical)
            left, right = -1, n
            while right - left > 1:
                middle = (left + right) >> 1
                left, right = (middle, right) if knots[middle] <= z else (left, middle)
            rank = 1.0 * (n if z > knots[n - 1] else left)
            if left >= 0 and right < n:
                rank += (z - knots[left]) / (knots[right] - knots[left])
            if math.isnan(z):
                points[q, j] = z
            elif rank <= below:
                points[q, j] = (rank + 1) / (below + 1) * (1 - alpha)
            else:
                points[q, j] = 1 - (n - rank) / (n - below) * alpha


def law_around(
    loss: Array, fitted: Array, level: int, alpha: float, points: Array, risk: Array
) -> Array:
    """The probability of at most each of the (m, r) `points`; exactly 1 - alpha at VaR.

    `fitted` and `risk` hold (row, level, VaR or ES) of the training rows and of the queries.
    """
    knots, found = np.empty(len(loss) + 1), np.array(points, float, order="C")
    count, below, typical = _fill_knots(loss, fitted, level, knots)
    knots = knots[:count]
    knots.sort()
    _interpolate(knots, below, typical, alpha, risk, level, found)
    return found
