"""The volatilities that `Filtered` and `--volatility` know by name. This file imports none of
them, so that the command line starts at once."""

from importlib import import_module
from typing import Any

_DECAY = object()  # Stands for the `decay` of `Filtered`.

# The file in this folder, the class, and its arguments.
VOLATILITIES: dict[str, tuple[Any, ...]] = {
    "path": ("path.volatility", "PathVolatility"),
    "ewma": ("recursion", "Recursion", 2, _DECAY),
    "ewma-absolute": ("recursion", "Recursion", 1, _DECAY),
    "gjr": ("recursion", "Recursion", 2),
    "gjr-absolute": ("recursion", "Recursion", 1),
}


def volatility_named(name: str, decay: float) -> Any:
    module, kind, *arguments = VOLATILITIES[name]
    build = getattr(import_module(f"{__package__}.{module}"), kind)
    return build(*(decay if argument is _DECAY else argument for argument in arguments))
