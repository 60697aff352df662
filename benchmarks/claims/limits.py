"""How often the limits of `predict` and the bootstrap's bands hold the true VaR and ES."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from benchmarks.claims._processes import STUDENT, gjr, true_risk

ALPHA = 0.025
N, RUNS, BOOTSTRAP_RUNS = 2500, 600, 200
TARGET = "85 to 95%"


@dataclass(frozen=True)
class Case:
    """Runs of losses side by side, where to ask, and the (VaR or ES, ...) truth there."""

    loss: xr.DataArray
    truth: np.ndarray
    X: xr.DataArray | None = None
    query: xr.DataArray | None = None
    horizon: int = 1


def runs_of(values, *more):
    return xr.DataArray(values, dims=("time", "run", *more))


def independent(n, runs, seed, law=STUDENT):
    return Case(
        runs_of(law.rvs((n, runs), random_state=seed)), np.array(true_risk(law, ALPHA))[:, None]
    )


def pareto(n, runs, seed):
    return independent(n, runs, seed, stats.pareto(4))


def clustered(n, runs, seed, law=STUDENT):
    loss, volatility = gjr(n + 1, runs, seed, law)
    return Case(runs_of(loss[:-1]), np.outer(true_risk(law, ALPHA), volatility[-1]))


def clustered_normal(n, runs, seed):
    return clustered(n, runs, seed, stats.norm())


def exponential_average(n, runs, seed):
    """Losses whose variance is an exponential average, restored slowly so that it cannot vanish."""
    loss, variance = STUDENT.rvs((n, runs), random_state=seed), np.ones(runs)
    for row in loss:
        row *= np.sqrt(variance)
        variance = 0.98 * variance + 0.02 * row**2
    return Case(runs_of(loss), np.outer(true_risk(STUDENT, ALPHA), np.sqrt(variance)))


def ten_days(n, runs, seed):
    law = stats.norm(scale=10**0.5)
    return Case(
        independent(n, runs, seed, stats.norm()).loss,
        np.array(true_risk(law, ALPHA))[:, None],
        horizon=10,
    )


def scalar(n, runs, seed, at=0.0):
    """The scale is ``1 + x / 4``, for x uniform on (-2, 2)."""
    x = np.random.default_rng([seed, 1]).uniform(-2, 2, (n, runs))
    noise = independent(n, runs, seed)
    X = runs_of(x[..., None], "covariate").assign_coords(covariate=["x"])
    query = xr.DataArray([at], {"covariate": ["x"]})
    return Case(noise.loss * (1 + x / 4), noise.truth * (1 + at / 4), X, query)


def curve(n, runs, seed, at=0.0):
    """The same x is the level of a curve, which also has a slope that does not matter."""
    case, grid = scalar(n, runs, seed, at), np.linspace(-1, 1, 8)
    point = xr.DataArray(grid, {"point": grid})
    slope = runs_of(np.random.default_rng([seed, 2]).normal(size=(n, runs)))
    X = case.X.isel(covariate=0, drop=True) + slope * point
    return Case(case.loss, case.truth, X, at + 0 * point)


def misses(model, case, replicates=None):
    """The (VaR or ES) shares of runs with the truth below the limits, and with it above or none."""
    more = {"horizon": case.horizon} if case.horizon > 1 else {}
    fit = model.fit(case.loss, case.X, alpha=ALPHA, tail="upper", **more)
    if replicates:
        risk = fit.bootstrap(case.query, replicates=replicates)
    else:
        risk = fit.predict(case.query, confidence=0.9)
    lower, upper = (
        np.array([risk[f"{name}_{end}"].values[:, 0] for name in ("VaR", "ES")])
        for end in ("lower", "upper")
    )
    return np.mean(case.truth < lower, axis=1), np.mean(~(case.truth <= upper), axis=1)


def measured(below, above):
    return "; ".join(
        f"{name} {1 - low - high:.0%} ({high:.0%})"
        for name, low, high in zip(("VaR", "ES"), below, above, strict=True)
    )
