"""Passes over a sample of curves, each one call that holds no GIL."""

import numpy as np

from fdes._numerics.jit import compiled
from fdes._numerics.linear import dot, project_into
from fdes._types import Array

_DIGIT = 11  # Bits sorted in one pass.


@compiled
def _underlying_series(curves: Array, series: Array) -> bool:
    """Whether each curve is the last one moved on by a step; fills `series` with their values."""
    n, p = curves.shape
    for i in range(n + p - 1):
        series[i] = curves[min(i, n - 1), max(i - n + 1, 0)]
    if curves.strides[0] == curves.strides[1]:
        return True
    for i in range(n):
        for j in range(p):
            if curves[i, j] != series[i + j]:
                return False
    return True


@compiled
def _history_covariance(curves: Array, out: Array) -> bool:
    """Fill `out` if the curves are overlapping histories, in time n p instead of n p²."""
    n, p = curves.shape
    series, sums = np.empty(n + p - 1), np.zeros(p)
    if not _underlying_series(curves, series):
        return False
    center = 0.0
    for value in series:
        center += value / len(series)
    for i in range(len(series)):
        series[i] -= center
        sums[0] += series[i] if i < n else 0.0
    for j in range(1, p):
        sums[j] = sums[j - 1] + series[n + j - 1] - series[j - 1]
    for lag in range(p):
        total = dot(series[:n], series[lag : n + lag])
        for j in range(p - lag):
            if j:
                total += series[n + j - 1] * series[n + j - 1 + lag]
                total -= series[j - 1] * series[j - 1 + lag]
            out[j, j + lag] = out[j + lag, j] = (total - sums[j] * sums[j + lag] / n) / n
    return True


def covariance(curves: Array) -> Array:
    out = np.empty((curves.shape[1], curves.shape[1]))
    if _history_covariance(curves, out):
        return out
    centred = curves - curves.mean(axis=0)
    return centred.T @ centred / len(curves)


@compiled
def principal_map(spread: Array, transform: Array, count: int, negligible: float) -> Array:
    """`transform` times the leading eigenvectors of the transformed covariance `spread`.

    A component with a `negligible` share of the first's variance gets a column of zeros. This is
    compiled because NumPy keeps the GIL while it decomposes one matrix.
    """
    variances, axes = np.linalg.eigh(np.dot(transform.T, np.dot(spread, transform)))
    p = len(variances)
    out = np.zeros((p, count))
    for c in range(count):
        if variances[p - 1 - c] > negligible * variances[p - 1]:
            for i in range(p):
                for j in range(p):
                    out[i, c] += transform[i, j] * axes[j, p - 1 - c]
    return out


@compiled
def descending_order(values: Array) -> Array:
    """A stable radix sort, several times faster than comparisons at the sizes met here."""
    n, mask = len(values), np.uint64(2**_DIGIT - 1)
    plain = np.empty(n)
    keys, order, spare = plain.view(np.uint64), np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(n):
        plain[i], order[i] = values[i] + 0.0, i
    for i in range(n):  # These bits ascend as the numbers descend.
        if not keys[i] >> np.uint64(63):
            keys[i] ^= np.uint64(2**63 - 1)
    starts = np.empty(2**_DIGIT, np.int64)
    for bit in range(0, 64, _DIGIT):
        shift, seen = np.uint64(bit), 0
        starts[:] = 0
        for i in range(n):
            starts[(keys[i] >> shift) & mask] += 1
        for digit in range(len(starts)):
            starts[digit], seen = seen, seen + starts[digit]
        for index in order:
            place = (keys[index] >> shift) & mask
            spare[starts[place]] = index
            starts[place] += 1
        order, spare = spare, order
    return order


@compiled
def _spread(values: Array) -> float:
    mean = squares = 0.0
    for value in values:
        mean += value - values[0]
    mean = values[0] + mean / len(values)
    for value in values:
        squares += (value - mean) ** 2
    return np.sqrt(squares / len(values))


@compiled
def arrange(
    curves: Array, projection: Array, scalars: Array, weight: Array, loss: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """Coordinates (d, n), losses and rows, all in order of descending loss.

    The scalars follow the curve's coordinates, times their `weight`. A weight of NaN is filled in
    with the factor that gives the scalar the spread of the curve's widest coordinate.
    """
    n, size = len(loss), projection.shape[1]
    coordinates, column = np.zeros((size + len(weight), n)), np.empty(n)
    project_into(curves, projection, coordinates)
    widest = 0.0
    for c in range(size):
        widest = max(widest, _spread(coordinates[c]))
    for j in range(len(weight)):
        for i in range(n):
            column[i] = scalars[i, j]
        if np.isnan(weight[j]):
            spread = _spread(column)
            varies = spread > 1e-12 * abs(column[0])
            weight[j] = (widest if widest > 0 else 1.0) / spread if varies else 0.0
        for i in range(n):
            coordinates[size + j, i] = column[i] * weight[j]
    order, times = descending_order(loss), np.empty(n, np.int64)
    for c in range(len(coordinates)):
        for i in range(n):
            column[i] = coordinates[c, order[i]]
        for i in range(n):
            coordinates[c, i] = column[i]
    for i in range(n):
        column[i], times[i] = loss[order[i]], rows[order[i]]
    return coordinates, column, times
