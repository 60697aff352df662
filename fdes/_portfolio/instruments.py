"""From the plain table of positions to a book: which series each line depends on, and how much."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fdes._errors import DataWarning, InputError, note, warn
from fdes._portfolio.book import NONE, Book
from fdes._portfolio.market import Market
from fdes._portfolio.quotes import CURRENCY, PRICE, VOLATILITY, YIELD, Factor, Quotes
from fdes._reading.request import listing, option, quoted
from fdes._types import Array

_TEXTS = ("currency", "price_currency", "underlying", "implied")
_NUMBERS = ("value", "quantity", "multiplier", "duration", "maturity", "delta", "gamma", "vega")
# The columns that name a line's factors, with their kinds. `rate` converts the line's value, and
# `exchange` its profit: they differ where a foreign stock's value is given in the book's currency.
_FACTORS = {
    "price": PRICE,
    "implied": VOLATILITY,
    "rate": CURRENCY,
    "exchange": CURRENCY,
    "shorter": YIELD,
    "longer": YIELD,
}
_FAR_BEYOND = 2.0  # Times the longest tenor.
_LEAST_NET = 0.25  # Of the gross value. A book that nets to less has no capital to speak of.


def _refuse(lines: pd.DataFrame, wrong: Any, fault: str) -> None:
    """Raise `fault`, with the names of the `wrong` lines in the place of its braces."""
    if np.any(wrong):
        raise InputError(fault.replace("{}", listing(lines["name"][wrong].unique().tolist())))


def _in_currencies(lines: pd.DataFrame, column: str) -> str:
    first = lines[lines[column] != ""].drop_duplicates(column)
    return ", ".join(
        f"{quoted(n)} in {c}" for n, c in zip(first["name"], first[column], strict=True)
    )


def _without_rates(lines: pd.DataFrame, stated: str) -> None:
    """Refuse a book in several currencies, unless its values need no converting."""
    remedy = (
        f"give exchange rates with {option('fx')}, and the book's currency with {option('base')}"
    )
    codes = lines["currency"]
    own = stated.replace("$", "USD") or next((code for code in codes if code), "")
    foreign = ~codes.isin(["", own])
    # Where only the name of some cash tells of a currency, its amount may be in the book's.
    if foreign.any() and (codes[~lines["cash"]] != "").any():
        _refuse(
            lines,
            foreign,
            f"the book has several currencies ({_in_currencies(lines, 'currency')}), and no "
            f"exchange rate for {{}}; {remedy}",
        )
    converted = lines["cash"] & ~lines["price_currency"].isin(["", own])
    if cash := lines["name"][foreign | converted].unique().tolist():
        message = f"{listing(cash)} is taken as cash, without its exchange rate's risk; {remedy}"
        warn(message, DataWarning, code="no_exchange_rate", series=cash)
    if len(priced := lines[~lines["price_currency"].isin(["", own]) & ~converted]):
        warn(
            f"{_in_currencies(priced, 'price_currency')}: exchange rates count only if the prices "
            f"are in {stated}; otherwise {remedy}",
            DataWarning,
            code="no_exchange_rate",
            series=priced["name"].unique(),
        )


def _currencies(lines: pd.DataFrame, stated: str, quotes: Quotes, converts: bool) -> pd.DataFrame:
    """The columns `rate` and `exchange`, which are empty for the book's own currency."""
    if not converts:
        _without_rates(lines, quotes.base or stated)
        return lines.assign(rate="", exchange="")
    dollars = stated == "$" and not quotes.base.endswith("D")  # CAD, AUD and HKD are dollars too.
    rate = lines["currency"].replace("", "USD" if dollars else quotes.base)
    exchange = lines["price_currency"].where(lines["price_currency"] != "", rate)
    if "weight" in lines:
        rate = pd.Series(quotes.base, lines.index)
    for codes in (exchange, rate):
        unknown = [c for c in codes.unique() if c != quotes.base and not quotes.has_currency(c)]
        if unknown:
            _refuse(
                lines,
                codes == unknown[0],
                f"there is no exchange rate from {unknown[0]} to {quotes.base} for {{}}; give "
                f"{option('fx')} a series such as {unknown[0]}{quotes.base}",
            )
    if quotes.rates is not None and (foreign := sorted({*rate, *exchange} - {quotes.base})):
        note(f"  In {quotes.base}: {'; '.join(map(quotes.rates.in_words, foreign))}")
    return lines.assign(
        rate=rate.replace(quotes.base, ""), exchange=exchange.replace(quotes.base, "")
    )


