"""How far a fitted volatility may be off, beyond what the standardised losses make up for.

If a filter is too high on all days, the standardised losses are too small by as much, and risk is
right. What counts is the error of one day's log scale less the mean error of the training days.
That is uncorrelated with the error of the standardised tail (Francq and Zakoïan 2015).
"""

import numpy as np

from fdes._models.scale.volatility import Filter
from fdes._numerics.linear import project
from fdes._panel.method import Params
from fdes._panel.series import Series
from fdes._types import Array

_STEP = 1e-6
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


def recursion_error(
    recursion: Filter,
    params: Params,
    series: Series,
    rows: Array,
    noise: float | None = None,
    symmetric: bool = False,
) -> Array:
    """The standard error of the horizon's log scale at `rows`.

    `noise` is for a likelihood other than the filter's own, as in `power_noise`. A `symmetric`
    recursion has one coefficient for gains and losses.
    """
    if not recursion.fitted:
        return np.zeros(len(rows))
    trained, theta = slice(series.n_train), np.array(params["recursion"])
    scale, total = recursion.scales(params, series)
    steps = _STEP * np.diag([np.median(scale[trained]) ** recursion.power, 1, 1, -1])
    if symmetric:
        steps = np.array([steps[0], steps[1] + steps[2], steps[3]])
    moved = np.array([recursion.scales(params | {"recursion": theta + s}, series) for s in steps])
    slopes, total_slopes = np.log(moved[:, 0] / scale).T, np.log(moved[:, 1] / total).T
    if noise is None:
        standard = (series.loss[trained] - params["mean_loss"]) / scale[trained]
        noise = power_noise(standard, recursion.power)
    asked = total_slopes[rows] - total_slopes[trained].mean(axis=0)
    return relative_error(slopes[trained], asked, noise)
