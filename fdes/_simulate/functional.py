"""Losses that depend on a curve, and returns whose volatility depends on their past."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import integrate, signal

from fdes._errors import check_choice, check_count, check_number
from fdes._panel.inputs import check_levels
from fdes._simulate.noise import laplace_risk, normal_risk, simulation, student_risk
from fdes._types import Array

_BURN_IN = 500


def _curves(w: Array, t: Array) -> Array:
    wt = np.outer(w, t)
    return np.cos(wt**3) + np.sin(wt**2) + wt


def functional_regression(
    n: int,
    *,
    noise: str = "normal",
    df: float = 5.0,
    n_points: int = 100,
    alpha: Any = 0.025,
    seed: int = 0,
) -> xr.Dataset:
    """Curves `X`, losses `y`, and their true `mean`, `VaR` and `ES` (Ait-Hennani et al. 2022).

    ``X(t) = cos(W³t³) + sin(W²t²) + Wt`` on `n_points` of [-π, π], with W an ARMA(2, 2) process,
    and ``y = 2 ∫ X² / (1 + X²) dt + ε`` over [0, π]. The `noise` ε is "normal", "laplace", or
    "student" with `df` degrees of freedom, unscaled. Fit with ``tail="upper"``.

    >>> data = fdes.simulate.functional_regression(200, alpha=0.05)
    >>> round(float((data.ES - data["mean"]).mean()), 3)
    2.063
    """
    check_count("n", n)
    check_count("n_points", n_points, 3)
    check_count("seed", seed, 0)
    check_choice("noise", noise, ("normal", "laplace", "student"))
    check_number("df", df, 1, math.inf)
    levels, random = check_levels(alpha), np.random.default_rng(seed)
    shocks = random.normal(0, math.sqrt(0.1796), n + _BURN_IN)
    w = signal.lfilter([1, -0.2279, 0.2488], [1, -0.8897, 0.4858], shocks)[_BURN_IN:]
    half, t = np.linspace(0, np.pi, 401), np.linspace(-np.pi, np.pi, n_points)
    squares = (_curves(block, half) ** 2 for block in np.array_split(w, n // 2000 + 1))
    mean = np.concatenate([2 * integrate.simpson(x / (1 + x), x=half) for x in squares])
    if noise == "student":
        error, (var, es) = random.standard_t(df, n), student_risk(levels, df)
    elif noise == "laplace":
        error, (var, es) = random.laplace(size=n), laplace_risk(levels)
    else:
        error, (var, es) = random.standard_normal(n), normal_risk(levels)
    return simulation(
        levels,
        {"point": t},
        y=("time", mean + error, "loss"),
        X=(("time", "point"), _curves(w, t), "curve"),
        mean=("time", mean, "true mean loss"),
        VaR=(("time", "alpha"), mean[:, None] + var, "true Value-at-Risk"),
        ES=(("time", "alpha"), mean[:, None] + es, "true Expected Shortfall"),
    )


def garch(n: int, *, df: float = 6.0, alpha: Any = 0.025, seed: int = 0) -> xr.Dataset:
    """GJR-GARCH returns `y` like an equity index's, with their true `volatility`, `VaR` and `ES`.

    The next variance is ``0.02 + (0.03 + 0.1 [y < 0]) y² + 0.9 variance``, which averages one,
    and the shocks are Student's with `df` degrees of freedom, scaled to unit variance.

    >>> data = fdes.simulate.garch(20_000, alpha=0.05)
    >>> round(float((-data.y > data.VaR).mean()), 2)
    0.05
    """
    check_count("n", n)
    check_count("seed", seed, 0)
    check_number("df", df, 2, math.inf)
    levels, unit = check_levels(alpha), math.sqrt(1 - 2 / df)
    shocks = unit * np.random.default_rng(seed).standard_t(df, n + _BURN_IN)
    variance = [1.0]
    for growth in (0.9 + (0.03 + 0.1 * (shocks < 0)) * shocks**2)[:-1].tolist():
        variance.append(0.02 + growth * variance[-1])
    scale, (var, es) = np.sqrt(variance[_BURN_IN:]), student_risk(levels, df)
    return simulation(
        levels,
        {},
        y=("time", scale * shocks[_BURN_IN:], "return"),
        volatility=("time", scale, "true volatility"),
        VaR=(("time", "alpha"), np.outer(scale, unit * var), "true Value-at-Risk"),
        ES=(("time", "alpha"), np.outer(scale, unit * es), "true Expected Shortfall"),
    )
