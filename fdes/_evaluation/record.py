"""The track record of one series at one level, and what a test makes of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdes._evaluation.scores import fz0, pinball
from fdes._types import Array

WRONG_SIGN = "VaR and ES are negative: their sign is the wrong way round"
NONPOSITIVE_ES = "some ES forecasts are not positive"


class Outcome(NamedTuple):
    """The result of a test. The one-sided p-value is small when risk is understated."""

    statistic: float
    p_value: float
    p_value_one_sided: float = np.nan


class Untestable(Exception):
    """The record cannot support this test; the message says why."""


@dataclass(frozen=True)
class Record:
    """Realised losses with their forecasts, in time order."""

    loss: Array
    var: Array
    es: Array
    pit: Array
    alpha: float

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, rows: Array | slice) -> "Record":
        return Record(self.loss[rows], self.var[rows], self.es[rows], self.pit[rows], self.alpha)

    @property
    def hit(self) -> Array:
        return self.loss > self.var

    @property
    def hits(self) -> int:
        return int(self.hit.sum())

    @property
    def complete(self) -> Array:
        """Where there is both a forecast and its outcome."""
        return ~(np.isnan(self.loss) | np.isnan(self.var) | np.isnan(self.es))

    def defect(self) -> str:
        """Why nothing can be judged from these complete rows; empty when something can."""
        if len(self) == 0:
            return "no forecast with a realised loss"
        if not np.isfinite([self.loss, self.var, self.es]).all():
            return "a loss or a forecast is infinite"
        # A negative VaR alone is no proof: a position can gain even on its bad days.
        if np.mean((self.var < 0) & (self.es <= self.var)) > 0.5:
            return WRONG_SIGN
        return ""

    def doubt(self) -> str:
        """What to know before trusting the scores; empty when there is nothing."""
        if (self.es <= 0).any():
            return f"{NONPOSITIVE_ES}, so FZ0 is undefined"
        if np.mean(self.es < self.var) > 0.5:
            return "ES is below VaR on most dates: are the two swapped?"
        if self.hits > max(len(self) * 0.75, 10):
            return "most losses exceed VaR: is it in other units, or for the other tail?"
        return ""

    def scores(self) -> dict[str, Array]:
        """The value on each date of what is averaged over dates."""
        return {
            "hit_rate": self.hit,
            "pinball": pinball(self.loss, self.var, self.alpha),
            "fz0": fz0(self.loss, self.var, self.es, self.alpha),
        }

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
