"""Pictures of forecasts over time, and of a whole panel."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._errors import InputError, check_choice
from fdes._evaluation.compare import losses_differ, stack_models
from fdes._evaluation.forecasts import REQUIRED, read_forecasts
from fdes._evaluation.record import Record
from fdes._report import style
from fdes._report.selection import chosen_labels, narrow, require, settle, time_dim
from fdes._report.words import units_of
from fdes._types import Array

SCORES = {"fz0": "FZ0", "pinball": "pinball"}


def _inches(ax: Axes) -> Array:
    return np.array(ax.bbox.size) / ax.figure.dpi


def _draw_forecasts(ax: Axes, x: Array, data: xr.Dataset, sign: int) -> None:
    loss, var = data["loss"].values, data["VaR"].values
    dots: style.Look = {
        "label": "realised loss" if sign > 0 else "profit or loss",
        "rasterized": True,
    }
    ax.plot(x, sign * loss, ".", color=style.GREY, ms=2.8 if len(x) > 600 else 5, mew=0, **dots)
    # On a shared calendar, the dates that a series lacks are no gap in its forecasts.
    own = ~(np.isnan(loss) & np.isnan(var))
    for name, width in (("ES", 1.1), ("VaR", 0.6 if len(x) > 600 else 1.1)):
        if name in data and data[name].count():
            look: style.Look = style.MEASURES[name] | {"lw": width}
            ax.plot(x[own], sign * data[name].values[own], label="−" * (sign < 0) + name, **look)
    hit, tested = loss > var, np.count_nonzero(~np.isnan(loss + var))
    expected = f", {tested * data['alpha'].item():,.1f} expected" if "alpha" in data.coords else ""
    label = f"loss above VaR: {hit.sum():,}{expected}"
    ax.plot(x[hit], sign * loss[hit], "x", color=style.RED, ms=4.5, mew=1.1, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))
    ax.margins(x=0.01)
    style.legend(ax, 2, "upper left")


def _record(result: Any, ax: Axes | None, selection: Mapping[str, Any], sign: int) -> Axes:
    result = require(result, ("loss", "VaR"), "forecasts draws the result of fdes.forecast")
    dim = time_dim(result)
    data = settle(narrow(result, REQUIRED, selection), [dim])
    ax = style.prepare(ax)
    x = style.place_along(ax, data[dim])
    if data["VaR"].isnull().all():
        style.say_empty(ax, "No forecast could be made")
    else:
        _draw_forecasts(ax, x, data, sign)
    what, horizon = "Loss" if sign > 0 else "Profit and loss", result.attrs.get("horizon", 1)
    over = f" over {horizon} periods" if horizon > 1 else ""
    y_label = style.loss_label(data["VaR"], what + over)
    return style.finish(ax, chosen_labels(data), style.coordinate_label(data[dim]), y_label)


def profit_and_loss(result: xr.Dataset, ax: Axes) -> Axes:
    """One record as a desk draws it, with gains up and VaR below zero."""
    return _record(result, ax, {}, sign=-1)


def forecasts(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw forecasts of VaR and ES against the realised losses, with the exceedances marked.

    Parameters
    ----------
    result : from `fdes.forecast`, or any Dataset with `loss`, `VaR` and perhaps `ES`.
    ax : where to draw; a new figure by default.
    selection : labels such as ``asset="SP500", alpha=0.01, time=slice("2008", "2009")``.

    >>> r = fdes.returns(fdes.datasets.load("indices"))
    >>> fdes.plot.forecasts(fdes.forecast(r, fdes.Historical()), asset="SP500").get_title()
    'SP500, α = 2.5%'
    """
    return _record(result, ax, selection, sign=1)


def _on_common_dates(results: Mapping[str, Any], selection: Mapping[str, Any]) -> xr.Dataset:
    """One series at one level along (model, time), matched as `compare` matches them."""
    if isinstance(results, xr.Dataset) or not isinstance(results, Mapping) or len(results) < 2:
        raise InputError(
            'score_differences takes two or more forecasts by name, as in {"a": a, "b": b}'
        )
    stacked = stack_models({str(k): read_forecasts(data, repr(k)) for k, data in results.items()})
    data = settle(narrow(xr.Dataset(stacked.arrays), REQUIRED, selection), ["model", stacked.dim])
    needed = [name for name in REQUIRED if data[name].count(stacked.dim).all() or name != "ES"]
    data = data.dropna(stacked.dim, subset=needed)
    if not data.sizes[stacked.dim]:
        raise InputError("there is no date on which every model has a forecast")
    if losses_differ(data["loss"].values):
        raise InputError("the realised losses differ: these are not forecasts of the same series")
    return data


