"""What the models with linear VaR and ES share: the design, prediction, and the summary table."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from fdes import semimetrics
from fdes._errors import InputError, check_count
from fdes._models.covariates import (
    CovariateModel,
    learn_projection,
    projection_schema,
    projection_size,
    to_coordinates,
)
from fdes._models.linear.distribution import cdf
from fdes._numerics.design import Design
from fdes._numerics.linear import evaluate
from fdes._panel.layout import Layout
from fdes._panel.limits import overlap, run_length, with_limits
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import Schema, Variable, standard
from fdes._panel.series import Series, Task
from fdes._panel.tags import Levels, Tags
from fdes._status import is_thin
from fdes._types import Array

INTERCEPT = "intercept"
EQUATIONS = ("quantile", "tail_mean")
_CURVE_LAGS = 30
_TERM_DIMS = ("term", "other_term")


def as_labels(names: Sequence[str]) -> pd.Index:
    return pd.Index(list(names), dtype=object)


def term_names(covariates: Sequence[str]) -> pd.Index:
    """The labels of the `term` dimension."""
    if INTERCEPT in covariates:
        raise InputError(
            f"X has a column {INTERCEPT!r}; drop it, as the intercept is added for you"
        )
    if repeated := [name for name, count in Counter(covariates).items() if count > 1]:
        raise InputError(f"two covariates are called {repeated[0]!r}; rename the one in X")
    return as_labels([INTERCEPT, *covariates])


def root(variance: Array) -> Array:
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def standard_errors(covariance: Array) -> Array:
    """(..., equation, term) errors from a (..., equation, term, equation, term) covariance."""
    return root(np.einsum("...etet->...et", covariance))


def with_overlap(covariance: Array, gain: Array, task: Task) -> Array:
    """The (alpha, equation, term, equation, term) covariance of independent rows, for a horizon."""
    factor = np.sqrt(overlap(-gain, task)).T
    return covariance * factor[:, :, None, None, None] * factor[:, None, None, :, None]


def tail_count(rows: Array | float, share: Array | float, k: int) -> Array:
    """The observations in a share of the law, less one for each slope that is fitted to them."""
    return np.maximum(rows * share - (k - 1), 0)


def coefficient_table(
    title: str, coefficient: xr.DataArray, error: xr.DataArray, count: float
) -> str:
    """One equation with normal tests and 95% intervals, resting on `count` observations."""
    b, se = coefficient.values, error.values
    margin, z = ndtri(0.975) * se, b / se
    columns = {
        "coefficient": (b, "#.5g"),
        "std. error": (se, "#.4g"),
        "z": (z, ".2f"),
        "P>|z|": (2 * ndtr(-np.abs(z)), ".4f"),
        "[0.025": (b - margin, "#.4g"),
        "0.975]": (b + margin, "#.4g"),
    }
    cells = {
        name: ["-" if np.isnan(value) else format(value, style) for value in values]
        for name, (values, style) in columns.items()
    }
    if is_thin(count):
        title += "\nCaution: this rests on fewer than five observations."
    return f"{title}\n{pd.DataFrame(cells, coefficient['term'].values).to_string(col_space=9)}"


def risk_schema(prefix: str = "") -> Schema:
    """The two equations at each level, under names that start with `prefix`."""
    dims = ("alpha", "equation", "term")
    return Schema(
        {
            f"{prefix}coefficient": Variable(
                dims, "coefficient of the quantile or tail mean", None
            ),
            f"{prefix}standard_error": Variable(dims, "standard error of the coefficient", None),
            f"{prefix}covariance": Variable(
                (*dims, "other_equation", "other_term"), "covariance of the coefficients", None
            ),
        },
        {"equation": as_labels(EQUATIONS), "other_equation": as_labels(EQUATIONS)},
    )


class LinearModel(CovariateModel):
    """A quantile and a tail mean that are linear in the covariates, or in a curve's coordinates.

    Subclasses have the fields `semimetric` and `lags`. Coefficients describe y, not the loss.
    """

    semimetric: Any
    _risk_prefix = ""  # Of the names under which `risk_schema` is stored.

    @abstractmethod
    def _regress(self, design: Design, gain: Array, task: Task, previous: Params) -> Params:
        """Learn the variables of `_own_schema` from `gain`, the negative of the loss."""

    @abstractmethod
    def _own_schema(self, task: Task) -> Schema: ...

    def _validate(self) -> None:
        if self.lags is not None:
            check_count("lags", self.lags, 0)
        if self.semimetric is not None:
            semimetrics._check(self.semimetric)

    @property
    def _tags(self) -> Tags:
        return replace(super()._tags, levels=Levels.TAKEN, is_regression=True)

    def _lags(self, layout: Layout) -> int:
        if self.lags == 0:
            return 0
        if self.lags is None and self.semimetric is not None and not layout.width:
            return _CURVE_LAGS
        return super()._lags(layout)

    def _curve_size(self, task: Task) -> int:
        if self.semimetric is None:
            return 0
        return projection_size(self.semimetric, self._columns(task))

    def _covariate_names(self, task: Task) -> tuple[str, ...]:
        columns = self._columns(task)
        if not (size := self._curve_size(task)):
            return columns.names
        return (*(f"coordinate{i + 1}" for i in range(size)), *columns.names[columns.n_points :])

    def _prepare(self, task: Task, n_rows: int) -> None:
        k = len(term_names(self._covariate_names(task)))
        if n_rows <= k:
            raise InputError(
                f"{n_rows} rows are too few for {k} terms; give more rows or fewer covariates, "
                "or reduce a curve with semimetric="
            )

    def _schema(self, task: Task) -> Schema:
        terms = term_names(self._covariate_names(task))
        rows = {"n_rows": Variable((), "number of complete rows in the regression")}
        schema = self._own_schema(task) | Schema(rows, dict.fromkeys(_TERM_DIMS, terms))
        if size := self._curve_size(task):
            return schema | projection_schema(self._columns(task), size)
        return schema

    def _outputs(self, task: Task) -> Schema:
        return standard("VaR", "ES", "VaR_se", "ES_se", "tail_count")

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        sample, names = self._sample(series, task), self._covariate_names(task)
        shared: Params = {"n_rows": len(sample.loss), "sample": sample}
        if self.semimetric is None:
            return (
                self._regress(Design(sample.x, names), -sample.loss, task, previous or {}) | shared
            )
        projection = learn_projection(self.semimetric, sample, self._columns(task))
        # A semimetric pads its map with columns of zeros where the curves have too few shapes.
        used = np.ones(len(names), bool)
        used[: projection.shape[1]] = projection.any(axis=0)
        x = to_coordinates(sample.x, projection)[:, used]
        design = Design(x, [names[j] for j in np.flatnonzero(used)])
        params = self._regress(design, -sample.loss, task, {})
        return self._pad(params, np.r_[True, used], task) | shared | {"projection": projection}

    def _pad(self, params: Params, used: Array, task: Task) -> Params:
        """Give the terms that were left out a coefficient of zero and no standard error."""
        variables = self._own_schema(task).variables
        places = np.where(used, np.cumsum(used) - 1, -1)
        for name in params.keys() & variables.keys():
            for axis, dim in enumerate(variables[name].dims):
                if dim in _TERM_DIMS:
                    fill = np.nan if name.endswith("standard_error") else 0.0
                    spare = np.full_like(params[name].take([0], axis), fill)
                    params[name] = np.concatenate([params[name], spare], axis).take(places, axis)
        return params

    def _risk_params(self, task: Task, coefficient: Array, covariance: Array | None) -> Params:
        """The variables of `risk_schema`, from equations that were fitted to the gain."""
        params = {"coefficient": -task.sign * coefficient}
        if covariance is not None:
            params |= {"covariance": covariance, "standard_error": standard_errors(covariance)}
        return {self._risk_prefix + name: value for name, value in params.items()}

    def _coordinates(self, params: Params, x: Array) -> Array:
        return x if self.semimetric is None else to_coordinates(x, params["projection"])

    def _estimate(
        self, params: Params, series: Series, task: Task, x: Array, losses: Array | None
    ) -> Estimates:
        x = self._coordinates(params, x)
        planes = task.sign * params[f"{self._risk_prefix}coefficient"]
        risk = evaluate(x, planes)
        count = tail_count(params["n_rows"], task.alpha, planes.shape[-1])
        estimates = {
            "VaR": risk[..., 0],
            "ES": self._shortfall(params, task, x, risk[..., 1]),
            "tail_count": count[None].repeat(len(x), axis=0),
        }
        if task.inference:
            covariance = np.einsum("aeteu->aetu", params[f"{self._risk_prefix}covariance"])
            half = evaluate(x, covariance)
            variance = half[..., 0] + (half[..., 1:] * x[:, None, None]).sum(axis=-1)
            estimates["VaR_se"], estimates["ES_se"] = np.moveaxis(root(variance), -1, 0)
            # The stored covariance allows for overlapping outcomes already.
            estimates = with_limits(estimates, task.confidence, run_length(task))
        if losses is not None:
            sample = params.get("sample") or self._sample(series, task)
            fitted = evaluate(self._coordinates(params, sample.x), planes)
            estimates["cdf"] = cdf(sample.loss, fitted, task.alpha, losses, risk)
        return estimates

    def _shortfall(self, params: Params, task: Task, x: Array, linear: Array) -> Array:
        """ES at the rows `x`, where the tail mean's own equation gives `linear`."""
        return linear

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        tables = []
        for alpha in task.alpha:
            level = alpha if task.tail == "lower" else 1 - alpha
            side = "below" if task.tail == "lower" else "above"
            titles = f"The {level:g} quantile", f"Mean {side} the {level:g} quantile"
            count = float(tail_count(params.n_rows.item(), alpha, params.sizes["term"]))
            for equation, title in zip(EQUATIONS, titles, strict=True):
                one = params.sel(alpha=alpha, equation=equation)
                tables.append(coefficient_table(title, one.coefficient, one.standard_error, count))
        return "\n\n".join(tables)
