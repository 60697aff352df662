"""Pictures of what a model learned: coefficients, quantile weights and cross-validation."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from scipy.special import ndtri

from fdes._errors import InputError, check_choice
from fdes._models.linear.base import INTERCEPT
from fdes._report import style
from fdes._report.numbers import figures
from fdes._report.selection import chosen_labels, narrow, require, settle
from fdes._report.words import name_of, units_of
from fdes._types import Array

Z_95 = float(ndtri(0.975))
_ESTIMATES = ("coefficient", "standard_error")
_QUANTILES = ("quantile_coefficient", "quantile_standard_error")
_MOST_NUMBERS = 120


def members(params: xr.Dataset, name: str) -> list[xr.Dataset]:
    """The parameters of each model inside a wrapper that learns `name`, under their own names."""
    found = (re.fullmatch(rf"((?:model\d+_|inner_)*){name}", str(key)) for key in params.data_vars)
    return [_without(params, match[1]) for match in found if match]


def _without(params: xr.Dataset, prefix: str) -> xr.Dataset:
    own = params[[name for name in params.data_vars if str(name).startswith(prefix)]]
    names = {str(name) for name in (*own.variables, *own.dims)} if prefix else ()
    return own.rename({name: name[len(prefix) :] for name in names if name.startswith(prefix)})


def learned(fit: Any, name: str, wanted: str, selection: dict[str, Any]) -> xr.Dataset:
    """The parameters that hold `name`; of a combination, those of the `member` in `selection`."""
    params = require(fit, [], wanted)
    found = members(params, name) or [require(params, [name], wanted)]
    if len(found) > 1 and "member" not in selection:
        raise InputError(f"{len(found)} models have a {name}; choose with member=, counted from 1")
    member = selection.pop("member", 1)
    check_choice("member", member, range(1, len(found) + 1))
    return found[int(member) - 1]


def _draw_estimates(ax: Axes, x: Array, values: Array, errors: Array | None, **look: Any) -> None:
    """Points alone: between the levels, nothing was estimated."""
    order = np.argsort(x)
    margin = None if errors is None else Z_95 * errors[order]
    look["ls"] = "none"
    ax.errorbar(x[order], values[order], margin, capsize=3, elinewidth=1, **look)


def interval_ends(params: xr.Dataset) -> Array:
    """The (interval, 2) levels behind labels such as "(0, 0.1)"."""
    return np.array([label.strip("()").split(",") for label in params["interval"].values], float)


def _draw_intervals(ax: Axes, data: xr.Dataset) -> None:
    """Each interquantile mean as a bar over its interval of levels."""
    low, high = interval_ends(data).T
    values, margin = data["coefficient"].values, Z_95 * data["standard_error"].values
    ax.hlines(values, low, high, color=style.BLUE, lw=2.5, label="mean over the interval")
    ax.bar(low, 2 * margin, high - low, values - margin, align="edge", color=style.BLUE, alpha=0.16)
    ax.use_sticky_edges = False


def coefficients(fit: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw one term's coefficient across quantile levels, with 95% intervals.

    Parameters
    ----------
    fit : a fitted regression, its `params`, or the result of `fdes.quantile_regression`.
    ax : where to draw; a new figure by default.
    selection : labels such as ``term="lag_1", asset="SP500"``. `term` may be left out where there
        is one slope. For a `Combination`, ``member=1`` is the first model that has coefficients.

    >>> data = fdes.simulate.heteroskedastic_regression(2000)
    >>> model = fdes.InterquantileRegression([(0, 0.2), (0.2, 0.8), (0.8, 1)])
    >>> fdes.plot.coefficients(model.fit(data.y, data.X)).get_xlabel()
    'Quantile level'
    """
    if isinstance(fit, xr.DataArray) and "term" in fit.coords:
        fit = fit.drop_vars("status", errors="ignore").to_dataset(name=_QUANTILES[0])
    else:
        fit = learned(fit, "coefficient", "coefficients draws a fitted regression", selection)
    if fit.sizes.get("term") == 2:
        selection.setdefault("term", fit["term"].values[1])
    by_alpha = "equation" in fit.get("coefficient", fit).coords
    data = narrow(fit, _ESTIMATES if by_alpha else (*_ESTIMATES, *_QUANTILES), selection)
    along = ("alpha", "equation") if by_alpha else ("interval", "level")
    data = settle(data, [dim for dim in along if dim in fit.coords])
    ax = style.prepare(ax)
    ax.axhline(0, color=style.GREY, lw=1)
    if by_alpha:
        alpha = data["alpha"].values
        x = 1 - alpha if fit.attrs.get("tail") == "upper" else alpha
        for i, name in enumerate(data["equation"].values[::-1]):
            values, errors = (data[key].sel(equation=name).values for key in _ESTIMATES)
            look = style.line_style(i, marked=True)
            _draw_estimates(ax, x, values, errors, label=name.replace("_", " "), **look)
        ax.set_xticks(x if len(x) < 8 else ax.get_xticks())
    if "interval" in data.dims:
        _draw_intervals(ax, data)
    if data.sizes.get("level"):
        spread = data[_QUANTILES[1]].values if _QUANTILES[1] in data else None
        look = style.line_style(1, marked=True) | {"label": "quantile"}
        _draw_estimates(ax, data["level"].values, data[_QUANTILES[0]].values, spread, **look)
    style.legend(ax)
    y_label, term = name_of(fit.attrs.get("response", "Response"), 24), data["term"].item()
    y_label += "" if term == INTERCEPT else f" per unit of {name_of(term, 24)}"
    return style.finish(ax, chosen_labels(data), "Quantile level", y_label)


