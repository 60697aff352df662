"""Printing. Names from a user's file are shown as text, never as markup or escape codes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def plain(value: Any) -> str:
    """`value` as text, with control characters spelled out."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode()
        for char in str(value)
    )


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = 1000  # A log file has no edge, and a cut number is a wrong number.
    return screen


def say(message: str = "", stderr: bool = False) -> None:
    lines = (plain(line) for line in message.split("\n"))
    console(stderr).print("\n".join(lines), soft_wrap=True)


def number(value: float) -> str:
    """Four significant digits, and whole numbers in full."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:#.4g}"


def show_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], numbers_from: float = math.inf
) -> None:
    """Print a table; columns of numbers are formatted and right-aligned.

    The columns from `numbers_from` on count as numbers, though they are text already.
    """
    body = [list(row) for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(header):
        numeric = i >= numbers_from or all(isinstance(row[i], int | float) for row in body)
        table.add_column(Text(plain(name)), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(number(v) if isinstance(v, float) else plain(v)) for v in row))
    say(f"\n{title}")
    console().print(table)
