"""What models with covariates share: own history, outside columns, and directions to move in."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from fdes import semimetrics
from fdes._errors import InputError, check_count
from fdes._intake.returns import windows
from fdes._models.directions import direction_names, directions_of
from fdes._numerics.linear import project
from fdes._panel.layout import Layout
from fdes._panel.method import Estimates, Params, padded
from fdes._panel.model import Model
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Axes, Queries, Series, Task
from fdes._panel.tags import Levels, Tags
from fdes._status import Failure, Status
from fdes._types import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete training pairs, in time order (or as the bootstrap drew them)."""

    parts: list[Array]  # Side by side, the columns of `CovariateModel._columns`; often views.
    loss: Array  # (n,)
    rows: Array  # (n,) positions in the series.

    @cached_property
    def x(self) -> Array:
        return _side_by_side(self.parts, len(self.loss))

    def split(self, points: int) -> tuple[Array, Array]:
        """The curves, uncopied, and the scalars beside them."""
        first, *others = self.parts
        beside = [first[:, points:], *others] if first.shape[1] > points else others
        return first[:, :points], _side_by_side(beside, len(self.loss))


def _side_by_side(parts: list[Array], n: int) -> Array:
    if len(parts) == 1:
        return np.ascontiguousarray(parts[0])
    return np.ascontiguousarray(np.concatenate(parts, axis=1)) if parts else np.empty((n, 0))


@lru_cache(maxsize=64)
def _columns(layout: Layout, lags: int, context: tuple[str, ...]) -> Layout:
    own = layout.with_history(lags)
    return Layout(own.blocks, (*own.scalars, *context))


class CovariateModel(Model):
    """A model of the loss given a row of covariates. Subclasses have a field `lags`.

    Without X the row is the series' own history. A curve in X takes its place. Other columns of X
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
        is_curve = not layout.all_named and (self._tags.reads_curves or layout.is_history)
        return 0 if is_curve else self.lags or 0

    @property
    def _tags(self) -> Tags:
        semimetric = getattr(self, "semimetric", None)
        return Tags(semimetric is not None, Levels.GIVEN_X, semimetric=semimetric)

    def _columns(self, task: Task) -> Layout:
        """The columns of a row: a curve or block of `n_points`, then scalars."""
        return _columns(task.layout, self._lags(task.layout), task.context)

    def _parts(self, series: Series, task: Task, rows: Array | slice) -> list[Array]:
        """The own history, X and the context at `rows`, as far as the model has them."""
        lags = self._lags(task.layout)
        history = [windows(series.loss, lags, task.sign)[rows]] if lags else []
        outside = (series.X if task.layout.width else None, series.context)
        return history + [matrix[rows] for matrix in outside if matrix is not None]

    def _rows(self, series: Series, task: Task, queries: Queries) -> Array:
        parts, lags = self._parts(series, task, queries.rows), self._lags(task.layout)
        if lags and queries.history is not None:
            parts[0] = queries.history[:, -lags:]
        if task.layout.width and queries.X is not None:
            parts[bool(lags)] = queries.X
        return _side_by_side(parts, len(queries))

    def _sample(self, series: Series, task: Task) -> Sample:
        lags, drawn = self._lags(task.layout), series.resample
        rows = np.arange(lags, series.n_complete) if drawn is None else drawn[drawn >= lags]
        taken = slice(lags, series.n_complete) if drawn is None else rows
        parts, loss = self._parts(series, task, taken), series.target[taken]
        if task.layout.width and np.isnan((outside := parts[bool(lags)]).sum()):
            complete = ~np.isnan(outside).any(axis=1)
            parts, loss, rows = [part[complete] for part in parts], loss[complete], rows[complete]
        if len(rows) < MIN_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        return Sample(parts, loss, rows)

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
        return padded(estimates, usable, Status.MISSING_COVARIATE, len(task.alpha))

    def _curve_size(self, task: Task) -> int:
        """How many coordinates a semimetric makes of the curve; 0 if columns are used as such."""
        return 0

    def _curve_map(self, params: Params, task: Task) -> Array:
        """The ``(n_points, coordinates)`` map, where `_curve_size` is not 0."""
        return params["projection"]

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return direction_names(self._columns(replace(task, context=())), self._curve_size(task))

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        columns, sample = self._columns(replace(task, context=())), self._sample(series, task)
        latest = Queries(np.array([len(series.loss)]), X=series.latest_X[None])
        today = self._rows(series, task, latest)[0, : columns.width]
        matrix = self._curve_map(params, task) if (size := self._curve_size(task)) else None
        return directions_of(columns, sample.x[:, : columns.width], today, matrix, size)


def projection_schema(columns: Layout, size: int) -> Schema:
    """The schema of a semimetric's map, stored as "projection"."""
    return Schema(
        {
            "projection": Variable(
                ("curve_point", "coordinate"), "map from curve to coordinates", None
            )
        },
        {"curve_point": columns.point_labels, "coordinate": np.arange(1, size + 1)},
    )


def projection_size(semimetric: Any, columns: Layout) -> int:
    if not columns.n_points:
        raise InputError(
            f"a curve is needed, but X holds only the scalars {list(columns.scalars)}. Set lags= "
            "to put them beside the series' own history, or check whether y and X were swapped"
        )
    return curves_size(semimetric, columns)


def curves_size(semimetric: Any, columns: Layout) -> int:
    return sum(semimetrics._size(semimetric, block.grid) for block in columns.blocks)


def curves_map(semimetric: Any, columns: Layout, x: Array, loss: Array) -> Array:
    """The map of each curve to coordinates of its own. Each curve's widest coordinate gets the
    spread of the first's, so that units do not decide which one counts."""
    maps = [semimetrics._learn(semimetric, x[:, own], b.grid, loss) for own, b in columns.placed()]
    if len(maps) == 1:
        return maps[0]
    placed = zip(columns.placed(), maps, strict=True)
    spreads = [project(x[:, own], matrix).std(axis=0).max() for (own, _), matrix in placed]
    factors = [(spreads[0] or 1.0) / spread if spread else 0.0 for spread in spreads]
    return block_diag(*(factor * matrix for factor, matrix in zip(factors, maps, strict=True)))


def learn_projection(semimetric: Any, sample: Sample, columns: Layout) -> Array:
    return curves_map(semimetric, columns, sample.parts[0], sample.loss)


def to_coordinates(x: Array, projection: Array) -> Array:
    """Rows with the curve replaced by its coordinates; the scalars follow unchanged."""
    points = len(projection)
    coordinates = project(x[:, :points], projection)
    return coordinates if x.shape[1] == points else np.hstack([coordinates, x[:, points:]])
