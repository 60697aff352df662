"""Extrapolating a heavy tail (Daouia, Girard and Stupfler 2020), for many k at once.

In a weighted sample, the k largest losses are the top ``k / n`` of the weight, with n the
effective size ``(Σw)² / Σw²``. Equal weights give the paper's formulas exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from fdes._numerics.expectiles import ExpectileCurve
from fdes._status import FEW_TAIL_OBSERVATIONS, Status
from fdes._types import Array

METHODS = ("quantile", "expectile-mean", "expectile-index", "expectile-ratio")
INTERVALS = ("auto", "symmetric", "log", "delta", "gamma")
TOLERANCE = 1e-12
_FAR = math.log(10) - TOLERANCE  # The reach from which the paper's interval is "auto".
_NEAR_ONE = 0.9


@dataclass(frozen=True)
class Top:
    """The k largest losses, summed up for each k; NaN where `status` is not OK."""

    share: Array
    threshold: Array
    tail_index: Array
    mean: Array
    status: Array


def top(sample: ExpectileCurve, k: Array) -> Top:
    """The threshold, Hill's estimate and the mean beyond the threshold."""
    values, mass, share = sample.values, sample.mass, k / sample.effective_size
    above = np.searchsorted(mass, share * (1 + TOLERANCE), side="right")
    short = above >= len(values)
    above = np.minimum(above, len(values) - 1)
    head = values[: above.max() + 1]
    positive = np.where(head > 0, head, np.nan)
    log_excess = np.cumsum(mass[: len(head) - 1] * np.log(positive[:-1] / positive[1:]))
    threshold = values[above]
    # Rounding leaves a few harmless ties; a tail that is mostly one value has no index.
    first = np.searchsorted(-head, -threshold)
    hollow = np.append(0, mass[: len(head)])[first] < share / 2 * (1 - TOLERANCE)
    # With no tie, it is one heavy observation that fills the tail.
    status = np.select(
        [short, threshold <= 0, hollow & (first < above), hollow],
        [Status.TOO_SHORT, Status.NONPOSITIVE_THRESHOLD, Status.TIED_THRESHOLD, Status.TOO_SHORT],
    )
    fine = np.where(status == Status.OK, 1.0, np.nan)
    index = np.append(0, log_excess)[above] / share
    mean = threshold + sample.excess[above] / share
    return Top(np.minimum(share, 1), fine * threshold, fine * index, fine * mean, status)


def _base(
    sample: ExpectileCurve, tail: Top, gamma: Array, method: str, beta: float
) -> tuple[Array, Array]:
    """The expectile and the expectile-based shortfall at the threshold's own level."""
    indirect = (1 / gamma - 1) ** -gamma * tail.threshold
    expectile = beta * indirect + (1 - beta) * sample(tail.share)
    if method == "expectile-mean":
        return expectile, sample.tail_mean(tail.share)
    if method == "expectile-index":
        return expectile, expectile / (1 - gamma)
    return expectile, (indirect if method == "quantile" else expectile) * tail.mean / tail.threshold


def extrapolate(
    sample: ExpectileCurve, k: Array, alpha: Array, method: str, beta: float
) -> dict[str, Array]:
    """Risk measures and their status as (k, alpha) arrays; `tail_index` and `threshold` as (k,).

    `reach` is ``log(k / (nα))``, the distance from the threshold to the level.
    """
    tail = top(sample, k)
    gamma = np.where(tail.tail_index < 1, tail.tail_index, np.nan)
    expectile, shortfall = _base(sample, tail, gamma, method, beta)
    failure = np.select(
        [tail.status != Status.OK, tail.tail_index >= 1, np.minimum(expectile, shortfall) <= 0],
        [tail.status, Status.INFINITE_MEAN, Status.NONPOSITIVE_THRESHOLD],
    )[:, None]
    gamma = np.where(failure == Status.OK, gamma[:, None], np.nan)
    reach = np.log(tail.share[:, None] / alpha)
    stretch = np.exp(gamma * reach)
    var, xes = stretch * tail.threshold[:, None], stretch * shortfall[:, None]
    es = xes * (1 / gamma - 1) ** gamma  # XES at the matched level; "quantile" is an identity.
    doubts = {
        Status.OUT_OF_ORDER: es < var,
        Status.INFINITE_VARIANCE: gamma >= 0.5,
        Status.NO_EXTRAPOLATION: reach <= TOLERANCE,
        Status.FEW_TAIL_OBSERVATIONS: k[:, None] < FEW_TAIL_OBSERVATIONS - TOLERANCE,
    }
    flag = np.select(list(doubts.values()), list(doubts))
    return {
        "VaR": var,
        "ES": es,
        "expectile": stretch * expectile[:, None],
        "XES": xes,
        "matched_alpha": alpha * gamma / (1 - gamma),
        "reach": reach,
        "status": np.where(failure == Status.OK, flag, failure).astype(np.int8),
        "tail_index": tail.tail_index,
        "threshold": tail.threshold,
    }


