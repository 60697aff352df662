"""The picture of a curve's risk: VaR, ES and the envelope along its points."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._errors import InputError
from fdes._intake.grids import with_positions
from fdes._panel.curve_response import curve_dim, places_of
from fdes._report import style
from fdes._report.selection import chosen_labels, narrow, require, settle, time_dim

_WANTED = "envelope draws an estimate or forecasts that were made with curve="
_RECENT = 20


def following(result: xr.Dataset) -> xr.Dataset:
    """`VaR`, `ES` and `VaR_envelope` of the period after the data, under those names."""
    names = {
        name.replace("VaR", "VaR_next").replace("ES", "ES_next"): name
        for name in ("VaR", "ES", "VaR_envelope")
    }
    apart = "VaR_next_envelope" in result
    return result[list(names)].rename(names) if apart else result[list(names.values())]


def envelope(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the next period's VaR and ES along a curve, and the envelope of the whole curve.

    Forecasts also show the losses of their last twenty periods.

    Parameters
    ----------
    result : from `fdes.forecast` or a fit's ``predict``, with ``curve=``.
    ax, selection : as in `risk_curve`.

    >>> rises = fdes.datasets.load("yields")[-600:].diff("time").to_pandas()
    >>> fit = fdes.Historical().fit(rises, tail="upper", curve="maturity")
    >>> fdes.plot.envelope(fit.predict()).get_xlabel()
    'maturity (years)'
    """
    result = require(result, ("VaR", "ES"), _WANTED)
    along = curve_dim(result)
    if along is None or not {"VaR_envelope", "VaR_next_envelope"} & set(result):
        raise InputError(f"{_WANTED}; this result is of no curve")
    result = narrow(result, map(str, result), selection)
    result = result.isel({along: np.argsort(places_of(result[along].values), kind="stable")})
    result = with_positions(result, along)
    data, ax = settle(following(result), [along]), style.prepare(ax)
    x = style.place_along(ax, data[along])
    if "loss" in result:
        dim = time_dim(result)
        recent = settle(result[["loss"]].tail({dim: _RECENT}), [along, dim])["loss"].values
        lines = ax.plot(x, recent, color="#c3c9d0", lw=0.7)
        lines[0].set_label(f"losses of the last {recent.shape[1]} periods")
    marked: style.Look = {"marker": "o", "ms": 3} if len(x) <= 40 else {}
    ax.plot(x, data["VaR_envelope"], color=style.RED, ls="-.", lw=2, label="envelope", **marked)
    for name in style.MEASURES:
        ax.plot(x, data[name], label=name, **style.MEASURES[name])
    style.legend(ax, 2)
    labels = chosen_labels(data), style.coordinate_label(data[along]), style.loss_label(data["VaR"])
    return style.finish(ax, *labels)
