"""Pictures of the path scale's weights: how each past curve and X set the volatility."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._errors import check_choice
from fdes._intake.grids import trapezoid_weights
from fdes._report import style
from fdes._report.fitted import learned
from fdes._report.selection import chosen_labels, narrow, settle

WEIGHTS = {
    "lag": ("weight_curve", "weight_lag"),
    "anniversary": ("weeks_back",),
    "point": ("weight_point",),
}
_CURVES = {"size": "size of a move", "loss": "loss, against a gain", "realized": "realised"}
_LAG_TICKS = [1, 2, 5, 10, 20, 50, 100, 250]


def _draw_lags(ax: Axes, percent: xr.DataArray) -> str:
    for i, name in enumerate(percent["weight_curve"].values):
        look: style.Look = style.line_style(i) | ({"marker": "x", "ms": 4} if i > 4 else {})
        ax.plot(percent["weight_lag"], percent[i], label=_CURVES.get(name, name), **look)
    ax.set_xscale("log")
    ax.set_xticks(_LAG_TICKS, map(str, _LAG_TICKS))
    ax.minorticks_off()
    style.legend(ax)
    return "Periods since a move of the usual size"


def _draw_anniversaries(ax: Axes, percent: xr.DataArray) -> str:
    ax.bar(weeks := percent["weeks_back"].values, percent, 5, color=style.BLUE)
    ax.set_xticks(weeks[weeks % 26 == 0])
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.0))  # Or next to nothing would fill the picture.
    return "Weeks since a move of three times the usual size"


def _draw_points(ax: Axes, percent: xr.DataArray) -> str:
    x = style.place_along(ax, labels := percent["weight_point"])
    if labels.dtype.kind in "OU":
        ax.bar(x, percent, 0.6, color=style.BLUE)
        return "Covariate, raised by one unit"
    # A point's weight grows with the stretch of the curve that it stands for.
    stretch = trapezoid_weights(labels.values.astype(float))
    ax.plot(x, percent * np.median(stretch) / stretch, **style.line_style(0, marked=len(x) <= 50))
    axis = labels.attrs.get("axis", "point")
    return (
        f"The curve at this {axis}, raised by one unit"
        if axis != "point"
        else "Point of the curve, raised by one unit"
    )


def scale_weights(fit: Any, *, of: str = "lag", ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw how much the volatility rises with each part of the past, or of X.

    These are estimates, shrunk toward a plain filter; `fdes.curve_test` tells if X matters at all.

    Parameters
    ----------
    fit : a fit with a `PathVolatility`, its `params`, or what ``fdes estimate`` wrote.
    of : "lag" for each past curve by its lag, "anniversary" for large moves a whole number of
        quarters ago, or "point" for the columns of X; a curve's are put on an even spacing.
    ax, selection : as in `coefficients`.

    >>> fit = fdes.default_model().fit(fdes.returns(fdes.datasets.load("oil")))
    >>> fdes.plot.scale_weights(fit).get_xlabel()
    'Periods since a move of the usual size'
    """
    check_choice("of", of, WEIGHTS)
    name, given = f"{of}_weight", " and X" * (of == "point")
    wanted = f"scale_weights draws a fit with a PathVolatility{given}"
    data = settle(narrow(learned(fit, name, wanted, selection), [name], selection), WEIGHTS[of])
    ax = style.prepare(ax)
    if np.isnan(data[name].values).all():
        style.say_empty(ax, "No weights: the series could not be fitted")
        return style.finish(ax, chosen_labels(data), "", "")
    ax.axhline(0, color=style.GREY, lw=1)
    draw = {"lag": _draw_lags, "anniversary": _draw_anniversaries, "point": _draw_points}[of]
    return style.finish(
        ax, chosen_labels(data), draw(ax, 100 * data[name]), "Rise in volatility (%)"
    )
