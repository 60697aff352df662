"""The features of the covariates, and each trait as a combination of them.

Hundreds of traits share a few dozen features, so their evidence costs a few small products.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdes._models.scale.path.history import zero_if_missing
from fdes._models.traits.catalogue import FORMS, MOST_SUMMARIES, Covariate, Trait
from fdes._numerics.linear import project
from fdes._numerics.path_scale import averages
from fdes._types import Array

_RECENT, _LATEST = 10, 1e-3  # Half-lives; the second leaves the last known value alone.
HALF_LIVES = {
    "change": _LATEST,
    "movement": _LATEST,
    "surprise": _RECENT,
}  # Of what a form is against.
_KNEE = 0.75  # In standard deviations: where high and low values begin.
_FURTHEST = 6.0
OUTLIERS = 2  # So many rows may be wrong.
_TRACKS = 0.3  # From this correlation with the own scale on, a trait is taken relative to it.
_TWINS = 0.95  # A correlation.
_NEGLIGIBLE = 1e-10


class Scaling(NamedTuple):
    """How one covariate becomes features, as learned from the training rows."""

    log_floor: float  # The least value whose logarithm is taken; 0 to take none.
    center: Array  # (bins,)
    unit: float  # Its inverse spread; 0 if it does not move.
    summaries: Array  # (bins, MOST_SUMMARIES) the maps to summaries of unit spread.

    def standard(self, binned: Array) -> Array:
        values = np.log(np.maximum(binned, self.log_floor)) if self.log_floor else binned
        return (values - self.center) * self.unit


def without_outliers(values: Array, rows: Array | slice) -> Array:
    """The rows that lie furthest from the median of `rows`, pulled in to the next one's distance.

    They keep their direction, so that curves of a few shapes gain no new one.
    """
    known = values[rows]
    moved = values - np.median(known[:: len(known) // 100 + 1], axis=0)
    distance = np.sqrt(np.einsum("ij,ij->i", moved, moved))
    reach = np.partition(distance[rows], -1 - OUTLIERS)[-1 - OUTLIERS]
    far, values = np.flatnonzero(distance > reach), values.copy()
    values[far] -= moved[far] * (1 - reach / distance[far, None])
    return values


def _skewness(values: Array) -> float:
    moved = values - values.mean()
    squares = moved * moved
    return abs(squares @ moved) / max(squares.sum() ** 1.5, 1e-300)


def _components(spread: Array, count: int) -> Array:
    """The level, then the principal components, signed alike in any series with such shapes."""
    shapes = np.linalg.eigh(spread)[1][:, ::-1][:, :count]
    places = (np.arange(len(spread)) + 0.5) / len(spread)
    waves = np.cos(np.pi * np.outer(places, np.arange(count + 1)))
    likeness = waves.T @ shapes
    signs = np.sign(likeness[np.abs(likeness).argmax(axis=0), np.arange(count)])
    return np.column_stack([np.full(len(spread), 1 / len(spread)), shapes * signs])


def _unit_spread(maps: Array, spread: Array) -> Array:
    variances = (maps * (spread @ maps)).sum(axis=0)
    moving = variances > _NEGLIGIBLE * (maps * maps).sum(axis=0)
    return maps * (moving / np.sqrt(np.where(moving, variances, 1)))


def learn_scaling(covariate: Covariate, binned: Array) -> Scaling:
    """From complete rows. A positive covariate enters by its logarithm if that is less skewed."""
    floor, values = 0.0, binned
    if (least := binned.min()) > 0:
        logs = np.log(binned)
        if _skewness(logs @ (ones := np.ones(binned.shape[1]))) < 0.9 * _skewness(binned @ ones):
            floor, values = least / 2, logs
    center = np.ones(len(values)) @ values / len(values)
    moved = values - center
    spread = moved.T @ moved / len(moved)
    variance = spread.diagonal().mean()
    unit = variance**-0.5 if variance > (_NEGLIGIBLE * np.abs(center).max()) ** 2 else 0.0
    summaries = np.zeros((covariate.n_bins, MOST_SUMMARIES))
    maps = _components(spread, covariate.n_summaries - 1)
    summaries[:, : covariate.n_summaries] = _unit_spread(maps, spread * unit**2)
    return Scaling(floor, center, unit, summaries)


def features_of(
    covariate: Covariate,
    scaling: Scaling,
    binned: Array,
    log_scale: Array,
    scenarios: tuple[Array, Array] | None = None,
) -> Array:
    """(feature, row), NaN where a value is missing. Row t uses no later row.

    `scenarios` are (rows, binned values) that each take the place of one row, after its real past.
    """
    maps = scaling.summaries[:, : covariate.n_summaries]
    values = scaling.standard(binned)
    summaries = project(values, maps).T
    past = np.array([averages(one, _LATEST, _RECENT)[:, :-1] for one in summaries])
    if scenarios is not None:
        rows, values = scenarios[0], scaling.standard(scenarios[1])
        summaries, past, log_scale = project(values, maps).T, past[..., rows], log_scale[rows]
    change, surprise = (zero_if_missing(summaries - past[:, i]) for i in range(2))
    bounded = summaries.clip(-_FURTHEST, _FURTHEST)
    forms = {
        "distance": np.abs(bounded),
        "high": np.maximum(bounded - _KNEE, 0),
        "low": np.maximum(-bounded - _KNEE, 0),
        "change": change,
        "surprise": surprise,
        "movement": np.abs(change),
    }
    features = np.empty((covariate.n_features, len(values)))
    return np.concatenate([values.T, *(forms[name] for name in FORMS), [log_scale]], out=features)


def _linear_summaries(covariate: Covariate, spread: Array) -> Array:
    """(bins, trait) the summary inside each trait: a component, the mean of a stretch, or what the
    other bins leave unexplained of that."""
    unit, maps = np.eye(len(spread)), []
    precision = np.linalg.inv(spread + 1e-4 * unit)
    for places, is_local in covariate.runs:
        if places.ndim == 1:
            maps.append(_components(spread, covariate.n_components)[:, places])
        elif is_local:
            inside = precision[places[:, :, None], places[:, None, :]]
            weights = np.linalg.solve(inside, np.ones((*places.shape, 1)))[..., 0]
            maps.append((precision[:, places] * weights).sum(axis=2))
        else:
            maps.append(unit[:, places].mean(axis=2))
    return np.hstack(maps)


@dataclass(frozen=True, eq=False)
class Candidates:
    """All traits of all covariates, for the training rows of one series."""

    covariates: Sequence[Covariate]
    scalings: Sequence[Scaling]
    rows: Array  # Those that have every covariate.
    mean: Array  # (feature,)
    features: Array  # (feature, row) less their mean.

    @classmethod
    def learn(
        cls, covariates: Sequence[Covariate], X: Array, log_scale: Array, rows: Array
    ) -> "Candidates":
        scalings, parts, known = [], [], slice(rows[-1] + 1)
        taken = slice(rows[0], None) if rows[-1] - rows[0] < len(rows) else rows  # Spares copies.
        for covariate in covariates:
            binned = without_outliers(covariate.binned(X[known]), taken)
            scalings.append(learn_scaling(covariate, binned[taken]))
            parts.append(features_of(covariate, scalings[-1], binned, log_scale[known]))
        features = parts[0] if len(parts) == 1 else np.vstack(parts)
        features = features[:, taken] if isinstance(taken, slice) else features.take(rows, axis=1)
        mean = features.mean(axis=1)
        return cls(covariates, scalings, rows, mean, features - mean[:, None])

    @cached_property
    def spread(self) -> Array:
        return self.features @ self.features.T / len(self.rows)

    def placed(self) -> Iterator[tuple[Covariate, slice, slice]]:
        """Each covariate with the places of its features and of its traits."""
        feature = trait = 0
        for one in self.covariates:
            features = slice(feature, feature := feature + one.n_features)
            yield one, features, slice(trait, trait := trait + len(one.traits))

    @cached_property
    def _maps(self) -> tuple[Array, Array, list[Array]]:
        count = sum(len(one.traits) for one in self.covariates)
        maps, relative, shapes = np.zeros((len(self.features), count)), np.zeros(count, bool), []
        for covariate, features, traits in self.placed():
            spread, own, bins = (
                self.spread[features, features],
                maps[features, traits],
                covariate.n_bins,
            )
            shapes.append(_linear_summaries(covariate, spread[:bins, :bins]))
            formed = np.flatnonzero(covariate.form_features)
            own[:bins] = shapes[-1] * (covariate.form_features == 0)
            own[covariate.form_features[formed], formed] = 1
            own[:] = _unit_spread(own, spread)
            # Implied volatility is high when the own scale is, and adds only its excess over that.
            if (variance := spread[-1, -1]) > _NEGLIGIBLE:
                slopes = spread[-1] @ own / variance
                relative[traits] = np.abs(slopes) * variance**0.5 > _TRACKS
                own[-1] = -slopes * relative[traits]
                own[:] = _unit_spread(own, spread)
        return maps, relative, shapes

    @property
    def maps(self) -> Array:
        """(feature, trait) each of unit spread, or zero if it does not move."""
        return self._maps[0]

    @property
    def is_relative(self) -> Array:
        return self._maps[1]

    @property
    def tracks_scale(self) -> Array:
        """For each covariate, whether its level, the first trait, rises with the own scale."""
        return np.array([self.maps[own, traits.start][-1] < 0 for _, own, traits in self.placed()])

    def owner(self, trait: int) -> tuple[int, Trait, Array]:
        """The number of a trait's covariate, the trait, and its linear summary's map."""
        for i, (covariate, _, traits) in enumerate(self.placed()):
            if traits.start <= trait < traits.stop:
                own = trait - traits.start
                return i, covariate.traits[own], self._maps[2][i][:, own]
        raise IndexError(trait)

    def simplest_twin(self, trait: int) -> int:
        """The likeliest beforehand of the traits that can hardly be told from this one."""
        likeness = np.abs(self.maps[:, trait] @ self.spread @ self.maps)
        own = next(traits for _, _, traits in self.placed() if traits.start <= trait < traits.stop)
        twins = np.flatnonzero(likeness[own] >= min(_TWINS, likeness[trait])) + own.start
        return int(twins[priors_of(self.covariates)[twins].argmax()])

    def in_words(self, trait: int) -> str:
        i, found, shape = self.owner(trait)
        return self.covariates[i].in_words(found, shape, bool(self.is_relative[trait]))


def priors_of(covariates: Sequence[Covariate]) -> Array:
    """For each trait; the covariates share alike, and all sum to one."""
    return np.concatenate([one.priors for one in covariates]) / len(covariates)
