"""What models with covariates share: own history, outside columns, and directions to move in."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from fdes import semimetrics
from fdes._data.returns import windows
from fdes._errors import InputError, check_count
from fdes._numerics.linear import project
from fdes._panel.model import Estimates, Model, Params, spread
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.scenarios import with_history
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Axes, Layout, Queries, Series, Task
from fdes._status import Failure, Status
from fdes._types import Array

_MOST_DIRECTIONS = 3


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete training pairs, in time order (or as the bootstrap drew them)."""

    x: Array  # (n, columns), as `CovariateModel._columns` describes them.
    loss: Array  # (n,)
    rows: Array  # (n,) positions in the series.


@lru_cache(maxsize=64)
def _columns(layout: Layout, lags: int, context: tuple[str, ...]) -> Layout:
    own = with_history(layout, lags)
    return Layout(own.dim, own.labels, own.labelled, (*own.scalars, *context))


class CovariateModel(Model):
    """A model of the loss given a row of covariates. Subclasses have a field `lags`.

    Without X the row is the series' own history. A curve in X takes its place. Named scalars in X
    stand beside the history if `lags` is set, and alone if not.
    """

    lags: int | None
    _default_lags: ClassVar[int] = 1

    @abstractmethod
    def _estimate(
        self, params: Params, series: Series, task: Task, x: Array, losses: Array | None
    ) -> Estimates:
        """`_predict` for complete query rows `x`; `_sample` has the training pairs, if needed."""

    def _validate(self) -> None:
        if self.lags is not None:
            check_count("lags", self.lags)

    def _lags(self, layout: Layout) -> int:
        if not layout.width:
            return self.lags or self._default_lags
        return (self.lags or 0) if layout.all_named else 0

    def _columns(self, task: Task) -> Layout:
        """The columns of a row: a curve or block of `n_points`, then scalars."""
        return _columns(task.layout, self._lags(task.layout), task.context)

    def _rows(self, series: Series, task: Task, queries: Queries) -> Array:
        rows, parts = queries.rows, []
        if lags := self._lags(task.layout):
            if queries.history is None:
                parts.append(windows(task.sign * series.loss, lags)[rows])
            else:
                parts.append(queries.history[:, -lags:])
        if task.layout.width:
            parts.append(series.X[rows] if queries.X is None else queries.X)
        if series.context is not None:
            parts.append(series.context[rows])
        return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.hstack(parts)

    def _sample(self, series: Series, task: Task) -> Sample:
        rows = series.training_rows()
        if lags := self._lags(task.layout):
            rows = rows[rows >= lags]
        x = self._rows(series, task, Queries(rows))
        if np.isnan(x.sum()):
            complete = ~np.isnan(x).any(axis=1)
            x, rows = x[complete], rows[complete]
        if len(rows) < MIN_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        return Sample(x, series.target[rows], rows)

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        x = self._rows(series, task, queries)
        if np.isfinite(x.sum()):
            return self._estimate(params, series, task, x, queries.losses)
        if np.isinf(x).any():
            raise InputError("X holds an infinite value; use NaN for a gap")
        usable = ~np.isnan(x.sum(axis=1))
        if not usable.any():
            raise Failure(Status.MISSING_COVARIATE)
        estimates = self._estimate(params, series, task, x[usable], queries.take(usable).losses)
        return spread(estimates, usable, Status.MISSING_COVARIATE, len(task.alpha))

    def _curve_size(self, task: Task) -> int:
        """How many coordinates a semimetric makes of the curve; 0 if columns are used as such."""
        return 0

    def _curve_map(self, params: Params, task: Task) -> Array:
        """The ``(n_points, coordinates)`` map, where `_curve_size` is not 0."""
        return params["projection"]

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        columns = self._columns(task)
        names = columns.names[: columns.width - len(task.context)]
        if size := self._curve_size(task):
            components = (f"PC{i + 1}" for i in range(min(size, _MOST_DIRECTIONS)))
            return (*components, *names[columns.n_points :])
        return names

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        columns = self._columns(task)
        x = self._sample(series, task).x[:, : columns.width - len(task.context)]
        center = x.mean(axis=0)
        centred, steps = x - center, np.eye(len(center))
        if not (size := self._curve_size(task)):
            return Axes(center, steps, centred)
        points = columns.n_points
        scores, shapes = _principal_shapes(
            centred[:, :points], self._curve_map(params, task), min(size, _MOST_DIRECTIONS)
        )
        directions = np.vstack([shapes @ steps[:points], steps[points:]])
        return Axes(center, directions, np.hstack([scores, centred[:, points:]]))


def _principal_shapes(centred: Array, matrix: Array, count: int) -> tuple[Array, Array]:
    """Scores on the semimetric's principal directions, and the mean curve for a unit of each."""
    coordinates = centred @ matrix
    variances, axes = np.linalg.eigh(coordinates.T @ coordinates)
    variances, scores = variances[::-1][:count], coordinates @ axes[:, ::-1][:, :count]
    moving = variances > 1e-13 * variances[0]
    shapes = (scores.T @ centred) * (moving / np.where(moving, variances, 1))[:, None]
    # A direction's sign is arbitrary: let a positive score raise the curve where it moves most.
    signs = np.where(shapes[np.arange(count), np.abs(shapes).argmax(axis=1)] < 0, -1.0, 1.0)
    return scores * signs, shapes * signs[:, None]


def projection_schema(columns: Layout, size: int) -> Schema:
    """The schema of a semimetric's map, stored as "projection"."""
    return Schema(
        {
            "projection": Variable(
                ("curve_point", "coordinate"), "map from curve to coordinates", None
            )
        },
        {"curve_point": columns.grid, "coordinate": np.arange(1, size + 1)},
    )


def projection_size(semimetric: Any, columns: Layout) -> int:
    if not columns.n_points:
        raise InputError(
            f"a curve is needed, but X holds only the scalars {list(columns.scalars)}. Set lags= "
            "to put them beside the series' own history, or check whether y and X were swapped"
        )
    return semimetrics._size(semimetric, columns.grid)


def learn_projection(semimetric: Any, sample: Sample, columns: Layout) -> Array:
    return semimetrics._learn(
        semimetric, sample.x[:, : columns.n_points], columns.grid, sample.loss
    )


def to_coordinates(x: Array, projection: Array) -> Array:
    """Rows with the curve replaced by its coordinates; the scalars follow unchanged."""
    points = len(projection)
    coordinates = project(x[:, :points], projection)
    return coordinates if x.shape[1] == points else np.hstack([coordinates, x[:, points:]])
