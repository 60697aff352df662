"""Opening the netCDF files and Zarr stores that fdes wrote."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.atomic import is_table, is_zarr
from fdes._writing.interrupts import uninterrupted
from fdes._writing.library import open_store
from fdes._writing.metadata import FORMAT_VERSION


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        reason = getattr(error, "strerror", None) or error
        form = "Zarr" if is_zarr(path) else "netCDF"
        raise InputError(f"cannot read {path}: it is damaged or not {form} ({reason})") from None


def open_lazily(path: FilePath) -> xr.Dataset:
    """A file's Dataset, not yet loaded; the caller closes it."""
    if not (store := is_zarr(path) and Path(path).is_dir()) and not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    if is_table(path):
        raise InputError(
            f"cannot read {path}: it is not netCDF; a CSV export or Parquet will not do here"
        )
    spans = xr.coders.CFTimedeltaCoder(decode_via_units=False)  # A loss in days stays a number.
    with uninterrupted(), blaming(path):
        if store:
            from fdes._writing.zarr_store import open_zarr

            stored = open_zarr(path, decode_timedelta=spans)
        else:
            engine = xr.backends.StoreBackendEntrypoint  # A name would load every plug-in.
            file = open_store(path)
            stored = xr.open_dataset(file, engine=engine, cache=False, decode_timedelta=spans)
    if (version := stored.attrs.get("fdes_format_version", 0)) > FORMAT_VERSION:
        stored.close()
        raise InputError(
            f"{path} has format version {version}, and this fdes reads up to {FORMAT_VERSION}; "
            "upgrade fdes"
        )
    return stored


@contextmanager
def open_netcdf(path: FilePath) -> Iterator[xr.Dataset]:
    """The same for a block that only reads: whatever goes wrong in it is put down to the file."""
    with uninterrupted(), open_lazily(path) as stored, blaming(path):
        yield stored
