"""A model in words, as a command announces it."""

import dataclasses
from typing import Any

from fdes._models.default import default_kernel, default_model
from fdes._settings import fields_of, is_built_in, show

_DEFAULT = "the default (volatility from the path of past returns, and a kernel for the tail)"
_MODELS = {
    "FunctionalKernel": "a functional kernel",
    "ProductKernel": "a product kernel",
    "IntegratedQuantile": "integrated quantile regressions",
    "InterquantileRegression": "an interquantile regression",
    "JointRegression": "a joint regression of VaR and ES",
    "Extreme": "a Pareto tail fitted to the largest losses",
    "Garch": "GARCH",
    "Historical": "historical simulation",
}
_VOLATILITIES = {
    "path": "the path scale",
    "ewma": "an EWMA volatility",
    "ewma-absolute": "an EWMA volatility of absolute returns",
    "gjr": "a GJR-GARCH volatility",
    "gjr-absolute": "a GJR-GARCH volatility of absolute returns",
}


def _changes(model: Any, usual: dict[str, Any]) -> str:
    """The settings that are not the usual ones."""
    changed = (
        f"{name.replace('_', ' ')} {value if isinstance(value, str) else show(value)}"
        for name, value in fields_of(model).items()
        if show(value) != show(usual[name])
    )
    return f", with {listed}" if (listed := ", ".join(changed)) else ""


def _volatility(volatility: Any) -> str:
    name = "path" if type(volatility).__name__ == "PathVolatility" else volatility
    return _VOLATILITIES[name] if isinstance(name, str) else "a volatility of your own"


def in_words(model: Any) -> str:
    if (kernel := default_kernel(model)) is not None:
        return _DEFAULT + _changes(kernel, fields_of(default_model().model))
    name = type(model).__name__ if is_built_in(type(model)) else ""
    if name == "Filtered":
        return f"{in_words(model.model)}, on losses divided by {_volatility(model.volatility)}"
    if name == "Combination":
        return f"a combination of {'; and '.join(map(in_words, model.models))}"
    if name not in _MODELS:
        return str(model)
    usual = {field.name: field.default for field in dataclasses.fields(model)}
    return _MODELS[name] + _changes(model, usual)
