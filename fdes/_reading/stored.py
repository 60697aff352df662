"""A panel in a netCDF file, opened without loading its values."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.bars import adjusted, companions
from fdes._reading.files import undamaged
from fdes._reading.headers import distinct, find_column
from fdes._reading.panel import Panel, places_of
from fdes._reading.request import Request, listing, option, quoted
from fdes._reading.words import Field, names_a_date, split_field
from fdes._types import Array

_UNWRITTEN = 9.9e36  # netCDF's fill for floats, which xarray masks only where it is declared.
_SLAB_BYTES = 64 * 1024**2
_HANDLES: WeakValueDictionary[object, Any] = WeakValueDictionary()


@dataclass
class Stored:
    """`array` keeps the file's order of dimensions, since a lazy transpose indexes every cell."""

    dataset: xr.Dataset
    array: xr.DataArray
    times: Array
    labels: list[str]
    slab: tuple[int, Array] | None = None
    companions: dict[str, "Stored"] = field(default_factory=dict)  # The rest of the bars.

    def part(self, start: int, stop: int) -> Panel:
        """A slice of the series, in memory."""
        values = self.load(start, stop)
        given = {name: other._raw(start, stop) for name, other in self.companions.items()}
        return replace(self.panel(values, given), labels=self.labels[start:stop])

    def lazy_panel(self, chunks: int) -> Panel:
        given = {name: other._chunked(chunks) for name, other in self.companions.items()}
        return self.panel(self._chunked(chunks).map_blocks(_finite, dtype=float), given)

    def _chunked(self, chunks: int) -> Any:
        array = self.array.chunk({"time": -1, "asset": chunks}).transpose("time", "asset")
        return array.data.map_blocks(_clean, dtype=float)

    def load(self, start: int, stop: int) -> Array:
        """The (time, asset) values of a slice of series."""
        values = self._raw(start, stop)
        if (infinite := np.isinf(values)).any():
            row, series = np.argwhere(infinite)[0]
            raise InputError(
                f"{quoted(self.labels[start + series])} is infinite at "
                f"{show_label(self.times[row])}"
            )
        return values

    def _raw(self, start: int, stop: int) -> Array:
        stop = min(stop, len(self.labels))
        slab = self.slab
        if slab is None or not slab[0] <= start <= stop <= slab[0] + slab[1].shape[1]:
            # A chunk on disk is unpacked whole, so read ahead as far as it reaches.
            on_disk = self.array.encoding.get("series_per_chunk", 1)
            ahead = min(on_disk, _SLAB_BYTES // (8 * len(self.times)))
            self.slab = slab = None
            with undamaged("netCDF file"):
                part = self.array.isel(asset=slice(start, max(stop, start + ahead))).compute()
            slab = start, part.transpose("time", "asset").to_numpy()
            self.slab = slab if start + ahead > stop else None
        return _clean(slab[1][:, start - slab[0] : stop - slab[0]])

    def panel(self, values: Array, given: dict[str, Array] | None = None) -> Panel:
        units = str(self.array.attrs.get("units", "")).strip().lower()
        percent, local = units in ("percent", "%"), self.array.attrs.get("clock") == "local"
        bars = adjusted(values, given or {})
        return Panel(self.times, values, self.labels, percent, local, [str(self.array.name)], bars)


def _finite(values: Array) -> Array:
    if np.isinf(values).any():
        raise InputError("the netCDF file holds an infinite value")
    return values


def _clean(values: Array) -> Array:
    values = values.astype(float)
    values[(values > _UNWRITTEN) & (values < np.inf)] = np.nan
    return values


def open_stored(path: Path, request: Request) -> Stored:
    with undamaged("netCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dataset = _shared(path)
        try:
            _check_whole(path)
            return _stored(dataset, request)
        except BaseException:
            dataset.close()
            raise


def _shared(path: Path) -> xr.Dataset:
    """The file's Dataset, on the handle of any lazy panel that still reads from it.

    The netCDF library crashes once the second of two handles on a file with text is closed.
    """
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as LOCK

    status = path.stat()
    key = path.resolve(), status.st_ino, status.st_mtime_ns, status.st_size
    opener = xr.backends.CachingFileManager(netCDF4.Dataset, str(key[0]), mode="r", lock=LOCK)
    store = xr.backends.NetCDF4DataStore(_HANDLES.setdefault(key, opener))
    return xr.open_dataset(store, cache=False, decode_timedelta=False)


def _check_whole(path: Path) -> None:
    """The classic format reads zeros past the end of a file that was cut short."""
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
        from scipy.io import netcdf_file

        if file.read(1) in (b"\x01", b"\x02"):
            netcdf_file(path, mmap=True).close()  # Maps every variable, or raises.


def _stored(dataset: xr.Dataset, request: Request) -> Stored:
    if "fdes_kind" in dataset.attrs and request.value_column is None:
        raise InputError("it is a result of fdes, not prices or returns; open it with fdes.load")
    time = _time_dimension(dataset, request)
    array = _variable(dataset, time, request)
    stored = _arranged(dataset, array, time, request)
    request.note(f"netCDF variable {quoted(array.name)}, time along {quoted(time)}")
    names = [str(name) for name, other in dataset.items() if set(other.dims) == set(array.dims)]
    if request.bars and array.name in names:
        alike = replace(request, notes=[], columns=request.columns if array.ndim > 1 else None)
        stored.companions = {
            name: _arranged(dataset, dataset[names[place]], time, alike)
            for name, place in companions(names, [names.index(str(array.name))])[0].items()
        }
    return stored


def _arranged(dataset: xr.Dataset, array: xr.DataArray, time: str, request: Request) -> Stored:
    others = [dim for dim in array.dims if dim != time]
    if len(others) > 1:
        array = array.squeeze([dim for dim in others if array.sizes[dim] == 1][: len(others) - 1])
    if array.ndim > 2 or not array.size:
        raise InputError(
            f"{quoted(array.name)} has the dimensions {dict(array.sizes)}; a panel has one of time "
            "and one of series, neither empty"
        )
    if array.ndim == 1:
        array = array.compute().expand_dims(series_=[str(array.name)])
    asset = next(str(dim) for dim in array.dims if dim != time)
    times, labels = _times(dataset, time), distinct(_labels(dataset, array, asset), request)
    on_disk = array.encoding.get("preferred_chunks", {}).get(asset, 1)
    array = array.drop_vars(list(array.coords)).rename({time: "time", asset: "asset"})
    if not (times[1:] > times[:-1]).all():
        order = _ascending(times, request)
        array, times = array.isel(time=order), times[order]
    if request.columns:
        places = places_of(request.columns, labels)
        array, labels = array.isel(asset=places), [labels[i] for i in places]
    array.encoding = {"series_per_chunk": on_disk}
    return Stored(dataset, array, times, labels)


def _dates_along(dataset: xr.Dataset, dim: str) -> xr.DataArray | None:
    names = sorted(map(str, dataset.variables), key=lambda name: name != dim)
    along = (dataset[name] for name in names if dataset[name].dims == (dim,))
    return next((v for v in along if v.dtype.kind == "M" or "calendar" in v.encoding), None)


def _time_dimension(dataset: xr.Dataset, request: Request) -> str:
    dims = [str(dim) for dim in dataset.dims]
    if request.time_column is not None:
        return dims[find_column("time_column", request.time_column, dims)]
    dated = [dim for dim in dims if _dates_along(dataset, dim) is not None]
    named = [dim for dim in dated or dims if names_a_date(dim)]
    for found in (dated, named, dims):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"which of the dimensions {listing(dims) or '(none)'} is time is unclear; "
        f"name it with {option('time_column')}"
    )


def _variable(dataset: xr.Dataset, time: str, request: Request) -> xr.DataArray:
    """The named variable, the price among several, or all series of one dimension together."""
    arrays = {
        str(n): v for n, v in dataset.data_vars.items() if time in v.dims and v.dtype.kind in "fiu"
    }
    if not arrays:
        raise InputError(f"it has no variable of numbers along {quoted(time)}")
    if request.value_column is not None:
        return list(arrays.values())[
            find_column("value_column", request.value_column, list(arrays))
        ]
    panels = {name: array for name, array in arrays.items() if array.ndim > 1}
    names = list(panels or arrays)
    fields = {name: split_field(name) for name in names}
    ranked = sorted((f, n) for n, (asset, f) in fields.items() if f is not None and not asset)
    if len(names) == 1 or (ranked and ranked[0][0] <= Field.VALUE):
        return arrays[ranked[0][1] if ranked else names[0]]
    if not panels:
        return dataset[names].to_dataarray("series_", name="values")
    raise InputError(f"it holds {listing(names)}; choose one with {option('value_column')}")


def _times(dataset: xr.Dataset, dim: str) -> Array:
    dates = _dates_along(dataset, dim)
    labels = dataset[dim] if dates is None else dates
    if labels.dtype.kind in "iuf":
        return labels.to_numpy()
    try:
        texts = labels.to_numpy() if labels.dtype.kind == "M" else labels.to_numpy().astype(str)
        times = texts.astype("datetime64[ns]")
    except ValueError:
        raise InputError(f"the labels of {quoted(dim)} are not dates or numbers") from None
    if np.isnat(times).any():
        raise InputError(f"entry {np.isnat(times).argmax()} of {quoted(dim)} has no date")
    return times


def _labels(dataset: xr.Dataset, array: xr.DataArray, dim: str) -> list[str]:
    texts = (v for v in dataset.variables.values() if v.dims == (dim,) and v.dtype.kind in "OSU")
    labels = array[dim] if dim in array.coords else next(texts, array[dim])
    return [
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        for label in labels.to_numpy().tolist()
    ]


def _ascending(times: Array, request: Request) -> Array:
    """The rows in order of time, each time once."""
    order = np.argsort(times, kind="stable")
    again = times[order][1:] == times[order][:-1]
    if again.any() and request.duplicates is None:
        raise InputError(
            f"{show_label(times[order][1:][again][0])} occurs twice; "
            f"keep the 'first' or 'last' with {option('duplicates')}"
        )
    request.note("sorted the rows by time")
    return order[~(np.r_[again, False] if request.duplicates == "last" else np.r_[False, again])]
