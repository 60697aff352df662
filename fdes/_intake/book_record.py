"""The walk-forward record inside a portfolio's result."""

import xarray as xr

from fdes._errors import InputError
from fdes._writing.metadata import TITLES

PREFIX = "record_"


def record_of(result: xr.Dataset) -> xr.Dataset:
    """A portfolio's record under the names of forecasts; any other result as it is."""
    if result.attrs.get("fdes_kind") != "portfolio":
        return result
    names = {n: str(n).removeprefix(PREFIX) for n in result.data_vars if str(n).startswith(PREFIX)}
    if not names:
        raise InputError(
            "this portfolio has no walk-forward record: it was made without one, or from a "
            "history no longer than min_train"
        )
    dates = ["as_of", "next_date", "stress_start", "stress_end"]
    record = result[list(names)].rename(names).drop_vars(dates, errors="ignore")
    return record.assign_attrs(fdes_kind="forecast", title=TITLES["forecast"])
