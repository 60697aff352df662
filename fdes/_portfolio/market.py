"""The series that a book depends on, checked and put on one calendar."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.quality import Findings, split_like
from fdes._labels import show_label
from fdes._portfolio import price_checks
from fdes._portfolio.quotes import CURRENCY, PRICE, VOLATILITY, YIELD, Factor, Quotes
from fdes._reading.request import counted, quoted
from fdes._types import Array

_PERIODS = {"day": (0.9, 1.1), "week": (6, 8), "month": (28, 31)}  # In days.
_FEWEST_FOR_PROXY = 20
_LEAST_IMPLIED = 1.5  # In points. A series that is usually below it is a fraction.


@dataclass(frozen=True, eq=False)
class Market:
    """Move t leads from the level of date t to that of date t + 1."""

    factors: list[Factor]
    labels: list[str]
    dates: xr.Variable  # (day + 1,)
    levels: Array  # (factor, day + 1) the latest quote; NaN before the first.
    moves: Array  # (factor, day) simple returns or changes in points; 0 without a quote.
    observed: Array  # (factor, day) whether the move is known, or has a proxy.

    @property
    def times(self) -> xr.Variable:
        """The date on which each move ends."""
        return self.dates[1:]

    @cached_property
    def starts(self) -> Array:
        """Each factor's first move."""
        return self.observed.argmax(axis=1)

    @cached_property
    def ends(self) -> Array:
        """The date of each factor's last quote."""
        return self.observed.shape[1] - self.observed[:, ::-1].argmax(axis=1)

    @property
    def period(self) -> str:
        """The usual time between two dates, if it is a day, a week or a month."""
        if self.dates.dtype.kind != "M":
            return ""
        days = np.median(np.diff(self.dates.values) / np.timedelta64(1, "D"))
        return next((name for name, (low, high) in _PERIODS.items() if low <= days <= high), "")

    def first_day(self, factors: Array) -> int:
        """The first move that all of these factors have."""
        return int(self.starts[factors].max(initial=0))

    @cached_property
    def places(self) -> dict[Factor, int]:
        return {factor: i for i, factor in enumerate(self.factors)}

    @cached_property
    def relative(self) -> Array:
        return np.array([factor.is_relative for factor in self.factors])


def comparable_times(calendar: Array, others: Array) -> tuple[Array, Array]:
    """Both as whole days if the calendar is daily, since files differ in the hour they stamp."""
    if calendar.dtype.kind == "M":
        days = calendar.astype("M8[D]")
        if (np.diff(days) > np.timedelta64(0)).all():
            return days, others.astype("M8[D]")
    return calendar, others


def _on_calendar(series: pd.Series, label: str, calendar: Array) -> Array:
    """For each date the latest quote since the date before, or NaN."""
    series, values = series.dropna(), np.full(len(calendar), np.nan)
    if (series.index.dtype.kind == "M") != (calendar.dtype.kind == "M"):
        raise InputError(f"{quoted(label)} and the prices must both have dates")
    rows = np.searchsorted(*comparable_times(calendar, series.index.to_numpy()))
    latest = (rows < len(calendar)) & (np.diff(rows, append=len(calendar)) > 0)
    values[rows[latest]] = series.to_numpy()[latest]
    return values


def _calendar(quotes: Quotes, held: Collection[Factor]) -> Array:
    """The days on which some holding has a price; without any, those of the yields or rates."""
    if names := [factor.name for factor in held if factor.kind == PRICE]:
        prices = np.ascontiguousarray(quotes.prices[names].to_numpy().T)
        all_times = quotes.prices.index.to_numpy()
        return all_times[price_checks.trading_days(names, all_times, prices)]
    leader = min(held, key=lambda factor: [YIELD, VOLATILITY, CURRENCY].index(factor.kind))
    times, last = quotes.of(leader).dropna().index.to_numpy(), quotes.prices.index.to_numpy()[-1:]
    if times.dtype.kind == last.dtype.kind == "M":
        own, last = comparable_times(times, last)
        return times[own <= last[0]]
    return times


def _levels(quotes: Quotes, factors: list[Factor], calendar: Array) -> Array:
    levels = np.empty((len(factors), len(calendar)))
    rows = quotes.prices.index.get_indexer(calendar)
    for i, factor in enumerate(factors):
        series = quotes.of(factor)
        own = factor.kind in (PRICE, VOLATILITY) and (rows >= 0).all()
        if own and not np.isnan(found := series.to_numpy()[rows]).any():
            levels[i] = found
        else:
            levels[i] = _on_calendar(series, quotes.label(factor), calendar)
    return levels


