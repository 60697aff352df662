"""The papers' processes, each with its true VaR and ES."""

from fdes._simulate.functional import functional_regression, garch
from fdes._simulate.linear import heteroskedastic_regression
from fdes._simulate.tails import heavy_tailed, heavy_tailed_curves

__all__ = [
    "functional_regression",
    "garch",
    "heavy_tailed",
    "heavy_tailed_curves",
    "heteroskedastic_regression",
]