def score_differences(
    results: Mapping[str, Any], *, ax: Axes | None = None, score: str = "fz0", **selection: Any
) -> Axes:
    """Draw each model's cumulative score less that of the first; a falling line is a better model.

    Parameters
    ----------
    results : two or more forecasts by name, as for `fdes.compare`. The first is the benchmark.
    score : "fz0" judges VaR and ES together, "pinball" VaR alone.
    ax, selection : as in `forecasts`.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> runs = {f"{n} days": fdes.forecast(r, fdes.Historical(), window=n) for n in (500, 250)}
    >>> fdes.plot.score_differences(runs).get_ylabel()
    'Cumulative FZ0 difference'
    """
    check_choice("score", score, SCORES)
    data = _on_common_dates(results, selection)
    names, dim, alpha = list(results), data["loss"].dims[1], data["alpha"].item()
    loss, var, es = (data[name].values for name in REQUIRED)
    scores = Record(loss[:1], var, es, loss[:1], alpha).scores()[score]
    if np.isnan(scores).any():
        raise InputError('some ES is missing or not positive; use score="pinball"')
    ax = style.prepare(ax)
    x = style.place_along(ax, data[dim])
    lines = [ax.axhline(0, color=style.GREY, lw=1)]
    for i, excess in enumerate(np.cumsum(scores[1:] - scores[0], axis=1)):
        lines += ax.plot(x, excess, lw=1.5, **style.line_style(i))
    labels = [style.literal(name, 40) for name in names]
    labels[0] += " (benchmark)"
    ax.legend(lines, labels, title="lower is better", fontsize="small", title_fontsize="small")
    units = f" ({units_of(data['VaR'])})" if score == "pinball" else ""
    y_label = f"Cumulative {SCORES[score]} difference{units}"
    return style.finish(ax, chosen_labels(data), style.coordinate_label(data[dim]), y_label)


def _rows_and_columns(array: xr.DataArray, time: Hashable) -> list[Hashable]:
    """Series down and the rest across. The level must be chosen unless little else is left."""
    dims = [dim for dim in array.dims if dim != "alpha"]
    dims = dims if len(dims) > 1 else list(array.dims)
    if len(dims) < 2:
        raise InputError(f"a heat map needs two dimensions, and {array.name} has {dims or 'none'}")
    across = time if time in dims else dims[-1]
    rest = [dim for dim in dims if dim != across]
    return [max(rest, key=lambda dim: array.sizes[dim] > 1), across]


def heat_map(
    result: Any, *, ax: Axes | None = None, variable: str = "ES", **selection: Any
) -> Axes:
    """Draw one variable of a panel, a row for each series, with the highest mean at the top.

    The columns are time for forecasts, and otherwise the last dimension. Missing values are blank.

    Parameters
    ----------
    result : any result.
    variable : which of its variables to draw.
    ax, selection : as in `forecasts`.

    >>> r = fdes.returns(fdes.datasets.load("stocks"))
    >>> fdes.plot.heat_map(fdes.forecast(r, fdes.Historical(), window=250)).get_xlabel()
    'Date'
    """
    result = require(result, [variable], "heat_map draws the variable= of a result")
    if result[variable].dtype.kind not in "iufb":
        raise InputError(f"variable={variable!r} does not hold numbers")
    data = narrow(result, [variable], selection)
    rows, columns = _rows_and_columns(data[variable], result.attrs.get("dim", "time"))
    data = settle(data, [rows, columns])
    data = data.sortby(columns) if data[columns].dtype.kind in "iufM" else data
    values = np.ma.masked_invalid(data[variable].values.astype(float))
    order = np.argsort(-values.mean(axis=1).filled(-np.inf), kind="stable")
    ax, coord = style.prepare(ax, grid=False), data[columns]
    x = style.place_along(ax, coord.astype(str) if columns == "alpha" else coord)
    if values.count():
        # One wild series would otherwise leave all the others the same colour.
        top = np.quantile(values.compressed(), 0.99, method="higher")
        look = {"cmap": style.COLOR_MAP, "vmax": top, "shading": "nearest", "rasterized": True}
        image = ax.pcolormesh(x, np.arange(len(order)), values[order], **look)
        plain = data[variable].attrs.get("units", "1") == "1" and variable not in REQUIRED
        label = variable if plain else style.loss_label(data[variable], variable)
        style.add_color_bar(ax, image, label, capped=top < values.max())
        style.name_ticks(ax.yaxis, data[rows].values[order], 2 + int(4 * _inches(ax)[1]))
        ax.invert_yaxis()
    else:
        style.say_empty(ax, "No estimate")
    return style.finish(ax, chosen_labels(data), style.coordinate_label(coord), str(rows))
