"""Checking and aligning what a user passes to `fit` or `forecast`."""

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DataWarning, InputError, check_choice, warn
from fdes._intake.fdata import is_fdata, named_curves
from fdes._intake.grids import with_positions
from fdes._intake.holes import warn_of_holes
from fdes._intake.labels import as_labelled, as_series, check_finite, check_times
from fdes._intake.look_ahead import warn_of_look_ahead
from fdes._intake.response import review
from fdes._intake.trading_days import trading_days
from fdes._labels import show_label
from fdes._panel.curve_response import as_whole_curve, curve_dim, neighbor_sizes, with_neighbors
from fdes._panel.layout import Block, Layout
from fdes._panel.series import NEXT_DAY, POOL_COEFFICIENTS, POOL_MOVES, POOL_TRAITS, Series, Task
from fdes._panel.tags import Levels, Tags
from fdes._settings import Supplied, rewrite
from fdes._types import Array

COLUMN = "column"
_SUPPLIED = "the series in the model's settings"
_IN_RESULTS = {
    "alpha",
    "curve",
    "covariates",
    "direction",
    "loss",
    "position",
    "replicate",
    "score",
}


def check_levels(alpha: Any) -> Array:
    try:
        # Through text, a single-precision 0.01 becomes 0.01 and not 0.0099999998.
        levels = np.array(alpha, ndmin=1).astype(str).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"alpha={alpha!r} must be a number or a list of numbers") from None
    if levels.ndim != 1 or not len(levels) or len(set(levels)) < len(levels):
        raise InputError(f"alpha={alpha!r} must be one tail probability or a list of distinct ones")
    for level in levels:
        if not 0 < level <= 0.5:
            share = level / 100 if level >= 1 else level
            hint = f"; did you mean {min(share, 1 - share):.10g}?" if 0 < share < 1 else ""
            raise InputError(f"alpha={level:.10g} is not a tail probability in (0, 0.5]{hint}")
    return levels


@dataclass(frozen=True, eq=False)
class Panel:
    """Aligned inputs: "y" (time, batch), and "X" and "supplied" with one more dimension each."""

    arrays: Mapping[str, xr.DataArray]
    dim: str

    @property
    def y(self) -> xr.DataArray:
        return self.arrays["y"]

    @property
    def batch(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.y.dims if dim != self.dim)

    @property
    def units(self) -> str:
        return str(self.y.attrs.get("units", "1"))

    @property
    def days(self) -> Array | None:
        """The calendar in days since 1970, if it has dates."""
        times = self.y[self.dim].values
        if times.dtype.kind != "M":
            return None
        return times.astype("M8[s]").astype(np.int64) / 86_400


def _with_next_row(matrix: Array | None, positions: Array) -> Array:
    """The rows of the observations, then the row that follows the last of them."""
    if matrix is None:
        return np.empty((len(positions) + 1, 0))
    rows = np.full((len(positions) + 1, matrix.shape[1]), np.nan)
    rows[:-1] = matrix[positions]
    if len(positions) and positions[-1] + 1 < len(matrix):
        rows[-1] = matrix[positions[-1] + 1]
    return rows


def _expected_ends(days: Array, given: float) -> Array:
    """When the period after each observation was expected to end, or for the last is `given` to."""
    ends = trading_days(days).foreseen_ends
    if given <= (last := np.floor(days[-1])):
        wanted, seen = (np.datetime64(int(day), "D") for day in (given, last))
        raise InputError(f"next_date={wanted} must be after the last observation, of {seen}")
    return ends if np.isnan(given) else np.append(ends[:-1], given)


def unpack(arrays: Mapping[str, Array], task: Task) -> tuple[Series, Array]:
    """One series of a Panel on its own calendar, and its positions on the panel's."""
    for name in arrays.keys() & {"y", "X", "supplied"}:
        if np.isinf(arrays[name]).any():
            raise InputError(f"{name} holds an infinite value; use NaN for a gap")
    positions = np.flatnonzero(~np.isnan(arrays["y"]))
    X, supplied = (_with_next_row(arrays.get(name), positions) for name in ("X", "supplied"))
    more = {
        "days": None if task.days is None else task.days[positions],
        "moves": arrays[POOL_MOVES][positions] if POOL_MOVES in arrays else None,
        "shared": arrays.get(POOL_COEFFICIENTS),
        "shared_traits": arrays.get(POOL_TRAITS),
    }
    if NEXT_DAY in arrays and task.days is not None and len(positions):
        more["ends"] = _expected_ends(task.days[positions], arrays[NEXT_DAY][positions[-1]])
    loss = task.sign * arrays["y"][positions]
    return Series.of(loss, X, supplied, task.horizon, **more), positions


