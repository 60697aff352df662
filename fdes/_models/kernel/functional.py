"""The functional double-kernel estimator of Ait-Hennani, Kaid, Laksaci and Rachdi (2022)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from fdes import semimetrics
from fdes._errors import InputError, check_choice, check_count, check_number
from fdes._models.covariates import (
    Sample,
    learn_projection,
    projection_schema,
    projection_size,
)
from fdes._models.kernel.distances import DistanceCloud
from fdes._models.kernel.weighted import (
    Cloud,
    KernelModel,
    as_estimates,
    leak_gap,
    points_of,
    smoothed_density,
)
from fdes._numerics.cross_validation import LOCAL_ES_NEIGHBORS, SELECTORS, score_sums
from fdes._numerics.far_tail import ANCHOR, NO_EXTENSION, SHAPE, extensions
from fdes._numerics.linear import project
from fdes._numerics.neighbors import KERNELS, LOCAL, kernel_risk, neighborhood
from fdes._numerics.shortlists import shortlists
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Series, Task
from fdes._panel.tags import Levels, Tags
from fdes._settings import show
from fdes._status import Failure, Status
from fdes._types import Array

_AUTO_NEIGHBORS = 10
# In standard deviations of the loss. The widest adds 5% to the variance; more would bias ES.
_AUTO_BANDWIDTHS = (0.0, 0.125, 0.25, 0.5)
_UNSMOOTHED, _FULLY_SMOOTHED = -0.5, 0.15  # Shapes of a tail: bounded, and as in markets.


@cache
def _usual(history: bool, points: int) -> tuple[semimetrics.Semimetric]:
    size = max(1, min(2 if history else 3, points))
    return (semimetrics.Path(size, 0.9) if history else semimetrics.PCA(size),)


def rule_of_thumb(descending: Array, tail_shape: float = math.inf) -> float:
    """Silverman's bandwidth for Epanechnikov's kernel.

    The spread is that of the middle or of the tail, whichever is less: smoothing across a gap or
    past the end of a bounded law would move VaR to where no loss ever falls. Smoothing also
    widens a law, and a light tail most, so a known `tail_shape` below a market's gets less of it.
    """
    far, near, upper, lower = (
        descending.item(int(p * len(descending))) for p in (0.025, 0.1, 0.25, 0.75)
    )
    spread = min(1.5 * (upper - lower) / 1.349, (far - near) / 0.678)
    spread *= min(max((tail_shape - _UNSMOOTHED) / (_FULLY_SMOOTHED - _UNSMOOTHED), 0), 1)
    # With none at all, rounding would decide whether a loss at an atom exceeds VaR.
    return max(2.345 * spread * len(descending) ** -0.2, 1e-9 * (descending[0] - descending[-1]))


def _listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


@dataclass(frozen=True)
class FunctionalKernel(KernelModel):
    """VaR and ES given a curve, from the losses that followed similar curves.

    With weights ``w_i ∝ K(d(x, X_i) / a)``, the loss has the distribution function
    ``F(v) = Σ w_i H((v - L_i) / b)``, where H integrates Epanechnikov's kernel. VaR is its
    quantile and ES its tail mean (Ait-Hennani, Kaid, Laksaci and Rachdi 2022).

    Parameters
    ----------
    semimetric : the distance d, from `fdes.semimetrics`, or a list of them; PCA(3) by default.
        "auto" takes ``Path(2, 0.9)`` for the series' own history, and PCA(3) for other curves.
        Any function of two sets of curves will do too, such as scikit-fda's ``l1_distance``.
    kernel : K, one of "quadratic", "beta" and "uniform".
    neighbors : the radius a reaches this many curves: a count, a share of the sample below 1, a
        list of candidates, or "auto".
    bandwidth : a fixed radius a, or a list of candidates, in place of `neighbors`.
    response_bandwidth : b, in the units of y: a number (0 for no smoothing), a list, "auto",
        "rule" for Silverman's rule on a robust spread, or "local" for the distance from the
        unsmoothed VaR to its k-th nearest loss.
    selector : the cross-validation score: "pinball", "median", "local-es" or "fz0".
    cv_points : score at most this many points, evenly spaced in time; None scores all.
    cv_gap : also leave out this many periods on either side of a scored point. By default the
        history's length where curves overlap, and 0 where they do not.
    lags : the length of the series' own history: 30 when X is omitted. If set, named scalars in X
        stand beside that history, each scaled to the spread of its leading coordinate.
    extend_tail : beyond the VaR at 2.5%, or beyond the 150 largest losses of a longer sample,
        follow a generalised Pareto law. A tail that is bounded, or that such a law does not fit,
        is left as it is.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> model = fdes.FunctionalKernel(lags=10, neighbors=[500, 2000], response_bandwidth=0)
    >>> model.fit(r).params.cv_score.shape
    (1, 2, 1)
    """

    semimetric: Any = None
    kernel: str = "quadratic"
    neighbors: float | Sequence[float] | str = "auto"
    bandwidth: float | Sequence[float] | None = None
    response_bandwidth: float | Sequence[float] | str = "auto"
    selector: str = "pinball"
    cv_points: int | None = 2000
    cv_gap: int | None = None
    lags: int | None = None
    extend_tail: bool = False

    _default_lags: ClassVar[int] = 30

    def _validate(self) -> None:
        super()._validate()
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("extend_tail", self.extend_tail, (False, True))
        check_choice("selector", self.selector, SELECTORS)
        for name in ("semimetric", "neighbors", "bandwidth", "response_bandwidth"):
            if getattr(self, name) == ():
                raise InputError(f"{name} is an empty list; give at least one candidate")
        if self.semimetric not in (None, "auto"):
            for semimetric in _listed(self.semimetric):
                semimetrics._check(semimetric, distances=True)
        if self.bandwidth is not None:
            if self.neighbors not in ("auto", None):
                raise InputError("give neighbors or bandwidth, not both: each sets the radius")
            for radius in _listed(self.bandwidth):
                check_number("bandwidth", radius, 0, math.inf)
        elif self.neighbors != "auto":
            for k in _listed(self.neighbors):
                if not (isinstance(k, float) and (0 < k < 1 or (k > 1 and k.is_integer()))):
                    check_count("neighbors", k)
        if self.response_bandwidth not in ("auto", "local", "rule"):
            for b in _listed(self.response_bandwidth):
                check_number("response_bandwidth", b, 0, math.inf, "[)")
        if self.cv_points is not None:
            check_count("cv_points", self.cv_points)
        if self.cv_gap is not None:
            check_count("cv_gap", self.cv_gap, 0)

    @property
    def _by_radius(self) -> bool:
        return self.bandwidth is not None

    @property
    def _size_name(self) -> str:
        return "bandwidth" if self._by_radius else "neighbors"

    @cached_property
    def _selects(self) -> bool:
        choices = (getattr(self, self._size_name), self.response_bandwidth)
        listed = any(isinstance(choice, tuple) for choice in (self.semimetric, *choices))
        return listed or "auto" in choices

    @property
    def _tags(self) -> Tags:
        chosen = None if self.semimetric == "auto" else self.semimetric
        return Tags(levels=Levels.GIVEN_X, semimetric=chosen, weighs_by_spread=True)

    def _semimetrics(self, task: Task) -> tuple[Any, ...]:
        if self.semimetric not in (None, "auto"):
            return _listed(self.semimetric)
        columns = self._columns(task)
        shortest = min(map(len, columns.blocks), default=0)
        return _usual(self.semimetric == "auto" and columns.is_history, shortest)

    def _curve_size(self, task: Task) -> int:
        return max(projection_size(s, self._columns(task)) for s in self._semimetrics(task))

    def _prepare(self, task: Task, n_rows: int) -> None:
        self._curve_size(task)
        if self._by_radius or self.neighbors == "auto":
            return
        pairs = max(n_rows - self._lags(task.layout), 0)
        if (k := max(_listed(self.neighbors))) >= max(pairs, 1):
            raise InputError(
                f"neighbors={k} needs more than {k} observations with a full curve, and there "
                f"are {pairs}; ask for fewer neighbors"
            )

    def _schema(self, task: Task) -> Schema:
        columns, size = self._columns(task), self._size_name
        dims = (f"{size}_candidate", "response_bandwidth_candidate")
        sizes, widths = getattr(self, size), self.response_bandwidth
        counts = {
            dims[0]: _AUTO_NEIGHBORS if sizes == "auto" else len(_listed(sizes)),
            dims[1]: len(_AUTO_BANDWIDTHS if widths == "auto" else _listed(widths)),
        }
        meaning, units = ("radius", None) if self._by_radius else ("number of neighbours", "1")
        variables = {
            size: Variable((), meaning, units),
            "response_bandwidth": Variable((), "response bandwidth (missing if local)", SAME_AS_Y),
            f"{size}_tried": Variable(dims[:1], f"candidate {meaning}", units),
            "response_bandwidth_tried": Variable(
                dims[1:], "candidate response bandwidth", SAME_AS_Y
            ),
        }
        if isinstance(self.semimetric, tuple):
            counts = {"semimetric_candidate": len(self.semimetric), **counts}
            variables["semimetric"] = Variable(
                (), "chosen semimetric, counted from 1", choices=tuple(map(show, self.semimetric))
            )
        variables["cv_score"] = Variable(
            tuple(counts), f"cross-validated {self.selector} score", None
        )
        coords: dict[str, Any] = {dim: np.arange(1, n + 1) for dim, n in counts.items()}
        if any(map(semimetrics._is_distance, self._semimetrics(task))):
            variables["by_distance"] = Variable((), "1 if a function measures the distances")
        if columns.scalars:
            variables["scalar_weight"] = Variable(("scalar",), "factor on a scalar covariate", None)
            coords["scalar"] = np.array(columns.scalars, object)
        return Schema(variables, coords) | projection_schema(columns, self._curve_size(task))

    def _sizes(self, n: int, task: Task) -> Array:
        if self._by_radius:
            return np.array(_listed(self.bandwidth), float)
        if self.neighbors == "auto":
            # Fewer than 8 / alpha neighbours leave a tail so thin that it would be flagged.
            fewest = max(min(8 / task.alpha.min(), n / 8), 5)
            return np.geomspace(fewest, n - 1, _AUTO_NEIGHBORS).round()
        return np.array(
            [k if k >= 1 else max(int(k * n), 1) for k in _listed(self.neighbors)], float
        )

    def _extension(self, cloud: Cloud) -> Array:
        if not self.extend_tail:
            return NO_EXTENSION
        return extensions(cloud.loss, np.array([0, len(cloud.loss)]))

    def _widths(self, loss: Array, cloud: Cloud) -> Array:
        if self.response_bandwidth == "rule":
            shape = self._extension(cloud)[0, SHAPE] if self.extend_tail else math.inf
            return np.array([rule_of_thumb(cloud.loss, shape)])
        if self.response_bandwidth == "auto":
            return np.array(_AUTO_BANDWIDTHS) * loss.std()
        local = self.response_bandwidth == "local"
        return np.array([LOCAL] if local else _listed(self.response_bandwidth), float)

    def _geometry(self, semimetric: Any, sample: Sample, task: Task) -> Params:
        """The map from a row to coordinates, and the training points under it."""
        columns = self._columns(task)
        projection = learn_projection(semimetric, sample, columns)
        if isinstance(self.semimetric, tuple):  # All candidates share one shape.
            missing = self._curve_size(task) - projection.shape[1]
            projection = np.pad(projection, ((0, 0), (0, missing)))
        weight = np.full(len(columns.scalars), np.nan)
        cloud: Cloud
        if by_distance := semimetrics._is_distance(semimetric):
            cloud = DistanceCloud.measured(semimetric, sample, columns)
            weight = cloud.weight[len(columns.blocks) :]
        else:
            cloud = Cloud.of(sample, _in_use(projection), weight)
        found = {"projection": projection, "scalar_weight": weight, "cloud": cloud}
        return found | {"by_distance": by_distance}

    def _scores(self, cloud: Cloud, sizes: Array, widths: Array, gap: int, task: Task) -> Array:
        order = np.argsort(-sizes)
        reach = (
            len(cloud.loss) if self._by_radius else int(max(sizes.max(), LOCAL_ES_NEIGHBORS[-1]))
        )
        sums: Any = 0.0
        for coordinates, scored in cloud.around_own(cloud.evenly_in_time(self.cv_points)):
            sums += score_sums(
                coordinates,
                cloud.loss,
                cloud.times,
                scored,
                shortlists(coordinates, coordinates.T[scored], reach + 2 * gap + 1),
                gap,
                sizes[order],
                self._by_radius,
                KERNELS.index(self.kernel),
                widths,
                np.array([0.5]) if self.selector == "median" else task.alpha,
                SELECTORS.index(self.selector),
            )[np.argsort(order)]
        means = np.fmin.reduce(sums[..., 0] / np.where(sums[..., 1], sums[..., 1], np.nan), axis=-1)
        return np.where(np.isfinite(means), means, np.nan)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        sample = self._sample(series, task)
        sizes = self._sizes(len(sample.loss), task)
        if not (self._by_radius or min(sizes) < len(sample.loss)):
            message = (
                f"neighbors={sizes.min():g} needs more than the {len(sample.loss)} observations"
            )
            raise Failure(Status.TOO_SHORT, message, blames_input=True)
        geometries = [self._geometry(s, sample, task) for s in self._semimetrics(task)]
        widths = self._widths(sample.loss, geometries[0]["cloud"])
        scores = np.full((len(geometries), len(sizes), len(widths)), np.nan)
        best: tuple[Any, ...] = (0, 0, 0)
        if self._selects:
            possible, gap = self._by_radius | (sizes < len(sample.loss)), self.cv_gap
            if gap is None:
                gap = leak_gap(sample, self._columns(task).n_points, task)
            for into, geometry in zip(scores, geometries, strict=True):
                into[possible] = self._scores(geometry["cloud"], sizes[possible], widths, gap, task)
            best = self._best(scores)
        shown = np.array([np.nan]) if widths[0] == LOCAL else widths
        return geometries[best[0]] | {
            "semimetric": best[0] + 1,
            self._size_name: sizes[best[1]],
            "response_bandwidth": shown[best[2]],
            f"{self._size_name}_tried": sizes,
            "response_bandwidth_tried": shown,
            "cv_score": scores if isinstance(self.semimetric, tuple) else scores[0],
        }

    def _best(self, scores: Array) -> tuple[Any, ...]:
        if np.isnan(scores).all():
            raise Failure(
                Status.NO_NEIGHBORS if self._by_radius else Status.NO_CONVERGENCE,
                f"selector={self.selector!r} could score no candidate: it needs points within the "
                "bandwidth and outside cv_gap, and 'fz0' needs a positive ES",
                blames_input=not self._by_radius,
            )
        # Rounding must not choose between equal scores, or units would change the choice.
        least = np.nanmin(scores)
        return np.unravel_index(np.argmax(scores <= least + 1e-12 * abs(least)), scores.shape)

    def _chosen(self, params: Params, task: Task) -> Any:
        return self._semimetrics(task)[int(params.get("semimetric", 1)) - 1]

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        sample = self._sample(series, task)
        if not self._by_radius and params["neighbors"] >= len(sample.loss):
            params = params | {"neighbors": len(sample.loss) - 1}
        return params | self._geometry(self._chosen(params, task), sample, task)

    def _cloud(self, params: Params, series: Series, task: Task) -> Cloud:
        if "cloud" in params:
            return params["cloud"]
        sample = self._sample(series, task)
        if params.get("by_distance"):
            return DistanceCloud.measured(self._chosen(params, task), sample, self._columns(task))
        weight = np.array(params.get("scalar_weight", ()), float)
        return Cloud.of(sample, _in_use(params["projection"]), weight)

    def _weighted_samples(
        self, params: Params, series: Series, task: Task, x: Array
    ) -> Iterator[tuple[Array, Array]]:
        cloud = self._cloud(params, series, task)
        settings = float(params[self._size_name]), self._by_radius, KERNELS.index(self.kernel)
        for coordinates, queries in cloud.around(_coordinates(params, x)):
            yield from (neighborhood(coordinates, cloud.loss, one, *settings) for one in queries)

    def _estimate(
        self, params: Params, series: Series, task: Task, x: Array, losses: Array | None
    ) -> Estimates:
        cloud, points = self._cloud(params, series, task), points_of(losses, len(x))
        size, b = float(params[self._size_name]), float(params["response_bandwidth"])
        reach, parts, done = len(cloud.loss) if self._by_radius else int(size), [], 0
        for coordinates, queries in cloud.around(_coordinates(params, x)):
            sample = coordinates, cloud.loss, queries, shortlists(coordinates, queries, reach)
            weights = size, self._by_radius, KERNELS.index(self.kernel)
            asked = task.alpha, points[done : (done := done + len(queries))], self._extension(cloud)
            parts.append(kernel_risk(*sample, *weights, LOCAL if math.isnan(b) else b, *asked))
        risk, distribution = map(np.concatenate, zip(*parts, strict=True))
        if losses is not None and task.inference and b == 0:
            for i, (loss, weight) in enumerate(self._weighted_samples(params, series, task, x)):
                if len(loss):
                    distribution[i, :, 1] = smoothed_density(loss, weight / weight.sum(), losses[i])
        estimates = as_estimates(risk, distribution)
        if task.inference and (anchor := self._extension(cloud)[0, ANCHOR]):
            estimates["support"] = estimates["tail_count"] * np.maximum(anchor / task.alpha, 1)
        if self._by_radius:
            estimates["status"] = np.isnan(estimates["VaR"]) * np.int8(Status.NO_NEIGHBORS)
        return estimates


def _in_use(projection: Array) -> Array:
    """The map without the coordinates that a semimetric reserved and did not use."""
    if projection[-1, -1]:  # Unused coordinates come last, as columns of zeros.
        return np.ascontiguousarray(projection)
    used = np.asarray(projection.any(axis=0))
    used[0] = True
    return np.ascontiguousarray(projection[:, used])


def _coordinates(params: Params, x: Array) -> Array:
    if params.get("by_distance"):
        return x
    projection = _in_use(params["projection"])
    points, size = projection.shape
    coordinates = np.empty((len(x), size + x.shape[1] - points))
    coordinates[:, :size] = project(x[:, :points], projection)
    if x.shape[1] > points:
        coordinates[:, size:] = x[:, points:] * params["scalar_weight"]
    return coordinates
