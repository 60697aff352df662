"""Extending forecasts with new data, without redoing the past."""

import json
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._forecasting.forecast import run, time_stamps, warn_of_forecasts
from fdes._forecasting.walk import RISK, Schedule, digest_series
from fdes._labels import show_label
from fdes._panel.inputs import Panel, bind
from fdes._panel.model import Model, check_model
from fdes._panel.results import compute
from fdes._panel.schema import standard
from fdes._panel.series import Task
from fdes._settings import decode, encode
from fdes._status import Status


def check_forecasts(forecasts: Any) -> None:
    if not isinstance(forecasts, xr.Dataset) or "data_digest" not in forecasts:
        raise InputError("only a whole result of fdes.forecast can be updated")


def stored_schedule(forecasts: xr.Dataset) -> Schedule:
    attrs = forecasts.attrs
    window = int(attrs["window"]) if "window" in attrs else None
    return Schedule(int(attrs["min_train"]), window, int(attrs["refit"]), int(attrs["horizon"]))


def _known_series(forecasts: xr.Dataset, panel: Panel) -> tuple[xr.Dataset, dict[Hashable, Any]]:
    """Each series' stored count and checksum, zero for a new one, and the labels to align by."""
    stored = forecasts[["n_observations", "data_digest"]]
    if set(stored.dims) != set(panel.batch):
        raise InputError(f"y has the dimensions {panel.batch}, the forecasts {tuple(stored.dims)}")
    labels = {dim: panel.y[dim].values for dim in panel.batch if dim in stored.indexes}
    for dim in set(panel.batch) - set(labels):
        if stored.sizes[dim] != panel.y.sizes[dim]:
            raise InputError(f"y and the forecasts differ in their number of unlabelled {dim}s")
    stored = stored.compute().reindex(labels, fill_value=0).transpose(*panel.batch)
    return stored.reset_coords(drop=True), labels


def _refuse_revisions(stored: xr.Dataset, panel: Panel, task: Task) -> None:
    done = stored["n_observations"]
    inputs = {**panel.arrays, "stamps": time_stamps(panel), "done": done}
    now = compute(partial(digest_series, task), inputs, standard("data_digest"), panel, task)
    revised = (done.values > 0) & (stored["data_digest"].values != now["data_digest"].values)
    if revised.any():
        at = zip(panel.batch, np.argwhere(revised)[0], strict=True)
        name = ", ".join(show_label(stored[dim].values[i]) for dim, i in at) or "y"
        others = f" and {revised.sum() - 1} more series" if revised.sum() > 1 else ""
        raise InputError(
            f"the old data of {name}{others} are not those that the forecasts were made from: "
            "values or covariates were revised or left out. Give the whole history with the same "
            "covariates, or forecast again from the start"
        )


def extend(forecasts: xr.Dataset, y: Any, X: Any, model: Model | None) -> xr.Dataset:
    check_forecasts(forecasts)
    attrs, dim = forecasts.attrs, forecasts.attrs["dim"]
    settings = json.loads(attrs["settings"])
    model = decode(settings) if model is None else model
    check_model("model", model)
    model, panel, task, y = bind(model, y, X, forecasts["alpha"].values, attrs["tail"], dim)
    if encode(model) != settings:
        raise InputError(f"the forecasts were made by {attrs['model']}, not by {model}")
    stored, labels = _known_series(forecasts, panel)
    _refuse_revisions(stored, panel, task)
    schedule = stored_schedule(forecasts)
    result = run(model, panel, task, y, schedule, done=stored["n_observations"])

    names = [*RISK, "loss", "pit"]
    blank = {"status": np.int8(Status.NOT_FORECAST)}
    old = forecasts[names].reindex({**labels, dim: result[dim].values}, fill_value=blank)
    fresh = result["status"].isel(alpha=0).variable != Status.NOT_FORECAST
    for name in names:
        merged = result[name].variable.where(fresh, old[name].variable)
        result[name] = result[name].copy(data=merged.transpose(*result[name].dims).data)
    return result


def update(
    forecasts: xr.Dataset, y: Any, X: Any = None, *, model: Model | None = None
) -> xr.Dataset:
    """Extend `forecasts` to the end of `y`, with the numbers that a full rerun would give.

    `y` and `X` hold the whole history, old and new. If their old part differs from the data that
    the forecasts were made from, InputError is raised; that check runs at once, on lazy data too.
    New series are forecast from their start. `model` is needed only where the settings held
    something that a file does not: a volatility series, or a semimetric of your own.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> yesterday = fdes.forecast(r[:-1], fdes.Historical())
    >>> fdes.update(yesterday, r).identical(fdes.forecast(r, fdes.Historical()))
    True
    """
    result = extend(forecasts, y, X, model)
    warn_of_forecasts(result)
    return result
