"""Finding where the data differ from those that forecasts were made from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, note
from fdes._forecasting.digest import (
    DIGESTS,
    block_starts,
    checksum,
    covariate_summary,
    fold,
    is_rounding_noise,
)
from fdes._forecasting.forecast import time_stamps
from fdes._forecasting.rounding import Allowance
from fdes._forecasting.walk import Schedule
from fdes._labels import show_label
from fdes._panel.apply import map_series
from fdes._panel.inputs import Panel, unpack
from fdes._panel.series import Series, Task
from fdes._status import Status
from fdes._types import Array

_LISTED = 5


class Kind(IntEnum):
    SAME = 0
    ROUNDED = 1
    ROUNDED_AS_FAR_AS_STORED = 2
    VALUE = 3
    COVARIATE = 4
    LEFT_OUT = 5
    ADDED = 6
    START = 7
    OTHER_COVARIATES = 8
    UNSEEN = 9


_WORDS = {
    Kind.VALUE: "a value {when} differs by {size:.3g}{units}",
    Kind.COVARIATE: "a covariate {when} differs by about {size:.2g} times its usual deviation",
    Kind.LEFT_OUT: "the value of {stored} is left out",
    Kind.ADDED: "a value {when} was added",
    Kind.START: "the number of values before {stored} differs by {size:+.0f}; give the whole "
    "history, from the same start",
    Kind.OTHER_COVARIATES: "covariates were added or left out; give the same ones",
    Kind.UNSEEN: "a value before {stored} or a covariate differs; these forecasts hold too little "
    "of their data to say more",
}
_SUMMED = "values {when} differ by at least {size:.3g}{units} in all"


class _Finding(NamedTuple):
    first: int  # The observations among which the difference lies.
    last: int
    kind: Kind
    size: float = 0.0


@dataclass(frozen=True)
class Difference:
    """How one series' data differ from those of its forecasts."""

    index: tuple[int, ...]  # Along the batch dimensions.
    name: str
    kind: Kind
    size: float
    since: int  # The first row of the forecasts that a revision touches.
    words: str

    @property
    def is_revision(self) -> bool:
        return self.kind in _WORDS


def _compare_dates(then: Array, positions: Array, start: int) -> _Finding | None:
    """`then` has the places on today's calendar of the forecasts' times, or -1."""
    now = np.append(positions[start:], np.full(len(then), -2))[: len(then)]
    if not len(wrong := np.flatnonzero(now != then)):
        return None
    at, place = start + wrong[0], then[wrong[0]]
    if place not in positions:
        return _Finding(at, at, Kind.LEFT_OUT)
    if at == start:
        return _Finding(0, 0, Kind.START, np.searchsorted(positions, place) - start)
    return _Finding(at, at, Kind.ADDED)


def _compare_values(
    series: Series, stored: Mapping[str, Array], made: Array, start: int
) -> Iterator[_Finding]:
    """For each stored record, its first revision, or else the largest difference in it."""

    def judge(kind: Kind, old: Array, new: Array, starts: Array, stops: Array) -> _Finding:
        allowed = (of_losses if kind == Kind.VALUE else of_covariates).over(starts, stops)
        size = np.abs(new - old)
        if not len(found := np.flatnonzero(allowed.exceeded(old, new, kind == Kind.VALUE))):
            single = kind == Kind.VALUE and (np.diff(starts) == 1).all()
            return _Finding(0, 0, Kind.ROUNDED, size.max(initial=0) if single else 0)
        i = found[0]  # Where sums overlap, the one before clears all of this one but its end.
        return _Finding(stops[i - 1] if i else starts[0], stops[i] - 1, kind, size[i])

    def training(kind: Kind, name: str, values: Array) -> Iterator[_Finding]:
        if name in stored:
            old = stored[name][stored["status"] != Status.NOT_FORECAST]
            new = fold(values[:start], starts := block_starts(start, len(old)))
            yield judge(kind, old[: len(new)], new, starts, np.append(starts[1:], start))

    rows, horizon = start + np.arange(len(made)), series.horizon
    whole = rows[: max(len(rows) - horizon + 1, 0)]
    old, new = stored["loss"][made[: len(whole)]], series.target[whole]
    of_losses = Allowance.of_losses(series.loss).given(series.loss, whole, new - old)
    yield from training(Kind.VALUE, "training_digest", series.loss)
    yield judge(Kind.VALUE, old, new, whole, whole + horizon)
    summary = covariate_summary(series)
    if "training_digest" in stored and ("covariate_digest" in stored) == (summary is None):
        yield _Finding(0, 0, Kind.OTHER_COVARIATES)
    elif "covariate_digest" in stored and summary is not None:
        if stored["format"] < 3 and any(map(is_rounding_noise, series.supplied[:-1].T)):
            return  # Those digests magnified the noise, which differs between machines.
        of_covariates = of_losses.for_covariates(summary, series)
        yield from training(Kind.COVARIATE, "training_covariate_digest", summary)
        yield judge(Kind.COVARIATE, stored["covariate_digest"][made], summary[rows], rows, rows + 1)


