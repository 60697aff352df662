"""How often the default's limits hold when it learns from bars, a panel or a book's holdings.

The stocks are GJR-GARCH, and their shocks are jointly Student's t(5), so a book's loss is too.
"""

import numpy as np
import pandas as pd
import xarray as xr

import fdes
from benchmarks.claims._processes import BURN_IN, STUDENT, driven_by, true_risk
from benchmarks.claims.limits import ALPHA, TARGET, N, in_words, outside

STOCKS, CORRELATION, STEPS = 20, 0.4, 13
_SMALL = 1e-3  # In these units no simulated crash takes a price below zero.
UNIT_RISK = true_risk(STUDENT, ALPHA)


class Market:
    def __init__(self, seed, n=N):
        rng = np.random.default_rng(seed)
        days = BURN_IN + n + 1
        common, own = (rng.normal(size=(days, count, STEPS)) for count in (1, STOCKS))
        steps = CORRELATION**0.5 * common + (1 - CORRELATION) ** 0.5 * own
        paths = steps.cumsum(axis=2) * np.sqrt(3 / rng.chisquare(5, (days, 1, 1)) / STEPS)
        volatility = driven_by(paths[..., -1])[1]
        self.volatility, self._gains = volatility[-1], -(volatility[..., None] * paths[BURN_IN:])
        self.returns = self._labelled(self._gains[..., -1])

    def _labelled(self, values):
        days = pd.bdate_range("2000", periods=len(values) - 1)
        return xr.DataArray(values[:-1], {"time": days, "asset": [f"S{i}" for i in range(STOCKS)]})

    def bars(self):
        before = self.returns.cumsum("time") - self.returns
        moves = {
            "open": 0,
            "high": self._labelled(self._gains.max(axis=2).clip(min=0)),
            "low": self._labelled(self._gains.min(axis=2).clip(max=0)),
            "close": self.returns,
        }
        return xr.Dataset({name: np.exp((before + move) / 100) for name, move in moves.items()})


def of_stocks(market, bars, pool):
    model = fdes.default_model(bars=market.bars() if bars else None)
    risk = model.fit(market.returns[1:], alpha=ALPHA, pool=pool).predict()
    return outside(risk, np.outer(UNIT_RISK, market.volatility))


def of_book(market, sign):
    values = np.linspace(1, 3, STOCKS) * sign ** np.arange(STOCKS)
    prices = (1 + market.returns * _SMALL).cumprod("time")
    positions = dict(zip(prices.asset.values, values, strict=True))
    risk = fdes.portfolio(prices, positions, alpha=ALPHA, record=False)
    moves = values * market.volatility * _SMALL
    spread = np.sqrt(CORRELATION * moves.sum() ** 2 + (1 - CORRELATION) * moves @ moves)
    return outside(risk, np.outer(UNIT_RISK, spread))


def rows():
    for setting, study, arguments, runs in (
        ("The default with bars", of_stocks, (True, False), 100),
        ("The default, pooled", of_stocks, (False, True), 100),
        ("The default, pooled, with bars", of_stocks, (True, True), 100),
        ("A long book", of_book, (1,), 400),
        ("A long-short book", of_book, (-1,), 400),
    ):
        misses = np.mean([study(Market(seed), *arguments) for seed in range(runs)], axis=0)
        yield "90% limits cover", f"{setting}, {STOCKS} GJR-t stocks", in_words(misses), TARGET
