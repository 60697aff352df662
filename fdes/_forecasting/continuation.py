"""Forecasts for the rows that follow the data of one fitted series, with no refit."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._panel.blas import serial_blas
from fdes._panel.fit import Fit
from fdes._panel.per_series import fitted
from fdes._panel.running import flag, store, warn_of
from fdes._panel.scenarios import Scenarios
from fdes._panel.schema import standard
from fdes._panel.series import Queries, Series
from fdes._status import Failure, Status
from fdes._types import Array


def _with_outcomes(series: Series, loss: Array, X: Array) -> Series:
    no_row = np.full((1, X.shape[1]), np.nan)
    longer = Series.of(
        np.append(series.loss, loss),
        np.vstack([series.X[:-1], X, no_row]),
        np.pad(series.supplied[:-1], ((0, len(loss) + 1), (0, 0)), constant_values=np.nan),
    )
    return replace(longer, n_train=series.n_train)


def continue_fit(fit: Fit, X: Any, y: Array | None, count: int) -> xr.Dataset:
    """The risk of `count` rows: each after the earlier outcomes `y`, or all for the next period."""
    task = replace(fit._task, inference=False)
    rows = np.empty((count, 0))
    if task.layout.width:
        if X is None:
            raise InputError("the model was fitted with covariates; give X")
        rows = Scenarios.read(X, task.layout, fit._panel).flat(lazy=False).to_numpy()
    if y is not None and len(y) != len(rows):
        raise InputError(f"X has {len(rows)} rows and y has {len(y)}")
    found = standard("VaR", "ES", "status", "tail_count").blank(task.alpha, len(rows))
    seen = np.ones(len(rows), bool) if y is None else ~np.isnan(y)
    try:
        params, series = fitted({name: a.to_numpy() for name, a in fit._inputs.items()}, task)
        queries = Queries(np.full(len(rows), len(series.loss)), X=rows)
        if y is not None:
            queries = Queries(len(series.loss) + np.arange(seen.sum()))
            series = _with_outcomes(series, task.sign * y[seen], rows[seen])
        with serial_blas():
            store(found, fit._model._predict(params, series, task, queries), seen)
        found["status"][~seen] = Status.NOT_FORECAST
    except Failure as failure:
        found["status"][:] = failure.status
    found = flag(found, task.alpha)
    result = xr.Dataset({name: ("time", found[name][:, 0]) for name in ("VaR", "ES", "status")})
    warn_of(result["status"], "estimates")
    return result
