"""Feeding chunks to workers a few at a time, so that memory does not grow with the panel."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import xarray as xr

from fdes._batch.jobs import Chunk, Job
from fdes._batch.parts import Parts, chunk_key
from fdes._batch.workers import Pool

_VALUES_PER_CHUNK = 2**19
_FEWEST_CHUNKS = 8


def chunk_size(n_series: int, length: int) -> int:
    """From the panel's shape alone, so that a run can resume with other workers."""
    return max(1, min(-(-n_series // _FEWEST_CHUNKS), _VALUES_PER_CHUNK // max(length, 1)))


def stream(
    job: Job,
    take: Callable[[int, int], Chunk],
    starts: range,
    pool: Pool,
    parts: Parts | None,
    resume: bool,
) -> Iterator[tuple[int, xr.Dataset, bool]]:
    """Each chunk's start and result as it becomes ready, and whether an earlier run made it.

    All reading and writing happens in the calling thread.
    """
    running: dict[Future[xr.Dataset], tuple[int, str]] = {}

    def finish(start: int, key: str, result: xr.Dataset) -> tuple[int, xr.Dataset, bool]:
        if parts is not None:
            parts.keep(start, key, result)
        return start, result, False

    def collect(most: int) -> Iterator[tuple[int, xr.Dataset, bool]]:
        while len(running) > most:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield finish(*running.pop(future), future.result())

    for start in starts:
        chunk = take(start, min(start + starts.step, starts.stop))
        if start == 0:
            job.prepare(chunk)
        key = "" if parts is None else chunk_key(chunk, job.fingerprint())
        if resume and parts is not None and (kept := parts.recall(start, key)) is not None:
            yield start, kept, True
        elif len(starts) == 1:
            yield finish(start, key, job(chunk, True))
        else:
            running[pool.executor.submit(job, chunk, False)] = start, key
            yield from collect(pool.width())
    yield from collect(0)
