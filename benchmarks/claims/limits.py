"""How often the limits of `predict` and the bootstrap's bands hold the true VaR and ES."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from scipy import signal, stats

import fdes
from benchmarks.claims._processes import STUDENT, gjr, true_risk

ALPHA, N = 0.025, 2500
RUNS, BOOTSTRAP_RUNS, REPLICATES = 1000, 400, 50
TARGET = "85 to 95%"
FHS = fdes.Filtered(fdes.Historical(), "gjr")
BOTH = fdes.Combination([FHS, fdes.default_model()])
KERNEL = fdes.FunctionalKernel(fdes.semimetrics.PCA(2), neighbors=0.5, response_bandwidth=0)


@dataclass(frozen=True)
class Case:
    """Runs of losses side by side, where to ask, and the (VaR or ES, run) truth there."""

    loss: xr.DataArray
    truth: np.ndarray
    X: xr.DataArray | None = None
    query: xr.DataArray | None = None
    horizon: int = 1


def runs_of(values, *more):
    return xr.DataArray(values, dims=("time", "run", *more))


def independent(runs, n=N, law=STUDENT):
    loss = law.rvs((n, runs), random_state=1)
    return Case(runs_of(loss), np.outer(true_risk(law, ALPHA), np.ones(runs)))


def clustered(runs, n=N, law=STUDENT):
    loss, volatility = gjr(n + 1, runs, 2, law)
    return Case(runs_of(loss[:-1]), np.outer(true_risk(law, ALPHA), volatility[-1]))


def averaged(runs, decay=0.97):
    """Losses whose variance is an exponential average of their squares."""
    loss, variance = STUDENT.rvs((N, runs), random_state=3), np.ones(runs)
    for row in loss:
        row *= np.sqrt(variance)
        variance = decay * variance + (1 - decay) * row**2
    return Case(runs_of(loss), np.outer(true_risk(STUDENT, ALPHA), np.sqrt(variance)))


def scalar(runs, n=N, at=1.0):
    """The scale is ``1 + x / 4``, for x uniform on (-2, 2)."""
    x, noise = np.random.default_rng(4).uniform(-2, 2, (n, runs)), independent(runs, n)
    X = runs_of(x[..., None], "covariate").assign_coords(covariate=["x"])
    query = xr.DataArray([at], {"covariate": ["x"]})
    return Case(noise.loss * (1 + x / 4), noise.truth * (1 + at / 4), X, query)


def curve(runs, at=0.0):
    """The same x is the level of a curve, whose slope does not matter."""
    case, grid = scalar(runs, at=at), np.linspace(-1, 1, 4)
    point = xr.DataArray(grid, {"point": grid})
    slope = runs_of(np.random.default_rng(5).normal(size=(N, runs)))
    X = case.X.isel(covariate=0, drop=True) + slope * point
    return replace(case, X=X, query=at + 0 * point)


def ten_normal_days(case):
    """`case` with independent standard normal losses, added up over ten days."""
    normal = independent(case.loss.sizes["run"], case.loss.sizes["time"], stats.norm())
    return replace(case, loss=normal.loss, truth=normal.truth * 10**0.5, horizon=10)


@cache
def _ten_day_risk(paths=400_000):
    """Volatilities of `gjr`, and the VaR and ES of ten days' loss from each, by simulation."""
    shocks, starts, risk = STUDENT.rvs((10, paths), random_state=6), np.geomspace(0.3, 30, 25), []
    for start in starts:
        variance, total = start**2, 0
        for shock in shocks:
            total = total + np.sqrt(variance) * shock
            variance = 0.02 + ((0.03 + 0.12 * (shock > 0)) * shock**2 + 0.89) * variance
        var = np.quantile(total, 1 - ALPHA)
        risk.append([var, total[total > var].mean()])
    return starts, np.transpose(risk)


def ten_clustered_days(runs):
    case, (starts, risk) = clustered(runs), _ten_day_risk()
    volatility = case.truth[0] / true_risk(STUDENT, ALPHA)[0]
    truth = np.array([np.interp(volatility, starts, row) for row in risk])
    return replace(case, truth=truth, horizon=10)


def fitted(model, case):
    return model.fit(case.loss, case.X, alpha=ALPHA, tail="upper", horizon=case.horizon)


def outside(risk, truth):
    """For VaR and ES, the shares of runs with the truth below the limits, and above (or none)."""
    lower, upper = (
        np.array([risk[f"{name}_{end}"].values.ravel() for name in ("VaR", "ES")])
        for end in ("lower", "upper")
    )
    return np.mean(truth < lower, axis=1), np.mean(~(truth <= upper), axis=1)


def misses(model, case, replicates=None):
    fit = fitted(model, case)
    if replicates:
        return outside(fit.bootstrap(case.query, replicates=replicates), case.truth)
    return outside(fit.predict(case.query, confidence=0.9), case.truth)


