"""The work of a fit on one series. These functions run in dask workers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fdes._panel.inputs import unpack
from fdes._panel.limits import estimate
from fdes._panel.method import Estimates, Method, Params
from fdes._panel.progress import Progress
from fdes._panel.running import flag, learn, store
from fdes._panel.scenarios import to_queries
from fdes._panel.schema import Schema, without_prefix
from fdes._panel.series import Queries, Series, Task
from fdes._status import Failure, Status, is_failure
from fdes._types import Array

PARAM = "param:"
_QUERIES_AT_ONCE = 50_000


def fit_series(model: Method, task: Task, schema: Schema, arrays: Mapping[str, Array]) -> Params:
    series, _ = unpack(arrays, task)
    params: Params = schema.blank(task.alpha)
    try:
        params.update(learn(model, series, task))
    except Failure as failure:
        params["status"] = failure.status
    return {**params, "n_observations": len(series.loss)}


def fitted(arrays: Mapping[str, Array], task: Task) -> tuple[Params, Series]:
    """The parameters and the data of one series, or the Failure of its fit."""
    params = without_prefix(arrays, PARAM)
    if params["status"] != Status.OK:
        raise Failure(Status(int(params["status"])))
    return params, unpack(arrays, task)[0]


def queries_of(model: Method, task: Task, series: Series, arrays: Mapping[str, Array]) -> Queries:
    queries = to_queries(arrays.get("queries"), model._lags(task.layout), len(series.loss))
    if "losses" in arrays:
        queries = replace(queries, losses=np.tile(arrays["losses"], (len(queries), 1)))
    return queries


def predict_series(
    model: Method, task: Task, schema: Schema, foreign: bool, arrays: Mapping[str, Array]
) -> Estimates:
    """`foreign` scenarios are flagged if they lie far outside the data."""
    estimates = schema.blank(task.alpha, len(arrays["queries"]) if "queries" in arrays else 1)
    try:
        params, series = fitted(arrays, task)
        queries = queries_of(model, task, series, arrays)
        places = np.arange(len(queries))
        progress = Progress("scenarios", len(queries))
        axes = model._axes(params, series, task) if foreign and model._axis_names(task) else None
        for start in range(0, len(queries), _QUERIES_AT_ONCE):
            rows = slice(start, start + _QUERIES_AT_ONCE)
            part, status = queries.take(places[rows]), estimates["status"][rows]
            store(estimates, estimate(model, params, series, task, part), rows)
            if axes is not None:
                far = axes.unfamiliar(arrays["queries"][rows])
                status[far[:, None] & ~is_failure(status)] = Status.UNFAMILIAR
            progress.advance(len(part))
    except Failure as failure:
        estimates["status"][:] = failure.status
    if "tail_count" in estimates:
        estimates["tail_count"] /= task.horizon  # Overlapping outcomes repeat the same bad days.
    return flag(estimates, task.alpha)


def grid_series(
    model: Method, task: Task, chosen: list[int], positions: Array, arrays: Mapping[str, Array]
) -> Params:
    """The centre, and the scores at `positions` and the direction of each `chosen` axis."""
    try:
        params, series = fitted(arrays, task)
        axes = model._axes(params, series, task)
    except Failure:
        return dict.fromkeys(("center", "step", "score", "today"), np.nan) | {"trait": ""}
    today = np.nan * axes.scores[0] if axes.seen is None else axes.seen.today
    rank = np.where(np.isnan(today), np.nan, (axes.scores <= today).mean(axis=0))
    scores = np.quantile(own := axes.scores[:, chosen], positions, axis=0)
    # A rare event is the same at all those quantiles, so it goes from its least to its most.
    ends = np.linspace(own.min(axis=0), own.max(axis=0), len(positions))
    return {
        "trait": axes.trait,
        "today": rank[chosen],
        "center": axes.center,
        "step": axes.directions[chosen],
        "score": np.where(scores[0] < scores[-1], scores, ends).T,
    }


def latest_series(model: Method, task: Task, arrays: Mapping[str, Array]) -> Estimates:
    """Today's covariates as a scenario: the series' last observations, then the latest X."""
    series, lags = unpack(arrays, task)[0], model._lags(task.layout)
    history = np.append(np.full(lags, np.nan), task.sign * series.loss)[len(series.loss) :]
    return {"latest": np.append(history, series.latest_X)}
