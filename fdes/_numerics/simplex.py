"""The simplex method for weighted quantile regression.

A vertex is a *basis*: k rows that the fitted plane passes through. Each step frees one of them and
slides along that edge to its lowest point, as Barrodale and Roberts (1973) do. Everything is
recomputed from the sorted basis at each step, so no rounding error and no history is carried.

Two infinitesimal perturbations leave exactly one optimal basis, whatever the start:

- Where more than k rows lie on the plane, each response moves by its own fixed `jitter`.
- Where an edge is flat, the level moves towards the median, which is the convention for VaR; if
  the edge is still flat, the jitter decides.
"""

from typing import Any

import numpy as np

from fdes._numerics.columns import combine_into, inner
from fdes._numerics.jit import compiled
from fdes._numerics.lanes import WIDTH, add_up, fill, load, where_above
from fdes._types import Array

_INFINITESIMAL = 1e-200
_TIED = 1e-11  # Responses this close, relatively, are equal: log returns carry such noise.
_ROUNDING = 1e-14
_LOOSEST = 1e6  # How far the tolerances may widen to end a cycle among near ties.


@compiled
def fixed_jitter(n: int) -> Array:
    """The same n patternless numbers in (-1/2, 1/2) at every call (SplitMix64)."""
    out = np.empty(n)
    for i in range(n):
        bits = np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        out[i] = np.int64(bits >> np.uint64(11)) / 2.0**53 - 0.5
    return out


@compiled
def _invert(columns: Array, basis: Array, edges: Array, tolerance: float) -> bool:
    """Sort the basis and find its edges: edge m lifts the plane by one at basis row m alone."""
    k = len(basis)
    for m in range(1, k):
        while m > 0 and basis[m - 1] > basis[m]:
            basis[m - 1], basis[m] = basis[m], basis[m - 1]
            m -= 1
    work = np.zeros((k, 2 * k))
    for m in range(k):
        work[m, k + m] = 1.0
        for j in range(k):
            work[m, j] = columns[j, basis[m]]
    for j in range(k):
        best, size = j, 0.0
        for m in range(k):
            size = max(size, abs(columns[j, basis[m]]))
            if m > j and abs(work[m, j]) > abs(work[best, j]):
                best = m
        pivot = work[best, j]
        if not abs(pivot) > tolerance * size:
            return False
        for c in range(2 * k):
            value = work[best, c] / pivot
            work[best, c] = work[j, c]
            work[j, c] = value
        for m in range(k):
            if m != j:
                factor = work[m, j]
                for c in range(2 * k):
                    work[m, c] -= factor * work[j, c]
    for m in range(k):
        for j in range(k):
            edges[m, j] = work[j, k + m]
    return True


