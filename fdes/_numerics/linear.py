"""Matrix products whose rows do not depend on one another."""

from typing import NamedTuple

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load, load_four, store
from fdes._types import Array

_BLOCK = 512  # Rows at a time, so that long columns are read from memory once.


@subroutine
def sum_of_products(left: Array, right: Array) -> float:
    n, start = len(left), len(left) - len(left) % (4 * WIDTH)
    a = b = c = d = fill(0)
    for i in range(0, start, 4 * WIDTH):  # Four sums at once hide the delay of an addition.
        x, y = load_four(left, i), load_four(right, i)
        a, b, c, d = a + x[0] * y[0], b + x[1] * y[1], c + x[2] * y[2], d + x[3] * y[3]
    for i in range(start, n, WIDTH):
        a += load(left, i, n) * load(right, i, n)
    return add_up((a + b) + (c + d))


@subroutine
def combine_columns(memory: Array, step: int, factors: Array, out: Array) -> None:
    """Set `out` to the sum of the columns times `factors`; column j starts at ``j * step``."""
    n, start = len(out), len(out) - len(out) % (4 * WIDTH)
    for i in range(0, start, 4 * WIDTH):
        a = b = c = d = fill(0)
        for j in range(len(factors)):
            x, f = load_four(memory, j * step + i), factors[j]
            a, b, c, d = a + f * x[0], b + f * x[1], c + f * x[2], d + f * x[3]
        store(out, i, i + WIDTH, a)
        store(out, i + WIDTH, i + 2 * WIDTH, b)
        store(out, i + 2 * WIDTH, i + 3 * WIDTH, c)
        store(out, i + 3 * WIDTH, i + 4 * WIDTH, d)
    for i in range(start, n, WIDTH):
        a = fill(0)
        for j in range(len(factors)):
            a += factors[j] * load(memory, j * step + i, j * step + n)
        store(out, i, n, a)


@compiled
def dot(left: Array, right: Array) -> float:
    return sum_of_products(left, right)


def by_column(rows: Array) -> tuple[Array, int]:
    """The first column of `rows`, and the step in memory from it to each of the others.

    Windows that slide along a series are not copied.
    """
    if rows.size and rows.strides == (8, 8) and rows.dtype == float and rows.flags.writeable:
        return rows[:, 0], 1
    return np.array(rows.T, float, order="C").ravel(), len(rows)


class Spans(NamedTuple):
    """Runs of rows: where each starts, and its `edges` when they are laid end to end."""

    starts: Array
    edges: Array

    @classmethod
    def of(cls, starts: Array, lengths: Array) -> "Spans":
        return cls(starts, np.append(0, np.cumsum(lengths)))

    @classmethod
    def whole(cls, n: int) -> "Spans":
        return cls(np.zeros(1, np.int64), np.array([0, n], np.int64))


@subroutine
def combine_all(memory: Array, step: int, factors: Array, out: Array, first: int, n: int) -> None:
    """`combine_columns` for each row of `factors`, into `n` places of that row of `out`."""
    for start in range(0, n, _BLOCK):
        for c in range(len(factors)):
            block = out[c][first + start : first + min(start + _BLOCK, n)]
            combine_columns(memory[start:], step, factors[c], block)


@compiled
def combine_each(
    memory: Array, step: int, starts: Array, edges: Array, factors: Array, out: Array
) -> None:
    for i in range(len(starts)):
        combine_all(memory[starts[i] :], step, factors[i], out, edges[i], edges[i + 1] - edges[i])


def project_each(rows: Array, spans: Spans, matrices: Array) -> Array:
    """`project` for each span of the rows, with a matrix of its own."""
    out = np.empty((matrices.shape[2], spans.edges[-1]))
    combine_each(*by_column(rows), *spans, np.array(matrices.swapaxes(1, 2), float, order="C"), out)
    return np.ascontiguousarray(out.T)


def project(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, with the same bits for a row whatever rows come with it.

    BLAS rounds a row differently by its place in the block, which would let other queries, and
    so the future, reach a forecast's last digit.
    """
    return project_each(rows, Spans.whole(len(rows)), matrix[None])


@compiled
def _affine(rows: Array, planes: Array, out: Array) -> None:
    for i in range(len(rows)):
        for c in range(len(planes)):
            total = 0.0
            for j in range(rows.shape[1]):
                total += rows[i, j] * planes[c, j + 1]
            out[i, c] = planes[c, 0] + total


def evaluate(rows: Array, coefficients: Array) -> Array:
    """(row, ...) values of (..., term) coefficients, intercept first; rounded like `project`."""
    planes = np.ascontiguousarray(coefficients, float).reshape(-1, coefficients.shape[-1])
    out = np.empty((len(rows), len(planes)))
    _affine(np.ascontiguousarray(rows, float), planes, out)
    return out.reshape(len(rows), *coefficients.shape[:-1])
