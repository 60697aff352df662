"""Matrix products whose rows do not depend on one another."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load, store
from fdes._types import Array


@subroutine
def sum_of_products(left: Array, right: Array) -> float:
    n, total = len(left), fill(0)
    for i in range(0, n, WIDTH):
        total += load(left, i, n) * load(right, i, n)
    return add_up(total)


@compiled
def dot(left: Array, right: Array) -> float:
    return sum_of_products(left, right)


def by_column(rows: Array) -> tuple[Array, int]:
    """A vector and a step: column j of `rows` starts at ``j * step``.

    Windows that slide along a series give that series, uncopied.
    """
    n, p = rows.shape
    if n and p and rows.strides == (8, 8) and rows.dtype == float and rows.flags.writeable:
        return as_strided(rows[0], (n + p - 1,), (8,)), 1
    return np.array(rows.T, float, order="C").ravel(), n


@compiled
def _project(columns: Array, step: int, matrix: Array, out: Array) -> None:
    (p, size), n = matrix.shape, out.shape[1]
    for i in range(0, n, WIDTH):
        for c in range(0, size, 2):  # Two sums at once hide the delay of an addition.
            first = second = fill(0)
            other = min(c + 1, size - 1)
            for j in range(p):
                values = load(columns, j * step + i, j * step + n)
                first += values * matrix[j, c]
                second += values * matrix[j, other]
            store(out[c], i, n, first)
            store(out[other], i, n, second)


def project_into(rows: Array, matrix: Array, out: Array) -> None:
    """Set the first rows of `out` to ``(rows @ matrix).T``, term by term in a fixed order."""
    _project(*by_column(rows), np.array(matrix, float, order="C"), out)


def project(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, with the same bits for a row whatever rows come with it.

    BLAS rounds a row differently by its place in the block, which would let other queries, and
    so the future, reach a forecast's last digit.
    """
    out = np.empty((matrix.shape[1], rows.shape[0]))
    project_into(rows, matrix, out)
    return np.ascontiguousarray(out.T)
