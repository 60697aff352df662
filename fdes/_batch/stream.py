"""Feeding chunks to workers a few at a time, so that memory does not grow with the panel."""

import ctypes
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any

import xarray as xr

from fdes._batch.threads import Threads, Work

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
Span = tuple[int, int]  # A chunk's first series, and the one after its last.

_VALUES_PER_CHUNK = 2**18
_FEWEST_CHUNKS = 8
_FEWEST_VALUES = 2**14  # A smaller chunk costs more to handle than it saves in waiting.


def spans(n_series: int, length: int, size: int | None = None) -> list[Span]:
    """Chunks of `size` series, or from the panel's shape alone, so that a run can resume with
    other workers. The last ones then shrink, for the workers to finish together."""
    length = max(length, 1)
    most = size or max(1, min(-(-n_series // _FEWEST_CHUNKS), _VALUES_PER_CHUNK // length))
    least = size or min(most, -(-_FEWEST_VALUES // length))
    found, start = [], 0
    while left := n_series - start:
        count = min(max(left // 3, least), most, left)
        found.append((start, start := start + count))
    return found


def return_free_memory() -> None:
    """glibc keeps what each thread has freed, and over a long run that adds up to 100 MB."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def stream(
    work: Work,
    take: Callable[[int, int], Any],
    chunks: Sequence[Span],
    pool: Threads,
    recall: Callable[[int, Any], xr.Dataset | None] = lambda start, chunk: None,
) -> Iterator[tuple[int, xr.Dataset, bool]]:
    """Each chunk's start and result as it becomes ready, and whether `recall` had it already.

    All reading and writing happens in the calling thread, while one more chunk waits its turn.
    """
    running: dict[Future[Any], int] = {}

    def collect(most: int) -> Iterator[tuple[int, xr.Dataset, bool]]:
        while len(running) > most:
            for future in pool.wait(running):
                yield running.pop(future), pool.result(future), False
                return_free_memory()

    for start, stop in chunks:
        chunk = take(start, stop)
        if (kept := recall(start, chunk)) is not None:
            yield start, kept, True
        else:
            running[pool.submit(work, chunk, len(chunks) == 1)] = start
            yield from collect(pool.width())
    yield from collect(0)
