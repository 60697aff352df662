"""A book's workbook for people: a summary with a chart, and a sheet for each of its tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from fdes._errors import DATA_WARNINGS, data_warnings
from fdes._intake.book_record import PREFIX
from fdes._labels import show_label
from fdes._report import book_table
from fdes._report.book_table import by_level, parts_of, shock_columns
from fdes._report.words import confidence
from fdes._writing.table import fill_cell

_PERCENT, _CHANGE = "0.0%", "+0.0%;-0.0%;0.0%"
_FORMATS = {"Confidence": "0.0#%", "Share of ES": _PERCENT}
_HEADINGS = {
    "group": "Group",
    "value": "Value",
    "ES_contribution": "ES contribution",
    "share_of_ES": "Share of ES",
    "ES_standalone": "ES alone",
    "ES_change": "Part in the change of ES",
}
_BLUE, _HEADING_FILL = "1B5E9E", PatternFill("solid", fgColor="E8EEF5")
_FONT = "Calibri"
_MOST_BARS, _WIDEST_TEXT = 12, 110


def _amount_format(level: xr.Dataset) -> str:
    decimals = book_table.decimals(level)
    return "#,##0" + ("." + "0" * decimals if decimals else "")


def _put(sheet: Any, row: int, column: int, value: Any, form: str = "", bold: bool = False) -> Any:
    fill_cell(cell := sheet.cell(row, column), value)
    if form and cell.data_type == "n":
        cell.number_format = form
    cell.font = Font(_FONT, 11, bold=bold)
    return cell


def _put_headings(sheet: Any, row: int, headings: list[str], numeric: list[bool]) -> None:
    for column, (heading, right) in enumerate(zip(headings, numeric, strict=True), 1):
        cell = _put(sheet, row, column, heading, bold=True)
        cell.fill, cell.alignment = _HEADING_FILL, Alignment("right" if right else "left")


def _new_sheet(book: Any, title: str) -> Any:
    sheet = book.create_sheet(title)
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.page_setup.orientation = "landscape"
    return sheet


def _add_sheet(book: Any, title: str, rows: pd.DataFrame, amounts: str) -> None:
    sheet, numeric = _new_sheet(book, title), [dtype.kind == "f" for dtype in rows.dtypes]
    _put_headings(sheet, 1, list(rows), numeric)
    for column, (heading, values) in enumerate(rows.items(), 1):
        for row, value in enumerate(values, 2):
            cell = _put(sheet, row, column, value, _FORMATS.get(heading, amounts))
            if isinstance(value, str) and len(value) > _WIDEST_TEXT:
                cell.alignment = Alignment(wrap_text=True, vertical="top")
        longest = max(len(heading), 12, *(len(v) for v in values if isinstance(v, str)))
        sheet.column_dimensions[get_column_letter(column)].width = min(longest, _WIDEST_TEXT) + 4
    sheet.freeze_panes = "B2" if len(rows.columns) > 1 else "A2"


def _at_each_level(result: xr.Dataset, rows_of: Any, first: str) -> pd.DataFrame:
    frames = [
        rows_of(level).assign(Confidence=1 - level["alpha"].item()) for level in by_level(result)
    ]
    rows = pd.concat(frames).filter(["name", *_HEADINGS, "Confidence"])
    return rows.rename(columns={"name": first, **_HEADINGS})


def _tables(result: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Positions", _at_each_level(result, lambda level: parts_of(level, "asset"), "Position")
    if "group" in result.coords:
        yield "Groups", _at_each_level(result, lambda level: parts_of(level, "group"), "Group")
    if "kind" in result.coords:
        yield "Kinds of risk", _at_each_level(result, book_table.indented_sources, "Risk")
    if "shock" in result.coords:
        level, columns = by_level(result)[0], shock_columns(result)
        whole = pd.DataFrame(
            [["Book", *np.atleast_1d(level["shock_loss"])]], None, ["name", *columns]
        )
        rows = pd.concat([whole, parts_of(level, "asset")[list(whole)]])
        yield "Shocks", rows.set_axis(["Position", *(f"L{name[1:]}" for name in columns)], axis=1)
    if "trade" in result.coords:
        yield "Trades", _at_each_level(result, book_table.trades_of, "Trade")


def _warnings(result: xr.Dataset) -> list[str]:
    of_data = data_warnings(result.attrs).get(DATA_WARNINGS, "").splitlines()
    return [*book_table.cautions(result), *of_data]


def _figures(level: xr.Dataset) -> Iterator[tuple[str, float, str]]:
    """The lines of the summary at one level: a label, a number, and its format."""
    amounts = _amount_format(level)
    for name, label in (("VaR", "Value-at-Risk (VaR)"), ("ES", "Expected Shortfall (ES)")):
        yield label, level[name].item(), amounts
        if "capital" in level:
            yield "   share of the capital", level[f"{name}_percent"].item() / 100, "0.00%"
        if PREFIX + name in level:
            change = level[name].item() / book_table.period_before(level, name) - 1
            yield (
                f"   change since the {level.attrs.get('period', 'period')} before",
                change,
                _CHANGE,
            )
        if f"{name}_after" in level:
            yield "   after the trades", level[f"{name}_after"].item(), amounts
    labels = {
        "stressed_ES": "ES of the worst 250 days",
        "diversification": "ES that diversification takes off",
        "capital": "Capital",
    }
    yield from ((label, level[n].item(), amounts) for n, label in labels.items() if n in level)


def _add_chart(summary: Any, level: xr.Dataset, row: int) -> None:
    """The largest contributions, as a small table with its chart beside the figures."""
    rows = book_table.shown_parts(level, "asset", _MOST_BARS)
    _put_headings(summary, row, ["Position", "ES contribution"], [False, True])
    for at, (name, amount) in enumerate(
        zip(rows["name"], rows["ES_contribution"], strict=True), row + 1
    ):
        _put(summary, at, 1, name)
        _put(summary, at, 2, amount, _amount_format(level))
    chart, last = BarChart(barDir="bar", gapWidth=50), row + len(rows)
    chart.add_data(Reference(summary, 2, row, 2, last), titles_from_data=True)
    chart.set_categories(Reference(summary, 1, row + 1, 1, last))
    chart.title = f"What drives ES at {confidence(level['alpha'].item())}"
    chart.title.overlay, chart.legend, chart.width, chart.height = False, None, 16, 10
    chart.series[0].graphicalProperties.solidFill, chart.series[0].invertIfNegative = _BLUE, False
    chart.x_axis.scaling.orientation, chart.x_axis.tickLblPos = "maxMin", "low"
    chart.x_axis.delete = chart.y_axis.delete = False
    chart.y_axis.crosses, chart.y_axis.number_format = "max", _amount_format(level)
    summary.add_chart(chart, f"{get_column_letter(summary.max_column + 2)}4")


def _add_summary(book: Any, result: xr.Dataset, warnings: int) -> Any:
    sheet, levels = _new_sheet(book, "Summary"), by_level(result)
    dated = f" as of {show_label(result['as_of'].values[()])}" if "as_of" in result.coords else ""
    _put(sheet, 1, 1, f"Risk of the book{dated}").font = Font(_FONT, 15, bold=True)
    horizon, units = book_table.horizon_in_words(result), book_table.units_in_words(result)
    about = f"Losses over {horizon}, in {units}."
    _put(sheet, 2, 1, about + f" See the sheet Warnings, which has {warnings}." * bool(warnings))
    headings = ["Confidence", *(confidence(level["alpha"].item()) for level in levels)]
    _put_headings(sheet, 4, headings, [False, *[True] * len(levels)])
    for column, level in enumerate(levels, 2):
        sheet.column_dimensions[get_column_letter(column)].width = 17
        for row, (label, value, form) in enumerate(_figures(level), 5):
            leading = label.endswith(")")
            _put(sheet, row, 1, label, bold=leading)
            _put(sheet, row, column, value, form, leading)
    sheet.column_dimensions["A"].width, sheet.sheet_view.showGridLines = 36, False
    if levels[0]["ES_contribution"].notnull().any():
        _add_chart(sheet, levels[0], sheet.max_row + 2)
    return sheet


def add_book_sheets(result: xr.Dataset, book: Any) -> None:
    """Add them after those of an openpyxl workbook, which then opens on the summary."""
    warnings, amounts = _warnings(result), _amount_format(by_level(result)[0])
    book.active.sheet_view.tabSelected = False
    book.active = _add_summary(book, result, len(warnings))
    for title, rows in _tables(result):
        _add_sheet(book, title, rows, amounts)
    _add_sheet(book, "Warnings", pd.DataFrame({"Warning": warnings or ["None."]}), amounts)
