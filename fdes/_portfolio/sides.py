"""Which positions are short, where their sizes have no sign."""

import re

import numpy as np

from fdes._errors import InputError
from fdes._portfolio import headings
from fdes._portfolio.lines import Lines
from fdes._portfolio.sheet import Sheet, is_amount
from fdes._reading.lexicon import plain
from fdes._reading.request import Request, quoted
from fdes._types import Array

_MARKS = {"l": 1, "b": 1, "s": -1, "+": 1, "-": -1, "1": 1, "+1": 1, "-1": -1}
_YES, _NO = {"yes", "y", "true", "1", "x", "ja", "oui"}, {"no", "n", "false", "0", "nein", "non"}


def _mark(cell: str) -> str:
    return cell.casefold().removesuffix(".0")


def _asks_side(sheet: Sheet, column: int) -> int:
    """The side that a column of yes and no, such as "Short?", asks about; else 0."""
    answers = set(map(_mark, sheet.column(column))) <= {*_YES, *_NO, ""}
    heading = sheet.header[column]
    return headings.side_in(heading) * (answers and bool(re.search("(?i)long|short", heading)))


def _risky(sheet: Sheet, sizes: Array) -> Array:
    """The positions whose side matters. An overdraft does not show that the shorts have signs."""
    return (sizes != 0) & ~np.array([*map(headings.is_cash, sheet.column(sheet.name_column))])


def side_column(sheet: Sheet, sizes: Array, sized: list[int]) -> int | None:
    signed = (sizes[_risky(sheet, sizes)] < 0).any()
    for j, heading in enumerate(sheet.header):
        cells = list(filter(None, sheet.column(j)))
        if j in (sheet.name_column, *sized) or not cells or headings.is_no_side(heading):
            continue
        lettered = set(map(plain, cells)) == {"l", "s"}
        spelled = np.count_nonzero([headings.side_in(cell) for cell in cells]) > len(cells) / 2
        spelled &= not (signed and headings.names_group(heading))  # A long book may hold a hedge.
        if headings.names_side(heading) or lettered or spelled or _asks_side(sheet, j):
            return j
    return None


def _from_column(sheet: Sheet, column: int, risky: Array) -> Array:
    cells, names = sheet.column(column), sheet.column(sheet.name_column)
    if asked := _asks_side(sheet, column):
        said = np.where([_mark(cell) in _YES for cell in cells], asked, -asked)
        return np.minimum(said, 0) * risky
    sides = np.array([headings.side_in(cell) or _MARKS.get(_mark(cell), 0) for cell in cells])
    only_shorts = not (sides > 0).any()  # Then a blank is long.
    for i in np.flatnonzero(risky & (sides == 0)):
        if cells[i] or not only_shorts:
            raise InputError(
                f"the side of {quoted(names[i])}, {quoted(cells[i])}, is neither long nor short"
            )
    return sides


def _from_headings(lines: Lines, signed: bool, risky: Array) -> Array:
    """By the lines such as "Shorts" that the positions stand under."""
    for i in np.flatnonzero(risky):
        if lines.sides[i] is None and not signed:
            name = lines.positions.column(lines.positions.name_column)[i]
            raise InputError(
                f"it is unclear whether {quoted(name)}, under {quoted(lines.sections[i])}, is "
                "still among the shorts; give every short a minus sign"
            )
    return np.array([side or 0 for side in lines.sides]) * risky


def _hints(sheet: Sheet, column: int, sized: list[int]) -> list[bool]:
    """Which positions a column shows to be short: by a negative number of shares, or a remark."""
    heading, cells = sheet.header[column], sheet.column(column)
    if column in sized:
        return [len(sized) == 1 and headings.side_in(heading) < 0] * len(cells)
    if headings.bears_sign(heading):
        return [is_amount(cell) and cell[0] in "-−–(" for cell in cells]
    usable = column != sheet.name_column and not headings.is_no_side(heading)
    return [usable and "short" in cell.casefold() and headings.side_in(cell) < 0 for cell in cells]


def with_signs(
    lines: Lines, sizes: Array, sized: list[int], column: int | None, request: Request
) -> Array:
    """The sizes, negative where the `column` of sides, a heading or another column says short."""
    sheet, risky = lines.positions, _risky(lines.positions, sizes)
    names = sheet.column(sheet.name_column)
    if column is not None:
        request.note(f"sides from {quoted(sheet.header[column] or 'long and short')}")
        sides = _from_column(sheet, column, risky)
    else:
        signed = bool((sizes[risky] < 0).any())
        sides = _from_headings(lines, signed, risky)
        for j in range(0 if signed else len(sheet.header)):
            if (short := risky & (sides >= 0) & _hints(sheet, j, sized)).any():
                request.note(f"shorts from {quoted(sheet.header[j] or 'a remark')}")
                sides[short] = -1
    if (clash := risky & (sides > 0) & (sizes < 0)).any():
        raise InputError(
            f"{quoted(names[clash.argmax()])} is marked long, but its size is negative"
        )
    return np.where(sides < 0, -np.abs(sizes), sizes)
