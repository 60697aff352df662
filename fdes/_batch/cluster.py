"""Chunks on a dask cluster, which may change, shrink or vanish during a run."""

import logging
import pickle
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle
import dask
import xarray as xr
from distributed import Client, KilledWorker, LocalCluster

from fdes._batch.threads import Threads, Work
from fdes._errors import InputError
from fdes._panel.workers import build, build_reader, check_workers, require_same_build

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 60  # For the first worker to come, and for a busy scheduler to answer.
_RETURN_SECONDS = 20  # For a worker to come back after all were lost.


def _guarded(expected: str) -> Callable[[bytes], Any]:
    """A task that opens its work only on the `expected` fdes: a worker may join at any time."""
    read = build_reader()

    def compute(work: bytes) -> Any:
        from distributed import get_worker

        if (found := read()) != expected:
            return get_worker().address, found
        job, chunk = pickle.loads(work)
        return job(chunk, False)

    return compute


class Cluster(Threads):
    """A chunk that is alone runs here, and spreads its own work over the cluster."""

    def __init__(self, client: Client) -> None:
        super().__init__(1)
        self._client, self._executor = client, client.get_executor(pure=False)
        self._deserted_since: float | None = None

    def submit(self, job: Work, chunk: Any, alone: bool) -> Future[Any]:
        if alone:
            return super().submit(job, chunk, alone)
        return self._executor.submit(_guarded(build()), cloudpickle.dumps((job, chunk)))

    def width(self) -> int:
        client = self._client
        threads = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        return sum(threads.values())

    def result(self, future: Future[Any]) -> xr.Dataset:
        if isinstance(found := future.result(), tuple):
            require_same_build(*found)
        return found

    def watch(self) -> None:
        if self.width():
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = time.monotonic()
        elif time.monotonic() - self._deserted_since > _RETURN_SECONDS:
            raise OSError(
                f"the cluster lost all its workers, and none came back in {_RETURN_SECONDS} seconds"
            )


def _leave_interrupts_to_the_command() -> None:
    """A terminal sends Ctrl-C to the local workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _start(threads: int | None, workers: int | None, stack: ExitStack) -> Client:
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=threads or 1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise OSError(f"cannot start a local cluster: {error.__cause__ or error}") from None
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    client.run(_leave_interrupts_to_the_command)
    return client


def _join(address: str, stack: ExitStack) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        reason = str(error)
        if isinstance(error, TypeError) and "ssl_context" in reason:
            reason = "TLS needs ca-file and a client's cert and key in dask's distributed.comm.tls"
        raise InputError(f"cannot reach a dask scheduler at {address}: {reason}") from None
    stack.enter_context(client)
    try:
        client.wait_for_workers(1, timeout=_ANSWER_SECONDS)
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers") from None
    check_workers(client)
    return client


@contextmanager
def open_cluster(
    threads: int | None, workers: int | None, address: str | None
) -> Iterator[Cluster]:
    with ExitStack() as stack:
        client = _start(threads, workers, stack) if address is None else _join(address, stack)
        stack.enter_context(dask.config.set(scheduler=client.get))
        try:
            yield Cluster(client)
        except KilledWorker:
            raise OSError("a chunk killed its workers; try a smaller --chunk") from None
        except Exception as error:
            # A client without its scheduler fails in many ways.
            if client.status == "running" and not isinstance(error, CancelledError | TimeoutError):
                raise
            raise OSError("the cluster lost its scheduler") from None
