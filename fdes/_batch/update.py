"""The stored forecasts that a run extends."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fdes._batch.jobs import Chunk, Forecast
from fdes._batch.parts import opened
from fdes._errors import DataWarning, InputError, note, warn
from fdes._forecasting.revisions import settle
from fdes._forecasting.update import (
    as_spelled_in,
    check_forecasts,
    pooled_since,
    read_by_first_rules,
    stored_schedule,
)
from fdes._intake.source import Source, load_source
from fdes._models.scale.measures import measures_of
from fdes._models.words import in_words
from fdes._panel.curve_response import curve_dim
from fdes._panel.next_date import stored_exchange
from fdes._reading.request import listing
from fdes._settings import decode
from fdes._writing.interrupts import uninterrupted


def _load_only(names: Sequence[Any], files: Sequence[Path], reading: dict[str, Any]) -> Source:
    quoted = ['"' + str(name).replace('"', '""') + '"' for name in names]
    return load_source(files, {**reading, "columns": quoted})


class Earlier:
    """A file of forecasts, read a chunk of series at a time."""

    def __init__(self, path: Path, stored: xr.Dataset, recompute: bool) -> None:
        check_forecasts(stored)
        if stored["loss"].dims != ("time", "asset") or "asset" not in stored.indexes:
            raise InputError(f"{path} is not a (time, asset) panel; update it with fdes.update")
        self._path, self._stored, self._recompute = path, stored, recompute
        self._model = decode(json.loads(stored.attrs["settings"]))
        self._names = stored.indexes["asset"]  # As the data spell them, once those are read.
        self._pooled, self._regrouped = bool(stored.attrs.get("pool")), False
        self._curve = curve_dim(stored) is not None
        self._all_since = stored.sizes["time"]  # The first row to make again in every series.
        self._since: dict[str, int] = {}  # Of each revised series, the first row to make again.

    def _spelled(self, source: Source) -> pd.Index:
        return as_spelled_in(self._stored.indexes["asset"], pd.Index(source.assets))

    def _own_series(self, files: Sequence[Path], reading: dict[str, Any]) -> Source:
        with suppress(InputError):  # A series may be named after its file, or be absent.
            source = _load_only(self._names.tolist(), files, reading)
            if source.assets == self._spelled(source).tolist():
                return source
        source = load_source(files, reading)
        own = self._spelled(source).intersection(pd.Index(source.assets), sort=False)
        if own.empty:
            raise InputError(f"the data have none of the series of {self._path}")
        return source if len(own) == len(source.assets) else _load_only(own, files, reading)

    def read_source(
        self, files: Sequence[Path], reading: dict[str, Any], add_series: bool, output: Path
    ) -> Source:
        """The data of the file's own series, unless others are added or named."""
        reading = {**reading, "bars": "bars" in measures_of(self._model)}
        reading["first_rules"] = read_by_first_rules(self._stored)
        if add_series or reading.get("columns"):
            source = load_source(files, reading)
        else:
            source = self._own_series(files, reading)
            note(f"  These are the series of {self._path}; --add-series takes in any others.")
        if source.tail != (tail := self._stored.attrs["tail"]):
            raise InputError(f"{self._path} is for the {tail} tail; check --holds")
        if lacking := set(measures_of(self._model)) - set(source.offers):
            what = "highs, lows and volume" if "bars" in lacking else "intraday prices"
            raise InputError(f"{self._path} was made from {what}, which these data lack")
        self._names = self._spelled(source)
        self._regrouped = set(self._names) != set(source.assets)
        lost = [str(name) for name in self._names[~self._names.isin(source.assets)]]
        if lost and output.resolve() == self._path.resolve():
            raise InputError(
                f"the data lack {lost[0]!r}, whose forecasts would be lost; "
                "write to another file with --output"
            )
        if lost and not reading.get("columns"):
            warn(
                f"the data lack {listing(lost, 5)}, which {output} will lack too",
                DataWarning,
                code="dropped_series",
                series=lost,
            )
        return source

    def job(self, needs_next: bool, next_date: str | None) -> Forecast:
        note(f"Model: {in_words(self._model)}")
        stored = self._stored
        alpha = tuple(stored["alpha"].values.tolist())
        return Forecast(
            self._model,
            alpha,
            stored.attrs["tail"],
            stored_schedule(stored),
            needs_next,
            measures=measures_of(self._model),
            pool=self._pooled,
            curve=self._curve,
            next_date=next_date or stored_exchange(stored),
        )

    def attach(self, chunk: Chunk) -> Chunk:
        """The chunk with its series' forecasts, and how many of their rows are to stand."""
        names = chunk.y["asset"].values.tolist()
        known = self._names.get_indexer(names)
        places = known[known >= 0] if known.max() >= 0 else slice(0)  # netCDF4 misreads [].
        with uninterrupted():
            previous = self._stored.isel(asset=places).load()
        previous = previous.assign_coords(asset=self._names[places].to_numpy(object))
        since = [min(self._since.get(name, self._all_since), self._all_since) for name in names]
        return replace(chunk, previous=previous, since=xr.DataArray(since, dims="asset"))

    def check(self, chunks: Iterator[Chunk]) -> None:
        """Refuse revised data, or note where to forecast again from, before any work is done."""
        differences = [
            difference
            for chunk in chunks
            for difference in self.attach(chunk).update(self._model).differences()
        ]
        self._since = {one.name: one.since for one in settle(differences, self._recompute)}
        if self._pooled or self._curve:
            rows = [self._all_since, *self._since.values()]
            self._all_since = pooled_since(rows, self._regrouped, self._recompute)

    def labels(self, assets: Sequence[str]) -> Sequence[Any]:
        """The names for the output: integers, if they were."""
        numbered = self._stored["asset"].dtype.kind in "iu" and all(map(str.isdecimal, assets))
        return [int(name) for name in assets] if numbered else assets

    def close(self) -> None:
        with uninterrupted():
            self._stored.close()


@contextmanager
def open_earlier(path: Path, recompute: bool) -> Iterator[Earlier]:
    with opened(path) as stored:
        yield Earlier(path, stored, recompute)
