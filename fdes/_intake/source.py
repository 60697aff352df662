"""A command's data: returns or losses, and what was known before each, a slice at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.covariates import has_bare_dates, known_before
from fdes._intake.intraday import intraday_curves
from fdes._intake.quality import SAMPLED_SERIES, Findings, guess_holds, is_intraday, split_like
from fdes._intake.returns import returns
from fdes._intake.sessions import MINUTE, has_curve_rows, point_positions
from fdes._intake.tables import announce, overrides, split_names
from fdes._reading.files import stem
from fdes._reading.load import about, labelled, load_panel, open_stored_panel
from fdes._reading.panel import Panel
from fdes._reading.request import Request, listing
from fdes._types import Array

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
_SPELLING = ("date_format", "day_first", "decimal", "missing", "encoding", "duplicates")


@dataclass
class Source:
    """Series ready for a model. Call `report` after the last `take`."""

    assets: list[str]
    length: int
    holds: str
    load: Callable[[int, int], xr.DataArray]
    curves: xr.DataArray | None = None  # Already known before each return.
    covariates: xr.DataArray | None = None  # Dated when they became known.
    drop_splits: bool = False
    closes_early: bool = False  # A return may begin before the end of the day before.
    findings: Findings = field(default_factory=Findings)

    @property
    def tail(self) -> str:
        return "upper" if self.holds == "losses" else "lower"

    @property
    def has_curves(self) -> bool:
        return any(X is not None and "point" in X.dims for X in (self.curves, self.covariates))

    def take(self, start: int, stop: int) -> tuple[xr.DataArray, xr.DataArray | None]:
        """`y` and `X` of the series from `start` up to `stop`, in memory."""
        y = values = self.load(start, stop)
        names, times = self.assets[start:stop], values["time"].to_numpy()
        if self.holds == "prices":
            y = _returns(values)
            self.findings.look_at_prices(names, times, values.to_numpy())
        elif self.holds == "returns" and not is_intraday(times, values.to_numpy()):
            for name, series in zip(names, values.to_numpy().T, strict=True):
                self.findings.look_for_stale_runs(name, times, series)
        if self.drop_splits:
            y = y.where(~np.apply_along_axis(split_like, 0, y.to_numpy() / 100))
        if self.covariates is not None:
            return y, known_before(self.covariates, values)
        return y, None if self.curves is None else self.curves.isel(asset=slice(start, stop))

    def report(self) -> None:
        """Warn once of what the slices taken so far hold that distorts a tail."""
        self.findings.report(self.drop_splits)


def _returns(prices: xr.DataArray) -> xr.DataArray:
    try:
        return returns(prices)
    except InputError as error:
        if (prices == 0).any():
            raise InputError(f"{error}. If 0 marks a missing price, give --missing 0") from None
        raise


def guess(panel: Panel) -> str | None:
    return guess_holds(panel.values, panel.fields, panel.percent, panel.dated)


def load_source(files: Sequence[Path], reading: dict[str, Any]) -> Source:
    """Series and covariates for a model. A netCDF panel stays on disk until it is taken."""
    paths = list(files)
    request = Request(**overrides(reading))
    sample, assets, load = _open(paths, request)
    announce(paths, describe(assets), sample.times, "; ".join(request.notes))
    holds = reading.get("holds") or guess(sample)
    if holds is None:
        raise InputError(
            f"it is unclear whether the numbers in {paths[0]} are prices, returns or losses; "
            "say which with --holds, and leave out series of another kind with --columns"
        )
    drop_splits = bool(reading.get("drop_splits"))
    if drop_splits and holds != "prices":
        raise InputError(f"--drop-splits needs prices, and these are {holds}")
    meaning = {
        "prices": "turned into log returns in percent",
        "returns": "in their own units, negative when money is lost",
        "losses": "in their own units, positive when money is lost",
    }[holds]
    guessed = "" if reading.get("holds") else " (guessed; see --holds)"
    note(f"  The numbers are {holds}{guessed}, {meaning}.")
    source = Source(
        assets, len(sample.times) - (holds == "prices"), holds, load, drop_splits=drop_splits
    )
    if "intraday" in reading:
        source = _with_days(source, sample, paths[0], reading)
    if source.holds == "prices" and (sample.values <= 0).any():
        _returns(labelled(sample, request))  # Refuses the price before any work is done.
    if reading.get("covariates"):
        source = replace(source, curves=None, covariates=_covariates(source, reading))
    elif reading.get("covariate_columns"):
        raise InputError("--covariate-columns needs --covariates")
    return source


def describe(assets: list[str]) -> str:
    return f"{len(assets):,} series ({listing(assets, 5)})"


def _open(
    paths: list[Path], request: Request
) -> tuple[Panel, list[str], Callable[[int, int], xr.DataArray]]:
    """Some or all of the series, the names of all, and a way to load a slice."""
    stored = open_stored_panel(paths, request)
    whole = load_panel(paths, request) if stored is None else stored.panel(np.empty((0, 0)))

    def part(start: int, stop: int) -> Panel:
        with about(paths[0]):
            values = whole.values[:, start:stop] if stored is None else stored.load(start, stop)
        return replace(whole, values=values, labels=whole.labels[start:stop])

    def load(start: int, stop: int) -> xr.DataArray:
        array = labelled(part(start, stop), request)
        del array.attrs["reading"]
        return array

    if stored is None:
        return whole, whole.labels, load
    parts = (
        part(start, start + SAMPLED_SERIES) for start in range(0, len(whole.labels), SAMPLED_SERIES)
    )
    sample = next((one for one in parts if not np.isnan(one.values).all()), None)
    if sample is None:
        raise InputError(f"cannot read {paths[0]}: it has no values")
    return sample, whole.labels, load


def _holds_days(labels: list[str], times: Array, values: Array) -> bool:
    return is_intraday(times, values) or (
        times.dtype.kind == "M" and _are_curves(labels) and has_curve_rows(labels, values)
    )


def _days(prices: xr.DataArray, reading: dict[str, Any]) -> xr.Dataset:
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


def _with_days(source: Source, sample: Panel, path: Path, reading: dict[str, Any]) -> Source:
    """The source as daily returns and curves, if it holds intraday prices."""
    mode = reading["intraday"]
    asked = [f"--{name.replace('_', '-')}" for name in _CURVE_OPTIONS if reading.get(name)]
    found = source.holds == "prices" and _holds_days(sample.labels, sample.times, sample.values)
    if mode == "off" or not (mode or found):
        if reading.get("covariates"):  # The others may describe an intraday covariate file.
            asked = [flag for flag in asked if flag in ("--open-to-close", "--split")]
        if asked:
            raise InputError(f"{asked[0]} needs intraday prices; force them with --intraday curves")
        if is_intraday(sample.times, sample.values):
            note("  Each row is one period.")
        return source
    if source.holds != "prices":
        raise InputError(f"--intraday {mode} needs prices, and these are {source.holds}")
    if reading.get("split") and reading.get("open_to_close"):
        raise InputError("--split and --open-to-close name different losses; give one of them")
    days = _days(source.load(0, len(source.assets)), reading)
    if "asset" not in days.dims:
        days = days.expand_dims(asset=[stem(path.name)], axis=1)
    if reading.get("split"):
        y, X, known = days["afternoon"], days["morning"].rename(morning_point="point"), "morning's"
    else:
        y = days["open_to_close" if reading.get("open_to_close") else "close_to_close"]
        X, known = days["previous_curve"], "previous day's"
    plain = mode == "closes" or reading.get("covariates")
    note(
        f"  Each day's {str(y.name).replace('_', '-')} return is a period"
        + ("" if plain else f", with the {known} curve as its covariate")
        + " (see --intraday)."
    )
    if source.drop_splits:
        note("  Returns that look like splits are left out.")
    y = y.dropna("time", how="all")
    if reading.get("split") and y.size and X[X["time"] > y["time"][-1]].isnull().all():
        note("  Risk for the next afternoon needs a file that ends with that day's morning.")
    if not y.size:
        raise InputError("there are too few days for a daily return; try --intraday off")
    return replace(
        source,
        assets=days["asset"].to_numpy().tolist(),
        length=y.sizes["time"],
        holds="returns",
        load=lambda start, stop: y.isel(asset=slice(start, stop)),
        curves=None if plain else X,
        closes_early=bool(reading.get("hours")) and y.name == "close_to_close",
    )


def _covariates(source: Source, reading: dict[str, Any]) -> xr.DataArray:
    """The covariate file as (time, covariate) or (time, point), dated when it became known."""
    path, columns = reading["covariates"], split_names(reading.get("covariate_columns"))
    spelling = {name: value for name, value in overrides(reading).items() if name in _SPELLING}
    try:
        panel = load_panel([path], request := Request(columns=columns))
    except InputError:
        # The options describe the main file; they apply here only where a guess fails.
        panel = load_panel([path], request := Request(columns=columns, **spelling))
    announce(
        [path], f"covariates {listing(panel.labels, 5)}", panel.times, "; ".join(request.notes)
    )
    array, y = labelled(panel, request).drop_attrs(), source.load(0, 1)
    daily = y["time"].dtype.kind == "M" and not is_intraday(y["time"].to_numpy(), np.zeros(y.shape))
    positions = point_positions(panel.labels)
    if daily and guess(panel) == "prices" and _holds_days(panel.labels, panel.times, panel.values):
        days = _days(labelled(panel, request), {**reading, "split": None})
        if days.sizes.get("asset", 1) > 1:
            raise InputError(
                f"{path} has several intraday series; choose one with --covariate-columns"
            )
        array = days["curve"].isel(asset=0, drop=True, missing_dims="ignore").dropna("time")
        source = replace(source, closes_early=False)  # Its days end at the same hour.
    elif positions is not None and _are_curves(panel.labels):
        array = array.rename(asset="point").assign_coords(point=positions / MINUTE)
        note(f"  Each row is a curve of {len(positions)} points.")
    else:
        array = array.rename(asset="covariate")
    if y["time"].dtype.kind == array["time"].dtype.kind == "M":
        bare = has_bare_dates(array["time"].to_numpy())
        if bare and source.closes_early:
            array = array.assign_coords(time=array["time"] + np.timedelta64(1, "D"))
        if bare != (has_bare_dates(y["time"].to_numpy()) and not source.closes_early):
            note("  Only one file has times of day, so a covariate counts from the next day on.")
    known_before(array, y.fillna(0))  # Refuses dates that do not meet before any work is done.
    note("  Each period gets the last covariates known when it began, so nothing looks ahead.")
    return array


def _are_curves(labels: list[str]) -> bool:
    """Whether numbered columns are the points of a curve rather than x1, x2 and x3."""
    return len(labels) >= 10 or ":" in labels[0]
