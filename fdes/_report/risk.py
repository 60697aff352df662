"""Pictures of an estimate: risk curves, the shapes behind them, surfaces and distributions."""

import json
import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from fdes._errors import InputError, check_choice
from fdes._report import style
from fdes._report.effects import curves_in, is_history, trait_of, with_moving_curve
from fdes._report.numbers import figures
from fdes._report.selection import SURFACE, chosen_labels, narrow, require, settle
from fdes._report.style import MEASURES, Look
from fdes._report.words import name_of
from fdes._status import EXPLANATIONS, FIRST_FLAG, Status
from fdes._types import Array

_RISK = ("VaR", "ES", "ES_lower", "ES_upper", "ES_se", "status")
_CONFIDENCE = 0.9
_NOTICEABLE = 0.15  # Of the largest change along a curve.
_TODAY: Look = {"color": "#8250df", "ls": "-.", "lw": 1.5}
_FLAGGED = "flagged as doubtful"
# The low, middle and high scenario look the same on a risk curve and among the shapes.
_SCENARIOS = ((style.RED, "--", "v"), (style.GREY, ":", "o"), (style.GREEN, "-", "^"))


def band_of(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray, str] | None:
    """The limits of the band around the variable `name`, and what kind of band it is."""
    if f"{name}_lower" in result:
        resampled = "bootstrap" in result.attrs
        origin = json.loads(result.attrs.get("bootstrap" if resampled else "settings", "{}"))
        confidence = result.attrs.get("confidence", origin.get("confidence"))
        coverage = f"{100 * confidence:g}% " if confidence else ""
        kind = "bootstrap" if resampled else "confidence"
        return result[f"{name}_lower"], result[f"{name}_upper"], f"{coverage}{kind} band"
    if f"{name}_se" in result:
        width = ndtri((1 + _CONFIDENCE) / 2)
        center, margin = result[name], width * result[f"{name}_se"]
        return center - margin, center + margin, f"{_CONFIDENCE:.0%} band (±{width:.2f} s.e.)"
    return None


def _why_empty(data: xr.Dataset) -> str:
    code = int(data["status"].max()) if "status" in data else 0
    return f"No estimate: {EXPLANATIONS[Status(code)]}" if code else "No estimate"


def _scalar(data: xr.Dataset, name: str) -> Array | None:
    """The values of the scalar covariate `name`, if that is one."""
    if "covariates" in data and name in data["covariate"].values:
        return data["covariates"].sel(covariate=name).values
    return None


def _meaning(data: xr.Dataset) -> str:
    """What the curve does along one direction, in a few words."""
    if "curve" not in data or not np.isfinite(curves := data["curve"].values).all():
        return ""
    change, labels = curves[-1] - curves[0], data[data["curve"].dims[-1]].values
    signs = np.sign(change[np.abs(change) > _NOTICEABLE * np.abs(change).max()])
    if not len(signs):
        return ""
    if np.count_nonzero(np.diff(signs)) == 0:
        if is_history(data) and data.attrs.get("tail") == "lower":
            return ": fall to rise" if signs[0] > 0 else ": rise to fall"
        return ": low to high level" if signs[0] > 0 else ": high to low level"
    high, low = (name_of(labels[i]) for i in (change.argmax(), change.argmin()))
    return f": up at {high}, down at {low}"


def _mark_today(ax: Axes, data: xr.Dataset, x: Array) -> None:
    """A line where the latest covariates stand, or an arrow at the edge if that is off the grid."""
    name = data["direction"].item()
    if "today" not in data.coords or np.isnan(place := 100 * data["today"].item()):
        return
    if _scalar(data, name) is not None:
        if "covariates_today" not in data:
            return
        place = data["covariates_today"].sel(covariate=name).item()
    reach = (x[-1] - x[0]) / 2
    if x[0] - reach <= place <= x[-1] + reach:
        ax.axvline(place, label="today", **_TODAY)
    else:
        right = place > x[-1]
        text = f"today: {figures(place, 3)} →" if right else f"← today: {figures(place, 3)}"
        side = "right" if right else "left"
        ax.text(float(right), 0.02, text, ha=side, color=_TODAY["color"], transform=ax.transAxes)


