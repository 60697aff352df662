"""The page of a portfolio."""

import warnings

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError
from fdes._evaluation.backtest import backtest
from fdes._intake.book_record import PREFIX
from fdes._report import book_table
from fdes._report.book import contributions, draw_contributions, draw_record, drivers_height
from fdes._report.book_table import TextTable, by_level, headline, parts_of
from fdes._report.page.layout import Cell, Page, Section, panels
from fdes._report.page.verdicts import tell_backtest
from fdes._report.style import prepare
from fdes._report.words import change, confidence, name_of, rounded

_LEAD_BARS = 7


def _amount(value: float, level: xr.Dataset) -> str:
    return rounded(value) + book_table.unit_suffix(level)


def _drivers(level: xr.Dataset) -> str:
    rows = parts_of(level, "asset").dropna(subset="ES_contribution")
    if len(rows) < 2:
        return ""
    top, bottom = rows.iloc[0], rows.iloc[-1]
    text = f"{name_of(top['name'])} contributes most: {top['share_of_ES']:.0%} of ES."
    if bottom["ES_contribution"] < 0:
        saved = _amount(-bottom["ES_contribution"], level)
        text += f" {name_of(bottom['name'])} is the best hedge, and takes off {saved}."
    return text


def _risk_figure(page: Page, level: xr.Dataset, name: str) -> None:
    details = (
        [f"{level[f'{name}_percent'].item():.2f}% of the capital"] if "capital" in level else []
    )
    if moved := change(level[name].item(), book_table.period_before(level, name)):
        details.append(f"{moved} on the {level.attrs.get('period', 'period')} before")
    label = f"{name} {confidence(level['alpha'].item())}, {book_table.horizon_in_words(level)}"
    page.figure(label, _amount(level[name].item(), level), " · ".join(details))


def _tell_first_screen(page: Page, level: xr.Dataset) -> None:
    for name in ("VaR", "ES"):
        _risk_figure(page, level, name)
    values = np.atleast_1d(level["value"].values)
    sides = {"long": values[values > 0].sum(), "short": -values[values < 0].sum()}
    exposures = " · ".join(f"{rounded(size)} {side}" for side, size in sides.items() if size)
    label, worth = (
        ("Capital", level["capital"].item()) if "capital" in level else ("Net value", values.sum())
    )
    page.figure(label, _amount(worth, level), exposures)
    if "shock" in level.coords:
        losses, names = (np.atleast_1d(level[name].values) for name in ("shock_loss", "shock"))
        label = "Loss in the worst shock" if len(losses) > 1 else "Loss in the shock"
        page.figure(label, _amount(losses.max(), level), name_of(names[losses.argmax()]))
    elif "stressed_ES" in level:
        end = name_of(level["stress_end"].values[()])
        page.figure(
            "Stressed ES", _amount(level["stressed_ES"].item(), level), f"worst year, to {end}"
        )
    period = level.attrs.get("period", "period") if level.attrs["horizon"] == 1 else "period"
    odds = f"one {period} in {1 / level['alpha'].item():,.0f}"
    page.answer(
        f"The loss should exceed VaR on {odds}, and then average ES. {_drivers(level)}".strip()
    )
    if ax := page.lead_axes("Each position's part in ES, beside the ES that it would have alone."):
        draw_contributions(prepare(ax), level, "asset", _LEAD_BARS).set_title("")


def _show(section: Section, table: TextTable, titled: bool = True) -> None:
    cells = (
        [*map(name_of, row[: table.names]), *(Cell(c, "number") for c in row[table.names :])]
        for row in table.rows
    )
    section.table(list(map(name_of, table.header)), cells, table.title * titled, of_series=True)


def _tell_level(page: Page, level: xr.Dataset, first: bool) -> None:
    at, units = confidence(level["alpha"].item()), book_table.units_in_words(level)
    section = page.section(f"What drives the risk at {at}", folded=not first)
    for sentence in (headline(level)[0], *book_table.findings(level)):
        section.say(sentence)
    dims = [dim for dim in ("asset", "group") if dim in level.coords]
    if first and level["asset"].size <= _LEAD_BARS:  # The first screen has shown them all.
        dims.remove("asset")
    if dims:
        drawn, axes = panels(len(dims), drivers_height(level))
        for ax, dim in zip(axes, dims, strict=True):
            contributions(level, ax=ax, by=dim)
        section.picture(drawn, "A contribution is the mean loss in the book's worst scenarios.")
    for table in book_table.tables(level, level["asset"].size):
        _show(section, table._replace(title=f"{table.title}, in {units}"))
    if first and "shock" in level.coords:
        table = book_table.shock_table(level, level["asset"].size)
        _show(page.section(f"{table.title}, in {units}", folded=False), table, titled=False)
    if f"{PREFIX}ES" in level:
        drawn, [ax] = panels(1, wide=True)
        draw_record(ax, level)
        held = "the positions held then" if book_table.is_as_held(level) else "today's positions"
        section = page.section(f"The book on past days at {at}")
        section.picture(drawn, f"Each forecast uses the days before it, and {held}.")


def tell_portfolio(page: Page, result: xr.Dataset) -> None:
    result = result.compute()
    _tell_first_screen(page, by_level(result)[0])
    for i, level in enumerate(by_level(result)):
        _tell_level(page, level, first=i == 0)
    for text in book_table.cautions(result):
        page.warn(text)
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(result)
    except InputError as error:
        page.judge(f"There is no backtest: {error}.", "doubt")
    else:
        tell_backtest(page, tested, leads=False)
    if "surprise" in result.attrs:
        page.judge(
            "The book's latest moves far exceed its forecast, so today's figures may be too low.",
            "bad",
        )
