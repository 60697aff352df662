"""The linear models against statsmodels' QuantReg and NumPy's least squares, on one thread."""

import warnings

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg

import fdes
from benchmarks.common import best_time, print_table

WINDOW, WINDOWS, LEVELS = 500, 2147, 20


def sample(n, covariates):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, covariates))
    y = 0.1 * X.sum(axis=1) + (1 + 0.3 * np.abs(X[:, 0])) * random.standard_t(4, n)
    return y, X, np.c_[np.ones(n), X]


def rolling_fit():
    y, X, _ = sample(WINDOW + WINDOWS, 6)
    model = fdes.IntegratedQuantile(LEVELS, "right")
    schedule = {"min_train": WINDOW, "window": WINDOW, "refit": 1}
    return best_time(lambda: fdes.forecast(y, model, X, alpha=0.1, **schedule)) / (WINDOWS * LEVELS)


def rolling_study():
    y, _, design = sample(WINDOW + WINDOWS, 6)
    fits = [
        (slice(start, start + WINDOW), 0.1 * i / LEVELS)
        for start in range(0, WINDOWS, 500)
        for i in range(1, LEVELS + 1)
    ]
    theirs = best_time(lambda: [QuantReg(y[at], design[at]).fit(p) for at, p in fits], repeats=1)
    return rolling_fit(), theirs / len(fits)


def long_sample():
    y, X, design = sample(1_000_000, 9)
    ours = best_time(lambda: fdes.quantile_regression(y, X, 0.025))
    return ours, best_time(lambda: np.linalg.lstsq(design, y))


def joint_fit():
    y, X, design = sample(2500, 2)
    ours = best_time(lambda: fdes.JointRegression().fit(y, X), repeats=10)
    return ours, best_time(lambda: QuantReg(y, design).fit(0.025), repeats=10)


def main():
    warnings.simplefilter("ignore")
    tasks = [
        ("One fit of 2,147 windows of 500, 20 levels, 7 terms", "QuantReg", rolling_study, 500),
        ("1,000,000 rows, 10 terms, level 0.025", "numpy.linalg.lstsq", long_sample, 0.5),
        ("Joint fit with standard errors, 2,500 rows, 3 terms", "one QuantReg", joint_fit, 1),
    ]
    rows = []
    for name, rival, measure, target in tasks:
        ours, theirs = measure()
        rows.append([name, 1e3 * ours, rival, 1e3 * theirs, theirs / ours, target])
    header = ["Task", "fdes, ms", "Rival", "Rival, ms", "Times faster", "Target"]
    print_table("Linear models, CPU time", header, rows)


if __name__ == "__main__":
    main()
