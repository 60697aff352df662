"""A book as exposures to the series of a market, and its profit when they move."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from fdes._types import Array

NONE = -1  # In the place of a factor.


@dataclass(frozen=True, eq=False)
class Book:
    """Terms whose sum is the profit: ``amount * move ** power * (1 + move of currency)``.

    A stock has one term. A foreign one has a second for its currency, a bond one for each tenor
    beside it, and an option one for each of delta, gamma and vega. Each array has an entry a term.
    """

    line: Array  # The position that it belongs to.
    factor: Array
    power: Array  # 1, or 2 for an option's gamma.
    currency: Array  # The factor that converts the profit, or NONE.
    amount: Array

    def take(self, terms: Array) -> Self:
        return type(self)(*(part[terms] for part in self._parts))

    def times(self, factors: Array | float) -> Self:
        return replace(self, amount=self.amount * factors)

    def joined(self, other: "Book") -> Self:
        return type(self)(*map(np.concatenate, zip(self._parts, other._parts, strict=True)))

    @property
    def _parts(self) -> tuple[Array, ...]:
        return self.line, self.factor, self.power, self.currency, self.amount

    @cached_property
    def factors(self) -> Array:
        """All that the profit depends on."""
        return np.setdiff1d(np.union1d(self.factor, self.currency), [NONE])

    def split(self, owners: Array, count: int) -> Iterator[Self]:
        """A book for each of `count` owners, given each term's."""
        order = np.argsort(owners, kind="stable")
        return map(self.take, np.split(order, owners[order].searchsorted(np.arange(1, count))))

    def net_exposures(self) -> tuple[Array, Array, Array]:
        """Each (factor, power) once with its amount, unless that is nothing."""
        which, keys = pd.factorize(2 * self.factor + self.power - 1)
        amount = np.bincount(which, self.amount, len(keys))
        return keys[amount != 0] // 2, keys[amount != 0] % 2 + 1, amount[amount != 0]

    def term_profits(self, moves: Array) -> Iterator[Array]:
        """Each term's profit in each of the (factor, scenario) `moves`."""
        for _, factor, power, currency, amount in zip(*self._parts, strict=True):
            profit = amount * (moves[factor] if power == 1 else moves[factor] ** 2)
            yield profit if currency == NONE else profit * (1 + moves[currency])

    def loss(self, moves: Array) -> Array:
        """The loss in each scenario. It is summed in one order, unlike by BLAS."""
        total = np.zeros(moves.shape[1])
        for profit in self.term_profits(moves):
            total -= profit
        return total

    def weighted_losses(self, moves: Array, weights: Array) -> Array:
        """(term, k) sums of each term's losses, under (k, scenario) `weights`."""
        sums = [-(weights * profit).sum(axis=1) for profit in self.term_profits(moves)]
        return np.reshape(sums, (len(self.amount), len(weights)))

    def gross_loss(self, moves: Array) -> Array:
        """The sum of the absolute losses on each series, in each scenario."""
        total = np.zeros(moves.shape[1])
        for factor, power, amount in zip(*self.net_exposures(), strict=True):
            total += np.abs(amount * moves[factor] ** power)
        return total


def totals(owners: Array, values: Array, count: int) -> Array:
    """The rows of `values` added up for each of `count` owners."""
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, owners, values)
    return sums
