"""The model that `forecast` and the command line use unless told otherwise."""

from typing import Any

from fdes import semimetrics
from fdes._models.kernel.functional import FunctionalKernel
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.path import PathVolatility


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
