"""The model that `forecast` and the command line use unless told otherwise."""

from typing import Any

from fdes import semimetrics
from fdes._models.combination import Combination
from fdes._models.kernel.functional import FunctionalKernel
from fdes._models.scale.filtered import Filtered


def default_model(**settings: Any) -> Combination:
    """The mean of two functional kernels, each behind its own volatility filter.

    One filter is GJR-GARCH, which is efficient, and the other an exponential average of absolute
    returns, which outliers and breaks disturb less. Each kernel looks at the path of the last 30
    standardised returns and at the log volatility. It takes half the sample as neighbours and
    smooths by 0.5 standard units, the rule of thumb for some thousand observations. These are
    fixed because a tail has too few observations to choose them reliably.

    `settings` replace those of the `FunctionalKernel`.

    >>> r = fdes.returns(fdes.datasets.load("indices"))
    >>> fdes.default_model(lags=20).fit(r).predict().ES.shape
    (2, 1)
    """
    defaults: dict[str, Any] = {
        "semimetric": semimetrics.Path(1 if settings.get("lags") == 1 else 2, 0.9),
        "neighbors": "auto" if settings.get("bandwidth") else 0.5,
        "response_bandwidth": 0.5,
        "lags": 30,
    }
    kernel = FunctionalKernel(**defaults | settings)
    return Combination(
        [Filtered(kernel, name, volatility_covariate=True) for name in ("gjr", "ewma-absolute")]
    )


def default_for(outside_curves: bool, **settings: Any) -> Combination:
    """The default model; a path of returns is no way to read other curves, so they get PCA."""
    return default_model(**({"semimetric": None} if outside_curves else {}) | settings)
