"""The path scale: past curves set the volatility, through a functional linear model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdes import semimetrics
from fdes._errors import InputError, check_choice
from fdes._intake.measures import bar_measures, realized_measure
from fdes._models.scale import clustering, path_pool
from fdes._models.scale import path_outside as outside
from fdes._models.scale.path_features import (
    POWER,
    WEEKS,
    Curves,
    Design,
    Feature,
    anchored,
    anniversary_weights,
    damped,
    design,
    features_of,
    lag_weights,
    priors_of,
)
from fdes._models.scale.standardized import Scales
from fdes._models.scale.uncertainty import relative_error
from fdes._models.scale.volatility import bootstrap_counts
from fdes._numerics.linear import Spans
from fdes._numerics.path_scale import gamma_regression, gamma_regressions, scales
from fdes._panel.inputs import unpack
from fdes._panel.method import Params
from fdes._panel.pool import Pooler
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import POOL_COEFFICIENTS, POOL_MOVES, Queries, Series, Task
from fdes._settings import Supplied, parts, rewrite_parts
from fdes._status import Failure, Status
from fdes._types import Array

_TO_STANDARD_DEVIATION = 1.1057  # For a normal law, 1 / E(|z| ** POWER) ** (1 / POWER).
_LAGS = np.array([1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 60, 90, 125, 180, 250])
_COEFFICIENTS = {"scale_coefficient", "horizon_coefficient"}
_FURTHEST = 4.0  # No features move the log scale further than this from the base.
_FORM_ERROR = 0.03  # No coefficients make the features a GJR volatility; this much is left.
_POOL_RIDGE = 2000.0  # It takes thousands of days for a series to leave the shared coefficients.


def _ridge(n: float) -> float:
    """A short sample has seen one regime, and tells less of the next than its length suggests."""
    return 20 + 70_000 / n


def _is_lagged(series: Series) -> bool:
    """Whether the series gets the panel's moves a period late, as of its last observation."""
    assert series.moves is not None
    return bool(path_pool.as_known(series.loss, series.moves)[1][-1:].any())


