"""Scores of every (neighbourhood, response bandwidth) candidate, leaving the scored point out."""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.neighbors import (
    LOCAL,
    all_distances,
    edge,
    is_listed,
    listed_distances,
    local_bandwidth,
    narrow,
    weigh,
)
from fdes._numerics.scores import pinball
from fdes._numerics.selection import count_below, kth_smallest
from fdes._numerics.tails import empirical_quantile, excess_moments, smoothed_quantile
from fdes._types import Array

SELECTORS = ("pinball", "median", "fz0", "local-es")
PINBALL, MEDIAN, FZ0, LOCAL_ES = range(4)
LOCAL_ES_NEIGHBORS = (10, 15, 20, 30)


@subroutine
def _leave_out(distance: Array, times: Array, shortlist: Array, time: int, gap: int) -> None:
    if is_listed(shortlist):
        for i in range(len(shortlist)):
            if abs(times[shortlist[i]] - time) <= gap:
                distance[i] = np.inf
    else:
        first, last = time - gap, time + gap
        for i in range(len(times)):
            distance[i] = np.inf if (times[i] >= first) & (times[i] <= last) else distance[i]


@subroutine
def _nearest_losses(loss: Array, distance: Array, n: int, nearest: Array, kept: Array) -> None:
    """Fill `nearest` with the losses of the nearest points in order, and `kept` with how far."""
    for j in range(len(nearest)):
        kept[j], nearest[j] = np.inf, -np.inf
    for i in range(n):
        j = len(kept) - 1
        if distance[i] < kept[j]:
            while j > 0 and distance[i] < kept[j - 1]:
                kept[j], nearest[j] = kept[j - 1], nearest[j - 1]
                j -= 1
            kept[j], nearest[j] = distance[i], loss[i]


@subroutine
def _add_shortfall_score(
    selector: int, outcome: float, var: float, es: float, alpha: float, nearest: Array, into: Array
) -> None:
    """Add to `into` (variant, 2) the score and a count of one."""
    if selector == FZ0:
        score = max(outcome - var, 0.0) / (alpha * es) + var / es - 1
        into[0, 0] += score + math.log(es) if es > 0 else np.inf
        into[0, 1] += 1
        return
    for variant, size in enumerate(LOCAL_ES_NEIGHBORS):
        total, count = 0.0, 0
        for i in range(size):
            if nearest[i] > var:
                total, count = total + nearest[i], count + 1
        if count:
            into[variant, 0] += abs(es - total / count)
            into[variant, 1] += 1


@compiled
def score_sums(
    coordinates: Array,
    loss: Array,
    times: Array,
    scored: Array,
    shortlists: Array,
    gap: int,
    sizes: Array,
    by_radius: bool,
    kernel: int,
    bandwidths: Array,
    alpha: Array,
    selector: int,
) -> Array:
    """Sums and counts of scores, (size, bandwidth, variant, 2); "local-es" has four variants.

    `sizes` descend, so that each neighbourhood is cut from the last. Where a radius holds no
    point, the next larger one stands in, so that all candidates are scored on the same points.
    """
    variants = len(LOCAL_ES_NEIGHBORS) if selector == LOCAL_ES else 1
    sums = np.zeros((len(sizes), len(bandwidths), variants, 2))
    weight, near, distance = np.empty(len(loss)), np.empty(len(loss)), np.empty(len(loss))
    query, nearest = np.empty(len(coordinates)), np.empty(LOCAL_ES_NEIGHBORS[-1])
    radii, how_far = np.zeros(len(sizes)), np.empty(len(nearest))
    for p in range(len(scored)):
        outcome, time = loss[scored[p]], times[scored[p]]
        for j in range(len(query)):
            query[j] = coordinates[j, scored[p]]
        if is_listed(shortlists[p]):
            listed_distances(coordinates, loss, query, shortlists[p], near, distance)
            losses, n = near, shortlists.shape[1]
        else:
            all_distances(coordinates, query, distance)
            losses, n = loss, len(loss)
        _leave_out(distance, times, shortlists[p], time, gap)
        if selector == LOCAL_ES:
            _nearest_losses(losses, distance, n, nearest, how_far)
        total, drift = 0.0, 1.0
        for s in range(len(sizes)):
            radius = sizes[s] * sizes[s]
            if not by_radius:
                # The last point's radius, moved as the last candidate's did, is a close guess.
                radius = kth_smallest(distance, n, int(sizes[s]), radii[s] * drift, weight)
                if radius == np.inf and gap > 0:  # The gap took the spare points: reach the rest.
                    farthest = max(count_below(distance, n, np.inf) - 1, 0)
                    radius = kth_smallest(distance, n, farthest, radii[s], weight)
                drift = radius / radii[s] if radius < np.inf and radii[s] > 0 else 1.0
                radii[s] = radius
            limit = edge(radius, by_radius)
            if not by_radius or count_below(distance, n, limit):
                losses, n = near, narrow(losses, distance, n, limit, near)
                total = weigh(distance, n, radius, limit, kernel, weight)[0]
            for level in alpha:
                if total == 0:
                    break
                center = empirical_quantile(near, weight, n, total, level)
                for j in range(len(bandwidths)):
                    b = bandwidths[j]
                    if b == LOCAL:
                        k = n if by_radius else int(sizes[s])
                        b = local_bandwidth(loss, center, k, times, time, gap)
                    var = smoothed_quantile(near, weight, n, total, level, b, False, center)
                    if selector in (PINBALL, MEDIAN):
                        error = (
                            pinball(outcome, var, level)
                            if selector == PINBALL
                            else abs(outcome - var)
                        )
                        sums[s, j, 0, 0] += error
                        sums[s, j, 0, 1] += 1
                    else:
                        es = var + excess_moments(near, weight, n, var, b, False)[0] / (
                            level * total
                        )
                        _add_shortfall_score(selector, outcome, var, es, level, nearest, sums[s, j])
    return sums
