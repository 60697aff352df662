"""`fdes convert`: show how a file is read, and write it clean."""

from pathlib import Path
from typing import Any

import click

from fdes._cli.options import FILE, output_option
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say, show_table

_SERIES_SHOWN = 20


@click.command()
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the clean table (.csv or .nc).")
@reading_options
def command(files: tuple[Path, ...], output: Path | None, **reading: Any) -> None:
    """Show what is understood of FILES, and write it as one clean table."""
    from fdes._intake.quality import Findings
    from fdes._intake.source import describe, guess
    from fdes._intake.tables import announce, overrides
    from fdes._reading.load import labelled, load_panel
    from fdes._reading.request import Request
    from fdes._writing.atomic import check_result_path
    from fdes._writing.netcdf import write_netcdf
    from fdes._writing.tidy import write_wide

    if output is not None:
        check_result_path(output, *files)
    request = Request(**overrides(reading))
    panel = load_panel(list(files), request)
    array, holds = labelled(panel, request), guess(panel)
    announce(files, describe(panel.labels), panel.times, array.attrs["reading"])
    if holds is None:
        say("  It is unclear whether the numbers are prices, returns or losses; see --holds.")
    else:
        say(f"  The numbers look like {holds}{', in percent' if panel.percent else ''}.")
    _show_series(array)
    if holds == "prices":
        findings = Findings()
        findings.look_at_prices(panel.labels, panel.times, panel.values)
        findings.report()
    if output is None:
        return
    if output.suffix.lower() == ".csv":
        write_wide(array, output)
    else:
        write_netcdf(array.to_dataset(name=holds or "values"), output)
    say(f"\nWrote {output}")


def _show_series(array: Any) -> None:
    from fdes._labels import show_label

    rows = []
    for series in array[:, :_SERIES_SHOWN].transpose():
        valid = series.dropna("time")
        values, times = valid.to_numpy(), valid["time"].to_numpy()
        cells = ["-"] * 6
        if len(values):
            numbers = (values[0], values[-1], values.min(), values.max())
            cells = [show_label(times[0]), show_label(times[-1]), *(f"{x:.10g}" for x in numbers)]
        rows.append([series["asset"].item(), len(values), *cells])
    header = ["series", "values", "from", "to", "first", "last", "lowest", "highest"]
    shown = f"The first {len(rows)} series" if len(rows) < array.sizes["asset"] else "Series"
    show_table(shown, header, rows)
