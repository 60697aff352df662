"""Attributes and names that netCDF cannot hold: stored as text, with a note to restore them by."""

import datetime
import json
import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_ATTRIBUTES, _NAMES = "fdes_encoded", "fdes_renamed"

# Subclasses come before their parents.
_TIMES: dict[type, Callable[[str], Any]] = {
    pd.Timestamp: pd.Timestamp,
    datetime.datetime: datetime.datetime.fromisoformat,
    datetime.date: datetime.date.fromisoformat,
    datetime.time: datetime.time.fromisoformat,
    np.datetime64: np.datetime64,
    pd.Timedelta: pd.Timedelta,
    datetime.timedelta: lambda text: pd.Timedelta(text).to_pytimedelta(),
}
_READERS: dict[str, Callable[[str], Any]] = {kind.__name__: read for kind, read in _TIMES.items()}
_ILLEGAL = re.compile(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]|\s$")
_LONGEST_NAME = 250  # In bytes.


def _time_kind(value: Any) -> str | None:
    return next((kind.__name__ for kind in _TIMES if isinstance(value, kind)), None)


def _plain(value: Any) -> Any:
    """`value` in JSON's types. What has no such form becomes its text."""
    if kind := _time_kind(value):
        return {f"${kind}": str(value)}
    if isinstance(value, np.ndarray | pd.Index) and value.ndim:
        value = list(value)
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {key: _plain(inner) for key, inner in value.items()}
        return {"$pairs": _plain(list(value.items()))}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(inner) for inner in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _as_key(value: Any) -> Hashable:
    return tuple(map(_as_key, value)) if isinstance(value, list) else value


def _revive(found: dict[str, Any]) -> Any:
    if len(found) == 1:
        ((key, value),) = found.items()
        if key == "$pairs":
            return {_as_key(name): inner for name, inner in value}
        if key.startswith("$") and key[1:] in _READERS:
            return _READERS[key[1:]](value)
    return found


def _loads(text: str) -> Any:
    return json.loads(text, object_hook=_revive)


def _is_native(value: Any) -> bool:
    if isinstance(value, list | tuple):
        flat = all(np.isscalar(inner) and _is_native(inner) for inner in value)
        return flat and len({isinstance(inner, str | bytes) for inner in value}) == 1
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim <= 1 and value.dtype.kind in "iufSU" and value.dtype != np.float16
    if isinstance(value, int):
        return not isinstance(value, bool) and -(2**63) <= value < 2**63
    return isinstance(value, str | bytes | float)


def _legal_names(names: list[Hashable], spaceless: Any = ()) -> dict[Hashable, str]:
    """A distinct name that netCDF accepts for each of those that it does not."""
    legal: dict[Hashable, str] = {}
    for name in names:
        text = _ILLEGAL.sub("_", unicodedata.normalize("NFC", str(name))) or "_"
        text = re.sub(r"\s", "_", text) if name in spaceless else text
        text = text.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
        if text != name:
            while text in names or text in legal.values():
                text += "_"
            legal[name] = text
    return legal


def _store_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    legal, stored, notes = _legal_names(list(attrs)), {}, []
    for name, value in attrs.items():
        kind = None if _is_native(value) else _time_kind(value) or "json"
        if kind:
            value = json.dumps(_plain(value)) if kind == "json" else str(value)
        stored[legal.get(name, name)] = value
        if kind or name in legal:
            notes.append([legal.get(name, name), _plain(name), kind])
    return stored | {_ATTRIBUTES: json.dumps(notes)} if notes else stored


def _restore_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    restored = dict(attrs)
    for stored, name, kind in _loads(restored.pop(_ATTRIBUTES, "[]")):
        if stored in restored:
            value = restored.pop(stored)
            with suppress(TypeError, ValueError):  # Another program may have changed it.
                value = _READERS.get(kind, _loads)(value) if kind else value
            restored[_as_key(name)] = value
    return restored


def _with_attributes(data: xr.Dataset, change: Callable[[Any], Any]) -> xr.Dataset:
    data = data.copy()
    data.attrs = change(data.attrs)
    for variable in data.variables.values():
        variable.attrs = change(variable.attrs)
    return data


def storable(data: xr.Dataset) -> xr.Dataset:
    """`data` with only such names and attributes as netCDF holds."""
    # A list of auxiliary coordinates is separated by spaces.
    auxiliary = set(data.coords) - set(data.dims)
    if legal := _legal_names(list(dict.fromkeys([*data.variables, *data.dims])), auxiliary):
        notes = [[stored, _plain(name)] for name, stored in legal.items()]
        data = data.rename(legal).assign_attrs({_NAMES: json.dumps(notes)})
    return _with_attributes(data, _store_attributes)


def restored(data: xr.Dataset) -> xr.Dataset:
    """What was given to `storable`."""
    data = _with_attributes(data, _restore_attributes)
    notes = _loads(data.attrs.pop(_NAMES, "[]"))
    present = {*data.variables, *data.dims}
    return data.rename({stored: _as_key(name) for stored, name in notes if stored in present})
