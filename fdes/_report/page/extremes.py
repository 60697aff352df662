"""The page of risk beyond the sample."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._report.extremes import fitted_tail, tail_path
from fdes._report.page.layout import Page, Section, panels
from fdes._report.page.panel import (
    MOST_DRAWN,
    first_level,
    in_blocks,
    levels_of,
    rank_risk,
    shown_of,
    tell_trouble,
)
from fdes._report.selection import Roster
from fdes._report.tails import at_chosen_k, is_of_claims
from fdes._report.words import amount, level_words
from fdes._types import Array

_CREDIBLE = "ES is credible where it hardly moves with k."
_EXTRAPOLATED = (
    "These figures extend the pattern of the largest {} into a range with few or no observations. "
    "No backtest can confirm them, so quote each with its band."
)


def _draw(
    section: Section, draw: Callable[..., Axes], roster: Roster, order: Array, caption: str
) -> None:
    figure, axes = panels(min(len(roster), MOST_DRAWN), height=4)
    for ax, i in zip(axes, order, strict=False):
        draw(roster.one(i), ax=ax)
    section.picture(figure, caption + shown_of(roster))


def _list_choices(section: Section, chosen: Roster, order: Array) -> None:
    names = ("k", "window_start", "window_end", "threshold", "tail_index")
    k, start, end, threshold, index = (chosen.flat(name, "alpha") for name in names)
    levels = levels_of(chosen.result)
    rows = (
        [
            chosen.cells[i],
            level_words(level),
            int(k[i, a]),
            "" if np.isnan(start[i, a]) else f"{start[i, a]:.0f} to {end[i, a]:.0f}",
            *(threshold[i, a], index[i, a]),
        ]
        for i in order
        for a, level in enumerate(levels)
        if not np.isnan(index[i, a])
    )
    header = ["Series", "Level", "k", "Stable window", "Threshold", "Tail index"]
    section.table(header, rows, of_series=len(chosen) > 1)


def tell_extremes(page: Page, result: xr.Dataset) -> None:
    roster, claims = Roster.of(result, "ES", "k"), is_of_claims(result)
    blocks = {name: in_blocks(array) for name, array in result.items() if "k" in array.dims}
    chosen = Roster(at_chosen_k(result.assign(blocks)), roster.dims)
    when = "per claim" if claims else "in one period" if "as_of" in result else "per observation"
    page.title = f"{'Claims' if claims else 'Risk'} beyond the sample"
    if "as_of" in result:  # The dates belong with the estimates at the chosen k.
        chosen = Roster(chosen.result.assign(as_of=result["as_of"].variable), roster.dims)
    order = rank_risk(page, page.section(f"Risk {when}", folded=False), chosen, "", when)
    k, index, top = chosen.flat("k", "alpha"), chosen.flat("tail_index", "alpha"), order[0]
    one, many = ("claim", "claims") if claims else ("loss", "losses")
    basis, fits = "", f"The line should follow the largest {many}."
    if not np.isnan(index[top, 0]):
        who = f"For {roster.name(top)} this" if len(roster) > 1 else "This"
        basis = (
            f"{who} is extrapolated from the {k[top, 0]:,.0f} largest {many}, whose tail index is "
            f"{index[top, 0]:.2f}. The largest {one} seen is "
            f"{amount(roster.flat('largest_loss')[top], result['ES'])}."
        )
        seen = amount(roster.flat("largest_loss")[top], result["ES"])
        page.figure(f"Largest {one} seen", seen, f"the estimate uses the {k[top, 0]:,.0f} largest")
        if not chosen.flat("status", "alpha")[top, 0]:
            page.judge(_EXTRAPOLATED.format(many))
        draw, caption = (fitted_tail, fits) if "tail_loss" in result else (tail_path, _CREDIBLE)
        if ax := page.lead_axes(caption):
            draw(first_level(roster.one(top)), ax=ax).set_title("")
    if len(lost := np.flatnonzero((~np.isnan(k) & ~np.isin(k, result["k"].values)).any(axis=1))):
        who = roster.some(lost)
        page.warn(f"The path leaves out the chosen k of {who}; widen its range.")
    tell_trouble(page, chosen)
    section = page.section("The fitted tail")
    if basis:
        section.say(basis)
    if "tail_loss" in result:
        _draw(section, fitted_tail, roster, order, fits)
    first = Roster(result.isel(alpha=0, missing_dims="ignore"), roster.dims)
    section = page.section(f"How many {many} to use")
    _draw(section, tail_path, first, order, _CREDIBLE)
    _list_choices(section, chosen, order)
