"""The risk of a book of positions, and the joint scenarios behind it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, check_choice, check_count, check_number
from fdes._forecasting.walk import Schedule
from fdes._models.default import default_model
from fdes._panel.inputs import check_levels
from fdes._panel.model import Model, check_model
from fdes._portfolio import dated
from fdes._portfolio.assessment import Assessment
from fdes._portfolio.currencies import ExchangeRates, check_base
from fdes._portfolio.estimator import Estimator
from fdes._portfolio.instruments import Positions, factors_of, with_factors
from fdes._portfolio.market import check_current, make_market
from fdes._portfolio.quotes import PRICE, Factor, Quotes, as_frame, named_series
from fdes._portfolio.record import record_as_held, record_of_today
from fdes._portfolio.scenarios import Scenarios
from fdes._portfolio.shocks import read_shocks
from fdes._portfolio.variables import described
from fdes._portfolio.volatilities import FIRST_FIT, series_scales, with_bars
from fdes._portfolio.weights import weights_are_percent, with_values
from fdes._portfolio.yield_curves import yield_curves
from fdes._reading.positions.read import Form, read_positions
from fdes._reading.request import option
from fdes._writing.metadata import stamp

_RETURN_KIND = "simple returns applied to today's positions"


def _model_and_prices(
    model: Model | None, prices: Any, **switches: Any
) -> tuple[Model, xr.DataArray]:
    model = default_model() if model is None else model
    check_model("model", model)
    for name, value in switches.items():
        check_choice(name, value, (False, True))
    if isinstance(prices, xr.Dataset) and "close" in prices.data_vars:
        model, prices = with_bars(model, prices), prices["close"]
    return model, named_series(prices, "prices")


def _with_rates(quotes: Quotes, fx: Any, base: str | None, table: pd.DataFrame) -> Quotes:
    stated = table.attrs["currency"]
    if base is not None:
        base = check_base(base)
    else:
        base = stated if stated.isalpha() else ""
        # A line without a currency is in the book's, which then need not be that of the others.
        if fx is not None and (not base or (table["currency"][~table["cash"]] == "").any()):
            raise InputError(
                f"{option('fx')} needs the book's currency; name it with {option('base')}"
            )
    rates = None if fx is None else ExchangeRates.of(as_frame(named_series(fx, "fx")), base)
    return replace(quotes, base=base, rates=rates)


def _read_trades(
    trade: Any, book: pd.DataFrame, quotes: Quotes, capital: float | None, sizes: str | None
) -> pd.DataFrame:
    """Further positions, sized in the units of the book's. Their weights need not add up."""
    form = Form(sizes if isinstance(trade, Mapping | pd.Series) else None)
    trades = read_positions(trade, quotes.prices, form, flag="trade")
    if "date" in trades:
        raise InputError(f"{option('trade')} has several dates; give the trades of one day")
    if ("weight" in trades) != ("weight" in book) and capital is None:
        raise InputError(f"weights beside values or shares need {option('capital')}")
    if "weight" not in trades:
        return trades
    # Unless they are marked, they are written as the book's are: as 0.05 or as 5.
    like_book = "weight" in book and weights_are_percent(book)
    whole = 100 if trades.attrs["percent"] or like_book else 1
    return trades.assign(value=(capital or 100) * trades["weight"] / whole)


