"""Finding the table of positions in a file. The names that have prices show where it is."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path

from fdes._errors import InputError
from fdes._portfolio.headings import is_heading, is_unit
from fdes._reading import binary, files
from fdes._reading.cells import Table, as_text, is_number
from fdes._reading.encoding import to_utf8
from fdes._reading.request import Request, listing
from fdes._writing.tidy import from_spreadsheet_text

_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "b": 1e9, "bn": 1e9}
_MULTIPLE = re.compile(rf"(?i)(?<=\d) ?({'|'.join(_MULTIPLES)})\b")
_MOST_BYTES = 2**25

Rows = dict[int, list[str]]  # By line number.


def split_multiple(cell: str) -> tuple[str, float]:
    """A number without its k, m or bn, and the factor that this stands for."""
    found = _MULTIPLE.search(cell)
    return (_MULTIPLE.sub("", cell, 1), _MULTIPLES[found[1].lower()]) if found else (cell, 1.0)


def is_amount(cell: str) -> bool:
    return is_number(split_multiple(cell)[0])


class Names:
    """The series that have prices, found as people type them."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)
        self._exact = {label: i for i, label in enumerate(labels)}
        self._loose: dict[str, int | None] = {}
        for i, key in enumerate(map(self._key, labels)):
            self._loose[key] = None if key in self._loose else i

    @staticmethod
    @lru_cache(maxsize=2**15)
    def _key(name: str) -> str:
        # A spreadsheet drops the zeros before a code, and vendors write BRK.B, BRK-B or BRK/B.
        name = unicodedata.normalize("NFKC", from_spreadsheet_text(name))
        name = " ".join(name.casefold().split()).removesuffix(":")
        name = name.removesuffix(" us equity")  # Elsewhere, the same letters are another company.
        return re.sub(r"^0+(?=\d+$)", "", re.sub("[-/]", ".", name))

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._loose.get(self._key(name)) if name else None)

    def count(self, cells: Sequence[str]) -> int:
        return len({self.find(cell) for cell in set(cells)} - {None})


@dataclass(frozen=True)
class Sheet:
    header: list[str]  # Empty texts if there is none.
    rows: Rows  # All as wide as the header.
    name_column: int
    separator: str = ""
    titles: str = ""  # What stands above the header.

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows.values()]


def _rows_of(table: Table) -> Rows:
    cells = zip(*(as_text(column).to_pylist() for column in table.columns), strict=True)
    return dict(zip(table.lines.tolist(), map(list, cells), strict=True))


def _split(text: str, separator: str) -> Rows:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return {line: [cell.strip() for cell in row] for line, row in enumerate(reader, 1)}
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is damaged ({error})") from None


def _readings(data: bytes, request: Request) -> Iterator[tuple[str, Rows]]:
    """Each way to see the file as cells, with its separator."""
    if (table := binary.read(data, request)) is not None:
        rows = ({0: table.names} if table.names else {}) | _rows_of(table)
        yield "", rows
        if all(len(row) == 1 for row in rows.values()):  # A CSV file that was never split.
            yield from _readings("\n".join(row[0] for row in rows.values()).encode(), request)
    else:
        text = to_utf8(data, request).decode()
        for separator in request.separator or "\t;|, ":
            yield separator, _split(text, separator)


def _columns(rows: Rows) -> list[list[str]]:
    width = max(map(len, rows.values()), default=0)
    files.check_size(len(rows), width)
    return [[row[j] if j < len(row) else "" for row in rows.values()] for j in range(width)]


def _priced(rows: Rows, names: Names) -> tuple[int, int]:
    """The most names that one column has with an amount beside them, and that column."""

    def beside_amounts(j: int) -> list[str]:
        return [
            row[j]
            for row, at in zip(rows.values(), amounts, strict=True)
            if at - {j} and j < len(row)
        ]

    amounts = [{j for j, cell in enumerate(row) if is_amount(cell)} for row in rows.values()]
    counts = [names.count(beside_amounts(j)) for j in range(len(_columns(rows)))] or [0]
    return max(counts), counts.index(max(counts))


def _upright(rows: Rows, names: Names) -> Rows:
    """The rows with a position in each, also where the names were typed side by side."""
    rows = {line: row for line, row in rows.items() if any(row)}
    if len(rows) <= 4:
        turned = dict(enumerate(_columns(rows), 1))
        if _priced(turned, names)[0] > _priced(rows, names)[0]:
            return turned
    return rows


def _header_line(rows: Rows, names: Names, at: int) -> int | None:
    """Of the lines above the first priced name, the one that names the columns."""
    priced = [
        line
        for line, row in rows.items()
        if at < len(row)
        and names.find(row[at]) is not None
        and any(map(is_amount, row[:at] + row[at + 1 :]))
    ]
    numeric = [j for j, cell in enumerate(rows[priced[0]]) if j != at and is_amount(cell)]
    above = {line: row for line, row in rows.items() if line < priced[0]}
    fitting = [
        line
        for line, row in above.items()
        if any(row[j] and not is_amount(row[j]) for j in numeric if j < len(row))
        and (at >= len(row) or names.find(row[at]) is None or is_heading(row[at]))
    ]
    return max(fitting, key=lambda line: (sum(map(is_heading, above[line])), line), default=None)


def locate(rows: Rows, names: Names, separator: str = "", header_line: int | None = None) -> Sheet:
    """The header and the rows below it."""
    count, at = _priced(rows, names)
    if not count:
        texts = [
            cell for row in list(rows.values())[-5:] for cell in row if cell and not is_amount(cell)
        ]
        raise InputError(
            f"no line has a size and a name with prices. It has {listing(texts) or 'no names'}; "
            f"the prices are of {listing(names.labels)}"
        )
    top = _header_line(rows, names, at) if header_line is None else header_line
    body = {line: row for line, row in rows.items() if top is None or line > top}
    width = max(map(len, body.values()))
    header = [] if top is None else rows[top]
    under = body[first := min(body)]
    if header and not any(under[at : at + 1]) and any(map(is_unit, under)):
        header = [
            " ".join(pair).strip() for pair in zip_longest(header, body.pop(first), fillvalue="")
        ]
    for line, row in body.items():
        if header and any(row[len(header) :]) and any(map(is_amount, row)):
            raise InputError(
                f"line {line} ({listing(row)}) has more cells than the header; "
                "put a number with thousands separators in quotes"
            )
    width = max(width, len(header))
    titles = " ".join(cell for line, row in rows.items() if top and line < top for cell in row)
    padded = {line: row + [""] * (width - len(row)) for line, row in body.items()}
    return Sheet(header + [""] * (width - len(header)), padded, at, separator, titles)


def read_sheet(path: Path, names: Names, request: Request) -> Sheet:
    members = files.unpack(path)
    if len(members) > 1 or len(members[0][1]) > _MOST_BYTES:
        raise InputError("it is no list of positions; give the prices first, then the positions")
    readings = [(mark, _upright(rows, names)) for mark, rows in _readings(members[0][1], request)]
    separator, rows = max(
        readings, key=lambda reading: (_priced(reading[1], names)[0], reading[0] == ",")
    )
    return replace(locate(rows, names), separator=separator)
