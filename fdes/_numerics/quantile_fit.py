"""Exact quantile regression on bare arrays, with a short cut to the optimum for long samples."""

import numpy as np

from fdes._numerics import simplex
from fdes._numerics.columns import combine, cross, move_intercepts, typical
from fdes._status import Failure, Status
from fdes._types import Array

_LONG = 20_000  # Rows from which a subsample pays.


def fit_quantiles(
    columns: Array,
    offsets: Array,
    y: Array,
    levels: Array,
    weights: Array | None = None,
    start: Array | None = None,
) -> Array:
    """The (level, term) minimisers of the weighted pinball loss.

    `columns` is a (term, row) design of full rank with the intercept first, from whose covariates
    the `offsets` were taken. `weights` are positive. `start` holds guesses, which change the time
    taken and no bit of the answer.
    """
    k, n = columns.shape
    y = np.ascontiguousarray(y, dtype=float)
    center = typical(y)
    y, levels = y - center, np.array(levels, dtype=float)
    weights = np.ones(n) if weights is None else weights / weights.max()
    if start is not None:
        planes = np.array(start, float, order="C")
        move_intercepts(planes, offsets, center, 1.0)
    elif n >= max(_LONG, 50 * k * k):
        planes = _from_subsample(columns, y, weights, levels)
    else:
        planes = np.full((len(levels), k), np.nan)
    bases = np.empty(planes.shape, np.int64)
    if not simplex.solve_levels(columns, y, weights, levels, planes, bases):
        raise Failure(
            Status.NO_CONVERGENCE,
            "the quantile regression did not converge; the covariates are close to collinear",
        )
    move_intercepts(planes, offsets, center, -1.0)
    return planes


def _from_subsample(columns: Array, y: Array, weights: Array, levels: Array) -> Array:
    """Planes at or next to the optimum, after Portnoy and Koenker (1997).

    A subsample tells which rows are surely above or below the plane, and only the others are
    pivoted on. The caller's pass over all rows proves the result or finishes the job.
    """
    k, n = columns.shape
    size = int(np.sqrt(k) * n ** (2 / 3))
    jitter = simplex.fixed_jitter(n)
    sample = np.flatnonzero(jitter < size / n - 0.5)
    planes, bases = np.full((len(levels), k), np.nan), np.empty((len(levels), k), np.int64)

    def solve(rows: Array) -> bool:
        part = columns.take(rows, axis=1)
        return simplex.solve_levels(part, y[rows], weights[rows], levels, planes, bases)

    if not solve(sample):  # It missed a rare dummy.
        simplex.spanning_rows(columns, bases[0])
        sample = np.union1d(sample, bases[0])
        if not solve(sample):
            return np.full_like(planes, np.nan)
    sums = simplex.column_sums(columns, weights)
    for level, plane, basis in zip(levels, planes, sample[bases], strict=True):
        for width in (2 * size, 4 * size, 8 * size):
            gap = y - combine(columns, plane)
            distance = np.abs(gap)
            doubtful = distance <= np.quantile(distance[sample], min(width / n, 1.0))
            doubtful[basis] = True
            rows = np.flatnonzero(doubtful)
            settled = cross(columns, weights * ((gap < 0) & ~doubtful))
            found, work = plane.copy(), simplex.work_space(k, len(rows))
            part = columns.take(rows, axis=1), y[rows], weights[rows], jitter[rows]
            places = np.searchsorted(rows, basis)
            if simplex.descend(*part, sums, settled, level, places, found, work):
                plane[:] = found
                break
    return planes
