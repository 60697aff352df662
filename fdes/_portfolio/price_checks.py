"""What is doubtful in a book's prices. Each case is refused or warned of by name."""

from functools import partial

import numpy as np

from fdes._errors import DataWarning, InputError, warn
from fdes._intake.calendars import breaks, longer_period, spacing
from fdes._intake.kinds import doubts, refuse_rates, warn_of_doubts
from fdes._intake.quality import Findings, some
from fdes._labels import show_label
from fdes._reading.cells import runs
from fdes._reading.request import counted, listing, option, quoted
from fdes._types import Array

LONGEST_CLOSURE = 7  # In rows. Tokyo's Golden Week of 2019 took six weekdays.
SHORTEST_HISTORY = 250
_SHAPE_ROWS = 1000
_SERIES_AT_ONCE = 100


def refuse_unusable(names: list[str], times: Array, prices: Array) -> None:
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


def trading_days(names: list[str], times: Array, prices: Array) -> Array:
    """Which rows have a new price for some of these (series, time) prices."""
    refuse_rates(prices[:, -_SHAPE_ROWS:].T, names)
    refuse_unusable(names, times, prices)
    doubted = doubts(prices[:, -_SHAPE_ROWS:].T, names, "prices")
    warn_of_doubts([case.partition("; if so")[0] for case in doubted], "prices")  # No --holds here.
    traded = np.asarray(~np.isnan(prices).all(axis=0))
    end = len(traded) - traded[::-1].argmax()
    if end < len(traded):
        last = show_label(times[end - 1])
        warn(
            f"stale prices: those of {listing(names)} end on {last}, before others.",
            DataWarning,
            code="stale_prices",
            series=names,
        )
    return traded & ~_closed_rows(names, times, prices)


def warn_of_breaks(times: Array, all_times: Array) -> None:
    """Speak of stretches without any of the book's prices, whose moves count as one period's."""
    if times.dtype.kind != "M" or len(times) < 4:
        return
    if case := longer_period(times, spacing(all_times)):
        warn(f"the book {case}, and so have its VaR and ES.", DataWarning, code="longer_period")
    elif len(after := breaks(times)):
        warn(
            f"the book has no prices between {show_label(times[after[-1] - 1])} and "
            f"{show_label(times[after[-1]])}. The whole move counts as one period's.",
            DataWarning,
            code="break_in_data",
        )


def check_ends(names: list[str], times: Array, ages: Array) -> None:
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
            code="stale_prices",
            series=[names[i] for i in order if ages[i]],
            cases=cases,
        )


def check_starts(names: list[str], times: Array, starts: Array, proxy: bool) -> None:
    """Speak of the holdings that start late, and so shorten the book's history."""
    order = np.argsort(-starts, kind="stable")
    late = {names[i]: f"{names[i]} on {show_label(times[starts[i]])}" for i in order if starts[i]}
    if not (cases := some(list(late.values()))):
        return
    warn_of_late = partial(
        warn, category=DataWarning, code="late_start", series=late, cases=late.values()
    )
    if proxy:
        warn_of_late(f"prices start late for {cases}. Proxies stand for the returns before.")
        return
    left, remedy = len(times) - 1 - starts.max(), f"{option('proxy')} fills in the earlier returns"
    if left < SHORTEST_HISTORY <= len(times) - 1:
        raise InputError(
            f"prices start late for {cases}, which leaves the book {counted(left, 'day')} of "
            f"history, and it needs {SHORTEST_HISTORY}; {remedy}"
        )
    warn_of_late(
        f"prices start late for {cases}. The book's history begins there, with {left:,} of "
        f"{len(times) - 1:,} days; {remedy}."
    )


def warn_of_gaps(names: list[str], times: Array, prices: Array) -> None:
    holidays, long = [], {}
    for name, series in zip(names, prices, strict=True):
        gaps = runs(np.isnan(series))
        gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(series))]
        if len(gaps):
            lengths = gaps[:, 1] - gaps[:, 0]
            holidays.append((lengths.sum(), f"{name} ({counted(lengths.sum(), 'day')})", name))
            if lengths.max() > LONGEST_CLOSURE:
                start, stop = gaps[lengths.argmax()]
                span = f"from {show_label(times[start])} to {show_label(times[stop - 1])}"
                long[name] = f"{name} {span}"
    if holidays:
        _, cases, series = zip(*sorted(holidays, reverse=True), strict=True)
        warn(
            f"different holidays: the book has days without a price for {some(cases)}. The price "
            "before stands, and the move counts on the next day with one.",
            DataWarning,
            code="different_holidays",
            series=series,
            cases=cases,
        )
    if long:
        message = f"stale prices: none for {some(list(long.values()))}. This understates risk."
        warn(message, DataWarning, code="stale_prices", series=long, cases=long.values())
