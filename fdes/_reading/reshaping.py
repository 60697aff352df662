"""Grids that are not one table with time running down: side by side, or a year to a row."""

import re
from collections import Counter
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells
from fdes._reading.cells import DATE, DIGIT_DATE, NUMBER, SERIAL, Table, is_number, matches
from fdes._reading.headings import heading, names_a_date
from fdes._reading.lexicon import DATES, MONTHS, ROMAN_MONTHS, TOTALS, Field, plain
from fdes._reading.request import NO_COLUMN, Request, listing, option, quoted
from fdes._reading.times import read_column
from fdes._types import Array

_TOP = 40  # Rows in which a table is expected to begin.
_YEAR = r"(?:18|19|20)\d\d"
_YEAR_CELL = rf"^(?:FY ?)?({_YEAR})(?:[.,]0+|\W?\*+|/[2-9]\d|/1[3-9])?$"


def may_be_reshaped(table: Table) -> bool:
    """Whether a table with types is worth spelling out as text for the two readings below."""
    kinds = [column.type for column in table.columns]
    dates = [
        i
        for i, kind in enumerate(kinds)
        if pa.types.is_timestamp(kind)
        or (not pa.types.is_floating(kind) and cells.share(table.columns[i][:_TOP], DATE) > 0.5)
        or "dat" in table.names[i].lower()
    ]
    if dates:
        return dates[-1] - dates[0] >= len(dates)
    return len(table) <= _TOP or bool(_periods(table.names))


def side_by_side(grid: Table, request: Request) -> list[tuple[str, Table]]:
    """The title and the cells of each table, where series come with their own columns of dates."""
    picked = request.time_column and (request.columns or request.value_column)
    if len(grid.columns) < 4 or picked or request.time_column == NO_COLUMN:
        return []
    dated = _date_columns(grid, request.skip_rows)
    if len(dated) < 2:
        return []
    width, (first, *later) = len(grid.columns), dated

    def has_values(start: int, stop: int) -> bool:
        return any(cells.share(c[dated[first] :], NUMBER) > 0.5 for c in grid.columns[start:stop])

    starts = [first]
    for i in later:
        twins = dated[i] and _words(grid, first, dated[first]) == _words(grid, i, dated[i])
        if has_values(starts[-1] + 1, i) and (
            twins or (not request.time_column and _is_calendar(grid, first, i, dated, request))
        ):
            starts.append(i)
    # Columns that stand before the first dates, such as a ticker, may stand before the others too.
    steps = set(np.diff(starts).tolist())
    lead = first if len(steps) == 1 and first < min(steps) >= width - starts[-1] + first else 0
    if lead and starts[-1] == width - 1 and width != len(starts) * min(steps):
        lead = 0  # Dates in the last column end a table only if all the tables are as wide.
    if not lead:
        starts = [i for i, stop in pairwise([*starts, width]) if has_values(i + 1, stop)]
    if len(starts) < 2:
        return []
    request.note(f"{len(starts)} tables side by side, each with its own dates")
    cuts = list(pairwise([0, *(i - lead for i in starts[1:]), width]))
    if grid.cut and grid.fields is not None and grid.fields[-1] < width:
        grid = replace(grid, cut=False)
    parts = [_columns(grid, start, stop) for start, stop in cuts]
    if dated[first] and not (request.columns or request.value_column):
        parts = _with_prices(parts, dated[first], request)
    return list(zip(_titles(parts, dated[first]), parts, strict=True))


def _columns(grid: Table, start: int, stop: int) -> Table:
    fields = None if grid.fields is None else np.clip(grid.fields - start, 0, stop - start)
    cut = grid.cut and stop == len(grid.columns)
    return replace(grid, columns=grid.columns[start:stop], fields=fields, cut=cut)


def _date_columns(grid: Table, skip: int) -> dict[int, int]:
    """The columns in which a run of dates begins near the top, and the row where it does."""
    skipped = int(np.searchsorted(grid.lines, skip, "right"))
    top = pa.concat_arrays([column[skipped : skipped + _TOP] for column in grid.columns])
    spelled, digits = (
        matches(top, pattern).reshape(len(grid.columns), -1)
        for pattern in (DATE, f"{DIGIT_DATE}|{SERIAL}")
    )
    found = {}
    for i in np.flatnonzero((spelled | digits).any(axis=1)).tolist():
        start, _ = max(cells.runs(spelled[i] | digits[i]).tolist(), key=lambda r: r[1] - r[0])
        row = skipped + start
        if spelled[i, start]:
            named = True
        elif row:
            named = names_a_date(grid.columns[i][row - 1].as_py())
        else:
            named = cells.share(grid.columns[i], rf"^{_YEAR}[01]\d[0-3]\d$") == 1
        if named:
            found[i] = row
    first = min(found.values(), default=0)
    return found if sum(row == first for row in found.values()) < 0.7 * len(grid.columns) else {}