def match_batch(array: xr.DataArray, name: str, y: xr.DataArray, dim: str) -> xr.DataArray:
    """`array` with the batch dimensions that it shares with `y` in the order of `y`."""
    for batch in (d for d in y.dims if d != dim and d in array.dims):
        if batch in y.indexes and batch in array.indexes:
            wanted, present = y.indexes[batch], array.indexes[batch]
            if not present.is_unique and not present.equals(wanted):
                raise InputError(f"{name} repeats a label along {batch}")
            if len(missing := wanted[~wanted.isin(present)]):
                raise InputError(f"{name} has nothing for {batch} {show_label(missing[0])!r}")
            array = array if present.equals(wanted) else array.sel({batch: wanted.to_numpy()})
        elif array.sizes[batch] != y.sizes[batch]:
            raise InputError(f"{name} has {array.sizes[batch]} along {batch}, y {y.sizes[batch]}")
    return array


def _span(times: pd.Index) -> str:
    return f"{show_label(times[0])} to {show_label(times[-1])}" if len(times) else "nothing"


def on_calendar(array: xr.DataArray, name: str, y: xr.DataArray, dim: str) -> xr.DataArray:
    """`array` checked against `y`, and labelled like it if it was not labelled."""
    if dim in array.indexes and not array.indexes[dim].is_monotonic_increasing:
        if dim not in y.indexes and array[dim].dtype.kind != "M":
            array = array.drop_vars(dim)  # Rows pair by position, so they must stay in theirs.
        elif dim in y.indexes and array.indexes[dim].inferred_type != "string":
            array = array.sortby(dim)
    check_times(array, name, dim)
    check_finite(array, name)
    array = match_batch(array, name, y, dim).reset_coords(drop=True)
    if dim in array.indexes and dim in y.indexes:
        ours, theirs = y.indexes[dim], array.indexes[dim]
        zones = y[dim].attrs.get("time_zone"), array[dim].attrs.get("time_zone")
        if all(zones) and zones[0] != zones[1]:
            raise InputError(
                f"y is in the time zone {zones[0]} and {name} in {zones[1]}; convert one of them"
            )
        comparable = (ours.dtype.kind == "M") == (theirs.dtype.kind == "M")
        if not (comparable and ours.isin(theirs).any()):
            raise InputError(
                f"{name} and y do not overlap in {dim}: {name} covers {_span(theirs)} "
                f"and y covers {_span(ours)}"
            )
        return array
    if array.sizes[dim] != y.sizes[dim]:
        raise InputError(
            f"{name} has {array.sizes[dim]} rows and y has {y.sizes[dim]}; without labels on both, "
            "they must have one row for each observation"
        )
    array = array.drop_vars(dim, errors="ignore")
    return array.assign_coords({dim: y[dim].variable}) if dim in y.indexes else array


def as_columns(array: xr.DataArray, dim: Hashable | None, column: str = COLUMN) -> xr.DataArray:
    """`array` with `dim`, or a new dimension of length one, as its unlabelled columns."""
    if dim is None:
        return array.expand_dims(column, axis=-1)
    return array.drop_vars([dim], errors="ignore").rename({dim: column})


def join_columns(parts: list[xr.DataArray], column: str = COLUMN) -> xr.DataArray:
    if len(parts) == 1:
        return parts[0].transpose(..., column)
    parts = list(xr.align(*parts, join="outer", exclude=[column]))
    wide = xr.broadcast(*parts, exclude=[column])
    return xr.concat(wide, column, coords="minimal", compat="override").transpose(..., column)


