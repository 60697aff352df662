"""All that your own model or volatility needs; ``docs/extending.md`` has an example of each."""

from fdes._battery import check
from fdes._models.own import Model
from fdes._models.scale.volatility import Volatility
from fdes._settings import register

__all__ = ["Model", "Volatility", "check", "register"]
