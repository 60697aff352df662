"""Rows into a panel with one value for each time and series, and panels into one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.files import check_size
from fdes._reading.header_rows import distinct, find_column, is_unnamed
from fdes._reading.headings import heading
from fdes._reading.request import Request, counted, listing, option, quoted
from fdes._reading.times import SKIPPED
from fdes._types import Array


class Conflict(InputError):
    """Two values for one time and series, on these lines."""

    def __init__(self, message: str, lines: list[int]) -> None:
        super().__init__(message)
        self.lines = lines


@dataclass
class Panel:
    times: Array  # Ascending dates, or row numbers.
    values: Array
    labels: list[str]
    percent: bool = False
    local: bool = False
    fields: list[str] = field(default_factory=list)  # The names of the columns read.
    # Those of open, high, low and volume that were asked for and found, shaped like `values`.
    bars: dict[str, Array] = field(default_factory=dict)

    @property
    def dated(self) -> bool:
        return self.times.dtype.kind == "M"

    def select(self, names: Sequence[str] | None) -> "Panel":
        if not names:
            return self
        places = places_of(names, self.labels)
        own = len(self.fields) == len(self.labels)  # One column for each series.
        return replace(
            self._at(np.s_[:, places]),
            labels=[self.labels[i] for i in places],
            fields=[self.fields[i] for i in places] if own else self.fields,
        )

    def part(self, start: int, stop: int) -> "Panel":
        """A slice of the series."""
        return replace(self._at(np.s_[:, start:stop]), labels=self.labels[start:stop])

    def rows(self, index: Array | slice) -> "Panel":
        return replace(self._at(index), times=self.times[index])

    def chunked(self, series: int) -> "Panel":
        from dask.array import from_array

        bars = {name: from_array(values, (-1, series)) for name, values in self.bars.items()}
        return replace(self, values=from_array(self.values, (-1, series)), bars=bars)

    def _at(self, index: Any) -> "Panel":
        bars = {name: values[index] for name, values in self.bars.items()}
        return replace(self, values=self.values[index], bars=bars)

    def observed(self) -> "Panel":
        """Without the rows that have no value."""
        keep = ~np.asarray(np.isnan(self.values).all(axis=1))
        if not keep.any():
            raise InputError("it has no values: every cell of its series is empty or missing")
        return self if keep.all() else self.rows(keep)


def places_of(names: Sequence[str], labels: list[str]) -> list[int]:
    exact = {label: i for i, label in enumerate(labels)}
    found = (exact[n] if n in exact else find_column("columns", n, labels) for n in names)
    return list(dict.fromkeys(found))


def from_wide(rows: Panel, lines: Array, request: Request) -> Panel:
    """A panel in order, from one whose rows are a file's."""
    if rows.dated and not (keep := rows.times > SKIPPED).all():
        rows, lines = rows.rows(keep), lines[keep]
    times = rows.times
    if (times[1:] > times[:-1]).all():
        return rows
    if (times[1:] < times[:-1]).all():
        request.note("rows were newest first")
        return rows.rows(np.s_[::-1])
    if not (times[1:] >= times[:-1]).all():
        request.note("sorted the rows by time")
    entries, places, series = _entries(rows)
    return _pivot(entries, series, lines[places], request)


def _entries(panel: Panel) -> tuple[Panel, Array, Array]:
    """The values of a panel in one row each, with the row and the series that they came from."""
    places, series = np.nonzero(~np.isnan(panel.values))
    return replace(panel._at((places, series)), times=panel.times[places]), places, series


def from_long(rows: Panel, names: pa.Array, lines: Array, request: Request) -> Panel:
    """A panel from one column of values and the name of each row's series."""
    encoded = names.dictionary_encode()
    spellings = pd.Index([normalize("NFC", name) for name in encoded.dictionary.to_pylist()])
    codes, found = pd.factorize(spellings)
    series, labels = codes[encoded.indices.to_numpy()], list(found)
    if (alike := pd.Index(map(_letters, labels)).duplicated(keep=False)).any():
        request.caution(f"{listing(list(found[alike]))} are spelled alike, but read as two series")
    # Choose before the values are spread out, which for all series may take too much memory.
    chosen = places_of(request.columns or [label for label in labels if label], labels)
    places = np.full(len(labels), -1)
    places[chosen] = np.arange(len(chosen))
    series, labels = places[series], [labels[i] for i in chosen]
    keep = ~np.isnan(rows.values[:, 0]) & (series >= 0)
    if rows.dated:
        keep &= rows.times > SKIPPED
    entries = replace(rows._at((keep, 0)), times=rows.times[keep], labels=labels)
    return _pivot(entries, series[keep], lines[keep], request)


