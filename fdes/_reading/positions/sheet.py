"""Finding the tables of positions in a file. The names that have prices show where they are."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, islice, pairwise
from pathlib import Path

import numpy as np

from fdes._errors import InputError
from fdes._reading import binary, files, lexicon
from fdes._reading.cells import as_text, is_value
from fdes._reading.encoding import to_utf8
from fdes._reading.headings import SIZE_ROLES, heading, says
from fdes._reading.profile import each, is_amount, is_blank
from fdes._reading.request import Request, listing
from fdes._types import Array
from fdes._writing.tidy import from_spreadsheet_text

MOST_LINES, MOST_BYTES, MOST_CELLS = 250_000, 2**25, 5_000_000
_TRIED = 2_000  # Lines on which each separator is tried.
_SIDE_BY_SIDE = 4  # In so few lines, the names may run along one.
_TITLE_CELLS, _ODD_COLUMNS = 3, 2

Rows = dict[int, list[str]]  # By line number.


class Names:
    """The series that have prices, found as people type them."""

    def __init__(self, labels: Iterable[str], are_priced: bool = True) -> None:
        self.labels, self.are_priced = list(labels), are_priced
        self._exact = set(self.labels)
        self._loose: dict[str, str] = {}
        for label in self.labels:
            key = self._key(label)
            self._loose[key] = "" if key in self._loose else label

    @staticmethod
    def _key(name: str) -> str:
        # A spreadsheet drops the zeros before a code, and vendors write BRK.B, BRK-B or BRK/B.
        name = unicodedata.normalize("NFKC", from_spreadsheet_text(name))
        name = " ".join(name.casefold().split()).removesuffix(":")
        name = re.sub(" us( equity)?$", "", name)  # Elsewhere, the letters are another company.
        return re.sub(r"^0+(?=\d+$)", "", re.sub(r"[-/]| (?=[a-c]$)", ".", name))

    def find(self, name: str) -> str:
        """The label of a name's series, or an empty text."""
        return name if name in self._exact else name and self._loose.get(self._key(name), "")


def is_total(text: str) -> bool:
    return lexicon.plain(text) in lexicon.TOTALS or says(lexicon.TOTAL_LINES, text)


class Grid:
    """The lines of a file that hold anything, with their amounts and their names with prices."""

    def __init__(self, rows: Rows, names: Names | None, separator: str = "") -> None:
        rows = {line: row for line, row in rows.items() if any(row)} or {0: [""]}
        width = max(map(len, rows.values()))
        check_length(len(rows), width)
        self.separator, self.lines = separator, np.array(list(rows))
        self.fields = np.array([len(row) for row in rows.values()])
        self.cells = np.array([row + [""] * (width - len(row)) for row in rows.values()], object)
        self.amounts = each(is_amount, self.cells)
        self.names = names or Names(self._listed(), are_priced=False)
        beside = self.amounts.sum(axis=1, keepdims=True) > self.amounts
        self.priced = each(self.names.find, self.cells, object).astype(bool) & beside

    def _listed(self) -> Iterator[str]:
        """Without prices, the names are what stands under a heading of names."""
        column = None
        for row, amounts in zip(self.cells.tolist(), self.amounts.tolist(), strict=True):
            if not any(amounts) and _is_header(row) and (named := name_headings(row)):
                column = named[0]
            elif column is not None and any(amounts):
                name = row[column]
                dated = is_value(name) and not name.isdigit()
                if not (dated or is_blank(name) or is_total(name)):
                    yield name

    def count(self, rows: Array | slice = slice(None)) -> Array:
        """How many different names with prices each column has."""
        pairs = zip(self.cells[rows].T, self.priced[rows].T, strict=True)
        return np.array([len(set(cells[priced])) for cells, priced in pairs])


def name_headings(header: Sequence[str]) -> list[int]:
    """The columns that are headed like names, a ticker first."""
    named = [j for j, cell in enumerate(header) if heading(cell).role == "name"]
    return sorted(named, key=lambda j: not says(lexicon.SURE_NAMES, header[j]))


def _understood(row: Iterable[str]) -> list[str]:
    """The roles of the cells that are headings and nothing else."""
    said = [heading(cell) for cell in row if cell]
    return [its.role for its in said if its.role and not (its.role in SIZE_ROLES and its.unknown)]


def _is_header(row: Sequence[str]) -> bool:
    roles = _understood(row)
    return len(roles) > 1 and (len(roles) > 2 or not {"name", *SIZE_ROLES}.isdisjoint(roles))


def check_length(lines: int, width: int = 1) -> None:
    if lines > MOST_LINES + 100 or lines * width > MOST_CELLS:  # With room for titles.
        raise InputError(
            f"it is over the limit for positions, {MOST_LINES:,} lines or {MOST_CELLS:,} cells; "
            "keep fewer dates or columns. The prices come first, then the positions"
        )


