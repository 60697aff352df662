"""One table of positions as the profiles of its columns, each with its role."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdes._errors import InputError, check_choice
from fdes._reading import lexicon
from fdes._reading.headings import SIZE_ROLES, heading, says, without
from fdes._reading.positions.sheet import Found, Grid, name_headings
from fdes._reading.profile import Column, columns_of_list, each, is_blank
from fdes._reading.request import Request, listing, option, quoted
from fdes._types import Array

SIZES = {"values": "value", "shares": "quantity", "weights": "weight"}
TERMS = ("multiplier", "underlying", "duration", "maturity", "delta", "gamma", "vega", "implied")
PLAIN = ("name", "group", "date", "currency", "value", "quantity", "weight", *TERMS)
ROUNDING = 0.02  # Accrued interest, or a price from another hour, moves a value this much.
SUMS = 0.002  # How far a total may lie from the sum of its rounded lines.
_HALVED = re.compile(r"[^\d.,]*\d{1,3},\d{3}(\.\d+)?\)?")


@dataclass(frozen=True)
class Form:
    """What the user says of the list, where it does not say so itself."""

    sizes: str | None = None
    size_column: str | None = None
    group_column: str | None = None

    def __post_init__(self) -> None:
        if self.sizes is not None:
            check_choice("sizes", self.sizes, SIZES)


def agree(
    first: Array | float, second: Array | float, within: Array | float, slack: float = 0.0
) -> Array:
    """Whether sizes are within a share of the larger, and a `slack` for rounding. NaN never is."""
    first, second = np.abs(first), np.abs(second)
    return np.abs(first - second) <= within * np.fmax(first, second) + slack


def _is_plain(header: list[str]) -> bool:
    """Whether these are the documented headings, beside any that say nothing of a size."""
    words, telling = set(map(str.casefold, header)), (*SIZE_ROLES, "name", "price", "cost", "rate")
    return "name" in words and all(x in PLAIN or heading(x).role not in telling for x in words)


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]
    name: int
    separator: str
    lines: Array
    labels: Array  # Of the series that each line moves with; empty if it has none.
    blocks: Array  # The title of each line's block, if the file has several.
    sections: Array  # The same, or else the line of text that it stands under.
    sizes: dict[str, int] = field(default_factory=dict)  # Columns by role; the first is the size.
    forced: bool = False  # Whether the user named that one.

    @classmethod
    def of(cls, grid: Grid, table: Found, request: Request) -> "Sheet":
        rows, header = table.rows, table.header
        beyond = grid.cells[rows, len(header) :].any(axis=1) & grid.amounts[rows].any(axis=1)
        for row in rows[beyond]:
            raise InputError(
                f"line {grid.lines[row]} ({listing(grid.cells[row, : grid.fields[row]])}) has more "
                "cells than the header; put a number with thousands separators in quotes"
            )
        # What an option is written on has prices too, but is not its name.
        roles, counts = [heading(cell).role for cell in header], grid.count(rows)[: len(header)]
        own = counts * [role not in TERMS for role in roles]
        derived = _is_plain(header) and not set(TERMS).isdisjoint(roles)
        named = name_headings(header) if derived or not own.any() else []
        name = named[0] if named else int((own if own.any() else counts).argmax())
        cells, lines = grid.cells[rows, : len(header)], grid.lines[rows]
        labels = each(grid.names.find, cells[:, name], object)
        if "underlying" in roles:
            under = each(grid.names.find, cells[:, roles.index("underlying")], object)
            labels = np.where(under.astype(bool) & (derived | (labels == "")), under, labels)
        columns = columns_of_list(header, cells, lines, grid.separator, request)
        blocks = np.array(table.blocks, object)
        return cls(columns, name, grid.separator, lines, labels, blocks, blocks)

    def take(self, rows: Array) -> "Sheet":
        parts = {key: getattr(self, key)[rows] for key in ("lines", "labels", "blocks", "sections")}
        return replace(self, columns=[column.take(rows) for column in self.columns], **parts)

    @property
    def header(self) -> list[str]:
        return [column.heading.text for column in self.columns]

    @property
    def names(self) -> Array:
        return self.columns[self.name].cells

    @property
    def kind(self) -> str:
        return next(iter(self.sizes))

    @property
    def size(self) -> Column:
        return self.columns[self.sizes[self.kind]]

    @cached_property
    def is_plain(self) -> bool:
        return _is_plain(self.header)

    @cached_property
    def others(self) -> list[Column]:
        """The columns that are neither the names nor sizes."""
        taken = {self.name, *self.sizes.values()}
        return [column for j, column in enumerate(self.columns) if j not in taken]

    @cached_property
    def accounts(self) -> list[Array]:
        named = (its for its in self.others if its.heading.role in ("", "name", "group"))
        return [its.cells for its in named if says(lexicon.ACCOUNTS, its.heading.text)]

    @cached_property
    def currencies(self) -> Array:
        """Each line's own: from the most varied column of codes or marks, or from its title."""

        def holds_codes(column: Column) -> bool:
            codes = (lexicon.CURRENCY_SIGNS.get(x, x) for x in column.texts if not is_blank(x))
            if column.heading.role in ("name", "group", *TERMS) or column.is_numeric:
                return False
            return column.heading.role == "currency" or lexicon.CURRENCIES.issuperset(codes)

        def code(cell: str) -> str:
            spelled = lexicon.CURRENCY_NAMES.get(lexicon.plain(cell), cell.upper())
            return "" if is_blank(cell) else heading(cell).currency or spelled

        def of_title(text: str) -> str:
            said = heading(text)
            return "" if without(lexicon.BESIDE_A_CURRENCY, said.words) else said.currency

        found = [each(code, its.cells, object) for its in self.others if holds_codes(its)]
        marked = (its for its in self.columns if its.heading.role in (*SIZE_ROLES, "price", ""))
        found += [its.marks for its in marked if len(set(its.marks) - {"", "%"}) > 1]
        if not found and len(set(titled := each(of_title, self.sections, object)) - {""}) > 1:
            found = [titled]
        codes = max(found, key=lambda own: len(set(own) - {""}), default=self.texts(""))
        return np.where((codes == "$") & (len(set(codes) - {""}) > 1), "USD", codes)

    def first(self, role: str) -> Column | None:
        """The column with this role, if any holds anything."""
        if role in (*SIZE_ROLES, "short", ""):
            return self.columns[self.sizes[role]] if role in self.sizes else None
        return next((its for its in self.others if its.heading.role == role and its.texts), None)

    def texts(self, role: str) -> Array:
        if (column := self.first(role)) is None:
            return np.full(len(self.lines), "", object)
        return np.where(each(is_blank, column.cells), "", column.cells)

    def numbers(self, role: str) -> Array:
        column = self.first(role)
        return np.full(len(self.lines), np.nan) if column is None else column.values

    def scaled(self, role: str) -> Array:
        """A role's numbers in whole units. Of a pair of columns Long and Short, the net."""
        if (column := self.first(role)) is None:
            return self.numbers(role)
        values = column.values
        if role != "weight":
            values = values * column.heading.scale / np.where(column.in_subunits, 100, 1)
        if role == self.kind and "short" in self.sizes:
            self.checked("short", np.ones(len(values), bool))
            pair = np.array([values, -np.abs(self.scaled("short"))])
            values = np.where(np.isnan(pair).all(axis=0), np.nan, np.nansum(pair, axis=0))
        return values

    def row(self, index: int) -> list[str]:
        return [column.cells[index] for column in self.columns if column.cells[index]]

    def place(self, name: str, argument: str) -> int:
        found = [j for j, text in enumerate(self.header) if text.casefold() == name.casefold()]
        if len(found) != 1:
            raise InputError(
                f"{option(argument)} {quoted(name)} must name one of {listing(self.header)}"
            )
        return found[0]

    def checked(self, role: str, used: Array) -> Array:
        """A role's numbers on the lines `used`, where anything else is refused."""
        if (column := self.first(role)) is None or not used.any():
            return np.full(len(self.lines), np.nan)
        if column.error is not None:
            raise column.error

        def about(i: int) -> str:
            what = "size" if role in self.sizes else role
            return f"the {what} of {quoted(self.names[i])} on line {self.lines[i]}"

        wrong = column.says(lambda cell: re.search("[^-–—$€£ ]", cell) and not is_blank(cell))
        wrong |= ("%" in column.marks) & (column.marks != "%") & (np.abs(column.values) > 0)
        for i in np.flatnonzero(wrong & used).tolist():
            raise InputError(
                f"{about(i)}, {quoted(column.cells[i])}, is not a number like the rest"
            )
        # 1,000 without quotes, where a blank last cell left room for its second half.
        j = self.columns.index(column) + 1
        if self.separator == "," and j not in (len(self.columns), self.name):
            after, full = self.columns[j], self.columns[-1].cells.astype(bool)
            numeric = np.isfinite(after.values).all() or after.heading.role in (*SIZE_ROLES, *TERMS)
            for i in np.flatnonzero(used & ~(full & (j + 1 < len(self.columns)))).tolist():
                text = f"{column.cells[i]},{after.cells[i]}"
                if (",0" in text or not numeric) and _HALVED.fullmatch(text):
                    raise InputError(
                        f"{about(i)} may be {text}; quote a number with thousands separators"
                    )
        return np.where(used, column.values, np.nan)
