"""What `fdes convert` shows and writes of a list of positions."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdes._errors import DataWarning, InputError, note, warn
from fdes._intake.tables import overrides
from fdes._reading.headings import SIZE_ROLES, heading
from fdes._reading.lexicon import Field
from fdes._reading.load import load_panel
from fdes._reading.positions.columns import Form
from fdes._reading.positions.instruments import is_cash
from fdes._reading.positions.read import read_positions
from fdes._reading.positions.sheet import find_tables, read_grid
from fdes._reading.request import Request, listing
from fdes._writing.atomic import atomic_write
from fdes._writing.tidy import as_spreadsheet_text

_SPELLING = ("sheet", "decimal", "encoding", "separator")
_LARGEST_GUESSED = 2**19  # In bytes.
_SHORTEST_SERIES = 5


def holds_positions(paths: Sequence[Path], reading: dict[str, Any]) -> bool:
    """Whether a file has headings for a name and a size, and is no table of series."""
    given = {name: value for name, value in overrides(reading).items() if value != 0}
    small = len(paths) == 1 and paths[0].is_file() and paths[0].stat().st_size < _LARGEST_GUESSED
    if not small or given.keys() - set(_SPELLING):
        return False
    with warnings.catch_warnings(action="ignore"):
        panel = None
        with suppress(InputError):
            panel = load_panel(list(paths), Request(**given))
        counts = [0] if panel is None else np.isfinite(panel.values).sum(axis=0)
        if panel is not None and panel.dated and np.median(counts) >= _SHORTEST_SERIES:
            return False
        try:
            grid = read_grid(paths[0], None, Request(**given))
            table = find_tables(grid, Request())[0]
        except InputError:
            return False
    said = [heading(text) for text in table.header]
    sizes = {its.role for its in said} & set(SIZE_ROLES)
    if not sizes or any(its.field == Field.HIGH for its in said):
        return False
    # A name and a value alone may be a long table, in which every name comes again.
    repeats = 2 * grid.count(table.rows).max() <= grid.priced[table.rows].any(axis=1).sum()
    return not repeats or (len(sizes) > 1 and np.median(counts) < _SHORTEST_SERIES)


def plain_positions(
    paths: Sequence[Path], prices: Path | None, reading: dict[str, Any]
) -> pd.DataFrame:
    """A file's positions under the plain headings, each line with one size."""
    if len(paths) > 1:
        raise InputError("positions are converted one file at a time")
    given = {name: value for name, value in overrides(reading).items() if value != 0}
    if unused := [*given.keys() - set(_SPELLING), *filter(reading.get, ("start", "end"))]:
        raise InputError(f"--{unused[0].replace('_', '-')} describes series, not positions")
    frame = None
    if prices is not None:
        panel = load_panel([prices], Request())
        frame = pd.DataFrame(panel.values, panel.times, panel.labels)
    form = Form(reading["sizes"], reading["size_column"], reading["group_column"])
    table = read_positions(paths[0], frame, form, "", **given)
    if prices is None:
        note("  The names and the values are not checked against prices; see --prices.")
    if "price_currency" in table:
        names = table["name"][table.pop("price_currency") != ""].unique()
        message = (
            f"the values of {listing(names)} are converted, so their currencies' risk is lost."
        )
        warn(message, DataWarning, code="positions", series=names)
    if "value" in table and "quantity" in table:
        option = table["delta"].notna() if "delta" in table else False
        table["quantity"] = table["quantity"].where(table["value"].isna() | option)
    cash = table.pop("cash") & ~table["name"].map(is_cash)
    table["name"] = table["name"].mask(cash, "Cash: " + table["name"])
    return table.dropna(axis=1, how="all")


def as_texts(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: Any) -> str:
        if isinstance(value, pd.Timestamp):
            return f"{value:%F}"
        if isinstance(value, float):  # A further zero keeps 1.234 from looking like a thousand.
            return "" if np.isnan(value) else re.sub(r"\.\d{3}$", r"\g<0>0", f"{value:.15g}")
        return as_spreadsheet_text(value)

    texts = table.astype(object).map(text)
    return texts.assign(weight=texts["weight"] + "%") if table.attrs["percent"] else texts


def write_positions(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError("positions are written as CSV; give --output a name that ends in .csv")
    with atomic_write(path) as scratch:
        as_texts(table).to_csv(scratch, index=False, lineterminator="\n")
