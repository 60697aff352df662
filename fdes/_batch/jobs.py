"""The work on one chunk of series. A job is sent to workers, and needs no file there."""

import json
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from fdes._batch import findings
from fdes._forecasting.envelope import with_envelope
from fdes._forecasting.forecast import next_period, run
from fdes._forecasting.next_limits import with_next_limits
from fdes._forecasting.update import Update
from fdes._forecasting.walk import Schedule
from fdes._models.scale.measures import takes_measures, with_measures
from fdes._panel.bootstrap import Bootstrap
from fdes._panel.curve_response import as_curves, curve_dim
from fdes._panel.doubts import Spike, find_spikes, has_spikes, on_all
from fdes._panel.fit import Fit
from fdes._panel.inputs import Panel, bind
from fdes._panel.model import Model
from fdes._panel.next_date import warn_of_next_day, with_next_day
from fdes._panel.pool import with_pool
from fdes._panel.scenarios import Scenarios
from fdes._panel.series import Task
from fdes._settings import encode
from fdes._status import Status, is_failure
from fdes._types import Array


@dataclass(frozen=True)
class Chunk:
    y: xr.DataArray
    X: xr.DataArray | Mapping[str, xr.DataArray] | None = None
    previous: xr.Dataset | None = None  # Forecasts to extend.
    since: xr.DataArray | None = None  # For each series, how many of their rows are to stand.
    measures: Mapping[str, Any] = field(default_factory=dict)  # Bars, or realised volatility.
    pool: Mapping[str, xr.DataArray] = field(default_factory=dict)  # Learned from all chunks.
    path_moves: Mapping[str, xr.DataArray] = field(default_factory=dict)  # The pool's, by stress.

    def arrays(self) -> Iterator[xr.DataArray]:
        """All the data that a result depends on."""
        previous = [] if self.previous is None else [self.previous[["data_digest", "ES"]]]
        given = (
            self.y,
            self.X,
            self.since,
            *previous,
            *self.measures.values(),
            *self.pool.values(),
            *self.path_moves.values(),
        )
        for one in given:
            if one is not None:
                yield from one.values() if isinstance(one, Mapping) else [one]

    def update(self, model: Model, next_date: str | None = None) -> Update:
        assert self.previous is not None
        y = as_curves(self.y, None, curve_dim(self.previous), "time")
        return Update.of(self.previous, y, self.X, with_measures(model, **self.measures), next_date)


class Job(Protocol):
    @property
    def measures(self) -> tuple[str, ...]:
        """Which of the source's measures the chunks carry."""

    def __call__(self, chunk: Chunk, alone: bool) -> xr.Dataset:
        """The result. A chunk that is `alone` may spread its own work through dask."""

    def prepare(self, chunk: Chunk) -> None:
        """Check the settings against the data, in the user's process."""

    def fingerprint(self) -> str:
        """All settings that the result depends on."""

    def failures(self, result: xr.Dataset) -> Array:
        """For each series, the status that kept it from being estimated in full, or 0."""


@dataclass(frozen=True)
class ModelJob:
    model: Model
    alpha: tuple[float, ...]
    tail: str
    measures: tuple[str, ...] = field(default=(), kw_only=True)  # Which the chunks carry.
    pool: bool = field(default=False, kw_only=True)
    curve: bool = field(default=False, kw_only=True)  # The series are the points of one curve.
    next_date: str | None = field(default=None, kw_only=True)  # Or an exchange's code.

    def _response(self, chunk: Chunk) -> xr.DataArray:
        return as_curves(chunk.y, None, "asset" if self.curve else None, "time")

    def bind(self, chunk: Chunk) -> tuple[Model, Panel, Task, xr.DataArray]:
        model = with_measures(self.model, **chunk.measures)
        model, panel, task, y = bind(
            model, self._response(chunk), chunk.X, self.alpha, self.tail, "time"
        )
        panel = with_next_day(model, panel, self.next_date)
        return model, panel, replace(task, horizon=self._horizon()), y

    def _horizon(self) -> int:
        return 1

    def prepare(self, chunk: Chunk) -> None:
        model, panel, task, _ = self.bind(chunk)
        model._prepare(task, panel.y.sizes["time"])
        warn_of_next_day(model, panel)

    def _training(self, count: int) -> tuple[int, int]:
        return on_all(count)

    def spikes(self, chunk: Chunk) -> list[Spike]:
        """In the user's process, where the warning is given. Few chunks have any."""
        if not (takes_measures(self.model) and has_spikes(chunk.y)):
            return []
        model, panel, task, _ = self.bind(chunk)
        return list(find_spikes(model, *with_pool(model, panel, task, chunk.pool), self._training))

    def fingerprint(self) -> str:
        settings = {**vars(self), "model": encode(self.model), "job": type(self).__name__}
        return json.dumps(settings, default=asdict, sort_keys=True)


