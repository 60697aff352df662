"""`fdes extremes`: risk beyond the sample."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.options import FILE, Exit, alpha_option, check_outputs, output_option, plot_option
from fdes._cli.reading import series_options
from fdes._cli.terminal import number, say, show_table
from fdes._errors import DataWarning, EstimationWarning, InputError, warn

if TYPE_CHECKING:
    import xarray as xr

_METHODS = ("auto", "quantile", "expectile-mean", "expectile-index", "expectile-ratio")
_MOST_PLOTTED = 6


def _sizes(text: str, n: int) -> Any:
    if text == "auto":
        return text
    ends = [int(end) if end.isascii() and end.isdigit() else 0 for end in text.split(":")]
    if len(ends) > 2 or not 1 <= ends[0] <= ends[-1]:
        raise InputError(f"--k {text!r} must be auto, a number, or a range such as 10:700")
    if ends[-1] >= n:
        raise InputError(f"--k {text} needs more than the {n:,} observations; ask for a smaller k")
    return ends[0] if len(ends) == 1 else range(ends[0], ends[1] + 1)


def _load(file: Path, weekly: bool, reading: dict[str, Any]) -> tuple[xr.DataArray, str]:
    """The series, and which tail of them holds the losses."""
    from fdes._intake.claims import load_claims
    from fdes._intake.source import load_source

    with warnings.catch_warnings(record=True) as cautions:
        claims = None if weekly else load_claims(file, reading)
    if claims is not None:
        for caution in cautions:  # Had these been series, their reader would repeat them.
            warn(str(caution.message), caution.category)
        return claims, "upper"
    source = load_source([file], reading)
    y = source.take(0, len(source.assets))[0]
    source.report()
    if weekly:
        if y["time"].dtype.kind != "M":
            raise InputError(f"--weekly needs dates, and {file} has none")
        y = y.resample(time="W-FRI").sum(min_count=1, keep_attrs=True)
        say("  Summed over weeks that end on Friday.")
    return y, source.tail


def _warn_of_caps(losses: xr.DataArray) -> None:
    largest = losses.max("time")
    capped = ((losses == largest).sum("time") >= 3) & (largest > losses.min("time"))
    if capped.any():
        warn(
            f"several losses of {losses['asset'].values[capped.values][0]!r} equal its largest. "
            "If that is a limit on claims, the tail beyond it is understated.",
            DataWarning,
        )


def _show(params: xr.Dataset, risk: xr.Dataset, confidence: float) -> None:
    import math

    from fdes._status import EXPLANATIONS, Status

    def between(low: float, high: float, show: Any = number) -> str:
        return "-" if math.isnan(low) else f"{show(low)} to {show(high)}"

    tails = [
        [
            row.Index,
            int(row.n_observations),
            *(["-", "-"] if row.status else [_METHODS[int(row.method)], int(row.k)]),
            between(row.window_start, row.window_end, int),
            row.threshold,
            row.tail_index,
        ]
        for row in params.drop_vars("alpha").to_dataframe().itertuples()
    ]
    header = ["series", "n", "method", "k", "stable window", "threshold", "tail index"]
    show_table("The tail", header, tails)
    rows = [
        [
            row.Index[0],
            f"{row.Index[1]:.3g}",
            row.VaR,
            row.ES,
            between(row.ES_lower, row.ES_upper),
            row.XES,
            EXPLANATIONS[Status(row.status)] if row.status else "",
        ]
        for row in risk.to_dataframe(["asset", "alpha"]).itertuples()
    ]
    header = ["series", "alpha", "VaR", "ES", f"{100 * confidence:g}% interval", "XES", "note"]
    units = risk["ES"].attrs["units"]
    show_table(f"Risk beyond the sample{'' if units == '1' else f', in {units}'}", header, rows)


def _draw(path: xr.Dataset, target: Path) -> None:
    from matplotlib.figure import Figure

    from fdes._report.canvas import save_figure
    from fdes._report.extremes import tail_path

    shown = path["asset"].values[:_MOST_PLOTTED]
    figure = Figure(figsize=(8, 1 + 3.5 * len(shown)), layout="constrained")
    for ax, asset in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        tail_path(path, ax=ax, asset=asset, alpha=path["alpha"].min().item())
    save_figure(figure, target)
    rest = f" (the first {len(shown)} series)" if len(shown) < path.sizes["asset"] else ""
    say(f"Wrote {target}{rest}")


@click.command("extremes")
@click.argument("file", type=FILE)
@output_option("Write every estimate against k (.nc or .csv).")
@plot_option
@alpha_option(None)
@click.option("--k", "-k", default="auto", help="Largest losses to use: auto, 200 or 10:700.")
@click.option("--method", type=click.Choice(_METHODS), default="auto", help="Estimator of ES.")
@click.option("--beta", default=1.0, show_default=True, help="Weight of the indirect expectile.")
@click.option(
    "--interval",
    type=click.Choice(["auto", "symmetric", "log", "delta"]),
    default="auto",
    show_default=True,
    help="Form of the confidence interval.",
)
@click.option("--confidence", default=0.95, show_default=True, help="Its nominal coverage.")
@click.option("--weekly", is_flag=True, help="Sum returns over weeks that end on Friday.")
@series_options
def command(
    file: Path,
    output: Path | None,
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
    from fdes._status import is_failure

    check_outputs(output, plot, file)
    y, tail = _load(file, weekly, reading)
    n = max(int(y.count("time").max()), 2)
    model = fdes.Extreme(_sizes(k, n), method, beta, interval, confidence)
    _warn_of_caps(y if tail == "upper" else -y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # The table has a note for each.
        fit: Any = model.fit(y, alpha=alpha or 1 / n, tail=tail)
        risk = fit.predict()
    _show(fit.params, risk, confidence)
    if output or plot:
        path = fit.path()
        say()
    if output:
        fdes.save(path, output)
        say(f"Wrote {output}")
    if plot:
        _draw(path, plot)
    if is_failure(risk["status"]).any():
        raise click.exceptions.Exit(Exit.PARTIAL)