def _gamma_limits(found: dict[str, Array], k: Array, confidence: float) -> dict[str, Array]:
    """Limits from the law of Hill's estimate, which for a Pareto tail is γ Gamma(k) / k."""
    gamma, k = found["tail_index"][:, None], k[:, None]
    of_threshold = ndtri((1 + confidence) / 2) * gamma / np.sqrt(k)
    result = {}
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        for end, sign in (("lower", -1), ("upper", 1)):
            error = gamma * (k / gammaincinv(k, (1 - sign * confidence) / 2) - 1)
            # The log of 1 / (1 − γ) has a pole, short of which the limit stops to stay finite.
            of_mean = -np.log1p(-np.minimum(error / (1 - gamma), _NEAR_ONE))
            for name, more in (("VaR", 0.0), ("ES", of_mean)):
                half = np.hypot(of_threshold, error * found["reach"] + more)
                result[f"{name}_{end}"] = found[name] * np.exp(sign * half)
    return result


def limits(found: dict[str, Array], k: Array, interval: str, confidence: float) -> dict[str, Array]:
    """Confidence limits for the VaR and ES that `extrapolate` found.

    The paper keeps only the error that the tail index makes over the reach, which is nothing when
    there is no reach. "delta" adds that of the threshold and, for ES, of the factor 1 / (1 − γ).
    """
    if interval == "gamma":
        return _gamma_limits(found, k, confidence)
    gamma, reach = found["tail_index"][:, None], found["reach"]
    step = ndtri((1 + confidence) / 2) * gamma / np.sqrt(k[:, None])
    complete = (interval == "delta") | ((interval == "auto") & (reach < _FAR))
    result = {}
    with np.errstate(over="ignore", divide="ignore"):
        for name, slope in (("VaR", reach), ("ES", reach + 1 / (1 - gamma))):
            leading = np.where(reach > TOLERANCE, reach, np.nan)
            half = step * np.where(complete, np.hypot(1, slope), leading)
            symmetric = (half < 1) & ~complete & (interval != "log")
            for end, sign in (("lower", -1), ("upper", 1)):
                factor = np.where(symmetric, 1 + sign * half, np.exp(sign * half))
                result[f"{name}_{end}"] = found[name] * factor
    return result


def distribution(sample: ExpectileCurve, k: Array, losses: Array) -> dict[str, Array]:
    """The `cdf` at one k: Pareto beyond the threshold and empirical, with no `density`, below."""
    tail = top(sample, k)
    beyond = np.where(losses > tail.threshold, losses, np.nan)
    survival = tail.share * (beyond / tail.threshold) ** (-1 / tail.tail_index)
    empirical = np.append(0, sample.mass)[np.searchsorted(-sample.values, -losses)]
    # The weight strictly above the threshold can fall short of the share; the cdf must not dip.
    cdf = 1 - np.where(np.isnan(beyond), np.clip(empirical, tail.share, 1), survival)
    return {
        "cdf": np.where(np.isnan(losses + tail.threshold), np.nan, cdf),
        "density": survival / (tail.tail_index * beyond),
    }


def stable_window(estimates: Array) -> tuple[int, int, int]:
    """Positions (first, chosen, last) of the first calm stretch of a path, and of its median.

    The standard deviation is taken over a moving fifth of the path. Its first local minimum below
    its average is preferred to the global one, which tends to lie where bias has taken over.
    """
    width = 2 * math.ceil(len(estimates) / 10) + 1
    first = 0
    if len(estimates) > width:
        sd = pd.Series(estimates).rolling(width).std().to_numpy()[width - 1 :]
        calm = (sd[1:-1] <= sd[:-2]) & (sd[1:-1] <= sd[2:]) & (sd[1:-1] < sd.mean())
        first = int(calm.argmax() + 1 if calm.any() else sd.argmin())
    order = np.argsort(estimates[first : first + width], kind="stable")
    return first, first + int(order[len(order) // 2]), first + len(order) - 1
