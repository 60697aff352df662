"""Seeded quantile-regression problems, most of them degenerate, and their optimum by HiGHS."""

import numpy as np
from scipy import optimize

KINDS = (
    "continuous",
    "integers",
    "dummies",
    "repeated rows",
    "zero returns",
    "tick returns",
    "exact fit",
    "wild scales",
    "nearly collinear",
    "outliers",
)
LEVELS = (0.001, 0.01, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def _draw(kind, n, p, rng):
    X = rng.normal(size=(n, p))
    y = X @ rng.normal(size=p) + rng.standard_t(3, n)
    if kind == "integers":
        X, y = rng.integers(-2, 3, (n, p)), rng.integers(-3, 4, n)
    elif kind == "dummies":
        X, y = rng.random((n, p)) < rng.uniform(0.05, 0.5, p), np.round(y, rng.integers(3))
    elif kind == "repeated rows":
        rows = rng.integers(max(n // 4, p + 2), size=n)
        X, y = X[rows], y[rows]
    elif kind in ("zero returns", "tick returns"):
        r = rng.standard_t(4, n + p) * np.repeat(rng.random(n + p) < 0.5, 3)[: n + p]
        if kind == "tick returns":
            r = 100 * np.diff(np.log(20 + 0.01 * np.cumsum(np.r_[0, np.round(r)])))
        X, y = np.lib.stride_tricks.sliding_window_view(r, p + 1)[:, :p], r[p:]
    elif kind == "exact fit":
        X = np.round(X, 1)
        y = 0.3 + X @ np.round(rng.normal(size=p), 1) + np.round(y, 1) * (rng.random(n) < 0.3)
    elif kind == "wild scales":
        X = (X + 10.0 ** rng.integers(0, 5, p)) * 10.0 ** rng.integers(-9, 10, p)
        y = y * 10.0 ** rng.integers(-9, 10)
    elif kind == "nearly collinear":
        X = X[:, :1] + 1e-4 * X
    elif kind == "outliers":
        X, y = rng.standard_cauchy((n, p)), rng.standard_cauchy(n) ** 2 * np.sign(y)
    return np.array(y, dtype=float), np.array(X, dtype=float)


def problem(seed):
    """(kind, y, X, level, weights), with X and an intercept of full rank."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    while True:
        n, p = rng.choice([12, 20, 40, 100, 200, 400]), rng.integers(1, 9)
        y, X = _draw(kind, n, p, rng)
        spread = X.std(0)
        if np.ptp(y) and spread.all() and np.linalg.svd((X - X.mean(0)) / spread)[1].min() > 1e-4:
            break
    weights = [np.ones(n), rng.integers(1, 4, n) * 1.0, rng.lognormal(size=n)][rng.integers(3)]
    return kind, y, X, rng.choice(LEVELS), weights


def pinball(residual, level, weights):
    return weights @ (residual * (level - (residual < 0)))


def excess_over_highs(y, X, level, weights, coefficients):
    """The loss of `coefficients` less HiGHS's, relative to the latter."""
    design = np.linalg.qr(np.c_[np.ones(len(y)), X - X.mean(0)])[0] * np.sqrt(len(y))
    scale = np.abs(y).mean()
    dual = optimize.linprog(
        -y / scale,
        A_eq=design.T,
        b_eq=(1 - level) * weights @ design,
        bounds=np.c_[0 * weights, weights],
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    best = pinball(y + scale * design @ dual.eqlin.marginals, level, weights)
    ours = pinball(y - coefficients[0] - X.astype(np.longdouble) @ coefficients[1:], level, weights)
    return float(ours - best) / max(best, 1e-4 * scale * weights.sum())
