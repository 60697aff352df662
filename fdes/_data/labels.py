"""Turning pandas, NumPy and scikit-fda inputs into checked xarray."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._data.fdata import from_fdatagrid, is_fdatagrid
from fdes._errors import InputError


def show_label(label: Any) -> str:
    """A time or a name as a person would write it."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


def as_times(labels: pd.Index) -> pd.Index:
    """Naive wall-clock times, where the labels are times of any kind."""
    if isinstance(labels, pd.PeriodIndex):
        end = labels.to_timestamp(how="end").normalize()
        return end if end.is_unique else labels.to_timestamp()
    if labels.inferred_type in ("string", "date", "datetime"):
        try:
            labels = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        except (ValueError, TypeError):
            return labels
    return labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels


def _plain_labels(labels: pd.Index) -> Any:
    values = labels.to_numpy()
    return np.array([str(label) for label in values], object) if values.dtype == object else values


def _from_pandas(table: pd.Series | pd.DataFrame, name: str, dims: tuple[str, str]) -> xr.DataArray:
    if isinstance(table.index, pd.MultiIndex):
        raise InputError(f"{name} has a MultiIndex; unstack it so that the rows are times")
    table = table.infer_objects()
    for column, dtype in pd.DataFrame(table).dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            where = f"column {column!r} of {name}" if table.ndim == 2 else name
            raise InputError(f"{where} holds {dtype}, not numbers; convert it or leave it out")
    coords = {dims[0]: _plain_labels(as_times(table.index))}
    if isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex):
        coords[dims[1]] = _plain_labels(table.columns)
    values = table.to_numpy(dtype=float, na_value=np.nan)
    label = table.name if isinstance(table, pd.Series) else None
    return xr.DataArray(values, coords, dims[: table.ndim], None if label is None else str(label))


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
            labels = _plain_labels(as_times(values.indexes[rows]))
            values = values.assign_coords({rows: (rows, labels, values[rows].attrs)})
        return values.astype(float, copy=False)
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
