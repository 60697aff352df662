"""A short table for people, as CSV, Parquet or a workbook: names stay text, and numbers numbers."""

import io
import math
import tempfile
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._types import FilePath
from fdes._writing.atomic import WriteError, atomic_write, check_writable
from fdes._writing.tidy import as_spreadsheet_text, from_spreadsheet_text

_ROWS_IN_A_SHEET = 2**20
_WIDEST_COLUMN = 70
_SAMPLED_ROWS = 200


def check_table_path(path: FilePath, *inputs: FilePath) -> None:
    """Refuse, before any work is done, a table that cannot be written or is an input."""
    check_writable(path, *inputs)
    if Path(path).suffix.lower() not in (".csv", ".xlsx", ".parquet"):
        raise InputError(
            f"cannot write the table {path}: its name must end in .csv or .xlsx, or in .parquet"
        )


def write_table(
    table: pd.DataFrame,
    path: FilePath,
    about: Mapping[str, Any] | None = None,
    extend: Callable[[Any], None] | None = None,
) -> None:
    """Write the columns of `table`, whole or not at all.

    A workbook gets `about` as a sheet, and is then given to `extend`, which may add others.
    """
    check_table_path(path)
    if Path(path).suffix.lower() == ".csv":
        _write_csv(table, path)
        return
    if Path(path).suffix.lower() == ".parquet":
        from fdes._writing.parquet import write_parquet

        write_parquet([table], path, about or {}, like=table)
        return
    if len(table) >= _ROWS_IN_A_SHEET:
        raise InputError(f"cannot write {path}: {len(table):,} rows do not fit a sheet; use .csv")
    sheets = {"Table": table}
    if about:
        sheets["About"] = pd.DataFrame(list(about.items()), columns=["item", "value"], dtype=object)
    _write_workbook(sheets, path, extend)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return as_spreadsheet_text(value)
    if pd.isna(value):
        return ""
    return show_label(pd.Timestamp(value)) if isinstance(value, datetime) else value


def _write_csv(table: pd.DataFrame, path: FilePath) -> None:
    rows = [[_csv_cell(value) for value in row] for row in table.astype(object).to_numpy()]
    cells = pd.DataFrame(rows, columns=[_csv_cell(name) for name in table.columns], dtype=object)
    text = cells.to_csv(index=False, lineterminator="\n")
    with atomic_write(path) as scratch:
        # Without the byte-order mark, Excel reads accents in the local code page.
        scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _number_format(value: float) -> str:
    if abs(value) >= 1000:
        return "#,##0"
    if value == round(value, 3):
        return "General"
    return "0.0000" if abs(value) >= 0.001 else "0.00E+00"


def fill_cell(cell: Any, value: Any) -> None:
    if not isinstance(value, str | bytes) and pd.isna(value):
        return
    if isinstance(value, datetime) and value.year >= 1900:  # A workbook has no earlier dates.
        cell.value = pd.Timestamp(value).tz_localize(None).floor("us").to_pydatetime()
        timed = cell.value.time() != datetime.min.time()
        cell.number_format = "yyyy-mm-dd hh:mm:ss" if timed else "yyyy-mm-dd"
    elif isinstance(value, bool):
        cell.value = value
    elif pd.api.types.is_number(value) and math.isfinite(value):
        cell.value, cell.number_format = value, _number_format(value)
    else:
        cell.value = from_spreadsheet_text(as_spreadsheet_text(_csv_cell(value)))
        cell.data_type, cell.number_format = "s", "@"  # Never a formula, whatever it starts with.


def _width(name: str, column: pd.Series) -> int:
    texts = [len(value) for value in column.iloc[:_SAMPLED_ROWS] if isinstance(value, str)]
    numbers = 19 if column.dtype.kind == "M" else 13
    return min(max(len(name) + 2, numbers, *texts) + 2, _WIDEST_COLUMN)


def _write_workbook(
    sheets: Mapping[str, pd.DataFrame], path: FilePath, extend: Callable[[Any], None] | None
) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for j, (name, column) in enumerate(table.items(), 1):
            sheet.column_dimensions[get_column_letter(j)].width = _width(str(name), column)
            for i, value in enumerate([str(name), *column.tolist()], 1):
                fill_cell(sheet.cell(i, j), value)
            sheet.cell(1, j).font = Font(bold=True)
    if extend is not None:
        extend(book)
    content = io.BytesIO()  # A zip archive on a full disk fails once more when it is collected.
    try:
        book.save(content)
    except OSError as error:  # openpyxl makes each sheet as a temporary file.
        raise WriteError.of(f"{path} by way of {tempfile.gettempdir()}", error) from None
    with atomic_write(path) as scratch:
        scratch.write_bytes(content.getvalue())
