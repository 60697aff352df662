"""Printing. Names from a user's file are shown as text, never as markup or escape codes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import zip_longest
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fdes._report.numbers import figures
from fdes._writing.atomic import once_in_place

_muted: set[str] = set()  # For the whole process, since chunks' threads speak too.


@contextmanager
def muting(*streams: str) -> Iterator[None]:
    """Print nothing on "stdout" or "stderr" meanwhile."""
    _muted.update(streams)
    try:
        yield
    finally:
        _muted.difference_update(streams)


def is_quiet() -> bool:
    return "stdout" in _muted


def plain(value: Any) -> str:
    """`value` as text, with control characters spelled out."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode()
        for char in str(value)
    )


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    screen.quiet = ("stderr" if stderr else "stdout") in _muted
    if not screen.is_terminal:
        screen.width = 1000  # A log file has no edge, and a cut number is a wrong number.
    return screen


def say(message: str = "", stderr: bool = False) -> None:
    """Print a line. What follows the writing of a file waits until that file is in place."""
    lines = (plain(line) for line in message.split("\n"))
    show = partial(console(stderr).print, "\n".join(lines), soft_wrap=True)
    if stderr:
        show()
    else:
        once_in_place(show)


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], numbers_from: float = math.inf
) -> None:
    """Print a table; columns of numbers are formatted and right-aligned.

    The columns from `numbers_from` on count as numbers, though they are text already.
    """
    body = [list(row) for row in rows]
    numeric = [
        i >= numbers_from or all(isinstance(row[i], int | float) for row in body)
        for i in range(len(header))
    ]
    cells = [[figures(v) if isinstance(v, float) else plain(v) for v in r] for r in (header, *body)]
    say(f"\n{title}")
    screen = console()
    if screen.is_terminal or screen.options.ascii_only:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name, right in zip(cells[0], numeric, strict=True):
            table.add_column(Text(name), justify="right" if right else "left", overflow="fold")
        for row in cells[1:]:
            table.add_row(*map(Text, row))
        once_in_place(partial(screen.print, table))
    else:
        once_in_place(partial(screen.out, _laid_out(cells, numeric)))


def _laid_out(cells: list[list[str]], numeric: list[bool]) -> str:
    """The same table where nothing need be folded; rich takes a millisecond for each row."""
    columns = []
    for column, right in zip(zip_longest(*cells, fillvalue=""), numeric, strict=True):
        width = max(map(cell_len, column))
        padded = ((cell, " " * (width - cell_len(cell))) for cell in column)
        columns.append([space + cell if right else cell + space for cell, space in padded])
    head, *rows = map("   ".join, zip(*columns, strict=True))
    return "\n".join([head, "─" * cell_len(head), *rows])
