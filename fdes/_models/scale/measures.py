"""Giving bars or a realised volatility to whichever volatilities of a model take them."""

from dataclasses import replace
from typing import Any

from fdes._errors import InputError
from fdes._models.scale.volatility import Volatility
from fdes._panel.method import Method
from fdes._settings import Supplied, leaves, rewrite_parts


def takes_measures(model: Method) -> bool:
    return bool((scale := model._tags.scale) and scale.takes_measures)


def measures_of(model: Method) -> tuple[str, ...]:
    """Which of "bars" and "realized" a model needs of the user."""
    own = any(isinstance(leaf, Supplied) and leaf.of_neighbors for leaf in leaves(model))
    return scale.measures if (scale := model._tags.scale) and not own else ()


def with_measures(model: Any, **measures: Any) -> Any:
    if not (given := {name: value for name, value in measures.items() if value is not None}):
        return model
    if not takes_measures(model):
        raise InputError(f"{next(iter(given))} needs a model with a PathVolatility, not {model}")

    def give(part: Any) -> Any:
        takes = isinstance(part, Volatility) and part._tags.takes_measures
        return replace(part, **given) if takes else part

    return rewrite_parts(model, give)
