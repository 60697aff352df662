"""The profile of a column: what its heading says, beside what its values show."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._reading.cells import CURRENCY, MISSING, Table, is_date, is_number
from fdes._reading.headings import Heading, heading
from fdes._reading.lexicon import CURRENCY_SIGNS, SUBUNITS
from fdes._reading.numbers import Numbers
from fdes._reading.request import Request
from fdes._types import Array

_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "b": 1e9, "bn": 1e9}
_MULTIPLE = re.compile(rf"(?i)(?<=\d) ?({'|'.join(_MULTIPLES)})\b")
_MARK = re.compile(rf"{CURRENCY}|%|(?<=\d)p$")
_BARE = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def each(function: Callable[[str], Any], cells: Array, dtype: type = bool) -> Array:
    """A function of every cell, called once for each distinct text."""
    codes, texts = pd.factorize(cells.ravel())
    found: Array = np.array([function(text) for text in texts], dtype)
    return found[codes].reshape(*cells.shape, *found.shape[1:])


def is_blank(cell: str) -> bool:
    return cell.lower() in MISSING


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, also one such as 1.25m or 450p."""
    if _BARE.fullmatch(cell):
        return True
    return is_number(_MULTIPLE.sub("", cell, 1).removesuffix("p")) and not is_date(cell)


def _taken_apart(cell: str) -> tuple[str, float, str]:
    """An amount's digits, the factor of its k, m or bn, and its currency or percent sign."""
    if _BARE.fullmatch(cell):
        return cell, 1.0, ""
    if not is_amount(cell):
        return "", 1.0, ""
    multiple, mark = _MULTIPLE.search(cell), _MARK.search(cell)
    unit = "" if mark is None else "GBX" if mark[0] == "p" else CURRENCY_SIGNS.get(mark[0], mark[0])
    digits = _MARK.sub("", _MULTIPLE.sub("", cell, 1)).strip()
    return digits, _MULTIPLES[multiple[1].lower()] if multiple else 1.0, unit


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a list, in which any line may hold text."""

    heading: Heading
    cells: Array
    values: Array  # As written; NaN where a cell is no amount.
    marks: Array  # Each amount's currency or percent sign.
    error: InputError | None = None  # Why the amounts could not be read, if so.

    def take(self, rows: Array) -> "Column":
        return replace(
            self, cells=self.cells[rows], values=self.values[rows], marks=self.marks[rows]
        )

    @cached_property
    def is_numeric(self) -> bool:
        return self.error is not None or not np.isnan(self.values).all()

    @cached_property
    def texts(self) -> set[str]:
        return set(self.cells) - {""}

    @cached_property
    def rounding(self) -> float:
        """Half a unit of the last digit that the values use."""
        known = self.values[np.isfinite(self.values)]
        return next((0.5 / 10**n for n in range(7) if (known.round(n) == known).all()), 0.0)

    @property
    def currency(self) -> str:
        return self.heading.currency or next((mark for mark in self.marks if mark), "")

    @property
    def in_subunits(self) -> Array:
        """Which amounts are marked as pence or the like."""
        return np.isin(self.marks, list(SUBUNITS)) | (self.heading.currency in SUBUNITS)

    def says(self, test: Callable[[str], Any]) -> Array:
        """Which cells are text that passes a test."""
        return each(
            lambda cell: bool(cell and test(cell)), np.where(np.isnan(self.values), self.cells, "")
        )


def profiles(
    header: Sequence[str], cells: Array, lines: Array, separator: str, request: Request
) -> list[Column]:
    """The columns of a list, which settle each other's decimal mark."""
    parts = [each(_taken_apart, column, object) for column in cells.T]
    digits = [pa.array(own[:, 0], pa.string()) for own in parts]
    numbers = Numbers(Table(digits, lines, list(header)), list(range(len(header))), request)
    shared, columns = numbers.mark, []
    for j, own in enumerate(parts):
        said, values, error = heading(header[j]), np.full(len(cells), np.nan), None
        # Between tabs as between semicolons, 120.000 may be a round amount; no weight is so large.
        weights = said.role == "weight" or "%" in own[:, 2]
        numbers.table.separator = (
            ";" if separator in "\t| " and separator and not weights else separator
        )
        # Nobody holds 1,500 shares and means one and a half.
        numbers.mark = shared or (None if separator == ";" or "." in "".join(own[:, 0]) else ".")
        try:
            values = numbers.read(j) * own[:, 1].astype(float) if own[:, 0].any() else values
        except InputError as cause:
            error = InputError(str(cause).partition("; correct it")[0])  # By options for prices.
        columns.append(Column(said, cells[:, j], values, own[:, 2], error))
    return columns
