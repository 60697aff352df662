"""Daouia, Girard and Stupfler (2020): the medical claims, the three banks and the simulation."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import integrate, optimize, stats

import fdes
from benchmarks.common import data_folder, print_table

BANKS = {"GS": (0.445, 0.495), "MS": (0.817, 0.883), "TROW": (0.386, 0.407)}
N, RUNS, SIZES = 500, 200, range(5, 101)
BETAS = (0, 0.2, 0.4, 0.6, 0.8, 1)
LAWS = {
    "student": lambda gamma: stats.t(1 / gamma),
    "frechet": lambda gamma: stats.invweibull(1 / gamma),
    "pareto": lambda gamma: stats.pareto(1 / gamma),
}


def claims(folder):
    sizes = pd.read_csv(folder / "soa_1991_claims.csv.gz")["size"]
    rows = []
    for method, paper in (("quantile", 6.37), ("expectile-index", 6.42)):
        fit = fdes.Extreme(range(10, 701), method).fit(sizes, alpha=1e-5, tail="upper")
        at = fit.path().sel(k=222).squeeze()
        rows.append(
            [
                method,
                f"{at.ES / 1e6:.3f} ({paper})",
                f"{1 - at.matched_alpha:.7f} (0.9999941)",
                f"{at.window_start:.0f} to {at.window_end:.0f} (119 to 259)",
                f"{at.chosen_k:.0f} (222)",
                f"{fit.predict().ES.item() / 1e6:.3f}",
            ]
        )
    header = ["Method", "ES at k = 222", "Matched level", "Window", "Chosen k", "ES there"]
    print_table("Medical claims, millions, α = 0.00001 (paper in brackets)", header, rows)


def banks(folder):
    prices = pd.read_csv(folder / "gs_ms_trow.csv.gz", index_col=0, parse_dates=True)
    weekly = prices["2000-06-30":"2010-07-02"].resample("W-FRI").last()
    rows = []
    for bank, paper in BANKS.items():
        r = fdes.returns(weekly[f"{bank}_adj"], percent=False)
        rows.append([bank, r.size])
        for method, theirs in zip(("expectile-mean", "quantile"), paper, strict=True):
            risk = fdes.Extreme(range(1, 81), method).fit(r, alpha=1 / r.size).predict()
            rows[-1].append(f"{risk.ES.item():.3f} ({theirs})")
    header = ["Bank", "Weeks", "expectile-mean", "quantile"]
    print_table("Weekly ES at α = 1/n (Table 1 in brackets)", header, rows)


def true_xes(law, alpha):
    """The mean of the expectiles beyond level 1 − alpha, integrated by parts."""
    mean = law.mean()

    def beyond(function, x):
        return integrate.quad(lambda u: function(x / u) * x / u**2, 0, 1, epsrel=1e-7)[0]

    def tail(x):
        excess = beyond(law.sf, x)
        return excess / (2 * excess + x - mean)

    expectile = optimize.brentq(lambda x: tail(x) - alpha, law.isf(0.3), law.isf(alpha / 10))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    u = (nodes + 1) / 2
    area = sum(
        w / 2 * tail(expectile / v) * expectile / v**2 for v, w in zip(u, weights, strict=True)
    )
    return expectile + area / alpha


def errors(y, truth, method, beta):
    """Relative mean squared errors of ES and XES, each at its best k."""
    model = fdes.Extreme(SIZES, method, beta)
    path = model.fit(y, alpha=1 / N, tail="upper").path()
    # A k at which some runs have no estimate must not win by leaving out the worst of them.
    return {
        name: ((path[name] / value - 1) ** 2).mean("run", skipna=False).min().item()
        for name, value in truth.items()
    }


def simulation():
    rows = {"ES": [], "XES": []}
    for law, frozen in LAWS.items():
        for gamma in (0.05, 0.25, 0.45):
            draws = fdes.simulate.heavy_tailed(N * RUNS, law=law, tail_index=gamma, alpha=1 / N)
            y = xr.DataArray(draws.y.values.reshape(N, RUNS), dims=("time", "run"))
            truth = {"ES": draws.ES.item(), "XES": true_xes(frozen(gamma), 1 / N)}
            direct = errors(y, truth, "expectile-mean", 1)
            weighted = [
                {beta: errors(y, truth, method, beta) for beta in BETAS}
                for method in ("expectile-index", "expectile-ratio")
            ]
            for name, table in rows.items():
                table.append([law, gamma, f"{direct[name]:.3g}"])
                for by_beta in weighted:
                    best = min(BETAS, key=lambda beta, by_beta=by_beta: by_beta[beta][name])
                    table[-1] += [f"{by_beta[1][name]:.3g}", f"{by_beta[best][name]:.3g} ({best})"]
    header = [
        "Law",
        "γ",
        "mean",
        "index, β = 1",
        "index (best β)",
        "ratio, β = 1",
        "ratio (best β)",
    ]
    for name, table in rows.items():
        print_table(f"Relative MSE of {name} at the best k, n = {N}, {RUNS} runs", header, table)


def main():
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    folder = data_folder(__doc__)
    claims(folder)
    banks(folder)
    simulation()


if __name__ == "__main__":
    main()
