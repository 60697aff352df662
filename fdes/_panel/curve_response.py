"""A curve as the response: a panel of its points, which lend each other their latest moves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.fdata import from_fdatagrid, grid_points, is_fdata
from fdes._intake.grids import positions, with_positions
from fdes._intake.labels import as_labelled
from fdes._numerics.linear import project
from fdes._numerics.path_scale import averages
from fdes._panel.apply import map_series
from fdes._panel.tags import ScaleTags
from fdes._settings import Supplied, rewrite_parts
from fdes._types import Array

CURVE_DIM = "curve_dim"  # The attribute of y, and of its results, that names the curve's dimension.

_REACH = 0.15  # Of the curve's points; a neighbour this far away counts 1/e as much.
_USUAL, _WEEKS = 250, 50  # The half-lives of a point's usual size, and of a weekday's mean.


def curve_dim(data: xr.DataArray | xr.Dataset) -> str | None:
    return along if (along := data.attrs.get(CURVE_DIM)) in data.dims else None


def _could_be_returns(X: Any) -> bool:
    """Whether X is one series that often changes its sign, so that it and y may be swapped."""
    if is_fdata(X) or isinstance(X, Mapping) or np.ndim(X) != 1:
        return False
    return bool(np.mean(np.diff(np.asarray(X, float) < 0)) > 0.2)


def as_curves(y: Any, X: Any, curve: str | None, dim: str) -> Any:
    """`y` marked as curves along `curve`; scikit-fda's are curves in any case."""
    if curve is None and (not is_fdata(y) or _could_be_returns(X)):
        return y
    if is_fdata(y):
        y = from_fdatagrid(y, dim=dim)
        y = y.rename({y.dims[1]: (curve := curve or str(y.dims[1]))})
    if not isinstance(curve, str) or curve == dim:
        raise InputError(f"curve={curve!r} must name the dimension of the curve's points")
    if not isinstance(y, xr.DataArray):  # A table's columns are the points.
        y = as_labelled(y, "y", dim, "asset")
        y = with_positions(y.rename(asset=curve), curve) if y.ndim == 2 else y
    if y.sizes.get(curve, 0) < 2:
        raise InputError(f"curve={curve!r} must be a dimension of y with several points: {y.sizes}")
    return y.assign_attrs({CURVE_DIM: curve})


def as_whole_curve(array: xr.DataArray, name: str, y: xr.DataArray) -> xr.DataArray:
    """A covariate along the response's own dimension is one curve, which every point gets."""
    if (along := curve_dim(y)) not in array.dims or along == "asset":
        return array
    note(f"{name} is read as a whole curve along {along!r}, which every {along} of y gets.")
    array = array.rename({along: (own := f"{along}_of_X")})
    if own in array.indexes:
        array = array.assign_coords({own: array[own].assign_attrs(long_name=along)})
    return array


def places_of(labels: Array) -> Array:
    """Where each point lies on the curve: by its label, or else in the order given."""
    found = positions(labels, forced=True) if labels.dtype.kind in "OU" else labels
    return np.arange(float(len(labels))) if found is None else grid_points(found)


def _neighbor_sizes(arrays: Mapping[str, Array]) -> dict[str, Array]:
    y, rank, weekday = arrays["y"], arrays["rank"], arrays["weekday"]
    # Power prices rise every Monday, and such a move is no sign of volatility.
    by_weekday = pd.DataFrame(y).groupby(weekday).ewm(halflife=_WEEKS).mean()
    size = np.abs(y - by_weekday.droplevel(0).sort_index().to_numpy())
    usual = np.column_stack([averages(point, _USUAL)[0, 1:] for point in size.T])
    weights = np.exp(-np.abs(rank[:, None] - rank) / (_REACH * len(rank)))
    with np.errstate(all="ignore"):
        known = np.isfinite(relative := size / usual)
        mean = project(np.where(known, relative, 0), weights) / project(1.0 * known, weights)
    return {"size": mean * usual}


def neighbor_sizes(y: xr.DataArray, dim: str) -> xr.DataArray:
    """How much each point and its neighbours moved, in the point's own usual sizes."""
    if (along := curve_dim(y)) is None:
        raise InputError("this model was made for a curve; name its dimension with curve=")
    rank = xr.DataArray(places_of(y[along].values).argsort().argsort(), dims=along)
    others, bare = [d for d in y.dims if d not in (dim, along)], y.transpose(..., dim, along)
    times = y.get_index(dim)
    weekday = times.weekday if isinstance(times, pd.DatetimeIndex) else np.zeros(len(times))
    arrays = {"y": bare, "rank": rank, "weekday": xr.DataArray(np.asarray(weekday), dims=dim)}
    found = map_series(_neighbor_sizes, arrays, others, {"size": ((dim, along), float)})
    return bare.copy(data=found["size"].data).drop_attrs(deep=False)


def with_neighbors(model: Any) -> Any:
    """Each volatility that could read a realised measure, and has none, reads `neighbor_sizes`."""

    def lend(part: Any) -> Any:
        tags = getattr(part, "_tags", None)
        wanting = isinstance(tags, ScaleTags) and tags.takes_measures and not tags.measures
        return replace(part, realized=Supplied(of_neighbors=True)) if wanting else part

    return rewrite_parts(model, lend)
