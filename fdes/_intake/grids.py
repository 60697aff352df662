"""The one rule that tells a curve from scalars: whether the columns' labels are positions."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fdes._reading.tenors import FEWEST_NAMED, tenors
from fdes._types import Array

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_CLOCK = r"\D*(\d\d?):([0-5]\d)(?::([0-5]\d))?"
_FEWEST_NUMBERED = 10  # Fewer, such as x1, x2 and x3, are variables.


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
        fewest = min(fewest, FEWEST_NAMED)
    if not parts or len(parts) < fewest or len({name for name, _ in parts}) > 1:
        return None
    return np.array([_number(number) for _, number in parts])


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


def with_positions(array: Labelled, along: Hashable) -> Labelled:
    """`array` labelled by positions, if its names along `along` are some."""
    if along == "covariate" or along not in array.indexes or array[along].dtype.kind not in "OU":
        return array
    grid = positions(array[along].values)
    return (
        array
        if grid is None
        else array.assign_coords({along: (along, grid, axis_of(array[along].values))})
    )


def trapezoid_weights(grid: Array) -> Array:
    """The stretch of a curve that each point stands for."""
    if len(grid) == 1:
        return np.ones(1)
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    return np.diff(edges)


def axis_of(labels: Array) -> dict[str, str]:
    """What the `positions` of these labels measure, as attributes; nothing if they do not say."""
    texts = [str(label).strip() for label in labels]
    if labels.dtype.kind not in "OU" or _numbers(texts) is not None:
        return {}
    if _clock_times(texts) is not None:
        return {"long_name": "time of day"}
    if _numbered(texts, _FEWEST_NUMBERED) is None and tenors(texts, True) is not None:
        return {"long_name": "maturity", "units": "years"}
    stem = re.sub(r"[\W\d_]+$", "", texts[0])
    return (
        {"long_name": "hour" if stem.lower() == "h" else stem}
        if len(stem) > 2 or stem.lower() == "h"
        else {}
    )
