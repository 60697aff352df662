"""The sample whose tail is extrapolated: claims, or the returns or losses of time series."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, InputError, note, warn
from fdes._intake.claims import load_claims
from fdes._intake.source import load_source
from fdes._types import Array

_FEWEST_AT_THE_TOP, _FEWEST_IN_A_PILE, _NEIGHBOURS = 3, 4, 10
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


def _pile(losses: Array, claims: bool) -> str:
    """Words for a value at which the largest losses pile up; empty if there is none.

    A few claims under other policies may lie above a limit. Ties from rounding are as common at
    the values next to it.
    """
    values, counts = (x[::-1] for x in np.unique(losses[~np.isnan(losses)], return_counts=True))
    if len(values) > 1 and counts[0] >= _FEWEST_AT_THE_TOP:
        return f"equal its largest, {values[0]:,.10g}"
    above = np.cumsum(counts) - counts
    piles = (counts[:-1] >= _FEWEST_IN_A_PILE) & (
        above[:-1] <= np.minimum(3 * counts[:-1], len(losses) / 10)
    )
    for i in np.flatnonzero(piles & claims):
        below, over = counts[i + 1 : i + 1 + _NEIGHBOURS].mean(), np.median(counts[:i][-3:])
        if counts[i] >= _FEWEST_IN_A_PILE * max(below, over):
            return f"equal {values[i]:,.10g} ({counts[i]} of them), and only {above[i]} lie above"
    return ""


def load_tail_sample(path: Path, weekly: bool, reading: dict[str, Any]) -> tuple[xr.DataArray, str]:
    """The file's (time, asset) sample, and which tail of it holds the losses."""
    y, tail = _load(path, weekly, reading)
    losses = zip(y["asset"].values.tolist(), (y if tail == "upper" else -y).values.T, strict=True)
    claims = y.attrs.get("holds") == "losses"
    if capped := {name: pile for name, own in losses if (pile := _pile(own, claims))}:
        name, pile = next(iter(capped.items()))
        warn(
            f"several losses of {name!r} {pile}. If that is a limit on claims, the tail is capped, "
            "and the risk beyond it is understated.",
            DataWarning,
            code="capped",
            series=capped,
        )
    return y, tail
