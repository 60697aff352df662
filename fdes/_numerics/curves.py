"""Passes over a sample of curves."""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load_padded
from fdes._numerics.linear import Spans, by_column, combine_all, sum_of_products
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


@subroutine
def _history_covariance(values: Array, n: int, series: Array, means: Array, out: Array) -> None:
    """Of the first `n` windows that slide along `values`, in time n p and not n p²."""
    p, center = len(means), _mean(values[:n])
    for i in range(n + p - 1):
        series[i] = values[i] - center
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


@compiled
def _history_covariances(
    values: Array, starts: Array, edges: Array, series: Array, means: Array, out: Array
) -> None:
    for i in range(len(starts)):
        _history_covariance(values[starts[i] :], edges[i + 1] - edges[i], series, means, out[i])


def history_covariances(values: Array, lags: int, spans: Spans) -> Array:
    """The covariance of each span of the windows that slide along `values`."""
    out = np.empty((len(spans.starts), lags, lags))
    _history_covariances(values, *spans, np.empty(len(values)), np.empty(lags), out)
    return out


def _are_histories(curves: Array) -> bool:
    """Whether each curve is the last one moved on by a step."""
    return curves.strides[0] == curves.strides[1] or all(
        np.array_equal(some[1:, :-1], some[:-1, 1:]) for some in (curves[:20], curves)
    )


def covariance(curves: Array) -> Array:
    n, p = curves.shape
    if _are_histories(curves):
        values = np.concatenate([curves[:, 0], curves[-1, 1:]], dtype=float)
        return history_covariances(values, p, Spans.whole(n))[0]
    centred = curves - curves.mean(axis=0)
    return centred.T @ centred / n


def principal_map(spread: Array, transform: Array, count: int, negligible: float) -> Array:
    """`transform` times the leading eigenvectors of the transformed covariance `spread`, or of
    each in a stack of them.

    A component with a `negligible` share of the first's variance gets a column of zeros.
    """
    variances, axes = np.linalg.eigh(transform.T @ (spread @ transform))
    leading = slice(None, -count - 1, -1)
    kept = variances[..., None, leading] > negligible * variances[..., None, -1:]
    return transform @ (axes[..., leading] * kept)


@subroutine
def _sort_by_digits(keys: Array, lowest: int, work: Array) -> None:
    """Sort the positions stably into ``work[0]``, by their keys' bits from the `lowest` up."""
    n, mask = len(keys), 2**_DIGIT - 1
    order, spare, starts = work[0], work[1], work[2]
    for i in range(n):
        order[i] = i
    for shift in range(lowest, 64, _DIGIT):  # An even number of passes.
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


@subroutine
def _sort(values: Array, bits: Array, work: Array) -> None:
    """The stable order from the largest down, into ``work[0]``; `bits` is `values` as integers."""
    n, order, keys = len(values), work[0], work[3]
    for i in range(n):  # Read without a sign, the keys ascend as the numbers descend.
        keys[i] = bits[i] if _SIGN < bits[i] < 0 else ~(bits[i] | _SIGN)
    # The two leading digits leave little for insertion to do, unless the values crowd together.
    for lowest in (64 - 2 * _DIGIT, 0):
        _sort_by_digits(keys[:n], lowest, work)
        allowance = 2 * n
        for i in range(1, n):
            index = order[i]
            while i > 0 and allowance > 0 and values[order[i - 1]] < values[index]:
                order[i], i, allowance = order[i - 1], i - 1, allowance - 1
            order[i] = index
        if allowance > 0:
            return


@compiled
def _descending_order(values: Array, bits: Array, work: Array) -> None:
    _sort(values, bits, work)


def _for_sorting(values: Array, most: int) -> tuple[Array, Array, Array]:
    values = np.ascontiguousarray(values, float)
    return values, values.view(np.int64), np.empty((4, max(most, 2**_DIGIT)), np.int64)


def descending_order(values: Array) -> Array:
    """A stable order, found several times faster than by comparisons at the sizes met here."""
    values, bits, work = _for_sorting(values, len(values))
    _descending_order(values, bits, work)
    return work[0, : len(values)]


@compiled
def _arrange(
    curves: Array,
    step: int,
    starts: Array,
    edges: Array,
    factors: Array,
    scalars: Array,
    weights: Array,
    loss: Array,
    bits: Array,
    work: Array,
    out: Array,
    rows: Array,
) -> None:
    size, order = factors.shape[1], work[0]
    for s in range(len(starts)):
        start, first, n = starts[s], edges[s], edges[s + 1] - edges[s]
        own, column = loss[start : start + n], out[-1][first : first + n]
        _sort(own, bits[start:], work)
        combine_all(curves[start:], step, factors[s], out, first, n)
        widest = 0.0
        for c in range(len(out) - 1):
            coordinate = out[c][first:]
            for i in range(n):
                column[i] = coordinate[i] if c < size else scalars[start + i, c - size]
            spread = _spread(column)
            if c < size:
                widest = max(widest, spread)
            elif math.isnan(weights[s, c - size]):
                varies = spread > 1e-12 * abs(column[0])
                weights[s, c - size] = (widest if widest > 0 else 1.0) / spread if varies else 0.0
            factor = 1.0 if c < size else weights[s, c - size]
            for i in range(n):
                coordinate[i] = column[np.uint64(order[i])] * factor
        for i in range(n):
            column[i], rows[first + i] = own[np.uint64(order[i])], order[i]


def arrange(
    curves: Array, scalars: Array, loss: Array, spans: Spans, projections: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Coordinates (d, n), losses and places in the span, each span in order of descending loss.

    The scalars follow the curve's coordinates, times the span's `weights`. A weight of NaN is
    filled in with the factor that gives the scalar the spread of the curve's widest coordinate.
    """
    factors, n = np.array(projections.swapaxes(1, 2), float, order="C"), spans.edges[-1]
    out, rows = np.empty((factors.shape[1] + weights.shape[1] + 1, n)), np.empty(n, np.int64)
    sorting = _for_sorting(loss, np.diff(spans.edges).max())
    _arrange(*by_column(curves), *spans, factors, scalars, weights, *sorting, out, rows)
    return out[:-1], out[-1], rows
