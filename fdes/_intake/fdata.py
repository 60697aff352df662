"""The one adapter to scikit-fda, which takes seconds to import and so loads only on demand."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.dates import time_coordinate
from fdes._types import Array

_POINTS = 101


def is_fdata(value: Any) -> bool:
    module = sys.modules.get("skfda.representation")
    return module is not None and isinstance(value, module.FData)


def grid_points(labels: Array) -> Array:
    """Where a curve is observed: its labels as numbers (times in hours), or else 0, 1, 2, ..."""
    if labels.dtype.kind in "mM":
        origin = labels[0] if labels.dtype.kind == "M" else np.timedelta64(0, "s")
        return (labels - origin) / np.timedelta64(1, "h")
    return labels.astype(float) if labels.dtype.kind in "iuf" else np.arange(float(len(labels)))


def to_fdatagrid(curves: xr.DataArray, *, dim: str = "time") -> Any:
    """One series' curves as a ``skfda.FDataGrid``, with the labels along `dim` as sample names.

    >>> curves = fdes.history([1.0, 2.0, 3.0, 4.0], lags=2)[2:]
    >>> fdes.to_fdatagrid(curves).grid_points[0]
    array([-2., -1.])
    """
    if not isinstance(curves, xr.DataArray) or curves.ndim != 2 or dim not in curves.dims:
        raise InputError(
            f"curves must be a DataArray with the dimension {dim!r} and one more, the curve's "
            f"points; got {getattr(curves, 'dims', type(curves).__name__)}. Select one series"
        )
    from skfda.representation.grid import FDataGrid

    curves = curves.transpose(dim, ...)
    return FDataGrid(
        curves.values,
        grid_points(curves[curves.dims[1]].values),
        sample_names=list(curves.indexes[dim]) if dim in curves.indexes else None,
        argument_names=[str(curves.dims[1])],
        dataset_name=None if curves.name is None else str(curves.name),
    )


def _irregular(curves: Any, grid: Array | None) -> tuple[Array, Array]:
    points, values = curves.points[:, 0], curves.values[:, 0]
    if grid is None:
        shared = np.unique(points)
        grid = shared if len(shared) <= 4 * _POINTS else np.linspace(shared[0], shared[-1], _POINTS)
    rows = np.full((curves.n_samples, len(grid)), np.nan)
    for row, own in zip(
        rows, np.split(np.arange(len(points)), curves.start_indices[1:]), strict=True
    ):
        known = own[~np.isnan(values[own])]
        known = known[np.argsort(points[known])]
        if len(known):
            row[:] = np.interp(grid, points[known], values[known])
    return grid, rows


def _sampled(curves: Any, grid: Array | None) -> tuple[Array, Array]:
    """The grid, and each curve's values on it."""
    if hasattr(curves, "start_indices"):
        return _irregular(curves, grid)
    if not hasattr(curves, "basis"):
        return curves.grid_points[0], curves.data_matrix[..., 0]
    if grid is None:
        start, stop = curves.domain_range[0]
        grid = np.linspace(start, stop, max(_POINTS, 4 * curves.n_basis + 1))
    return grid, curves(grid)[..., 0]


def from_fdatagrid(curves: Any, *, dim: str = "time", grid: Any = None) -> xr.DataArray:
    """scikit-fda's curves as a DataArray; sample names become the labels along `dim`.

    An ``FDataGrid`` keeps its grid. An ``FDataBasis`` is evaluated on `grid`, by default 101 equal
    steps or four for each basis function. An ``FDataIrregular`` is joined by straight lines, and
    level beyond its ends; its default grid has every point, or 101 if those are over 400.

    >>> curves = fdes.history([1.0, 2.0, 3.0, 4.0], lags=2)[2:]
    >>> fdes.from_fdatagrid(fdes.to_fdatagrid(curves)).equals(curves)
    True
    """
    if not is_fdata(curves) or curves.dim_domain != 1 or curves.dim_codomain != 1:
        raise InputError("curves must be scikit-fda's real functions of one variable")
    points = curves.argument_names[0] or "point"
    points = "point" if points == dim else points
    grid, values = _sampled(curves, None if grid is None else np.asarray(grid, float))
    coords: dict[str, Any] = {points: grid}
    if all(name is not None for name in curves.sample_names):
        coords[dim] = time_coordinate(pd.Index(list(curves.sample_names)), "curves", dim)
    return xr.DataArray(values.astype(float), coords, (dim, points), curves.dataset_name)


def named_curves(X: Any) -> Any:
    """A vector-valued FData as a dict of its coordinates by name; anything else as it is."""
    if not is_fdata(X) or X.dim_codomain == 1:
        return X
    names = [name or f"curve{i + 1}" for i, name in enumerate(X.coordinate_names)]
    if len(set(names)) < len(names):
        raise InputError(f"the coordinates of the curves need distinct names; they have {names}")
    return {name: X.coordinates[i] for i, name in enumerate(names)}


def as_fdatagrid(values: Array, grid: Array) -> Any:
    from skfda.representation.grid import FDataGrid

    return FDataGrid(values, grid)


def _basis_values(basis: Any, derivative: int, grid: Array, nodes: Array) -> tuple[Array, Array]:
    functions = basis.to_basis()
    slopes = functions.derivative(order=derivative) if derivative else functions
    return functions(grid)[..., 0].T, slopes(nodes)[..., 0].T


def spline_basis(grid: Array, nodes: Array, n_basis: int, derivative: int) -> tuple[Array, Array]:
    """B-splines of order `derivative` + 3 at `grid`, and their derivatives at `nodes`."""
    from skfda.representation.basis import BSplineBasis

    basis = BSplineBasis((grid[0], grid[-1]), n_basis=n_basis, order=derivative + 3)
    return _basis_values(basis, derivative, grid, nodes)


def fourier_basis(grid: Array, nodes: Array, n_basis: int, derivative: int) -> tuple[Array, Array]:
    """The Fourier basis at `grid`, and its derivatives at `nodes`."""
    from skfda.representation.basis import FourierBasis

    basis = FourierBasis((grid[0], grid[-1]), n_basis=n_basis)
    return _basis_values(basis, derivative, grid, nodes)
