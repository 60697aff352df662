"""What a model implements for one series, and all that the shared layer asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from fdes._panel.schema import Schema, standard
from fdes._panel.series import Axes, Layout, Queries, Series, Task
from fdes._panel.tags import Tags
from fdes._settings import Settings
from fdes._status import Status
from fdes._types import Array

Params: TypeAlias = dict[str, Any]
Estimates: TypeAlias = dict[str, Array]
Work: TypeAlias = Callable[[Params, Series, Task, Queries], Estimates]


class Method(Settings, ABC):
    """A method's settings: a frozen dataclass that knows one series as NumPy arrays.

    The shared layer adds labels, panels, gaps, statuses, dask, the bootstrap and saving.
    """

    @abstractmethod
    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        """Learn the variables of `_schema` from ``series.training_rows()``, or raise Failure.

        `previous` is the last window's result in a forecast. It may speed the work up, but must
        not change the answer. Keys that are not in the schema are caches: they reach `_predict`
        and `previous` in a forecast, and are lost in a fit, so `_predict` must cope without.
        """

    @abstractmethod
    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        """The variables of `_outputs`, with one row a query, or raise Failure.

        A "status" (m, alpha) is optional; the shared layer adds the flags for a low "tail_count"
        and for estimates out of order. When `queries.losses` is given, add "cdf" and, if there
        is one, "density". A row depends on no other query, and on no loss at or after its own.
        """

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        """Learn from a bootstrap sample. Override to keep tuning that repeated rows would fool."""
        return self._learn(series, task, params)

    def _schema(self, task: Task) -> Schema:
        """What `_learn` returns and `Fit.params` shows; the same shapes for every series."""
        return Schema()

    def _outputs(self, task: Task) -> Schema:
        """What `_predict` returns. Standard errors may be left out unless `task.inference`; from
        them the shared layer draws limits, for a model that gives none of its own."""
        return standard("VaR", "ES", "tail_count")

    @property
    def _tags(self) -> Tags:
        return Tags()

    @property
    def _core(self) -> "Method":
        """The model behind any filters."""
        return self._tags.core or self

    def _within(
        self,
        work: Work,
        schema: Schema,
        params: Params,
        series: Series,
        task: Task,
        queries: Queries,
    ) -> Estimates:
        """Let `_core` do some work, and bring the variables of `schema` back to the units of y."""
        return work(params, series, task, queries)

    def _prepare(self, task: Task, n_rows: int) -> None:
        """Before any work, in the user's process: raise InputError for settings that can suit no
        series of `n_rows` rows, and fill caches that workers should not have to."""

    def _lags(self, layout: Layout) -> int:
        """The length of the series' own history that the model reads, given the user's X."""
        return 0

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        """The directions of `_axes`; none for a model that has no covariates."""
        return ()

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        raise NotImplementedError

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        """Text that `Fit.summary` shows for one series, below the general facts."""
        return ""


def padded(estimates: Estimates, usable: Array, status: Status | Array, n_levels: int) -> Estimates:
    """Estimates for the `usable` queries, padded to all queries with NaN and a status."""
    whole = {"status": np.full((len(usable), n_levels), np.reshape(status, (-1, 1)), np.int8)}
    whole["status"][usable] = estimates.get("status", Status.OK)
    for name, values in estimates.items():
        if name != "status":
            whole[name] = np.full((len(usable), *values.shape[1:]), np.nan)
            whole[name][usable] = values
    return whole