def _check_levels(factors: list[Factor], labels: list[str], dates: Array, levels: Array) -> None:
    for factor, label, series in zip(factors, labels, levels, strict=True):
        if (~np.isnan(series)).sum() < 2:
            span = f" from {show_label(dates[0])} to {show_label(dates[-1])}" if len(dates) else ""
            raise InputError(f"there are too few prices for {quoted(label)}{span}")
        if factor.kind != YIELD:
            price_checks.refuse_unusable([label], dates, series[None])
        if factor.kind == VOLATILITY and np.nanmedian(series) < _LEAST_IMPLIED:
            raise InputError(
                f"the implied volatility {quoted(factor.name)} must be in points, such as 20, and "
                f"it is about {np.nanmedian(series):.2g}; multiply it by 100"
            )


def _warn_of_faults(
    factors: list[Factor], labels: list[str], dates: Array, levels: Array, drop_splits: bool
) -> None:
    price_checks.warn_of_gaps(labels, dates, levels)
    findings = Findings()
    for factor, label, series in zip(factors, labels, levels, strict=True):
        if factor.kind == PRICE:
            findings.look_at_prices([label], dates, series[:, None])
        elif factor.kind == CURRENCY:
            known = ~np.isnan(series)
            findings.look_for_splits(label, dates[known][1:], np.diff(np.log(series[known])))
    findings.report(drop_splits)


def _moves(factors: list[Factor], levels: Array, drop_splits: bool) -> tuple[Array, Array]:
    """The moves, and which are known. Gaps in `levels` are filled with the quote before."""
    observed, moves = ~np.isnan(levels[:, 1:]), np.empty((len(levels), levels.shape[1] - 1))
    for factor, level, move, seen in zip(factors, levels, moves, observed, strict=True):
        if np.isnan(level).any():
            level[:] = pd.Series(level).ffill().to_numpy()
        move[:] = np.diff(level) / (level[:-1] if factor.is_relative else 1)
        if drop_splits and factor.is_relative:
            move[split_like(np.log1p(move))] = 0
        seen &= ~np.isnan(move)
        move[~seen] = 0
    return moves, observed


def _fill_with_proxies(market: Market, held: Array) -> None:
    """Before a series' first quote: its beta times the complete ones' mean, plus its residuals."""
    starts = np.isnan(market.levels).argmin(axis=1)
    complete = held[starts[held] == 0]
    prices = [i for i in complete if market.factors[i].kind == PRICE]
    mean = market.moves[prices or complete].mean(axis=0) if len(complete) else 0 * market.moves[0]
    for i in np.flatnonzero(starts):
        start = starts[i]
        own, common = market.moves[i, start:], mean[start:] - mean[start:].mean()
        if len(own) < _FEWEST_FOR_PROXY:
            raise InputError(
                f"{quoted(market.labels[i])} has {counted(len(own), 'return')}, and a proxy needs "
                f"{_FEWEST_FOR_PROXY}; take the position out, or name a similar series instead"
            )
        beta = (own * common).sum() / max((common * common).sum(), 1e-300)
        residuals = np.resize(own - own.mean() - beta * common, start)
        market.moves[i, :start], market.observed[i, :start] = beta * mean[:start] + residuals, True


def make_market(
    quotes: Quotes,
    held: Sequence[Factor],
    others: Sequence[Factor],
    proxy: bool,
    drop_splits: bool,
    all_days: bool = False,
) -> Market:
    """The `held` factors set the calendar. The `others`, of trades and shocks, change nothing.

    Faults from before the last holding's first price are told only if `all_days` are used.
    """
    factors = list(dict.fromkeys([*held, *others]))
    labels, dates = [quotes.label(factor) for factor in factors], _calendar(quotes, held)
    levels = _levels(quotes, factors, dates)
    _check_levels(factors, labels, dates, levels)
    starts = np.isnan(levels[: len(held)]).argmin(axis=1)
    used = slice(0 if proxy or all_days else starts.max(), None)
    _warn_of_faults(factors, labels, dates[used], levels[:, used], drop_splits)
    if any(factor.kind == PRICE for factor in held):
        price_checks.warn_of_breaks(dates[used], quotes.prices.index.to_numpy())
    moves, observed = _moves(factors, levels, drop_splits)
    times = xr.Variable("time", dates, quotes.time_attrs)
    market = Market(factors, labels, times, levels, moves, observed)
    if proxy:
        _fill_with_proxies(market, np.arange(len(held)))
    return market


def check_current(market: Market, needed: Sequence[Factor], proxy: bool) -> None:
    """Refuse or warn if some of the series behind today's book end early or start late."""
    factors = np.unique([market.places[factor] for factor in needed])
    labels, dates = [market.labels[i] for i in factors], market.dates.values
    price_checks.check_ends(labels, dates, len(dates) - 1 - market.ends[factors])
    starts = np.array([np.isnan(market.levels[i]).argmin() for i in factors])
    price_checks.check_starts(labels, dates, starts, proxy)
