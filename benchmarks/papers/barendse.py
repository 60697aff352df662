"""Barendse (2017): the simulation's Tables 1 to 4, and the regression on realised volatility."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import fdes
from benchmarks.common import data_folder, print_table

RUNS = 500
TAILS = [(0, 0.01), (0, 0.025), (0, 0.05), (0, 0.1)]
INTERVALS = [*TAILS, (0.1, 0.2), (0.45, 0.55), (0.1, 0.9), (0.01, 0.99)]
LEVELS = [0.01, 0.025, 0.05, 0.1, 0.2, 0.45]
SIZES = (50, 100, 250, 500, 1000, 2500)

# The printed figures by sample size: intercept and slope, for each interval or level in turn.
MEANS = {
    "Bias": {
        50: ".51 .23 .29 .15 .16 .09 .09 .05 0 .03 0 .01 0 0 0 0",
        100: ".27 .15 .14 .08 .08 .04 .04 .02 0 .01 0 0 0 0 0 0",
        1000: ".03 .02 .02 .01 .01 .01 .01 0 0 0 0 0 0 0 0 0",
    },
    "SD": {
        50: ".49 .57 .45 .50 .37 .44 .31 .37 .25 .32 .20 .25 .16 .19 .16 .18",
        100: ".42 .45 .32 .35 .26 .29 .20 .23 .16 .18 .13 .16 .11 .12 .11 .12",
        1000: ".14 .15 .10 .11 .08 .08 .06 .07 .05 .05 .04 .04 .03 .03 .03 .03",
    },
}
MEAN_COVERAGE = {
    50: "0 0 18 9 57 46 76 70 88 87 88 90 94 94 94 93",
    100: "1 1 57 46 76 69 86 82 92 92 91 92 94 94 94 94",
    250: "57 44 80 73 87 82 92 89 94 93 93 94 95 95 95 95",
    500: "76 67 87 82 91 88 93 91 94 94 94 94 95 95 95 95",
    1000: "86 80 91 88 93 91 94 92 94 95 95 95 95 95 95 95",
    2500: "90 87 93 91 94 93 94 94 95 95 95 95 95 94 95 95",
}
QUANTILES = {
    "Bias": {
        50: ".19 .15 .02 .07 .01 .04 .01 .02 .01 .01 0 0",
        100: "-.06 .07 -.01 .04 0 .02 0 .01 0 .01 0 0",
        1000: "0 .01 0 .01 0 0 0 0 0 0 0 0",
    },
    "SD": {
        50: ".49 .57 .43 .49 .33 .38 .27 .31 .23 .25 .20 .21",
        100: ".42 .45 .28 .29 .22 .23 .18 .18 .15 .15 .13 .13",
        1000: ".12 .11 .08 .08 .07 .06 .05 .05 .05 .04 .04 .03",
    },
}
QUANTILE_COVERAGE = {
    250: "80 79 87 82 89 86 92 90 93 91 92 91",
    500: "89 87 92 89 94 92 96 94 95 95 94 94",
    1000: "93 91 95 94 96 95 96 96 96 96 95 95",
    2500: "96 94 97 96 97 97 97 97 96 97 95 95",
}


def true_line(normal_values):
    """(intercept, slope) where the unit error has these quantiles or means."""
    return np.array([0, 0.25]) + np.outer(normal_values, [1, 0.25]) / np.hypot(1, 0.25)


def simulate(n, first_stage):
    """The (run, equation, term) errors and standard errors of the means and of the quantiles."""
    draws = [fdes.simulate.heteroskedastic_regression(n, seed=seed) for seed in range(RUNS)]
    y, X = (xr.concat([draw[name] for draw in draws], "run") for name in ("y", "X"))
    params = fdes.InterquantileRegression(INTERVALS, first_stage).fit(y, X).params
    params = params.sel(level=LEVELS).transpose("run", ...)
    means = -np.diff(stats.norm.pdf(stats.norm.ppf(INTERVALS))) / np.diff(INTERVALS)
    quantile_errors = params.quantile_coefficient.values - true_line(stats.norm.ppf(LEVELS))
    return (
        (params.coefficient.values - true_line(means), params.standard_error.values),
        (quantile_errors, params.quantile_standard_error.values),
    )


def beside(ours, printed, style):
    """Cells of "intercept, slope (the paper's)"."""
    theirs = np.array(printed.split(), dtype=float).reshape(-1, 2)
    ours = ours.round(int(style[1])) + 0.0  # No negative zero.
    return [
        f"{a:{style}}, {b:{style}} ({c:{style}}, {d:{style}})"
        for (a, b), (c, d) in zip(ours, theirs, strict=True)
    ]


def coverage(error, standard_error):
    return 100 * (np.abs(error) <= 1.96 * standard_error).mean(axis=0)


def show(number, what, labels, results, moments, coverages):
    measures = {"Bias": np.mean, "SD": np.std}
    columns = {
        f"{name}, T = {n}": beside(measures[name](results[n][0], axis=0), printed, ".2f")
        for name, by_size in moments.items()
        for n, printed in by_size.items()
    }
    rows = zip(labels, *columns.values(), strict=True)
    print_table(f"Table {number}: bias and spread", [what, *columns], rows)
    columns = {f"T = {n}": beside(coverage(*results[n]), p, ".0f") for n, p in coverages.items()}
    rows = zip(labels, *columns.values(), strict=True)
    print_table(f"Table {number + 1}: coverage of 95% intervals", [what, *columns], rows)


def simulation():
    results = {n: simulate(n, "gmm") for n in SIZES}
    show(1, "Interval", INTERVALS, {n: r[0] for n, r in results.items()}, MEANS, MEAN_COVERAGE)
    show(3, "Level", LEVELS, {n: r[1] for n, r in results.items()}, QUANTILES, QUANTILE_COVERAGE)
    error, standard_error = simulate(1000, "exact")[0]
    spread = beside(error.std(axis=0), MEANS["SD"][1000], ".2f")
    covered = beside(coverage(error, standard_error), MEAN_COVERAGE[1000], ".0f")
    rows = list(zip(INTERVALS, spread, covered, strict=True))[: len(TAILS)]
    print_table("The default first stage, T = 1000", ["Interval", "SD", "Coverage"], rows)


def application(folder):
    data = pd.read_csv(folder / "sp500_oc_rv5.csv.gz", index_col="date", parse_dates=True)
    rows = []
    for period in (slice("2000-02", "2016-12-05"), slice(None)):
        y = 100 * data.open_to_close[period]
        X = fdes.volatility_regressors(100 * np.sqrt(data.rv5[period]))
        params = fdes.InterquantileRegression().fit(y, X, alpha=[0.025, 0.05, 0.1]).params
        for label in params.interval.values:
            one = params.sel(interval=label)
            pairs = zip(one.coefficient.values, one.standard_error.values, strict=True)
            cells = [f"{b:.2f} ({se:.2f}){'*' * int(abs(b) > 1.96 * se)}" for b, se in pairs]
            rows.append([f"{y.index[0]:%Y-%m} to {y.index[-1]:%Y-%m}", label, *cells])
    title = "Tail means on realised volatility (standard errors; * significant at 5%)"
    print_table(title, ["Period", "Interval", *params.term.values], rows)


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    application(folder)
    simulation()


if __name__ == "__main__":
    main()
