"""The profile of a column: what its heading says, beside what its values show.

A list of positions is short, and each `Column` holds all of its cells. A table of series may be
huge, so its `Profiles` rest on a sample.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._reading.cells import CURRENCY, MISSING, Table, as_text, is_date, is_number
from fdes._reading.headings import Heading, heading
from fdes._reading.lexicon import CURRENCY_SIGNS, SUBUNITS
from fdes._reading.numbers import Numbers
from fdes._reading.request import Request
from fdes._types import Array

_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "b": 1e9, "bn": 1e9}
_MULTIPLE = re.compile(rf"(?i)(?<=\d) ?({'|'.join(_MULTIPLES)})\b")
_MARK = re.compile(rf"{CURRENCY}|%|(?<=\d)p$")
_BARE = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_PAIRS = 200
_ENOUGH = 5
_GENTLE = 0.1  # The most that a price's logarithm moves in a usual period.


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


def columns_of_list(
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


def middle(values: Array) -> float:
    """The median of the finite values; NaN, which fails every comparison, if they are too few."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) >= _ENOUGH else np.nan


def distance(first: Array, second: Array) -> Array:
    """How far apart sizes are, in logarithms."""
    with np.errstate(all="ignore"):
        return np.abs(np.log(np.abs(first / second)))


def step(pairs: Array) -> float:
    """The usual move from the first row of `pairs` to the second, where there is one."""
    moves = distance(*pairs)
    return middle(moves[moves > 0])


def is_path(pairs: Array) -> bool:
    return step(pairs) < _GENTLE


def scatters(pairs: Array) -> bool:
    """Whether values fall on both sides of zero, as returns do."""
    signs = np.sign(pairs[np.abs(pairs) > 0])
    return len(signs) >= 2 * _ENOUGH and abs(signs.mean()) < 0.85 and not is_path(pairs)


def is_whole(values: Array) -> bool:
    """Whether values could be counts."""
    seen = values[~np.isnan(values)]
    return bool((seen >= 0).all() and (seen == np.round(seen)).all())


def are_peers(first: Array, second: Array, apart: float = 0.5) -> bool:
    """Whether two columns are the same kind of number, yet move as different assets do.

    Prices within `apart` usual steps of each other may be those of one asset.
    """
    if is_path(first) and is_path(second):
        with np.errstate(all="ignore"):
            ratios = first / second
        usual = step(second)
        in_step = middle(distance(*ratios)) <= 0.3 * usual
        return not in_step and middle(distance(first, second)) > apart * usual
    signs = np.sign(first * second)
    return scatters(first) and scatters(second) and (signs < 0).sum() > 0.03 * (signs > 0).sum()


@dataclass
class Profiles:
    """The columns of a table of series, judged on a few pairs of rows that follow one another.

    An item is a column's values in a row (first) and in the same series' next row (second).
    """

    numbers: Numbers
    times: Array | None
    key: int | None
    read: dict[int, Array] = field(default_factory=dict)

    def __getitem__(self, column: int) -> Array:
        if column not in self.read:
            self.read[column] = self.numbers.read_loosely(column, self._rows).reshape(2, -1)
        return self.read[column]

    @cached_property
    def order(self) -> Array:
        """The rows by series, and by time within each."""
        times = np.arange(len(self._series)) if self.times is None else self.times
        if self.key is None and (times[1:] >= times[:-1]).all():
            return np.arange(len(times))
        return np.lexsort((times, self._series))

    @cached_property
    def follows(self) -> Array:
        """Whether each row in `order` but the first is of the same series as the one before."""
        return np.diff(self._series[self.order]) == 0

    @cached_property
    def _series(self) -> Array:
        table = self.numbers.table
        if self.key is None:
            return np.zeros(len(table), np.int8)
        return pd.factorize(as_text(table.columns[self.key]).to_pandas())[0]

    @cached_property
    def _rows(self) -> Array:
        starts = np.flatnonzero(self.follows)
        starts = starts[:: max(len(starts) // _PAIRS, 1)]
        return self.order[np.r_[starts, starts + 1]]
