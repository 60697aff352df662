"""Does a real curve move risk, and does it improve the forecast? Electricity load, and yields."""

import warnings

import numpy as np

import fdes
from benchmarks._curve_data import electricity, sp500, yield_curve
from benchmarks.common import data_folder, print_table

HEADER = ["Series and curve", "`curve_test`", "FZ0 without", "FZ0 with", "p-value of the gap"]


def study(name, y, X, tail="lower", **settings):
    p = fdes.curve_test(y, X, tail=tail).p_value.item()
    runs = {
        label: fdes.forecast(y, X=given, tail=tail, **settings)
        for label, given in (("without", None), ("with", X))
    }
    scores = fdes.compare(runs).squeeze("alpha")
    gap = scores.dm_p_value.sel(model="with", rival="without").item()
    return [name, f"{p:.2g}", *scores.fz0.values.tolist(), f"{gap:.2g}"]


def rows(folder):
    settings = {"tail": "upper", "alpha": 0.05, "min_train": 730, "refit": 30}
    markets = [
        study(f"Peak price in {market}, load", y, X, **settings)
        for market, y, X in electricity(folder)
    ]
    yield from markets
    yield ["Mean of the five markets", "", *np.mean([row[2:4] for row in markets], axis=0), ""]
    yields = yield_curve(folder)
    rises = 100 * yields.sel(maturity=10, drop=True).diff("time")
    pairs = {
        "Rise in the 10-year yield": (rises, "upper"),
        "S&P 500": (sp500(folder), "lower"),
    }
    for name, (y, tail) in pairs.items():
        X = fdes.covariates(yields, y)
        yield study(f"{name}, yield curve", y, X, tail, min_train=1000)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    print_table("Curves on real data", HEADER, rows(folder))
