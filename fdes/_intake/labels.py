"""Turning pandas, NumPy and scikit-fda inputs into checked xarray."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.fdata import from_fdatagrid, is_fdatagrid
from fdes._labels import show_label

_DATE_LIKE = re.compile(r"\w+[/.\- ]\w+[/.\-, ]+\d{2,4}")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")


def _time_coordinate(labels: pd.Index, name: str, dim: str) -> tuple[str, Any, dict[str, str]]:
    """Naive wall-clock times where the labels are times of any kind, with their zone as a note."""
    if dim == "query":
        return dim, _plain_labels(labels), {}
    if isinstance(labels, pd.PeriodIndex):
        end = labels.to_timestamp(how="end").normalize()
        labels = end if end.is_unique else labels.to_timestamp()
    elif labels.inferred_type in ("string", "date", "datetime"):
        try:
            labels = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        except (ValueError, TypeError):
            if _DATE_LIKE.search(str(labels[0])):
                raise InputError(
                    f"{name} has dates as text, such as {labels[0]!r}, whose order cannot be "
                    "checked; convert them with pandas.to_datetime"
                ) from None
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        return dim, labels.tz_localize(None).to_numpy(), {"time_zone": str(labels.tz)}
    return dim, _plain_labels(labels), {}


def _plain_labels(labels: pd.Index) -> Any:
    values = labels.to_numpy()
    return np.array([str(label) for label in values], object) if values.dtype == object else values


def _covariate_labels(columns: pd.Index) -> Any:
    """Ascending numbers or clock times, even as text, are a grid; any other labels are names."""
    text = np.array([str(label) for label in columns], object)
    grid = columns
    if columns.inferred_type in ("string", "time"):
        grid = pd.Index(pd.to_numeric(text, errors="coerce"))
        if all(_CLOCK.fullmatch(label) for label in text):
            grid = pd.to_timedelta([t if t.count(":") == 2 else f"{t}:00" for t in text])
    return (
        grid.to_numpy()
        if grid.dtype.kind in "iufmM" and grid.is_monotonic_increasing and not grid.hasnans
        else text
    )


def _from_pandas(table: pd.Series | pd.DataFrame, name: str, dims: tuple[str, str]) -> xr.DataArray:
    if isinstance(table.index, pd.MultiIndex):
        raise InputError(f"{name} has a MultiIndex; unstack it so that the rows are times")
    table = table.infer_objects()
    for column, dtype in pd.DataFrame(table).dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            where = f"column {column!r} of {name}" if table.ndim == 2 else name
            raise InputError(f"{where} holds {dtype}, not numbers; convert it or leave it out")
    coords: dict[str, Any] = {dims[0]: _time_coordinate(table.index, name, dims[0])}
    label = None
    if isinstance(table, pd.Series):
        label = None if table.name is None else str(table.name)
    elif dims[1] == "asset":
        coords["asset"] = _plain_labels(table.columns)
    elif set(table.columns) == set(range(table.shape[1])):  # pandas' own stand-in for no labels.
        table = table.sort_index(axis=1)
    else:
        coords[dims[1]] = _covariate_labels(table.columns)
    values = table.to_numpy(dtype=float, na_value=np.nan)
    return xr.DataArray(values, coords, dims[: table.ndim], label)


def as_labelled(values: Any, name: str, rows: str, columns: str) -> xr.DataArray:
    """A float DataArray; `rows` and `columns` name the axes of an input that has no names."""
    if is_fdatagrid(values):
        return from_fdatagrid(values, dim=rows)
    if isinstance(values, pd.Series | pd.DataFrame):
        return _from_pandas(values, name, (rows, columns))
    if isinstance(values, xr.Dataset):
        raise InputError(f"{name} is a Dataset; choose one of its variables: {list(values)}")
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
            _, labels, zone = _time_coordinate(values.indexes[rows], name, rows)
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
    if times.inferred_type != "string" and not times.is_monotonic_increasing:
        at = int(np.argmax(times[1:] < times[:-1]))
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
