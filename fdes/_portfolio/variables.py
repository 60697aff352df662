"""The names and meanings of what a book's result adds to an estimate."""

import xarray as xr

from fdes._portfolio.worst_year import WINDOW

_OF_PARTS = {
    "value": "value of the {}, negative if short",
    "ES_contribution": "contribution to the book's Expected Shortfall",
    "ES_standalone": "Expected Shortfall if held alone",
    "shock_contribution": "loss of the {} in the shock",
}
_AMOUNTS = {
    **{name: meaning.format("position") for name, meaning in _OF_PARTS.items()},
    **{f"group_{name}": meaning.format("group") for name, meaning in _OF_PARTS.items()},
    "kind_ES_contribution": "contribution of a kind of risk to the book's Expected Shortfall",
    "factor_ES_contribution": "contribution of a series to the book's Expected Shortfall",
    "diversification": "sum of the positions' stand-alone Expected Shortfall less the book's",
    "stressed_ES": f"historical Expected Shortfall of the worst {WINDOW} days for the book",
    "capital": "the capital as given, or else the book's net value",
    "shock_loss": "loss of the book in the shock",
    "VaR_after": "Value-at-Risk after the trades",
    "ES_after": "Expected Shortfall after the trades",
    "trade_value": "value of the trade, negative if a sale",
    "trade_ES_change": "the trade's part in the change of Expected Shortfall",
}
_OTHERS = {
    "VaR_percent": ("Value-at-Risk over the capital", "percent"),
    "ES_percent": ("Expected Shortfall over the capital", "percent"),
    "scenario_return": ("profit of the position in the scenario, over its value", "1"),
}


def described(parts: xr.Dataset, units: str) -> xr.Dataset:
    for name, array in parts.data_vars.items():
        meaning, unit = _OTHERS.get(str(name)) or (_AMOUNTS[str(name)], units)
        array.attrs = {"long_name": meaning, "units": unit}
    return parts
