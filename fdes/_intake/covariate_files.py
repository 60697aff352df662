"""A command's file of covariates."""

import warnings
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
from fdes._reading.files import is_workbook, stem
from fdes._reading.header_rows import distinct
from fdes._reading.load import as_paths, labelled, load_panel, read_table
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
    keys = [x for x in table if 1 < table[x].nunique() <= len(table) / table.index.nunique()]
    if len(keys) > 1 and not set(keys) & set(texts):
        raise InputError(
            f"{path} has a row for each {listing(keys)} on a date, and a curve runs along one of "
            "them; keep the rows that have one value of the others"
        )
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


def covariate_paths(reading: dict[str, Any]) -> list[Path]:
    return as_paths(reading["covariates"]) if reading.get("covariates") else []


def _fitting(path: Path, reading: dict[str, Any]) -> dict[str, Any]:
    """Of the options for several files, those that this one has a use for."""
    own = reading | {
        "covariate_sheet": reading.get("covariate_sheet") if is_workbook(path) else None
    }
    if not any(map(reading.get, ("covariate_columns", "covariate_rows", "interpolate"))):
        return own
    with warnings.catch_warnings(action="ignore"):
        table = read_table(path, sheet=own["covariate_sheet"], flags=_FLAGS)
    texts = table.select_dtypes(exclude="number")
    labels = {*map(str, texts.to_numpy().ravel())}
    for option, known in (("covariate_columns", {*table, *labels}), ("covariate_rows", labels)):
        names = split_names(reading.get(option)) or []
        own[option] = [f'"{name}"' for name in names if name in known]
    curve = own.get("covariates_as") == "curve" or not table.index.is_unique
    own["interpolate"] = own.get("interpolate") and (curve or positions(list(table)) is not None)
    return own


def load_covariates(
    reading: dict[str, Any], assets: list[str], times: Any, closes_early: bool
) -> dict[str, Covariates]:
    """The files of `--covariates` by their stems, for these series at these times.

    A series that `closes_early` has returns that begin before the end of the day before.
    """
    paths = covariate_paths(reading)
    if not paths and (given := next((name for name in _OPTIONS if reading.get(name)), None)):
        raise InputError(f"--{given.replace('_', '-')} needs --covariates")
    options = [reading] if len(paths) == 1 else [_fitting(path, reading) for path in paths]
    for option in ("covariate_columns", "covariate_rows"):
        used = {name for own in options for name in split_names(own.get(option)) or []}
        if unused := [name for name in split_names(reading.get(option)) or [] if name not in used]:
            raise InputError(f"no file has {listing(unused)}, of --{option.replace('_', '-')}")
    names = distinct([stem(path.name) for path in paths], Request())
    return {
        name: _load(path, own, assets, times, closes_early)
        for name, path, own in zip(names, paths, options, strict=True)
    }


def _load(
    path: Path, reading: dict[str, Any], assets: list[str], times: Any, closes_early: bool
) -> Covariates:
    dated = times.dtype.kind == "M"
    daily = dated and not is_intraday(times, np.zeros((len(times), 1)))
    array, own_days = _read(path, assets, daily, reading)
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
