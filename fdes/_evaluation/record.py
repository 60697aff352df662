"""The track record of one series at one level, and what a test makes of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fdes._numerics.scores import fz0, pinball
from fdes._types import Array

Found = TypeVar("Found")

WRONG_SIGN = "the forecasts are negative: their sign is the wrong way round"
MIXED_UNITS = "they seem to be in different units"
NONPOSITIVE_ES = "some ES forecasts are not positive"
_UNITS_APART = 30  # Percent is 100 times a fraction, and no usable model errs by a third of that.
_FEWEST_FOR_UNITS = 10
_PERIODS_APART = 12  # An annualised VaR is 16 times a day's.
_FEWEST_FOR_PERIODS = 60


class Outcome(NamedTuple):
    """The result of a test. The one-sided p-value is small when risk is understated.

    `p_value` is the published one, and `p_finite_sample` holds its size at this length.
    """

    statistic: float
    p_value: float
    p_value_one_sided: float = np.nan
    p_finite_sample: float = np.nan


class Untestable(Exception):
    """The record cannot support this test; the message says why."""


def looks_negated(loss: Any, var: Any, es: Any) -> Any:
    """Where a forecast seems to be a return, not a loss.

    A negative VaR alone is no proof: a position can gain even on its bad days.
    """
    return (var < 0) & ((es <= var) | (np.isnan(es) & (loss > var)))


@dataclass(frozen=True)
class Record:
    """Realised losses with their forecasts, in time order. For VaR alone, `es` is all NaN."""

    loss: Array
    var: Array
    es: Array
    pit: Array
    alpha: float
    findings: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, rows: Array | slice) -> "Record":
        return Record(self.loss[rows], self.var[rows], self.es[rows], self.pit[rows], self.alpha)

    @cached_property
    def hit(self) -> Array:
        return self.loss > self.var

    @cached_property
    def hits(self) -> int:
        return int(self.hit.sum())

    @cached_property
    def has_es(self) -> bool:
        return not np.isnan(self.es).all()

    @property
    def complete(self) -> Array:
        """Where there is both a forecast and its outcome."""
        return ~(np.isnan(self.loss) | np.isnan(self.var) | (np.isnan(self.es) & self.has_es))

    def defect(self) -> str:
        """Why nothing can be judged from these complete rows; empty when something can."""
        if len(self) == 0:
            return "no forecast with a realised loss"
        if np.isinf([self.loss, self.var, self.es]).any():
            return "a loss or a forecast is infinite"
        return WRONG_SIGN if looks_negated(self.loss, self.var, self.es).mean() > 0.5 else ""

    def mixed_units(self) -> str:
        """The evidence, if VaR is orders of magnitude away from the large losses."""
        sizes = np.abs(self.loss[self.loss != 0])
        if len(sizes) < _FEWEST_FOR_UNITS:
            return ""
        var, large = np.median(np.abs(self.var)), np.quantile(sizes, 1 - self.alpha)
        rate = self.hits / len(self)
        too_high = var > _UNITS_APART * large and rate < self.alpha / 10
        if len(sizes) >= _FEWEST_FOR_PERIODS and not self.hits:
            # Ratios allow for a VaR that moves with the market.
            ratios = sizes / np.where(self.var > 0, self.var, np.inf)[self.loss != 0]
            too_high |= 0 < _PERIODS_APART * np.quantile(ratios, 1 - self.alpha) < 1
        too_low = 0 < _UNITS_APART * var < large and rate > max(0.3, 3 * self.alpha)
        if not (too_high or too_low):
            return ""
        return f"VaR is about {var:.3g} and large losses are about {large:.3g}: {MIXED_UNITS}"

    def doubt(self) -> str:
        """What to know before trusting the scores; empty when there is nothing."""
        if (self.es <= 0).any():
            return f"{NONPOSITIVE_ES}, so FZ0 is undefined"
        if np.mean(self.es < self.var) > 0.5:
            return "ES is below VaR on most dates: are the two swapped, or in different units?"
        if self.has_es and np.median(self.es) > _UNITS_APART * np.median(self.var) > 0:
            return "ES is many times VaR: are the two in different units?"
        if self.hits > max(len(self) * 0.75, 10):
            return "most losses exceed VaR: is it in other units, or for the other tail?"
        if (self.hit & (self.var <= 0)).any() and np.median(self.var) > np.std(self.loss) / 2:
            return (
                "VaR is zero or negative at some hits: is it missing there, or of the other sign?"
            )
        return ""

    def scores(self) -> dict[str, Array]:
        """The value on each date of what is averaged over dates."""
        return {
            "hit_rate": self.hit,
            "pinball": pinball(self.loss, self.var, self.alpha),
            "fz0": fz0(self.loss, self.var, self.es, self.alpha),
        }

    def require_es(self) -> None:
        if not self.has_es:
            raise Untestable("needs forecasts of ES")

    def require_hits(self, least: int = 1) -> None:
        if self.hits < least:
            raise Untestable("no exceedances" if self.hits == 0 else "too few exceedances")

    def require_both_outcomes(self) -> None:
        self.require_hits()
        if self.hits == len(self):
            raise Untestable("every loss exceeds VaR")

    def require_length(self, least: int) -> None:
        if len(self) < least:
            raise Untestable("too few observations")


def once(find: Callable[[Record], Found]) -> Callable[[Record], Found]:
    """Keep with the record what several tests, or a test and the verdict, need of it."""

    @wraps(find)
    def remembered(record: Record) -> Found:
        if find not in record.findings:
            record.findings[find] = find(record)
        return record.findings[find]

    return remembered
