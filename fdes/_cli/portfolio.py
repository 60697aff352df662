"""`fdes portfolio`: the risk of a book of positions, and what drives it."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

import fdes
from fdes._cli.help import Command, under
from fdes._cli.models import choose_model, learning_options, model_options, wanting_bars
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
    *("refit", "exact", "size_column", "group_column", "fx", "base", "yields", "trade", "pool"),
)
_SPELLING = ("sheet", "decimal", "encoding")
_FLAT = (".csv", ".parquet")
_PATIENCE = 2.0  # In seconds. Shorter work shows no progress.


@contextmanager
def _progress(total: int, what: str) -> Iterator[Callable[[int], None]]:
    """The commands' bar, from the moment that the work turns out to be long."""
    from fdes._cli.outcome import progress

    with ExitStack() as stack:
        began, done, shown = time.monotonic(), 0, None

        def advance(count: int) -> None:
            nonlocal done, shown
            done += count
            if shown is None and done < total and time.monotonic() - began > _PATIENCE:
                shown, count = stack.enter_context(progress(total, what)), done
            if shown is not None:
                shown(count)

        yield advance


def _show(result: Any) -> None:
    from fdes._report.book_table import by_level, headline, shock_table, tables, units_in_words

    units = units_in_words(result)
    for level in by_level(result):
        say("\n" + "\n".join(headline(level)))
        for table in tables(level, _MOST_ROWS):
            show_table(f"{table.title}, in {units}", table.header, table.rows, table.names)
    if "shock" in result.coords:
        table = shock_table(by_level(result)[0], _MOST_ROWS)
        show_table(f"{table.title}, in {units}", table.header, table.rows, table.names)
    say()


def _write_scenarios(result: Any, path: Path) -> None:
    from fdes._writing.table import write_table

    write_table(result["scenario_return"].to_pandas().reset_index(), path)
    say(f"Wrote {path}")


def _write(result: Any, output: Path | None, table: Path | None, plot: Path | None) -> None:
    from fdes._intake.book_record import record_of
    from fdes._report.canvas import save_figure

    if output is not None:
        fdes.save(record_of(result) if output.suffix.lower() in _FLAT else result, output)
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
@output_option("Write the result (.nc or .zarr), or its walk-forward record (.csv or .parquet).")
@table_option
@plot_option
@alpha_option()
@click.option("--horizon", default=1, show_default=True, help="Periods in the loss.")
@under(
    "Currencies and bonds",
    click.option("--fx", type=FILE, help="Exchange rates, named like EURUSD."),
    click.option("--base", metavar="CODE", help="The book's currency, such as EUR."),
    click.option("--yields", type=FILE, help="A yield curve in percent, for bonds."),
)
@under(
    "What if",
    click.option(
        "--shock",
        metavar="SPAN|MOVES",
        multiple=True,
        help="The loss if a span such as 2020-02-20:2020-03-23 came again, or if series move as in "
        "SP500=-10%,10Y=+50bp and the rest follow. Repeat for several.",
    ),
    click.option("--trade", type=FILE, help="Further positions: the risk before and after."),
    click.option(
        "--scenarios", type=FILE, help="Write each position's return in each scenario (.csv)."
    ),
)
@under(
    "The positions",
    click.option(
        "--sizes",
        type=click.Choice(["values", "shares", "weights"]),
        help="What the positions' numbers are, if that is unclear.",
    ),
    click.option("--capital", type=float, help="What weights, VaR and ES are shares of."),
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
    click.option("--exact", is_flag=True, hidden=True),
    click.option("--record/--no-record", default=True, help="Make forecasts for fdes backtest."),
    click.option(
        "--min-train", default=500, show_default=True, help="Days before the first of them."
    ),
    click.option("--refit", default=100, show_default=True, help="Days between their fits."),
)
@model_options
@learning_options
@reading_options
def command(prices: tuple[Path, ...], positions: Path, **options: Any) -> None:
    """VaR and ES of a book in currency, and each position's part in it.

    POSITIONS lists a name and a value, a number of shares or a weight on each line, and perhaps a
    side, a group, a currency, a date, or what describes a future, a bond or an option. The options
    that override a reading apply to PRICES.
    """
    from fdes._portfolio.progress import DISPLAY
    from fdes._portfolio.quotes import load_prices

    outputs = options["output"], options["table"], options["plot"]
    inputs = [*prices, positions, *filter(None, map(options.get, ("fx", "yields", "trade")))]
    check_outputs(*outputs, *inputs)
    if scenarios := options["scenarios"]:
        check_outputs(None, scenarios, None, *inputs)
        if scenarios.resolve() in [path.resolve() for path in outputs if path]:
            raise InputError(
                f"--scenarios and another output both name {scenarios}; give two names"
            )
    if not options["record"] and (given := typed("min_train", "refit")):
        raise InputError(f"{given} describes the record; leave it out, or --no-record")
    if not options["record"] and outputs[0] and outputs[0].suffix.lower() in _FLAT:
        raise InputError(
            "--output as CSV or Parquet is the record; for the positions' risk use --table"
        )
    display = DISPLAY.set(_progress)
    try:
        result = fdes.portfolio(
            load_prices(prices, wanting_bars(options)),
            positions,
            choose_model(options | {"covariates": None}, False),
            shocks=options["shock"],
            scenarios=scenarios is not None,
            **{name: options[name] for name in _PASSED},
            **{name: options[f"positions_{name}"] for name in _SPELLING},
        ).assign_attrs(data_warnings())
    finally:
        DISPLAY.reset(display)
    _show(result)
    if scenarios is not None:
        _write_scenarios(result, scenarios)
    _write(result.drop_dims("scenario", errors="ignore"), *outputs)
