"""How often `curve_test` finds an effect, true or not, and how large the default draws it."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri

import fdes
from benchmarks._curve_data import electricity, sp500
from benchmarks.claims._processes import STUDENT, gjr, true_risk

RUNS = 800
POINTS = np.linspace(0, 1, 12)
SHAPES = np.array([[3], [2], [1]]) * np.cos(np.pi * np.arange(3)[:, None] * POINTS)
HALF_AS_MUCH_AGAIN = np.log(1.5) / (2 * ndtri(0.95))  # From the 5th to the 95th percentile.
SIZE = "3% to 7%"
# What each does to the log scale, given the factors and the noise of `hourly_curves`.
EFFECTS = {
    "Unrelated": lambda factors, noise: 0 * factors[..., 0],
    "Tilt": lambda factors, noise: 0.123 * factors[..., 1],
    "U shape": lambda factors, noise: 0.35 * (np.abs(factors[..., 1]) - 0.8),
    "Fourth component": lambda factors, noise: 0.2 * factors[..., 3],
    "One point": lambda factors, noise: 0.2 * noise[..., 17],
}


def hourly_curves(rng, *shape):
    """Curves of 24 points from four waves and noise, with those factors and that noise."""
    waves = np.array([[3], [2], [1], [0.7]]) * np.cos(np.pi * np.outer(range(4), range(24)) / 23)
    factors, noise = rng.normal(size=(*shape, 4)), rng.normal(size=(*shape, 24))
    return factors @ waves + 0.5 * noise, factors, noise


def factors(n, runs, persistence, seed):
    """Three autoregressions of unit variance for each run."""
    shocks = np.random.default_rng(seed).normal(size=(n, runs, 3))
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks, axis=0)


def labelled(returns, scores=None):
    y = xr.DataArray(returns, dims=("time", "run"), attrs={"holds": "returns"})
    if scores is None:
        return y, None
    return y, xr.DataArray(scores @ SHAPES, {"point": POINTS}, ("time", "run", "point"))


def planted(n, runs, slope, persistence=0.0, seed=0):
    """GJR-t returns whose scale the curve's second factor multiplies."""
    scores = factors(n, runs, persistence, seed + 1)
    return labelled(-gjr(n, runs, seed)[0] * np.exp(slope * scores[..., 1]), scores)


def spells(returns, n, runs, seed):
    """Stretches of n days, each from a random start in a random one of the series."""
    rng, series = np.random.default_rng(seed), [r[~np.isnan(r)] for r in returns.T]
    series = [r for r in series if len(r) >= n]
    chosen = (series[i] for i in rng.integers(len(series), size=runs))
    return np.column_stack([r[rng.integers(len(r) - n + 1) :][:n] for r in chosen])


def tracking(returns, seed):
    """Scores of a curve whose level is the returns' own recent volatility, and the rest noise."""
    start = returns.var(axis=0)[None]
    volatility = np.sqrt(lfilter([0, 0.06], [1, -0.94], returns**2, axis=0, zi=start)[0])
    scores = 0.1 * factors(*returns.shape, 0.9, seed)
    scores[..., 0] += volatility / volatility.mean(axis=0)
    return scores


def rejected(y, X):
    p = fdes.curve_test(y, X).p_value
    return float((p < 0.05).sum() / p.count())


def recovered(n, runs, seed=0):
    """For each run, the default's rise in ES along the second component, where it is truly 50%."""
    fit = fdes.default_model().fit(*planted(n, runs, HALF_AS_MUCH_AGAIN, seed=seed))
    risk = fit.predict(fit.grid(2, directions="PC2")).squeeze(["alpha", "direction"])
    ratio = risk.ES.isel(position=1) / risk.ES.isel(position=0)
    # A component's sign is arbitrary.
    sign = np.sign(risk.curve.diff("position").squeeze("position").values @ SHAPES[1])
    return ratio.values**sign - 1


