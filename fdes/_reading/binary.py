"""From workbooks, and from formats whose columns have names and types, to cells."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.cells import Table, as_text, from_rows, is_textual, is_value
from fdes._reading.files import check_size, needing, undamaged
from fdes._reading.request import Request, listing, option, quoted

Rows = Iterable[Sequence[Any]]
Sheets = dict[str, tuple[bool, Callable[[], Rows]]]  # By title: whether it is visible, its rows.


def _xlsx_sheets(data: bytes) -> Sheets:
    import openpyxl

    def rows(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # Writers often declare a wrong size.
        return sheet.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {x.title: (x.sheet_state == "visible", partial(rows, x)) for x in book.worksheets}


def _other_sheets(data: bytes) -> Sheets:
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError("the workbook is protected by a password; save it without one")
    calamine = needing("spreadsheets", "python_calamine", "an xls, xlsb or ods workbook")
    book, visible = calamine.load_workbook(io.BytesIO(data)), calamine.SheetVisibleEnum.Visible

    def rows(title: str) -> Rows:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    return {x.name: (x.visible == visible, partial(rows, x.name)) for x in book.sheets_metadata}


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return _from_arrow(file.read())


def _feather(data: bytes) -> pd.DataFrame:
    import pyarrow.feather

    return _from_arrow(pyarrow.feather.read_table(pa.BufferReader(data)))


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    table.validate(full=True)
    return table.to_pandas(date_as_object=False)


def _stata(data: bytes) -> pd.DataFrame:
    """Stata dates a month or a longer period by its first day, and fdes by its last."""
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        frame = reader.read()
        formats = zip(frame, getattr(reader, "_fmtlist", ()), strict=False)
        periods = {
            name: its[2].upper() for name, its in formats if its[:3] in ("%tm", "%tq", "%ty")
        }
    return frame.assign(**{name: frame[name].dt.to_period(its) for name, its in periods.items()})


def _sas(data: bytes) -> pd.DataFrame:
    kind = "xport" if data.startswith(b"HEADER") else "sas7bdat"
    return pd.read_sas(io.BytesIO(data), format=kind, encoding="latin-1")


# By the first bytes of a file.
_WORKBOOKS = {
    rb"PK\x03\x04.*xl/workbook\.xml": _xlsx_sheets,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": _other_sheets,
}
_TYPED = {
    rb"PAR1": ("Parquet", _parquet),
    rb"ARROW1\x00|FEA1": ("Feather", _feather),
    rb"<stata_dta>|[f-s][\x01\x02]\x01": ("Stata", _stata),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": ("SAS", _sas),
}


def read(data: bytes, request: Request) -> Table | None:
    """The cells of a file that is no text. Only a workbook's come without names and types."""
    if (frame := read_frame(data)) is not None:
        return from_frame(frame)
    for magic, opener in _WORKBOOKS.items():
        if re.match(magic, data, re.DOTALL):
            with undamaged("workbook"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles.
                sheets = opener(data)
                title = _choose_sheet(sheets, request)
                rows = _filled(sheets[title][1]())
            if not rows:
                raise InputError(f"sheet {quoted(title)} is empty")
            width = max(map(len, rows.values()))
            return Table(from_rows(list(rows.values()), width), np.array(list(rows)))
    return None


def read_frame(data: bytes) -> pd.DataFrame | None:
    """A file in a typed format, with any index as its first columns."""
    for magic, (kind, reader) in _TYPED.items():
        if re.match(magic, data):
            pa.array(pd.array([], "period[D]"))  # Makes pandas tell Arrow what a period is.
            with undamaged(f"{kind} file"):
                frame = reader(data)
                if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
                    names = ["" if name is None else name for name in frame.index.names]
                    frame = frame.reset_index(allow_duplicates=True, names=names)
                return frame
    return None


def partitions(frame: pd.DataFrame, path: Path) -> Iterator[tuple[str, str]]:
    """The columns that folders such as ticker=IBM add. A year beside the dates adds nothing."""
    calendar = lexicon.YEARS | lexicon.MONTH_PARTS | lexicon.DAY_PARTS
    dated = any(lexicon.plain(str(name)) in lexicon.DATES for name in frame)
    dated |= any(kind.kind == "M" for kind in frame.dtypes)
    for key, is_key, value in (part.partition("=") for part in path.parent.parts):
        if is_key and key not in frame and not (dated and key.lower() in calendar):
            yield unquote(key), unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")


def _choose_sheet(sheets: Sheets, request: Request) -> str:
    """The named one, or the first that holds a table."""
    titles = list(sheets)
    if request.sheet is not None and request.sheet not in titles:
        raise InputError(f"sheet={request.sheet!r} is not one of {listing(titles)}")
    if request.sheet is not None or len(titles) == 1:
        return request.sheet or titles[0]
    sizes = [
        visible * sum(any(map(is_value, row[:50])) for row in _filled(islice(rows(), 100)).values())
        for visible, rows in sheets.values()
    ]
    tables = [i for i, size in enumerate(sizes) if size > max(sizes) / 2] or [0]
    text = f"sheet {quoted(titles[tables[0]])} of {listing(titles)}"
    if len(tables) > 1:
        request.caution(f"read {text}; choose another with {option('sheet')}")
    else:
        request.note(text)
    return titles[tables[0]]


def _filled(sheet: Rows) -> dict[int, list[str]]:
    """The rows that hold anything, by number."""
    rows, width = {}, 0
    for number, values in enumerate(sheet, 1):
        if values.count(None) + values.count("") < len(values):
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


def from_frame(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError("it has no rows")
    check_size(*frame.shape)
    parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    with undamaged("table"):
        columns = [_column(series) for _, series in frame.items()]
    return Table(columns, np.arange(len(frame)) + 1, [" ".join(map(str, x)).strip() for x in parts])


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
