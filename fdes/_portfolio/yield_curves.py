"""Yield curves: their tenors, and the two between which a bond lies."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdes._errors import InputError, note
from fdes._intake.grids import tenors
from fdes._reading.lexicon import CURRENCIES
from fdes._reading.request import listing, option
from fdes._types import Array

_LONGEST_TENOR = 100  # In years. Plain numbers beyond it count months or days.
# In percent, a curve reaches a quarter somewhere or moves by a fifth of a basis point a period,
# and it does not move by a whole point in the usual period.
_LEAST_LEVEL, _LEAST_MOVE, _LARGEST_MOVE = 0.25, 0.002, 0.8


@dataclass(frozen=True, eq=False)
class YieldCurve:
    years: Array  # Ascending.
    yields: pd.DataFrame  # In percent, with a column for each of `years`.

    def around(self, maturity: float) -> tuple[str, str, float]:
        """The tenors on either side, and the longer one's share. The curve is flat at its ends."""
        place = float(np.interp(maturity, self.years, np.arange(len(self.years))))
        shorter, longer = self.yields.columns[[int(place), int(np.ceil(place))]]
        return shorter, longer, place % 1


def _years(labels: list[str]) -> Array | None:
    if (found := tenors(labels, forced=True)) is not None:
        return found
    numbers = [re.fullmatch(r"(?i)(?:y|dgs|sveny)?(\d+(?:\.\d+)?)", label) for label in labels]
    return np.array([float(match[1]) for match in numbers if match]) if all(numbers) else None


def _check_percent(yields: pd.DataFrame) -> None:
    if np.isinf(yields.to_numpy()).any():
        raise InputError(f"{option('yields')} holds an infinite value; leave a gap empty")
    level, move = yields.abs().max(axis=None), yields.diff().abs().mean(axis=None)
    decimals = level < _LEAST_LEVEL and move < _LEAST_MOVE
    if decimals or (move > _LARGEST_MOVE and yields.abs().median(axis=None) > 50):
        raise InputError(
            f"{option('yields')} must be in percent, such as 4.25, and these reach {level:g}; "
            + ("multiply them by 100" if decimals else "divide basis points by 100")
        )


def _without_holes(yields: pd.DataFrame, years: Array) -> pd.DataFrame:
    """A missing tenor moves as its neighbours do, so that it does not jump when it comes back."""
    changes = np.diff(yields.to_numpy(), axis=0)
    holed = np.flatnonzero(np.isnan(changes).any(axis=1))
    if not len(holed):
        return yields
    gapped = yields.columns[yields.isna().any()].tolist()
    note(f"  Yields with gaps follow their neighbours there: {listing(gapped)}")
    for row in holed:
        known = ~np.isnan(changes[row])
        changes[row] = np.interp(years, years[known], changes[row, known]) if known.any() else 0
    since = np.vstack([np.zeros(len(years)), changes.cumsum(axis=0)])
    return pd.DataFrame(since - since[-1], yields.index, yields.columns) + yields.ffill().iloc[-1]


def _curve(yields: pd.DataFrame, labels: list[str]) -> YieldCurve:
    years = _years(labels)
    if years is None or len(set(years)) < len(years) or years.max() > _LONGEST_TENOR:
        raise InputError(
            f"the columns of {option('yields')} must be distinct tenors, such as 3M, 2Y and 10Y; "
            f"got {listing(list(yields))}"
        )
    order = years.argsort()
    yields = yields.iloc[:, order].dropna(how="all")
    _check_percent(yields)
    return YieldCurve(years[order], _without_holes(yields, years[order]))


def yield_curves(table: pd.DataFrame) -> dict[str, YieldCurve]:
    """By currency, for columns such as EUR 10Y; under "" the curve whose columns name none."""
    columns: dict[str, dict[str, str]] = {}
    for label in table.columns[table.notna().any()]:
        code = next((word for word in re.findall("[A-Za-z]+", label) if word in CURRENCIES), "")
        columns.setdefault(code, {})[label] = label.replace(code, "").strip(" _-:./()")
    return {code: _curve(table[list(own)], list(own.values())) for code, own in columns.items()}
