"""Joint scenarios for the next period: each past day, with each series at its scale of today."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from fdes._portfolio.book_scale import LARGEST_MOVE, day_weights
from fdes._portfolio.market import Market
from fdes._portfolio.volatilities import CORRUPT, SeriesScales
from fdes._types import Array

_SETTLING_DAYS = 30  # A series' first scales rest on too few moves to standardise the next.


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Filtered historical simulation (Hull and White 1998; Barone-Adesi and others 1999)."""

    market: Market
    fitted: SeriesScales | None  # Without, the days stay as they were.

    @property
    def scales(self) -> Array | None:
        return None if self.fitted is None else self.fitted.scales

    @cached_property
    def moves(self) -> Array:
        """(factor, day) for every day of the market."""
        if self.scales is None:
            return self.market.moves
        moves = self.market.moves.copy()
        for move, seen, scale in zip(moves, self.market.observed, self.scales, strict=True):
            if (known := seen & (scale[:-1] > 0)).any() and scale[-1] > 0:
                largest = CORRUPT * scale[:-1][known]
                mean = move[known].clip(-largest, largest).mean()
                move[known] = mean + (move[known] - mean) * scale[-1] / scale[:-1][known]
        return np.maximum(moves, np.where(self.market.relative, -1, -np.inf)[:, None], out=moves)

    def days_of(self, factors: Array) -> slice:
        """The days that are scenarios for all of these series."""
        start, count = self.market.first_day(factors), len(self.market.times)
        settling = 0 if self.scales is None else min(_SETTLING_DAYS, (count - start) // 4)
        return slice(start + settling, count)

    def labels(self, days: slice) -> xr.Variable:
        meaning = {"long_name": "past day that the scenario comes from"}
        return xr.Variable("scenario", self.market.times.values[days], meaning)

    def for_covariance(self, factors: Array, days: slice) -> Array:
        """(factor, day) rows whose cross products are today's covariances."""
        sample = self.moves[factors, days]
        sample = sample - sample.mean(axis=1, keepdims=True)
        if self.scales is None:
            return sample
        largest = LARGEST_MOVE * self.scales[factors, -1:]
        return np.fmin(np.fmax(sample, -largest), largest) * np.sqrt(day_weights(sample.shape[1]))
