"""`fdes convert`: show how a file is read, and write it clean."""

from pathlib import Path
from typing import Any

import click

from fdes._cli.help import Command
from fdes._cli.options import FILE, output_option
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say, show_table

_SERIES_SHOWN = 20


@click.command("convert", cls=Command)
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the clean table (.csv or .nc).")
@reading_options
def command(files: tuple[Path, ...], output: Path | None, **reading: Any) -> None:
    """Show what is understood of FILES, and write it as one clean table."""
    from fdes._intake.preview import outline, preview
    from fdes._writing.atomic import check_result_path
    from fdes._writing.netcdf import write_netcdf
    from fdes._writing.tidy import write_wide

    if output is not None:
        check_result_path(output, *files)
    array = preview(files, reading)
    rows = outline(array, _SERIES_SHOWN)
    header = ["series", "values", "from", "to", "first", "last", "lowest", "highest"]
    shown = f"The first {len(rows)} series" if len(rows) < array.sizes["asset"] else "Series"
    show_table(shown, header, rows)
    if output is None:
        return
    if output.suffix.lower() == ".csv":
        write_wide(array, output)
    else:
        write_netcdf(array.to_dataset(), output)
    say(f"\nWrote {output}")
