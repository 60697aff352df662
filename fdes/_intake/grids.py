"""The one rule that tells a curve from scalars: whether the columns' labels are positions."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._types import Array

_YEARS = {
    unit: length
    for units, length in {
        "d day days": 1 / 365,
        "w wk wks week weeks": 7 / 365,
        "m mo mos mth mths month months monat monate mois": 1 / 12,
        "y yr yrs year years j jahr jahre an ans": 1.0,
    }.items()
    for unit in units.split()
}
_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_UNIT = "(" + "|".join(sorted(_YEARS, key=len, reverse=True)) + ")"
_CLOCK = r"\D*(\d\d?):([0-5]\d)(?::([0-5]\d))?"
_FEWEST_NUMBERED = 10  # Fewer, such as x1, x2 and x3, are variables.
_FEWEST_TENORS, _FEWEST_NAMED_TENORS = 3, 5  # vol_1d, vol_1w and vol_1m are variables too.


def _match_all(pattern: str, texts: Sequence[str]) -> list[tuple[str, ...]] | None:
    found = [re.fullmatch(pattern, text) for text in texts]
    return [match.groups("") for match in found if match] if all(found) else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _clock_times(texts: Sequence[str]) -> Array | None:
    if not (parts := _match_all(_CLOCK, texts)):
        return None
    seconds = [3600 * int(hour) + 60 * int(minute) + int(rest or 0) for hour, minute, rest in parts]
    return pd.to_timedelta(seconds, "s").to_numpy()


def _numbers(texts: Sequence[str]) -> Array | None:
    numbers = pd.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
    return np.asarray(numbers) if np.isfinite(numbers).all() else None


def plain_positions(texts: Sequence[str] | Array) -> Array | None:
    """Labels that are numbers or times of day, as such."""
    grid = _numbers(list(texts))
    return _clock_times(list(texts)) if grid is None else grid


def _numbered(texts: Sequence[str], fewest: int) -> Array | None:
    """h00, h01, ...: one name and a count."""
    parts = _match_all(rf"(\D+){_NUMBER}", texts)
    if parts and any(_number(number) % 1 for _, number in parts):  # X0.25 counts no variables.
        fewest = min(fewest, _FEWEST_NAMED_TENORS)
    if not parts or len(parts) < fewest or len({name for name, _ in parts}) > 1:
        return None
    return np.array([_number(number) for _, number in parts])


def tenors(texts: Sequence[str], forced: bool = False) -> Array | None:
    """Years, for labels such as 3M, 10 Yr, y10, US10Y or DGS10 beside DGS3MO."""
    texts = [re.sub(r"\b(o/?n|overnight)$", "1d", text.lower()) for text in texts]
    parts = _match_all(rf"(\D*?){_NUMBER}[ _-]?{_UNIT}?((?:[^a-z\d]\D*)?)", texts)
    if parts and not any(unit for _, _, unit, _ in parts):
        parts = None
    if not parts and (ahead := _match_all(rf"((?:\D*[^a-z\d])?){_UNIT}_?{_NUMBER}", texts)):
        parts = [(name, number, unit, "") for name, unit, number in ahead]
        counts = np.sort([_number(number) for _, _, number in ahead])
        if len({unit for _, unit, _ in ahead}) == 1 and (np.diff(counts) == 1).all():
            return None  # y1, y2 and y3 count something.
    if not parts or len(names := {(before, after) for before, _, _, after in parts}) > 1:
        return None
    if not forced and len(parts) < (_FEWEST_NAMED_TENORS if any(*names) else _FEWEST_TENORS):
        return None
    return np.array([_number(number) * _YEARS[unit or "y"] for _, number, unit, _ in parts])


def positions(labels: Sequence[Any] | Array, forced: bool = False) -> Array | None:
    """Where on a curve each column lies; None if the labels are names.

    Tenors, and numbers with a fraction among them, may come in any order. Whole numbers, which may
    be tickers, times of day and numbered names must ascend, unless the user has `forced` a curve.
    """
    texts = [str(label).strip() for label in labels]
    grid, any_order = plain_positions(texts), forced
    if grid is None:
        grid = _numbered(texts, 2 if forced else _FEWEST_NUMBERED)
    if grid is None:
        grid, any_order = tenors(texts, forced), True
    if grid is None or len(np.unique(grid)) < len(grid):
        return None
    any_order = any_order or (grid.dtype.kind == "f" and bool((grid % 1).any()))
    return grid if any_order or (grid[1:] > grid[:-1]).all() else None


def with_positions(array: xr.DataArray, along: Hashable) -> xr.DataArray:
    """`array` labelled by positions, if its names along `along` are some."""
    if along == "covariate" or along not in array.indexes or array[along].dtype.kind not in "OU":
        return array
    grid = positions(array[along].values)
    return array if grid is None else array.assign_coords({along: grid})


def trapezoid_weights(grid: Array) -> Array:
    """The stretch of a curve that each point stands for."""
    if len(grid) == 1:
        return np.ones(1)
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    return np.diff(edges)