def _letters(label: str) -> str:
    return normalize("NFKC", label).casefold().strip(" .*")


def _pivot(entries: Panel, series: Array, lines: Array | None, request: Request) -> Panel:
    """Place each value; values that meet must agree, unless the request says which wins."""
    times, values, labels = entries.times, entries.values, entries.labels
    rows, moments = pd.factorize(times, sort=True)
    check_size(len(moments), len(labels), len(values))
    places = rows * len(labels) + series
    panel = np.full(len(moments) * len(labels), np.nan)
    panel[places] = values
    winners: Array | slice = slice(None)
    if repeats := len(places) - int((~np.isnan(panel)).sum()):
        # In a file that runs newest first, a moment's last trade is its first line.
        backwards = lines is not None and bool(
            (times[1:] <= times[:-1]).all() and times[0] > times[-1]
        )
        keep = "last" if (request.duplicates == "last") != backwards else "first"
        winners = ~pd.Index(places).duplicated(keep)
        panel[places[winners]] = values[winners]
        if request.duplicates is None and (differs := panel[places] != values).any():
            one = int(differs.argmax())
            other = int(((places == places[one]) & winners).argmax())
            pair = [] if lines is None else [lines[other], lines[one]]
            where = f" (lines {pair[0]} and {pair[1]})" if pair else ""
            raise Conflict(
                f"{quoted(labels[series[one]])} has two values at {show_label(times[one])}, "
                f"{values[other]:.10g} and {values[one]:.10g}{where}; remove one, keep the "
                f"'first' or 'last' with {option('duplicates')}, or name the column that tells "
                f"series apart with {option('asset_column')}",
                pair,
            )
        request.note(f"dropped {counted(repeats, 'repeated value')}")
    shape = len(moments), len(labels)
    bars = {name: np.full(shape, np.nan) for name in entries.bars}
    for name, placed in bars.items():
        placed.ravel()[places[winners]] = entries.bars[name][winners]
    return replace(entries, times=np.asarray(moments), values=panel.reshape(shape), bars=bars)


def join(panels: list[Panel], files: list[str], request: Request) -> Panel:
    """Several files as one panel. A name in several files is one series."""
    if len({panel.dated for panel in panels}) > 1:
        undated = next(file for file, p in zip(files, panels, strict=True) if not p.dated)
        raise InputError(f"{undated} has no dates, so it cannot be lined up with the other files")
    if len({panel.percent for panel in panels}) > 1:
        request.caution("only some of the files are marked as percent; check that the units agree")
    names = _names(panels, files, request)
    codes = {name: i for i, name in enumerate(dict.fromkeys(n for own in names for n in own))}
    parts, series = [], []
    for panel, own in zip(panels, names, strict=True):
        entries, _, places = _entries(panel)
        parts.append(entries)
        series.append(np.array([codes[name] for name in own])[places])
    entries = Panel(
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.values for part in parts]),
        list(codes),
        bars={
            name: np.concatenate([part.bars.get(name, part.values * np.nan) for part in parts])
            for name in dict.fromkeys(name for part in parts for name in part.bars)
        },
        percent=all(panel.percent for panel in panels),
        local=any(panel.local for panel in panels),
        fields=[name for panel in panels for name in panel.fields],
    )
    return _pivot(entries, np.concatenate(series), None, request)


def _names(panels: list[Panel], stems: list[str], request: Request) -> list[list[str]]:
    """A lone series called Close or the like takes its file's name, unless the files chain."""
    spans = sorted((panel.times[0], panel.times[-1]) for panel in panels)
    in_turn = all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
    alike = (
        len({(re.sub(r"\d", "", s), *p.labels) for s, p in zip(stems, panels, strict=True)}) == 1
    )
    if in_turn and alike:
        request.note("the files follow one another in time, and were joined end to end")
        return [panel.labels for panel in panels]
    if max(Counter(stems).values()) > 1:
        stems = distinct(stems, request)
    return [
        [name if _is_generic(label) and len(panel.labels) == 1 else label for label in panel.labels]
        for name, panel in zip(stems, panels, strict=True)
    ]


def _is_generic(label: str) -> bool:
    return is_unnamed(label) or not heading(label).asset
