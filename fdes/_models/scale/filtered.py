"""Any model, on losses divided by their volatility."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_number
from fdes._models.scale import path_outside, volatility
from fdes._models.scale.path import PathVolatility
from fdes._models.scale.standardized import Scales, Standardized
from fdes._models.scale.uncertainty import recursion_error
from fdes._panel.fit import Fit
from fdes._panel.limits import estimate, outputs, with_scale_error
from fdes._panel.method import Estimates, Method, Params, Work, spread
from fdes._panel.model import Model, check_model
from fdes._panel.running import learn
from fdes._panel.schema import LIMITS, SAME_AS_Y, Schema, with_prefix, without_prefix
from fdes._panel.series import Axes, Layout, Queries, Series, Task
from fdes._settings import Supplied
from fdes._status import Failure, Status
from fdes._types import Array


@lru_cache(maxsize=16)
def _with_log_volatility(task: Task) -> Task:
    return replace(task, context=(*task.context, "log_volatility" + "'" * len(task.context)))


@dataclass(frozen=True)
class Filtered(volatility.HasVolatility):
    """`model` applied to losses divided by their volatility, and scaled back by the latest one.

    Own histories are standardised too. Scenarios are written in the units of y and are judged at
    the volatility of the period after the data, which their X moves if it is a `PathVolatility`.
    The inner model's `params` are in standard units, and the fit has its `wald` or `path`.
    Standard errors and limits allow for the error of a fitted volatility, and of X's effect on
    the mean.

    Parameters
    ----------
    volatility : "ewma" or "ewma-absolute", exponential averages of squared or absolute losses;
        "gjr" or "gjr-absolute", the fitted asymmetric recursions on the same; a `PathVolatility`;
        or a series whose row t is a volatility (not a variance) known before ``y[t]``.
    mean : remove the mean loss first. If X moves a `PathVolatility`, it may move the mean too.
    decay : the weight of the past in the exponential averages.
    volatility_covariate : give the inner model the log volatility as a further scalar.

    >>> r = fdes.returns(fdes.datasets.load("indices"))
    >>> fit = fdes.Filtered(fdes.Historical(), "gjr").fit(r)
    >>> fit.predict().ES.sel(asset="SP500").round(1).item()
    4.8
    """

    model: Model
    volatility: Any = "ewma"
    mean: bool = False
    decay: float = 0.94
    volatility_covariate: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.volatility, str) and self.volatility == "path":
            object.__setattr__(self, "volatility", PathVolatility())
        if not isinstance(self.volatility, str | Supplied | PathVolatility):
            if not np.ndim(self.volatility):
                check_choice("volatility", self.volatility, volatility.FILTERS)
            object.__setattr__(self, "volatility", Supplied(self.volatility))
        super().__post_init__()

    def _validate(self) -> None:
        check_model("model", self.model)
        check_number("decay", self.decay, 0, 1)
        check_choice("mean", self.mean, (False, True))
        check_choice("volatility_covariate", self.volatility_covariate, (False, True))
        if isinstance(self.volatility, str):
            check_choice("volatility", self.volatility, volatility.FILTERS)

    def _span(self) -> tuple[float, float]:
        return self.model._span()

    def _confidence(self) -> float:
        return self.model._confidence()

    def _fit_class(self) -> type[Fit]:
        return self.model._fit_class()

    def _core(self) -> tuple[str, Method]:
        prefix, core = self.model._core()
        return self._prefix + prefix, core

    def _inner_task(self, task: Task) -> Task:
        return _with_log_volatility(task) if self.volatility_covariate else task

    @cached_property
    def _prefix(self) -> str:
        """The inner model's parameters keep their names, unless it has a volatility of its own."""
        return "inner_" if isinstance(self.model, volatility.HasVolatility) else ""

    def _schema(self, task: Task) -> Schema:
        inner = self.model._schema(self._inner_task(task))
        variables = {
            name: replace(v, units="1") if v.units == SAME_AS_Y else v
            for name, v in inner.variables.items()
        }
        own = volatility.SCHEMA
        if isinstance(self.volatility, PathVolatility):
            common = {name: own.variables[name] for name in ("mean_loss", "volatility")}
            own = Schema(common) | self.volatility._schema(task)
        if self.mean and "outside_map" in own.variables:
            own |= path_outside.SHIFT
        return Schema(variables, inner.coords).prefixed(self._prefix) | own

    def _outputs(self, task: Task) -> Schema:
        return outputs(self.model, self._inner_task(task))

    def _prepare(self, task: Task, n_rows: int) -> None:
        self.model._prepare(self._inner_task(task), n_rows)
        if isinstance(self.volatility, PathVolatility):
            self.volatility._schema(task)  # Checks its semimetric against X.

    def _lags(self, layout: Layout) -> int:
        return self.model._lags(layout)

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return self.model._axis_names(self._inner_task(task))

    def _scales(self, params: Params, series: Series) -> Scales:
        if isinstance(self.volatility, str):
            return Scales(*volatility.FILTERS[self.volatility].scales(params, series))
        if isinstance(self.volatility, PathVolatility):
            return self.volatility._scales(params, series)
        given = series.supplied[:, self.volatility.column]
        if (given < 0).any():
            raise InputError(f"volatility holds the negative value {np.nanmin(given):g}")
        scale = np.where(given > 0, given, np.nan)
        return Scales(scale, scale * series.horizon**0.5)

    def _standardize(
        self, params: Params, series: Series, scales: Scales | None = None
    ) -> Standardized:
        scales = scales or self._scales(params, series)
        mean = float(params["mean_loss"])
        standard = Standardized.of(series, mean, scales, self.volatility_covariate)
        return path_outside.less_shift(params, standard) if "outside_shift" in params else standard

    def _learn_filter(self, series: Series, task: Task) -> tuple[Params, Standardized]:
        mean, loss = 0.0, series.loss
        if self.mean and isinstance(self.volatility, PathVolatility):
            loss = self.volatility._tamed(series)
        if self.mean and series.resample is None:
            mean = loss.sum() / len(loss)
        elif self.mean:
            mean = np.average(loss, weights=volatility.bootstrap_counts(series))
        params: Params = {"mean_loss": mean}
        if isinstance(self.volatility, str):
            params |= volatility.FILTERS[self.volatility].learn(series, mean, self.decay)
        elif isinstance(self.volatility, PathVolatility):
            params |= self.volatility._learn(series, task)
        standard = self._standardize(params, series, scales := self._scales(params, series))
        if not len(standard.series.loss):
            raise Failure(Status.NO_VOLATILITY)
        if self.mean and "outside_map" in params:
            params["outside_shift"] = path_outside.learn_shift(params, standard.series)
            if params["outside_shift"].any():
                params |= path_outside.rescale(params, standard.series)
                scales = self._scales(params, series)
                standard = Standardized.of(series, mean, scales, self.volatility_covariate)
                params["outside_shift"] = path_outside.learn_shift(params, standard.series)
            standard = path_outside.less_shift(params, standard)
        return params | {"volatility": scales.period[-1]}, standard

    def _inner(self, params: Params) -> Params:
        return without_prefix(params, self._prefix)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        params, standard = self._learn_filter(series, task)
        previous = None if previous is None else self._inner(previous)
        inner = learn(self.model, standard.series, self._inner_task(task), previous)
        return with_prefix(inner, self._prefix) | params

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        own, standard = self._learn_filter(series, task)
        inner = self.model._relearn(standard.series, self._inner_task(task), self._inner(params))
        return with_prefix(inner, self._prefix) | own

    def _scale_error(self, params: Params, series: Series, task: Task, queries: Queries) -> Array:
        """The standard error of each query's log volatility, from its fitted coefficients."""
        if isinstance(self.volatility, PathVolatility):
            return self.volatility._error(params, series, task, queries)
        if isinstance(self.volatility, str):
            recursion = volatility.FILTERS[self.volatility]
            return recursion_error(recursion, params, series, queries.rows)
        return np.zeros(len(queries))

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        work = partial(estimate, self.model)
        return self._scaled(work, self._outputs(task), params, series, task, queries)

    def _within(
        self,
        work: Work,
        schema: Schema,
        params: Params,
        series: Series,
        task: Task,
        queries: Queries,
    ) -> Estimates:
        inner = partial(self.model._within, work, schema)
        return self._scaled(inner, schema, params, series, task, queries)

    def _scaled(
        self,
        work: Work,
        schema: Schema,
        params: Params,
        series: Series,
        task: Task,
        queries: Queries,
    ) -> Estimates:
        """Do the inner model's work in standard units, and bring its results back."""
        scales = self._scales(params, series)
        standard = self._standardize(params, series, scales)
        usable = ~np.isnan(standard.scale[queries.rows])
        if not usable.any():
            raise Failure(Status.NO_VOLATILITY)
        asked = queries if usable.all() else queries.take(usable)
        total = None
        if scales.given is not None and asked.X is not None:
            total = scales.given(asked.rows, asked.X)
        shift = shift_error = None
        if "outside_shift" in params:
            X = series.X[asked.rows] if asked.X is None else asked.X
            shift = path_outside.shift(params, X)
            if task.inference:
                shift_error = path_outside.shift_error(params, standard.series, X)
        inner_queries = standard.queries(asked, task, total, shift)
        inner = work(self._inner(params), standard.series, self._inner_task(task), inner_queries)
        if task.inference and LIMITS[0] in inner:
            error = self._scale_error(params, series, task, asked)
            inner = with_scale_error(inner, error, task.confidence, shift_error)
        estimates = standard.restore(inner, schema, asked.rows, total, shift)
        if asked is queries:
            return estimates
        return spread(estimates, usable, Status.NO_VOLATILITY, len(task.alpha))

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        standard = self._standardize(params, series)
        axes = self.model._axes(self._inner(params), standard.series, self._inner_task(task))
        history = np.arange(len(axes.center)) < self._lags(task.layout)
        scale = np.where(history, standard.scale[-1], 1.0)
        center = axes.center * scale + history * task.sign * standard.mean
        return Axes(center, axes.directions * scale, axes.scores, axes.seen, axes.unit * scale)

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        return "" if self._prefix else self.model._summarize(params, self._inner_task(task))