def _tenors(bonds: pd.DataFrame, quotes: Quotes) -> pd.DataFrame:
    """For each bond the tenors on either side of it, and the longer one's share."""
    if not quotes.curves:
        _refuse(
            bonds, bonds["name"] != "", f"there are no yields for {{}}; give {option('yields')}"
        )
    _refuse(bonds, bonds["value"].isna(), "a bond needs its market value, and {} has none")
    _refuse(bonds, bonds["maturity"] < 0, "the maturity of {} is past; take it out")
    codes = bonds["exchange"].replace("", quotes.base)
    curves = codes.where(codes.isin(list(quotes.curves)), "")
    unnamed = codes[curves == ""].unique().tolist()
    if len(unnamed) > ("" in quotes.curves):
        code = (
            next((code for code in unnamed if code != quotes.base), quotes.base) or "their currency"
        )
        _refuse(
            bonds,
            codes == code if code in unnamed else codes == "",
            f"there are no yields in {code} for {{}}. A curve serves one currency; name the "
            f"columns of {option('yields')} like 'EUR 10Y', and the bonds' currency",
        )
    if undated := bonds["name"][bonds["maturity"].isna()].unique().tolist():
        note(f"  No maturity, so the yield is read at the duration: {listing(undated)}")
    years = bonds["maturity"].fillna(bonds["duration"].abs())
    longest = curves.map({code: curve.years[-1] for code, curve in quotes.curves.items()})
    if beyond := bonds["name"][years > _FAR_BEYOND * longest].unique().tolist():
        message = f"the yields end far short of the maturity of {listing(beyond)}; the last stands."
        warn(message, DataWarning, code="short_yield_curve", series=beyond)
    found = [quotes.curves[code].around(at) for code, at in zip(curves, years, strict=True)]
    return pd.DataFrame(found, bonds.index, ["shorter", "longer", "longer_share"])


def _check_options(lines: pd.DataFrame) -> None:
    greeks = lines[["delta", "gamma", "vega"]]
    options = greeks.notna().any(axis=1)
    _refuse(lines, options & lines["delta"].isna(), "the option {} needs a delta")
    _refuse(lines, options & lines["quantity"].isna(), "the option {} needs a quantity")
    _refuse(
        lines, options & (lines["price"] == ""), "the option {} needs an underlying with prices"
    )
    _refuse(
        lines,
        lines["delta"].abs() > 1.5,
        "the delta of {} must be that of one unit, between -1 and 1, such as 0.45",
    )
    _refuse(
        lines,
        (lines["vega"].fillna(0) != 0) & (lines["implied"] == ""),
        "{} has a vega; name its implied volatility, a series among the prices, under 'implied'",
    )
    if bare := lines["name"][options & greeks.isna().any(axis=1)].unique().tolist():
        message = f"no gamma or no vega for {listing(bare)}; that risk is left out."
        warn(message, DataWarning, code="missing_greeks", series=bare)


