"""VaR and ES of a weighted sample, smoothed or not.

Losses come sorted from the largest down, so that only the tail is ever walked. The first `n`
entries count, and their weights add up to `total`. The smoothing kernel has the scale `b` and is
Epanechnikov's, or the normal density if `gaussian`.
"""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load, where_above
from fdes._types import Array

VAR, ES, VAR_SE, ES_SE, TAIL_COUNT = range(5)
FIELDS = ("VaR", "ES", "VaR_se", "ES_se", "tail_count")

_GAUSSIAN_REACH = 8.5  # The normal tail beyond this is under 1e-17.
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


@subroutine
def weight_sums(weight: Array, n: int) -> tuple[float, float]:
    """The sum of the weights, and of their squares."""
    total = squares = fill(0)
    for i in range(0, n, WIDTH):
        w = load(weight, i, n)
        total += w
        squares += w * w
    return add_up(total), add_up(squares)


@subroutine
def empirical_quantile(loss: Array, weight: Array, n: int, total: float, alpha: float) -> float:
    """The smallest loss with at most `alpha` of the weight above it."""
    allowed, mass = (alpha + 1e-12) * total, 0.0
    for i in range(n):
        mass += weight[i]
        if mass > allowed:
            return loss[i]
    return loss[n - 1]


@subroutine
def _epanechnikov_mass(
    loss: Array, weight: Array, n: int, at: float, b: float
) -> tuple[float, float]:
    mass = slope = fill(0)
    scale, i = 1 / b, 0
    while i < n and loss[i] > at - b:
        u, w = (at - load(loss, i, n)) * scale, load(weight, i, n)
        u = where_above(u, -1, u, -1)
        u = where_above(1, u, u, 1)
        square = u * u
        mass += w * (0.5 + u * (0.25 * square - 0.75))
        slope += w * (1 - square)
        i += WIDTH
    return add_up(mass), 0.75 * add_up(slope) * scale


@subroutine
def _gaussian_mass(loss: Array, weight: Array, n: int, at: float, b: float) -> tuple[float, float]:
    mass = slope = 0.0
    for i in range(n):
        u = (at - loss[i]) / b
        if not u < _GAUSSIAN_REACH:
            break
        if u < -_GAUSSIAN_REACH:
            mass += weight[i]
        elif weight[i] > 0:
            mass += weight[i] * 0.5 * math.erfc(u / _ROOT_TWO)
            slope += weight[i] * math.exp(-0.5 * u * u)
    return mass, slope / (b * _ROOT_TWO_PI)


@subroutine
def mass_above(
    loss: Array, weight: Array, n: int, at: float, b: float, gaussian: bool
) -> tuple[float, float]:
    """The weight above `at`, and its density there (NaN without smoothing)."""
    if b == 0:
        mass, i = fill(0), 0
        while i < n and loss[i] > at:
            mass += where_above(load(loss, i, n), at, load(weight, i, n), 0)
            i += WIDTH
        return add_up(mass), np.nan
    if gaussian:
        return _gaussian_mass(loss, weight, n, at, b)
    return _epanechnikov_mass(loss, weight, n, at, b)


@subroutine
def smoothed_quantile(
    loss: Array,
    weight: Array,
    n: int,
    total: float,
    alpha: float,
    b: float,
    gaussian: bool,
    start: float,
) -> float:
    """Newton's method inside a bracket, from the unsmoothed quantile `start`."""
    if b == 0:
        return start
    reach = _GAUSSIAN_REACH * b if gaussian else b
    low, high, at = start - reach, start + reach, start
    # The slack makes a flat stretch of the distribution give its left end.
    wanted = (alpha + 1e-14) * total
    for _ in range(200):
        mass, slope = mass_above(loss, weight, n, at, b, gaussian)
        if mass > wanted:
            low = at
        else:
            high = at
        step = (mass - wanted) / slope
        # The curvature is at most total / b², which bounds the error left after this step.
        if total * step * step < 1e-12 * slope * b * b * b:
            return at + step
        at = at + step if low < at + step < high else 0.5 * (low + high)
        if not low < at < high:
            break
    return high