def _words(grid: Table, column: int, top: int) -> set[str]:
    """Those in the name above a column's first row, without the numbers of repeated names."""
    name = grid.columns[column][top - 1].as_py() if top and column < len(grid.columns) else ""
    return set(re.findall(r"[^\d ]+", plain(name)))


def _with_prices(parts: list[Table], top: int, request: Request) -> list[Table]:
    """Without the tables of a volume or a high alone, where each field has its own dates."""
    heads = [
        [cell for cell in part.row(top - 1) if cell and not names_a_date(cell)] for part in parts
    ]
    fields = [min((heading(cell).field for cell in own), default=Field.UNKNOWN) for own in heads]
    priced = any(
        f <= Field.LAST and len("".join(own)) > 4 for f, own in zip(fields, heads, strict=True)
    )
    spare = [priced and Field.OPEN <= field < Field.UNKNOWN for field in fields]
    if any(spare):
        request.note(f"left out {listing([own[0] for own in compress(heads, spare)])}")
    return [part for part, drop in zip(parts, spare, strict=True) if not drop]


def _is_calendar(
    grid: Table, first: int, other: int, tops: dict[int, int], request: Request
) -> bool:
    """Whether further dates are a series' own, and no detail of the row such as its settlement."""
    if tops[other] != tops[first]:
        return False
    try:
        own, theirs = (_dates(grid, i, tops[i], request) for i in (first, other))
    except InputError:
        return False
    steps = np.sign(np.diff(theirs))
    if len(set(steps.tolist())) != 1 or not steps.all():
        return False
    if len(own) != len(theirs):
        return True
    days = (theirs - own) / 86_400e9
    if (np.abs(days) < 1).all():  # The same moment, or the end of its bar.
        return not tops[other] and not days.any()
    name, beside = (_words(grid, i, tops[other]) - DATES for i in (other, other + 1))
    if np.ptp(days) > 5 or (np.abs(days) > 10).any() or not days.all() or set() < name <= beside:
        return True
    if not name:
        request.caution(
            f"the dates in column {other + 1} differ by a few days from those in column "
            f"{first + 1}, which were used for every series; choose with {option('time_column')}"
        )
    return False


def _dates(grid: Table, column: int, top: int, request: Request) -> Array:
    """The unbroken run of dates from row `top` down, in nanoseconds."""
    texts = grid.columns[column][top:]
    dated = np.r_[matches(texts, f"{DATE}|{DIGIT_DATE}|{SERIAL}"), False]
    count = int(dated.argmin())
    if dated[count:].sum() > 2:
        return np.zeros(0)
    return read_column("date", texts[:count], replace(request, notes=[])).values.view(np.int64)


def _titles(parts: list[Table], top: int) -> list[str]:
    """From the nearest row above the header that tells the tables apart."""
    for row in reversed(range(top)):
        texts = [[cell for cell in part.row(row) if cell] for part in parts]
        titles = [own[-1] for own in texts if own and (len(own) == 1 or row < top - 1)]
        if len(set(titles)) == len(parts):
            return titles
    return [""] * len(parts)


def by_year(grid: Table, request: Request) -> Table | None:
    """One row a period, from a grid of years against months or quarters."""
    if request.time_column or request.columns or request.value_column or len(grid) > 100_000:
        return None
    edges = pa.concat_arrays([column[:_TOP] for column in (*grid.columns[:3], grid.columns[-1])])
    if not 3 <= len(grid.columns) <= 400 or not matches(edges, _YEAR_CELL).any():
        return None
    grid = grid.rows(grid.lines > request.skip_rows)
    for top in range(min(len(grid), _TOP)):
        if periods := _periods(grid.row(top)):
            return _melted(grid, top, periods, request)
    if len(grid) <= 2 * _TOP and (periods := _periods(grid.columns[0].to_pylist())):
        columns = [pa.array(grid.row(row)) for row in range(len(grid))]
        turned = Table(columns, np.arange(len(grid.columns)) + 1, separator=grid.separator)
        return _melted(turned, 0, periods, request)
    return None


