"""Ait-Hennani, Kaid, Laksaci and Rachdi (2022): the simulation and the Nikkei study."""

import itertools
import warnings

import numpy as np
import xarray as xr

import fdes
from benchmarks.common import data_folder, print_table
from fdes.semimetrics import PCA, Spline

LEVELS = [0.01, 0.05, 0.1]
REPLICATIONS, SPLITS = 100, 20
NOISES = ("normal", "laplace", "student")


def samples(n, noise, count=REPLICATIONS):
    """Replications as one panel."""
    draw = fdes.simulate.functional_regression
    return xr.concat([draw(n, noise=noise, alpha=LEVELS, seed=s) for s in range(count)], "run")


def es_error(data, alpha, **settings):
    """Each replication's mean absolute ES error at its own curves, for each level."""
    fit = fdes.FunctionalKernel(**settings).fit(data.y, data.X, alpha=alpha, tail="upper")
    return abs(fit.predict(data.X).ES - data.ES).mean("time")


def sample_sizes():
    rows = []
    for n, count in ((100, 100), (300, 100), (2000, 20)):
        data, ks = samples(n, "normal", count), np.geomspace(10, n - 1, 10).astype(int)
        errors = [es_error(data, LEVELS, neighbors=k, response_bandwidth=0) for k in ks]
        hindsight = xr.concat(errors, "k").mean("run").min("k").values
        chosen = [float(es_error(data, level).mean()) for level in LEVELS]
        rows.append([n, cell(hindsight), cell(chosen)])
    header = ["n", "Best k in hindsight, b = 0", "Default selection"]
    print_table("Mean absolute ES error, normal noise, alpha = 0.01 / 0.05 / 0.10", header, rows)


def kernels_and_selectors():
    panels, rows = [samples(100, noise) for noise in NOISES], []
    rules, kernels = ("median", "pinball", "local-es"), ("quadratic", "beta", "uniform")
    for selector, kernel in itertools.product(rules, kernels):
        settings = {"selector": selector, "kernel": kernel, "neighbors": range(5, 51, 5)}
        cells = [
            cell(es_error(data, a, response_bandwidth="local", **settings).mean() for a in LEVELS)
            for data in panels
        ]
        rows.append([selector, kernel, *cells])
    print_table(
        "Table 1: n = 100, the paper's k and local b", ["Selector", "Kernel", *NOISES], rows
    )


def rivals(lags):
    components = PCA(min(3, lags))
    models = {
        "kernel, PCA": fdes.FunctionalKernel(components, "beta", cv_gap=lags),
        "joint regression (2, 5)": fdes.JointRegression(2, 5, semimetric=components),
        "joint regression (1, 4)": fdes.JointRegression(1, 4, semimetric=components),
    }
    if lags >= 6:  # A spline needs more points than coefficients.
        models["kernel, spline"] = fdes.FunctionalKernel(Spline(1), "beta", cv_gap=lags)
    return models


def held_out(model, y, X, test, alpha):
    """Forecasts for the `test` rows from a fit on the others."""
    risk = model.fit(y[~test], X[~test], alpha=alpha).predict(X[test])
    return risk[["VaR", "ES"]].assign(loss=-y[test])


def in_time_order(model, y, test):
    """The same for a model that needs an unbroken series, and so a split in time order."""
    return fdes.forecast(y, model, alpha=LEVELS, min_train=int((~test).sum()), refit=len(y))


def judged(forecasts):
    result = fdes.backtest(forecasts, tests="esr_intercept")
    return result.fz0.values.ravel(), result.p_value_one_sided.values.ravel()


def paper_error(forecasts):
    """Table 2's error: the mean gap between ES and the mean of all losses that exceed VaR."""
    beyond = forecasts.loss.where(forecasts.loss > forecasts.VaR)
    return abs(forecasts.ES - beyond.mean("time")).mean("time").values


def cell(values, digits=2):
    return " / ".join(f"{float(value):.{digits}f}" for value in values)


def garch_volatility(params, loss):
    omega, _, shock, beta = params.recursion.values
    variance = [params.recursion_start.item()]
    for error in (loss - params.mean_loss).values[:-1]:
        variance.append(omega + shock * error**2 + beta * variance[-1])
    return loss.copy(data=np.sqrt(variance))


def time_order(y, history, late):
    rows = []

    def add(name, lags, forecasts):
        fz0, p = judged(forecasts)
        rows.append([name, lags, cell(paper_error(forecasts)), cell(fz0, 3), cell(p)])

    for lags in (3, 6, 10, 30, 90):
        for name, model in rivals(lags).items():
            add(name, lags, held_out(model, y, history[:, -lags:], late, LEVELS))
    add("t-GARCH", "", in_time_order(fdes.Garch("garch", "t"), y, late))
    add("default", 30, in_time_order(fdes.default_model(), y, late))
    header = ["Model", "Lags", "Paper's error", "FZ0", "One-sided ESR p-value"]
    print_table(
        "Nikkei, the last 30% held out; alpha = 0.01 / 0.05 / 0.10",
        header,
        sorted(rows, key=lambda r: r[0]),
    )


def random_splits(y, history, late):
    random, rows = np.random.default_rng(0), []
    splits = [random.permutation(late) for _ in range(SPLITS)]

    def summarize(name, forecasts):
        fz0, p = np.transpose([judged(one) for one in forecasts])[0]
        rows.append([name, fz0.mean(), np.median(p), f"{(p < 0.025).mean():.0%}"])

    for name, model in rivals(90).items():
        summarize(name, (held_out(model, y, history, test, 0.05) for test in splits))
    # The parameters of t-GARCH come from the whole series here, test days included.
    fit = fdes.Garch("garch", "t").fit(y, alpha=0.05)
    risk, garch = fit.predict(), fit.params
    scale = garch_volatility(garch, -y) / garch.volatility
    whole = ((risk[["VaR", "ES"]] - garch.mean_loss) * scale + garch.mean_loss).assign(loss=-y)
    summarize("t-GARCH", (whole.isel(time=test) for test in splits))
    header = ["Model", "Mean FZ0", "Median p-value", "Rejected at 2.5%"]
    print_table(f"Nikkei, {SPLITS} random splits, 90 lags, alpha = 0.05", header, rows)


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    sample_sizes()
    kernels_and_selectors()
    prices = fdes.read(folder / "nikkei225_fred.csv.gz").sel(time=slice("1983-10-11", "2022-10-11"))
    y = fdes.returns(prices).isel(asset=0, drop=True)
    y, history = y[90:], fdes.history(y, 90)[90:]
    late = np.arange(len(y)) >= 0.7 * len(y)
    time_order(y, history, late)
    random_splits(y, history, late)


if __name__ == "__main__":
    main()