def _split(text: str, separator: str, most: int | None = None) -> Rows:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return {n: [cell.strip() for cell in row] for n, row in enumerate(islice(reader, most), 1)}
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is damaged ({error})") from None


def _upright(rows: Rows, names: Names | None, separator: str) -> Grid:
    """With a position in each row, also where the names were typed side by side."""
    grids = [Grid(rows, names, separator)]
    if len(grids[0].cells) <= _SIDE_BY_SIDE:
        grids.append(Grid(dict(enumerate(grids[0].cells.T.tolist(), 1)), names, separator))
    return max(grids, key=lambda grid: grid.count().max())


def _from_text(data: bytes, names: Names | None, request: Request) -> Grid:
    text = to_utf8(data, request).decode()
    check_length(text.count("\n"))
    marks = request.separator or [mark for mark in ",\t;| " if mark in text] or ","
    tried = [_upright(_split(text[: 2**20], mark, _TRIED), names, mark) for mark in marks]
    best = max(tried, key=lambda x: x.count().max() or any(map(_is_header, x.cells[:30])) / 2)
    whole = len(text) <= 2**20 and text.count("\n") < _TRIED
    return best if whole else _upright(_split(text, best.separator), names, best.separator)


def read_grid(path: Path, names: Names | None, request: Request) -> Grid:
    (_, data), *others = files.unpack(path)
    if others or len(data) > MOST_BYTES:
        raise InputError(
            f"a list of positions is one table of at most {MOST_BYTES >> 20} MiB; give the prices "
            "first, then the positions"
        )
    if (table := binary.read(data, request)) is None:
        return _from_text(data, names, request)
    check_length(len(table), len(table.columns))
    cells = zip(*(as_text(column).to_pylist() for column in table.columns), strict=True)
    rows = {0: table.names} | dict(zip(table.lines.tolist(), map(list, cells), strict=True))
    if len(table.columns) == 1:  # A CSV file that a spreadsheet never split.
        return _from_text("\n".join(table.columns[0].to_pylist()).encode(), names, request)
    return _upright(rows, names, "")


@dataclass
class Found:
    """The rows of a grid that stand under one header, which may be repeated for each block."""

    header: list[str]  # Empty texts if there is none.
    rows: Array
    titles: list[str]  # The lines just above the header.
    blocks: list[str] = field(default_factory=list)  # For each row, the title of its block.


def _header_rows(grid: Grid) -> list[int]:
    """The rows that begin a table: headings, above the amounts of the next row that has any."""
    numeric = np.flatnonzero(grid.amounts.any(axis=1))
    found = []

    def heads(row: int, below: int) -> Array:
        return (grid.cells[row].astype(bool) & ~grid.amounts[row])[grid.amounts[below]]

    def is_position(row: int) -> bool:
        return any(grid.names.find(cell) and not heading(cell).role for cell in grid.cells[row])

    for row in np.flatnonzero(~grid.amounts.any(axis=1)).tolist():
        below = numeric[np.searchsorted(numeric, row) :][:1]
        apart = row and grid.lines[row] - grid.lines[row - 1] > 1
        cells = list(filter(None, grid.cells[row]))
        wide = len(cells) > _TITLE_CELLS and "--" not in cells and (apart or "Header" in cells)
        headed = (wide or _is_header(cells)) and not is_position(row)
        if headed and len(below) and heads(row, below[0]).mean() >= 0.5:
            found.append(row)
    # The header of the first name with prices needs no word that is known.
    first = int(grid.priced.any(axis=1).argmax())
    nearest = max((row for row in found if row < first), default=0)
    above = [r for r in range(nearest, first) if heads(r, first).any() and not is_position(r)]
    best = sorted(above, key=lambda row: len(_understood(grid.cells[row])))[-1:]
    again = [np.flatnonzero((grid.cells == grid.cells[row]).all(axis=1)).tolist() for row in best]
    return sorted({*found, *chain(*again)})


def _title_rows(grid: Grid, header: int, top: int) -> range:
    """The lines just above a header, such as "Retirement" or "Account,1234"."""
    row = header
    while row > top and not grid.priced[row - 1].any():
        cells = list(filter(None, grid.cells[row - 1]))
        short = len(cells) <= _TITLE_CELLS or cells[0].endswith(":")
        labelled = short and heading(cells[0]).role in ("group", "date")
        if is_total(cells[0]) or not (len(cells) == 1 or labelled):
            break
        row -= 1
    return range(row, header)


def _completes_header(row: Array, names: Names) -> bool:
    """Whether a row has units, such as "(USD m)", and nothing that a position could have."""
    units = {cell for cell in row if heading(cell).is_unit and not re.search("[1-9]", cell)}
    rest = [cell for cell in row if cell and cell not in units]
    words = all(cell[0] in "([" or _understood([cell]) for cell in rest)
    return bool(units) and words and not any(is_amount(x) or names.find(x) for x in rest)


