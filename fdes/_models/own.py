"""The base of a user's own model."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fdes._errors import InputError
from fdes._models.covariates import CovariateModel
from fdes._panel.layout import Layout
from fdes._panel.method import Estimates, Params
from fdes._panel.own_code import Learned, as_shape, call, checked_parameters, names, trial_series
from fdes._panel.schema import Schema, standard
from fdes._panel.series import Queries, Series, Task
from fdes._panel.tags import Tags
from fdes._types import Array


class Model(CovariateModel):
    """The base of your own model: a frozen dataclass with `learn` and `risk`, on NumPy arrays.

    Name ``X`` among the arguments of both to get covariates, one row an observation. Without the
    user's X they are the series' last `lags` values, which may be a field. Define
    ``cdf(params, loss)`` too, and forecasts get their `pit`.

    >>> from scipy.stats import norm
    >>> class Normal(fdes.extend.Model):
    ...     def learn(self, loss):
    ...         return {"mean": loss.mean(), "spread": loss.std()}
    ...     def risk(self, params, alpha):
    ...         z = norm.isf(alpha)
    ...         return [params["mean"] + params["spread"] * k for k in (z, norm.pdf(z) / alpha)]
    >>> Normal().fit(np.resize([1.0, -1.0], 100)).predict().VaR.round(2).item()
    1.96
    """

    lags: int | None = None
    cdf: Any = None

    @abstractmethod
    def learn(self, loss: Array, *arguments: Any, **keywords: Any) -> Mapping[str, Any]:
        """The parameters by name, from the (n,) training losses. It may also take the (n, columns)
        ``X`` and the levels ``alpha``. In a bootstrap the rows come resampled."""

    @abstractmethod
    def risk(
        self, params: Mapping[str, Any], alpha: Array, *arguments: Any, **keywords: Any
    ) -> Any:
        """VaR and ES, each with one value a level, or (m, level) if it takes the (m, columns)
        ``X``. NaN says that there is no estimate."""

    @cached_property
    def _reads_X(self) -> bool:
        return names(self.learn, "X") or names(self.risk, "X")

    @property
    def _tags(self) -> Tags:
        return super()._tags if self._reads_X else Tags()

    def _lags(self, layout: Layout) -> int:
        return super()._lags(layout) if self._reads_X else 0

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return super()._axis_names(task) if self._reads_X else ()

    def _outputs(self, task: Task) -> Schema:
        return standard("VaR", "ES")

    @cached_property
    def _trials(self) -> dict[Any, Learned]:
        return {}

    def _stored(self, task: Task) -> Learned:
        if (form := (self._columns(task).width, *task.alpha)) not in self._trials:
            self._trials[form] = Learned.by_trial(
                lambda length: self._own_parameters(trial_series(task, length), task)
            )
        return self._trials[form]

    def _schema(self, task: Task) -> Schema:
        return self._stored(task).schema

    def _own_parameters(self, series: Series, task: Task) -> Mapping[str, Any]:
        if self._reads_X:
            sample = self._sample(series, task)
            loss, more = sample.loss.copy(), {"X": sample.x.copy()}
        else:
            loss, more = series.target[series.training_rows()], {}
        return checked_parameters(call(self.learn, loss, alpha=task.alpha.copy(), **more), self)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        return self._stored(task).pack(self._own_parameters(series, task))

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        if self._reads_X:
            return super()._predict(params, series, task, queries)
        return self._estimate(params, series, task, np.empty((len(queries), 0)), queries.losses)

    def _estimate(
        self, params: Params, series: Series, task: Task, x: Array, losses: Array | None
    ) -> Estimates:
        if (own := self._stored(task).unpack(params)) is None:
            own = self._own_parameters(series, task)
        name, more = type(self).__name__, {"X": x} if self._reads_X else {}
        risk = call(self.risk, own, task.alpha.copy(), **more)
        if not isinstance(risk, tuple | list) or len(risk) != 2:
            raise InputError(f"{name}.risk must return the pair VaR, ES")
        estimates = {
            measure: as_shape(values, (len(x), len(task.alpha)), f"the {measure} of {name}.risk")
            for measure, values in zip(("VaR", "ES"), risk, strict=True)
        }
        if losses is not None and self.cdf is not None:
            each = (call(self.cdf, own, column.copy(), **more) for column in losses.T)
            found = [as_shape(values, (len(x),), f"what {name}.cdf returns") for values in each]
            estimates["cdf"] = np.where(np.isnan(losses), np.nan, np.transpose(found))
        return estimates
