"""A distribution for models that fit only VaR and ES, from the training losses around those."""

from itertools import pairwise

import numpy as np

from fdes._numerics.density import relative_scale
from fdes._types import Array


def _around_level(loss: Array, fitted: Array, alpha: float, points: Array, risk: Array) -> Array:
    """The law of the training losses in units of ES - VaR from VaR, moved to each query.

    VaR has the probability 1 - alpha exactly.
    """
    gap = fitted[:, 1] - fitted[:, 0]
    rounding = 1e-12 * np.abs(fitted).sum() / len(gap)
    typical = gap.sum() / len(gap)
    typical = typical if typical > rounding else 0.0
    z = np.sort((loss - fitted[:, 0]) / relative_scale(gap, typical))
    low, high = z.searchsorted([-rounding, rounding])
    knots = np.concatenate([z[:low], [0.0], z[high:]])
    standardized = (points - risk[:, :1]) / relative_scale(risk[:, 1:] - risk[:, :1], typical)
    ranks = np.interp(standardized, knots, np.arange(len(knots)), left=-1, right=len(knots))
    return np.interp(ranks, [-1, low, len(knots)], [0, 1 - alpha, 1])


def cdf(loss: Array, fitted: Array, alpha: Array, points: Array, risk: Array) -> Array:
    """The probability of at most each of the (m, r) `points`; 1 - alpha at every level's VaR.

    `fitted` and `risk` hold (row, alpha, VaR or ES) of the training rows and of the queries.
    Beyond each VaR that level's own law holds, stretched to meet the next level at its VaR.
    """
    order, r = np.argsort(-alpha), points.shape[1]
    asked = np.hstack([points, risk[..., 0]])
    laws = [_around_level(loss, fitted[:, a], alpha[a], asked, risk[:, a]) for a in order]
    found = laws[0][:, :r]
    for (a, rarer), (law, rarer_law) in zip(pairwise(order), pairwise(laws), strict=True):
        risen, whole = law[:, :r] - (1 - alpha[a]), law[:, r + rarer, None] - (1 - alpha[a])
        share = np.divide(risen, whole, out=np.zeros_like(risen), where=whole > 0)
        between = 1 - alpha[a] + share * (alpha[a] - alpha[rarer])
        found = np.where(risen > 0, between, np.minimum(found, 1 - alpha[rarer]))
        found = np.where(points >= risk[:, rarer, :1], rarer_law[:, :r], found)
    return found
