"""From a user's options to a table, with a word on what was read."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fdes._errors import note
from fdes._labels import show_label
from fdes._reading.load import read_table
from fdes._reading.request import Request, counted, listing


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


def announce(paths: Sequence[Path], what: str, times: Any, notes: str) -> None:
    """Say what was read and what was guessed."""

    source = paths[0] if len(paths) == 1 else f"{len(paths)} files"
    dated = times.dtype.kind == "M" and len(times)
    span = f", {show_label(times.min())} to {show_label(times.max())}" if dated else ""
    note(f"Read {source}: {what}, {counted(len(times), 'row')}{span}")
    if notes:
        note(f"  {notes}")


def load_table(paths: Sequence[Path], reading: dict[str, Any]) -> pd.DataFrame:
    """Every column by name, in file order, indexed by time if there are dates."""

    table = read_table(paths, **overrides(reading))
    announce(paths, listing(list(table.columns)), table.index.to_numpy(), table.attrs["reading"])
    return table
