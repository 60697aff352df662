"""Labelled, annotated results from a function of one series."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from fdes._errors import InputError
from fdes._panel.apply import SeriesFunction, map_series
from fdes._panel.inputs import Panel, unpack
from fdes._panel.method import Method
from fdes._panel.running import learn
from fdes._panel.schema import Schema
from fdes._panel.series import Task
from fdes._settings import encode
from fdes._status import Failure
from fdes._writing.metadata import stamp


def compute(
    function: SeriesFunction,
    inputs: Mapping[str, xr.DataArray],
    schema: Schema,
    panel: Panel,
    task: Task,
    along: Mapping[Hashable, int] | None = None,
    batch: Sequence[Hashable] | None = None,
) -> xr.Dataset:
    """Run `function` over the panel and label its outputs as `schema` says.

    `along` is one dimension, with its length, that leads every output; chunks may cut it.
    """
    if clash := set(panel.batch) & {*schema.coords, *schema.variables}:
        raise InputError(f"y has the dimension {clash.pop()!r}, which results need; rename it")
    along = along or {}
    outputs = {name: ((*along, *v.dims), v.dtype) for name, v in schema.variables.items()}
    split = next((d for d in along if any(d in array.dims for array in inputs.values())), None)
    sizes = dict([*schema.sizes(task.alpha).items(), *along.items()])
    result = map_series(function, inputs, batch or panel.batch, outputs, sizes, split)
    for name, variable in schema.variables.items():
        result.variables[name].attrs = variable.attrs(panel.units)
    labels = {
        dim: (dim, values, {"long_name": dim.replace("_", " ")})
        for dim, values in schema.coords.items()
    }
    labels["alpha"] = ("alpha", task.alpha, {"long_name": "tail probability", "units": "1"})
    return result.assign_coords(labels)


def blame_input(model: Method, panel: Panel, task: Task) -> None:
    """Where nothing at all could be fitted, raise InputError if the input itself is the cause."""
    first = dict.fromkeys(panel.batch, 0)
    arrays = {k: a.isel(first, missing_dims="ignore").values for k, a in panel.arrays.items()}
    try:
        learn(model, unpack(arrays, task)[0], task)
    except Failure as failure:
        if failure.blames_input:
            raise InputError(str(failure)) from None


def describe(
    result: xr.Dataset, kind: str, model: Method, task: Task, **attrs: object
) -> xr.Dataset:
    """Say in a result's attributes which model made it."""
    asked = {
        "horizon": task.horizon if task.horizon > 1 else None,
        "pool": int(task.pooled) or None,
    }
    attrs = {**asked, **attrs}
    return stamp(result, kind, model=str(model), settings=encode(model), tail=task.tail, **attrs)
