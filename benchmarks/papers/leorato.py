"""Leorato, Peracchi and Tanase (2012): Table 1, the weights in finite samples, a rolling study."""

import warnings

import numpy as np
import xarray as xr
from scipy import stats

import fdes
from benchmarks.common import data_folder, print_table

ALPHA = 0.1
OPTIMISED = ("efficient", "nonnegative", "beta")


def mixture(mean, sigma):
    return stats.Mixture([stats.Normal(), stats.Normal(mu=mean, sigma=sigma)], weights=[0.95, 0.05])


# The law, its tail, and the printed variance and three gains.
TABLE_1 = {
    "Mixture, N(−1.881, 0.2²)": (mixture(-1.881, 0.2), "lower", 2.147, 25.7, 20.7, 16.7),
    "Mixture, N(−2.054, 0.2²)": (mixture(-2.054, 0.2), "lower", 2.570, 30.1, 20.1, 15.7),
    "Mixture, N(−2.326, 0.2²)": (mixture(-2.326, 0.2), "lower", 3.995, 57.3, 28.7, 16.7),
    "Mixture, N(−1.881, 0.3²)": (mixture(-1.881, 0.3), "lower", 2.583, 4.3, 4.2, 3.6),
    "Mixture, N(−2.054, 0.3²)": (mixture(-2.054, 0.3), "lower", 2.979, 5.9, 4.9, 3.2),
    "Mixture, N(−2.326, 0.3²)": (mixture(-2.326, 0.3), "lower", 4.313, 25.8, 12.6, 10.0),
    "t(4)": (stats.t(4), "lower", 17.319, 2.7, 2.5, 2.4),
    "t(3)": (stats.t(3), "lower", 31.497, 6.6, 5.7, 5.3),
    "t(2)": (stats.t(2), "lower", 113.249, 17.5, 13.3, 11.9),
    "Pareto, ξ = 0.1": (stats.genpareto(0.1), "upper", 35.943, 0.3, 0.3, 0.3),
    "Pareto, ξ = 0.2": (stats.genpareto(0.2), "upper", 75.817, 2.2, 1.9, 1.8),
    "Pareto, ξ = 0.3": (stats.genpareto(0.3), "upper", 164.282, 5.8, 4.9, 4.5),
    "Normal": (stats.norm(), "lower", 3.601, 1.4, 1.4, 1.4),
    "Logistic": (stats.logistic(), "lower", 18.997, 0.1, 0.1, 0.1),
    "Gumbel": (stats.gumbel_r(), "lower", 1.608, 2.9, 2.9, 2.9),
    "Exponential": (stats.expon(), "upper", 17.474, 0.2, 0.2, 0.2),
}


def table_1():
    rows = []
    for name, (law, tail, variance, *gains) in TABLE_1.items():
        settings = {"alpha": ALPHA, "tail": tail, "n_quantiles": 25, "grid": "right"}
        ours = [fdes.efficiency_gain(law, weights=w, **settings) for w in OPTIMISED]
        cells = [f"{100 * o.gain.item():.1f} ({g})" for o, g in zip(ours, gains, strict=True)]
        rows.append([name, f"{ours[0].uniform_variance.item():.3f} ({variance:.3f})", *cells])
    header = ["Law", "Unweighted variance", "Signed gain, %", "Non-negative", "Beta mixture"]
    print_table("Table 1, the paper's figures in brackets", header, rows)


def true_shortfall(law):
    return -law.expect(ub=law.ppf(ALPHA), conditional=True)


def grid_error():
    rows, count = [], 200_000
    for name, law in {"Normal": stats.norm(), "t(3)": stats.t(3)}.items():
        ideal = law.ppf((np.arange(count) + 0.5) / count)  # A sample with no sampling error.
        models = (
            fdes.IntegratedQuantile(20, g, lags=0) for g in ("right", "trapezoid", "midpoint")
        )
        found = (model.fit(ideal, alpha=ALPHA).predict().ES.item() for model in models)
        rows.append([name, *(f"{100 * (1 - es / true_shortfall(law)):.1f}" for es in found)])
    print_table(
        "How far 20 cells understate ES, %", ["Law", "right", "trapezoid", "midpoint"], rows
    )


def finite_samples(runs=2000):
    variants = {
        "uniform": {},
        "efficient": {"weights": "efficient"},
        "nonnegative": {"weights": "nonnegative"},
        "beta": {"weights": "beta"},
        "efficient, slack=0.5": {"weights": "efficient", "slack": 0.5},
    }
    truth, rows = true_shortfall(stats.t(3)), []
    for n in (500, 2500):
        y = xr.DataArray(np.random.default_rng(n).standard_t(3, (n, runs)), dims=("time", "run"))
        errors = {}
        for name, settings in variants.items():
            model = fdes.IntegratedQuantile(25, "right", lags=0, **settings)
            found = model.fit(y, alpha=ALPHA).predict().ES.values.ravel()
            errors[name] = error = found - truth
            gain, squared = 1 - error.var() / errors["uniform"].var(), np.mean(error**2)
            cells = f"{n * error.var():.1f}", f"{100 * gain:.1f}", f"{error.mean():.3f}"
            rows.append([n, name, *cells, f"{squared**0.5:.3f}"])
    header = ["n", "Weights", "n × variance", "Gain, %", "Bias", "Root mean squared error"]
    print_table(f"ES of t(3) data, {runs:,} runs, true value {truth:.3f}", header, rows)


def spread(values):
    return values.mean(), values.std(), np.ptp(np.quantile(values, [0.01, 0.99]))


def rolling_study(folder):
    printed = {
        ("DAX", "uniform"): (-2.365, 1.079, 4.864, -0.067, 0.753, 3.460),
        ("DAX", "efficient"): (-2.359, 1.072, 4.833, -0.072, 0.754, 3.479),
        ("CAC", "uniform"): (-2.157, 0.896, 4.178, -0.052, 0.721, 3.409),
        ("CAC", "efficient"): (-2.164, 0.899, 4.189, -0.045, 0.722, 3.444),
    }
    returns = fdes.returns(fdes.read(folder / "qrm_five_indices.csv.gz"))
    returns, rows = returns.sel(time=slice("1994-11", "2007")), []
    for (index, weights), theirs in printed.items():
        y = returns.sel(asset=index, drop=True)
        X = fdes.volatility_regressors(abs(y)).to_dataset("covariate")
        for name in (index, "SP500", "NIKKEI"):
            X[name] = fdes.history(returns.sel(asset=name, drop=True), 1).isel(lag=0, drop=True)
        model = fdes.IntegratedQuantile(20, "right", weights)
        schedule = {"min_train": 500, "window": 500, "refit": 1}
        found = fdes.forecast(y.sel(time=slice("1995", None)), model, X, alpha=ALPHA, **schedule)
        found = found.isel(alpha=0).dropna("time", subset=["ES"])
        hits = (found.loss > found.VaR).values
        ours = *spread(-found.ES.values), *spread((found.ES - found.loss).values[hits])
        cells = [f"{a:.2f} ({b:.2f})" for a, b in zip(ours, theirs, strict=True)]
        rows.append([index, weights, *cells, f"{100 * hits.mean():.1f} (12)"])
    header = ["Index", "Weights", "Mean forecast", "SD", "Range", "Mean error", "SD", "Range"]
    print_table("Tables 3 and 4, the paper's figures in brackets", [*header, "Hits, %"], rows)


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    table_1()
    grid_error()
    finite_samples()
    rolling_study(folder)


if __name__ == "__main__":
    main()
