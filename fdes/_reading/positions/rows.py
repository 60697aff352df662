"""What each line of a list is: a position, a lot of another line, a total or a title."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.cells import DIGIT_DATE, is_date
from fdes._reading.headings import heading, says
from fdes._reading.positions.columns import SUMS, Sheet, agree
from fdes._reading.positions.instruments import is_cash
from fdes._reading.positions.sheet import is_total
from fdes._reading.profile import each, is_amount, is_blank
from fdes._reading.request import Request, counted, quoted
from fdes._types import Array

_TICKER_LENGTH = 4


@dataclass(frozen=True)
class Rows:
    """For each line of a sheet."""

    held: Array
    totals: Array
    sections: Array  # The title of its block, or the line of text that it stands under.
    # The same for lines such as "Shorts": 1, -1, 0 under none, NaN where the shorts may be over.
    sides: Array
    titles: list[str]  # The lines of text that give no side.


def _add_up(sheet: Sheet, summary: int, lots: Array) -> bool:
    sizes = [
        sheet.numbers(role) for role in sheet.sizes if role in ("value", "quantity", sheet.kind)
    ]
    pairs = [(own[summary], own[lots].sum()) for own in sizes if not np.isnan(own[lots]).any()]
    return bool(pairs) and all(np.isclose(whole, parts, SUMS, 0.01) for whole, parts in pairs)


def _having(sheet: Sheet, word: str) -> Array:
    marks = (its.says(lambda cell: says(word, cell)) for its in sheet.others)
    return np.any([np.zeros(len(sheet.lines), bool), *marks], axis=0)


def _lots(sheet: Sheet, request: Request) -> Array:
    """The lines that only break down the position next to them."""
    unnamed = each(lambda x: is_blank(x) or is_date(x) or says(lexicon.LOT, x), sheet.names)
    unnamed &= sheet.labels == ""
    unnamed[unnamed] = [
        not any(map(is_total, sheet.row(i))) for i in np.flatnonzero(unnamed).tolist()
    ]
    names = pd.Series(sheet.names).mask(unnamed).ffill().fillna("").to_numpy()
    apart = (names[1:] != names[:-1]) | (sheet.blocks[1:] != sheet.blocks[:-1])
    lots = np.zeros(len(names), bool)
    if len(set(names)) == len(names):
        return lots
    # A lot is called one, or has a date or a number of purchase where its summary has none.
    called, summary = _having(sheet, lexicon.LOT), _having(sheet, lexicon.SUMMARY)
    summed = np.isin(names, names[summary & ~called])
    detail, lots = called | unnamed | (summed & ~summary), called & summed
    for its in sheet.others:
        dated = r"\d" if its.heading.role == "lot" else DIGIT_DATE
        marked = each(lambda cell: is_date(cell) or re.search(dated, cell), its.cells)  # noqa: B023
        detail |= marked & ~summary & (not marked[sheet.labels != ""].all())
    # Or it has an account or a term. In merged cells, by contrast, the first line has one.
    terms = (its.cells for its in sheet.others if says("^term$|holding period", its.heading.text))
    for cells in [] if detail[sheet.labels != ""].any() else [*sheet.accounts, *terms]:
        marked = ~each(is_blank, cells)
        detail |= marked & ~marked[(sheet.labels != "").argmax()]
    detail &= (
        np.isfinite(sheet.numbers(sheet.kind)) | np.isfinite(sheet.numbers("quantity")) | called
    )
    for start, stop in pairwise(np.flatnonzero(np.r_[True, apart, True] & detail.any())):
        # A summary comes before its lots, or after them.
        run, heads = np.arange(start, stop), np.flatnonzero(~detail[start:stop])
        for part in np.split(run, heads + int(detail[start])) if 0 < len(heads) < len(run) else []:
            if 0 < detail[part].sum() < len(part):
                head, own = part[~detail[part]][0], part[detail[part]]
                ends = [n for n in range(len(own), 0, -1) if n == len(own) or unnamed[own[n]]]
                parts = next((own[:n] for n in ends if _add_up(sheet, head, own[:n])), own[:0])
                lots[parts] = True
                if not len(parts) and (called[own].all() or summary[head]):
                    lots[own[~unnamed[own] | called[own]]] = True
                    request.caution(
                        f"the lots of {quoted(names[head])} do not add up to line "
                        f"{sheet.lines[head]}, which is used"
                    )
    if lots.any():
        request.note(f"left out {counted(int(lots.sum()), 'line')} that another line sums up")
    return lots


def _heads_its_parts(sheet: Sheet, line: int) -> bool:
    """Whether a line without a quantity, such as a sector's, is the sum of those under it."""
    name = sheet.names[line]  # In capitals it may be a ticker, which needs its prices.
    if sheet.is_plain or "quantity" not in sheet.sizes or is_blank(name) or name.isupper():
        return False
    quantity, values = sheet.numbers("quantity")[line:], sheet.numbers("value")[line:]
    if np.isfinite(quantity[0]) or any(map(is_cash, sheet.row(line))):
        return False
    counted = np.isfinite(quantity[1:])
    parts = (values[1:][rows] for rows in (np.logical_and.accumulate(counted), counted))
    return any(len(own) and np.isclose(values[0], own.sum(), SUMS / 10) for own in parts)


