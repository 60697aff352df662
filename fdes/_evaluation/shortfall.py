"""Tests of ES: are the losses beyond VaR as large as promised?"""

from functools import lru_cache
from itertools import count

import numpy as np
from scipy.special import chdtrc, gammainc, gammaincc, ndtr

from fdes._evaluation import chance
from fdes._evaluation.coverage import binomial, explained_squares
from fdes._evaluation.record import NONPOSITIVE_ES, Outcome, Record, Untestable, once
from fdes._numerics.jit import compiled
from fdes._status import FEW_TAIL_OBSERVATIONS
from fdes._types import Array

BOOTSTRAP_DRAWS = 10_000
_WORDS = 2**20  # Random 32-bit words in a block.
AUTOCORRELATION_LAGS = 5


def _t_ratios(samples: Array) -> Array:
    squares = np.einsum("ij,ij->i", samples, samples)
    return _ratios_of_sums(samples.shape[1], samples.sum(axis=1), squares)


def _ratios_of_sums(n: int, sums: Array, squares: Array) -> Array:
    """The t statistic of each sample that is not constant."""
    mean = sums / n
    spread = squares - n * mean**2
    varies = spread > 1e-12 * squares
    return mean[varies] * np.sqrt(n * (n - 1) / spread[varies])


@lru_cache(maxsize=128)
def _ratios_by_chance(hits: int) -> tuple[Array, Array]:
    """The ascending t ratios of right forecasts, from a heavy tail and from a light one."""
    shape = chance.DRAWS, hits
    heavy = (1 - chance.heavy_excesses(shape, stream=2)) * chance.volatilities(shape, stream=3)[0]
    light = 1 - chance.generator(4).standard_exponential(shape)
    return np.sort(_t_ratios(heavy)), np.sort(_t_ratios(light))


@once
def residual_ratio(record: Record) -> tuple[float, float]:
    """The t ratio of ES − loss beyond VaR, and its p-value given the number of hits.

    A heavy tail makes large ratios common and a light one small ratios, so each side is judged by
    the tail that excuses it most.
    """
    record.require_es()
    record.require_hits(3)
    observed = _t_ratios((record.es - record.loss)[record.hit][None])
    if observed.size == 0:
        raise Untestable("the exceedances are all alike")
    t = float(observed[0])
    heavy, light = _ratios_by_chance(chance.shared_size(min(record.hits, chance.MOST_EXPECTED)))
    return t, min(2 * chance.above(heavy, t), 2 * chance.below(light, t), 1.0)