def _grid_axis(data: xr.Dataset, dim: str, name: str) -> tuple[Array, str]:
    """A scalar moves in its own units; a curve's score means little, so it gets percentiles."""
    if name == "trait" and (trait := trait_of(data)):
        return 100 * data[dim].values, textwrap.shorten(f"Percentile of the trait: {trait}", 110)
    if (values := _scalar(data, name)) is None or np.isnan(values).all():
        words = (
            f"{meaning} (percentile)"
            if (meaning := _meaning(data))
            else " (percentile in the data)"
        )
        return 100 * data[dim].values, name + words
    return (values if values.ndim == 1 else values.mean(axis=1 - SURFACE.index(dim))), name


def _scenario_dim(data: xr.Dataset) -> Hashable:
    dims = [dim for dim in data["ES"].dims if dim != "alpha"] or list(data["ES"].dims)
    if "position" in data.dims:
        return "position"
    if not dims:
        raise InputError("one number is left after the selection; leave a dimension to draw along")
    return max(reversed(dims), key=lambda dim: data.sizes[dim] > 1)


def _scenario_axis(ax: Axes, data: xr.Dataset, dim: Hashable) -> tuple[Array, str, bool]:
    """Where each scenario stands, the axis' label, and whether a line may join them."""
    if dim == "position":
        return *_grid_axis(data, "position", str(data["direction"].item())), True
    coord = data[dim]
    if dim not in data.coords and data.sizes.get("covariate") == 1:
        name = data["covariate"].item()
        if (values := _scalar(data, name)) is not None and values.shape == coord.shape:
            return np.asarray(values), name, True
    if dim == "alpha":
        style.name_ticks(ax.xaxis, [f"{100 * level:.4g}%" for level in coord.values])
        return np.arange(coord.size), style.coordinate_label(coord), False
    ordered = dim in data.coords and coord.dtype.kind in "iufM" and coord.size > 1
    return style.place_along(ax, coord), style.coordinate_label(coord), ordered


