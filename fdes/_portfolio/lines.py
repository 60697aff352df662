"""The lines of a list of positions: which are positions, what they amount to, and their totals."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fdes._errors import DataWarning, InputError, warn
from fdes._portfolio import headings
from fdes._portfolio.sheet import Names, Rows, Sheet, is_amount, split_multiple
from fdes._reading.cells import Table, from_rows
from fdes._reading.numbers import Numbers
from fdes._reading.request import Request, counted, listing, quoted
from fdes._types import Array


@dataclass(frozen=True)
class Lines:
    """A sheet's lines, by what they are."""

    positions: Sheet
    sections: list[str]  # For each position, the line of text that it stands under.
    # The same for lines such as "Shorts": 1, -1, 0 under none, None where the shorts may be over.
    sides: list[int | None]
    totals: dict[int, list[str]]
    skipped: list[str]  # The lines of text that give no side.


def sort_lines(sheet: Sheet, sized: list[int], names: Names) -> Lines:
    positions: Rows = {}
    totals, sections, sides, skipped = {}, [], [], []
    side: int | None = 0
    section, under_side, nested = "", 0, False
    for line, row in sheet.rows.items():
        name, cells = row[sheet.name_column], list(filter(None, row))
        if names.find(name) is None:
            if row == sheet.header:
                continue
            if any(map(headings.is_total, [name] if name else cells)) or (
                not name and all(map(is_amount, cells))
            ):
                totals[line] = row
                continue
            if len(cells) == 1 or not (any(map(is_amount, row)) or any(row[j] for j in sized)):
                section = " ".join(cells)
                if own := headings.side_in(section):
                    side, under_side, nested = own, len(positions), False
                    continue
                skipped.append(section)
                nested |= under_side == len(positions)  # As in Shorts, then Banks, then a name.
                side = side if nested else 0 if side in (0, 1) else None
                continue
            if not name:
                raise InputError(f"line {line} ({listing(cells)}) has no name")
        positions[line] = row
        sections.append(section)
        sides.append(side)
    return Lines(replace(sheet, rows=positions), sections, sides, totals, skipped)


def _refuse_cut_numbers(sheet: Sheet, column: int) -> None:
    """Refuse 1,000 without quotes, where a blank last cell left room for its second half."""
    if sheet.separator != "," or column + 1 in (len(sheet.header), sheet.name_column):
        return
    numeric = all(is_amount(cell) for cell in sheet.column(column + 1))
    for line, row in sheet.rows.items():
        text = ",".join(row[column : column + 2])
        fits = re.fullmatch(r"[^\d.,]*\d{1,3},\d{3}(\.\d+)?\)?", text)
        full = row[-1] and column + 2 < len(row)
        if fits and not full and (not numeric or ",0" in text):
            raise InputError(
                f"the size of {quoted(row[sheet.name_column])} on line {line} may be {text}; "
                "put a number with thousands separators in quotes"
            )


def amounts(sheet: Sheet, column: int, request: Request) -> Array:
    """The numbers of a column; NaN where it is blank."""
    cells = [cell if re.search(r"[^-–—$€£ ]", cell) else "" for cell in sheet.column(column)]
    for (line, row), cell in zip(sheet.rows.items(), cells, strict=True):
        if cell and not is_amount(cell):
            raise InputError(
                f"the size of {quoted(row[sheet.name_column])} on line {line}, {quoted(cell)}, "
                "is not a number"
            )
    _refuse_cut_numbers(sheet, column)
    digits, factors = zip(*map(split_multiple, cells), strict=True)
    others = [j for j in range(len(sheet.header)) if j not in (column, sheet.name_column)]
    rows = [
        [own, *(row[j] for j in others)]
        for own, row in zip(digits, sheet.rows.values(), strict=True)
    ]
    titles = [sheet.header[j] for j in (column, *others)]
    # Between tabs as between semicolons, 120.000 may be a round amount; no weight is that large.
    weights = "%" in "".join(cells) or (headings.size_named(titles[0]) or "")[1:] == ("weights",)
    separator = ";" if sheet.separator in ("\t", "|", " ") and not weights else sheet.separator
    table = Table(
        from_rows(rows, len(titles)), np.array(list(sheet.rows)), titles, separator=separator
    )
    numbers = Numbers(table, list(range(len(titles))), request)
    if numbers.mark is None and sheet.separator != ";" and "." not in "".join(digits):
        numbers.mark = "."  # Nobody holds 1,500 shares and means one and a half.
    return numbers.read(0) * factors


def check_total(lines: Lines, sized: list[int], sizes: Array, request: Request) -> None:
    """Speak of a total that neither all the positions nor those next to it give."""
    sheet, totals = lines.positions, lines.totals
    if not totals:
        return
    request.note(f"{counted(len(totals), 'line')} of totals left out")
    stated = {n: row for n, row in totals.items() if len(sized) == 1 and is_amount(row[sized[0]])}
    at = np.array(list(sheet.rows))
    for line, row in stated.items():
        together = replace(sheet, rows={**sheet.rows, line: row})
        try:
            total = amounts(together, sized[0], Request(decimal=request.decimal, missing=[]))[-1]
        except InputError:  # Marked otherwise than the positions, as in 100% below fractions.
            continue
        since = max((n for n in totals if n < line), default=0)
        until = min((n for n in totals if n > line), default=np.inf)
        blocks = (sizes, sizes[(at > since) & (at < line)], sizes[(at > line) & (at < until)])
        name = row[sheet.name_column]
        if name.isupper() and len(name) <= 4:  # NET is a stock too, so a side's sum will not do.
            sums = [s for b in blocks[:2] if len(b) > 1 for s in (b.sum(), np.abs(b).sum())]
            if not np.isclose(sums, total, rtol=0.002).any():
                raise InputError(f"there are no prices for {quoted(name)}, and it is no total")
        sums = [
            abs(s)
            for b in blocks
            for s in (b.sum(), np.abs(b).sum(), b[b > 0].sum(), b[b < 0].sum())
        ]
        if not np.isclose(sums, abs(total), rtol=0, atol=0.002 * np.abs(sizes).sum()).any():
            if not any(map(headings.is_total, row)):
                raise InputError(f"line {line} has the size {quoted(row[sized[0]])} and no name")
            warn(
                f"the total on line {line} is {quoted(row[sized[0]])}, but the positions add up "
                f"to {sizes.sum():,.10g}; is one missing?",
                DataWarning,
            )
