"""A volatility that the user has already, as a series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdes._errors import InputError
from fdes._models.scale import recursion
from fdes._models.scale.volatility import Observed, Volatility
from fdes._panel.schema import Schema
from fdes._panel.series import Task
from fdes._panel.tags import ScaleTags
from fdes._types import Array


@dataclass(frozen=True)
class SuppliedVolatility(Volatility):
    column: int = 0  # Of `Series.supplied`.

    def scale(self, params: Mapping[str, Any], loss: Array, **known: Any) -> Array:
        given = Observed.of(loss, known).series.supplied[:, self.column]
        if (given < 0).any():
            raise InputError(f"volatility holds the negative value {np.nanmin(given):g}")
        return np.where(given > 0, given, np.nan) * known.get("horizon", 1) ** 0.5

    @property
    def _tags(self) -> ScaleTags:
        return ScaleTags(is_supplied=True)

    def _declared(self, task: Task) -> Schema:
        return recursion.SCHEMA  # All missing: released programs find these in every such fit.
