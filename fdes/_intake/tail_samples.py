"""The sample whose tail is extrapolated: claims, or the returns or losses of time series."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from fdes._errors import DataWarning, InputError, note, warn
from fdes._intake.claims import load_claims
from fdes._intake.source import load_source

CLAIMS = "one claim a row"  # As the `return_kind`, this makes a report speak of claims.


def _load(path: Path, weekly: bool, reading: dict[str, Any]) -> tuple[xr.DataArray, str]:
    with warnings.catch_warnings(record=True) as cautions:
        claims = None if weekly else load_claims(path, reading)
    if claims is not None:
        for caution in cautions:  # Had these been series, their reader would repeat them.
            warn(caution.message, caution.category)
        return claims.assign_attrs(return_kind=CLAIMS), "upper"
    source = load_source([path], reading)
    y = source.take(0, len(source.assets))[0]
    source.report()
    if weekly:
        if y["time"].dtype.kind != "M":
            raise InputError(f"--weekly needs dates, and {path} has none")
        y = y.resample(time="W-FRI").sum(min_count=1, keep_attrs=True)
        y.attrs["return_kind"] = f"{y.attrs.get('return_kind', 'as given')}, summed over weeks"
        note("  Summed over weeks that end on Friday.")
    return y, source.tail


def _warn_of_caps(losses: xr.DataArray) -> None:
    largest = losses.max("time")
    capped = ((losses == largest).sum("time") >= 3) & (largest > losses.min("time"))
    if capped.any():
        name = str(losses["asset"].values[capped.values][0])
        warn(
            f"several losses of {name!r} equal its largest. "
            "If that is a limit on claims, the tail beyond it is understated.",
            DataWarning,
        )


def load_tail_sample(path: Path, weekly: bool, reading: dict[str, Any]) -> tuple[xr.DataArray, str]:
    """The file's (time, asset) sample, and which tail of it holds the losses."""
    y, tail = _load(path, weekly, reading)
    _warn_of_caps(y if tail == "upper" else -y)
    return y, tail
