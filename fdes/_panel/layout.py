"""The columns of a matrix of covariates: curves, then scalars."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdes._intake.fdata import grid_points
from fdes._intake.returns import lag_labels
from fdes._types import Array

HISTORY = "lag"  # The dimension of a series' own past values.


@dataclass(frozen=True, eq=False)
class Block:
    """The columns along one dimension: the points of a curve, or a table of named variables."""

    dim: str
    labels: Array
    labelled: bool = True
    label_units: str = ""
    units: str = ""  # Of the values.
    name: str = ""
    headings: Sequence[str] = ()  # Where the labels are positions that were read off these.
    axis: str = ""  # What the labels measure, if `dim` does not say.

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def is_curve(self) -> bool:
        return self.labels.dtype.kind not in "OUS"

    @cached_property
    def grid(self) -> Array:
        return grid_points(self.labels)

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        if self.headings or not self.is_curve:
            return tuple(map(str, self.headings or self.labels))
        if self.dim == HISTORY:
            return tuple(f"lag{abs(point):g}" for point in self.grid)
        if self.labelled:
            return tuple(f"{self.dim}={point:g}" for point in self.grid)
        return tuple(f"x{i + 1}" for i in range(len(self)))


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: tuple[Block, ...] = ()  # If there are several, all are curves.
    scalars: tuple[str, ...] = ()

    @cached_property
    def n_points(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def width(self) -> int:
        return self.n_points + len(self.scalars)

    @cached_property
    def all_named(self) -> bool:
        """Whether every column has a name, rather than a place on a curve."""
        return not any(block.is_curve for block in self.blocks)

    @property
    def is_history(self) -> bool:
        return [block.dim for block in self.blocks] == [HISTORY]

    def placed(self) -> Iterator[tuple[slice, Block]]:
        """Each block with its columns."""
        start = 0
        for block in self.blocks:
            yield slice(start, start + len(block)), block
            start += len(block)

    def qualified(self, block: Block, name: str) -> str:
        """`name`, after that of its curve if there are several."""
        return f"{block.name} {name}" if len(self.blocks) > 1 else name

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each column."""
        points = (self.qualified(b, name) for b in self.blocks for name in b.column_names)
        return (*points, *self.scalars)

    @cached_property
    def point_labels(self) -> Array:
        """Labels for the blocks' columns: the grid of one curve, or the names of several's."""
        if len(self.blocks) == 1:
            return self.blocks[0].grid
        return np.array(self.names[: self.n_points], object)

    @cached_property
    def column_labels(self) -> Array:
        plain_curve = not (self.all_named or self.scalars)
        return self.point_labels if plain_curve else np.array(self.names, object)

    def with_history(self, lags: int) -> "Layout":
        """The series' own last `lags` values, if any, before these columns."""
        return Layout((Block(HISTORY, lag_labels(lags)),), self.names) if lags else self
