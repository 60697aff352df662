"""Accuracy on random books of stocks, and the time and memory of a large book."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import fdes
from benchmarks.common import best_time, data_folder, print_table, run_python
from fdes._portfolio.question import STAND_IN

BOOKS, HOLDINGS = 50, 20
PROTOCOL = {"min_train": 2000, "refit": 500}
GJR_FHS = fdes.Filtered(fdes.Historical(), "gjr", mean=True)
POSITIONS, DAYS = 2000, 5000


def score(forecasts):
    """The mean FZ0 and the hit rate at 2.5%."""
    loss, var, es = (forecasts[name].values.ravel() for name in ("loss", "VaR", "ES"))
    hit = loss > var
    return np.mean(hit * (loss - var) / (0.025 * es) + var / es + np.log(es) - 1), hit.mean()


def score_book(prices, values):
    book = fdes.portfolio(prices, values, **PROTOCOL)
    record = {name: book[f"record_{name}"] for name in ("loss", "VaR", "ES")}
    profit = prices[values.index].pct_change()[1:] @ values
    rivals = (fdes.forecast(profit, model, **PROTOCOL) for model in (None, GJR_FHS))
    return [score(forecasts) for forecasts in (record, *rivals)]


def accuracy(folder):
    prices = fdes.read(folder / "us_stocks_panel_2000_2024.csv.gz").to_pandas()
    rng, rows = np.random.default_rng(0), []
    for kind, signs in {"Long only": 1, "Long and short": np.resize([1, -1], HOLDINGS)}.items():
        books = [
            pd.Series(
                signs * rng.uniform(0.5, 1.5, HOLDINGS), rng.choice(prices.columns, HOLDINGS, False)
            )
            for _ in range(BOOKS)
        ]
        fz0, hits = np.array([score_book(prices, values) for values in books]).T
        gain, alone = fz0[0] - fz0[2], fz0[1] - fz0[2]
        rates = f"{hits[0].mean():.2%} ({hits[0].min():.2%} to {hits[0].max():.2%})"
        better = f"{(gain < 0).sum()} of {BOOKS}"
        rows.append([kind, rates, f"{gain.mean():+.3f}", better, f"{alone.mean():+.3f}"])
    header = ["Books", "Hits (range)", "FZ0 less GJR-FHS's", "Better in", "Without the holdings"]
    print_table(f"{BOOKS} random books of {HOLDINGS} stocks", header, rows)


def stand_in(folder):
    """How far the stand-alone ES of a large book's smaller positions is from the default's."""
    r = fdes.returns(fdes.read(folder / "us_stocks_panel_2000_2024.csv.gz")[:, ::5], "simple")
    quick, exact = (fdes.forecast(r, m, min_train=3000, refit=1500).ES for m in (STAND_IN, None))
    gap = np.abs(np.log(quick / exact)).median().item()
    print_table("The stand-in for stand-alone ES", ["Median distance"], [[f"{gap:.0%}"]])


def write_large_book(prices, positions):
    rng = np.random.default_rng(0)
    market = fdes.simulate.garch(DAYS + 1, seed=0).y.values.reshape(-1, 1) / 100
    steps = market + rng.standard_t(5, (DAYS + 1, POSITIONS)) / 100
    names = [f"S{i}" for i in range(POSITIONS)]
    columns = dict(zip(names, (1000 * np.exp(steps.cumsum(axis=0))).round(4).T, strict=True))
    dates = pd.bdate_range("2000-01-03", periods=DAYS + 1).strftime("%Y-%m-%d")
    pyarrow.csv.write_csv(pa.table({"date": dates, **columns}), prices)
    values, desks = rng.normal(5e4, 1e5, POSITIONS).round(), rng.choice(list("ABCDEFGH"), POSITIONS)
    pd.DataFrame({"ticker": names, "value": values, "desk": desks}).to_csv(positions, index=False)


def size():
    with tempfile.TemporaryDirectory() as folder:
        prices, positions = Path(folder, "prices.csv"), Path(folder, "positions.csv")
        write_large_book(prices, positions)
        reading = best_time(lambda: fdes.read(prices), 2)
        whole = best_time(lambda: fdes.portfolio(fdes.read(prices), positions), 2)
        _, peak = run_python("-m", "fdes", "portfolio", prices, positions)
    print_table(
        f"{POSITIONS:,} positions over {DAYS:,} days, in CPU seconds",
        ["Reading", "Reading and the book", "Ratio", "Peak of the command (MB)"],
        [[reading, whole, whole / reading, round(peak)]],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    accuracy(data := data_folder(__doc__))
    stand_in(data)
    size()
