"""From workbooks and Parquet files to cells."""

import datetime
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading.cells import Table, as_text, from_rows, is_textual, is_value
from fdes._reading.files import check_size, is_workbook, undamaged
from fdes._reading.request import Request, listing, option, quoted


def read(data: bytes, request: Request) -> Table | None:
    """The cells of a file that is no text. A typed format gives them names and types."""
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    return read_workbook(data, request) if is_workbook(data) else None


def read_workbook(data: bytes, request: Request) -> Table:
    """The cells of the named sheet, or of the first that holds a table."""
    import openpyxl

    with undamaged("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, request)
        rows = _rows(sheet)
    if not rows:
        raise InputError(f"sheet {quoted(sheet.title)} is empty")
    width = max(map(len, rows.values()))
    return Table(from_rows(list(rows.values()), width), np.array(list(rows)))


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.sheet is not None:
        if request.sheet not in titles:
            raise InputError(f"sheet={request.sheet!r} is not one of {listing(titles)}")
        return sheets[titles.index(request.sheet)]
    if len(sheets) == 1:
        return sheets[0]
    sizes = [
        sum(any(map(is_value, row[:50])) for row in _rows(sheet, 100).values())
        * (sheet.sheet_state == "visible")
        for sheet in sheets
    ]
    tables = [i for i, size in enumerate(sizes) if size > max(sizes) / 2] or [0]
    text = f"sheet {quoted(titles[tables[0]])} of {listing(titles)}"
    if len(tables) > 1:
        request.caution(f"read {text}; choose another with {option('sheet')}")
    else:
        request.note(text)
    return sheets[tables[0]]


def _rows(sheet: Any, last: int | None = None) -> dict[int, list[str]]:
    """The rows that hold anything, by number."""
    sheet.reset_dimensions()  # Writers often declare a wrong size.
    rows, width = {}, 0
    for number, values in enumerate(sheet.iter_rows(max_row=last, values_only=True), 1):
        if values.count(None) < len(values):
            row = rows[number] = [_text(value) for value in values]
            while row and not row[-1]:  # Cells that only have a format.
                row.pop()
            width = max(width, len(row))
            check_size(len(rows), width)
    return rows


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A further zero keeps a true 1.234 from looking like a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).strip()


def read_parquet(data: bytes) -> Table:
    import pyarrow.parquet

    pa.array(pd.array([], "period[D]"))  # Makes pandas tell Arrow what a period is.
    with undamaged("Parquet file"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        stored = file.read()
        stored.validate(full=True)
        frame = stored.to_pandas(date_as_object=False)
        if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
            names = ["" if name is None else name for name in frame.index.names]
            frame = frame.reset_index(allow_duplicates=True, names=names)
        parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
        names = [" ".join(map(str, name)).strip() for name in parts]
        columns = [_column(series) for _, series in frame.items()]
    if frame.empty:
        raise InputError("it has no rows")
    return Table(columns, np.arange(1, len(frame) + 1), names)


def as_grid(table: Table) -> Table:
    """A typed table as the cells of a text file, with its names as the first row."""

    def texts(column: pa.Array) -> pa.Array:
        if pa.types.is_floating(column.type):
            return pc.replace_substring_regex(as_text(column), r"\.\d{3}$", r"\00")
        return as_text(column).cast(pa.string())

    columns = [
        pa.concat_arrays([pa.array([name]), texts(column)])
        for name, column in zip(table.names, table.columns, strict=True)
    ]
    return Table(columns, np.arange(len(table) + 1) + 1)


def _column(series: pd.Series) -> pa.Array:
    if series.dtype == float:
        return pa.array(series.to_numpy(), from_pandas=True)
    if isinstance(series.dtype, pd.PeriodDtype):  # As in text, a month stands for its last day.
        last_day = series.dt.end_time.dt.normalize()
        series = last_day.where(last_day > series.dt.start_time, series.dt.start_time)
    elif isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype.kind == "M":
        series = series.astype(series.cat.categories.dtype)
    cells = pa.chunked_array([pa.array(series)]).combine_chunks()
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells
    if pa.types.is_decimal(cells.type):
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_timestamp(cells.type) and cells.type.tz is None:
        return cells
    if pa.types.is_nested(cells.type):
        return pa.repeat("nested", len(cells))
    return cells.fill_null("") if is_textual(cells) else as_text(cells)
