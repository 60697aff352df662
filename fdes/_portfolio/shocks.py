"""What-if moves: a past span comes again, or some series move and the rest follow."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fdes._errors import DataWarning, InputError, warn
from fdes._labels import show_label
from fdes._portfolio.currencies import pair_in
from fdes._portfolio.market import Market
from fdes._portfolio.price_checks import LONGEST_CLOSURE
from fdes._portfolio.quotes import CURRENCY, PRICE, VOLATILITY, YIELD, Factor, Quotes
from fdes._portfolio.scenarios import Scenarios
from fdes._reading.request import listing, quoted
from fdes._types import Array

_FORMS = "a span such as 2020-02-20:2020-03-23, or moves such as SP500=-10%,10Y=+50bp"
_MOVE = re.compile(r"\s*([^,]+?)\s*=\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*(%|bps?)?\s*(?:,|$)", re.I)
_WHOLE_CURVE = "yields"
_HOLIDAYS = pd.Timedelta(days=4)  # By how much a span may reach past the dates.
_FEWEST_DAYS = 20
# Added to the leaders' correlations. A span has many leaders, and a regression on them would fit
# their noise. Typed moves are few, and need only be told apart.
_SPAN_RIDGE, _MOVES_RIDGE = 0.5, 1e-9


@dataclass(frozen=True)
class Shock:
    name: str
    span: tuple[pd.Timestamp, pd.Timestamp] | None = None
    moves: dict[Factor, float] = field(default_factory=dict)


def _span(text: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, colon, last = (part.strip() for part in text.partition(":"))
    try:
        start, end = pd.Period(first).start_time, pd.Period(last if colon else first).end_time
        if start <= end and all(re.match(r"\d{4}", part) for part in (first, last or first)):
            return start, end
    except (ValueError, AttributeError, OverflowError):
        pass
    raise InputError(f"the shock {quoted(text)} must be {_FORMS}, the earlier date first")


def _named(name: str, quotes: Quotes, held: list[Factor]) -> list[Factor]:
    """The series of this name that the book depends on, or else the first that has quotes."""
    codes = [code for code in (quotes.rates.routes if quotes.rates else ()) if code != quotes.base]
    known = [*(Factor(PRICE, label) for label in quotes.prices), *quotes.tenors]
    known += [Factor(CURRENCY, code) for code in codes]
    for factors, most in ((held, None), (known, 1)):
        for fold in (str, str.casefold):
            if found := [f for f in factors if fold(name) in map(fold, (f.name, quotes.label(f)))]:
                return found[:most]
    if name.casefold() == _WHOLE_CURVE and quotes.curves:
        return [factor for factor in held if factor.kind == YIELD] or quotes.tenors
    raise InputError(
        f"a shock moves {quoted(name)}, which is no series among the prices, no currency with an "
        "exchange rate, and no tenor of the yields"
    )


def _moves(
    name: str, size: float, unit: str, quotes: Quotes, held: list[Factor]
) -> dict[Factor, float]:
    """`unit` is "%", "bp", "" for a bare number in a text, or "own" for one from Python."""
    pair = pair_in(name)
    if pair and quotes.base in pair:
        code, turned = (pair[1], -1) if pair[0] == quotes.base else (pair[0], 1)
        if quotes.has_currency(code):
            rate = Factor(CURRENCY, code)
            return {rate: (1 + _size(name, rate, size, unit, quotes)) ** turned - 1}
    return {f: _size(name, f, size, unit, quotes) for f in _named(name, quotes, held)}


def _size(name: str, factor: Factor, size: float, unit: str, quotes: Quotes) -> float:
    """A move as a simple return, or in points."""
    if factor.kind == YIELD and unit:
        return size if unit in ("%", "own") else size / 100
    if factor.kind == VOLATILITY and unit != "bp":
        return size / 100 * quotes.of(factor).dropna().iloc[-1] if unit == "%" else size
    if not unit or (unit == "bp" and factor.kind == VOLATILITY):
        example = {YIELD: "+50bp", VOLATILITY: "+10, in points"}.get(factor.kind, "-10%")
        raise InputError(f"the shock to {quoted(name)} needs its unit, as in {name}={example}")
    size /= {"%": 100, "bp": 10_000, "own": 1}[unit]
    if size < -1 or (size == -1 and factor.kind == CURRENCY):
        raise InputError(f"a shock takes {quoted(name)} down by {-size:.0%}, below nothing")
    return size


def _typed_moves(text: str) -> list[tuple[str, float, str]]:
    text = text.replace("\N{MINUS SIGN}", "-")
    if _MOVE.sub("", text).strip():
        raise InputError(f"the shock {quoted(text)} must be {_FORMS}")
    return [(name, float(size), unit.lower()[:2]) for name, size, unit in _MOVE.findall(text)]


def _shock(name: str, given: Any, quotes: Quotes, held: list[Factor]) -> Shock:
    if isinstance(given, slice):
        given = f"{show_label(given.start)}:{show_label(given.stop)}"
    if isinstance(given, str) and "=" not in given:
        return Shock(name, _span(given))
    typed = []
    if isinstance(given, str):
        typed = _typed_moves(given)
    elif isinstance(given, Mapping):
        for series, size in given.items():
            if isinstance(size, numbers.Real) and math.isfinite(size):
                typed.append((str(series), float(size), "own"))
            else:
                typed += _typed_moves(f"{series}={size}")
    if not typed:
        raise InputError(f"the shock {quoted(name)} must be {_FORMS}; got {quoted(given)}")
    moves: dict[Factor, float] = {}
    for series, size, unit in typed:
        moves |= _moves(series, size, unit, quotes, held)
    return Shock(name, moves=moves)


def read_shocks(shocks: Any, quotes: Quotes, held: list[Factor]) -> list[Shock]:
    """From one shock, a list of them, or a dict of them by name."""
    if shocks is None:
        return []
    if isinstance(shocks, Mapping):
        by_name = {str(name): given for name, given in shocks.items()}
    else:
        listed = (
            shocks if isinstance(shocks, Iterable) and not isinstance(shocks, str) else [shocks]
        )
        by_name = {_name_of(given): given for given in listed}
    return [_shock(name, given, quotes, held) for name, given in by_name.items()]


def _name_of(given: Any) -> str:
    if isinstance(given, Mapping):
        return ",".join(f"{series}={size}" for series, size in given.items())
    if isinstance(given, slice):
        return f"{show_label(given.start)}:{show_label(given.stop)}"
    return str(given)


def _over_span(shock: Shock, market: Market) -> Array:
    """Each series' whole move on the days of the span; NaN if it was not quoted throughout."""
    assert shock.span is not None
    if market.dates.dtype.kind != "M":
        raise InputError(f"the shock {quoted(shock.name)} needs prices with dates")
    (start, end), dates = shock.span, pd.DatetimeIndex(market.dates.values)
    slack = max(_HOLIDAYS, dates.diff().median())
    days = np.flatnonzero((dates[1:] >= start) & (dates[1:] <= end))
    if not len(days) or start + slack < dates[1] or end - slack > dates[-1]:
        raise InputError(
            f"the shock {quoted(shock.name)} is not within the book's prices, "
            f"{show_label(dates[0])} to {show_label(dates[-1])}, or holds none of their days"
        )
    moves = market.moves[:, days]
    whole = np.where(market.relative, (1 + moves).prod(axis=1) - 1, moves.sum(axis=1))
    near = slice(max(days[-1] - LONGEST_CLOSURE, 0), days[-1] + 1)
    begun, lasted = ~np.isnan(market.levels[:, days[0]]), market.observed[:, near].any(axis=1)
    return np.where(begun & lasted, whole, np.nan)


