"""From a result with any dimensions to the one slice that a picture shows."""

import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._panel.fit import Fit
from fdes._report.words import label_along, name_of, some_of
from fdes._types import Array

SURFACE = ("position_1", "position_2")
GRID = ("direction", "position", *SURFACE)


def require(result: Any, names: Iterable[str], wanted: str) -> xr.Dataset:
    """The Dataset of a result or a fit, if it has `names`; `wanted` says what would do."""
    data = result.params if isinstance(result, Fit) else result
    if not isinstance(data, xr.Dataset):
        raise InputError(f"{wanted}; got a {type(result).__name__}")
    if missing := [name for name in names if name not in data.variables and name not in data.dims]:
        kind = data.attrs.get("fdes_kind")
        found = f"this result, of the kind {kind!r}," if kind else "this Dataset"
        raise InputError(f"{wanted}; {found} has no {' or '.join(missing)}")
    return data


def _by_label(data: xr.Dataset, dim: str, label: Any) -> xr.Dataset:
    if dim not in data.dims:
        if dim in data.coords and not data[dim].ndim and np.array_equal(data[dim].values, label):
            return data
        known = ", ".join(map(str, data.dims)) or "none"
        raise InputError(f"{dim}={label!r} is not a dimension to choose along; there are: {known}")
    labelled = data if dim in data.indexes else data.assign_coords({dim: data[dim].values})
    try:
        chosen = labelled.sel({dim: label})
    except (KeyError, ValueError, TypeError, IndexError):
        chosen = None
    if chosen is None or not chosen[dim].size:
        raise InputError(f"{dim}={label!r} is not among {some_of(data[dim].values)}")
    return chosen


def narrow(data: xr.Dataset, names: Iterable[str], selection: Mapping[str, Any]) -> xr.Dataset:
    """Those of the variables `names` that exist, at the labels in `selection`."""
    for dim, label in selection.items():
        data = _by_label(data, dim, label)
    return data[[name for name in names if name in data.variables]]


def settle(data: xr.Dataset, keep: Collection[Hashable]) -> xr.Dataset:
    """`data` in memory along `keep` alone; any other dimension must be down to one label."""
    for dim in keep:
        if dim not in data.dims:
            raise InputError(f"the picture runs along {dim}; choose a slice of it, not one label")
    others = [dim for dim in data.dims if dim not in keep]
    if undecided := [dim for dim in others if data.sizes[dim] > 1]:
        choices = " and ".join(f"{dim}= (from {some_of(data[dim].values)})" for dim in undecided)
        raise InputError(f"there is more than one to draw; choose with {choices}")
    return data.isel(dict.fromkeys(others, 0)).transpose(*keep).compute()


def chosen_labels(data: xr.Dataset, *unsaid: str) -> str:
    """What was chosen, in words, with the level last."""
    unsaid += ("today", "today_1", "today_2", "as_of", "next_date", "trait", "test_trait")
    names = [name for name, coord in data.coords.items() if not coord.ndim and name not in unsaid]
    names.sort(key=lambda name: name == "alpha")
    return ", ".join(name_of(label_along(name, data[name].values[()]), 40) for name in names)


def time_dim(forecasts: xr.Dataset) -> Hashable:
    dim, dims = forecasts.attrs.get("dim", "time"), forecasts["loss"].dims
    return dims[0] if dim not in forecasts.coords and dim not in dims and dims else dim


@dataclass(frozen=True)
class Roster:
    """The series of a result, numbered along its batch dimensions. Reads only what is asked for."""

    result: xr.Dataset
    dims: tuple[Hashable, ...]

    @classmethod
    def of(cls, result: xr.Dataset, name: str, *others: Hashable) -> "Roster":
        """Along the dimensions of the variable `name`, but for alpha and `others`."""
        return cls(result, tuple(d for d in result[name].dims if d not in ("alpha", *others)))

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(self.result.sizes[dim] for dim in self.dims)

    def place(self, i: int) -> dict[Hashable, int]:
        return dict(zip(self.dims, map(int, np.unravel_index(i, self._shape)), strict=True))

    @cached_property
    def names(self) -> list[str]:
        labels = ([label_along(dim, at) for at in self.result[dim].values] for dim in self.dims)
        return [", ".join(parts) or "the series" for parts in itertools.product(*labels)]

    @property
    def cells(self) -> list[str]:
        """The names for a table's first column, which a lone unnamed series leaves empty."""
        return self.names if self.dims else [""]

    def name(self, i: int) -> str:
        return self.names[i]

    def some(self, numbers: Array) -> str:
        return some_of([self.names[i] for i in numbers], 3)

    def one(self, i: int) -> xr.Dataset:
        """Series `i`, not yet loaded, with its labels as scalar coordinates."""
        place = self.place(i)
        numbers = {dim: at for dim, at in place.items() if dim not in self.result.coords}
        return self.result.isel(place).assign_coords(numbers)

    def flat(self, array: xr.DataArray | str, *last: Hashable) -> Array:
        """The values of a variable with one row a series, and the dimensions `last` last."""
        variable = (self.result[array] if isinstance(array, str) else array).variable.compute()
        rest = {dim: n for dim, n in variable.sizes.items() if dim not in self.dims}
        rest = dict.fromkeys(last, 1) | rest
        whole = variable.set_dims(dict(zip(self.dims, self._shape, strict=True)) | rest)
        values = whole.transpose(*self.dims, ..., *last).values
        return values.reshape(len(self), *values.shape[len(self.dims) :])