def with_factors(table: pd.DataFrame, quotes: Quotes, converts: bool) -> pd.DataFrame:
    """The reader's `table` with every plain column, and with those of _FACTORS.

    Unless the user `converts` currencies, all values are taken to be in one.
    """
    lines = table.reset_index(drop=True)
    lines = lines.assign(
        **{name: "" for name in _TEXTS if name not in lines},
        **{name: np.nan for name in _NUMBERS if name not in lines},
    )
    size = lines["value"].where(lines["delta"].isna()).fillna(lines["quantity"])
    held = lines[size != 0].copy()  # A closed position needs no data.
    held = _currencies(held, table.attrs["currency"], quotes, converts)
    series = held["underlying"].where(held["underlying"] != "", held["name"])
    priced = series.isin(quotes.prices.columns) & ~held["cash"]
    bonds = held["duration"].notna() & ~held["cash"] & (~priced | bool(quotes.curves))
    held["price"] = series.where(priced & ~bonds, "")
    held["implied"] = held["implied"].where(held["vega"].fillna(0) != 0, "")
    _refuse(held, ~(priced | bonds | held["cash"]), "there are no prices for {}")
    _check_options(held)
    if bonds.any():
        held = held.join(_tenors(held[bonds], quotes))
    if cash := held["name"][held["cash"] & (held["exchange"] == "")].unique().tolist():
        note(f"  Taken as cash, without risk: {listing(cash)}")
    found = held.reindex(index=lines.index, columns=[*_FACTORS, "longer_share"])
    texts = {name: found[name].astype(object).fillna("") for name in _FACTORS}
    return lines.assign(**texts, longer_share=found["longer_share"])


def factors_of(lines: pd.DataFrame) -> list[Factor]:
    named = (Factor(kind, n) for column, kind in _FACTORS.items() for n in lines[column].unique())
    return [factor for factor in dict.fromkeys(named) if factor.name]


@dataclass(frozen=True, eq=False)
class Valuation:
    """Positions on one day, in the book's currency."""

    book: Book
    exposures: Array  # By line: the value, or what a future or an option's delta stands for.
    market_values: Array  # What each line is worth: a future nothing, an option its premium.

    @property
    def net_value(self) -> float | None:
        """What the book is worth, if that can stand for its capital."""
        net = float(self.market_values.sum())
        return net if net > _LEAST_NET * np.abs(self.market_values).sum() else None


@dataclass(frozen=True, eq=False)
class Positions:
    """The lines of one date, from `with_factors`."""

    lines: pd.DataFrame
    market: Market
    day: int  # The market's date at which their values were stated.

    @cached_property
    def _factors(self) -> dict[str, Array]:
        places = self.market.places
        return {
            column: np.array([places.get(Factor(kind, n), NONE) for n in self.lines[column]], int)
            for column, kind in _FACTORS.items()
        }

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        return {name: self.lines[name].to_numpy(float) for name in (*_NUMBERS, "longer_share")}

    @property
    def drifts(self) -> bool:
        """Whether the exposures change with the prices and exchange rates."""
        return bool(self.lines["quantity"].notna().any() or (self.lines["rate"] != "").any())

    def on(self, day: int) -> Valuation:
        """As of a date of the market. Quantities stay as they are, and so do bare values."""
        factors, given = self._factors, self._numbers
        now, then = (np.append(self.market.levels[:, at], 1.0) for at in (day, self.day))
        price, exchange = now[factors["price"]], now[factors["exchange"]]
        units = given["quantity"] * np.nan_to_num(given["multiplier"], nan=1.0)
        is_option, stated = ~np.isnan(given["delta"]), ~np.isnan(given["value"])
        drift = np.where(np.isnan(units) | is_option, 1, price / then[factors["price"]])
        value = np.where(
            stated, given["value"] * drift * now[factors["rate"]], units * price * exchange
        )
        exposure = np.where(is_option, units * given["delta"] * price * exchange, value)
        is_future = ~is_option & ~np.isnan(given["multiplier"])
        worth = np.where(is_future | (is_option & ~stated), 0, value)
        by_yield = -value * given["duration"] / 100
        terms = [
            ("price", 1, exposure),
            ("price", 2, units * np.nan_to_num(given["gamma"]) * price**2 / 2 * exchange),
            ("implied", 1, units * given["vega"] * exchange),
            ("shorter", 1, by_yield * (1 - given["longer_share"])),
            ("longer", 1, by_yield * given["longer_share"]),
            ("exchange", 1, worth),
        ]
        parts = []
        for column, power, amount in terms:
            kept = (factors[column] != NONE) & (amount != 0) & (is_option | (power == 1))
            line = np.flatnonzero(kept)
            currency = np.where(column == "exchange", NONE, factors["exchange"][line])
            parts.append((line, factors[column][line], 0 * line + power, currency, amount[line]))
        return Valuation(Book(*map(np.concatenate, zip(*parts, strict=True))), exposure, worth)
