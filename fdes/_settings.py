"""Small immutable values that hold settings, and their JSON form."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar, TypeVar

import numpy as np

import fdes
from fdes._errors import InputError

Code = TypeVar("Code")

_REGISTERED: dict[str, Any] = {}


def is_built_in(code: Any) -> bool:
    """Whether a class, an instance or a method is part of fdes, and not a user's."""
    return str(getattr(code, "__module__", "")).startswith("fdes.")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of models and semimetrics: frozen dataclasses that are saved by name and fields."""

    _known: ClassVar[dict[str, type["Settings"]]] = {}
    # What a stored model means by a field that it lacks, and what its maker got by default.
    _FORMER_DEFAULTS: ClassVar[Mapping[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        if is_built_in(cls):
            Settings._known[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, value in fields_of(self).items():
            object.__setattr__(self, name, _freeze(value))
        self._validate()

    def _validate(self) -> None:
        """Raise InputError for a setting that is wrong whatever the data."""

    def __str__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        changed = (
            f"{name}={show(value)}"
            for name, value in fields_of(self).items()
            if show(value) != show(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"


def fields_of(settings: Settings) -> dict[str, Any]:
    return {f.name: getattr(settings, f.name) for f in dataclasses.fields(settings) if f.init}


def _freeze(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_freeze, value)) if isinstance(value, list | tuple | range) else value


def show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(show, value))}]"
    if isinstance(value, Settings | Custom):
        return str(value)
    return str(_placeholder(value)) if callable(value) else repr(value)


def rewrite(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested settings with `change` applied to every leaf."""
    if isinstance(value, tuple):
        return tuple(rewrite(item, change) for item in value)
    if not isinstance(value, Settings):
        return change(value)
    old = fields_of(value)
    new = {name: rewrite(item, change) for name, item in old.items()}
    same = all(_is_same(new[name], item) for name, item in old.items())
    return value if same else dataclasses.replace(value, **new)


def _is_same(new: Any, old: Any) -> bool:
    return new is old or (isinstance(old, tuple) and all(map(_is_same, new, old)))


def parts(value: Any) -> Iterator[Settings]:
    """Nested settings and all the settings inside them."""
    if isinstance(value, Settings):
        yield value
        value = tuple(fields_of(value).values())
    for item in value if isinstance(value, tuple) else ():
        yield from parts(item)


def leaves(value: Any) -> Iterator[Any]:
    """The plain values inside nested settings."""
    value = tuple(fields_of(value).values()) if isinstance(value, Settings) else value
    if not isinstance(value, tuple):
        yield value
        return
    for item in value:
        yield from leaves(item)


def rewrite_parts(value: Any, change: Callable[[Settings], Settings]) -> Any:
    """A copy of nested settings with `change` applied to each of their `parts`."""
    if isinstance(value, tuple):
        return tuple(rewrite_parts(item, change) for item in value)
    if not isinstance(value, Settings):
        return value
    inner = {name: rewrite_parts(item, change) for name, item in fields_of(value).items()}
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
    of_neighbors: bool = False  # Made from the response, a curve, and not given by the user.

    def __repr__(self) -> str:
        return "<neighbors>" if self.of_neighbors else "<series>"


@dataclasses.dataclass(frozen=True)
class Custom:
    """Stands for a user's code that is not registered: files hold its name and settings alone."""

    name: str
    fields: tuple[tuple[str, Any], ...] = ()

    def __str__(self) -> str:
        shown = ", ".join(f"{name}={show(value)}" for name, value in self.fields)
        return f"{self.name}({shown})" if shown else self.name

    def refusal(self) -> InputError:
        return InputError(
            f"{self.name} is your own code, which files do not store; define it and call "
            f"fdes.extend.register({self.name}) first, or build the model again"
        )


def register(code: Code) -> Code:
    """Let `fdes.load` and `fdes.update` find your class or function by its name.

    Files hold that name and the class's fields, never code. Use it as a decorator, and import the
    module that defines the class before you load.

    >>> @fdes.extend.register
    ... def largest_gap(a, b):
    ...     return abs(a - b).max(axis=-1)
    """
    if not (callable(code) and (name := _name_of(code)).isidentifier()):
        raise InputError(f"register takes a class or a named function, not {code!r}")
    if isinstance(code, type):
        _REGISTERED[name] = code
    else:  # Objects of one class, such as two distances, differ by their settings.
        _REGISTERED[str(_placeholder(code))] = code
    return code


