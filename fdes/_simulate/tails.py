"""Heavy-tailed losses whose VaR and ES are known."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from fdes._errors import check_choice, check_count, check_number
from fdes._panel.inputs import check_levels
from fdes._simulate.noise import simulation, student_risk
from fdes._types import Array

LAWS = ("student", "frechet", "pareto")


def _risk(law: str, gamma: float, alpha: Array) -> tuple[Array, Array]:
    if law == "student":
        return student_risk(alpha, 1 / gamma)
    if law == "frechet":
        rate = -np.log1p(-alpha)
        return rate**-gamma, special.gamma(1 - gamma) * special.gammainc(1 - gamma, rate) / alpha
    return alpha**-gamma, alpha**-gamma / (1 - gamma)


def _draw(law: str, gamma: float, n: int, random: np.random.Generator) -> Array:
    if law == "student":
        return random.standard_t(1 / gamma, n)
    exponential = random.standard_exponential(n)
    return exponential**-gamma if law == "frechet" else np.exp(gamma * exponential)


def heavy_tailed(
    n: int, *, law: str = "student", tail_index: float = 0.25, alpha: Any = 0.025, seed: int = 0
) -> xr.Dataset:
    """Independent losses `y` with their true `VaR` and `ES`; fit them with ``tail="upper"``.

    The laws are those of Daouia, Girard and Stupfler (2020), with γ the `tail_index` in (0, 1):
    "student" has 1/γ degrees of freedom, "frechet" is ``exp(−x^(−1/γ))`` and "pareto" is
    ``1 − x^(−1/γ)``.

    >>> fdes.simulate.heavy_tailed(500, law="pareto", tail_index=0.5, alpha=0.01).ES.values
    array([20.])
    """
    check_count("n", n)
    check_choice("law", law, LAWS)
    check_number("tail_index", tail_index, 0, 1)
    check_count("seed", seed, 0)
    levels = check_levels(alpha)
    var, es = _risk(law, tail_index, levels)
    y = _draw(law, tail_index, n, np.random.default_rng(seed))
    return simulation(
        levels,
        {},
        y=("time", y, "loss"),
        VaR=("alpha", var, "true Value-at-Risk"),
        ES=("alpha", es, "true Expected Shortfall"),
    )


def heavy_tailed_curves(
    n: int,
    *,
    law: str = "student",
    tail_index: float = 0.25,
    n_points: int = 50,
    alpha: Any = 0.025,
    seed: int = 0,
) -> xr.Dataset:
    """Curves `X`, losses `y` whose scale depends on them, and the true `VaR` and `ES` given each.

    ``X(t) = U cos(πt) + V sin(2πt) / 2`` on `n_points` of [0, 1], with U and V uniform on
    [−1, 1], and ``y = exp(U / 2) ε`` with ε as in `heavy_tailed`. Fit with ``tail="upper"``.

    >>> data = fdes.simulate.heavy_tailed_curves(200, alpha=[0.01, 0.001])
    >>> data.X.shape, data.ES.shape
    ((200, 50), (200, 2))
    """
    check_count("n_points", n_points, 4)
    noise = heavy_tailed(n, law=law, tail_index=tail_index, alpha=alpha, seed=seed)
    u, v = np.random.default_rng([seed, 1]).uniform(-1, 1, (2, n))
    t = np.linspace(0, 1, n_points)
    curves = np.outer(u, np.cos(np.pi * t)) + np.outer(v, np.sin(2 * np.pi * t) / 2)
    scale = xr.DataArray(np.exp(u / 2), dims="time")
    scaled = {name: (scale * array).assign_attrs(array.attrs) for name, array in noise.items()}
    X = (("time", "point"), curves, {"long_name": "curve", "units": "1"})
    return xr.Dataset({**scaled, "X": X}, {"point": t})
