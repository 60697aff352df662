"""Positions and prices together: what each is worth today, and what it returned on past days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DataWarning, InputError, check_number, note, warn
from fdes._intake.calendars import breaks, longer_period, spacing
from fdes._intake.kinds import doubts, warn_of_doubts
from fdes._intake.quality import Findings, some, split_like
from fdes._labels import show_label
from fdes._portfolio.positions import Positions
from fdes._reading.cells import runs
from fdes._reading.request import counted, listing, option, quoted
from fdes._types import Array

LONGEST_CLOSURE = 7  # In rows. Tokyo's Golden Week of 2019 took six weekdays.
SHORTEST_HISTORY = 250
_FEWEST_FOR_PROXY = 20
_SHAPE_ROWS = 1000
_SERIES_AT_ONCE = 100
_WEIGHT_SLACK = 0.0101  # Three weights of 33% are a whole book.


@dataclass(frozen=True, eq=False)
class Book:
    """Each asset once, with the simple returns of the days on which all were priced."""

    names: list[str]
    values: Array  # (asset,) today, negative if short.
    returns: Array  # (asset, day)
    times: xr.Variable  # (day,)
    units: str
    groups: pd.DataFrame | None = None  # Values by (group, asset).
    ends: Array | None = None  # (asset,) when each was last priced, if some are stale.

    @cached_property
    def loss(self) -> Array:
        """What today's book would have lost on each day. Summed in one order, unlike BLAS."""
        return -np.einsum("a,at->t", self.values, self.returns)

    @cached_property
    def gross(self) -> Array:
        """The sum of the positions' absolute losses on each day."""
        sizes = (abs(v) * np.abs(r) for v, r in zip(self.values, self.returns, strict=True))
        return sum(sizes, np.zeros(len(self.times)))

    def part(self, values: Array) -> "Book":
        """Another book of the same assets, without those that it does not hold."""
        held = np.flatnonzero(values)
        names = [self.names[i] for i in held]
        return Book(names, values[held], self.returns[held], self.times, self.units)


def _whole(weights: Array, positions: Positions) -> float:
    """The number that stands for the whole book among the weights: 1 or 100."""
    net, gross = weights.sum(), np.abs(weights).sum()
    sums = {"": net}
    if (weights < 0).any():
        sums["without their signs "] = gross
        if abs(net) <= _WEIGHT_SLACK * gross / 2:
            sums["on each side "] = gross / 2
    for how, total in sums.items():
        for whole in (100.0,) if positions.percent else (1.0, 100.0):
            if abs(total / whole - 1) <= _WEIGHT_SLACK:
                if how or abs(total / whole - 1) > 1e-6:
                    note(
                        f"  The weights add up {how}to {total / whole:.2%}, and are used as given."
                    )
                return whole
    largest = np.argsort(-np.abs(weights), kind="stable")
    listed = some([f"{positions.names[i]} {weights[i]:g}" for i in largest])
    wanted = "%, not 100%" if positions.percent else ", not 1 or 100"
    raise InputError(
        f"the weights add up to {net:.6g}{wanted} ({listed}); correct them, or add the rest as a "
        "position named Cash"
    )


def _line_values(positions: Positions, last: pd.Series, capital: float | None) -> tuple[Array, str]:
    """What each line is worth, and in which units."""
    currency = positions.currency or "currency"
    if positions.kind != "weights":
        if capital is not None:
            raise InputError(f"{option('capital')} needs weights, and these are {positions.kind}")
        price = last.reindex(positions.names, fill_value=1.0) if positions.kind == "shares" else 1.0
        return positions.sizes * np.asarray(price), currency
    weights = positions.sizes / _whole(positions.sizes, positions)
    if capital is None:
        return 100 * weights, "percent"
    check_number("capital", capital, 0, np.inf)
    return capital * weights, currency


def _refuse_unusable(names: list[str], times: Array, prices: Array) -> None:
    for name, series in zip(names, prices, strict=True):
        if (wrong := (series <= 0) | np.isinf(series)).any():
            remedy = (
                ", not returns" if series[wrong].any() else ". If 0 means none, say --missing 0"
            )
            raise InputError(
                f"{quoted(name)} has the price {series[wrong][0]:g} on "
                f"{show_label(times[wrong.argmax()])}; a book needs positive prices{remedy}"
            )
    counts = (~np.isnan(prices)).sum(axis=1)
    if (counts < 2).any():
        raise InputError(
            f"there are too few prices for {listing(np.array(names, object)[counts < 2])}"
        )


