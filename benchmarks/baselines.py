"""Two dynamic models of VaR and ES from the literature, fitted by minimising the FZ0 score.

Run on the folder of market data, this scores both under the accuracy protocol and on the setting
of Patton, Ziegel and Chen (2019).
"""

import math
import time

import numba
import numpy as np
from scipy.optimize import minimize

import fdes
from benchmarks.common import data_folder, print_table
from tests.reference import oracle

ALPHA, MIN_TRAIN, REFIT = 0.025, 2000, 500
PERSISTENCES = (0.8, 0.9, 0.96)  # Of the starting points for CAViaR.
SHARPNESSES = (5.0, 20.0, math.inf)  # The authors smooth the hit, less at each round.


@numba.njit(cache=True)
def _caviar_path(theta, loss, start):
    constant, after_loss, after_gain, persistence = theta
    var = np.empty(len(loss))
    level = start
    for t, value in enumerate(loss):
        var[t] = level
        impact = after_loss * value if value > 0 else -after_gain * value
        # A negative slope must not take VaR to zero on a day unlike any in training.
        level = max(constant + impact + persistence * level, start / 20)
    return var


@numba.njit(cache=True)
def _one_factor_path(theta, loss, alpha, sharpness):
    persistence, step, var, es = theta
    scale = np.empty(len(loss))
    factor = 0.0
    for t, value in enumerate(loss):
        scale[t] = math.exp(factor)
        beyond = value - var * scale[t]
        hit = beyond > 0 if math.isinf(sharpness) else 1 / (1 + math.exp(-sharpness * beyond))
        factor = persistence * factor + step * (hit * value / (alpha * es * scale[t]) - 1)
        factor = min(max(factor, -10.0), 10.0)
    return scale


def _search(score, start):
    # The scores have kinks and jumps, so derivatives are of no use.
    return minimize(score, start, method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-5})


def _caviar(loss, n_train, alpha):
    train = loss[:n_train]
    start = np.quantile(train[:300], 1 - alpha)

    def best_multiple(var):
        return 1 + np.maximum(train / var - 1, 0).mean() / alpha

    def score(theta):
        if not 0 <= theta[3] < 1:
            return np.inf
        var = _caviar_path(theta, train, start)
        return np.log(best_multiple(var)) + np.log(var).mean()

    level = np.quantile(train, 1 - alpha)
    slope = level / np.abs(train).mean()
    starts = (
        [*(1 - p) * np.array([0.2 * level, 1.2 * slope, 0.4 * slope]), p] for p in PERSISTENCES
    )
    best = min((_search(score, theta) for theta in starts), key=lambda found: found.fun)
    var = _caviar_path(_search(score, best.x).x, loss, start)
    return var, best_multiple(var[:n_train]) * var


def _one_factor(loss, n_train, alpha):
    train = loss[:n_train]

    def score(theta, sharpness):
        persistence, step, var, es = theta
        if not (0 <= persistence < 1 and step >= 0 and 0 < var < es):
            return np.inf
        scale = _one_factor_path(theta, train, alpha, sharpness)
        return oracle.fz0(train, var * scale, es * scale, alpha).mean()

    var = np.quantile(train, 1 - alpha)
    theta = np.array([0.98, alpha / 4, var, train[train >= var].mean()])
    for sharpness in SHARPNESSES:
        theta = _search(lambda trial, s=sharpness: score(trial, s), theta).x
    scale = _one_factor_path(theta, loss, alpha, math.inf)
    return theta[2] * scale, theta[3] * scale


def _walk(model, returns, alpha, min_train, refit):
    returns = np.asarray(returns, dtype=float)
    rows = np.flatnonzero(~np.isnan(returns))
    loss, risk = -returns[rows], np.full((2, len(returns)), np.nan)
    for origin in range(min_train, len(loss), refit):
        unit = loss[:origin].std()
        paths = np.array(model(loss[: origin + refit] / unit, origin, alpha))
        risk[:, rows[origin : origin + refit]] = unit * paths[:, origin:]
    return risk[0], risk[1]


def caviar_es(returns, alpha=ALPHA, min_train=MIN_TRAIN, refit=REFIT):
    """Walk-forward (VaR, ES), as long as `returns` and NaN where there is no forecast.

    VaR follows the asymmetric-slope CAViaR of Engle and Manganelli (2004), and ES is a multiple
    of it, as in Taylor (2019).
    """
    return _walk(_caviar, returns, alpha, min_train, refit)


def one_factor_gas(returns, alpha=ALPHA, min_train=MIN_TRAIN, refit=REFIT):
    """The same from the one-factor score-driven model of Patton, Ziegel and Chen (2019)."""
    return _walk(_one_factor, returns, alpha, min_train, refit)


BASELINES = {"CAViaR with ES": caviar_es, "One-factor GAS": one_factor_gas}


def _judge(baseline, returns, alpha=ALPHA, **plan):
    """(mean FZ0, hit rate) of one series."""
    var, es = baseline(returns, alpha, **plan)
    loss, var, es = (values[~np.isnan(var)] for values in (-returns, var, es))
    return oracle.fz0(loss, var, es, alpha).mean(), (loss > var).mean()


def main():
    folder = data_folder(__doc__)
    panel = fdes.returns(fdes.read(folder / "accuracy_panel.csv.gz")).values.T
    index = fdes.returns(fdes.read(folder / "sp500_1990_2022.csv.gz")).squeeze().to_series()
    index = index[index != 0].dropna()[:"2016"]
    once = {"min_train": len(index[:"1999"]), "refit": len(index)}
    rows = []
    for name, baseline in BASELINES.items():
        published = [_judge(baseline, index.to_numpy(), a, **once)[0] for a in (0.05, 0.025)]
        start = time.process_time()
        score, hits = np.mean([_judge(baseline, series) for series in panel], axis=0)
        seconds = time.process_time() - start
        rows.append([name, f"{score:.4f}", f"{hits:.2%}", seconds, *published])
    header = ["Model", "FZ0", "Hit rate", "CPU seconds", "S&P 500 2000-2016, at 0.05", "at 0.025"]
    print_table("Baselines", header, rows)


if __name__ == "__main__":
    main()
