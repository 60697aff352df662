"""The average of several models' VaR and ES."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fdes._errors import InputError, check_number
from fdes._panel.layout import Layout
from fdes._panel.limits import estimate, outputs
from fdes._panel.method import Estimates, Params
from fdes._panel.model import Model, check_model
from fdes._panel.schema import ERRORS, LIMITS, Schema, standard, with_prefix, without_prefix
from fdes._panel.series import Axes, Queries, Series, Task
from fdes._panel.tags import Tags
from fdes._status import is_failure

_AVERAGED = ("VaR", "ES", *ERRORS, *LIMITS, "cdf", "density")


@dataclass(frozen=True)
class Combination(Model):
    """The weighted mean of the VaR and of the ES of `models`; it fails where any of them does.

    Standard errors and limits are averaged too, as if the members erred together. They show
    sampling noise alone, not that a member may be wrong for the data. The distribution is the
    members' mixture, whose quantile is close to the mean VaR but not equal to it.
    `params` has each model's under the prefix ``model1_``, ``model2_``, ...

    Parameters
    ----------
    weights : positive numbers, scaled to sum to one; equal by default.

    >>> model = fdes.Combination([fdes.Historical(), fdes.Historical(decay=0.995)])
    >>> model.fit(np.arange(1.0, 1001.0), tail="upper").predict().VaR.item()
    985.0
    """

    models: Sequence[Model]
    weights: Sequence[float] | None = None

    def _validate(self) -> None:
        if not isinstance(self.models, tuple) or not self.models:
            raise InputError("models must be a list of one or more models")
        for model in self.models:
            check_model("each of models", model)
        if self.weights is not None:
            if not isinstance(self.weights, tuple) or len(self.weights) != len(self.models):
                raise InputError(f"weights={self.weights!r} must have one number for each model")
            for weight in self.weights:
                check_number("weights", weight, 0, math.inf)

    @cached_property
    def _tags(self) -> Tags:
        return Tags.of_several([model._tags for model in self.models])

    def _members(self) -> Iterator[tuple[str, Model]]:
        return ((f"model{i + 1}_", model) for i, model in enumerate(self.models))

    def _schema(self, task: Task) -> Schema:
        schemas = (model._schema(task).prefixed(prefix) for prefix, model in self._members())
        return reduce(Schema.__or__, schemas)

    def _outputs(self, task: Task) -> Schema:
        offered = [outputs(model, task).variables for model in self.models]
        names = [name for name in _AVERAGED if all(name in own for own in offered)]
        counted = any("tail_count" in own for own in offered)
        return standard(*names, *(["tail_count"] if counted else []))

    def _prepare(self, task: Task, n_rows: int) -> None:
        for model in self.models:
            model._prepare(task, n_rows)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        params: Params = {}
        for prefix, model in self._members():
            own = None if previous is None else without_prefix(previous, prefix)
            params |= with_prefix(model._learn(series, task, own), prefix)
        return params

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        learned: Params = {}
        for prefix, model in self._members():
            learned |= with_prefix(
                model._relearn(series, task, without_prefix(params, prefix)), prefix
            )
        return learned

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        parts = [
            estimate(model, without_prefix(params, prefix), series, task, queries)
            for prefix, model in self._members()
        ]
        weights = self.weights or [1.0] * len(parts)
        shares = [
            (weight / sum(weights), part) for weight, part in zip(weights, parts, strict=True)
        ]
        combined: Estimates = {
            name: reduce(np.add, [share * part[name] for share, part in shares])
            for name in set(_AVERAGED).intersection(*parts)
        }
        if counts := [part["tail_count"] for part in parts if "tail_count" in part]:
            combined["tail_count"] = reduce(np.minimum, counts)
        status = np.zeros(combined["VaR"].shape, np.int8)
        for own in (part["status"] for part in parts if "status" in part):
            graver = np.where(is_failure(own), own, np.maximum(status, own))
            status = np.where(is_failure(status), status, graver)
        return combined | {"status": status}

    def _lags(self, layout: Layout) -> int:
        return max(model._lags(layout) for model in self.models)

    def _leader(self, task: Task) -> tuple[str, Model]:
        """Whose directions `grid` follows: the first with covariates and the longest history."""
        return max(
            self._members(), key=lambda m: (m[1]._lags(task.layout), bool(m[1]._axis_names(task)))
        )

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return self._leader(task)[1]._axis_names(task)

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        prefix, model = self._leader(task)
        return model._axes(without_prefix(params, prefix), series, task)
