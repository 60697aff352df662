"""Outside curves and scalars as further features of the path scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdes import semimetrics
from fdes._numerics.linear import project
from fdes._panel.method import Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Layout, Series
from fdes._types import Array

# In standard deviations. The scale is exponential in each coordinate, and the data cannot vouch
# for that further out.
_FURTHEST = 4.0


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
