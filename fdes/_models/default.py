"""The model that `forecast` and the command line use unless told otherwise."""

from dataclasses import replace
from typing import Any

from fdes import semimetrics
from fdes._models.combination import Combination
from fdes._models.kernel.functional import FunctionalKernel
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.path import PathVolatility
from fdes._panel.model import Model


def default_model(*, bars: Any = None, realized: Any = None, **settings: Any) -> Filtered:
    """The best model that fdes has: a functional kernel behind the path scale.

    `PathVolatility` sets the scale from the past curves, and from `bars`, `realized` and X where
    they are given. The kernel then shapes the tail of the standardised loss, from the days with a
    similar volatility and a similar path over the last 30 (or a similar curve in X). It takes half
    the sample as neighbours and smooths by a rule of thumb. These are fixed because a tail has too
    few observations to choose them reliably.

    `settings` replace those of the `FunctionalKernel`.

    >>> bars = fdes.read_bars(fdes.datasets.path("bars"))
    >>> fdes.default_model(bars=bars).fit(fdes.returns(bars["close"])).predict().ES.shape
    (2, 1)
    """
    defaults: dict[str, Any] = {
        "semimetric": "auto",
        "neighbors": "auto" if settings.get("bandwidth") else 0.5,
        "response_bandwidth": "rule",
        "lags": 30,
    }
    kernel = FunctionalKernel(**defaults | settings)
    one = isinstance(kernel.semimetric, semimetrics.Semimetric)
    scale = PathVolatility(bars, realized, semimetric=settings.get("semimetric") if one else None)
    return Filtered(kernel, scale, mean=True, volatility_covariate=True)


def in_words(model: Model) -> str:
    """A model as a command announces it."""
    if isinstance(model, Filtered) and isinstance(model.model, FunctionalKernel):
        scaled = isinstance(model.volatility, PathVolatility)
        if scaled and model.mean and model.volatility_covariate:
            return f"the default, the path scale before {model.model}"
    return str(model)


def first_default(model: Model) -> Model:
    """What the call of `default_model` that made `model` gave in the first release, if any did."""
    if not isinstance(model, Filtered) or not isinstance(model.volatility, PathVolatility):
        return model
    if not isinstance(kernel := model.model, FunctionalKernel):
        return model
    if kernel.semimetric == "auto":
        kernel = replace(kernel, semimetric=semimetrics.Path(1 if kernel.lags == 1 else 2, 0.9))
    if kernel.response_bandwidth == "rule":
        kernel = replace(kernel, response_bandwidth=0.5)
    return Combination(
        [Filtered(kernel, name, volatility_covariate=True) for name in ("gjr", "ewma-absolute")]
    )
