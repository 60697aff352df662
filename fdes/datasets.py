"""Small sets of real prices that come with fdes; their credits lie beside the files."""

import warnings
from pathlib import Path

import xarray as xr

from fdes._errors import DataWarning, check_choice
from fdes._intake.read import read

__all__ = ["load", "path"]

_NAMES = ("indices", "stocks", "oil", "vix", "eurusd", "bars", "yields")


def path(name: str = "indices") -> Path:
    """The CSV file of a bundled set; see `load` for the names.

    >>> fdes.datasets.path("oil").name
    'oil.csv'
    """
    check_choice("name", name, _NAMES)
    package = Path(__file__).parent
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent / "datasets") / f"{name}.csv"


def load(name: str = "indices") -> xr.DataArray:
    """A bundled set of prices, as ``(time, asset)``.

    "indices" is the S&P 500 and NASDAQ, "stocks" five stocks with ragged starts, "oil" WTI and
    "vix" the VIX, all daily; "eurusd" is hourly. "bars" is the indices again, whose file also
    has opens, highs, lows and volume for `fdes.read_bars`. "yields" is the US yield curve in
    percent, with a maturity in place of each asset.

    >>> fdes.datasets.load("indices").sizes
    Frozen({'time': 5031, 'asset': 2})
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The jumps in these series are real moves.
        return read(path(name))
