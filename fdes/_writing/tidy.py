"""Results as tidy tables: a column for each dimension and variable, a row for each combination."""

import math
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._types import Array, FilePath
from fdes._writing.atomic import atomic_write
from fdes._writing.columns import column_order, exported

_CELLS_PER_PIECE = 1_000_000
_COMPUTED_AT_ONCE = 2**29

Dims = tuple[Hashable, ...]
Cells = Callable[[Hashable, Array], Array]  # How the values of a named variable are written.


def as_spreadsheet_text(value: Any) -> str:
    """Text that a spreadsheet will not run as a formula, nor a terminal as an escape code."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c == "\u00a0" else ascii(c)[1:-1] for c in text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def from_spreadsheet_text(text: str) -> str:
    """A name without the apostrophe that `as_spreadsheet_text` gave it."""
    return text[1:] if text == as_spreadsheet_text(text[1:]) else text


def write_tidy(result: xr.Dataset, path: FilePath) -> None:
    """Write a Dataset as one table, in CSV or Parquet, whole or not at all.

    A variable is repeated along the dimensions of a larger one that it lacks. Variables that no
    other contains get rows of their own, with the columns that do not apply left empty.
    """
    result = exported(result)
    if not result.data_vars:
        raise InputError("the result has no variables to write")
    if result.chunks and result.nbytes <= _COMPUTED_AT_ONCE:
        result = result.compute()
    if result.attrs.get("horizon", 1) > 1:  # A reader must know that the rows overlap.
        result = result.assign_coords(horizon=result.attrs["horizon"])
    first, later = column_order(result)
    blocks = _blocks(result, [*first, *later])
    dims = [dim for block in _blocks(result, first) for dim in block]
    names = list(dict.fromkeys([*dims, *result.coords, *first, *later, *result.dims]))
    rows = max(_CELLS_PER_PIECE // len(names), 1)

    def tables(cells: Cells) -> Iterator[pd.DataFrame]:
        for block, variables in blocks.items():
            others = [name for name in result.data_vars if name not in variables]
            part = result.assign_coords({d: result[d] for d in block}).drop_vars(others)
            part = part.drop_vars(
                n for n, v in part.coords.items() if not set(v.dims) <= set(block)
            )
            yield from (
                _table(piece.compute(), block, cells) for piece in _pieces(part, block, rows)
            )

    header = [label for name in names for label in _headings(result[name])]
    if _is_parquet(path):
        from fdes._writing.parquet import write_parquet

        like = pd.DataFrame({h: [] for h in header}, dtype=object)
        like = like.assign(**{str(name): _sample(result[name]) for name in names})
        write_parquet(tables(lambda _, values: values), path, result.attrs, like)
        return
    units = {name: _time_unit(result[name]) for name in names if result[name].dtype.kind == "M"}
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        labels = list(map(as_spreadsheet_text, header))
        pd.DataFrame(columns=labels).to_csv(file, index=False, lineterminator="\n")
        for table in tables(lambda name, values: _cells(values, units.get(name))):
            table.reindex(columns=header).to_csv(
                file, header=False, index=False, lineterminator="\n"
            )


def _is_parquet(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".parquet"


def _sample(array: xr.DataArray) -> pd.Series:
    """An empty column of the array's type. Objects count as text."""
    return pd.Series([], dtype=object if array.dtype.kind in "OSUT" else array.dtype)


def _blocks(result: xr.Dataset, names: list[Hashable]) -> dict[Dims, list[Hashable]]:
    """The variables, each under the first largest set of dimensions that contains its own."""
    blocks: dict[Dims, list[Hashable]] = {}
    for name in sorted(names, key=lambda name: -result.variables[name].ndim):
        array = result.variables[name]
        fitting = (dims for dims in blocks if set(array.dims) <= set(dims))
        filled = (dims for dims in fitting if all(result.sizes[dim] for dim in dims))
        blocks.setdefault(next(filled, array.dims), []).append(name)
    return blocks


def _pieces(part: xr.Dataset, dims: Dims, rows: int) -> Iterator[xr.Dataset]:
    """Slices of about `rows` rows, in order. Lazy ones are cut where their chunks end."""
    if part.chunks and dims:
        part = part.unify_chunks()
        dim = max(part.chunksizes, key=lambda dim: len(part.chunksizes[dim]))
        stops = np.cumsum(part.chunksizes[dim])
        for start, stop in zip([0, *stops], stops, strict=False):
            yield from _pieces(part.isel({dim: slice(start, stop)}).compute(), dims, rows)
    elif math.prod(part.sizes[dim] for dim in dims) <= rows:
        yield part
    else:
        step = max(rows // math.prod(part.sizes[dim] for dim in dims[1:]), 1)
        for start in range(0, part.sizes[dims[0]], step):
            yield from _pieces(part.isel({dims[0]: slice(start, start + step)}), dims[1:], rows)


def _meanings(array: xr.DataArray) -> dict[Any, str]:
    codes = np.atleast_1d(array.attrs.get("flag_values", [])).tolist()
    return dict(zip(codes, str(array.attrs.get("flag_meanings", "")).split(), strict=False))


def _headings(array: xr.DataArray) -> list[str]:
    name = str(array.name)
    return [name, f"{name}_meaning"] if _meanings(array) else [name]


def _time_unit(array: xr.DataArray) -> Any:
    """The coarsest unit that shows every time, so that all rows are written alike."""
    times = array.to_numpy()[~np.isnat(array.to_numpy())]
    return next(
        u for u in ("D", "s", "ms", "us", "ns") if (times.astype(f"M8[{u}]") == times).all()
    )


def _cells(values: Array, time_unit: Any) -> Array:
    if values.dtype.kind == "M":
        texts = np.char.replace(np.datetime_as_string(values, time_unit), "T", " ")
        return np.where(np.isnat(values), "", texts).astype(object)
    if values.dtype.kind in "OSUT":
        names = ["" if pd.isna(v) else as_spreadsheet_text(v) for v in values.ravel().tolist()]
        return np.array(names, object).reshape(values.shape)
    return values


def _table(piece: xr.Dataset, dims: Dims, write: Cells) -> pd.DataFrame:
    sizes, columns = {dim: piece.sizes[dim] for dim in dims}, {}
    for name, variable in piece.variables.items():
        cells = xr.Variable(variable.dims, write(name, variable.to_numpy()))
        heading, *meaning = _headings(piece[name])
        columns[heading] = pd.Series(cells.set_dims(sizes).to_numpy().ravel())
        if meaning:
            columns[meaning[0]] = columns[heading].map(_meanings(piece[name]))
    return pd.DataFrame(columns)


def write_wide(panel: xr.DataArray, path: FilePath) -> None:
    """Write a (time, asset) array with a column for each series, whole or not at all."""
    if _is_parquet(path):
        from fdes._writing.parquet import write_parquet

        table = pd.DataFrame(panel.to_numpy(), columns=map(str, panel["asset"].values))
        if panel["time"].dtype.kind == "M":
            table.insert(0, "time", panel["time"].to_numpy(), allow_duplicates=True)
        write_parquet([table], path, panel.attrs, like=table)
        return
    table = pd.DataFrame(panel.to_numpy(), columns=map(as_spreadsheet_text, panel["asset"].values))
    if dated := panel["time"].dtype.kind == "M":
        unit = _time_unit(panel["time"])
        table.index = pd.Index(
            _cells(panel["time"].to_numpy(), unit), name="date" if unit == "D" else "time"
        )
    with atomic_write(path) as scratch:
        table.to_csv(scratch, index=dated, encoding="utf-8", lineterminator="\n", compression=None)
