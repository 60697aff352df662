"""The format of a result, which the end of its name chooses."""

import xarray as xr

from fdes._types import FilePath
from fdes._writing.atomic import is_table, is_zarr
from fdes._writing.netcdf import write_netcdf


def write_result(result: xr.Dataset, path: FilePath) -> None:
    """Write a tidy table, a Zarr store, or under any other name netCDF."""
    if is_table(path):
        from fdes._writing.tidy import write_tidy

        write_tidy(result, path)
    elif is_zarr(path):
        from fdes._writing.zarr_store import write_zarr

        write_zarr(result, path)
    else:
        write_netcdf(result, path)
