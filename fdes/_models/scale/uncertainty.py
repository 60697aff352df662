"""How far a fitted volatility may be off, beyond what the standardised losses make up for.

If a filter is too high on all days, the standardised losses are too small by as much, and risk is
right. What counts is the error of one day's log scale less the mean error of the training days.
That is uncorrelated with the error of the standardised tail (Francq and Zakoïan 2015).
"""

import numpy as np

from fdes._numerics.linear import project
from fdes._types import Array

_UNIDENTIFIED = 1e-10  # Of the largest eigenvalue; such directions move no scale.


def power_noise(standard: Array, power: int) -> float:
    """n times the variance of the log scale that makes the mean of ``|loss| ** power`` one."""
    size = np.abs(standard) ** power
    return float(size.var() / (power * size.mean()) ** 2) if size.any() else 0.0


def relative_error(training: Array, asked: Array, noise: float) -> Array:
    """The standard error of each asked log scale, from (row, coefficient) slopes of log scales.

    `training` has those of the rows that were fitted, and `asked` is centred on the training mean.
    """
    norm = np.sqrt((training * training).sum(axis=0))
    norm[norm == 0] = 1.0
    spreads, axes = np.linalg.eigh((training / norm).T @ (training / norm))
    kept = spreads > _UNIDENTIFIED * spreads[-1]
    if not kept.any():
        return np.zeros(len(asked))
    whitened = project(asked / norm, axes[:, kept] / np.sqrt(spreads[kept]))
    return np.sqrt(noise * (whitened * whitened).sum(axis=1))
