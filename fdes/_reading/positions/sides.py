"""Which positions are short, where their sizes have no sign."""

import re

import numpy as np

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.headings import heading, says
from fdes._reading.positions.columns import Sheet
from fdes._reading.profile import Column, each
from fdes._reading.request import Request, quoted
from fdes._types import Array

_SHORT_COUNT = re.compile(r"(?i)\d ?s(hort)?$")  # As in "100 S".


def _mark(cell: str) -> str:
    return cell.casefold().removesuffix(".0")


def _asks(column: Column) -> int:
    """The side that a column of yes and no, such as "Short?", asks about; else 0."""
    asks = says("(long|short)s?", column.heading.text)
    return asks and column.heading.side * (
        set(map(_mark, column.texts)) <= lexicon.YES | lexicon.NO
    )


def _side(cell: str) -> int:
    return heading(cell).side if says("|".join(lexicon.SIDES), cell) else 0


def side_column(sheet: Sheet, signed: bool) -> Column | None:
    for column in sheet.others:
        if not column.texts or says(lexicon.NO_SIDE, column.heading.text):
            continue
        lettered = len(column.texts) < 9 and set(map(lexicon.plain, column.texts)) == {"l", "s"}
        spelled = column.says(_side).sum() > column.cells.astype(bool).sum() / 2
        spelled &= not (signed and column.heading.role == "group")  # A long book may hold a hedge.
        if column.heading.role == "side" or lettered or spelled or _asks(column):
            return column
    return None


def _from_column(column: Column, names: Array, risky: Array) -> Array:
    if asked := _asks(column):
        said = np.where(each(lambda cell: _mark(cell) in lexicon.YES, column.cells), asked, -asked)
        return np.minimum(said, 0)
    sides = each(lambda x: _side(x) or lexicon.SIDE_MARKS.get(_mark(x), 0), column.cells, int)
    # Where only the shorts are marked, a blank is long.
    for i in np.flatnonzero(risky & (sides == 0) & (column.cells.astype(bool) | (sides > 0).any())):
        raise InputError(
            f"the side of {quoted(names[i])}, {quoted(column.cells[i])}, is neither long nor short"
        )
    return sides


def _hints(sheet: Sheet, place: int) -> Array | bool:
    """Which positions a column shows to be short: by its heading, a minus or a remark."""
    column = sheet.columns[place]
    if column is sheet.size:
        return column.heading.side < 0
    counts = column.heading.role == "quantity" and column.says(_SHORT_COUNT.search)
    if place in sheet.sizes.values() or says(lexicon.SIGNED_SIZE, column.heading.text):
        return counts | (column.values < 0)
    usable = place != sheet.name and not says(lexicon.NO_SIDE, column.heading.text)
    return counts | (usable and column.says(lambda x: "short" in x.casefold() and _side(x) < 0))


def find_shorts(
    sheet: Sheet, sizes: Array, risky: Array, under: Array, request: Request
) -> tuple[Array, Column | None]:
    """By a minus, a column of sides, the side that a line stands `under`, or another column.

    Only the `risky` lines count: an overdraft does not show that the shorts have signs.
    """
    signed = bool((sizes[risky] < 0).any())
    if (column := side_column(sheet, signed)) is not None:
        request.note(f"sides from {quoted(column.heading.text or 'long and short')}")
        sides = _from_column(column, sheet.names, risky)
    else:
        for i in np.flatnonzero(risky & np.isnan(under) & (not signed)):
            raise InputError(
                f"it is unclear whether {quoted(sheet.names[i])}, under "
                f"{quoted(sheet.sections[i])}, is still among the shorts; give each a minus sign"
            )
        sides = np.nan_to_num(under)
        for j, text in enumerate([] if signed else sheet.header):
            if (short := risky & (sides >= 0) & _hints(sheet, j)).any():
                request.note(f"shorts from {quoted(text or 'a remark')}")
                sides[short] = -1
    for i in np.flatnonzero(risky & (sides > 0) & (sizes < 0)):
        raise InputError(f"{quoted(sheet.names[i])} is marked long, but its size is negative")
    return (risky & (sides < 0)) | (sizes < 0), column
