"""Out-of-sample FZ0 of every model, against GJR-GARCH with filtered historical simulation."""

import time
import warnings

import numpy as np
import xarray as xr
from arch import arch_model
from threadpoolctl import threadpool_limits

import fdes
from benchmarks.baselines import ALPHA, BASELINES, MIN_TRAIN, REFIT
from benchmarks.common import data_folder, print_table
from tests.reference import oracle

MODELS = {
    "default_model()": fdes.default_model(),
    **{
        str(model): model
        for model in (
            fdes.Filtered(fdes.Historical(), fdes.PathVolatility(), mean=True),
            fdes.Garch(),
            fdes.Garch(residuals="skewt"),
            fdes.Garch(residuals="t"),
            fdes.Garch("garch", "normal"),
            fdes.Filtered(fdes.Historical(), "gjr-absolute"),
            fdes.Filtered(fdes.Historical()),
            fdes.Filtered(fdes.Extreme(), "gjr"),
            fdes.Filtered(fdes.FunctionalKernel(), "gjr"),
            fdes.Filtered(fdes.ProductKernel("cv"), "gjr"),
            fdes.Filtered(fdes.JointRegression(), "gjr", volatility_covariate=True),
            fdes.FunctionalKernel(),
            fdes.FunctionalKernel(lags=10),
            fdes.ProductKernel(),
            fdes.IntegratedQuantile(),
            fdes.InterquantileRegression(),
            fdes.JointRegression(),
            fdes.Extreme(),
            fdes.Historical(),
            fdes.Historical(decay=0.995),
        )
    },
}


def arch_loop(y):
    """The mean FZ0 of GJR-FHS on one series, as a user of arch would write it."""
    scores = []
    for origin in range(MIN_TRAIN, len(y), REFIT):
        fit = arch_model(y[:origin], o=1, rescale=False).fit(disp="off")
        ahead = arch_model(y[: origin + REFIT], o=1, rescale=False).fix(fit.params)
        scale, mean = ahead.conditional_volatility[origin:], fit.params["mu"]
        var, es = oracle.empirical_risk(-fit.std_resid, np.full(origin, 1 / origin), ALPHA)
        loss = -y[origin : origin + REFIT]
        scores.append(oracle.fz0(loss, scale * var - mean, scale * es - mean, ALPHA))
    return np.concatenate(scores).mean()


def timed(work, y):
    work(y[:, :1])
    start = time.process_time()
    return work(y), time.process_time() - start


def baseline(y):
    return np.array([arch_loop(series[~np.isnan(series)]) for series in y.values.T])


def protocol(model):
    return lambda y: fdes.forecast(y, model, alpha=ALPHA, min_train=MIN_TRAIN, refit=REFIT)


def from_the_literature(baseline):
    def work(y):
        risk = np.array([baseline(series, ALPHA) for series in y.values.T]).T[..., None]
        dims = (*y.dims, "alpha")
        loss = -y.where(~np.isnan(risk[:, 0, :, 0]))
        return xr.Dataset({"loss": loss, "VaR": (dims, risk[:, 0]), "ES": (dims, risk[:, 1])})

    return work


def judge(forecasts):
    """Each series' mean FZ0 and hit rate, and the share of dates that could not be scored."""
    f = forecasts.squeeze("alpha")
    score = oracle.fz0(f.loss, f.VaR, f.ES.where(f.ES > 0), ALPHA)
    hits = (f.loss > f.VaR).sum("time") / f.VaR.count("time")
    return score.mean("time").values, hits.values, float(1 - score.count() / f.loss.count())


def all_models(y):
    reference, seconds = timed(baseline, y)
    rows = [["plain arch loop, GJR-FHS", reference.mean(), "", "", 1.0]]
    works = {f"`{name}`": protocol(model) for name, model in MODELS.items()}
    works |= {name: from_the_literature(function) for name, function in BASELINES.items()}
    for name, work in works.items():
        forecasts, own = timed(work, y)
        score, hits, unscored = judge(forecasts)
        rows.append([name, score.mean(), f"{hits.mean():.2%}", f"{unscored:.2%}", own / seconds])
    rows = [
        [name, f"{score:.4f}", *rest] for name, score, *rest in sorted(rows, key=lambda r: r[1])
    ]
    header = ["Model", "FZ0", "Hit rate", "Unscored", "CPU time over the arch loop's"]
    print_table(f"Twelve series (the arch loop takes {seconds:.1f} s)", header, rows)


def patton_ziegel_chen(prices):
    y = fdes.returns(prices).sel(time=slice(None, "2016"))
    y = y.where(y != 0).dropna("time")
    plan = {"alpha": [0.05, 0.025], "min_train": y.sel(time=slice(None, "1999")).sizes["time"]}
    runs = {
        "Historical, 250 days": fdes.forecast(y, fdes.Historical(), window=250, refit=1, **plan),
        "GARCH, empirical residuals": fdes.forecast(y, fdes.Garch("garch"), refit=10**6, **plan),
        "default": fdes.forecast(y, refit=10**6, **plan),
    }
    rows = [
        [name, *fdes.backtest(f, tests="kupiec").fz0.values.ravel()] for name, f in runs.items()
    ]
    print_table("Patton, Ziegel and Chen (2019)", ["Model", "FZ0 at 0.05", "at 0.025"], rows)


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore")
    y = fdes.returns(fdes.read(folder / "accuracy_panel.csv.gz"))
    with threadpool_limits(1):
        patton_ziegel_chen(fdes.read(folder / "sp500_1990_2022.csv.gz"))
        all_models(y)


if __name__ == "__main__":
    main()
