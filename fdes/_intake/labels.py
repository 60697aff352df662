"""Turning pandas, NumPy and scikit-fda inputs into checked xarray."""

import itertools
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.dates import comparable, plain_labels, time_coordinate
from fdes._intake.fdata import from_fdatagrid, is_fdata
from fdes._intake.grids import plain_positions
from fdes._labels import show_label
from fdes._types import Array

SeriesCheck = Callable[[list[str], Array, Array], Array]

_KEPT_ATTRS = ("input", "units", "holds")


def _covariate_labels(columns: pd.Index) -> Any:
    """Ascending numbers or clock times, even as text, are a grid; other labels stay text."""
    text = np.array([str(label) for label in columns], object)
    if columns.inferred_type in ("string", "time"):
        grid = plain_positions(text)
        return text if grid is None or not (grid[1:] > grid[:-1]).all() else grid
    is_grid = columns.dtype.kind in "iufmM" and columns.is_monotonic_increasing
    return columns.to_numpy() if is_grid and not columns.hasnans else text


def _from_pandas(table: pd.Series | pd.DataFrame, name: str, dims: tuple[str, str]) -> xr.DataArray:
    if isinstance(table.index, pd.MultiIndex):
        raise InputError(f"{name} has a MultiIndex; unstack it so that the rows are times")
    table = table.infer_objects()
    for column, dtype in pd.DataFrame(table).dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            where = f"column {column!r} of {name}" if table.ndim == 2 else name
            raise InputError(f"{where} holds {dtype}, not numbers; convert it or leave it out")
    coords: dict[str, Any] = {dims[0]: time_coordinate(table.index, name, dims[0])}
    label = None
    if isinstance(table, pd.Series):
        label = None if table.name is None else str(table.name)
    elif dims[1] == "asset":
        coords["asset"] = plain_labels(table.columns)
    elif set(table.columns) == set(range(table.shape[1])):  # pandas' own stand-in for no labels.
        table = table.sort_index(axis=1)
    else:
        coords[dims[1]] = _covariate_labels(table.columns)
    values = table.to_numpy(dtype=float, na_value=np.nan)
    attrs = {key: table.attrs[key] for key in _KEPT_ATTRS if isinstance(table.attrs.get(key), str)}
    return xr.DataArray(values, coords, dims[: table.ndim], label, attrs)


def as_labelled(values: Any, name: str, rows: str, columns: str) -> xr.DataArray:
    """A float DataArray; `rows` and `columns` name the axes of an input that has no names."""
    if is_fdata(values):
        return from_fdatagrid(values, dim=rows)
    if isinstance(values, pd.Series | pd.DataFrame):
        return _from_pandas(values, name, (rows, columns))
    if isinstance(values, xr.Dataset):
        raise InputError(f"{name} is a Dataset; choose one of its variables: {list(values)}")
    if callable(values):  # `bars.close` is the method that closes a Dataset's file.
        word = getattr(values, "__name__", "name")
        raise InputError(f"{name} is a function; for a variable of that name write data[{word!r}]")
    try:
        if not isinstance(values, xr.DataArray):
            if isinstance(values, np.ma.MaskedArray):
                values = np.ma.filled(values.astype(float), np.nan)
            array = values if hasattr(values, "dask") else np.asarray(values)
            if array.ndim not in (1, 2):
                raise ValueError(f"it has {array.ndim} axes; use xarray to name them")
            values = xr.DataArray(array, dims=(rows, columns)[: array.ndim]).rename(None)
        if values.dtype.kind not in "fiubO":
            raise ValueError(f"it holds {values.dtype}")
        if isinstance(values.indexes.get(rows), pd.MultiIndex):
            raise ValueError(f"its {rows} is a MultiIndex")
        if rows in values.indexes and values[rows].dtype.kind not in "iuf":
            _, labels, zone = time_coordinate(values.indexes[rows], name, rows)
            values = values.assign_coords({rows: (rows, labels, values[rows].attrs | zone)})
        return values.astype(float, copy=False)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a series or a table of numbers: {error}") from None


