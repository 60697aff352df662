"""Lines with fewer or more fields than the header: read if no field in use can have moved."""

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._reading import cells
from fdes._reading.cells import Table
from fdes._reading.numbers import Numbers
from fdes._reading.request import option
from fdes._types import Array

_FAR = 5  # In usual deviations from a column's values nearby.
_MANY_WIDTHS = 20


def check_ragged(table: Table, used: list[int], numbers: Numbers) -> None:
    """Refuse a line in which a lost or a stray separator may have shifted the columns `used`."""
    if table.fields is None:
        return
    width, last = len(table.columns), max(used)
    if table.surplus is not None:
        _check_long(table, last, numbers)
    counts = np.unique(table.fields[(table.fields < width) & (table.fields > 1)]).tolist()
    # A writer that leaves off empty cells at the end of a line shows it in many ways.
    trims = len(counts) > _MANY_WIDTHS and table.separator != " "
    for count in [] if trims else counts:
        rows = np.flatnonzero(table.fields == count)
        if len(wrong := rows[~_short_but_sound(table, rows, count, last, numbers)]):
            raise InputError(
                f"line {table.lines[wrong[0]]} has {count} fields where the table has {width}, "
                "and which are missing is unclear: it is cut short, or lacks a separator"
            )
    if table.cut and table.fields[-1] < width and _is_cut(table, table.fields[-1] - 1, last):
        raise InputError(f"line {table.lines[-1]} is cut short; export or download the file again")


def _is_cut(table: Table, column: int, last: int) -> bool:
    """Whether a file that stops in this column of its last line has lost part of a field in use."""
    lengths = [len(cell) for cell in table.columns[column][-6:].to_pylist()]
    return column == 0 or (column <= last and lengths[-1] < min(lengths[:-1], default=0))


def _short_but_sound(table: Table, rows: Array, count: int, last: int, numbers: Numbers) -> Array:
    """Which of the lines with `count` fields lack only their last ones."""
    assert table.fields is not None
    width = len(table.columns)
    wider = np.flatnonzero(table.fields > count)
    if not len(wider):
        return np.full(len(rows), table.separator != " " or last < count)
    # A gap moves every later cell to the left, so a cell that is in its place rules one out.
    pinned, moved = np.zeros((2, len(rows)), bool)
    is_wider = np.r_[False, table.fields > count, False]
    edge = is_wider[rows] | is_wider[rows + 2]  # Farther from a whole line, prices have drifted.
    for column in {min(last, count - 1), count - 1}:
        sources = range(column + 1, column + 1 + width - count)
        own, other = _misfits(table, numbers, rows, wider, column, [*sources[:3], sources[-1]])
        pinned |= (other > _FAR) & (own < np.where(edge, other / 2, np.inf))
        moved |= edge & (own > _FAR) & (other < own / 2)
    if table.separator == " ":
        return pinned & (last < count)
    filled = cells.filled(table.columns[count])
    alone = np.r_[True, filled[:-1]][rows] & np.r_[filled[1:], True][rows]
    unlisted = ((rows < wider[0]) | (rows > wider[-1])) & ~alone
    spelled_out = any(not cells.filled(c)[wider].all() for c in table.columns[1 : count + 1])
    trims = spelled_out and cells.filled(table.columns[-1])[table.fields >= width].all()
    return (pinned & ((last < count) | ~alone)) | (~moved & (unlisted | trims))


def _check_long(table: Table, last: int, numbers: Numbers) -> None:
    """A remark may follow the last field; a value split at its separator may not."""
    assert table.fields is not None and table.surplus is not None
    width = len(table.columns)
    rows = np.flatnonzero((table.fields > width) & cells.filled(table.surplus))
    usual = np.setdiff1d(np.arange(len(table)), rows)
    # A split pushes a number into the first column of text after the fields in use.
    texts = (c for c in table.columns[last + 1 :] if not cells.share(c, r"\d") > 0.5)
    sound = ~cells.matches(next(texts, table.surplus).take(rows), rf"{cells.NUMBER}|^\d")
    if len(usual) and not sound.all():
        sources = range(max(last - int(table.fields.max()) + width, 0), last)
        own, other = _misfits(table, numbers, rows, usual, last, list(sources))
        entire = cells.matches(table.columns[last].take(rows), r"[.,]\d")
        sound |= entire & (other > _FAR) & (own < _FAR)
    if not sound.all():
        row = rows[sound.argmin()]
        raise InputError(
            f"line {table.lines[row]} has {table.fields[row]} fields where the table has {width}; "
            f"quote values that hold the separator, or give {option('separator')} "
            f"or {option('header_rows')}"
        )


def _misfits(
    table: Table, numbers: Numbers, rows: Array, sound: Array, column: int, sources: list[int]
) -> tuple[Array, Array]:
    """How ill a column's cells in `rows` fit that column, and the best fitting of `sources`."""
    after = np.searchsorted(sound, rows)
    near = sound[
        np.unique(np.clip(np.unique(after)[:, None] + np.arange(-8, 8), 0, len(sound) - 1))
    ]
    values = numbers.read_loosely(column, rows)
    empty = cells.absent(table.columns[column].take(rows))

    def misfit(source: int) -> Array:
        known = numbers.read_loosely(source, near)
        places, known = near[np.isfinite(known)], known[np.isfinite(known)]
        if not len(known):  # A column of text, or an empty one.
            return np.where(np.isnan(values), 0, np.inf)
        return np.nan_to_num(_deviations(values, known, np.searchsorted(places, rows)), nan=np.inf)

    own = np.where(empty, np.nan, misfit(column))
    return own, np.min([misfit(source) for source in set(sources)] or [own], axis=0)


def _deviations(values: Array, known: Array, places: Array) -> Array:
    """How many usual deviations each value lies from the known ones around its place."""
    floor = 1e-9
    if known.min() >= 0 < np.median(known):  # Prices and volumes vary by their size.
        tiny = known[known > 0].min() / 10
        with np.errstate(invalid="ignore"):
            values, known, floor = np.log(values + tiny), np.log(known + tiny), 0.02
    window = pd.Series(known).rolling(15, min_periods=1, center=True)
    low, centre, high = (window.quantile(q).to_numpy() for q in (0.2, 0.5, 0.8))
    places = np.minimum(places, len(known) - 1)
    return np.abs(values - centre[places]) / np.maximum((high - low)[places] / 1.7, floor)
