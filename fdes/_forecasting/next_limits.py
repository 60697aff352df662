"""Confidence limits for the one forecast that is acted on: that of the period after the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._forecasting.walk import Schedule
from fdes._panel.inputs import Panel, unpack
from fdes._panel.limits import estimate, outputs
from fdes._panel.method import Estimates
from fdes._panel.model import Model
from fdes._panel.pool import with_pool
from fdes._panel.results import compute
from fdes._panel.running import learn
from fdes._panel.schema import LIMITS, standard
from fdes._panel.series import Queries, Task
from fdes._status import Failure
from fdes._types import Array


def _of_series(
    model: Model, task: Task, schedule: Schedule, arrays: Mapping[str, Array]
) -> Estimates:
    series, blank = unpack(arrays, task)[0], standard(*LIMITS).blank(task.alpha)
    if (last := len(series.loss)) < schedule.min_train:
        return blank
    start, origin = schedule.latest_training(last)
    try:
        params = learn(model, series.window(start, origin, origin), task)
        known = series.window(start, origin, last)
        found = estimate(model, params, known, task, Queries(np.array([last - start])))
    except Failure:
        return blank
    return blank | {name: found[name][0] for name in LIMITS if name in found}


def with_next_limits(
    forecasts: xr.Dataset, model: Model, panel: Panel, task: Task, schedule: Schedule, pool: Any
) -> xr.Dataset:
    """The forecasts with `ES_next_lower` and so on from their last fit, if the model has any."""
    task = replace(task, horizon=schedule.horizon)
    panel, task = with_pool(model, panel, task, pool)
    if LIMITS[0] not in outputs(model, task).variables:
        return forecasts
    function = partial(_of_series, model, task, schedule)
    found = compute(function, panel.arrays, standard(*LIMITS), panel, task)
    limits = {name.replace("_", "_next_"): found[name].variable for name in LIMITS}
    for variable in limits.values():
        variable.attrs["long_name"] += ", for the period after the data"
    return forecasts.assign(limits).assign_attrs(confidence=task.confidence)
