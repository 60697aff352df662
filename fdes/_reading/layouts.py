"""Which columns are series: wide, long and open-high-low-close tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells, words
from fdes._reading.bars import adjusted, companions
from fdes._reading.cells import Table
from fdes._reading.headers import find_column, is_unnamed, match_name
from fdes._reading.numbers import Numbers, is_numeric
from fdes._reading.panel import Panel, from_long, from_wide
from fdes._reading.request import NO_COLUMN, Request, listing, option, quoted
from fdes._reading.times import SKIPPED, Times, find_times
from fdes._reading.words import Field, plain, split_field
from fdes._types import Array

_DECIMAL = r"^-?\d+[.,]\d+$"


def to_frame(table: Table, request: Request) -> pd.DataFrame:
    """Every column under its name, in file order; text stays text."""
    times = find_times(table, request, calendar_parts=False)
    columns = _other_columns(table, times, request)
    numbers = Numbers(table, columns, request)
    if request.columns:
        columns = [find_column("columns", name, table.names) for name in request.columns]
    data = {}
    for i in columns:
        name = table.names[i]  # A ticker such as 0700 is a name, not the number 700.
        codes = name == request.asset_column or (
            plain(name) in words.TICKERS and cells.share(table.columns[i], r"^(0\d+$|')") > 0
        )
        numeric = not codes and is_numeric(table.columns[i], request)
        data[name] = numbers.read(i) if numeric else _texts(table.columns[i])
    if not data:
        raise InputError("it has no column besides the dates")
    frame = pd.DataFrame(data)
    if times is None:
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
    if not numeric:
        held = f"; {table.cell(0, columns[0])} is text" if columns else " besides the dates"
        raise InputError(f"it has no column of numbers{held}")
    if times is None:
        _check_undated(table, sorted(set(columns) - set(numeric)), request)
    numbers = Numbers(table, numeric, request)
    numeric = _without_clock(table, numeric, numbers, request)
    table = _name_bars(table, numeric, numbers, request)
    if key is None:
        series = _choose(table, numeric, request)
    else:
        series = _value_of_long(table, numeric, key, request)
    fields = companions(table.names, list(series.values())) if request.bars else []
    if not request.columns:
        taken = {*series.values(), *(i for own in fields for i in own.values())}
        _note_unused(table, sorted(set(columns) - taken), numeric, request)
    values = np.stack([numbers.read(i) for i in series.values()]).T
    if times is not None:
        _check_dated(table, times, ~np.isnan(values).all(axis=1))
    stamps = np.arange(len(values)) if times is None else times.values
    rows = Panel(stamps, values, list(series), bars=_bars(fields, values, numbers))
    if key is None:
        panel = from_wide(rows, table.lines, request)
    else:
        labels = _labels(table, key, ~np.isnan(values[:, 0]))
        panel = from_long(rows, labels, table.lines, request).select(request.columns)
    used = [table.names[i] for i in series.values()]
    panel.percent = numbers.percent.issuperset(used) or "in percent" in table.titles.lower()
    panel.local, panel.fields = times is not None and times.local, used
    return panel


def _bars(fields: list[dict[str, int]], values: Array, numbers: Numbers) -> dict[str, Array]:
    """The other fields of each series, from the columns given, shaped like `values`."""
    bars: dict[str, Array] = defaultdict(lambda: np.full(values.shape, np.nan))
    for series, own in enumerate(fields):
        given = {name: numbers.read_loosely(i) for name, i in own.items()}
        for name, field in adjusted(values[:, series], given).items():
            bars[name][:, series] = field
    return dict(bars)


def _note_unused(table: Table, unused: list[int], numeric: list[int], request: Request) -> None:
    if unused:
        request.note(f"left out {listing([table.names[i] for i in unused])}")
    texts = sorted(set(unused) - set(numeric))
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
        not (nameless or plain(name) in words.COUNTERS)
        or not cells.matches(column, r"^\d{1,9}$").all()
    ):
        return False
    counts = pc.cast(column, pa.int64()).to_numpy()
    if nameless and table.named and index == 0:
        return len(np.unique(counts)) == len(counts) or counts.min() <= 1
    return np.unique(np.diff(counts)).tolist() in ([1], [-1])


def _without_clock(
    table: Table, numeric: list[int], numbers: Numbers, request: Request
) -> list[int]:
    """Without a first column such as `period` or `t` that rises from row to row."""
    name = table.names[numeric[0]]
    if len(numeric) == 1 or not (plain(name) == "t" or words.names_a_date(name)):
        return numeric
    if not (np.diff(numbers.read(numeric[0])) > 0).all():
        return numeric
    request.note(f"{quoted(name)} numbers the rows")
    return numeric[1:]


def _check_dated(table: Table, times: Times, observed: Array) -> None:
    if (wrong := observed & np.isnat(times.values)).any():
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
    named = [i for i in columns if plain(table.names[i]) in words.IDENTIFIERS]
    named = [i for i in named if i in texts or cells.share(table.columns[i], r"^\d+$") == 1]
    tickers = [i for i in named if plain(table.names[i]) in words.TICKERS]
    key = None
    if times is not None and (texts or named):
        others = [i for i in texts if plain(table.names[i]) not in words.TRADE_DETAILS]
        key = _tells_rows_apart(table, times.values, [*tickers, *named, *others])
    if key is None:
        key = next((i for i in tickers if i in texts), None)
        numeric = [table.names[i] for i in columns if i not in texts]
        if len(numeric) > 1 and not any(split_field(name)[1] is not None for name in numeric):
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


def _labels(table: Table, key: int, observed: Array) -> pa.Array:
    labels = cells.as_text(table.columns[key])
    if (nameless := observed & cells.flags(pc.equal(labels, ""))).any():
        line = table.lines[nameless.argmax()]
        raise InputError(f"line {line} has a value but nothing under {quoted(table.names[key])}")
    return labels


def _name_bars(table: Table, numeric: list[int], numbers: Numbers, request: Request) -> Table:
    """Name the columns of a table with no header if they behave as open, high, low and close."""
    if table.named or not 4 <= len(numeric) <= 12 or request.columns or request.value_column:
        return table
    first, high, low, last = bars = np.array([numbers.read(i) for i in numeric[:4]])
    whole = ~np.isnan(bars).any(axis=0)
    inside = (high >= np.maximum(first, last)) & (low <= np.minimum(first, last))
    if not whole.any() or inside[whole].mean() < 0.95 or (high < 1.1 * low)[whole].mean() < 0.5:
        return table
    request.note("the first four columns of numbers behave as open, high, low and close")
    names = dict(zip(numeric, ("open", "high", "low", "close"), strict=False))
    return replace(table, names=[names.get(i, name) for i, name in enumerate(table.names)])


def _choose(table: Table, numeric: list[int], request: Request) -> dict[str, int]:
    """The label and the column of each series."""
    series = _by_field(table, numeric, request)
    if not request.columns:
        return series
    labels, chosen = list(series), {}
    for name in request.columns:
        if name in series or (name not in table.names and match_name(name, labels) is not None):
            label = name if name in series else labels[find_column("columns", name, labels)]
            chosen[label] = series[label]
        else:
            known = list(dict.fromkeys([*table.names, *labels]))
            index = find_column("columns", name, known)
            chosen[known[index]] = index
    return chosen


def _value_of_long(table: Table, numeric: list[int], key: int, request: Request) -> dict[str, int]:
    """The one column of values of a long table."""
    series = _by_field(table, numeric, request)
    wanted = [("", field) for field in Field if field <= Field.VALUE]
    series = {name: i for name, i in series.items() if split_field(name) in wanted} or series
    if len(series) > 1:
        raise InputError(
            f"{quoted(table.names[key])} names the series, but any of {listing(list(series))} "
            f"could hold their values; choose one with {option('value_column')}"
        )
    return series


def _by_field(table: Table, numeric: list[int], request: Request) -> dict[str, int]:
    """Of the columns that describe one asset keep its price; keep every other column."""
    names = table.names
    if request.value_column is not None:
        return _named_field(names, numeric, request.value_column)
    assets: dict[str, list[tuple[Field, int]]] = defaultdict(list)
    for i in numeric:
        asset, field = split_field(names[i])
        if field is not None:
            assets[asset].append((field, i))
    series = {i: names[i] for i in numeric}
    for asset, fields in assets.items():
        field, best = _best(table, fields)
        if len(fields) < 2 or field > Field.VALUE:
            continue
        if not asset and 3 * len(fields) < len(numeric) and len(fields) < 4:
            continue  # Tickers such as LOW and NAV in a wide table.
        if not request.columns:
            request.note(f"values from {quoted(names[best].replace(asset, '').strip(' _.:/-'))}")
        if not asset and not any(len(f) > 3 for a, f in assets.items() if a):
            return {names[best]: best}
        for _, i in fields:
            del series[i]
        series[best] = asset if asset and asset not in names else names[best]
    kept = {i: label for i, label in series.items() if plain(label) not in words.VOLUMES} or series
    return {kept[i]: i for i in sorted(kept)}


def _best(table: Table, fields: list[tuple[Field, int]]) -> tuple[Field, int]:
    """The preferred field among those that hold anything."""
    ranked = sorted(fields)
    filled = (pair for pair in ranked if not np.isnan(cells.share(table.columns[pair[1]], "")))
    best = next(filled, ranked[0]) if len(ranked) > 1 else ranked[0]
    return best if best[0] <= Field.LAST else ranked[0]


def _named_field(names: list[str], numeric: list[int], wanted: str) -> dict[str, int]:
    """The column called `wanted`, or that field of every asset."""
    if match_name(wanted, names) is None:
        assets = {i: split_field(names[i])[0] for i in numeric}
        fields = {i: plain(names[i].replace(asset, "", 1)) for i, asset in assets.items()}
        if series := {
            assets[i] or names[i]: i for i in numeric if fields[i] == plain(wanted) != ""
        }:
            return series
    index = find_column("value_column", wanted, names)
    return {names[index]: index}