def quantile_weights(fit: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the weight that ES puts on each quantile, against equal weights.

    Parameters
    ----------
    fit : a fitted `IntegratedQuantile`, or its `params`.
    ax, selection : as in `coefficients`.

    >>> data = fdes.simulate.heteroskedastic_regression(2000)
    >>> fit = fdes.IntegratedQuantile(weights="nonnegative").fit(data.y, data.X, alpha=0.1)
    >>> fdes.plot.quantile_weights(fit).get_title()
    'α = 10%'
    """
    params = learned(fit, "weight", "quantile_weights draws a fitted IntegratedQuantile", selection)
    data = settle(narrow(params, ("level", "weight"), selection), ["node"])
    ax, levels, weights = style.prepare(ax), data["level"].values, data["weight"].values
    if np.isnan(weights).all():
        style.say_empty(ax, "No weights: the series could not be fitted")
    else:
        ax.axhline(0, color=style.GREY, lw=1)
        ax.vlines(levels, 0, weights, color=style.BLUE, lw=1.5)
        ax.plot(levels, weights, "o", color=style.BLUE, label="weight")
        ax.axhline(1 / len(weights), label="equal weights", **style.MEASURES["VaR"])
        style.legend(ax)
    return style.finish(ax, chosen_labels(data), "Quantile level", "Weight (they sum to 1)")


def _candidates(data: xr.Dataset, dim: str) -> tuple[list[str], str]:
    """The values tried along a dimension of the cross-validation, and what they are."""
    name = dim.removesuffix("_candidate")
    tried = data.get(f"{name}_tried", data[dim])
    unset = "local" if name == "response_bandwidth" else "–"
    labels = [
        unset if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        for value in tried.values
    ]
    words = {"neighbors": "Number of neighbours"}.get(name, name.replace("_", " ").capitalize())
    return labels, words + (f" ({units_of(tried)})" if tried.attrs.get("units", "1") != "1" else "")


def cross_validation(fit: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the cross-validated score of each pair of smoothing parameters, the lowest framed.

    Parameters
    ----------
    fit : a fitted `FunctionalKernel` or `ProductKernel`, or its `params`.
    ax, selection : as in `coefficients`. Among several semimetrics the chosen one is drawn,
        unless ``semimetric_candidate=`` names another.

    >>> fit = fdes.FunctionalKernel(cv_points=200).fit(fdes.returns(fdes.datasets.load("oil")))
    >>> fdes.plot.cross_validation(fit).get_xlabel()
    'Number of neighbours'
    """
    params = learned(fit, "cv_score", "cross_validation draws a fitted kernel model", selection)
    dims = [str(dim) for dim in params["cv_score"].dims[-2:]]
    tried = [dim.replace("_candidate", "_tried") for dim in dims]
    data = narrow(params, ("cv_score", "semimetric", *tried), selection)
    if "semimetric_candidate" in data.dims and data["semimetric"].size == 1:
        data = data.sel(semimetric_candidate=int(data["semimetric"].fillna(1).values.item()))
    data = settle(data, dims)
    ax, scores = style.prepare(ax, grid=False), np.ma.masked_invalid(data["cv_score"].values.T)
    (columns, x_label), (rows, y_label) = (_candidates(data, dim) for dim in dims)
    if not scores.count():
        style.say_empty(ax, "Nothing was cross-validated")
        return style.finish(ax, chosen_labels(data), x_label, y_label)
    image = ax.imshow(scores, cmap=style.PALE_COLOR_MAP, origin="lower", aspect="auto")
    style.add_color_bar(ax, image, "Score (lower is better)")
    style.name_ticks(ax.xaxis, columns)
    style.name_ticks(ax.yaxis, rows)
    if scores.size <= _MOST_NUMBERS:
        for (i, j), score in np.ndenumerate(scores.filled(np.nan)):
            ax.text(j, i, figures(score), ha="center", va="center", fontsize="x-small")
    i, j = divmod(int(scores.argmin()), scores.shape[1])
    ax.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, fill=False, ec=style.RED, lw=2, clip_on=False))
    return style.finish(ax, chosen_labels(data), x_label, y_label)
