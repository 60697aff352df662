"""`PathVolatility`: its settings, its regression, and the scale that results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdes import semimetrics
from fdes._errors import InputError, check_choice
from fdes._intake.calendars import WEEKDAYS
from fdes._intake.measures import bar_measures, realized_measure
from fdes._intake.trading_days import trading_days
from fdes._models.scale.path import clustering, components, pool
from fdes._models.scale.path.anniversaries import WEEKS, anniversary_weights
from fdes._models.scale.path.calendar import Calendar
from fdes._models.scale.path.design import Design, Terms, terms_of
from fdes._models.scale.path.features import WEEKDAY, Inputs
from fdes._models.scale.path.history import History
from fdes._models.scale.sizes import POWER
from fdes._models.scale.uncertainty import relative_error
from fdes._models.scale.volatility import LATEST, Observed, Volatility
from fdes._numerics.linear import Spans
from fdes._numerics.path_scale import gamma_regression, gamma_regressions, scales
from fdes._panel.inputs import unpack
from fdes._panel.method import Params
from fdes._panel.pool import Pooler
from fdes._panel.schema import SAME_AS_Y, Schema, Variable
from fdes._panel.series import POOL_COEFFICIENTS, POOL_MOVES, Queries, Series, Task
from fdes._panel.tags import ScaleTags
from fdes._settings import Supplied
from fdes._status import Failure, Status
from fdes._types import Array

_TO_STANDARD_DEVIATION = 1.1057  # For a normal law, 1 / E(|z| ** POWER) ** (1 / POWER).
_LAGS = np.array([1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 60, 90, 125, 180, 250])
_CLOSED = np.array([1, 2, 3, 5, 10])
_CALENDAR = Schema(
    {
        "closure_weight": Variable(("closed_days",), "effect of a closure on the log volatility"),
        "weekday_weight": Variable(("weekday",), "effect of the weekday on the log volatility"),
        "weekday_mean": Variable(("weekday",), "effect of the weekday on the mean loss", SAME_AS_Y),
    },
    {"closed_days": _CLOSED, "weekday": np.array(WEEKDAYS, object)},
)
_COEFFICIENTS = {"scale_coefficient", "horizon_coefficient"}
_LARGEST_EXPONENT = 4.0  # No features move the log scale further than this from the base.
_FORM_ERROR = 0.03  # No coefficients make the features a GJR volatility; this much is left.
_POOL_RIDGE = 2000.0  # It takes thousands of days for a series to leave the shared coefficients.


def _ridge(n: float) -> float:
    """A short sample has seen one regime, and tells less of the next than its length suggests."""
    return 20 + 70_000 / n


def _is_lagged(series: Series) -> bool:
    """Whether the series gets the panel's moves a period late, as of its last observation."""
    assert series.moves is not None
    return bool(pool.as_known(series.loss, series.moves)[1][-1:].any())


