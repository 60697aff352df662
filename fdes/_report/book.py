"""Pictures of what drives a portfolio's risk."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdes._errors import InputError, check_choice
from fdes._intake.book_record import PREFIX, record_of
from fdes._report import style
from fdes._report.book_table import by_level, headline, is_as_held, money, shown_parts
from fdes._report.history import forecasts
from fdes._report.selection import narrow, require
from fdes._report.words import level_words

_MOST_BARS = 16


def contributions(
    result: Any, *, ax: Axes | None = None, by: str = "asset", alpha: float | None = None
) -> Axes:
    """Draw each position's contribution to a book's ES, beside the ES that it has alone.

    Parameters
    ----------
    result : from `fdes.portfolio`.
    ax : where to draw; a new figure by default.
    by : "asset" or "group".
    alpha : the level; the first by default.

    >>> book = fdes.portfolio(fdes.datasets.load("stocks"), {"AAPL": 6e5, "IBM": -4e5})
    >>> fdes.plot.contributions(book).get_title()
    'ES by position, α = 2.5%'
    """
    result = require(result, ["ES_contribution"], "contributions draws a portfolio")
    check_choice("by", by, ("asset", "group"))
    if by not in result.coords:
        raise InputError("this book has no groups")
    level = by_level(result if alpha is None else narrow(result, list(result), {"alpha": alpha}))[0]
    return draw_contributions(style.prepare(ax), level, by, _MOST_BARS)


def draw_contributions(ax: Axes, level: xr.Dataset, by: str, most: int) -> Axes:
    rows = shown_parts(level, by, most)[::-1]
    at, own = np.arange(len(rows)), rows["ES_contribution"].to_numpy(copy=True)
    alone = rows["ES_standalone"].to_numpy(copy=True)
    if len(rows) < level[by].size:  # The others' sum would dwarf every bar.
        alone[0], own[0] = np.nan, 0 * own[0]
    ax.barh(at, alone, 0.72, color="#dfe3e8", label="ES alone")
    for chosen, color, label in (
        (own >= 0, style.BLUE, "contribution"),
        (own < 0, style.GREEN, "hedge"),
    ):
        if chosen.any():
            ax.barh(at[chosen], own[chosen], 0.45, color=color, label=label)
    for y, value, share in zip(at, rows["ES_contribution"], rows["share_of_ES"], strict=True):
        if not np.isnan(value):
            text = f"{money(value, level)} ({share:z.0%})"
            ax.annotate(
                text,
                (max(own[y], 0), y),
                (4, 0),
                textcoords="offset points",
                va="center",
                size="small",
            )
    ax.axvline(0, color=style.INK, lw=0.8)
    ax.use_sticky_edges = not (own < 0).any()
    ax.margins(x=0.05)
    ax.set_xlim(right=max(ax.get_xlim()[1], 1.35 * np.nan_to_num(own).max()))
    ax.set_ylim(-1.5, len(rows) - 0.4)
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=5)
    style.name_ticks(ax.yaxis, rows["name"].tolist())
    style.legend(ax, 3, "lower right")
    title = f"ES by {'position' if by == 'asset' else by}, {level_words(level['alpha'].item())}"
    return style.finish(ax, title, style.loss_label(level["ES"]), "")


def _draw_drivers(figure: Any, level: xr.Dataset) -> None:
    """The positions' contributions, and the groups' beside them."""
    dims = [dim for dim in ("asset", "group") if dim in level.coords]
    for ax, dim in zip(figure.subplots(1, len(dims), squeeze=False)[0], dims, strict=True):
        contributions(level, ax=ax, by=dim)


def drivers_height(level: xr.Dataset) -> float:
    return 1.9 + 0.24 * min(level["asset"].size, _MOST_BARS)


def draw_record(ax: Axes, level: xr.Dataset) -> None:
    """The forecasts of past days, with the stress window of today's book shaded."""
    title = "The book as it was held" if is_as_held(level) else "Today's book on past days"
    forecasts(record_of(level), ax=ax).set_title(title, fontsize="medium")
    if (
        "stress_end" in level
        and not is_as_held(level)
        and level["stress_end"] > (first := level["time"].values[0])
    ):
        start, end = ax.convert_xunits(
            np.array([max(level["stress_start"].values, first), level["stress_end"].values])
        )
        ax.axvspan(
            start,
            end,
            color="#f3e3c3",
            lw=0,
            zorder=0,
            label="stress window",
        )
        style.legend(ax, 5, "upper left")


def book_overview(result: xr.Dataset) -> Figure:
    level = by_level(result)[0]
    heights = [drivers_height(level), *([3.4] if f"{PREFIX}ES" in level else [])]
    figure = style.blank_figure(11, sum(heights) + 0.9)
    blocks = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    _draw_drivers(blocks[0], level)
    if len(blocks) > 1:
        draw_record(blocks[1].subplots(), level)
    figure.suptitle(
        "\n".join(style.literal(line, 170) for line in headline(level)),
        fontsize="medium",
        wrap=True,
    )
    return figure
