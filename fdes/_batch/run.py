"""A run over a whole panel, from its source to its output."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import starmap
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from fdes._batch.jobs import Chunk, Job, ModelJob
from fdes._batch.learning import pool_inputs
from fdes._batch.parts import Parts, chunk_key
from fdes._batch.plan import Plan
from fdes._batch.stream import Progress, spans, stream
from fdes._batch.update import Earlier
from fdes._errors import InputError
from fdes._intake.source import Source
from fdes._panel.doubts import Spike, warn_of_spikes
from fdes._writing.atomic import staged
from fdes._writing.interrupts import uninterrupted
from fdes._writing.lock import reserved


class Observer(Protocol):
    """Keeps what the user is told of each chunk."""

    any_estimated: bool

    def add(self, start: int, result: xr.Dataset, resumed: bool) -> None: ...

    def require_any(self) -> None:
        """Raise InputError if no series at all could be estimated."""


@contextmanager
def _parts(output: Path, n_series: int, n_chunks: int, observer: Observer) -> Iterator[Parts]:
    """The run's finished chunks, which outlast it only if it fails and could be resumed."""
    with reserved(output):
        parts = Parts(output, n_series)
        try:
            yield parts
        except BaseException as error:
            hopeless = isinstance(error, InputError) and not observer.any_estimated
            parts.clear(keep_finished=(keep := parts.inherited or not hopeless))
            if keep and parts:
                error.add_note(f"{len(parts)} of {n_chunks} chunks are kept for --resume.")
            raise
        parts.clear()


def run_panel(
    job: Job,
    source: Source,
    plan: Plan,
    observer: Observer,
    progress: Progress,
    earlier: Earlier | None = None,
) -> None:
    """Run `job` over the source, as an update of `earlier` if given, and write the output."""

    learned: dict[str, Any] = {}

    def read(start: int, stop: int) -> Chunk:
        with uninterrupted():
            measures = source.measures(start, stop, job.measures)
            return Chunk(*source.take(start, stop), measures=measures, **learned)

    def take(start: int, stop: int) -> Chunk:
        return read(start, stop) if earlier is None else earlier.attach(read(start, stop))

    chunks = spans(len(source.assets), source.length, plan.chunk)
    n_series, parts = len(source.assets), None
    keys: dict[int, str] = {}
    spikes: list[Spike] = []

    def recall(start: int, chunk: Chunk) -> xr.Dataset | None:
        if start == 0:
            job.prepare(chunk)
        if isinstance(job, ModelJob):
            spikes.extend(job.spikes(chunk))
        if parts is None:
            return None
        keys[start] = chunk_key(chunk, job.fingerprint())
        return parts.recall(start, keys[start]) if plan.resume else None

    with staged() as stage:
        if plan.output is not None:
            keeping = _parts(plan.output, n_series, len(chunks), observer)
            parts = stage.contexts.enter_context(keeping)
        if earlier is not None:
            earlier.check(starmap(read, chunks))
        if isinstance(job, ModelJob) and job.pool:
            learned = pool_inputs(job, lambda: starmap(read, chunks), n_series)
        with plan.open_pool() as pool, progress(n_series) as advance:
            for start, result, kept in stream(job, take, chunks, pool, recall):
                if parts is not None and not kept:
                    parts.keep(start, keys[start], result)
                observer.add(start, result, kept)
                advance(result.sizes["asset"])
        source.report()
        warn_of_spikes(spikes)
        observer.require_any()
        if earlier is not None:
            earlier.close()  # Windows does not replace a file that is open.
        if parts is not None:
            parts.join(source.assets if earlier is None else earlier.labels(source.assets))
