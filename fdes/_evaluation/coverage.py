"""Tests of VaR: are there as many exceedances as promised, and do they come as a surprise?"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtr, bdtrc, chdtrc, gammaln, xlog1py, xlogy

from fdes._evaluation import chance
from fdes._evaluation.record import Outcome, Record, once
from fdes._types import Array

QUANTILE_TEST_LAGS = 4
BASEL_DAYS = 250
DESK_LIMITS = {0.01: 12, 0.025: 30}
_NEGLIGIBLE = 1e-12
_GREATEST_SHAPE = 10.0  # Equal durations would send the Weibull's to infinity.


def _log_likelihood(misses: Any, hits: Any, rate: Any = None) -> Any:
    """Bernoulli log-likelihood, at its maximum when no rate is given."""
    if rate is None:
        rate = hits / np.maximum(misses + hits, 1)
    return xlog1py(misses, -rate) + xlogy(hits, rate)


def _coverage_ratio(n: int, hits: Any, alpha: float) -> Any:
    gain = _log_likelihood(n - hits, hits) - _log_likelihood(n - hits, hits, alpha)
    return np.maximum(2 * gain, 0.0)


def _independence_ratio(moves: Array) -> Any:
    """From the counts of steps along (yesterday's hit, today's hit, ...)."""
    markov = _log_likelihood(*moves[0]) + _log_likelihood(*moves[1])
    return np.maximum(2 * (markov - _log_likelihood(*moves.sum(axis=0))), 0.0)


def _moves(record: Record) -> Array:
    record.require_length(2)
    return np.bincount(2 * record.hit[:-1] + record.hit[1:], minlength=4).reshape(2, 2)


def _log_splits(total: Array, runs: Array) -> Array:
    """The log of the number of ways to cut `total` days into `runs` runs, none of them empty."""
    some = (runs >= 1) & (runs <= total)
    none = np.where((total == 0) & (runs == 0), 0.0, -np.inf)
    total, runs = np.where(some, total, 1), np.where(some, runs, 1)
    return np.where(some, gammaln(total) - gammaln(runs) - gammaln(total - runs + 1), none)


def _likely_counts(n: int, alpha: float) -> Array:
    reach = 8 * math.sqrt(n * alpha) + 8
    return np.arange(max(int(n * alpha - reach), 0), min(int(n * alpha + reach), n) + 1)


def binomial(hits: Array, n: int, alpha: float) -> Array:
    """The probability of each number of hits."""
    ways = gammaln(n + 1) - gammaln(hits + 1) - gammaln(n - hits + 1)
    return np.exp(ways + _log_likelihood(n - hits, hits, alpha))


def _arrangements(n: int, counts: Array, rate: float) -> tuple[Array, Array, Array]:
    """Each likely way for so many hits to fall: its probability, hits, and independence ratio.

    The ratio depends on the number of hits, on how many follow a hit, and on the first and last
    day; counting runs gives the probability of each.
    """
    repeats = np.arange(_likely_counts(counts[-1], rate)[-1] + 1)
    hits, again, first, last = np.meshgrid(counts, repeats, [0, 1], [0, 1], sparse=True)
    runs = hits - again
    calm_runs = runs + 1 - first - last
    ways = _log_splits(hits, runs) + _log_splits(n - hits, calm_runs)
    probability = np.exp(ways + _log_likelihood(n - hits, hits, rate))
    likely = (probability > _NEGLIGIBLE) & (runs >= np.maximum(first, last))
    hits, *steps = (
        np.broadcast_to(values, likely.shape)[likely]
        for values in (hits, n - hits - calm_runs, runs - first, runs - last, again)
    )
    return probability[likely], hits, _independence_ratio(np.reshape(steps, (2, 2, -1)))


@lru_cache(maxsize=64)
def _joint_law(n: int, alpha: float) -> tuple[Array, Array]:
    """The probabilities and the values of the conditional coverage ratio."""
    probability, hits, of_order = _arrangements(n, _likely_counts(n, alpha), alpha)
    return probability, _coverage_ratio(n, hits, alpha) + of_order


def _exact_p(probability: Array, ratios: Array, observed: float) -> float:
    as_large = probability[ratios >= observed - chance.ROUNDING].sum()
    return min((as_large + _NEGLIGIBLE) / (probability.sum() + _NEGLIGIBLE), 1.0)


@once
def kupiec(record: Record) -> Outcome:
    """Kupiec (1995). The one-sided p-value is the exact binomial tail."""
    n, alpha = len(record), record.alpha
    ratio = _coverage_ratio(n, record.hits, alpha)
    hits = _likely_counts(n, alpha)
    exact = _exact_p(binomial(hits, n, alpha), _coverage_ratio(n, hits, alpha), ratio)
    return Outcome(ratio, chdtrc(1, ratio), bdtrc(record.hits - 1, n, alpha), exact)


def independence(record: Record) -> Outcome:
    """Christoffersen (1998), against a first-order Markov chain; exact given the hits' number."""
    record.require_both_outcomes()
    ratio, n = _independence_ratio(_moves(record)), len(record)
    probability, _, ratios = _arrangements(n, np.array([record.hits]), record.hits / n)
    exact = _exact_p(probability, ratios, ratio)
    return Outcome(ratio, chdtrc(1, ratio), p_finite_sample=exact)


def conditional_coverage(record: Record) -> Outcome:
    """Christoffersen (1998): the two tests above at once."""
    ratio = _coverage_ratio(len(record), record.hits, record.alpha)
    ratio += _independence_ratio(_moves(record))
    n = min(len(record), int(chance.MOST_EXPECTED / record.alpha))
    exact = _exact_p(*_joint_law(n, record.alpha), ratio)
    return Outcome(ratio, chdtrc(2, ratio), p_finite_sample=exact)


