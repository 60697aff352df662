"""Covariates that were dated by their own close, and so give away the return of their row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DataWarning, warn
from fdes._reading.request import quoted
from fdes._types import Array

_FEWEST, _LATEST = 100, 1000
_MOST_CHECKED = 12  # Series, and columns; a misdated file shows in any of them.
_TELLING = 0.5  # Five standard errors at the fewest rows. Nothing known predicts returns so well.


def _ranks(values: Array) -> Array:
    ranks = pd.Series(values).rank().to_numpy()
    centred = ranks - ranks.mean()
    return centred / max(np.linalg.norm(centred), 1.0)


def _moves_with(x: Array, y: Array) -> bool:
    """Whether `x` is a level whose steps follow `y`, which is itself hard to foresee."""
    rows = np.flatnonzero(np.isfinite(x + y))[-_LATEST:]
    if len(rows) < _FEWEST:
        return False
    level, outcome = _ranks(x[rows]), _ranks(y[rows])
    if level[1:] @ level[:-1] < 0.8 or abs(outcome[1:] @ outcome[:-1]) > 0.3:
        return False
    return bool(abs(_ranks(np.diff(x[rows])) @ outcome[1:]) > _TELLING)


def _spread_over(count: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, _MOST_CHECKED)).astype(int).tolist()


def warn_of_look_ahead(y: xr.DataArray, X: xr.DataArray, names: Sequence[str]) -> None:
    """For (time, batch) `y` and (time, batch or none, column) `X` on one calendar, in memory."""
    if y.chunks or X.chunks or y[y.dims[0]].dtype.kind != "M":
        return
    for series in _spread_over(y.size // len(y)):
        place = dict(zip(y.dims[1:], np.unravel_index(series, y.shape[1:]), strict=True))
        own, columns = (a.variable.isel(place, missing_dims="ignore").values for a in (y, X))
        for column in _spread_over(len(names)):
            if _moves_with(columns[:, column], own):
                warn(
                    f"the covariate {quoted(names[column])} rises and falls with the return of "
                    "its own row, so it can hardly have been known before it. Values that are "
                    "dated by their close need fdes.covariates(X, y), or in a command the default "
                    "--covariate-dates.",
                    DataWarning,
                )
                return