def _with_followers(
    moves: Array, wanted: Array, scenarios: Scenarios, name: str, ridge: float
) -> Array:
    """`wanted` series without a move get their regression on those with one (Kupiec 1998)."""
    market, moves = scenarios.market, moves.copy()
    leaders, followers = np.flatnonzero(~np.isnan(moves)), wanted[np.isnan(moves[wanted])]
    if not len(followers):
        return np.nan_to_num(moves)
    both = np.append(leaders, followers)
    days = slice(market.first_day(both), market.ends[leaders].min(initial=len(market.times)))
    if not len(leaders) or days.stop - days.start < _FEWEST_DAYS:
        names = listing([market.labels[i] for i in followers])
        raise InputError(
            f"the shock {quoted(name)} cannot tell how {names} would move: they "
            "share too few days with the series that it moves"
        )
    sample = scenarios.for_covariance(both, days)
    given, rest = sample[: len(leaders)], sample[len(leaders) :]
    sizes = np.maximum(np.linalg.norm(given, axis=1), 1e-300)
    given = given / sizes[:, None]
    slopes = np.linalg.solve(given @ given.T + ridge * np.eye(len(given)), given @ rest.T)
    moves[followers] = moves[leaders] / sizes @ slopes
    return np.nan_to_num(np.where(market.relative, np.maximum(moves, -1), moves))


def shock_moves(shock: Shock, wanted: Array, scenarios: Scenarios) -> Array:
    """The move of each of the market's series; those not `wanted` may be left at zero."""
    market = scenarios.market
    if shock.span is None:
        moves = np.array([shock.moves.get(factor, np.nan) for factor in market.factors])
        return _with_followers(moves, wanted, scenarios, shock.name, _MOVES_RIDGE)
    moves = np.full(len(market.factors), np.nan)
    moves[wanted] = _over_span(shock, market)[wanted]
    absent = [market.labels[i] for i in wanted if np.isnan(moves[i])]
    if absent:
        moves = _with_followers(moves, wanted, scenarios, shock.name, _SPAN_RIDGE)
        warn(
            f"no prices in the shock {quoted(shock.name)} for {listing(absent)}. They follow the "
            "book's other series there, as they do today.",
            DataWarning,
            code="shock_without_prices",
            series=absent,
        )
    return np.nan_to_num(moves)
