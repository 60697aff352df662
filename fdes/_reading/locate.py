"""Finding the table among titles, notes, totals and further tables."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells
from fdes._reading.cells import (
    DATE,
    DIGIT_DATE,
    NUMBER,
    SERIAL,
    Table,
    is_number,
    is_text,
    matches,
    runs,
)
from fdes._reading.header_rows import name_columns
from fdes._reading.headings import names_a_date
from fdes._reading.lexicon import EVENTS, TOTALS, plain
from fdes._reading.request import Request, counted, option, quoted
from fdes._types import Array

# A mistyped date or number still belongs to the table, where it is refused by name.
_NEARLY_DATE = r"^\d[\w/.:+ -]?(?:[\d/.:+ -]+[^\d/.:+ -]?){0,4}$"
_NEARLY_NUMBER = r"(?i)^[-+]?(?:\p{Nd}\S*|inf|infinity|∞)$|^\S* ?\d+[.,]\d+ ?\S*$"
_PROBED = 50
_MOST_EVENT_ROWS = 25_000  # A longer column of closes is intraday, and is not searched.


@dataclass
class _Block:
    """Rows from `start` up to `stop` that make one table, and the rows above it from `top`."""

    top: int
    start: int
    stop: int


def locate(grid: Table, request: Request) -> Table:
    """The data rows of a grid under their column names."""
    grid = _upright(_without_blanks(grid, request.skip_rows), request)
    finder = _Finder(grid)
    blocks = finder.blocks()
    if not blocks:
        raise InputError(
            f"it has no rows of numbers; line {grid.lines[0]} reads {_shown(grid.row(0))}"
        )
    small = min(max(block.stop - block.start for block in blocks) / 2, 20)
    block = next(block for block in blocks if block.stop - block.start > small)
    _take_header(block, finder, request)
    keep = finder.body(block, request)
    if any(b.start > block.start and b.stop - b.start > small for b in blocks):
        request.caution(
            f"ignored a further table from line {grid.lines[block.stop]} on; "
            f"to read it instead, give {option('skip_rows')}"
        )
    elif block.stop < len(grid):
        further = "a further table" if block is not blocks[-1] else "notes"
        request.note(f"ignored {further} from line {grid.lines[block.stop]} on")
    above = grid.rows(np.ones(block.start, bool))
    return name_columns(grid.rows(keep), above, block.top, finder.anchor, request)


def _shown(row: list[str]) -> str:
    return quoted(" ".join(cell for cell in row[:_PROBED] if cell))


def _like_the_middle(keys: pa.Array) -> Array:
    """Which cells start with a digit and are as long as a date in the middle; a quick first cut."""
    middle = keys[len(keys) // 2 :][:1]
    if len(keys) < 1000 or not matches(middle, DATE)[0]:
        return np.zeros(len(keys), bool)
    lengths = pc.binary_length(keys).to_numpy()
    alike = lengths == lengths[len(keys) // 2]
    alike &= cells.flags(pc.and_(pc.greater_equal(keys, "0"), pc.less(keys, ":")))
    alike[:100] = alike[-100:] = False  # Where titles and notes are.
    return alike


def _without_blanks(grid: Table, skip: int) -> Table:
    filled = np.zeros(len(grid), bool)
    for column in grid.columns:
        filled |= cells.filled(column)
        if filled.all():
            break
    keep = filled & (grid.lines > skip)
    if not keep.any():
        raise InputError("it is empty" if not skip else f"nothing is left after {skip} lines")
    return grid if keep.all() else grid.rows(keep)


def _upright(grid: Table, request: Request) -> Table:
    """The grid turned if its dates run along a row and not down a column."""
    if request.time_column is not None or len(grid.columns) < 4:
        return grid
    if any(cells.share(c, DATE) > 0.6 for c in grid.columns[:3]):
        return grid
    for top in range(min(len(grid) - 1, 10)):
        dated = matches(pa.array(grid.row(top)), DATE)
        if dated.sum() >= 3 and dated.mean() > 0.7:
            first = max(int(dated.argmax()) - 1, 0)
            request.note("dates run along a row, so rows and columns (and their numbers) swap")
            columns = [pa.array(grid.row(row)[first:]) for row in range(top, len(grid))]
            lines = np.arange(first, len(grid.columns)) + 1
            return _without_blanks(Table(columns, lines, separator=grid.separator), 0)
    return grid


class _Finder:
    """Tells data rows from others by one column: the dates, or else the fullest of numbers."""

    def __init__(self, grid: Table) -> None:
        self.grid = grid
        last = len(grid.columns) - 1
        self.probed = [*range(min(last, _PROBED)), last]
        self.anchor, self.dated = self._choose_anchor()
        self.keys = grid.columns[self.anchor]
        self.is_data = _like_the_middle(self.keys) & self.dated
        for pattern in (_NEARLY_DATE, DATE) if self.dated else (_NEARLY_NUMBER, NUMBER):
            rest = np.flatnonzero(~self.is_data)
            self.is_data[rest] = matches(self.keys.take(rest), pattern)
        if not self.dated:
            self._admit_gaps()

    def _choose_anchor(self) -> tuple[int, bool]:
        samples = [cells.sampled(self.grid.columns[i], 500) for i in self.probed]
        together = pa.concat_arrays(samples)  # A pattern takes longer to compile than to match.
        dates, numbers = (
            matches(together, pattern).reshape(len(samples), -1).sum(axis=1)
            for pattern in (DATE, NUMBER)
        )
        for i, sample in enumerate(samples[:3] if dates.max() <= numbers.max() / 2 else []):
            named = any(map(names_a_date, self.grid.columns[i][:30].to_pylist()))
            digits = matches(sample, f"{DIGIT_DATE}|{SERIAL}" if named else DIGIT_DATE).sum()
            dates[i] += digits * (digits > 0.6 * numbers[i] and len(samples) > 1)
        dated = dates.max() > numbers.max() / 2
        counts = dates if dated else numbers
        return self.probed[int(np.argmax(counts >= 0.9 * counts.max()))], bool(dated)

    def _admit_gaps(self) -> None:
        """Without dates, a row whose anchor is missing is data unless it is a header or a total."""
        first = int(self.is_data.argmax())
        for row in np.flatnonzero(cells.absent(self.keys)).tolist():
            values = self.values(row)
            spelled = values[self.probed.index(self.anchor)] not in ("", "-")
            numeric = any(map(is_number, values)) and row > 0
            self.is_data[row] = (
                spelled or numeric or (row > first and not any(map(is_text, values)))
            )
        for row in np.flatnonzero(self.is_data)[-3:]:
            if self.is_total(row) and row > first:
                self.is_data[row] = False

    def values(self, row: int) -> list[str]:
        return [self.grid.columns[i][int(row)].as_py() for i in self.probed]

    def key(self, row: int) -> str:
        return self.keys[int(row)].as_py()

    def is_total(self, row: int) -> bool:
        return any(plain(cell) in TOTALS for cell in self.values(row) if is_text(cell))

    def has_numbers(self, row: int) -> bool:
        return any(map(is_number, self.values(row)))

    def after_blank(self, row: int) -> bool:
        return bool(row and self.grid.lines[row] - self.grid.lines[row - 1] > 1)

    def is_header(self, row: int, data_row: int) -> bool:
        """Whether a row has words over most of the numbers of a data row."""
        pairs = zip(self.probed, self.values(row), self.values(data_row), strict=True)
        over = [
            is_text(above)
            for i, above, below in pairs
            if is_number(below) and not (self.dated and i == self.anchor)
        ]
        return 2 * sum(over) > len(over) or (self.dated and not over and is_text(self.key(row)))

    def blocks(self) -> list[_Block]:
        """The tables of the grid, each made of runs of data rows."""
        blocks: list[_Block] = []
        for start, stop in runs(self.is_data).tolist():
            if blocks and self._continues(blocks[-1], start):
                blocks[-1].stop = stop
            else:
                blocks.append(_Block(blocks[-1].stop if blocks else 0, start, stop))
        return blocks

    def _continues(self, block: _Block, start: int) -> bool:
        gap = range(block.stop, start)
        headers = [row for row in gap if self.is_header(row, start)]
        if not self.dated:
            preamble = block.stop - block.start < 20 and self._is_preamble(block)
            return not (headers and (preamble or any(map(self.after_blank, [*gap, start]))))
        if not headers:
            return not self._is_preamble(block)
        own = [self.values(row) for row in range(max(block.top, block.start - 5), block.start)]
        if any(self.values(row) not in own for row in headers):
            return False
        if all(self.values(row) in own for row in gap):
            return True  # Exports pasted one under another.
        first, key = self.key(block.start), self.key(start)
        if key.isdigit() and len(key) != len(first):
            return False
        return pc.index(self.keys[block.start : block.stop], key).as_py() < 0

    def _is_preamble(self, block: _Block) -> bool:
        """Whether a block is details of the export, such as a lone date or 'Rows,250'."""
        if block.stop - block.start >= 20:
            return False
        rows = [self.values(row) for row in range(block.start, block.stop)]
        if self.dated:
            lone = all(sum(map(cells.is_value, row)) == 1 for row in rows)
            return lone and not (
                block.start and self.is_header(block.start - 1, len(self.grid) - 1)
            )
        return all(is_text(row[0]) and sum(map(bool, row)) <= 2 for row in rows)

    def body(self, block: _Block, request: Request) -> Array:
        """The rows to read. A row is left out only if it cannot be an observation."""
        keep = np.zeros(len(self.grid), bool)
        keep[block.start : block.stop] = True
        if (events := self._events() & keep).any():
            request.note(f"ignored {counted(int(events.sum()), 'line')} of dividends or splits")
            keep &= ~events
        others = np.flatnonzero(keep & ~self.is_data)
        header = self.values(block.start - 1) if block.start else None
        for row in others.tolist():
            observed = self.has_numbers(row) or not (self.dated or self.key(row).startswith("#"))
            keep[row] = observed and not self.is_total(row) and self.values(row) != header
        if len(left := others[~keep[others]]):
            request.note(
                f"ignored {counted(len(left), 'line')} inside the table, first line "
                f"{self.grid.lines[left[0]]}: {_shown(self.values(left[0]))}"
            )
        while block.stop < len(keep) and self._is_damaged_row(block.stop):
            keep[block.stop] = True
            block.stop += 1
        return keep

    def _events(self) -> Array:
        """The lines that have a text such as "0.25 Dividend" where the others have numbers."""
        events, after = np.zeros(len(self.grid), bool), self.grid.columns[self.anchor + 1 :]
        if not self.dated or not after or (len(after) == 1 and len(events) > _MOST_EVENT_ROWS):
            return events
        short = np.flatnonzero(~cells.filled(after[-1]) | (len(after) == 1))
        for column in after[: 3 if len(after) > 2 else 1] if len(short) else []:
            found = short[matches(column.take(short), EVENTS)]
            events[found] |= bool(len(found) and cells.share(column, NUMBER) > 0.5)
        return events & self.is_data

    def _is_damaged_row(self, row: int) -> bool:
        """Whether a row just under the table is an observation gone wrong, and not a footer."""
        if self.after_blank(row) or self.is_total(row) or not self.has_numbers(row):
            return False
        if not self.key(row):
            return row + 1 < len(self.grid) and not self.key(row + 1) and self.has_numbers(row + 1)
        return not self.dated or len(re.findall(r"\d", self.key(row))) >= 5


def _take_header(block: _Block, finder: _Finder, request: Request) -> None:
    """Move the start of a block where its header looks like data, or its first row does not."""
    if request.header_rows is not None:
        block.start = min(max(block.start, block.top + request.header_rows), block.stop)
        if block.start == block.stop:
            raise InputError(
                f"no data are left under {request.header_rows} rows of {option('header_rows')}"
            )
        return
    start = block.start
    if start == block.top and block.stop - start > 1 and not finder.dated:
        numbers = [cell for cell in finder.values(start) if cell][:_PROBED]
        numbered = numbers == [str(i) for i in range(len(numbers))]  # As pandas names columns.
        whole = all(cell.isdigit() for cell in finder.values(start + 1))
        block.start += (numbered and not whole) or is_text(finder.key(start))
    elif start > block.top and finder.has_numbers(start - 1):
        under_header = start - 1 > block.top and finder.is_header(start - 2, start)
        key = finder.key(start - 1)
        measured = not finder.dated or not key or any(map(_has_decimals, finder.values(start - 1)))
        labelled = names_a_date(key) or finder.is_total(start - 1)
        damaged = len(re.findall(r"\d", key)) >= 5 or (under_header and measured and not labelled)
        if damaged and not finder.is_header(start - 1, start):
            block.start -= 1
            finder.is_data[block.start] = True


def _has_decimals(cell: str) -> bool:
    return is_number(cell) and bool(re.search(r"[.,]\d", cell))