def _read_block(
    array: xr.DataArray, along: Hashable, name: str, curves: bool, taken: Container[Hashable]
) -> tuple[xr.DataArray, Block]:
    """The columns along a dimension that y lacks, in order; tenors become a curve's positions."""
    if along in _IN_RESULTS:
        raise InputError(f"{name} has the dimension {along!r}, which results need; rename it")
    given, labelled = array[along].values, along in array.indexes
    if labelled and not (index := array.indexes[along]).is_unique:
        repeated = show_label(index[index.duplicated()][0])
        raise InputError(f"{name} has the column {repeated!r} twice")
    array = with_positions(array, along) if curves else array
    labels, headings = array[along].values, []
    if labels.dtype.kind in "iufmM":
        order = np.argsort(labels, kind="stable")
        headings = [str(label) for label in given[order]] if given.dtype.kind in "OU" else []
        array = array if (np.diff(order) == 1).all() else array.isel({along: order})
    if along == "_point":
        free = "point_of_X" if "point" in taken else "point"
        array = array.rename(_point=(along := "covariate" if labels.dtype == object else free))
    axis = array[along].attrs
    block = Block(
        str(along),
        array[along].values,
        labelled,
        str(axis.get("units", "")),
        str(array.attrs.get("units", "")),
        "" if array.name is None else str(array.name),
        headings,
        str(axis.get("long_name", "")),
    )
    return array, block


def _warn_of_shared_points(array: xr.DataArray, name: str, y: xr.DataArray, dim: str) -> None:
    """A dimension of both y and X is one of series. Say so where it looks like a curve's."""
    for along in set(array.dims) & set(y.dims) - {dim, "asset"}:
        labels = with_positions(array, along)[along].values
        if along in array.indexes and labels.dtype.kind in "iufm" and len(labels) > 2:
            warn(
                f"y and {name} share the dimension {along!r}, so the series of each {along} gets "
                f"the value of {name} at that {along} alone, as one scalar. To give every series "
                f"the whole curve, rename it in X: X.rename({along}='{along}_of_X').",
                DataWarning,
                code="shared_dimension",
            )


def _on_own_grids(parts: list[tuple[xr.DataArray, Block]]) -> tuple[Block, ...]:
    """The blocks, with a dimension of its own for a curve whose grid differs from an earlier's."""
    grids: dict[str, Array] = {}
    blocks = []
    for _, block in parts:
        if not np.array_equal(grids.setdefault(block.dim, block.labels), block.labels):
            block = replace(block, dim=f"{block.name}_{block.dim}", axis=block.axis or block.dim)
        blocks.append(block)
    return tuple(blocks)


def _read_covariates(
    X: Any, y: xr.DataArray, dim: str, curves: bool
) -> tuple[xr.DataArray, Layout]:
    X = named_curves(X)
    parts: list[tuple[xr.DataArray, Block]] = []
    scalars: list[tuple[str, xr.DataArray]] = []
    for key, values in X.items() if isinstance(X, Mapping) else [(None, X)]:
        name = "X" if key is None else f"X[{key!r}]"
        array = as_whole_curve(as_labelled(values, name, dim, "_point"), name, y)
        array = on_calendar(array, name, y, dim)
        array = array if key is None else array.rename(str(key))
        if len(own := [d for d in array.dims if d not in y.dims]) > 1:
            raise InputError(
                f"{name} has the dimensions {own} that y lacks; it may have only one, for the "
                "points of a curve or for the covariates. Select a series, give y the others, or "
                "pass several curves as a Dataset"
            )
        if own:
            parts.append(_read_block(array, own[0], name, curves, y.dims))
        else:
            _warn_of_shared_points(array, name, y, dim)
            scalars.append((str("x" if array.name is None else array.name), array))
    if len(parts) > 1:  # Beside a curve, a table of named columns is so many scalars.
        for array, block in (part for part in parts if not part[1].is_curve):
            each = (array.isel({block.dim: i}, drop=True) for i in range(len(block)))
            names = (
                f"{block.name} {name}" if _repeats(name, parts) else name
                for name in block.column_names
            )
            scalars += zip(names, each, strict=True)
        parts = [part for part in parts if part[1].is_curve]
    layout = Layout(_on_own_grids(parts), tuple(name for name, _ in scalars))
    if not layout.width:
        raise InputError("X has no columns; omit it")
    if len(set(layout.scalars)) < len(scalars):
        raise InputError(f"X has a covariate twice among {list(layout.scalars)}")
    for array, block in parts:
        if curves and block.is_curve:
            warn_of_holes(array, block.dim, y)
    columns = [as_columns(array, block.dim) for array, block in parts]
    return join_columns(columns + [as_columns(array, None) for _, array in scalars]), layout


