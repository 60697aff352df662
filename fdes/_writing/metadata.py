"""The attributes that make a result explain itself."""

import json
from typing import Any

import xarray as xr

from fdes._version import __version__

FORMAT_VERSION = 3

TITLES = {
    "estimate": "Conditional Value-at-Risk and Expected Shortfall",
    "distribution": "Conditional distribution of the loss",
    "forecast": "Walk-forward forecasts of Value-at-Risk and Expected Shortfall",
    "backtest": "Backtests of Value-at-Risk and Expected Shortfall forecasts",
    "comparison": "Comparison of Value-at-Risk and Expected Shortfall forecasts",
    "extremes": "Extreme risk against the number of tail observations",
    "portfolio": "Value-at-Risk and Expected Shortfall of a book of positions",
    "curve_test": "Test of whether a curve moves risk",
    "parameters": "What a model learned",
    "fit": "A fitted model with its training data",
}

SIGN_CONVENTION = (
    "VaR and ES are losses, positive when money is lost, in the units of the series. "
    "With tail=lower the series is a return and the loss is its negative; "
    "with tail=upper the series is the loss. alpha is the tail probability."
)


def stamp(result: xr.Dataset, kind: str, **attrs: Any) -> xr.Dataset:
    """Add provenance to a result. Dicts are stored as JSON and None is left out."""
    stored = {
        name: json.dumps(value) if isinstance(value, dict) else value
        for name, value in attrs.items()
        if value is not None
    }
    return result.assign_attrs(
        Conventions="CF-1.11",
        title=TITLES[kind],
        source=f"fdes {__version__}",
        history=f"made by fdes {__version__}",
        fdes_version=__version__,
        fdes_format_version=FORMAT_VERSION,
        fdes_kind=kind,
        sign_convention=SIGN_CONVENTION,
        **stored,
    )
