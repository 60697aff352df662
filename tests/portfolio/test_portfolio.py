import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import fdes
from fdes._portfolio.worst_year import worst_window

pytestmark = pytest.mark.filterwarnings("error::fdes.DataWarning")

BOOK = {"A": 6e5, "B": 3e5, "C": -4e5}
VALUES = np.array(list(BOOK.values()))
COVARIANCE = 1e-4 * np.array([[1.0, 0.6, 0.5], [0.6, 2.0, 0.3], [0.5, 0.3, 1.5]])
KERNEL = fdes.FunctionalKernel(neighbors=0.5, response_bandwidth=0, lags=5)


def to_prices(returns, dated=True):
    levels = 50 * np.vstack([np.ones(returns.shape[1]), 1 + returns]).cumprod(axis=0)
    index = pd.bdate_range("2015-01-01", periods=len(levels)) if dated else None
    return pd.DataFrame(levels, index, list("ABCDEFGH")[: levels.shape[1]])


def normal(n, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), COVARIANCE, n)


RETURNS = 1e-3 + normal(700) * np.exp(np.sin(np.arange(700) / 40) / 2)[:, None]


@pytest.fixture
def prices():
    return to_prices(RETURNS)


def plain(prices, positions=BOOK, **options):
    return fdes.portfolio(prices, positions, fdes.Historical(), **{"record": False} | options)


@pytest.mark.parametrize(
    ("model", "horizon"), [(fdes.Historical(), 1), (fdes.Historical(), 4), (None, 1)]
)
def test_normal_contributions_match_the_closed_form(model, horizon):
    prices = to_prices(normal(60_000 if model else 12_000), dated=False)
    book = fdes.portfolio(prices, BOOK, model, horizon=horizon, record=False)
    factor = horizon**0.5 * stats.norm.pdf(stats.norm.isf(0.025)) / 0.025
    exact = factor * VALUES * (COVARIANCE @ VALUES) / np.sqrt(VALUES @ COVARIANCE @ VALUES)
    np.testing.assert_allclose(
        book.ES_contribution[:, 0], exact, atol=(0.03 if model else 0.06) * exact.sum()
    )
    alone = factor * np.abs(VALUES) * np.sqrt(np.diag(COVARIANCE))
    np.testing.assert_allclose(book.ES_standalone[:, 0], alone, rtol=0.04 if model else 0.08)


@pytest.mark.parametrize("model", [fdes.Historical(), fdes.Filtered(fdes.Historical(), mean=True)])
def test_a_contribution_is_the_slope_of_es_where_the_scale_is_held(prices, model):
    if isinstance(model, fdes.Filtered):
        dates = pd.bdate_range(prices.index[1], periods=len(prices))
        model = fdes.Filtered(model.model, pd.Series(np.linspace(1, 2, len(dates)), dates), True)
    book, more = (
        fdes.portfolio(prices, BOOK | {"B": size}, model, horizon=3, record=False)
        for size in (3e5, 3e5 + 1)
    )
    slope = (more.ES - book.ES).item()
    assert book.ES_contribution.sel(asset="B").item() == pytest.approx(3e5 * slope, rel=1e-3)


@pytest.mark.parametrize("horizon", [1, 10])
def test_default_contributions_add_up_by_position_and_by_group(prices, horizon):
    lines = [("A", 6e5, "x"), ("B", 3e5, "y"), ("C", -1e5, "y"), ("C", -3e5, "x")]
    positions = pd.DataFrame(lines, columns=["ticker", "value", "desk"])
    options = {"alpha": [0.025, 0.05], "horizon": horizon, "record": False}
    book = fdes.portfolio(prices, positions, **options)
    assert book.value.values.tolist() == VALUES.tolist()
    assert book.asset_group.values.tolist() == ["x", "y", "x, y"]
    np.testing.assert_allclose(book.ES_contribution.sum("asset"), book.ES, rtol=1e-13)
    _, b, c = book.ES_contribution.values
    np.testing.assert_allclose(book.group_ES_contribution.sel(group="y"), b + c / 4)
    np.testing.assert_allclose(book.group_ES_contribution.sum("group"), book.ES, rtol=1e-13)
    np.testing.assert_allclose(book.diversification, book.ES_standalone.sum("asset") - book.ES)
    desk = fdes.portfolio(prices, {"B": 3e5, "C": -1e5}, **options)
    np.testing.assert_allclose(
        book.group_ES_standalone.sel(group="y"), desk.ES, rtol=0.15 * horizon**0.5
    )


