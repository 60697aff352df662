"""Passes over a sample of curves."""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load_padded
from fdes._numerics.linear import project_into, sum_of_products
from fdes._types import Array

_DIGIT = 11  # Bits sorted in one pass.
_SIGN = np.iinfo(np.int64).min


@subroutine
def _mean(values: Array) -> float:
    n, total = len(values), fill(0)
    for i in range(0, n, WIDTH):
        total += load_padded(values, i, n, values[0]) - values[0]
    return values[0] + add_up(total) / n


@subroutine
def _spread(values: Array) -> float:
    n, mean, total = len(values), _mean(values), fill(0)
    for i in range(0, n, WIDTH):
        gap = load_padded(values, i, n, mean) - mean
        total += gap * gap
    return math.sqrt(add_up(total) / n)


@compiled
def _history_covariance(series: Array, means: Array, out: Array) -> None:
    """The covariance of the windows of `series`, which is centred, in time n p and not n p²."""
    p, center = len(out), _mean(series)
    n = len(series) - p + 1
    for i in range(len(series)):
        series[i] -= center
    means[0] = _mean(series[:n])
    for j in range(1, p):
        means[j] = means[j - 1] + (series[n + j - 1] - series[j - 1]) / n
    for lag in range(p):
        total = sum_of_products(series[:n], series[lag : n + lag])
        for j in range(p - lag):
            if j:
                total += series[n + j - 1] * series[n + j - 1 + lag]
                total -= series[j - 1] * series[j - 1 + lag]
            out[j, j + lag] = out[j + lag, j] = total / n - means[j] * means[j + lag]


def _are_histories(curves: Array) -> bool:
    """Whether each curve is the last one moved on by a step."""
    return curves.strides[0] == curves.strides[1] or all(
        np.array_equal(some[1:, :-1], some[:-1, 1:]) for some in (curves[:20], curves)
    )


def covariance(curves: Array) -> Array:
    n, p = curves.shape
    if _are_histories(curves):
        out = np.empty((p, p))
        _history_covariance(np.concatenate([curves[:, 0], curves[-1, 1:]]), np.empty(p), out)
        return out
    centred = curves - curves.mean(axis=0)
    return centred.T @ centred / n


def principal_map(spread: Array, transform: Array, count: int, negligible: float) -> Array:
    """`transform` times the leading eigenvectors of the transformed covariance `spread`.

    A component with a `negligible` share of the first's variance gets a column of zeros.
    """
    variances, axes = np.linalg.eigh(transform.T @ (spread @ transform))
    leading = slice(None, -count - 1, -1)
    return transform @ (axes[:, leading] * (variances[leading] > negligible * variances[-1]))


@subroutine
def _sort(bits: Array, work: Array) -> None:
    """A stable radix sort of floats, given as `bits`, from the largest down, into ``work[0]``."""
    n, mask = len(bits), 2**_DIGIT - 1
    order, spare, keys, starts = work[0], work[1], work[2], work[3]
    for i in range(n):  # Read without a sign, the keys ascend as the numbers descend.
        order[i], keys[i] = i, bits[i] if _SIGN < bits[i] < 0 else ~(bits[i] | _SIGN)
    for shift in range(0, 64, _DIGIT):  # An even number of passes.
        for digit in range(mask + 1):
            starts[digit] = 0
        for i in range(n):
            starts[(keys[i] >> shift) & mask] += 1
        seen = 0
        for digit in range(mask + 1):
            starts[digit], seen = seen, seen + starts[digit]
        for i in range(n):
            index = order[i]
            digit = (keys[np.uint64(index)] >> shift) & mask
            spare[np.uint64(starts[digit])] = index
            starts[digit] += 1
        order, spare = spare, order


@compiled
def _arrange(table: Array, bits: Array, weight: Array, work: Array, out: Array) -> None:
    size, n = len(table) - 1 - len(weight), table.shape[1]
    widest = 0.0
    for c in range(size):
        widest = max(widest, _spread(table[c]))
    _sort(bits, work)
    for c in range(len(table)):
        factor, j = 1.0, c - size
        if 0 <= j < len(weight):
            if math.isnan(weight[j]):
                spread = _spread(table[c])
                varies = spread > 1e-12 * abs(table[c, 0])
                weight[j] = (widest if widest > 0 else 1.0) / spread if varies else 0.0
            factor = weight[j]
        for i in range(n):
            out[c, i] = table[c, np.uint64(work[0, i])] * factor


def _in_order(table: Array, weight: Array) -> tuple[Array, Array]:
    """The table with its columns in the descending order of its last row, and that order."""
    n = table.shape[1]
    out, work = np.empty_like(table), np.empty((4, max(n, 2**_DIGIT)), np.int64)
    _arrange(table, table[-1].view(np.int64), weight, work, out)
    return out, work[0, :n]


def descending_order(values: Array) -> Array:
    """A stable order, found several times faster than by comparisons at the sizes met here."""
    return _in_order(np.array([values], float), np.empty(0))[1]


def arrange(
    curves: Array, projection: Array, scalars: Array, weight: Array, loss: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """Coordinates (d, n), losses and rows, all in order of descending loss.

    The scalars follow the curve's coordinates, times their `weight`. A weight of NaN is filled in
    with the factor that gives the scalar the spread of the curve's widest coordinate.
    """
    size = projection.shape[1]
    table = np.empty((size + len(weight) + 1, len(loss)))
    project_into(curves, projection, table)
    table[size:-1], table[-1] = scalars.T, loss
    table, order = _in_order(table, weight)
    return table[:-1], table[-1], rows[order]
