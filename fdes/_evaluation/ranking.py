"""Whether differences in mean score are more than luck. Scores are (time, model) arrays."""

import math
from itertools import combinations

import numpy as np

from fdes._types import Array

CONFIDENCE_SET_DRAWS = 1000


def without_rounding(scores: Array) -> Array:
    """The scores, with a model that repeats an earlier one to rounding error made its exact copy.

    A t statistic is blind to scale, and would find a steady last-digit difference significant.
    """
    scores, noise = scores.copy(), 1e-10 * np.abs(scores).max()
    for i, j in combinations(range(scores.shape[1]), 2):
        if np.abs(scores[:, i] - scores[:, j]).max() <= noise:
            scores[:, j] = scores[:, i]
    return scores


def diebold_mariano(scores: Array, horizon: int) -> Array:
    """The (model, rival) t statistics, with a Newey-West variance; NaN for identical scores."""
    from arch.covariance.kernel import Bartlett

    n, models = scores.shape
    # Overlapping periods are correlated up to horizon − 1, and Bartlett weights fade early.
    lags = int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1)
    statistic = np.full((models, models), np.nan)
    for i, j in combinations(range(models), 2):
        gap = scores[:, i] - scores[:, j]
        variance = np.asarray(Bartlett(gap, bandwidth=lags).cov.long_run).item()
        if gap.any():
            with np.errstate(divide="ignore"):
                statistic[i, j] = gap.mean() / np.sqrt(variance / n)
            statistic[j, i] = -statistic[i, j]
    return statistic


def confidence_set_p_values(scores: Array, horizon: int, seed: int) -> Array:
    """The p-values of the model confidence set (Hansen, Lunde and Nason 2011), range statistic."""
    from arch.bootstrap import MCS

    # arch divides by the variance of each difference, so copies enter once.
    distinct, copy_of = np.unique(scores, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(scores.shape[1])
    block = max(math.isqrt(len(scores)), 2 * horizon)
    procedure = MCS(distinct, size=0.1, reps=CONFIDENCE_SET_DRAWS, block_size=block, seed=seed)
    with np.errstate(divide="ignore", invalid="ignore"):
        procedure.compute()
    return procedure.pvalues["Pvalue"].sort_index().to_numpy()[copy_of.ravel()]
