"""A vertex of the quantile regression problem: the plane through a *basis* of k rows.

Designs are stored (term, row). See `simplex` for how ties are broken by the `jitter`.
"""

import numpy as np

from fdes._numerics.columns import combine_into
from fdes._numerics.jit import subroutine
from fdes._numerics.lanes import (
    WIDTH,
    count_bits,
    count_from,
    fill,
    load,
    load_padded,
    magnitude,
    store,
    store_chosen,
    which_above,
)
from fdes._types import Array

ROUNDING = 1e-14
_INFINITESIMAL = 1e-200
_TIED = 1e-11  # Responses this close, relatively, are equal: log returns carry such noise.


@subroutine
def find_edges(columns: Array, basis: Array, edges: Array, tolerance: float, work: Array) -> bool:
    """Sort the basis and find its edges: edge m lifts the plane by one at basis row m alone.

    `work` has k rows of at least 2 k numbers, in whole sets of lanes.
    """
    k, width = work.shape
    for m in range(1, k):
        while m > 0 and basis[m - 1] > basis[m]:
            basis[m - 1], basis[m] = basis[m], basis[m - 1]
            m -= 1
    for m in range(k):
        for c in range(0, width, WIDTH):
            store(work[m], c, width, fill(0))
        work[m, k + m] = 1.0
        for j in range(k):
            work[m, j] = columns[j, basis[m]]
    for j in range(k):
        best, size, largest = j, 0.0, -1.0
        for m in range(k):
            size = max(size, abs(columns[j, basis[m]]))
        for m in range(j, k):
            best, largest = (
                (m if abs(work[m, j]) > largest else best),
                max(largest, abs(work[m, j])),
            )
        pivot = work[best, j]
        if not abs(pivot) > tolerance * size:
            return False
        for c in range(0, width, WIDTH):
            values = load(work[best], c, width) / pivot
            store(work[best], c, width, load(work[j], c, width))
            store(work[j], c, width, values)
        for m in range(k):
            if m != j:
                factor = work[m, j]
                for c in range(0, width, WIDTH):
                    rest = load(work[m], c, width) - factor * load(work[j], c, width)
                    store(work[m], c, width, rest)
    for m in range(k):
        for j in range(k):
            edges[m, j] = work[j, k + m]
    return True


@subroutine
def interpolate(
    columns: Array, y: Array, basis: Array, edges: Array, plane: Array, misses: Array
) -> None:
    """The plane through the basis rows. Later rounds remove the rounding of the first."""
    k = len(basis)
    for j in range(k):
        plane[j] = 0.0
    plane[0] = y[basis[0]]  # Equal responses then give slopes of exactly zero.
    for _ in range(3):
        for m in range(k):
            miss = y[basis[m]]
            for j in range(k):
                miss -= columns[j, basis[m]] * plane[j]
            misses[m] = miss
        for j in range(k):
            change = 0.0
            for m in range(k):
                change += misses[m] * edges[m, j]
            plane[j] += change


@subroutine
def _slack(columns: Array, y: Array, row: int, plane: Array) -> float:
    """How far the plane may be from this row's response through noise alone."""
    size = 0.0
    for j in range(len(plane)):
        size += abs(columns[j, row] * plane[j])
    return _TIED * abs(y[row]) + ROUNDING * size


@subroutine
def residuals(
    columns: Array,
    y: Array,
    jitter: Array,
    basis: Array,
    edges: Array,
    plane: Array,
    looseness: float,
    slack: Array,
    out: Array,
) -> None:
    """Residuals of the perturbed responses: zero on the basis, infinitesimal where tied to it."""
    k, n = columns.shape
    suspect, close = 0.0, 0
    for m in range(k):
        slack[m] = looseness * _slack(columns, y, basis[m], plane)
        suspect += 1e4 * slack[m]
    combine_into(columns, plane, out)
    for i in range(0, n, WIDTH):
        gap = load_padded(y, i, n, np.inf) - load(out, i, n)
        store(out, i, n, gap)
        close += WIDTH - count_bits(which_above(magnitude(gap), suspect))
    for i in range(n if close > k else 0):
        if abs(out[i]) <= suspect:
            noise, perturbed = 0.0, jitter[i]
            for m in range(k):
                share = 0.0
                for j in range(k):
                    share += edges[m, j] * columns[j, i]
                noise += (abs(share) + 1e-6) * slack[m]
                perturbed -= share * jitter[basis[m]]
            if abs(out[i]) <= noise:
                out[i] = _INFINITESIMAL * perturbed
    for m in range(k):
        out[basis[m]] = 0.0


@subroutine
def span(columns: Array, basis: Array, free: Array, height: Array) -> None:
    """Fill `basis` with rows that are far from dependent, by elimination with pivoting."""
    k, n = columns.shape
    for m in range(k):
        for j in range(k):
            free[m, j] = 1.0 * (m == j)
    for m in range(k):
        combine_into(columns, free[m], height)
        best = 0
        for i in range(n):
            if abs(height[i]) > abs(height[best]):
                best = i
        basis[m] = best
        for later in range(m + 1, k):
            share = 0.0
            for j in range(k):
                share += free[later, j] * columns[j, best] / height[best]
            for j in range(k):
                free[later, j] -= share * free[m, j]


@subroutine
def nearest_rows(
    columns: Array, y: Array, plane: Array, basis: Array, spare: Array, gaps: Array
) -> None:
    """Fill `basis` with the rows nearest to `plane`."""
    k, n = columns.shape
    combine_into(columns, plane, gaps)
    # The last window's plane still passes through k rows, as a rule.
    reach, found = 1e-9 * abs(y[0] - gaps[0]), 0
    for i in range(0, n, WIDTH):
        gap = magnitude(load_padded(y, i, n, np.inf) - load(gaps, i, n))
        on_plane = which_above(reach, gap)
        store(gaps, i, n, gap)
        store_chosen(spare, found, n, count_from(i), on_plane)
        found += count_bits(on_plane)
    for m in range(k):
        basis[m], spare[m] = spare[m] if found == k else 0.0, np.inf
    for i in range(0 if found == k else n):
        if gaps[i] < spare[k - 1]:
            m = k - 1
            while m > 0 and spare[m - 1] > gaps[i]:
                spare[m], basis[m] = spare[m - 1], basis[m - 1]
                m -= 1
            spare[m], basis[m] = gaps[i], i
