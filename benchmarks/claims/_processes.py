"""Losses with clustered volatility, whose true risk is known."""

import numpy as np
from scipy import stats

BURN_IN = 500
STUDENT = stats.t(5, scale=np.sqrt(3 / 5))


def gjr(n, runs, seed, law=STUDENT):
    """(losses, their true volatility) as (time, run) arrays; `law` has mean 0 and variance 1."""
    return driven_by(law.rvs((n + BURN_IN, runs), random_state=seed))


def driven_by(shocks):
    """`gjr` from given shocks, of which the first BURN_IN are dropped."""
    variance = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        impact = (0.03 + 0.12 * (shocks[t - 1] > 0)) * shocks[t - 1] ** 2
        variance[t] = 0.02 + (impact + 0.89) * variance[t - 1]
    volatility = np.sqrt(variance[BURN_IN:])
    return volatility * shocks[BURN_IN:], volatility


def true_risk(law, alpha):
    """VaR and ES of one shock."""
    var = law.isf(alpha)
    return var, law.expect(lb=var) / alpha
