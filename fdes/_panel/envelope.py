"""The envelope that a whole curve stays within: VaR, plus one margin for all its points.

The margin counts in each point's ES less its VaR. That is its tail's own unit, whatever its mean.
It is a quantile of the margins that past curves needed, at a level that adapts as in Gibbs and
Candès (2021): it rises after a curve has passed the envelope, and falls slowly otherwise.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from fdes._panel.apply import map_series
from fdes._panel.inputs import Panel, unpack
from fdes._panel.method import Estimates, Method
from fdes._panel.per_series import PARAM, fitted
from fdes._panel.results import compute
from fdes._panel.running import learn, store
from fdes._panel.schema import LEVELS, VARIABLES, Schema, Variable, standard
from fdes._panel.series import Queries, Task
from fdes._status import Failure
from fdes._types import Array

MARGIN = Variable(LEVELS, "margin of the envelope over VaR, in units of ES less VaR")
ENVELOPE = replace(VARIABLES["VaR"], long_name="envelope of the whole curve's losses")

_PASSES = 25  # The margin rests on the latest curves that hold this many, in expectation.
_LEAST_PASSES = 2
_ADAPTATION = 0.06  # Of alpha, the level's step at each pass.
_LEAST_UNIT = 0.1  # Of the mean unit along the curve: a point may have stood still.


def unit_of(var: xr.DataArray, es: xr.DataArray, along: str) -> xr.DataArray:
    gap = es - var
    return gap.clip(_LEAST_UNIT * gap.mean(along))


def needed_margins(record: xr.Dataset, along: str) -> xr.DataArray:
    """By time and level, the least margin that would have held the whole curve."""
    unit = unit_of(record["VaR"], record["ES"], along)
    needed = (record["loss"] - record["VaR"]) / unit.where(unit > 0)
    return needed.fillna(-np.inf).max(along).where(needed.notnull().any(along))


def running_margins(needed: Array, alpha: float, horizon: int) -> Array:
    """The margin for each of n rows and for the next, from the rows that were complete by then."""
    margins, level, window = np.full(len(needed) + 1, np.nan), alpha, round(_PASSES / alpha)
    seen: list[float] = []
    ordered: list[float] = []
    for t in range(horizon, len(margins)):
        if not math.isnan(latest := float(needed[t - horizon])):
            if not math.isnan(held := margins[t - horizon]):
                level += _ADAPTATION * alpha * (alpha - (latest > held)) / horizon
                level = min(max(level, alpha / 4), 1.5 * alpha)
            seen.append(latest)
            insort(ordered, latest)
            if len(seen) > window:
                del ordered[bisect_left(ordered, seen[-window - 1])]
        if alpha * len(ordered) >= _LEAST_PASSES:
            margins[t] = max(ordered[-max(round(level * (len(ordered) + 1)), 1)], 0.0)
    return margins


def _margins_of_one(horizon: int, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {"margin": running_margins(arrays["needed"], float(arrays["alpha"]), horizon)}


def margins_after(needed: xr.DataArray, dim: str, horizon: int) -> xr.DataArray:
    """`running_margins` for each curve and level, along an unlabelled `dim`."""
    inputs = {
        "needed": needed.reset_coords(drop=True),
        "alpha": needed["alpha"].reset_coords(drop=True),
    }
    batch, rows = [d for d in needed.dims if d != dim], {"_row": needed.sizes[dim] + 1}
    function, outputs = partial(_margins_of_one, horizon), {"margin": (("_row",), float)}
    return map_series(function, inputs, batch, outputs, rows)["margin"].rename(_row=dim)


def envelope(var: xr.DataArray, es: xr.DataArray, margin: xr.DataArray, along: str) -> xr.Variable:
    found = (var.variable + margin.variable * unit_of(var, es, along).variable).transpose(*var.dims)
    found.attrs = ENVELOPE.attrs(var.attrs.get("units", "1"))
    return found


def _in_sample_series(model: Method, task: Task, arrays: Mapping[str, Array]) -> Estimates:
    series, positions = unpack(arrays, task)
    found = standard("VaR", "ES", "loss").blank(task.alpha, len(arrays["y"]))
    found["loss"][positions] = series.target
    rows = np.arange(len(positions))[-round(2 * _PASSES / task.alpha.min()) :]
    try:
        params = (
            fitted(arrays, task)[0] if PARAM + "status" in arrays else learn(model, series, task)
        )
        store(found, model._predict(params, series, task, Queries(rows)), positions[rows])
    except Failure:
        pass  # The other points set the margin, and this one has no envelope.
    return found


def needed_in_sample(
    model: Method, panel: Panel, task: Task, inputs: Mapping[str, xr.DataArray], along: str
) -> xr.DataArray:
    """`needed_margins` of the latest training rows. `inputs` may hold the fitted parameters."""
    variables = standard("VaR", "ES", "loss").variables
    schema = Schema(
        {name: replace(v, dims=(panel.dim, *v.dims)) for name, v in variables.items()},
        {panel.dim: np.arange(panel.y.sizes[panel.dim])},
    )
    function = partial(_in_sample_series, model, task := replace(task, inference=False))
    return needed_margins(compute(function, inputs, schema, panel, task), along)
