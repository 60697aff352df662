"""Where chunks are computed: threads, a local cluster, or a cluster that is already running."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fdes._errors import InputError

_CONNECT_SECONDS = 10


class _Threads(Executor):
    """Like ThreadPoolExecutor, but Ctrl-C need not wait for the chunks that are under way."""

    def __init__(self, count: int) -> None:
        self._slots, self._closed = threading.Semaphore(count), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            with self._slots:
                try:
                    future.set_result(None if self._closed else function(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True


@dataclass(frozen=True)
class Pool:
    executor: Executor
    width: Callable[[], int]  # How many chunks can run at once; a cluster may grow or shrink.


def _leave_interrupts_to_the_command() -> None:
    """A terminal sends Ctrl-C to the local workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(threads: int | None, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    from distributed import Client, KilledWorker

    if scheduler is None:
        client = Client(
            n_workers=workers,
            threads_per_worker=threads or 1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    else:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {scheduler} has no workers") from None
        if scheduler is None:
            client.run(_leave_interrupts_to_the_command)
        try:
            yield Pool(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
        except (KilledWorker, CancelledError):
            raise OSError("the cluster lost its scheduler, or a chunk killed its workers") from None


@contextmanager
def open_pool(threads: int | None, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if workers and scheduler:
        raise InputError("--workers starts a cluster and --scheduler joins one; give one of them")
    if workers or scheduler:
        with _cluster(threads, workers, scheduler) as pool:
            yield pool
        return
    import dask.system

    count = threads or dask.system.CPU_COUNT
    with _Threads(count) as executor, dask.config.set(num_workers=count):
        yield Pool(executor, lambda: count)
