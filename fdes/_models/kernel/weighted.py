"""What the two kernel estimators share: a weighted sample of losses around each query."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdes._models.covariates import CovariateModel, Sample
from fdes._numerics.curves import arrange
from fdes._numerics.linear import Spans
from fdes._numerics.tails import FIELDS
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import Schema, standard
from fdes._panel.series import Queries, Series, Task
from fdes._status import Status
from fdes._types import Array


@dataclass(frozen=True, eq=False)
class Cloud:
    """Training points in the layout of the compiled loops: by loss, largest first."""

    coordinates: Array  # (d, n)
    loss: Array
    times: Array

    @classmethod
    def of(cls, sample: Sample, projection: Array, weight: Array) -> "Cloud":
        """The curves under `projection`, then the scalars times `weight`; see `arrange`."""
        curves, scalars = sample.split(len(projection))
        whole = Spans.whole(len(sample.loss))
        coordinates, loss, order = arrange(
            curves, scalars, sample.loss, whole, projection[None], weight[None]
        )
        return cls(coordinates, loss, sample.rows[order])

    def around(self, queries: Array) -> Iterator[tuple[Array, Array]]:
        """The points' coordinates with those of some queries, until all queries have been given."""
        yield self.coordinates, queries

    def around_own(self, scored: Array) -> Iterator[tuple[Array, Array]]:
        """The same where the queries are among the points, and are given by their positions."""
        yield self.coordinates, scored

    def evenly_in_time(self, count: int | None) -> Array:
        """The positions of at most `count` points to score."""
        in_time = np.argsort(self.times, kind="stable")
        if count is None or count >= len(in_time):
            return in_time
        return in_time[np.linspace(0, len(in_time) - 1, count).round().astype(int)]


class KernelModel(CovariateModel):
    @abstractmethod
    def _weighted_samples(
        self, params: Params, series: Series, task: Task, x: Array
    ) -> Iterator[tuple[Array, Array]]:
        """For each row of `x`, the losses from the largest down, and their weights."""

    def _neighborhoods(
        self, params: Params, series: Series, task: Task, queries: Queries
    ) -> Iterator[tuple[Array, Array] | Status]:
        """For each query, descending losses with positive weights that sum to one, or why not.

        This lets other models put their own statistic on the kernel's weights.
        """
        x = self._rows(series, task, queries)
        usable = np.isfinite(x.sum(axis=1))
        samples = self._weighted_samples(params, series, task, x[usable])
        for complete in usable:
            if not complete:
                yield Status.MISSING_COVARIATE
                continue
            loss, weight = next(samples)
            kept = weight > 0
            yield (loss[kept], weight[kept] / weight.sum()) if kept.any() else Status.NO_NEIGHBORS

    def _outputs(self, task: Task) -> Schema:
        return standard(*FIELDS) if task.inference else standard("VaR", "ES", "tail_count")


def leak_gap(sample: Sample, points: int, task: Task) -> int:
    """How many periods on either side share data with a row: overlapping histories and targets."""
    curves = sample.parts[0][:200, :points]
    overlap = points > 1 and np.mean(curves[1:, :-1] == curves[:-1, 1:]) > 0.8
    return min(points * bool(overlap) + task.horizon - 1, len(sample.loss) // 4)


def points_of(losses: Array | None, m: int) -> Array:
    return np.empty((m, 0)) if losses is None else np.array(losses, order="C")


def as_estimates(risk: Array, distribution: Array) -> Estimates:
    """The arrays of a compiled loop, by name."""
    estimates = {name: risk[..., i] for i, name in enumerate(FIELDS)}
    if distribution.size:
        estimates.update(cdf=distribution[..., 0], density=distribution[..., 1])
    return estimates


def smoothed_density(loss: Array, weight: Array, points: Array) -> Array:
    """A density for an unsmoothed law: Epanechnikov's kernel with Silverman's bandwidth."""
    spread = np.sqrt(weight @ (loss - weight @ loss) ** 2)
    width = 2.345 * spread * (weight @ weight) ** 0.2
    if not width > 0:
        return np.full(len(points), np.nan)
    return (
        np.array([weight @ np.maximum(1 - ((p - loss) / width) ** 2, 0) for p in points])
        * 0.75
        / width
    )
