"""Books of positions: accuracy, contributions, sudden changes, a mixed book, time and memory."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import fdes
from benchmarks.claims._processes import BURN_IN, STUDENT, driven_by, true_risk
from benchmarks.common import best_time, data_folder, print_table, run_python

ALPHA = 0.025
PROTOCOL = {"min_train": 1500, "refit": 250}
GJR_FHS = fdes.Filtered(fdes.Historical(), "gjr", mean=True)
# By file, the years in which most of its stocks trade, and the longest halt that is filled.
EXCHANGES = {
    "us": (slice(None), 5),
    "euro": (slice("2002", "2017"), 70),
    "china": (slice(None), 70),
}
POSITIONS, DAYS = 2000, 5000


def score(loss, var, es):
    """The mean FZ0 and the hit rate."""
    loss, var, es = (np.ravel(values) for values in (loss, var, es))
    hit = loss > var
    return np.mean(hit * (loss - var) / (ALPHA * es) + var / es + np.log(es) - 1), hit.mean()


def score_record(book):
    return score(book.record_loss, book.record_VaR, book.record_ES)


def score_series(profit, model):
    found = fdes.forecast(profit, model, **PROTOCOL)
    return score(found.loss, found.VaR, found.ES)


def complete_bars(folder, exchange):
    """The bars of the stocks that trade throughout."""
    years, halt = EXCHANGES[exchange]
    bars = fdes.read_bars(folder / f"{exchange}_bars.csv.gz").sel(time=years)
    bars = bars.isel(time=bars["close"].notnull().mean("asset") > 0.6)
    closes = bars["close"].to_pandas().ffill(limit=halt).dropna(axis=1)
    return bars.sel(asset=list(closes)).assign(close=(("time", "asset"), closes.to_numpy()))


def random_books(names):
    """Six books each of 4 and of 20 stocks, long only and with every other one short."""
    rng = np.random.default_rng(0)
    for size in (4, 20):
        for signs in ([1], [1, -1]):
            for _ in range(6):
                held = rng.choice(names, size, replace=False)
                yield pd.Series(np.resize(signs, size) * rng.uniform(3e5, 17e5, size), held)


def accuracy(folder):
    rows = []
    for exchange in EXCHANGES:
        bars, scores = complete_bars(folder, exchange), []
        returns = bars["close"].to_pandas().pct_change()[1:]
        for values in random_books(bars.asset.values):
            profit, own = returns[values.index] @ values, bars.sel(asset=list(values.index))
            books = (
                fdes.portfolio(prices, values, pool=prices is bars, **PROTOCOL)
                for prices in (own["close"], own, bars)
            )
            rivals = (score_series(profit, model) for model in (GJR_FHS, None))
            scores.append([*rivals, *map(score_record, books)])
        fz0, hits = np.mean(scores, axis=0).T
        cells = (f"{a - fz0[0]:+.3f} ({b:.2%})" for a, b in zip(fz0[1:], hits[1:], strict=True))
        rows.append([exchange, *cells])
    header = ["Stocks", "As one series", "From closes", "With bars", "With bars, pooled"]
    print_table("24 books: FZ0 less GJR-FHS's (hits)", header, rows)


def contributions(folder, step=0.01):
    """Shares of ES against those that a small change of the position shows, on random dates."""
    rows, rng = [], np.random.default_rng(1)
    for exchange in EXCHANGES:
        closes = complete_bars(folder, exchange)["close"].to_pandas()
        gaps, excesses = [], []
        for values in random_books(closes.columns):
            prices = closes[values.index][: rng.integers(1000, len(closes))]
            book = fdes.portfolio(prices, values, record=False).squeeze("alpha")
            shares = (book.ES_contribution / book.ES).to_series()
            for name in shares.abs().nlargest(3).index:
                more = values.where(values.index != name, (1 + step) * values)
                es = fdes.portfolio(prices, more, record=False).ES.item()
                gaps.append(100 * abs((es / book.ES.item() - 1) / step - shares[name]))
            excesses.append((book.ES_contribution / book.ES_standalone).max().item())
        rows.append([exchange, np.median(gaps), np.max(gaps), max(excesses)])
    header = ["Stocks", "Median gap (points)", "Largest gap", "Largest contribution / ES alone"]
    print_table("Contributions against a change of 1%", header, rows)


def simulated_book(returns, values, **options):
    prices = pd.DataFrame((1 + returns / 1000).cumprod(axis=0)).add_prefix("S")
    return fdes.portfolio(prices, dict(zip(prices, values, strict=True)), record=False, **options)


def joint_shocks(rng, correlation, count, days=2020):
    """Student's t(5) shocks of variance 1. `correlation` may have an entry for each day."""
    shape = BURN_IN + days + 1, count
    common, own = rng.normal(size=(shape[0], 1)), rng.normal(size=shape)
    correlation = np.reshape(correlation, (-1, 1))
    normal = correlation**0.5 * common + (1 - correlation) ** 0.5 * own
    return normal * np.sqrt(3 / rng.chisquare(5, (shape[0], 1)))


