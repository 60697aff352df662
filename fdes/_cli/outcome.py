"""What a batch run tells its user: progress, next-period risk, and what failed."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr
from rich.progress import MofNCompleteColumn, Progress

from fdes._batch.jobs import Job
from fdes._cli.options import Exit
from fdes._cli.terminal import console, say, show_table
from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.request import listing
from fdes._status import EXPLANATIONS, Status, count_statuses, describe_counts

_MOST_ROWS, _RISKIEST_ROWS = 1000, 50
_PLOTTED_SERIES = 6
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


class Outcome:
    """The little that is kept of each chunk."""

    def __init__(self, job: Job) -> None:
        self._job, self._resumed, self._series = job, 0, 0
        self._rows: dict[int, list[list[Any]]] = {}
        self._failed: dict[int, list[str]] = {}
        self._statuses: Counter[int] = Counter()
        self._plotted: dict[int, xr.Dataset] = {}
        self._header: list[str] = []
        self._ended: dict[str, str] = {}
        self._units, self._horizon = "", 1
        self.any_estimated = False

    def note_last_dates(self, y: xr.DataArray) -> None:
        """Remember the series that end early: their next period is not the panel's."""
        valid = y.notnull().transpose("time", "asset").values
        for i in np.flatnonzero(~valid[-1] & valid.any(axis=0)):
            last = y["time"].values[np.flatnonzero(valid[:, i])[-1]]
            self._ended[str(y["asset"].values[i])] = f"data end {show_label(last)}"

    def _note(self, name: str, code: int) -> str:
        notes = self._ended.get(name), EXPLANATIONS[Status(code)] if code else None
        return "; ".join(filter(None, notes))

    def add(self, start: int, result: xr.Dataset, resumed: bool) -> None:
        names = [str(name) for name in result["asset"].values]
        self._series += len(names)
        self._resumed += len(names) * resumed
        self._statuses.update(count_statuses(result["status"].values))
        for name, code in zip(names, self._job.failures(result).values.tolist(), strict=True):
            if code:
                self._failed.setdefault(code, []).append(name)
        if start < _PLOTTED_SERIES:
            self._plotted[start] = result.isel(asset=slice(_PLOTTED_SERIES))
        shown = {
            "VaR": "VaR_next",
            "ES": "ES_next",
            "ES from": "ES_next_lower",
            "to": "ES_next_upper",
        }
        columns = {title: result[name].values for title, name in shown.items() if name in result}
        status, alpha = result["status_next"].values, result["alpha"].values
        self._header, self._units = ["Series", "alpha", *columns, "Note"], result["VaR"].units
        self._horizon = result.attrs.get("horizon", 1)
        self._rows[start] = [
            [
                names[i],
                f"{alpha[a]:g}",
                *(float(values[i, a]) for values in columns.values()),
                self._note(names[i], code),
            ]
            for (i, a), code in np.ndenumerate(status)
        ]
        self.any_estimated |= bool(result["VaR"].notnull().any())

    def _failures(self) -> str:
        return "; ".join(
            f"{EXPLANATIONS[Status(code)]} ({listing(sorted(names), 10)})"
            for code, names in sorted(self._failed.items())
        )

    def require_any(self) -> None:
        if not self.any_estimated:
            raise InputError(f"no series could be estimated: {self._failures()}")

    def _show_next_period(self) -> None:
        rows = [row for start in sorted(self._rows) for row in self._rows[start]]
        units = "the file's units" if self._units == "1" else self._units
        period = "period" if self._horizon == 1 else f"{self._horizon} periods together"
        title = f"Risk for the next {period}, as a loss in {units}"
        if len(rows) > _MOST_ROWS:
            rows = sorted(rows, key=lambda row: -np.nan_to_num(row[3], nan=-np.inf))[
                :_RISKIEST_ROWS
            ]
            title += f": the {_RISKIEST_ROWS} largest of {self._series:,} series"
        width = len(self._header) - (not any(row[-1] for row in rows))
        show_table(title, self._header[:width], [row[:width] for row in rows])

    def close(self, output: Path | None, plot: Path | None) -> None:
        if self._resumed:
            say(f"Resumed: {self._resumed:,} of {self._series:,} series were already done.")
        self._show_next_period()
        say()
        if trouble := describe_counts(self._statuses):
            say(f"Among all estimates: {trouble}.")
        if output is not None:
            say(f"Wrote {output}")
        if plot is not None:
            from fdes._report.canvas import save_figure
            from fdes._report.overview import overview

            chunks = [self._plotted[start] for start in sorted(self._plotted)]
            first = xr.concat(
                chunks, "asset", data_vars="minimal", coords="minimal", compat="override"
            )
            save_figure(overview(first), plot)
            say(f"Wrote {plot}")
        if self._failed:
            say(f"Warning: some series were not estimated in full: {self._failures()}", stderr=True)
            raise click.exceptions.Exit(Exit.PARTIAL)
