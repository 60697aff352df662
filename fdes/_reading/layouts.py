"""Which columns are series: wide, long and open-high-low-close tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells, lexicon
from fdes._reading.bars import adjusted, companions
from fdes._reading.cells import Table, Times
from fdes._reading.codes import without_flags
from fdes._reading.fields import (
    choose,
    name_bars,
    price_among_fields,
    split_factors,
    value_of_long,
    without_counts,
)
from fdes._reading.header_rows import find_column, is_unnamed
from fdes._reading.headings import heading, names_a_date
from fdes._reading.lexicon import Field, plain
from fdes._reading.numbers import Numbers, is_numeric
from fdes._reading.panel import Conflict, Panel, from_long, from_wide
from fdes._reading.profile import Profiles
from fdes._reading.ragged import check_ragged
from fdes._reading.request import NO_COLUMN, Request, listing, option, quoted
from fdes._reading.reshaping import check_not_months
from fdes._reading.times import SKIPPED, find_times
from fdes._types import Array

_DECIMAL = r"^-?\d+[.,]\d+$"


def to_frame(table: Table, request: Request) -> pd.DataFrame:
    """Every column under its name, in file order; text stays text."""
    times = find_times(table, request, calendar_parts=False)
    columns = _other_columns(table, times, request)
    numbers = Numbers(table, columns, request)
    if request.columns:
        columns = [find_column("columns", name, table.names) for name in request.columns]
    check_ragged(table, [0, *columns], numbers)
    data = {}
    for i in columns:
        name = table.names[i]  # A ticker such as 0700 is a name, not the number 700.
        codes = name == request.asset_column or (
            plain(name) in lexicon.TICKERS and cells.share(table.columns[i], r"^(0\d+$|')") > 0
        )
        numeric = not codes and is_numeric(table.columns[i], request)
        data[name] = numbers.read(i) if numeric else _texts(table.columns[i])
    if not data:
        raise InputError("it has no column besides the dates")
    frame = pd.DataFrame(data)
    frame.attrs["percent"] = tuple(name for name in data if name in numbers.percent)
    if times is None or times.values.dtype.kind != "M":
        return frame
    _check_dated(table, times, frame.notna().any(axis=1).to_numpy())
    frame.index = pd.DatetimeIndex(times.values, name="time")
    return frame[times.values > SKIPPED]


def _texts(column: pa.Array) -> Array:
    text = cells.as_text(column)
    return pc.if_else(pc.equal(text, ""), None, text).to_numpy(zero_copy_only=False)


def to_panel(table: Table, request: Request) -> Panel:
    """The series of a table."""
    times = find_times(table, request, calendar_parts=True)
    columns = _other_columns(table, times, request)
    key = _asset_column(table, times, columns, request)
    columns = [i for i in columns if i != key]
    numeric = [i for i in columns if is_numeric(table.columns[i], request)]
    texts = sorted(set(columns) - set(numeric))
    if not numeric:
        held = f"; {table.cell(0, columns[0])} is text" if columns else " besides the dates"
        raise InputError(f"it has no column of numbers{held}")
    if times is None:
        _check_undated(table, texts, request)
    numbers = Numbers(table, numeric, request)
    numeric = _without_labels(table, numeric, numbers, request)
    profiles = Profiles(numbers, None if times is None else times.values, key)
    table = name_bars(table, numeric, profiles, request)
    if key is None:
        series = choose(table, numeric, profiles, request)
    else:
        series = value_of_long(table, numeric, key, profiles, request)
    used = list(series.values())
    check_ragged(table, [*used, key or 0, *(times.columns if times else [])], numbers)
    fields = companions(table.names, used) if request.bars else []
    factors = split_factors(table, used, profiles, request)
    if not request.columns:
        taken = {*used, *(i for own in fields for i in own.values())}
        _note_unused(table, sorted(set(columns) - taken), texts, request)
    values = np.stack([numbers.read(i) for i in used]).T
    names = [table.names[i] for i in used]
    percent = numbers.percent.issuperset(names) or "in percent" in table.titles.lower()
    rows = Panel(np.arange(len(values)), values, list(series), percent, fields=names)
    rows.bars = _bars(fields, values, numbers)
    for place, factor in factors.items():
        for prices in (values, *(own for name, own in rows.bars.items() if name != "volume")):
            prices[:, place] *= factor
    if times is not None:
        _check_dated(table, times, ~np.isnan(values).all(axis=1))
        rows.times, rows.local = times.values, times.local
    try:
        if key is None:
            panel = without_counts(from_wide(rows, table.lines, request), request)
        else:
            labels = _labels(table, key, ~np.isnan(values[:, 0]))
            if times is None:
                rows.times = pd.Series(values[:, 0]).groupby(labels.to_pandas()).cumcount().values
            panel = price_among_fields(from_long(rows, labels, table.lines, request), request)
            if not (
                request.columns
                or request.asset_column
                or plain(table.names[key]) in lexicon.IDENTIFIERS
            ):
                panel = _in_numerical_order(panel)
    except Conflict as conflict:
        raise InputError(f"{conflict}{_what_differs(table, texts, conflict.lines)}") from None
    return replace(panel, values=without_flags(panel.values, panel.fields, request))


def _in_numerical_order(panel: Panel) -> Panel:
    points = pd.to_numeric([label.replace(",", ".") for label in panel.labels], errors="coerce")
    return (
        panel
        if np.isnan(points).any()
        else panel.select([panel.labels[i] for i in np.argsort(points)])
    )


def _what_differs(table: Table, texts: list[int], lines: list[int]) -> str:
    """A hint at the column of text that tells two lines with one time apart."""
    rows = np.searchsorted(table.lines, lines).tolist()
    for i in texts:
        pair = [table.columns[i][row].as_py() for row in rows]
        if pair[0] != pair[1]:
            return (
                f". Under {quoted(table.names[i])} these lines have {listing(pair)}; with that as "
                f"the column, pick one with {option('columns')}"
            )
    return ""


def _bars(fields: list[dict[str, int]], values: Array, numbers: Numbers) -> dict[str, Array]:
    """The other fields of each series, from the columns given, shaped like `values`."""
    bars: dict[str, Array] = defaultdict(lambda: np.full(values.shape, np.nan))
    for series, own in enumerate(fields):
        given = {name: numbers.read_loosely(i) for name, i in own.items()}
        for name, field in adjusted(values[:, series], given).items():
            bars[name][:, series] = field
    return dict(bars)


def _note_unused(table: Table, unused: list[int], texts: list[int], request: Request) -> None:
    if unused:
        request.note(f"left out {listing([table.names[i] for i in unused])}")
    if mixed := [table.names[i] for i in texts if cells.share(table.columns[i], _DECIMAL) > 0]:
        request.caution(
            f"{listing(mixed)} held more text than numbers; if the text marks missing values, "
            f"name it in {option('missing')}"
        )


def _other_columns(table: Table, times: Times | None, request: Request) -> list[int]:
    """The columns left when times, row numbers and nameless empty ones are taken away."""
    columns = [i for i in range(len(table.columns)) if times is None or i not in times.columns]
    columns = [
        i
        for i in columns
        if not is_unnamed(table.names[i]) or not np.isnan(cells.share(table.columns[i], ""))
    ]
    if len(columns) > 1 and _numbers_rows(table, columns[0]):
        request.note(f"{quoted(table.names[columns[0]])} numbers the rows")
        return columns[1:]
    return columns


def _numbers_rows(table: Table, index: int) -> bool:
    name, column = table.names[index], cells.as_text(table.columns[index])
    nameless = is_unnamed(name) or plain(name) == "unnamed 0"
    if (
        not (nameless or plain(name) in lexicon.COUNTERS)
        or not cells.matches(column, r"^\d{1,9}$").all()
    ):
        return False
    counts = pc.cast(column, pa.int64()).to_numpy()
    if nameless and table.named and index == 0:
        return len(np.unique(counts)) == len(counts) or counts.min() <= 1
    return np.unique(np.diff(counts)).tolist() in ([1], [-1])


def _without_labels(
    table: Table, numeric: list[int], numbers: Numbers, request: Request
) -> list[int]:
    """Without identifiers such as `permno`, and a first column such as `t` that only rises."""
    if not request.columns:
        codes = [i for i in numeric if plain(table.names[i]) in lexicon.IDENTIFIERS]
        codes = [i for i in codes if len(pc.unique(table.columns[i])) == 1 < len(table)]
        numeric = [i for i in numeric if i not in codes] or numeric
    name = table.names[numeric[0]]
    if len(numeric) == 1 or not (plain(name) == "t" or names_a_date(name)):
        return numeric
    if not (np.diff(numbers.read(numeric[0])) > 0).all():
        return numeric
    request.note(f"{quoted(name)} numbers the rows")
    return numeric[1:]


def _check_dated(table: Table, times: Times, observed: Array) -> None:
    if (wrong := observed & pd.isna(times.values)).any():
        line = table.lines[wrong.argmax()]
        raise InputError(f"line {line} has values but no date; add the date, or remove the line")


def _check_undated(table: Table, texts: list[int], request: Request) -> None:
    """Refuse to go on without dates if a column may hold some that were not understood."""
    for i in texts if request.time_column is None else []:
        if cells.share(table.columns[i], r"\d\D+\d+\D+\d|\d:\d") > 0.5:
            raise InputError(
                f"{table.cell(0, i)} is not a date that fdes knows; give {option('date_format')}, "
                f"or {option('time_column')} as {NO_COLUMN!r} to number the rows"
            )
    if request.time_column is None and plain(table.names[0]) in lexicon.YEARS:
        check_not_months(table.names, "write its years with four digits")
    request.note("no dates: rows are numbered, and taken as oldest first")


def _asset_column(
    table: Table, times: Times | None, columns: list[int], request: Request
) -> int | None:
    """The column that names each row's series, in a long table."""
    if request.asset_column is not None:
        if request.asset_column == NO_COLUMN and NO_COLUMN not in table.names:
            return None
        return find_column("asset_column", request.asset_column, table.names)
    if len(columns) < 2 or len(columns) > 100:
        return None
    texts = [i for i in columns if not is_numeric(table.columns[i], request)]
    named = [i for i in columns if plain(table.names[i]) in lexicon.IDENTIFIERS]
    named = [i for i in named if i in texts or cells.share(table.columns[i], r"^\d+$") == 1]
    tickers = [i for i in named if plain(table.names[i]) in lexicon.TICKERS]
    key = None
    named += [i for i in columns if plain(table.names[i]) in lexicon.POINTS and len(columns) == 2]
    if times is not None and (texts or named):
        others = [i for i in texts if plain(table.names[i]) not in lexicon.TRADE_DETAILS]
        key = _tells_rows_apart(table, times.values, [*tickers, *named, *others])
    if key is None and times is not None and request.duplicates is None:
        key = _points_of_curves(table, times.values, [i for i in columns if i not in texts])
    if key is None:
        key = next((i for i in tickers if i in texts), None)
        numeric = [table.names[i] for i in columns if i not in texts]
        if len(numeric) > 1 and not any(heading(name).field != Field.UNKNOWN for name in numeric):
            key = key if key is not None and len(pc.unique(table.columns[key])) > 1 else None
    if key is not None:
        request.note(f"long table, series named by {quoted(table.names[key])}")
    return key


