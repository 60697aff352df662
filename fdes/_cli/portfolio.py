"""`fdes portfolio`: the risk of a book of positions, and what drives it."""

from pathlib import Path
from typing import Any

import click

import fdes
from fdes._cli.help import Command, under
from fdes._cli.models import choose_model, model_options
from fdes._cli.options import (
    FILE,
    alpha_option,
    check_outputs,
    output_option,
    plot_option,
    table_option,
    typed,
)
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say, show_table
from fdes._errors import InputError, data_warnings

_MOST_ROWS = 40
_PASSED = (
    *("alpha", "horizon", "sizes", "capital", "proxy", "drop_splits", "record", "min_train"),
    *("refit", "exact", "size_column", "group_column"),
)
_SPELLING = ("sheet", "decimal", "encoding")


def _show(result: Any) -> None:
    from fdes._report.book_table import by_level, caveat, headline, text_table

    units = {"currency": "the currency of the positions", "percent": "percent of the book"}
    for level in by_level(result):
        say("\n" + "\n".join(headline(level)))
        for dim, title in (("group", "Groups"), ("asset", "Positions")):
            if dim in level.coords:
                header, rows, named = text_table(level, dim, _MOST_ROWS)
                title += f", in {units.get(level['ES'].units, level['ES'].units)}"
                show_table(title, header, rows, numbers_from=named)
        if text := caveat(level):
            say(text)
    say()


def _write(result: Any, output: Path | None, table: Path | None, plot: Path | None) -> None:
    from fdes._intake.book_record import record_of
    from fdes._report.canvas import save_figure

    if output is not None:
        fdes.save(record_of(result) if output.suffix.lower() == ".csv" else result, output)
        say(f"Wrote {output}")
    if table is not None:
        fdes.table(result, table)
        say(f"Wrote {table}")
    if plot is not None:
        save_figure(fdes.plot.overview(result), plot)
        say(f"Wrote {plot}")


@click.command("portfolio", cls=Command)
@click.argument("prices", nargs=-1, required=True, type=FILE)
@click.argument("positions", type=FILE)
@output_option("Write the result as netCDF, or its walk-forward record if the name ends in .csv.")
@table_option
@plot_option
@alpha_option()
@click.option("--horizon", default=1, show_default=True, help="Periods in the loss.")
@under(
    "The positions",
    click.option(
        "--sizes",
        type=click.Choice(["values", "shares", "weights"]),
        help="What the positions' numbers are, if that is unclear.",
    ),
    click.option("--capital", type=float, help="What weights are shares of.  [default: 100%]"),
    click.option("--size-column", metavar="NAME", help="Column of the positions' sizes."),
    click.option("--group-column", metavar="NAME", help="Column of their groups, or none."),
    click.option("--positions-sheet", metavar="NAME", help="Sheet of the positions."),
    click.option("--positions-decimal", type=click.Choice([".", ","]), help="Their decimal mark."),
    click.option("--positions-encoding", metavar="NAME", help="Their encoding."),
)
@under(
    "The history of the book",
    click.option(
        "--proxy", is_flag=True, help="Fill in the returns before a holding's first price."
    ),
    click.option("--drop-splits", is_flag=True, help="Leave out returns that look like splits."),
    click.option("--exact", is_flag=True, help="Approximate no stand-alone ES in a large book."),
    click.option("--record/--no-record", default=True, help="Make forecasts for fdes backtest."),
    click.option(
        "--min-train", default=500, show_default=True, help="Days before the first of them."
    ),
    click.option("--refit", default=100, show_default=True, help="Days between their fits."),
)
@model_options
@reading_options
def command(prices: tuple[Path, ...], positions: Path, **options: Any) -> None:
    """VaR and ES of a book in currency, and each position's part in it.

    POSITIONS lists a name and a value, a number of shares or a weight on each line, and perhaps a
    side and a group. The options that override a reading apply to PRICES.
    """
    from fdes._portfolio.prices import load_prices

    outputs = options["output"], options["table"], options["plot"]
    check_outputs(*outputs, *prices, positions)
    if not options["record"] and (given := typed("min_train", "refit")):
        raise InputError(f"{given} describes the record; leave it out, or --no-record")
    if not options["record"] and outputs[0] and outputs[0].suffix.lower() == ".csv":
        raise InputError("--output as CSV is the record; for the positions' risk use --table")
    result = fdes.portfolio(
        load_prices(prices, options),
        positions,
        choose_model(options | {"covariates": None}, False),
        **{name: options[name] for name in _PASSED},
        **{name: options[f"positions_{name}"] for name in _SPELLING},
    ).assign_attrs(data_warnings())
    _show(result)
    _write(result, *outputs)
