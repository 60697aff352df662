"""Small immutable values that hold settings, and their JSON form."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

import fdes
from fdes._errors import InputError


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of models and semimetrics: frozen dataclasses that are saved by name and fields."""

    _known: ClassVar[dict[str, type["Settings"]]] = {}
    # What a stored model means by a field that it lacks, and what its maker got by default.
    _FORMER_DEFAULTS: ClassVar[Mapping[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("fdes."):
            Settings._known[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, value in _fields(self).items():
            object.__setattr__(self, name, _freeze(value))
        self._validate()

    def _validate(self) -> None:
        """Raise InputError for a setting that is wrong whatever the data."""

    def __str__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        changed = (
            f"{name}={_show(value)}"
            for name, value in _fields(self).items()
            if _show(value) != _show(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"


def _fields(settings: Settings) -> dict[str, Any]:
    return {f.name: getattr(settings, f.name) for f in dataclasses.fields(settings) if f.init}


def _freeze(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_freeze, value)) if isinstance(value, list | tuple | range) else value


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    return str(value) if isinstance(value, Settings) else repr(value)


def rewrite(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested settings with `change` applied to every leaf."""
    if isinstance(value, tuple):
        return tuple(rewrite(item, change) for item in value)
    if not isinstance(value, Settings):
        return change(value)
    old = _fields(value)
    new = {name: rewrite(item, change) for name, item in old.items()}
    return value if new == old else dataclasses.replace(value, **new)


def parts(value: Any) -> Iterator[Settings]:
    """Nested settings and all the settings inside them."""
    if isinstance(value, Settings):
        yield value
        value = tuple(_fields(value).values())
    for item in value if isinstance(value, tuple) else ():
        yield from parts(item)


def rewrite_parts(value: Any, change: Callable[[Settings], Settings]) -> Any:
    """A copy of nested settings with `change` applied to each of their `parts`."""
    if isinstance(value, tuple):
        return tuple(rewrite_parts(item, change) for item in value)
    if not isinstance(value, Settings):
        return value
    inner = {name: rewrite_parts(item, change) for name, item in _fields(value).items()}
    return change(dataclasses.replace(value, **inner))


def with_former_defaults(settings: Settings) -> Any:
    """What the call that made `settings` meant when the first files were stored."""

    def revert(part: Settings) -> Settings:
        former = part._FORMER_DEFAULTS
        unset = (name for name in former if getattr(part, name) == getattr(type(part), name))
        return dataclasses.replace(part, **{name: former[name] for name in unset})

    return rewrite_parts(settings, revert)


@dataclasses.dataclass(frozen=True, eq=False)
class Supplied:
    """A user's labelled series inside a model's settings.

    The shared layer aligns `values` with the data and leaves only the `column` of
    `Series.supplied` in its place, so that models stay small when sent to a worker.
    """

    values: Any = None
    column: int = 0

    def __repr__(self) -> str:
        return "<series>"


@dataclasses.dataclass(frozen=True)
class Custom:
    """Stands for a user's code in a loaded model: code is never stored."""

    name: str


def encode(value: Any) -> Any:
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if isinstance(value, Supplied):
        return {"type": "Supplied", "column": value.column}
    if Settings._known.get(type(value).__name__) is type(value):
        fields = {name: encode(item) for name, item in _fields(value).items()}
        return {"type": type(value).__name__, **fields}
    if value is None or isinstance(value, str | int | float):
        return value
    name = value.name if isinstance(value, Custom) else getattr(value, "__name__", None)
    return {"type": "Custom", "name": name or type(value).__name__}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    # A class registers itself when its module is imported, which asking for its name brings about.
    getattr(fdes, str(value.get("type")), None)
    kinds: dict[str, Any] = {**Settings._known, "Supplied": Supplied, "Custom": Custom}
    if value.get("type") not in kinds:
        raise InputError(f"the stored model {value.get('type')!r} is unknown; upgrade fdes")
    kind, fields = kinds[value["type"]], {k: decode(v) for k, v in value.items() if k != "type"}
    return kind(**{**getattr(kind, "_FORMER_DEFAULTS", {}), **fields})