def _closed_rows(names: list[str], times: Array, prices: Array) -> Array:
    """The rows, such as weekends, that only repeat the last close of every holding."""
    findings, moving, filled = Findings(), *np.zeros((2, len(times)), bool)
    if (np.abs(np.diff(prices[:_SERIES_AT_ONCE])) > 0).any(axis=0).all():
        return filled  # Something moves on every row, as is usual.
    for start in range(0, len(names), _SERIES_AT_ONCE):
        part = slice(start, start + _SERIES_AT_ONCE)
        moves = np.diff(prices[part], prepend=np.nan).T
        own = np.isnan(findings.without_closed_days(names[part], times, moves)) & (moves == 0)
        filled |= own.any(axis=1)
        moving |= (~own & ~np.isnan(prices[part].T)).any(axis=1)
    if (closed := filled & ~moving).any():
        findings.report()
    return closed


def _warn_of_breaks(times: Array, all_times: Array) -> None:
    """Speak of stretches without any of the book's prices, whose moves count as one period's."""
    if times.dtype.kind != "M" or len(times) < 4:
        return
    if case := longer_period(times, spacing(all_times)):
        warn(f"the book {case}, and so have its VaR and ES.", DataWarning)
    elif len(after := breaks(times)):
        warn(
            f"the book has no prices between {show_label(times[after[-1] - 1])} and "
            f"{show_label(times[after[-1]])}. The whole move counts as one period's.",
            DataWarning,
        )


def _check_ends(names: list[str], times: Array, ages: Array) -> None:
    """Speak of the holdings whose last price is older than the book's, by `ages` rows."""
    order = np.argsort(-ages, kind="stable")
    cases = [f"{names[i]} on {show_label(times[-1 - ages[i]])}" for i in order if ages[i]]
    if ages.max() > LONGEST_CLOSURE:
        raise InputError(
            f"stale prices: the book's run to {show_label(times[-1])}, but they end for "
            f"{some(cases[: (ages > LONGEST_CLOSURE).sum()])}. Update them, take the position out, "
            "or cut all prices there with --end"
        )
    if cases:
        warn(
            f"stale prices: they end before {show_label(times[-1])} for {some(cases)}. "
            "The last price stands for the days since.",
            DataWarning,
        )


def _first_row(names: list[str], times: Array, starts: Array, proxy: bool) -> int:
    """Where the book's history begins, with a word on the holdings that start late."""
    order = np.argsort(-starts, kind="stable")
    cases = some([f"{names[i]} on {show_label(times[starts[i]])}" for i in order if starts[i]])
    if not cases:
        return 0
    if proxy:
        warn(f"prices start late for {cases}. Proxies stand for the returns before.", DataWarning)
        return 0
    left, remedy = len(times) - 1 - starts.max(), f"{option('proxy')} fills in the earlier returns"
    if left < SHORTEST_HISTORY <= len(times) - 1:
        raise InputError(
            f"prices start late for {cases}, which leaves the book {counted(left, 'day')} of "
            f"history, and it needs {SHORTEST_HISTORY}; {remedy}"
        )
    warn(
        f"prices start late for {cases}. The book's history begins there, with {left:,} of "
        f"{len(times) - 1:,} days; {remedy}.",
        DataWarning,
    )
    return int(starts.max())


def _warn_of_gaps(names: list[str], times: Array, prices: Array) -> None:
    holidays, long = [], []
    for name, series in zip(names, prices, strict=True):
        gaps = runs(np.isnan(series))
        gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(series))]
        if len(gaps):
            lengths = gaps[:, 1] - gaps[:, 0]
            holidays.append((lengths.sum(), f"{name} ({counted(lengths.sum(), 'day')})"))
            if lengths.max() > LONGEST_CLOSURE:
                start, stop = gaps[lengths.argmax()]
                long.append(
                    f"{name} from {show_label(times[start])} to {show_label(times[stop - 1])}"
                )
    if holidays:
        warn(
            f"different holidays: the book has days without a price for "
            f"{some([text for _, text in sorted(holidays, reverse=True)])}. The price before "
            "stands, and the move counts on the next day with one.",
            DataWarning,
        )
    if long:
        warn(f"stale prices: none for {some(long)}. This understates risk.", DataWarning)


def _to_returns(prices: Array, drop_splits: bool) -> Array:
    """Simple returns in the place of the prices: 0 on a day without one, NaN before the first."""
    for series in prices:
        if np.isnan(series).any():
            series[:] = pd.Series(series).ffill().to_numpy()
        series[1:] = np.diff(series) / series[:-1]
        if drop_splits:
            series[1:][split_like(np.log1p(series[1:]))] = 0
    return prices[:, 1:]


