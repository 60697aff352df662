"""The one adapter to scikit-fda, which takes seconds to import and so loads only on demand."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._types import Array


def is_fdatagrid(value: Any) -> bool:
    module = sys.modules.get("skfda.representation.grid")
    return module is not None and isinstance(value, module.FDataGrid)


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


def from_fdatagrid(curves: Any, *, dim: str = "time") -> xr.DataArray:
    """A ``skfda.FDataGrid`` as a DataArray; sample names become the labels along `dim`.

    >>> curves = fdes.history([1.0, 2.0, 3.0, 4.0], lags=2)[2:]
    >>> fdes.from_fdatagrid(fdes.to_fdatagrid(curves)).equals(curves)
    True
    """
    if not is_fdatagrid(curves) or curves.dim_domain != 1 or curves.dim_codomain != 1:
        raise InputError("curves must be an FDataGrid of real functions of one variable")
    points = curves.argument_names[0] or "point"
    points = "point" if points == dim else points
    coords = {points: curves.grid_points[0]}
    if all(name is not None for name in curves.sample_names):
        coords[dim] = pd.Index(curves.sample_names).to_numpy()
    values = curves.data_matrix[..., 0].astype(float)
    return xr.DataArray(values, coords, (dim, points), curves.dataset_name)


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
