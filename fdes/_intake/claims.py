"""Telling a list of claims from a time series, and reading it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.calendars import between
from fdes._intake.tables import announce, overrides, span, split_names
from fdes._labels import show_label
from fdes._reading.files import is_array_file
from fdes._reading.header_rows import find_column
from fdes._reading.headings import heading, units_of
from fdes._reading.load import load_panel, read_table
from fdes._reading.panel import places_of
from fdes._reading.request import NO_COLUMN, Request, listing, quoted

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


def _by_label(whole: pd.DataFrame, reading: dict[str, Any]) -> pd.DataFrame | None:
    """A column for each label under --asset-column, if the rows are claims and no time series."""
    names = list(whole.columns)
    key = names[find_column("asset_column", reading["asset_column"], names)]
    wanted, amounts = split_names(reading["columns"]) or [], whole.drop(columns=key)
    named = (
        [reading["value_column"]] if reading["value_column"] else [x for x in wanted if x in names]
    )
    amounts = amounts.iloc[:, places_of(named, list(amounts))] if named else amounts
    dated = isinstance(whole.index, pd.DatetimeIndex)
    if dated and not pd.MultiIndex.from_arrays([whole.index, whole[key]]).has_duplicates:
        return None
    order = np.argsort(pd.factorize(whole[key])[0], kind="stable")
    amounts = amounts.select_dtypes("number")
    alike = [name for name in amounts if _like_claims(amounts[name].iloc[order], False)]
    if not alike or reading["duplicates"] or heading(alike[0]).kind in (*_NO_CLAIMS, "price"):
        return None
    if amounts.shape[1] > 1:
        raise InputError(
            f"any of {listing(list(amounts))} could be the claims; choose with --value-column"
        )
    rows = between(whole[[key, alike[0]]].dropna(subset=alike), *span(reading))
    if rows[key].isna().any():
        raise InputError(f"some claims have nothing under {quoted(key)}")
    groups = rows.groupby(rows[key].map(show_label).to_numpy(), sort=False)[alike[0]]
    table = pd.DataFrame({label: own.reset_index(drop=True) for label, own in groups})
    wanted = [name for name in wanted if name not in named]
    table = table.iloc[:, places_of(wanted, list(table))] if wanted else table
    table.attrs = {"times": rows.index.to_numpy(), "headings": alike}
    return table


def _by_column(path: Path, whole: pd.DataFrame, reading: dict[str, Any]) -> pd.DataFrame | None:
    """The columns that hold claims, if the rows are no time series."""
    chosen = split_names(reading["columns"] or reading["value_column"])
    try:
        table = whole.iloc[:, places_of(chosen, list(whole))] if chosen else whole
    except InputError:
        return None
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
    if amounts.shape[1] > 1 and not chosen:
        if _has_periods_across(path, len(whole), reading):
            return None
        raise InputError(
            f"any of {listing(list(amounts))} in {path} could be the claims; choose with "
            "--columns, or say --holds returns or --holds prices"
        )
    if not reading["holds"] and any(heading(str(name)).kind in _NO_CLAIMS for name in amounts):
        return None
    amounts = between(amounts, *span(reading))
    amounts.attrs = {"times": amounts.index.to_numpy(), "headings": list(amounts)}
    return amounts


def load_claims(path: Path, reading: dict[str, Any]) -> xr.DataArray | None:
    """The file's claims as (time, asset), in file order; None if it holds time series."""
    if reading["holds"] not in (None, "losses") or reading["drop_splits"]:
        return None
    try:
        if is_array_file(path):
            return None
        whole = read_table(path, **overrides({**reading, "columns": None}))
    except InputError:
        return None  # The reader of series knows more layouts, and otherwise gives the cause.
    labelled = reading["asset_column"] not in (None, NO_COLUMN)
    table = _by_label(whole, reading) if labelled else _by_column(path, whole, reading)
    if table is None:
        return None
    announce([path], listing(list(table)), table.attrs["times"], whole.attrs["reading"])
    guessed = "" if reading["holds"] else " (guessed; see --holds)"
    note(f"  The numbers are losses{guessed}, one claim a row.")
    attrs = {"input": path.name, "return_kind": "loss as given", "holds": "losses"}
    if units := units_of(table.attrs["headings"]):
        attrs["units"] = units
    coords = {"asset": np.array(list(table), object)}
    return xr.DataArray(table.to_numpy(float), coords, ("time", "asset"), attrs=attrs)
