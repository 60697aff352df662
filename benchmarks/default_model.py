"""What the default model gains over GJR-GARCH, by what it is given, and where it must not fail.

Features were chosen on the first, third, fifth ... series of each file. The others are held out.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import fdes
from benchmarks.accuracy import ALPHA, MIN_TRAIN, REFIT, judge
from benchmarks.common import data_folder, print_table

BASELINE = fdes.Filtered(fdes.Historical(), "gjr", mean=True)
KERNEL = fdes.FunctionalKernel(
    fdes.semimetrics.Path(2, 0.9), neighbors=0.5, response_bandwidth=0.5, lags=30
)
TWO_FILTERS = fdes.Combination(
    [fdes.Filtered(KERNEL, name, volatility_covariate=True) for name in ("gjr", "ewma-absolute")]
)


def scores(y, model, min_train=MIN_TRAIN, **more):
    plan = {"alpha": ALPHA, "min_train": min_train, "refit": REFIT, **more}
    return judge(fdes.forecast(y, model, **plan))[:2]


def data_sets(folder):
    """For each file, its returns and the ways to forecast them."""
    yield (
        "accuracy_panel",
        fdes.returns(fdes.read(folder / "accuracy_panel.csv.gz")),
        {"Closes": {}},
    )
    table = pd.read_csv(folder / "realized.csv.gz", parse_dates=["date"])
    table = table.set_index(["date", "symbol"]).rename_axis(["time", "asset"]).to_xarray()
    yield "realized", 100 * table.ret, {"Closes": {}, "Realised": {"realized": table.rv5**0.5}}
    for name in ("world_bars", "us_bars"):
        bars = fdes.read_bars(folder / f"{name}.csv.gz").sortby("asset")
        ways = {"Closes": {}, "Bars": {"bars": bars}}
        if name == "us_bars":
            ways |= {f"{way}, pooled": given | {"pool": True} for way, given in ways.items()}
        yield name, fdes.returns(bars["close"]), ways


def gains(name, y, ways):
    baseline = scores(y, BASELINE)[0]
    kernels = np.nanmean(scores(y, TWO_FILTERS)[0] - baseline)
    for way, given in ways.items():
        pool = given.pop("pool", False)
        score, hits = scores(y, fdes.default_model(**given), pool=pool)
        gain = score - baseline
        means = (np.nanmean(part) for part in (gain, gain[::2], gain[1::2], kernels))
        yield [
            f"`{name}`",
            len(gain),
            way,
            *(f"{x:+.3f}" for x in means),
            f"{np.nanmean(hits):.2%}",
        ]


def early_days(name, y):
    """Each series' first 2,000 days, learning from 500 on."""
    own = [y.sel(asset=asset).dropna("time")[:2000] for asset in y.asset.values]
    y = xr.concat(own, "asset", join="outer").T
    baseline = scores(y, BASELINE, 500)[0]
    models = fdes.default_model(), TWO_FILTERS
    return [f"`{name}`", *(f"{np.mean(scores(y, m, 500)[0] - baseline):+.3f}" for m in models)]


def unseen_stocks(folder, seen):
    y = fdes.returns(fdes.read(folder / "us_stocks_panel_2000_2024.csv.gz"))
    y = y[:, 40:]  # The kernel's settings were compared on the first forty.
    y = y.drop_sel(asset=list(set(seen) & set(y.asset.values)))
    baseline = scores(y, BASELINE)[0]
    for pool in (False, True):
        score, hits = scores(y, None, pool=pool)
        gain = score - baseline
        yield [
            len(gain),
            pool,
            f"{gain.mean():+.3f}",
            f"{(gain < 0).mean():.0%}",
            f"{hits.mean():.2%}",
        ]


def independent_data(shape=(3000, 40)):
    random = np.random.default_rng(2)
    rare = (random.random(shape) < 0.02) * random.exponential(30, shape)
    laws = {
        "N(0, 1)": random.normal(size=shape),
        "N(100, 5)": random.normal(100, 5, shape),
        "Cash fund, N(4, 1)": random.normal(4, 1, shape),
        "Student's t(3)": random.standard_t(3, shape),
        "Exponential": random.exponential(size=shape),
        "Option seller": random.normal(1, 0.1, shape) - rare,
    }
    for name, values in laws.items():
        y = pd.DataFrame(values, pd.bdate_range("2000", periods=len(values)))
        runs = (fdes.forecast(y, tail=tail) for tail in ("lower", "upper"))
        yield [name, *(f"{judge(run)[1].mean():.2%}" for run in runs)]


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore")
    rows, early, seen = [], [], []
    for name, y, ways in data_sets(folder):
        rows += gains(name, y, ways)
        early.append(early_days(name, y))
        seen += y.asset.values.tolist()
    header = ["Data", "Series", "Given", "All", "Chosen on", "Held out", "Two filters", "Hits"]
    print_table("Mean FZ0 minus that of GJR-FHS", header, rows)
    print_table("The same on the first 2,000 days", ["Data", "Default", "Two filters"], early)
    header = ["Stocks", "Pooled", "FZ0 minus GJR-FHS", "Better on", "Hits"]
    print_table("Stocks that played no part in the design", header, unseen_stocks(folder, seen))
    print_table("Hits on independent data", ["Law", "Lower", "Upper"], independent_data())


if __name__ == "__main__":
    main()
