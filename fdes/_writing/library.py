"""The netCDF library: one thread in it at a time, and names that it cannot find by itself."""

import mmap
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from fdes._types import FilePath

_CACHED_BYTES = 2**23


@cache
def netcdf_lock() -> Any:
    """The lock to hold in any call of the library, since HDF5 is not thread-safe.

    It is xarray's own, which has no public name. Should it move, fdes still keeps its own reads
    and writes apart, by giving this lock to every store that it opens.
    """
    try:
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
    except ImportError:
        from dask.utils import SerializableLock

        return SerializableLock("fdes-netcdf")
    return NETCDF4_PYTHON_LOCK


def open_file(path: FilePath, mode: Literal["r", "w"] = "r") -> Any:
    """A ``netCDF4.Dataset``, to read or to write.

    On Windows the library garbles a path with accents. So a new file, whose own name must be in
    ASCII, is made from inside its folder, and one to be read is opened by Python.
    """
    import netCDF4

    try:
        return netCDF4.Dataset(path, mode)
    except (OSError, UnicodeError):
        if str(path).isascii():
            raise
    if mode == "w":
        with chdir(Path(path).parent):
            return netCDF4.Dataset(Path(path).name, mode)
    with Path(path).open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset("mapped.nc", memory=content)


def _open_sparingly(path: str, mode: Literal["r"]) -> Any:
    """Results are read once, series by series. The library would keep 64 MB of each variable."""
    file = open_file(path, mode)
    for variable in file.variables.values():
        blocks = variable.chunking()
        if isinstance(blocks, list) and not variable.filters()["zlib"]:
            variable.set_var_chunk_cache(_CACHED_BYTES)
    return file


def open_store(path: FilePath) -> Any:
    """A file for ``xarray.open_dataset``, which reopens it if it is read after being closed."""
    manager: Any = xr.backends.CachingFileManager
    file = manager(_open_sparingly, str(Path(path).absolute()), mode="r")
    return xr.backends.NetCDF4DataStore(file, lock=netcdf_lock())
