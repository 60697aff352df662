"""Keeping BLAS to one thread: no oversubscription, and the same bits under any scheduler."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be seen too.)

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """OpenBLAS has one limit for the process: the first user sets it and the last lifts it.

    threadpoolctl lets only the thread that set a limit lift it, so a keeper thread does both.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @staticmethod
    def _keep(
        libraries: ThreadpoolController, held: threading.Event, done: threading.Event
    ) -> None:
        with libraries.limit(limits=1):
            held.set()
            done.wait()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                held, self._done = threading.Event(), threading.Event()
                arguments = _libraries(), held, self._done
                self._keeper = threading.Thread(target=self._keep, args=arguments, daemon=True)
                self._keeper.start()
                held.wait()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._done.set()
                self._keeper.join()


_shared_limit = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    with _shared_limit, _libraries().limit(limits=1):  # MKL has a limit for each thread.
        yield
