"""GARCH and GJR-GARCH, fitted by the arch package."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from fdes._errors import check_choice
from fdes._models.historical import Historical
from fdes._models.scale import volatility
from fdes._models.scale.standardized import Standardized
from fdes._numerics.volatility import scales
from fdes._panel.method import Estimates, Params
from fdes._panel.schema import Schema, Variable, standard
from fdes._panel.series import Queries, Series, Task
from fdes._status import Failure, Status
from fdes._types import Array

_SHAPES = {"empirical": (), "normal": (), "t": ("nu",), "skewt": ("nu", "skewness")}
_LEAST_OBSERVATIONS = 50


def _law(residuals: str) -> Any:
    from arch.univariate import Normal, SkewStudent, StudentsT

    return {"t": StudentsT, "skewt": SkewStudent}.get(residuals, Normal)()


@dataclass(frozen=True)
class Garch(volatility.HasVolatility):
    """GARCH(1, 1) or GJR-GARCH(1, 1) volatility, times the tail of the residuals' law.

    Covariates are ignored. Over a horizon the variances expected for its periods are added up;
    empirical residuals are then those of whole horizons, while a parametric law keeps its
    one-period shape.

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

    def _schema(self, task: Task) -> Schema:
        meanings = {"nu": "degrees of freedom", "skewness": "Hansen's skewness of the negated loss"}
        shapes = {name: Variable((), meanings[name]) for name in _SHAPES[self.residuals]}
        return volatility.SCHEMA | Schema(shapes)

    def _outputs(self, task: Task) -> Schema:
        return standard("VaR", "ES", *(["tail_count"] if self.residuals == "empirical" else []))

    def _params(self, series: Series, unit: float, values: Array, start: float) -> Params:
        """From (mean gain, omega, gain, loss, beta, shapes...) fitted to gains over `unit`."""
        params = {
            "mean_loss": -values[0] * unit,
            "recursion": values[1:5] * [unit * unit, 1, 1, 1],
            "recursion_start": start * unit * unit,
            "volatility_floor": 1e-6 * unit,
            **dict(zip(_SHAPES[self.residuals], values[5:], strict=True)),
        }
        return params | {"volatility": volatility.FILTERS["gjr"].scales(params, series)[0][-1]}

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        from arch.univariate import GARCH, ConstantMean, ZeroMean

        if series.n_complete < _LEAST_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        unit = series.loss.std()
        # The optimiser magnifies rounding, so cut it off: any units then give it the same data.
        gains = (-series.loss / unit).astype(np.float32).astype(float)
        model = (ConstantMean if self.mean else ZeroMean)(
            gains,
            volatility=GARCH(1, int(self.kind == "gjr"), 1),
            distribution=_law(self.residuals),
            rescale=False,
        )
        fit = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
        if fit.convergence_flag:
            raise Failure(Status.NO_CONVERGENCE)
        p = fit.params
        shock = p["alpha[1]"] + p.get("gamma[1]", 0.0)
        shapes = p.to_numpy()[len(p) - len(_SHAPES[self.residuals]) :]
        values = [p.get("mu", 0.0), p["omega"], p["alpha[1]"], shock, p["beta[1]"], *shapes]
        return self._params(series, unit, np.array(values), fit.conditional_volatility[0] ** 2)

    def _relearn(self, series: Series, task: Task, params: Params) -> Params:
        """Maximise the likelihood with the bootstrap's counts as weights, which arch cannot."""
        unit, law, count = (
            series.loss.std(),
            _law(self.residuals),
            volatility.bootstrap_counts(series),
        )
        gains, start = -series.loss / unit, float(params["recursion_start"]) / unit**2

        def tie(values: Array) -> Array:
            return values if self.kind == "gjr" else values[[0, 1, 2, 2, *range(4, len(values))]]

        def cost(values: Array) -> float:
            values, error = tie(values), gains - values[0]
            variance = scales(-error, 0.0, 2, values[1:5].copy(), start, 0.0, 1)[0][:-1] ** 2
            return -count @ law.loglikelihood(values[5:], error, variance, True) / len(count)

        guess = [-params["mean_loss"] / unit, *(params["recursion"] / [unit * unit, 1, 1, 1])]
        guess += [params[name] for name in _SHAPES[self.residuals]]
        bounds = [(-1, 1) if self.mean else (0, 0), (1e-8, 10), (0, 2), (0, 2), (0, 1)]
        found = optimize.minimize(
            cost, guess, method="SLSQP", bounds=bounds + law.bounds(gains), tol=1e-9
        )
        if not found.success:
            raise Failure(Status.NO_CONVERGENCE)
        return self._params(series, unit, tie(found.x), start)

    def _parametric(self, params: Params, task: Task, queries: Queries) -> Estimates:
        """The standardised loss's risk. arch describes the gain, so its lower tail is ours."""
        law, alpha = _law(self.residuals), task.alpha
        shape = np.array([float(params[name]) for name in _SHAPES[self.residuals]])
        quantile = law.ppf(alpha, shape)
        tail = np.array([law.partial_moment(1, q, shape) for q in quantile]) / alpha
        rows = (len(queries), 1)
        estimates = {"VaR": np.tile(-quantile, rows), "ES": np.tile(-tail, rows)}
        if queries.losses is not None:
            known = ~np.isnan(queries.losses)
            gains = -queries.losses[known]
            cdf, density = np.full((2, *known.shape), np.nan)
            if len(gains):
                cdf[known] = 1 - law.cdf(gains, shape)
                density[known] = np.exp(law.loglikelihood(shape, gains, np.ones(len(gains)), True))
            estimates |= {"cdf": cdf, "density": density}
        return estimates

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        found = volatility.FILTERS["gjr"].scales(params, series)
        standard = Standardized.of(series, float(params["mean_loss"]), found, context=False)
        asked = standard.queries(Queries(queries.rows, losses=queries.losses), task)
        if self.residuals == "empirical":
            estimates = Historical()._predict({}, standard.series, task, asked)
        else:
            estimates = self._parametric(params, task, asked)
        return standard.restore(estimates, self._outputs(task), queries.rows)
