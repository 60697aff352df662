"""Positions with dates: which were held on each day of the market."""

import numpy as np
import pandas as pd

from fdes._errors import DataWarning, InputError, note, warn
from fdes._labels import show_label
from fdes._portfolio.instruments import Positions
from fdes._portfolio.market import Market, comparable_times
from fdes._types import Array


def _last_days(dates: Array, calendar: Array) -> Array:
    """The last row of the calendar that each date's positions were held at the end of."""
    if (dates == dates.astype("M8[D]")).all():  # A bare date stands for that day's close.
        return calendar.astype("M8[D]").searchsorted(dates.astype("M8[D]"), "right") - 1
    days, own = comparable_times(calendar, dates)
    return days.searchsorted(own, "right") - 1


def up_to_prices(table: pd.DataFrame, times: Array) -> pd.DataFrame:
    """The positions without those that are dated after the last price."""
    if "date" not in table:
        return table
    if times.dtype.kind != "M":
        raise InputError("positions with dates need prices with dates")
    later = table["date"].to_numpy().astype("M8[D]") > times[-1].astype("M8[D]")
    if later.all():
        raise InputError(
            f"the positions begin on {show_label(table['date'].min())}, after the last price on "
            f"{show_label(times[-1])}"
        )
    if later.any():
        warn(
            f"the positions after {show_label(table['date'][~later].max())} are left out, as the "
            f"prices end on {show_label(times[-1])}.",
            DataWarning,
            code="positions_after_prices",
        )
    return table[~later]


def by_date(lines: pd.DataFrame, market: Market) -> list[Positions]:
    """Each date's positions, in order. Of several between two prices, the last count."""
    if "date" not in lines:
        return [Positions(lines, market, len(market.times))]
    dates, books = zip(*lines.groupby("date"), strict=True)
    days = _last_days(pd.DatetimeIndex(dates).to_numpy(), market.dates.values).clip(0)
    if days[-1] < len(market.times):
        note(f"  The last positions, of {show_label(dates[-1])}, stand for the days since.")
    kept = np.flatnonzero(np.diff(days, append=days[-1] + 1))
    return [Positions(books[i], market, int(days[i])) for i in kept]
