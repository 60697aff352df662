"""Rows into a panel with one value for each time and series, and panels into one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.files import check_size, stem
from fdes._reading.headers import distinct, find_column, is_unnamed
from fdes._reading.request import Request, counted, listing, option, quoted
from fdes._reading.times import SKIPPED
from fdes._reading.words import split_field
from fdes._types import Array


@dataclass
class Panel:
    times: Array  # Ascending dates, or row numbers.
    values: Array
    labels: list[str]
    percent: bool = False
    local: bool = False
    fields: list[str] = field(default_factory=list)  # The names of the columns read.

    @property
    def dated(self) -> bool:
        return self.times.dtype.kind == "M"

    def select(self, names: Sequence[str] | None) -> "Panel":
        if not names:
            return self
        places = places_of(names, self.labels)
        labels = [self.labels[i] for i in places]
        return replace(self, values=self.values[:, places], labels=labels)

    def observed(self) -> "Panel":
        """Without the rows that have no value."""
        keep = ~np.isnan(self.values).all(axis=1)
        if not keep.any():
            raise InputError("it has no values: every cell of its series is empty or missing")
        return (
            self if keep.all() else replace(self, times=self.times[keep], values=self.values[keep])
        )


def places_of(names: Sequence[str], labels: list[str]) -> list[int]:
    exact = {label: i for i, label in enumerate(labels)}
    found = (exact[n] if n in exact else find_column("columns", n, labels) for n in names)
    return list(dict.fromkeys(found))


def from_wide(
    times: Array | None, values: Array, labels: list[str], lines: Array, request: Request
) -> Panel:
    if times is None:
        return Panel(np.arange(len(values)), values, labels)
    if not (keep := times > SKIPPED).all():
        times, values, lines = times[keep], values[keep], lines[keep]
    if (times[1:] > times[:-1]).all():
        return Panel(times, values, labels)
    if (times[1:] < times[:-1]).all():
        request.note("rows were newest first")
        return Panel(times[::-1], values[::-1], labels)
    if not (times[1:] >= times[:-1]).all():
        request.note("sorted the rows by time")
    rows, series = np.nonzero(~np.isnan(values))
    return _pivot(times[rows], series, values[rows, series], labels, lines[rows], request)


def from_long(
    times: Array | None, values: Array, names: pa.Array, lines: Array, request: Request
) -> Panel:
    encoded = names.dictionary_encode()
    spellings = pd.Index([normalize("NFC", name) for name in encoded.dictionary.to_pylist()])
    codes, found = pd.factorize(spellings)
    series, labels = codes[encoded.indices.to_numpy()], list(found)
    if (alike := pd.Index(map(_letters, labels)).duplicated(keep=False)).any():
        request.caution(f"{listing(list(found[alike]))} are spelled alike, but read as two series")
    keep = ~np.isnan(values)
    if times is None:
        times = pd.Series(series).groupby(series).cumcount().to_numpy()
    else:
        keep &= times > SKIPPED
    panel = _pivot(times[keep], series[keep], values[keep], labels, lines[keep], request)
    return panel.select([label for label in labels if label]) if "" in labels else panel


def _letters(label: str) -> str:
    return normalize("NFKC", label).casefold().strip(" .*")


def _pivot(
    times: Array,
    series: Array,
    values: Array,
    labels: list[str],
    lines: Array | None,
    request: Request,
) -> Panel:
    """Place each value; values that meet must agree, unless the request says which wins."""
    rows, moments = pd.factorize(times, sort=True)
    check_size(len(moments), len(labels))
    places = rows * len(labels) + series
    panel = np.full(len(moments) * len(labels), np.nan)
    panel[places] = values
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
            where = "" if lines is None else f" (lines {lines[other]} and {lines[one]})"
            raise InputError(
                f"{quoted(labels[series[one]])} has two values at {show_label(times[one])}, "
                f"{values[other]:.10g} and {values[one]:.10g}{where}; remove one, keep the "
                f"'first' or 'last' with {option('duplicates')}, or name the column that tells "
                f"series apart with {option('asset_column')}"
            )
        request.note(f"dropped {counted(repeats, 'repeated value')}")
    return Panel(np.asarray(moments), panel.reshape(-1, len(labels)), labels)


def join(panels: list[Panel], files: list[str], request: Request) -> Panel:
    """Several files as one panel. A name in several files is one series."""
    if len({panel.dated for panel in panels}) > 1:
        undated = next(file for file, p in zip(files, panels, strict=True) if not p.dated)
        raise InputError(f"{undated} has no dates, so it cannot be lined up with the other files")
    if len({panel.percent for panel in panels}) > 1:
        request.caution("only some of the files are marked as percent; check that the units agree")
    names = _names(panels, files, request)
    codes = {name: i for i, name in enumerate(dict.fromkeys(n for own in names for n in own))}
    parts = []
    for panel, own in zip(panels, names, strict=True):
        rows, series = np.nonzero(~np.isnan(panel.values))
        places = np.array([codes[name] for name in own])
        parts.append((panel.times[rows], places[series], panel.values[rows, series]))
    times, series, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return replace(
        _pivot(times, series, values, list(codes), None, request),
        percent=all(panel.percent for panel in panels),
        local=any(panel.local for panel in panels),
        fields=[name for panel in panels for name in panel.fields],
    )


def _names(panels: list[Panel], files: list[str], request: Request) -> list[list[str]]:
    """A lone series called Close or the like takes its file's name, unless the files chain."""
    stems = [stem(file) for file in files]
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
    return is_unnamed(label) or not split_field(label)[0]