@pytest.mark.parametrize("value", [2e6, -2e6])
def test_a_book_of_one_position_is_that_series(prices, value):
    book = fdes.portfolio(prices, {"B": value, "A": 0, "Cash": 5})
    r = fdes.returns(prices["B"], "simple")
    tail, scale = "lower" if value > 0 else "upper", abs(value) / 100
    own = fdes.default_model().fit(r, tail=tail).predict()
    for name in ("VaR", "ES", "ES_upper"):
        np.testing.assert_allclose(book[name], scale * own[name], rtol=1e-9)
    for name in ("ES_contribution", "ES_standalone"):
        np.testing.assert_allclose(book[name][:, 0], [book.ES.item(), 0, 0], rtol=1e-9)
    np.testing.assert_allclose(book.record_ES, scale * fdes.forecast(r, tail=tail).ES, rtol=1e-9)


def test_holdings_reveal_a_volatility_that_the_book_shows_only_noisily():
    rng = np.random.default_rng(1)
    scale = np.exp(signal.lfilter([0.2], [1, -0.9], rng.normal(size=2500)))
    returns = 0.01 * scale[:, None] * rng.normal(size=(2500, 8))
    prices = to_prices(returns)
    book = fdes.portfolio(prices, dict.fromkeys(prices, 1), min_train=1500, refit=1000)
    alone = fdes.forecast(returns.sum(axis=1), min_train=1500, refit=1000)
    errors = [np.log(es.values[:, 0] / scale[1500:]).std() for es in (book.record_ES, alone.ES)]
    assert errors[0] < 0.9 * errors[1]


def test_the_record_does_not_look_ahead(prices):
    early, late = (fdes.portfolio(p, BOOK, refit=50) for p in (prices[:-70], prices))
    np.testing.assert_array_equal(early.record_ES, late.record_ES[:-70])
    np.testing.assert_allclose(late.record_loss, -RETURNS[500:] @ VALUES)
    hits = (late.record_loss > late.record_VaR).mean().item()
    assert fdes.backtest(late).hit_rate.item() == pytest.approx(hits)
    with pytest.raises(fdes.InputError, match="no walk-forward record"):
        fdes.backtest(plain(prices))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([0.001, 0.025, 0.2]), st.sampled_from([1, 10]))
def test_the_stress_window_is_the_worst_of_all(seed, alpha, horizon):
    loss = np.random.default_rng(seed).standard_t(3, 290).round(1)

    def es(start):
        sums = np.convolve(loss[start : start + 250], np.ones(horizon), "valid")
        return min(v + np.maximum(sums - v, 0).mean() / alpha for v in np.sort(sums)[-60:])

    [found], [first] = worst_window(loss, np.array([alpha]), horizon)
    assert found == pytest.approx(max(map(es, range(41)))) == pytest.approx(es(first))


def test_the_stress_dates_give_the_stressed_es(prices):
    book = plain(prices).isel(alpha=0)
    profit = pd.Series(RETURNS @ VALUES, prices.index[1:])
    year = profit[book.stress_start.values[()] : book.stress_end.values[()]]
    assert len(year) == 250
    assert fdes.Historical().fit(year).predict().ES.item() == pytest.approx(book.stressed_ES.item())


def test_values_shares_and_weights_agree(prices):
    book = plain(prices)
    shares = plain(prices, pd.Series(BOOK) / prices.iloc[-1], sizes="shares")
    weights = plain(prices, {"A": 120, "B": 60, "C": -80}, sizes="weights", capital=5e5)
    percent = plain(prices, {"A": 0.6, "B": 0.3, "C": -0.4, "Cash": 0.5}, sizes="weights")
    np.testing.assert_allclose([shares.ES, weights.ES, 1e4 * percent.ES], [book.ES] * 3)
    assert (book.ES.units, percent.ES.units) == ("currency", "percent")


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (slice(-20, None), np.nan, "stale prices.* B on 2017-08-10"),
        (slice(600), np.nan, "start late for B on 2017-04-20.*--proxy"),
        (slice(None), np.nan, "too few prices for 'B'"),
        (5, 0.0, "'B' has the price 0 .*--missing 0"),
        (5, -1.0, "'B' has the price -1 on 2015-01-08"),
    ],
)
def test_unusable_prices_are_refused_by_name(prices, rows, value, message):
    prices.iloc[rows, 1] = value
    with pytest.raises(fdes.InputError, match=message):
        plain(prices)
    plain(prices, {"A": 1, "B": 0})