def explained_squares(design: Array, response: Array) -> tuple[float, int]:
    """The squared length of a least-squares fit, and the rank of its design in any units."""
    length = np.linalg.norm(design, axis=0)
    design = design / np.where(length > 0, length, 1)
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-9)
    return float(np.sum((design @ coefficients) ** 2)), int(rank)


def _dynamic_quantile_by_chance(hits: chance.Hits) -> Array:
    """The regression in three parts that are all but orthogonal: constant, past hits and VaR."""
    lags, n, alpha, count = QUANTILE_TEST_LAGS, hits.n, hits.alpha, hits.count[:, None]
    products = np.hstack([count, hits.lagged_products(hits.real, lags)]) - count**2 / n
    apart = np.abs(np.subtract.outer(range(lags), range(lags)))
    gram, moments = products[:, apart] + 1e-9 * np.eye(lags), products[:, 1:]
    of_past = (moments * np.linalg.solve(gram, moments[..., None])[..., 0]).sum(axis=1)
    scales, variance = chance.volatilities(hits.days.shape, stream=1)
    of_var = ((scales - 1) * hits.real).sum(axis=1) ** 2 / (n * variance)
    return ((hits.count - n * alpha) ** 2 / n + of_past + of_var) / (alpha * (1 - alpha))


@once
def dynamic_quantile(record: Record) -> Outcome:
    """Engle and Manganelli (2004): hits on a constant, four lagged hits and VaR."""
    lags, alpha = QUANTILE_TEST_LAGS, record.alpha
    record.require_length(5 * lags)
    windows = sliding_window_view(record.hit - alpha, lags + 1)
    design = np.column_stack([np.ones(len(windows)), windows[:, :-1], record.var[lags:]])
    squares, rank = explained_squares(design, windows[:, -1])
    statistic = squares / (alpha * (1 - alpha))
    simulated = chance.above(chance.law(_dynamic_quantile_by_chance, len(record), alpha), statistic)
    return Outcome(statistic, chdtrc(rank, statistic), p_finite_sample=simulated)


def _weibull_root(days: Array, n: int) -> Array:
    """For each row of hit days, the root of the likelihood ratio; negative where hits cluster.

    The spells before the first hit and after the last are censored.
    """
    ends = np.minimum(np.pad(days, ((0, 0), (0, 1)), constant_values=n), n - 1)
    spells = np.diff(ends, prepend=-1)
    spells[:, 0] *= days[:, 0] > 0
    logs, present = np.log(np.maximum(spells, 1)), spells > 0
    complete = (days[:, 1:] < n).sum(axis=1)
    mean_log = (logs[:, 1:-1] * (days[:, 1:] < n)).sum(axis=1) / complete
    shape, moving = np.ones(len(days)), np.arange(len(days))
    while len(moving):  # Newton's method; with the scale profiled out, the likelihood is concave.
        b, own = shape[moving], logs[moving]
        weights = np.exp(b[:, None] * own) * present[moving]
        total, weights = weights.sum(axis=1), weights * own
        mean = weights.sum(axis=1) / total
        variance = np.einsum("ij,ij->i", weights, own) / total - mean**2
        step = (1 / b + mean_log[moving] - mean) / (1 / b**2 + variance)
        shape[moving] = np.clip(b + step, b / 2, _GREATEST_SHAPE)
        moving = moving[np.abs(shape[moving] - b) > 1e-4]
    powers = (np.exp(shape[:, None] * logs) * present).sum(axis=1)
    gain = np.log(shape * spells.sum(axis=1) / powers) + (shape - 1) * mean_log
    return np.sign(shape - 1) * np.sqrt(np.maximum(2 * complete * gain, 0))


def _duration_by_chance(hits: chance.Hits) -> Array:
    return _weibull_root(hits.days[(hits.count >= 3) & (hits.count < hits.n)], hits.n)


@once
def duration(record: Record) -> Outcome:
    """Christoffersen and Pelletier (2004): times between hits are exponential, not Weibull."""
    record.require_hits(3)
    record.require_both_outcomes()
    n = len(record)
    # The rate is not on trial here, so the law is that of a rate near the one seen.
    doublings = round(math.log2(record.hits / (n * record.alpha)))
    rate = min(record.alpha * 2**doublings, 0.9)
    root = _weibull_root(np.flatnonzero(record.hit)[None], n)[0]
    roots = chance.law(_duration_by_chance, n, rate)
    # Whole days are not quite exponential, which moves the root in proportion to √n.
    growth = math.sqrt(n / chance.simulated_length(n, rate)) - 1
    drift = growth * roots.mean() if growth > 0 else 0.0
    simulated = chance.either_side(roots, root - drift)
    return Outcome(root**2, chdtrc(1, root**2), p_finite_sample=simulated)


def traffic_light(record: Record) -> str:
    """The zone of the Basel Committee (1996), by its binomial rule for any length and level."""
    probability = bdtr(record.hits, len(record), record.alpha)
    if probability < 0.95 or record.hits == 0:
        return "green"
    return "yellow" if probability < 0.9999 else "red"


def most_hits_allowed(alpha: float) -> int | None:
    """Basel's limit on a desk's hits in 250 days, at the two levels that have one."""
    return DESK_LIMITS.get(round(float(alpha), 6))


def desk_limit(recent: Record) -> str:
    """Whether the latest one-day forecasts kept to that limit; empty if it is too early to say."""
    if (limit := most_hits_allowed(recent.alpha)) is None:
        return ""
    return "breached" if recent.hits > limit else "met" if len(recent) == BASEL_DAYS else ""
