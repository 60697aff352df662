"""The picture of an extreme estimate against k."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdes._data.labels import show_label
from fdes._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _select(path: xr.Dataset, selection: dict[str, Any]) -> xr.Dataset:
    """One series at one level; the first along any dimension that `selection` leaves open."""
    if not isinstance(path, xr.Dataset) or not {"ES", "chosen_k"} <= set(path.data_vars):
        raise InputError("tail_path draws the result of fdes.Extreme(...).fit(...).path()")
    try:
        path = path.sel(selection)
    except (KeyError, ValueError):
        known = {dim: path[dim].values[:5].tolist() for dim in path["ES"].dims if dim != "k"}
        raise InputError(f"the path has no {selection}; it has {known}") from None
    return path.isel({dim: 0 for dim in path["ES"].dims if dim != "k"}).compute()


def _mark_choice(ax: "Axes", path: xr.Dataset) -> None:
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


def tail_path(path: xr.Dataset, *, ax: "Axes | None" = None, **selection: Any) -> "Axes":
    """Draw ES and its confidence band against k, with the stable window and the chosen k.

    Parameters
    ----------
    path : the result of ``Extreme(...).fit(...).path()``.
    ax : where to draw; a new figure by default.
    selection : labels such as ``asset="SP500", alpha=0.001``; the first of each by default.

    >>> claims = fdes.simulate.heavy_tailed(2000, law="frechet").y
    >>> path = fdes.Extreme().fit(claims, alpha=1e-4, tail="upper").path()
    >>> fdes.plot.tail_path(path).get_xlabel()
    'k, the number of largest losses used'
    """
    path = _select(path, selection)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    k, es, lower, upper = (path[name].values for name in ("k", "ES", "ES_lower", "ES_upper"))
    band = f"{path.attrs.get('confidence', 0.95):.0%} confidence band"
    ax.fill_between(k, lower, upper, color="C0", alpha=0.2, lw=0, label=band)
    ax.plot(k, es, color="C0", lw=1.8, label="ES")
    ax.axhline(path["largest_loss"].item(), color="0.2", ls="--", lw=1, label="largest loss seen")
    _mark_choice(ax, path)
    if np.isfinite(es).any():
        # At small k the band runs off by orders of magnitude, and would flatten the rest.
        top = max(np.nanquantile(np.fmax(upper, es), 0.9), path["largest_loss"].item())
        ax.set_ylim(0, 1.25 * top)
        ax.set_xlim(0, 1.02 * k[np.isfinite(es)].max())
    else:
        ax.text(0.5, 0.5, "no estimate at any k", ha="center", transform=ax.transAxes)
    units = path["ES"].attrs.get("units", "1")
    labels = [
        show_label(coord.values[()])
        for name, coord in path.coords.items()
        if not coord.ndim and name != "alpha"
    ]
    ax.set_title(", ".join([*labels, f"α = {path['alpha'].item():.3g}"]), parse_math=False)
    ax.set_xlabel("k, the number of largest losses used")
    ax.set_ylabel(f"Expected Shortfall ({'units of the data' if units == '1' else units})")
    ax.yaxis.set_major_formatter(lambda y, _: f"{y:,.0f}" if y >= 1000 else f"{y:g}")
    ax.legend(loc="lower right", fontsize="small", ncols=2, framealpha=0.9)
    return ax