def _compare(
    series: Series, positions: Array, arrays: Mapping[str, Array], made: Array, start: int
) -> _Finding:
    done = min(start + len(made), len(positions))
    series = series.window(0, done, done)
    stamps = arrays["stamps"][positions[:done]]
    if not len(made) or checksum(series, stamps) == arrays["data_digest"]:
        return _Finding(0, 0, Kind.SAME)
    moved = _compare_dates(arrays["places"][made], positions, start)
    if moved is not None and (moved.kind == Kind.START or done < start):
        return moved
    paired = made if moved is None else made[: moved.first - start]
    findings = [*_compare_values(series, arrays, paired, start), *filter(None, [moved])]
    if revised := [finding for finding in findings if finding.kind != Kind.ROUNDED]:
        return min(revised)
    size = max(finding.size for finding in findings)
    if "training_digest" in arrays:
        return _Finding(0, 0, Kind.ROUNDED, size)
    # Rescaling moves the stored losses too. If they stand, something else has changed.
    rescaled = size > 1e-12 * np.abs(series.loss).max()
    return _Finding(0, 0, Kind.ROUNDED_AS_FAR_AS_STORED if rescaled else Kind.UNSEEN, size)


def _compare_series(task: Task, min_train: int, arrays: Mapping[str, Array]) -> dict[str, Any]:
    series, positions = unpack(arrays, task)
    made = np.flatnonzero(arrays["status"] != Status.NOT_FORECAST)
    if (start := int(arrays["n_observations"]) - len(made)) != min_train:
        # The first forecasts were cut off, and with them what they held of the training rows.
        arrays = {name: values for name, values in arrays.items() if "training" not in name}
    first, last, kind, size = _compare(series, positions, arrays, made, start)
    places = np.append(positions, -1)
    return {
        "kind": kind,
        "size": size,
        "since": made[max(first - start, 0)] if len(made) else 0,
        "first": places[min(first, len(positions))],
        "last": places[min(last, len(positions))],
    }


def find_differences(
    stored: xr.Dataset, panel: Panel, task: Task, schedule: Schedule
) -> list[Difference]:
    """The series whose data differ from those of `stored`, which has the panel's series."""
    dim = panel.dim
    calendar, times = pd.Index(panel.y[dim].values), stored[dim].values
    names = "status", "loss", "n_observations", "data_digest", *DIGESTS
    record = stored[[name for name in names if name in stored]]
    record = record.isel(alpha=0).drop_vars(dim).reset_coords(drop=True).rename({dim: "_stored"})
    inputs = {
        **panel.arrays,
        **{str(name): array for name, array in record.data_vars.items()},
        "stamps": time_stamps(panel),
        "format": xr.DataArray(int(stored.attrs["fdes_format_version"])),
        "places": xr.DataArray(calendar.get_indexer(times), dims="_stored"),
    }
    outputs: dict[str, Any] = dict.fromkeys(("kind", "since", "first", "last"), ((), int))
    compare = partial(_compare_series, replace(task, horizon=schedule.horizon), schedule.min_train)
    found = map_series(compare, inputs, panel.batch, outputs | {"size": ((), float)}).compute()
    values = {name: array.values for name, array in found.data_vars.items()}
    labels = [panel.y[dim].values for dim in panel.batch]

    def describe(index: tuple[int, ...]) -> Difference:
        kind, size, since = (values[name][index].item() for name in ("kind", "size", "since"))
        first, last = (show_label(calendar[values[end][index]]) for end in ("first", "last"))
        # A sum over several days holds both of the returns beside a changed price.
        words = _SUMMED if kind == Kind.VALUE and first != last else _WORDS.get(kind, "")
        words = words.format(
            when=f"of {first}" if first == last else f"between {first} and {last}",
            stored=show_label(times[since]),
            size=size,
            units="" if panel.units == "1" else f" {panel.units}",
        )
        name = ", ".join(show_label(own[i]) for own, i in zip(labels, index, strict=True))
        return Difference(index, name or "y", Kind(kind), size, since, words)

    return [describe(tuple(index)) for index in np.argwhere(values["kind"]).tolist()]


def _listed(revisions: Sequence[Difference]) -> str:
    lines = [f"\n  {one.name}: {one.words}" for one in revisions[:_LISTED]]
    more = len(revisions) - _LISTED
    return "".join(lines) + (f"\n  and {more:,} more series" if more > 0 else "")


def settle(differences: Sequence[Difference], recompute: bool) -> list[Difference]:
    """The revisions to forecast again from, or their refusal. Says what it lets pass."""
    revisions = [one for one in differences if one.is_revision]
    if revisions and not recompute:
        others = f" and {len(revisions) - 1:,} more series" if len(revisions) > 1 else ""
        raise InputError(
            f"the old data of {revisions[0].name}{others} were revised by more than rounding:"
            f"{_listed(revisions)}\nTo forecast again from there, give --recompute "
            "(recompute=True in Python)"
        )
    if revisions:
        note(f"Forecasting again from where the data were revised:{_listed(revisions)}")
    if rounded := [one for one in differences if not one.is_revision]:
        most = max(rounded, key=lambda one: one.size)
        largest = f" (at most {most.size:.2g} in a loss, for {most.name})" if most.size else ""
        note(
            f"The old data of {len(rounded):,} series differ only by rounding or scale{largest}; "
            "their forecasts stand."
        )
    if any(one.kind == Kind.ROUNDED_AS_FAR_AS_STORED for one in rounded):
        note(
            "  These forecasts hold only their losses, so covariates and the data before the "
            "first forecast were not checked."
        )
    return revisions
