"""From paths to panels and tables: the steps of reading, in order."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fdes._errors import InputError
from fdes._reading import binary, delimited, files
from fdes._reading.cells import DATE, NUMBER, Table, share
from fdes._reading.encoding import to_utf8
from fdes._reading.header_rows import distinct
from fdes._reading.layouts import to_frame, to_panel
from fdes._reading.locate import locate
from fdes._reading.panel import Panel, join, places_of
from fdes._reading.request import Request, listing
from fdes._reading.reshaping import by_year, may_be_reshaped, side_by_side
from fdes._reading.stored import Stored, open_stored, stored_table
from fdes._types import FilePath
from fdes._writing.interrupts import uninterrupted

Paths = FilePath | Sequence[FilePath]
_PART = r"(?i)(part|data|chunk)[-_.]?\d|[\da-f-]{32}|\d+_\d"  # As libraries name their files.


def as_paths(path: Any) -> list[Path]:
    single = isinstance(path, str | os.PathLike) or not isinstance(path, Sequence | Iterator)
    paths = [path] if single else list(path)
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        given = type(path).__name__ if paths else "an empty list"
        raise InputError(f"path must be the name of a file, or a list of them, not {given}")
    return [Path(item).expanduser() for item in paths]


@contextmanager
def about(name: object) -> Iterator[None]:
    """Put the file's name before a refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}") from None


def _grid(data: bytes, request: Request) -> Table:
    grid = binary.read(data, request)
    if grid is None:
        grid = delimited.split(to_utf8(data, request), request)
    lone = grid.columns[0] if len(grid.columns) == 1 and not grid.names else None
    if lone is not None and share(lone, NUMBER) < 0.5 < share(lone, r"\d[,;\t]"):
        # Whole lines in single cells, as a spreadsheet leaves a CSV file that it did not split.
        text = "\n".join(grid.columns[0].to_pylist()) + "\n"
        grid = delimited.split(text.encode(), request)
    return grid


def _located(grid: Table, request: Request, reshape: bool) -> list[tuple[str, Table]]:
    """The title, if it needs one, and the table of each part of a grid."""
    if len(grid.names) > 3 and share(pa.array(grid.names), DATE) > 0.7:
        grid = binary.as_grid(grid)  # Dates run along the names.
    if reshape and (not grid.names or may_be_reshaped(grid)):
        text = binary.as_grid(grid) if grid.names else grid
        if (table := by_year(text, request)) is not None:
            return [("", table)]
        if parts := side_by_side(text, request):
            return [(title, locate(part, request)) for title, part in parts]
    if grid.names:
        return [("", replace(grid, names=distinct(grid.names, request)))]
    return [("", locate(grid, request))]


def _folder(folder: Path) -> Iterator[tuple[str, Table]]:
    """The parts of a Parquet dataset as one table, or else each file as its own."""
    frames, cells = {}, 0
    for path in files.parquet_files(folder):
        with about(name := path.relative_to(folder)):
            if (frame := binary.read_frame(files.unpack(path)[0][1])) is None:
                raise InputError("it is no Parquet file")
        frames[name] = frame.assign(**dict(binary.partitions(frame, name)))
        files.check_size(cells := cells + frame.size, 1)
    parts = all("=" in str(name.parent) or re.match(_PART, name.name) for name in frames)
    if parts and len({frozenset(frame.columns) for frame in frames.values()}) == 1:
        frames = {Path(folder.name): pd.concat(frames.values(), ignore_index=True)}
    for name in [name for name, frame in frames.items() if not frame.empty] or frames:
        yield str(name), binary.from_frame(frames[name])


def _tables(path: Path, request: Request, reshape: bool) -> Iterator[tuple[str, str, Table]]:
    """The name for its series, the name for messages and the table of each part of a file."""
    with about(path):
        if files.is_array_file(path):
            yield files.stem(path.name), str(path), stored_table(path, request)
            return
        members: list[tuple[str, Any]] = [*(_folder if path.is_dir() else files.unpack)(path)]
    while members:
        name, data = members.pop(0)
        shown = str(path) if name == path.name else f"{listing([name])} in {path}"
        with about(shown):
            grid = data if isinstance(data, Table) else _grid(data, request)
            del data
            tables = _located(grid, request, reshape)
        del grid
        for title, table in tables:
            yield title or files.stem(name), shown, table


