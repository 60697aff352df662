"""Cells as text, and what a cell looks like. The patterns suit both `re` and Arrow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdes._reading.lexicon import CURRENCIES, USUAL_MONTHS
from fdes._reading.request import quoted
from fdes._types import Array

MISSING = frozenset(
    [
        *("", ".", "..", "...", "…", "-", "--", "---", "–", "—", "?", ":", "*", "\\n", "$-", "$ -"),
        *("na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "(null)", "none"),
        *("nil", "nd", "n/d", "n.d.", "k.a.", "n.v.", "s/d", "missing", "closed", "holiday"),
        *("#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#n/b", "#div/0!", "#value!", "#ref!"),
        *("#num!", "#name?", "#null!", "#wert!", "#valeur!", "#bezug!", "#zahl!"),
    ]
)
_CODES = "|".join(  # Grouped by their first letter, which is quicker to rule out.
    f"{first}(?:{'|'.join(code[1:] for code in codes)})"
    for first, codes in groupby(sorted(CURRENCIES), lambda code: code[0])
)
CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥￥₹₽₩₺₪₿円元]|zł|Kč|kr\.?|Fr\.?|Ft|GBp|{_CODES})"
GAPS = " \u00a0\u202f\u2009"
NUMBER = (
    rf"^[-+−–(]?[{GAPS}]*{CURRENCY}?[{GAPS}]*[-+−–(]?[.,]?\d(?:[.,'’]?\d|[{GAPS}]\d\d\d)*\.?"
    rf"(?:[eE][-+]?\d+)?\)?[{GAPS}]*(?:%|{CURRENCY})?[-)]?$"
)
CLOCK = r"^\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?)?(?: ?[-+A-Z][-+:\w]*)?$"

_MONTH = (
    "(?:"
    + "|".join(sorted({name[:3] for name in USUAL_MONTHS} | {"mär", "fév", "aoû", "déc"}))
    + ")"
)
_WORD = r"[^\s\d,;|]"
DATE = (
    rf"(?i)^(?:{_WORD}+,? )?(?:"
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|"
    r"\d{4}(?:[-/]|-?m)\d\d?|\d\d?[-/]\d{4}|\d{4}[- ]?q[1-4]|q[1-4][-/ ]?\d{4}|"
    rf"(?:\d+{_WORD}{{0,2}} ?(?:de |of )?)?{_MONTH}{_WORD}*,? ?(?:de )?\d+"
    r"(?:(?:st|nd|rd|th)?(?:, ?|[-/. ])\d+)?|"
    r"\d{8}[ t_-]\d{4,9}z?"
    r")\.?(?:,?[ t_:]+\d\d?[:.h]\d\d[-+:.\w/]*(?: +(?:[+a-z][-+:.\w/]*|-[\d:]+|\d{4}))*|z|"
    r"[-+]\d\d:\d\d)?$|^\d{8}[ t]\d\d?:\d\d[-+:.\w ]*$"
)
DIGIT_DATE = (
    r"^(?:(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:\d{4}|\d{6})?)?|1\d{9}(?:\d{3}){0,3})$"
)
SERIAL = r"^[1-7]\d{4}(?:[.,]\d+)?$"  # A spreadsheet's count of days, from 1927 on.
_NUMBER, _DATE, _CLOCK = (re.compile(pattern) for pattern in (NUMBER, DATE, CLOCK))


def is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER.match(cell))


def is_date(cell: str) -> bool:
    return len(cell) < 100 and bool(_DATE.match(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return len(cell) < 100 and bool(_NUMBER.match(cell) or _DATE.match(cell) or _CLOCK.match(cell))


def is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def flags(mask: pa.Array) -> Array:
    return (pc.fill_null(mask, False) if mask.null_count else mask).to_numpy(zero_copy_only=False)


def lean(cells: pa.Array, pattern: str) -> str:
    """A pattern without the currency codes, which are slow to compile, if the cells have none."""
    needless = _CODES in pattern and not matches(cells, "[A-Z]{3}").any()
    return pattern.replace(f"|{_CODES}", "") if needless else pattern


def matches(cells: pa.Array, pattern: str) -> Array:
    return flags(pc.match_substring_regex(cells, lean(cells, pattern)))


def filled(cells: pa.Array) -> Array:
    return pc.binary_length(cells).to_numpy() > 0


def absent(cells: pa.Array, also: Sequence[str] | None = None) -> Array:
    """Which cells spell a missing value."""
    return flags(pc.is_in(pc.utf8_lower(cells), _absences(cells.type, *(also or ()))))


@lru_cache(maxsize=8)
def _absences(kind: pa.DataType, *also: str) -> pa.Array:
    return pa.array([*MISSING, *(text.lower() for text in also)], kind)


def is_textual(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def as_text(cells: pa.Array) -> pa.Array:
    return cells if is_textual(cells) else pc.fill_null(pc.cast(cells, pa.string()), "")


def sampled(cells: pa.Array, count: int = 200) -> pa.Array:
    """At most `count` cells from all along a column, as text."""
    if len(cells) > count:
        cells = cells.take(_evenly(len(cells), count))
    return as_text(cells)


@lru_cache(maxsize=8)
def _evenly(length: int, count: int) -> pa.Array:
    return pa.array(np.arange(count) * (length - 1) // (count - 1))


def share(cells: pa.Array, pattern: str) -> float:
    """The share of a column's values that match, from a sample; NaN if it has no value."""
    sample = sampled(cells)
    present = ~absent(sample)
    if present.sum() < 20 and len(cells) > len(sample):
        text = as_text(cells)
        sample = sampled(text.filter(~absent(text)))
        present = np.ones(len(sample), bool)
    return float(matches(sample, pattern)[present].mean()) if present.any() else np.nan


