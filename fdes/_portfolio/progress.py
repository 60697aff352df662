"""How long work on a book shows its progress: in the log, unless a command draws a bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from fdes._panel.progress import Progress

Item = TypeVar("Item")
Display = Callable[[int, str], AbstractContextManager[Callable[[int], None]]]


@contextmanager
def in_the_log(total: int, what: str) -> Iterator[Callable[[int], None]]:
    yield Progress(what, total).advance


DISPLAY: ContextVar[Display] = ContextVar("display", default=in_the_log)


def counting(items: Sequence[Item], what: str) -> Iterator[Item]:
    with DISPLAY.get()(len(items), what) as advance:
        for item in items:
            yield item
            advance(1)
