"""The threshold recursion behind every volatility filter, and its quasi-likelihood fit.

    h[t + 1] = omega + (gain if loss[t] <= 0 else shock) * size[t] + beta * h[t]

With `size` the squared loss, h is the variance of GJR-GARCH; with the absolute loss it is the
scale of threshold GARCH; with omega = 0 and gain = shock = 1 - beta it is an exponential average.
"""

import math

import numpy as np

from fdes._numerics.jit import compiled
from fdes._numerics.selection import kth_smallest
from fdes._types import Array

# Bounds on (omega, gain, shock, beta), for sizes with a mean of one.
_LOWEST = (1e-6, 0.0, 0.0, 0.0)
_HIGHEST = (10.0, 2.0, 2.0, 0.9995)
_STARTS = ((0.02, 0.03, 0.09, 0.92), (0.2, 0.1, 0.2, 0.65))
# A run of stale prices drives an average to zero, and the next move would count as infinite.
_FLOOR = 0.1


@compiled
def scales(
    loss: Array, mean: float, power: int, theta: Array, first: float, floor: float, horizon: int
) -> tuple[Array, Array]:
    """The scale of one period, and of the horizon's sum, for each loss and the period after."""
    omega, gain, shock, beta = theta[0], theta[1], theta[2], theta[3]
    persistence = min((gain + shock) / 2 + beta, 1.0)
    scale = np.empty(len(loss) + 1)
    total, h = (scale if horizon == 1 else np.empty(len(scale))), first
    for t in range(len(scale)):
        scale[t] = max(math.sqrt(h) if power == 2 else h, floor)
        if horizon > 1:
            expected, variance = h, 0.0
            for _ in range(horizon):
                variance += expected if power == 2 else expected * expected
                expected = omega + persistence * expected
            total[t] = math.sqrt(max(variance, horizon * floor * floor))
        if t < len(loss):
            error = loss[t] - mean
            size = error * error if power == 2 else abs(error)
            h = omega + (shock if error > 0 else gain) * size + beta * h
    return scale, total


@compiled
def _divide(loss: Array, mean: float, scale: Array, out: Array) -> tuple[int, int]:
    missing, last = 0, -1
    for t in range(len(loss)):
        out[t] = (loss[t] - mean) / scale[t]
        missing += math.isnan(scale[t])
    left = missing
    while left:
        last += 1
        left -= math.isnan(scale[last])
    return missing, last


def standardize(
    loss: Array, target: Array, mean: float, scale: Array, target_scale: Array, horizon: int
) -> tuple[Array, Array, int, int]:
    """The losses and targets in standard units, and of the losses that have no scale the count and
    the last position."""
    standard = goal = np.empty(len(loss))
    if horizon > 1:
        _divide(target, horizon * mean, target_scale, goal := np.empty(len(loss)))
    return standard, goal, *_divide(loss, mean, scale, standard)


@compiled
def starting_values(loss: Array, mean: float, power: int) -> tuple[float, float, float]:
    """The mean size, a first h from the earliest sizes, and the least scale allowed."""
    moves, count = np.empty(len(loss)), np.int64(0)
    level = early = weights = 0.0
    for t in range(len(loss)):
        size = (loss[t] - mean) ** 2 if power == 2 else abs(loss[t] - mean)
        level += size
        if t < 75:
            early, weights = early + 0.94**t * size, weights + 0.94**t
        moves[count] = abs(loss[t] - mean)
        count += np.int64(loss[t] != 0)
    level /= len(loss)
    typical = kth_smallest(
        moves, int(count), int(count) // 2, level ** (1 / power), np.empty(len(loss))
    )
    return level, max(early / weights, _FLOOR**power * level), _FLOOR * typical


