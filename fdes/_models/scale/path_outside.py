"""Outside curves and scalars as further features of the path scale, and of the mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdes import semimetrics
from fdes._models.scale.path_features import POWER
from fdes._models.scale.standardized import Standardized
from fdes._models.scale.uncertainty import relative_error
from fdes._numerics.linear import project
from fdes._numerics.path_scale import gamma_regression
from fdes._panel.method import Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Layout, Series
from fdes._types import Array

# In standard deviations. The scale is exponential in each coordinate, and the data cannot vouch
# for that further out.
_FURTHEST = 4.0
_TRIMMED, _LARGEST_SIZE, _RIDGE = 0.01, 15.0, 15.0

SHIFT = Schema(
    {"outside_shift": Variable(("outside_term",), "effect on the mean loss, in volatilities")}
)


@dataclass(frozen=True)
class Outside:
    """The columns of X as coordinates: those of its curve under a semimetric, then its scalars."""

    layout: Layout
    semimetric: Any

    @property
    def _points(self) -> int:
        return 0 if self.layout.all_named else self.layout.n_points

    @property
    def _distance(self) -> Any:
        return self.semimetric or semimetrics.PCA(min(3, self._points))

    @property
    def names(self) -> list[str]:
        size = semimetrics._size(self._distance, self.layout.grid) if self._points else 0
        scalars = self.layout.names[self._points :]
        return [*(f"X coordinate {i + 1}" for i in range(size)), *(f"X {n}" for n in scalars)]

    def schema(self) -> Schema:
        column, term = "weight_point", "outside_term"
        variables = {
            "point_weight": Variable(
                (column,), "effect of a unit of X on the log volatility", None
            ),
            "outside_mean": Variable((column,), "mean of X", None),
            "outside_map": Variable((column, term), "map from X to standard coordinates", None),
        }
        plain_curve = self._points == self.layout.width
        labels = self.layout.grid if plain_curve else np.array(self.layout.names, object)
        return Schema(variables, {column: labels, term: np.array(self.names, object)})

    def learn(self, series: Series, response: Array) -> Params:
        """The map to coordinates of unit spread. Too few rows of X leave the scale without it."""
        rows, points = series.training_rows(), self._points
        rows = rows[~np.isnan(series.X[rows].sum(axis=1))]
        matrix = np.zeros((self.layout.width, len(self.names)))
        if len(rows) < MIN_OBSERVATIONS:
            return {"outside_mean": np.zeros(len(matrix)), "outside_map": matrix}
        X, scalars = series.X[rows], self.layout.width - points
        size = matrix.shape[1] - scalars
        if points:
            matrix[:points, :size] = semimetrics._learn(
                self._distance, X[:, :points], self.layout.grid, response[rows]
            )
        matrix[points:, size:] = np.eye(scalars)
        mean = X.mean(axis=0)
        spread = project(X - mean, matrix).std(axis=0)
        moving = spread > 1e-10 * (np.abs(X).max(axis=0) @ np.abs(matrix))
        return {"outside_mean": mean, "outside_map": matrix * moving / np.where(moving, spread, 1)}


def coordinates(params: Params, X: Array) -> Array:
    """(coordinate, row), and zero for a row with a hole: it loses this feature, not its scale."""
    found = project(X - params["outside_mean"], params["outside_map"])
    return np.ascontiguousarray(np.clip(np.nan_to_num(found), -_FURTHEST, _FURTHEST).T)


def factor(params: Params, w: Array, X: Array) -> Array:
    """By how much each row of X multiplies the scale, under all the coefficients `w`."""
    found = coordinates(params, X)
    return np.exp(project(found.T, w[-len(found) :, None])[:, 0])


def learn_shift(params: Params, standard: Series) -> Array:
    """The slopes of the standardised loss in the coordinates; zero unless the data show some.

    Load moves the level of a power price, and a kernel over half the sample blurs that. The mean
    of a return hardly moves, so the slopes lose twice what noise would explain.
    """
    rows = standard.training_rows()
    found, target = coordinates(params, standard.X[rows]), standard.target[rows]
    if len(rows) < MIN_OBSERVATIONS * len(found):
        return np.zeros(len(found))
    target = np.clip(target, *np.quantile(target, [_TRIMMED, 1 - _TRIMMED]))
    found = found - found.mean(axis=1, keepdims=True)
    slopes, _, rank, _ = np.linalg.lstsq(found.T, target - target.mean())
    fitted = slopes @ found
    noise, signal = 2 * rank * standard.horizon * (target - fitted).var(), fitted @ fitted
    return slopes * (1 - noise / signal) if signal > noise else np.zeros(len(found))


def rescale(params: Params, standard: Series) -> Params:
    """The scale's coefficients, with those of X fitted to the spread around the shifted mean."""
    rows = standard.training_rows()
    X = standard.X[rows]
    size = np.abs(standard.target[rows] - shift(params, X)).clip(max=_LARGEST_SIZE)
    features = np.vstack([np.ones(len(rows)), coordinates(params, X)])
    ridge = np.append(1.0, np.full(len(features) - 1, _RIDGE))
    change = gamma_regression(features, size**POWER, np.ones(len(rows)), ridge, 0 * ridge)[1:]
    name = "horizon_coefficient" if standard.horizon > 1 else "scale_coefficient"
    found = {name: params[name] + np.pad(change / POWER, (len(params[name]) - len(change), 0))}
    if "point_weight" in params and standard.horizon == 1:
        found["point_weight"] = params["outside_map"] @ found[name][-len(change) :]
    return found


def shift(params: Params, X: Array) -> Array:
    """By how many volatilities each row of X raises the mean loss."""
    return project(coordinates(params, X).T, params["outside_shift"][:, None])[:, 0]


def shift_error(params: Params, standard: Series, X: Array) -> Array | None:
    """The standard error of `shift`, if there is one, from a series that has had it taken off."""
    if not params["outside_shift"].any():
        return None
    rows = standard.training_rows()
    found, rest = coordinates(params, standard.X[rows]).T, standard.target[rows]
    noise = standard.horizon * np.clip(rest, *np.quantile(rest, [_TRIMMED, 1 - _TRIMMED])).var()
    center = found.mean(axis=0)
    return relative_error(found - center, coordinates(params, X).T - center, noise)


def less_shift(params: Params, standard: Standardized) -> Standardized:
    series = standard.series
    target = series.target - shift(params, series.X[:-1])
    return replace(standard, series=replace(series, target=target))
