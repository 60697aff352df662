"""The checks around a model's work on one series: statuses for errors and bad numbers."""

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, warn
from fdes._panel.method import Estimates, Method, Params
from fdes._panel.schema import ERRORS, LIMITS
from fdes._panel.series import Series, Task
from fdes._status import (
    Failure,
    Status,
    count_statuses,
    describe_counts,
    is_failure,
    is_thin,
)
from fdes._types import Array

MIN_OBSERVATIONS = 10
_PIT_MARGIN = 1e-12  # Wider than rounding, so that 1 - pit < alpha agrees too.


def learn(model: Method, series: Series, task: Task, previous: Params | None = None) -> Params:
    """The model's parameters, or Failure."""
    if series.n_complete < MIN_OBSERVATIONS:
        raise Failure(Status.TOO_SHORT)
    loss = series.loss
    if loss[0] == loss[1] and (loss == loss[0]).all():
        raise Failure(Status.CONSTANT)
    try:
        return model._learn(series, task, previous)
    except np.linalg.LinAlgError:
        raise Failure(Status.NO_CONVERGENCE) from None


def store(into: Estimates, estimates: Estimates, where: slice | Array = slice(None)) -> None:
    for name, values in estimates.items():
        if name in into:
            into[name][where] = values


def flag(estimates: Estimates, alpha: Array) -> Estimates:
    """Complete the status of (m, alpha) estimates in place, and blank those that failed."""
    var, es, status = estimates["VaR"], estimates["ES"], estimates["status"]
    status[~is_failure(status) & ~(np.isfinite(var) & np.isfinite(es))] = Status.NO_CONVERGENCE
    failed = is_failure(status)
    for name in estimates.keys() & {"VaR", "ES", *ERRORS, *LIMITS}:
        estimates[name][failed] = np.nan

    rounding = 1e-10 * (np.abs(var) + np.abs(es))
    disordered = es < var - rounding
    if len(alpha) > 1:
        rarer = alpha[:, None] < alpha
        for values in (var, es):
            rises = rarer & (values[:, :, None] < (values - rounding)[:, None, :])
            disordered |= rises.any(axis=1) | rises.any(axis=2)
    doubt = np.where(disordered, np.int8(Status.OUT_OF_ORDER), np.int8(Status.OK))
    if "tail_count" in estimates:
        doubt[is_thin(estimates["tail_count"]) & ~disordered] = Status.FEW_TAIL_OBSERVATIONS
    np.maximum(status, doubt, out=status, where=~failed)
    return estimates


def pit_of(cdf: Array, loss: Array, var: Array, alpha: Array) -> Array:
    """The (m,) `cdf` at each loss, put above 1 - alpha where it is a hit and below where not.

    They differ at an atom, and where VaR is not the quantile of the model's law, as for a mixture.
    If VaR rises with alpha, no value suits every level, and the hit counts.
    """
    pit = cdf
    for level, limit in zip(alpha, var.T, strict=True):
        pit = np.where(loss <= limit, np.minimum(pit, 1 - level - _PIT_MARGIN), pit)
    for level, limit in zip(alpha, var.T, strict=True):
        pit = np.where(loss > limit, np.maximum(pit, 1 - level + _PIT_MARGIN), pit)
    return pit


def warn_of(status: xr.DataArray, what: str) -> None:
    """One warning that sums up a result's statuses. A lazy result has none to count yet."""
    if status.chunks is None and (trouble := describe_counts(count_statuses(status.values))):
        warn(
            f"of {status.size} {what}: {trouble}. See `status`.", EstimationWarning, code="statuses"
        )
