"""The series in netCDF or Zarr: a panel opened without loading its values, or a plain table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.bars import adjusted, companions
from fdes._reading.cells import DATE, Table, Times, share
from fdes._reading.codes import named_codes, without_flags, without_sentinels
from fdes._reading.files import is_zarr, undamaged
from fdes._reading.header_rows import distinct, find_column
from fdes._reading.headings import heading, headings, names_a_date
from fdes._reading.lexicon import IDENTIFIERS, MONTH_PARTS, YEARS, Field, plain
from fdes._reading.netcdf import counts_time, decoded, open_group, read_times, texts
from fdes._reading.panel import Panel, places_of
from fdes._reading.request import NO_COLUMN, Request, counted, listing, option, quoted
from fdes._reading.times import SKIPPED
from fdes._types import Array
from fdes._writing.interrupts import uninterrupted

_SLAB_BYTES = 64 * 1024**2
_MOST_FIELDS = 50


@dataclass
class Stored:
    """`array` keeps the file's order of dimensions, since a lazy transpose indexes every cell."""

    dataset: xr.Dataset
    array: xr.DataArray  # As stored: neither masked nor unpacked.
    times: Array
    labels: list[str]
    request: Request
    local: bool = False
    companions: dict[str, "Stored"] = field(default_factory=dict)  # The rest of the bars.
    slab: tuple[int, Array] | None = None

    def part(self, start: int, stop: int) -> Panel:
        """A slice of the series, in memory."""
        given = {name: its._decode(its._raw(start, stop)) for name, its in self.companions.items()}
        return replace(self.panel(self.load(start, stop), given), labels=self.labels[start:stop])

    def load(self, start: int, stop: int) -> Array:
        """The (time, asset) values of a slice of series."""
        values = self._decode(self._raw(start, stop))
        if (infinite := np.isinf(values)).any():
            row, series = np.argwhere(infinite)[0]
            raise InputError(
                f"{quoted(self.labels[start + series])} is infinite at "
                f"{show_label(self.times[row])}"
            )
        return _without_codes(values, str(self.array.name), self.request)

    def lazy_panel(self, chunks: int) -> Panel:
        given = {name: its._chunked(chunks) for name, its in self.companions.items()}
        clean = partial(_checked, name=str(self.array.name), request=self.request)
        return self.panel(self._chunked(chunks).map_blocks(clean, meta=np.zeros((0, 0))), given)

    def panel(self, values: Array, given: dict[str, Array] | None = None) -> Panel:
        percent, bars = _in_percent(self.array), adjusted(values, given or {})
        names = [str(self.array.name)]
        return Panel(self.times, values, self.labels, percent, self.local, names, bars)

    @property
    def _decode(self) -> "partial[Array]":
        return partial(decoded, attrs=self.array.attrs, codes=named_codes(self.request))

    def _chunked(self, chunks: int) -> Any:
        array = self.array.chunk({"time": -1, "asset": chunks}).transpose("time", "asset")
        return array.data.map_blocks(self._decode, meta=np.zeros((0, 0)))

    def _raw(self, start: int, stop: int) -> Array:
        stop = min(stop, len(self.labels))
        slab = self.slab
        if slab is None or not slab[0] <= start <= stop <= slab[0] + slab[1].shape[1]:
            # A chunk on disk is unpacked whole, so read ahead as far as it reaches.
            on_disk = self.array.encoding.get("series_per_chunk", 1)
            ahead = min(on_disk, _SLAB_BYTES // (8 * len(self.times)))
            self.slab = slab = None
            with undamaged("file"), uninterrupted():
                part = self.array.isel(asset=slice(start, max(stop, start + ahead))).compute()
            slab = start, part.transpose("time", "asset").to_numpy()
            self.slab = slab if start + ahead > stop else None
        return slab[1][:, start - slab[0] : stop - slab[0]]


def _without_codes(values: Array, name: str, request: Request) -> Array:
    return without_flags(without_sentinels(values, request), [name], request)


def _checked(values: Array, name: str, request: Request) -> Array:
    if np.isinf(values).any():
        raise InputError("the file holds an infinite value")
    return _without_codes(values, name, request)


def _format(path: Path) -> str:
    return "Zarr store" if is_zarr(path) else "netCDF file"


def _in_percent(array: xr.DataArray) -> bool:
    return str(array.attrs.get("units", "")).strip().lower() in ("percent", "%")


@contextmanager
def _opened(path: Path, request: Request) -> Iterator[tuple[xr.Dataset, str]]:
    """The variables along time, and its dimension. The file stays open unless the block fails."""
    with undamaged(_format(path)), uninterrupted():
        dataset = open_group(path, request)
        try:
            if "fdes_kind" in dataset.attrs and request.value_column is None:
                raise InputError(
                    "it is a result of fdes, not prices or returns; open it with fdes.load"
                )
            time = _time_dimension(dataset, request)
            unfolded = _unfolded(dataset, time, request).copy()
            unfolded.set_close(dataset.close)
            yield unfolded, time
        except BaseException:
            dataset.close()
            raise


def open_stored(path: Path, request: Request) -> Stored | None:
    """None if the series are variables of one dimension, which `stored_table` reads."""
    with _opened(path, request) as (dataset, time):
        array = _variable(dataset, time, request)
        if array is None or array.ndim == 1:
            dataset.close()
            return None
        times = _times(dataset, time, request)
        stored = _arranged(dataset, array, time, times, request)
        rows = _rows_in_order(stored, request)
        names = [str(name) for name, its in dataset.items() if set(its.dims) == set(array.dims)]
        if request.bars:
            stored.companions = {
                name: _arranged(dataset, dataset[names[place]], time, times, request)
                for name, place in companions(names, [names.index(str(array.name))])[0].items()
            }
        for each in [] if rows is None else [stored, *stored.companions.values()]:
            each.array, each.times = each.array.isel(time=rows), each.times[rows]
        request.note(
            f"{_format(path).split()[0]} variable {quoted(array.name)}, time along {quoted(time)}"
        )
        return stored


def stored_table(path: Path, request: Request) -> Table:
    """The variables that have no dimension but time, as columns."""
    with _opened(path, request) as (dataset, time), dataset:
        times, labels = _times(dataset, time, request), _dates_along(dataset, time)
        arrays = {
            str(name): dataset[name]
            for name, its in dataset.variables.items()
            if its.dims == (time,) and name not in (time, getattr(labels, "name", None))
        }
        series = _with_one_price(list(_numbers(dataset, time)), request)
        columns = {
            name: pa.array(decoded(its.to_numpy(), its.attrs, named_codes(request)))
            if name in series
            else pa.array(texts(its), pa.string())
            for name, its in arrays.items()
            if name in series or its.dtype.kind in "OSUT"
        }
        times.local |= any(its.attrs.get("clock") == "local" for its in arrays.values())
        request.note(f"{_format(path).split()[0]} variables along {quoted(time)}")
        return Table(
            list(columns.values()),
            np.arange(len(times.values)) + 1,
            list(columns),
            percent=frozenset(name for name in columns if _in_percent(arrays[name])),
            times=times,
        )


def _with_one_price(names: list[str], request: Request) -> list[str]:
    """Beside a variable called close or returns, those of unknown meaning are no further assets."""
    said = {name: heading(name) for name in names}
    sure = any(
        len(n) > 4 and not its.asset and its.field <= Field.RETURN for n, its in said.items()
    )
    bare = [name for name, its in said.items() if not its.asset]
    if request.columns or request.value_column or not sure or bare == names:
        return names
    identifiers = [name for name in names if name in (*IDENTIFIERS, request.asset_column)]
    request.note(f"left out {listing([n for n in names if n not in bare + identifiers])}")
    return bare + identifiers


def _dates_along(dataset: xr.Dataset, dim: str) -> xr.DataArray | None:
    """The variable that dates a dimension, by its units, its text or its name."""
    names = sorted(
        (str(n) for n, its in dataset.variables.items() if its.dims == (dim,)), key=dim.__ne__
    )

    def spells_dates(name: str) -> bool:
        labels = dataset.variables[name]
        return (
            labels.dtype.kind in "OSUT"
            and share(pa.array(texts(labels[:50]), pa.string()), DATE) > 0.5
        )

    found = (
        name
        for test in (lambda name: counts_time(dataset.variables[name]), spells_dates, names_a_date)
        for name in names
        if test(name)
    )
    return None if (name := next(found, None)) is None else dataset[name]


def _time_dimension(dataset: xr.Dataset, request: Request) -> str:
    dims = [str(dim) for dim in dataset.dims]
    if request.time_column not in (None, NO_COLUMN):
        along = {str(n): str(its.dims[0]) for n, its in dataset.variables.items() if its.ndim == 1}
        along = {dim: dim for dim in dims} | along
        return list(along.values())[find_column("time_column", request.time_column, list(along))]
    labels = {dim: _dates_along(dataset, dim) for dim in dims}
    dated = [dim for dim, its in labels.items() if its is not None]
    in_units = [dim for dim, its in labels.items() if its is not None and counts_time(its)]
    named = [dim for dim in in_units or dated or dims if names_a_date(dim) or dim in YEARS]
    for found in (in_units, named, dated, dims):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"which of the dimensions {listing(dims) or '(none)'} is time is unclear; "
        f"name it with {option('time_column')}"
    )


