"""Column names from no, one or several header rows."""

import re
from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from itertools import accumulate
from unicodedata import normalize

import numpy as np
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading.cells import CLOCK, CURRENCY, DATE, DIGIT_DATE, NUMBER, Table, filled, share
from fdes._reading.headings import names_a_date
from fdes._reading.lexicon import FIELDS, PERCENT, TICKERS, plain
from fdes._reading.request import Request, counted, listing, option

_UNIT = re.compile(rf"(?i)(in )?({CURRENCY}|%|percent|pct|bps?|points|units?|-+)|[(\[].*[)\]]")
_PERCENT = re.compile(rf"(?i)%|\b({PERCENT})\b")
_MOST_ROWS = 12

Row = list[str]


def name_columns(body: Table, above: Table, top: int, anchor: int, request: Request) -> Table:
    """Name the columns of `body` from the rows of `above`, which from `top` on are its own."""
    used = [i for i, cells in enumerate(body.columns) if filled(cells).any()]
    values = [i for i in used if i != anchor] or used
    indices = _header_rows(above, top, values, request)
    rows = [_aligned(body, above, index, used) for index in indices]
    titles = [" ".join(above.row(i)) for i in range(min(len(above), 100)) if i not in indices]
    if len(above) > len(rows):
        request.note(f"ignored {counted(len(above) - len(rows), 'line')} above the table")
    if len(rows) != 1:
        request.note(f"header of {len(rows)} rows" if rows else "no header")
    names = _combine(rows, anchor, values) if rows else [""] * len(body.columns)
    width = max(used[-1], *(i for i, name in enumerate(names) if name), 0) + 1
    surplus = None
    if (declared := _declared_width(body, above, indices, names) or width) < width:
        beyond = [pc.if_else(filled(cells), cells, None) for cells in body.columns[declared:width]]
        width, surplus = declared, pc.coalesce(*beyond, "")
    names = distinct([_clean(name) for name in names[:width]], request)
    units = [row for row in rows if _is_units(row, values)]
    percent = [
        n for i, n in enumerate(names) if _PERCENT.search(" ".join([n, *(u[i] for u in units)]))
    ]
    return replace(
        body,
        columns=body.columns[:width],
        names=names,
        surplus=surplus,
        titles="\n".join(titles),
        named=bool(rows),
        percent=frozenset(percent),
    )


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column \d+", name))


def distinct(names: list[str], request: Request) -> list[str]:
    """The names with blanks filled and repeats numbered."""
    if all(names) and len(set(names)) == len(names):
        return names
    result, seen, taken = [], Counter[str](), set(names)
    for place, name in enumerate(names, 1):
        label = name = name or f"column {place}"
        while seen[name] and label in taken:
            seen[name] += 1
            label = f"{name} ({seen[name]})"
        seen[name] = seen[name] or 1
        taken.add(label)
        result.append(label)
    if repeated := [name for name, count in seen.items() if count > 1]:
        request.note(f"numbered the repeated names {listing(repeated)}")
    return result


def _clean(name: str) -> str:
    """One line, without the apostrophe that keeps a name from being a formula."""
    return re.sub(r"^'(?=[-=+@])", "", re.sub(r"\s*\n\s*", " ", normalize("NFC", name)))


def _header_rows(above: Table, top: int, values: list[int], request: Request) -> list[int]:
    if request.header_rows is not None:
        return list(range(len(above) - request.header_rows, len(above)))
    indices: list[int] = []
    for index in range(len(above) - 1, max(top, len(above) - _MOST_ROWS) - 1, -1):
        row = above.row(index)
        if all(re.fullmatch(r"[-=_:+]*", cell) for cell in row):
            continue
        if indices and above.lines[index + 1] - above.lines[index] > 1:
            break
        comment = row[0].startswith(("```", "sep=")) or (row[0].startswith("#") and bool(indices))
        names_values = any(row[i] for i in values) or (
            bool(row[0]) and values == [1] and row[0].isalnum() and not indices
        )
        if comment or not (names_values or (not indices and any(map(names_a_date, row)))):
            break
        indices.insert(0, index)
    return indices


def _aligned(body: Table, above: Table, index: int, used: list[int]) -> Row:
    """A header row, moved right if it has no field for the row names, as R writes it."""
    row = above.row(index)
    row[0] = row[0].removeprefix("# ")
    if above.fields is None or body.fields is None:
        return row
    if not (body.fields == above.fields[index] + 1).all() or used[-1] != above.fields[index]:
        return row
    if names_a_date(row[0]) and not share(body.columns[1], f"{DATE}|{CLOCK}") > 0.5:
        return row
    labels = body.columns[0]
    counts = labels[0].as_py() in ("0", "1") or not share(labels, NUMBER) > 0.5
    return ["", *row[:-1]] if counts or share(labels, DIGIT_DATE) > 0.9 else row


def _declared_width(body: Table, above: Table, indices: list[int], names: Row) -> int | None:
    """How many fields a line should have, where lines can differ."""
    if body.fields is None or above.fields is None:
        return None
    if not indices:
        return int(np.bincount(body.fields).argmax())
    return max(above.fields[indices].max(), *(i + 1 for i, name in enumerate(names) if name), 0)


def _is_units(row: Row, values: list[int]) -> bool:
    return all(_UNIT.fullmatch(row[i]) for i in values if row[i])


def _combine(rows: list[Row], anchor: int, values: list[int]) -> Row:
    """The row that best tells the columns apart, joined to a second one where it cannot alone."""

    def variety(*levels: Row) -> int:
        return len({tuple(level[i] for level in levels) for i in values if levels[0][i]})

    def merit(row: Row) -> tuple[bool, int, bool, bool]:
        named = not _is_units(row, values) or (names_a_date(row[anchor]) and variety(row) > 0)
        return named, variety(row), plain(row[anchor]) in TICKERS, names_a_date(row[anchor])

    best = max(reversed(rows), key=merit)
    others = [_spanned(row, anchor) for row in reversed(rows) if row is not best]
    second = max(others, key=lambda row: variety(best, row), default=None)
    if second is not None and variety(best, second) == variety(best):
        of_fields = all(plain(best[i]) in FIELDS for i in values)
        second = next((row for row in others if of_fields and plain(row[anchor]) in TICKERS), None)
    names = []
    for i, name in enumerate(best):
        stack = [row[i] for row in reversed(rows) if row[i]]
        if i == anchor and any(map(names_a_date, stack)):
            name = next(filter(names_a_date, stack))
        elif second and name and i != anchor:
            name = f"{second[i]} {name}".strip()
        names.append(name or next(iter(stack), ""))
    return names


def _spanned(row: Row, anchor: int) -> Row:
    """A row of group names with each carried over the blanks of its merged cell."""
    blanked = [cell if i != anchor else "" for i, cell in enumerate(row)]
    spread = list(accumulate(blanked, lambda last, cell: cell or last, initial=""))[1:]
    spread[anchor] = row[anchor]
    return spread


def match_name(wanted: str, names: list[str]) -> int | None:
    """The place of a name, in another letter case if there is no doubt."""
    if wanted in names:
        return names.index(wanted)
    close = [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]
    return close[0] if len(close) == 1 else None


def find_column(argument: str, wanted: str, names: list[str]) -> int:
    index = match_name(wanted, names)
    if index is None:
        close = get_close_matches(wanted, names, 1)
        hint = f"; did you mean {listing(close)}?" if close else ""
        raise InputError(
            f"{option(argument)} names {wanted!r}, but there is only {listing(names)}{hint}"
        )
    return index
