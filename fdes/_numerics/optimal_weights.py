"""Weights on a grid of quantiles that minimise the variance of their sum (Leorato et al. 2012)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from fdes._types import Array

GRIDS = ("midpoint", "right", "trapezoid")
OPTIMISED = ("efficient", "nonnegative", "beta")

_BETA_SHAPES = np.log([0.05, 50.0])  # The compact set of the paper's shape parameters.


@lru_cache(maxsize=64)
def nodes(grid: str, count: int) -> tuple[Array, Array]:
    """A grid's levels as shares of alpha, ascending, and its unweighted rule."""
    right, equal = np.arange(1, count + 1) / count, np.full(count, 1 / count)
    if grid != "trapezoid":
        return right - (0.5 / count if grid == "midpoint" else 0), equal
    # The quantile at zero is infinite, so the first cell takes its midpoint.
    halves = np.r_[0, equal[1:] / 2]
    return np.r_[0.5 / count, right], np.r_[1 / count, halves + np.roll(halves, -1)]


def quantile_covariance(levels: Array, sparsity: Array) -> Array:
    """n times the covariance of sample quantiles, where the density is ``1 / sparsity``."""
    bridge = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    return bridge * np.outer(sparsity, sparsity)


def _signed(covariance: Array, rows: Array, targets: Array) -> Array:
    scale = np.sqrt(covariance.diagonal())
    solved = np.linalg.solve(covariance / np.outer(scale, scale), (rows / scale).T) / scale[:, None]
    return solved @ np.linalg.lstsq(rows @ solved, targets)[0]


def _nonnegative(covariance: Array, rows: Array, targets: Array) -> Array:
    """A heavy penalty finds which weights are positive; those are then solved for exactly."""
    scale, penalty = np.sqrt(covariance.diagonal()), 1e6
    root = np.linalg.cholesky(covariance / np.outer(scale, scale)).T * scale / scale.min()
    system = np.vstack([penalty * rows, root]), np.r_[penalty * targets, np.zeros(len(scale))]
    positive = optimize.nnls(*system, maxiter=100 * len(scale))[0] > 0
    weights = np.zeros(len(scale))
    weights[positive] = _signed(covariance[np.ix_(positive, positive)], rows[:, positive], targets)
    return np.maximum(weights, 0)


def _beta_weights(log_shapes: Array, edges: Array) -> Array:
    c, d = np.exp(log_shapes).T
    return np.diff(special.betainc(c[:, None], d[:, None], edges))


def _best_mixture(
    first: Array, second: Array, covariance: Array, bias: Array, slack: float
) -> tuple[int, int, Array]:
    """The pair of components, and their mixture, with the least variance at a permitted bias."""
    own = ((first @ covariance) * first).sum(axis=1)[:, None]
    other, shared = ((second @ covariance) * second).sum(axis=1), first @ covariance @ second.T
    curvature, step = own + other - 2 * shared, (first @ bias)[:, None] - second @ bias
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (-slack - second @ bias) / step, (slack - second @ bias) / step
        low, high = np.maximum(np.minimum(*ends), 0), np.minimum(np.maximum(*ends), 1)
        share = np.clip((other - shared) / curvature, low, high)
        variance = other + share * (2 * (shared - other) + share * curvature)
    variance[~(low <= high) | np.isnan(variance)] = np.inf
    i, j = divmod(int(variance.argmin()), len(second))
    return i, j, share[i, j] * first[i] + (1 - share[i, j]) * second[j]


def _beta_mixture(covariance: Array, bias: Array, slack: float, uniform: Array) -> Array:
    """Search all pairs on a grid of shapes, then on ever finer grids around the best pair."""

    def square(points: Array) -> Array:
        return np.stack(np.meshgrid(points, points), axis=-1).reshape(-1, 2)

    edges = np.minimum(np.r_[0, np.cumsum(uniform)], 1)
    edges[-1] = 1
    points, step = np.linspace(_BETA_SHAPES[0], _BETA_SHAPES[1], 16, retstep=True)
    first = second = square(points)
    around = square(np.linspace(-1, 1, 5))
    for _ in range(20):
        components = _beta_weights(first, edges), _beta_weights(second, edges)
        i, j, weights = _best_mixture(*components, covariance, bias, slack)
        first = np.clip(first[i] + step * around, *_BETA_SHAPES)
        second = np.clip(second[j] + step * around, *_BETA_SHAPES)
        step *= 0.75
    return weights if weights @ covariance @ weights < uniform @ covariance @ uniform else uniform


def optimal_weights(
    method: str, covariance: Array, quantiles: Array, uniform: Array, slack: float = 0.0
) -> Array:
    """Minimise ``w'Vw`` with ``sum(w) = 1`` and ``|w'Q - uniform'Q| <= slack``."""
    spread = np.ptp(quantiles)
    if not spread > 0 or len(uniform) <= (1 if slack else 2):
        return uniform
    bias, slack = (quantiles - uniform @ quantiles) / spread, slack / spread
    covariance = covariance / covariance.mean()
    if method == "beta":
        return _beta_mixture(covariance, bias, slack, uniform)
    solve = _signed if method == "efficient" else _nonnegative
    rows = np.array([np.ones(len(bias)), bias])
    # The problem is convex: the free optimum stands, or the nearer bound on the bias binds.
    free = solve(covariance, rows[:1], np.ones(1))
    if abs(free @ bias) <= slack:
        return free
    return solve(covariance, rows, np.array([1, np.copysign(slack, free @ bias)]))


def pareto_shape(excess: Array, weight: Array) -> float:
    """The shape of a generalised Pareto law, by Zhang and Stephens's (2009) likelihood average.

    Unlike the maximum of the likelihood, it exists for every sample.
    """
    order = np.argsort(excess, kind="stable")
    excess, weight = excess[order], weight[order] / weight.sum()
    count = 1 / np.sum(weight**2)
    quartile = excess[np.searchsorted(np.cumsum(weight), 0.25 - 1e-9)]
    rates = 1 / excess[-1] + (1 - np.sqrt(40 / (np.arange(40) + 0.5))) / (3 * quartile)
    shapes = (np.log1p(-np.outer(rates, excess)) * weight).sum(axis=1)
    with np.errstate(invalid="ignore"):
        likelihood = np.nan_to_num(count * (np.log(-rates / shapes) - shapes), nan=-np.inf)
    return float(np.sum(weight * np.log1p(-(special.softmax(likelihood) @ rates) * excess)))


@dataclass(frozen=True)
class Rule:
    """A grid below `alpha`, and how its weights are to be chosen."""

    grid: str
    count: int
    alpha: float
    method: str = "uniform"

    @property
    def levels(self) -> Array:
        return self.alpha * nodes(self.grid, self.count)[0]

    @property
    def uniform(self) -> Array:
        return nodes(self.grid, self.count)[1]

    def weights(self, quantiles: Array, sparsity: Array, slack: float = 0.0) -> Array:
        covariance = quantile_covariance(self.levels, sparsity)
        return optimal_weights(self.method, covariance, quantiles, self.uniform, slack)


@lru_cache(maxsize=4096)
def pareto_weights(rule: Rule, shape: float) -> Array:
    """The optimal weights for the lower tail ``Q(p) = (1 - p ** -shape) / shape``."""
    return rule.weights(special.boxcox(rule.levels, -shape), rule.levels ** (-shape - 1))
