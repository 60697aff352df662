"""netCDF files: written whole or not at all, from one thread, without holding a panel in memory."""

import errno
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._types import Array, FilePath
from fdes._writing.atomic import atomic_write, is_table, is_zarr
from fdes._writing.attributes import storable
from fdes._writing.interrupts import uninterrupted
from fdes._writing.library import netcdf_lock, open_file

# A piece of a result, and where it starts along each dimension that it covers only in part.
Piece = tuple[Mapping[Hashable, int], xr.Dataset]

_BYTES_PER_PIECE = 2**26
_NO_DATE = np.iinfo(np.int64).min
_UNITS = {"D": "days", "s": "seconds", "us": "microseconds", "ns": "nanoseconds"}
_BYTES_PER_BLOCK = 2**18  # Of the blocks in which a file holds a variable that comes in pieces.


@contextmanager
def _library() -> Iterator[None]:
    """Another thread may be reading the next piece from a file."""
    with uninterrupted(), netcdf_lock():
        yield


def _encoded_dates(dates: Array) -> tuple[Array, dict[str, str]]:
    """Counts of the coarsest unit that holds the dates: `ncdump -t` knows none below a second."""
    known = dates[~np.isnat(dates)]
    unit = next(unit for unit in _UNITS if (known.astype(f"M8[{unit}]") == known).all())
    return dates.astype(f"M8[{unit}]").view(np.int64), {
        "units": f"{_UNITS[unit]} since 1970-01-01",
        "calendar": "proleptic_gregorian",
        "units_metadata": "leap_seconds: none",
    }


def _write_frame(file: Any, frame: xr.Dataset) -> None:
    frame = frame.drop_encoding().copy()
    for name, variable in frame.coords.variables.items():
        variable.attrs.setdefault("long_name", str(name))
        if variable.dtype.kind == "M":
            variable.attrs.update(standard_name="time", units_metadata="leap_seconds: none")
        if name in frame.dims:
            variable.encoding["_FillValue"] = None  # CF allows no gaps in a coordinate.
    for name, variable in dict(frame.variables).items():
        if variable.dtype.kind == "M" and name not in frame.dims:
            counts, attrs = _encoded_dates(variable.values)
            encoding = {"_FillValue": _NO_DATE}
            frame[name] = xr.Variable(variable.dims, counts, variable.attrs | attrs, encoding)
    # `to_netcdf` would import distributed, and ask an active cluster for a lock.
    frame.dump_to_store(xr.backends.NetCDF4DataStore(file, lock=False))


def _blocks(array: xr.DataArray, cut: Hashable) -> list[int] | None:
    """The shape in which to store `array`, so that a piece along `cut` lies together on disk."""
    if cut not in array.dims[1:] or array.nbytes <= _BYTES_PER_BLOCK:
        return None
    shape, size = {}, array.dtype.itemsize
    for dim in [*(dim for dim in reversed(array.dims) if dim != cut), cut]:
        length, most = array.sizes[dim], max(_BYTES_PER_BLOCK // size, 1)
        shape[dim] = math.ceil(length / math.ceil(length / most))
        size *= shape[dim]
    return [shape[dim] for dim in array.dims]


def _declare(file: Any, whole: xr.Dataset, names: list[Hashable], cut: Hashable) -> None:
    file.set_fill_off()
    for dim, size in whole.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    for name in names:
        array = whole[name]
        kind = array.dtype.kind
        dtype = {"M": np.int64, "O": str, "U": str}.get(kind, array.dtype)
        fill = {"f": np.nan, "M": _NO_DATE}.get(kind)
        stored = file.createVariable(
            name, dtype, array.dims, fill_value=fill, chunksizes=(blocks := _blocks(array, cut))
        )
        stored.setncatts(array.attrs)
        if blocks:
            stored.set_var_chunk_cache(8 * _BYTES_PER_BLOCK)
    auxiliary = [name for name in whole.coords if name not in whole.dims]
    for name, array in whole.data_vars.items():
        if own := [str(coord) for coord in auxiliary if coord in array.coords]:
            file[name].coordinates = " ".join(own)
    if "coordinates" in file.ncattrs():
        file.delncattr("coordinates")


def region(starts: Mapping[Hashable, int], variable: xr.Variable) -> tuple[slice, ...]:
    """Where a variable of a piece lies in the whole."""
    return tuple(slice(starts.get(d, 0), starts.get(d, 0) + n) for d, n in variable.sizes.items())


def _fill(file: Any, whole: xr.Dataset, names: list[Hashable], pieces: Iterable[Piece]) -> None:
    # Dates are gathered, since their unit depends on them all.
    dates: dict[Hashable, Array] = {
        name: np.empty(whole[name].shape, whole[name].dtype)
        for name in names
        if whole[name].dtype.kind == "M"
    }
    for count, (starts, piece) in enumerate(pieces):
        with _library():
            if not count:
                with _refusing():
                    _declare(file, whole, names, next(iter(starts), None))
            for name in names:
                variable = piece.variables[name].transpose(*whole.variables[name].dims)
                values = variable.values
                values = values.astype(object) if values.dtype.kind == "U" else values
                (dates if name in dates else file)[name][region(starts, variable)] = values
    for name, values in dates.items():
        with _library():
            file[name][...], attrs = _encoded_dates(values)
            file[name].setncatts(attrs)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise InputError(f"this result cannot be stored as netCDF: {error}") from None


def write_pieces(
    whole: xr.Dataset, names: list[Hashable], pieces: Iterable[Piece], scratch: Path
) -> None:
    """Write `whole` to a scratch file, taking the variables `names` from `pieces`."""
    frame, file = whole.drop_vars(names), None
    with nullcontext() if any(v.chunks for v in frame.variables.values()) else uninterrupted():
        frame = frame.compute()  # Without dask, this thread may be reading a file.
    try:
        try:
            with _library(), _refusing():
                file = open_file(scratch, "w")
                _write_frame(file, frame)
            if names:
                _fill(file, whole, names, pieces)
        finally:
            if file is not None:
                with _library():
                    file.close()
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(errno.EIO, str(error), str(scratch)) from None


def computed_pieces(lazy: xr.Dataset) -> Iterator[Piece]:
    """Runs of chunks, each computed by the current scheduler and handed to this thread."""
    lazy = lazy.unify_chunks()
    shared = [d for d in lazy.chunksizes if all(d in v.dims for v in lazy.data_vars.values())]
    if not shared:
        yield {}, lazy.compute()
        return
    dim = max(shared, key=lambda d: len(lazy.chunksizes[d]))
    most = _BYTES_PER_PIECE * lazy.sizes[dim] / max(lazy.nbytes, 1)
    start = stop = 0
    for size in lazy.chunksizes[dim]:
        stop += size
        if stop - start >= most or stop == lazy.sizes[dim]:
            yield {dim: start}, lazy.isel({dim: slice(start, stop)}).compute()
            start = stop


def write_scratch(result: xr.Dataset, scratch: Path) -> None:
    result = storable(result)
    lazy = {n: v for n, v in result.variables.items() if v.chunks and v.dtype.kind in "fiuM"}
    write_pieces(result, list(lazy), computed_pieces(xr.Dataset(lazy)), scratch)


def write_netcdf(result: xr.Dataset, path: FilePath) -> None:
    if is_table(path) or is_zarr(path):
        raise InputError(f"cannot write {path}: this result is netCDF; end its name with .nc")
    with atomic_write(path) as scratch:
        write_scratch(result, scratch)
