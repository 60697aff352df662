"""Euler contributions to ES, for models that are a weighted sample of rescaled past days.

Such a model's ES is a weighted sum of the book's past losses. The same sum of a position's own
losses is its contribution.
"""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from fdes._models.combination import Combination
from fdes._models.historical import Historical
from fdes._models.kernel.weighted import KernelModel
from fdes._models.scale import recursion
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.garch import Garch
from fdes._models.scale.standardized import Standardized
from fdes._panel.method import Method, Params
from fdes._panel.schema import without_prefix
from fdes._panel.series import Queries, Series, Task
from fdes._status import Status
from fdes._types import Array


class CannotSplit(Exception):
    """The model's ES is not a weighted sum of past losses; the argument names the model."""


@dataclass(frozen=True, eq=False)
class TailDays:
    """ES, before smoothing, is ``on_target @ series.target + on_loss @ series.loss``."""

    on_target: Array  # (alpha, T)
    on_loss: Array


def tail_weights(loss: Array, weight: Array, alpha: Array) -> Array:
    """Each loss's weight in the mean of the worst `alpha`. Equal losses share alike."""
    distinct, which = np.unique(-loss, return_inverse=True)
    mass = np.bincount(which, weight / weight.sum(), len(distinct))
    inside = np.clip(alpha[:, None] - (mass.cumsum() - mass), 0, mass) / np.where(mass, mass, 1)
    return inside[:, which] * weight / (weight.sum() * alpha[:, None])


def _sample(series: Series, task: Task, rows: Array, weight: Array) -> TailDays:
    on_target = np.zeros((len(task.alpha), len(series.loss)))
    on_target[:, rows] = tail_weights(series.target[rows], weight, task.alpha)
    return TailDays(on_target, np.zeros_like(on_target))


def _scaled_back(inner: TailDays, standard: Standardized, has_mean: bool) -> TailDays:
    """The weights on a series, from those on its standardised form."""
    days, horizon = len(standard.scale) - 1, standard.series.horizon
    kept = np.arange(days) if standard.rows is None else np.flatnonzero(np.diff(standard.rows))
    on_target, on_loss = np.zeros((2, len(inner.on_target), days))
    on_target[:, kept] = inner.on_target * standard.target_scale[-1] / standard.target_scale[kept]
    on_loss[:, kept] = inner.on_loss * standard.target_scale[-1] / standard.scale[kept]
    if has_mean:  # It was taken from every loss and is added to the forecast.
        on_mean = horizon * (1 - on_target.sum(axis=1)) - on_loss.sum(axis=1)
        on_loss += on_mean[:, None] / days
    return TailDays(on_target, on_loss)


@singledispatch
def tail_days(model: Method, params: Params, series: Series, task: Task) -> TailDays:
    """The weights of past days in the ES of the period after the data, or CannotSplit."""
    raise CannotSplit(type(model).__name__)


@tail_days.register
def _(model: Historical, params: Params, series: Series, task: Task) -> TailDays:
    rows = series.training_rows()
    return _sample(series, task, rows, float(model.decay) ** (rows.max() - rows))


@tail_days.register
def _(model: KernelModel, params: Params, series: Series, task: Task) -> TailDays:
    found = next(model._neighborhoods(params, series, task, Queries(np.array([len(series.loss)]))))
    if isinstance(found, Status):
        raise CannotSplit(type(model).__name__)
    # The kernel gives losses and not days, so days with equal losses share their weight.
    rows = model._sample(series, task).rows
    distinct, which, counts = np.unique(
        series.target[rows], return_inverse=True, return_counts=True
    )
    mass = np.bincount(distinct.searchsorted(found[0]), found[1], len(distinct))
    return _sample(series, task, rows, (mass / counts)[which])


@tail_days.register
def _(model: Filtered, params: Params, series: Series, task: Task) -> TailDays:
    standard = model._standardize(params, series, model._scales(params, series, task)[1])
    inner = tail_days(model.model, model._inner(params), standard.series, model._inner_task(task))
    return _scaled_back(inner, standard, model.mean)


@tail_days.register
def _(model: Garch, params: Params, series: Series, task: Task) -> TailDays:
    if model.residuals != "empirical":
        raise CannotSplit(f"Garch with {model.residuals} residuals")
    scales = recursion.GJR._scales(params, series, task)
    standard = Standardized.of(series, float(params["mean_loss"]), scales, context=False)
    return _scaled_back(tail_days(Historical(), {}, standard.series, task), standard, model.mean)


@tail_days.register
def _(model: Combination, params: Params, series: Series, task: Task) -> TailDays:
    parts = [
        tail_days(member, without_prefix(params, prefix), series, task)
        for prefix, member in model._members()
    ]
    return TailDays(
        np.average([part.on_target for part in parts], 0, model.weights),
        np.average([part.on_loss for part in parts], 0, model.weights),
    )


def day_weights(model: Method, params: Params, series: Series, task: Task) -> Array:
    """The (alpha, T) weights on one-period losses whose sum is the model's ES before smoothing."""
    days = tail_days(model, params, series, task)
    weights = days.on_loss + days.on_target
    for step in range(1, series.horizon):
        weights[:, step:] += days.on_target[:, :-step]
    return weights


def with_remainder(weights: Array, loss: Array, es: Array) -> Array:
    """Weights that give `es` itself.

    Smoothing widens the tail in proportion to the book's spread, so what it adds is shared as the
    spread is: by each position's covariance with the book. So is a fitted mean's gap to the mean.
    """
    centered = loss - loss.mean()
    remainder = es - (weights * loss).sum(axis=1)
    return weights + remainder[:, None] * centered / (centered * centered).sum()