def _three_scenarios(count: int) -> list[tuple[int, tuple[str, str, str]]]:
    return list(dict(zip((0, count // 2, count - 1), _SCENARIOS, strict=True)).items())


def _draw_risk(ax: Axes, x: Array, data: xr.Dataset, joined: bool) -> None:
    for name, marker in (("ES", "o"), ("VaR", "_")):
        dots: Look = {} if joined else {"ls": "", "marker": marker, "ms": 7 if name == "ES" else 14}
        ax.plot(x, data[name].values, label=name, mew=2, zorder=3, **MEASURES[name] | dots)
    if (band := band_of(data, "ES")) and band[0].notnull().any():
        limits, label = (band[0].values, band[1].values), f"ES, {band[2]}"
        if joined:
            ax.fill_between(x, *limits, color=style.BLUE, alpha=0.16, lw=0, label=label)
        else:
            ax.vlines(x, *limits, color=style.BLUE, alpha=0.3, lw=7, label=label)
    if not joined and x.dtype.kind in "iu":
        ax.set_xlim(x.min() - 0.6, x.max() + 0.6)
    if "status" in data and (doubtful := data["status"].values >= FIRST_FLAG).any():
        ring: Look = {"mfc": "none", "mec": style.RED, "ms": 6 if joined else 13, "zorder": 4}
        ax.plot(x[doubtful], data["ES"].values[doubtful], "o", label=_FLAGGED, **ring)


def risk_curve(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw VaR and ES across scenarios, with a band around ES.

    The band is the result's own (`ES_lower`, `ES_upper`) or else 1.64 standard errors; the legend
    says which. Triangles and a dot mark the three scenarios that `curve_shapes` draws, and a
    vertical line today's covariates.

    Parameters
    ----------
    result : from a fit's ``predict`` or ``bootstrap``. It is drawn along `position` for a grid,
        and otherwise along its last dimension of scenarios or series.
    ax : where to draw; a new figure by default.
    selection : a label for each other dimension, such as ``asset="SP500", direction="PC1"``.

    >>> data = fdes.simulate.heteroskedastic_regression(1000)
    >>> fit = fdes.ProductKernel().fit(data.y, data.X, alpha=0.1)
    >>> fdes.plot.risk_curve(fit.predict(fit.grid())).get_ylabel()
    'Loss (units of the data)'
    """
    result = require(result, MEASURES, "risk_curve draws what a fit's predict or bootstrap returns")
    curves = curves_in(result) if "position" in result.dims else []
    data = narrow(result, (*_RISK, *curves, "covariates", "covariates_today"), selection)
    data, shaped = with_moving_curve(data), ["curve"] * bool(curves)
    dim = _scenario_dim(data)
    columns = ["covariate"] * ("covariate" in data.dims) + [data[n].dims[-1] for n in shaped]
    data = settle(data, [dim, *columns])
    ax = style.prepare(ax)
    x, x_label, joined = _scenario_axis(ax, data, dim)
    order = np.argsort(x, kind="stable")
    x, data = x[order], data.isel({dim: order})
    if data["ES"].isnull().all() and data["VaR"].isnull().all():
        style.say_empty(ax, _why_empty(data))
    else:
        _draw_risk(ax, x, data, joined)
        if dim == "position":
            _mark_today(ax, data, x)
        style.legend(ax)
    if dim == "position" and curves and _scalar(data, data["direction"].item()) is None:
        for i, (color, _, marker) in _three_scenarios(len(x)):
            ax.plot(x[i], data["ES"].values[i], marker, color=color, mec="white", ms=10, zorder=4)
    return style.finish(ax, chosen_labels(data, "direction"), x_label, style.loss_label(data["ES"]))


def curve_shapes(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the covariate curves at the low end, the middle and the high end of one direction.

    Today's is drawn too. A history of returns is cumulated, so that it reads as a price path.

    Parameters
    ----------
    result : ``fit.predict(fit.grid())`` of a model on curves.
    ax, selection : as in `risk_curve`.

    >>> fit = fdes.default_model().fit(fdes.returns(fdes.datasets.load("oil")))
    >>> fdes.plot.curve_shapes(fit.predict(fit.grid()), direction="PC1").get_ylabel()
    'Cumulative return (%)'
    """
    wanted = "curve_shapes draws fit.predict(fit.grid()) of a model on curves"
    result = require(result, ["position"], wanted)
    names = [name + end for name in curves_in(result) for end in ("", "_today")]
    data = with_moving_curve(
        narrow(require(result, names[:1] or ["curve"], wanted), names, selection)
    )
    dim = data["curve"].dims[-1]
    data = settle(data, ["position", dim])
    ax, curves = style.prepare(ax), data["curve"]
    x, x_label = style.place_along(ax, data[dim]), style.coordinate_label(data[dim])
    name = str(curves.attrs.get("long_name", "covariate curve"))
    values, what = curves.values, "Past values" if is_history(data) else name[0].upper() + name[1:]
    today = data["curve_today"].values if "curve_today" in data else np.nan * values[0]
    if is_history(data) and data.attrs.get("tail") == "lower":
        values, today, what = values.cumsum(axis=1), today.cumsum(), "Cumulative return"
    if dim == "lag":
        x_label = "Periods before the forecast"
        ax.xaxis.set_major_formatter(lambda lag, _: f"{abs(lag):g}")
    if np.isnan(values).all():
        style.say_empty(ax, "No curves")
    else:
        ax.plot(x, values.T, color="#d5d9de", lw=0.6)
        for i, (color, dashes, marker) in reversed(_three_scenarios(len(values))):
            label = f"percentile {100 * data['position'].values[i]:.3g}"
            look: Look = {"color": color, "ls": dashes, "marker": marker, "mec": "white", "ms": 10}
            ax.plot(x, values[i], lw=1.8, markevery=[-1], label=label, **look)
        if not np.isnan(today).all():
            ax.plot(x, today, label="today", **_TODAY)
        style.legend(ax)
    return style.finish(ax, chosen_labels(data), x_label, style.loss_label(curves, what))


def surface(result: Any, *, ax: Axes | None = None, measure: str = "ES", **selection: Any) -> Axes:
    """Draw risk over two directions at once, as labelled contours.

    Parameters
    ----------
    result : ``fit.predict(fit.grid(surface=True))``.
    measure : "ES" or "VaR".
    ax, selection : as in `risk_curve`.

    >>> fit = fdes.default_model().fit(fdes.returns(fdes.datasets.load("oil")))
    >>> fdes.plot.surface(fit.predict(fit.grid(7, surface=True))).get_xlabel()
    'PC1 (percentile in the data)'
    """
    check_choice("measure", measure, MEASURES)
    wanted = "surface draws fit.predict(fit.grid(surface=True))"
    data = require(result, (measure, *SURFACE), wanted)
    data = narrow(data, (measure, "status", "covariates"), selection)
    data = settle(data, [*SURFACE, *(["covariate"] if "covariate" in data.dims else [])])
    if min(data[measure].shape) < 2:
        raise InputError("a surface needs at least two positions along each direction")
    (x, x_label), (y, y_label) = (
        _grid_axis(data, dim, data[dim].attrs.get("direction", dim)) for dim in SURFACE
    )
    ax, risk = style.prepare(ax, grid=False), np.ma.masked_invalid(data[measure].values.T)
    if not risk.count():
        style.say_empty(ax, _why_empty(data))
    else:
        filled = ax.contourf(x, y, risk, levels=10, cmap=style.PALE_COLOR_MAP)
        lines = ax.contour(filled, colors=style.INK, linewidths=0.5)
        ax.clabel(lines, fontsize="x-small", fmt=lambda level: f"{level:,.10g}")
        style.add_color_bar(ax, filled, style.loss_label(data[measure], measure))
    if "today_1" in data.coords and "covariates" not in data:
        today = (100 * data[f"today_{i}"].item() for i in (1, 2))
        ax.plot(*today, "*", color=_TODAY["color"], mec="white", ms=16, label="today")
        style.legend(ax, place="upper right")
    if "status" in data and (doubtful := data["status"].values >= FIRST_FLAG).any():
        i, j = np.nonzero(doubtful)
        ax.plot(x[i], y[j], "x", color=style.RED, ms=4, label=_FLAGGED)
        style.legend(ax, place="upper right")
    return style.finish(ax, chosen_labels(data), x_label, y_label)


def distribution(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the density of the loss, or its distribution function where a model has no density.

    Parameters
    ----------
    result : from a fit's ``distribution``.
    ax, selection : as in `risk_curve`.

    >>> fit = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper")
    >>> fdes.plot.distribution(fit.distribution(np.arange(0, 1000, 10))).get_ylabel()
    'Probability density'
    """
    result = require(result, ("cdf", "density"), "distribution draws fit.distribution(losses)")
    data = settle(narrow(result, ("cdf", "density", "status"), selection), ["loss"]).sortby("loss")
    ax, x = style.prepare(ax), data["loss"].values
    name = "density" if data["density"].notnull().any() else "cdf"
    if data[name].isnull().all():
        style.say_empty(ax, _why_empty(data))
    else:
        ax.plot(x, data[name].values, marker="o" if len(x) < 20 else "", **MEASURES["ES"])
        ax.fill_between(x, data[name].values, color=style.BLUE, alpha=0.12, lw=0)
        ax.set_ylim(bottom=0)
    y_label = "Probability density" if name == "density" else "Probability of at most this loss"
    return style.finish(ax, chosen_labels(data), style.loss_label(data["loss"]), y_label)
