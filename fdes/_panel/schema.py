"""Names, dimensions and descriptions of what a model returns, known before anything is computed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from fdes._status import status_attrs
from fdes._types import Array

SAME_AS_Y = "units of y"
WORDS: Any = np.dtype("U400")  # A fixed width lets a lazy result be saved before it is computed.


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # Besides the batch and query dimensions.
    long_name: str
    units: str | None = "1"  # SAME_AS_Y, or None where the units are mixed.
    dtype: type = np.float64
    is_location: bool = False  # Moves with a shift of the losses, as VaR does and its error not.
    choices: tuple[str, ...] = ()  # What the values 1, 2, ... stand for.

    def attrs(self, y_units: str) -> dict[str, Any]:
        if self.dtype is np.int8:
            return status_attrs()
        units = y_units if self.units == SAME_AS_Y else self.units
        attrs = {"long_name": self.long_name, "units": units, "choices": "\n".join(self.choices)}
        return {name: value for name, value in attrs.items() if value}


@dataclass(frozen=True)
class Schema:
    variables: Mapping[str, Variable] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)  # Labels of each dimension but alpha.

    def __or__(self, other: "Schema") -> "Schema":
        return Schema({**self.variables, **other.variables}, {**self.coords, **other.coords})

    def prefixed(self, prefix: str) -> "Schema":
        """The same under other names, to stand beside another model's."""
        names = {dim: prefix + dim for dim in self.coords}
        return Schema(
            {
                prefix + name: replace(v, dims=tuple(names.get(dim, dim) for dim in v.dims))
                for name, v in self.variables.items()
            },
            {names[dim]: labels for dim, labels in self.coords.items()},
        )

    def sizes(self, alpha: Array) -> dict[str, int]:
        return {"alpha": len(alpha), **{dim: len(labels) for dim, labels in self.coords.items()}}

    def blank(self, alpha: Array, *leading: int) -> dict[str, Array]:
        """Arrays with no estimate in them yet: NaN, or zero for a status."""
        sizes = self.sizes(alpha)
        return {
            name: np.full(
                (*leading, *(sizes[dim] for dim in v.dims)),
                np.nan if v.dtype is np.float64 else "" if v.dtype is WORDS else 0,
                v.dtype,
            )
            for name, v in self.variables.items()
        }


LEVELS = ("alpha",)
ERRORS = ("VaR_se", "ES_se")
LIMITS = ("VaR_lower", "VaR_upper", "ES_lower", "ES_upper")

VARIABLES = {
    "VaR": Variable(LEVELS, "Value-at-Risk", SAME_AS_Y, is_location=True),
    "ES": Variable(LEVELS, "Expected Shortfall", SAME_AS_Y, is_location=True),
    "VaR_se": Variable(LEVELS, "standard error of Value-at-Risk", SAME_AS_Y),
    "ES_se": Variable(LEVELS, "standard error of Expected Shortfall", SAME_AS_Y),
    **{
        f"{name}_{end}": Variable(
            LEVELS, f"{end} confidence limit of {name}", SAME_AS_Y, is_location=True
        )
        for name in ("VaR", "ES")
        for end in ("lower", "upper")
    },
    "tail_count": Variable(LEVELS, "effective number of tail observations"),
    "status": Variable(LEVELS, "status", None, np.int8),
    "cdf": Variable(("loss",), "probability of at most this loss"),
    "density": Variable(("loss",), "probability density of the loss", None),
    "loss": Variable((), "realised loss", SAME_AS_Y),
    "pit": Variable((), "forecast probability of at most the realised loss"),
    "data_digest": Variable((), "checksum of the data, to detect revisions", None, np.int64),
    "n_observations": Variable((), "number of valid observations"),
}


@cache
def standard(*names: str) -> Schema:
    return Schema({name: VARIABLES[name] for name in names})


def choices_of(attrs: Mapping[Any, Any]) -> list[str]:
    return str(attrs.get("choices", "")).splitlines()


def with_prefix(params: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {prefix + name: value for name, value in params.items()} if prefix else dict(params)


def without_prefix(params: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    if not prefix:
        return dict(params)
    return {k.removeprefix(prefix): v for k, v in params.items() if k.startswith(prefix)}
