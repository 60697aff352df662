"""Historical simulation of each kind of position, against a few lines of pandas."""

import numpy as np
import pandas as pd
import pytest

import fdes

pytestmark = pytest.mark.filterwarnings("error::fdes.DataWarning")

DAYS = pd.bdate_range("2018-01-01", periods=401)  # 2.5% of the 400 moves are ten.
STEPS = np.random.default_rng(0).normal(size=(len(DAYS), 9))
STEPS[:, 1:4] += STEPS[:, :1] * [0.8, 1.0, -1.5]
WALKS = pd.DataFrame(STEPS.cumsum(axis=0), DAYS)
PRICES = (np.exp(WALKS[[0, 1, 2, 3]] / 100) * [100, 50, 4000, 20]).set_axis(
    ["A", "B", "INDEX", "VOL"], axis=1
)
FX = (np.exp(WALKS[[4, 5]] / 200) * [1.1, 110]).set_axis(["EURUSD", "USDJPY"], axis=1)
YIELDS = (WALKS[[6, 7, 8]].cumsum(axis=1) / 30 + [-0.2, 2, 3]).set_axis(["2Y", "5Y", "10Y"], axis=1)
R, EURO, LAST = PRICES.pct_change()[1:], FX.EURUSD.pct_change()[1:], PRICES.iloc[-1]
OPTION = {"quantity": -30, "multiplier": 100, "underlying": "INDEX", "implied": "VOL"}
OPTION |= {"delta": 0.4, "gamma": 0.002, "vega": 5.0}
BOND = {"value": 2e6, "duration": 6.0, "maturity": 7.0}


def book(lines, **options):
    table = pd.DataFrame([{"name": name, **line} for name, line in lines.items()])
    options = {"record": False} | options
    return fdes.portfolio(options.pop("prices", PRICES), table, fdes.Historical(), **options)


def es(profit):
    return -profit.nsmallest(10).mean()


def option_profit(r, points):
    move = LAST.INDEX * r
    return -3000 * (0.4 * move + 0.002 * move**2 / 2 + 5 * points)


PROFITS = {
    "A": 1e6 * R.A,
    "B": 5e5 * FX.EURUSD.iloc[-1] * ((1 + R.B) * (1 + EURO) - 1),
    "Cash JPY": -2e7 / FX.USDJPY.iloc[-1] * (1 / FX.USDJPY).pct_change()[1:],
    "Future": -4 * 50 * LAST.INDEX * FX.EURUSD.iloc[-1] * R.INDEX * (1 + EURO),
    "Bond": -2e6 * 6 * (0.6 * YIELDS["5Y"] + 0.4 * YIELDS["10Y"]).diff()[1:] / 100,
    "Call": option_profit(R.INDEX, PRICES.VOL.diff()[1:]),
}
LINES = {
    "A": {"value": 1e6},
    "B": {"value": 5e5, "currency": "EUR"},
    "Cash JPY": {"value": -2e7, "currency": "JPY"},
    "Future": {"quantity": -4, "multiplier": 50, "underlying": "INDEX", "currency": "EUR"},
    "Bond": BOND,
    "Call": OPTION,
}
MARKETS = {"fx": FX, "base": "USD", "yields": YIELDS}


@pytest.mark.parametrize("name", LINES)
def test_each_kind_of_position_alone(name):
    found = book({name: LINES[name]}, **MARKETS)
    assert found.ES.item() == pytest.approx(es(PROFITS[name]), rel=1e-9)
    assert found.VaR.item() == pytest.approx(-PROFITS[name].nsmallest(11).iloc[-1], rel=1e-9)


def test_a_mixed_book_by_position_and_by_kind_of_risk():
    found, profits = book(LINES, scenarios=True, **MARKETS).squeeze("alpha"), pd.DataFrame(PROFITS)
    tail = profits.sum(axis=1).nsmallest(10).index
    np.testing.assert_allclose(found.ES_contribution, -profits.loc[tail].mean())
    np.testing.assert_allclose(found.ES_standalone, profits.apply(es))
    np.testing.assert_allclose(found.scenario_return * found.value, profits)
    kinds, factors = (
        found.kind_ES_contribution.to_series(),
        found.factor_ES_contribution.to_series(),
    )
    assert kinds.sum() == pytest.approx(found.ES.item()) == factors.sum()
    assert kinds["volatility"] == pytest.approx(15_000 * PRICES.VOL.diff()[tail].mean())
    assert kinds["gamma"] == pytest.approx(3 * ((LAST.INDEX * R.INDEX[tail]) ** 2).mean())
    assert factors["yield 10Y"] == pytest.approx(0.4 * 12e4 * YIELDS["10Y"].diff()[tail].mean())
    assert factors["JPYUSD"] == pytest.approx(-PROFITS["Cash JPY"][tail].mean())
    worth = 1e6 + 5e5 * FX.EURUSD.iloc[-1] - 2e7 / FX.USDJPY.iloc[-1] + 2e6
    assert found.VaR_percent.item() == pytest.approx(100 * found.VaR.item() / worth)


