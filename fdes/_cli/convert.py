"""`fdes convert`: show how a file is read, and write it clean."""

from pathlib import Path
from typing import Any

import click

from fdes._cli.help import Command, under
from fdes._cli.options import FILE, output_option, typed
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say, show_table
from fdes._errors import InputError

_SERIES_SHOWN, _POSITIONS_SHOWN = 20, 40


def _positions(
    files: tuple[Path, ...], output: Path | None, prices: Path | None, reading: dict[str, Any]
) -> None:
    from fdes._intake.position_files import as_texts, plain_positions, write_positions

    table = plain_positions(files, prices, reading)
    shown = as_texts(table.head(_POSITIONS_SHOWN))
    title = f"The first {len(shown)} positions" if len(shown) < len(table) else "Positions"
    show_table(title, ["line", *shown], [[str(line), *row] for line, *row in shown.itertuples()])
    if output is not None:
        write_positions(table, output)
        say(f"\nWrote {output}")


@click.command("convert", cls=Command)
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the clean table (.csv, .parquet, .nc or .zarr).")
@under(
    "A list of positions",
    click.option(
        "--positions/--series", default=None, help="What the file holds, if that is unclear."
    ),
    click.option("--prices", type=FILE, help="Prices to check its names and values against."),
    click.option(
        "--sizes", type=click.Choice(["values", "shares", "weights"]), help="What its numbers are."
    ),
    click.option("--size-column", metavar="NAME", help="Column of its sizes."),
    click.option("--group-column", metavar="NAME", help="Column of its groups, or none."),
)
@reading_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    positions: bool | None,
    prices: Path | None,
    **reading: Any,
) -> None:
    """Show what is understood of FILES, and write it as one clean table.

    A list of positions is written as the plain positions file.
    """
    from fdes._intake.position_files import holds_positions
    from fdes._intake.preview import outline, preview
    from fdes._writing.atomic import check_result_path, is_table
    from fdes._writing.formats import write_result
    from fdes._writing.tidy import write_wide

    if output is not None:
        check_result_path(output, *files, *([prices] if prices else []))
    described = typed("prices", "sizes", "size_column", "group_column")
    if described and positions is False:
        raise InputError(f"{described} describes positions; leave it out, or --series")
    if positions or described or (positions is None and holds_positions(files, reading)):
        _positions(files, output, prices, reading)
        return
    array = preview(files, reading)
    rows = outline(array, _SERIES_SHOWN)
    header = ["series", "values", "from", "to", "first", "last", "lowest", "highest"]
    shown = f"The first {len(rows)} series" if len(rows) < array.sizes["asset"] else "Series"
    show_table(shown, header, rows)
    if output is None:
        return
    if is_table(output):
        write_wide(array, output)
    else:
        write_result(array.to_dataset(), output)
    say(f"\nWrote {output}")
