"""A user's function of two sets of curves as the distance, one query at a time."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdes._errors import InputError
from fdes._intake.fdata import as_fdatagrid
from fdes._models.covariates import Sample
from fdes._models.kernel.weighted import Cloud
from fdes._numerics.curves import descending_order
from fdes._panel.layout import Layout
from fdes._settings import Custom, show
from fdes._types import Array

_CURVES_AT_ONCE = 4096
_LANDMARKS = 12


def _forms(grid: Array) -> Iterator[Callable[[Array], Any]]:
    """What the function may take. scikit-fda's take arrays too, but would then ignore the grid."""
    curves = partial(as_fdatagrid, grid=grid)
    if "skfda" not in sys.modules:  # Importing it takes seconds, and this function does without.
        yield np.array
    yield from (curves, np.array)


@dataclass(frozen=True, eq=False)
class Ruler:
    """The distances from any curve to a fixed set of them."""

    function: Any
    form: Callable[[Array], Any]
    blocks: list[tuple[Any, int]]

    @classmethod
    def of(cls, function: Any, curves: Array, grid: Array) -> "Ruler":
        if isinstance(function, Custom):
            raise function.refusal()
        fault: Exception | None = None
        for form in _forms(grid):
            try:
                cls._in_blocks(function, form, curves[:3])(curves[0])
            except Exception as error:  # A function for the other form may raise anything.
                fault = fault if isinstance(fault, InputError) else error
            else:
                return cls._in_blocks(function, form, curves)
        raise InputError(
            f"the distance {show(function)} must take one curve and a set of curves, as "
            f"scikit-fda's FDataGrid or as (curves, points) arrays: {fault}"
        ) from fault

    @classmethod
    def _in_blocks(cls, function: Any, form: Callable[[Array], Any], curves: Array) -> "Ruler":
        parts = (curves[i : i + _CURVES_AT_ONCE] for i in range(0, len(curves), _CURVES_AT_ONCE))
        return cls(function, form, [(form(part), len(part)) for part in parts])

    def __call__(self, curve: Array) -> Array:
        found, query = [], self.form(curve[None])
        for block, count in self.blocks:
            distances = np.asarray(self.function(query, block), float).ravel()
            if len(distances) != count or not ((distances >= 0) & (distances < np.inf)).all():
                raise InputError(
                    f"{show(self.function)} must give a finite distance of at least 0 to each of "
                    f"{count} curves; it gave {np.array2string(distances, threshold=5)}"
                )
            found.append(distances)
        return np.concatenate(found)

    def to_landmarks(self, curves: Array) -> Array:
        """(curves, landmarks) distances to a few of `curves`, which serve as coordinates."""
        chosen = np.linspace(0, len(curves) - 1, _LANDMARKS).astype(int)
        return np.column_stack([self(curve) for curve in curves[chosen]])


@dataclass(frozen=True, eq=False)
class DistanceCloud(Cloud):
    """Training points whose coordinates are their distances from one query, which is at zero.

    So the compiled loops serve unchanged. Here `coordinates` holds the rows themselves.
    """

    rulers: list[tuple[slice, Ruler]]
    weight: Array  # Of each curve's distance, and then of each scalar.

    @classmethod
    def measured(cls, function: Any, sample: Sample, columns: Layout) -> "DistanceCloud":
        order = descending_order(sample.loss)
        x = sample.x[order]
        rulers = [(own, Ruler.of(function, x[:, own], b.grid)) for own, b in columns.placed()]
        weight = np.ones(1)
        if len(rulers) + len(columns.scalars) > 1:
            squares = [(ruler.to_landmarks(sample.x[:, own]) ** 2).mean() for own, ruler in rulers]
            spreads = np.append(np.sqrt(squares) / 2**0.5, x[:, columns.n_points :].std(axis=0))
            weight = (spreads[0] or 1.0) / np.where(spreads > 0, spreads, np.inf)
        return cls(x, sample.loss[order], sample.rows[order], rulers, weight)

    def _around(self, row: Array) -> Array:
        scalars = slice(self.rulers[-1][0].stop, None)
        gaps = [ruler(row[own]) for own, ruler in self.rulers]
        gaps += list((self.coordinates[:, scalars] - row[scalars]).T)
        return self.weight[:, None] * np.array(gaps)

    def around(self, queries: Array) -> Iterator[tuple[Array, Array]]:
        return ((self._around(row), np.zeros((1, len(self.weight)))) for row in queries)

    def around_own(self, scored: Array) -> Iterator[tuple[Array, Array]]:
        for point in scored:
            coordinates = self._around(self.coordinates[point])
            coordinates[:, point] = 0.0
            yield coordinates, np.array([point])