@pytest.mark.parametrize(
    "rates",
    [
        FX,
        pd.DataFrame({"JPY/EUR": 1 / (FX.EURUSD * FX.USDJPY)}),
        (1 / FX).set_axis(["USDEUR=X", "JPYUSD=X"], axis=1),
    ],
)
def test_a_rate_either_way_up_or_through_a_third_currency(rates):
    found = book({"A": {"quantity": 900, "currency": "JPY"}}, fx=rates, base="eur")
    in_euros = PRICES.A / FX.USDJPY / FX.EURUSD
    assert found.ES.item() == pytest.approx(es(900 * in_euros.iloc[-1] * in_euros.pct_change()))
    assert found.ES.units == "EUR"


def test_rates_on_another_calendar_and_hour_are_taken_as_of_each_day():
    daily = FX.asfreq("D").interpolate().shift(17, "h")
    found = book({"B": LINES["B"]}, fx=daily, base="USD")
    assert found.ES.item() == pytest.approx(es(PROFITS["B"]))


def test_a_value_in_the_books_currency_still_bears_its_exchange_rate():
    table = pd.DataFrame(
        {"Ticker": ["A", "B"], "Currency": ["USD", "EUR"], "Value (USD)": [0, 5e5]}
    )
    found = fdes.portfolio(PRICES, table, fdes.Historical(), fx=FX, record=False)
    assert found.ES.item() == pytest.approx(es(PROFITS["B"]) / FX.EURUSD.iloc[-1])
    with pytest.warns(fdes.DataWarning, match="'B' in EUR: exchange rates count only"):
        fdes.portfolio(PRICES, table, fdes.Historical(), record=False)
    cash = pd.DataFrame({"t": ["A", "Cash EUR"], "Value $": [1, 2]})
    with pytest.warns(fdes.DataWarning, match="'Cash EUR' .* exchange rate"):
        fdes.portfolio(PRICES, cash, fdes.Historical(), record=False)


def test_each_currency_has_its_own_curve_and_a_hole_makes_no_jump():
    curves = pd.concat([YIELDS.add_prefix("USD "), 2 * YIELDS.add_prefix("EUR ")], axis=1)
    lines = {"Bond": BOND, "Bund": BOND | {"currency": "EUR"}}
    found = book(lines, **MARKETS | {"yields": curves})
    bund = FX.EURUSD.iloc[-1] * (2 * PROFITS["Bond"] * (1 + EURO) + 2e6 * EURO)
    assert found.ES.item() == pytest.approx(es(PROFITS["Bond"] + bund))
    with pytest.warns(fdes.DataWarning, match="end far short of the maturity of 'Bond'"):
        short = book({"Bond": BOND}, yields=YIELDS[["2Y"]])
    assert short.ES.item() == pytest.approx(es(-12e4 * YIELDS["2Y"].diff()))
    holed = YIELDS.assign(**{"5Y": YIELDS["2Y"] * 5 / 8 + YIELDS["10Y"] * 3 / 8})
    whole = book({"Bond": BOND}, yields=holed)
    holed.iloc[100:300, 1] = np.nan
    assert book({"Bond": BOND}, yields=holed).ES.item() == pytest.approx(whole.ES.item())


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ({"A": {"value": 1, "currency": "USD"}, "B": LINES["B"]}, {}, "no exchange rate for 'B'"),
        ({"A": {"value": 1, "currency": "USD"}, "Cash JPY": LINES["Cash JPY"]}, {}, "'Cash JPY'"),
        ({"B": LINES["B"]}, {"base": "USD"}, "from EUR to USD for 'B'"),
        ({"B": {"value": 1, "currency": "CHF"}}, MARKETS, "from CHF to USD for 'B'"),
        ({"A": LINES["A"], "B": LINES["B"]}, {"fx": FX}, "--base"),
        ({"B": LINES["B"]}, {"fx": FX.set_axis(["EUR", "JPY"], axis=1), "base": "USD"}, "no pair"),
        ({"B": LINES["B"]}, {"fx": FX[:-20], "base": "USD"}, "stale prices.* EURUSD"),
        ({"B": LINES["B"]}, {"fx": -FX, "base": "USD"}, "'EURUSD' is -1"),
        ({"B": LINES["B"]}, {"base": "euros"}, "currency's code"),
        ({"A": LINES["A"], "Bond": BOND}, {}, "no yields for 'Bond'"),
        (
            {"Bond": BOND, "Bund": BOND | {"currency": "EUR"}},
            MARKETS,
            "no yields in EUR for 'Bund'",
        ),
        ({"Bond": BOND}, {"yields": YIELDS / 100}, "must be in percent"),
        ({"Bond": BOND}, {"yields": YIELDS * 100}, "must be in percent"),
        ({"Bond": BOND}, {"yields": PRICES}, "distinct tenors"),
        ({"Call": OPTION | {"implied": None}}, {}, "'Call' has a vega"),
        ({"Call": OPTION | {"underlying": "GOLD"}}, {}, "GOLD"),
        ({"Call": OPTION | {"delta": 40}}, {}, "delta of 'Call'"),
        ({"Call": OPTION}, {"prices": PRICES.assign(VOL=PRICES.VOL / 100)}, "in points"),
    ],
)
def test_a_position_is_never_run_without_its_risk(lines, options, message):
    with pytest.raises(fdes.InputError, match=message):
        book(lines, **options)


