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

from fdes._numerics.columns import combine_into
from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import (
    WIDTH,
    add_up,
    count_bits,
    count_from,
    fill,
    load,
    load_padded,
    magnitude,
    store,
    store_chosen,
    where_above,
    which_above,
)
from fdes._numerics.linear import sum_of_products as inner
from fdes._numerics.vertices import ROUNDING, find_edges, interpolate, nearest_rows, residuals, span
from fdes._types import Array

_FIRST_REACH = 24
_LOOSEST = 1e6  # How far the tolerances may widen to end a cycle among near ties.


@compiled
def work_space(k: int, n: int) -> tuple[Array, Array, Array, Array]:
    """Long vectors, short vectors, the edges, and the room to find those in."""
    width = 2 * k + -2 * k % WIDTH
    return np.empty((4, n)), np.empty((2, k)), np.empty((k, k)), np.empty((k, width))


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


@subroutine
def _absolute_inner(left: Array, right: Array) -> float:
    n, total = len(left), fill(0)
    for i in range(0, n, WIDTH):
        total += magnitude(load(left, i, n) * load(right, i, n))
    return add_up(total)


@subroutine
def _weighted_select(keys: Array, masses: Array, rows: Array, count: int, need: float) -> float:
    """The row at which the masses, taken by falling key, first add up to `need`; else -1."""
    found = -1.0
    while count:
        a, b, c = keys[0], keys[count // 2], keys[count - 1]
        threshold, total = max(min(a, b), min(max(a, b), c)), fill(0)
        for i in range(0, count, WIDTH):
            total += where_above(load(keys, i, count), threshold, load(masses, i, count), 0)
        above = add_up(total)
        go_up = above >= need and above > 0.0
        if not go_up:
            need -= above
        kept = 0
        for start in range(0, count, WIDTH):
            some = load_padded(keys, start, count, threshold)
            higher, lower = which_above(some, threshold), which_above(threshold, some)
            if count_bits(higher | lower) < WIDTH:
                for i in range(start, min(start + WIDTH, count)):
                    if keys[i] == threshold and (go_up or need > 0.0 or above == 0.0):
                        found = rows[i]
                        if not go_up:
                            need -= masses[i]
                            if need <= 0.0:
                                return found
            chosen = higher if go_up else lower
            store_chosen(keys, kept, count, some, chosen)
            store_chosen(masses, kept, count, load(masses, start, count), chosen)
            store_chosen(rows, kept, count, load(rows, start, count), chosen)
            kept += count_bits(chosen)
        count = kept
    return found if need <= 0.0 else -1.0


@subroutine
def _entering_row(
    columns: Array, weights: Array, basis: Array, direction: Array, need: float, long: Array
) -> int:
    """The row at which the loss, falling at the rate `need` along `direction`, stops falling."""
    residual, keys, masses, rows = long[0], long[1], long[2], long[3]
    noise, n, count = 1e-10, len(weights), 0
    for m in range(len(basis)):
        for j in range(len(basis)):
            noise += ROUNDING * abs(columns[j, basis[m]] * direction[j])
    combine_into(columns, direction, masses)
    steepest = fill(0)
    for i in range(0, n, WIDTH):
        rise, gap = load(masses, i, n), load(residual, i, n)
        key = where_above(magnitude(rise), noise, where_above(magnitude(gap), 0, rise / gap, 0), 0)
        store(keys, i, n, key)
        store(masses, i, n, magnitude(rise) * load(weights, i, n))
        steepest = where_above(key, steepest, key, steepest)
    # Most steps end at one of the first rows that they meet, so try those alone.
    least, enough = add_up(steepest) / _FIRST_REACH, fill(0)
    for i in range(0, n, WIDTH):
        enough += where_above(load(keys, i, n), least, load(masses, i, n), 0)
    least = least if add_up(enough) > 1.001 * need else 0.0
    for i in range(0, n, WIDTH):
        key = load(keys, i, n)
        ahead = which_above(key, least)
        if ahead:
            store_chosen(keys, count, n, key, ahead)
            store_chosen(masses, count, n, load(masses, i, n), ahead)
            store_chosen(rows, count, n, count_from(i), ahead)
            count += count_bits(ahead)
    return int(_weighted_select(keys, masses, rows, count, need))


@subroutine
def _flat_edge_sign(
    columns: Array, jitter: Array, sums: Array, edge: Array, looseness: float
) -> float:
    """+1 if the tie rule for a level up to the median prefers to go up this edge, else -1."""
    lift = inner(sums[0], edge)
    if abs(lift) <= 100 * looseness * ROUNDING * _absolute_inner(sums[1], edge):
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


@subroutine
def _descend(
    columns: Array,
    y: Array,
    weights: Array,
    jitter: Array,
    sums: Array,
    settled: Array,
    level: float,
    basis: Array,
    plane: Array,
    work: Any,
) -> bool:
    """Pivot `basis` and its `plane` in place to the optimum; False if it was not reached.

    Rows left out of `columns` still count: `sums` includes them, and `settled` is the weighted
    sum of those below the plane.
    """
    k, n = columns.shape
    long, short, edges, square = work
    residual, below, pull, direction = long[0], long[1], short[0], short[1]
    side = 1.0 if level <= 0.5 else -1.0
    looseness, landmark = 1.0, 0.0
    for step in range(1000 + 200 * k + n):
        if not find_edges(columns, basis, edges, 1e-13 if step else 1e-9, square):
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

        interpolate(columns, y, basis, edges, plane, pull)
        residuals(columns, y, jitter, basis, edges, plane, looseness, pull, residual)
        for i in range(0, n, WIDTH):
            store(below, i, n, where_above(0, load(residual, i, n), load(weights, i, n), 0))
        for j in range(k):
            pull[j] = level * sums[0, j] - settled[j] - inner(columns[j], below)

        # The basis is optimal when each dual variable lies between zero and its row's weight.
        leaving, sign, need, steepest = -1, 0.0, 0.0, 0.0
        for m in range(k):
            dual = inner(pull, edges[m])
            noise = looseness * ROUNDING * _absolute_inner(sums[1], edges[m])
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
        row = _entering_row(columns, weights, basis, direction, need, long)
        if row < 0:
            return need == 0.0
        basis[leaving] = row
    return False


descend = compiled(_descend)


@compiled
def spanning_rows(columns: Array, basis: Array) -> None:
    k, n = columns.shape
    span(columns, basis, np.empty((k, k)), np.empty(n))


@compiled
def solve_levels(
    columns: Array, y: Array, weights: Array, levels: Array, planes: Array, bases: Array
) -> bool:
    """Overwrite each level's plane with its optimum, and its basis; False if one was not reached.

    A level starts from its plane unless that is NaN, else from the level before, else afresh.
    """
    k, n = columns.shape
    jitter, sums, settled = fixed_jitter(n), column_sums(columns, weights), np.zeros(k)
    work = long, _, edges, _ = work_space(k, n)
    for q in range(len(levels)):
        plane, basis = planes[q], bases[q]
        for attempt in range(3):
            if attempt == 0 and not np.isnan(plane[0]):
                nearest_rows(columns, y, plane, basis, long[1], long[0])
            elif attempt == 1 and q > 0:
                for m in range(k):
                    basis[m] = bases[q - 1, m]
            elif attempt == 2:
                span(columns, basis, edges, long[0])
            else:
                continue
            if _descend(columns, y, weights, jitter, sums, settled, levels[q], basis, plane, work):
                break
        else:
            return False
    return True
