"""Contributions to ES and stand-alone ES, from one set of scenarios.

ES is a weighted sum of the book's losses in the scenarios of its tail. The same sum of any part's
losses is that part's contribution (Tasche 1999). The model knows more than the scenarios do, such
as today's correlations, so the weights are calibrated to it: they give its ES, and how that answers
to a small change of each large position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdes._portfolio.book import Book, totals
from fdes._types import Array

_SMALL_CHANGE = 0.02  # Of a position, or less where the position alone is riskier than the book.
_LARGE = 0.12  # A position is large if its ES alone is this share of the book's.
_MOST_CHANGED, _MOST_TERMS_REFITTED = 24, 6000  # Each change fits the model twice.
# By how much of ES the slopes up and down usually differ, and by how much where ES jumps.
_USUAL_KINK, _JUMP = 0.03, 0.5
_MOST_OVER_ALONE = 1.25  # A slope further beyond the position's ES alone is the model's noise.
# A model that is further from the scenarios than this sees other correlations, which do not change
# the risk of a part, unless the book explains nearly all of that part's variance.
_MOST_STRETCH, _WHOLE_BOOK = 0.2, 0.99
_RIDGE = 1e-4  # Keeps the weights moderate where two positions move almost alike.


def tail_weights(loss: Array, alpha: Array) -> Array:
    """Each loss's weight in the mean of the worst `alpha`. Equal losses share alike."""
    _, which, counts = np.unique(-loss, return_inverse=True, return_counts=True)
    size = len(loss) * alpha[:, None]
    return (np.clip(size - (counts.cumsum() - counts), 0, counts) / (counts * size))[:, which]


def expected_shortfall(losses: Array, alpha: Array) -> Array:
    """The (..., alpha) ES of equally likely losses along the last axis."""
    size = losses.shape[-1] * alpha[:, None]
    weights = np.clip(size - np.arange(int(size.max()) + 1), 0, 1) / size
    worst = -np.sort(-losses, axis=-1)[..., None, : weights.shape[1]]
    return (worst * weights).sum(axis=-1)


def over_horizon(loss: Array, horizon: int) -> Array:
    return loss if horizon == 1 else sliding_window_view(loss, horizon).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Attribution:
    """A book on its scenarios, and what the model says of it."""

    book: Book
    scenarios: Array  # (factor, scenario) moves of one period, in the order of their days.
    alpha: Array
    horizon: int
    es: Array  # (alpha,) by the model.
    es_of: Callable[[Book], Array]  # The same for another book.

    @cached_property
    def _loss(self) -> Array:
        return self.book.loss(self.scenarios)

    @cached_property
    def _centred(self) -> Array:
        return self._loss - self._loss.mean()

    @cached_property
    def _tail(self) -> Array:
        """The (alpha, scenario) weights of the book's tail, before any calibration."""
        sums = tail_weights(over_horizon(self._loss, self.horizon), self.alpha)
        return np.array([np.convolve(level, np.ones(self.horizon)) for level in sums])

    @cached_property
    def _shortfall(self) -> Array:
        """What the scenarios' ES lacks of the model's."""
        return self.es - self._tail @ self._loss

    def _beta(self, loss: Array) -> float:
        return float(loss @ self._centred / max(self._centred @ self._centred, 1e-300))

    def alone(self, part: Book) -> Array:
        """The ES of a part of the book, if it were held alone.

        What the part has in common with the book is stretched as the book must be to have the
        model's ES. So a part that is the whole book has the book's ES.
        """
        loss = part.loss(self.scenarios)
        stretches = self._shortfall / np.maximum(self._tail @ self._centred, 1e-300)
        common = self._beta(loss) * self._centred
        if common.var() < _WHOLE_BOOK * loss.var():
            stretches = stretches.clip(-_MOST_STRETCH, _MOST_STRETCH)
        stretched = (over_horizon(loss + stretch * common, self.horizon) for stretch in stretches)
        return np.diag([expected_shortfall(sums, self.alpha) for sums in stretched])

    def _slope(self, terms: Array, alone: Array, guess: Array) -> Array:
        """How the model's change in ES for a unit more of these terms differs from the scenarios'
        `guess`, and below that how much its slopes up and down differ, as a share of ES.

        The first is NaN where a choice inside the model switches, or a fit fails.
        """
        step = _SMALL_CHANGE * min(1.0, np.abs(self.es / alone).min())
        up, down = (
            (self.es_of(self.book.times(1 + change * terms)) - self.es) / change
            for change in (step, -step)
        )
        kink = np.abs(up - down) / np.maximum(np.abs(self.es), alone)
        most = _MOST_OVER_ALONE * np.fmax(alone, np.abs(guess))
        slope = np.where(kink <= _JUMP, (up + down) / 2, np.nan).clip(-most, most)
        return np.array([slope - guess, kink])

    def weights(self, owners: Array, alone: Array) -> Array:
        """The (alpha, scenario) weights that give contributions.

        `owners` has each term's position, and `alone` each position's ES.
        """
        spread = self._centred / max(self._centred @ self._centred, 1e-300)
        weights = self._tail + self._shortfall[:, None] * spread
        if np.allclose(self._shortfall, 0, atol=1e-10 * np.abs(self.es).max()):
            return weights  # The scenarios are the model, as in historical simulation.
        most = min(_MOST_CHANGED, _MOST_TERMS_REFITTED // len(owners))
        sizes = np.nanmax(alone / np.abs(self.es), axis=1, initial=0)
        large = [i for i in np.argsort(-sizes, kind="stable")[:most] if sizes[i] >= _LARGE]
        if not large or len(set(owners)) == 1:
            return weights
        losses = np.array([self.book.take(owners == i).loss(self.scenarios) for i in large])
        guesses = zip(large, losses @ weights.T, strict=True)
        slopes = np.array([self._slope(owners == i, alone[i], guess) for i, guess in guesses])
        # Moving the weights along what the book does not explain leaves the book's ES as it is.
        residuals = np.array([x - x.mean() - self._beta(x) * self._centred for x in losses])
        for level, (gap, kink) in zip(weights, slopes.T, strict=True):
            known = ~np.isnan(gap)
            # Where the slopes do not add up to ES, the least certain ones give way.
            ridge = _RIDGE * losses.var(axis=1) * losses.shape[1] * (1 + (kink / _USUAL_KINK) ** 2)
            cross = residuals[known] @ residuals[known].T + np.diag(ridge[known] + 1e-300)
            level += np.linalg.solve(cross, gap[known]) @ residuals[known]
        return weights

    def by_term(self, owners: Array, count: int) -> tuple[Array, Array]:
        """Each term's contribution, and the ES alone of each of `count` positions."""
        alone = np.array([self.alone(part) for part in self.book.split(owners, count)])
        terms = self.book.weighted_losses(self.scenarios, self.weights(owners, alone))
        return terms, at_least(alone, totals(owners, terms, count))


def at_least(alone: Array, contributions: Array) -> Array:
    """No part adds more to a book's ES than it has alone, so a contribution is a lower bound."""
    return np.maximum(alone, contributions)
