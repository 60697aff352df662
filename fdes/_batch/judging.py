"""Backtests and comparisons of a panel, a chunk of series at a time."""

import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._batch.stream import Progress, return_free_memory, spans, stream
from fdes._batch.threads import Threads
from fdes._evaluation.backtest import Backtester, rows_to_keep, screen
from fdes._evaluation.compare import CONFIDENCE, common_labels, conclude_comparison, rank_models
from fdes._evaluation.forecasts import REQUIRED, read_forecasts, time_dimension
from fdes._reading.saved import blaming
from fdes._writing.interrupts import uninterrupted

_MANY_SERIES = 100  # Fewer take a few seconds.

Records = Mapping[str, xr.Dataset]  # Forecasts by name.


def _no_progress(total: int) -> Any:
    return nullcontext(lambda count: None)


def _backtest(tester: Backtester, kept_rows: int, chunk: Records, alone: bool) -> xr.Dataset:
    [forecasts] = chunk.values()
    return tester.judge(read_forecasts(forecasts, "forecasts", whole=False), kept_rows)


def _compare(score: str | None, seed: int, chunk: Records, alone: bool) -> xr.Dataset:
    models = {name: read_forecasts(one, repr(name), whole=False) for name, one in chunk.items()}
    return rank_models(models, score, CONFIDENCE, seed)


def _read(name: str, stored: xr.Dataset) -> xr.Dataset:
    unused = stored.data_vars.keys() - {*REQUIRED, "pit"}
    with uninterrupted(), blaming(name):
        return stored.drop_vars(unused).compute()


def _is_panel(forecasts: xr.Dataset) -> bool:
    loss, labels = forecasts["loss"], forecasts.indexes.get("asset")
    return (
        labels is not None
        and labels.is_unique
        and "asset" in loss.dims
        and loss.ndim > 1
        and loss.size > 0
    )


def _compact(result: xr.Dataset) -> xr.Dataset:
    """With each remark held once. At their fixed width, a series' remarks take 9 kB."""
    shared = np.frompyfunc(lambda text: sys.intern(str(text)), 1, 1)
    texts = (name for name, array in result.items() if array.dtype.kind == "U")
    return result.assign({n: result[n].copy(data=shared(result[n].values)) for n in texts})


def _joined(results: list[xr.Dataset]) -> xr.Dataset:
    """One result from those of the chunks, which give up a kept record as it is copied."""
    record = {}
    for name in (name for name in REQUIRED if name in results[0]):
        record[name] = xr.Variable.concat([one.variables[name] for one in results], "asset")
        for one in results:
            del one[name]
        return_free_memory()
    same: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.concat(results, "asset", join="exact", **same).assign(record)


@dataclass(frozen=True)
class Judge:
    """Reads stored forecasts in this thread, and has the pool judge them."""

    pool: Threads
    chunk: int | None
    progress: Progress

    def _in_chunks(self, work: Callable[[Records, bool], xr.Dataset], records: Records) -> Any:
        def read(where: Mapping[str, Any]) -> Records:
            return {name: _read(name, one.isel(where[name])) for name, one in records.items()}

        if not all(map(_is_panel, records.values())):
            return work(read({name: {} for name in records}), True)
        labels: Any = common_labels(records, "asset")
        places = {name: one.indexes["asset"].get_indexer(labels) for name, one in records.items()}

        def take(start: int, stop: int) -> Records:
            return read({name: {"asset": own[start:stop]} for name, own in places.items()})

        length = max(one["loss"].size // one.sizes["asset"] for one in records.values())
        chunks, results = spans(len(labels), length, self.chunk), {}
        progress = self.progress if len(labels) >= _MANY_SERIES else _no_progress
        with progress(len(labels)) as advance:
            for start, result, _ in stream(work, take, chunks, self.pool):
                results[start] = _compact(result)
                advance(result.sizes["asset"])
        return _joined([results.pop(start) for start, _ in chunks])

    def backtest(
        self, tester: Backtester, name: str, forecasts: xr.Dataset, keep_record: bool
    ) -> xr.Dataset:
        if "fdes_kind" not in forecasts.attrs or not {"loss", "VaR"} <= set(forecasts):
            screen(forecasts)  # Forecasts from elsewhere are in memory.
        dim = time_dimension(forecasts, "forecasts")
        kept = rows_to_keep(forecasts["VaR"], dim) if keep_record else 0
        result = self._in_chunks(partial(_backtest, tester, kept), {name: forecasts})
        return tester.conclude(result, forecasts)

    def compare(self, records: Records, score: str | None, seed: int) -> xr.Dataset:
        return conclude_comparison(self._in_chunks(partial(_compare, score, seed), records))