@subroutine
def _gaussian_moments(
    loss: Array, weight: Array, n: int, at: float, b: float
) -> tuple[float, float]:
    first = second = 0.0
    for i in range(n):
        gap = loss[i] - at
        if not gap > -_GAUSSIAN_REACH * b:
            break
        mass = 0.5 * math.erfc(-gap / (b * _ROOT_TWO))
        bump = b * math.exp(-0.5 * (gap / b) * (gap / b)) / _ROOT_TWO_PI
        first += weight[i] * (gap * mass + bump)
        second += weight[i] * ((gap * gap + b * b) * mass + gap * bump)
    return first, second


@subroutine
def excess_moments(
    loss: Array, weight: Array, n: int, at: float, b: float, gaussian: bool
) -> tuple[float, float]:
    """The weighted sums of (L - at)₊ and of its square."""
    if gaussian and b > 0:
        return _gaussian_moments(loss, weight, n, at, b)
    first = second = fill(0)
    scale, i = 1 / b, 0
    while i < n and loss[i] > at - b:
        gap, w = load(loss, i, n) - at, load(weight, i, n)
        r = where_above(gap, -b, 1 + gap * scale, 0)
        cube = r * r * r
        first += w * where_above(b, gap, b / 16 * cube * (4 - r), gap)
        second += w * where_above(b, gap, b * b / 40 * cube * r * (5 - r), gap * gap + b * b / 5)
        i += WIDTH
    return add_up(first), add_up(second)


@subroutine
def describe_tail(
    loss: Array,
    weight: Array,
    n: int,
    total: float,
    squares: float,
    alpha: float,
    b: float,
    gaussian: bool,
    out: Array,
) -> None:
    """Fill `out` with the FIELDS."""
    start = empirical_quantile(loss, weight, n, total, alpha)
    var = smoothed_quantile(loss, weight, n, total, alpha, b, gaussian, start)
    first, second = excess_moments(loss, weight, n, var, b, gaussian)
    excess, concentration = first / (alpha * total), squares / (total * total)
    count = alpha / concentration
    slope = mass_above(loss, weight, n, var, b, gaussian)[1] if b > 0 else 0.0
    if not slope * b > 1e-5 * concentration * total:
        # No smoothing, or none that reaches VaR: a window on the scale of the tail itself.
        width = excess * count**-0.2
        slope = mass_above(loss, weight, n, var, width, False)[1] if width > 0 else np.nan
    tail_variance = max(second / (alpha * total) - excess * excess, 0.0)
    out[VAR], out[ES], out[TAIL_COUNT] = var, var + excess, count
    out[VAR_SE] = math.sqrt(concentration * alpha * (1 - alpha)) * total / slope
    out[ES_SE] = math.sqrt(concentration * (tail_variance + (1 - alpha) * excess * excess) / alpha)
    if excess == 0:  # Nothing was seen beyond VaR, which does not make ES certain.
        out[ES_SE] = np.nan


@subroutine
def describe_distribution(
    loss: Array,
    weight: Array,
    n: int,
    total: float,
    b: float,
    gaussian: bool,
    points: Array,
    out: Array,
) -> None:
    """Fill `out` (point, 2) with the distribution function and, if smoothed, the density."""
    for j in range(len(points)):
        mass, slope = mass_above(loss, weight, n, points[j], b, gaussian)
        out[j, 0] = np.nan if np.isnan(points[j]) else min(max(1 - mass / total, 0.0), 1.0)
        out[j, 1] = slope / total


@compiled
def weighted_risk(loss: Array, weight: Array, alpha: Array, points: Array) -> tuple[Array, Array]:
    """The FIELDS (alpha, field) and the distribution (point, 2) of one unsmoothed sample."""
    n = len(loss)
    total, squares = weight_sums(weight, n)
    risk, distribution = np.empty((len(alpha), len(FIELDS))), np.empty((len(points), 2))
    for a in range(len(alpha)):
        describe_tail(loss, weight, n, total, squares, alpha[a], 0.0, False, risk[a])
    describe_distribution(loss, weight, n, total, 0.0, False, points, distribution)
    return risk, distribution
