"""The scales of a series, and what it takes for covariates to move them and the mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from fdes._panel.method import Params
from fdes._panel.schema import Schema
from fdes._panel.series import Queries, Series
from fdes._types import Array


class Scales(NamedTuple):
    """A volatility for each of a series' T + 1 rows."""

    period: Array
    total: Array  # Of the horizon's sum.
    own: Array | None = None  # Of one period without X, where X moves the scale.
    shift: Array | None = None  # What X adds to the mean of that sum, in units of `total`.
    # The total and the shift at some rows, given other values of X.
    given: Callable[[Array, Array], tuple[Array, Array | None]] | None = None

    def at(self, queries: Queries) -> tuple[Array, Array | None]:
        """The total and the shift of each query."""
        if self.given is not None and queries.X is not None:
            return self.given(queries.rows, queries.X)
        return self.total[queries.rows], None if self.shift is None else self.shift[queries.rows]


class CovariateEffect(ABC):
    """What X does to the scale and the mean, on top of a volatility."""

    @abstractmethod
    def schema(self) -> Schema: ...

    @abstractmethod
    def learn(self, params: Params, series: Series, own: Scales) -> Params:
        """More parameters, given those of the volatility and its scales."""

    @abstractmethod
    def apply(self, params: Params, series: Series, own: Scales) -> Scales: ...

    @abstractmethod
    def errors(
        self, params: Params, series: Series, own: Scales, queries: Queries
    ) -> tuple[Array | float, Array | None]:
        """For each query, the further standard error of the log scale, and that of the shift."""