def open_stored_panel(paths: list[Path], request: Request) -> Stored | None:
    """The unloaded panel, if `paths` is one netCDF file or Zarr store with more than a table."""
    with about(paths[0]):
        return (
            open_stored(paths[0], request)
            if len(paths) == 1 and files.is_array_file(paths[0])
            else None
        )


def _loaded(path: Path, request: Request) -> Panel | None:
    if (stored := open_stored_panel([path], request)) is None:
        return None
    with about(path), uninterrupted(), stored.dataset:
        return stored.part(0, len(stored.labels)).observed()


def load_panel(paths: list[Path], request: Request) -> Panel:
    each = request if len(paths) == 1 else replace(request, columns=None)
    panels, names = [], []
    for path in paths:
        if (panel := _loaded(path, each)) is not None:
            panels.append(panel)
            names.append(files.stem(path.name))
            continue
        tables = list(_tables(path, each, reshape=True))
        each = each if len(tables) == 1 else replace(request, columns=None)
        for name, shown, table in tables:
            with about(shown):
                panels.append(to_panel(table, each).observed())
            names.append(name)
    if len(panels) == 1:
        return panels[0]
    with about("the files together" if len(paths) > 1 else paths[0]):
        return join(panels, names, request).select(request.columns).observed()


def labelled(panel: Panel, request: Request) -> xr.DataArray:
    attrs = {"reading": "; ".join(request.notes)}
    if panel.percent:
        attrs["units"] = "percent"
    if panel.local:
        attrs["clock"] = "local"
    coords = {"time": panel.times, "asset": panel.labels}
    return xr.DataArray(panel.values, coords, ("time", "asset"), attrs=attrs)


def labelled_bars(panel: Panel, request: Request) -> xr.Dataset:
    """Open, high, low, close and volume, NaN where the panel lacks the field."""
    close = labelled(panel, request)
    attrs, close = close.attrs, close.drop_attrs(deep=False)
    fields = {"close": panel.values, **panel.bars}
    return xr.Dataset(
        {
            name: close.copy(data=fields[name]) if name in fields else xr.full_like(close, np.nan)
            for name in ("open", "high", "low", "close", "volume")
        },
        attrs=attrs,
    )


def read_table(path: Paths, **overrides: Any) -> pd.DataFrame:
    """Every column of a table by name, in file order, indexed by time if it has dates.

    Dates may repeat and text stays text. Files with the same columns are stacked, and others are
    joined on their dates. ``attrs["reading"]`` says what was guessed.
    """
    request, frames = Request(**overrides), []
    paths = as_paths(path)
    each = request if len(paths) == 1 else replace(request, columns=None)
    for file in paths:
        if (panel := _loaded(file, each)) is not None:
            index = pd.Index(panel.times, name="time") if panel.dated else None
            frames.append(pd.DataFrame(panel.values, index, panel.labels))
            continue
        for _, shown, table in _tables(file, each, reshape=False):
            with about(shown):
                frames.append(to_frame(table, each))
    frame = frames[0] if len(frames) == 1 else _join_frames(frames, request)
    frame.attrs["percent"] = tuple(name for own in frames for name in own.attrs.get("percent", ()))
    frame.attrs["reading"] = "; ".join(request.notes)
    return frame


def _join_frames(frames: list[pd.DataFrame], request: Request) -> pd.DataFrame:
    dated = {isinstance(frame.index, pd.DatetimeIndex) for frame in frames}
    names = [name for frame in frames for name in frame.columns]
    if len(dated) == 1 and all(set(frame.columns) == set(names) for frame in frames):
        request.note("stacked the files")
        joined = pd.concat(frames, ignore_index=dated == {False})
    elif (
        dated == {True} and len(set(names)) == len(names) and all(f.index.is_unique for f in frames)
    ):
        request.note("joined the files on their dates")
        joined = pd.concat(frames, axis=1, sort=True)
    else:
        raise InputError(
            "cannot read the files together: they need the same columns, "
            "or different columns and dates that do not repeat"
        )
    return (
        joined.iloc[:, places_of(request.columns, list(joined.columns))]
        if request.columns
        else joined
    )
