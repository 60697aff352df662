"""The page of risk beyond the sample."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._report.extremes import fitted_tail, tail_path
from fdes._report.numbers import figures
from fdes._report.page.layout import Cell, Page, Section, panels
from fdes._report.page.panel import (
    MOST_DRAWN,
    MOST_LISTED,
    in_blocks,
    levels_of,
    rank_risk,
    some_of,
    tell_trouble,
)
from fdes._report.selection import Roster
from fdes._report.tails import at_chosen_k, is_of_claims
from fdes._report.words import amount, level_words
from fdes._types import Array


def _draw(
    section: Section, draw: Callable[..., Axes], roster: Roster, order: Array, caption: str
) -> None:
    figure, axes = panels(min(len(roster), MOST_DRAWN), height=4)
    for ax, i in zip(axes, order, strict=False):
        draw(roster.one(i), ax=ax)
    some = f" Shown for the {len(axes)} riskiest of {len(roster):,}." * (len(axes) < len(roster))
    section.picture(figure, caption + some)


def _list_choices(section: Section, chosen: Roster, order: Array) -> None:
    k, start, end, threshold, index, low, high = (
        chosen.flat(name, "alpha")
        for name in (
            *("k", "window_start", "window_end", "threshold", "tail_index"),
            *("VaR_lower", "VaR_upper"),
        )
    )
    levels = levels_of(chosen.result)
    rows = (
        [
            chosen.name(i) if chosen.dims else "",
            level_words(level),
            Cell(f"{figures(low[i, a])} to {figures(high[i, a])}", "number"),
            int(k[i, a]),
            "" if np.isnan(start[i, a]) else f"{start[i, a]:.0f} to {end[i, a]:.0f}",
            *(threshold[i, a], index[i, a]),
        ]
        for i in order[:MOST_LISTED]
        for a, level in enumerate(levels)
        if not np.isnan(index[i, a])
    )
    band = f"VaR, {100 * chosen.result.attrs['confidence']:g}% confidence band"
    section.table(["Series", "Level", band, "k", "Stable window", "Threshold", "Tail index"], rows)


def tell_extremes(page: Page, result: xr.Dataset) -> None:
    roster, claims = Roster.of(result, "ES", "k"), is_of_claims(result)
    blocks = {name: in_blocks(array) for name, array in result.items() if "k" in array.dims}
    chosen = Roster(at_chosen_k(result.assign(blocks)), roster.dims)
    when = "per claim" if claims else "in one period" if "as_of" in result else "per observation"
    order = rank_risk(page, chosen, "", when)
    k, index, top = chosen.flat("k", "alpha"), chosen.flat("tail_index", "alpha"), order[0]
    one, many = ("claim", "claims") if claims else ("loss", "losses")
    if not np.isnan(index[top, 0]):
        page.find(
            f"For {roster.name(top)} this is extrapolated from the {k[top, 0]:,.0f} largest "
            f"{many}, whose tail index is {index[top, 0]:.2f}. The largest {one} seen is "
            f"{amount(roster.flat('largest_loss')[top], result['ES'])}."
        )
    if len(lost := np.flatnonzero((~np.isnan(k) & ~np.isin(k, result["k"].values)).any(axis=1))):
        who = some_of(roster, lost)
        page.find(f"The path leaves out the chosen k of {who}; widen its range.", alarming=True)
    tell_trouble(page, chosen)
    section = page.section("The fitted tail")
    if "tail_loss" in result:
        _draw(section, fitted_tail, roster, order, f"The line should follow the largest {many}.")
    _list_choices(section, chosen, order)
    first = Roster(result.isel(alpha=0, missing_dims="ignore"), roster.dims)
    caption = "ES is credible where it hardly moves with k."
    _draw(page.section("The choice of k"), tail_path, first, order, caption)
