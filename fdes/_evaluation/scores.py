"""Scoring functions for risk forecasts. Lower is better."""

import numpy as np

from fdes._types import Array


def pinball(loss: Array, var: Array, alpha: float) -> Array:
    """The quantile score, least on average at the true VaR."""
    error = loss - var
    return error * (1 - alpha - (error < 0))


def fz0(loss: Array, var: Array, es: Array, alpha: float) -> Array:
    """The score of Patton, Ziegel and Chen (2019) for VaR and ES; NaN where ES is not positive."""
    es = np.where(es > 0, es, np.nan)
    return np.maximum(loss - var, 0) / (alpha * es) + var / es + np.log(es) - 1
