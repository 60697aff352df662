"""Volatility filters: their parameters, and the scale that they give each period."""

from dataclasses import dataclass

import numpy as np

from fdes._numerics.volatility import fit_recursion, scales, starting_values
from fdes._panel.method import Params
from fdes._panel.model import Model
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Series
from fdes._types import Array

SCHEMA = Schema(
    {
        "mean_loss": Variable((), "mean loss, removed before filtering", SAME_AS_Y),
        "recursion": Variable(("recursion_term",), "coefficient of the volatility recursion", None),
        "recursion_start": Variable((), "first value of the volatility recursion", None),
        "volatility_floor": Variable((), "least volatility allowed", SAME_AS_Y),
        "volatility": Variable((), "volatility of the period after the data", SAME_AS_Y),
    },
    {"recursion_term": np.array(["omega", "gain", "loss", "beta"], object)},
)


class HasVolatility(Model):
    """A model whose parameters include those of SCHEMA."""


def bootstrap_counts(series: Series) -> Array:
    """How often each observation counts in a likelihood.

    A bootstrap reweights the terms and keeps the recursion in time order, as Gonçalves and White
    (2004) do: short blocks laid end to end would destroy the persistence being estimated.
    """
    if series.resample is None:
        return np.ones(series.n_train)
    return np.bincount(series.resample, minlength=series.n_train).astype(float)


@dataclass(frozen=True)
class Filter:
    power: int  # 2 to follow squared losses, 1 absolute ones.
    fitted: bool  # Or an exponential average with a given decay.

    def learn(self, series: Series, mean: float, decay: float) -> Params:
        level, start, floor = starting_values(series.loss, mean, self.power)
        if self.fitted:
            count = bootstrap_counts(series)
            theta = fit_recursion(series.loss, mean, self.power, count, level, start)
        else:
            theta = np.array([0, 1 - decay, 1 - decay, decay])
        return {"recursion": theta, "recursion_start": start, "volatility_floor": floor}

    def scales(self, params: Params, series: Series) -> tuple[Array, Array]:
        """The scale of one period, and of the horizon's sum, for each of the T + 1 rows."""
        return scales(
            series.loss,
            float(params["mean_loss"]),
            self.power,
            np.array(params["recursion"]),
            float(params["recursion_start"]),
            float(params["volatility_floor"]),
            series.horizon,
        )


FILTERS = {
    "ewma": Filter(2, fitted=False),
    "ewma-absolute": Filter(1, fitted=False),
    "gjr": Filter(2, fitted=True),
    "gjr-absolute": Filter(1, fitted=True),
}
