"""The envelope of a curve's forecasts, from their own record."""

from dataclasses import replace

import xarray as xr

from fdes._forecasting.walk import Schedule
from fdes._panel.curve_response import curve_dim
from fdes._panel.envelope import envelope, margins_after, needed_in_sample, needed_margins
from fdes._panel.inputs import Panel
from fdes._panel.model import Model
from fdes._panel.series import Task


def with_envelope(
    forecasts: xr.Dataset, model: Model, panel: Panel, task: Task, schedule: Schedule
) -> xr.Dataset:
    """The forecasts with `VaR_envelope` and `VaR_next_envelope`, if they are of a curve.

    Before there is a record, the fit to the first training rows stands in for one.
    """
    if (along := curve_dim(panel.y)) is None:
        return forecasts
    dim, start = panel.dim, schedule.min_train
    if dim in panel.y.indexes:
        start = panel.y.indexes[dim].get_loc(forecasts[dim].values[0])
    first = Panel(
        {name: array.isel({dim: slice(start)}) for name, array in panel.arrays.items()}, dim
    )
    task = replace(task, horizon=schedule.horizon, days=first.days)
    parts = (
        needed_in_sample(model, first, task, first.arrays, along),
        needed_margins(forecasts, along),
    )
    record = xr.Variable.concat([part.variable.transpose(*parts[1].dims) for part in parts], dim)
    margins = margins_after(xr.DataArray(record, {"alpha": task.alpha}), dim, schedule.horizon)
    past, following = margins.isel({dim: slice(start, -1)}), margins.isel({dim: -1})
    result = forecasts.assign(
        VaR_envelope=envelope(forecasts["VaR"], forecasts["ES"], past, along),
        VaR_next_envelope=envelope(forecasts["VaR_next"], forecasts["ES_next"], following, along),
    )
    result["VaR_next_envelope"].attrs["long_name"] += ", for the period after the data"
    return result
