"""Tests of VaR: are there as many exceedances as promised, and do they come as a surprise?"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtr, bdtrc, chdtrc, xlog1py, xlogy

from fdes._evaluation.record import Outcome, Record
from fdes._types import Array

QUANTILE_TEST_LAGS = 4


def _log_likelihood(misses: int, hits: int, rate: float | None = None) -> float:
    """Bernoulli log-likelihood, at its maximum when no rate is given."""
    if rate is None:
        rate = hits / max(misses + hits, 1)
    return xlog1py(misses, -rate) + xlogy(hits, rate)


def _coverage_ratio(record: Record) -> float:
    counts = len(record) - record.hits, record.hits
    return max(2 * (_log_likelihood(*counts) - _log_likelihood(*counts, record.alpha)), 0.0)


def _independence_ratio(record: Record) -> float:
    record.require_length(2)
    hit = record.hit
    moves = np.bincount(2 * hit[:-1] + hit[1:], minlength=4).reshape(2, 2)
    markov = _log_likelihood(*moves[0]) + _log_likelihood(*moves[1])
    return max(2 * (markov - _log_likelihood(*moves.sum(axis=0))), 0.0)


def kupiec(record: Record) -> Outcome:
    """Kupiec (1995). The one-sided p-value is the exact binomial tail."""
    ratio = _coverage_ratio(record)
    return Outcome(ratio, chdtrc(1, ratio), bdtrc(record.hits - 1, len(record), record.alpha))


def independence(record: Record) -> Outcome:
    """Christoffersen (1998), against a first-order Markov chain."""
    record.require_both_outcomes()
    ratio = _independence_ratio(record)
    return Outcome(ratio, chdtrc(1, ratio))


def conditional_coverage(record: Record) -> Outcome:
    """Christoffersen (1998): the two tests above at once."""
    ratio = _coverage_ratio(record) + _independence_ratio(record)
    return Outcome(ratio, chdtrc(2, ratio))


def explained_squares(design: Array, response: Array) -> tuple[float, int]:
    """The squared length of a least-squares fit, and the rank of its design in any units."""
    length = np.linalg.norm(design, axis=0)
    design = design / np.where(length > 0, length, 1)
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-9)
    return float(np.sum((design @ coefficients) ** 2)), int(rank)


def dynamic_quantile(record: Record) -> Outcome:
    """Engle and Manganelli (2004): hits on a constant, four lagged hits and VaR."""
    lags, alpha = QUANTILE_TEST_LAGS, record.alpha
    record.require_length(5 * lags)
    windows = sliding_window_view(record.hit - alpha, lags + 1)
    design = np.column_stack([np.ones(len(windows)), windows[:, :-1], record.var[lags:]])
    squares, rank = explained_squares(design, windows[:, -1])
    statistic = squares / (alpha * (1 - alpha))
    return Outcome(statistic, chdtrc(rank, statistic))


def traffic_light(record: Record) -> str:
    """The zone of the Basel Committee (1996), by its binomial rule for any length and level."""
    probability = bdtr(record.hits, len(record), record.alpha)
    if probability < 0.95 or record.hits == 0:
        return "green"
    return "yellow" if probability < 0.9999 else "red"
