"""Opening a netCDF file or a Zarr store: whole, in the right group, and by CF's rules."""

import re
import warnings
from collections.abc import Callable, Sequence
from math import prod
from pathlib import Path, PurePosixPath
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fdes._errors import InputError
from fdes._reading.cells import Times
from fdes._reading.files import is_zarr, needing
from fdes._reading.request import Request, listing, option, quoted
from fdes._reading.times import holds_times, read_column
from fdes._types import Array
from fdes._writing.library import netcdf_lock, open_file

_HANDLES: WeakValueDictionary[object, Any] = WeakValueDictionary()
_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_SINCE = re.compile(
    r"(?i)\s*(\w+) since (.+?(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|(?<=\d) ?[-+]\d\d?:\d\d)?\s*"
)
_MONTHS_IN = {"month": 1, "year": 12}
_UNDECODED: Any = dict.fromkeys(
    ("cache", "mask_and_scale", "decode_times", "decode_timedelta"), False
)

# Functions that open a group, give each group's variables of numbers, and close the file.
_Store = tuple[Callable[[str], xr.Dataset], Callable[[], dict[str, list[str]]], Callable[[], None]]


def open_group(path: Path, request: Request) -> xr.Dataset:
    """The undecoded group that holds the data."""
    opened, holdings, close = (_zarr if is_zarr(path) else _netcdf)(path)
    try:
        dataset = opened(group := _choose_group(holdings(), request))
        for parent in PurePosixPath(group).parents:  # A group sees the coordinates around it.
            outer = opened(str(parent)).coords
            dataset = dataset.assign_coords(
                {d: outer[d] for d in dataset.dims if d in outer and d not in dataset.coords}
            )
    except BaseException:
        close()
        raise
    if group != "/" and "/" in (wanted := request.value_column or ""):
        dataset = dataset.rename_vars({n: f"{wanted.rpartition('/')[0]}/{n}" for n in dataset})
    dataset.set_close(close)
    return dataset


def _zarr(path: Path) -> _Store:
    zarr = needing("zarr", "zarr", "a Zarr store")
    if not isinstance(zarr.open(path, mode="r"), zarr.Group):
        raise InputError("it is a bare Zarr array, without dates or names; write it with xarray")
    try:
        groups = xr.open_groups(path.resolve(), engine="zarr", consolidated=False, **_UNDECODED)
    except KeyError:
        raise InputError("its arrays do not name their dimensions; write it with xarray") from None
    holdings = {
        group: [str(n) for n, its in own.data_vars.items() if its.ndim and its.dtype.kind in "fiu"]
        for group, own in groups.items()
    }
    return groups.__getitem__, lambda: holdings, lambda: None


def _netcdf(path: Path) -> _Store:
    _check_whole(path)
    # The netCDF library crashes once the second of two handles on a file is closed, so share one.
    status = path.stat()
    opener: Any = xr.backends.CachingFileManager
    handle = _HANDLES.setdefault(
        (path.resolve(), status.st_ino, status.st_mtime_ns, status.st_size),
        opener(open_file, str(path.resolve()), mode="r", lock=netcdf_lock()),
    )

    def opened(group: str) -> xr.Dataset:
        with netcdf_lock():
            root = handle.acquire(needs_lock=False)
            _spare_caches(root if group == "/" else root[group])
        store = xr.backends.NetCDF4DataStore(handle, group=group, lock=netcdf_lock())
        return xr.open_dataset(store, **_UNDECODED)

    def holdings() -> dict[str, list[str]]:
        with netcdf_lock():
            return dict(_holdings(handle.acquire(needs_lock=False)))

    return opened, holdings, handle.close


def _spare_caches(group: Any) -> None:
    """A variable larger than its cache is read once through, and would fill that for nothing."""
    for variable in group.variables.values() if group.data_model.startswith("NETCDF4") else ():
        if 8 * variable.size > variable.get_var_chunk_cache()[0]:
            variable.set_var_chunk_cache(2**20)


