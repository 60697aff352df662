"""Extending forecasts with new data, without redoing the past."""

import json
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._forecasting.digest import DIGESTS
from fdes._forecasting.envelope import with_envelope
from fdes._forecasting.forecast import run, warn_of_forecasts
from fdes._forecasting.next_limits import with_next_limits
from fdes._forecasting.revisions import Difference, find_differences, settle
from fdes._forecasting.walk import Schedule
from fdes._intake.calendars import name_days, weekdays
from fdes._intake.labels import as_series
from fdes._intake.measures import warn_of_ranges
from fdes._models.default import as_released
from fdes._models.scale.measures import with_measures
from fdes._panel.curve_response import as_curves, curve_dim
from fdes._panel.inputs import Panel, bind
from fdes._panel.model import Model, check_model
from fdes._panel.next_date import stored_exchange, with_next_day
from fdes._panel.series import Task
from fdes._settings import decode, has_own_code, is_stored_as
from fdes._status import Status
from fdes._types import Array

_BLANK = {"status": np.int8(Status.NOT_FORECAST), "n_observations": 0, "data_digest": 0}
_REPLAYED = 10


def check_forecasts(forecasts: Any) -> None:
    if not isinstance(forecasts, xr.Dataset) or "data_digest" not in forecasts:
        raise InputError("only a whole result of fdes.forecast can be updated")


def read_by_first_rules(forecasts: xr.Dataset) -> bool:
    """Whether the data of these forecasts were read as the first release read them."""
    return "training_digest" not in forecasts or "reading_rules" in forecasts.attrs


def stored_schedule(forecasts: xr.Dataset) -> Schedule:
    attrs = forecasts.attrs
    window = int(attrs["window"]) if "window" in attrs else None
    return Schedule(int(attrs["min_train"]), window, int(attrs["refit"]), int(attrs["horizon"]))


def as_spelled_in(stored: pd.Index, given: pd.Index) -> pd.Index:
    """`stored`, with each number as `given` writes it where one has integers and the other text."""
    if (stored.dtype.kind in "iu") == (given.dtype.kind in "iu"):
        return stored

    def number(label: Any) -> Any:
        return int(label) if isinstance(label, str) and label.isdecimal() else label

    spelled = {number(label): label for label in given}
    found = pd.Index([spelled.get(number(label), label) for label in stored], name=stored.name)
    return found if found.is_unique and len(spelled) == len(given) else stored


def _for_series(forecasts: xr.Dataset, panel: Panel) -> xr.Dataset:
    """What is stored by time for the series of the panel, blank for a new one."""
    if set(dims := forecasts["data_digest"].dims) != set(panel.batch):
        raise InputError(f"y has the dimensions {panel.batch}, the forecasts {dims}")
    by_time = [name for name, array in forecasts.data_vars.items() if panel.dim in array.dims]
    stored = forecasts[[*by_time, "n_observations", "data_digest"]].reset_coords(drop=True)
    labels: dict[Hashable, Any] = {}
    for dim in panel.batch:
        if dim in stored.indexes:
            labels[dim] = panel.y[dim].values
            own = as_spelled_in(stored.indexes[dim], pd.Index(labels[dim]))
            stored = stored.assign_coords({dim: own.to_numpy()})
        elif stored.sizes[dim] != panel.y.sizes[dim]:
            raise InputError(f"y and the forecasts differ in their number of unlabelled {dim}s")
    return stored.reindex(labels, fill_value=_BLANK)


@dataclass(frozen=True)
class Update:
    """Forecasts, and the data that are to extend them."""

    stored: xr.Dataset
    schedule: Schedule
    model: Model
    panel: Panel
    task: Task
    y: xr.DataArray

    @classmethod
    def of(cls, forecasts: xr.Dataset, y: Any, X: Any, model: Model, next_date: Any) -> "Update":
        attrs, dim = forecasts.attrs, forecasts.attrs["dim"]
        settings = json.loads(attrs["settings"])
        check_model("model", model)
        model, panel, task, y = bind(model, y, X, forecasts["alpha"].values, attrs["tail"], dim)
        if (
            same := next((m for m in as_released(model) if is_stored_as(m, settings)), None)
        ) is None:
            raise InputError(f"the forecasts were made by {attrs['model']}, not by {model}")
        next_date = stored_exchange(forecasts) if next_date is None else next_date
        panel = with_next_day(same, panel, next_date)
        stored = _for_series(forecasts, panel).assign_attrs(attrs)
        return cls(stored, stored_schedule(forecasts), same, panel, task, y)

    def differences(self) -> list[Difference]:
        return find_differences(self.stored, self.panel, self.task, self.schedule)

    def check_code(self, since: Array, changed: list[tuple[int, ...]], pool: bool) -> None:
        """Refuse unless the last stored forecasts come out again, where their data are the same.

        A user's code can change, or read a changed variable, while its name and fields stay.
        """
        stored, dim, batch = self.stored, self.panel.dim, self.panel.batch
        same = since >= stored.sizes[dim]
        for index in changed:
            same[... if pool else index] = False
        made = stored["ES"].notnull().any("alpha")
        last = made & (made.sum(dim) - made.cumsum(dim) < _REPLAYED)
        first = last.argmax(dim).where(last.any(dim), stored.sizes[dim]).transpose(*batch)
        again = self.extend(xr.DataArray(first.to_numpy(), dims=batch), pool)
        old, new = xr.align(stored["ES"], again["ES"].reset_coords(drop=True), join="left")
        differs = (abs(new - old) > 1e-6 * abs(old)) & last & xr.DataArray(same, dims=batch)
        if differs.any():
            raise InputError(
                f"{self.model} no longer gives the last of the stored forecasts from the same "
                "data, so its code or what that reads has changed; restore it, or forecast afresh"
            )

    def extend(self, since: xr.DataArray, pool: Any) -> xr.Dataset:
        """Keep each series' stored rows before its `since`, and forecast all that follows."""
        stored, dim = self.stored, self.panel.dim
        early = xr.Variable(dim, np.arange(stored.sizes[dim])) < since.variable
        made = stored["status"].isel(alpha=0, drop=True) != Status.NOT_FORECAST
        kept = made & early
        done = (stored["n_observations"] - (made & ~early).sum(dim)).where(kept.any(dim), 0)
        done = done.astype(int).compute()
        result = run(self.model, self.panel, self.task, self.y, self.schedule, pool, done=done)

        times = {dim: result[dim].values}
        fresh = result["status"].isel(alpha=0).variable != Status.NOT_FORECAST
        new = fresh | ~kept.reindex(times, fill_value=False).variable
        old = stored.reindex(times, fill_value=_BLANK)
        for name, array in list(result.data_vars.items()):
            if dim in array.dims and name in old and name not in DIGESTS:
                merged = array.variable.where(new, old[name].variable)
                result[name] = array.copy(data=merged.transpose(*array.dims).data)
        return with_envelope(result, self.model, self.panel, self.task, self.schedule)


