"""Saving and loading results and fitted models."""

import json
from dataclasses import asdict
from typing import Any

import xarray as xr

from fdes._errors import InputError
from fdes._panel.fit import Fit
from fdes._panel.inputs import Panel
from fdes._panel.layout import Block, Layout
from fdes._panel.model import Model, check_model
from fdes._panel.series import NEXT_DAY, POOL_COEFFICIENTS, POOL_MOVES, POOL_TRAITS, Task
from fdes._panel.workers import check_workers
from fdes._reading.saved import open_netcdf
from fdes._settings import decode
from fdes._types import FilePath
from fdes._writing.atomic import is_table
from fdes._writing.attributes import restored
from fdes._writing.formats import write_result
from fdes._writing.metadata import stamp

_TRAINING = {
    "y": "the series that the model was fitted on",
    "X": "the covariates that the model was fitted on, one a column",
    "supplied": "series given in the model's settings, one a column",
    NEXT_DAY: "the day since 1970 that would follow each time, where it was given",
    POOL_MOVES: "the pooled panel's common moves, as known at the end of each period",
    POOL_COEFFICIENTS: "coefficients that the pooled series share, as known at each epoch",
    POOL_TRAITS: "what the pooled series had learned of their covariates at each epoch",
}


def _label_name(block: int) -> str:
    return f"X_label_{block + 1}" if block else "X_label"


def _stored_layout(stored: xr.Dataset) -> Layout:
    columns = json.loads(stored.attrs["X_columns"])
    if "blocks" not in columns:  # Before format 3 there was at most one.
        units = dict(zip(("label_units", "units"), columns.get("units", ()), strict=False))
        only = {"dim": columns["dim"], "labelled": columns["labelled"], **units}
        columns["blocks"] = [only] if "X_label" in stored else []
    blocks = (
        Block(labels=stored[_label_name(i)].values, **about)
        for i, about in enumerate(columns["blocks"])
    )
    return Layout(tuple(blocks), tuple(columns["scalars"]))


def _pack(fit: Fit) -> xr.Dataset:
    layout = fit._task.layout
    if clash := {*fit.params.coords, *fit._panel.y.dims} & {*_TRAINING, "X_label", "X_point"}:
        raise InputError(
            f"a saved fit needs the name {clash.pop()!r}; rename it in y and fit again"
        )
    data = {
        name: array.reset_coords(drop=True)
        .drop_attrs(deep=False)
        .assign_attrs(long_name=_TRAINING[name])
        for name, array in fit._panel.arrays.items()
    }
    data["y"].attrs["units"] = fit._panel.units
    for i, block in enumerate(layout.blocks):
        name, attrs = _label_name(i), {"long_name": "labels of a block of the columns of X"}
        data[name] = xr.DataArray(block.labels, dims=name.replace("label", "point"), attrs=attrs)
    blocks = [{k: v for k, v in asdict(block).items() if k != "labels"} for block in layout.blocks]
    columns = {"blocks": blocks, "scalars": layout.scalars}
    return stamp(fit.params.assign(data), "fit", dim=fit._panel.dim, X_columns=columns)


def unpack(stored: xr.Dataset) -> Fit:
    model, dim = decode(json.loads(stored.attrs["settings"])), stored.attrs["dim"]
    check_model("the stored model", model)
    layout = _stored_layout(stored)
    arrays = {name: stored[name] for name in _TRAINING if name in stored}
    labels = map(_label_name, range(len(layout.blocks)))
    params = stored.drop_vars([*arrays, *labels, dim], errors="ignore")
    params.attrs = {k: v for k, v in stored.attrs.items() if k not in ("dim", "X_columns")}
    panel, horizon = Panel(arrays, dim), int(stored.attrs.get("horizon", 1))
    task = Task(
        stored["alpha"].values.copy(),
        stored.attrs["tail"],
        layout,
        horizon,
        days=panel.days,
        pooled=POOL_MOVES in arrays,
    )
    return model._fit_class()(model, panel, task, stamp(params, "parameters"))


def save(obj: Any, path: FilePath) -> None:
    """Write a result or a fitted model to netCDF, whole or not at all.

    A lazy result is computed chunk by chunk as it is written. A name that ends in ``.zarr``
    makes a Zarr store instead. With ``.csv`` or ``.parquet`` a result is exported as a tidy table,
    which `load` does not read.

    >>> fit = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper")
    >>> fdes.save(fit, "model.nc")
    >>> fdes.load("model.nc").predict().ES.item()
    988.0
    """
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name="values" if obj.name is None else obj.name)
        obj.attrs["fdes_container"] = "DataArray"
    if not isinstance(obj, Fit | xr.Dataset):
        hint = "; fit it first" if isinstance(obj, Model) else ""
        raise InputError(f"save takes a result or a fit, not a {type(obj).__name__}{hint}")
    if (obj.params if isinstance(obj, Fit) else obj).__dask_graph__() is not None:
        check_workers()
    if isinstance(obj, Fit):
        obj = obj.params if is_table(path) else _pack(obj)
    write_result(obj, path)


def load(path: FilePath) -> Any:
    """Read what `save` wrote: a Dataset, a DataArray, or a fit that predicts as it did before.

    >>> fdes.save(fdes.Historical().fit(np.arange(1.0, 1001.0)).predict(), "risk.nc")
    >>> fdes.load("risk.nc").attrs["model"]
    'Historical()'
    """
    with open_netcdf(path) as opened:
        stored = restored(opened.load())
    if stored.attrs.get("fdes_container") == "DataArray":
        return stored[next(iter(stored.data_vars))]
    if stored.attrs.get("fdes_kind") != "fit":
        dated = "fdes_kind" in stored.attrs and "as_of" in stored  # Format 2 had it as a variable.
        return stored.set_coords("as_of") if dated else stored
    try:
        return unpack(stored)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is not a complete fitted model: {error!r}") from None
