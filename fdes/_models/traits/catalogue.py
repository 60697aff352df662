"""The traits that are tried for each covariate, how likely each is beforehand, and their names."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from fdes._labels import show_label
from fdes._panel.layout import Block, Layout
from fdes._types import Array

MOST_SUMMARIES = 4  # The level and three components; each also enters in all the FORMS.
# Each form's share of the prior, and its words.
FORMS = {
    "distance": (0.35, "how far {} lies from its mean, either way"),
    "high": (0.1, "high values of {}"),
    "low": (0.1, "low values of {}"),
    "change": (0.15, "the latest change in {}"),
    "surprise": (0.2, "{}, against its recent average"),
    "movement": (0.1, "the size of the latest change in {}"),
}

_MOST_BINS, _MOST_COMPONENTS = 48, 8
_WIDTHS = (1, 2, 3, 5, 8)  # Of a stretch, in bins; at most a third of the curve.
_SHAPES = ("the level", "the slope", "the curvature")  # By the number of changes of sign.
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


@dataclass(frozen=True)
class Trait:
    """A linear summary of a covariate, in one of the FORMS or as it is."""

    prior: float
    component: int = 0  # Counted from 1; 0 for the level, or for a stretch.
    stretch: range | None = None  # Of bins.
    is_local: bool = False  # The stretch counts only as far as the rest does not explain it.
    form: str = ""


@dataclass(frozen=True, eq=False)
class Covariate:
    """One curve or one scalar. A long curve is averaged in bins."""

    name: str
    columns: slice  # Of X.
    block: Block | None = None
    needs_name: bool = True

    @cached_property
    def edges(self) -> Array:
        points = self.columns.stop - self.columns.start
        bins = min(points, _MOST_BINS)
        return np.arange(bins + 1) * points // bins

    @property
    def n_bins(self) -> int:
        return len(self.edges) - 1

    @property
    def n_components(self) -> int:
        return min(self.n_bins, _MOST_COMPONENTS) if self.n_bins > 1 else 0

    @property
    def n_summaries(self) -> int:
        return min(1 + self.n_components, MOST_SUMMARIES)

    @property
    def n_features(self) -> int:
        """Each trait combines these: the bins, each form of each summary, and the own scale."""
        return self.n_bins + len(FORMS) * self.n_summaries + 1

    def binned(self, X: Array) -> Array:
        values = X[:, self.columns]
        if self.n_bins == values.shape[1]:
            return values
        return np.add.reduceat(values, self.edges[:-1], axis=1) / np.diff(self.edges)

    def _traits(self) -> Iterator[Trait]:
        """Simple traits are likelier, and so need less evidence."""
        yield Trait(0.25 if self.n_components else 0.5)
        for k in range(1, self.n_components + 1):
            yield Trait(0.2 / k if k > 1 else 0.05, component=k)
        for form, (share, _) in FORMS.items():
            yield from (
                Trait(0.3 * share / self.n_summaries, k, form=form) for k in range(self.n_summaries)
            )
        widths = [w for w in _WIDTHS if w <= max(self.n_bins // 3, 1)] if self.n_bins > 2 else []
        for width in widths:
            starts = range(self.n_bins - width + 1)
            for is_local in (False, True):
                prior = 0.15 / len(starts) / width / sum(1 / w for w in widths)
                yield from (Trait(prior, 0, range(i, i + width), is_local) for i in starts)

    @cached_property
    def traits(self) -> tuple[Trait, ...]:
        return tuple(self._traits())

    @cached_property
    def priors(self) -> Array:
        return (priors := np.array([trait.prior for trait in self.traits])) / priors.sum()

    @cached_property
    def is_level_or_news(self) -> Array:
        levels = (not (trait.component or trait.stretch) for trait in self.traits)
        return np.array([trait.form in ("", "surprise") for trait in self.traits]) & list(levels)

    @cached_property
    def form_features(self) -> Array:
        """For each trait, the feature that it is; 0 for one that combines the bins."""
        first = {form: self.n_bins + i * self.n_summaries for i, form in enumerate(FORMS)}
        return np.array([first[t.form] + t.component if t.form else 0 for t in self.traits])

    @cached_property
    def runs(self) -> list[tuple[Array, bool]]:
        """The traits in runs of one kind: the numbers of their components, or the (trait, bin)
        places of stretches of one width, and whether these are local."""
        kinds = groupby(self.traits, lambda trait: (len(trait.stretch or ()), trait.is_local))
        return [
            (np.array([trait.stretch or trait.component for trait in run]), is_local)
            for (_, is_local), run in kinds
        ]

    def _stretch_in_words(self, stretch: range) -> str:
        assert self.block is not None
        first, last = self.edges[stretch.start], self.edges[stretch.stop] - 1
        labels = self.block.headings or [_short(label) for label in self.block.labels]
        place = labels[first] if first == last else f"{labels[first]} to {labels[last]}"
        if self.block.headings:
            return place
        axis = (self.block.axis or self.block.dim).replace("_", " ")
        if first < last and not axis.endswith("s"):
            axis = f"{axis[:-1]}ies" if axis.endswith("ty") else f"{axis}s"
        return f"{axis} {place}"

    def in_words(self, trait: Trait, shape: Array, is_relative: bool) -> str:
        """`shape` has the weight of each bin in the trait's linear summary."""
        if self.block is None:
            what = self.name
        elif trait.stretch is not None:
            what = self._stretch_in_words(trait.stretch)
        else:
            signs = np.sign(shape[np.abs(shape) > 0.2 * np.abs(shape).max()])
            turns = np.count_nonzero(np.diff(signs))
            ordinal = f"the {_ORDINALS[trait.component - 1]} component"
            what = _SHAPES[turns] if turns < len(_SHAPES) else ordinal
        what += f" of {self.name}" if self.block is not None and self.needs_name else ""
        what = FORMS[trait.form][1].format(what) if trait.form else what
        what += ", against the rest of the curve" * trait.is_local
        return what + ", relative to the series' own volatility" * is_relative


def _short(label: Any) -> str:
    if label.dtype.kind == "m":
        return "{:02}:{:02}".format(*divmod(int(label / np.timedelta64(1, "m")), 60))
    return f"{label:.3g}" if label.dtype.kind == "f" else show_label(label)


@lru_cache(maxsize=16)
def covariates_of(layout: Layout) -> tuple[Covariate, ...]:
    curves = [(own, block) for own, block in layout.placed() if block.is_curve]
    first = curves[-1][0].stop if curves else 0
    several = len(curves) + layout.width - first > 1
    return (
        *(Covariate(block.name or "the curve", own, block, several) for own, block in curves),
        *(Covariate(layout.names[i], slice(i, i + 1)) for i in range(first, layout.width)),
    )
