"""From a file or a Python object to the plain table of positions."""

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, note
from fdes._reading.headings import heading, says
from fdes._reading.lexicon import CONSOLIDATED
from fdes._reading.load import about
from fdes._reading.positions.columns import PLAIN, SUMS, Form, Sheet
from fdes._reading.positions.entries import entries
from fdes._reading.positions.sheet import (
    Grid,
    Names,
    check_length,
    find_tables,
    name_headings,
    read_grid,
)
from fdes._reading.request import Request, counted, listing, quoted

NO_GROUP = "(no group)"
_AMOUNTS = ["value", "quantity", "weight"]


def _size(table: pd.DataFrame) -> pd.Series:
    return table.filter(_AMOUNTS).bfill(axis=1).iloc[:, 0]


def _without_sum_of_accounts(table: pd.DataFrame, key: str, request: Request) -> pd.DataFrame:
    """Without a block or a group that only sums up the others, as "All accounts" does."""
    titles = table[key].dropna().unique()
    called = [title for title in titles if says(CONSOLIDATED, title)]
    suspects = titles if key == "block" and len(titles) > 2 else called
    for title in suspects if table["date"].isna().all() else []:
        sizes = _size(table).mask(table["cash"], 0)
        apart = sizes.where(table[key] == title, -sizes).groupby(table["name"]).sum()
        if apart.abs().sum() < SUMS * sizes.abs().sum():
            request.note(f"left out {quoted(title)}, which sums up the others")
            return table[table[key] != title]
    return table


def _groups(
    table: pd.DataFrame, column: str | None, form: Form, request: Request
) -> pd.Series | None:
    """From a column, or from the titles that the lines stand under."""
    titled = form.group_column is None and table["section"].all() and table["section"].nunique() > 1
    titled = titled and table.groupby("date", dropna=False)["section"].nunique().max() > 1
    across = table.groupby("name")["block"].nunique().max() > 1
    if titled and (column is None or across or table["group"].nunique() < 2):
        request.note(f"groups from the headings {listing(table['section'].unique())}")
        return table["section"]
    if column is None:
        return None
    request.note(f"groups from {quoted(column)}")
    groups = table["group"].fillna("")
    keys = groups.map({x: unicodedata.normalize("NFKC", x).casefold() for x in groups.unique()})
    groups = groups.groupby(keys.to_numpy()).transform("first")
    labelled = groups[groups != ""]
    merged = groups.iloc[0] and labelled.is_unique and (groups[~table["cash"]] == "").any()
    if merged:  # As merged cells leave it.
        request.note("a blank group is the one above")
        groups = groups.mask(groups == "").ffill()
    return groups.mask(groups == "", NO_GROUP)


