"""A book's risk from its holdings' own: scales, scenarios and contributions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fdes
from fdes._portfolio import book_scale
from tests.portfolio.test_portfolio import BOOK, RETURNS, VALUES, to_prices

PRICES = to_prices(RETURNS)


def quick(prices, positions=BOOK, model=None, **options):
    return fdes.portfolio(prices, positions, model, **{"record": False} | options)


@dataclass(frozen=True)
class LastMonth(fdes.extend.Volatility):
    def scale(self, params, loss):
        return np.append(np.nan, pd.Series(np.abs(loss)).rolling(20).mean())


@dataclass(frozen=True)
class Doubled(fdes.PathVolatility):
    def scale(self, params, loss, **known):
        return 2 * super().scale(params, loss, **known)


def test_scenarios_are_past_days_at_todays_scale():
    table = fdes.scenarios(PRICES, fdes.Filtered(fdes.Historical(), LastMonth())).to_pandas()
    r = PRICES.pct_change()[1:]
    scale = (r - r.mean()).abs().rolling(20).mean()
    mean = r[20:].mean()
    np.testing.assert_allclose(table, (mean + (r - mean) / scale.shift() * scale.iloc[-1])[30:])
    plain = fdes.scenarios(PRICES, fdes.Historical())
    assert plain.dims == ("scenario", "asset") and (plain.scenario == r.index).all()
    np.testing.assert_allclose(plain, r, atol=1e-15)


def test_the_books_scenarios_are_those_of_its_series_and_have_about_its_es():
    book, table = quick(PRICES, scenarios=True), fdes.scenarios(PRICES)
    np.testing.assert_allclose(book.scenario_return, table, atol=1e-15)
    es = fdes.Historical().fit(table.values @ VALUES).predict().ES.item()
    assert es == pytest.approx(book.ES.item(), rel=0.2)


def test_the_scale_is_that_of_a_weighted_covariance_matrix():
    rng = np.random.default_rng(0)
    scales, amounts = rng.uniform(1, 2, (3, 231)), np.array([2.0, -1.0, 0.5])
    moves = scales[:, :-1] * rng.uniform(-1.7, 1.7, (3, 230))
    z = moves / scales[:, :-1]
    exposure = amounts * scales[:, -1]
    held = np.sqrt(exposure @ (z * book_scale.day_weights(230)) @ z.T @ exposure)
    terms = [
        book_scale.Term(*own, 1.0, 1, v) for *own, v in zip(moves, scales, amounts, strict=True)
    ]
    found, _ = book_scale.book_scale(terms, np.full(231, held), np.ones(231), False)
    assert found[-1] == pytest.approx(held, rel=1e-12)


def test_a_holding_that_turns_risky_takes_its_share():
    shares = []
    for seed in range(2):
        returns = (
            np.column_stack([fdes.simulate.garch(1000, seed=5 * seed + i).y for i in range(5)])
            / 100
        )
        returns[-20:, 0] = 4 * returns[:, 1:].std() * np.resize([1, -1, -1, 1], 20)
        book = quick(to_prices(returns), dict.fromkeys("ABCDE", 1))
        shares.append(book.ES_contribution[0, 0] / book.ES[0])
    assert np.mean(shares) > 0.65  # Over the whole sample it would be a quarter.


@pytest.mark.parametrize(
    "model",
    [
        None,
        fdes.Historical(0.99),
        fdes.Filtered(fdes.Historical(), LastMonth()),
        fdes.Filtered(fdes.Historical(), Doubled()),
        fdes.Combination([fdes.default_model(), fdes.Filtered(fdes.Historical(), "gjr")]),
    ],
    ids=["default", "decay", "own", "subclass", "combination"],
)
def test_a_contribution_is_what_a_small_change_shows(model):
    book = quick(PRICES, model=model).squeeze("alpha")
    less, more = (quick(PRICES, BOOK | {"A": k * BOOK["A"]}, model).ES.item() for k in (0.99, 1.01))
    slope = (more - less) / 0.02
    # The default's ES is not quite smooth in the positions; docs/portfolio.md states this limit.
    gap = 0.07 if model is None else 0.05
    assert book.ES_contribution[0].item() == pytest.approx(slope, abs=gap * book.ES.item())
    assert book.ES_contribution.sum().item() == pytest.approx(book.ES.item(), rel=1e-12)
    assert (book.ES_contribution <= book.ES_standalone).all()


@pytest.mark.parametrize(
    "model", [fdes.Filtered(fdes.Historical(), v) for v in ("gjr", LastMonth())]
)
def test_other_volatilities_see_the_book_alone(model):
    own = model.fit(RETURNS @ VALUES).predict()
    np.testing.assert_allclose(quick(PRICES, model=model).ES, own.ES, rtol=1e-4)


def test_a_broken_hedge_is_told_and_soon_shows_in_es():
    first, other = np.random.default_rng(0).normal(size=(2, 1020)) / 100
    correlation = np.where(np.arange(1020) < 1000, 0.95, 0.3)
    prices = to_prices(np.c_[first, correlation * first + np.sqrt(1 - correlation**2) * other])
    assert "surprise" not in quick(prices[:-20], {"A": 1, "B": -1}).attrs
    with pytest.warns(fdes.EstimationWarning, match="last 20 moves were .* hedge may have broken"):
        book = quick(prices, {"A": 1, "B": -1})
    assert book.ES.item() == pytest.approx(2.338 * 1.4**0.5 / 100, rel=0.4)
    assert book.ES_standalone.sel(asset="A").item() == pytest.approx(0.02338, rel=0.2)


@settings(max_examples=1, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e-2), st.permutations(list(BOOK)))
def test_units_and_order_change_nothing(factor, order):
    book, other = (
        quick(PRICES),
        quick(PRICES * factor, {name: factor * BOOK[name] for name in order}),
    )
    for name in ("ES", "ES_upper", "ES_contribution", "ES_standalone"):
        np.testing.assert_allclose(other[name].reindex_like(book), factor * book[name], rtol=1e-4)


def test_bars_and_the_pool_reach_the_holdings_and_look_no_further():
    bars = fdes.read_bars(fdes.datasets.path("bars")).isel(time=slice(-700, None))
    positions = {"SP500": 3, "NASDAQ": -1}
    closes, given = (quick(prices, positions) for prices in (bars["close"], bars))
    in_model = quick(bars["close"], positions, fdes.default_model(bars=bars))
    assert given.ES == in_model.ES != closes.ES
    early, late = (
        fdes.portfolio(part, {"SP500": 3}, pool=True) for part in (bars.isel(time=slice(-50)), bars)
    )
    np.testing.assert_array_equal(early.record_ES, late.record_ES[:-50])
    assert late.ES != quick(bars, {"SP500": 3}).ES
    with pytest.raises(fdes.InputError, match="pooling needs"):
        quick(bars, positions, fdes.Historical(), pool=True)


def test_a_dated_forecast_is_what_that_evening_gave():
    days = PRICES.index[[-4, -4, -2, -2]]
    table = pd.DataFrame({"date": days, "name": ["A", "B", "A", "C"], "quantity": [5, 3, 2, -4]})
    record = fdes.portfolio(PRICES, table).record_ES
    evening = quick(PRICES[:-2], {"A": 5, "B": 3}, sizes="shares")
    assert record[1].item() == pytest.approx(evening.ES.item(), rel=1e-9)


def test_a_hedged_option_has_the_risk_of_its_gamma():
    option = {"underlying": "A", "quantity": -100, "delta": 0, "gamma": 0.1, "vega": 0}
    book = quick(PRICES, {"Straddle": option, "B": {"value": 1}}, scenarios=True)
    loss = 5 * (PRICES.A.iloc[-1] * fdes.scenarios(PRICES).sel(asset="A").values) ** 2
    assert book.ES.item() == pytest.approx(np.sort(loss)[-17:].mean(), rel=0.35)


def test_a_result_does_arithmetic_and_is_stored_whole(tmp_path):
    book = fdes.portfolio(
        PRICES, BOOK, fdes.Historical(), shocks="A=-5%", trade={"B": 1}, exact=True
    )
    assert (book / 100).ES == book.ES / 100 and book.ES.round() == book.round().sum().ES
    assert book.fillna(0).drop_dims("time").to_array().notnull().all()
    assert book.stress_start.dtype.kind == "M"
    fdes.save(book, tmp_path / "book.nc")
    xr.testing.assert_equal(fdes.load(tmp_path / "book.nc"), book)
