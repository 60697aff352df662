"""Models by the names and settings that the command line gives them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import fdes
from fdes._errors import InputError, note

if TYPE_CHECKING:
    from fdes._panel.model import Model

MODELS = {
    "default": "FunctionalKernel",
    "kernel": "FunctionalKernel",
    "product-kernel": "ProductKernel",
    "integrated-quantile": "IntegratedQuantile",
    "interquantile": "InterquantileRegression",
    "joint-regression": "JointRegression",
    "extreme": "Extreme",
    "garch": "Garch",
    "historical": "Historical",
}
SEMIMETRICS = {name.lower(): name for name in ("PCA", "Path", "PLS", "Spline", "Fourier", "L2")}
SETTINGS = (
    "semimetric",
    "lags",
    "neighbors",
    "bandwidth",
    "response_bandwidth",
    "kernel",
    "selector",
)
REGRESSIONS = ("interquantile", "integrated-quantile", "joint-regression")


def _parse(text: str) -> Any:
    """A number, a list of numbers, or else the word itself."""
    try:
        numbers = [int(part) if part.strip().isdigit() else float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def _semimetric(text: str) -> Any:
    name, _, arguments = text.partition(":")
    if name.lower() not in SEMIMETRICS:
        raise InputError(f"--semimetric {name} is not one of {', '.join(SEMIMETRICS)}")
    kind = getattr(fdes.semimetrics, SEMIMETRICS[name.lower()])
    values = [_parse(part) for part in arguments.split(",") if part]
    if len(values) > len(names := [field.name for field in dataclasses.fields(kind) if field.init]):
        raise InputError(f"--semimetric {name} takes only the arguments {names}")
    return kind(*values)


def _semimetrics(texts: Sequence[str], model: str) -> Any:
    """One semimetric, or the candidates among which cross-validation chooses."""
    found = list(dict.fromkeys(map(_semimetric, texts)))
    if len(found) > 1 and MODELS[model] != "FunctionalKernel":
        raise InputError(
            f"--model {model} takes one --semimetric; only a kernel chooses among them"
        )
    return found if len(found) > 1 else found[0]


def build_model(options: dict[str, Any], outside_curves: bool) -> Model:
    """The model that the options describe; one that does not apply to it is refused."""
    from fdes._models.default import default_model

    name, volatility = options["model"] or "default", options["volatility"]
    kind = getattr(fdes, MODELS[name])
    accepted = {field.name for field in dataclasses.fields(kind)}
    if name == "extreme":
        accepted.discard("kernel")  # There it is a whole model, not a weight function.
    if "lags" not in accepted and options["covariates"]:
        raise InputError(f"--model {name} takes no covariates; leave out --covariates")
    if "lags" not in accepted and outside_curves and volatility != "path":
        note(f"  --model {name} takes no covariates, so the curves play no part.")
    settings = {}
    for setting in SETTINGS:
        if (value := options[setting]) in (None, ()):
            continue
        if setting not in accepted:
            raise InputError(f"--{setting.replace('_', '-')} does not apply to --model {name}")
        settings[setting] = (
            _semimetrics(value, name) if setting == "semimetric" else _parse(str(value))
        )
    if outside_curves and "lags" in settings:
        raise InputError("--lags does not apply: the file's curves take the place of the history")
    if name == "default":
        if volatility not in (None, "path"):
            raise InputError("the default model has the path scale; --volatility needs a --model")
        return default_model(**settings)
    if outside_curves and "semimetric" in accepted:
        settings.setdefault("semimetric", fdes.semimetrics.PCA(3))
    model = kind(**settings)
    return fdes.Filtered(model, volatility) if volatility else model


def build_regression(name: str, given: dict[str, Any], has_covariates: bool) -> Any:
    """Without covariates or lags, a regression has a constant alone."""
    kind = getattr(fdes, MODELS[name])
    settings = {key: value for key, value in given.items() if value not in (None, ())}
    for key in settings.keys() - {field.name for field in dataclasses.fields(kind)}:
        option = "--interval" if key == "intervals" else f"--{key}"
        raise InputError(f"{option} does not apply to --model {name}; leave it out")
    return kind(**({} if has_covariates else {"lags": 0}) | settings)
