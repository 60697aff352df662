"""Queries as users write them, to and from the matrix that a model sees."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake import grids
from fdes._intake.fdata import from_fdatagrid, grid_points, is_fdata, named_curves
from fdes._intake.labels import as_labelled, check_finite
from fdes._labels import show_label
from fdes._panel.inputs import COLUMN, Panel, as_columns, join_columns, match_batch
from fdes._panel.layout import Block, Layout
from fdes._panel.series import Queries
from fdes._types import Array

QUERY = "_query"
_QUERIES_PER_CHUNK = 2048


def to_queries(matrix: Array | None, lags: int, row: int) -> Queries:
    if matrix is None:
        return Queries(np.array([row]))
    history = matrix[:, :lags] if lags else None
    return Queries(np.full(len(matrix), row), history, matrix[:, lags:])


def _describe(labels: Array) -> str:
    return f"{len(labels)} points from {show_label(labels[0])} to {show_label(labels[-1])}"


def _in_order(array: xr.DataArray, dim: Hashable, wanted: Array, labelled: bool) -> xr.DataArray:
    """`array` with the columns along `dim` in the order that the model was fitted on."""
    found = array[dim].values
    if labelled and dim in array.indexes:
        if wanted.dtype.kind in "OUS":
            names = [str(label) for label in found]
            for name in wanted:
                if names.count(name) != 1:
                    fault = "repeats" if name in names else "lacks"
                    raise InputError(f"X {fault} the covariate {name!r}; it has {names}")
            return as_columns(array.isel({dim: [names.index(name) for name in wanted]}), dim)
        if found.dtype.kind in "OU" and (places := grids.positions(found, forced=True)) is not None:
            found = places  # Tenors, or numbers out of order, which pandas input leaves as names.
        if found.dtype.kind == "m" and wanted.dtype.kind == "f":
            minutes = found / np.timedelta64(1, "m")  # As `covariates` labels times of day.
            found = minutes if np.array_equal(np.sort(minutes), wanted) else found
        if found.dtype.kind in "iufmM" and len(found) == len(wanted):
            order = np.argsort(found)
            grid = grid_points(wanted)
            if np.allclose(grid_points(found[order]), grid, rtol=0, atol=1e-9 * np.ptp(grid)):
                return as_columns(array.isel({dim: order}), dim)
    elif len(found) == len(wanted):
        return as_columns(array, dim)
    given = _describe(array[dim].values) if len(found) else "none"
    raise InputError(
        f"X is on a different grid than at fit time: {given} against {_describe(wanted)}; "
        "put it on the fitted grid"
    )


def curve_name(layout: Layout, block: Block) -> str:
    """The variable that holds a curve in a result."""
    return "curve" if len(layout.blocks) == 1 else f"curve_{block.name}"


def _curve_in(X: Mapping[Hashable, Any], layout: Layout, block: Block) -> xr.DataArray:
    for name in (block.name, curve_name(layout, block)):
        if name and name in X and np.ndim(X[name]):
            return _from_array(X[name], Layout((block,)))
    if len(layout.blocks) > 1:
        raise InputError(f"X lacks the curve {block.name!r}; it has {list(X)}")
    curves = [v for v in X.values() if block.dim in getattr(v, "dims", ())]
    if len(curves) != 1:
        raise InputError(f"X must have one variable along {block.dim!r}; it has {len(curves)}")
    return _in_order(curves[0], block.dim, block.labels, block.labelled)


def _from_dataset(X: Mapping[Hashable, Any], layout: Layout) -> xr.DataArray:
    if layout.blocks and layout.all_named and layout.blocks[0].dim not in getattr(X, "dims", ()):
        layout = Layout(scalars=layout.names)
    parts = [_curve_in(X, layout, block) for block in layout.blocks]
    tables = [v for v in X.values() if "covariate" in getattr(v, "indexes", ())]
    for name in layout.scalars:
        if name in X:
            parts.append(_from_array(X[name], Layout(scalars=(name,))))
        elif holding := [table for table in tables if name in table.indexes["covariate"]]:
            parts.append(as_columns(holding[0].sel(covariate=name, drop=True), None))
        else:
            raise InputError(f"X lacks the covariate {name!r}; it has {list(X)}")
    return as_labelled(join_columns(parts), "X", "query", COLUMN)


def _from_array(X: Any, layout: Layout) -> xr.DataArray:
    block = layout.blocks[0] if layout.blocks else Block("point", np.arange(0), labelled=False)
    if isinstance(X, int | float | np.number):
        X = [X]
    if isinstance(X, pd.Series) and layout.width > 1:
        X = X.to_frame().T.reset_index(drop=True)
    if is_fdata(X) and block.labelled and block.is_curve:
        X = from_fdatagrid(X, dim="query", grid=block.grid)
        X = X.rename({X.dims[1]: block.dim})
    dated = isinstance(getattr(X, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    array = as_labelled(X, "X", "time" if dated else "query", "_point")
    named = isinstance(X, xr.DataArray)
    dim = next((d for d in (block.dim, block.axis, "covariate", "_point") if d in array.dims), None)
    if dim is None and layout.width > 1:
        if array.ndim == 1 and not named:
            array, dim = array.rename(query="_point").expand_dims("query"), "_point"
        elif array.ndim and (not named or not block.labelled):
            dim = str(array.dims[-1])
        else:
            raise InputError(f"X has no dimension {block.dim!r}, along which the model was fitted")
    if dim is None:
        return as_columns(array, None)
    if len(block) == layout.width:
        return _in_order(array, dim, block.labels, block.labelled)
    if layout.n_points and array.sizes[dim] != layout.width:
        curves = [one.name for one in layout.blocks]
        what = f"the curves {curves}" if len(curves) > 1 else "a curve"
        what += f" and the scalars {list(layout.scalars)}" if layout.scalars else ""
        raise InputError(f"the model was fitted on {what}; pass a Dataset with all of them")
    return _in_order(array, dim, np.array(layout.names, object), True)


def _labelled_curve(values: xr.DataArray, block: Block, units: str) -> xr.DataArray:
    attrs = {"long_name": block.name or "covariate curve", "units": units}
    curve = values.rename({COLUMN: block.dim}).drop_attrs(deep=False)
    if block.labelled:
        axis = {"long_name": block.axis, "units": block.label_units}
        curve.coords[block.dim] = block.dim, block.labels, {k: v for k, v in axis.items() if v}
    return curve.assign_attrs({name: value for name, value in attrs.items() if value})


def label_queries(matrix: xr.DataArray, layout: Layout, history_units: str = "") -> xr.Dataset:
    """A query matrix as curves and named "covariates", whichever it has.

    Along "lag", units say that the curve is the series' own history.
    """
    points = 0 if layout.all_named else layout.n_points
    parts = {
        curve_name(layout, block): _labelled_curve(
            matrix.isel({COLUMN: columns}),
            block,
            history_units if layout.is_history else block.units,
        )
        for columns, block in layout.placed()
        if block.is_curve
    }
    if points < layout.width:
        scalars = matrix.isel({COLUMN: slice(points, None)}).rename({COLUMN: "covariate"})
        scalars = scalars.assign_coords(covariate=np.array(layout.names[points:], object))
        parts["covariates"] = scalars.drop_attrs(deep=False).assign_attrs(long_name="covariates")
    return xr.Dataset(parts)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A user's queries as one matrix, and the way back to their own dimensions."""

    matrix: xr.DataArray  # (any batch dimensions, query dimensions, column)
    sizes: dict[Hashable, int]  # Of the query dimensions.
    foreign: bool = True  # False for the fit's own grid, which lies within its data.

    @classmethod
    def read(cls, X: Any, layout: Layout, panel: Panel) -> "Scenarios":
        if not layout.width:
            raise InputError("the model was fitted with no covariates; call predict() without X")
        X = named_curves(X)
        matrix = _from_dataset(X, layout) if isinstance(X, Mapping) else _from_array(X, layout)
        matrix = match_batch(matrix, "X", panel.y, panel.dim).transpose(..., COLUMN)
        check_finite(matrix, "X")
        if not matrix.size:
            raise InputError("X holds no query")
        if clash := {"alpha", "replicate", "loss"} & set(matrix.dims):
            raise InputError(f"X has the dimension {clash.pop()!r}, which results need; rename it")
        sizes = {d: n for d, n in matrix.sizes.items() if d not in (*panel.batch, COLUMN)}
        return cls(matrix, sizes)

    def flat(self, lazy: bool) -> xr.DataArray:
        """The matrix with one dimension of queries, cut into chunks if the work is lazy."""
        variable = self.matrix.variable
        if self.sizes:
            variable = variable.stack({QUERY: list(self.sizes)})
        else:
            variable = variable.set_dims((QUERY, *variable.dims))
        if lazy and variable.chunks is None:
            variable = variable.chunk({QUERY: _QUERIES_PER_CHUNK})
        return xr.DataArray(variable.transpose(..., QUERY, COLUMN))

    def unflatten(self, result: xr.Dataset, batch: tuple[Hashable, ...]) -> xr.Dataset:
        variables = {
            name: (
                array.variable.unstack({QUERY: self.sizes})
                if self.sizes
                else array.variable.isel({QUERY: 0})
            ).transpose(*batch, *self.sizes, ...)
            for name, array in result.data_vars.items()
        }
        labels = {k: c.variable for k, c in self.matrix.coords.items() if k not in variables}
        own = {k: c.variable for k, c in result.coords.items() if k not in self.sizes}
        return xr.Dataset(variables, labels | own)


