"""Options and exit codes that several commands share."""

from enum import IntEnum
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from fdes._cli.help import Decorator, under
from fdes._errors import InputError

FILE = click.Path(path_type=Path)


class Exit(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    PARTIAL = 3
    INTERRUPTED = 130


def typed(*names: str) -> str | None:
    """The flag of the first of these options that the user gave."""
    source = click.get_current_context().get_parameter_source
    given = (name for name in names if source(name) is ParameterSource.COMMANDLINE)
    return next((f"--{name.replace('_', '-')}" for name in given), None)


def alpha_option(default: float | None = 0.025) -> Decorator:
    return click.option(
        "--alpha",
        "-a",
        type=float,
        multiple=True,
        default=() if default is None else (default,),
        show_default=default is not None,
        help="Tail probability; repeat for several.",
    )


def output_option(help: str) -> Decorator:
    return click.option("--output", "-o", type=FILE, help=help)


plot_option = click.option("--plot", type=FILE, help="Write a picture (.png, .svg or .pdf).")
table_option = click.option(
    "--table", type=FILE, help="Write one row for each series and level (.csv or .xlsx)."
)


next_date_options = under(
    "The next period",
    click.option(
        "--next-date",
        metavar="DATE",
        help="The day on which it ends.  [default: by each series' weekly pattern]",
    ),
    click.option(
        "--calendar",
        metavar="CODE",
        help="Take that day from an exchange's calendar, such as XNYS.",
    ),
)


def next_date_of(options: dict[str, Any]) -> str | None:
    """What Python calls `next_date`, checked before any data are read."""
    from fdes._panel.next_date import check_next_date

    given = [options[name] for name in ("next_date", "calendar") if options[name] is not None]
    if len(given) > 1:
        raise InputError("give --next-date or --calendar, not both: each sets the next date")
    for value in given:
        check_next_date(value)
    return given[0] if given else None


def check_outputs(
    output: Path | None, table: Path | None, plot: Path | None, *inputs: Path
) -> None:
    """Refuse a result, a table or a picture that could not be written, before any work is done."""
    from fdes._report.canvas import check_figure_path
    from fdes._writing.atomic import check_result_path, check_writable
    from fdes._writing.table import check_table_path

    if output is not None:
        check_result_path(output, *inputs)
    if plot is not None:
        check_figure_path(plot)
        check_writable(plot, *inputs)
    if table is not None:
        check_table_path(table, *inputs)
        if output is not None and table.resolve() == output.resolve():
            raise InputError(f"--table and --output both name {table}; give two names")
