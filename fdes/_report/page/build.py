"""From a result of any kind to its page."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import DATA_WARNINGS, InputError
from fdes._report.page import book, comparison, estimates, extremes, fits, verdicts
from fdes._report.page.curves import tell_curve
from fdes._report.page.layout import Cell, Page
from fdes._report.page.panel import levels_of
from fdes._report.selection import SURFACE
from fdes._report.words import model_in_full, name_of
from fdes._writing.metadata import TITLES

_TELLERS: dict[str, Callable[[Page, xr.Dataset], None]] = {
    "estimate": estimates.tell_estimate,
    "distribution": estimates.tell_distribution,
    "curve_test": estimates.tell_curve_test,
    "forecast": estimates.tell_forecast,
    "extremes": extremes.tell_extremes,
    "backtest": verdicts.tell_backtest,
    "comparison": comparison.tell_comparison,
    "portfolio": book.tell_portfolio,
    "parameters": fits.tell_fit,
    "fit": fits.tell_fit,
}
_SHORT_TITLES = {
    "estimate": "Value-at-Risk and Expected Shortfall",
    "forecast": "Forecasts of VaR and ES",
    "backtest": "Backtest of VaR and ES",
    "comparison": "Comparison of models",
    "portfolio": "Risk of the book",
}
# The dimensions that a page runs along, so that one label of them will not do.
_SPINES = {
    "estimate": ("position", *SURFACE),
    "distribution": ("loss",),
    "extremes": ("k",),
    "backtest": ("test",),
    "comparison": ("model", "rival"),
    "parameters": ("term", "interval", "equation"),
}
_BOOKKEEPING = ("Conventions", "title", "history", "model", "settings", "X_columns", "dim")


def _spelled_out(value: Any) -> str:
    """Stored settings as the call that would make them, defaults included."""
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled_out, value))}]"
    if not isinstance(value, dict):
        return repr(value)
    if value.get("type") == "Custom":
        value = {**value.get("fields", {}), "type": value["name"]}
    fields = (f"{name}={_spelled_out(item)}" for name, item in value.items() if name != "type")
    return f"{value.get('type', 'dict')}({', '.join(fields)})"


def _settings(result: xr.Dataset) -> Iterator[list[str | Cell]]:
    attrs = result.attrs
    model = (
        _spelled_out(json.loads(attrs["settings"])) if "settings" in attrs else attrs.get("model")
    )
    if model:
        yield ["model", Cell(model_in_full(model), "code")]
    if "alpha" in result.coords:
        yield ["alpha", ", ".join(f"{level:g}" for level in levels_of(result))]
    for name, value in attrs.items():
        if name == "bootstrap":
            yield [name, ", ".join(f"{key} = {item}" for key, item in json.loads(value).items())]
        elif name not in (*_BOOKKEEPING, DATA_WARNINGS) and not name.startswith("fdes_"):
            yield [name.replace("_", " "), name_of(value)]


def _date(result: xr.Dataset) -> str:
    """When the data end. An older file may tell that only by its dates, or not at all."""
    for name in ("as_of", result.attrs.get("dim", "time")):
        if name in result.variables and result[name].dtype.kind == "M":
            times = result[name].values.ravel()
            if len(times := times[~np.isnat(times)]):
                return f"As of {name_of(times.max())}"
    return "Undated"


def build_page(result: xr.Dataset, name: str) -> str:
    """The HTML page of `result`, which is called `name`. A lazy result is read only in parts."""
    kind = str(result.attrs.get("fdes_kind"))
    if kind not in _TELLERS:
        raise InputError(
            f"{name} is not a result of fdes; report on a file that fdes.save or a command such "
            "as fdes estimate wrote"
        )
    if empty := [dim for dim, size in result.sizes.items() if not size and dim != "level"]:
        raise InputError(f"{name} is empty along {empty[0]}; there is nothing to report")
    for dim in _SPINES.get(kind, ()):
        if dim in result.coords and dim not in result.dims:
            raise InputError(f"{name} was cut down to one {dim}; save it with that dimension")
    origin = f", from {name_of(result.attrs['input'])}" if "input" in result.attrs else ""
    page = Page(_SHORT_TITLES.get(kind, TITLES[kind]), name_of(name) + origin, _date(result))
    for line in map(name_of, str(result.attrs.get(DATA_WARNINGS, "")).splitlines()):
        page.warn(f"In the data: {line}")
    try:
        tell_curve(page, result)
        _TELLERS[kind](page, result)
    except KeyError as error:
        raise InputError(
            f"{name} is not a complete result of the kind {kind!r}; save it again with all its "
            f"variables ({str(error.args[0]).partition('. ')[0]})"
        ) from None
    page.section("The model and its settings").table(["Setting", "Value"], _settings(result))
    return page.html()
