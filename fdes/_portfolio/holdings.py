"""What a book's holdings tell of its volatility that its own losses do not."""

from dataclasses import dataclass, fields
from typing import Any

import xarray as xr

from fdes._models.scale.path.volatility import PathVolatility
from fdes._panel.model import Model
from fdes._settings import Supplied, rewrite_parts


@dataclass(frozen=True)
class HoldingsVolatility(PathVolatility):
    """The path scale, with the recent gross moves of the holdings as further features.

    A day's gross move, the sum of the positions' absolute losses, shows turbulence also when these
    happen to cancel. It is no `realized` measure, which would join the response too: the legs of a
    close hedge move with a market that the book does not feel.
    """

    gross: Any = None

    @property
    def _gross(self) -> Supplied | None:
        return self.gross


def with_holdings(model: Model, gross: xr.DataArray) -> Model:
    """The model with each of its path scales told of the holdings' gross moves."""

    def tell(part: Any) -> Any:
        if type(part) is not PathVolatility:
            return part
        own = {field.name: getattr(part, field.name) for field in fields(part)}
        return HoldingsVolatility(**own, gross=Supplied(gross))

    return rewrite_parts(model, tell)