def _repeats(name: str, parts: list[tuple[xr.DataArray, Block]]) -> bool:
    return sum(name in block.column_names for _, block in parts) > 1


def _read_response(y: Any, X: Any, dim: str) -> xr.DataArray:
    curves = is_fdata(y) or {"lag", "point"} & set(getattr(y, "dims", ()))
    table = isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1 and np.ndim(X) == 1
    if table or (curves and not (isinstance(y, xr.DataArray) and curve_dim(y))):
        raise InputError(
            "y holds curves; were y and X swapped? The series comes first. If the curves are the "
            "response, name their dimension with curve="
        )
    series = as_series(y, "y", dim)
    if not series.size:
        raise InputError(f"y is empty: its sizes are {dict(series.sizes)}")
    if clash := set(series.dims) & {*_IN_RESULTS, COLUMN, "covariate", "query"}:
        raise InputError(f"y has the dimension {clash.pop()!r}, which results need; rename it")
    on_time = [name for name, coord in series.coords.items() if dim in coord.dims and name != dim]
    return series.drop_vars(on_time)


def _read_supplied(values: Any, y: xr.DataArray, dim: str) -> xr.DataArray:
    name = _SUPPLIED
    if values is None:
        raise InputError(f"{name} (bars, or a volatility) is missing; give it again")
    array = on_calendar(as_labelled(values, name, dim, "asset"), name, y, dim)
    if extra := set(array.dims) - set(y.dims):
        raise InputError(f"{name} has the dimension {extra.pop()!r}, which y lacks")
    return as_columns(array, None, "supplied_column")


def _warn_of_other_dates(supplied: list[xr.DataArray], y: xr.DataArray, dim: str) -> None:
    """Returns stand in where a measure is missing, so dates that hardly match would pass unseen."""
    if dim in y.indexes:
        times = y.indexes[dim]
        shared = min(times.isin(array.indexes[dim]).sum() for array in supplied)
        if 2 * shared < len(times):
            warn(
                f"{_SUPPLIED} (bars, or a volatility) has only {shared:,} of the {len(times):,} "
                "dates of y, and tells nothing of the others",
                DataWarning,
                code="few_measures",
            )


def bind(
    model: Any, y: Any, X: Any, alpha: Any, tail: str, dim: str, *, checked: bool = True
) -> tuple[Any, Panel, Task, xr.DataArray]:
    """The model without the series in its settings, all inputs on one calendar, the task, and y.

    The calendar also has the times that only a covariate has: one may be the next period.
    Unless `checked`, `y` may be any number, and the columns of `X` keep their names.
    """
    levels = check_levels(alpha)
    check_choice("tail", tail, ("lower", "upper"))
    y = _read_response(y, X, dim)
    arrays, layout, supplied = {"y": y}, Layout(), []

    def detach(value: Any) -> Any:
        if not isinstance(value, Supplied):
            return value
        values = neighbor_sizes(y, dim) if value.of_neighbors else value.values
        supplied.append(_read_supplied(values, y, dim))
        return replace(value, values=None, column=len(supplied) - 1)

    model = rewrite(with_neighbors(model) if curve_dim(y) else model, detach)
    tags = Tags() if model is None else model._tags
    if X is not None:
        arrays["X"], layout = _read_covariates(X, y, dim, checked and tags.reads_curves)
    if checked:
        strict = tags.levels < (Levels.GIVEN_X if layout.width else Levels.TAKEN)
        arrays["y"] = y = review(y, arrays.get("X"), tail, dim, strict=strict)
    if supplied:
        _warn_of_other_dates(supplied, y, dim)
        arrays["supplied"] = join_columns(supplied, "supplied_column")
    if dim in y.indexes and len(arrays) > 1:
        calendar = y.indexes[dim]
        if calendar.inferred_type != "string":
            for array in arrays.values():
                calendar = calendar.union(array.indexes[dim])
        arrays = {name: a.reindex({dim: calendar}, copy=False) for name, a in arrays.items()}
    ordered = {name: array.transpose(dim, ...) for name, array in arrays.items()}
    if checked and X is not None:
        warn_of_look_ahead(ordered["y"], ordered["X"], layout.names)
    panel = Panel(ordered, dim)
    return model, panel, Task(levels, tail, layout, days=panel.days), y
