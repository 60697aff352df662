"""GARCH and GJR-GARCH, fitted by the arch package."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdes._errors import check_choice
from fdes._models.historical import Historical
from fdes._models.scale import recursion
from fdes._models.scale.garch_likelihood import Likelihood, law_errors, law_risk
from fdes._models.scale.standardized import Standardized
from fdes._models.scale.volatility import LATEST, MEAN
from fdes._panel.limits import estimate, outputs, with_limits, with_scale_error
from fdes._panel.method import Estimates, Params
from fdes._panel.model import Model
from fdes._panel.schema import ERRORS, Schema, Variable, standard
from fdes._panel.series import Queries, Series, Task
from fdes._panel.tags import ScaleTags, Tags
from fdes._status import Failure, Status
from fdes._types import Array

_SHAPES = {"empirical": (), "normal": (), "t": ("nu",), "skewt": ("nu", "skewness")}
_LEAST_OBSERVATIONS = 50


def _law(residuals: str) -> Any:
    from arch.univariate import Normal, SkewStudent, StudentsT

    return {"t": StudentsT, "skewt": SkewStudent}.get(residuals, Normal)()


@dataclass(frozen=True)
class Garch(Model):
    """GARCH(1, 1) or GJR-GARCH(1, 1) volatility, times the tail of the residuals' law.

    Covariates are ignored. Over a horizon the variances expected for its periods are added up;
    empirical residuals are then those of whole horizons, while a parametric law keeps its
    one-period shape and misses the skew of a long sum: on GJR data its 10-day VaR is too low.

    Parameters
    ----------
    kind : "gjr" (Glosten, Jagannathan and Runkle 1993) or "garch" (Bollerslev 1986).
    residuals : "empirical" (filtered historical simulation), "normal", "t", or Hansen's "skewt".
    mean : fit a constant mean.

    >>> fit = fdes.Garch(residuals="t").fit(fdes.returns(fdes.datasets.load("oil")))
    >>> round(fit.params.nu.item())
    6
    """

    kind: str = "gjr"
    residuals: str = "empirical"
    mean: bool = True

    def _validate(self) -> None:
        check_choice("kind", self.kind, ("gjr", "garch"))
        check_choice("residuals", self.residuals, _SHAPES)
        check_choice("mean", self.mean, (False, True))

    @property
    def _tags(self) -> Tags:
        return Tags(scale=ScaleTags(), owns_volatility=True)

    def _schema(self, task: Task) -> Schema:
        meanings = {"nu": "degrees of freedom", "skewness": "Hansen's skewness of the negated loss"}
        shapes = {name: Variable((), meanings[name]) for name in _SHAPES[self.residuals]}
        return MEAN | recursion.SCHEMA | LATEST | Schema(shapes)

    def _outputs(self, task: Task) -> Schema:
        counted = ["tail_count"] if self.residuals == "empirical" else []
        return standard("VaR", "ES", *ERRORS, *counted)

    def _params(
        self, series: Series, task: Task, unit: float, values: Array, start: float
    ) -> Params:
        """From (mean gain, omega, gain, loss, beta, shapes...) fitted to gains over `unit`."""
        params = {
            "mean_loss": -values[0] * unit,
            "recursion": values[1:5] * [unit * unit, 1, 1, 1],
            "recursion_start": start * unit * unit,
            "volatility_floor": 1e-6 * unit,
            **dict(zip(_SHAPES[self.residuals], values[5:], strict=True)),
        }
        return params | {"volatility": recursion.GJR._scales(params, series, task).period[-1]}

    def _likelihood(self, series: Series) -> tuple[Likelihood, float]:
        """That of the gains over their standard deviation, and that unit."""
        unit = series.loss.std()
        # The optimiser magnifies rounding, so cut it off: any units then give it the same data.
        gains = (-series.loss / unit).astype(np.float32).astype(float)
        count, law = series.counts, _law(self.residuals)
        return Likelihood(gains, count, law, self.kind == "garch", self.mean), unit

    def _shape(self, params: Params) -> Array:
        return np.array([float(params[name]) for name in _SHAPES[self.residuals]])

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        if series.n_complete < _LEAST_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        likelihood, unit = self._likelihood(series)
        return self._params(series, task, unit, *likelihood.maximum())

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        """Maximise the likelihood with the bootstrap's counts as weights, which arch cannot."""
        likelihood, unit = self._likelihood(series)
        terms = params["recursion"] / [unit * unit, 1, 1, 1]
        values = np.r_[-params["mean_loss"] / unit, terms, self._shape(params)]
        if (top := likelihood.climb(values)) is None:
            raise Failure(Status.NO_CONVERGENCE)
        return self._params(series, task, unit, top, likelihood.start(top))

    def _parametric(
        self, params: Params, standard: Series, task: Task, queries: Queries
    ) -> tuple[Estimates, float | None]:
        """The standardised loss's risk, and the likelihood's noise if errors are wanted.

        arch describes the gain, so its lower tail is ours.
        """
        law, shape, noise = _law(self.residuals), self._shape(params), None
        found = dict(zip(("VaR", "ES"), law_risk(law, shape, task.alpha), strict=True))
        if task.inference:
            gains, weight = -standard.loss[: standard.n_train], self.mean * task.horizon**0.5
            errors, noise = law_errors(law, shape, gains, task.alpha, weight)
            found = with_limits(found | dict(zip(ERRORS, errors, strict=True)), task.confidence)
        estimates = {name: np.tile(values, (len(queries), 1)) for name, values in found.items()}
        if queries.losses is not None:
            known = ~np.isnan(queries.losses)
            gains = -queries.losses[known]
            cdf, density = np.full((2, *known.shape), np.nan)
            if len(gains):
                cdf[known] = 1 - law.cdf(gains, shape)
                density[known] = np.exp(law.loglikelihood(shape, gains, np.ones(len(gains)), True))
            estimates |= {"cdf": cdf, "density": density}
        return estimates, noise

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        found, rows = recursion.GJR._scales(params, series, task), queries.rows
        standard = Standardized.of(series, float(params["mean_loss"]), found, context=False)
        if self.residuals != "empirical":  # The law is that of a sum of losses, not of the target.
            unit = series.sum_per_target
            standard = replace(standard, mean=standard.mean / unit, target_scale=found.total / unit)
        total = standard.target_scale[rows]
        asked = standard.queries(Queries(rows, losses=queries.losses), task, total, None)
        if self.residuals == "empirical":
            estimates, noise = estimate(Historical(), {}, standard.series, task, asked), None
        else:
            estimates, noise = self._parametric(params, standard.series, task, asked)
        if task.inference:
            error = recursion.GJR._error(params, series, task, queries, noise, self.kind == "garch")
            estimates = with_scale_error(estimates, error, task.confidence)
        return standard.restore(estimates, outputs(self, task), total, None)