def _traits(n=4000, runs=200):
    """The test's power, and the default's limits for the next day and at fresh curves."""
    for seed, (name, effect) in enumerate(EFFECTS.items()):
        curves, factors, noise = hourly_curves(np.random.default_rng(seed), n + 5, runs)
        loss, volatility = gjr(n + 1, runs, seed)
        factor = np.exp(effect(factors, noise))
        y = labelled(-(loss * factor[: n + 1])[:n])[0]
        X = xr.DataArray(curves, {"hour": np.arange(24)}, ("time", "run", "hour"))
        setting = f"GJR-t, n = {n:,}; {name.lower()}"
        yield "`curve_test` rejects at 5%", setting, f"{rejected(y, X[:n]):.0%}", ""
        risk = fdes.default_model().fit(y, X[:n]).predict(X[n:].rename(time="case"))
        truths = (one * (volatility[n] * factor[n:]).T for one in true_risk(STUDENT, 0.025))
        covered = [
            np.mean((risk[f"{m}_lower"][..., 0] <= true) & (true <= risk[f"{m}_upper"][..., 0]))
            for m, true in zip(("VaR", "ES"), truths, strict=True)
        ]
        shares = ", ".join(f"{float(share):.0%}" for share in covered)
        yield "The default's 90% limits hold VaR and ES", setting, shares, "85% to 95%"


def _on_market_data(folder):
    claim = "`curve_test` rejects at 5%"
    index = sp500(folder).values[:, None]
    panel = fdes.returns(fdes.read(folder / "accuracy_panel.csv.gz")).values
    for n in (2500, 250):
        sizes = [
            rejected(*labelled(spells(index, n, RUNS, seed), factors(n, RUNS, persistence, seed)))
            for seed, persistence in enumerate((0, 0.9, 0.99, 0.999))
        ]
        setting = f"S&P 500, n = {n:,}; unrelated curves of persistence 0, 0.9, 0.99, 0.999"
        yield claim, setting, ", ".join(f"{size:.1%}" for size in sizes), SIZE
        returns = spells(panel, n, RUNS, 4)
        size = rejected(*labelled(returns, tracking(returns, 4)))
        setting = f"12 markets, n = {n:,}; a curve that only tracks volatility"
        yield claim, setting, f"{size:.1%}", SIZE
    worst = max(
        fdes.curve_test(y, X, tail="upper").p_value.item() for _, y, X in electricity(folder)
    )
    setting = "Peak power prices and the load curve, five markets"
    yield "`curve_test` finds a real effect", setting, f"largest p-value {worst:.2g}", "below 0.05"


def rows(folder):
    if folder is not None:
        yield from _on_market_data(folder)
    y, X = planted(1000, RUNS, 0.0, 0.99)
    size = rejected((y + 100).assign_attrs(y.attrs), X)
    setting = "GJR-t plus 100, n = 1,000; unrelated curves of persistence 0.99"
    yield "`curve_test` rejects at 5%", setting, f"{size:.1%}", SIZE
    sizes = [rejected(*labelled(-gjr(n, RUNS, 5)[0])) for n in (250, 1000, 4000)]
    yield (
        "The report claims an effect of the recent path",
        "GJR-t, n = 250, 1,000, 4,000",
        ", ".join(f"{size:.1%}" for size in sizes),
        "at most 8%",
    )
    panels = (planted(500, 20, 0.0, 0.99, seed) for seed in range(0, 400, 2))
    false = np.mean([(fdes.curve_test(*panel).p_adjusted < 0.05).any() for panel in panels])
    setting = "20 GJR-t series, n = 500; unrelated curves of persistence 0.99"
    yield "Some `p_adjusted` is below 5%", setting, f"{false:.1%}", "at most 8%"
    for persistence, target in ((0.0, "at least 85%"), (0.9, "")):
        power = rejected(*planted(2500, RUNS // 2, 0.15, persistence))
        setting = f"GJR-t times exp(0.15 × second factor), persistence {persistence:g}; n = 2,500"
        yield "`curve_test` finds a planted effect", setting, f"{power:.0%}", target
    yield from _traits()
    low, median, high = np.quantile(recovered(4000, 200), [0.1, 0.5, 0.9])
    yield (
        "The default's risk curve shows a planted rise of 50% in ES",
        "GJR-t, n = 4,000; 5th to 95th percentile of the second component",
        f"median {median:.0%}; {low:.0%} to {high:.0%} in four runs of five",
        "40% to 60%",
    )
