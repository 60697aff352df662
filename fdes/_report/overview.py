"""One figure that sums up an estimate or a set of forecasts."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fdes._panel.curve_response import curve_dim
from fdes._report import style
from fdes._report.along_curve import envelope, following
from fdes._report.book import book_overview
from fdes._report.effects import curves_in, held_fixed, is_history, tags_of
from fdes._report.history import forecasts
from fdes._report.numbers import p_words
from fdes._report.risk import curve_shapes, risk_curve, surface
from fdes._report.selection import GRID, Roster, chosen_labels, require, time_dim
from fdes._report.weights import scale_weights
from fdes._report.words import amount, level_words, model_in_brief

_MOST_SERIES = 4
_MOST_DIRECTIONS = 4
_FAINT = 0.3  # Of the first direction's spread; its weight in a distance is then below a tenth.


def _heading(one: xr.Dataset) -> str:
    """The series' name, with its next-period risk where the result has that."""
    parts = [chosen_labels(one, "alpha")]
    if "ES_next" in one and not one["ES_next"].ndim and np.isfinite(es := float(one["ES_next"])):
        var = amount(float(one["VaR_next"]), one["VaR"])
        horizon = one.attrs.get("horizon", 1)
        when = "next period's" if horizon == 1 else f"next {horizon} periods'"
        parts.append(f"{when} VaR {var}, ES {amount(es, one['ES'])}")
    heading = ": ".join(filter(None, parts))
    if "test_p_value" in one and np.isfinite(p := float(one["test_p_value"])):
        heading += f"; curve test {p_words(p)}"
    return style.literal(heading)


def directions_drawn(data: xr.Dataset) -> list[str]:
    """Those to draw. A kernel hardly sees a history's later components, so their curves are flat
    whatever the data hold, and would only mislead."""
    names = list(np.atleast_1d(data["direction"].values))
    if "trait" in names and len(names) > 1:  # It leads where one was found, and else says nothing.
        names.remove("trait")
        names = ["trait"] * bool("trait" in data.coords and (data["trait"] != "").any()) + names
    kernel = tags_of(data).weighs_by_spread
    if len(names) > 1 and kernel and is_history(data) and "score" in data.coords:
        score = data["score"].transpose("direction", "position", ...).values
        spread = np.nan_to_num(score[:, -1] - score[:, 0]).reshape(len(names), -1).sum(axis=1)
        scalars = data["covariate"].values if "covariate" in data.coords else ()
        seen = spread >= _FAINT * spread[0]
        names = [name for name, kept in zip(names, seen, strict=True) if kept or name in scalars]
    return names


def _shapes_title(direction: str) -> str:
    return f"Shapes along {'the trait' if direction == 'trait' else direction}"


def _draw_one_shape(block: Any, one: xr.Dataset, name: str) -> None:
    """In a row: the shapes, the risk that follows them, and how the past sets the volatility."""
    weighted = "lag_weight" in one
    axes = block.subplots(1, 2 + weighted)
    fixed = is_history(one) and tags_of(one).scale
    risk = "Risk at today's volatility" if fixed else "Risk that follows them"
    titles = [_shapes_title(name), risk, "What sets the volatility"]
    curve_shapes(one, ax=axes[0], direction=name)
    risk_curve(one, ax=axes[1], direction=name)
    if weighted:
        scale_weights(one, ax=axes[2])
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(style.literal(title), fontsize="medium")


def _draw_directions(names: list[str], block: Any, one: xr.Dataset) -> None:
    """A column for each direction: the shapes of the curve above the risk that follows them."""
    scalars = one["covariate"].values if "covariate" in one.coords else ()
    shaped = [bool(curves_in(one)) and name not in scalars for name in names]
    if len(names) == 1 and shaped[0]:
        _draw_one_shape(block, one, names[0])
        return
    axes = block.subplots(1 + any(shaped), len(names), squeeze=False, sharey="row")
    for i, name in enumerate(names):
        risk_curve(one, ax=axes[-1, i], direction=name).set_title("")
        if shaped[i]:
            curve_shapes(one, ax=axes[0, i], direction=name)
            axes[0, i].set_title(style.literal(_shapes_title(name)), fontsize="medium")
        elif any(shaped):
            axes[0, i].set_visible(False)
    for ax in axes[:, 1:].ravel():
        ax.set_ylabel("")
    block.align_ylabels()


