"""The admitted traits move the scale, and the mean."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdes._models.scale.effect import CovariateEffect, Scales
from fdes._models.scale.path.history import zero_if_missing
from fdes._models.scale.sizes import POWER, powered_sizes
from fdes._models.scale.volatility import Volatility
from fdes._models.traits.catalogue import MOST_SUMMARIES, Covariate, covariates_of
from fdes._models.traits.features import (
    OUTLIERS,
    Candidates,
    Scaling,
    features_of,
    priors_of,
)
from fdes._models.traits.selection import Evidence, Prior, Step, noise_of, select
from fdes._numerics.linear import project
from fdes._numerics.path_scale import gamma_regression
from fdes._panel.method import Params
from fdes._panel.pool import trait_epochs
from fdes._panel.schema import Schema, Variable
from fdes._panel.series import Queries, Series, Task
from fdes._types import Array

FEWEST_ROWS = 100

# One standard deviation of a useful trait moves the scale by about 12%, or the mean by 0.2 scales.
_SCALE_SIZE, _SHIFT_SIZE = POWER * 0.12, 0.2
# The prior odds that some trait moves the scale, or the mean. That of a return hardly ever moves.
_SCALE_ODDS, _SHIFT_ODDS = 0.2, 0.02
_MEASURE_ODDS = 3.0
_LARGEST_RESPONSE = 8.0  # Times its mean, so that one crash admits nothing.
_TRIMMED = 0.01
_FURTHEST = 4.0  # In standard deviations of an effect; the data cannot vouch for more.
_POOL_DOUBT = 0.3  # How far a series' effect may differ from the pool's, as a share of it.
_STEP_RIDGE = 4.0
# The own scale averages some eight past moves, and so keeps this share of the effects' spread.
_LEAK = 8**-0.5
_EFFECTS = ("scale", "horizon scale", "mean")


class Found(NamedTuple):
    """The choice of traits for one series."""

    candidates: Candidates
    shift: Array  # (feature,) the weights in the mean, in own scales.
    shift_steps: list[Step]
    size: Array  # (T,) of each loss around that mean.
    pooled: Array | None  # (feature,) the pool's weights in the powered size.
    scale_steps: list[Step]


def _admitted(steps: list[Step]) -> list[Step]:
    return [step for step in steps if step.share]


def evidence_for(candidates: Candidates, outcome: Array, independent: bool = False) -> Evidence:
    features, maps, outcome = candidates.features, candidates.maps, outcome - outcome.mean()
    gram = len(outcome) * candidates.spread
    noise = (
        np.full(maps.shape[1], outcome.var()) if independent else noise_of(features, maps, outcome)
    )
    return Evidence(features @ outcome, gram, maps, noise)


def _of_the_pool(series: Series) -> Array | None:
    """The pool's weights, as they were known when training ended."""
    if series.shared_traits is None or series.pool_dates < trait_epochs(1)[0]:
        return None
    return series.shared_traits[len(trait_epochs(series.pool_dates)) - 1]


def capped(response: Array) -> Array:
    """A powered size over its mean, as the outcome whose slopes are those of its logarithm."""
    response = np.minimum(response, _LARGEST_RESPONSE * response.mean())
    return response / max(response.mean(), 1e-300)


