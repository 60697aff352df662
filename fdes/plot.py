"""Pictures of results, on matplotlib.

Each function takes a result, an optional `ax` and labels that choose what to draw, such as
``asset="SP500", alpha=0.01``, and returns the Axes. `overview` alone returns a whole Figure.

>>> r = fdes.returns(fdes.datasets.load("indices"))
>>> ax = fdes.plot.forecasts(fdes.forecast(r, fdes.Historical()), asset="NASDAQ")
>>> ax.figure.savefig("nasdaq.png")
"""

from fdes._report.along_curve import envelope
from fdes._report.book import contributions
from fdes._report.extremes import fitted_tail, tail_path
from fdes._report.fitted import coefficients, cross_validation, quantile_weights
from fdes._report.history import forecasts, heat_map, score_differences
from fdes._report.overview import overview
from fdes._report.risk import curve_shapes, distribution, risk_curve, surface
from fdes._report.weights import scale_weights

__all__ = [
    "coefficients",
    "contributions",
    "cross_validation",
    "curve_shapes",
    "distribution",
    "envelope",
    "fitted_tail",
    "forecasts",
    "heat_map",
    "overview",
    "quantile_weights",
    "risk_curve",
    "scale_weights",
    "score_differences",
    "surface",
    "tail_path",
]
