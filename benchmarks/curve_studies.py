"""What curves are worth to the default model, as covariates and as the response."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import fdes
from benchmarks import _curve_data as data
from benchmarks.claims.curves import EFFECTS, hourly_curves
from benchmarks.common import data_folder, print_table

PLAN = {"min_train": 1000, "refit": 250}


def fz0(forecasts):
    """The mean score over time, and over any other dimension."""
    loss, var, es, alpha = (forecasts[name] for name in ("loss", "VaR", "ES", "alpha"))
    return float(((loss - var).clip(0) / (alpha * es) + var / es + np.log(es) - 1).mean())


def pinball(forecasts):
    """Each point's mean quantile loss. FZ0 needs a positive ES, which a Saturday's may not be."""
    excess = forecasts.loss - forecasts.VaR
    return (excess.clip(0) - forecasts.alpha * excess).mean(["time", "alpha"]).values


def on_common_days(y, curves):
    curves = curves.reindex(y.indexes["time"]).ffill(limit=5).dropna()
    X = xr.DataArray(curves.rename_axis(index="time", columns="point"))
    return y.sel(time=X.time), X if X.sizes["point"] > 1 else X.squeeze("point", drop=True)


def gain(y, X, model=None, **settings):
    """The change in mean FZ0 that X brings; negative is better."""
    with_it, without = (fdes.forecast(y, model, given, **PLAN | settings) for given in (X, None))
    return fz0(with_it) - fz0(without)


def real_covariates(folder):
    for name, cases in data.real_curves(folder).items():
        paired = [(*on_common_days(y, curves), bars) for y, curves, bars in cases]
        gains = [gain(y, X, fdes.default_model(bars=bars)) for y, X, bars in paired]
        trait = fdes.curve_test(*paired[0][:2]).trait.item()
        yield [name, len(cases), f"{np.mean(gains):+.4f}", trait]
    y, curves, realized = data.hourly_volatilities(folder)
    y, X = on_common_days(y.dropna("time"), curves)
    found = gain(y, X, fdes.default_model(realized=realized), min_train=500, refit=100)
    yield ["Hourly volatilities beside realised volatility", 1, f"{found:+.4f}", ""]
    settings = {"tail": "upper", "alpha": 0.05, "min_train": 730, "refit": 30}
    markets = [(y, X) for _, y, X in data.electricity(folder)]
    with_load = np.mean([fz0(fdes.forecast(y, X=X, **settings)) for y, X in markets])
    without = np.mean([fz0(fdes.forecast(y, **settings)) for y, _ in markets])
    trait = fdes.curve_test(*markets[0], tail="upper").trait.item()
    yield [
        f"Load, for peak power prices ({with_load:.3f})",
        5,
        f"{with_load - without:+.4f}",
        trait,
    ]


def pooled_implied_volatility(folder):
    """From closes, the gain from each series' own implied volatility while the series are short."""
    cases = [on_common_days(y, iv) for y, iv, _ in data.own_implied_volatility(folder, False)]
    y, X = (xr.concat(each, "asset", join="outer").T for each in zip(*cases, strict=True))
    y = y.sel(time=slice("2011-03", "2015-02")).dropna("asset", how="all")
    for pool in (False, True):
        yield [pool, f"{gain(y, X.sel(time=y.time), pool=pool, min_train=250, refit=125):+.4f}"]


def planted_series(seed, effect, n=4000):
    X, factors, noise = hourly_curves(np.random.default_rng(seed), n)
    days = {"time": pd.bdate_range("2005", periods=n)}
    y = fdes.simulate.garch(n, seed=seed).y.values * np.exp(effect(factors, noise))
    return xr.DataArray(y, days), xr.DataArray(X, days | {"hour": np.arange(24)})


def planted_covariates(seeds=range(8)):
    for name, effect in EFFECTS.items():
        yield [name, f"{np.mean([gain(*planted_series(seed, effect)) for seed in seeds]):+.4f}"]
    gains = []
    for seed in seeds:
        y, first = planted_series(seed, EFFECTS["Fourth component"])
        curves, factors, noise = hourly_curves(np.random.default_rng([seed, 1]), len(y))
        second = xr.DataArray(curves[:, ::2], {"time": y.time, "maturity": np.arange(12.0)})
        y = y * np.exp(EFFECTS["U shape"](factors, noise))
        gains.append([gain(y, X) for X in (first, second, {"first": first, "second": second})])
    yield ["Two curves: each alone, and both", ", ".join(f"{g:+.4f}" for g in np.mean(gains, 0))]


def responses(folder):
    settings = {"alpha": 0.05, "tail": "upper", "min_train": 500, "refit": 250}
    for name, y in data.response_curves(folder):
        curve = fdes.forecast(y, curve="point", **settings)
        apart = fdes.forecast(y.rename(point="series"), **settings)
        rates = [
            (curve.loss > curve[limit]).any("point").mean() for limit in ("VaR", "VaR_envelope")
        ]
        change = np.mean(pinball(curve) / pinball(apart)) - 1
        yield [name, *(f"{float(rate):.1%}" for rate in rates), f"{change:+.1%}"]


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore")
    header = ["Covariate", "Series", "Change in FZ0", "Trait of the first series"]
    print_table("Real covariates", header, real_covariates(folder))
    print_table("Short series", ["Pooled", "Change in FZ0"], pooled_implied_volatility(folder))
    print_table("Planted effects", ["Effect", "Change in FZ0"], planted_covariates())
    header = ["Curve", "Some point exceeds its VaR", "Exceeds the envelope", "From neighbours"]
    print_table("Curves as the response, at 5%", header, responses(folder))