def in_words(shares):
    return "; ".join(
        f"{name} {1 - low - high:.0%} ({high:.0%} too low)"
        for name, low, high in zip(("VaR", "ES"), *shares, strict=True)
    )


def coverage(model, case, replicates=None):
    return in_words(misses(model, case, replicates))


def wald_rejections(model, loss, alpha=ALPHA, persistence=0.99):
    """How often three persistent covariates, unrelated to the losses, are significant at 5%."""
    shocks = np.random.default_rng(7).normal(size=(*loss.shape, 3))
    shocks[0] /= np.sqrt(1 - persistence**2)
    X = runs_of(signal.lfilter([1], [1, -persistence], shocks, axis=0), "covariate")
    fit = model.fit(loss, X.assign_coords(covariate=list("abc")), alpha=alpha, tail="upper")
    return float((fit.wald("zero").p_value < 0.05).mean())


def _suited():
    """Each model, with a process that suits it."""
    plain, gjr_t, linear = independent(RUNS), clustered(RUNS), scalar(RUNS)
    yield "The default, GJR-t", fdes.default_model(), gjr_t
    yield "The default, an outside curve", fdes.default_model(), curve(RUNS, at=1.0)
    yield "`Historical`, t(5)", fdes.Historical(), plain
    yield "`Historical(0.999)`, t(5)", fdes.Historical(0.999), plain
    yield '`Filtered(Historical(), "gjr")`, GJR-t', FHS, gjr_t
    ewma = fdes.Filtered(fdes.Historical(), decay=0.97)
    yield '`Filtered(Historical(), "ewma")`, its own process', ewma, averaged(RUNS)
    yield "`Garch`, GJR-t", fdes.Garch(), gjr_t
    yield '`Garch(residuals="t")`, GJR-t', fdes.Garch(residuals="t"), clustered(RUNS // 2)
    yield "`Combination` of that filter and the default, GJR-t", BOTH, gjr_t
    for kind in (fdes.InterquantileRegression, fdes.IntegratedQuantile, fdes.JointRegression):
        yield f"`{kind.__name__}`, linear scale", kind(), linear
    yield "`ProductKernel`, linear scale", fdes.ProductKernel(), linear
    yield "`FunctionalKernel`, the mean curve", KERNEL, curve(RUNS)
    yield "`Extreme`, Pareto", fdes.Extreme(), independent(RUNS, law=stats.pareto(4))
    yield '`Filtered(Extreme(), "gjr")`, GJR-t', fdes.Filtered(fdes.Extreme(), "gjr"), gjr_t
    yield "Ten days, `Historical`, normal", fdes.Historical(), ten_normal_days(plain)
    yield 'Ten days, `Filtered(Historical(), "gjr")`, GJR-t', FHS, ten_clustered_days(RUNS)


def _unsuited():
    yield "`FunctionalKernel`, a curve at the 95th percentile", KERNEL, curve(RUNS, at=1.8)
    ewma = fdes.Filtered(fdes.Historical())
    yield '`Filtered(Historical(), "ewma")`, GJR-t', ewma, clustered(RUNS)
    yield "`Historical`, GJR-t", fdes.Historical(), clustered(RUNS)
    yield "The default, GJR-t, 250 days", fdes.default_model(), clustered(RUNS, 250)
    yield "The default, GJR-t, ten days", fdes.default_model(), ten_clustered_days(RUNS)


def rows():
    for setting, model, case in _suited():
        yield "90% limits cover", setting, coverage(model, case), TARGET
    for setting, model, case in _unsuited():
        yield "90% limits cover", setting, coverage(model, case), "None"
    for setting, model, case in (
        ("`Historical`, t(5)", fdes.Historical(), independent(BOOTSTRAP_RUNS)),
        ('`Filtered(Historical(), "gjr")`, GJR-t', FHS, clustered(BOOTSTRAP_RUNS)),
        ("The default, GJR-t", fdes.default_model(), clustered(BOOTSTRAP_RUNS // 2)),
    ):
        yield "90% bootstrap bands cover", setting, coverage(model, case, REPLICATES), TARGET

    case = ten_clustered_days(RUNS // 5)
    for law in ("t", "empirical"):
        risk = fitted(fdes.Garch(residuals=law), case).predict()
        var, es = np.mean([risk.VaR[:, 0], risk.ES[:, 0]] / case.truth, axis=1) - 1
        setting = f'`residuals="{law}"`, GJR-t'
        yield "Bias of `Garch` over ten days", setting, f"VaR {var:z.0%}; ES {es:z.0%}", "None"

    loss, plain = clustered(RUNS).loss, fdes.InterquantileRegression()
    for name, model, alpha in (
        ("No filter", plain, ALPHA),
        *(("Behind a GJR filter", fdes.Filtered(plain, "gjr"), alpha) for alpha in (ALPHA, 0.1)),
    ):
        setting = f"{name}, GJR-t, persistence 0.99, α = {alpha}"
        share = wald_rejections(model, loss, alpha)
        yield "`wald` rejects unrelated covariates", setting, f"{share:.1%}", "5%"