def pooled_since(rows: Iterable[int], regrouped: bool, recompute: bool) -> int:
    """The first row to make again where each series' forecasts rest on all the others' data."""
    if regrouped and not recompute:
        raise InputError(
            "these forecasts are pooled or of one curve, so other series would change them all; "
            "give the same series, or --recompute (recompute=True in Python) to forecast again "
            "from the start"
        )
    return 0 if regrouped else int(min(rows))


def _own_series(forecasts: xr.Dataset, y: Any) -> xr.DataArray:
    y = as_series(y, "y", forecasts.attrs["dim"])
    for dim in forecasts["data_digest"].dims:
        if dim in forecasts.indexes and dim in y.indexes:
            own = as_spelled_in(forecasts.indexes[dim], y.indexes[dim])
            if len(lost := own[~own.isin(y.indexes[dim])]):
                raise InputError(f"y has nothing for the {dim} {lost[0]} of the forecasts")
            y = y.sel({dim: own.to_numpy()})
    return y


def _refuse_closed_days(forecasts: xr.Dataset, y: xr.DataArray) -> None:
    """Name the cause if the forecasts count days of the week that `y` has as gaps."""
    dim = forecasts.attrs["dim"]

    def days(seen: xr.DataArray) -> set[int]:
        found = weekdays(seen[dim].values)
        rows = seen.any([other for other in seen.dims if other != dim]).values
        return set() if found is None else set(found[rows].tolist())

    if (own := days(y.notnull())) and (closed := days(forecasts["loss"].notnull()) - own):
        raise InputError(
            f"the forecasts count {name_days(sorted(closed))} filled with the last close, which "
            "understates risk, and y leaves them out; give recompute=True once to forecast again"
        )


def update(
    forecasts: xr.Dataset,
    y: Any,
    X: Any = None,
    *,
    model: Model | None = None,
    bars: Any = None,
    realized: Any = None,
    recompute: bool = False,
    add_series: bool = True,
    next_date: Any = None,
) -> xr.Dataset:
    """Extend `forecasts` to the end of `y`, with the numbers that a full rerun would give.

    Parameters
    ----------
    y, X : the whole history, old and new. The old part may be rescaled and rounded anew; a larger
        difference raises InputError. That check runs at once, on lazy data too.
    model : needed only where the settings held something that a file does not: a volatility
        series, or code of your own that is not registered. Such code must give the last stored
        forecasts again.
    bars, realized : the whole history of these too, if the forecasts' `PathVolatility` read them.
    recompute : forecast a revised series again from its first revision, instead of refusing.
        Pooled forecasts are all made again from there.
    add_series : the result has the series of `y`, and new ones are forecast from their start.
        With False it has the series of `forecasts`.
    next_date : as in `forecast`; with no new data it corrects the next period's forecast alone.
        Forecasts that were given an exchange's code keep it.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> yesterday = fdes.forecast(r[:-1], fdes.Historical())
    >>> fdes.update(yesterday, r).identical(fdes.forecast(r, fdes.Historical()))
    True
    """
    check_forecasts(forecasts)
    model = decode(json.loads(forecasts.attrs["settings"])) if model is None else model
    check_model("model", model)
    y = as_curves(y, None, curve_dim(forecasts), forecasts.attrs["dim"])
    warn_of_ranges(bars)
    model = with_measures(model, bars=bars, realized=realized)
    y = y if add_series else _own_series(forecasts, y)
    step = Update.of(forecasts, y, X, model, next_date)
    shape = [step.panel.y.sizes[dim] for dim in step.panel.batch]
    since = np.full(shape, forecasts.sizes[step.panel.dim])
    differences = step.differences()
    if differences and not recompute and read_by_first_rules(forecasts):
        _refuse_closed_days(forecasts, step.y)
    for revision in settle(differences, recompute):
        since[revision.index] = revision.since
    if (pool := bool(forecasts.attrs.get("pool"))) or curve_dim(forecasts):
        kept = step.stored["data_digest"]
        regrouped = kept.size != forecasts["data_digest"].size or bool((kept == 0).any())
        since[...] = pooled_since(since.flat, regrouped, recompute)
    if has_own_code(step.model):
        step.check_code(since, [one.index for one in differences], pool)
    result = step.extend(xr.DataArray(since, dims=step.panel.batch), pool)
    if "ES_next_lower" in forecasts:
        result = with_next_limits(result, step.model, step.panel, step.task, step.schedule, pool)
    warn_of_forecasts(result, step.model, step.panel, step.task, step.schedule)
    return result
