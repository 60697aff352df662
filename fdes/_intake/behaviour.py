"""How the values of one series behave: levels wander, and changes scatter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdes._types import Array


def _usual(sizes: Array) -> float:
    """The mean without the largest tenth, so that bad ticks and crashes do not count."""
    kept = len(sizes) - len(sizes) // 10
    return float(np.partition(sizes, kept - 1)[:kept].sum() / kept) if kept else 0.0


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


@dataclass(frozen=True, eq=False)
class Shape:
    """Zeros, which may stand for gaps, and repeats, which may be stale, are set aside."""

    values: Array  # Without NaN.
    moves: Array

    @classmethod
    def of(cls, series: Array, latest: int | None = None) -> "Shape":
        values = series[np.isfinite(series)]
        moves = values[values != 0][-(latest or 0) :]
        fresh = np.ones(len(moves), bool)
        np.not_equal(moves[1:], moves[:-1], out=fresh[1:])
        return cls(values, moves[fresh])

    def __len__(self) -> int:
        return len(self.moves)

    @cached_property
    def center(self) -> float:
        return _middle(self.moves)

    @cached_property
    def size(self) -> float:
        return _middle(np.abs(self.moves))

    @cached_property
    def steps(self) -> Array:
        return np.abs(self.moves[1:] - self.moves[:-1])

    @cached_property
    def negative(self) -> float:
        return np.count_nonzero(self.moves < 0) / max(len(self), 1)

    @cached_property
    def relative_step(self) -> float:
        return _middle(self.steps / np.abs(self.moves[1:]))

    @cached_property
    def roughness(self) -> float:
        """A step over a deviation: 1.4 for independent draws, sqrt(2 - 2 rho) in general."""
        return _usual(self.steps) / max(_usual(np.abs(self.moves - self.center)), 1e-300)

    @property
    def wanders(self) -> bool:
        """Too smooth for independent draws, which pass about once in ten thousand."""
        return len(self) > 8 and self.roughness < min(0.8, 1.25 - 2.6 / len(self) ** 0.5)

    @property
    def pull(self) -> float:
        """n (1 - rho), which a random walk keeps under 20 in 99 cases of 100."""
        return len(self) * self.roughness**2 / 2

    @property
    def like_random_walk(self) -> bool:
        return self.pull < 30

    @property
    def scatters(self) -> bool:
        """Too rough for a price, even one that is drawn to a mean."""
        return (self.roughness > 0.8 and not self.like_random_walk) or (
            len(self) >= 40 and self.roughness > 1.1
        )

    @property
    def is_sorted(self) -> bool:
        rises = np.count_nonzero(self.moves[1:] > self.moves[:-1])
        return rises in (0, len(self) - 1)

    @property
    def falls_back(self) -> bool:
        """Whether nine steps lead hardly further than one; a price's lead three times as far."""
        far = np.abs(self.moves[9:] - self.moves[:-9])
        return len(self) >= 40 and _usual(far) < 1.8 * _usual(self.steps)

    @property
    def is_gentle(self) -> bool:
        return self.relative_step < 0.25

    @property
    def like_gross_returns(self) -> bool:
        """Scattered on both sides of 1."""
        near = 0.8 < self.center < 1.25 and not self.negative and self.relative_step < 0.2
        if not near or len(self) < 4 or self.wanders:
            return False
        return 0.1 < float(np.mean(self.moves > 1)) < 0.9 and self.roughness > 0.7

    @property
    def like_counts(self) -> bool:
        """Whole numbers that jump and fall back, as volume does, where a price would drift."""
        if self.relative_step < 0.05 or self.center < 50 or (self.moves % 1).any():
            return False
        return self.falls_back if len(self) >= 40 else self.relative_step > 0.12

    @property
    def span(self) -> str:
        return f"from {self.values.min():.6g} to {self.values.max():.6g}"