def _periods(row: list[str]) -> dict[int, int]:
    """The month that ends the period of each cell, if the cells name those of a whole year."""
    words = [plain(cell) for cell in row]
    # A word that all the months share, as in ret_jan and ret_feb, is no part of their names.
    shared = {w for w, n in Counter(" ".join(words).split()).items() if n >= 12}
    words = [" ".join(w for w in word.split() if w not in shared) for word in words]
    initials = "".join(word if len(word) == 1 else "?" for word in words).find("jfmamjjasond")
    if initials >= 0:
        return {initials + i: i + 1 for i in range(12)}
    named = {i: MONTHS[word] for i, word in enumerate(words) if word in MONTHS}
    numbers = {i: re.fullmatch(r"m?(\d\d?)[月월]?", word) for i, word in enumerate(words)}
    numbered = {i: int(found[1]) for i, found in numbers.items() if found}
    numbered = numbered or {
        i: ROMAN_MONTHS.index(w) + 1 for i, w in enumerate(words) if w in ROMAN_MONTHS
    }
    quarters = {
        i: 3 * int(w[-1]) for i, w in enumerate(words) if re.fullmatch(r"(q|qtr ?)[1-4]", w)
    }
    if len(set(named.values())) == len(named) >= 10:
        return named
    for found, year in ((numbered, range(1, 13)), (quarters, (3, 6, 9, 12))):
        if sorted(found.values()) == list(year):
            return found
    return {}


def check_not_months(names: list[str], remedy: str) -> None:
    """Refuse to take the months of a year for series."""
    if len(names) <= _TOP and len(_periods(names)) >= 10:
        raise InputError(f"it is a table of years against months, which are no series; {remedy}")


def _melted(grid: Table, top: int, periods: dict[int, int], request: Request) -> Table | None:
    rows = [grid.row(i) for i in range(len(grid))]
    others = [i for i in range(len(grid.columns)) if i not in periods]
    years = [[re.match(_YEAR_CELL, row[i]) for row in rows] for i in others]
    counts = [sum(map(bool, column[top + 1 :])) for column in years]
    rest = (i for i, count in zip(others, counts, strict=True) if not count)
    if not any(counts) or any(cells.share(grid.columns[i][top:], DATE) > 0.5 for i in rest):
        return None
    months = list(periods.values())
    if months != sorted(months) and {step % 12 for step in np.diff(months)} <= {1, 3}:
        raise InputError(
            f"its years begin with {quoted(rows[top][min(periods)])}, so the calendar year of each "
            "cell is unclear; write one row for each period, with its date"
        )
    place = counts.index(max(counts))
    keys = [i for i in others if i < min(periods) and i != others[place] and rows[top][i]]
    keys = [i for i in keys if cells.share(grid.columns[i][top + 1 :], NUMBER) < 0.5]
    melted: list[list[str]] = []
    lines = []
    for index in range(top + 1, len(rows)):
        row, year = rows[index], years[place][index]
        if _periods(row) == periods and melted:
            request.caution(f"ignored a further table from line {grid.lines[index]} on")
            break
        if year:
            _check_year(grid, index, top, periods)
            melted += [
                [f"{year[1]}-{m:02}", *(row[k] for k in keys), row[i]] for i, m in periods.items()
            ]
            lines += [grid.lines[index]] * len(periods)
        elif any(years[place][index:]) and any(is_number(row[i]) for i in periods):
            label = row[others[place]]
            if plain(label) not in TOTALS:
                raise InputError(f"{quoted(label)} (line {grid.lines[index]}) is not a year")
    request.note("a table of years against months or quarters, read period by period")
    names = ["date", *(rows[top][k] for k in keys), "value"]
    titles = "\n".join(" ".join(row) for row in rows[:top])
    columns = cells.from_rows(melted, len(names))
    return Table(columns, np.array(lines), names, separator=grid.separator, titles=titles)


def _check_year(grid: Table, index: int, top: int, periods: dict[int, int]) -> None:
    """Refuse a year whose cells may stand under the wrong months."""
    if grid.fields is None or grid.fields[index] == grid.fields[top]:
        return
    row, count = grid.row(index), grid.fields[index]
    has_total = max(periods) + 1 < grid.fields[top]
    latest = pc.max(grid.columns[0].filter(matches(grid.columns[0], f"^{_YEAR}"))).as_py() == row[0]
    if count > grid.fields[top] and not any(row[grid.fields[top] :]):
        return
    if count > grid.fields[top] or not latest or (has_total and _ends_in_total(row[1:count])):
        raise InputError(
            f"line {grid.lines[index]} has {count} fields where the table has {grid.fields[top]}; "
            "keep an empty field for each month with no value"
        )


def _ends_in_total(row: list[str]) -> bool:
    values = [
        float(re.sub(r"[^-\d.]", "", c.replace(",", ".")))
        for c in row
        if re.fullmatch(r"[-+]?\d*[.,]?\d+%?", c)
    ]
    sizes = sum(map(abs, values[:-1]))
    return len(values) > 1 and abs(values[-1] - sum(values[:-1])) <= 0.05 * sizes
