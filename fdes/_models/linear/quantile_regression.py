"""Exact linear quantile regression on labelled data."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._intake.labels import as_labelled
from fdes._models.linear.base import term_names
from fdes._numerics.design import Design
from fdes._panel.inputs import bind, on_calendar
from fdes._panel.results import compute
from fdes._panel.running import warn_of
from fdes._panel.schema import Schema, Variable
from fdes._status import Failure, Status, is_failure
from fdes._types import Array

_VARIABLES = {
    "coefficient": Variable(("level", "term"), "coefficient of the quantile", None),
    "status": Variable((), "status", None, np.int8),
}


def _check_levels(levels: Any) -> Array:
    try:
        values = np.array(levels, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    inside = values.ndim == 1 and len(values) and ((values > 0) & (values < 1)).all()
    if not inside or len(set(values)) < len(values):
        raise InputError(f"levels={levels!r} must be distinct numbers strictly between 0 and 1")
    return values


def _solve(levels: Array, names: Sequence[str], arrays: Mapping[str, Array]) -> Array:
    y = arrays["y"]
    x, weights = arrays.get("X", np.empty((len(y), 0))), arrays.get("weights")
    keep = np.ones(len(y), bool) if weights is None else weights > 0
    if weights is not None and (weights < 0).any():
        raise InputError(f"weights holds {np.nanmin(weights):g}; a weight cannot be negative")
    for name, values in arrays.items():
        if not np.isfinite(values.sum()):
            if np.isinf(values).any():
                raise InputError(f"{name} holds an infinite value; use NaN for a gap")
            keep &= ~np.isnan(values.reshape(len(y), -1)).any(axis=1)
    if not keep.all():
        y, x, weights = y[keep], x[keep], None if weights is None else weights[keep]
    order = np.argsort(levels)  # Each level starts from its neighbour.
    return Design(x, names).quantiles(y, levels[order], weights)[np.argsort(order)]


def _regress_series(
    levels: Array, names: Sequence[str], alone: bool, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    try:
        return {"coefficient": _solve(levels, names, arrays), "status": Status.OK}
    except Failure as failure:
        if alone:
            raise InputError(str(failure)) from None
        blank = np.full((len(levels), len(names) + 1), np.nan)
        return {"coefficient": blank, "status": failure.status}


def quantile_regression(
    y: Any, X: Any, levels: Any, *, weights: Any = None, dim: str = "time"
) -> xr.DataArray:
    """Exact coefficients (level, term) of linear quantile regressions (Koenker and Bassett 1978).

    At each level t they minimise ``sum w u (t - 1{u < 0})``, with ``u = y - b0 - X b``. Where
    several planes do, the one that holds for levels just nearer the median is returned.

    Parameters
    ----------
    y : one series, or a panel; as xarray, pandas or NumPy, in memory or lazy.
    X : the covariates, without a column of ones; None for the intercept alone.
    levels : one number in (0, 1), or several.
    weights : a non-negative weight for each row.
    dim : the dimension of the observations.

    Rows with a missing value are left out. In a panel, a series that cannot be fitted gets NaN,
    and the coordinate `status` says why.

    >>> x = np.arange(7.0)
    >>> y = 1 + 2 * x + np.array([0, 0, 50, 0, -3, 0, 0])
    >>> fdes.quantile_regression(y, x, 0.5).values
    array([[1., 2.]])
    """
    levels = _check_levels(levels)
    _, panel, task, response = bind(None, y, X, 0.5, "lower", dim, checked=False)
    inputs, names = dict(panel.arrays), task.layout.names
    if weights is not None:
        array = on_calendar(as_labelled(weights, "weights", dim, "asset"), "weights", response, dim)
        if extra := set(array.dims) - set(response.dims):
            raise InputError(f"weights has the dimension {extra.pop()!r}, which y lacks")
        inputs["weights"] = array.reindex_like(panel.y)
    schema = Schema(_VARIABLES, {"level": levels, "term": term_names(names)})
    function = partial(_regress_series, levels, names, not panel.batch)
    result = compute(function, inputs, schema, panel, task)
    if not panel.batch:
        return result.coefficient
    if result.status.chunks is None and is_failure(result.status.values).all():
        first = dict.fromkeys(panel.batch, 0)
        arrays = {k: a.isel(first, missing_dims="ignore").values for k, a in inputs.items()}
        _regress_series(levels, names, True, arrays)  # Raises, with the reason.
    warn_of(result.status, "fits")
    return result.set_coords("status").coefficient