def tripled_volatility(seed, clustered):
    """One of five holdings' share of ES, and the true one, 20 days after its volatility triples."""
    shocks = joint_shocks(np.random.default_rng(seed), 0.3, 5)
    scale = driven_by(shocks)[1] if clustered else np.ones_like(shocks[BURN_IN:])
    scale[-21:, 0] *= 3
    book = simulated_book(-(scale * shocks[BURN_IN:])[:-1], np.ones(5))
    parts = scale[-1] * (0.3 * scale[-1].sum() + 0.7 * scale[-1])
    return book.ES_contribution[0, 0].item() / book.ES.item(), parts[0] / parts.sum()


def broken_hedge(seed, days):
    """ES over the truth, and whether there is a warning, `days` after a correlation falls."""
    correlation = np.where(np.arange(BURN_IN + 2021)[::-1] > days, 0.95, 0.3) if days else 0.95
    shocks = joint_shocks(np.random.default_rng(seed), correlation, 2)
    scale = driven_by(shocks.mean(axis=1, keepdims=True))[1]
    book = simulated_book(-(scale * shocks[BURN_IN:])[:-1], [1000, -1000])
    truth = true_risk(STUDENT, ALPHA)[1] * scale[-1, 0] * np.sqrt(2 - 2 * np.ravel(correlation)[-1])
    return book.ES.item() / truth, "surprise" in book.attrs


def sudden_changes(runs=50):
    rows = [
        [label, *np.mean([tripled_volatility(seed, clustered) for seed in range(runs)], axis=0)]
        for label, clustered in (("Constant", False), ("GJR", True))
    ]
    header = ["Volatility before", "Share of ES", "True share"]
    print_table("20 days after one of five volatilities triples", header, rows)
    rows = [
        [days or "No break", *np.mean([broken_hedge(seed, days) for seed in range(runs)], axis=0)]
        for days in (0, 5, 20)
    ]
    header = ["Days since", "ES over the truth", "Warned"]
    print_table("A hedge's correlation falls from 0.95 to 0.3", header, rows)


def mixed_book(folder):
    """A fund in euros with European stocks, US funds, yen, Treasuries and a short future."""
    years = slice("2008", "2021")
    stocks = fdes.read(folder / "euro_bars.csv.gz").to_pandas()[["AI.PA", "BNP.PA", "MC.PA"]]
    funds = fdes.read(folder / "etf_closes.csv.gz").to_pandas()[["SPY", "EEM", "GLD", "HYG"]]
    prices = stocks.join(funds, how="outer")[years][: stocks.dropna().index[-1]]
    fx = fdes.read(folder / "fx_per_usd.csv.gz").to_pandas().add_prefix("USD")
    positions = {name: {"group": "Stocks", "value": 2e6, "currency": "EUR"} for name in stocks}
    positions |= {name: {"group": "Funds", "value": 1.5e6, "currency": "USD"} for name in funds}
    positions |= {
        f"Treasury {years}Y": {"group": "Bonds", "value": 4e6, "currency": "USD"}
        | {"duration": duration, "maturity": years}
        for years, duration in ((2, 1.9), (8, 7.1), (25, 17.0))
    }
    positions["Cash JPY"] = {"group": "Hedges", "value": 2e8, "currency": "JPY"}
    positions["Cash USD"] = {"group": "Hedges", "value": -1.2e7, "currency": "USD"}
    positions["Future"] = {"group": "Hedges", "quantity": -10, "multiplier": 500}
    positions["Future"] |= {"underlying": "SPY", "currency": "USD"}
    markets = {"fx": fx, "base": "EUR", "yields": folder / "yield_curve.csv.gz", "min_train": 750}
    rows = []
    for label, model in {
        "Default": None,
        "GJR-FHS": GJR_FHS,
        "Historical": fdes.Historical(),
    }.items():
        book = fdes.portfolio(prices, positions, model, **markets)
        fz0, hits = score_record(book)
        rows.append(
            [
                label,
                book.sizes["time"],
                f"{hits:.2%}",
                f"{fz0:.3f}",
                fdes.backtest(book).p_overall.item(),
            ]
        )
    print_table("A mixed book in euros", ["Model", "Days", "Hits", "FZ0", "Overall p-value"], rows)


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
    contributions(data)
    sudden_changes()
    mixed_book(data)
    size()
