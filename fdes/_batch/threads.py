"""Chunks in threads of this process."""

import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

import dask.system
import dask.threaded
import xarray as xr

Work = Callable[[Any, bool], xr.Dataset]  # From a chunk, and whether it is the only one.

_WATCH_SECONDS = 0.5


class Threads:
    """Like ThreadPoolExecutor, but Ctrl-C need not wait for the chunks that are under way."""

    def __init__(self, count: int) -> None:
        self._count, self._slots, self.closed = count, threading.Semaphore(count), False

    def submit(self, job: Work, chunk: Any, alone: bool) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            with self._slots:
                try:
                    future.set_result(None if self.closed else job(chunk, alone))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future

    def width(self) -> int:
        """How many chunks can run at once."""
        return self._count

    def result(self, future: Future[Any]) -> xr.Dataset:
        return future.result()

    def watch(self) -> None:
        """Raise if the chunks under way can never finish."""

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Those that are done, once one is."""
        while not (done := wait(futures, _WATCH_SECONDS, FIRST_COMPLETED).done):
            self.watch()
        return done


@contextmanager
def open_threads(count: int | None) -> Iterator[Threads]:
    threads = Threads(count or dask.system.CPU_COUNT)
    try:
        # Given a scheduler's name, or none, dask imports distributed to look for a client.
        with dask.config.set(scheduler=dask.threaded.get, num_workers=threads.width()):
            yield threads
    finally:
        threads.closed = True
