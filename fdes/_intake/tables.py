"""From a user's options to a table, with a word on what was read."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fdes._errors import note
from fdes._intake.calendars import between
from fdes._labels import show_label
from fdes._reading.headings import units_of
from fdes._reading.load import read_table
from fdes._reading.panel import Panel
from fdes._reading.request import Request, counted, listing

_MOST_NAMED = 10


def split_names(given: str | Sequence[str] | None) -> list[str] | None:
    """The names in repeated or comma-separated options; double quotes protect a comma."""
    lines = [given] if isinstance(given, str) else given or []
    rows = csv.reader((line.replace("\n", " ") for line in lines), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()] or None


def overrides(reading: dict[str, Any]) -> dict[str, Any]:
    """The options that are arguments of `fdes.read`."""
    given = {**reading, "columns": split_names(reading.get("columns"))}
    known = Request.__dataclass_fields__
    return {
        name: value for name, value in given.items() if name in known and value not in (None, ())
    }


def span(reading: dict[str, Any]) -> tuple[str | None, str | None]:
    return reading.get("start"), reading.get("end")


def input_name(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - _MOST_NAMED:,} more" if len(paths) > _MOST_NAMED else ""
    return ", ".join(path.name for path in paths[:_MOST_NAMED]) + more


def origin(paths: Sequence[Path], panel: Panel) -> dict[str, str]:
    """Attributes that say where series came from and in what units, for results to repeat."""
    attrs, fields = {"input": input_name(paths)}, list(dict.fromkeys(panel.fields))
    if units := "percent" if panel.percent else units_of(fields or panel.labels):
        attrs["units"] = units
    if len(fields) == 1 and fields != panel.labels:
        attrs["field"] = fields[0]
    return attrs


def announce(paths: Sequence[Path], what: str, times: Any, notes: str) -> None:
    """Say what was read and what was guessed."""
    source = paths[0] if len(paths) == 1 else f"{len(paths)} files"
    dated = times.dtype.kind == "M" and len(times)
    dates = f", {show_label(times.min())} to {show_label(times.max())}" if dated else ""
    note(f"Read {source}: {what}, {counted(len(times), 'row')}{dates}")
    if notes:
        note(f"  {notes}")


def load_table(paths: Sequence[Path], reading: dict[str, Any]) -> pd.DataFrame:
    """Every column by name, in file order, indexed by time if there are dates."""
    table = between(read_table(paths, **overrides(reading)), *span(reading))
    table.attrs["input"] = input_name(paths)
    announce(paths, listing(list(table.columns)), table.index.to_numpy(), table.attrs["reading"])
    return table