def _tells_rows_apart(table: Table, times: Array, candidates: list[int]) -> int | None:
    """The first candidate that accounts for most of the rows that share a time."""
    moments, distinct = pd.factorize(times)
    repeats = len(times) - len(distinct)
    for i in dict.fromkeys(candidates) if repeats > 0.05 * len(times) else []:
        labels = cells.as_text(table.columns[i]).dictionary_encode()
        pairs = moments * len(labels.dictionary) + labels.indices.to_numpy()
        few = len(labels.dictionary) <= 0.7 * len(times)
        if few and len(times) - len(pd.unique(pairs)) < 0.2 * repeats:
            return i
    return None


def _points_of_curves(table: Table, times: Array, numeric: list[int]) -> int | None:
    """A column of numbers, such as a maturity or a delta, whose few values come on every date."""
    if len(numeric) < 2 or (times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all():
        return None
    dates = len(pd.unique(times))
    unnamed = [i for i in numeric if heading(table.names[i]).field == Field.UNKNOWN]
    grids = [i for i in unnamed if dates * len(pc.unique(table.columns[i])) <= 2 * len(times)]
    return _tells_rows_apart(table, times, grids if dates > 1 else [])


def _labels(table: Table, key: int, observed: Array) -> pa.Array:
    labels = cells.as_text(table.columns[key])
    if (nameless := observed & cells.flags(pc.equal(labels, ""))).any():
        line = table.lines[nameless.argmax()]
        raise InputError(f"line {line} has a value but nothing under {quoted(table.names[key])}")
    return labels
