"""What today's figure should be read with: a reverting spike, an early end, an odd next date."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, warn
from fdes._intake.calendars import ends_early
from fdes._intake.quality import some
from fdes._intake.ticks import may_have_spikes, reverting_spikes
from fdes._labels import show_label
from fdes._panel.blas import serial_blas
from fdes._panel.inputs import Panel, unpack
from fdes._panel.method import Method
from fdes._panel.next_date import warn_of_next_day
from fdes._panel.running import learn
from fdes._panel.series import Queries, Series, Task
from fdes._status import Failure
from fdes._types import Array

# From the number of observations, those at which the latest fit's training starts and ends.
Training = Callable[[int], tuple[int, int]]

_MOST_SPIKES = 5  # More are in the nature of a series, as in the price of power.


class Spike(NamedTuple):
    effect: float  # The size of the log of ES with it over ES without.
    series: str
    words: str


def on_all(count: int) -> tuple[int, int]:
    return 0, count


def _name(y: xr.DataArray, index: dict[Hashable, int]) -> str:
    return ", ".join(show_label(y[dim].values[i]) for dim, i in index.items()) or "y"


def _smoothed(series: Series, rows: Array) -> Series:
    """As if the price between each spike and its reversal lay halfway, and had no bar."""
    loss, supplied = series.loss.copy(), series.supplied.copy()
    loss[rows] = loss[rows + 1] = (loss[rows] + loss[rows + 1]) / 2
    supplied[rows] = supplied[rows + 1] = np.nan
    target = Series.of(loss, series.X, supplied, series.horizon).target
    return replace(series, loss=loss, target=target, supplied=supplied)


def _next_es(model: Method, series: Series, task: Task, start: int, trained: int) -> float:
    known = series.window(start, trained, len(series.loss))
    asked = Queries(np.array([len(known.loss)]), X=known.latest_X[None] if known.X.size else None)
    with serial_blas():
        params = learn(model, series.window(start, trained, trained), task)
        return float(model._predict(params, known, task, asked)["ES"][0, 0])


def _spiked(values: Array) -> Iterator[tuple[list[int], Array]]:
    """The places of the series along the first axis that have spikes, and those spikes."""
    for place in np.argwhere(may_have_spikes(values)).tolist():
        own = np.moveaxis(values, 0, -1)[tuple(place)]
        if 0 < len(rows := reverting_spikes(own[~np.isnan(own)])) <= _MOST_SPIKES:
            yield place, rows


def has_spikes(y: xr.DataArray) -> bool:
    return any(_spiked(y.transpose("time", ...).values))


def find_spikes(
    model: Method, panel: Panel, task: Task, training: Training = on_all
) -> Iterator[Spike]:
    """Each series with reverting spikes, if the model has the path scale and the data are at hand.

    A spike may be real, so it stays. Its effect is found by fitting again without it.
    """
    scale, y = model._tags.scale, panel.y
    if not (scale and scale.takes_measures) or any(a.chunks for a in panel.arrays.values()):
        return
    task, times = replace(task, inference=False), y[panel.dim].values
    for place, rows in _spiked(y.values):
        index = dict(zip(panel.batch, place, strict=True))
        own = y.variable[index].values
        arrays = {k: a.variable.isel(index, "ignore").values for k, a in panel.arrays.items()}
        series, positions = unpack(arrays, task)
        start, trained = training(len(series.loss))
        if not (len(rows := rows[rows >= start]) and trained):
            continue
        try:
            es, without = (
                _next_es(model, one, task, start, trained)
                for one in (series, _smoothed(series, rows))
            )
        except Failure:
            continue
        if not es * without > 0:
            continue
        dates = ", ".join(
            f"{show_label(times[at])} ({own[at]:+.3g}, then {own[back]:+.3g})"
            for at, back in zip(positions[rows], positions[rows + 1], strict=True)
        )
        name, them = _name(y, index), "it" if len(rows) == 1 else "them"
        words = (
            f"{name} on {dates}, where the next ES is {es:.3g}, and {without:.3g} without {them} "
            f"({without / es - 1:+.0%})"
        )
        yield Spike(abs(np.log(es / without)), name, words)


def warn_of_spikes(spikes: list[Spike]) -> None:
    if spikes:
        _, names, cases = zip(*sorted(spikes, reverse=True), strict=True)
        warn(
            f"spikes that revert at once in {len(names):,} series: {some(cases)}. They were kept; "
            "if one is a bad tick, correct its price or leave it empty.",
            DataWarning,
            code="reverting_spike",
            series=names,
            cases=cases,
        )


def _warn_of_early_ends(result: xr.Dataset, times: Array) -> None:
    """For a result whose `as_of` is at hand, from data with these `times`."""
    if (ends := result.coords.get("as_of")) is None or ends.chunks is not None:
        return
    places = np.argwhere(ends_early(ends.values, times)).tolist()
    names = [_name(ends, dict(zip(ends.dims, place, strict=True))) for place in places]
    dates = (show_label(ends.values[tuple(place)]) for place in places)
    if cases := [f"{name} on {date}" for name, date in zip(names, dates, strict=True)]:
        warn(
            f"{len(cases):,} series end long before the others: {some(cases)}. The risk of their "
            "next period is as of then; see `as_of`.",
            DataWarning,
            code="ends_early",
            series=names,
            cases=cases,
        )


def warn_of_doubts(
    model: Method, panel: Panel, task: Task, result: xr.Dataset, training: Training = on_all
) -> None:
    """All of them, for a result in Python. A command gathers its own over the chunks."""
    warn_of_next_day(model, panel)
    warn_of_spikes(list(find_spikes(model, panel, task, training)))
    _warn_of_early_ends(result, panel.y[panel.dim].values)