def as_series(values: Any, name: str, dim: str) -> xr.DataArray:
    """One series or a panel, in time order, with each series whole in its dask chunk."""
    array = as_labelled(values, name, dim, "asset")
    check_times(array, name, dim)
    check_finite(array, name)
    return whole_along(array, dim)


def check_times(array: xr.DataArray, name: str, dim: str) -> None:
    if dim not in array.dims:
        raise InputError(f"{name} has no dimension {dim!r}, only {array.dims}; name it with dim=")
    if dim not in array.indexes:
        return
    times = array.indexes[dim]
    if times.hasnans:
        raise InputError(f"{name} has a row with no {dim}; drop it")
    if not times.is_unique:
        repeated = show_label(times[times.duplicated()][0])
        raise InputError(f"{name} has the repeated {dim} {repeated}; keep one row for each")
    if (order := comparable(times)) is not None and not order.is_monotonic_increasing:
        at = int(np.argmax(order[1:] < order[:-1]))
        raise InputError(
            f"{name} is not sorted by {dim}: {show_label(times[at + 1])} follows "
            f"{show_label(times[at])}; sort it in ascending order"
            + (", or reset its index" if times.dtype.kind in "iu" else "")
        )


def locate(array: xr.DataArray, mask: Any) -> str:
    """The first value under `mask` and where it stands, as text."""
    position = np.unravel_index(int(np.argmax(mask)), array.shape)
    where = (
        f"{dim} {show_label(array[dim].values[i])}"
        for dim, i in zip(array.dims, position, strict=True)
    )
    return f"{array.values[position]:g} at {', '.join(where)}"


def check_finite(array: xr.DataArray, name: str) -> None:
    """Refuse infinities. Lazy arrays are checked chunk by chunk, when they are computed."""
    if array.chunks is None and (infinite := np.isinf(array.values)).any():
        raise InputError(
            f"{name} holds an infinite value, {locate(array, infinite)}; use NaN for a gap"
        )


def whole_along(array: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """Merge dask chunks along `dims`, splitting the other dimensions to keep chunks small."""
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in dims):
        return array
    merged = array.chunk(dict.fromkeys(dims, -1))
    if merged.data.blocks[(0,) * merged.ndim].nbytes <= 2**25:
        return merged
    wanted = {i: -1 if dim in dims else "auto" for i, dim in enumerate(array.dims)}
    return array.copy(data=array.data.rechunk(wanted, block_size_limit=2**25))


def _series_names(array: xr.DataArray, dim: str) -> Array:
    """A name for each series, along the dimensions besides `dim`."""
    axes = [[show_label(label) for label in array[d].values] for d in array.dims if d != dim]
    chosen = "asset" in array.coords and not array["asset"].ndim
    alone = str(array["asset"].values if chosen else array.name or "y")
    names = [", ".join(parts) or alone for parts in itertools.product(*axes)]
    return np.array(names, object).reshape([len(axis) for axis in axes])


def as_matrix(array: xr.DataArray, dim: str) -> tuple[Array, list[str]]:
    """The values as (time, series), and the series' names."""
    names = _series_names(array, dim).ravel().tolist()
    return array.transpose(dim, ...).to_numpy().reshape(array.sizes[dim], len(names)), names


def _over_block(function: SeriesCheck, times: Array, values: Array, names: Array) -> Array:
    matrix = values.reshape(names.size, len(times)).T
    return function(names.ravel().tolist(), times, matrix).T.reshape(values.shape)


def over_series(function: SeriesCheck, array: xr.DataArray, dim: str) -> xr.DataArray:
    """`array` after ``function(names, times, (time, series) values)``; lazy if it is."""
    if not array.size:
        return array
    last, names = array.transpose(..., dim), _series_names(array, dim)[..., None]
    block = partial(_over_block, function, array[dim].to_numpy())
    if array.chunks is None:
        values = block(last.to_numpy(), names)
    else:
        import dask.array as da

        lazy_names = da.from_array(names.astype(str), (*last.data.chunks[:-1], 1))
        values = da.map_blocks(block, last.data, lazy_names, meta=last.data._meta)
    return last.copy(deep=False, data=values).transpose(*array.dims)
