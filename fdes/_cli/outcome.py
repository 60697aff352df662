"""What a batch run tells its user: progress, next-period risk, and what failed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click
from rich.progress import MofNCompleteColumn, Progress

from fdes._batch.jobs import Job
from fdes._cli.journal import current_journal
from fdes._cli.options import Exit
from fdes._cli.terminal import console, is_quiet, say, show_table
from fdes._report.run_summary import RunSummary
from fdes._report.troubles import Troubles
from fdes._writing.atomic import once_in_place

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(total: int, what: str = "series") -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; in a log, a line every few seconds."""
    if is_quiet():
        yield lambda count: None
        return
    screen = console(stderr=True)
    if screen.is_terminal:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=screen, transient=True) as bar:
            task = bar.add_task(what.capitalize(), total=total)
            yield lambda count: bar.advance(task, count)
        return
    done, shown = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        if done == total or time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            say(f"{done:,} of {total:,} {what} done", stderr=True)
            shown = time.monotonic()

    yield advance


class Outcome(RunSummary):
    """A run's summary, and the end of its command."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._journal, self._troubles = current_journal(), Troubles()

    def add(self, start: int, result: xr.Dataset, resumed: bool) -> None:
        super().add(start, result, resumed)
        if self._journal.wanted:
            self._troubles.add(start, result, self._job.failures(result))

    def require_any(self) -> None:
        for code, message, series in self._troubles:
            self._journal.flag("estimation", code, message, series)
        super().require_any()

    def close(self, output: Path | None, plot: Path | None, table: Path | None) -> None:
        if self.resumed:
            say(f"Resumed: {self.resumed:,} of {self.series:,} series were already done.")
        show_table(*self.next_period())
        say()
        for finding in filter(None, [self.summary(), *self.findings(plot is not None)]):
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
            text = f"Warning: some series were not estimated in full: {failures}"
            once_in_place(partial(say, text, stderr=True))
            raise click.exceptions.Exit(Exit.PARTIAL)
