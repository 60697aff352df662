"""What `fdes convert` shows of a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from fdes._errors import note
from fdes._intake.calendars import within
from fdes._intake.kinds import HOLDS, explain, guess_holds, read_kinds
from fdes._intake.quality import Findings
from fdes._intake.source import describe
from fdes._intake.tables import announce, origin, overrides, span
from fdes._labels import show_label
from fdes._reading.load import labelled, load_panel
from fdes._reading.request import Request


def preview(paths: Sequence[Path], reading: dict[str, Any]) -> xr.DataArray:
    """The series as `fdes.read` gives them, named for what they hold, which is announced."""
    request = Request(**overrides(reading))
    panel = load_panel(list(paths), request)
    readings = read_kinds(panel, paths[0].name)
    panel, holds = panel.rows(within(panel.times, *span(reading))), guess_holds(readings)
    announce(paths, describe(panel.labels), panel.times, "; ".join(request.notes))
    if holds is None:
        note(f"  It is unclear what the numbers are: {explain(readings)}; see --holds.")
    else:
        note(f"  The numbers look like {HOLDS[holds]}{', in percent' if panel.percent else ''}.")
    if holds == "prices":
        findings = Findings()
        panel = findings.without_filled_prices(panel)
        findings.look_at_prices(panel.labels, panel.times, panel.values, panel.bars)
        findings.report()
    attrs = {name: text for name, text in origin(paths, panel).items() if name != "field"}
    return labelled(panel, request).assign_attrs(attrs).rename(holds or "values")


def outline(array: xr.DataArray, most: int) -> list[list[Any]]:
    """Each series' name, count, first and last date, and first, last, lowest and highest value."""
    rows = []
    for series in array[:, :most].transpose():
        valid = series.dropna("time")
        values, times = valid.to_numpy(), valid["time"].to_numpy()
        cells = ["-"] * 6
        if len(values):
            numbers = (values[0], values[-1], values.min(), values.max())
            cells = [show_label(times[0]), show_label(times[-1]), *(f"{x:.10g}" for x in numbers)]
        rows.append([series["asset"].item(), len(values), *cells])
    return rows
