"""A fitted `Extreme`, which also shows how its estimates depend on k."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._models.extreme.tail_size import automatic_range
from fdes._models.extreme.tail_statistics import check_tail_sizes
from fdes._models.kernel.weighted import KernelModel
from fdes._numerics.expectiles import ExpectileCurve
from fdes._panel.fit import Fit
from fdes._panel.inputs import unpack
from fdes._panel.method import Estimates, Method, Params
from fdes._panel.per_series import PARAM, queries_of
from fdes._panel.provenance import origin
from fdes._panel.results import compute
from fdes._panel.running import MIN_OBSERVATIONS, store
from fdes._panel.scenarios import QUERY
from fdes._panel.schema import LEVELS, SAME_AS_Y, VARIABLES, Schema, Variable, without_prefix
from fdes._panel.series import Queries, Series, Task
from fdes._status import FEW_TAIL_OBSERVATIONS, Failure, Status
from fdes._types import Array
from fdes._writing.metadata import stamp

MEASURES = {
    **{
        name + end: VARIABLES[name + end]
        for name in ("VaR", "ES")
        for end in ("", "_lower", "_upper")
    },
    "expectile": Variable(LEVELS, "expectile at level 1 - alpha", SAME_AS_Y, is_location=True),
    "XES": Variable(LEVELS, "expectile-based Expected Shortfall", SAME_AS_Y, is_location=True),
    "matched_alpha": Variable(LEVELS, "tail probability at which XES equals ES at alpha"),
}
TAIL = {
    "tail_index": Variable((), "Hill's estimate of the tail index"),
    "threshold": Variable((), "loss beyond which the tail is taken as Pareto", SAME_AS_Y),
}
# These describe the smallest level. With the suffix BY_LEVEL, they describe each.
CHOICE = {
    "k": Variable((), "number of largest losses used"),
    **TAIL,
    "window_start": Variable((), "least k of the stable window"),
    "window_end": Variable((), "greatest k of the stable window"),
}
BY_LEVEL = "_by_level"
_SAMPLE = {
    "tail_loss": Variable(("rank",), "the largest losses, in order", SAME_AS_Y),
    "tail_probability": Variable(("rank",), "share of the sample above each, with half its own"),
}
_OF_THE_FIT = (
    *("window_start", "window_end", "n_observations", "n_effective", "method", "as_of"),
    *(name + BY_LEVEL for name in ("k", "window_start", "window_end", "status")),
)


class Extrapolating(Method):
    """What the path asks of its model."""

    k: int | Sequence[int] | str
    confidence: float
    kernel: KernelModel | None

    @abstractmethod
    def _method_for(self, series: Series) -> str: ...

    @abstractmethod
    def _samples(
        self, params: Params, series: Series, task: Task, queries: Queries
    ) -> Iterator[ExpectileCurve | Status]: ...

    @abstractmethod
    def _measure(self, sample: ExpectileCurve, k: Array, method: str, task: Task) -> Estimates: ...


def _default_sizes(model: Extrapolating, n: float, alpha: Array) -> Array:
    """The candidates, or else the automatic range, stretched to hold a fixed k."""
    if isinstance(model.k, tuple):
        return np.unique(model.k)
    ends = [FEW_TAIL_OBSERVATIONS, max(automatic_range(n, alpha)[1], FEW_TAIL_OBSERVATIONS)]
    ends += [model.k] if isinstance(model.k, int) else []
    return np.arange(min(ends), max(ends) + 1)


def _path_series(
    model: Method, task: Task, schema: Schema, default: bool, arrays: Mapping[str, Array]
) -> Estimates:
    params, series = without_prefix(arrays, PARAM), unpack(arrays, task)[0]
    queries, core = queries_of(model, task, series, arrays), _extrapolating(model)
    # Without a kernel or a filter the path needs nothing from the fit, and shows why that failed.
    needs_fit = core.kernel is not None or core is not model
    status = params["status"] or Status.TOO_SHORT
    if len(series.loss) >= MIN_OBSERVATIONS and not (needs_fit and params["status"]):
        work = partial(_path_of, core, schema, default, status)
        try:
            return model._within(work, schema, params, series, task, queries)
        except Failure as failure:
            status = failure.status
    return _blank(schema, status, task, queries)


def _extrapolating(model: Method) -> Extrapolating:
    return cast(Extrapolating, model._core)


def _blank(schema: Schema, status: Any, task: Task, queries: Queries) -> Estimates:
    path = schema.blank(task.alpha, len(queries))
    path["status"][:] = status
    return path


def _path_of(
    model: Extrapolating,
    schema: Schema,
    default: bool,
    status: Any,
    params: Params,
    series: Series,
    task: Task,
    queries: Queries,
) -> Estimates:
    k, path = schema.coords["k"], _blank(schema, status, task, queries)
    n = float(params["n_effective"]) if model.kernel else len(series.loss)
    # The labels suit the whole calendar; a shorter series stops where it would alone.
    own = len(_default_sizes(model, n, task.alpha)) if default else len(k)
    along_k = {
        name: values[:, :own] for name, values in path.items() if "k" in schema.variables[name].dims
    }
    for i, sample in enumerate(model._samples(params, series, task, queries)):
        rows = slice(i, i + 1) if model.kernel else slice(None)
        if isinstance(sample, Status):
            path["status"][rows] = sample
            continue
        local = k[:own] * (sample.effective_size / n)
        store(along_k, model._measure(sample, local, model._method_for(series), task), rows)
        path["largest_loss"][rows] = sample.values[0]
        if "tail_loss" in path:
            mass = sample.mass[: min(k[:own][-1], len(schema.coords["rank"]))]
            path["tail_loss"][rows, : len(mass)] = sample.values[: len(mass)]
            path["tail_probability"][rows, : len(mass)] = mass - np.diff(mass, prepend=0) / 2
    return path


class ExtremeFit(Fit):
    """What ``Extreme(...).fit`` returns: a fit with one more method, `path`."""

    def path(self, X: Any = None, *, k: Any = None, keep_losses: bool = False) -> xr.Dataset:
        """Every estimate against k, with the k chosen for each level in `k_by_level`.

        Behind `Filtered`, the losses are at the volatility of the period after the data.

        Parameters
        ----------
        X : for a model with a kernel, the scenarios, as in `predict`.
        k : which k to show; by default the candidates, or those that "auto" would try.
        keep_losses : add the largest losses along `rank`, for `plot.fitted_tail` and the report.

        >>> claims = fdes.simulate.heavy_tailed(2000, law="frechet").y
        >>> fit = fdes.Extreme(k=range(10, 201)).fit(claims, alpha=1e-4, tail="upper")
        >>> fit.path().ES.sizes
        Frozen({'k': 191, 'alpha': 1})
        """
        model, task, panel = _extrapolating(self._model), self._task, self._panel
        if X is not None and model.kernel is None:
            raise InputError(
                "X needs a model with a kernel; to choose the range, write path(k=...)"
            )
        if k is None:
            sizes = _default_sizes(model, panel.y.sizes[panel.dim], task.alpha)
        else:
            sizes = np.unique(check_tail_sizes(k))
        variables = {**MEASURES, **TAIL, "status": VARIABLES["status"]}
        schema = Schema(
            {
                **{name: replace(v, dims=("k", *v.dims)) for name, v in variables.items()},
                "largest_loss": Variable((), "largest loss in the sample", SAME_AS_Y),
            },
            {"k": sizes},
        )
        if keep_losses:
            ranks = np.arange(1, min(sizes[-1], panel.y.sizes[panel.dim]) + 1)
            schema |= Schema(_SAMPLE, {"rank": ranks})
        scenarios = self._scenarios(X)
        function = partial(_path_series, self._model, task, schema, k is None)
        path = compute(function, self._query_inputs(scenarios), schema, panel, task, {QUERY: 1})
        path = self._unflatten(path, scenarios)
        learned = self._core_params.variables
        path.update(
            {"chosen_k": learned["k"], **{n: learned[n] for n in _OF_THE_FIT if n in learned}}
        )
        if (own := path.variables.get("status" + BY_LEVEL)) is not None:
            either = (
                own + self.params.variables["status"]
            )  # A fit that failed as a whole has none by level.
            path["status" + BY_LEVEL] = own.copy(data=either.data)
        path.variables["k"].attrs = {"long_name": "number of largest losses used", "units": "1"}
        made = {name: self.params.attrs[name] for name in ("model", "settings", "tail")}
        path = path.set_coords(path.variables.keys() & {"as_of"})
        return stamp(path, "extremes", confidence=model.confidence, **made, **origin(self.params))
