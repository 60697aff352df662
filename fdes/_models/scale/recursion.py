"""Exponential averages and GJR filters: one threshold recursion, with given or fitted terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdes._models.scale.uncertainty import power_noise, relative_error
from fdes._models.scale.volatility import Observed, Volatility
from fdes._numerics.volatility import fit_recursion, scales, starting_values
from fdes._panel.method import Params
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Queries, Series, Task
from fdes._types import Array

SCHEMA = Schema(
    {
        "recursion": Variable(("recursion_term",), "coefficient of the volatility recursion", None),
        "recursion_start": Variable((), "first value of the volatility recursion", None),
        "volatility_floor": Variable((), "least volatility allowed", SAME_AS_Y),
    },
    {"recursion_term": np.array(["omega", "gain", "loss", "beta"], object)},
)
_STEP = 1e-6


@dataclass(frozen=True)
class Recursion(Volatility):
    power: int = 2  # 2 to follow squared losses, 1 absolute ones.
    decay: float | None = None  # Of an exponential average; None to fit the terms.

    def learn(self, loss: Array, **known: Any) -> Params:
        observed = Observed.of(loss, known)
        series, mean = observed.series, observed.mean
        level, start, floor = starting_values(series.loss, mean, self.power)
        if self.decay is None:
            theta = fit_recursion(series.loss, mean, self.power, series.counts, level, start)
        else:
            theta = np.array([0, 1 - self.decay, 1 - self.decay, self.decay])
        return {"recursion": theta, "recursion_start": start, "volatility_floor": floor}

    def scale(self, params: Mapping[str, Any], loss: Array, **known: Any) -> Array:
        theta, horizon = np.array(params["recursion"]), known.get("horizon", 1)
        start, floor = float(params["recursion_start"]), float(params["volatility_floor"])
        return scales(np.array(loss, float), 0.0, self.power, theta, start, floor, horizon)[1]

    def _declared(self, task: Task) -> Schema:
        return SCHEMA

    def _error(
        self,
        params: Params,
        series: Series,
        task: Task,
        queries: Queries,
        noise: float | None = None,
        symmetric: bool = False,
    ) -> Array:
        """`noise` is for a likelihood other than the filter's own, as in `power_noise`. A
        `symmetric` recursion has one coefficient for gains and losses."""
        if self.decay is not None:
            return np.zeros(len(queries))
        trained, theta = slice(series.n_train), np.array(params["recursion"])
        scale, total = self._scales(params, series, task)[:2]
        steps = _STEP * np.diag([np.median(scale[trained]) ** self.power, 1, 1, -1])
        if symmetric:
            steps = np.array([steps[0], steps[1] + steps[2], steps[3]])
        stepped = (params | {"recursion": theta + step} for step in steps)
        moved = np.array([self._scales(one, series, task)[:2] for one in stepped])
        slopes, total_slopes = np.log(moved[:, 0] / scale).T, np.log(moved[:, 1] / total).T
        if noise is None:
            standard = (series.loss[trained] - params["mean_loss"]) / scale[trained]
            noise = power_noise(standard, self.power)
        asked = total_slopes[queries.rows] - total_slopes[trained].mean(axis=0)
        return relative_error(slopes[trained], asked, noise)


GJR = Recursion(2)