def _times(dataset: xr.Dataset, dim: str, request: Request) -> Times:
    labels = _dates_along(dataset, dim)
    if request.time_column in dataset.variables and request.time_column != dim:
        labels = dataset[request.time_column]
    if request.time_column == NO_COLUMN or (labels is None and dim not in dataset.variables):
        return Times(np.arange(dataset.sizes[dim]), [])
    return replace(read_times(dataset[dim] if labels is None else labels, request), columns=[])


def _numbers(dataset: xr.Dataset, time: str) -> dict[str, xr.Variable]:
    """The variables along time that are data, and not its bounds or flags."""
    aides = " ".join(
        str(its.attrs.get(key, ""))
        for its in dataset.variables.values()
        for key in ("bounds", "ancillary_variables")
    ).split()
    return {
        str(name): its
        for name, its in dataset.data_vars.variables.items()
        if time in its.dims
        and its.dtype.kind in "fiu"
        and not (name in aides or "flag_meanings" in its.attrs or counts_time(its))
    }


def _unfolded(dataset: xr.Dataset, time: str, request: Request) -> xr.Dataset:
    """With a variable for each label, if a dimension holds fields such as close and volume."""
    arrays = _numbers(dataset, time)
    if len(arrays) != 1 or request.value_column in arrays:
        return dataset
    array = dataset[next(iter(arrays))]
    for dim in (str(d) for d in array.dims if d != time and array.sizes[d] <= _MOST_FIELDS):
        labels = _labels(dataset, array, dim)
        fields = [its.field for its in headings(labels) if array.ndim == 2 or not its.asset]
        known = {field for field in fields if field != Field.UNKNOWN}
        if len(set(labels)) == len(labels) and (
            len(known) > 1 or (array.ndim == 2 and known & {Field.VOLUME, Field.COUNT})
        ):
            parts = {label: array.variable.isel({dim: i}) for i, label in enumerate(labels)}
            return dataset.drop_dims(dim).assign(parts)
    return dataset