@compiled
def _interpolate(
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


@compiled
def _slack(columns: Array, y: Array, row: int, plane: Array) -> float:
    """How far the plane may be from this row's response through noise alone."""
    size = 0.0
    for j in range(len(plane)):
        size += abs(columns[j, row] * plane[j])
    return _TIED * abs(y[row]) + _ROUNDING * size


@compiled
def _residuals(
    columns: Array,
    y: Array,
    jitter: Array,
    basis: Array,
    edges: Array,
    plane: Array,
    looseness: float,
    out: Array,
) -> None:
    """Residuals of the perturbed responses: zero on the basis, infinitesimal where tied to it."""
    k = len(basis)
    suspect = 0.0
    for m in range(k):
        suspect += 1e4 * looseness * _slack(columns, y, basis[m], plane)
    combine_into(columns, plane, out)
    close = 0
    for i in range(len(y)):
        out[i] = y[i] - out[i]
        close += abs(out[i]) <= suspect
    if close > k:
        slack = np.empty(k)
        for m in range(k):
            slack[m] = looseness * _slack(columns, y, basis[m], plane)
        for i in range(len(y)):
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


@compiled
def _absolute_inner(left: Array, right: Array) -> float:
    n, total = len(left), fill(0)
    for i in range(0, n, WIDTH):
        term = load(left, i, n) * load(right, i, n)
        total += where_above(term, 0, term, 0 - term)
    return add_up(total)


@compiled
def _mass_above(keys: Array, masses: Array, count: int, threshold: float) -> float:
    total = fill(0)
    for c in range(0, count, WIDTH):
        total += where_above(load(keys, c, count), threshold, load(masses, c, count), 0)
    return add_up(total)


@compiled
def _weighted_select(keys: Array, masses: Array, rows: Array, count: int, need: float) -> int:
    """The row at which the masses, taken by falling key, first add up to `need`; else -1."""
    found = -1
    while count:
        a, b, c = keys[0], keys[count // 2], keys[count - 1]
        threshold = max(min(a, b), min(max(a, b), c))
        above = _mass_above(keys, masses, count, threshold)
        go_up = above >= need and above > 0.0
        if not go_up:
            need -= above
        kept = 0
        for i in range(count):
            key, mass, row = keys[i], masses[i], rows[i]
            if key == threshold and (go_up or need > 0.0 or above == 0.0):
                found = row
                if not go_up:
                    need -= mass
                    if need <= 0.0:
                        return found
            keys[kept], masses[kept], rows[kept] = key, mass, row
            kept += key > threshold if go_up else key < threshold
        count = kept
    return found if need <= 0.0 else -1


@compiled
def _entering_row(
    columns: Array,
    weights: Array,
    basis: Array,
    residual: Array,
    direction: Array,
    need: float,
    scratch: Array,
    rows: Array,
) -> int:
    """The row at which the loss, falling at the rate `need` along `direction`, stops falling."""
    noise = 1e-10
    for m in range(len(basis)):
        for j in range(len(basis)):
            noise += _ROUNDING * abs(columns[j, basis[m]] * direction[j])
    keys, masses = scratch[0], scratch[1]
    combine_into(columns, direction, masses)
    for i in range(len(residual)):
        rise, gap = masses[i], residual[i]
        keys[i] = rise / gap if (abs(rise) > noise) & (gap != 0.0) else 0.0
        masses[i] = abs(rise) * weights[i]
    count: Any = np.int64(0)  # A literal zero would compile the callee twice.
    for i in range(len(residual)):
        key = keys[i]
        keys[count], masses[count], rows[count] = key, masses[i], i
        count += key > 0.0
    return _weighted_select(keys, masses, rows, count, need)


@compiled
def _flat_edge_sign(
    columns: Array, jitter: Array, sums: Array, edge: Array, looseness: float
) -> float:
    """+1 if the tie rule for a level up to the median prefers to go up this edge, else -1."""
    lift = inner(sums[0], edge)
    if abs(lift) <= 100 * looseness * _ROUNDING * _absolute_inner(sums[1], edge):
        lift = 0.0
        for j in range(len(edge)):
            lift += edge[j] * inner(columns[j], jitter)
    return 1.0 if lift > 0.0 else -1.0


@compiled
def column_sums(columns: Array, weights: Array) -> Array:
    """The weighted sum of each column, and of its absolute values."""
    sums = np.empty((2, len(columns)))
    for j in range(len(columns)):
        sums[0, j] = inner(columns[j], weights)
        sums[1, j] = _absolute_inner(columns[j], weights)
    return sums


@compiled
def descend(
    columns: Array,
    y: Array,
    weights: Array,
    jitter: Array,
    sums: Array,
    settled: Array,
    level: float,
    basis: Array,
    plane: Array,
    scratch: Array,
    rows: Array,
) -> bool:
    """Pivot `basis` and its `plane` in place to the optimum; False if it was not reached.

    Rows left out of `columns` still count: `sums` includes them, and `settled` is the weighted
    sum of those below the plane. `scratch` (3, n) and `rows` (n,) are work space; the residuals
    of the last plane stay in ``scratch[2]``.
    """
    k, n = columns.shape
    edges, pull, direction = np.empty((k, k)), np.empty(k), np.empty(k)
    below, residual = scratch[0], scratch[2]
    side = 1.0 if level <= 0.5 else -1.0
    looseness, landmark = 1.0, 0.0
    for step in range(1000 + 200 * k + n):
        if not _invert(columns, basis, edges, 1e-13 if step else 1e-9):
            return False
        # Brent's cycle check: the basis is compared with that of the last power of two.
        fingerprint = 0.0
        for m in range(k):
            fingerprint += jitter[basis[m]]
        if fingerprint == landmark:
            looseness *= 10.0
            if looseness > _LOOSEST:
                return False
        if step & (step - 1) == 0:
            landmark = fingerprint

        _interpolate(columns, y, basis, edges, plane, pull)
        _residuals(columns, y, jitter, basis, edges, plane, looseness, residual)
        for i in range(n):
            below[i] = weights[i] * (residual[i] < 0.0)
        for j in range(k):
            pull[j] = level * sums[0, j] - settled[j] - inner(columns[j], below)

        # The basis is optimal when each dual variable lies between zero and its row's weight.
        leaving, sign, need, steepest = -1, 0.0, 0.0, 0.0
        for m in range(k):
            dual = inner(pull, edges[m])
            noise = looseness * _ROUNDING * _absolute_inner(sums[1], edges[m])
            up, down = dual - weights[basis[m]], -dual
            way, rate = (1.0, up) if up > down else (-1.0, down)
            if rate > noise:
                length = 0.0  # About the squared norm of the change in the fitted values.
                for j in range(k):
                    length += (sums[1, j] / sums[1, 0] * edges[m, j]) ** 2
                if rate * rate >= steepest * length:
                    leaving, sign, need, steepest = m, way, rate - noise, rate * rate / length
            elif rate >= -noise and leaving < 0:
                way = side * _flat_edge_sign(columns, jitter, sums, edges[m], looseness)
                if (up if way > 0.0 else down) >= -noise:
                    leaving, sign, need = m, way, 0.0
        if leaving < 0:
            return True
        for j in range(k):
            direction[j] = sign * edges[leaving, j]
        row = _entering_row(columns, weights, basis, residual, direction, need, scratch, rows)
        if row < 0:
            return need == 0.0
        basis[leaving] = row
    return False


@compiled
def spanning_rows(columns: Array, basis: Array, height: Array) -> None:
    """Fill `basis` with rows that are far from dependent, by elimination with pivoting."""
    k = len(basis)
    free = np.zeros((k, k))
    for j in range(k):
        free[j, j] = 1.0
    for m in range(k):
        combine_into(columns, free[m], height)
        best = 0
        for i in range(len(height)):
            if abs(height[i]) > abs(height[best]):
                best = i
        basis[m] = best
        for later in range(m + 1, k):
            share = 0.0
            for j in range(k):
                share += free[later, j] * columns[j, best] / height[best]
            for j in range(k):
                free[later, j] -= share * free[m, j]


@compiled
def nearest_rows(columns: Array, y: Array, plane: Array, basis: Array, fitted: Array) -> None:
    """Fill `basis` with the rows nearest to `plane`."""
    k = len(basis)
    combine_into(columns, plane, fitted)
    gaps = np.empty(k)
    for m in range(k):
        gaps[m], basis[m] = np.inf, 0
    worst = np.inf
    for i in range(len(y)):
        gap = abs(y[i] - fitted[i])
        if gap < worst:
            m = k - 1
            while m > 0 and gaps[m - 1] > gap:
                gaps[m], basis[m] = gaps[m - 1], basis[m - 1]
                m -= 1
            gaps[m], basis[m] = gap, i
            worst = gaps[k - 1]


@compiled
def solve_levels(
    columns: Array, y: Array, weights: Array, levels: Array, planes: Array, bases: Array
) -> bool:
    """Overwrite each level's plane with its optimum, and its basis; False if one was not reached.

    A level starts from its plane unless that is NaN, else from the level before, else afresh.
    """
    k, n = columns.shape
    jitter, sums, settled = fixed_jitter(n), column_sums(columns, weights), np.zeros(k)
    scratch, rows = np.empty((3, n)), np.empty(n, np.int64)
    for q in range(len(levels)):
        plane, basis = planes[q], bases[q]
        for attempt in range(3):
            if attempt == 0 and not np.isnan(plane[0]):
                nearest_rows(columns, y, plane, basis, scratch[0])
            elif attempt == 1 and q > 0:
                for m in range(k):
                    basis[m] = bases[q - 1, m]
            elif attempt == 2:
                spanning_rows(columns, basis, scratch[0])
            else:
                continue
            if descend(
                columns, y, weights, jitter, sums, settled, levels[q], basis, plane, scratch, rows
            ):
                break
        else:
            return False
    return True