@lru_cache(maxsize=4)
def _random_words(seed: int, block: int) -> Array:
    """A block of the seed's stream. Every series starts from the seed, so all share the first."""
    stream = np.random.PCG64(seed).advance(block * _WORDS // 2)
    return np.random.Generator(stream).integers(2**32, size=_WORDS, dtype=np.uint32)


@compiled
def _resample(values: Array, words: Array, done: int, sums: Array, squares: Array) -> int:
    """Add the values that `words` draw to the samples' sums, after the `done` drawn before.

    Words become places by the rule of Lemire (2019), as in NumPy's ``integers``.
    """
    n, used = len(values), 0
    uneven = (1 << 32) % n
    while used < len(words) and done < n * len(sums):
        sample = done // n
        stop = used + (sample + 1) * n - done
        total, square = sums[sample], squares[sample]
        for word in words[used:stop]:
            product = np.int64(word) * n
            if product & 0xFFFFFFFF >= uneven:
                value = values[np.uintp(product >> 32)]
                total, square, done = total + value, square + value * value, done + 1
        sums[sample], squares[sample], used = total, square, stop
    return done


def _bootstrap_ratios(values: Array, seed: int) -> Array:
    (sums, squares), done, blocks = np.zeros((2, BOOTSTRAP_DRAWS)), 0, count()
    while done < len(values) * BOOTSTRAP_DRAWS:
        done = _resample(values, _random_words(seed, next(blocks)), done, sums, squares)
    return _ratios_of_sums(len(values), sums, squares)


def exceedance_residual(record: Record, seed: int) -> Outcome:
    """McNeil and Frey (2000): a bootstrap t test that ES − loss averages zero beyond VaR."""
    observed, simulated = residual_ratio(record)
    draws = _bootstrap_ratios((record.es - record.loss)[record.hit], seed)
    draws -= draws.mean()
    as_extreme = np.sum(np.abs(draws) >= np.abs(observed)), np.sum(draws <= observed)
    two_sided, one_sided = ((1 + count) / (1 + len(draws)) for count in as_extreme)
    return Outcome(observed, two_sided, one_sided, simulated)


def _calibration_by_chance(hits: chance.Hits) -> Array:
    """The statistic where it is wildest: for a heavy tail, and a scale that varies only at hits."""
    n, alpha, count, shape = hits.n, hits.alpha, hits.count, hits.days.shape
    scales = chance.volatilities(shape, stream=1)[0]
    # In units of ES − VaR, the second moment is minus the scale on a day without a hit.
    at_hits = scales * (chance.heavy_excesses(shape, stream=2) / alpha - 1) * hits.real
    calm, total = n - count, at_hits.sum(axis=1)
    first, second = n * alpha - count, total - calm
    a = calm * alpha**2 + count * (1 - alpha) ** 2
    b = (alpha - 1) * total - alpha * calm
    c = (at_hits**2).sum(axis=1) + calm
    statistic = (c * first**2 - 2 * b * first * second + a * second**2) / (a * c - b**2)
    return statistic[(count > 0) & (calm > 0)]


def calibration(record: Record) -> Outcome:
    """The simple two-sided test of Nolde and Ziegel (2017), on VaR and ES jointly."""
    record.require_es()
    record.require_both_outcomes()
    record.require_length(3)
    excess = np.maximum(record.loss - record.var, 0)
    moments = [record.alpha - record.hit, record.var - record.es + excess / record.alpha]
    # n m' Ω⁻¹ m with an uncentred Ω is the fit of a column of ones on the moments.
    statistic, rank = explained_squares(np.column_stack(moments), np.ones(len(record)))
    # With so few hits to expect, its law hangs on the tail's shape.
    if len(record) * record.alpha < FEW_TAIL_OBSERVATIONS:
        return Outcome(statistic, chdtrc(rank, statistic))
    by_chance = chance.law(_calibration_by_chance, len(record), record.alpha)
    simulated = chance.above(by_chance, statistic)
    return Outcome(statistic, chdtrc(rank, statistic), p_finite_sample=simulated)


@lru_cache(maxsize=16)
def _possible_hits(n: int, alpha: float) -> tuple[Array, Array]:
    probability = binomial(hits := np.arange(1, n + 1), n, alpha)
    return hits[probability > 0], probability[probability > 0]


def acerbi_szekely(record: Record) -> Outcome:
    """Z2 of Acerbi and Szekely (2014).

    Their p-value simulates from each forecast law, of which only VaR and ES are known here. So
    the number of hits is binomial, and loss / ES at a hit is a gamma variable with mean one and
    the variance that an exponential tail with this VaR and ES would have.
    """
    record.require_es()
    if (record.es <= 0).any():
        raise Untestable(NONPOSITIVE_ES)
    n, alpha = len(record), record.alpha
    total = np.sum((record.loss / record.es)[record.hit])
    variance = max(float(np.mean((1 - record.var / record.es) ** 2)), 1e-8)
    hits, probability = _possible_hits(n, alpha)
    gamma = hits / variance, max(total, 0) / variance
    above = min(probability @ gammaincc(*gamma), 1.0) if total > 0 else 1.0
    below = probability @ gammainc(*gamma) + (1 - alpha) ** n
    p_value = min(2 * above, 2 * below, 1.0)
    return Outcome(1 - total / (n * alpha), p_value, above, p_value)


def _centred_violations(record: Record) -> Array:
    """How deep into the tail each loss went, from 0 to 1, less the mean under the null."""
    pit, alpha = record.pit, record.alpha
    # The rows without a transform could be just the ones in the tail, so none may lack it.
    if np.isnan(pit).any():
        raise Untestable("needs pit, the forecast probability of each loss")
    if pit.min() < 0 or pit.max() > 1:
        raise Untestable("pit is not between 0 and 1")
    if record.hits and np.median(pit[record.hit]) < min(2 * alpha, 0.5):
        raise Untestable("pit is near 0 at large losses: pass 1 - pit")
    return np.maximum(pit - (1 - alpha), 0) / alpha - alpha / 2


def _depths(hits: chance.Hits) -> Array:
    return chance.generator(5).random(hits.days.shape) * hits.real


def _violation_score(total: Array, n: int, alpha: float) -> Array:
    return total / np.sqrt(n * alpha * (1 / 3 - alpha / 4))


def _violation_score_by_chance(hits: chance.Hits) -> Array:
    total = _depths(hits).sum(axis=1) - hits.n * hits.alpha / 2
    return _violation_score(total, hits.n, hits.alpha)


def du_escanciano(record: Record) -> Outcome:
    """The unconditional test of Du and Escanciano (2017) on cumulative violations."""
    n, alpha = len(record), record.alpha
    z = float(_violation_score(_centred_violations(record).sum(), n, alpha))
    simulated = chance.either_side(chance.law(_violation_score_by_chance, n, alpha), z)
    return Outcome(z, 2 * ndtr(-abs(z)), ndtr(-z), simulated)


def _box_pierce_by_chance(hits: chance.Hits) -> Array:
    depths, n, mean = _depths(hits), hits.n, hits.alpha / 2
    centring = n * mean**2 - 2 * mean * depths.sum(axis=1, keepdims=True)
    products = hits.lagged_products(depths, AUTOCORRELATION_LAGS) + centring
    squares = (depths**2).sum(axis=1, keepdims=True) + centring
    return n * ((products / squares) ** 2).sum(axis=1)[hits.count > 0]


def du_escanciano_conditional(record: Record) -> Outcome:
    """Their Box-Pierce test that cumulative violations are uncorrelated over five lags."""
    violations, lags = _centred_violations(record), AUTOCORRELATION_LAGS
    record.require_length(4 * lags)
    record.require_both_outcomes()
    if np.ptp(violations) == 0:
        raise Untestable("no pit lies in the tail")
    covariance = np.array([np.mean(violations[j:] * violations[:-j]) for j in range(1, lags + 1)])
    statistic = len(violations) * np.sum((covariance / np.mean(violations**2)) ** 2)
    by_chance = chance.law(_box_pierce_by_chance, len(record), record.alpha)
    simulated = chance.above(by_chance, statistic)
    return Outcome(statistic, chdtrc(lags, statistic), p_finite_sample=simulated)
