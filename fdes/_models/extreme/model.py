"""Risk beyond the sample, by the extreme expectiles of Daouia, Girard and Stupfler (2020)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_number
from fdes._models.extreme.fit import BY_LEVEL, CHOICE, MEASURES, TAIL, Extrapolating, ExtremeFit
from fdes._models.extreme.tail_size import automatic_range, choose
from fdes._models.extreme.tail_statistics import check_tail_sizes
from fdes._models.kernel.weighted import KernelModel
from fdes._numerics.expectiles import ExpectileCurve
from fdes._numerics.extrapolation import INTERVALS, METHODS, distribution, extrapolate, limits
from fdes._panel.layout import Layout
from fdes._panel.limits import run_length
from fdes._panel.method import Estimates, Params
from fdes._panel.model import Model
from fdes._panel.schema import LEVELS, VARIABLES, Schema, Variable, standard
from fdes._panel.series import Axes, Queries, Series, Task
from fdes._panel.tags import Tags
from fdes._status import FEW_TAIL_OBSERVATIONS, Failure, Status, is_failure
from fdes._types import Array

_ANCHORS = 15  # Training points whose neighbourhoods choose k for a conditional model.


@dataclass(frozen=True)
class Extreme(Extrapolating, Model):
    """VaR and ES at levels near or beyond 1/n, from a Pareto tail fitted to the k largest losses.

    With γ Hill's estimate and q the (k + 1)-th largest loss, ``VaR = q (k / nα) ** γ`` (Weissman
    1978). ES is one of the estimators of Daouia, Girard and Stupfler (2020). `predict` also gives
    confidence limits, the extreme `expectile`, the expectile-based shortfall `XES` and the
    `matched_alpha` at which XES equals ES; ``fit.path()`` gives them all against k.

    Parameters
    ----------
    k : a number, a list or range of candidates, or "auto". Among candidates, the median of the
        first stable stretch of ES is chosen, for each level on its own.
    method : "quantile", "expectile-mean", "expectile-index" or "expectile-ratio". "auto" follows
        the paper: "expectile-mean" for profit and loss, "expectile-index" for claims (where under
        a tenth of the losses are negative).
    beta : the weight of the quantile-based expectile against the least-squares one.
    interval : "gamma" allows for the skew of Hill's estimate and for the threshold's error, and
        "delta" for the latter alone. "symmetric" is the paper's, which is too narrow, and turns to
        "log" where it would reach below zero. "auto" is the paper's where k/n is at least ten
        times alpha, and "delta" elsewhere.
    confidence : the nominal coverage of the limits.
    kernel : a FunctionalKernel or a ProductKernel, to extrapolate from the losses as it weights
        them given the covariates. Then n and k count effective observations in a typical
        neighbourhood, and every query uses the same share k/n.
    shared_k : choose one k for all levels, on the smallest. Risk then never rises with alpha, but
        each answer depends on which other levels were asked.

    >>> claims = np.linspace(1e-3, 1, 1000) ** -0.25  # Pareto quantiles: ES at 0.0001 is 13.3.
    >>> risk = fdes.Extreme(k=200).fit(claims, alpha=1e-4, tail="upper").predict()
    >>> round(risk.tail_index.item(), 2), round(risk.ES.item())
    (0.25, 13)
    """

    k: int | Sequence[int] | str = "auto"
    method: str = "auto"
    beta: float = 1.0
    interval: str = "gamma"
    confidence: float = 0.95
    kernel: KernelModel | None = None
    shared_k: bool = False

    _FORMER_DEFAULTS = MappingProxyType({"interval": "auto", "shared_k": True})

    def _validate(self) -> None:
        if self.k != "auto":
            check_tail_sizes(self.k)
        check_choice("method", self.method, ("auto", *METHODS))
        check_choice("shared_k", self.shared_k, (False, True))
        check_number("beta", self.beta, -math.inf, math.inf)
        check_choice("interval", self.interval, INTERVALS)
        check_number("confidence", self.confidence, 0, 1)
        if self.kernel is not None and not isinstance(self.kernel, KernelModel):
            raise InputError(
                f"kernel={self.kernel!r} must be fdes.FunctionalKernel(...) or "
                "fdes.ProductKernel(...)"
            )

    def __str__(self) -> str:
        k = self.k
        if isinstance(k, tuple) and len(k) > 3 and k == tuple(range(k[0], k[0] + len(k))):
            return str(replace(self, k=1)).replace("k=1", f"k=range({k[0]}, {k[-1] + 1})", 1)
        return super().__str__()

    @property
    def _tags(self) -> Tags:
        inner = self.kernel._tags if self.kernel else Tags()
        return replace(inner, confidence=self.confidence, fit_class=ExtremeFit)

    def _lags(self, layout: Layout) -> int:
        return self.kernel._lags(layout) if self.kernel else 0

    def _axis_names(self, task: Task) -> tuple[str, ...]:
        return self.kernel._axis_names(task) if self.kernel else ()

    def _axes(self, params: Params, series: Series, task: Task) -> Axes:
        assert self.kernel
        return self.kernel._axes(params, series, task)

    def _prepare(self, task: Task, n_rows: int) -> None:
        if self.k != "auto" and (k := np.max(self.k)) >= n_rows:
            raise InputError(
                f"k={k} needs more than {k} observations, and there are {n_rows}; "
                "ask for a smaller k"
            )
        if self.kernel:
            self.kernel._prepare(task, n_rows)

    def _schema(self, task: Task) -> Schema:
        own = {
            **CHOICE,
            **{name + BY_LEVEL: replace(v, dims=LEVELS) for name, v in CHOICE.items()},
            "status" + BY_LEVEL: VARIABLES["status"],
            "n_effective": Variable((), "size of the sample, or of a typical neighbourhood"),
            "method": Variable((), f"ES estimator, counted from 1 in: {', '.join(METHODS)}"),
        }
        return Schema(own) | (self.kernel._schema(task) if self.kernel else Schema())

    def _outputs(self, task: Task) -> Schema:
        if not task.inference:
            return standard("VaR", "ES", "tail_count")
        index = TAIL["tail_index"]
        if len(task.alpha) > 1 and not (
            self.shared_k or (np.size(self.k) == 1 and self.k != "auto")
        ):
            index = replace(index, dims=LEVELS)  # Each level has its own k.
        return Schema({**MEASURES, "tail_index": index}) | standard("tail_count")

    def _method_for(self, series: Series) -> str:
        if self.method != "auto":
            return self.method
        gains = np.mean(series.target[: series.n_complete] < 0)
        return "expectile-mean" if gains >= 0.1 else "expectile-index"

    def _samples(
        self, params: Params, series: Series, task: Task, queries: Queries
    ) -> Iterator[ExpectileCurve | Status]:
        """The weighted losses of each query or why there are none; without a kernel, just one."""
        if self.kernel is None:
            yield ExpectileCurve.of(series.target[series.training_rows()])
            return
        for found in self.kernel._neighborhoods(params, series, task, queries):
            yield found if isinstance(found, Status) else ExpectileCurve(*found)

    def _candidates(self, n: float, alpha: Array) -> Array:
        if self.k != "auto":
            return np.unique(self.k)
        low, high = automatic_range(n, alpha)
        if high - low + 1 < FEW_TAIL_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        return np.arange(low, high + 1)

    def _choose(self, samples: list[ExpectileCurve], n: float, method: str, alpha: Array) -> Params:
        """The variables of CHOICE for the smallest of these levels, or Failure."""
        k, rarest = self._candidates(n, alpha), alpha.min(keepdims=True)
        paths = [
            extrapolate(sample, k * (sample.effective_size / n), rarest, method, self.beta)
            for sample in samples
        ]
        es, status = (np.array([path[name][:, 0] for path in paths]) for name in ("ES", "status"))
        first, chosen, last = choose(k, es, status)
        return {
            **{name: np.nanmedian([path[name][chosen] for path in paths]) for name in TAIL},
            "k": k[chosen],
            "window_start": k[first] if len(k) > 1 else np.nan,
            "window_end": k[last] if len(k) > 1 else np.nan,
        }

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        params: Params = {}
        rows = series.training_rows()
        if self.kernel:
            params = self.kernel._learn(series, task, previous)
            rows = self.kernel._sample(series, task).rows
        anchors = Queries(rows[np.linspace(0, len(rows) - 1, _ANCHORS).astype(int)])
        found = self._samples(params, series, task, anchors)
        samples = [sample for sample in found if not isinstance(sample, Status)]
        if not samples:
            raise Failure(Status.NO_NEIGHBORS)
        n = float(np.median([sample.effective_size for sample in samples]))
        method = self._method_for(series)
        choices = {name: np.full(len(task.alpha), np.nan) for name in CHOICE}
        status = np.zeros(len(task.alpha), np.int8)
        for a, level in enumerate(task.alpha[:, None]):
            try:
                choice = self._choose(samples, n, method, task.alpha if self.shared_k else level)
            except Failure as failure:
                status[a] = failure.status
                continue
            for name, values in choices.items():
                values[a] = choice[name]
        rarest = np.lexsort((task.alpha, status != Status.OK))[0]
        if status[rarest]:
            raise Failure(Status(status[rarest]))
        return params | {
            **{name: values[rarest] for name, values in choices.items()},
            **{name + BY_LEVEL: values for name, values in (choices | {"status": status}).items()},
            "n_effective": n,
            "method": METHODS.index(method) + 1,
        }

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        return self.kernel._relearn(series, task, params) if self.kernel else params

    def _measure(self, sample: ExpectileCurve, k: Array, method: str, task: Task) -> Estimates:
        """Everything about one sample at each k."""
        found = extrapolate(sample, k, task.alpha, method, self.beta)
        if task.inference:
            found |= limits(found, k / run_length(task), self.interval, task.confidence)
        return found | {"tail_count": np.broadcast_to(k[:, None], found["VaR"].shape)}

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        estimates = (self._outputs(task) | standard("status")).blank(task.alpha, len(queries))
        names, method = list(estimates), METHODS[int(params["method"]) - 1]
        if queries.losses is not None:
            estimates |= {
                name: np.full(queries.losses.shape, np.nan) for name in ("cdf", "density")
            }
        # A stored fit may have one k for all levels. The first k here is the smallest level's.
        own = params.get("k" + BY_LEVEL, np.full(len(task.alpha), params["k"]))
        sizes = np.append(params["k"], np.where(np.isnan(own), params["k"], own))
        levels = np.arange(len(own))
        for i, sample in enumerate(self._samples(params, series, task, queries)):
            rows = slice(i, i + 1) if self.kernel else slice(None)
            if isinstance(sample, Status):
                estimates["status"][rows] = sample
                continue
            k = sizes * (sample.effective_size / params["n_effective"])
            found = self._measure(sample, k, method, task)
            for name in names:
                values, by_level = found[name], estimates[name].ndim > 1
                own_k = values[levels + 1, levels] if values.ndim > 1 else values[1:]
                estimates[name][rows] = own_k if by_level else values[0]
            if queries.losses is not None and not is_failure(found["status"][0]).any():
                for name, values in distribution(sample, k[:1], queries.losses[rows]).items():
                    estimates[name][rows] = values
        if (lacking := np.isnan(own)).any():
            for name in (name for name in names if name != "status" and estimates[name].ndim > 1):
                estimates[name][:, lacking] = np.nan
            estimates["status"][:, lacking] = params["status" + BY_LEVEL][lacking]
        return estimates

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        return f"ES by the method {METHODS[int(params['method']) - 1]!r}"
