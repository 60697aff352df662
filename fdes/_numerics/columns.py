"""Linear algebra on a design stored as (term, row), so that the long loops run over rows.

Nothing here calls BLAS on a long axis, whose last digits would depend on the number of threads.
"""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.linear import Spans, combine_columns, combine_each, sum_of_products
from fdes._types import Array

_BLOCK = 2048  # Rows at a time, so that a long design is read from memory once.
_CENTER_SAMPLE = 15
_FEW_TERMS = 2  # NumPy is as fast for these, and spares a backtest all compiling.


@subroutine
def combine_into(columns: Array, coefficients: Array, out: Array) -> None:
    """Set `out` to ``coefficients @ columns``; the later rows follow the first in memory."""
    combine_columns(columns[0], columns.shape[1], coefficients, out)


def combine(columns: Array, coefficients: Array) -> Array:
    """``coefficients @ columns``, for one vector of coefficients or a matrix of them."""
    if len(columns) <= _FEW_TERMS:
        return np.einsum("...j,jn->...n", coefficients, columns)
    n, factors = columns.shape[1], np.array(coefficients, float, order="C", ndmin=2)
    out = np.empty((len(factors), n))
    combine_each(columns.ravel(), n, *Spans.whole(n), factors[None], out)
    return out if coefficients.ndim == 2 else out[0]


@compiled
def _cross(left: Array, right: Array, symmetric: bool) -> Array:
    out = np.zeros((len(left), len(right)))
    for start in range(0, left.shape[1], _BLOCK):
        stop = start + _BLOCK
        for a in range(len(left)):
            for b in range(a if symmetric else 0, len(right)):
                out[a, b] += sum_of_products(left[a][start:stop], right[b][start:stop])
                if symmetric:
                    out[b, a] = out[a, b]
    return out


def cross(left: Array, right: Array) -> Array:
    """``left @ right.T``; `right` may be one vector."""
    if right.ndim == 1:
        return cross(left, right[None])[:, 0]
    if max(len(left), len(right)) <= _FEW_TERMS:
        return np.einsum("an,bn->ab", np.ascontiguousarray(left), np.ascontiguousarray(right))
    return _cross(np.ascontiguousarray(left), np.ascontiguousarray(right), left is right)


def least_squares(columns: Array, response: Array, weights: Array) -> Array:
    """Weighted least-squares coefficients, for columns that are close to orthogonal."""
    weighted = columns * weights
    return np.linalg.solve(cross(weighted, columns), cross(weighted, response))


@compiled
def typical(values: Array) -> float:
    """A central one of the values. Unlike a mean, it ignores outliers and keeps ties exact."""
    count = min(len(values), _CENTER_SAMPLE)
    kept = np.empty(count)
    for s in range(count):
        value, place = values[s * len(values) // count], s
        while place > 0 and kept[place - 1] > value:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = value
    return kept[count // 2]


@compiled
def centered_columns(rows: Array) -> tuple[Array, Array]:
    """The (term, row) design with the intercept first, and what was taken off each covariate."""
    n, p = rows.shape
    columns, center = np.empty((p + 1, n)), np.empty(p)
    for j in range(p):
        center[j] = typical(rows[:, j])
    for start in range(0, n, _BLOCK):
        block = rows[start : start + _BLOCK]
        for j in range(p + 1):
            part = columns[j][start : start + _BLOCK]
            for i in range(len(part)):
                part[i] = block[i, j - 1] - center[j - 1] if j else 1.0
    return columns, center


@compiled
def move_intercepts(planes: Array, center: Array, response: float, sign: float) -> None:
    """Make (level, term) planes describe centred covariates and responses (+1), or undo it (-1)."""
    for q in range(len(planes)):
        planes[q, 0] -= sign * response
        for j in range(len(center)):
            planes[q, 0] += sign * center[j] * planes[q, j + 1]


@compiled
def first_constant(gram: Array, center: Array) -> int:
    """The first covariate that varies by no more than the rounding of its `center`, or -1."""
    for j in range(len(center)):
        if math.sqrt(gram[j + 1, j + 1]) <= 1e-14 * abs(center[j]):
            return j
    return -1


@compiled
def cholesky_until_dependent(gram: Array, tolerance: float) -> tuple[Array, int]:
    """The lower Cholesky factor, and the first column that the earlier ones explain, or -1."""
    k = len(gram)
    factor = np.zeros((k, k))
    for a in range(k):
        for b in range(a + 1):
            rest = gram[a, b]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = rest / factor[b, b]
            elif rest > tolerance * gram[a, a]:
                factor[a, a] = np.sqrt(rest)
            else:
                return factor, a
    return factor, -1
