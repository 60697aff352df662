"""`fdes report`: one self-contained page about a result."""

from pathlib import Path

import click

import fdes
from fdes._cli.options import FILE, output_option
from fdes._cli.terminal import say


@click.command("report")
@click.argument("file", type=FILE)
@output_option("Write the page here.  [default: FILE with the suffix .html]")
def command(file: Path, output: Path | None) -> None:
    """Findings, tables, figures and settings on one HTML page.

    FILE is a netCDF result or fitted model, from any other command or from fdes.save.
    """
    output = output or Path(file.parent, f"{file.stem}.html")
    fdes.report(file, output)
    say(f"Wrote {output}")
