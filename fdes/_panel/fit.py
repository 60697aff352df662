"""A fitted model: the data, what was learned from it, and the questions that it answers."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, InputError, check_count, check_number, check_values, warn
from fdes._panel.apply import SeriesFunction, map_series
from fdes._panel.bootstrap import DRAWS, FEWEST_BLOCKS, Bootstrap
from fdes._panel.curve_response import curve_dim
from fdes._panel.doubts import warn_of_doubts
from fdes._panel.envelope import MARGIN, envelope, margins_after, needed_in_sample
from fdes._panel.inputs import COLUMN, Panel, bind
from fdes._panel.layout import Layout
from fdes._panel.limits import outputs
from fdes._panel.method import Method
from fdes._panel.next_date import next_dates, with_next_day
from fdes._panel.per_series import PARAM, fit_series, grid_series, latest_series, predict_series
from fdes._panel.pool import with_pool
from fdes._panel.progress import Progress
from fdes._panel.provenance import as_of, origin
from fdes._panel.results import blame_input, compute, describe
from fdes._panel.running import warn_of
from fdes._panel.scenarios import QUERY, Scenarios, label_queries, lay_out
from fdes._panel.schema import ERRORS, LIMITS, VARIABLES, WORDS, Schema, standard, with_prefix
from fdes._panel.series import CONFIDENCE, Task
from fdes._panel.stress import stress
from fdes._panel.summary import Summary, summarize
from fdes._settings import Supplied, rewrite
from fdes._status import is_failure

_REPLICATES_PER_CHUNK, _MOST_CHUNKS = 25, 200
_BANDS = (*LIMITS, *ERRORS)


class Fit:
    """What ``model.fit`` returns.

    Attributes
    ----------
    model : the settings.
    params : a Dataset of what was learned for each series, with its `status`.
    """

    def __init__(self, model: Method, panel: Panel, task: Task, params: xr.Dataset) -> None:
        self._model, self.params = model, params
        self._panel, self._task = (
            panel,
            replace(task, confidence=model._tags.confidence or CONFIDENCE),
        )

    @property
    def model(self) -> Method:
        def attach(value: Any) -> Any:
            if not isinstance(value, Supplied):
                return value
            return replace(value, values=self._panel.arrays["supplied"][..., value.column])

        return rewrite(self._model, attach)

    @classmethod
    def _estimate(
        cls,
        model: Method,
        y: Any,
        X: Any,
        alpha: Any,
        tail: str,
        dim: str,
        horizon: int = 1,
        pool: Any = False,
        next_date: Any = None,
    ) -> Self:
        model, panel, task, _ = bind(model, y, X, alpha, tail, dim)
        check_count("horizon", horizon)
        if 2 * horizon > (rows := panel.y.sizes[dim]) and horizon > 1:
            raise InputError(f"horizon={horizon} is too long to learn from {rows} observations")
        model._prepare(task := replace(task, horizon=horizon), rows)
        panel, task = with_pool(model, with_next_day(model, panel, next_date), task, pool)
        status = Schema({"status": replace(VARIABLES["status"], dims=())})
        schema = model._schema(task) | standard("n_observations") | status
        function = partial(fit_series, model, task, schema)
        params = compute(function, panel.arrays, schema, panel, task)
        params = params.assign_coords(as_of(panel.y, dim) | next_dates(panel))
        if "weight_point" in params.coords and len(blocks := task.layout.blocks) == 1:
            params["weight_point"].attrs["axis"] = blocks[0].axis or blocks[0].dim
        params = describe(params, "parameters", model, task, **origin(panel.y))
        if panel.y.name is not None and model._tags.is_regression:
            params.attrs["response"] = str(panel.y.name)
        # The fit keeps the data, so later changes to the user's arrays must not reach it.
        own = {name: array.copy() for name, array in panel.arrays.items()}
        return cls(model, Panel(own, dim), task, params)._with_margin()

    def _with_margin(self) -> Self:
        """For a curve, add the margin of its envelope to the parameters, alike at every point."""
        if (along := curve_dim(self.params)) is not None:
            dim, task = self._panel.dim, self._task
            needed = needed_in_sample(self._model, self._panel, task, self._inputs, along)
            margin = margins_after(needed, dim, task.horizon).isel({dim: -1}).variable
            margin = margin.set_dims({**self.params.status.sizes, "alpha": len(task.alpha)})
            self.params["envelope_margin"] = margin.dims, margin.copy().data, MARGIN.attrs("1")
        return self

    def _with_envelope(self, risk: xr.Dataset, scenarios: Scenarios | None = None) -> xr.Dataset:
        """There is none where each point has scenarios of its own, as in a grid."""
        along = curve_dim(self.params)
        if along is None or (scenarios is not None and along in scenarios.matrix.dims):
            return risk
        margin = self.params["envelope_margin"]
        return risk.assign(VaR_envelope=envelope(risk["VaR"], risk["ES"], margin, along))

    def _review(self) -> Self:
        """Tell the user what went wrong, as far as it is known without computing."""
        if not self._lazy and is_failure(self.params.status.values).all():
            blame_input(self._model, self._panel, self._task)
        warn_of(self.params.status, "fits")
        warn_of_doubts(self._model, self._panel, self._task, self.params)
        return self

    @property
    def _layout(self) -> Layout:
        return self._task.layout.with_history(self._model._lags(self._task.layout))

    @property
    def _inputs(self) -> dict[str, xr.DataArray]:
        """Data and parameters, as `per_series.fitted` reads them."""
        params = {str(name): array for name, array in self.params.data_vars.items()}
        return {**self._panel.arrays, **with_prefix(params, PARAM)}

    @property
    def _core_params(self) -> xr.Dataset:
        """The parameters of the model behind any filters, under the names that it gave them."""
        if not (prefix := self._model._tags.core_prefix):
            return self.params
        own = self.params[[name for name in map(str, self.params) if name.startswith(prefix)]]
        names = [name for name in map(str, own.variables) if name.startswith(prefix)]
        return own.rename({name: name.removeprefix(prefix) for name in names})

    @property
    def _lazy(self) -> bool:
        return self.params.status.chunks is not None

    def _map(self, function: SeriesFunction, schema: Schema, kind: str) -> xr.Dataset:
        """Run a function of one fitted series over the panel; for subclasses' own methods."""
        result = compute(function, self._inputs, schema, self._panel, self._task)
        return self._describe(result, kind)

    def _describe(self, result: xr.Dataset, kind: str) -> xr.Dataset:
        return describe(result, kind, self._model, self._task, **origin(self.params))

    def _scenarios(self, X: Any) -> Scenarios | None:
        y, scale = self._panel.y, self._model._tags.scale
        if y.chunks is None and not np.isnan(y.values[-1]).any():
            if scale and scale.is_supplied:
                raise InputError(
                    "the volatility series has no row after the last observation, so the next "
                    "period's volatility is unknown; add that row, labelled with its time"
                )
            if X is None and self._task.layout.width and self._model._axis_names(self._task):
                raise InputError(
                    "X has no row after the last observation, so the next period's covariates are "
                    "unknown; pass them to predict(X), or use predict(fit.grid())"
                )
            if X is None and self._task.layout.width and scale and scale.reads_X:
                warn(
                    "X has no row after the last observation, so its mean stands in; pass the "
                    "next period's covariates to predict(X)",
                    DataWarning,
                    code="no_next_covariates",
                )
        return None if X is None else Scenarios.read(X, self._layout, self._panel)

    def _query_inputs(self, scenarios: Scenarios | None) -> dict[str, xr.DataArray]:
        if scenarios is None:
            return self._inputs
        return {**self._inputs, "queries": scenarios.flat(self._lazy)}

    def _unflatten(self, result: xr.Dataset, scenarios: Scenarios | None) -> xr.Dataset:
        if scenarios is None:
            return result.isel({QUERY: 0})
        return scenarios.unflatten(result, self._panel.batch)

    def _flat_answer(self, scenarios: Scenarios | None, extra: Schema, **more: Any) -> xr.Dataset:
        schema = outputs(self._model, self._task) | standard("status") | extra
        foreign = scenarios is not None and scenarios.foreign
        function = partial(predict_series, self._model, self._task, schema, foreign)
        inputs = self._query_inputs(scenarios) | more
        return compute(function, inputs, schema, self._panel, self._task, {QUERY: 1})

    def _answer(self, scenarios: Scenarios | None, extra: Schema, **more: Any) -> xr.Dataset:
        result = self._unflatten(self._flat_answer(scenarios, extra, **more), scenarios)
        if scenarios is not None:
            kept = self._label(scenarios.matrix)
            result = result.assign({name: array.variable for name, array in kept.items()})
            result = result.assign_coords(
                {d: kept[d].variable for d in kept.indexes if d not in result.indexes}
            )
            if {"today", "today_1"} & set(result.coords):
                result = result.assign(self._latest())
        return result

    def _label(self, matrix: xr.DataArray) -> xr.Dataset:
        own = self._model._lags(self._task.layout)
        return label_queries(matrix, self._layout, self._panel.units if own else "")

    def _latest(self) -> dict[str, xr.Variable]:
        """The curve and the scalars that the data end with, to compare a grid's with."""
        function = partial(latest_series, self._model, self._task)
        shape, sizes = {"latest": ((COLUMN,), float)}, {COLUMN: self._layout.width}
        found = map_series(function, self._panel.arrays, self._panel.batch, shape, sizes)
        labelled = self._label(found["latest"])
        for array in labelled.values():
            array.attrs["long_name"] += ", the latest"
        return {f"{name}_today": array.variable for name, array in labelled.items()}

    def _predict(self, scenarios: Scenarios | None) -> xr.Dataset:
        result = self._describe(self._answer(scenarios, Schema()), "estimate")
        if LIMITS[0] in result:
            result.attrs["confidence"] = self._task.confidence
        return self._with_envelope(result, scenarios)

    def _with_confidence(self, confidence: float | None) -> Self:
        if confidence is None:
            return self
        check_number("confidence", confidence, 0, 1)
        other = copy(self)
        other._task = replace(self._task, confidence=float(confidence))
        return other

    def predict(self, X: Any = None, *, confidence: float | None = None) -> xr.Dataset:
        """VaR and ES, with their limits, for the next period or given each scenario in `X`.

        `X` is laid out as in ``fit``; its further dimensions come back with their labels, and
        the scenarios themselves as `curve` and `covariates`. `VaR_lower` to `VaR_upper`, and
        `ES_lower` to `ES_upper`, hold the truth with the probability `confidence` if the model
        suits the data: 0.9 by default, or an `Extreme` model's own. A scenario far outside what
        the fit has seen is flagged in `status`; `stress` lets the volatility respond to one.

        >>> r = fdes.returns(fdes.datasets.load("indices"))
        >>> fdes.FunctionalKernel(neighbors=500, response_bandwidth=0).fit(r).predict().ES.dims
        ('asset', 'alpha')
        """
        result = self._with_confidence(confidence)._predict(self._scenarios(X))
        warn_of(result.status, "estimates")
        return result

    def stress(self, returns: Any, X: Any = None, *, confidence: float | None = None) -> xr.Dataset:
        """VaR and ES after `returns` follow the data, with the volatility responding.

        This is the walk-forward forecast after those returns, with no refit. Days of the path have
        no bars or realised volatility, so their sizes stand in. In a pooled fit, the panel's common
        moves are those of all the series' paths.

        Parameters
        ----------
        returns : a path in the units of y, oldest first, for all series or one for each; a span
            of the fitted data, such as ``"2008-09-01:2008-10-10"``; or a dict of these by name.
            A path takes the next dates of the series' calendar, unless its own are later.
        X : the outside covariates after the path; by default they stay as they are today.

        >>> fit = fdes.default_model().fit(fdes.returns(fdes.datasets.load("indices")))
        >>> risk = fit.stress({"fall": [-3, -5, 2], "Lehman": "2008-09-01:2008-10-10"})
        >>> bool((risk.ES > fit.predict().ES).all())
        True
        """
        task = self._with_confidence(confidence)._task
        result = self._stress(returns, X, task)
        warn_of(result.status, "estimates")
        return result

    def _stress(self, returns: Any, X: Any, task: Task, moves: Any = None) -> xr.Dataset:
        result = stress(self._model, self._panel, task, self._inputs, returns, X, moves)
        result = result.drop_vars("next_date", errors="ignore")  # The path has passed it.
        limits = {"confidence": task.confidence} if LIMITS[0] in result else {}
        return self._with_envelope(self._describe(result, "estimate").assign_attrs(limits))

    def distribution(self, losses: Any, X: Any = None) -> xr.Dataset:
        """The conditional `cdf` and `density` of the loss at `losses`; NaN if a model has none.

        >>> fit = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper")
        >>> fit.distribution([500, 975]).cdf.values
        array([0.5  , 0.975])
        """
        try:
            points = np.array(losses, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            points = np.array([np.nan])
        if points.ndim != 1 or not np.isfinite(points).all():
            raise InputError("losses must be a finite number or a list of finite numbers")
        schema = Schema(standard("cdf", "density").variables, {"loss": points})
        result = self._answer(self._scenarios(X), schema, losses=xr.DataArray(points, dims="loss"))
        result = result.drop_dims("alpha").assign(status=self.params.status)
        result["loss"].attrs = VARIABLES["loss"].attrs(self._panel.units) | {"long_name": "loss"}
        return self._describe(result, "distribution")

    def _choose_axes(self, directions: Any, surface: bool) -> list[int]:
        names = self._model._axis_names(self._task)
        if not names:
            raise InputError(f"{type(self._model).__name__} has no covariates to move along")
        if directions is None:
            directions = names[:2] if surface else names
        wanted = [directions] if isinstance(directions, str) else list(np.atleast_1d(directions))
        if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(names):
            raise InputError(f"directions={directions!r} must be distinct names among {names}")
        if surface and len(wanted) != 2:
            raise InputError(f"a surface needs two directions; got {wanted}, out of {names}")
        return [names.index(name) for name in wanted]

    def grid(
        self,
        points: int = 21,
        *,
        directions: str | Sequence[str] | None = None,
        surface: bool = False,
        span: tuple[float, float] | None = None,
    ) -> Any:
        """Scenarios that move from the mean covariate along each direction, for `predict`.

        Parameters
        ----------
        points : how many scenarios along each direction.
        directions : which, by name: "PC1", "PC2", ... for a curve, or a scalar's own name. The
            default model also has "trait", along which a curve moves risk most.
        surface : move along two directions at once.
        span : the quantiles of the data between which to move; 5% to 95% by default, and the
            quartiles for ProductKernel.

        The coordinate `position` is the quantile and `score` the distance from the mean; `today`
        is the position of the latest covariates, and `trait` names what the default model found.
        The result is a DataArray, or a Dataset when there are scalars beside a curve, or several.

        >>> r = fdes.returns(fdes.datasets.load("oil"))
        >>> fit = fdes.FunctionalKernel(neighbors=500, response_bandwidth=0).fit(r)
        >>> fit.grid().sizes
        Frozen({'asset': 1, 'direction': 3, 'position': 21, 'lag': 30})
        """
        check_count("points", points, 2)
        if span is not None and np.shape(span) != (2,):
            raise InputError(f"span={span!r} must be a pair of quantiles, such as (0.05, 0.95)")
        low, high = self._model._tags.grid_span if span is None else span
        check_number("span[0]", low, 0, 1, "[)")
        check_number("span[1]", high, low, 1, "(]")
        positions = np.linspace(low, high, points).round(12)
        chosen = self._choose_axes(directions, surface)
        scenarios = points**2 if surface else points * len(chosen)
        series = 1 if self._lazy else self.params.status.size
        check_values(f"points={points} (--points)", series * scenarios * (self._layout.width + 10))
        axes = map_series(
            partial(grid_series, self._model, self._task, chosen, positions),
            self._inputs,
            self._panel.batch,
            {
                "center": ((COLUMN,), float),
                "step": (("direction", COLUMN), float),
                "score": (("direction", "position"), float),
                "today": (("direction",), float),
                "trait": ((), WORDS),
            },
            {COLUMN: self._layout.width, "direction": len(chosen), "position": points},
        )
        names = np.array(self._model._axis_names(self._task), object)[chosen]
        # Scenarios may go to another fit.
        axes = axes.drop_vars(["as_of", "next_date"], errors="ignore")
        labelled = self._label(lay_out(axes, names, positions, surface))
        if self._task.layout.width and (scale := self._model._tags.scale) and scale.selects_traits:
            labelled.coords["trait"] = axes["trait"].variable.copy(deep=False)
            labelled["trait"].attrs["long_name"] = "what in the covariates moves risk"
        return labelled if len(labelled) > 1 else labelled[next(iter(labelled))]

    def bootstrap(
        self,
        X: Any = None,
        *,
        replicates: int = 200,
        confidence: float = 0.9,
        method: str = "moving",
        block: int | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """`predict`, with pointwise bands from a block bootstrap (Künsch 1989).

        Blocks of (covariate, loss) pairs are resampled and the model is fitted again, keeping
        its cross-validated tuning. The replicates give `VaR_lower`, `VaR_upper`, `VaR_se` and the
        same for ES, which are NaN where over a fifth of them failed. They run through dask.

        Parameters
        ----------
        method : "moving" blocks of one length, or "stationary" blocks of random length.
        block : the (mean) block length; the cube root of the sample size by default.

        >>> r = fdes.returns(fdes.datasets.load("oil"))
        >>> bands = fdes.Historical().fit(r).bootstrap(replicates=50)
        >>> bool((bands.ES_lower < bands.ES) & (bands.ES < bands.ES_upper))
        True
        """
        plan = Bootstrap(replicates, confidence, method, block, seed)
        result = self._bootstrap(self._scenarios(X), plan, parallel=True)
        warn_of(result.status, "estimates")
        return result

    def _bootstrap(
        self, scenarios: Scenarios | None, plan: Bootstrap, parallel: bool
    ) -> xr.Dataset:
        panel, task = self._panel, self._task
        if plan.block and plan.block * FEWEST_BLOCKS > (rows := panel.y.sizes[panel.dim]):
            raise InputError(f"block={plan.block} must fit {FEWEST_BLOCKS} times into {rows} rows")
        fit = self._with_confidence(plan.confidence)
        result = fit._predict(scenarios)
        each = result.VaR.size // self.params.status.size
        check_values(f"replicates={plan.replicates} (--bootstrap)", 2 * plan.replicates * each)
        at_once = max(_REPLICATES_PER_CHUNK, plan.replicates // _MOST_CHUNKS)
        numbers = xr.DataArray(np.arange(plan.replicates), dims="replicate")
        replicate: SeriesFunction = partial(
            plan.replicate_series, self._model, replace(task, inference=False)
        )
        if not self._lazy:
            total = plan.replicates * self.params.status.size
            replicate = partial(Progress("bootstrap replicates", total).count, replicate)
        draws = compute(
            replicate,
            self._query_inputs(scenarios)
            | {"replicate": numbers.chunk(at_once) if parallel else numbers},
            standard("VaR", "ES"),
            panel,
            task,
            {QUERY: 1},
            (*panel.batch, "replicate"),
        )
        inputs = with_prefix({"VaR": draws.VaR, "ES": draws.ES}, DRAWS)
        flat = fit._flat_answer(scenarios, Schema())
        inputs |= {name: flat[name] for name in plan.reads(self._model) if name in flat}
        bands = compute(plan.band_series, inputs, standard(*_BANDS), panel, task, {QUERY: 1})
        bands = self._unflatten(bands if result.status.chunks else bands.compute(), scenarios)
        result = result.drop_vars(LIMITS, errors="ignore")  # Exports have the bands last.
        result = result.assign({name: bands[name].variable for name in _BANDS})
        return describe(result, "estimate", self._model, task, bootstrap=asdict(plan))

    def summary(self) -> Summary:
        """What was fitted and learned, as text. For a lazy fit this computes the parameters.

        >>> print(fdes.Historical().fit(np.arange(1.0, 1001.0)).summary())
        Historical()
        ...
        """
        return summarize(self._model, self._task, self.params.compute(), self._panel.batch)

    def __repr__(self) -> str:
        return str(self._display())

    def _repr_html_(self) -> str:
        return self._display()._repr_html_()

    def _display(self) -> Summary:
        if self._lazy:
            return Summary(f"{self._model}\n{self.params.status.size} series, not computed yet")
        return self.summary()
