"""Curves that lack some of their points."""

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, warn
from fdes._labels import show_label
from fdes._reading.request import counted
from fdes._types import Array

CHECKED = "holes_reported"


def fill_holes(curves: Array, grid: Array) -> tuple[Array, int]:
    """Curves along the last axis, with straight lines across holes and level beyond their ends.

    A curve with fewer than half its points stays as it is. Also gives the count of those filled.
    """
    rows = curves.reshape(-1, len(grid)).copy()
    seen = ~np.isnan(rows)
    counts = seen.sum(axis=1)
    holed = np.flatnonzero((counts < len(grid)) & (2 * counts >= len(grid)))
    for i in holed:
        rows[i, ~seen[i]] = np.interp(grid[~seen[i]], grid[seen[i]], rows[i, seen[i]])
    return rows.reshape(curves.shape), len(holed)


def warn_of_holes(X: xr.DataArray, along: str, y: xr.DataArray) -> None:
    """Say how many observations keep their curve, if holes cost some of them theirs."""
    if CHECKED in X.attrs or X.chunks or y.chunks or not np.isnan(X.values).any():
        return
    seen = X.count(along)
    holed, whole = (seen > 0) & (seen < X.sizes[along]), seen == X.sizes[along]
    if not holed.any() or not (lost := int((holed & y.notnull()).sum())):
        return
    gaps = X.isnull() & holed
    worst = X[along].values[int(gaps.sum([d for d in X.dims if d != along]).values.argmax())]
    place = f"{worst:.4g}" if worst.dtype.kind == "f" else show_label(worst)
    warn(
        f"holes, most often at {place}, spoil {counted(lost, 'curve')}, so "
        f"{int((whole & y.notnull()).sum()):,} of {int(y.count()):,} observations are used. "
        "Leave that point out, or use interpolate=True in fdes.covariates (--interpolate).",
        DataWarning,
    )
