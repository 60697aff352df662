"""How often backtests reject right forecasts and wrong ones, at the 5% level."""

import numpy as np
import xarray as xr
from scipy import stats

import fdes
from benchmarks.claims._processes import STUDENT, gjr, true_risk

RUNS, SLOW_RUNS = 2000, 400  # The slow tests are the bootstrap and the regressions.
NORMAL = stats.norm()
_SKEWED = stats.nct(5, 1)
SKEWED = stats.nct(5, 1, loc=-_SKEWED.mean() / _SKEWED.std(), scale=1 / _SKEWED.std())
LAWS = {"t": STUDENT, "normal": NORMAL, "skewed t": SKEWED}
SLOW = ["exceedance_residual", "esr_strict", "esr_auxiliary", "esr_intercept"]
QUICK = [
    *("kupiec", "independence", "conditional_coverage", "dynamic_quantile", "duration"),
    *("calibration", "acerbi_szekely", "du_escanciano", "du_escanciano_conditional"),
]


def forecasts(loss, scale, alpha=0.025, law=STUDENT):
    """The forecasts of someone who believes that `loss / scale` follows `law`."""
    var, es = true_risk(law, alpha)
    # The tests read pit only in the tail, and some laws are slow to evaluate.
    pit, far = np.full(loss.shape, 0.5), loss > scale * law.isf(2 * alpha)
    pit[far] = law.cdf((loss / scale)[far])
    columns = {"loss": loss, "VaR": scale * var, "ES": scale * es, "pit": pit}
    return xr.Dataset({k: (("time", "run"), v) for k, v in columns.items()}, {"alpha": alpha})


def right(n, runs, alpha=0.025, law=STUDENT):
    return forecasts(*gjr(n, runs, n + int(1 / alpha), law), alpha, law)


def overlapping(n, runs, horizon=10):
    """Right forecasts of normal losses summed over `horizon` periods."""
    walk = np.random.default_rng(0).normal(size=(n + horizon, runs)).cumsum(axis=0)
    loss = walk[horizon:] - walk[:-horizon]
    scale = np.full_like(loss, horizon**0.5)
    return forecasts(loss, scale, law=NORMAL).assign_attrs(horizon=horizon)


def rejected(p):
    """The share of the runs with a verdict in which it is a failure."""
    return ((p < 0.05).sum("run") / p.count("run")).squeeze("alpha", drop=True)


def overall(data):
    return float(rejected(fdes.backtest(data, tests="kupiec").p_overall))


def single_tests(data):
    """The share that `p_overall` rejects, and that each test with a verdict does."""
    quick = fdes.backtest(data, tests=QUICK)
    slow = fdes.backtest(data.isel(run=slice(SLOW_RUNS)), tests=SLOW)
    shares = xr.concat([rejected(found.p_finite_sample) for found in (quick, slow)], "test")
    return float(rejected(quick.p_overall)), shares.to_series().dropna()


def span(shares):
    return f"{min(shares):.1%} to {max(shares):.1%}"


def size():
    claim = "`p_overall` rejects right forecasts"
    for n in (250, 1000, 2500):
        cases = [(alpha, law) for alpha in (0.01, 0.025, 0.05) for law in LAWS.values()]
        runs = RUNS if n < 2500 else RUNS // 2
        found = [single_tests(right(n, runs, *case)) for case in cases]
        setting = f"n = {n:,}; α = 1%, 2.5%, 5%; GJR with t, normal and skewed t shocks"
        yield claim, setting, span([share for share, _ in found]), "at most 8%"
        worst = max((shares for _, shares in found), key=lambda shares: shares.max())
        measured = f"at most {worst.max():.1%} (`{worst.idxmax()}`)"
        yield "A single test's verdict does", "The same", measured, "at most 8%"
    alone = [
        overall(right(n, RUNS, a)[["loss", "VaR"]]) for n in (250, 1000) for a in (0.01, 0.025)
    ]
    yield claim, "VaR alone; n = 250, 1,000; α = 1%, 2.5%; GJR-t", span(alone), "at most 8%"
    summed = [overall(overlapping(n, RUNS)) for n in (250, 1000, 2500)]
    yield claim, "Horizon 10; n = 250 to 2,500; normal", span(summed), "at most 8%"


def power():
    claim = "`p_overall` rejects wrong forecasts"
    for n, target in ((250, ""), (1000, "at least 80%")):
        shares = []
        for law in LAWS.values():
            loss, volatility = gjr(n, SLOW_RUNS, 1, law)
            for alpha in (0.01, 0.025):
                low = forecasts(loss, 0.75 * volatility, alpha, law)
                shares += [overall(low), overall(low[["loss", "VaR"]])]
        setting = f"25% too low; n = {n:,}; α = 1%, 2.5%; the three shocks; with ES or without"
        yield claim, setting, span(shares), target
    loss, volatility = gjr(2500, SLOW_RUNS, 1)
    var = STUDENT.isf(0.025)
    wrong = {
        "15% too low": forecasts(loss, 0.85 * volatility),
        "15% too high": forecasts(loss, 1.15 * volatility),
        "Right VaR, normal tail": forecasts(loss, volatility * var / NORMAL.isf(0.025), law=NORMAL),
        "Volatility ignored": forecasts(loss, np.full_like(loss, np.quantile(loss, 0.975) / var)),
    }
    for fault, data in wrong.items():
        yield claim, f"{fault}; n = 2,500; GJR-t", f"{overall(data):.0%}", ""


def comparisons():
    """Two forecasters with equal and independent errors in volatility, and a worse one."""
    loss, volatility = gjr(2500, SLOW_RUNS // 2, 1)
    rng = np.random.default_rng(3)
    errors = {"good": 0.1, "equal": 0.1, "worse": 0.3}
    result = fdes.compare(
        {
            k: forecasts(loss, volatility * rng.lognormal(0, s, loss.shape))
            for k, s in errors.items()
        }
    )
    for name, target in (("equal", "5%, 10%"), ("worse", "")):
        tested = float(rejected(result.dm_p_value.sel(model=name, rival="good", drop=True)))
        left_out = float((~result.in_mcs.sel(model=name)).mean())
        setting = f"Errors in volatility of {errors[name]:.0%} against 10%; n = 2,500; GJR-t"
        claim = "`compare` rejects a rival: Diebold-Mariano, confidence set"
        yield claim, setting, f"{tested:.0%}, {left_out:.0%}", target


def rows():
    for study in (size, power, comparisons):
        yield from study()
