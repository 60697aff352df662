"""Matrix products whose rows do not depend on one another."""

import numpy as np

from fdes._numerics.jit import compiled
from fdes._numerics.lanes import WIDTH, add_up, fill, load
from fdes._types import Array

_TILE = 128


@compiled
def dot(left: Array, right: Array) -> float:
    n, total = len(left), fill(0)
    for i in range(0, n, WIDTH):
        total += load(left, i, n) * load(right, i, n)
    return add_up(total)


@compiled
def project_into(rows: Array, matrix: Array, out: Array) -> None:
    """Add ``(rows @ matrix).T`` to the first rows of `out`, term by term in a fixed order."""
    tile = np.empty(_TILE)
    for start in range(0, rows.shape[0], _TILE):
        first, count = np.uint64(start), np.uint64(min(_TILE, rows.shape[0] - start))
        for j in range(rows.shape[1]):
            for i in range(count):
                tile[i] = rows[first + i, j]
            for c in range(matrix.shape[1]):
                factor = matrix[j, c]
                for i in range(count):
                    out[c, first + i] += tile[i] * factor


def project(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix``, with the same bits for a row whatever rows come with it.

    BLAS rounds a row differently by its place in the block, which would let other queries, and
    so the future, reach a forecast's last digit.
    """
    out = np.zeros((matrix.shape[1], rows.shape[0]))
    project_into(rows, np.array(matrix, dtype=float, order="C"), out)
    return np.ascontiguousarray(out.T)
