"""Choosing the weights of integrated quantiles from data, and what they gain under a known law."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_count
from fdes._numerics.density import level_bandwidth
from fdes._numerics.optimal_weights import (
    GRIDS,
    OPTIMISED,
    Rule,
    pareto_shape,
    pareto_weights,
    quantile_covariance,
)
from fdes._panel.inputs import check_levels
from fdes._panel.schema import Schema, Variable
from fdes._status import FEW_TAIL_OBSERVATIONS
from fdes._types import Array
from fdes._writing.metadata import stamp

_SHAPE_RANGE = (-0.5, 0.9)

NODE_VARIABLES = {
    "level": Variable(("alpha", "node"), "tail probability of the quantile"),
    "weight": Variable(("alpha", "node"), "weight of the quantile"),
}


def node_schema(count: int) -> Schema:
    return Schema(NODE_VARIABLES, {"node": np.arange(1, count + 1)})


@dataclass(frozen=True)
class FittedTail:
    """The estimated lower tail at one covariate value."""

    quantiles: Callable[[Array], Array]  # At ascending levels.
    excesses: Callable[[float], tuple[Array, Array]]  # Below the quantile at a level; weights.
    n: float
    k: int = 1

    def sparsity(self, levels: Array) -> Array:
        """One over the density, as a difference in the log of the level, which suits a tail.

        Each difference reaches past the rows that the lowest fits all pass through.
        """
        steps = np.array([level_bandwidth(self.n, level) for level in levels])
        low = levels - steps
        high = np.maximum(levels + steps, min((self.k + 1) / self.n, 0.9))
        ends, places = np.unique([low, high], return_inverse=True)
        below, above = self.quantiles(ends)[places.reshape(2, -1)]
        return np.maximum(above - below, 0) / (levels * np.log(high / low))

    def weights(self, rule: Rule, slack: float | None) -> tuple[Array, float]:
        """The weights, and the tail index behind them if there is one.

        Too few or tied observations leave nothing to optimise, and keep the uniform weights.
        """
        excess, weight = self.excesses(rule.alpha)
        if weight.sum() ** 2 <= FEW_TAIL_OBSERVATIONS * (1 - 1e-9) * np.sum(weight**2):
            return rule.uniform, np.nan
        # Two decimals are far finer than the estimate, and let a forecast reuse the weights.
        shape = round(float(np.clip(pareto_shape(excess, weight), *_SHAPE_RANGE)), 2)
        if slack is None:
            return pareto_weights(rule, shape), shape
        # The variance still comes from the shape: weights would chase the noise in raw densities.
        room = slack * np.average(excess, weights=weight) * self.n ** (-1 / 3)
        return rule.weights(self.quantiles(rule.levels), rule.levels ** (-shape - 1), room), shape


def _tail_of(law: Any, levels: Array, tail: str) -> tuple[Array, Array]:
    """The quantiles of the gain, and one over its density there."""
    names = ("ppf", "icdf") if tail == "lower" else ("isf", "iccdf")
    inverse: Any = getattr(law, names[0], None) or getattr(law, names[1], None)
    try:
        quantiles = np.asarray(inverse(levels), dtype=float)
        density = np.asarray(law.pdf(quantiles), dtype=float)
    except (TypeError, AttributeError, ValueError):
        quantiles = density = np.array(np.nan)
    if density.shape != levels.shape or not (np.isfinite(density) & (density > 0)).all():
        raise InputError(
            f"law={law!r} must be one continuous scipy.stats distribution with valid parameters, "
            "such as scipy.stats.t(3)"
        )
    return quantiles if tail == "lower" else -quantiles, 1 / density


def efficiency_gain(
    law: Any,
    *,
    alpha: Any = 0.025,
    tail: str = "lower",
    n_quantiles: int = 20,
    grid: str = "midpoint",
    weights: str = "efficient",
) -> xr.Dataset:
    """The share of ES's asymptotic variance that optimal weights save (Leorato et al. 2012).

    ``sum w Q(p)`` has the variance ``w'Vw / n``, with
    ``V_ij = (min(p_i, p_j) - p_i p_j) / (f_i f_j)``.

    Parameters
    ----------
    law : a continuous scipy.stats distribution of returns, or of losses with ``tail="upper"``.
    alpha, tail : as in ``fit``.
    n_quantiles, grid : as in IntegratedQuantile.
    weights : "efficient", "nonnegative" or "beta".

    Returns `gain`, ``1 - variance / uniform_variance``, those two, and each node's `level` and
    `weight`.

    >>> from scipy import stats
    >>> result = fdes.efficiency_gain(stats.t(3), alpha=0.1, n_quantiles=25, grid="right")
    >>> result.gain.values.round(3), result.uniform_variance.values.round(3)
    (array([0.066]), array([31.497]))
    """
    levels = check_levels(alpha)
    check_choice("tail", tail, ("lower", "upper"))
    check_count("n_quantiles", n_quantiles)
    check_choice("grid", grid, GRIDS)
    check_choice("weights", weights, OPTIMISED)
    rows = []
    for rule in (Rule(grid, n_quantiles, level, weights) for level in levels):
        quantiles, sparsity = _tail_of(law, rule.levels, tail)
        best, covariance = (
            rule.weights(quantiles, sparsity),
            quantile_covariance(rule.levels, sparsity),
        )
        variance, uniform = (w @ covariance @ w for w in (best, rule.uniform))
        rows.append((1 - variance / uniform, variance, uniform, rule.levels, best))
    variables = {
        "gain": Variable(("alpha",), "share of the variance that the weights save"),
        "variance": Variable(("alpha",), "n times the variance of the weighted ES", None),
        "uniform_variance": Variable(("alpha",), "n times the variance of the unweighted ES", None),
        **NODE_VARIABLES,
    }
    result = xr.Dataset(
        {
            name: (variable.dims, np.array(values), variable.attrs("1"))
            for (name, variable), *values in zip(variables.items(), *rows, strict=True)
        },
        {
            "alpha": ("alpha", levels, {"long_name": "tail probability", "units": "1"}),
            "node": ("node", np.arange(1, len(rule.levels) + 1), {"long_name": "node"}),
        },
    )
    result = stamp(result, "parameters", tail=tail, grid=grid, weights=weights)
    return result.assign_attrs(title="Asymptotic efficiency of weighted integrated quantiles")
