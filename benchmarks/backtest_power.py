"""How often each backtest rejects right forecasts (its size) and wrong ones (its power).

Losses follow a GARCH(1,1) with t(5) shocks; alpha is 0.025 and tests reject at 5%.
"""

import warnings

import numpy as np
import xarray as xr
from scipy import stats

import fdes
from benchmarks.common import print_table

ALPHA, DEGREES = 0.025, 5
SIZE_RUNS, POWER_RUNS = 500, 200
SHOCK = stats.t(DEGREES, scale=np.sqrt(1 - 2 / DEGREES))


def garch(n, runs, seed):
    """(losses, their true volatility), as (time, run) arrays."""
    shocks = SHOCK.rvs((n + 500, runs), random_state=seed)
    variance = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        variance[t] = 0.02 + (0.1 * shocks[t - 1] ** 2 + 0.88) * variance[t - 1]
    return (np.sqrt(variance) * shocks)[500:], np.sqrt(variance)[500:]


def forecasts(loss, scale, law=SHOCK):
    """The forecasts of someone who believes that `loss / scale` follows `law`."""
    var = law.isf(ALPHA)
    es = law.expect(lb=var) / ALPHA
    columns = {"loss": loss, "VaR": scale * var, "ES": scale * es, "pit": law.cdf(loss / scale)}
    return xr.Dataset({k: (("time", "run"), v) for k, v in columns.items()}, {"alpha": ALPHA})


def overlapping(n, runs, horizon=10):
    """Right forecasts of normal losses summed over `horizon` periods."""
    walk = np.random.default_rng(0).normal(size=(n + horizon, runs)).cumsum(axis=0)
    loss = walk[horizon:] - walk[:-horizon]
    scale = np.full_like(loss, horizon**0.5)
    return forecasts(loss, scale, stats.norm()).assign_attrs(horizon=horizon)


def rejections(data):
    """The percentage rejected by each test, of the runs on which it gave an answer."""
    p = fdes.backtest(data).p_value.squeeze("alpha", drop=True)
    return (100 * (p < 0.05).sum("run") / p.count("run")).to_series()


def show(title, columns):
    rates = {name: rejections(data) for name, data in columns.items()}
    tests = next(iter(rates.values())).index
    cells = ([f"{r[test]:.0f}" if r[test] >= 0 else "-" for r in rates.values()] for test in tests)
    print_table(title, ["Test", *rates], [[t, *row] for t, row in zip(tests, cells, strict=True)])


def comparisons(loss, sigma):
    """Two forecasters with equal and independent errors in volatility, and a worse one."""
    rng = np.random.default_rng(3)
    noisy = [forecasts(loss, sigma * rng.lognormal(0, s, sigma.shape)) for s in (0.1, 0.1, 0.3)]
    result = fdes.compare(dict(zip(["good", "equal", "worse"], noisy, strict=True)))
    rows = [
        [
            name,
            f"{100 * (result.dm_p_value.sel(model=name, rival='good') < 0.05).mean():.0f}",
            f"{100 * (~result.in_mcs.sel(model=name)).mean():.0f}",
        ]
        for name in ("equal", "worse")
    ]
    header = ["Rival", "Diebold-Mariano rejects at 5%", "Left out of the 90% confidence set"]
    print_table(f"Comparisons, n = {len(loss)}, % of {POWER_RUNS} runs", header, rows)


def main():
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    right = {f"n = {n}": forecasts(*garch(n, SIZE_RUNS, n)) for n in (250, 1000, 2500)}
    right["n = 2500, horizon 10"] = overlapping(2500, SIZE_RUNS)
    show(f"Size: % of {SIZE_RUNS} right forecasts rejected", right)

    loss, sigma = garch(2500, POWER_RUNS, 1)
    thin = forecasts(loss, sigma * SHOCK.isf(ALPHA) / stats.norm.isf(ALPHA), stats.norm())
    level = np.quantile(loss, 1 - ALPHA) / SHOCK.isf(ALPHA)
    wrong = {
        "15% too low": forecasts(loss, 0.85 * sigma),
        "15% too high": forecasts(loss, 1.15 * sigma),
        "Right VaR, normal tail": thin,
        "Volatility ignored": forecasts(loss, np.full_like(sigma, level)),
    }
    show(f"Power at n = 2500: % of {POWER_RUNS} wrong forecasts rejected", wrong)
    comparisons(loss, sigma)


if __name__ == "__main__":
    main()
