"""What a panel's series learn together of a covariate that each has its own of."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fdes._models.scale.sizes import powered_sizes
from fdes._models.traits.effect import FEWEST_ROWS, TraitEffect, capped, evidence_for
from fdes._models.traits.selection import Evidence, select
from fdes._panel.pool import trait_epochs
from fdes._panel.series import Series
from fdes._status import Failure
from fdes._types import Array

_BLOCK = 32  # Dates, within which the series' evidence may be one and the same.


class _Tally:
    """The evidence of all series up to one date, for traits of unit spread."""

    def __init__(self, traits: int, dates: int) -> None:
        self.rows = 0
        self.score, self.noise, self.apart = np.zeros((3, traits))
        self.tracking: Any = 0
        self.gram = np.zeros((traits, traits))
        self.together = np.zeros((traits, dates // _BLOCK + 1))

    def add(self, effect: TraitEffect, series: Series) -> None:
        assert series.moves is not None
        mean = series.loss.mean()
        params = {"mean_loss": mean} | effect.volatility._learn(series, effect.task, mean)
        own = effect.volatility._scales(params, series, effect.task)
        if (candidates := effect.candidates(params, series, own)) is None:
            return
        rows, maps = candidates.rows, candidates.maps
        size = effect.volatility._sizes(series, mean)[rows]
        outcome = capped(np.nan_to_num(powered_sizes(size, own.period[rows])))
        score, gram, _, noise = evidence_for(candidates, outcome)
        self.rows += len(rows)
        self.score += score @ maps
        self.gram += maps.T @ gram @ maps
        self.noise += len(rows) * noise
        self.tracking += len(rows) * candidates.tracks_scale
        blocks, starts = np.unique(series.moves[rows, 0].astype(int) // _BLOCK, return_index=True)
        terms = candidates.features * (outcome - outcome.mean()) - score[:, None] / len(rows)
        sums = maps.T @ np.add.reduceat(terms, starts, axis=1)
        self.together[:, blocks] += sums
        self.apart += (sums * sums).sum(axis=1)

    def weights(self, effect: TraitEffect) -> Array:
        """Of each trait in the powered size. Series that move together count as fewer."""
        if not self.rows:
            return self.score
        together = (self.together**2).sum(axis=1) / np.maximum(self.apart, 1e-300)
        noise = self.noise / self.rows * np.maximum(together, 1)
        evidence = Evidence(self.score, self.gram, np.eye(len(noise)), noise)
        steps = select(evidence, effect.scale_prior(2 * self.tracking > self.rows))
        return sum((step.share * step.weights for step in steps), np.zeros(len(noise)))


def shared_traits(effect: TraitEffect, sample: Iterable[Series], rows: int) -> Array:
    """(epoch, trait) weights, each from the panel's dates up to its epoch alone."""
    effect = replace(effect, task=replace(effect.task, horizon=1, inference=False))
    epochs, traits = trait_epochs(rows), sum(len(one.traits) for one in effect.covariates)
    tallies = [_Tally(traits, dates) for dates in epochs]
    for whole in sample:
        assert whole.moves is not None
        series = replace(whole, target=whole.loss, horizon=1)
        for tally, n in zip(tallies, whole.moves[:, 0].searchsorted(epochs, "right"), strict=True):
            if n >= FEWEST_ROWS:
                with suppress(Failure):
                    tally.add(effect, series.window(0, n, n))
    return np.array([tally.weights(effect) for tally in tallies])