@dataclass(frozen=True)
class PathVolatility(Volatility, Pooler):
    """A volatility for `Filtered`, learned from the curves that came before each period.

    The scale is ``base * exp(w'f)``. The base is an average of past absolute returns, and each
    entry of f is a scale-free summary of one past curve: absolute and signed returns, their
    anniversaries, and whatever is given below. A gamma regression fits w, shrunk toward a plain
    asymmetric filter. With ``pool=True`` in `fit` or `forecast` the panel's common moves join f,
    and w is shared. In `params`, `lag_weight` is each curve's weight by lag, and `point_weight`
    that of the columns of X. With `calendar` there are `closure_weight`, `weekday_weight` and
    `weekday_mean` too.

    Parameters
    ----------
    bars : a Dataset from `read_bars`, for each day's range, opening gap and volume.
    realized : a realised volatility (not a variance), in any unit.
        Both are dated like y, by the day that they describe, and are used from the next day on.
    covariates : whether the coordinates of X join f, linearly and all of them. Turn it off to
        leave X's effect to the inner model.
    semimetric : the coordinates of a curve in X; ``PCA(3)`` by default.
    calendar : whether closed days and the day of the week join f, for daily data with dates. Behind
        ``Filtered(mean=True)`` the weekday moves the mean too, where the evidence is clear.
    aftershocks : widen the scale for a few periods after a large loss, beyond what the regression
        finds: such losses come in runs more than their sizes alone suggest.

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
    calendar: bool = False
    aftershocks: bool = False

    def __post_init__(self) -> None:
        held = isinstance(self.bars, tuple) and all(isinstance(m, Supplied) for m in self.bars)
        if self.bars is not None and not (held and len(self.bars) == 3):
            object.__setattr__(self, "bars", tuple(map(Supplied, bar_measures(self.bars))))
        if not isinstance(self.realized, Supplied | None):
            object.__setattr__(self, "realized", Supplied(realized_measure(self.realized)))
        super().__post_init__()

    def _validate(self) -> None:
        for name in ("covariates", "calendar", "aftershocks"):
            check_choice(name, getattr(self, name), (False, True))
        if self.semimetric is not None:
            semimetrics._check(self.semimetric)

    def __str__(self) -> str:
        return super().__str__().replace("[<series>, <series>, <series>]", "<bars>")

    def learn(self, loss: Array, **known: Any) -> Params:
        """The coefficients, from the losses and whatever else is `known`."""
        observed = Observed.of(loss, known)
        series, task = observed.series, observed.task
        params, extra = {}, None
        if effect := self._effect(task, centred=False):
            params = effect.learn_map(series, self._design(series, 1).response)
            extra = components.coordinates(params, series.X)
        params["scale_coefficient"] = self._regress(series, extra, 1)
        if task.horizon > 1:
            params["horizon_coefficient"] = self._regress(series, extra, task.horizon)
        return self._from_coefficients(params, series, task)

    def scale(self, params: Mapping[str, Any], loss: Array, **known: Any) -> Array:
        """The volatility before each loss and after the last, apart from the effect of X."""
        series = Observed.of(loss, known).series
        return self._scale_each(
            [params], np.array([len(loss) + 1]), series, known.get("horizon", 1)
        )

    @property
    def _tags(self) -> ScaleTags:
        measures = tuple(name for name in ("bars", "realized") if getattr(self, name) is not None)
        own = ScaleTags(
            reads_X=self.covariates,
            is_shrunk=True,
            takes_measures=True,
            measures=measures,
            reads_calendar=self.calendar,
        )
        return own | super()._tags

    @property
    def _gross(self) -> Supplied | None:
        """The gross moves of a book's holdings, which only the scale of a book has."""
        return None

    def _terms(self, pooled: bool) -> Terms:
        given = self.bars is not None, self.realized is not None, pooled, self._gross is not None
        return terms_of(Inputs(*given, self.calendar, self.aftershocks))

    @cached_property
    def _terms_by_pooling(self) -> tuple[Terms, Terms]:
        return self._terms(False), self._terms(True)

    def _terms_for(self, series: Series) -> Terms:
        return self._terms_by_pooling[series.moves is not None]

    def _effect(self, task: Task, centred: bool) -> components.Components | None:
        if not (self.covariates and task.layout.width):
            return None
        return components.Components(task.layout, self.semimetric, centred)

    def _declared(self, task: Task) -> Schema:
        terms, along = self._terms(task.pooled), ("scale_term",)
        variables = {
            "scale_coefficient": Variable(along, "effect on the log volatility"),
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
            variables["horizon_coefficient"] = Variable(along, "the same for the horizon's sum")
        if task.pooled:
            variables["panel_lag"] = Variable((), "1 if the panel's moves are used a period late")
        effect = self._effect(task, centred=False)
        coords = {
            "scale_term": np.array([*terms.names, *(effect.names if effect else ())], object),
            "weight_curve": np.array(list(terms.lag_weights(terms.priors, _LAGS)), object),
            "weight_lag": _LAGS,
            "weeks_back": np.array(WEEKS),
        }
        own = Schema(variables, coords) | (_CALENDAR if self.calendar else Schema())
        return LATEST | own | (effect.schema() if effect else Schema())

    def _design(self, series: Series, horizon: int) -> Design:
        """The design of at least this series' rows; in a forecast, windows share one."""

        def build(whole: Series) -> Design:
            if horizon > 1:
                return self._terms_for(whole).over(self._design(whole, 1), horizon)

            def measure(supplied: Supplied) -> Array:
                if supplied.column >= whole.supplied.shape[1]:
                    raise InputError("PathVolatility needs its bars; pass **known on to super()")
                return whole.supplied[:-1, supplied.column]

            history = History(
                whole.loss,
                horizon,
                whole.days,
                self.bars and np.array([measure(one) for one in self.bars]),
                self.realized and measure(self.realized),
                None if whole.moves is None else pool.as_known(whole.loss, whole.moves)[0],
                None if self._gross is None else measure(self._gross),
                self._calendar(whole),
            )
            return self._terms_for(whole).design(history)

        key = self.bars, self.realized, self._gross, self._terms_for(series), horizon
        return series.from_the_past(key, build)

    def _calendar(self, series: Series) -> Calendar | None:
        if not self.calendar or series.days is None or not len(series.days):
            return None
        ends = trading_days(series.days).foreseen_ends if series.ends is None else series.ends
        return Calendar(series.days, ends)

    def _by_calendar(self, params: Params, series: Series) -> Array | float:
        if not self.calendar or (w := params.get("scale_coefficient")) is None:
            return 0.0
        features = self._design(series, 1).features
        places = np.setdiff1d(np.arange(len(features)), self._terms_for(series).moving)
        return (w[places, None] * features[places, : len(series.loss) + 1]).sum(axis=0)

    def _season(self, series: Series, horizon: int) -> Array | None:
        season = self._design(series, horizon).season if self.calendar else None
        return None if season is None else season[: len(series.loss) + 1]

    def _sound_losses(self, series: Series) -> Array:
        """One corrupt value in the mean would turn the risk negative."""
        corrupt = self._design(series, 1).corrupt
        return series.loss if corrupt is None else series.loss - corrupt[: len(series.loss)]

    def _sizes(self, series: Series, mean: float) -> Array:
        return self._design(series, 1).size[: len(series.loss)]

    def _shrinkage(self, series: Series, horizon: int, n: float, count: int) -> tuple[Array, Array]:
        """Where `count` coefficients are pulled, and how hard; those of X come last."""
        prior = POWER * self._terms_for(series).priors
        ridge, of_X = np.full(len(prior), _ridge(n)), count - len(prior)
        if series.shared is not None and (epoch := series.pool_dates // pool.EPOCH):
            prior, ridge[:] = series.shared[epoch, int(horizon > 1)], _POOL_RIDGE
        ridge[0] = 1.0
        if not of_X:
            return prior, ridge
        return np.append(prior, np.zeros(of_X)), np.append(ridge, np.full(of_X, _ridge(n) / 4))

    def _regress(self, series: Series, extra: Array | None, horizon: int) -> Array:
        found, complete = self._design(series, horizon), max(series.n_train - horizon + 1, 0)
        count = found.usable[:complete]
        if series.resample is not None:
            count = count * series.counts[:complete]
        if not (n := count.sum()):
            raise Failure(Status.NO_VOLATILITY)
        features = found.features
        if extra is not None:
            features = np.vstack([features[:, :complete], extra[:, :complete]])
        prior, ridge = self._shrinkage(series, horizon, n, len(features))
        return gamma_regression(features, found.response, count, ridge, prior)

    def _regress_each(self, windows: Sequence[Series], horizon: int) -> Array:
        found = self._design(windows[-1], horizon)
        ends = np.array([window.n_train - horizon + 1 for window in windows])
        sized = zip(windows, np.cumsum(found.usable)[ends - 1], strict=True)
        pulls = [self._shrinkage(window, horizon, n, len(found.features)) for window, n in sized]
        priors, ridges = (np.array(part) for part in zip(*pulls, strict=True))
        return gamma_regressions(found.features, found.response, found.usable, ends, ridges, priors)

    def _learn_each(self, windows: Sequence[Series], task: Task) -> list[Params]:
        """`learn` for expanding windows without X, with one compiled call for each regression."""
        fitted = {"scale_coefficient": self._regress_each(windows, 1)}
        if task.horizon > 1:
            fitted["horizon_coefficient"] = self._regress_each(windows, task.horizon)
        return [
            self._from_coefficients({name: v[i] for name, v in fitted.items()}, window, task)
            for i, window in enumerate(windows)
        ]

    def _from_coefficients(self, params: Params, series: Series, task: Task) -> Params:
        """All parameters, from the regressions' coefficients as they were fitted."""
        found, terms = self._design(series, 1), self._terms_for(series)
        share = found.clustering[series.n_train]
        params["constant_scale"] = _TO_STANDARD_DEVIATION * found.constant_scale[series.n_train]
        closes_alone = self.bars is None and self.realized is None and series.moves is None
        calendar = found.history.calendar
        long_holidays = calendar is not None and calendar.has_long_holidays[series.n_train]
        for name in params.keys() & _COEFFICIENTS:
            w = params[name] / POWER
            w = terms.for_the_tail(terms.blended_with_gjr(w) if closes_alone else w, long_holidays)
            params[name] = terms.damped(w, share)
        params["clustering"] = share
        if not found.clusters_surely[series.n_train]:
            params |= self._damped_by_the_tail(params, series)
        return params | (self._weights(params, series) if task.inference else {})

    def _damped_by_the_tail(self, params: Params, series: Series) -> Params:
        scale = self._scale_each([params], np.array([series.n_train]), series, 1)
        share = clustering.of_tail(series.loss[: series.n_train], scale)
        own = np.isin(np.arange(len(params["scale_coefficient"])), self._terms_for(series).moving)
        names = params.keys() & _COEFFICIENTS
        damped = {name: np.where(own, share, 1) * params[name] for name in names}
        return damped | {"clustering": share * params["clustering"]}

    def _weights(self, params: Params, series: Series) -> Params:
        terms, w = self._terms_for(series), params["scale_coefficient"]
        weights: Params = {
            "lag_weight": [*terms.lag_weights(w, _LAGS, params["clustering"]).values()],
            "anniversary_weight": anniversary_weights(terms.by_form(w)),
        }
        if series.moves is not None:
            weights["panel_lag"] = _is_lagged(series)
        if len(w) > len(terms):
            weights["point_weight"] = params["outside_map"] @ w[len(terms) :]
        return weights | (self._calendar_weights(w, series) if self.calendar else {})

    def _calendar_weights(self, w: Array, series: Series) -> Params:
        found, terms = self._design(series, 1).history, self._terms_for(series)
        if (calendar := found.calendar) is None or found.weekday_sizes is None:
            return _CALENDAR.blank(np.empty(0))
        sizes, means = calendar.after(found.weekday_sizes, series.n_train), found.weekday_means
        return {
            "closure_weight": terms.closure_weights(w, _CLOSED)
            if np.isfinite(sizes).any()
            else np.nan * _CLOSED,
            "weekday_weight": w[terms.places[WEEKDAY]] * sizes,
            "weekday_mean": 0 * sizes if means is None else calendar.after(means, series.n_train),
        }

    def _scale_each(
        self, learned: Sequence[Mapping[str, Any]], lengths: Array, series: Series, horizon: int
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
        spans, factors = Spans.of(starts, lengths), horizon**0.5 * factors
        return scales(found.features, own, _LARGEST_EXPONENT, np.concatenate(bases), spans, factors)

    def _error(self, params: Params, series: Series, task: Task, queries: Queries) -> Array:
        """Shrinkage trades noise for bias, so the ridge counts as so many observations."""
        found = self._design(series, series.horizon)
        rows = np.flatnonzero(found.usable[: series.n_complete])
        training, asked = found.features[:, rows], found.features[:, queries.rows]
        if self._effect(task, centred=False):
            training = np.vstack([training, components.coordinates(params, series.X[rows])])
            asked = np.vstack([asked, components.coordinates(params, queries.covariates(series))])
        w = params["horizon_coefficient" if series.horizon > 1 else "scale_coefficient"]
        ratio = found.response[rows] * np.exp(-POWER * (w @ training))
        noise = series.horizon * ratio.var() / (POWER * ratio.mean()) ** 2
        ridge = self._shrinkage(series, series.horizon, len(rows), len(w))[1]
        share = float(params["clustering"])
        kept = self._terms_for(series).damped(np.ones(len(w)), share)
        slopes = kept * (asked.T - training.mean(axis=1))
        error = relative_error(np.vstack([training.T, np.diag(np.sqrt(ridge))]), slopes, noise)
        return np.hypot(error, share * _FORM_ERROR)

    def _pool_sizes(self, task: Task, rows: int) -> dict[str, int]:
        return {
            "tally": pool.TALLIES,
            "pool_move": len(pool.MOVES),
            "pool_epoch": rows // pool.EPOCH + 1,
            "pool_horizon": 1 + (task.horizon > 1),
            "pool_term": len(self._terms(True)),
        }

    def _tally(self, series: Series) -> Array:
        return pool.tally(series.loss)

    def _share(
        self, task: Task, total: Array, sample: Sequence[Mapping[str, Array]]
    ) -> dict[str, Any]:
        moves, prior = pool.common_moves(total), POWER * self._terms(True).priors
        epochs = self._pool_sizes(task, len(total))["pool_epoch"]

        def shared(horizon: int) -> Array:
            def designs() -> Iterator[tuple[Design, Array]]:
                for arrays in sample:
                    series, positions = unpack({**arrays, POOL_MOVES: moves}, task)
                    yield self._design(series, horizon), moves[positions[horizon - 1 :], 0]

            return pool.share(designs, epochs, np.full(len(prior), _ridge(1000)), prior)

        coefficients = np.stack([shared(horizon) for horizon in sorted({1, task.horizon})], axis=1)
        own = (unpack({**arrays, POOL_MOVES: moves}, task)[0] for arrays in sample)
        late = [_is_lagged(series) for series in own]
        return {POOL_MOVES: moves, POOL_COEFFICIENTS: coefficients, "lagged": late}
