"""Pictures of an extreme estimate: against k, and against the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from fdes._models.extreme.fit import ExtremeFit
from fdes._report import style
from fdes._report.selection import chosen_labels, narrow, require, settle
from fdes._report.style import BLUE, INK, MEASURES, finish, legend, loss_label, prepare, say_empty
from fdes._report.tails import at_chosen_k, choice_of, is_of_claims

_DRAWN = ("ES", "ES_lower", "ES_upper", "chosen_k", "window_start", "window_end", "largest_loss")
_BY_LEVEL = ("k_by_level", "window_start_by_level", "window_end_by_level")


def _mark_choice(ax: Axes, path: xr.Dataset) -> None:
    chosen, start, end = (array.item() for array in choice_of(path).values())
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
    path, ax = settle(narrow(path, _DRAWN + _BY_LEVEL, selection), ["k"]), prepare(ax)
    k, es, lower, upper = (path[name].values for name in ("k", "ES", "ES_lower", "ES_upper"))
    one, many = ("claim", "claims") if is_of_claims(path) else ("loss", "losses")
    band = f"{path.attrs.get('confidence', 0.95):.0%} confidence band"
    ax.fill_between(k, lower, upper, color=BLUE, alpha=0.16, lw=0, label=band)
    ax.plot(k, es, label="ES", **MEASURES["ES"])
    ax.axhline(path["largest_loss"].item(), color=INK, ls="--", lw=1, label=f"largest {one} seen")
    _mark_choice(ax, path)
    if np.isfinite(es).any():
        # At small k the band runs off by orders of magnitude, and would flatten the rest.
        top = max(np.nanquantile(np.fmax(upper, es), 0.9), path["largest_loss"].item())
        ax.set_ylim(0, 1.25 * top)
        ax.set_xlim(0, 1.02 * k[np.isfinite(es)].max())
    else:
        say_empty(ax, "no estimate at any k")
    legend(ax, columns=2, place="lower right")
    x, y = f"k, the number of largest {many} used", loss_label(path["ES"], "Expected Shortfall")
    return finish(ax, chosen_labels(path), x, y)


def _draw_tails(ax: Axes, risk: xr.Dataset, n: float) -> None:
    """Each level's Pareto line from its threshold, through VaR and its interval."""
    band = f"VaR with its {100 * risk.attrs['confidence']:g}% interval"
    for a in np.flatnonzero(risk["VaR"].notnull()):
        one = risk.isel(alpha=a)
        var, low, high = (one[name].item() for name in ("VaR", "VaR_lower", "VaR_upper"))
        once_in, first = 1 / one["alpha"].item(), not ax.containers
        # The rarest level's line goes on to the largest loss, as its ES does.
        end = max(once_in, 2 * n) if one["alpha"] == risk["alpha"].min() else once_in
        span = np.array([n / one["k"].item(), end])
        line = span, var * (span / once_in) ** one["tail_index"].item()
        ax.plot(*line, color=BLUE, lw=1.6, label="fitted Pareto tail" if first else None)
        errors = [[var - low], [high - var]]
        ax.errorbar(once_in, var, errors, fmt="D", color=style.RED, capsize=3, label=band * first)


def _label_logarithms(axis: Any) -> None:
    """In full, and with more than powers of ten where the range is short."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_minor_formatter(NullFormatter())
    style.in_full(axis)


def fitted_tail(result: Any, *, ax: Axes | None = None, **selection: Any) -> Axes:
    """Draw the largest losses against how rare they are, with the fitted tail and VaR.

    Both axes are logarithmic, so that a Pareto tail is a straight line.

    Parameters
    ----------
    result : a fitted `Extreme`, or its ``path(keep_losses=True)``.
    ax, selection : as in `tail_path`. Every level is drawn unless one is chosen.

    >>> claims = fdes.simulate.heavy_tailed(2000, law="frechet").y
    >>> fdes.plot.fitted_tail(fdes.Extreme().fit(claims, alpha=1e-4, tail="upper")).get_xlabel()
    'Exceeded once in this many observations'
    """
    path = result.path(keep_losses=True) if isinstance(result, ExtremeFit) else result
    wanted = "fitted_tail draws a fitted Extreme, or its path(keep_losses=True)"
    path = require(path, ["tail_loss", "tail_probability", "n_effective"], wanted)
    path = narrow(path, map(str, path.data_vars), selection)
    if "alpha" not in path.dims:  # One level was chosen; the losses have none.
        losses = path[["tail_loss", "tail_probability"]].drop_vars("alpha")
        path = path.expand_dims("alpha").assign(losses)
    path = settle(path, ["k", "alpha", "rank"])
    loss, ax = path["tail_loss"].where(path["tail_loss"] > 0).values, prepare(ax)
    claims = is_of_claims(path)
    if np.isfinite(loss).any():
        label = f"largest {'claims' if claims else 'losses'}"
        ax.loglog(
            1 / path["tail_probability"].values, loss, "o", color=style.GREY, ms=4, label=label
        )
        _draw_tails(ax, at_chosen_k(path), path["n_effective"].item())
        for axis in (ax.xaxis, ax.yaxis):
            _label_logarithms(axis)
        legend(ax, place="upper left")
    else:
        say_empty(ax, "no positive loss to draw")
    x = f"Exceeded once in this many {'claims' if claims else 'observations'}"
    y = loss_label(path["VaR"], "Claim" if claims else "Loss")
    return finish(ax, chosen_labels(path), x, y)


def tail_figure(path: xr.Dataset, assets: Sequence[Any]) -> Figure:
    """For each series, the fitted tail beside ES against k at the smallest level."""
    figure = style.blank_figure(13, 0.5 + 4 * len(assets))
    for (left, right), asset in zip(
        figure.subplots(len(assets), 2, squeeze=False), assets, strict=True
    ):
        fitted_tail(path, ax=left, asset=asset)
        tail_path(path, ax=right, asset=asset, alpha=path["alpha"].min().item())
    return figure
