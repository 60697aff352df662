"""Matrix products whose rows do not depend on one another."""

import numpy as np

from fdes._numerics.jit import compiled, vectorized
from fdes._types import Array


@vectorized
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@compiled
def _project(rows: Array, columns: Array, out: Array) -> None:
    row = np.empty(rows.shape[1])
    for i in range(rows.shape[0]):
        for j in range(len(row)):
            row[j] = rows[i, j]
        for c in range(columns.shape[0]):
            out[i, c] = dot(row, columns[c])


def project(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, with the same bits for a row whatever rows come with it.

    BLAS rounds a row differently by its place in the block, which would let other queries, and
    so the future, reach a forecast's last digit.
    """
    out = np.empty((rows.shape[0], matrix.shape[1]))
    _project(rows, np.array(matrix.T, dtype=float, order="C"), out)
    return out
