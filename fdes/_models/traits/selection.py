"""Admitting traits one after another, each as far as the evidence for it goes.

At each step every trait has a Bayes factor against no effect (Wakefield 2009). The step takes the
traits' posterior mean, as in the single effects of Wang, Sarkar, Carbonetto and Stephens (2020),
so near twins share the weight and no winner is picked by chance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import expit

from fdes._types import Array

_BLOCK = 8  # Rows; what is slower than this is measured by shifts in time.
_NEAREST_SHIFT = 20  # Shifts are by at least the sample over this.
_MOST_STEPS = 6
_LEAST_LEFT = 0.03  # Of a trait's variance, once the earlier steps are taken out.
_IGNORED = 0.2  # A step this likely or less counts for nothing, so noise changes no forecast.


def _block_sums(rows: Array) -> Array:
    """Of the last whole blocks, scaled so that their squares add up as the rows' slow parts do."""
    n = fft.prev_fast_len(rows.shape[1] // _BLOCK, real=True) * _BLOCK
    return rows[:, -n:].reshape(len(rows), -1, _BLOCK) @ np.full(_BLOCK, _BLOCK**-0.5)


def noise_of(features: Array, maps: Array, outcome: Array, controls: Array | None = None) -> Array:
    """For each trait, the variance of its sum of products with an unrelated outcome, over its own
    sum of squares. All are centred, and the traits (`maps` of the features) have unit spread.

    That is the outcome's variance, and more where both wander: two slow series often seem related.
    The outcome is free of any orthonormal (row, k) `controls`, and each shifted trait is made so.
    """
    fixed = outcome[None] if controls is None else np.vstack([outcome, controls.T])
    n, slow, sums = len(outcome), _block_sums(features), _block_sums(fixed)
    variance, gap = outcome @ outcome / (n - len(fixed)), max(slow.shape[1] // _NEAREST_SHIFT, 1)
    products = fft.irfft(fft.rfft(slow) * fft.rfft(sums)[:, None].conj(), slow.shape[1])
    products = products[..., gap : slow.shape[1] - gap + 1]
    fast = n - (maps * (slow @ slow.T @ maps)).sum(axis=0)
    if controls is None:
        shifted = (maps * (products[0] @ products[0].T @ maps)).sum(axis=0) / products.shape[2]
        return np.maximum((shifted + variance * fast) / n, variance)
    squares = (maps.T @ products) ** 2
    left = np.maximum(n - squares[1:].sum(axis=0), 0.01 * n)
    return np.maximum(((squares[0] + variance * fast[:, None]) / left).mean(axis=1), variance)


class Evidence(NamedTuple):
    """What a least-squares regression of an outcome on the traits needs."""

    score: Array  # (feature,) sums of products with the outcome.
    gram: Array  # (feature, feature)
    maps: Array  # (feature, trait)
    noise: Array  # (trait,) see `noise_of`.


@dataclass(frozen=True, eq=False)
class Step:
    weights: Array  # (feature,) the effect, if there is one.
    probability: float  # That there is one.
    best: int  # The likeliest trait.
    strength: float  # The logarithm of the odds.
    factors: Array  # (feature, trait) whose outer product is the effect's second moment.

    @property
    def share(self) -> float:
        """How much of the effect is used."""
        return max(self.probability - _IGNORED, 0) / (1 - _IGNORED)

    def variance(self, features: Array) -> Array:
        """The posterior variance of the effect at centred (feature, row) values."""
        second = ((self.factors.T @ features) ** 2).sum(axis=0)
        mean = self.probability * (self.weights @ features)
        return np.maximum(self.probability * second - mean * mean, 0)


class Prior(NamedTuple):
    odds: Array  # (trait,) of each trait against no effect.
    size: float  # The spread of the effect of one standard deviation of a trait.


def select(evidence: Evidence, prior: Prior) -> list[Step]:
    """The steps, up to and with the first that counts for nothing."""
    score, gram, maps, noise = evidence
    (odds, size), whole = prior, (maps * (gram @ maps)).sum(axis=0)
    steps: list[Step] = []
    while len(steps) < _MOST_STEPS:
        left = (maps * (gram @ maps)).sum(axis=0)
        if not (usable := (left > _LEAST_LEFT * whole) & (noise > 0)).any():
            break
        left, own_noise = np.where(usable, left, 1), np.where(usable, noise, 1)
        estimate, variance = score @ maps / left, own_noise / left
        kept = size**2 / (size**2 + variance)
        fit = kept * estimate**2 / variance
        logs = np.where(usable, np.log(odds) + (np.log1p(-kept) + fit) / 2, -np.inf)
        effect = kept * estimate
        posterior = np.exp(logs - logs.max())
        strength = logs.max() + np.log(posterior.sum())
        posterior /= posterior.sum()
        weights = maps @ (posterior * effect)
        factors = maps * np.sqrt(posterior * (effect**2 + kept * variance))
        step = Step(weights, expit(strength), int(logs.argmax()), strength, factors)
        steps.append(step)
        if not step.share or not (length := weights @ gram @ weights) > 0:
            break
        maps = maps - np.outer(weights, weights @ gram @ maps / length)
    return steps
