"""Any model, on losses divided by their volatility."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_number
from fdes._models.scale.borrowing import BORROWED, learn_borrowing, ratio_error, sums_alone
from fdes._models.scale.effect import CovariateEffect, Scales
from fdes._models.scale.named import VOLATILITIES, volatility_named
from fdes._models.scale.standardized import Standardized
from fdes._models.scale.supplied import SuppliedVolatility
from fdes._models.scale.volatility import LATEST, MEAN, Volatility
from fdes._models.traits.axes import axes_of, axis_names
from fdes._models.traits.effect import TraitEffect
from fdes._models.traits.pool import shared_traits
from fdes._panel.layout import Layout
from fdes._panel.limits import estimate, outputs, with_scale_error
from fdes._panel.method import Estimates, Params, Work, padded
from fdes._panel.model import Model, check_model
from fdes._panel.pool import TraitPooler
from fdes._panel.running import learn
from fdes._panel.schema import LIMITS, SAME_AS_Y, Schema, with_prefix, without_prefix
from fdes._panel.series import Axes, Queries, Series, Task
from fdes._panel.tags import Levels, ScaleTags, Tags
from fdes._settings import Custom, Supplied
from fdes._status import Failure, Status
from fdes._types import Array

_NO_COLUMNS = Layout()


@lru_cache(maxsize=16)
def _inner_task(task: Task, with_log_volatility: bool, without_X: bool) -> Task:
    if with_log_volatility:
        task = replace(task, context=(*task.context, "log_volatility" + "'" * len(task.context)))
    return replace(task, layout=_NO_COLUMNS) if without_X else task


def _as_setting(volatility: Any) -> Any:
    """What the field holds: a name, a `Volatility`, or a series that the shared layer aligns."""
    if isinstance(volatility, Custom):
        raise volatility.refusal()
    if isinstance(volatility, Volatility | Supplied):
        return volatility
    if np.ndim(volatility):
        return Supplied(volatility)
    if not isinstance(volatility, str):
        got = f"the class {volatility.__name__}" if isinstance(volatility, type) else volatility
        raise InputError(
            f"volatility must be one of {', '.join(map(repr, VOLATILITIES))}, an instance of "
            f"fdes.extend.Volatility, or a series; got {got}"
        )
    check_choice("volatility", volatility, VOLATILITIES)
    # One that can take bars stands there itself, where `update` and pooling find it.
    named = volatility_named(volatility, 0.5)
    return named if named._tags.takes_measures else volatility


@dataclass(frozen=True)
class Filtered(Model, TraitPooler):
    """`model` applied to losses divided by their volatility, and scaled back by the latest one.

    Own histories are standardised too. Scenarios are written in the units of y and are judged at
    the volatility of the period after the data, which their X moves if it is a `PathVolatility`.
    The inner model's `params` are in standard units, and the fit has its `wald` or `path`.
    Standard errors and limits allow for the error of a fitted volatility, and of X's effect on
    the mean.

    Parameters
    ----------
    volatility : "ewma" or "ewma-absolute", exponential averages of squared or absolute losses;
        "gjr" or "gjr-absolute", the fitted asymmetric recursions on the same; a `PathVolatility`
        or another `fdes.extend.Volatility`; or a series whose row t is a volatility (not a
        variance) known before ``y[t]``.
    mean : remove the mean loss first. If X moves the volatility, it may move the mean too.
    decay : the weight of the past in the exponential averages.
    volatility_covariate : give the inner model the log volatility as a further scalar.
    traits : look for what in X moves the volatility and the mean, and use it as far as the
        evidence goes. The inner model then does not see X.
    borrow : over a horizon, take the tail's shape from single periods, which show it far better
        than overlapping sums. A series that refutes this is still estimated from its sums.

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
    traits: bool = False
    borrow: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "volatility", _as_setting(self.volatility))
        super().__post_init__()

    def _validate(self) -> None:
        check_model("model", self.model)
        check_number("decay", self.decay, 0, 1)
        check_choice("mean", self.mean, (False, True))
        check_choice("volatility_covariate", self.volatility_covariate, (False, True))
        check_choice("traits", self.traits, (False, True))
        check_choice("borrow", self.borrow, (False, True))
        if self.traits and self._volatility._tags.reads_X:
            raise InputError(
                "with traits=True the volatility must leave X alone; "
                "give PathVolatility(covariates=False)"
            )

    @cached_property
    def _volatility(self) -> Volatility:
        if isinstance(self.volatility, str):
            return volatility_named(self.volatility, self.decay)
        if isinstance(self.volatility, Supplied):
            return SuppliedVolatility(self.volatility.column)
        return self.volatility

    @cached_property
    def _prefix(self) -> str:
        """The inner model's parameters keep their names, unless it has a volatility of its own."""
        return "inner_" if self.model._tags.owns_volatility else ""

    @cached_property
    def _tags(self) -> Tags:
        inner, scale = self.model._tags, self._volatility._tags
        if self.traits:
            scale |= ScaleTags(reads_X=True, selects_traits=True, is_shrunk=True)
        return replace(
            inner,
            reads_curves=inner.reads_curves or scale.reads_X,
            # No covariate explains why the volatility of a price should be that of its level.
            levels=Levels.REFUSED if inner.levels is Levels.GIVEN_X else inner.levels,
            scale=scale | inner.scale,
            owns_volatility=True,
            core=self.model._core,
            core_prefix=self._prefix + inner.core_prefix,
        )

    def _inner_task(self, task: Task) -> Task:
        return _inner_task(task, self.volatility_covariate, self._selects(task))

    def _selects(self, task: Task) -> bool:
        return bool(self.traits and task.layout.width)

    def _borrows(self, task: Task) -> bool:
        return self.borrow and task.horizon > 1

    def _trait_effect(self, task: Task) -> TraitEffect:
        return TraitEffect(task, self._volatility, self.mean)

    def _effect(self, task: Task) -> CovariateEffect | None:
        if self._selects(task):
            return self._trait_effect(task)
        return self._volatility._effect(task, self.mean)

    def _count_traits(self, task: Task) -> int:
        return self.traits * sum(len(one.traits) for one in self._trait_effect(task).covariates)

    def _share_traits(self, task: Task, sample: Iterable[Series], rows: int) -> Array:
        return shared_traits(self._trait_effect(task), sample, rows)

    def _schema(self, task: Task) -> Schema:
        inner = self.model._schema(self._inner_task(task))
        variables = {
            name: replace(v, units="1") if v.units == SAME_AS_Y else v
            for name, v in inner.variables.items()
        }
        inner = Schema(variables, inner.coords).prefixed(self._prefix)
        own = self._volatility._schema(task) | LATEST
        own = MEAN | own | (effect.schema() if (effect := self._effect(task)) else Schema())
        own |= BORROWED if self._borrows(task) else Schema()
        if shared := inner.variables.keys() & own.variables.keys():
            raise InputError(f"{self.model} and its volatility both learn {shared.pop()!r}")
        return inner | own

    def _outputs(self, task: Task) -> Schema:
        return outputs(self.model, self._inner_task(task))

    def _prepare(self, task: Task, n_rows: int) -> None:
        self.model._prepare(self._inner_task(task), n_rows)
        self._schema(task)  # Checks the volatility's settings against X.

    def _lags(self, layout: Layout) -> int:
        return self.model._lags(layout)

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        inner = self.model._axis_names(self._inner_task(task))
        if not self._selects(task):
            return inner
        return (*(inner if self._lags(task.layout) else ()), *axis_names(task.layout))

    def _mean(self, series: Series) -> float:
        if not self.mean:
            return 0.0
        loss = self._volatility._sound_losses(series)
        if series.resample is None:
            return loss.sum() / len(loss)
        return np.average(loss, weights=series.counts)

    def _season(self, series: Series, horizon: int) -> Array | None:
        return self._volatility._season(series, horizon) if self.mean else None

    def _without_season(self, series: Series) -> Series:
        """The series that covariates and the inner model have left to explain."""
        period, total = self._season(series, 1), self._season(series, series.horizon)
        if period is None or total is None:
            return series
        loss, target = series.loss - period[:-1], series.target - total[:-1]
        return replace(series, loss=loss, target=target, whole=series.whole or series)

    def _scales(self, params: Params, series: Series, task: Task) -> tuple[Scales, Scales]:
        """Those of the volatility alone, and those that X has moved."""
        own, effect = self._volatility._scales(params, series, task), self._effect(task)
        return own, own if effect is None else effect.apply(
            params, self._without_season(series), own
        )

    def _standardize(self, params: Params, series: Series, scales: Scales) -> Standardized:
        mean = float(params["mean_loss"])
        season, series = self._season(series, series.horizon), self._without_season(series)
        series = replace(series, X=series.X[:, :0]) if self.traits and series.X.size else series
        standard = Standardized.of(series, mean, scales, self.volatility_covariate)
        standard = standard if season is None else replace(standard, season=season)
        if "horizon_ratio" not in params:
            return standard
        return standard.borrowing(float(params["horizon_ratio"]), float(params["horizon_drift"]))

    def _learn_borrowing(
        self, params: Params, series: Series, single: Array, sums: Array
    ) -> Params:
        """From the standardised training losses and their sums."""
        # Without clustering, sums tend to a normal law and lose the shape of one period's.
        if params.get("clustering", 1) < 1:
            return sums_alone(series.horizon)
        loss = series.loss[: series.n_train]
        evidence = params["mean_loss"] * len(loss) ** 0.5 / loss.std()
        return learn_borrowing(single, sums, series.horizon, evidence)

    def _learn_filter(self, series: Series, task: Task) -> tuple[Params, Standardized]:
        mean = self._mean(series)
        params = {"mean_loss": mean} | self._volatility._learn(series, task, mean)
        scales = self._volatility._scales(params, series, task)
        if np.isnan(scales.period[:-1]).all():
            raise Failure(Status.NO_VOLATILITY)
        if effect := self._effect(task):
            rest = self._without_season(series)
            params |= effect.learn(params, rest, scales)
            scales = effect.apply(params, rest, scales)
        standard = self._standardize(params, series, scales)
        if self._borrows(task):
            found, rows = sums_alone(task.horizon), standard.series.training_rows()
            if scales.shift is None or not scales.shift.any():  # Else X moves the sum's own mean.
                single, sums = standard.series.loss[rows], standard.series.target[rows]
                found = self._learn_borrowing(params, series, single, sums)
            params |= found
            standard = standard.borrowing(found["horizon_ratio"], found["horizon_drift"])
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
        own, scales = self._scales(params, series, task)
        standard = self._standardize(params, series, scales)
        usable = ~np.isnan(standard.scale[queries.rows])
        missing = np.where(usable, Status.MISSING_COVARIATE, Status.NO_VOLATILITY)
        if selects := self._selects(task):
            usable &= ~np.isnan(queries.covariates(series).sum(axis=1))
        if not usable.any():
            raise Failure(Status(missing[-1]))
        asked = queries if usable.all() else queries.take(usable)
        total, shift = scales.at(asked)
        inner_queries = standard.queries(asked, task, total, shift)
        inner_queries = replace(inner_queries, X=None) if selects else inner_queries
        inner = work(self._inner(params), standard.series, self._inner_task(task), inner_queries)
        if task.inference and LIMITS[0] in inner:
            error, shift_error = self._volatility._error(params, series, task, asked), None
            if effect := self._effect(task):
                further, shift_error = effect.errors(
                    params, self._without_season(series), own, asked
                )
                error = np.hypot(error, further)
            if standard.borrowed:
                error = np.hypot(error, ratio_error(series.n_complete, task.horizon))
            inner = with_scale_error(inner, error, task.confidence, shift_error)
        estimates = standard.restore(inner, schema, total, shift, asked.rows)
        if standard.borrowed and "tail_count" in estimates:  # The caller divides, as for sums.
            estimates["tail_count"] = estimates["tail_count"] * task.horizon
        return (
            estimates if asked is queries else padded(estimates, usable, missing, len(task.alpha))
        )

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        own, scales = self._scales(params, series, task)
        if not self._selects(task):
            return self._inner_axes(params, series, task, scales)
        of_X = axes_of(self._trait_effect(task), params, series, own)
        if not self._lags(task.layout):
            return of_X
        return self._inner_axes(params, series, task, scales).beside(of_X)

    def _inner_axes(self, params: Params, series: Series, task: Task, scales: Scales) -> Axes:
        standard = self._standardize(params, series, scales)
        axes = self.model._axes(self._inner(params), standard.series, self._inner_task(task))
        history = np.arange(len(axes.center)) < self._lags(task.layout)
        scale = np.where(history, standard.scale[-1], 1.0)
        center = axes.center * scale + history * task.sign * standard.mean
        return replace(
            axes, center=center, directions=axes.directions * scale, unit=axes.unit * scale
        )

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        return "" if self._prefix else self.model._summarize(params, self._inner_task(task))
