"""A command's data: returns or losses, and what was known before each, a slice at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, note
from fdes._intake.calendars import within
from fdes._intake.covariate_files import load_covariates
from fdes._intake.covariates import Covariates
from fdes._intake.intraday_files import daily_series, wants_days
from fdes._intake.kinds import HOLDS, Reading, doubts, read_kinds, settle_holds, warn_of_doubts
from fdes._intake.labels import over_series
from fdes._intake.quality import SAMPLED_SERIES, Findings, is_intraday, warn_of_holidays
from fdes._intake.returns import check_positive, to_changes
from fdes._intake.tables import announce, origin, overrides, span
from fdes._reading.files import is_workbook, stem
from fdes._reading.load import about, labelled, labelled_bars, load_panel, open_stored_panel
from fdes._reading.panel import Panel
from fdes._reading.request import Request, listing

_MEANINGS = {
    "prices": "turned into log returns in percent",
    "gross": "turned into log returns in percent",
    "differences": "turned into differences in their own units",
    "returns": "in their own units",
    "losses": "in their own units",
}


@dataclass
class Source:
    """Series ready for a model. Call `report` after the last `take`."""

    assets: list[str]
    length: int
    holds: str
    tail: str
    load: Callable[[int, int], xr.DataArray]  # The numbers as they stand.
    part: Callable[[int, int], Panel] | None = None  # The same with any bars; None for days.
    curves: xr.DataArray | None = None  # Already known before each return.
    covariates: dict[str, Covariates] = field(default_factory=dict)  # By file.
    bars: Callable[[int, int], xr.Dataset] | None = None
    realized: xr.DataArray | None = None
    drop_splits: bool = False
    first_rules: bool = False  # Read as the first release did, to update what it forecast.
    findings: Findings = field(default_factory=Findings)

    @property
    def has_curves(self) -> bool:
        outside = any("point" in its.values.dims for its in self.covariates.values())
        return outside or self.curves is not None

    @property
    def offers(self) -> tuple[str, ...]:
        """The measures of a day's size that the file has beside its closes."""
        return tuple(name for name in ("bars", "realized") if getattr(self, name) is not None)

    def measures(self, start: int, stop: int, names: Sequence[str]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if "bars" in names and self.bars is not None:
            found["bars"] = self.bars(start, stop)
        if "realized" in names and self.realized is not None:
            found["realized"] = self.realized.isel(asset=slice(start, stop))
        return found

    def on_one_calendar(self) -> bool:
        """Whether the first series have the same holidays, wherever each starts and ends."""
        seen = self.load(0, SAMPLED_SERIES).notnull().to_numpy()
        seen = seen[seen.any(axis=1)]
        alive = np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]
        return bool(seen.sum() > 0.99 * alive.sum())

    def take(self, start: int, stop: int) -> tuple[xr.DataArray, Any]:
        """`y` and `X` of the series from `start` up to `stop`. Several files give a dict."""
        values = self.load(start, stop)
        y = values if "return_kind" in values.attrs else to_changes(values, self.holds)
        bars = self.part(start, stop).bars if self.part and self.bars else None
        y = self._reviewed(y, values, bars).assign_attrs(
            holds="losses" if (self.holds, self.tail) == ("losses", "upper") else "returns"
        )
        if self.first_rules:
            y.attrs["reading_rules"] = "first"
        if not self.covariates:
            return y, None if self.curves is None else self.curves.isel(asset=slice(start, stop))
        X = {name: its.beside(values.notnull()) for name, its in self.covariates.items()}
        for name, its in self.covariates.items() if start == 0 else ():
            its.report_holes(X[name], y)
        if len(X) > 1:
            return y, X
        name, only = X.popitem()
        return y, only.rename(name) if "point" in only.dims else only

    def _reviewed(self, y: xr.DataArray, values: xr.DataArray, bars: Any) -> xr.DataArray:
        names, times = y["asset"].to_numpy().tolist(), y["time"].to_numpy()
        if self.holds != "losses":
            y = over_series(self.findings.without_closed_days, y, "time")
            self.findings.look_at_returns(names, times, y.to_numpy())
            self.findings.look_at_periods(names, times, y.to_numpy())
        if self.holds == "prices":
            self.findings.look_at_prices(names, values["time"].to_numpy(), values.to_numpy(), bars)
        elif self.holds == "returns" and not is_intraday(times, y.to_numpy()):
            for name, series in zip(names, y.to_numpy().T, strict=True):
                self.findings.look_for_stale_runs(name, times, series)
        return over_series(self.findings.without_splits, y, "time") if self.drop_splits else y

    def report(self) -> None:
        """Warn once of what the slices taken so far hold that distorts a tail."""
        self.findings.report(self.drop_splits)