def _by_series(array: xr.DataArray) -> Array:
    return array.variable.transpose("asset", ...).values.reshape(array.sizes["asset"], -1)


def _is_inner(dim: Hashable) -> bool:
    """Whether parameters along it are a map that only the model can read."""
    return str(dim).endswith("curve_point") or "trait_" in str(dim)


def _first_failure(status: Array) -> Array:
    return np.where(is_failure(status), status, 0).max(axis=1, initial=0)


@dataclass(frozen=True)
class Estimate(ModelJob):
    """Risk over a grid of covariates, next-period risk, and what was learned."""

    points: int
    surface: bool
    bootstrap: Bootstrap | None
    confidence: float | None = None
    horizon: int = field(default=1, kw_only=True)
    stress: tuple[str, ...] = field(default=(), kw_only=True)

    def _horizon(self) -> int:
        return self.horizon

    def _risk(self, fit: Fit, scenarios: Scenarios | None, alone: bool) -> xr.Dataset:
        if self.bootstrap is None:
            return fit._with_confidence(self.confidence)._predict(scenarios)
        return fit._bootstrap(scenarios, self.bootstrap, parallel=alone)

    def __call__(self, chunk: Chunk, alone: bool) -> xr.Dataset:
        model = with_measures(self.model, **chunk.measures)
        asked = self.alpha, self.tail, "time", self.horizon, chunk.pool, self.next_date
        fit = model._fit_class()._estimate(model, self._response(chunk), chunk.X, *asked)
        found = []
        if self.stress:
            found.append(findings.after_stress(fit, self.stress, self.confidence, chunk.path_moves))
        result = None  # The grid comes first, so that one too large is refused at once.
        # The points of a curve have risk curves only along covariates that were asked for.
        moves = fit._task.layout.width or not self.curve
        if (moves and model._axis_names(fit._task)) or self.surface:
            grid = fit.grid(self.points, surface=self.surface)
            scenarios = fit._scenarios(grid)
            result = self._risk(fit, scenarios and replace(scenarios, foreign=False), alone)
            found.append(findings.of_curve(fit))
        following = self._risk(fit, None, alone)
        result = following if result is None else result
        extra = {}
        for name, array in following.data_vars.items():
            stem, _, part = str(name).partition("_")
            label = f"{stem}_next_{part}" if stem in ("VaR", "ES") and part else f"{name}_next"
            extra[label] = array.assign_attrs(next_period(array.attrs))
        for name, array in fit.params.data_vars.items():
            if result.sizes["alpha"] > 1:  # Or one level's value would stand in the rows of all.
                array = fit.params.get(f"{name}_by_level", array)
            own = set(array.dims) - {"asset", "alpha"}
            telling = all(array.sizes[dim] > 1 for dim in own) and not any(map(_is_inner, own))
            if telling and name not in result and not own & set(result.dims):
                extra[str(name)] = array
        for more in found:
            result = (
                result.assign(more.data_vars).assign_coords(more.coords).assign_attrs(more.attrs)
            )
        return result.assign(extra)

    def failures(self, result: xr.Dataset) -> Array:
        return _first_failure(_by_series(result["status_next"]))


@dataclass(frozen=True)
class Forecast(ModelJob):
    schedule: Schedule
    needs_next: bool  # Whether a missing forecast for the period after the data is a failure.
    limits: bool = field(default=False, kw_only=True)  # Of that forecast.

    def _horizon(self) -> int:
        return self.schedule.horizon

    def _training(self, count: int) -> tuple[int, int]:
        return self.schedule.latest_training(count)

    def __call__(self, chunk: Chunk, alone: bool) -> xr.Dataset:
        if chunk.since is not None:
            result = chunk.update(self.model, self.next_date).extend(chunk.since, chunk.pool)
        else:
            model, panel, task, y = self.bind(chunk)
            result = run(model, panel, task, y, self.schedule, chunk.pool)
            result = with_envelope(result, model, panel, task, self.schedule)
        if not self.limits:
            return result
        return with_next_limits(result, *self.bind(chunk)[:3], self.schedule, chunk.pool)

    def failures(self, result: xr.Dataset) -> Array:
        # A day without covariates is a gap in the data, unless it leaves no forecast at all.
        status = _by_series(result["status"])
        gaps = (status == Status.NOT_FORECAST) | (status == Status.MISSING_COVARIATE)
        failed = _first_failure(np.where(gaps, 0, status))
        following = _first_failure(_by_series(result["status_next"]))
        if self.needs_next:
            failed = np.where(failed > 0, failed, following)
        nothing = np.isnan(_by_series(result["VaR"])).all(axis=1) & (failed == 0)
        return np.where(nothing, np.where(following > 0, following, Status.TOO_SHORT), failed)
