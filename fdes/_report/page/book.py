"""The page of a portfolio."""

import warnings

import xarray as xr

from fdes._errors import EstimationWarning, InputError
from fdes._evaluation.backtest import backtest
from fdes._intake.book_record import PREFIX
from fdes._report.book import contributions, draw_record, drivers_height
from fdes._report.book_table import (
    CARE,
    TextTable,
    by_level,
    headline,
    money,
    parts_of,
    shock_table,
    tables,
)
from fdes._report.page.layout import Cell, Page, Section, panels
from fdes._report.page.verdicts import tell_backtest
from fdes._report.words import level_words, name_of


def _drivers(level: xr.Dataset) -> str:
    rows = parts_of(level, "asset").dropna(subset="ES_contribution")
    if len(rows) < 2:
        return ""
    top, bottom = rows.iloc[0], rows.iloc[-1]
    text = f"{name_of(top['name'])} contributes most: {top['share_of_ES']:.0%} of ES."
    if bottom["ES_contribution"] < 0:
        saved = money(-bottom["ES_contribution"], level, units=True)
        text += f" {name_of(bottom['name'])} is the best hedge, and takes off {saved}."
    return text


def _show(section: Section, table: TextTable) -> None:
    cells = (
        [*map(name_of, row[: table.names]), *(Cell(c, "number") for c in row[table.names :])]
        for row in table.rows
    )
    section.table(table.header, cells, of_series=True)


def _tell_level(page: Page, level: xr.Dataset, folded: bool) -> None:
    answer, *rest = headline(level)
    page.answer(answer)
    for line in rest:
        if line.startswith(CARE):
            page.warn(f"At {level_words(level['alpha'].item())}, {line.removeprefix(CARE)}")
    section = page.section(f"What drives the risk at {level_words(level['alpha'].item())}", folded)
    section.say(" ".join([*(line for line in rest if not line.startswith(CARE)), _drivers(level)]))
    dims = [dim for dim in ("asset", "group") if dim in level.coords]
    drawn, axes = panels(len(dims), drivers_height(level))
    for ax, dim in zip(axes, dims, strict=True):
        contributions(level, ax=ax, by=dim)
    caption = "A contribution is a position's mean loss on the book's worst days"
    section.picture(drawn, f"{caption}, as the model weights and scales them.")
    for table in tables(level, level["asset"].size):
        _show(section, table)
    if f"{PREFIX}ES" in level:
        drawn, [ax] = panels(1, wide=True)
        draw_record(ax, level)
        section = page.section(f"The book on past days at {level_words(level['alpha'].item())}")
        section.picture(drawn, "Each forecast uses the days before it, and today's positions.")


def tell_portfolio(page: Page, result: xr.Dataset) -> None:
    result = result.compute()
    for i, level in enumerate(by_level(result)):
        _tell_level(page, level, folded=i > 0)
    if "shock" in result.coords:
        table = shock_table(by_level(result)[0], result["asset"].size)
        _show(page.section(table.title), table)
    if "surprise" in result.attrs:
        page.warn(f"{result.attrs['surprise'][0].upper()}{result.attrs['surprise'][1:]}.")
    if "no_contributions" in result.attrs:
        page.warn(f"{result.attrs['no_contributions']}.")
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(result)
    except InputError as error:
        page.judge(f"There is no backtest: {error}.", "doubt")
    else:
        tell_backtest(page, tested, leads=False)
