"""Kernel weights around one query at a time, so that no n-by-n matrix exists.

Training points are sorted by loss, largest first, and their coordinates are stored (d, n).
Distances stay squared throughout.
"""

import math
from typing import Any

import numpy as np

from fdes._numerics.jit import compiled
from fdes._numerics.selection import kth_smallest
from fdes._numerics.tails import (
    FIELDS,
    count_above,
    describe_distribution,
    describe_tail,
    empirical_quantile,
    weight_sums,
)
from fdes._types import Array

KERNELS = ("quadratic", "beta", "uniform")
LOCAL = -1.0  # In place of a response bandwidth.

# Distances this close, relatively, are tied: rounding must not decide who is a neighbour.
_TIE = 1e-12
_LARGEST = np.finfo(np.float64).max


@compiled
def all_distances(coordinates: Array, query: Array, distance: Array) -> None:
    n, j = coordinates.shape[1], len(query) % 3
    for i in range(n):
        distance[i] = 0.0
    if j:
        first, second, twice = coordinates[0], coordinates[j - 1], j - 1.0
        a, b = query[0], query[j - 1]
        for i in range(n):
            distance[i] = (first[i] - a) ** 2 + twice * (second[i] - b) ** 2
    while j < len(query):  # Three coordinates a pass, to spare the memory traffic.
        first, second, third = coordinates[j], coordinates[j + 1], coordinates[j + 2]
        a, b, c = query[j], query[j + 1], query[j + 2]
        for i in range(n):
            distance[i] += (first[i] - a) ** 2 + (second[i] - b) ** 2 + (third[i] - c) ** 2
        j += 3


@compiled
def measure(
    coordinates: Array, loss: Array, query: Array, shortlist: Array, near: Array, distance: Array
) -> tuple[Array, int]:
    """Fill `distance`, for the shortlist if there is one; return the losses beside it."""
    if len(shortlist) == 0 or shortlist[0] < 0:
        all_distances(coordinates, query, distance)
        return loss, len(loss)
    chosen = np.empty((len(query), len(shortlist)))
    for i in range(len(shortlist)):
        near[i] = loss[shortlist[i]]
        for j in range(len(query)):
            chosen[j, i] = coordinates[j, shortlist[i]]
    all_distances(chosen, query, distance)
    return near, len(shortlist)


@compiled
def edge(radius: float, by_radius: bool) -> float:
    """The largest distance that can get weight. A neighbour at the radius may, through ties."""
    return radius * (1 - _TIE) if by_radius else min(radius * (1 + _TIE), _LARGEST)


@compiled
def narrow(loss: Array, distance: Array, n: int, limit: float, near: Array) -> Any:
    """Move the points within `limit` to the front of `near` and `distance`, keeping their order."""
    kept = np.uint64(0)
    for i in range(n):
        value = distance[i]
        near[kept], distance[kept] = loss[i], value
        kept += np.uint64(value <= limit)
    return np.int64(kept)


@compiled
def weigh(
    distance: Array, n: int, radius: float, limit: float, kernel: int, weight: Array
) -> tuple[float, float]:
    """Fill `weight`; return its sum and its sum of squares."""
    inside, scale = radius * (1 - _TIE), 1 / radius
    if kernel == 0:
        for i in range(n):
            weight[i] = 1 - distance[i] * scale if distance[i] < inside else 0.0
    else:
        for i in range(n):
            t = math.sqrt(distance[i] * scale)
            w = t * (1 - t) * (1 - t) if kernel == 1 else 1.0
            weight[i] = w if distance[i] < inside else 0.0
    total, squares = weight_sums(weight, n)
    if total > 0:
        return total, squares
    for i in range(n):  # Ties left every weight zero: all within the radius count equally.
        weight[i] = 1.0 if distance[i] <= limit else 0.0
        total += weight[i]
    return total, total


@compiled
def local_bandwidth(loss: Array, center: float, k: int, times: Array, time: int, gap: int) -> float:
    """The distance from `center` to its k-th nearest loss, without those within `gap` of `time`."""
    down = count_above(loss, len(loss), center)
    up, reach = down - 1, 0.0
    while k > 0 and (up >= 0 or down < len(loss)):
        if down == len(loss) or (up >= 0 and loss[up] - center < center - loss[down]):
            i, up = up, up - 1
        else:
            i, down = down, down + 1
        if gap < 0 or abs(times[i] - time) > gap:
            reach, k = abs(loss[i] - center), k - 1
    return reach


@compiled
def neighborhood(
    coordinates: Array,
    loss: Array,
    query: Array,
    shortlist: Array,
    size: float,
    by_radius: bool,
    kernel: int,
    guess: float,
    work: Array,
) -> tuple[Array, int, float, float, float]:
    """Losses, their count, the sum of the weights in ``work[0]`` and of their squares, the radius.

    `size` is a number of neighbours, or a radius. `work` is (3, n).
    """
    weight, near, distance = work[0], work[1], work[2]
    losses, n = measure(coordinates, loss, query, shortlist, near, distance)
    radius = size * size if by_radius else kth_smallest(distance, n, int(size), guess, weight)
    limit = edge(radius, by_radius)
    # With many neighbours, carrying the zero weights along is cheaper than dropping them.
    if by_radius or 8 * size < len(loss):
        losses, n = near, narrow(losses, distance, n, limit, near)
    total, squares = weigh(distance, n, radius, limit, kernel, weight)
    return losses, n, total, squares, radius


@compiled
def kernel_risk(
    coordinates: Array,
    loss: Array,
    queries: Array,
    shortlists: Array,
    size: float,
    by_radius: bool,
    kernel: int,
    b: float,
    alpha: Array,
    points: Array,
) -> tuple[Array, Array]:
    """The FIELDS (query, alpha, field) and the distribution at `points` (query, point, 2).

    A query with no neighbour keeps NaN. With a LOCAL bandwidth, the distribution uses the lowest
    level's.
    """
    risk = np.full((len(queries), len(alpha), len(FIELDS)), np.nan)
    distribution = np.full((len(queries), points.shape[1], 2), np.nan)
    work, radius = np.empty((3, len(loss))), 0.0
    weight, rarest = work[0], 0
    for a in range(len(alpha)):
        rarest = a if alpha[a] < alpha[rarest] else rarest
    for q in range(len(queries)):
        near, n, total, squares, radius = neighborhood(
            coordinates, loss, queries[q], shortlists[q], size, by_radius, kernel, radius, work
        )
        if total == 0:
            continue
        for a in range(len(alpha)):
            width = b
            if b == LOCAL:
                center = empirical_quantile(near, weight, n, total, alpha[a])
                k = n if by_radius else int(size)
                width = local_bandwidth(loss, center, k, shortlists[q], 0, -1)
            describe_tail(near, weight, n, total, squares, alpha[a], width, False, risk[q, a])
            if a == rarest:
                describe_distribution(
                    near, weight, n, total, width, False, points[q], distribution[q]
                )
    return risk, distribution
