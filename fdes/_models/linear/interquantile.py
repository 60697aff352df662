"""Interquantile expectation regression."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError, check_choice, check_count, warn
from fdes._models.linear.base import (
    LinearModel,
    as_labels,
    coefficient_table,
    risk_schema,
    standard_errors,
    tail_count,
)
from fdes._models.linear.wald import WALD, restrictions, wald_series
from fdes._numerics.design import Design
from fdes._numerics.interquantile import (
    Interval,
    TwoStages,
    efficient_weights,
    levels_of,
    lower_moment_norm,
)
from fdes._panel.fit import Fit
from fdes._panel.method import Params
from fdes._panel.running import warn_of
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Task
from fdes._panel.tags import Tags
from fdes._status import Status, is_thin
from fdes._types import Array


def _in_words(hypothesis: Any, terms: Any, value: Any) -> str:
    if not isinstance(hypothesis, str) or np.any(value):
        return "the given restrictions hold"
    which = "slopes" if terms is None else f"coefficients of {', '.join(np.atleast_1d(terms))}"
    return f"the {which} are {'zero' if hypothesis == 'zero' else 'the same in the intervals'}"


def _is_interval(pair: Any) -> bool:
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    return is_pair and all(isinstance(end, numbers.Real) for end in pair)


def interval_label(pair: Any) -> str:
    return f"({pair[0]:.10g}, {pair[1]:.10g})" if _is_interval(pair) else str(pair)


def _title(low: float, high: float) -> str:
    if (low, high) == (0, 1):
        return "Mean"
    if low == 0 or high == 1:
        return f"Mean {'above' if low else 'below'} the {low or high:g} quantile"
    return f"Mean between the {low:g} and {high:g} quantiles"


class InterquantileFit(Fit):
    """The fit of an InterquantileRegression, which can test across intervals."""

    def _review(self) -> Self:
        super()._review()
        warn_of(self._core_params.interval_status, "intervals")
        return self

    def wald(
        self,
        hypothesis: Any = "equal",
        *,
        intervals: Sequence[Interval] | None = None,
        terms: str | Sequence[str] | None = None,
        value: Any = 0.0,
    ) -> xr.Dataset:
        """A Wald test of ``R b = value``: `statistic`, `degrees_of_freedom` and `p_value`.

        Where volatility clusters, it warns and sets the coordinate `clustered`. Fit
        ``Filtered(model, "gjr")`` instead, whose `wald` tests the standardised series.

        Parameters
        ----------
        hypothesis : "equal", that each term's coefficient is the same in all the intervals;
            "zero", that they all vanish; or R itself, with one row a restriction and the
            coefficients in the order (interval, term).
        intervals, terms : the coefficients concerned. By default all intervals and all slopes;
            with a matrix, the intercept too.
        value : the right-hand side, one number or one for each restriction.

        >>> data = fdes.simulate.heteroskedastic_regression(2000)
        >>> model = fdes.InterquantileRegression([(0, 0.1), (0.9, 1)])
        >>> bool(model.fit(data.y, data.X).wald("equal").p_value < 0.01)
        True
        """
        if self._task.layout.width and (scale := self._model._tags.scale) and scale.reads_X:
            raise InputError(
                "PathVolatility takes the effect of X into the scale, and leaves little to test; "
                'filter with PathVolatility(covariates=False) or "gjr"'
            )
        labels = None
        if intervals is not None:
            pairs = np.array([intervals] if _is_interval(intervals) else intervals, object, ndmin=1)
            labels = [interval_label(pair) for pair in pairs.tolist()]
        test = restrictions(self._core_params, hypothesis, labels, terms, value)
        function = partial(wald_series, self._model, self._task, *test)
        result = self._map(function, WALD, "parameters").drop_vars("alpha")
        result = result.set_coords("clustered")
        if not self._lazy and (count := int(result.clustered.sum())):
            where = f" in {count} of {result.clustered.size} series" * (result.clustered.size > 1)
            warn(
                f"volatility clusters{where}, so this test rejects far too often if the "
                "covariates are persistent. Test behind a filter: "
                'fdes.Filtered(model, "gjr").fit(y, X).wald(...)',
                EstimationWarning,
                code="clustered_volatility",
            )
        return result.assign_attrs(
            title="Wald test on interquantile regression coefficients",
            hypothesis=_in_words(hypothesis, terms, value),
        )


@dataclass(frozen=True)
class InterquantileRegression(LinearModel):
    """Linear models for the mean of y between two of its quantiles (Barendse 2017).

    With q the fitted quantile at level t, let ``Z(t) = t q + min(y - q, 0)``, ``Z(0) = 0`` and
    ``Z(1) = y``. The coefficients of the interval (a, b) are the least squares of
    ``(Z(b) - Z(a)) / (b - a)`` on the covariates. VaR and ES come from the tail at each alpha.

    Parameters
    ----------
    intervals : pairs of levels of y, such as ``[(0, 0.025), (0.1, 0.9), (0.95, 1)]``, estimated
        jointly. By default the tail at each alpha.
    first_stage : "exact" quantile regression, or "gmm", which goes on to lower the moment norm.
    weights : "uniform", or "efficient": the inverse squared gap between two fitted quantiles.
    covariance : "plain", which allows for heteroskedasticity, or "newey-west".
    covariance_lags : Newey-West's lags; ``4 (n / 100) ** (2 / 9)`` by default.
    semimetric : regress on a curve's coordinates in this semimetric, not on its points.
    lags : how many of the series' own past values to use; 1 without X, or 30 with a semimetric.

    `params` has `coefficient` and `standard_error` over (interval, term), the same for the
    quantiles over (level, term), and the joint `covariance`. The fit has a method `wald`.

    >>> data = fdes.simulate.heteroskedastic_regression(2000)
    >>> fit = fdes.InterquantileRegression([(0, 0.05), (0.1, 0.9)]).fit(data.y, data.X)
    >>> fit.params.coefficient.sel(interval="(0, 0.05)").values.round(1)
    array([-1.9, -0.3])
    """

    intervals: Sequence[Interval] | None = None
    first_stage: str = "exact"
    weights: str = "uniform"
    covariance: str = "plain"
    _: KW_ONLY
    covariance_lags: int | None = None
    semimetric: Any = None
    lags: int | None = None

    _risk_prefix = "risk_"

    def _validate(self) -> None:
        super()._validate()
        check_choice("first_stage", self.first_stage, ("exact", "gmm"))
        check_choice("weights", self.weights, ("uniform", "efficient"))
        check_choice("covariance", self.covariance, ("plain", "newey-west"))
        if self.covariance_lags is not None:
            check_count("covariance_lags", self.covariance_lags, 0)
            if self.covariance != "newey-west":
                raise InputError("covariance_lags needs covariance='newey-west'")
        if _is_interval(self.intervals):
            object.__setattr__(self, "intervals", (self.intervals,))
        if (pairs := self.intervals) is None:
            return
        if not (isinstance(pairs, tuple) and pairs and all(map(_is_interval, pairs))):
            raise InputError(f"intervals={pairs!r} must be pairs, such as [(0, 0.025), (0.1, 0.9)]")
        for low, high in pairs:
            if not 0 <= low < high <= 1:
                raise InputError(
                    f"intervals holds ({low}, {high}); each needs 0 <= low < high <= 1"
                )
        if len(set(map(interval_label, pairs))) < len(pairs):
            raise InputError(f"intervals={pairs!r} holds the same pair twice")

    @property
    def _tags(self) -> Tags:
        return replace(super()._tags, fit_class=InterquantileFit)

    def _intervals(self, task: Task) -> Sequence[Interval]:
        tails = [(0.0, a) if task.tail == "lower" else (1 - a, 1.0) for a in task.alpha.tolist()]
        return self.intervals or tails

    def _own_schema(self, task: Task) -> Schema:
        pairs = self._intervals(task)
        labels, levels = [interval_label(pair) for pair in pairs], levels_of(pairs).round(15)
        estimates = as_labels([*(f"quantile {level:.10g}" for level in levels), *labels])
        means, quantiles = ("interval", "term"), ("level", "term")
        variables = {
            "coefficient": Variable(means, "coefficient of the interquantile mean", None),
            "standard_error": Variable(means, "standard error of the coefficient", None),
            "interval_status": Variable(("interval",), "status", None, np.int8),
            "quantile_coefficient": Variable(quantiles, "coefficient of the quantile", None),
            "quantile_standard_error": Variable(quantiles, "standard error of the same", None),
            "covariance": Variable(
                ("estimate", "term", "other_estimate", "other_term"),
                "joint covariance of the coefficients of the quantiles and the means",
                None,
            ),
        }
        coords = {"interval": as_labels(labels), "level": levels}
        coords |= {"estimate": estimates, "other_estimate": estimates}
        return Schema(variables, coords) | risk_schema(self._risk_prefix)

    def _stages(
        self, design: Design, y: Array, pairs: Sequence[Interval], weights: Array
    ) -> TwoStages:
        levels = levels_of(pairs)
        quantiles = design.quantiles(y, levels)
        if self.first_stage == "gmm":
            for level, plane in zip(levels, quantiles, strict=True):
                plane[:] = lower_moment_norm(design, y, level, plane)
        return TwoStages(design, y, pairs, quantiles, weights)

    def _covariance(self, stages: TwoStages, task: Task) -> Array:
        if self.covariance_lags is not None:
            return stages.covariance(self.covariance_lags)
        # The weights taper, so they must reach well past the outcomes that overlap.
        lags = 3 * (task.horizon - 1)
        if self.covariance == "newey-west":
            lags = max(lags, int(4 * (stages.design.n / 100) ** (2 / 9)))
        return stages.covariance(lags)

    def _regress(self, design: Design, gain: Array, task: Task, previous: Params) -> Params:
        efficient = self.weights == "efficient"
        weights = efficient_weights(design, gain) if efficient else np.ones(design.n)
        tails = [self._stages(design, gain, [(0.0, alpha)], weights) for alpha in task.alpha]
        risk = np.array([(tail.quantiles[0], tail.means()[0]) for tail in tails])
        if not task.inference:
            return self._risk_params(task, risk, None)
        params = self._risk_params(task, risk, np.array([self._covariance(t, task) for t in tails]))

        pairs = self._intervals(task)
        stages = self._stages(design, -task.sign * gain, pairs, weights)
        covariance = self._covariance(stages, task)
        quantile_errors, errors = np.split(standard_errors(covariance), [len(stages.quantiles)])
        counts = tail_count(design.n, np.diff(pairs)[:, 0], design.k)
        few = is_thin(counts)
        return params | {
            "coefficient": stages.means(),
            "standard_error": errors,
            "interval_status": np.where(few, Status.FEW_TAIL_OBSERVATIONS, 0).astype(np.int8),
            "quantile_coefficient": stages.quantiles,
            "quantile_standard_error": quantile_errors,
            "covariance": covariance,
        }

    def _summarize(self, params: xr.Dataset, task: Task) -> str:
        equations = [
            (_title(low, high), one.coefficient, one.standard_error, high - low)
            for low, high in self._intervals(task)
            for one in [params.sel(interval=interval_label((low, high)))]
        ] + [
            (f"The {p:g} quantile", one.quantile_coefficient, one.quantile_standard_error, share)
            for p in params.level.values
            for one, share in [(params.sel(level=p), min(p, 1 - p))]
        ]
        rows, k = params.n_rows.item(), params.sizes["term"]
        return "\n\n".join(
            coefficient_table(title, coefficient, error, float(tail_count(rows, share, k)))
            for title, coefficient, error, share in equations
        )