@pytest.mark.parametrize(
    ("rows", "value", "message", "first"),
    [
        (slice(-2, None), np.nan, "stale prices.* B on 2017-09-05", 0),
        (slice(-9, None), 90.0, "stale prices.* B from", 0),
        (slice(300, 330), np.nan, "stale prices: none for B", 0),
        ([10, 20, 21], np.nan, r"different holidays.* B \(3 days\)", 0),
        (slice(100), np.nan, "start late for B .* 600 of 700 days", 100),
    ],
)
def test_doubtful_prices_are_used_and_named(prices, rows, value, message, first):
    prices.iloc[rows, 1] = value
    given = prices.copy()
    with warnings.catch_warnings(record=True, action="always") as caught:
        book = plain(prices, record=True)
    assert pd.Series([str(w.message) for w in caught]).str.contains(message).any()
    loss = -prices.ffill().pct_change()[first + 501 :] @ VALUES
    np.testing.assert_allclose(book.record_loss, loss)
    pd.testing.assert_frame_equal(prices, given)


def test_gross_returns_are_not_taken_for_prices_in_silence(prices):
    with pytest.raises(fdes.DataWarning, match="taken as prices, but 'A'"):
        plain((prices / prices.shift())[1:])


def test_a_proxy_keeps_the_history_and_about_the_risk():
    prices = to_prices(normal(6000))
    whole = plain(prices)
    prices.iloc[:5000, 1] = np.nan
    with pytest.warns(fdes.DataWarning, match="start late for B .*Proxies"):
        book = plain(prices, proxy=True)
    assert book.n_observations == 6000
    np.testing.assert_allclose(book.ES_contribution, whole.ES_contribution, atol=0.05 * whole.ES[0])


@pytest.mark.parametrize(
    ("positions", "options", "message"),
    [
        ({"A": 0.5, "B": 0.3}, {"sizes": "weights"}, r"add up to 0.8, not 1 .*A 0.5; B 0.3"),
        ({"A": "0.6%", "B": "0.4%"}, {"sizes": "weights"}, "add up to 1%, not 100%"),
        (BOOK, {"capital": -1}, "capital=-1 must be"),
        ({"A": 0, "Cash": 1}, {}, "empty"),
        ({}, {}, "no line"),
        ({"A": np.inf, "B": 1}, {}, "'A'"),
        ([1, 2, 3], {}, "got list"),
    ],
)
def test_bad_books_are_refused(prices, positions, options, message):
    with pytest.raises(fdes.InputError, match=message):
        plain(prices, positions, **options)


def test_weekends_that_repeat_the_close_are_no_days(prices):
    filled = prices[:-3].reindex(pd.date_range(prices.index[0], prices.index[-4])).ffill()
    with pytest.warns(fdes.DataWarning, match="closed days .* on weekends"):
        assert plain(filled).equals(plain(prices[:-3]))


def test_a_break_in_all_the_prices_is_named(prices):
    with pytest.warns(fdes.DataWarning, match="no prices between 2015-05-20 and 2015-10-08"):
        plain(prices.drop(prices.index[100:200]))
    prices.loc[prices.index.day_of_week != prices.index[-1].day_of_week, "A"] = np.nan
    with pytest.warns(fdes.DataWarning, match="the book has a period of a week"):
        plain(prices, {"A": 1})


def test_the_table_dates_a_stale_position(prices):
    prices.iloc[-2:, 1] = np.nan
    with pytest.warns(fdes.DataWarning, match="stale"):
        rows = fdes.table(plain(prices, BOOK | {"Cash": 1})).set_index("name")
    assert rows.date["B"] == prices.index[-3] and set(rows.date.drop("B")) == {prices.index[-1]}
    assert rows.status["B"] == "the last price is stale" and set(rows.status.drop("B")) == {"fine"}
