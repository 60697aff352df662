"""Walk-forward forecasts of a book, for a backtest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from fdes._errors import InputError, note
from fdes._forecasting.walk import RISK, Schedule
from fdes._intake.book_record import PREFIX
from fdes._labels import show_label
from fdes._panel.running import warn_of
from fdes._portfolio.book import Book
from fdes._portfolio.estimator import Estimator, History
from fdes._portfolio.instruments import Positions
from fdes._portfolio.market import Market
from fdes._portfolio.price_checks import LONGEST_CLOSURE
from fdes._portfolio.progress import counting
from fdes._reading.request import listing
from fdes._status import Status, is_failure

_KEPT = [*RISK, "loss", "pit"]


def _too_short(schedule: Schedule, days: int) -> xr.Dataset:
    note(
        f"No walk-forward record: it begins after min_train={schedule.min_train} days, and "
        f"the book has {days}."
    )
    return xr.Dataset()


def _named(found: xr.Dataset) -> xr.Dataset:
    failed = is_failure(found["status"]) & (found["status"] != Status.NOT_FORECAST)
    warn_of(found["status"].where(failed, 0), "forecasts in the record")
    return found.rename({name: f"{PREFIX}{name}" for name in found})


def record_of_today(past: History, estimator: Estimator, schedule: Schedule) -> xr.Dataset:
    """What would have been forecast on past days for today's positions."""
    if len(past.profit) <= schedule.min_train:
        return _too_short(schedule, len(past.profit))
    return _named(estimator.forecasts(past, schedule)[_KEPT])


def _spells(held: list[Positions], last: int) -> Iterator[tuple[Positions, int, int]]:
    """The runs of days with the same exposures. Those of quantities change with every price."""
    for positions, end in zip(held, [*(later.day for later in held[1:]), last], strict=True):
        step = 1 if positions.drifts else max(end - positions.day, 1)
        yield from ((positions, day, day + step) for day in range(positions.day, end, step))


def _check_priced(book: Book, market: Market, begin: int, end: int) -> None:
    factors = book.factors
    unpriced = np.isnan(market.levels[factors, begin]) | (
        market.ends[factors] + LONGEST_CLOSURE < end
    )
    if unpriced.any():
        raise InputError(
            f"{listing([market.labels[i] for i in factors[unpriced]])} is held from "
            f"{show_label(market.dates.values[begin])} to {show_label(market.dates.values[end])}, "
            "which its prices do not cover; add them, or take the position out"
        )


def record_as_held(
    held: list[Positions], estimator: Estimator, schedule: Schedule, capital: float | None
) -> xr.Dataset:
    """Each day's forecast and loss for the positions that were held the evening before.

    The model is fitted anew, to the history of the new book, whenever the exposures change.
    """
    market, parts = estimator.market, []
    last = len(market.times)
    spells = [spell for spell in _spells(held, last) if spell[2] > schedule.min_train]
    lacking = np.zeros(last, bool)
    for positions, begin, end in counting(spells, "past books"):
        valuation = positions.on(begin)
        if not len((book := valuation.book).amount):
            continue
        _check_priced(book, market, begin, end)
        start = market.first_day(book.factors)
        first = max(begin, start + schedule.min_train)
        lacking[begin : min(first, end)] = True
        if first < end:
            past = estimator.history(book, end + schedule.horizon - 1)
            found = estimator.forecasts(past, replace(schedule, min_train=first - start))
            found = found[_KEPT].isel(time=slice(end - first))
            share = 100 / (capital or valuation.net_value or np.nan)
            parts.append(found.assign(VaR_percent=found["VaR"] * share))
    if not parts:
        if held[0].day < last:
            return _too_short(schedule, last)
        note("No walk-forward record: no price follows the first positions.")
        return xr.Dataset()
    found = xr.concat(parts, "time", coords="minimal", compat="override", join="exact")
    rows = market.times.values >= found["time"].values[0]
    if rows.argmax() > held[0].day:
        note(f"The record begins once the book has min_train={schedule.min_train} days of history.")
    found = found.reindex(
        time=market.times.values[rows], fill_value={"status": Status.NOT_FORECAST}
    )
    status = found["status"].astype(np.int8, keep_attrs=True)
    status.values[lacking[rows]] = Status.TOO_SHORT
    found["VaR_percent"].attrs = {"long_name": "Value-at-Risk over the capital", "units": "percent"}
    if found["VaR_percent"].isnull().all():
        found = found.drop_vars("VaR_percent")
    found = found.assign(status=status).assign_attrs(
        min_train=schedule.min_train, positions="dated"
    )
    return _named(found)
