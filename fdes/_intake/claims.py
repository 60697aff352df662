"""Telling a list of claims from a time series, and reading it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.calendars import between
from fdes._intake.tables import announce, overrides, span
from fdes._reading.files import is_netcdf
from fdes._reading.headings import heading, units_of
from fdes._reading.load import load_panel, read_table
from fdes._reading.request import NO_COLUMN, Request, listing

_NO_CLAIMS = ("gain", "gross", "running")


def _like_claims(values: pd.Series, may_be_sorted: bool) -> bool:
    """Amounts that are seldom negative and, unlike prices, do not follow on from one another."""
    sizes = values.dropna().to_numpy()
    if len(sizes) < 3 or np.mean(sizes < 0) >= 0.1:
        return False
    steps = np.diff(sizes)
    in_order = may_be_sorted and ((steps >= 0).all() or (steps <= 0).all())
    return bool(in_order or np.median(np.abs(steps)) > 0.1 * np.median(sizes))


def _is_long_panel(table: pd.DataFrame) -> bool:
    """Whether a column of names gives each of a few series one row a date."""
    for name in table.columns if isinstance(table.index, pd.DatetimeIndex) else ():
        few = 1 < table[name].nunique() <= len(table) / 20
        if few and pd.MultiIndex.from_arrays([table.index, table[name]]).duplicated().mean() < 0.01:
            return not table.index.is_unique
    return False


def _has_periods_across(path: Path, rows: int, reading: dict[str, Any]) -> bool:
    """Whether a row holds several periods, as in a table of years against months."""
    try:
        return len(load_panel([path], Request(**overrides(reading))).times) > rows
    except InputError:
        return False


def load_claims(path: Path, reading: dict[str, Any]) -> xr.DataArray | None:
    """The file's claims as (time, asset), in file order; None if it holds time series."""
    series_only = reading["holds"] not in (None, "losses") or reading["drop_splits"]
    if series_only or reading["asset_column"] not in (None, NO_COLUMN):
        return None
    try:
        if not path.is_file() or is_netcdf(path):
            return None
        whole = read_table(path, **overrides({**reading, "columns": None}))
        chosen = {**reading, "columns": reading["columns"] or reading["value_column"]}
        table = read_table(path, **overrides(chosen)) if chosen["columns"] else whole
    except InputError:
        return None  # The reader of series knows more layouts, and otherwise gives the cause.
    amounts = table.select_dtypes("number")
    if amounts.empty or (reading["asset_column"] is None and _is_long_panel(whole)):
        return None
    one_a_date = isinstance(table.index, pd.DatetimeIndex) and table.index.is_unique
    alike = [_like_claims(amounts[name], not one_a_date) for name in amounts]
    if one_a_date:
        if reading["holds"] or not all(alike):
            return None
    elif not (reading["holds"] or any(alike)):
        return None
    if amounts.shape[1] > 1 and not chosen["columns"]:
        if _has_periods_across(path, len(whole), reading):
            return None
        raise InputError(
            f"any of {listing(list(amounts))} in {path} could be the claims; choose with "
            "--columns, or say --holds returns or --holds prices"
        )
    if not reading["holds"] and any(heading(str(name)).kind in _NO_CLAIMS for name in amounts):
        return None
    table, amounts = (between(frame, *span(reading)) for frame in (table, amounts))
    announce([path], listing(list(amounts)), table.index.to_numpy(), table.attrs["reading"])
    guessed = "" if reading["holds"] else " (guessed; see --holds)"
    note(f"  The numbers are losses{guessed}, one claim a row.")
    names = np.array(list(amounts), object)
    attrs = {"input": path.name, "return_kind": "loss as given", "holds": "losses"}
    if units := units_of([str(name) for name in names]):
        attrs["units"] = units
    return xr.DataArray(amounts.to_numpy(float), {"asset": names}, ("time", "asset"), attrs=attrs)
