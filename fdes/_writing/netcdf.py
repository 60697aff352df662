"""netCDF files: written whole or not at all, from one thread, without holding a panel in memory."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.atomic import atomic_write

# A piece of a result, and where it starts along each dimension that it covers only in part.
Piece = tuple[Mapping[Hashable, int], xr.Dataset]

_BYTES_PER_PIECE = 2**26
_TIME = {
    "units": "microseconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
}


def _write_frame(frame: xr.Dataset, scratch: Path) -> None:
    frame = frame.drop_encoding().copy()
    for name, variable in frame.coords.variables.items():
        variable.attrs.setdefault("long_name", str(name))
        if variable.dtype.kind == "M":
            variable.attrs.update(standard_name="time", units_metadata="leap_seconds: none")
        if name in frame.dims:
            variable.encoding["_FillValue"] = None  # CF allows no gaps in a coordinate.
    try:
        frame.to_netcdf(scratch, engine="netcdf4", format="NETCDF4")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"this result cannot be stored as netCDF: {error}") from None


def _fill(scratch: Path, whole: xr.Dataset, names: list[Hashable], pieces: Iterable[Piece]) -> None:
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    # HDF5 is not thread-safe, and the next piece may be read from another file meanwhile.
    with NETCDF4_PYTHON_LOCK:
        file: Any = netCDF4.Dataset(scratch, "a")
    try:
        with NETCDF4_PYTHON_LOCK:
            _declare(file, whole, names)
        for starts, piece in pieces:
            for name in names:
                variable = piece.variables[name].transpose(*whole[name].dims)
                at = (
                    slice(starts.get(d, 0), starts.get(d, 0) + n) for d, n in variable.sizes.items()
                )
                values = variable.values
                if values.dtype.kind == "M":
                    values = values.astype("M8[us]").view(np.int64)
                with NETCDF4_PYTHON_LOCK:
                    file[name][tuple(at)] = values
    finally:
        with NETCDF4_PYTHON_LOCK:
            file.close()


def _declare(file: Any, whole: xr.Dataset, names: list[Hashable]) -> None:
    file.set_fill_off()
    for dim, size in whole.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    for name in names:
        array = whole[name]
        dtype, attrs = array.dtype, array.attrs
        fill = np.nan if dtype.kind == "f" else None
        if dtype.kind == "M":
            dtype, attrs, fill = np.dtype(np.int64), attrs | _TIME, np.iinfo(np.int64).min
        file.createVariable(name, dtype, array.dims, fill_value=fill).setncatts(attrs)
    auxiliary = [name for name in whole.coords if name not in whole.dims]
    for name, array in whole.data_vars.items():
        if own := [str(coord) for coord in auxiliary if coord in array.coords]:
            file[name].coordinates = " ".join(own)
    if "coordinates" in file.ncattrs():
        file.delncattr("coordinates")


def write_pieces(
    whole: xr.Dataset, names: list[Hashable], pieces: Iterable[Piece], path: FilePath
) -> None:
    """Write `whole`, taking the values of the numeric variables `names` from `pieces`."""
    with atomic_write(path) as scratch:
        try:
            _write_frame(whole.drop_vars(names).compute(), scratch)
            if names:
                _fill(scratch, whole, names, pieces)
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from None


def _computed_pieces(lazy: xr.Dataset) -> Iterator[Piece]:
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


def write_netcdf(result: xr.Dataset, path: FilePath) -> None:
    lazy = {n: v for n, v in result.variables.items() if v.chunks and v.dtype.kind in "fiuM"}
    write_pieces(result, list(lazy), _computed_pieces(xr.Dataset(lazy)), path)
