"""Confidence limits of VaR and ES, from any model's standard errors.

A model that wraps others asks them through `estimate`, so that limits are drawn where the tail
was estimated and are carried outwards from there.
"""

import numpy as np
from scipy.special import ndtri

from fdes._panel.method import Estimates, Method, Params
from fdes._panel.schema import ERRORS, LIMITS, Schema, standard
from fdes._panel.series import Queries, Series, Task
from fdes._types import Array

# Times the root of the tail count, the skew of an estimate's error. It is 1 for the quantile of an
# exponential tail, and 2 for that tail's mean, whose standard error rises and falls with it.
_SKEW = {"VaR": 1.0, "ES": 2.0}
_NOISE = 3.0  # Over the tail count, the widening for an estimated error, as Student's t gives.
_LEAST_COUNT = 2.0
_LEAST_CLUSTERS = 5
_WIDEST = 100.0  # On the log scale; a limit this far out says nothing, and must not overflow.


def outputs(model: Method, task: Task) -> Schema:
    """What `estimate` returns."""
    schema = model._outputs(task)
    has_errors = task.inference and all(name in schema.variables for name in ERRORS)
    return schema | standard(*LIMITS) if has_errors else schema


def estimate(
    model: Method, params: Params, series: Series, task: Task, queries: Queries
) -> Estimates:
    """The model's predictions, with limits unless it drew its own or has no standard errors."""
    found = model._predict(params, series, task, queries)
    if not task.inference or LIMITS[0] in found or ERRORS[0] not in found:
        return found
    if task.horizon > 1:
        factors = np.sqrt(overlap(series.target[: series.n_complete], task))
        found |= {name: found[name] * factor for name, factor in zip(ERRORS, factors, strict=True)}
    return with_limits(found, task.confidence, run_length(task))


def run_length(task: Task) -> float:
    """Overlapping outcomes that are bad come in runs of about this many."""
    return (task.horizon + 1) / 2


def reach(skew: Array | float, confidence: float) -> tuple[Array, Array]:
    """The standard errors from an estimate down and up to limits that are even on a log scale."""
    z, skew = ndtri((1 + confidence) / 2), np.maximum(skew, 1e-12)
    return -np.expm1(-z * skew) / skew, np.expm1(np.minimum(z * skew, _WIDEST)) / skew


def with_limits(found: Estimates, confidence: float, run: float = 1.0) -> Estimates:
    """Add limits, the more lopsided the fewer observations (or runs of them) the tail holds.

    A sample that lacks the worst losses understates the risk and its standard error together,
    so the upper limit must lie further out than the lower.
    """
    # An extended tail has the "support" of all the observations that its law was fitted to.
    count = np.maximum(found.get("support", found.get("tail_count", np.inf)) / run, _LEAST_COUNT)
    limits = {}
    for name, skew in _SKEW.items():
        error = found[f"{name}_se"] * (1 + _NOISE / count)
        down, up = reach(skew / np.sqrt(count), confidence)
        limits[f"{name}_lower"] = found[name] - down * error
        limits[f"{name}_upper"] = found[name] + up * error
    # One wild loss widens the error of ES alone, but ES is never below VaR.
    least = np.minimum(limits["VaR_lower"], found["ES"])
    return found | limits | {"ES_lower": np.maximum(limits["ES_lower"], least)}


def with_scale_error(
    found: Estimates, error: Array, confidence: float, shift_error: Array | None = None
) -> Estimates:
    """Widen errors and limits for an independent factor, whose log has one `error` a query, and
    for an independent term with a `shift_error`.

    Each side's margins add in squares (Zou and Donner 2008), which keeps the skew of both.
    """
    wider = dict(found)
    for name in _SKEW:
        value = found[name]
        relative = error.reshape(-1, *[1] * (value.ndim - 1))
        absolute, (down, up) = np.abs(value) * relative, reach(relative, confidence)
        added = 0.0 if shift_error is None else shift_error.reshape(relative.shape)
        if (key := f"{name}_se") in found:
            wider[key] = np.hypot(found[key], np.hypot(absolute, added))
        for key, sign, margin in ((f"{name}_lower", -1, down), (f"{name}_upper", 1, up)):
            if key in found:
                further = np.hypot(absolute * margin, added * ndtri((1 + confidence) / 2))
                wider[key] = value + sign * np.hypot(found[key] - value, further)
    return wider


def overlap(outcomes: Array, task: Task) -> Array:
    """(VaR or ES, alpha) factors on a variance, for outcomes that share periods.

    Each is the long-run over the plain variance of the hits, or of the excesses, between 1 and the
    horizon. Levels too rare to show it take that of the rarest one that does.
    """
    horizon, n = task.horizon, len(outcomes)
    if horizon == 1:
        return np.ones((2, len(task.alpha)))
    levels = np.maximum(task.alpha, min(_LEAST_CLUSTERS * horizon / n, 0.5))
    excess = np.maximum(outcomes - np.quantile(outcomes, 1 - levels)[:, None], 0)
    scores = np.array([excess > 0, excess])
    scores -= scores.mean(axis=-1, keepdims=True)
    plain = (scores * scores).sum(axis=-1)
    lagged = sum((scores[..., j:] * scores[..., :-j]).sum(axis=-1) for j in range(1, horizon))
    ratio = np.divide(2 * lagged, plain, out=np.full(plain.shape, np.inf), where=plain > 0)
    return np.clip(1 + ratio, 1, horizon)
