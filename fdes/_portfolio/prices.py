"""A book's prices, from a command's files or from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.calendars import within
from fdes._intake.labels import as_labelled, check_times
from fdes._intake.source import describe
from fdes._intake.tables import announce, origin, overrides, span
from fdes._labels import show_label
from fdes._reading.load import labelled, load_panel
from fdes._reading.request import Request, quoted


def load_prices(files: Sequence[Path], reading: dict[str, Any]) -> xr.DataArray:
    """The prices as they stand. Only the series that the book holds are checked, later."""
    request = Request(**overrides(reading))
    panel = load_panel(list(files), request)
    if not (kept := within(panel.times, *span(reading))).all():
        panel = panel.rows(kept)
    announce(files, describe(panel.labels), panel.times, "; ".join(request.notes))
    return labelled(panel, request).assign_attrs(origin(files, panel))


def named_prices(prices: Any) -> tuple[xr.DataArray, list[str]]:
    """The prices as (time, asset), and the names of the assets."""
    array = as_labelled(prices, "prices", "time", "asset")
    check_times(array, "prices", "time")
    if array.ndim == 1 and ("asset" in array.coords or array.name is not None):
        array = array.expand_dims("asset" if "asset" in array.coords else {"asset": [array.name]})
    array = array.transpose("time", ...)
    if array.ndim != 2 or array.dims[1] not in array.indexes:
        raise InputError("prices must have a named series for each holding, as fdes.read gives")
    labels = pd.Index([show_label(label) for label in array[array.dims[1]].values])
    if not labels.is_unique:
        raise InputError(f"prices has the series {quoted(labels[labels.duplicated()][0])} twice")
    return array, labels.tolist()
