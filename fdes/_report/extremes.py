"""The picture of an extreme estimate against k."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._report.selection import chosen_labels, narrow, require, settle
from fdes._report.style import BLUE, INK, MEASURES, finish, legend, loss_label, prepare, say_empty

_DRAWN = ("ES", "ES_lower", "ES_upper", "chosen_k", "window_start", "window_end", "largest_loss")


def _mark_choice(ax: Axes, path: xr.Dataset) -> None:
    start, end, chosen = (path[name].item() for name in ("window_start", "window_end", "chosen_k"))
    if np.isfinite(start):
        label = f"stable window, {start:.0f} to {end:.0f}"
        ax.axvspan(start, end, fill=False, hatch="//", edgecolor="0.7", lw=0.8, label=label)
    if chosen in path["k"].values:
        es = path["ES"].sel(k=int(chosen)).item()
        ax.plot(
            chosen,
            es,
            "o",
            color="black",
            mfc="white",
            mew=2,
            ms=8,
            label=f"chosen k = {chosen:.0f}",
        )


def tail_path(path: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw ES and its confidence band against k, with the stable window and the chosen k.

    Parameters
    ----------
    path : the result of ``Extreme(...).fit(...).path()``.
    ax : where to draw; a new figure by default.
    selection : labels such as ``asset="SP500", alpha=0.001``, where there is a choice.

    >>> claims = fdes.simulate.heavy_tailed(2000, law="frechet").y
    >>> path = fdes.Extreme().fit(claims, alpha=1e-4, tail="upper").path()
    >>> fdes.plot.tail_path(path).get_xlabel()
    'k, the number of largest losses used'
    """
    path = require(path, _DRAWN, "tail_path draws the result of Extreme(...).fit(...).path()")
    path, ax = settle(narrow(path, _DRAWN, selection), ["k"]), prepare(ax)
    k, es, lower, upper = (path[name].values for name in ("k", "ES", "ES_lower", "ES_upper"))
    band = f"{path.attrs.get('confidence', 0.95):.0%} confidence band"
    ax.fill_between(k, lower, upper, color=BLUE, alpha=0.16, lw=0, label=band)
    ax.plot(k, es, label="ES", **MEASURES["ES"])
    ax.axhline(path["largest_loss"].item(), color=INK, ls="--", lw=1, label="largest loss seen")
    _mark_choice(ax, path)
    if np.isfinite(es).any():
        # At small k the band runs off by orders of magnitude, and would flatten the rest.
        top = max(np.nanquantile(np.fmax(upper, es), 0.9), path["largest_loss"].item())
        ax.set_ylim(0, 1.25 * top)
        ax.set_xlim(0, 1.02 * k[np.isfinite(es)].max())
    else:
        say_empty(ax, "no estimate at any k")
    ax.yaxis.set_major_formatter(lambda y, _: f"{y:,.0f}" if y >= 1000 else f"{y:g}")
    legend(ax, columns=2, place="lower right")
    x, y = "k, the number of largest losses used", loss_label(path["ES"], "Expected Shortfall")
    return finish(ax, chosen_labels(path), x, y)