def sort_rows(sheet: Sheet, request: Request) -> Rows:
    count = len(sheet.lines)
    held, totals = ~_lots(sheet, request), np.zeros(count, bool)
    sections, sides = np.full(count, "", object), np.zeros(count)
    titles, last, nested = [], -1, False
    starts = np.r_[True, sheet.blocks[1:] != sheet.blocks[:-1]]
    unknown = held & (sheet.labels == "")
    for i in np.flatnonzero(starts | unknown).tolist():
        if starts[i]:
            sections[i:], sides[i:] = "", heading(sheet.blocks[i]).side
        if not unknown[i]:
            continue
        name, cells = sheet.names[i], [cell for cell in sheet.row(i) if not is_blank(cell)]
        amounts = sum(np.isfinite(column.values[i]) for column in sheet.columns)
        sized = any(re.search(r"\w", sheet.columns[j].cells[i]) for j in sheet.sizes.values())
        texts = (
            cells if is_blank(name) else [name, *(x for x in cells if says("^(sub ?)?total$", x))]
        )
        totals[i] = any(map(is_total, texts)) or (is_blank(name) and amounts == len(cells))
        totals[i] |= (
            is_amount(name) and not name.isdigit() and amounts == 1
        )  # As in "Cost;EUR;1,5".
        held[i] = (
            not totals[i] and len(sheet.row(i)) > 1 and bool(sized or amounts > is_amount(name))
        )
        if sheet.row(i) == list(filter(None, sheet.header)):
            held[i] = False
        elif held[i] and _heads_its_parts(sheet, i):
            held[i], sections[i:] = False, name
            sides[i:] = heading(name).side or sides[i]
            request.note("left out the lines that sum up those under them")
        elif not (totals[i] or held[i]):
            sections[i:] = text = " ".join(cells)
            if side := heading(text).side:
                sides[i:], last, nested = side, i, False
                continue
            titles.append(text)
            nested |= last >= 0 and not held[last:i].any()  # As in Shorts, Banks, then a name.
            sides[i:] = sides[i] if nested else 0 if sides[i] >= 0 else np.nan
    return Rows(held, totals, np.where(sheet.blocks, sheet.blocks, sections), sides, titles)


def check_totals(sheet: Sheet, rows: Rows, unsigned: Array, request: Request) -> None:
    """Speak of a total that neither all the positions nor those next to it give.

    `unsigned` are the positions that are short without a minus.
    """
    column, at, totals = sheet.size, sheet.lines[rows.held], sheet.lines[rows.totals]
    if not len(totals):
        return
    request.note(f"{counted(len(totals), 'line')} of totals left out")
    sizes = np.nan_to_num(column.values[rows.held]) * np.where(unsigned, -1, 1)
    alike = (column.marks == "%") == ("%" in column.marks[rows.held])
    stated = rows.totals & np.isfinite(column.values) & alike & ("short" not in sheet.sizes)
    for i in np.flatnonzero(stated).tolist():
        line, total, name = sheet.lines[i], column.values[i], sheet.names[i]
        since = totals[totals < line].max(initial=0)
        until = totals[totals > line].min(initial=at[-1] + 1)
        above, block = (at > since) & (at < line), sheet.blocks[rows.held] == sheet.blocks[i]
        if name.isupper() and len(name) <= _TICKER_LENGTH:  # NET is a stock too.
            sums = [s for b in (sizes, sizes[above]) if len(b) > 1 for s in (b.sum(), abs(b).sum())]
            if not np.isclose(sums, total, rtol=SUMS).any():
                raise InputError(f"there are no prices for {quoted(name)}, and it is no total")
        parts = [
            sizes[own] for own in (at > 0, above, block, at < line, (at > line) & (at < until))
        ]
        sums = [s for b in parts for s in (b.sum(), abs(b).sum(), b[b > 0].sum(), b[b < 0].sum())]
        converted = not above.any() and len(set(sheet.currencies) - {""}) > 1
        if not (converted or agree(np.array(sums), total, 0, SUMS * abs(sizes).sum()).any()):
            if not any(map(is_total, sheet.row(i))):
                raise InputError(f"line {line} has the size {quoted(column.cells[i])} and no name")
            request.caution(
                f"the total on line {line} is {quoted(column.cells[i])}, but the positions add up "
                f"to {sizes[block].sum():,.10g}; is one missing?"
            )
