"""The bars in a user's file."""

import inspect
from collections.abc import Sequence
from typing import Any

import xarray as xr

from fdes._errors import InputError
from fdes._intake.read import read, read_panel
from fdes._intake.tables import input_name
from fdes._reading.load import as_paths, labelled_bars
from fdes._reading.request import Request, listing
from fdes._types import FilePath


def read_bars(
    path: FilePath | Sequence[FilePath], *, chunks: int | None = None, **overrides: Any
) -> xr.Dataset:
    """Read the bars in one file or several: open, high, low, close and volume.

    The files, `chunks` and the other arguments are those of `read`. A file with neither highs and
    lows nor volume is refused.

    Returns
    -------
    ``open``, ``high``, ``low``, ``close`` and ``volume`` on ``(time, asset)``. ``close`` is what
    `read` gives, so adjusted if the file has that, and the other prices are adjusted by the same
    factor. They are NaN where the file lacks them or the bar is impossible: a high below the low,
    or a close outside the two. Flat bars and zero volumes are kept. Write ``bars["close"]``,
    since ``bars.close`` is a method of every Dataset.

    >>> bars = fdes.read_bars(fdes.datasets.path("bars"))
    >>> list(bars)
    ['open', 'high', 'low', 'close', 'volume']
    >>> bars["high"].sel(time="2018-12-31", asset="SP500").item()
    2509.24
    """
    known = set(inspect.signature(read).parameters)
    if unknown := sorted(set(overrides) - known):
        raise TypeError(f"read_bars() got an unexpected keyword argument {unknown[0]!r}")
    request = Request(**overrides, bars=True)
    paths = as_paths(path)
    panel = read_panel(paths, request, chunks)
    if not panel.bars:
        raise InputError(
            f"cannot read bars from {path}: it has no high and low, and no volume, beside "
            f"{listing(list(dict.fromkeys(panel.fields)))}; use fdes.read for closes alone"
        )
    bars = labelled_bars(panel, request)
    bars["close"].attrs["input"] = bars.attrs["input"] = input_name(paths)
    return bars
