"""Volatility filters: their parameters, and the scale that they give each period."""

from dataclasses import dataclass

import numpy as np

from fdes._numerics.volatility import fit_recursion, recursion
from fdes._panel.model import Model, Params
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Series
from fdes._types import Array

_BACKCAST = 0.94 ** np.arange(75)
# A run of stale prices drives an average to zero, and the next move would count as infinite.
_FLOOR = 0.1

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


def backcast(size: Array) -> float:
    """A first value for the recursion: a weighted mean of the earliest sizes."""
    weight = _BACKCAST[: len(size)]
    return float(weight @ size[: len(weight)] / weight.sum())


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

    def _size(self, centred: Array) -> Array:
        return centred * centred if self.power == 2 else np.abs(centred)

    def learn(self, series: Series, mean: float, decay: float) -> Params:
        centred = series.loss[: series.n_train] - mean
        size = self._size(centred)
        level = size.mean()
        start = max(backcast(size), _FLOOR**self.power * level)
        if self.fitted:
            theta = fit_recursion(centred, size / level, bootstrap_counts(series), start / level)
            theta[0] *= level
        else:
            theta = np.array([0, 1 - decay, 1 - decay, decay])
        moves = np.abs(series.loss[: series.n_train])
        moves = moves[moves > 0]
        floor = _FLOOR * np.partition(moves, len(moves) // 2)[len(moves) // 2]
        return {"recursion": theta, "recursion_start": start, "volatility_floor": floor}

    def scales(self, params: Params, series: Series) -> tuple[Array, Array]:
        """The scale of one period, and of the horizon's sum, for each of the T + 1 rows."""
        centred = series.loss - params["mean_loss"]
        theta = np.array(params["recursion"])
        h = recursion(centred, self._size(centred), theta, float(params["recursion_start"]))
        floor = params["volatility_floor"]
        scale = np.maximum(np.sqrt(h) if self.power == 2 else h, floor)
        if series.horizon == 1:
            return scale, scale
        persistence, variance = min((theta[1] + theta[2]) / 2 + theta[3], 1.0), np.zeros(len(h))
        for _ in range(series.horizon):
            variance += h if self.power == 2 else h * h
            h = theta[0] + persistence * h
        return scale, np.maximum(np.sqrt(variance), floor * series.horizon**0.5)


FILTERS = {
    "ewma": Filter(2, fitted=False),
    "ewma-absolute": Filter(1, fitted=False),
    "gjr": Filter(2, fitted=True),
    "gjr-absolute": Filter(1, fitted=True),
}