def _variable(dataset: xr.Dataset, time: str, request: Request) -> xr.DataArray | None:
    """The named variable, or the price among several panels; None if there is no panel."""
    arrays = _numbers(dataset, time)
    if not arrays:
        raise InputError(f"it has no variable of numbers along {quoted(time)}")
    names = [name for name, its in arrays.items() if its.ndim > 1]
    if not names:
        return None
    if request.value_column is not None:
        return dataset[
            list(arrays)[find_column("value_column", request.value_column, list(arrays))]
        ]
    bare = [name for name in names if not heading(name).asset]
    best = min(bare or names, key=lambda name: heading(name).rank)
    if len(names) == 1 or (bare and heading(best).field <= Field.VALUE):
        return dataset[best]
    raise InputError(f"it holds {listing(names)}; choose one with {option('value_column')}")


def _arranged(
    dataset: xr.Dataset, array: xr.DataArray, time: str, times: Times, request: Request
) -> Stored:
    others = [dim for dim in array.dims if dim != time]
    if len(others) > 1:
        array = array.squeeze([dim for dim in others if array.sizes[dim] == 1][: len(others) - 1])
    if array.ndim > 2 or not array.size:
        raise InputError(
            f"{quoted(array.name)} has the dimensions {dict(array.sizes)}; a panel has one of time "
            "and one of series, neither empty"
        )
    asset = next(str(dim) for dim in array.dims if dim != time)
    labels = distinct(_labels(dataset, array, asset), request)
    dims = {plain(time), plain(asset)}
    if dims & YEARS and dims & MONTH_PARTS and request.time_column is None:
        raise InputError("its years and months are two dimensions; stack them into one of time")
    on_disk = array.encoding.get("preferred_chunks", {}).get(asset, 1)
    array = array.drop_vars(list(array.coords)).rename({time: "time", asset: "asset"})
    if request.columns:
        places = places_of(request.columns, labels)
        array, labels = array.isel(asset=places), [labels[i] for i in places]
    array.encoding = {"series_per_chunk": on_disk}
    local = times.local or array.attrs.get("clock") == "local"
    return Stored(dataset, array, times.values, labels, request, local)


