"""The likelihood of a GARCH model, its maximum, and the error of its residuals' law.

Values are (mean, omega, gain, loss, beta, shapes...), and describe gains of unit variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdes._models.scale.uncertainty import power_noise
from fdes._numerics.volatility import fit_recursion, scales
from fdes._status import Failure, Status
from fdes._types import Array

_LEAST_OMEGA = 1e-12
_SLACK = 0.5  # In log likelihood: a rough guess that is better by this much exposes a false stop.
_WILD = 20  # Volatility that ranges over this factor is beyond arch's step sizes.
_QUICK = (0.2, 0.2, 0.8)  # A recursion that follows a sudden shift.
_RESTARTS = 4
_STEP = 1e-4


def _persistence(values: Array) -> float:
    return (values[2] + values[3]) / 2 + values[4]


@dataclass(frozen=True, eq=False)
class Likelihood:
    gains: Array
    count: Array  # How often each observation counts.
    law: Any  # One of arch's.
    symmetric: bool
    has_mean: bool

    @cached_property
    def _center(self) -> float:
        # Unlike the mean, the median is close enough for the calmest stretch too.
        return float(np.median(self.gains)) if self.has_mean else 0.0

    @cached_property
    def _early(self) -> float:
        early = (self.gains[:75] - self._center) ** 2
        return max(np.average(early, weights=0.94 ** np.arange(len(early))), _LEAST_OMEGA)

    def start(self, values: Array) -> float:
        """The first variance: one step on from that of the earliest gains, as arch takes it."""
        return values[1] + _persistence(values) * self._early

    def _variance(self, values: Array) -> Array:
        found = scales(-self.gains, -values[0], 2, values[1:5].copy(), self.start(values), 0.0, 1)
        return found[0][:-1] ** 2

    def cost(self, values: Array) -> float:
        """The negative log likelihood."""
        error, variance = self.gains - values[0], self._variance(values)
        total = -self.count @ self.law.loglikelihood(values[5:], error, variance, True)
        return total if np.isfinite(total) else np.inf

    def _guess(self) -> Array:
        """Rough values that no change of scale upsets: the Gaussian fit by Fisher scoring."""
        theta = fit_recursion(-self.gains, -self._center, 2, self.count, 1.0, self._early)
        values = np.r_[self._center, theta]
        if self.symmetric:
            values[2:4] = values[2:4].mean()
        values[2:] /= max(_persistence(values), 1)
        standard = (self.gains - self._center) / np.sqrt(self._variance(values))
        return np.r_[values, self.law.starting_values(standard)]

    def _by_arch(self) -> tuple[Array, float] | None:
        from arch.univariate import GARCH, ConstantMean, ZeroMean

        model = (ConstantMean if self.has_mean else ZeroMean)(
            self.gains,
            volatility=GARCH(1, int(not self.symmetric), 1),
            distribution=self.law,
            rescale=False,
        )
        fit = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
        if fit.convergence_flag:
            return None
        p = fit.params
        shock = p["alpha[1]"] + p.get("gamma[1]", 0.0)
        shapes = p.to_numpy()[len(p) - self.law.num_params :]
        values = [p.get("mu", 0.0), p["omega"], p["alpha[1]"], shock, p["beta[1]"], *shapes]
        return np.array(values), fit.conditional_volatility[0] ** 2

    def maximum(self) -> tuple[Array, float]:
        """The best values and the first variance: arch's, unless its search failed.

        Where volatility shifts tenfold that search at times breaks off, or stops far from the top.
        """
        found, guess = self._by_arch(), self._guess()
        to_beat = np.inf if found is None else self.cost(found[0]) - _SLACK
        variance = self._variance(guess)
        if found and to_beat <= self.cost(guess) and variance.max() < _WILD**2 * variance.min():
            return found
        quick = np.r_[guess[0], 0.01 * min(variance.min(), self._early), _QUICK, guess[5:]]
        tops = [top for top in map(self.climb, (guess, quick)) if top is not None]
        if tops and self.cost(best := min(tops, key=self.cost)) < to_beat:
            return best, self.start(best)
        if found is None:
            raise Failure(Status.NO_CONVERGENCE)
        return found

    def climb(self, values: Array) -> Array | None:
        """The maximum from `values`, searched in units that suit calm and wild stretches alike."""
        from scipy import optimize

        unit = np.mean(1 / self._variance(values)) ** -0.5
        logs = [1, 5][: 1 + bool(self.law.num_params)]  # omega, and the degrees of freedom.

        def pack(values: Array) -> Array:
            point = np.array(values)
            point[0], point[logs] = point[0] / unit, np.log(point[logs])
            return point

        def unpack(point: Array) -> Array:
            values = np.array(point)
            values[0], values[logs] = point[0] * unit, np.exp(point[logs])
            values[3] = values[2] if self.symmetric else values[3]
            return values

        ends = [
            (-1.0, 1.0) if self.has_mean else (0, 0),
            (_LEAST_OMEGA, 10),
            (0, 2),
            (0, 2),
            (0, 1),
        ]
        low, high = np.transpose(ends + self.law.bounds(self.gains))
        stationary = {"type": "ineq", "fun": lambda x: 1 - _persistence(unpack(x))}
        point = pack(np.clip(values, low, high))
        for _ in range(_RESTARTS):  # A fresh start forgets a spoilt curvature.
            found = optimize.minimize(
                lambda x: self.cost(unpack(x)) / len(self.gains),
                point,
                method="SLSQP",
                bounds=optimize.Bounds(pack(low), pack(high)),
                constraints=stationary,
                tol=1e-9,
            )
            if found.success and self.cost(unpack(found.x)) <= self.cost(values) + _SLACK:
                return np.clip(unpack(found.x), low, high)
            point = (point + found.x) / 2
        return None


def law_risk(law: Any, shape: Array, alpha: Array) -> Array:
    """The (VaR or ES, alpha) risk of a law of gains."""
    quantile = law.ppf(alpha, shape)
    return -np.array([quantile, [law.partial_moment(1, q, shape) for q in quantile] / alpha])


def law_errors(
    law: Any, shape: Array, gains: Array, alpha: Array, mean_weight: float
) -> tuple[Array, float]:
    """The standard errors of `law_risk`, and the `power_noise` of this likelihood.

    They are those of fitting a location, a scale and the shapes to the standardised `gains`.
    `mean_weight` is how much of the location's error reaches the risk.
    """
    risk = law_risk(law, shape, alpha)
    if not len(shape):  # The normal likelihood is consistent under any law; allow for that.
        noise = power_noise(gains, 2)
        return np.sqrt((mean_weight**2 + noise * risk**2) / len(gains)), noise

    def log_density(shape: Array, location: float = 0.0, scale: float = 1.0) -> Array:
        return law.loglikelihood(shape, gains - location, np.full(len(gains), scale**2), True)

    # The shapes step towards the middle of their range, as a fit may lie on its edge.
    inwards = np.sign(np.mean(law.bounds(gains), axis=1) - shape - 1e-9)
    shapes = shape + _STEP * np.diag(inwards * np.maximum(shape, 1))
    moved = [log_density(shape, scale=1 + _STEP), *map(log_density, shapes)]
    slopes = [_STEP * risk, *(law_risk(law, other, alpha) - risk for other in shapes)]
    if mean_weight:
        moved.append(log_density(shape, location=_STEP))
        slopes.append(np.full_like(risk, -_STEP * mean_weight))
    scores = np.array(moved) - log_density(shape)
    norm = np.linalg.norm(scores, axis=1)
    inverse = np.linalg.pinv((scores / norm[:, None]) @ (scores.T / norm), hermitian=True)
    gradient = np.array(slopes) / norm[:, None, None]
    variance = np.einsum("ima,ij,jma->ma", gradient, inverse, gradient)
    return np.sqrt(variance), len(gains) * (_STEP / norm[0]) ** 2
