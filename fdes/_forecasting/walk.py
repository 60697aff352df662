"""Walking forward through one series. These functions run in dask workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdes._errors import InputError, check_count
from fdes._forecasting.digest import digests
from fdes._models.default_walk import walk_default
from fdes._panel.inputs import unpack
from fdes._panel.method import Estimates, Params
from fdes._panel.model import Model
from fdes._panel.running import MIN_OBSERVATIONS, flag, learn, pit_of, store
from fdes._panel.schema import standard
from fdes._panel.series import Queries, Series, Task
from fdes._status import Failure, Status
from fdes._types import Array

RISK = ("VaR", "ES", "status")


@dataclass(frozen=True)
class Schedule:
    """When the model is fitted, and on what. All counts are in valid observations."""

    min_train: int
    window: int | None
    refit: int
    horizon: int

    @classmethod
    def of(cls, min_train: int | None, window: int | None, refit: int, horizon: int) -> "Schedule":
        if min_train is None:
            min_train = 500 if window is None else window
        return cls(min_train, window, refit, horizon)

    def latest_training(self, count: int) -> tuple[int, int]:
        """Where the sample of the last fit to `count` observations starts and ends, if any."""
        if count < self.min_train:
            return 0, 0
        origin = count - (count - self.min_train) % self.refit
        return 0 if self.window is None else max(origin - self.window, 0), origin

    def __post_init__(self) -> None:
        check_count("refit", self.refit)
        check_count("horizon", self.horizon)
        if self.window is not None:
            check_count("window", self.window, MIN_OBSERVATIONS)
        check_count("min_train", self.min_train, MIN_OBSERVATIONS)
        if (shortest := min(self.min_train, self.window or self.min_train)) < 2 * self.horizon:
            raise InputError(
                f"horizon={self.horizon} is too long to learn from {shortest} observations"
            )


def walk(model: Model, task: Task, schedule: Schedule, series: Series, first: int) -> Estimates:
    """Forecasts for the rows from `first` to the period after the data, with their "cdf"."""
    last = len(series.loss)
    schema = standard(*RISK, "tail_count")
    found = schema.blank(task.alpha, last + 1) | {"cdf": np.full((last + 1, 1), np.nan)}
    found["status"][:last] = Status.NOT_FORECAST
    if last < schedule.min_train:
        found["status"][last] = Status.TOO_SHORT
        return found
    outcomes, steps = np.append(series.target, np.nan)[:, None], np.arange(last + 1)
    found["status"][first:] = Status.OK
    params: Params | None = None
    origins = range(first - (first - schedule.min_train) % schedule.refit, last + 1, schedule.refit)
    if schedule.window is None:
        origins, quick = walk_default(model, series, task, origins, first)
        for rows, estimates in quick:
            store(found, estimates, rows)
    for origin in origins:
        start = 0 if schedule.window is None else max(origin - schedule.window, 0)
        rows = slice(max(origin, first), min(origin + schedule.refit, last + 1))
        queries = Queries(steps[rows.start - start : rows.stop - start], losses=outcomes[rows])
        try:
            known = series.window(start, origin, origin)
            params = learn(model, known, task, params)
            if rows.stop - 1 > origin:
                known = series.window(start, origin, rows.stop - 1)
            store(found, model._predict(params, known, task, queries), rows)
        except Failure as failure:
            found["status"][rows] = failure.status
    found["tail_count"] /= task.horizon  # Overlapping outcomes repeat the same bad days.
    return flag(found, task.alpha)


def forecast_series(
    model: Model, task: Task, schedule: Schedule, shown: Array, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    """One series' forecasts at the `shown` positions of the calendar, and for the next period.

    An input "done" says how many observations were forecast before. They are skipped, but for the
    last few, whose outcomes were incomplete then.
    """
    series, positions = unpack(arrays, task)
    first = max(int(arrays.get("done", 0)) - schedule.horizon + 1, schedule.min_train)
    found = walk(model, task, schedule, series, first)
    loss = np.append(series.target, np.nan)
    found |= {"pit": pit_of(found["cdf"][:, 0], loss, found["VaR"], task.alpha), "loss": loss}
    result = standard(*RISK, "loss", "pit").blank(task.alpha, len(arrays["y"]))
    result["status"][:] = Status.NOT_FORECAST
    for name, values in result.items():
        values[positions[first:]] = found[name][first:-1]
    return {
        **{name: values[shown] for name, values in result.items()},
        **{f"{name}_next": found[name][-1] for name in RISK},
        **digests(series, arrays, positions, shown, schedule.min_train),
    }
