"""Zarr stores, with the names and attributes of the netCDF file that they stand in for."""

from pathlib import Path
from typing import Any

import dask.threaded
import xarray as xr

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.atomic import atomic_write, require_zarr
from fdes._writing.attributes import storable
from fdes._writing.netcdf import computed_pieces, region

_ORDER = "fdes_order"  # A store does not keep the order of its variables.


def _declare(whole: xr.Dataset, scratch: Path) -> None:
    """Write all but the values of the lazy variables."""
    # Version 2 has a standard for text and for consolidated metadata, and every reader knows it.
    options: dict[str, Any] = {"zarr_format": 2, "consolidated": True, "compute": False}
    try:
        with dask.config.set(scheduler=dask.threaded.get):
            whole.to_zarr(scratch, **options)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"this result cannot be stored as Zarr: {error}") from None


def write_zarr(result: xr.Dataset, path: FilePath) -> None:
    """Write a store whole or not at all. Workers only compute, and need not see the folder."""
    require_zarr(path)
    import zarr

    whole = storable(result).drop_encoding()
    if unfit := [name for name in whole.variables if "\\" in str(name)]:
        raise InputError(f"Zarr allows no backslash in a name; rename {unfit[0]}")
    whole.attrs[_ORDER] = list(whole.variables)
    lazy = {n: v for n, v in whole.variables.items() if v.chunks and v.dtype.kind in "fiuU"}
    rest = xr.Dataset({n: v for n, v in whole.variables.items() if v.chunks and n not in lazy})
    whole = whole.assign(rest.compute().variables)
    even = {name: v.chunk({d: max(n) for d, n in v.chunksizes.items()}) for name, v in lazy.items()}
    with atomic_write(path) as scratch:
        _declare(whole.assign(even), scratch)
        store: Any = zarr.open_group(scratch, mode="r+", zarr_format=2)
        for starts, piece in computed_pieces(xr.Dataset(lazy)):
            for name, variable in piece.variables.items():
                store[name][region(starts, variable)] = variable.values


def open_zarr(path: FilePath, **decoding: Any) -> xr.Dataset:
    """A store's Dataset, not yet loaded, with its variables in the order that they were saved."""
    require_zarr(path)
    stored = xr.open_dataset(path, engine="zarr", consolidated=False, cache=False, **decoding)
    order = {name: place for place, name in enumerate(stored.attrs.pop(_ORDER, ()))}
    return stored[sorted(stored.variables, key=lambda name: order.get(name, len(order)))]