def _holdings(group: Any) -> list[tuple[str, list[str]]]:
    """The variables of numbers in a group and in each one within it."""
    own = [
        name
        for name, variable in group.variables.items()
        if variable.dimensions not in ((), (name,)) and np.dtype(variable.dtype).kind in "fiu"
    ]
    return [(group.path, own), *(its for g in group.groups.values() for its in _holdings(g))]


def _choose_group(holdings: dict[str, list[str]], request: Request) -> str:
    paths = {f"{g}/{name}".strip("/"): (g, name) for g, own in holdings.items() for name in own}
    if (wanted := request.value_column) is not None:
        named = [(g, n) for path, (g, n) in paths.items() if wanted.strip("/") in (path, n)]
        if len(named) == 1 or (named and named[0][0] == "/"):
            return named[0][0]
    groups = [group for group, own in holdings.items() if own]
    if len(groups) > 1 and groups[0] != "/":
        raise InputError(
            f"its groups hold {listing(list(paths))}; choose one with {option('value_column')}"
        )
    if groups and groups != ["/"]:
        request.note(f"group {quoted(groups[0])}")
    return next(iter(groups), "/")


def _check_whole(path: Path) -> None:
    """The classic formats read zeros past the end of a file, so find the end from the header."""
    with path.open("rb") as file:
        if (magic := file.read(4))[:3] != b"CDF":
            return
        size, wide = path.stat().st_size, 8 if magic[3] == 5 else 4

        def number(width: int = wide) -> int:
            if len(data := file.read(width)) < width:
                raise EOFError("the header is truncated")
            return int.from_bytes(data, "big")

        def skip(count: int) -> None:
            file.seek(min(count + -count % 4, size), 1)

        def entries() -> range:
            number(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip(number())
                skip(_TYPE_BYTES[number(4)] * number())

        records, lengths, fixed, recorded = number(), [], [0], []
        for _ in entries():
            skip(number())
            lengths.append(number())
        skip_attributes()
        for _ in entries():
            skip(number())
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            extent = _TYPE_BYTES[number(4)] * prod(filter(None, shape))
            _, begin = number(), number(4 if magic[3] == 1 else 8)
            if 0 in shape:
                recorded.append((begin, extent))
            else:
                fixed.append(begin + extent)
    stride = sum(extent + -extent % 4 * (len(recorded) > 1) for _, extent in recorded)
    counted = recorded if 0 < records < 256**wide - 1 else []
    end = max(fixed + [begin + (records - 1) * stride + extent for begin, extent in counted])
    if size < end:
        raise EOFError(f"truncated at {size:,} of {end:,} bytes")


def decoded(raw: Array, attrs: dict[Any, Any], codes: Sequence[float] = ()) -> Array:
    """Stored numbers as floats, unpacked; NaN where unwritten, filled, invalid or in `codes`."""
    from netCDF4 import default_fillvals

    fills = [*np.ravel(attrs.get("_FillValue", [])), *np.ravel(attrs.get("missing_value", []))]
    fills = [float(fill) if isinstance(fill, str) else fill for fill in fills]
    if raw.dtype.kind == "f" or ("_FillValue" not in attrs and raw.dtype.itemsize > 1):
        fills.append(default_fillvals.get(raw.dtype.str[1:], np.nan))
    gone = np.zeros_like(raw, bool)
    for fill in {*fills, *codes}:
        if not np.isnan(fill):
            gone |= raw == (raw.dtype.type(fill) if raw.dtype.kind == "f" else fill)
    values = raw
    if packing := {name: attrs[name] for name in _PACKING if name in attrs}:
        packed = xr.Dataset({"v": ("cell", raw.ravel(), packing)})
        values = xr.decode_cf(packed)["v"].to_numpy().reshape(raw.shape)
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, beyond in ((low, np.less), (high, np.greater)):
        if limit is not None:  # CF gives limits as stored; a float on packed integers is not.
            as_stored = np.asarray(limit).dtype.kind != "f" or raw.dtype.kind == "f"
            gone |= beyond(raw if as_stored and "_Unsigned" not in attrs else values, float(limit))
    values = values.astype(float, copy=False)
    return np.where(gone, np.nan, values) if gone.any() else values


def texts(labels: xr.Variable | xr.DataArray) -> list[str]:
    return [
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        for label in labels.to_numpy().tolist()
    ]


def counts_time(variable: xr.Variable | xr.DataArray) -> bool:
    return bool(_SINCE.fullmatch(str(variable.attrs.get("units", ""))))


def read_times(labels: xr.DataArray, request: Request) -> Times:
    """Dates as CF or a text file would give them; other numbers stay as they are."""
    name, raw = str(labels.name), labels.to_numpy()
    if raw.dtype.kind not in "fiu":
        return read_column(name, pa.array(texts(labels), pa.string()), request)
    gone = np.isnan(decoded(raw, labels.attrs)) | (raw == np.iinfo(np.int64).min)
    if counts_time(labels):
        packed = any(key in labels.attrs for key in _PACKING)
        counts = (decoded(raw, labels.attrs) if packed else raw)[~gone]
        dates, local = _since(name, counts, labels.attrs, request.to_utc)
        values = np.full(len(raw), np.datetime64("NaT", "ns"))
        values[~gone] = dates
        return Times(values, [], local)
    column = pa.array(raw.astype(raw.dtype.newbyteorder("=")), mask=gone)
    small = (np.abs(raw[~gone]) < 3000).all()  # Steps, or years and their fractions.
    if request.date_format or (not small and holds_times(name, column, request)):
        return read_column(name, column, request)
    return Times(np.where(gone, np.nan, raw) if gone.any() else raw, [])


def _since(name: str, counts: Array, attrs: dict[Any, Any], to_utc: bool) -> tuple[Array, bool]:
    """The wall clock of counts from an origin, and whether that has a zone other than UTC."""
    units, calendar = str(attrs["units"]), str(attrs.get("calendar", "standard"))
    found = _SINCE.fullmatch(units)
    assert found
    unit, origin, zone = found.groups()
    if to_utc and zone:
        origin, zone = f"{origin} {zone.strip()}", None
    about = f"{quoted(name)}, in {quoted(units)} of the calendar {quoted(calendar)},"
    try:
        if months := _MONTHS_IN.get(unit.lower().rstrip("s")):
            dates = _months_after(pd.Timestamp(origin), counts * months)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # That it falls back on cftime.
                told = {"units": f"{unit} since {origin}", "calendar": calendar}
                dates = xr.decode_cf(xr.Dataset({"t": ("row", counts, told)}))["t"].to_numpy()
    except (ValueError, OverflowError):
        raise InputError(f"{about} cannot be read as dates from 1678 to 2261") from None
    if dates.dtype.kind != "M":
        spelled = [date.isoformat() for date in dates]
        dates = pd.to_datetime(spelled, format="ISO8601", errors="coerce").to_numpy()
        if (wrong := np.isnat(dates)).any():
            raise InputError(
                f"{about} has {spelled[wrong.argmax()]}, which is no date from 1678 to 2261; "
                f"to number the rows, give {option('time_column')} as 'none'"
            )
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    if (wrong := (years < 1678) | (years > 2261)).any():
        raise InputError(f"{about} reaches the year {years[wrong][0]}, outside 1678 to 2261")
    return dates.astype("datetime64[ns]"), bool(re.search("[1-9]", zone or ""))


def _months_after(origin: pd.Timestamp, months: Array) -> Array:
    """Calendar months, as people mean them; a fraction is of the month that it falls in."""
    whole = np.floor(months + 1e-6).astype(np.int64)
    first = np.datetime64(origin.strftime("%Y-%m").zfill(7), "M") + whole
    days = ((first + 1).astype("datetime64[D]") - first).astype(int)
    day = np.minimum(origin.day - 1 + np.floor((months - whole).clip(0) * days), days - 1)
    return first + day.astype("timedelta64[D]") + (origin - origin.normalize()).to_timedelta64()