def describe(assets: list[str]) -> str:
    return f"{len(assets):,} series ({listing(assets, 5)})"


def _open(
    paths: list[Path], request: Request
) -> tuple[Panel, list[str], Callable[[int, int], Panel]]:
    """Some or all of the series, the names of all, and a way to load a slice."""
    if (stored := open_stored_panel(paths, request)) is None:
        whole = load_panel(paths, request)
        return whole, whole.labels, whole.part

    def part(start: int, stop: int) -> Panel:
        with about(paths[0]):
            return stored.part(start, stop)

    starts = range(0, len(stored.labels), SAMPLED_SERIES)
    parts = (part(start, start + SAMPLED_SERIES) for start in starts)
    sample = next((one for one in parts if not np.isnan(one.values).all()), None)
    if sample is None:
        raise InputError(f"cannot read {paths[0]}: it has no values")
    return sample, stored.labels, part


def _say_what(holds: str, tail: str, guessed: bool) -> None:
    if holds in ("returns", "losses"):
        side = f", {'negative' if tail == 'lower' else 'positive'} when money is lost"
    elif holds == "differences" or tail == "upper":
        side = f"; a {'fall' if tail == 'lower' else 'rise'} is the loss (see --tail)"
    else:
        side = ""
    guess = " (guessed; see --holds)" if guessed else ""
    note(f"  The numbers are {HOLDS[holds]}{guess}, {_MEANINGS[holds]}{side}.")


def load_source(files: Sequence[Path], reading: dict[str, Any]) -> Source:
    """Series and covariates for a model. A netCDF panel stays on disk until it is taken."""
    first_rules = bool(reading.get("first_rules"))
    paths, request = list(files), Request(**overrides(reading), to_utc=first_rules)
    whole, assets, whole_part = _open(paths, request)
    kept = within(whole.times, *span(reading))
    rows = slice(int(kept.argmax()), int(kept.argmax() + kept.sum()))
    sample, attrs = whole.rows(rows), origin(paths, whole)
    announce(paths, describe(assets), sample.times, "; ".join(request.notes))
    readings: list[Reading] = [] if reading.get("holds") else read_kinds(whole, attrs["input"])
    holds = reading.get("holds") or settle_holds(readings, paths[0])
    tail = reading.get("tail") or ("upper" if holds == "losses" else "lower")
    if reading.get("drop_splits") and holds != "prices":
        raise InputError(f"--drop-splits needs prices, and these are {HOLDS[holds]}")
    _say_what(holds, tail, bool(readings))
    if not readings:
        warn_of_doubts(doubts(whole.values, whole.labels, holds), holds)

    def part(start: int, stop: int) -> Panel:
        panel = whole_part(start, stop)
        if readings and len(whole.labels) < len(assets):  # The guess saw only a sample of these.
            settle_holds([*readings, *read_kinds(panel)], paths[0], holds)
        return panel.rows(rows)

    def to_array(panel: Panel) -> xr.DataArray:
        array = labelled(panel, request).assign_attrs(attrs)
        del array.attrs["reading"]
        return array

    check_positive(to_array(sample), holds)  # Before any work is done.
    length = len(sample.times) - (holds in ("prices", "differences"))
    if holds != "losses" and length > 0:  # Here, since a chunk may hold a single series.
        first = to_changes(to_array(sample.part(0, SAMPLED_SERIES)), holds)
        warn_of_holidays(first["time"].to_numpy(), first.to_numpy())
    source = Source(assets, length, holds, tail, lambda *ends: to_array(part(*ends)), part)
    if holds == "prices" and whole.bars:
        source.bars = lambda *ends: labelled_bars(part(*ends), request)
    source.drop_splits = bool(reading.get("drop_splits"))
    source.first_rules = source.findings.keeps_closed_days = first_rules
    times, closes_early = sample.times, False
    if "intraday" in reading and wants_days(sample, holds, reading):
        y, curves, realized = daily_series(
            source.load(0, len(assets)), stem(paths[0].name), reading
        )
        times = y["time"].to_numpy()
        closes_early = bool(reading.get("hours")) and y.name == "close_to_close"
        source = replace(
            source,
            assets=y["asset"].to_numpy().tolist(),
            length=len(times),
            holds="returns",
            load=lambda start, stop: y.isel(asset=slice(start, stop)),
            part=None,
            curves=curves,
            bars=None,
            realized=realized,
        )
    if request.sheet and reading.get("covariates") and not any(map(is_workbook, paths)):
        reading = {**reading, "covariate_sheet": reading.get("covariate_sheet") or request.sheet}
    return replace(source, covariates=load_covariates(reading, source.assets, times, closes_early))
