"""The regression of the path scale: its terms, their rows, and the response that they explain."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from fdes._models.scale.path import clustering
from fdes._models.scale.path.features import (
    AFTERSHOCK,
    CLOSURES,
    GJR_ASYMMETRY,
    GJR_REVERSION,
    GJR_SIDES,
    TRENDS,
    Feature,
    Group,
    Inputs,
    closure_terms,
    groups_of,
)
from fdes._models.scale.path.history import BASE, History, zero_if_missing
from fdes._models.scale.sizes import powered_sizes
from fdes._types import Array

_GJR_SHARE = 0.3
_AS_IF_OPEN = 0.35  # Both closure coefficients, if each closed day added a trading day's variance.
_AFTERSHOCK = 0.14  # Without it, VaR at 2.5% is hit on 3% to 4% of the days after a hit.
_CORRUPT = 300  # In long-run sizes; no market moves so far.


@dataclass(frozen=True, eq=False)
class Design:
    base: Array  # (T + 1,) NaN until the series has moved a few times.
    features: Array  # (terms, T + 1)
    size: Array  # (T,) the least noisy size of each period.
    response: Array  # (T,) that size over the base, powered; 0 where it is not known.
    usable: Array  # (T,) 1 where the response is known, else 0.
    clustering: Array  # (T + 1,) how far the past supports a moving scale, from 0 to 1.
    clusters_surely: Array  # (T + 1,) whether that is beyond doubt.
    constant_scale: Array  # (T + 1,) the one that fits the past.
    corrupt: Array | None  # (T,) the deviations that alone would swamp the mean, if any.
    season: Array | None  # (T + 1,) what the weekdays add to the mean of the horizon's sum.
    history: History


def _corrupt_values(history: History) -> Array | None:
    """Each loss less the mean before it, where it alone moves that mean by a long-run size."""
    deviation, before = history.deviation, np.arange(len(history.loss))
    corrupt = np.abs(deviation) > np.maximum(before, _CORRUPT) * history.long_run[:-1]
    return np.where(corrupt, deviation * (before + 1) / before, 0) if corrupt.any() else None


@dataclass(frozen=True, eq=False)
class Terms:
    """A constant, then the groups' features. Coefficients may have further entries, for X."""

    groups: tuple[Group, ...]

    @cached_property
    def places(self) -> dict[Feature, int]:
        features = (feature for group in self.groups for feature in group.features)
        return {feature: place for place, feature in enumerate(features, 1)}

    def __len__(self) -> int:
        return 1 + len(self.places)

    @property
    def names(self) -> list[str]:
        return ["constant", *(feature.name for feature in self.places)]

    @cached_property
    def priors(self) -> Array:
        return np.array([0.0, *(feature.prior for feature in self.places)])

    def _places_of(self, features: Iterable[Feature]) -> list[int]:
        return [self.places[one] for one in features if one in self.places]

    @cached_property
    def _adjusted(self) -> tuple[list[int], ...]:
        """The places that every fit adjusts, looked up once."""
        return tuple(map(self._places_of, (TRENDS, GJR_SIDES, CLOSURES, [AFTERSHOCK])))

    @cached_property
    def _recent(self) -> Array:
        groups = (group for group in self.groups if group.is_recent)
        return np.array([0, *(self.places[one] for group in groups for one in group.features)])

    @cached_property
    def moving(self) -> Array:
        """The places of all that follows the series' past moves, and not the calendar."""
        groups = (group for group in self.groups if not group.is_calendar)
        return np.array([0, *(self.places[one] for group in groups for one in group.features)])

    def design(self, history: History) -> Design:
        with np.errstate(all="ignore"):
            base, size = history.base, history.size
            rows = [np.ones_like(base), *(g.rows(history, g.features) for g in self.groups)]
            response = powered_sizes(history.measured_size, base[:-1], history.horizon)
            mean = np.cumsum(zero_if_missing(size * np.sqrt(size))) / np.arange(len(size))
            return Design(
                base,
                np.ascontiguousarray(zero_if_missing(np.vstack(rows))),
                history.measured_size,
                zero_if_missing(response),
                np.isfinite(response) * 1.0,
                *clustering.of_sizes(history.deviation, base),
                np.append(np.nan, np.cbrt(mean * mean)),
                _corrupt_values(history),
                history.season,
                history,
            )

    def over(self, single: Design, horizon: int) -> Design:
        """The design for a horizon, from that for a `single` period."""
        history, features = single.history.over(horizon), single.features.copy()
        with np.errstate(all="ignore"):
            for group in (group for group in self.groups if group.by_horizon):
                rows = zero_if_missing(group.rows(history, group.features))
                features[self._places_of(group.features)] = rows
            response = powered_sizes(single.size, single.base[:-1], horizon)
        known = {"response": zero_if_missing(response), "usable": np.isfinite(response) * 1.0}
        return replace(single, features=features, **known, season=history.season, history=history)

    def damped(self, w: Array, share: float) -> Array:
        """The coefficients when the recent past counts by `share` alone."""
        w = np.array(w)
        w[self._recent] *= share
        return w

    def blended_with_gjr(self, w: Array) -> Array:
        """The coefficients of the geometric mean of this scale with a fixed GJR filter.

        The regression aims at a day's mean size, and the tail answers more to the squares. The
        filter leans the way that the fitted leverage does. It knows nothing of anniversaries or
        of X, whose effects stay whole.
        """
        trends, sides, *_ = self._adjusted
        leverage = math.tanh(10 * sum(w[place] for place in trends))
        blend = self.damped(w, 1 - _GJR_SHARE)
        for place, side in zip(sides, GJR_SIDES.values(), strict=True):
            blend[place] += _GJR_SHARE * (1 + side * leverage) / 2
        return blend

    def for_the_tail(self, w: Array, long_holidays: bool) -> Array:
        """The coefficients with more weight where the tail grows more than the mean size does.

        A market with `long_holidays` is closed while the world trades, and that news comes as one
        jump. Its closed days' weight is doubled, but not beyond what as many trading days would
        bring. And one large loss is often followed by more.
        """
        w, (*_, closures, aftershocks) = np.array(w), self._adjusted
        for place in closures if long_holidays else ():
            w[place] = max(w[place], min(2 * w[place], _AS_IF_OPEN))
        for place in aftershocks:
            w[place] += _AFTERSHOCK
        return w

    def closure_weights(self, w: Array, closed: Array) -> Array:
        """The change in the log scale after so many `closed` days."""
        return w[self._places_of(CLOSURES)] @ closure_terms(closed)

    def by_form(self, w: Array) -> dict[str, float]:
        return {feature.form: w[place] for feature, place in self.places.items()}

    def lag_weights(self, w: Array, lags: Array, share: float = 1.0) -> dict[str, Array]:
        """By curve, the change in the log scale for a unit more at each lag, among equal moves.

        The unit is the base for sizes, losses and measures, and one for the panel and log volume.
        """

        def kernel(half_life: float) -> Array:
            decay = 0.5 ** (1 / half_life)
            return (1 - decay) * decay ** (lags - 1.0)

        base = sum(share * kernel(half_life) for half_life, share in BASE.items())
        weights: dict[str, Any] = {"size": share * base}
        for feature, place in self.places.items():
            if not feature.half_life or (curve := feature.curve) == "swing":
                continue
            is_trend, decline = curve.endswith("loss"), kernel(feature.half_life)
            slope = w[place] * (
                feature.half_life**0.5 / 2 if is_trend else 1 / (1 + feature.cushion)
            )
            if side := GJR_SIDES.get(feature):
                slope *= 1 - GJR_REVERSION
                weights["loss"] = (
                    weights.get("loss", 0) + side * slope * GJR_ASYMMETRY / 2 * decline
                )
            weights[curve] = weights.get(curve, 0) + slope * decline
            # What is measured against a base falls when that base rises.
            if curve in ("size", "range", "realized", "panel size"):
                weights["panel size" if curve == "panel size" else "size"] -= slope * base
        return weights


@cache
def terms_of(inputs: Inputs) -> Terms:
    return Terms(groups_of(inputs))
