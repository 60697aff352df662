"""From delimited text to cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fdes._errors import InputError
from fdes._reading.cells import DIGIT_DATE, Table, from_rows, is_text, matches
from fdes._reading.files import check_size, undamaged
from fdes._reading.request import SEPARATOR_NAMES, Request, option, quoted

ONE_COLUMN = "\x1f"
# Spaces also occur inside names and dates, so they must explain far more than a mark does.
_WEIGHTS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 1.0, ONE_COLUMN: 0.99, " ": 0.6}


def split(data: bytes, request: Request) -> Table:
    """The cells of UTF-8 text."""
    declared = re.match(rb'"?sep=([!-/:-@|\t])"?[,;\t]*\n', data)
    with undamaged("text"):
        sample = _sample(data, request.skip_rows)
        separator = request.separator or (declared[1].decode() if declared else None)
        separator = separator or _guess(sample, request)
        if separator != ONE_COLUMN:
            words = {mark: word for word, mark in SEPARATOR_NAMES.items()}
            request.note(f"separator {words.get(separator, separator)}")
        table = _split_at_spaces(data) if separator == " " else _split_at(data, separator, sample)
    table.separator, table.cut = separator, not data.endswith(b"\n")
    if b" " in data or b"\t" in data or b'"' in data or not data.isascii():
        trim = pc.ascii_trim_whitespace if data.isascii() else pc.utf8_trim_whitespace
        table.columns = [trim(column) for column in table.columns]
    return table


def _sample(data: bytes, skip: int) -> list[str]:
    """The first lines and some from the middle, which a long preamble does not reach."""
    size, half = 1 << 22, len(data) // 2
    head = data[:size].split(b"\n", skip + 60)[skip : skip + 60]
    middle = data[half : half + size].split(b"\n", 61)[1:-1] if len(data) > 10_000 else []
    lines = [line.decode(errors="replace") for line in head + middle if line.strip()]
    if not lines:
        raise InputError("it is empty" if not skip else f"nothing is left after {skip} lines")
    return lines


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line and separator != " ":
        return line.split(separator)
    return next(csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True), [])


def _guess(sample: list[str], request: Request) -> str:
    """The separator that leaves the most of the text as numbers and dates."""
    starts = [line[:250] for line in sample]

    @cache
    def explained(separator: str) -> float:
        rows = (_fields(line, separator) for line in starts)
        split_rows = (row for row in rows if len(row) > 1 or separator == ONE_COLUMN)
        cells = (cell for row in split_rows for cell in row if not is_text(cell.strip()))
        return _WEIGHTS[separator] * sum(len(cell) + 1 for cell in cells)

    present = [mark for mark in _WEIGHTS if any(mark in line for line in starts)]
    best = max([*present, ONE_COLUMN], key=explained)
    if best == "," and _commas_are_in_numbers(sample, request):
        return ONE_COLUMN
    return best if explained(best) else max("\t;|,", key=lambda mark: sample[-1].count(mark))


def _commas_are_in_numbers(sample: list[str], request: Request) -> bool:
    """Whether lines such as 48,17 are one number each, rather than two."""
    number = r"[-+]?(\d+|\d{1,3}(\.\d{3})+)(,\d+)?|[-+]?\d{1,3}(,\d{3})+(\.\d+)?"
    first = next((i for i, line in enumerate(sample) if re.match(r"\s*[-+,]?\d", line)), 0)
    body = [line.strip() for line in sample[first:] if not is_text(line.split(",")[0].strip())]
    whole = [line for line in body if re.fullmatch(number, line)]
    if len(whole) <= 0.9 * len(body) or all(re.match(DIGIT_DATE, x.split(",")[0]) for x in body):
        return False
    if first:
        return "," not in sample[first - 1]
    if request.decimal or len({line.count(",") for line in body}) > 1:
        return request.decimal != "." or any("," not in line for line in body)
    raise InputError(
        f"{quoted(sample[0])} could be one number or two; add a header, "
        f"or give {option('decimal')} or {option('separator')}"
    )


def _split_at_spaces(data: bytes) -> Table:
    rows = [_fields(line, " ") for line in data.decode().removesuffix("\n").split("\n")]
    fields = np.array([len(row) for row in rows])
    check_size(len(rows), fields.max())
    return Table(from_rows(rows, fields.max()), np.arange(1, len(rows) + 1), fields=fields)


def _split_at(data: bytes, separator: str, sample: list[str]) -> Table:
    """Arrow splits the lines of the usual width; titles, notes and ragged lines are merged in."""
    width = _usual(len(_fields(line, separator)) for line in sample)
    count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + (
        not data.endswith(b"\n")
    )
    check_size(count, width)
    mark = separator.encode()
    if any(f'{separator} "' in line for line in sample):
        data = re.sub(re.escape(mark) + rb' +"(?![' + re.escape(mark) + rb"\n])", mark + b'"', data)
    columns, odd = _parse(data, separator, width)
    fields = np.full(len(columns[0]) + len(odd), width, np.int32)
    if odd:
        rows = [_fields(text, separator) for text in odd.values()]
        fields[list(odd)] = [len(row) for row in rows]
        check_size(len(fields), fields.max())
        columns = _merge(columns, from_rows(rows, fields.max()), list(odd))
    table = Table(columns, np.arange(1, len(fields) + 1, dtype=np.int32), fields=fields)
    _check_quotes(table, data, separator, width, folded=len(table) < count)
    return table


def _usual(widths: Iterable[int]) -> int:
    return max(Counter(widths).items(), key=lambda item: item[0] * item[1])[0] or 1


def _parse(data: bytes, separator: str, width: int) -> tuple[list[pa.Array], dict[int, str]]:
    odd: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(i) for i in range(width)]
    parsed = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 25),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    )
    return [column.combine_chunks() for column in parsed.columns], odd


def _merge(usual: list[pa.Array], odd: list[pa.Array], places: list[int]) -> list[pa.Array]:
    count = len(usual[0])
    is_odd = np.zeros(count + len(places), bool)
    is_odd[places] = True
    order = np.where(is_odd, count + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
    padded = usual + [pa.repeat("", count)] * (len(odd) - len(usual))
    return [pa.concat_arrays(pair).take(order) for pair in zip(padded, odd, strict=True)]


def _check_quotes(table: Table, data: bytes, separator: str, width: int, folded: bool) -> None:
    """Refuse a quotation mark that is never closed, since it swallows the lines after it."""
    last = data[data.rfind(b"\n", 0, -1) + 1 :]
    open_quote = rb'(^|%b)"[^"]*$' % re.escape(separator.encode())
    rows = [len(table) - 1] if last.count(b'"') % 2 and re.search(open_quote, last) else []
    if folded:
        whole_line = (
            rf"\n(?:[^\n]*\x{ord(separator):02x}){{{min(width - 1, 20)}}}[^\n]*\d|\n\d+\b.*\n"
        )
        rows = [
            row
            for cells in table.columns
            for row in np.flatnonzero(matches(cells, whole_line)).tolist()
        ]
    if rows:
        raise InputError(
            f"a quotation mark on line {table.lines[min(rows)]} is never closed: "
            "the file is damaged or cut short"
        )
