"""The options that every command with a data file shares."""

from __future__ import annotations

from typing import Any

import click

from fdes._cli.help import COMMON, under
from fdes._cli.options import FILE


def _choice(*choices: str) -> click.Choice[str]:
    return click.Choice(choices)


def _names(flag: str, help: str) -> Any:
    return click.option(flag, metavar="A,B", multiple=True, help=help)


reading_options = under(
    "If the file is misread",
    under(
        COMMON,
        _names("--columns", "Columns or series to use."),
        click.option(
            "--start", metavar="DATE", help="First date to use, such as 2020 or 2020-03-31."
        ),
        click.option("--end", metavar="DATE", help="Last date to use."),
    ),
    click.option("--value-column", metavar="NAME", help="Column of values, such as Close."),
    click.option("--asset-column", metavar="NAME", help="Column of series names, or none."),
    click.option("--time-column", metavar="NAME", help="Column of dates, or none."),
    click.option(
        "--date-format",
        help="Such as %d/%m/%Y; excel, stata or sas; or days, s, ms, us, ns since 1970.",
    ),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2021."),
    click.option("--decimal", type=_choice(".", ","), help="Decimal mark."),
    click.option("--missing", multiple=True, help="Marks a missing value; repeat for several."),
    click.option("--separator", help="A mark, or comma, semicolon, tab, pipe or space."),
    click.option("--encoding", help="Such as cp1250."),
    click.option("--skip-rows", type=int, default=0, help="Lines to ignore at the top."),
    click.option("--header-rows", type=int, help="Rows of the header; 0 for none."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option(
        "--duplicates", type=_choice("first", "last"), help="Value to keep of several at one time."
    ),
)
series_options = under(
    "What the numbers are",
    click.option(
        "--holds",
        type=_choice("prices", "returns", "losses", "differences", "gross"),
        help="What the numbers are, if that is unclear. differences takes the changes of a yield, "
        "a spread or a running total; gross returns are such as 1.01.",
    ),
    click.option(
        "--tail",
        type=_choice("lower", "upper"),
        help="upper if a rise is the loss, as in a yield or a short position.",
    ),
    click.option("--drop-splits", is_flag=True, help="Leave out returns that look like splits."),
    reading_options,
)
covariate_options = under(
    "Covariates and curves",
    click.option(
        "--covariates",
        type=FILE,
        multiple=True,
        callback=lambda _context, _option, paths: paths[0] if len(paths) == 1 else paths or None,
        help="Covariates or a curve, dated when they became known; repeat for several files.",
    ),
    _names("--covariate-columns", "Columns of the covariate file to use."),
    click.option("--covariate-sheet", metavar="NAME", help="Sheet of the covariate file."),
    _names("--covariate-rows", "Labels of the rows to use, in a long covariate file."),
    click.option(
        "--covariate-dates",
        type=_choice("known", "for"),
        help="A row's date is when it became known (the default), or the period that it is for.",
    ),
    click.option(
        "--covariates-as",
        type=_choice("curve", "scalars"),
        help="By default a curve if the header gives positions, such as tenors or times of day.",
    ),
    click.option("--interpolate", is_flag=True, help="Fill the holes in curves."),
)
intraday_options = under(
    "Intraday prices",
    click.option(
        "--intraday",
        type=_choice("curves", "closes", "off"),
        help="Turn intraday prices into daily returns with yesterday's curve (the default) or "
        "without it, or take each row as a period.",
    ),
    click.option("--open-to-close", is_flag=True, help="Leave the overnight gap out of the loss."),
    click.option(
        "--split", metavar="HH:MM", help="Predict the afternoon from the morning's curve."
    ),
    click.option("--hours", metavar="HH:MM-HH:MM", help="Trading hours."),
    click.option("--timezone", metavar="[FROM,]TO", help="Exchange's zone; FROM defaults to UTC."),
    click.option("--step", metavar="5min", help="Spacing of a curve's points."),
    click.option("--max-gap", metavar="30min", help="Longest that a price fills missing bars."),
    click.option("--smooth", type=int, metavar="N", help="Smooth the curves with N B-splines."),
    click.option("--drop-stale", is_flag=True, help="Use no curve of a day with stale prices."),
)
