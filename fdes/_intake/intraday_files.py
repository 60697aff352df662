"""A file of intraday prices as daily returns and curves."""

from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.grids import positions
from fdes._intake.intraday import intraday_curves, realized_volatility
from fdes._intake.quality import is_intraday
from fdes._intake.sessions import has_curve_rows
from fdes._reading.panel import Panel

_CURVE_OPTIONS = (
    "open_to_close",
    "split",
    "hours",
    "timezone",
    "step",
    "max_gap",
    "smooth",
    "drop_stale",
)


def holds_days(prices: Panel) -> bool:
    """Whether these are bars, ticks, or one day's prices a row."""
    labels = prices.labels
    # Nine series that are numbered 1 to 9 make no day.
    in_rows = prices.dated and (len(labels) >= 10 or ":" in labels[0])
    return is_intraday(prices.times, prices.values) or (
        in_rows and positions(labels) is not None and has_curve_rows(labels, prices.values)
    )


def to_days(prices: xr.DataArray, reading: dict[str, Any]) -> xr.Dataset:
    zones = reading.get("timezone")
    days = intraday_curves(
        prices,
        hours=reading.get("hours"),
        timezone=tuple(zones.split(",")) if zones and "," in zones else zones,
        step=reading.get("step"),
        max_gap=reading.get("max_gap"),
        split=reading.get("split"),
        n_basis=reading.get("smooth"),
        keep_stale=not reading.get("drop_stale"),
    )
    note(
        f"  Intraday prices: {days.sizes['time'] - 1:,} days of {days.sizes['point']} points, "
        f"{days.hours}; a price fills missing bars for up to {days.max_gap_minutes:g} minutes."
    )
    return days


def wants_days(sample: Panel, holds: str, reading: dict[str, Any]) -> bool:
    """Whether to turn the prices into days; refuses options that would have no effect."""
    mode = reading["intraday"]
    asked = [f"--{name.replace('_', '-')}" for name in _CURVE_OPTIONS if reading.get(name)]
    if mode == "off" or not (mode or (holds == "prices" and holds_days(sample))):
        if reading.get("covariates"):  # The others may describe an intraday covariate file.
            asked = [flag for flag in asked if flag in ("--open-to-close", "--split")]
        if asked:
            raise InputError(f"{asked[0]} needs intraday prices; force them with --intraday curves")
        if is_intraday(sample.times, sample.values):
            note("  Each row is one period.")
        return False
    if holds != "prices":
        raise InputError(f"--intraday {mode} needs prices, and these are {holds}")
    if reading.get("split") and reading.get("open_to_close"):
        raise InputError("--split and --open-to-close name different losses; give one of them")
    return True


def daily_series(
    prices: xr.DataArray, name: str, reading: dict[str, Any]
) -> tuple[xr.DataArray, xr.DataArray | None, xr.DataArray]:
    """Each day's return, the curve known before it if that is wanted, and realised volatility."""
    days = to_days(prices, reading)
    if "asset" not in days.dims:
        days = days.expand_dims(asset=[name], axis=1)
    if reading.get("split"):
        y, X, known = days["afternoon"], days["morning"].rename(morning_point="point"), "morning's"
    else:
        y = days["open_to_close" if reading.get("open_to_close") else "close_to_close"]
        X, known = days["previous_curve"], "previous day's"
    plain = reading["intraday"] == "closes" or reading.get("covariates")
    note(
        f"  Each day's {str(y.name).replace('_', '-')} return is a period"
        + ("" if plain else f", with the {known} curve as its covariate")
        + " (see --intraday)."
    )
    if reading.get("drop_splits"):
        note("  Returns that look like splits are left out.")
    y = y.dropna("time", how="all")
    if reading.get("split") and y.size and X[X["time"] > y["time"][-1]].isnull().all():
        note("  Risk for the next afternoon needs a file that ends with that day's morning.")
    if not y.size:
        raise InputError("there are too few days for a daily return; try --intraday off")
    # Five-minute changes avoid most of the noise of bid and ask.
    every = max(round(5 / np.median(np.diff(days["point"]))), 1)
    realized = realized_volatility(days["curve"], every=every).sel(time=y["time"])
    return y, None if plain else X, realized