def test_a_span_applies_its_whole_moves_to_todays_positions():
    found = book(LINES, shocks="2018-03-05:2018-04-20", **MARKETS).squeeze()
    before, after = "2018-03-02", "2018-04-20"
    r, euro = (x.loc[after] / x.loc[before] - 1 for x in (PRICES, FX.EURUSD))
    losses, change = found.shock_contribution.to_series(), YIELDS.loc[after] - YIELDS.loc[before]
    assert losses["B"] == pytest.approx(-5e5 * FX.EURUSD.iloc[-1] * ((1 + r.B) * (1 + euro) - 1))
    assert losses["Bond"] == pytest.approx(12e4 * (0.6 * change["5Y"] + 0.4 * change["10Y"]))
    points = PRICES.VOL[after] - PRICES.VOL[before]
    assert losses["Call"] == pytest.approx(-option_profit(r.INDEX, points))
    assert losses.sum() == pytest.approx(found.shock_loss.item())


def test_the_rest_follow_a_shock_by_their_regression():
    lines = {"A": {"value": 1e6}, "B": {"value": -3e5}}
    shocks = {"crash": "index=-10%", "both": {"INDEX": -0.1, "A": "+2%"}}
    losses = book(lines, shocks=shocks).shock_contribution.to_pandas()
    betas = R.cov().INDEX / R.INDEX.var()
    np.testing.assert_allclose(
        losses.loc["crash"], 0.1 * betas[["A", "B"]] * [1e6, -3e5], rtol=1e-6
    )
    slopes = np.linalg.solve(R[["INDEX", "A"]].cov(), R.cov().B[["INDEX", "A"]])
    np.testing.assert_allclose(losses.loc["both"], [-2e4, 3e5 * slopes @ [-0.1, 0.02]], rtol=1e-6)


@pytest.mark.parametrize(
    ("shock", "name", "loss"),
    [
        ("yields=+100bp", "Bond", 12e4),
        ("5Y=+0.5%, 10Y=-25bp", "Bond", 12e4 * (0.3 - 0.1)),
        ("USDJPY=+25%", "Cash JPY", -0.2 * 2e7 / FX.USDJPY.iloc[-1]),
        ("JPY=-20%", "Cash JPY", -0.2 * 2e7 / FX.USDJPY.iloc[-1]),
        ("INDEX=-5%,VOL=+8", "Call", -option_profit(-0.05, 8)),
        ("INDEX=0%,VOL=+50%", "Call", -option_profit(0, LAST.VOL / 2)),
    ],
)
def test_shocks_in_each_series_own_units(shock, name, loss):
    found = book(LINES, shocks=[shock], **MARKETS)
    assert found.shock_contribution.sel(asset=name).item() == pytest.approx(loss)


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ("GOLD=-5%", "'GOLD', which is no series"),
        ("A=-10", "needs its unit"),
        ("A=-150%", "below nothing"),
        ("A=-5%;B=2", "no series"),
        ("2018-05-01:2018-04-01", "earlier date first"),
        ("2008-09-01:2008-10-10", "not within the book's prices"),
        ("crash", "must be a span"),
        (5, "must be a span"),
    ],
)
def test_bad_shocks_are_refused(shock, message):
    with pytest.raises(fdes.InputError, match=message):
        book({"A": {"value": 1}}, shocks=shock)