def _labels(dataset: xr.Dataset, array: xr.DataArray, dim: str) -> list[str]:
    names = (v for v in dataset.variables.values() if v.dims == (dim,) and v.dtype.kind in "OSUT")
    return texts(array[dim] if dim in array.coords else next(names, array[dim]))


def _rows_in_order(stored: Stored, request: Request) -> Array | None:
    """The rows by time, each time once, under the rules for text; None if they stand so."""
    times = stored.times
    undated = pd.isna(times)
    if not undated.any() and (times[1:] > times[:-1]).all():
        return None

    def values(rows: Array) -> Array:
        return stored._decode(stored.array.isel(time=rows).compute().transpose("time", ...).values)

    if undated.any() and (seen := ~np.isnan(values(np.flatnonzero(undated))).all(axis=1)).any():
        raise InputError(f"entry {np.flatnonzero(undated)[seen][0]} has values but no date")
    rows = np.flatnonzero(times > SKIPPED if times.dtype.kind == "M" else ~undated)
    steps = np.diff(times[rows]).astype(float)
    if (steps < 0).any():
        backwards = (steps <= 0).all()
        request.note("rows were newest first" if backwards else "sorted the rows by time")
        rows = rows[::-1] if backwards else rows[np.argsort(times[rows], kind="stable")]
    again = times[rows][1:] == times[rows][:-1]
    if again.any() and request.duplicates is None:
        first, second = values(rows[:-1][again]), values(rows[1:][again])
        if (differs := (first != second) & ~(np.isnan(first) & np.isnan(second))).any():
            row, series = np.argwhere(differs)[0]
            raise InputError(
                f"{quoted(stored.labels[series])} has two values at "
                f"{show_label(times[rows][1:][again][row])}, {first[row, series]:.10g} and "
                f"{second[row, series]:.10g}; keep the 'first' or 'last' with "
                f"{option('duplicates')}"
            )
    if again.any():
        request.note(f"dropped {counted(int(again.sum()), 'repeated row')}")
    return rows[~(np.r_[again, False] if request.duplicates == "last" else np.r_[False, again])]
