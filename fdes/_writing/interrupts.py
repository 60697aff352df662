"""Holding back Ctrl-C and SIGTERM for a moment."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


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