def _name_of(code: Any) -> str:
    code = code.func if isinstance(code, functools.partial) else code
    return getattr(code, "__name__", None) or type(code).__name__


def _placeholder(code: Any) -> Custom:
    """The name of a user's function or object, and the arguments that it was made with."""
    fields: dict[str, Any] = {}
    if isinstance(code, Custom):
        return code
    if isinstance(code, functools.partial):
        fields = {f"argument{i + 1}": value for i, value in enumerate(code.args)} | code.keywords
    elif not (inspect.isroutine(code) or isinstance(code, type)):
        with suppress(TypeError, ValueError):  # Compiled types may have no signature.
            names = inspect.signature(type(code)).parameters
            fields = {name: getattr(code, name) for name in names if hasattr(code, name)}
    return Custom(_name_of(code), tuple((name, _freeze(value)) for name, value in fields.items()))


def has_own_code(settings: Any) -> bool:
    return '"Custom"' in json.dumps(encode(settings))


def encode(value: Any) -> Any:
    if isinstance(value := _freeze(value), tuple):
        return [encode(item) for item in value]
    if isinstance(value, Supplied):
        derived = {"of_neighbors": True} if value.of_neighbors else {}
        return {"type": "Supplied", "column": value.column, **derived}
    if Settings._known.get(type(value).__name__) is type(value):
        fields = {name: encode(item) for name, item in fields_of(value).items()}
        return {"type": type(value).__name__, **fields}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"type": "dict", "items": encode(tuple(value.items()))}
    code = _placeholder(value)
    fields = {name: encode(item) for name, item in code.fields}
    return {"type": "Custom", "name": code.name, "fields": fields}


def is_stored_as(settings: Any, stored: Any) -> bool:
    """Whether `settings` are those of a file, which may be older than some of their fields."""

    def agree(ours: Any, theirs: Any) -> bool:
        if isinstance(ours, list) and isinstance(theirs, list):
            return len(ours) == len(theirs) and all(map(agree, ours, theirs))
        if not (isinstance(ours, dict) and isinstance(theirs, dict)):
            return bool(ours == theirs or (ours != ours and theirs != theirs))
        if theirs.get("type") == "Custom" and "fields" not in theirs:  # Before format 3.
            return theirs["name"] in (ours.get("name"), "partial") and ours["type"] == "Custom"
        if (kind := _built_in_class(theirs.get("type"))) is not None:
            defaults = {f.name: f.default for f in dataclasses.fields(kind) if f.init}
            lacking = (defaults | kind._FORMER_DEFAULTS).items()
            theirs = theirs | {name: encode(v) for name, v in lacking if name not in theirs}
        return ours.keys() == theirs.keys() and all(agree(ours[k], theirs[k]) for k in ours)

    return agree(encode(settings), stored)


def _built_in_class(name: Any) -> Any:
    if not isinstance(name, str):
        return None
    getattr(fdes, name, None)  # This imports its module, whereupon a class registers itself.
    return Settings._known.get(name)


def _decode_custom(stored: dict[str, Any]) -> Any:
    fields = {name: decode(item) for name, item in stored.get("fields", {}).items()}
    code = Custom(stored["name"], tuple(fields.items()))
    if not isinstance(kind := _REGISTERED.get(code.name), type):
        return _REGISTERED.get(str(code), code)
    for value in fields.values():
        if isinstance(value, Custom):
            raise value.refusal()
    try:
        return kind(**fields)
    except TypeError as error:
        raise InputError(
            f"the class {code.name} does not take the stored {code}: {error}"
        ) from None


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if (name := value.get("type")) == "Custom":
        return _decode_custom(value)
    fields = {key: decode(item) for key, item in value.items() if key != "type"}
    if name == "dict":
        return dict(fields["items"])
    if (kind := Supplied if name == "Supplied" else _built_in_class(name)) is None:
        raise InputError(f"the stored model {name!r} is unknown; upgrade fdes")
    return kind(**{**getattr(kind, "_FORMER_DEFAULTS", {}), **fields})