def _once_each(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """With the lots of a position, and its lines in several accounts, added up."""
    keys = ["name", "group", "date"]
    if not table.duplicated(keys).any():
        return table
    currency = table["price_currency"].replace("", None).fillna(table["currency"])
    mixed = table["cash"] & (currency.groupby(table["name"]).transform("nunique") > 1)
    table = table.assign(name=table["name"].mask(mixed, table["name"] + " " + currency).str.strip())
    ids = table.groupby(keys, sort=False, dropna=False).ngroup()
    first, sizes = table.index.to_series().groupby(ids).transform("first"), _size(table)
    terms = [name for name in PLAIN if name not in (*keys, *_AMOUNTS)]
    unlike = ~table.duplicated([*keys, *terms, "other_dates"]) & (first != table.index)
    # Different costs alone do not rule out that one line is the sum of the rest.
    total, count = (sizes.groupby(ids).transform(how) for how in ("sum", "size"))
    summed = (np.isclose(2 * sizes, total, SUMS) & (count > 2)).groupby(ids).transform("any")
    again = table.duplicated([*keys, "lot", "costs"]) | (table.duplicated([*keys, "lot"]) & summed)
    for line in table.index[(again | unlike) & ~table["cash"]]:
        raise InputError(
            f"{quoted(table['name'][line])} is on lines {first[line]} and {line}, and nothing says "
            "why. Lots need a column 'Purchase date', several dates of the book one headed 'As "
            "of', and accounts one headed 'Group'; remove a line that only repeats or sums others"
        )
    if (first != table.index).any():
        request.note(
            f"added up the lines of {listing(table['name'][first != table.index].unique())}"
        )
    amounts = table.filter(_AMOUNTS)
    sums = amounts.groupby(ids).transform("sum").mask(amounts.isna().groupby(ids).transform("any"))
    for name in table["name"][sums.isna().all(axis=1)]:
        raise InputError(f"{quoted(name)} has a value on one line and only a quantity on another")
    return table.assign(**sums)[first == table.index]


def _interpret(
    grid: Grid, prices: pd.DataFrame | None, form: Form, request: Request, header: int | None = None
) -> pd.DataFrame:
    tables = find_tables(grid, request, header)
    # A line with a figure of its own, such as "Net assets (USD m),512", is not about the table.
    top = zip(grid.cells[: tables[0].rows[0] - 1], grid.amounts, strict=False)
    above = " ".join(" ".join(row) for row, at in top if not re.search("[1-9]", "".join(row[at])))
    sheets = (Sheet.of(grid, found, request) for found in tables)
    parts = [entries(sheet, grid.names, prices, above, form, request) for sheet in sheets]
    if len(parts) > 1 and any(part.sizes == "weights" for part in parts):
        raise InputError("it has several tables, and one has only weights; put all in one table")
    stated = {part.currency for part in parts} - {""}
    for part in parts:
        if part.currency.isalpha() or len(stated) > 1:
            part.table["currency"] = part.table["currency"].replace(
                "", part.currency.replace("$", "USD")
            )
    table = pd.concat(part.table for part in parts).sort_index()
    for key in ("block", "group"):
        table = _without_sum_of_accounts(table, key, request)
    column = next((part.groups for part in parts if part.groups is not None), None)
    groups = _groups(table, column, form, request)
    used = {*(() if groups is None else groups), *table["section"][table["date"].notna()]}
    if skipped := [text for part in parts for text in part.titles if text not in used]:
        request.caution(f"lines without a size are no positions: {listing(skipped)}")
    table = _once_each(table.assign(group="" if groups is None else groups), request)
    if len(shared := table["name"][table.duplicated(["name", "date"])].unique()):
        request.note(f"held in several groups, and netted in the book: {listing(shared)}")
    codes = stated or set(table["currency"][~table["cash"]]) - {""}
    currency = codes.pop() if len(codes) == 1 else ""
    if not currency.isalpha():  # A sign such as $ is no code.
        table["currency"] = table["currency"].replace(currency, "")
    table = table.filter([*PLAIN, "price_currency", "cash"]).rename_axis("line")
    table = table.drop(columns=[x for x in table if set(table[x].dropna().unique()) <= {""}])
    table.attrs = {
        "source": "",
        "currency": currency,
        "percent": parts[0].percent,
        "sizes": parts[0].sizes,
    }
    return table


def _as_frame(positions: Any, form: Form) -> pd.DataFrame:
    if isinstance(positions, xr.DataArray) and positions.name is None:
        positions = positions.rename(form.sizes or "values")
    if isinstance(positions, xr.DataArray | xr.Dataset) and len(positions.dims) == 1:
        positions = positions.to_dataframe()
    if isinstance(positions, Mapping) and any(isinstance(x, Mapping) for x in positions.values()):
        lines = [x if isinstance(x, Mapping) else {"value": x} for x in positions.values()]
        positions = pd.DataFrame(lines, pd.Index(list(positions), name="name"))
    if isinstance(positions, Mapping):
        positions = pd.Series(list(positions.values()), list(positions), dtype=object)
    if isinstance(positions, pd.Series):
        role = heading(str(positions.name)).role
        size = form.sizes or (role if role in ("quantity", "weight") else "values")
        positions = positions.to_frame(size)
    if not isinstance(positions, pd.DataFrame):
        raise InputError(
            "positions must be a file, a dict or a Series of sizes by name, or a DataFrame; "
            f"got {type(positions).__name__}"
        )
    check_length(*positions.shape)
    index, named = positions.index, bool(name_headings(list(map(str, positions.columns))))
    counts = isinstance(index, pd.RangeIndex) or (
        named and index.dtype.kind == "i" and not index.name
    )
    if counts and positions.shape[1] > 1:
        return positions
    if not (named or index.nlevels > 1 or index.dtype.kind == "M"):
        positions = positions.rename_axis("name")
    return positions.reset_index(allow_duplicates=True)


def read_positions(
    source: Any, prices: pd.DataFrame | None, form: Form, flag: str = "positions", **reading: Any
) -> pd.DataFrame:
    """The plain table of the positions in a file or a Python object, indexed by line.

    `prices`, by time and label, show where the names are and check the numbers. The table has
    `name`, `cash`, and those of the plain columns that any line has. `price_currency` is that of a
    line whose value has been converted, and so still bears the risk of an exchange rate.
    """
    names = None if prices is None else Names(prices.columns)
    flags = (
        {name: f"--{flag}-{name}" for name in ("sheet", "decimal", "encoding")} if flag else None
    )
    request = Request(**reading, missing=[], warning_code="positions", flags=flags)
    if not isinstance(source, str | os.PathLike):
        frame = _as_frame(source, form).astype(object)
        cells = [frame.columns, *frame.where(frame.notna(), "").to_numpy()]
        rows = {line: [str(cell).strip() for cell in row] for line, row in enumerate(cells)}
        with about("the positions"):
            request = replace(request, decimal=request.decimal or ".")
            return _interpret(Grid(rows, names), prices, form, request, header=0)
    path = Path(source).expanduser()
    try:
        table = _interpret(read_grid(path, names, request), prices, form, request)
    except InputError as error:
        raise InputError(f"cannot read {path}: {request.reworded(str(error))}") from None
    shorts = (table.filter(_AMOUNTS) < 0).any(axis=1).sum()
    note(f"Read {path}: {counted(len(table), 'position')}{f', {shorts:,} short' if shorts else ''}")
    note(f"  {'; '.join(request.notes)}")
    table.attrs["source"] = path.name
    return table
