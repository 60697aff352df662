"""The Gaussian product-kernel estimator of Scaillet (2005)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdes._errors import InputError, check_choice, check_number
from fdes._models.covariates import Sample
from fdes._models.kernel.weighted import Cloud, KernelModel, as_estimates, leak_gap, points_of
from fdes._numerics.gaussian_kernel import gaussian_risk, gaussian_scores, gaussian_weights
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import Series, Task
from fdes._panel.tags import Tags
from fdes._status import Failure, Status
from fdes._types import Array

# Multiples of the rule of thumb. The rule is made for a density's centre; a tail needs more.
_STRETCHES = np.array([0.5, 1.0, 1.5, 2.25, 3.5, 6.0, 12.0])
_RESPONSE_STRETCHES = np.array([0.5, 1.0, 2.0])
_CV_POINTS = 1000


@dataclass(frozen=True)
class ProductKernel(KernelModel):
    """VaR and ES given a few scalars, by Gaussian kernels (Scaillet 2005).

    With weights ``w_i ∝ Π_j φ((x_j - X_ij) / h_j)``, VaR solves ``Σ w_i Φ((L_i - VaR) / b) = α``.

    Parameters
    ----------
    bandwidth : h: "rule" for the standard deviation times ``n ** -0.2``, "cv" for the multiple of
        that with the least leave-out pinball loss, a number, or one number for each covariate.
    response_bandwidth : b: "rule", "cv" or a number.
    tail_mean : "smoothed" takes ES from the smoothed law, so that it is at least VaR; "observed"
        is the paper's ``Σ w_i L_i Φ((L_i - VaR) / b) / α``.
    lags : how many of the series' own lags are covariates: 1 when X is omitted. If set, named
        scalars in X stand beside them.

    >>> fit = fdes.ProductKernel(lags=2).fit(fdes.returns(fdes.datasets.load("oil")), alpha=0.05)
    >>> fit.predict(fit.grid(5, surface=True)).ES.dims
    ('asset', 'position_1', 'position_2', 'alpha')
    """

    bandwidth: float | Sequence[float] | str = "rule"
    response_bandwidth: float | str = "rule"
    tail_mean: str = "smoothed"
    lags: int | None = None

    @property
    def _tags(self) -> Tags:
        return replace(super()._tags, grid_span=(0.25, 0.75))

    def _validate(self) -> None:
        super()._validate()
        check_choice("tail_mean", self.tail_mean, ("smoothed", "observed"))
        if isinstance(self.bandwidth, str):
            check_choice("bandwidth", self.bandwidth, ("rule", "cv"))
        else:
            for h in self.bandwidth if isinstance(self.bandwidth, tuple) else [self.bandwidth]:
                check_number("bandwidth", h, 0, math.inf)
        if isinstance(self.response_bandwidth, str):
            check_choice("response_bandwidth", self.response_bandwidth, ("rule", "cv"))
        else:
            check_number("response_bandwidth", self.response_bandwidth, 0, math.inf, "[)")

    def _prepare(self, task: Task, n_rows: int) -> None:
        names = self._columns(task).names
        if isinstance(self.bandwidth, tuple) and len(self.bandwidth) != len(names):
            raise InputError(
                f"bandwidth has {len(self.bandwidth)} values for the covariates {list(names)}; "
                "give one number, or one for each"
            )

    @property
    def _stretches(self) -> tuple[Array, Array]:
        return (
            _STRETCHES if self.bandwidth == "cv" else np.ones(1),
            _RESPONSE_STRETCHES if self.response_bandwidth == "cv" else np.ones(1),
        )

    def _schema(self, task: Task) -> Schema:
        dims = ("bandwidth_factor", "response_bandwidth_factor")
        return Schema(
            {
                "bandwidth": Variable(("covariate",), "bandwidth of a covariate", None),
                "response_bandwidth": Variable((), "response bandwidth", SAME_AS_Y),
                "cv_score": Variable(dims, "cross-validated pinball score", None),
            },
            {
                "covariate": np.array(self._columns(task).names, object),
                **dict(zip(dims, self._stretches, strict=True)),
            },
        )

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        sample, columns = self._sample(series, task), self._columns(task)
        rule = len(sample.loss) ** -0.2
        if isinstance(self.bandwidth, str):
            if (flat := np.ptp(sample.x, axis=0) == 0).any():
                message = (
                    f"the covariate {columns.names[flat.argmax()]!r} is constant; leave it out"
                )
                raise Failure(Status.COLLINEAR, message, blames_input=True)
            h = sample.x.std(axis=0, ddof=1) * rule
        else:
            h = np.full(columns.width, self.bandwidth, float)
        b = self.response_bandwidth
        widths = self._stretches[1] * (sample.loss.std(ddof=1) * rule if isinstance(b, str) else b)
        scores, best = np.full((1, 1), np.nan), (0, 0)
        if "cv" in (self.bandwidth, self.response_bandwidth):
            cloud = _cloud(sample, h)
            scores = gaussian_scores(
                cloud.coordinates,
                cloud.loss,
                cloud.times,
                cloud.evenly_in_time(_CV_POINTS),
                leak_gap(sample, columns.n_points, task),
                self._stretches[0],
                widths,
                task.alpha,
            )
            best = divmod(int(scores.argmin()), len(widths))
        h = h * self._stretches[0][best[0]]
        return {"bandwidth": h, "response_bandwidth": widths[best[1]], "cv_score": scores}

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        return params

    def _weighted_samples(
        self, params: Params, series: Series, task: Task, x: Array
    ) -> Iterator[tuple[Array, Array]]:
        cloud = _cloud(self._sample(series, task), params["bandwidth"])
        for query in x * (1 / params["bandwidth"]):
            yield cloud.loss, gaussian_weights(cloud.coordinates, query)

    def _estimate(
        self, params: Params, series: Series, task: Task, x: Array, losses: Array | None
    ) -> Estimates:
        cloud = _cloud(self._sample(series, task), params["bandwidth"])
        risk, distribution = gaussian_risk(
            cloud.coordinates,
            cloud.loss,
            x * (1 / params["bandwidth"]),
            float(params["response_bandwidth"]),
            self.tail_mean == "observed",
            task.alpha,
            points_of(losses, len(x)),
        )
        return as_estimates(risk, distribution)


def _cloud(sample: Sample, bandwidth: Array) -> Cloud:
    return Cloud.of(sample, np.empty((0, 0)), 1 / bandwidth)
