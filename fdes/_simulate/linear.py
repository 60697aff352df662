"""Returns whose quantiles and tail means are linear in a covariate."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from fdes._errors import InputError, check_count, check_number
from fdes._models.linear.base import EQUATIONS, as_labels, term_names
from fdes._panel.inputs import check_levels
from fdes._simulate.noise import normal_risk, simulation, student_risk
from fdes._types import Array


def _autoregression(shocks: Array, persistence: float) -> Array:
    """A stationary AR(1) of unit variance, from shocks of unit variance."""
    scaled = np.r_[shocks[0], shocks[1:] * math.sqrt(1 - persistence**2)]
    return signal.lfilter([1.0], [1.0, -persistence], scaled)


def _unit_risk(alpha: Array, df: float | None) -> Array:
    """The (alpha, 2) VaR and ES of a normal or a Student law of unit variance."""
    if df is None:
        return np.transpose(normal_risk(alpha))
    return np.transpose(student_risk(alpha, df)) * math.sqrt(1 - 2 / df)


def heteroskedastic_regression(
    n: int,
    *,
    alpha: Any = 0.025,
    slope: float = 0.25,
    scale_slope: float = 0.25,
    persistence: float = 0.85,
    error_persistence: float = 0.0,
    df: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Returns `y`, a covariate `X`, and the true `VaR`, `ES` and `coefficient` (Barendse 2017).

        y = slope X + (1 + scale_slope X) e / sqrt(1 + scale_slope ** 2)

    X and e are Gaussian AR(1) processes of unit variance, with the coefficients `persistence` and
    `error_persistence`. With `df`, e is instead independent Student noise of unit variance.
    `VaR` and `ES` are given X alone; `coefficient` describes them wherever the scale is positive.

    >>> data = fdes.simulate.heteroskedastic_regression(100)
    >>> data.coefficient.sel(alpha=0.025, equation="tail_mean").values.round(2)
    array([-2.27, -0.32])
    """
    check_count("n", n)
    check_count("seed", seed, 0)
    check_number("slope", slope, -math.inf, math.inf)
    check_number("scale_slope", scale_slope, -math.inf, math.inf)
    check_number("persistence", persistence, -1, 1)
    check_number("error_persistence", error_persistence, -1, 1)
    if df is not None:
        check_number("df", df, 2, math.inf)
        if error_persistence:
            raise InputError(
                "persistent Student errors have no known VaR; drop df or the persistence"
            )
    levels, random = check_levels(alpha), np.random.default_rng(seed)
    x = _autoregression(random.standard_normal(n), persistence)
    if df is None:
        error = _autoregression(random.standard_normal(n), error_persistence)
    else:
        error = random.standard_t(df, n) * math.sqrt(1 - 2 / df)
    scale_line = np.array([1, scale_slope]) / math.hypot(1, scale_slope)
    scale, unit = scale_line[0] + scale_line[1] * x, _unit_risk(levels, df)
    risk = np.abs(scale)[:, None, None] * unit - slope * x[:, None, None]
    coefficient = np.array([0, slope]) - unit[..., None] * scale_line
    return simulation(
        levels,
        {
            "covariate": as_labels(["x"]),
            "equation": as_labels(EQUATIONS),
            "term": term_names(["x"]),
        },
        y=("time", slope * x + scale * error, "return"),
        X=(("time", "covariate"), x[:, None], "covariate"),
        VaR=(("time", "alpha"), risk[..., 0], "true Value-at-Risk"),
        ES=(("time", "alpha"), risk[..., 1], "true Expected Shortfall"),
        coefficient=(("alpha", "equation", "term"), coefficient, "true coefficient"),
    )
