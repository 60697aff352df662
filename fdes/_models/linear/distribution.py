"""A distribution for models that fit only VaR and ES, from the training losses around those."""

from itertools import pairwise

import numpy as np

from fdes._numerics.ranks import law_around
from fdes._types import Array


def cdf(loss: Array, fitted: Array, alpha: Array, points: Array, risk: Array) -> Array:
    """The probability of at most each of the (m, r) `points`; 1 - alpha at every level's VaR.

    `fitted` and `risk` hold (row, alpha, VaR or ES) of the training rows and of the queries.
    Beyond each VaR that level's own law holds, stretched to meet the next level at its VaR.
    """
    if len(alpha) == 1:
        return law_around(loss, fitted, 0, alpha[0], points, risk)
    order, r = np.argsort(-alpha), points.shape[1]
    asked = np.hstack([points, risk[..., 0]])
    laws = [law_around(loss, fitted, a, alpha[a], asked, risk) for a in order]
    found = laws[0][:, :r]
    for (a, rarer), (law, rarer_law) in zip(pairwise(order), pairwise(laws), strict=True):
        risen, whole = law[:, :r] - (1 - alpha[a]), law[:, r + rarer, None] - (1 - alpha[a])
        share = np.divide(risen, whole, out=np.zeros_like(risen), where=whole > 0)
        between = 1 - alpha[a] + share * (alpha[a] - alpha[rarer])
        found = np.where(risen > 0, between, np.minimum(found, 1 - alpha[rarer]))
        found = np.where(points >= risk[:, rarer, :1], rarer_law[:, :r], found)
    return found