def _tables(grid: Grid, headers: list[int]) -> Iterator[Found]:
    titles = [_title_rows(grid, row, top + 1) for top, row in pairwise([-1, *headers])]
    stops = [*(rows.start for rows in titles), len(grid.cells)]
    if not headers or grid.priced[: headers[0]].any():
        yield Found([""] * grid.cells.shape[1], np.arange(stops[0]), [])
    for row, above, stop in zip(headers, titles, stops[1:], strict=True):
        header, rows = grid.cells[row], np.arange(row + 1, stop)
        under, over = grid.cells[rows[:1]].ravel(), grid.cells[row - 1]
        twice = np.array([cell and (header == cell).sum() > 1 for cell in header], bool)
        if row and twice.any() and not (above or grid.amounts[row - 1].any()):
            spanned = np.array([*accumulate(over, lambda last, cell: cell or last)], object)
            header = np.where(twice, spanned + " " + header, header)  # Cost or Market, over Value.
        if _completes_header(under, grid.names):
            header, rows = header + " " + under, rows[1:]
        texts = [" ".join(filter(None, cells)) for cells in grid.cells[above]]
        width = max(grid.fields[row : rows[0] if len(rows) else None].max(), 1)
        yield Found([cell.strip() for cell in header[:width]], rows, texts)


def _label(table: Found) -> str:
    return " ".join([*table.titles[-1:], table.header[0] * ("Header" in table.header)]).strip()


def _is_activity(title: str) -> bool:
    return says(lexicon.ACTIVITY, title) and not says(lexicon.ACCOUNTS, title)


def _merit(table: Found) -> tuple[bool, bool, bool]:
    """Whether a table may be of what is held, is called so, and has a size that is understood."""
    sized = not set(SIZE_ROLES).isdisjoint(_understood(table.header))
    called = says(lexicon.HOLDINGS, _label(table))
    return not any(map(_is_activity, [_label(table), *table.header])), sized and called, sized


def _needs_no_prices(grid: Grid, table: Found) -> bool:
    """Whether a table may be of bonds or of cash alone."""
    names = grid.cells[table.rows][:, name_headings(table.header)].ravel()
    cash = any(says(lexicon.CASH, name) or name in lexicon.CURRENCIES for name in set(names))
    return cash or (len(names) > 0 and "duration" in _understood(table.header))


def find_tables(grid: Grid, request: Request, header_row: int | None = None) -> list[Found]:
    """The tables of positions. Blocks under the same header are one table."""
    headers = _header_rows(grid) if header_row is None else [header_row]
    tables = [table for table in _tables(grid, headers) if len(table.rows)]
    priced = [table for table in tables if grid.priced[table.rows].any()]
    priced = priced or [table for table in tables if _needs_no_prices(grid, table)]
    if not priced:
        texts = [cell for cell in grid.cells[-5:][~grid.amounts[-5:]] if cell]
        raise InputError(
            f"no line has a size and a name with prices. It has {listing(texts) or 'no names'}; "
            f"the prices are of {listing(grid.names.labels) or 'nothing'}"
        )
    best = max(priced, key=_merit)
    held, usual = set(grid.cells[best.rows][grid.priced[best.rows]]), _understood(best.header)
    kept: dict[tuple[str, ...], list[Found]] = {}
    for table in tables:
        (allowed, called, sized), twin = _merit(table), table.header == best.header
        roles, own = _understood(table.header), grid.cells[table.rows][grid.priced[table.rows]]
        listed = allowed and sized and (len(own) or {"name", "quantity"} <= set(roles))
        # Under other headings, the same names are another view, and dated lines may be trades.
        further = held.isdisjoint(own) and (called or "date" not in roles or "date" in usual)
        further |= called and _label(table) == _label(best)
        # Another account's block may have a column more or less.
        shared = len({*map(lexicon.plain, table.header)} & {*map(lexicon.plain, best.header)})
        alike = shared >= max(len(table.header), len(best.header)) - _ODD_COLUMNS
        further |= (
            alike and "date" not in roles and bool(_label(table)) and not held.issuperset(own)
        )
        if table is best or (not _is_activity(_label(table)) if twin else listed and further):
            kept.setdefault(tuple(table.header), []).append(table)
        elif twin or (allowed and not held.issuperset(own)):
            request.caution(f"left out the table from line {grid.lines[table.rows[0]]} on")
        else:
            request.note("left out the tables that are no positions")
    return [_joined(blocks, sum(map(len, kept.values())) > 1) for blocks in kept.values()]


def _joined(blocks: list[Found], several: bool) -> Found:
    """With each block named by the nearest line above it that tells it from the others."""
    shared = set.intersection(*(set(block.titles) for block in blocks)) if blocks[1:] else set()
    title, names = "", []
    for block in blocks:
        title = next((text for text in reversed(block.titles) if text not in shared), title)
        names += [title * several] * len(block.rows)
    return Found(blocks[0].header, np.concatenate([block.rows for block in blocks]), [], names)