@dataclass
class Times:
    values: Array  # NaT where a row has no time.
    columns: list[int]
    local: bool = False  # Whether the file marks them as some zone's clock other than UTC.


@dataclass
class Table:
    """Columns of cells with the file's line numbers; `names` is empty until a header is found."""

    columns: list[pa.Array]
    lines: Array
    names: list[str] = field(default_factory=list)
    fields: Array | None = None  # How many fields each line had, where lines can be ragged.
    surplus: pa.Array | None = None  # Of lines with fields beyond the header, the first filled.
    separator: str = ""
    cut: bool = False  # Whether the last row lacks its line end.
    titles: str = ""
    named: bool = True
    percent: frozenset[str] = frozenset()
    times: Times | None = None  # Where the format keeps them apart from the columns.

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [column[int(index)].as_py() for column in self.columns]

    def rows(self, keep: Array) -> "Table":
        """The rows that a mask keeps; rows beyond its end are dropped."""
        count, first = np.count_nonzero(keep), int(keep.argmax()) if len(keep) else 0
        index: slice | Array = slice(first, first + count)
        if keep[index].all():
            columns = [column[index] for column in self.columns]
        else:
            index = np.flatnonzero(keep)
            columns = [column.take(index) for column in self.columns]
        fields = None if self.fields is None else self.fields[index]
        cut = self.cut and len(keep) == len(self) and bool(keep[-1])
        return replace(self, columns=columns, lines=self.lines[index], fields=fields, cut=cut)

    def cell(self, row: int, column: int) -> str:
        """A cell and its place, for a message."""
        value = quoted(self.columns[column][int(row)].as_py())
        return f"{value} (line {self.lines[row]}, column {quoted(self.names[column])})"


def from_rows(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Rows of any length up to `width` as columns."""
    return [
        pa.array([row[i] if i < len(row) else "" for row in rows], pa.string())
        for i in range(width)
    ]


def runs(flags: Array) -> Array:
    """The start and the stop of each run of True."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