def lay_out(axes: xr.Dataset, names: Array, positions: Array, surface: bool) -> xr.DataArray:
    """The query matrix of a grid, from each series' center, steps and scores."""
    position = {"long_name": "quantile of the data along the direction", "units": "1"}
    axes = axes.assign_coords(
        direction=("direction", names, {"long_name": "direction in which the covariate moves"}),
        position=("position", positions, position),
        score=axes.score.assign_attrs(long_name="distance from the mean along the direction"),
        today=axes.today.assign_attrs(long_name="position of the latest covariates", units="1"),
    )
    moves = (axes.score.variable * axes.step).transpose(..., "direction", "position", COLUMN)
    moves = moves.assign_coords(position=axes.position, score=axes.score, today=axes.today)
    if not surface:
        return (moves + axes.center).transpose(*moves.dims)
    first, second = (
        moves.isel(direction=i)
        .drop_vars("direction")
        .rename(position=f"position_{i + 1}", score=f"score_{i + 1}", today=f"today_{i + 1}")
        for i in range(2)
    )
    matrix = (axes.center + first + second).transpose(..., "position_1", "position_2", COLUMN)
    return matrix.assign_coords(
        {
            f"position_{i + 1}": (f"position_{i + 1}", positions, position | {"direction": name})
            for i, name in enumerate(names)
        }
    )
