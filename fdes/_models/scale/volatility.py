"""What a volatility is: the one protocol of the built-in ones and of a user's own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdes._errors import InputError
from fdes._models.scale.effect import CovariateEffect, Scales
from fdes._panel.method import Params
from fdes._panel.own_code import (
    Learned,
    accepts,
    as_shape,
    call,
    checked_parameters,
    names,
    read_only,
    trial_series,
)
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Queries, Series, Task
from fdes._panel.tags import ScaleTags
from fdes._settings import Settings, Supplied, is_built_in, leaves
from fdes._types import Array

MEAN = Schema({"mean_loss": Variable((), "mean loss, removed before filtering", SAME_AS_Y)})
LATEST = Schema({"volatility": Variable((), "volatility of the period after the data", SAME_AS_Y)})

_ANY_TASK = Task(np.array([0.025]), inference=False)


@dataclass(frozen=True, eq=False)
class Observed:
    """All that is known of a series, which reaches a built-in volatility among its keywords."""

    series: Series
    task: Task
    mean: float

    @cached_property
    def loss(self) -> Array:
        return read_only(self.series.loss - self.mean)

    @classmethod
    def of(cls, loss: Array, known: Mapping[str, Any]) -> "Observed":
        """From the arguments of a public method, which a subclass may have changed or left out."""
        given = known.get("_observed")
        if given is not None and loss is given.loss:
            return given
        loss = np.array(loss, float)
        if given is None or len(loss) != len(given.loss):
            nothing, horizon = np.empty((len(loss) + 1, 0)), known.get("horizon", 1)
            series = Series.of(loss, nothing, nothing, horizon, days=known.get("days"))
            return cls(series, replace(_ANY_TASK, horizon=horizon), 0.0)
        return replace(given, series=replace(given.series, loss=loss + given.mean, whole=None))

    def keywords(self, rows: int, horizon: int) -> dict[str, Any]:
        series = self.series
        days = None if series.days is None else read_only(series.days)
        return {
            "X": read_only(series.X[:rows]),
            "days": days,
            "horizon": horizon,
            "_observed": self,
        }


class Volatility(Settings, ABC):
    """The base of your own volatility, for `Filtered`: a frozen dataclass with `scale`, and with
    `learn` if it has parameters.

    Both get the losses in time order, less their mean if `Filtered` removes it. They may also name
    the arguments ``X`` (a row for each loss, and in `scale` one for the next period) and ``days``
    (the dates, in days since 1970, or None). A subclass of a built-in volatility takes ``**known``
    and passes it on to ``super()``.

    >>> class LastWeek(fdes.extend.Volatility):
    ...     def scale(self, params, loss):
    ...         sums = np.convolve(abs(loss), np.ones(5))[: len(loss)]
    ...         return np.append(np.nan, sums / 5)
    >>> r = fdes.returns(fdes.datasets.load("indices"))
    >>> fdes.Filtered(fdes.Historical(), LastWeek()).fit(r).predict().ES.shape
    (2, 1)
    """

    def learn(self, loss: Array, **known: Any) -> Mapping[str, Any]:
        """The parameters by name, from the (n,) training losses. With the argument ``weights`` it
        hears how often a bootstrap drew each loss; without, the bootstrap keeps its parameters."""
        return {}

    @abstractmethod
    def scale(self, params: Mapping[str, Any], loss: Array, **known: Any) -> Array:
        """n + 1 volatilities: entry t from ``loss[:t]`` alone, and the last for the next period.

        NaN or 0 skips a period. With the argument ``horizon`` it gives the scale of the sum of so
        many periods; without, that grows with the square root of their number.
        """

    # What follows serves `Filtered`. A built-in volatility declares its parameters and their
    # errors, and a user's has them found by trial.

    @property
    def _tags(self) -> ScaleTags:
        return ScaleTags(reads_X=names(self.scale, "X"))

    def _declared(self, task: Task) -> Schema:
        return Schema()

    def _effect(self, task: Task, centred: bool) -> CovariateEffect | None:
        """How X moves this volatility and the mean, if that is fitted along with it."""
        return None

    def _sound_losses(self, series: Series) -> Array:
        """The losses to take a mean of."""
        return series.loss

    def _by_calendar(self, params: Params, series: Series) -> Array | float:
        """What its date alone adds to each period's log scale."""
        return 0.0

    def _season(self, series: Series, horizon: int) -> Array | None:
        """(T + 1,) what the calendar adds to the mean loss of so many periods, if anything."""
        return None

    def _sizes(self, series: Series, mean: float) -> Array:
        """The least noisy measure of the size of each loss."""
        return np.abs(series.loss - mean)

    def _error(self, params: Params, series: Series, task: Task, queries: Queries) -> Array:
        """The standard error of each query's log scale, relative to the training days'."""
        return np.zeros(len(queries))

    @cached_property
    def _trials(self) -> dict[Any, Learned]:
        return {}

    def _stored(self, task: Task) -> Learned | None:
        """Of the parameters that a user's `learn` adds."""
        if is_built_in(self.learn):
            return None
        if (form := (task.layout.width, task.horizon)) not in self._trials:
            columns = [leaf.column + 1 for leaf in leaves(self) if isinstance(leaf, Supplied)]
            task = replace(task, pooled=False, inference=True)
            declared = self._declared(task).variables

            def undeclared(length: int) -> Mapping[str, Any]:
                trial = Observed(trial_series(task, length, max(columns, default=0)), task, 0.0)
                return {k: v for k, v in self._own_parameters(trial).items() if k not in declared}

            self._trials[form] = Learned.by_trial(undeclared, "volatility_")
        return self._trials[form]

    def _schema(self, task: Task) -> Schema:
        stored = self._stored(task)
        return self._declared(task) | (Schema() if stored is None else stored.schema)

    def _own_parameters(self, observed: Observed) -> Mapping[str, Any]:
        series = observed.series
        keywords = observed.keywords(len(series.loss), series.horizon)
        return checked_parameters(
            call(self.learn, observed.loss, weights=series.counts, **keywords), self
        )

    def _learn(self, series: Series, task: Task, mean: float) -> Params:
        learned = dict(self._own_parameters(Observed(series, task, mean)))
        if (stored := self._stored(task)) is None:
            return learned
        declared = {k: learned.pop(k) for k in self._declared(task).variables if k in learned}
        return declared | stored.pack(learned)

    def _as_learned(self, params: Params, observed: Observed) -> Mapping[str, Any]:
        if (stored := self._stored(observed.task)) is None:
            return params
        if (own := stored.unpack(params)) is None:
            trained = observed.series.n_train
            training = replace(observed, series=observed.series.window(0, trained, trained))
            return self._own_parameters(training)
        declared = self._declared(observed.task).variables
        return {name: params[name] for name in declared if name in params} | dict(own)

    def _scale_over(self, params: Mapping[str, Any], observed: Observed, horizon: int) -> Array:
        rows, name = len(observed.loss) + 1, type(self).__name__
        scale = call(self.scale, params, observed.loss, **observed.keywords(rows, horizon))
        if not is_built_in(self.scale):
            scale = as_shape(scale, (rows,), f"{name}.scale, with an entry for the next period,")
            if (scale < 0).any():
                raise InputError(f"{name}.scale gave the negative value {np.nanmin(scale):g}")
            scale = np.where((scale > 0) & (scale < np.inf), scale, np.nan)
        return scale if accepts(self.scale, "horizon") else scale * horizon**0.5

    def _total_given(
        self, params: Mapping[str, Any], observed: Observed, rows: Array, X: Array
    ) -> Array:
        totals, series = np.empty(len(rows)), observed.series
        for i, (row, scenario) in enumerate(zip(rows, X, strict=True)):
            changed = series.X.copy()
            changed[row] = scenario
            other = replace(observed, series=replace(series, X=changed))
            totals[i] = self._scale_over(params, other, series.horizon)[row]
        return totals

    def _scales(self, params: Params, series: Series, task: Task) -> Scales:
        observed = Observed(series, task, float(params.get("mean_loss", 0.0)))
        own = self._as_learned(params, observed)
        period = total = self._scale_over(own, observed, 1)
        if series.horizon > 1:
            total = self._scale_over(own, observed, series.horizon)
        if not names(self.scale, "X"):
            return Scales(period, total)

        def given(rows: Array, X: Array) -> tuple[Array, None]:
            return self._total_given(own, observed, rows, X), None

        return Scales(period, total, given=given)
