"""The small pictures of a page's first screen."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._report import style
from fdes._report.effects import is_history
from fdes._report.history import forecasts
from fdes._report.page.layout import Page
from fdes._report.page.panel import first_level, levels_of
from fdes._report.selection import Roster, time_dim
from fdes._report.words import confidence, period_of
from fdes._types import Array

MOST_BARS = 8
_FEWEST_RECENT = 10
_LAST_FORECASTS = 250


def bars(ax: Axes, names: list[str], values: Array, label: str) -> None:
    """A bar for each name, the first on top."""
    style.prepare(ax).barh(np.arange(len(names)), values, 0.6, color=style.BLUE, alpha=0.45)
    style.name_ticks(ax.yaxis, names)
    spare = max(0.6, (5 - len(names)) / 2)  # So that one or two bars are no slabs.
    ax.set_ylim(len(names) - 1 + spare, -spare)
    ax.locator_params(axis="x", nbins=5)
    style.finish(ax, "", label, "")


def _risk_bars(page: Page, roster: Roster, order: Array, suffix: str) -> None:
    """The riskiest series at the first level, or each level of the only series."""
    var, es = (roster.flat(name + suffix, "alpha") for name in ("VaR", "ES"))
    if len(roster) > 1:
        shown = order[:MOST_BARS]
        names, var, es = [roster.name(i) for i in shown], var[shown, 0], es[shown, 0]
        which = f" The {len(shown)} riskiest of {len(roster):,}." * (len(shown) < len(roster))
    else:
        names, var, es, which = list(map(confidence, levels_of(roster.result))), var[0], es[0], ""
    if ax := page.lead_axes(f"Each bar ends at ES, and its dark part at VaR.{which}"):
        bars(ax, names, es, style.loss_label(roster.result["ES"]))
        ax.barh(np.arange(len(names)), var, 0.6, color=style.BLUE)


def _recent_losses(page: Page, one: xr.Dataset) -> None:
    unit = period_of(one)
    if ax := page.lead_axes(f"The latest losses, against the next {unit}'s VaR and ES."):
        sign = -1 if one.attrs.get("tail", "lower") == "lower" else 1
        style.prepare(ax).bar(one["lag"].values, sign * one["curve_today"].values, color=style.GREY)
        for name, look in style.MEASURES.items():
            ax.axhline(float(one[f"{name}_next"]), label=name, **look)
        ax.use_sticky_edges = False
        ax.margins(y=0.12)
        style.legend(ax, 2)
        style.finish(ax, "", f"{unit.capitalize()}s before the next", style.loss_label(one["ES"]))


def draw_risk(page: Page, roster: Roster, order: Array, suffix: str) -> None:
    """Today's risk beside its own recent losses if the result has them, or else as bars."""
    result = roster.result
    if len(roster) == 1 and suffix and is_history(result) and "curve_today" in result:
        today = (one := first_level(roster.one(0)))["curve_today"]
        comparable = result.attrs.get("horizon", 1) == 1 and today.dims == ("lag",)
        if comparable and today.size >= _FEWEST_RECENT:
            _recent_losses(page, one)
            return
    _risk_bars(page, roster, order, suffix)


def draw_record(page: Page, one: xr.Dataset, most: int | None = _LAST_FORECASTS) -> None:
    """The latest forecasts of one series at one level, against its losses."""
    dim = time_dim(one)
    if dim not in one.dims or not len(known := np.flatnonzero(one["VaR"].notnull().values)):
        return
    which = f"The last {most} forecasts. " * (most is not None and most < len(known))
    known, caption = known[-(most or 0) :], f"{which}A cross marks a loss above VaR."
    if ax := page.lead_axes(caption):
        forecasts(one.isel({dim: slice(known[0], known[-1] + 1)}), ax=ax).set(title="", xlabel="")
