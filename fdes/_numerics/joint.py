"""Joint regression of a lower quantile and its tail mean (Dimitriadis and Bayer 2019).

Everything here is in return units: the quantile q and the tail mean e <= q describe `y` itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from fdes._numerics.columns import combine, cross
from fdes._numerics.density import (
    common_density,
    local_density,
    location_scale,
    sheather_jones,
    sum_of_logs,
    truncated_variance,
)
from fdes._numerics.design import Design
from fdes._status import Failure, Status
from fdes._types import Array

COVARIANCES = ("default", "heteroskedastic", "simple")

_NEGATIVE_ONLY = (1, 2, 3)
_MAX_STEPS = 200
_LEAST_WEIGHT = 1e-12


def specification(g2: int, e: Array) -> tuple[Array, Array, Array, Array]:
    """H and its first three derivatives G2, G2' and G2'', numbered as in R's esreg."""
    if g2 == 4:
        p, rest = expit(e), expit(-e)
        return np.logaddexp(0, e), p, p * rest, p * rest * (rest - p)
    if g2 == 5:
        return (np.exp(e),) * 4
    r = -1 / e
    if g2 == 1:
        return np.log(r), r, r * r, 2 * r * r * r
    if g2 == 2:
        root = np.sqrt(r)
        return -1 / root, root / 2, root * r / 4, 3 / 8 * root * r * r
    return r, r * r, 2 * r * r * r, 6 * (r * r) ** 2


def fissler_ziegel(y: Array, q: Array, e: Array, alpha: float, g1: int, g2: int) -> Array:
    """Each row's loss; g1 = 1 has G1(z) = z and g1 = 2 has G1 = 0."""
    H, G2 = specification(g2, e)[:2]
    excess = np.maximum(q - y, 0)
    return (g1 == 1) * (excess - alpha * q) + G2 * (e - q + excess / alpha) - H


@dataclass(frozen=True)
class JointFit:
    """A solution. `y`, `q` and `e` are less `shift`; the coefficients are in the original units."""

    x: Design
    w: Design
    alpha: float
    g1: int
    g2: int
    shift: float
    quantile: Array
    tail_mean: Array
    y: Array
    q: Array
    e: Array

    def loss(self) -> float:
        return float(fissler_ziegel(self.y, self.q, self.e, self.alpha, self.g1, self.g2).mean())


def _diverged(g2: int) -> Failure:
    remedy = (
        "the fitted ES runs into the largest observation; use more rows or fewer covariates"
        if g2 in _NEGATIVE_ONLY
        else f"g2={g2} suits values of order one; rescale the response or use g2=1"
    )
    return Failure(Status.NO_CONVERGENCE, f"the joint regression has no minimum: {remedy}")


def _tail_cost(g2: int, e: Array, z: Array) -> tuple[float, Array, Array]:
    """The part of the loss that depends on e, with G2' and G2''."""
    if g2 in _NEGATIVE_ONLY and e.max() >= 0:
        return np.inf, e, e
    if g2 == 1:  # The usual case, in which the cost is known up to a constant without H.
        r = -1 / e
        slope = r * r
        return np.einsum("i,i", r, e - z) + sum_of_logs(e * (1 / z.mean())), slope, 2 * r * slope
    H, G2, slope, curvature = specification(g2, e)
    return (G2 * (e - z) - H).sum(), slope, curvature


def _fit_tail_mean(w: Array, z: Array, e: Array, g2: int) -> Array:
    """Newton's method from `e`, with scoring steps where the loss is not convex."""
    scale = np.abs(z - z.mean()).mean() + 1e-4 * np.abs(z).mean()
    cost, slope, curvature = _tail_cost(g2, e, z)
    for _ in range(_MAX_STEPS if np.isfinite(cost) else 0):
        error = z - e
        hessian = cross(w * (slope - curvature * error), w)
        if not np.linalg.eigvalsh(hessian)[0] > 0:
            hessian = cross(w * slope, w)
        step = combine(w, np.linalg.solve(hessian, cross(w, slope * error)))
        size = np.abs(step).max() / scale
        if size <= 1e-7:
            return e + step
        if not np.isfinite(size):
            break
        # A short step is taken on trust, because rounding hides what it gains.
        share = min(1.0, 1 / size)
        while not (trial := _tail_cost(g2, e + share * step, z))[0] <= cost and share * size > 1e-5:
            share /= 2
        e, (cost, slope, curvature) = e + share * step, trial
        if not np.isfinite(cost) or (g2 in _NEGATIVE_ONLY and e.max() > -1e-4 * scale):
            break
    raise _diverged(g2)


