"""ES as a weighted sum of conditional quantiles."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fdes._errors import InputError, check_choice, check_count, check_number
from fdes._models.kernel.weighted import KernelModel
from fdes._models.linear.base import risk_schema, with_overlap
from fdes._models.linear.kernel_quantiles import LinearOrKernel
from fdes._models.linear.quantile_weights import FittedTail, node_schema
from fdes._numerics.columns import combine, cross
from fdes._numerics.density import quantile_scores, relative_scale
from fdes._numerics.design import Design
from fdes._numerics.linear import evaluate
from fdes._numerics.optimal_weights import GRIDS, OPTIMISED, Rule, nodes, quantile_covariance
from fdes._panel.method import Params
from fdes._panel.schema import LEVELS, Schema, Variable
from fdes._panel.series import Task
from fdes._types import Array

_SCALE_LEVEL = np.array([0.5])


@dataclass(frozen=True)
class IntegratedQuantile(LinearOrKernel):
    """ES as ``sum w_i Q(p_i | x)`` over levels below alpha (Leorato, Peracchi and Tanase 2012).

    VaR is the quantile at alpha. Optimised weights minimise the variance of the sum, subject to
    ``sum w = 1`` and to leaving its mean where the uniform weights put it.

    Parameters
    ----------
    n_quantiles : the number I of cells between 0 and alpha.
    grid : "midpoint", ``alpha (i - 1/2) / I``; the paper's "right", ``alpha i / I``, which
        understates ES; or "trapezoid", which has I + 1 levels.
    weights : "uniform", "efficient" (signed), "nonnegative", "beta" (a mixture of two beta laws),
        or one number for each level, from the most extreme to the nearest to alpha.
    slack : None chooses the weights for a generalised Pareto tail fitted to the data. A number
        uses the estimated quantiles, and lets ES move by that many ``(ES - VaR) / n ** (1/3)``.
    quantiles : None for linear quantile regressions, or a ProductKernel or FunctionalKernel
        whose weights give local quantiles.
    rearrange : sort quantiles that cross before weighting them.
    covariance : "plain" takes the linear quantiles to be right; "sandwich" does not.
    semimetric : regress on a curve's coordinates in this semimetric, not on its points.
    lags : how many of the series' own past values to use; 1 without X, or 30 with a semimetric.

    `params` has `coefficient` and `standard_error` over (alpha, equation, term), and the `level`,
    `weight` and `quantile_coefficient` of each node.

    >>> data = fdes.simulate.heteroskedastic_regression(2000)
    >>> fit = fdes.IntegratedQuantile(weights="efficient").fit(data.y, data.X, alpha=0.05)
    >>> fit.params.coefficient.sel(equation="tail_mean").values.round(1)
    array([[-1.9, -0.2]])
    """

    n_quantiles: int = 20
    grid: str = "midpoint"
    weights: str | Sequence[float] = "uniform"
    _: KW_ONLY
    slack: float | None = None
    quantiles: Any = None
    rearrange: bool = True
    covariance: str = "plain"
    semimetric: Any = None
    lags: int | None = None

    def _validate(self) -> None:
        super()._validate()
        check_count("n_quantiles", self.n_quantiles)
        check_choice("grid", self.grid, GRIDS)
        check_choice("rearrange", self.rearrange, (True, False))
        check_choice("covariance", self.covariance, ("plain", "sandwich"))
        if isinstance(self.weights, tuple):
            self._check_own_weights(self.weights)
        else:
            check_choice("weights", self.weights, ("uniform", *OPTIMISED))
        if self.slack is not None:
            check_number("slack", self.slack, 0, math.inf)
            if self.weights not in OPTIMISED:
                raise InputError(f"slack needs weights to be one of {OPTIMISED}")
        if self.quantiles is None:
            return
        if not isinstance(self.quantiles, KernelModel):
            raise InputError(
                f"quantiles={self.quantiles!r} must be None for linear quantiles, "
                "fdes.ProductKernel() or fdes.FunctionalKernel()"
            )
        if (self.semimetric, self.lags, self.covariance) != (None, None, "plain"):
            raise InputError(
                "semimetric, lags and covariance are for linear quantiles; with quantiles=, "
                "give the kernel model its own settings"
            )

    def _check_own_weights(self, weights: tuple[float, ...]) -> None:
        for weight in weights:
            check_number("weights", weight, -math.inf, math.inf)
        if len(weights) != (count := len(nodes(self.grid, self.n_quantiles)[0])):
            raise InputError(
                f"weights has {len(weights)} numbers, and n_quantiles={self.n_quantiles} on the "
                f"{self.grid} grid has {count} levels; make them agree"
            )
        if abs(math.fsum(weights) - 1) > 1e-9:
            raise InputError(f"weights add up to {math.fsum(weights):.10g}; divide them by that")

    def _rule(self, alpha: float) -> Rule:
        return Rule(self.grid, self.n_quantiles, float(alpha), str(self.weights))

    def _weights(self, rule: Rule, tail: FittedTail) -> tuple[Array, float]:
        if self.weights in OPTIMISED:
            return tail.weights(rule, self.slack)
        return rule.uniform if self.weights == "uniform" else np.array(self.weights, float), np.nan

    def _own_schema(self, task: Task) -> Schema:
        variables = {
            "quantile_coefficient": Variable(
                ("alpha", "node", "term"), "coefficient of the quantile at the node", None
            ),
            "tail_index": Variable(LEVELS, "generalised Pareto shape that chose the weights"),
        }
        return risk_schema() | node_schema(len(self._rule(0.5).levels)) | Schema(variables)

    def _regress(self, design: Design, gain: Array, task: Task, previous: Params) -> Params:
        starts = previous.get("planes", [None] * len(task.alpha))
        fits = [
            self._integrate(design, gain, self._rule(alpha), start, task.inference)
            for alpha, start in zip(task.alpha, starts, strict=True)
        ]
        found = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
        covariance = with_overlap(found.pop("covariance"), gain, task) if task.inference else None
        risk = self._risk_params(task, found.pop("coefficient"), covariance)
        return found | risk | {"quantile_coefficient": -task.sign * found["planes"][:, :-1]}

    def _integrate(
        self, design: Design, gain: Array, rule: Rule, start: Array | None, inference: bool
    ) -> Params:
        levels = np.concatenate([rule.levels, [rule.alpha]])
        planes = design.quantiles(gain, levels, start=start)
        tail = _LinearTail(design, gain, levels, planes, rule.uniform)
        weights, shape = self._weights(rule, tail.at_mean())
        fit = {"planes": planes, "level": levels[:-1], "weight": weights, "tail_index": shape}
        fit["coefficient"] = [planes[-1], weights @ planes[:-1]]
        if inference:
            fit["covariance"] = tail.covariance(weights, self.covariance == "sandwich")
        return fit

    def _shortfall(self, params: Params, task: Task, x: Array, linear: Array) -> Array:
        if not self.rearrange or (self.weights == "uniform" and self.grid != "trapezoid"):
            return linear
        gains = np.sort(evaluate(x, -task.sign * params["quantile_coefficient"]), axis=-1)
        return -(gains * params["weight"]).sum(axis=-1)


@dataclass(frozen=True)
class _LinearTail:
    """Fitted `planes` at the nodes and then at alpha, read as a location-scale family.

    A density cannot be estimated row by row at levels with a handful of observations, so each is
    the level's own density over one scale: the gap from the tail mean up to the median.
    """

    design: Design
    gain: Array
    levels: Array
    planes: Array
    uniform: Array

    def scale(self) -> Array:
        plane = self.design.quantiles(self.gain, _SCALE_LEVEL) - self.uniform @ self.planes[:-1]
        gap = self.design.fitted(plane)[0]
        return relative_scale(gap, gap.mean() if gap.mean() > 1e-9 * self.gain.std() else 0.0)

    def at_mean(self) -> FittedTail:
        def quantiles(levels: Array) -> Array:
            return self.design.fitted(self.design.quantiles(self.gain, levels)).mean(axis=1)

        def excesses(_: float) -> tuple[Array, Array]:
            excess = -self.design.residuals(self.gain, self.planes[-1:])[0] / self.scale()
            return excess[excess > 0], np.ones(np.count_nonzero(excess > 0))

        return FittedTail(quantiles, excesses, self.design.n, self.design.k)

    def covariance(self, weights: Array, sandwich: bool) -> Array:
        """Equation 3.2 for the quantile at alpha and the weighted sum."""
        design, x = self.design, self.design.orthonormal
        sums = np.array([np.append(0 * weights, 1), np.append(weights, 0)])
        sparsity = self.at_mean().sparsity(self.levels)
        inverse = np.linalg.inv(cross(x / self.scale(), x))
        if sandwich:
            scores = quantile_scores(design.residuals(self.gain, self.planes), self.levels)
            leverage = combine(x, inverse)
            influence = np.vstack([leverage * row for row in combine(scores, sums * sparsity)])
            return design.restore_covariance(cross(influence, influence))
        across = sums @ quantile_covariance(self.levels, sparsity) @ sums.T
        return design.restore_covariance(np.kron(across, design.n * inverse @ inverse))
