"""The page of a portfolio."""

import warnings

import xarray as xr

from fdes._errors import EstimationWarning, InputError
from fdes._evaluation.backtest import backtest
from fdes._intake.book_record import PREFIX
from fdes._report.book import draw_drivers, draw_record, drivers_height
from fdes._report.book_table import by_level, caveat, headline, money, parts_of, text_table
from fdes._report.page.layout import Cell, Page
from fdes._report.page.verdicts import tell_backtest
from fdes._report.style import blank_figure
from fdes._report.words import level_words, name_of

_MOST_ROWS = 50


def _find_drivers(page: Page, level: xr.Dataset) -> None:
    rows = parts_of(level, "asset").dropna(subset="ES_contribution")
    if len(rows) < 2:
        return
    top, bottom = rows.iloc[0], rows.iloc[-1]
    text = f"{name_of(top['name'])} contributes most: {top['share_of_ES']:.0%} of ES."
    if bottom["ES_contribution"] < 0:
        saved = money(-bottom["ES_contribution"], level, units=True)
        text += f" {name_of(bottom['name'])} is the best hedge, and takes off {saved}."
    page.find(text)


def _tell_level(page: Page, level: xr.Dataset) -> None:
    for line in headline(level):
        page.find(line, alarming=line.startswith("Take care"))
    _find_drivers(page, level)
    section = page.section(f"What drives the risk at {level_words(level['alpha'].item())}")
    draw_drivers(figure := blank_figure(11, drivers_height(level)), level)
    section.picture(figure, "A contribution is a position's mean loss on the book's worst days.")
    for dim in (dim for dim in ("group", "asset") if dim in level.coords):
        header, rows, named = text_table(level, dim, _MOST_ROWS)
        cells = (
            [*map(name_of, row[:named]), *(Cell(c, "number") for c in row[named:])] for row in rows
        )
        section.table(header, cells)
    if text := caveat(level):
        section.say(text)
    if f"{PREFIX}ES" in level:
        draw_record((figure := blank_figure(11, 3.6)).subplots(), level)
        section.picture(figure, "Each forecast uses the days before it, and today's positions.")


def tell_portfolio(page: Page, result: xr.Dataset) -> None:
    result = result.compute()
    for level in by_level(result):
        _tell_level(page, level)
    if "no_contributions" in result.attrs:
        page.find(f"{result.attrs['no_contributions']}.", alarming=True)
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(result)
    except InputError as error:
        page.find(f"There is no backtest: {error}.")
    else:
        tell_backtest(page, tested)
