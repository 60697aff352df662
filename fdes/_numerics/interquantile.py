"""The two stages of interquantile expectation regression (Barendse 2017), on bare arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from fdes._numerics.columns import combine, cross, least_squares
from fdes._numerics.density import quantile_scores, relative_scale
from fdes._numerics.design import Design
from fdes._types import Array

Interval: TypeAlias = tuple[float, float]

_SCALE_LEVELS = np.array([0.1, 0.9])
_MAX_SWEEPS = 20
_MOST_TERMS_TO_ENUMERATE = 12


def levels_of(intervals: Sequence[Interval]) -> Array:
    """The quantiles that the intervals need, ascending."""
    return np.array(sorted({end for pair in intervals for end in pair} - {0, 1}), dtype=float)


def efficient_weights(design: Design, y: Array) -> Array:
    """Each row's inverse squared gap between the fitted 10% and 90% quantiles."""
    low, high = design.fitted(design.quantiles(y, _SCALE_LEVELS))
    gap = high - low
    return relative_scale(gap, gap.mean() if gap.mean() > 1e-9 * y.std() else 0.0) ** -2


def _best_move(x: Array, residual: Array, rise: Array, level: float) -> tuple[float, float]:
    """The least squared moment norm near the plane along one direction, and the step to it."""
    moving = np.flatnonzero(np.abs(rise) > 1e-9)
    steps = residual[moving] / rise[moving]
    count = min(len(steps), 20 + 4 * len(x))
    near = np.flatnonzero(np.abs(steps) <= np.partition(np.abs(steps), count - 1)[count - 1])
    near = near[np.argsort(steps[near], kind="stable")]
    rows, steps = moving[near], steps[near]
    below = residual < 0
    below[rows] = rise[rows] < 0  # As they stand before the first of these steps.
    moments = cross(x, below - level)[:, None] + np.cumsum(x[:, rows] * np.sign(rise[rows]), axis=1)
    is_cell = np.diff(steps) > 1e-9 * np.abs(steps).max()
    if not is_cell.any():
        return np.inf, 0.0
    norms = np.where(is_cell, (moments[:, :-1] ** 2).sum(axis=0), np.inf)
    best = norms.argmin()
    return norms[best], (steps[best] + steps[best + 1]) / 2


def _way_off_the_vertex(x: Array, residual: Array, level: float) -> list[Array]:
    """The direction that puts each row on the plane on its best side, if all can be tried."""
    on = x[:, residual == 0]
    if on.shape[1] != len(x) or len(x) > _MOST_TERMS_TO_ENUMERATE:
        return []
    sides = np.array(list(product((0, 1), repeat=len(x))))
    moments = cross(x, (residual < 0) - level) + sides @ on.T
    return [np.linalg.lstsq(on.T, 2.0 * sides[(moments**2).sum(axis=1).argmin()] - 1)[0]]


def lower_moment_norm(design: Design, y: Array, level: float, start: Array) -> Array:
    """Quantile coefficients with a locally least norm of ``sum x (1{y < x'b} - level)``.

    The norm is a step function, so it is searched exactly along the axes and diagonals of the
    orthonormal design. Levels above the median are the mirror image.
    """
    if level > 0.5:
        return -lower_moment_norm(design, -y, 1 - level, -start)
    x, axes = design.orthonormal, np.eye(design.k)
    residual, move = design.residuals(y, start[None])[0], np.zeros(design.k)
    diagonals = (a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1))
    directions = [*_way_off_the_vertex(x, residual, level), *axes, *diagonals]
    least = np.sum(cross(x, (residual < 0) - level) ** 2)
    for _ in range(_MAX_SWEEPS):
        before = least
        for direction in directions:
            rise = combine(x, direction)
            norm, step = _best_move(x, residual, rise, level)
            if norm < least - 1e-9:
                least, move, residual = norm, move + step * direction, residual - step * rise
        if least == before:
            break
    return start + design.restore @ move


def _density_matrix(x: Array, residual: Array, level: float) -> Array:
    """Equation 17, from the residuals on the tail's side; NaN if too few lie there.

    The paper's t = 0.05, best at unit variance and 2,500 rows, is scaled with the residuals and
    the sample size, and reaches at least as many rows as there are terms. A row on the plane
    counts half.
    """
    k, n = x.shape
    beyond = residual if level > 0.5 else -residual
    distances = np.sort(beyond[beyond > 0])
    if len(distances) >= k:
        t = max(0.05 * residual.std() * (2500 / n) ** (1 / 3), distances[k - 1])
        matrix = cross(x * (1 + np.sign(beyond)) / 2 * np.exp(-np.abs(beyond) / t) / t, x)
        if np.linalg.cond(matrix) < 1e10:
            return matrix
    return np.full((k, k), np.nan)


def long_run_cross(influence: Array, lags: int) -> Array:
    """The sum of outer products with Newey and West's (1987) weights; plain for ``lags=0``."""
    total = cross(influence, influence)
    for lag in range(1, min(lags + 1, influence.shape[1])):
        lagged = cross(influence[:, lag:], influence[:, :-lag])
        total += (1 - lag / (lags + 1)) * (lagged + lagged.T)
    return total


@dataclass(frozen=True)
class TwoStages:
    """Least squares of each interval's auxiliary response, given the fitted `quantiles`."""

    design: Design
    y: Array
    intervals: Sequence[Interval]
    quantiles: Array  # (level, term), at `levels_of(intervals)`.
    weights: Array

    def _residuals(self) -> Array:
        if not len(self.quantiles):
            return np.empty((0, self.design.n))
        return self.design.residuals(self.y, self.quantiles)

    def _responses(self, residuals: Array) -> Array:
        y = self.y - self.y.mean()
        partial = {0.0: np.zeros_like(y), 1.0: y}
        for level, residual in zip(levels_of(self.intervals), residuals, strict=True):
            partial[level] = level * (y - residual) + np.minimum(residual, 0)
        return np.array([(partial[b] - partial[a]) / (b - a) for a, b in self.intervals])

    def _orthonormal_means(self, responses: Array) -> Array:
        return least_squares(self.design.orthonormal, responses, self.weights).T

    def means(self) -> Array:
        """(interval, term) coefficients."""
        means = self._orthonormal_means(self._responses(self._residuals()))
        means = np.array([self.design.restore @ row for row in means])
        means[:, 0] += self.y.mean()
        return means

    def covariance(self, lags: int) -> Array:
        """The sandwich for the quantiles and then the means, as (equation, term) squared."""
        x, levels, residuals = self.design.orthonormal, levels_of(self.intervals), self._residuals()
        responses = self._responses(residuals)
        errors = responses - combine(x, self._orthonormal_means(responses))
        # Without a row beyond or between its quantiles, a mean is a plane with no error to see.
        errors[np.abs(errors).max(axis=1) <= 1e-9 * self.y.std()] = np.nan
        scores = [*quantile_scores(residuals, levels), *(errors * self.weights)]
        slopes = [_density_matrix(x, r, level) for r, level in zip(residuals, levels, strict=True)]
        slopes += [cross(x * self.weights, x)] * len(errors)
        influence = [
            combine(x, np.linalg.inv(slope)) * score
            for slope, score in zip(slopes, scores, strict=True)
        ]
        return self.design.restore_covariance(long_run_cross(np.vstack(influence), lags))
