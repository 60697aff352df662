"""Scoring functions for risk forecasts. Lower is better."""

from typing import Any

import numpy as np

from fdes._numerics.jit import subroutine
from fdes._types import Array


@subroutine
def pinball(loss: Any, var: Any, alpha: float) -> Any:
    """The quantile score, least on average at the true VaR; of arrays, or in a compiled loop."""
    return (loss - var) * ((loss >= var) - alpha)


def fz0(loss: Array, var: Array, es: Array, alpha: float) -> Array:
    """The score of Patton, Ziegel and Chen (2019) for VaR and ES; NaN where ES is not positive."""
    es = np.where(es > 0, es, np.nan)
    return np.maximum(loss - var, 0) / (alpha * es) + var / es + np.log(es) - 1