def fit_joint(x: Design, w: Design, y: Array, alpha: float, g1: int = 2, g2: int = 1) -> JointFit:
    """Minimise the loss in the quantile's design `x` and the tail mean's design `w` by turns.

    Given e, the best q is an exact quantile regression with row weights G1' + G2(e)/alpha. Given
    q, the loss is smooth in e. The turns end when the quantile stays at its vertex.
    """
    shift = float(y.max()) if g2 in _NEGATIVE_ONLY else 0.0
    y, level, columns = y - shift, np.array([alpha]), w.orthonormal
    quantile, e = x.quantiles(y, level), None
    for _ in range(_MAX_STEPS):
        residual = x.residuals(y, quantile)[0]
        z = y - residual + np.minimum(residual, 0) / alpha
        if e is None:
            e = combine(columns, cross(columns, z) / w.n)
            if g2 in _NEGATIVE_ONLY and e.max() > 0.1 * e.mean():
                e = np.full(w.n, z.mean())
        try:
            with np.errstate(all="ignore"):
                e = _fit_tail_mean(columns, z, e, g2)
        except np.linalg.LinAlgError:
            break
        weights = (g1 == 1) + specification(g2, e)[1] / alpha
        weights = np.maximum(weights, _LEAST_WEIGHT * weights.max())
        before, quantile = quantile, x.quantiles(y, level, weights, quantile)
        if np.array_equal(before, quantile):
            tail_mean = w.restore @ cross(columns, e) / w.n
            tail_mean[0] += shift
            quantile[0, 0] += shift
            return JointFit(x, w, alpha, g1, g2, shift, quantile[0], tail_mean, y, y - residual, e)
    raise _diverged(g2)


@dataclass(frozen=True)
class Nuisances:
    """What a covariance needs of the law of `y` given `x`. Adding a plane to `y` changes none."""

    x: Design
    y: Array
    alpha: float

    @cached_property
    def errors(self) -> tuple[Array, Array, Array, float]:
        """Each row's standardised error and scale; the errors in order, and their bandwidth."""
        mean, scale = location_scale(self.x, self.y)
        ordered = np.sort(standardized := (self.y - mean) / scale)
        return standardized, scale, ordered, sheather_jones(ordered)

    @cached_property
    def density(self) -> Array:
        return local_density(self.x, self.y, self.alpha)


def _sandwich(fit: JointFit, density: Array | float, variance: Array, miss: Array) -> Array:
    """The covariance, given each row's density, variance below q and (F(q) - alpha) / alpha."""
    x, w, alpha, q = fit.x.orthonormal, fit.w.orthonormal, fit.alpha, fit.q
    G2, B, curvature = specification(fit.g2, fit.e)[1:]
    unit = G2.mean()  # Cancels in the sandwich, and keeps the squares in range.
    A, B, curvature = (alpha * (fit.g1 == 1) + G2) / unit, B / unit, curvature / unit
    odds, gap = (1 - alpha) / alpha, q - fit.e

    def blocks(qq: Array, qe: Array, ee: Array) -> Array:
        corner = cross(x * qe, w)
        return np.block([[cross(x * qq, x), corner], [corner.T, cross(w * ee, w)]])

    bread = blocks(A * density / alpha, B * miss, B + curvature * q * miss)
    meat = blocks(
        A * A * (odds + (1 - 2 * alpha) * miss / alpha),
        A * B * (odds * gap + (odds * q - gap) * miss),
        B * B * (variance / alpha + odds * gap**2 - 2 * gap * q * miss),
    )
    if not np.linalg.cond(bread[: len(x), : len(x)]) < 1e10:
        return np.full_like(bread, np.nan)
    inverse = np.linalg.inv(bread)
    return inverse @ meat @ inverse


def _is_covariance(matrix: Array, k: int) -> bool:
    """Whether both equations' blocks are positive definite."""
    parts = matrix[:k, :k], matrix[k:, k:]
    return all(np.isfinite(part).all() and np.linalg.eigvalsh(part)[0] > 0 for part in parts)


def joint_covariance(fit: JointFit, kind: str = "default", known: Nuisances | None = None) -> Array:
    """The covariance of the quantile's and then the tail mean's orthonormal coefficients.

    "simple" takes one density and one tail variance for all rows, "heteroskedastic" lets both
    vary, and "default" also allows for a misspecified quantile. Each gives way to the next
    simpler where it yields no covariance. What the data cannot give is NaN.
    """
    k, residual, exact = fit.x.k, fit.y - fit.q, np.zeros(fit.x.n)
    tail = residual[residual <= 0]
    if len(tail) < 3 or not tail.any():
        return np.full((k + fit.w.k,) * 2, np.nan)
    if kind != "simple" and k + fit.w.k > 2:
        known = known or Nuisances(fit.x, fit.y, fit.alpha)
        standardized, scale, z, width = known.errors
        limits = standardized - residual / scale
        variance = scale**2 * truncated_variance(z, width, limits)
        below = np.searchsorted(z, limits + 1e-9, side="right") / len(z)
        for miss in [below / fit.alpha - 1, exact] if kind == "default" else [exact]:
            if _is_covariance(covariance := _sandwich(fit, known.density, variance, miss), k):
                return covariance
    common = common_density(residual, k, fit.alpha)
    # The tail mean's block does not depend on the density, so it survives a tied quantile.
    covariance = _sandwich(fit, common if common > 0 else 1 / tail.std(), tail.var(ddof=1), exact)
    if np.isnan(common):
        covariance[:k] = covariance[:, :k] = np.nan
    return covariance
