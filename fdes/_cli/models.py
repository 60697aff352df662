"""The options that choose a model."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import click

import fdes
from fdes._cli.options import group
from fdes._cli.terminal import say
from fdes._errors import InputError

if TYPE_CHECKING:
    from fdes._panel.model import Model

_MODELS = {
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
_SEMIMETRICS = {name.lower(): name for name in ("PCA", "Path", "PLS", "Spline", "Fourier", "L2")}
_SETTINGS = (
    "semimetric",
    "lags",
    "neighbors",
    "bandwidth",
    "response_bandwidth",
    "kernel",
    "selector",
)
MODEL_OPTIONS = ("model", "volatility", *_SETTINGS)

model_options = group(
    click.option(
        "--model",
        type=click.Choice(list(_MODELS)),
        help="By default two functional kernels behind volatility filters; "
        "'kernel' is the plain published estimator.",
    ),
    click.option(
        "--semimetric",
        metavar="NAME[:N,N]",
        help=f"One of {', '.join(_SEMIMETRICS)}, with its arguments, such as pca:3 or spline:1,10.",
    ),
    click.option("--lags", type=int, help="Length of the series' own history."),
    click.option("--neighbors", metavar="K[,K]", help="A count, a share, candidates, or auto."),
    click.option(
        "--bandwidth", metavar="H[,H]", help="A fixed radius; rule or cv for product-kernel."
    ),
    click.option(
        "--response-bandwidth", metavar="B[,B]", help="A number, candidates, auto or local."
    ),
    click.option("--kernel", type=click.Choice(["quadratic", "beta", "uniform"]), help="Weights."),
    click.option(
        "--selector",
        type=click.Choice(["pinball", "median", "local-es", "fz0"]),
        help="Cross-validation score.",
    ),
    click.option(
        "--volatility",
        type=click.Choice(["ewma", "ewma-absolute", "gjr", "gjr-absolute"]),
        help="Put the chosen model behind a volatility filter.",
    ),
)


def _parse(text: str) -> Any:
    """A number, a list of numbers, or else the word itself."""
    try:
        numbers = [int(part) if part.strip().isdigit() else float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def _semimetric(text: str) -> Any:
    name, _, arguments = text.partition(":")
    if name.lower() not in _SEMIMETRICS:
        raise InputError(f"--semimetric {name} is not one of {', '.join(_SEMIMETRICS)}")
    kind = getattr(fdes.semimetrics, _SEMIMETRICS[name.lower()])
    values = [_parse(part) for part in arguments.split(",") if part]
    if len(values) > len(names := [field.name for field in dataclasses.fields(kind) if field.init]):
        raise InputError(f"--semimetric {name} takes only the arguments {names}")
    return kind(*values)


def _build(options: dict[str, Any], outside_curves: bool) -> Model:
    from fdes._models.default import default_for

    name, volatility = options["model"] or "default", options["volatility"]
    kind = getattr(fdes, _MODELS[name])
    accepted = {field.name for field in dataclasses.fields(kind)}
    if name == "extreme":
        accepted.discard("kernel")  # There it is a whole model, not a weight function.
    if "lags" not in accepted and options["covariates"]:
        raise InputError(f"--model {name} takes no covariates; leave out --covariates")
    if "lags" not in accepted and outside_curves:
        say(f"  --model {name} takes no covariates, so the curves play no part.")
    settings = {}
    for setting in _SETTINGS:
        if (value := options[setting]) is None:
            continue
        if setting not in accepted:
            raise InputError(f"--{setting.replace('_', '-')} does not apply to --model {name}")
        settings[setting] = _semimetric(value) if setting == "semimetric" else _parse(str(value))
    if outside_curves and "lags" in settings:
        raise InputError("--lags does not apply: the file's curves take the place of the history")
    if name == "default":
        if volatility:
            raise InputError("the default model has its own filters; --volatility needs a --model")
        return default_for(outside_curves, **settings)
    if outside_curves and "semimetric" in accepted:
        settings.setdefault("semimetric", fdes.semimetrics.PCA(3))
    model = kind(**settings)
    return fdes.Filtered(model, volatility) if volatility else model


def choose_model(options: dict[str, Any], outside_curves: bool) -> Model:
    """The model that the options describe, announced."""
    model = _build(options, outside_curves)
    if (options["model"] or "default") == "default":
        kernel = model.models[0].model  # type: ignore[attr-defined]
        say(f"Model: the default, behind two volatility filters: {kernel}")
    else:
        say(f"Model: {model}")
    return model