def portfolio(
    prices: Any,
    positions: Any,
    model: Model | None = None,
    *,
    alpha: Any = 0.025,
    horizon: int = 1,
    fx: Any = None,
    base: str | None = None,
    yields: Any = None,
    shocks: Any = None,
    trade: Any = None,
    scenarios: bool = False,
    pool: bool = False,
    sizes: str | None = None,
    capital: float | None = None,
    proxy: bool = False,
    drop_splits: bool = False,
    exact: bool = False,
    record: bool = True,
    min_train: int = 500,
    refit: int = 100,
    size_column: str | None = None,
    group_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """The VaR and ES of a book in currency, and each position's contribution to its ES.

    Today's positions are revalued on past days, and `model` is fitted to the result. The default
    model takes the book's volatility from its holdings' own. Contributions come from `scenarios`.

    Parameters
    ----------
    prices : adjusted prices by time and asset, as from `read`, or a DataFrame; or bars, as from
        `read_bars`, which sharpen each holding's volatility.
    positions : a file, a DataFrame laid out like one, or a dict or Series of values by name.
        With a `date` column the record is that of the positions really held.
    model, alpha, horizon : as in `forecast`.
    fx, base : exchange rates named like EURUSD, as a file or a table, and the book's currency.
    yields : a yield curve in percent, as a file or a table, with columns such as 2Y and 10Y.
    shocks : a span such as "2020-02-20:2020-03-23", or moves such as "SP500=-10%,10Y=+50bp" that
        the other series follow; or a list of these, or a dict of them by name.
    trade : further positions, given like `positions`.
    scenarios : add `scenario_return`, each position's return in each scenario.
    pool : learn the holdings' volatilities from all the series in `prices`.
    sizes : "values", "shares" or "weights", where the positions do not say.
    capital : what weights are shares of, and what VaR and ES are given in percent of.
    proxy : fill in the returns before a holding's first price, rather than start the history there.
    drop_splits : leave out returns that look like unadjusted splits.
    exact : has no effect, since no figure is approximated in a large book.
    record, min_train, refit : whether to make walk-forward forecasts for `backtest`, and how.
    size_column, group_column : the columns to read, where the guess is wrong; "none" for no groups.
    sheet, decimal, encoding : as in `read`, for a file of positions.

    Returns `VaR` and `ES` with their limits; `value`, `ES_contribution` and `ES_standalone` along
    `asset`, and with the prefix ``group_`` along `group`; `kind_ES_contribution` and
    `factor_ES_contribution` for a book of more than stocks; `diversification`; `stressed_ES` from
    `stress_start` to `stress_end`; `shock_loss`; `VaR_after`, `ES_after` and `trade_ES_change`;
    and the forecasts, with the prefix ``record_``.

    >>> prices = fdes.datasets.load("stocks")
    >>> book = fdes.portfolio(prices, {"IBM": 6e5, "MSFT": -3e5}, fdes.Historical())
    >>> book.ES.values.round(), book.ES_contribution.values.ravel().round()
    (array([27718.]), array([23777.,  3940.]))
    """
    switches = {"proxy": proxy, "drop_splits": drop_splits, "exact": exact, "record": record}
    model, array = _model_and_prices(model, prices, pool=pool, scenarios=scenarios, **switches)
    check_count("horizon", horizon)
    if capital is not None:
        check_number("capital", capital, 0, np.inf)
    levels = check_levels(alpha)
    schedule = Schedule.of(min_train, None, refit, horizon) if record else None

    quotes = Quotes(as_frame(array), array["time"].attrs)
    if yields is not None:
        quotes = replace(quotes, curves=yield_curves(as_frame(named_series(yields, "yields"))))
    form = Form(sizes, size_column, group_column)
    table = read_positions(
        positions, quotes.prices, form, sheet=sheet, decimal=decimal, encoding=encoding
    )
    table = dated.up_to_prices(table, array["time"].values)
    quotes, converts = _with_rates(quotes, fx, base, table), fx is not None or base is not None
    lines = with_factors(with_values(table, capital), quotes, converts)
    if not (held := factors_of(lines)):
        raise InputError("the book is empty: every position is zero or cash")
    trades = None
    if trade is not None:
        trades = _read_trades(trade, table, quotes, capital, sizes)
        trades = with_factors(trades, quotes, converts)
    moved = read_shocks(shocks, quotes, held)
    others = [*([] if trades is None else factors_of(trades)), *(f for s in moved for f in s.moves)]
    all_days = "date" in lines or any(shock.span for shock in moved)
    market = make_market(quotes, held, others, proxy, drop_splits, all_days)

    books = dated.by_date(lines, market)
    today = factors_of(books[-1].lines) + ([] if trades is None else factors_of(trades))
    if not factors_of(books[-1].lines):
        raise InputError("the book is empty: every position of the last date is zero or cash")
    check_current(market, today, proxy)
    in_percent = "weight" in table and capital is None
    units = "percent" if in_percent else quotes.base or table.attrs["currency"] or "currency"
    first_fit = min(FIRST_FIT, schedule.min_train if schedule else FIRST_FIT)
    scales = series_scales(model, market, quotes.prices if pool else None, first_fit)
    estimator = Estimator(model, levels, horizon, market, scales, units, pool, first_fit)
    assessment = Assessment(books[-1], estimator)
    risk, capital = assessment.risk, 100 if in_percent else capital
    parts = [
        assessment.contributions(),
        assessment.worst_year(),
        xr.Dataset() if in_percent else assessment.over_capital(capital),
        assessment.in_shocks(moved),
        assessment.after(None if trades is None else Positions(trades, market, len(market.times))),
        assessment.scenario_returns() if scenarios else xr.Dataset(),
    ]
    past = xr.Dataset()
    if schedule is not None and "date" in lines:
        past = record_as_held(books, estimator, schedule, capital)
    elif schedule is not None:
        past = record_of_today(assessment.history, estimator, schedule)
    result = risk.merge(described(xr.merge(parts), units)).merge(past, compat="override")
    source = ", ".join(filter(None, [array.attrs.get("input"), table.attrs["source"]]))
    result = result.assign_attrs(past.attrs | risk.attrs)
    return stamp(result, "portfolio", input=source or None, return_kind=_RETURN_KIND)


def scenarios(
    prices: Any,
    model: Model | None = None,
    *,
    pool: bool = False,
    proxy: bool = False,
    drop_splits: bool = False,
) -> xr.DataArray:
    """Joint simple returns for the next period, as a table of equally likely scenarios.

    Each scenario is a past day, on which every series is brought from its volatility then to its
    volatility now. skfolio and Riskfolio-Lib optimise on such a table, after ``to_pandas()``.
    For bonds, options or other currencies, use ``portfolio(..., scenarios=True)``.

    Parameters
    ----------
    prices, pool, proxy, drop_splits : as in `portfolio`.
    model : whose volatility to use; `default_model` if omitted. A model without one, such as
        `Historical`, leaves the days as they were.

    Returns fractions on ``(scenario, asset)``. A scenario's label is the date that it comes from.

    >>> table = fdes.scenarios(fdes.datasets.load("indices")).to_pandas()
    >>> table.shape
    (5000, 2)
    >>> profit = table @ [6e5, -4e5]
    """
    model, array = _model_and_prices(model, prices, pool=pool, proxy=proxy, drop_splits=drop_splits)
    quotes = Quotes(as_frame(array), array["time"].attrs)
    factors = [Factor(PRICE, name) for name in quotes.prices]
    market = make_market(quotes, factors, [], proxy, drop_splits)
    check_current(market, factors, proxy)
    found = Scenarios(market, series_scales(model, market, quotes.prices if pool else None))
    days = found.days_of(np.arange(len(factors)))
    return xr.DataArray(
        found.moves[:, days].T,
        {"scenario": found.labels(days), "asset": array["asset"].variable},
        ("scenario", "asset"),
        "scenario_return",
        {"long_name": "simple return in the scenario", "units": "1"},
    )
