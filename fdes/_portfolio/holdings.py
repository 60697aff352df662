"""What a book's holdings tell of its volatility that its own losses do not."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from fdes._models.scale.path import PathVolatility
from fdes._models.scale.path_features import (
    _PLAIN_SHARE,
    POWER,
    Design,
    Feature,
    _as_size,
    _known,
    _relative,
)
from fdes._numerics.path_scale import averages
from fdes._panel.model import Model
from fdes._panel.series import Series
from fdes._settings import Supplied, rewrite_parts
from fdes._types import Array

_FEATURES = tuple(Feature("holdings", half_life, 0.1, 0.1) for half_life in (1, 4, 20))


@dataclass(frozen=True)
class HoldingsVolatility(PathVolatility):
    """The path scale, with the recent gross moves of the holdings as further features.

    A day's gross move, the sum of the positions' absolute losses, shows turbulence also when these
    happen to cancel. It is no `realized` measure, which would join the response too: the legs of a
    close hedge move with a market that the book does not feel.
    """

    gross: Any = None

    def _features(self, pooled: bool) -> tuple[Feature, ...]:
        return (*_FEATURES, *super()._features(pooled))

    def _prior(self, pooled: bool) -> Array:
        return np.insert(super()._prior(pooled), 1, [POWER * f.prior for f in _FEATURES])

    def _anchored(self, w: Array) -> Array:
        added = slice(1, 1 + len(_FEATURES))
        return np.insert(super()._anchored(np.delete(w, added)), 1, (1 - _PLAIN_SHARE) * w[added])

    def _design(self, series: Series, horizon: int) -> Design:
        own = super()._design(series, horizon)

        def build(whole: Series) -> Design:
            gross = whole.supplied[:-1, self.gross.column]
            with np.errstate(all="ignore"):
                sizes = _as_size(gross, np.abs(whole.loss))
                recent = averages(sizes, *(feature.half_life for feature in _FEATURES))
                rows = _known(_relative(recent, own.base, _FEATURES))
            return replace(own, features=np.insert(own.features, 1, rows, axis=0))

        return series.from_the_past((self, horizon), build)


def with_holdings(model: Model, gross: xr.DataArray) -> Model:
    """The model with each of its path scales told of the holdings' gross moves."""

    def tell(part: Any) -> Any:
        if type(part) is not PathVolatility:
            return part
        own = {field.name: getattr(part, field.name) for field in fields(part)}
        return HoldingsVolatility(**own, gross=Supplied(gross))

    return rewrite_parts(model, tell)
