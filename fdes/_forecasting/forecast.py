"""Walk-forward forecasts for any model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._forecasting.digest import digest_schema
from fdes._forecasting.envelope import with_envelope
from fdes._forecasting.next_limits import with_next_limits
from fdes._forecasting.walk import RISK, Schedule, forecast_series
from fdes._models.default import default_model
from fdes._panel.curve_response import as_curves
from fdes._panel.doubts import warn_of_doubts
from fdes._panel.inputs import Panel, bind
from fdes._panel.model import Model, check_model
from fdes._panel.next_date import next_dates, with_next_day
from fdes._panel.pool import with_pool
from fdes._panel.provenance import as_of, origin
from fdes._panel.results import blame_input, compute, describe
from fdes._panel.running import warn_of
from fdes._panel.schema import VARIABLES, Schema
from fdes._panel.series import Task
from fdes._status import Status


def next_period(attrs: dict[str, Any]) -> dict[str, Any]:
    return attrs | {"long_name": f"{attrs['long_name']}, for the period after the data"}


def time_stamps(panel: Panel) -> xr.DataArray:
    """A number for each time of the calendar, whatever the type and the unit of its labels."""
    times = pd.Index(panel.y[panel.dim].values)
    times = times.as_unit("us") if isinstance(times, pd.DatetimeIndex) else times
    return xr.DataArray(pd.util.hash_array(times.to_numpy()), dims=panel.dim)


def run(
    model: Model,
    panel: Panel,
    task: Task,
    y: xr.DataArray,
    schedule: Schedule,
    pool: Any = False,
    **more: xr.DataArray,
) -> xr.Dataset:
    """The forecasts of bound inputs, on the times of `y` after the first training window."""
    dim, rows = panel.dim, y.sizes[panel.dim]
    if rows <= schedule.min_train:
        raise InputError(
            f"min_train={schedule.min_train} leaves nothing to forecast in {rows} observations; "
            "lower it, or give a longer series"
        )
    task = replace(task, horizon=schedule.horizon, inference=False)
    model._prepare(task, min(schedule.window or rows, rows))
    panel, task = with_pool(model, panel, task, pool)
    times = y[dim].variable[schedule.min_train :]
    shown = panel.y.indexes[dim].get_indexer(times.values) if dim in y.indexes else times.values
    variables = {
        name: replace(VARIABLES[name], dims=(dim, *VARIABLES[name].dims))
        for name in (*RISK, "loss", "pit")
    }
    variables |= {f"{name}_next": VARIABLES[name] for name in RISK}
    function = partial(forecast_series, model, task, schedule, np.array(shown))
    schema = Schema(variables, {dim: times.values}) | digest_schema(panel)
    inputs = {**panel.arrays, "stamps": time_stamps(panel), **more}
    result = compute(function, inputs, schema, panel, task)
    for name in RISK:
        result[f"{name}_next"].attrs = next_period(result[name].attrs)
    result[dim].attrs["long_name"] = "first date of the period that the forecast is for"
    result = result.assign_coords(as_of(y, dim) | next_dates(panel)).assign_attrs(origin(y))
    settings = {name: value for name, value in vars(schedule).items() if value is not None}
    return describe(result.transpose(dim, ...), "forecast", model, task, dim=dim, **settings)


def forecast(
    y: Any,
    model: Model | None = None,
    X: Any = None,
    *,
    alpha: Any = 0.025,
    tail: str = "lower",
    min_train: int | None = None,
    window: int | None = None,
    refit: int = 100,
    horizon: int = 1,
    pool: bool = False,
    limits: bool = False,
    dim: str = "time",
    curve: str | None = None,
    next_date: Any = None,
) -> xr.Dataset:
    """Forecast each period's VaR and ES from the data before it.

    Parameters
    ----------
    y, X, alpha, tail, pool, dim, curve, next_date : as in a model's ``fit``.
    model : any model; `default_model` if omitted.
    min_train : the first forecast is for valid observation ``min_train + 1``. By default the
        window's length, or 500.
    window : train on this many of the latest observations; None takes all.
    refit : fit again after this many observations. In between, histories and volatility move on
        while the parameters and the training sample stay.
    horizon : forecast the sum of this many periods' losses, labelled by the first of them.
    limits : add 90% limits for the period after the data, as `ES_next_lower` and so on.

    Returns `VaR`, `ES`, `status`, the realised `loss` and its forecast probability `pit` by time,
    and `VaR_next`, `ES_next` and `status_next` for the period after the data. A curve also has
    `VaR_envelope` and `VaR_next_envelope`.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> forecasts = fdes.forecast(r, fdes.Historical(), window=250, refit=1)
    >>> round(float((forecasts.loss > forecasts.VaR).mean()), 3)
    0.03...
    """
    schedule = Schedule.of(min_train, window, refit, horizon)
    model = default_model() if model is None else model
    check_model("model", model)
    model, panel, task, y = bind(model, as_curves(y, X, curve, dim), X, alpha, tail, dim)
    panel = with_next_day(model, panel, next_date)
    result = run(model, panel, task, y, schedule, pool)
    result = with_envelope(result, model, panel, task, schedule)
    if limits:
        result = with_next_limits(result, model, panel, task, schedule, pool)
    if result.VaR.chunks is None and result.VaR.isnull().all():
        blame_input(model, panel, task)
    warn_of_forecasts(result, model, panel, task, schedule)
    return result


def warn_of_forecasts(
    result: xr.Dataset, model: Model, panel: Panel, task: Task, schedule: Schedule
) -> None:
    task = replace(task, horizon=schedule.horizon)
    warn_of_doubts(model, panel, task, result, schedule.latest_training)
    if result.status.chunks is None:
        following = result.status_next.values.ravel()
        # With outside covariates the next period's are often simply not known yet.
        following = following[following != Status.MISSING_COVARIATE]
        status = np.concatenate([result.status.values.ravel(), following])
        warn_of(xr.DataArray(status[status != Status.NOT_FORECAST]), "forecasts")