def _fill_with_proxies(names: list[str], returns: Array) -> None:
    """Before a holding's first price: its beta times the others' mean, plus its own residuals."""
    late = np.isnan(returns[:, 0])
    market = returns[~late].mean(axis=0)
    for i in np.flatnonzero(late):
        start = int(np.isnan(returns[i]).sum())
        own, common = returns[i, start:], market[start:] - market[start:].mean()
        if len(own) < _FEWEST_FOR_PROXY:
            raise InputError(
                f"{quoted(names[i])} has {counted(len(own), 'return')}, and a proxy needs "
                f"{_FEWEST_FOR_PROXY}; take the position out, or name a similar series instead"
            )
        beta = (own * common).sum() / max((common * common).sum(), 1e-300)
        returns[i, :start] = beta * market[:start] + np.resize(
            own - own.mean() - beta * common, start
        )


def _history(
    names: list[str], times: xr.Variable, prices: Array, proxy: bool, drop_splits: bool
) -> tuple[xr.Variable, Array, pd.DataFrame]:
    """The book's days, the returns on them, and each last price and its age. Uses up `prices`."""
    _refuse_unusable(names, times.values, prices)
    doubted = doubts(prices[:, -_SHAPE_ROWS:].T, names, "prices")
    warn_of_doubts([case.partition("; if so")[0] for case in doubted], "prices")  # No --holds here.
    traded = np.asarray(~np.isnan(prices).all(axis=0))
    end = len(traded) - traded[::-1].argmax()
    if end < len(traded):
        last = show_label(times.values[end - 1])
        warn(f"stale prices: those of {listing(names)} end on {last}, before others.", DataWarning)
    all_times, traded = times.values, traded & ~_closed_rows(names, times.values, prices)
    if not traded.all():
        times, prices = times[traded], np.ascontiguousarray(prices[:, traded])
    ages = (~np.isnan(prices[:, ::-1])).argmax(axis=1)
    _check_ends(names, times.values, ages)
    first = _first_row(names, times.values, (~np.isnan(prices)).argmax(axis=1), proxy)
    _warn_of_gaps(names, times.values[first:], prices[:, first:])
    _warn_of_breaks(times.values[first:], all_times)
    findings = Findings()
    findings.look_at_prices(names, times.values[first:], prices[:, first:].T)
    findings.report(drop_splits)
    latest = pd.DataFrame({"price": prices[np.arange(len(names)), -1 - ages], "age": ages}, names)
    returns = _to_returns(prices, drop_splits)[:, first:]
    if proxy:
        _fill_with_proxies(names, returns)
    return times[first + 1 :], returns, latest


def make_book(
    prices: xr.DataArray,
    labels: list[str],
    positions: Positions,
    capital: float | None,
    proxy: bool,
    drop_splits: bool,
) -> Book:
    """The book of `positions`, from (time, asset) `prices` whose assets are called `labels`."""
    lines = pd.DataFrame({"name": positions.names, "open": positions.sizes != 0})
    is_open = lines.groupby("name", sort=False)["open"].any()
    names, place = is_open.index.tolist(), pd.Index(labels).get_indexer(is_open.index)
    if cash := is_open.index[place < 0].tolist():
        note(f"  Taken as cash, without risk: {listing(cash)}")
    risky = (place >= 0) & is_open.to_numpy()
    if not risky.any():
        raise InputError("the book is empty: every position is zero or cash")
    held = is_open.index[risky].tolist()
    rows = np.require(
        prices.transpose().isel({prices.dims[1]: place[risky]}).values, float, ["C", "W"]
    )
    times, returns, last = _history(held, prices[prices.dims[0]].variable, rows, proxy, drop_splits)
    if not risky.all():
        returns, moving = np.zeros((len(names), len(times))), returns
        returns[risky] = moving
    lines["value"], units = _line_values(positions, last["price"], capital)
    values = lines.groupby("name", sort=False)["value"].sum().to_numpy()
    groups = None
    if positions.groups is not None:
        groups = lines.assign(group=positions.groups).pivot(
            index="group", columns="name", values="value"
        )
        groups = groups.reindex(index=list(dict.fromkeys(positions.groups)), columns=names)
    ages = last["age"].reindex(names, fill_value=0).to_numpy()
    ends = times.values[-1 - ages] if ages.any() else None
    return Book(names, values, returns, times, units, groups, ends)