@compiled
def _objective(
    gains: Array,
    shocks: Array,
    count: Array,
    theta: Array,
    first: float,
    score: Array,
    information: Array,
) -> float:
    """The sum of ``count * (log h + size / h)``; fills its descent direction and curvature."""
    omega, gain, shock, beta = theta[0], theta[1], theta[2], theta[3]
    h, total, product = first, 0.0, 1.0
    d0 = d1 = d2 = d3 = s0 = s1 = s2 = s3 = 0.0
    i00 = i01 = i02 = i03 = i11 = i12 = i13 = i22 = i23 = i33 = 0.0
    for t in range(len(gains)):
        inverse, weight = 1 / h, count[t]
        ratio = (gains[t] + shocks[t]) * inverse
        total += weight * ratio
        if weight == 1:  # One logarithm for many observations.
            product *= h
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        elif weight > 0:
            total += weight * math.log(h)
        a, b, c, d = d0 * inverse, d1 * inverse, d2 * inverse, d3 * inverse
        error = weight * (ratio - 1)
        s0, s1, s2, s3 = s0 + error * a, s1 + error * b, s2 + error * c, s3 + error * d
        wa, wb, wc = weight * a, weight * b, weight * c
        i00, i01, i02, i03 = i00 + wa * a, i01 + wa * b, i02 + wa * c, i03 + wa * d
        i11, i12, i13 = i11 + wb * b, i12 + wb * c, i13 + wb * d
        i22, i23, i33 = i22 + wc * c, i23 + wc * d, i33 + weight * d * d
        d0, d1, d2, d3 = 1 + beta * d0, gains[t] + beta * d1, shocks[t] + beta * d2, h + beta * d3
        h = omega + gain * gains[t] + shock * shocks[t] + beta * h
    for i, value in enumerate((s0, s1, s2, s3)):
        score[i] = value
    flat = (i00, i01, i02, i03, i01, i11, i12, i13, i02, i12, i22, i23, i03, i13, i23, i33)
    for i, value in enumerate(flat):
        information[i // 4, i % 4] = value
    return total + math.log(product)


@compiled
def _bounded_step(theta: Array, score: Array, information: Array, step: Array) -> float:
    """The step that maximises the quadratic model within the bounds; returns the gain it promises.

    Coordinate ascent: with four unknowns it costs less than one pass over the data.
    """
    step[:] = 0.0
    for _ in range(2000):
        moved = 0.0
        for i in range(4):
            if information[i, i] > 0:
                pull = score[i]
                for j in range(4):
                    pull -= information[i, j] * step[j]
                wanted = theta[i] + step[i] + pull / information[i, i]
                bounded = min(max(wanted, _LOWEST[i]), _HIGHEST[i]) - theta[i]
                moved, step[i] = max(moved, abs(bounded - step[i])), bounded
        if moved < 1e-12:
            break
    return score[0] * step[0] + score[1] * step[1] + score[2] * step[2] + score[3] * step[3]


@compiled
def fit_recursion(
    loss: Array, mean: float, power: int, count: Array, level: float, first: float
) -> Array:
    """(omega, gain, shock, beta) by Fisher scoring, with observation t counted `count[t]` times.

    Sizes are divided by their mean, `level`. The start is fixed: a fit depends on its data alone.
    """
    gains, shocks = np.zeros(len(loss)), np.zeros(len(loss))
    for t in range(len(loss)):
        error = loss[t] - mean
        size = (error * error if power == 2 else abs(error)) / level
        gains[t], shocks[t] = (0.0, size) if error > 0 else (size, 0.0)
    first /= level
    theta, trial, step = np.empty(4), np.empty(4), np.empty(4)
    score, information, best = np.empty(4), np.empty((4, 4)), np.inf
    for start in _STARTS:
        for i in range(4):
            trial[i] = start[i]
        value = _objective(gains, shocks, count, trial, first, score, information)
        if value < best:
            best, promised = value, _bounded_step(trial, score, information, step)
            theta, trial = trial, theta
    length = 1.0
    for _ in range(300):
        if not length * promised > 1e-10 * len(loss):
            break
        for i in range(4):
            trial[i] = theta[i] + length * step[i]
        value = _objective(gains, shocks, count, trial, first, score, information)
        if value > best - 0.1 * length * promised:
            length /= 2
            continue
        best, promised = value, _bounded_step(trial, score, information, step)
        theta, trial, length = trial, theta, min(1.0, 2 * length)
    theta[0] *= level
    return theta