def _single(draw: Callable[..., Any]) -> Callable[[Any, xr.Dataset], None]:
    return lambda block, one: draw(one, ax=block.subplots()).set_title("")


def _plan(data: xr.Dataset) -> tuple[Roster, Callable[..., None], tuple[float, float], str]:
    """The series, how one is drawn, the inches that it takes, and what the picture shows."""
    if (along := curve_dim(data)) and {"VaR_envelope", "VaR_next_envelope"} & set(data):
        roster = Roster(data, Roster.of(following(data), "ES", along).dims)
        return roster, _single(envelope), (8, 4.2), "Risk along the curve"
    if "loss" in data.data_vars:
        roster = Roster.of(data, "ES", time_dim(data))
        return roster, _single(forecasts), (11, 3.1), "Forecasts and realised losses"
    roster, title = Roster.of(data, "ES", *GRID), "Risk given the covariates"
    if "position_1" in data.dims:
        return roster, _single(surface), (6.2, 4.8), title
    if "position" in data.dims:
        names = directions_drawn(data)[:_MOST_DIRECTIONS]
        size = max(3.8 * len(names), 6.4), 6.2 if curves_in(data) else 3.6
        if len(names) == 1 and curves_in(data):
            size = 11.4, 3.7
        return roster, partial(_draw_directions, names), size, title
    roster = Roster(data, roster.dims[:-1])
    return roster, _single(risk_curve), (8, 4.2), "Value-at-Risk and Expected Shortfall"


def _gather_legends(figure: Figure) -> None:
    """One legend under the figure, in place of the same one on every panel."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        if (own := ax.get_legend()) is not None and ax.get_xscale() != "log":  # Not the weights'.
            handles, labels = ax.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
            own.remove()
    if entries:
        columns = min(len(entries), int(figure.get_figwidth() / 1.6))
        figure.legend(
            entries.values(),
            entries.keys(),
            ncols=columns,
            loc="outside lower center",
            frameon=False,
            handlelength=2.6,
        )


def overview(result: Any) -> Figure:
    """The figure that ``--plot`` writes: the first four series, at the first level.

    Select beforehand to see others, as in ``result.sel(asset=["SP500"], alpha=[0.01])``. The
    figure needs no display; keep it with its ``savefig``.

    Parameters
    ----------
    result : from a fit's ``predict`` or ``bootstrap``, `fdes.forecast` or `fdes.portfolio`.

    >>> fit = fdes.default_model().fit(fdes.returns(fdes.datasets.load("oil")))
    >>> len(fdes.plot.overview(fit.predict(fit.grid())).axes)
    2
    """
    data = require(result, style.MEASURES, "overview draws an estimate or forecasts")
    if data.attrs.get("fdes_kind") == "portfolio":
        return book_overview(data)
    if "alpha" in data.dims and data["ES"].ndim > 1:
        data = data.isel(alpha=0)
    roster, draw, (width, height), title = _plan(data)
    shown = min(len(roster), _MOST_SERIES)
    columns = 2 if width < 7 and shown > 1 else 1
    rows = -(-shown // columns)
    figure = style.blank_figure(columns * width, rows * height + 1.1)
    blocks = figure.subfigures(rows, columns, squeeze=False, wspace=0.03, hspace=0.03)
    for i, block in enumerate(blocks.ravel()[:shown]):
        one = roster.one(i)
        draw(block, one)
        if heading := _heading(one):
            heading = textwrap.fill(heading, int(8.5 * width))
            block.suptitle(heading, fontsize="large", fontweight="bold", color=style.INK)
    if "loss" not in data.data_vars:
        _gather_legends(figure)
    if "alpha" in data.coords and not data["alpha"].ndim:
        title += f" at {level_words(data['alpha'].item())}"
    title += f" (the first {shown} series)" if shown < len(roster) else ""
    if data.sizes.get("direction", 0) > _MOST_DIRECTIONS:
        title += f", along the first {_MOST_DIRECTIONS} directions"
    model = style.literal(model_in_brief(data.attrs.get("model", "")))
    joint = "  ·  " if len(title + model) < 10 * figure.get_figwidth() else "\n"
    title = joint.join(filter(None, [title, textwrap.fill(model, int(11 * figure.get_figwidth()))]))
    if {"position", "position_1"} & set(data.dims):
        title += "\n" + textwrap.fill(held_fixed(data), int(12 * figure.get_figwidth()))
    figure.suptitle(title, color="#57606a", fontsize="medium")
    return figure
