"""A run over a whole panel, from its source to its output."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import starmap
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from fdes._batch.jobs import Chunk, Job, ModelJob
from fdes._batch.learning import pool_inputs
from fdes._batch.parts import Parts
from fdes._batch.stream import spans, stream
from fdes._batch.threads import Threads, open_threads
from fdes._batch.update import Earlier
from fdes._errors import InputError
from fdes._intake.source import Source
from fdes._writing.atomic import staged
from fdes._writing.interrupts import uninterrupted
from fdes._writing.lock import reserved

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]


class Observer(Protocol):
    """Keeps what the user is told of each chunk."""

    any_estimated: bool

    def add(self, start: int, result: xr.Dataset, resumed: bool) -> None: ...

    def require_any(self) -> None:
        """Raise InputError if no series at all could be estimated."""


@dataclass(frozen=True)
class Plan:
    """Where a run computes and writes. None of it changes a number."""

    output: Path | None = None
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    chunk: int | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.output is None:
            raise InputError("--resume needs the --output of the unfinished run")
        if self.workers and self.scheduler:
            raise InputError(
                "--workers starts a cluster and --scheduler joins one; give one of them"
            )

    def open_pool(self) -> AbstractContextManager[Threads]:
        if not (self.workers or self.scheduler):
            return open_threads(self.threads)
        from fdes._batch.cluster import open_cluster

        return open_cluster(self.threads, self.workers, self.scheduler or None)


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
    with staged() as stage:
        if plan.output is not None:
            keeping = _parts(plan.output, n_series, len(chunks), observer)
            parts = stage.contexts.enter_context(keeping)
        if earlier is not None:
            earlier.check(starmap(read, chunks))
        if isinstance(job, ModelJob) and job.pool:
            learned = pool_inputs(job, lambda: starmap(read, chunks), n_series)
        with plan.open_pool() as pool, progress(n_series) as advance:
            for start, result, kept in stream(job, take, chunks, pool, parts, plan.resume):
                observer.add(start, result, kept)
                advance(result.sizes["asset"])
        source.report()
        observer.require_any()
        if earlier is not None:
            earlier.close()  # Windows does not replace a file that is open.
        if parts is not None:
            parts.join(source.assets if earlier is None else earlier.labels(source.assets))
