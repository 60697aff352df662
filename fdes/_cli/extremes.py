"""`fdes extremes`: risk beyond the sample."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.help import Command, under
from fdes._cli.options import (
    FILE,
    Exit,
    alpha_option,
    check_outputs,
    output_option,
    plot_option,
    table_option,
)
from fdes._cli.reading import series_options
from fdes._cli.terminal import say, show_table
from fdes._errors import EstimationWarning, InputError, data_warnings
from fdes._report.numbers import MISSING, between

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_METHODS = ("auto", "quantile", "expectile-mean", "expectile-index", "expectile-ratio")
_MOST_PLOTTED = 6
_XES = (
    "XES is the expectile-based shortfall: it averages the expectiles beyond the level, as ES "
    "averages the quantiles. It is a measure of its own; where ES is asked for, quote ES."
)


def _sizes(text: str, n: int) -> Any:
    if text == "auto":
        return text
    ends = [int(end) if end.isascii() and end.isdigit() else 0 for end in text.split(":")]
    if len(ends) > 2 or not 1 <= ends[0] <= ends[-1]:
        raise InputError(f"--k {text!r} must be auto, a number, or a range such as 10:700")
    if ends[-1] >= n:
        raise InputError(f"--k {text} needs more than the {n:,} observations; ask for a smaller k")
    return ends[0] if len(ends) == 1 else range(ends[0], ends[1] + 1)


def _show(table: pd.DataFrame, confidence: float, units: str) -> None:
    counts = dict.fromkeys(("k", "window_start", "window_end"), float)
    rows = list(table.astype(counts).itertuples())
    interval = f"{100 * confidence:g}% interval"
    show_table(
        f"Risk beyond the sample{'' if units == '1' else f', in {units}'}",
        ["series", "alpha", "VaR", interval, "ES", interval, "XES", "note"],
        (
            [
                *(row.series, f"{row.alpha:.3g}"),
                *(row.VaR, between(row.VaR_lower, row.VaR_upper)),
                *(row.ES, between(row.ES_lower, row.ES_upper)),
                *(row.XES, "" if row.status == "fine" else row.status),
            ]
            for row in rows
        ),
    )
    say(f"\n{_XES}")
    show_table(
        "The fitted tail",
        ["series", "alpha", "n", "method", "k", "stable window", "threshold", "tail index"],
        (
            [
                *(row.series, f"{row.alpha:.3g}", int(row.n_observations), row.method or MISSING),
                MISSING if math.isnan(row.k) else int(row.k),
                *(between(row.window_start, row.window_end, 1), row.threshold, row.tail_index),
            ]
            for row in rows
        ),
    )


def _draw(path: xr.Dataset, target: Path) -> None:
    from fdes._report.canvas import save_figure
    from fdes._report.extremes import tail_figure

    shown = path["asset"].values[:_MOST_PLOTTED].tolist()
    save_figure(tail_figure(path, shown), target)
    rest = f" (the first {len(shown)} series)" if len(shown) < path.sizes["asset"] else ""
    say(f"Wrote {target}{rest}")


@click.command("extremes", cls=Command)
@click.argument("file", type=FILE)
@output_option("Write every estimate against k (.nc, .zarr, .csv or .parquet).")
@table_option
@plot_option
@alpha_option(None)
@under(
    "The fitted tail",
    click.option("--k", "-k", default="auto", help="Largest losses to use: auto, 200 or 10:700."),
    click.option("--method", type=click.Choice(_METHODS), default="auto", help="Estimator of ES."),
    click.option(
        "--beta", default=1.0, show_default=True, help="Weight of the indirect expectile."
    ),
    click.option(
        "--interval",
        type=click.Choice(["gamma", "delta", "log", "symmetric", "auto"]),
        default="gamma",
        show_default=True,
        help="Form of the confidence interval.",
    ),
    click.option("--confidence", default=0.95, show_default=True, help="Its nominal coverage."),
)
@click.option("--weekly", is_flag=True, help="Sum returns over weeks that end on Friday.")
@series_options
def command(
    file: Path,
    output: Path | None,
    table: Path | None,
    plot: Path | None,
    alpha: tuple[float, ...],
    k: str,
    method: str,
    beta: float,
    interval: str,
    confidence: float,
    weekly: bool,
    **reading: Any,
) -> None:
    """Extrapolate VaR and ES beyond the largest loss.

    FILE holds a column of claims, with or without dates, or prices, returns or losses by date.
    Without --alpha the level is 1/n: once in the length of the sample.
    """
    import fdes
    from fdes._intake.tail_samples import load_tail_sample
    from fdes._writing.atomic import is_table

    check_outputs(output, table, plot, file)
    y, tail = load_tail_sample(file, weekly, reading)
    n = max(int(y.count("time").max()), 2)
    model = fdes.Extreme(_sizes(k, n), method, beta, interval, confidence)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # The table has a note for each.
        fit: Any = model.fit(y, alpha=alpha or 1 / n, tail=tail)
    path = fit.path(keep_losses=True).assign_attrs(data_warnings())
    rows = fdes.table(path, table)
    _show(rows, confidence, path["ES"].attrs["units"])
    if output:
        fdes.save(path.drop_dims("rank") if is_table(output) else path, output)
    if written := [str(name) for name in (output, table) if name]:
        say(f"\nWrote {' and '.join(written)}")
    if plot:
        _draw(path, plot)
    if rows["ES"].isna().any():
        raise click.exceptions.Exit(Exit.PARTIAL)
