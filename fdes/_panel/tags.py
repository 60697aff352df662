"""What a model is, as one value that a wrapper passes on whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Levels(IntEnum):
    """Whether a `y` that wanders like a price may be meant, and gets a warning and no refusal."""

    REFUSED = 0
    GIVEN_X = 1
    TAKEN = 2


@dataclass(frozen=True)
class ScaleTags:
    """What a model's volatility is."""

    is_supplied: bool = False  # By the user, so it needs a next row and cannot follow a stress.
    reads_X: bool = False
    selects_traits: bool = False  # X acts through those alone, and the inner model does not see it.
    is_shrunk: bool = False  # Toward a prior, with a bias that a bootstrap cannot show.
    takes_measures: bool = False  # It can read bars and realised volatility.
    measures: tuple[str, ...] = ()  # Which of "bars" and "realized" it has been given.
    reads_calendar: bool = False  # The date on which a period ends moves it.

    def __or__(self, other: "ScaleTags | None") -> "ScaleTags":
        if other is None:
            return self
        return ScaleTags(
            self.is_supplied or other.is_supplied,
            self.reads_X or other.reads_X,
            self.selects_traits or other.selects_traits,
            self.is_shrunk or other.is_shrunk,
            self.takes_measures or other.takes_measures,
            tuple(dict.fromkeys(self.measures + other.measures)),
            self.reads_calendar or other.reads_calendar,
        )


@dataclass(frozen=True)
class Tags:
    reads_curves: bool = True  # If not, columns such as 2Y and 10Y are variables to it.
    levels: Levels = Levels.REFUSED
    confidence: float | None = None  # The coverage of its limits, if it has one of its own.
    grid_span: tuple[float, float] = (0.05, 0.95)  # The quantiles between which `grid` moves.
    semimetric: Any = None  # Of its curve, if the user chose one.
    weighs_by_spread: bool = False  # It hardly sees a coordinate that varies little.
    scale: ScaleTags | None = None  # None if it has no volatility.
    owns_volatility: bool = False  # Its parameters include a volatility's, under their plain names.
    # A wrapper of one model leaves the rest to that model, its core.
    is_regression: bool = False  # Its coefficients describe y.
    fit_class: Any = None  # To give the fit methods of its own.
    core: Any = None  # None if that is the model itself.
    core_prefix: str = ""  # Of the names of the core's parameters.

    @classmethod
    def of_several(cls, members: Sequence["Tags"]) -> "Tags":
        """Those of a model that runs all the `members` on the same data."""
        scale = None
        for member in members:
            scale = member.scale | scale if member.scale else scale
        lows, highs = zip(*(member.grid_span for member in members), strict=True)
        confidences = {member.confidence for member in members}
        return cls(
            reads_curves=any(member.reads_curves for member in members),
            levels=min(member.levels for member in members),
            confidence=confidences.pop() if len(confidences) == 1 else None,
            grid_span=(max(lows), min(highs)),
            semimetric=next(filter(None, (member.semimetric for member in members)), None),
            weighs_by_spread=any(member.weighs_by_spread for member in members),
            scale=scale,
        )
