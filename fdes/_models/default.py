"""The model that `forecast` and the command line use unless told otherwise."""

from typing import Any

from fdes import semimetrics
from fdes._models.combination import Combination
from fdes._models.filtered import Filtered
from fdes._models.functional_kernel import FunctionalKernel


def default_model(**kernel: Any) -> Combination:
    settings = {
        "semimetric": semimetrics.Path(2, 0.9),
        "neighbors": "auto" if "bandwidth" in kernel else 0.5,
        "response_bandwidth": 0.0,
        "lags": 30,
    }
    inner = FunctionalKernel(**settings | kernel)
    return Combination(
        [Filtered(inner, name, volatility_covariate=True) for name in ("gjr", "ewma-absolute")]
    )
