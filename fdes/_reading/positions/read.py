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
from fdes._reading.load import about
from fdes._reading.positions.columns import PLAIN, Form, Sheet
from fdes._reading.positions.entries import entries
from fdes._reading.positions.sheet import Grid, Names, check_length, find_tables, read_grid
from fdes._reading.request import Request, counted, listing, quoted

NO_GROUP = "(no group)"
_AMOUNTS = ["value", "quantity", "weight"]


def _without_consolidated_block(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Without a block that only sums up the others, as "All accounts" does."""
    if table["block"].nunique() < 2 or table["date"].notna().any():
        return table
    size = next(name for name in _AMOUNTS if name in table and table[name].notna().any())
    held = table[~table["cash"]].pivot_table(size, "name", "block", "sum", fill_value=0)
    for block, own in held.items():
        called = says("total|all accounts|consolidated|combined|summary|aggregate", str(block))
        if (called or held.shape[1] > 2) and np.allclose(2 * own, held.sum(axis=1), rtol=1e-3):
            request.note(f"left out {quoted(block)}, which sums up the other blocks")
            return table[table["block"] != block]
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
    currency = table["currency"].mask(table["price_currency"] != "", table["price_currency"])
    mixed = table["cash"] & (currency.groupby(table["name"]).transform("nunique") > 1)
    table = table.assign(
        name=table["name"].mask(mixed, (table["name"] + " " + currency).str.strip())
    )
    keys = [key for key in ("name", "group", "date") if key in table]
    if not table.duplicated(keys).any():
        return table
    ids = table.groupby(keys, sort=False, dropna=False).ngroup()
    terms = [name for name in PLAIN if name in table and name not in (*keys, *_AMOUNTS)]
    first = table.index.to_series().groupby(ids).transform("first")
    alike = table.groupby([*keys, *terms, "other_dates"], sort=False, dropna=False).ngroup()
    unexplained = table.duplicated([*keys, "lot"]) | (
        alike != alike.groupby(ids).transform("first")
    )
    for line in table.index[unexplained & ~table["cash"]]:
        raise InputError(
            f"{quoted(table['name'][line])} is on lines {first[line]} and {line}, and nothing says "
            "why. Lots need a column 'Purchase date', several dates of the book one headed 'As "
            "of', and accounts one headed 'Group'; remove a line that only repeats or sums others"
        )
    request.note(f"added up the lines of {listing(table['name'][first != table.index].unique())}")
    amounts = [name for name in _AMOUNTS if name in table]
    sums = (
        table[amounts]
        .groupby(ids)
        .transform("sum")
        .mask(table[amounts].isna().groupby(ids).transform("any"))
    )
    if sums.isna().all(axis=1).any():
        raise InputError(
            f"{listing(table['name'][sums.isna().all(axis=1)].unique())} has a value on one line "
            "and a quantity on another; give both lines the same"
        )
    return table.assign(**sums)[first == table.index]


def _interpret(
    grid: Grid, prices: pd.DataFrame | None, form: Form, request: Request, header: int | None = None
) -> pd.DataFrame:
    tables = find_tables(grid, request, header)
    top = np.arange(tables[0].rows[0] - 1)
    titles = " ".join(
        " ".join(row)
        for row, amounts in zip(grid.cells[top], grid.amounts[top], strict=True)
        if not re.search("[1-9]", "".join(row[amounts]))
    )
    parts = [
        entries(Sheet.of(grid, its, request), grid.names, prices, titles, form, request)
        for its in tables
    ]
    said = {key: [part.attrs[key] for part in parts] for key in parts[0].attrs}
    if len(parts) > 1 and "weights" in said["sizes"]:
        raise InputError("it has several tables, and one has only weights; put all in one table")
    stated = set(filter(None, said["currency"]))
    for part in parts:
        if (own := part.attrs["currency"]).isalpha() or (own == "$" and len(stated) > 1):
            part["currency"] = part["currency"].mask(
                part["currency"] == "", own.replace("$", "USD")
            )
        part.attrs = {}
    table = _without_consolidated_block(pd.concat(parts).sort_index(), request)
    groups = _groups(table, next((x for x in said["groups"] if x is not None), None), form, request)
    used = set(
        table["section"] if table["date"].notna().any() else [] if groups is None else groups
    )
    if skipped := [text for own in said["titles"] for text in own if text not in used]:
        request.caution(f"lines without a size are no positions: {listing(skipped)}")
    table = table.drop(columns="group") if groups is None else table.assign(group=groups)
    table = _once_each(table, request)
    if len(shared := table["name"][table.duplicated(["name", "date"])].unique()):
        request.note(f"held in several groups, and netted in the book: {listing(shared)}")
    codes = set(table["currency"][~table["cash"]]) - {""}
    currency = stated.pop() if len(stated) == 1 else codes.pop() if len(codes) == 1 else ""
    table["currency"] = table["currency"].mask(
        ~table["currency"].str.isalpha() & (table["currency"] == currency), ""
    )
    known = [
        name
        for name in (*PLAIN, "price_currency")
        if name in table and (table[name].notna() & (table[name] != "")).any()
    ]
    table = table[[*known, "cash"]].rename_axis("line")
    table.attrs = {
        "source": "",
        "currency": currency,
        "percent": said["percent"][0],
        "sizes": said["sizes"][0],
    }
    return table


def _as_frame(positions: Any, form: Form) -> pd.DataFrame:
    if isinstance(positions, xr.DataArray) and positions.name is None:
        positions = positions.rename(form.sizes or "values")
    if isinstance(positions, xr.DataArray | xr.Dataset) and len(positions.dims) == 1:
        positions = positions.to_dataframe()
    if isinstance(positions, Mapping) and any(isinstance(x, Mapping) for x in positions.values()):
        rows = [
            {"name": name, **(x if isinstance(x, Mapping) else {"value": x})}
            for name, x in positions.items()
        ]
        positions = pd.DataFrame(rows)
    if isinstance(positions, Mapping):
        positions = pd.Series(list(positions.values()), list(positions), dtype=object)
    if isinstance(positions, pd.Series):
        role = heading(str(positions.name)).role
        named = role if role in ("quantity", "weight") else "values"
        positions = positions.to_frame(form.sizes or named)
    if not isinstance(positions, pd.DataFrame):
        raise InputError(
            "positions must be a file, a dict or a Series of sizes by name, or a DataFrame; "
            f"got {type(positions).__name__}"
        )
    check_length(*positions.shape)
    unnamed = not any(positions.index.names) and "name" in map(
        str.lower, map(str, positions.columns)
    )
    counts = isinstance(positions.index, pd.RangeIndex) or (
        unnamed and positions.index.dtype.kind == "i"
    )
    if counts and positions.shape[1] > 1:
        return positions
    only = positions.index.nlevels == 1 and not any(
        heading(str(x)).role == "name" for x in positions.columns
    )
    return (positions.rename_axis("name") if only else positions).reset_index(allow_duplicates=True)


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
