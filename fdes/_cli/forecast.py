"""`fdes forecast`: walk-forward forecasts, from the start or as a daily update."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fdes._cli.batch import batch_options, check_batch, run_batch
from fdes._cli.help import Command, under
from fdes._cli.models import (
    MODEL_OPTIONS,
    choose_model,
    learning_options,
    model_options,
    wanting_bars,
    whole_curve,
)
from fdes._cli.options import (
    FILE,
    alpha_option,
    next_date_of,
    next_date_options,
    output_option,
    plot_option,
    table_option,
    typed,
)
from fdes._cli.reading import covariate_options, intraday_options, series_options
from fdes._errors import InputError

_SCHEDULE = ("min_train", "window", "refit", "horizon")


def _update(files: tuple[Path, ...], path: Path, options: dict[str, Any]) -> None:
    from fdes._batch.update import open_earlier

    if given := typed("alpha", *MODEL_OPTIONS, *_SCHEDULE):
        raise InputError(f"--update takes its settings from {path}; leave out {given}")
    with open_earlier(path, options["recompute"]) as earlier:
        source = earlier.read_source(files, options, options["add_series"], options["output"])
        job = earlier.job(not options["split"], options["next_date"])
        run_batch(
            replace(job, limits=bool(options["table"])),
            source,
            whole_curve(job, source, options),
            earlier,
        )


@click.command("forecast", cls=Command)
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the forecasts (.nc or .zarr), or a tidy table of them (.csv or .parquet).")
@table_option
@plot_option
@alpha_option()
@click.option("--horizon", default=1, show_default=True, help="Periods in the forecast loss.")
@under(
    "Training",
    click.option(
        "--min-train",
        type=int,
        help="Observations before the first forecast.  [default: the window, or 500]",
    ),
    click.option(
        "--window", type=int, help="Train on this many latest observations.  [default: all]"
    ),
    click.option("--refit", default=100, show_default=True, help="Observations between fits."),
)
@under(
    "Daily updates",
    click.option(
        "--update", type=FILE, help="Extend these saved forecasts, in place unless -o is given."
    ),
    click.option("--recompute", is_flag=True, help="In an update, redo what revised data touch."),
    click.option("--add-series", is_flag=True, help="In an update, take in series that are new."),
)
@next_date_options
@covariate_options
@model_options
@learning_options
@batch_options
@intraday_options
@series_options
def command(files: tuple[Path, ...], alpha: tuple[float, ...], **options: Any) -> None:
    """Walk-forward forecasts of VaR and ES, each from the data before it."""
    from fdes._batch.jobs import Forecast
    from fdes._batch.learning import with_learning
    from fdes._forecasting.walk import Schedule
    from fdes._intake.source import load_source
    from fdes._panel.inputs import check_levels

    check_levels(alpha)
    options["next_date"] = next_date_of(options)
    schedule = Schedule.of(*(options[name] for name in _SCHEDULE))
    options["output"] = options["output"] or options["update"]
    check_batch(files, options)
    if options["update"] is not None:
        _update(files, options["update"], options)
        return
    if given := typed("recompute", "add_series"):
        raise InputError(f"{given} needs --update FILE")
    source = load_source(files, wanting_bars(options))
    model = choose_model(options, source.has_curves)
    job = Forecast(
        model,
        alpha,
        source.tail,
        schedule,
        not options["split"],
        limits=bool(options["table"]),
        next_date=options["next_date"],
    )
    job = with_learning(job, source, options["closes"], options["pool"], options["curve"])
    run_batch(job, source, whole_curve(job, source, options))
