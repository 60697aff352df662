"""Which trait of which covariate moves an outcome, with a p-value that allows for the search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtr

from fdes._models.traits.features import Candidates
from fdes._models.traits.selection import noise_of
from fdes._numerics.shifts import principal, shift_test
from fdes._types import Array

_FURTHEST = 4.0  # In standard deviations, so that one day cannot rule.
_LEADING_SHARE = 0.35  # Of a curve's weight, for the joint test of its leading coordinates.
_LEAST_LEFT = 0.01  # Of a trait's variance, beyond the controls.
# The controls are made of past outcomes, so a trait that resembles them varies more than its shifts
# show (compare Stambaugh 1999). In simulations its variance is up to this much larger.
_MOST_FEEDBACK = 1.25
_LEAST_P, _MOST_P = 1e-300, 0.98  # Near 1, a p-value would cancel the evidence of the others.


def combined(p_values: Array, weights: Array) -> float:
    """One p-value for many, however they depend on each other (Liu and Xie 2020)."""
    tangents = 1 / np.tan(np.pi * np.clip(p_values, _LEAST_P, _MOST_P))
    return float(np.arctan2(1, np.average(tangents, weights=weights)) / np.pi)


def two_sided(z: Array, skewness: Array) -> Array:
    """p-values from a gamma law with the statistic's skewness, on the side of its long tail.

    A rare event or a bent trait meets a tail outcome on few days, and their sum is far from normal.
    """
    long_tail = z * skewness > 1e-3 * np.abs(z)
    shape = 4 / np.where(long_tail, skewness, 1) ** 2
    beyond = gammaincc(shape, shape + np.abs(z) * np.sqrt(shape))
    return np.minimum(2 * np.where(long_tail, beyond, ndtr(-np.abs(z))), 1)


class Finding(NamedTuple):
    p_value: float
    statistic: float
    words: str
    columns: Array  # (row, k) what stands for the covariate as a control.


@dataclass(frozen=True, eq=False)
class TraitTest:
    candidates: Candidates
    outcome: Array
    leading: Callable[[int], Array | None]  # A curve's leading coordinates, by its number.

    def of_one(self, number: int, controls: Array) -> Finding | None:
        """The test of one covariate beyond orthonormal `controls`; None if it adds nothing."""
        candidates, n = self.candidates, len(self.outcome)
        covariate, features, own = list(candidates.placed())[number]
        maps, values = candidates.maps[features, own], candidates.features[features]
        traits = maps.T @ values
        traits = traits.clip(-_FURTHEST, _FURTHEST, out=traits)
        traits -= traits.mean(axis=1, keepdims=True)
        whole = np.einsum("jn,jn->j", traits, traits)
        traits -= traits @ controls @ controls.T
        left = np.einsum("jn,jn->j", traits, traits)
        if not len(kept := np.flatnonzero(left > _LEAST_LEFT * whole + 1e-9)):
            return None
        traits = traits[kept] * np.sqrt(n / left[kept])[:, None]
        rest = self.outcome - self.outcome.mean()
        rest = rest - controls @ (controls.T @ rest)
        rest /= rest.std()
        feedback = np.minimum(np.sqrt(whole[kept] / left[kept]), _MOST_FEEDBACK)
        z = traits @ rest / np.sqrt(n * feedback * noise_of(values, maps[:, kept], rest, controls))
        skewness = np.einsum("jn,jn,jn->j", traits, traits, traits) * (rest**3).mean() / n**1.5
        p_values, weights = two_sided(z, skewness), covariate.priors[kept]
        best = np.argmax(weights / np.maximum(p_values, _LEAST_P))
        # The tail bends with a trait that multiplies the scale, so its square is a control too.
        statistic, columns = (traits[best] @ rest) ** 2 / n, traits[best, :, None] ** [1, 2]
        if (leading := self.leading(number)) is not None:
            joint, p_joint = shift_test(self.outcome, leading, controls, 1)
            p_values = np.append(p_values, p_joint)
            weights = np.append((1 - _LEADING_SHARE) * weights / weights.sum(), _LEADING_SHARE)
            statistic, columns = max(statistic, joint), np.hstack([columns, leading])
        words = candidates.in_words(candidates.simplest_twin(own.start + kept[best]))
        return Finding(combined(p_values, weights), statistic, words, columns)

    def of_all(self, controls: Array, level: float) -> tuple[Finding, Array] | None:
        """The test of all covariates together, and the p-value of each beyond the clearer ones
        that matter. So a covariate that only resembles the cause gets no credit."""
        count = len(self.candidates.covariates)
        found = {i: one for i in range(count) if (one := self.of_one(i, controls))}
        if not found:
            return None
        each = np.array([found[i].p_value if i in found else np.nan for i in range(count)])
        overall = combined(each[list(found)], np.ones(len(found))) if count > 1 else each[0]
        statistic = max(one.statistic for one in found.values())
        words: list[str] = []
        while found and overall < level:
            first = found.pop(min(found, key=lambda i: found[i].p_value))
            if words and first.p_value * (len(found) + 1) >= level:
                break
            words.append(first.words)
            controls = principal(np.hstack([controls, principal(first.columns)]))
            each[list(found)] = 1.0
            found = {i: one for i in found if (one := self.of_one(i, controls))}
            each[list(found)] = [one.p_value for one in found.values()]
        return Finding(overall, statistic, "; ".join(words), controls), each
