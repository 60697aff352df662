"""Ctrl-C and SIGTERM: held back for a moment, and never lost."""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_REPEAT_SECONDS = 0.1


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let a signal take effect when the block has ended.

    An interrupt inside xarray's netCDF code leaves its lock held, and closing the file then
    waits for ever.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Signals reach only the main thread.
        return
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: caught.append(number))
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


def _stopping() -> bool:
    """Whether the code now running is cleaning up after an interrupt."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


class Interrupts:
    """While entered, Ctrl-C and SIGTERM raise KeyboardInterrupt, and again until that is heeded.

    Python drops an exception that is raised in a finalizer, in a callback of the garbage collector
    or in one of the compiler's, and libraries turn others into errors of their own.
    """

    def __init__(self) -> None:
        self._received = self._repeating = self._over = False
        self._handlers = ExitStack()

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # A background job starts with Ctrl-C ignored, and is to stay deaf to it.
                if number == signal.SIGTERM or signal.getsignal(number) is not signal.SIG_IGN:
                    before = signal.signal(number, self._interrupt)
                    self._handlers.callback(signal.signal, number, before)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._over = True
        self._handlers.close()
        if self._received and not isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None

    def last_chance(self) -> None:
        """Stop now if a signal has come. One that comes later is too late to undo the work."""
        self._over = True
        if self._received:
            raise KeyboardInterrupt

    def _interrupt(self, *_: object) -> None:
        repeated, self._repeating = self._repeating, False
        if self._over or (repeated and _stopping()):
            return
        if not self._received:
            self._received = True
            # `threading` takes locks, which the interrupted code may hold.
            _thread.start_new_thread(self._repeat, ())
        raise KeyboardInterrupt

    def _repeat(self) -> None:
        time.sleep(_REPEAT_SECONDS)
        while not self._over:
            self._repeating = True
            _thread.interrupt_main(signal.SIGTERM)
            time.sleep(_REPEAT_SECONDS)
