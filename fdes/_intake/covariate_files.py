"""A command's file of covariates."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.calendars import has_bare_dates
from fdes._intake.covariates import Covariates, as_columns, from_long
from fdes._intake.grids import positions
from fdes._intake.intraday_files import holds_days, to_days
from fdes._intake.kinds import guess_holds, read_kinds
from fdes._intake.quality import is_intraday
from fdes._intake.sessions import MINUTE, point_positions
from fdes._intake.tables import announce, overrides, split_names
from fdes._reading.load import labelled, load_panel, read_table
from fdes._reading.panel import Panel, places_of
from fdes._reading.request import Request, listing

_SPELLING = ("date_format", "day_first", "decimal", "missing", "encoding", "duplicates")
_FLAGS = {
    **{name: f"--{name.replace('_', '-')}" for name in _SPELLING},
    **dict.fromkeys(("columns", "value_column"), "--covariate-columns"),
    "sheet": "--covariate-sheet",
}
_OPTIONS = (
    "covariate_columns",
    "covariate_rows",
    "covariate_sheet",
    "covariate_dates",
    "covariates_as",
    "interpolate",
)


def _long(path: Path, assets: list[str], reading: dict[str, Any]) -> xr.DataArray | None:
    """A table with several columns of numbers, and labels that tell a date's rows apart."""
    rows, columns = (split_names(reading.get(f"covariate_{part}")) for part in ("rows", "columns"))
    try:
        table = read_table(path, sheet=reading.get("covariate_sheet"), flags=_FLAGS)
    except InputError:
        if rows:
            raise
        return None
    notes, texts = table.attrs["reading"], list(table.select_dtypes(exclude="number"))
    if not rows and (not texts or table.index.is_unique):
        return None
    if columns:
        table = table[[*texts, *table.columns[places_of(columns, list(table.columns))]]]
    array = from_long(table, assets, rows or ())
    names = array[array.dims[-1]].values.tolist()
    announce([path], f"covariates {listing(names, 5)}", array["time"].to_numpy(), notes)
    return array


def _wide(path: Path, reading: dict[str, Any]) -> tuple[Panel, Request]:
    columns = split_names(reading.get("covariate_columns"))
    spelling = {name: value for name, value in overrides(reading).items() if name in _SPELLING}
    first = bool(reading.get("first_rules"))
    asked: dict[str, Any] = {"columns": columns, "keep_counts": not first, "to_utc": first}
    asked |= {"sheet": reading.get("covariate_sheet"), "flags": _FLAGS}
    # The options describe the main file; they apply here only where a guess fails.
    tries = [asked, asked | spelling]
    if columns and len(columns) == 1:  # It may be the values of a long table of curves.
        tries.append(asked | spelling | {"columns": None, "value_column": columns[0]})
    errors = []
    for request in (Request(**options) for options in tries):
        try:
            panel = load_panel([path], request)
            if request.value_column is None or positions(panel.labels) is not None:
                return panel, request
        except InputError as error:
            errors.append(InputError(request.reworded(str(error))))
    raise errors[1]


def _are_intraday_prices(panel: Panel) -> bool:
    """Unlike a curve of loads or yields, a day's prices zigzag in small steps."""
    if not holds_days(panel) or guess_holds(read_kinds(panel)) != "prices":
        return False
    if is_intraday(panel.times, panel.values):
        return True
    with np.errstate(all="ignore"):
        steps = np.diff(np.log(panel.values[-250:]), axis=1)
    turns = np.sign(steps[:, 1:] * steps[:, :-1])
    return bool(np.nanmedian(np.abs(steps)) < 0.01 and (turns < 0).sum() > 0.5 * (turns > 0).sum())


def _by_first_rules(array: xr.DataArray) -> xr.DataArray:
    """Only times of day, or ten or more numbered columns, are a curve."""
    labels = array["asset"].values.tolist()
    points = point_positions(labels)
    if points is None or (len(labels) < 10 and ":" not in labels[0]):
        return as_columns(array, "asset", "scalars", False)
    return array.rename(asset="point").assign_coords(point=points / MINUTE)


def _read(
    path: Path, assets: list[str], daily: bool, reading: dict[str, Any]
) -> tuple[xr.DataArray, bool]:
    """Scalars or curves by time, and whether they were made from intraday prices."""
    kind, interpolate = reading.get("covariates_as"), bool(reading.get("interpolate"))
    try:
        if reading.get("covariate_rows"):
            raise InputError("rows are chosen from a long table")
        panel, request = _wide(path, reading)
    except InputError:
        if (long := _long(path, assets, reading)) is None:
            raise
        return as_columns(long, long.dims[-1], kind, interpolate), False
    notes = "; ".join(request.notes)
    announce([path], f"covariates {listing(panel.labels, 5)}", panel.times, notes)
    array = labelled(panel, request)
    as_they_stand = kind == "scalars" or (kind and not is_intraday(panel.times, panel.values))
    if as_they_stand or not (daily and _are_intraday_prices(panel)):
        if reading.get("first_rules") and not (kind or interpolate):
            return _by_first_rules(array.drop_attrs()), False
        return as_columns(array.drop_attrs(), "asset", kind, interpolate), False
    days = to_days(array, {**reading, "split": None})
    if days.sizes.get("asset", 1) > 1:
        raise InputError(f"{path} has several intraday series; choose one with --covariate-columns")
    return days["curve"].isel(asset=0, drop=True, missing_dims="ignore").dropna("time"), True


def load_covariates(
    reading: dict[str, Any], assets: list[str], times: Any, closes_early: bool
) -> Covariates | None:
    """The file of `--covariates`, if any, for these series at these times.

    A series that `closes_early` has returns that begin before the end of the day before.
    """
    if not reading.get("covariates"):
        if given := next((name for name in _OPTIONS if reading.get(name)), None):
            raise InputError(f"--{given.replace('_', '-')} needs --covariates")
        return None
    dated = times.dtype.kind == "M"
    daily = dated and not is_intraday(times, np.zeros((len(times), 1)))
    array, own_days = _read(Path(reading["covariates"]), assets, daily, reading)
    table = Covariates(array, reading.get("covariate_dates") or "known")
    if table.dated == "for":
        note("  Each period gets the row of its own date, which must have been known before it.")
    elif dated and array["time"].dtype.kind == "M":
        bare, early = has_bare_dates(array["time"].to_numpy()), closes_early and not own_days
        if bare and early:
            later = array["time"] + np.timedelta64(1, "D")
            table = replace(table, values=array.assign_coords(time=later))
        if bare != (has_bare_dates(times) and not early):
            note("  Only one file has times of day, so a covariate counts from the next day on.")
    # Refuses dates that do not meet before any work is done.
    table.beside(xr.DataArray(np.ones(len(times), bool), {"time": times}))
    if table.dated == "known":
        note("  Each period gets the last covariates known when it began, so nothing looks ahead.")
    return table
