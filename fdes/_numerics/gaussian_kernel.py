"""Gaussian product weights. Covariates come divided by their bandwidths, stored (d, n)."""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.neighbors import all_distances
from fdes._numerics.scores import pinball
from fdes._numerics.tails import (
    ES,
    FIELDS,
    VAR,
    describe_distribution,
    describe_tail,
    empirical_quantile,
    mass_above,
    smoothed_quantile,
    weight_sums,
)
from fdes._types import Array


@subroutine
def _weigh(distance: Array, stretch: float, weight: Array) -> None:
    nearest = np.inf
    for value in distance:
        nearest = min(nearest, value)
    # Relative to the nearest, so that a far query does not underflow.
    for i in range(len(distance)):
        weight[i] = math.exp(0.5 * (nearest - distance[i]) / (stretch * stretch))


@compiled
def gaussian_weights(coordinates: Array, query: Array) -> Array:
    weight = np.empty(coordinates.shape[1])
    all_distances(coordinates, query, weight)
    _weigh(weight, 1.0, weight)
    return weight


@compiled
def gaussian_risk(
    coordinates: Array,
    loss: Array,
    queries: Array,
    b: float,
    observed: bool,
    alpha: Array,
    points: Array,
) -> tuple[Array, Array]:
    """The FIELDS (query, alpha, field) and the distribution at `points` (query, point, 2)."""
    n = len(loss)
    risk = np.empty((len(queries), len(alpha), len(FIELDS)))
    distribution = np.empty((len(queries), points.shape[1], 2))
    for q in range(len(queries)):
        weight = gaussian_weights(coordinates, queries[q])
        total, squares = weight_sums(weight, n)
        for a in range(len(alpha)):
            describe_tail(loss, weight, n, total, squares, alpha[a], b, True, risk[q, a])
            if observed and b > 0:
                slope = mass_above(loss, weight, n, risk[q, a, VAR], b, True)[1]
                risk[q, a, ES] -= b * b * slope / (alpha[a] * total)
        describe_distribution(loss, weight, n, total, b, True, points[q], distribution[q])
    return risk, distribution


@compiled
def gaussian_scores(
    coordinates: Array,
    loss: Array,
    times: Array,
    scored: Array,
    gap: int,
    stretches: Array,
    bandwidths: Array,
    alpha: Array,
) -> Array:
    """The mean leave-out pinball loss for each (stretch of the bandwidths, response bandwidth)."""
    n = len(loss)
    scores = np.zeros((len(stretches), len(bandwidths)))
    distance, weight = np.empty(n), np.empty(n)
    for p in scored:
        all_distances(coordinates, coordinates[:, p].copy(), distance)
        for i in range(n):
            if abs(times[i] - times[p]) <= gap:
                distance[i] = np.inf
        for s in range(len(stretches)):
            _weigh(distance, stretches[s], weight)
            total = weight_sums(weight, n)[0]
            for level in alpha:
                start = empirical_quantile(loss, weight, n, total, level)
                for j in range(len(bandwidths)):
                    var = smoothed_quantile(
                        loss, weight, n, total, level, bandwidths[j], True, start
                    )
                    scores[s, j] += pinball(loss[p], var, level) / (len(scored) * len(alpha))
    return scores
