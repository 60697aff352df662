"""Calling the methods that a user's model or volatility defines, and keeping what they learn."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fdes._errors import InputError
from fdes._panel.method import Params
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Series, Task
from fdes._types import Array

_TRIAL_LENGTHS = (400, 523)
# Results use these, so a parameter of such a name is shown with an underscore after it.
_TAKEN = frozenset(
    {"alpha", "status", "n_observations", "time", "asset", "y", "X", "supplied", "as_of", "loss"}
    | {"mean_loss", "volatility", "VaR", "ES", "curve", "covariates"}
)


@lru_cache(maxsize=256)
def _keywords(function: Callable[..., Any]) -> tuple[frozenset[str], bool]:
    parameters = inspect.signature(function).parameters
    return frozenset(parameters), any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def names(method: Any, keyword: str) -> bool:
    """Whether a method has an argument of this name."""
    return keyword in _keywords(getattr(method, "__func__", method))[0]


def accepts(method: Any, keyword: str) -> bool:
    return names(method, keyword) or _keywords(getattr(method, "__func__", method))[1]


def call(method: Any, *arguments: Any, **offered: Any) -> Any:
    """Call a method with those of the `offered` keywords that it takes."""
    return method(*arguments, **{k: value for k, value in offered.items() if accepts(method, k)})


def read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def as_shape(values: Any, shape: tuple[int, ...], what: str) -> Array:
    """What a user's method returned, as floats; it may leave out leading axes."""
    try:
        found = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers; got {type(values).__name__}") from None
    if found.shape != shape[len(shape) - found.ndim :] or (not found.ndim and shape[-1] > 1):
        if found.shape != shape[:-1] or shape[-1] > 1:
            raise InputError(f"{what} must have the shape {shape}; got {found.shape}")
        found = found[..., None]
    return np.array(np.broadcast_to(found, shape))


def checked_parameters(learned: Any, owner: Any) -> Mapping[str, Any]:
    if not isinstance(learned, Mapping) or not all(isinstance(name, str) for name in learned):
        raise InputError(
            f"{type(owner).__name__}.learn must return a dict of parameters by name; "
            f"got {type(learned).__name__}"
        )
    return learned


def trial_series(task: Task, length: int, n_supplied: int = 0) -> Series:
    """Made-up data of the task's form."""
    random = np.random.default_rng(length)
    X = random.lognormal(0, 0.3, (length + 1, task.layout.width))
    return Series.of(
        random.standard_t(5, length),
        X,
        random.lognormal(0, 0.3, (length + 1, n_supplied)),
        task.horizon,
        context=random.normal(size=(length + 1, len(task.context))) if task.context else None,
        days=None if task.days is None else np.arange(float(length)),
    )


def _is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fiub" and value.size > 0
    return isinstance(value, numbers.Real | np.bool_)


@dataclass(frozen=True)
class Learned:
    """Which of a user's parameters a fit stores: the numbers and arrays of a fixed shape.

    Two trials tell them, so that a lazy result knows its shapes and nobody declares them. Any
    others are learned again, when needed, from the data that every fit holds.
    """

    prefix: str
    examples: Mapping[str, Array]
    is_complete: bool

    @classmethod
    def by_trial(cls, learn: Callable[[int], Mapping[str, Any]], prefix: str = "") -> "Learned":
        try:
            with np.errstate(all="ignore"):
                first, second = map(learn, _TRIAL_LENGTHS)
        except Exception:  # The made-up data may not suit it; a true fault shows on the real ones.
            return cls(prefix, {}, False)
        fixed = {
            name: np.asarray(value)
            for name, value in first.items()
            if _is_numeric(value) and name.isidentifier()
            if _is_numeric(second.get(name)) and np.shape(value) == np.shape(second[name])
        }
        return cls(prefix, fixed, fixed.keys() == first.keys() == second.keys())

    def _shown(self, name: str) -> str:
        return self.prefix + name + "_" * (self.prefix + name in _TAKEN)

    @property
    def _whole(self) -> str:
        """The key of all that was learned, which a forecast keeps and a fit does not."""
        return f"{self.prefix}(as learned)"

    @property
    def schema(self) -> Schema:
        schema = Schema()
        for name, example in self.examples.items():
            shown = self._shown(name)
            dims = tuple(f"{shown}_axis{i}" for i in range(example.ndim))
            coords = dict(zip(dims, map(np.arange, example.shape), strict=True))
            schema |= Schema({shown: Variable(dims, name.replace("_", " "), None)}, coords)
        return schema

    def pack(self, learned: Mapping[str, Any]) -> Params:
        def is_as_tried(name: str) -> bool:
            value, example = np.asarray(learned.get(name, "")), self.examples[name]
            return (value.shape, value.dtype.kind) == (example.shape, example.dtype.kind)

        suits = all(map(is_as_tried, self.examples))
        suits = suits and (not self.is_complete or learned.keys() == self.examples.keys())
        stored = {self._shown(name): learned[name] if suits else np.nan for name in self.examples}
        return stored | {self._whole: learned}

    def unpack(self, params: Params) -> Mapping[str, Any] | None:
        """The parameters as the user's code gave them; None if it must learn them again."""
        if self._whole in params:
            return params[self._whole]
        stored = {name: np.asarray(params.get(self._shown(name), np.nan)) for name in self.examples}
        if not self.is_complete or any(np.isnan(value).all() for value in stored.values()):
            return None
        return {name: value.astype(self.examples[name].dtype)[()] for name, value in stored.items()}