@dataclass(frozen=True)
class PathVolatility(Pooler):
    """A volatility for `Filtered`, learned from the curves that came before each period.

    The scale is ``base * exp(w'f)``. The base is an average of past absolute returns, and each
    entry of f is a scale-free summary of one past curve: absolute and signed returns, their
    anniversaries, and whatever is given below. A gamma regression fits w, shrunk toward a plain
    asymmetric filter. With ``pool=True`` in `fit` or `forecast` the panel's common moves join f,
    and w is shared. In `params`, `lag_weight` is each curve's weight by lag, and `point_weight`
    that of the columns of X.

    Parameters
    ----------
    bars : a Dataset from `read_bars`, for each day's range, opening gap and volume.
    realized : a realised volatility (not a variance), in any unit.
        Both are dated like y, by the day that they describe, and are used from the next day on.
    covariates : whether X moves the scale. Turn it off to leave X's effect to the inner model.
    semimetric : the coordinates of a curve in X; ``PCA(3)`` by default.

    >>> bars = fdes.read_bars(fdes.datasets.path("bars"))
    >>> model = fdes.Filtered(fdes.Historical(), fdes.PathVolatility(bars))
    >>> fit = model.fit(fdes.returns(bars["close"]))
    >>> fit.params.weight_curve.values.tolist()
    ['size', 'loss', 'range', 'volume']
    """

    bars: Any = None
    realized: Any = None
    covariates: bool = True
    semimetric: Any = None

    _is_shrunk = True

    def __post_init__(self) -> None:
        held = isinstance(self.bars, tuple) and all(isinstance(m, Supplied) for m in self.bars)
        if self.bars is not None and not (held and len(self.bars) == 3):
            object.__setattr__(self, "bars", tuple(map(Supplied, bar_measures(self.bars))))
        if not isinstance(self.realized, Supplied | None):
            object.__setattr__(self, "realized", Supplied(realized_measure(self.realized)))
        super().__post_init__()

    def _validate(self) -> None:
        check_choice("covariates", self.covariates, (False, True))
        if self.semimetric is not None:
            semimetrics._check(self.semimetric)

    def __str__(self) -> str:
        return super().__str__().replace("[<series>, <series>, <series>]", "<bars>")

    @property
    def _gross(self) -> Supplied | None:
        """The gross moves of a book's holdings, which only the scale of a book has."""
        return None

    def _given(self, pooled: bool) -> tuple[bool, ...]:
        return self.bars is not None, self.realized is not None, pooled, self._gross is not None

    def _features(self, pooled: bool) -> tuple[Feature, ...]:
        return features_of(*self._given(pooled))

    def _outside(self, task: Task) -> outside.Outside | None:
        reads = self.covariates and task.layout.width
        return outside.Outside(task.layout, self.semimetric) if reads else None

    def _schema(self, task: Task) -> Schema:
        features, terms = self._features(task.pooled), ("scale_term",)
        curves = lag_weights(features, np.zeros(len(features)), _LAGS)
        variables = {
            "scale_coefficient": Variable(terms, "effect on the log volatility"),
            "clustering": Variable((), "weight of the recent past, against a constant scale"),
            "constant_scale": Variable((), "the constant scale that fits best", SAME_AS_Y),
            "lag_weight": Variable(
                ("weight_curve", "weight_lag"), "effect of a unit at this lag on the log volatility"
            ),
            "anniversary_weight": Variable(
                ("weeks_back",), "effect of a unit event this long ago on the log volatility"
            ),
        }
        if task.horizon > 1:
            variables["horizon_coefficient"] = Variable(terms, "the same for the horizon's sum")
        if task.pooled:
            variables["panel_lag"] = Variable((), "1 if the panel's moves are used a period late")
        extra = self._outside(task)
        names = [
            "constant",
            *(feature.name for feature in features),
            *(extra.names if extra else ()),
        ]
        coords = {
            "scale_term": np.array(names, object),
            "weight_curve": np.array(list(curves), object),
            "weight_lag": _LAGS,
            "weeks_back": np.array(WEEKS),
        }
        return Schema(variables, coords) | (extra.schema() if extra else Schema())

    def _design(self, series: Series, horizon: int) -> Design:
        """The design of at least this series' rows; in a forecast, windows share one."""

        def build(whole: Series) -> Design:
            def measure(supplied: Supplied) -> Array:
                return whole.supplied[:-1, supplied.column]

            curves = Curves(
                whole.loss,
                whole.days,
                self.bars and np.array([measure(one) for one in self.bars]),
                self.realized and measure(self.realized),
                None if whole.moves is None else path_pool.as_known(whole.loss, whole.moves)[0],
                None if self._gross is None else measure(self._gross),
            )
            return design(curves, horizon)

        return series.from_the_past((self.bars, self.realized, self._gross, horizon), build)

    def _prior(self, pooled: bool) -> Array:
        return POWER * priors_of(*self._given(pooled))

    def _tamed(self, series: Series) -> Array:
        """The losses to take a mean of. One corrupt value in it would turn the risk negative."""
        wild = self._design(series, 1).wild
        return series.loss if wild is None else series.loss - wild[: len(series.loss)]

    def _shrinkage(
        self, series: Series, task: Task, horizon: int, n: float, terms: int
    ) -> tuple[Array, Array]:
        """Where the coefficients are pulled, and how hard; those of X come last."""
        prior = self._prior(task.pooled)
        ridge, outer = np.full(len(prior), _ridge(n)), terms - len(prior)
        dates = 0 if series.moves is None else int(series.moves[series.n_train - 1, 0])
        if series.shared is not None and (epoch := dates // path_pool.EPOCH):
            prior, ridge[:] = series.shared[epoch, int(horizon > 1)], _POOL_RIDGE
        ridge[0] = 1.0
        if not outer:
            return prior, ridge
        return np.append(prior, np.zeros(outer)), np.append(ridge, np.full(outer, _ridge(n) / 4))

    def _regress(self, series: Series, task: Task, extra: Array | None, horizon: int) -> Array:
        found, complete = self._design(series, horizon), max(series.n_train - horizon + 1, 0)
        count = found.usable[:complete]
        if series.resample is not None:
            count = count * bootstrap_counts(series)[:complete]
        if not (n := count.sum()):
            raise Failure(Status.NO_VOLATILITY)
        features = found.features
        if extra is not None:
            features = np.vstack([features[:, :complete], extra[:, :complete]])
        prior, ridge = self._shrinkage(series, task, horizon, n, len(features))
        return gamma_regression(features, found.response, count, ridge, prior)

    def _learn_each(self, windows: Sequence[Series], task: Task) -> list[Params]:
        """`_learn` for expanding windows without X or a horizon, in one compiled call."""
        found = self._design(windows[-1], 1)
        ends, terms = np.array([window.n_train for window in windows]), len(found.features)
        sized = zip(windows, np.cumsum(found.usable)[ends - 1], strict=True)
        pulls = [self._shrinkage(window, task, 1, n, terms) for window, n in sized]
        priors, ridges = (np.array(part) for part in zip(*pulls, strict=True))
        fitted = gamma_regressions(
            found.features, found.response, found.usable, ends, ridges, priors
        )
        return [
            self._settled({"scale_coefficient": v}, window, task)
            for v, window in zip(fitted, windows, strict=True)
        ]

    def _learn(self, series: Series, task: Task) -> Params:
        params, extra = {}, None
        if reader := self._outside(task):
            params = reader.learn(series, self._design(series, 1).response)
            extra = outside.coordinates(params, series.X)
        params["scale_coefficient"] = self._regress(series, task, extra, 1)
        if task.horizon > 1:
            params["horizon_coefficient"] = self._regress(series, task, extra, task.horizon)
        return self._settled(params, series, task)

    def _settled(self, params: Params, series: Series, task: Task) -> Params:
        """All parameters, from the regressions' coefficients as they were fitted."""
        found = self._design(series, 1)
        params["clustering"] = share = found.clustering[series.n_train]
        params["constant_scale"] = _TO_STANDARD_DEVIATION * found.level[series.n_train]
        closes_alone = self.bars is None and self.realized is None and not task.pooled
        for name in params.keys() & _COEFFICIENTS:
            w = params[name] / POWER
            w = anchored(w, self._gross is not None) if closes_alone else w
            params[name] = damped(self._features(task.pooled), w, share)
        if not found.certain[series.n_train]:
            params |= self._checked_in_the_tail(params, series)
        return params | (self._weights(params, series, task) if task.inference else {})

    def _checked_in_the_tail(self, params: Params, series: Series) -> Params:
        scale = self._scale(params, series, 1)
        share = clustering.of_tail(series.loss[: series.n_train], scale[: series.n_train])
        own = np.arange(len(params["scale_coefficient"])) < len(self._design(series, 1).features)
        names = params.keys() & _COEFFICIENTS
        checked = {name: np.where(own, share, 1) * params[name] for name in names}
        return checked | {"clustering": share * params["clustering"]}

    def _weights(self, params: Params, series: Series, task: Task) -> Params:
        features, w = self._features(task.pooled), params["scale_coefficient"]
        own = w[1 : 1 + len(features)]
        weights: Params = {
            "lag_weight": [*lag_weights(features, own, _LAGS, params["clustering"]).values()],
            "anniversary_weight": anniversary_weights(features, own),
        }
        if series.moves is not None:
            weights["panel_lag"] = _is_lagged(series)
        if self._outside(task):
            weights["point_weight"] = params["outside_map"] @ w[1 + len(features) :]
        return weights

    def _scale_each(
        self, learned: Sequence[Params], lengths: Array, series: Series, horizon: int
    ) -> Array:
        """By each of `learned`, the scales of so many first rows, with X at its mean."""
        found = self._design(series, horizon)
        name = "horizon_coefficient" if horizon > 1 else "scale_coefficient"
        bases, end = [found.base], len(found.base)
        starts = np.zeros(len(learned), np.int64)
        factors = np.full(len(learned), _TO_STANDARD_DEVIATION)
        for i, (params, n) in enumerate(zip(learned, lengths, strict=True)):
            if (share := float(params["clustering"])) < 1:
                bases.append((_TO_STANDARD_DEVIATION * found.base[:n]) ** share)
                factors[i] = float(params["constant_scale"]) ** (1 - share)
                starts[i], end = end, end + n
        own = np.array([params[name][: len(found.features)] for params in learned])
        spans = Spans.of(starts, lengths)
        return scales(
            found.features, own, _FURTHEST, np.concatenate(bases), spans, horizon**0.5 * factors
        )

    def _scale(self, params: Params, series: Series, horizon: int) -> Array:
        """The scale of each of the T + 1 rows."""
        return self._scale_each([params], np.array([len(series.loss) + 1]), series, horizon)

    def _scales(self, params: Params, series: Series) -> Scales:
        whole = one = self._scale(params, series, 1)
        if series.horizon > 1:
            whole = self._scale(params, series, series.horizon)
        if "outside_map" not in params:
            return Scales(one, whole)
        w = params["scale_coefficient"]
        total = params["horizon_coefficient"] if series.horizon > 1 else w
        return Scales(
            one * outside.factor(params, w, series.X),
            whole * outside.factor(params, total, series.X),
            own=one,
            given=lambda rows, X: whole[rows] * outside.factor(params, total, X),
        )

    def _error(self, params: Params, series: Series, task: Task, queries: Queries) -> Array:
        """The standard error of each query's log scale, relative to the training days'.

        Shrinkage trades noise for bias, so the ridge counts as so many observations and no more.
        """
        found = self._design(series, series.horizon)
        rows = np.flatnonzero(found.usable[: series.n_complete])
        training, asked = found.features[:, rows], found.features[:, queries.rows]
        if "outside_map" in params:
            X = series.X[queries.rows] if queries.X is None else queries.X
            training = np.vstack([training, outside.coordinates(params, series.X[rows])])
            asked = np.vstack([asked, outside.coordinates(params, X)])
        w = params["horizon_coefficient" if series.horizon > 1 else "scale_coefficient"]
        ratio = found.response[rows] * np.exp(-POWER * (w @ training))
        noise = series.horizon * ratio.var() / (POWER * ratio.mean()) ** 2
        ridge = self._shrinkage(series, task, series.horizon, len(rows), len(w))[1]
        share = float(params["clustering"])
        kept = damped(self._features(task.pooled), np.ones(len(w)), share)
        slopes = kept * (asked.T - training.mean(axis=1))
        error = relative_error(np.vstack([training.T, np.diag(np.sqrt(ridge))]), slopes, noise)
        return np.hypot(error, share * _FORM_ERROR)

    def _pool_sizes(self, task: Task, rows: int) -> dict[str, int]:
        return {
            "tally": path_pool.TALLIES,
            "pool_move": len(path_pool.MOVES),
            "pool_epoch": rows // path_pool.EPOCH + 1,
            "pool_horizon": 1 + (task.horizon > 1),
            "pool_term": 1 + len(self._features(True)),
        }

    def _tally(self, series: Series) -> Array:
        return path_pool.tally(series.loss)

    def _share(
        self, task: Task, total: Array, sample: Sequence[Mapping[str, Array]]
    ) -> dict[str, Any]:
        moves, prior = path_pool.common_moves(total), self._prior(True)
        epochs = self._pool_sizes(task, len(total))["pool_epoch"]

        def shared(horizon: int) -> Array:
            def designs() -> Iterator[tuple[Design, Array]]:
                for arrays in sample:
                    series, positions = unpack({**arrays, POOL_MOVES: moves}, task)
                    yield self._design(series, horizon), moves[positions[horizon - 1 :], 0]

            return path_pool.share(designs, epochs, np.full(len(prior), _ridge(1000)), prior)

        coefficients = np.stack([shared(horizon) for horizon in sorted({1, task.horizon})], axis=1)
        own = (unpack({**arrays, POOL_MOVES: moves}, task)[0] for arrays in sample)
        late = [_is_lagged(series) for series in own]
        return {POOL_MOVES: moves, POOL_COEFFICIENTS: coefficients, "lagged": late}


def has_path_scale(model: Any) -> bool:
    return any(isinstance(part, PathVolatility) for part in parts(model))


def measures_of(model: Any) -> tuple[str, ...]:
    """Which of "bars" and "realized" a model reads."""
    scales = [part for part in parts(model) if isinstance(part, PathVolatility)]
    return tuple(name for name in ("bars", "realized") if any(getattr(s, name) for s in scales))


def with_measures(model: Any, **measures: Any) -> Any:
    """The model with these `bars` and `realized` in each of its path scales."""
    given = {name: value for name, value in measures.items() if value is not None}
    if not given:
        return model
    if not has_path_scale(model):
        raise InputError(f"{next(iter(given))} needs a model with a PathVolatility, not {model}")
    return rewrite_parts(
        model, lambda part: replace(part, **given) if isinstance(part, PathVolatility) else part
    )
