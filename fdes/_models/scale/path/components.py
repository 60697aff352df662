"""The coordinates of X as further features of the path scale, and of the mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdes import semimetrics
from fdes._models.covariates import curves_map, curves_size
from fdes._models.scale.effect import CovariateEffect, Scales
from fdes._models.scale.sizes import LARGEST_SIZE, POWER
from fdes._models.scale.standardized import Standardized
from fdes._models.scale.uncertainty import relative_error
from fdes._numerics.linear import project
from fdes._numerics.path_scale import gamma_regression
from fdes._panel.layout import Layout
from fdes._panel.method import Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Queries, Series
from fdes._types import Array

# In standard deviations. The scale is exponential in each coordinate, and the data cannot vouch
# for that further out.
_FURTHEST = 4.0
_TRIMMED, _RIDGE = 0.01, 15.0


@dataclass(frozen=True)
class Components(CovariateEffect):
    """The columns of X as coordinates: those of its curve under a semimetric, then its scalars."""

    layout: Layout
    semimetric: Any
    shifts_mean: bool

    @property
    def _points(self) -> int:
        return 0 if self.layout.all_named else self.layout.n_points

    @property
    def _distance(self) -> Any:
        return self.semimetric or semimetrics.PCA(min(3, *map(len, self.layout.blocks)))

    @property
    def names(self) -> list[str]:
        size = curves_size(self._distance, self.layout) if self._points else 0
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
        if self.shifts_mean:
            variables["outside_shift"] = Variable(
                (term,), "effect on the mean loss, in volatilities"
            )
        labels = self.layout.column_labels
        return Schema(variables, {column: labels, term: np.array(self.names, object)})

    def learn_map(self, series: Series, response: Array) -> Params:
        """The map to coordinates of unit spread. Too few rows of X leave the scale without it."""
        rows, points = series.training_rows(), self._points
        rows = rows[~np.isnan(series.X[rows].sum(axis=1))]
        matrix = np.zeros((self.layout.width, len(self.names)))
        if len(rows) < MIN_OBSERVATIONS:
            return {"outside_mean": np.zeros(len(matrix)), "outside_map": matrix}
        X, scalars = series.X[rows], self.layout.width - points
        size = matrix.shape[1] - scalars
        if points:
            matrix[:points, :size] = curves_map(self._distance, self.layout, X, response[rows])
        matrix[points:, size:] = np.eye(scalars)
        mean = X.mean(axis=0)
        spread = project(X - mean, matrix).std(axis=0)
        moving = spread > 1e-10 * (np.abs(X).max(axis=0) @ np.abs(matrix))
        return {"outside_mean": mean, "outside_map": matrix * moving / np.where(moving, spread, 1)}

    def _standardized(self, params: Params, series: Series, own: Scales) -> Series:
        scales = self.apply(params, series, own)
        return Standardized.of(series, float(params["mean_loss"]), scales, context=False).series

    def learn(self, params: Params, series: Series, own: Scales) -> Params:
        """The shift of the mean, and then the scale around that mean."""
        if not self.shifts_mean:
            return {}
        standard = self._standardized(params, series, own)
        found: Params = {"outside_shift": _learn_shift(params, standard)}
        if found["outside_shift"].any():
            rescaled = _rescaled(params | found, standard)
            standard = self._standardized(params | rescaled, series, own)
            found = rescaled | {"outside_shift": _learn_shift(params, standard)}
        return found

    def apply(self, params: Params, series: Series, own: Scales) -> Scales:
        w = params["scale_coefficient"]
        of_total = params["horizon_coefficient"] if series.horizon > 1 else w

        def given(rows: Array | slice, X: Array) -> tuple[Array, Array | None]:
            shift = _shift(params, X) if "outside_shift" in params else None
            return own.total[rows] * _factor(params, of_total, X), shift

        total, shift = given(slice(None), series.X)
        return Scales(own.period * _factor(params, w, series.X), total, own.period, shift, given)

    def errors(
        self, params: Params, series: Series, own: Scales, queries: Queries
    ) -> tuple[float, Array | None]:
        """The scale's error comes with that of its other coefficients."""
        if not (self.shifts_mean and params["outside_shift"].any()):
            return 0.0, None
        standard = self._standardized(params, series, own)
        rows = standard.training_rows()
        found, rest = coordinates(params, standard.X[rows]).T, standard.target[rows]
        noise = standard.horizon * _trimmed(rest).var()
        center, asked = found.mean(axis=0), coordinates(params, queries.covariates(series)).T
        return 0.0, relative_error(found - center, asked - center, noise)


def _trimmed(values: Array) -> Array:
    return np.clip(values, *np.quantile(values, [_TRIMMED, 1 - _TRIMMED]))


def coordinates(params: Params, X: Array) -> Array:
    """(coordinate, row), and zero for a row with a hole: it loses this feature, not its scale."""
    found = project(X - params["outside_mean"], params["outside_map"])
    return np.ascontiguousarray(np.clip(np.nan_to_num(found), -_FURTHEST, _FURTHEST).T)


def _factor(params: Params, w: Array, X: Array) -> Array:
    """By how much each row of X multiplies the scale, under all the coefficients `w`."""
    found = coordinates(params, X)
    return np.exp(project(found.T, w[-len(found) :, None])[:, 0])


def _learn_shift(params: Params, standard: Series) -> Array:
    """The slopes of the standardised loss in the coordinates; zero unless the data show some.

    Load moves the level of a power price, and a kernel over half the sample blurs that. The mean
    of a return hardly moves, so the slopes lose twice what noise would explain.
    """
    rows = standard.training_rows()
    found, target = coordinates(params, standard.X[rows]), standard.target[rows]
    if len(rows) < MIN_OBSERVATIONS * len(found):
        return np.zeros(len(found))
    target = _trimmed(target)
    found = found - found.mean(axis=1, keepdims=True)
    slopes, _, rank, _ = np.linalg.lstsq(found.T, target - target.mean())
    fitted = slopes @ found
    noise, signal = 2 * rank * standard.horizon * (target - fitted).var(), fitted @ fitted
    return slopes * (1 - noise / signal) if signal > noise else np.zeros(len(found))


def _rescaled(params: Params, standard: Series) -> Params:
    """The scale's coefficients, with those of X fitted to the spread around the shifted mean."""
    rows = standard.training_rows()
    X = standard.X[rows]
    size = np.abs(standard.target[rows] - _shift(params, X)).clip(max=LARGEST_SIZE)
    features = np.vstack([np.ones(len(rows)), coordinates(params, X)])
    ridge = np.append(1.0, np.full(len(features) - 1, _RIDGE))
    change = gamma_regression(features, size**POWER, np.ones(len(rows)), ridge, 0 * ridge)[1:]
    name = "horizon_coefficient" if standard.horizon > 1 else "scale_coefficient"
    found = {name: params[name] + np.pad(change / POWER, (len(params[name]) - len(change), 0))}
    if "point_weight" in params and standard.horizon == 1:
        found["point_weight"] = params["outside_map"] @ found[name][-len(change) :]
    return found


def _shift(params: Params, X: Array) -> Array:
    """By how many volatilities each row of X raises the mean loss."""
    return project(coordinates(params, X).T, params["outside_shift"][:, None])[:, 0]
