"""Tests of ES: are the losses beyond VaR as large as promised?"""

import numpy as np
from scipy.special import chdtrc, gammainc, gammaincc, ndtr
from scipy.stats import binom

from fdes._evaluation.coverage import explained_squares
from fdes._evaluation.record import NONPOSITIVE_ES, Outcome, Record, Untestable
from fdes._types import Array

BOOTSTRAP_DRAWS = 10_000
BOOTSTRAP_BLOCK = 30_000  # Resampled values held at once: few enough to stay in cache.
AUTOCORRELATION_LAGS = 5


def _t_ratios(samples: Array) -> Array:
    """The t statistic of each row that is not constant."""
    n, mean = samples.shape[1], samples.mean(axis=1)
    squares = np.einsum("ij,ij->i", samples, samples)
    spread = squares - n * mean**2
    varies = spread > 1e-12 * squares
    return mean[varies] * np.sqrt(n * (n - 1) / spread[varies])


def exceedance_residual(record: Record, seed: int) -> Outcome:
    """McNeil and Frey (2000): a bootstrap t test that ES − loss averages zero beyond VaR."""
    record.require_hits(3)
    residual = (record.es - record.loss)[record.hit]
    observed = _t_ratios(residual[None])
    if observed.size == 0:
        raise Untestable("the exceedances are all alike")
    rng, n = np.random.default_rng(seed), len(residual)
    rows = max(BOOTSTRAP_BLOCK // n, 1)
    sizes = np.diff([*range(0, BOOTSTRAP_DRAWS, rows), BOOTSTRAP_DRAWS])
    draws = np.concatenate([_t_ratios(residual.take(rng.integers(n, size=(m, n)))) for m in sizes])
    draws -= draws.mean()
    as_extreme = np.sum(np.abs(draws) >= np.abs(observed)), np.sum(draws <= observed)
    return Outcome(observed[0], *((1 + count) / (1 + len(draws)) for count in as_extreme))


def calibration(record: Record) -> Outcome:
    """The simple two-sided test of Nolde and Ziegel (2017), on VaR and ES jointly."""
    record.require_both_outcomes()
    record.require_length(3)
    excess = np.maximum(record.loss - record.var, 0)
    moments = [record.alpha - record.hit, record.var - record.es + excess / record.alpha]
    # n m' Ω⁻¹ m with an uncentred Ω is the fit of a column of ones on the moments.
    statistic, rank = explained_squares(np.column_stack(moments), np.ones(len(record)))
    return Outcome(statistic, chdtrc(rank, statistic))


def acerbi_szekely(record: Record) -> Outcome:
    """Z2 of Acerbi and Szekely (2014).

    Their p-value simulates from each forecast law, of which only VaR and ES are known here. So
    the number of hits is binomial, and loss / ES at a hit is a gamma variable with mean one and
    the variance that an exponential tail with this VaR and ES would have.
    """
    if (record.es <= 0).any():
        raise Untestable(NONPOSITIVE_ES)
    n, alpha = len(record), record.alpha
    total = np.sum((record.loss / record.es)[record.hit])
    variance = max(float(np.mean((1 - record.var / record.es) ** 2)), 1e-8)
    hits = np.arange(1, n + 1)
    chance, gamma = binom.pmf(hits, n, alpha), (hits / variance, max(total, 0) / variance)
    above = min(chance @ gammaincc(*gamma), 1.0) if total > 0 else 1.0
    below = chance @ gammainc(*gamma) + binom.pmf(0, n, alpha)
    return Outcome(1 - total / (n * alpha), min(2 * above, 2 * below, 1.0), above)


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


def du_escanciano(record: Record) -> Outcome:
    """The unconditional test of Du and Escanciano (2017) on cumulative violations."""
    violations, alpha = _centred_violations(record), record.alpha
    z = violations.sum() / np.sqrt(len(violations) * alpha * (1 / 3 - alpha / 4))
    return Outcome(z, 2 * ndtr(-abs(z)), ndtr(-z))


def du_escanciano_conditional(record: Record) -> Outcome:
    """Their Box-Pierce test that cumulative violations are uncorrelated over five lags."""
    violations, lags = _centred_violations(record), AUTOCORRELATION_LAGS
    record.require_length(4 * lags)
    record.require_both_outcomes()
    if np.ptp(violations) == 0:
        raise Untestable("no pit lies in the tail")
    covariance = np.array([np.mean(violations[j:] * violations[:-j]) for j in range(1, lags + 1)])
    statistic = len(violations) * np.sum((covariance / np.mean(violations**2)) ** 2)
    return Outcome(statistic, chdtrc(lags, statistic))
