"""The look that all pictures share. Lines differ by dash and marker, never by colour alone."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import ScalarFormatter

from fdes._errors import InputError
from fdes._report.words import name_of, units_of
from fdes._types import Array

Look = dict[str, Any]  # Keyword arguments for matplotlib.

BLUE, RED, GREEN, INK, GREY = "#1b5e9e", "#c8401e", "#1a8a6c", "#22272e", "#8a929b"
COLOR_MAP = "magma_r"  # Darker is more, also in greyscale.
PALE_COLOR_MAP = ListedColormap(colormaps["Blues"](np.linspace(0.02, 0.65, 64)))  # Under text.

MEASURES: dict[str, Look] = {
    "ES": {"color": BLUE, "ls": "-", "lw": 2.0},
    "VaR": {"color": INK, "ls": "--", "lw": 1.3},
}
_LONGEST_LABEL = 48
_STAND_INS = ("point", "asset", "_of_X")  # Dimensions whose long name says more.
_LINES = ((BLUE, "-", "o"), (RED, "--", "s"), (GREEN, "-.", "^"), (INK, ":", "D"), (GREY, "-", "v"))


def line_style(i: int, marked: bool = False) -> Look:
    color, dashes, marker = _LINES[i % len(_LINES)]
    return {"color": color, "ls": dashes} | ({"marker": marker, "ms": 4.5} if marked else {})


def literal(label: Any, longest: int = 120) -> str:
    """Text that matplotlib shows as it is: a pair of dollar signs would start a formula."""
    return name_of(label, longest).replace("$", r"\$")


def blank_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so it needs no display and is never left open."""
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07))


def prepare(ax: Axes | None, grid: bool = True) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="small")
    if grid:
        ax.grid(color="#e7eaee", lw=0.7)
        ax.set_axisbelow(True)
    return ax


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            in_full(axis)
    ax.set_title(literal(title), fontsize="medium")
    ax.set_xlabel(textwrap.fill(literal(x), _LONGEST_LABEL), color=INK)
    ax.set_ylabel(literal(y), color=INK)
    return ax


def legend(ax: Axes, columns: int = 1, place: Any = "best") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, ncols=columns, fontsize="small", framealpha=0.85, edgecolor="none")


def say_empty(ax: Axes, why: str) -> None:
    ax.text(0.5, 0.5, literal(why), ha="center", va="center", wrap=True, transform=ax.transAxes)
    ax.tick_params(bottom=False, left=False, labelbottom=False, labelleft=False)
    ax.grid(False)


def loss_label(array: xr.DataArray, what: str = "Loss") -> str:
    return f"{what} ({units_of(array)})"


def coordinate_label(coord: xr.DataArray) -> str:
    if coord.dtype.kind == "M":
        return "Date"
    if coord.name == "alpha":
        return "Tail probability α"
    units = coord.attrs.get("units", "1")
    name = coord.attrs.get("long_name") if str(coord.name).endswith(_STAND_INS) else None
    name = name or str(coord.name)
    return name if units == "1" else f"{name} ({units_of(coord)})"


def in_full(axis: Any, commas: bool = True) -> None:
    """Label ticks as 2,500,000 or 0.00002, with no factor or offset in the corner."""

    def label(value: float, _: Any) -> str:
        low, high = axis.get_view_interval()
        linear = axis.get_scale() == "linear"
        decimals = 5 - int(np.floor(np.log10(abs(high - low if linear else value) or 1)))
        text = f"{value:z{',' * commas}.{max(decimals, 1)}f}"
        return text.rstrip("0").removesuffix(".").replace("-", "−")

    axis.set_major_formatter(label)


def name_ticks(axis: Any, labels: Array | list[str], most: int = 40) -> None:
    """Put `labels` at 0, 1, 2, ..., leaving some out where they would collide."""
    at = np.arange(len(labels))[:: -(-len(labels) // most)]
    names = [literal(labels[i], 24) for i in at]
    crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > 45
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(at, names, **slant)


def place_along(ax: Axes, coord: xr.DataArray) -> Array:
    """Where the labels of `coord` fall on the x axis, which is set up to show them."""
    values = coord.values
    if values.dtype.kind == "M":
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif values.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
        in_full(ax.xaxis, commas=False)  # They may be years.
    elif values.dtype.kind != "f":
        name_ticks(ax.xaxis, values)
        return np.arange(len(values))
    return values


def add_color_bar(ax: Axes, image: Any, label: str, capped: bool = False) -> None:
    extend: Look = {"extend": "max"} if capped else {}
    bar: Any = ax.figure.colorbar(image, ax=ax, label=literal(label), pad=0.02, **extend)
    in_full(bar.ax.yaxis)
    bar.outline.set_visible(False)
    bar.ax.tick_params(color=GREY, labelsize="small")