def test_a_holding_that_is_younger_than_a_span_follows_the_others():
    prices = PRICES.assign(B=PRICES.B["2018-05":])
    with pytest.warns(fdes.DataWarning) as caught:
        found = book({"A": LINES["A"], "B": LINES["A"]}, prices=prices, shocks="2018-02:2018-03")
    assert any("for 'B'. They follow" in str(w.message) for w in caught)
    own, followed = found.shock_contribution.values[0]
    assert 0.3 < followed / own < 0.9  # Its beta is 0.8.


def test_trades_give_the_book_after_and_parts_that_add_up():
    trades = pd.DataFrame(
        [{"name": "A", "value": -4e5}, {"name": "Bond", **BOND}, {"name": "B", "value": 1}]
    )
    found = book({"A": LINES["A"], "Call": OPTION}, trade=trades, yields=YIELDS).squeeze()
    before = PROFITS["A"] + PROFITS["Call"]
    assert found.ES.item() == pytest.approx(es(before))
    assert found.ES_after.item() == pytest.approx(es(before - 4e5 * R.A + PROFITS["Bond"] + R.B))
    assert found.trade_ES_change.sum().item() == pytest.approx((found.ES_after - found.ES).item())
    assert abs(found.trade_ES_change.sel(trade="B")) < 0.1
    closed = book({"A": LINES["A"]}, trade={"A": -1e6})
    assert (closed.ES_after.item(), closed.trade_ES_change.item()) == (0, -closed.ES.item())
    weights = book({"A": {"weight": 60}, "B": {"weight": 40}}, trade={"A": -10}, sizes="weights")
    assert weights.ES_after.item() == pytest.approx(es(50 * R.A + 40 * R.B))
    with pytest.raises(fdes.InputError, match="no exchange rate for 'B'"):
        book({"A": {"value": 1, "currency": "USD"}}, trade={"B": LINES["B"]})


@pytest.mark.parametrize("size", ["value", "quantity"])
def test_dated_positions_bear_the_next_days_loss(size):
    sizes = pd.DataFrame(
        {"A": [100, 300, 0, -50], "B": [200, np.nan, 400, 90]}, DAYS[[380, 381, 388, 396]]
    )
    table = (
        sizes.rename_axis(index="date", columns="name").stack().dropna().rename(size).reset_index()
    )
    found = fdes.portfolio(PRICES, table, fdes.Historical(), min_train=300, refit=1, capital=5e4)
    held = sizes.fillna(0).reindex(DAYS[380:], method="ffill")
    held = held * PRICES[["A", "B"]][380:] if size == "quantity" else held
    np.testing.assert_allclose(
        found.record_loss, -(held.shift() * R[["A", "B"]]).sum(axis=1)[DAYS[381] :]
    )
    exact = [
        np.quantile(-R[["A", "B"]][:day] @ held.loc[day], 0.975, method="inverted_cdf")
        for day in DAYS[380:-1]
    ]
    np.testing.assert_allclose(found.record_VaR[:, 0], exact)
    np.testing.assert_allclose(found.record_VaR_percent, found.record_VaR / 500)
    assert found.ES.item() == pytest.approx(es(R[["A", "B"]] @ held.iloc[-1]))


def test_a_past_holding_needs_prices_only_while_it_was_held():
    prices = PRICES.assign(B=PRICES.B[: DAYS[370]])
    table = pd.DataFrame(
        {"date": DAYS[[360, 360, 368, 380]], "name": ["A", "B", "Cash", "A"], "value": 1.0}
    )
    found = fdes.portfolio(prices, table, fdes.Historical(), min_train=300)
    assert found.asset.values.tolist() == ["A"]
    assert found.record_VaR.isnull().sum() == 12 and fdes.backtest(found).n_forecasts.item() == 28
    with pytest.raises(fdes.InputError, match="'B' is held from 2019-05-20 to 2019-06-17"):
        fdes.portfolio(prices, table.drop(2), fdes.Historical(), min_train=300)
