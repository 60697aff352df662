"""The side of IntegratedQuantile that takes its quantiles from a kernel model's weights."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdes._models.linear.base import LinearModel, root
from fdes._models.linear.quantile_weights import FittedTail
from fdes._numerics.optimal_weights import Rule, quantile_covariance
from fdes._panel.layout import Layout
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import Schema, standard
from fdes._panel.series import Axes, Queries, Series, Task
from fdes._panel.tags import Levels, Tags
from fdes._status import Status
from fdes._types import Array


def _local_tail(loss: Array, weight: Array) -> FittedTail:
    """The tail of a weighted sample whose losses descend."""
    mass = np.cumsum(weight)

    def quantiles(levels: Array) -> Array:
        return -loss[np.minimum(np.searchsorted(mass, levels + 1e-12, side="right"), len(loss) - 1)]

    def excesses(level: float) -> tuple[Array, Array]:
        excess = loss + quantiles(np.array(level))
        return excess[excess > 0], weight[excess > 0]

    return FittedTail(quantiles, excesses, 1 / np.sum(weight**2))


class LinearOrKernel(LinearModel):
    """A linear model, unless `quantiles` is a kernel model; then that one does the learning."""

    quantiles: Any

    @abstractmethod
    def _rule(self, alpha: float) -> Rule: ...

    @abstractmethod
    def _weights(self, rule: Rule, tail: FittedTail) -> tuple[Array, float]: ...

    def _learner(self, hook: str) -> Any:
        return getattr(super() if self.quantiles is None else self.quantiles, hook)

    def _lags(self, layout: Layout) -> int:
        return super()._lags(layout) if self.quantiles is None else self.quantiles._lags(layout)

    @property
    def _tags(self) -> Tags:
        if self.quantiles is None:
            return super()._tags
        return replace(self.quantiles._tags, levels=Levels.TAKEN)

    def _prepare(self, task: Task, n_rows: int) -> None:
        self._learner("_prepare")(task, n_rows)

    def _schema(self, task: Task) -> Schema:
        return self._learner("_schema")(task)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        return self._learner("_learn")(series, task, previous)

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        return self._learner("_relearn")(series, task, params)

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return self._learner("_axis_names")(task)

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        return self._learner("_axes")(params, series, task)

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        return self._learner("_summarize")(params, task)

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        if self.quantiles is None:
            return super()._predict(params, series, task, queries)
        estimates = (self._outputs(task) | standard("status")).blank(task.alpha, len(queries))
        if queries.losses is not None:
            estimates["cdf"] = np.full(queries.losses.shape, np.nan)
        for i, sample in enumerate(self.quantiles._neighborhoods(params, series, task, queries)):
            if isinstance(sample, Status):
                estimates["status"][i] = sample
                continue
            (loss, weight), tail = sample, _local_tail(*sample)
            for j, alpha in enumerate(task.alpha):
                for name, value in self._local_risk(tail, alpha, task.inference).items():
                    estimates[name][i, j] = value
            if queries.losses is not None:
                points = queries.losses[i]
                above = np.r_[0, np.cumsum(weight)][np.searchsorted(-loss, -points)]
                estimates["cdf"][i] = np.where(np.isnan(points), np.nan, np.maximum(1 - above, 0))
        return estimates

    def _local_risk(self, tail: FittedTail, alpha: float, inference: bool) -> dict[str, Any]:
        rule = self._rule(alpha)
        weights, levels = self._weights(rule, tail)[0], np.r_[rule.levels, alpha]
        losses = -tail.quantiles(levels)
        risk = {"VaR": losses[-1], "ES": weights @ losses[:-1], "tail_count": alpha * tail.n}
        if inference:
            covariance = quantile_covariance(levels, tail.sparsity(levels)) / tail.n
            risk["VaR_se"] = root(covariance[-1, -1])
            risk["ES_se"] = root(weights @ covariance[:-1, :-1] @ weights)
        return risk
