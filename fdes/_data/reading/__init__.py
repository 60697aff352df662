"""Reading tables of prices and returns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._types import FilePath


def _paths(path: FilePath | Sequence[FilePath]) -> list[Path]:
    paths = [Path(p) for p in path] if isinstance(path, list | tuple) else [Path(str(path))]
    for file in paths:
        if not file.is_file():
            raise InputError(f"cannot read {file}: there is no such file")
    return paths


def read_table(
    path: FilePath | Sequence[FilePath], *, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """Every column of a table by name, indexed by time if it has dates."""
    frames = []
    for file in _paths(path):
        frame = pd.read_csv(file)
        first = frame.columns[0]
        if first.lower() in ("date", "time"):
            frame.index = pd.DatetimeIndex(frame.pop(first), name="time").as_unit("ns")
        frames.append(frame)
    table = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=True)
    return table[list(columns)] if columns else table


def read(
    path: FilePath | Sequence[FilePath],
    *,
    columns: Sequence[str] | None = None,
    chunks: int | None = None,
) -> xr.DataArray:
    """A table file as a (time, asset) array."""
    file = _paths(path)[0]
    if file.suffix == ".nc":
        array = xr.open_dataarray(file).transpose("time", "asset")
        array = array.sel(asset=list(columns)) if columns else array
        return array.chunk(asset=chunks) if chunks else array.load()
    table = read_table(path, columns=columns).astype(float).dropna(how="all").sort_index()
    coords = {"time": table.index.to_numpy(), "asset": list(table.columns)}
    return xr.DataArray(table.to_numpy(), coords, ("time", "asset"))