@dataclass(frozen=True, eq=False)
class TraitEffect(CovariateEffect):
    """Each of _EFFECTS is a weighted sum of the features, cut off where the data end."""

    task: Task
    volatility: Volatility
    shifts_mean: bool

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return covariates_of(self.task.layout)

    def schema(self) -> Schema:
        covariates, effect = self.covariates, ("trait_effect",)
        variables = {
            "trait_probability": Variable((), "probability that the covariates move risk"),
            "point_weight": Variable(
                ("weight_point",), "mean effect of a unit of X on the log volatility", None
            ),
            "trait_log_floor": Variable(("trait_covariate",), "least value in a logarithm", None),
            "trait_unit": Variable(("trait_covariate",), "inverse spread of a covariate", None),
            "trait_center": Variable(("trait_bin",), "mean of a covariate", None),
            "trait_summaries": Variable(("trait_bin", "trait_summary"), "map to summaries"),
            "trait_weight": Variable((*effect, "trait_feature"), "weight of a feature"),
            "trait_bounds": Variable((*effect, "trait_bound"), "range and mean of an effect"),
        }
        coords = {
            "weight_point": self.task.layout.column_labels,
            "trait_covariate": np.arange(len(covariates)),
            "trait_bin": np.arange(sum(one.n_bins for one in covariates)),
            "trait_summary": np.arange(MOST_SUMMARIES),
            "trait_feature": np.arange(sum(one.n_features for one in covariates)),
            "trait_effect": np.array(_EFFECTS, object),
            "trait_bound": np.array(["least", "most", "mean"], object),
        }
        return Schema(variables, coords)

    @property
    def _priors(self) -> Array:
        return priors_of(self.covariates)

    def scale_prior(self, tracks: Array) -> Prior:
        """A covariate that `tracks` the own scale is a measure of volatility. Its level is likely
        to add to that scale, and so is the news in its level."""
        each = zip(tracks, self.covariates, strict=True)
        measures = np.concatenate([tracking * one.is_level_or_news for tracking, one in each])
        odds = _SCALE_ODDS * self._priors + _MEASURE_ODDS * measures / max(tracks.sum(), 1)
        return Prior(odds, _SCALE_SIZE)

    def _reference(self, params: Params, series: Series, own: Scales) -> Array:
        """The log scale that a trait can be relative to. It leaves out the calendar, which an
        implied volatility does not follow and would otherwise cancel."""
        return np.log(own.period) - self.volatility._by_calendar(params, series)

    def candidates(self, params: Params, series: Series, own: Scales) -> Candidates | None:
        log_scale = self._reference(params, series, own)
        known = np.isfinite(series.X[: series.n_train].sum(axis=1) + log_scale[: series.n_train])
        if len(rows := np.flatnonzero(known)) < FEWEST_ROWS:
            return None
        return Candidates.learn(self.covariates, series.X, log_scale, rows)

    def _shift(
        self, candidates: Candidates, steps: list[Step], standard: Array, counts: Array
    ) -> Array:
        """Least squares on the admitted steps, for standardised losses that may have gaps."""
        if not (steps := _admitted(steps)):
            return np.zeros(len(candidates.features))
        weights, known = np.array([step.weights for step in steps]), ~np.isnan(standard)
        columns = np.vstack([np.ones(len(known)), weights @ candidates.features])[:, known]
        root = np.sqrt(counts[known])
        slopes = np.linalg.lstsq((columns * root).T, _trimmed(standard[known]) * root)[0][1:]
        return (slopes * [step.share for step in steps]) @ weights

    def find(self, params: Params, series: Series, own: Scales) -> Found | None:
        """A bootstrap's counts play no part: repeated rows would pass for evidence."""
        if (candidates := self.candidates(params, series, own)) is None:
            return None
        rows, mean, features = candidates.rows, float(params["mean_loss"]), candidates.features
        standard, shift_steps = (series.loss[rows] - mean) / own.period[rows], []
        if self.shifts_mean:
            outcome, prior = _trimmed(standard), Prior(_SHIFT_ODDS * self._priors, _SHIFT_SIZE)
            # Mostly nothing would move the mean even in independent rows, which is quick to see.
            shift_steps = select(evidence_for(candidates, outcome, independent=True), prior)
            if _admitted(shift_steps):
                shift_steps = select(evidence_for(candidates, outcome), prior)
        shift = self._shift(candidates, shift_steps, standard, np.ones(len(rows)))
        size = self.volatility._sizes(series, mean)
        if shift.any():
            size = np.abs(series.loss - mean)
            size[rows] = np.abs(standard - shift @ features) * own.period[rows]
        response, pooled = powered_sizes(size[rows], own.period[rows]), None
        if (shared := _of_the_pool(series)) is not None and shared.any():
            pooled = candidates.maps @ shared
            response = response * np.exp(-_bounded(pooled @ features))
        evidence = evidence_for(candidates, capped(zero_if_missing(response)))
        steps = select(evidence, self.scale_prior(candidates.tracks_scale))
        return Found(candidates, shift, shift_steps, size, pooled, steps)

    def _scale(self, found: Found, series: Series, own: Scales, horizon: int) -> Array:
        """The weights in the log scale, from a gamma regression on the admitted steps.

        A horizon takes the traits of one period, whose evidence is clearest, in its own amounts.
        """
        candidates, steps = found.candidates, _admitted(found.scale_steps)
        weights = [step.weights for step in steps] + [found.pooled] * (found.pooled is not None)
        if not weights:
            return np.zeros(len(candidates.features))
        trained, rows = slice(series.n_train), candidates.rows
        scale = own.period if horizon == 1 else own.total / horizon**0.5
        response = powered_sizes(found.size[trained], scale[trained], horizon)[rows]
        counts = series.counts[rows] * np.isfinite(response)
        effects = np.array([_bounded(one @ candidates.features) for one in weights])
        # Each step is a posterior mean already, so its slope is expected to be 1.
        ridge = [_STEP_RIDGE] * len(steps) + [1 / _POOL_DOUBT**2] * (found.pooled is not None)
        shares = [step.share for step in steps] + [1.0] * (found.pooled is not None)
        prior = np.append(0.0, np.full(len(weights), 1.0 if horizon == 1 else 0.5))
        columns, ridges = np.vstack([np.ones(len(rows)), effects]), np.array([1.0, *ridge])
        slopes = gamma_regression(columns, zero_if_missing(response), counts, ridges, prior)[1:]
        return (slopes * shares) @ np.array(weights) / POWER

    def learn(self, params: Params, series: Series, own: Scales) -> Params:
        if (found := self.find(params, series, own)) is None:
            blank = self.schema().blank(self.task.alpha)
            return {name: np.zeros_like(values) for name, values in blank.items()}
        candidates, rows, horizon = found.candidates, found.candidates.rows, series.horizon
        scale = total = self._scale(found, series, own, 1)
        shift = found.shift
        if horizon > 1:
            total = self._scale(found, series, own, horizon)
        if horizon > 1 or series.resample is not None:
            target = (series.target[rows] - horizon * params["mean_loss"]) / own.total[rows]
            target[rows >= series.n_complete] = np.nan
            shift = self._shift(candidates, found.shift_steps, target, series.counts[rows])
        weights = np.array([scale, total, shift])
        bounds = [_range_of(effect) for effect in weights @ candidates.features]
        floors, centers, units, summaries = zip(*candidates.scalings, strict=True)
        first_steps = [
            steps[0].probability for steps in (found.scale_steps, found.shift_steps) if steps
        ]
        learned = {
            "trait_probability": max(first_steps, default=0.0) if found.pooled is None else 1.0,
            "trait_log_floor": np.array(floors),
            "trait_unit": np.array(units),
            "trait_center": np.concatenate(centers),
            "trait_summaries": np.vstack(summaries),
            "trait_weight": weights,
            "trait_bounds": np.column_stack([bounds, weights @ candidates.mean]),
        }
        if self.task.inference:
            learned["point_weight"] = self._mean_slopes(learned, series, own, rows)
        return learned

    def _mean_slopes(self, params: Params, series: Series, own: Scales, rows: Array) -> Array:
        """By how much the log scale follows each column of X, around the mean row."""
        X = series.X[rows]
        steps = np.diag(0.01 * X.std(axis=0))
        moved = X.mean(axis=0) + np.vstack([steps, -steps])
        last = np.full(len(moved), rows[-1])
        effects = self._sums(params, series, own, (last, moved))[0].reshape(2, -1)
        return (effects[0] - effects[1]) / np.where(steps.diagonal(), 2 * steps.diagonal(), np.inf)

    def _features(
        self, params: Params, series: Series, own: Scales, scenarios: tuple[Array, Array] | None
    ) -> Array:
        log_scale, parts, start = self._reference(params, series, own), [], 0
        # Where X is only assumed to stay as it is, one that follows the own scale keeps its ratio.
        if series.n_assumed and scenarios is None:
            log_scale[-series.n_assumed :] = log_scale[-series.n_assumed - 1]
        for i, covariate in enumerate(self.covariates):
            bins = slice(start, start := start + covariate.n_bins)
            scaling = Scaling(
                params["trait_log_floor"][i],
                params["trait_center"][bins],
                params["trait_unit"][i],
                params["trait_summaries"][bins],
            )
            asked = scenarios and (scenarios[0], covariate.binned(scenarios[1]))
            parts.append(
                features_of(covariate, scaling, covariate.binned(series.X), log_scale, asked)
            )
        return np.vstack(parts)

    def _sums(
        self, params: Params, series: Series, own: Scales, scenarios: tuple[Array, Array] | None
    ) -> Array:
        """(effect, row) before they are cut off; zero for a row with a hole."""
        features = self._features(params, series, own, scenarios)
        sums = project(features.T, params["trait_weight"].T) - params["trait_bounds"][:, 2]
        return zero_if_missing(sums.T)

    def apply(self, params: Params, series: Series, own: Scales) -> Scales:
        if not (weights := params["trait_weight"]).any():
            return own
        least, most, _ = params["trait_bounds"].T[..., None]

        def effects(scenarios: tuple[Array, Array] | None) -> tuple[Array, Array, Array | None]:
            period, total, shift = self._sums(params, series, own, scenarios).clip(least, most)
            factor = np.exp(total)
            return np.exp(period), factor, shift / factor if weights[2].any() else None

        def given(rows: Array, X: Array) -> tuple[Array, Array | None]:
            _, factor, shift = effects((rows, X))
            return own.at(Queries(rows, X=X))[0] * factor, shift

        period, total, shift = effects(None)
        return Scales(
            own.period * period,
            own.total * total,
            own.period,
            shift,
            given,
        )

    def is_cut_off(self, params: Params, series: Series, own: Scales, X: Array) -> Array:
        """Which scenarios for the next period ask for more of an effect than the data vouch for."""
        sums = self._sums(params, series, own, (np.full(len(X), len(series.loss)), X))
        least, most, _ = params["trait_bounds"].T[..., None]
        return (np.abs(sums - sums.clip(least, most)) > 0.05).any(axis=0)

    def errors(
        self, params: Params, series: Series, own: Scales, queries: Queries
    ) -> tuple[Array | float, Array | None]:
        """They allow for the choice among traits, and for an effect that was not admitted."""
        if (found := self.find(params, series, own)) is None:
            return 0.0, None
        scenarios = None if queries.X is None else (queries.rows, queries.X)
        asked = self._features(params, series, own, scenarios)
        asked = asked if scenarios else asked[:, queries.rows]
        asked = zero_if_missing(asked - found.candidates.mean[:, None])
        scale, shift = (
            np.sqrt(sum((step.variance(asked) for step in steps), np.zeros(len(queries))))
            for steps in (found.scale_steps, found.shift_steps)
        )
        if found.pooled is not None:
            scale = np.hypot(scale, _POOL_DOUBT / 2 * (found.pooled @ asked))
        spread = (params["trait_weight"][0] @ found.candidates.features).std()
        return np.minimum(np.hypot(scale / POWER, _LEAK * spread), 1.0), shift


def _trimmed(values: Array) -> Array:
    ordered, cut = np.sort(values), int(_TRIMMED * len(values))
    return values.clip(ordered[cut], ordered[-1 - cut])


def _range_of(effect: Array) -> tuple[float, float]:
    """For a centred effect. A rare event lies further out than any number of deviations."""
    if not (reach := _FURTHEST * math.sqrt(effect @ effect / len(effect))):
        return 0.0, 0.0
    low, high = np.sort(effect[effect < -reach]), np.sort(effect[effect > reach])
    return (
        low[OUTLIERS] if len(low) > OUTLIERS else -reach,
        high[-1 - OUTLIERS] if len(high) > OUTLIERS else reach,
    )


def _bounded(effect: Array) -> Array:
    return effect.clip(*_range_of(effect))
