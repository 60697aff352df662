"""What a batch run tells its user: progress, next-period risk, and what failed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from rich.progress import MofNCompleteColumn, Progress

from fdes._cli.options import Exit
from fdes._cli.terminal import console, say, show_table
from fdes._report.digest import Digest

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; in a log, a line every few seconds."""
    screen = console(stderr=True)
    if screen.is_terminal:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=screen, transient=True) as bar:
            task = bar.add_task("Series", total=total)
            yield lambda count: bar.advance(task, count)
        return
    done, shown = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        if done == total or time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            say(f"{done:,} of {total:,} series done", stderr=True)
            shown = time.monotonic()

    yield advance


class Outcome(Digest):
    """A run's digest, and the end of its command."""

    def close(self, output: Path | None, plot: Path | None, table: Path | None) -> None:
        if self.resumed:
            say(f"Resumed: {self.resumed:,} of {self.series:,} series were already done.")
        show_table(*self.next_period())
        say()
        for finding in self.findings():
            say(finding)
        if why := self.why_estimate_differs():
            say(why)
        if trouble := self.trouble():
            say(f"Among all estimates: {trouble}.")
        if output is not None:
            say(f"Wrote {output}")
        for path, write in ((table, self.write_table), (plot, self.draw)):
            if path is not None:
                write(path)
                say(f"Wrote {path}")
        if failures := self.failures():
            say(f"Warning: some series were not estimated in full: {failures}", stderr=True)
            raise click.exceptions.Exit(Exit.PARTIAL)
