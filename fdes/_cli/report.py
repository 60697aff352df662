"""`fdes report`: one self-contained page about a result."""

from pathlib import Path

import click

from fdes._cli.options import FILE, output_option
from fdes._cli.terminal import say
from fdes._errors import InputError
from fdes._writing.atomic import atomic_write, check_writable


@click.command("report")
@click.argument("file", type=FILE)
@output_option("Write the page here.  [default: FILE with the suffix .html]")
def command(file: Path, output: Path | None) -> None:
    """Findings, tables, figures and settings on one HTML page.

    FILE is a netCDF result or fitted model, from any other command or from fdes.save.
    """
    from fdes._reading.saved import open_netcdf

    with open_netcdf(file) as result:
        output = output or file.with_suffix(".html")
        if output.suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"cannot write {output}: the report is a page; end its name with .html"
            )
        check_writable(output, file)
        from fdes._report.page.build import build_page

        page = build_page(result, file.name)
    with atomic_write(output) as scratch:
        scratch.write_text(page, encoding="utf-8")
    say(f"Wrote {output}")
