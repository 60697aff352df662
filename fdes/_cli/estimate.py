"""`fdes estimate`: risk curves over a covariate grid, and next-period risk."""

from pathlib import Path
from typing import Any

import click

from fdes._cli.batch import batch_options, check_batch, run_batch
from fdes._cli.help import Command, under
from fdes._cli.models import (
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
from fdes._errors import InputError, check_count, check_number


@click.command("estimate", cls=Command)
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the result (.nc or .zarr), or a tidy table of it (.csv or .parquet).")
@table_option
@plot_option
@alpha_option()
@click.option("--horizon", default=1, show_default=True, help="Periods in the loss.")
@under(
    "Scenarios",
    click.option("--points", default=21, show_default=True, help="Scenarios along each direction."),
    click.option("--surface", is_flag=True, help="Move along the first two directions at once."),
    click.option(
        "--stress",
        multiple=True,
        metavar="PATH",
        help="Add the risk after returns such as -3,-5,2, or after a span of the data such as "
        "2008-09-01:2008-10-10. May be repeated.",
    ),
)
@under(
    "Limits",
    click.option(
        "--bootstrap", type=int, metavar="N", help="Add bands from N bootstrap replicates."
    ),
    click.option(
        "--confidence", type=float, help="Coverage of the limits; 0.9, or 0.95 for extremes."
    ),
    click.option("--block", type=int, help="Block length; the cube root of the sample by default."),
    click.option("--stationary", is_flag=True, help="Blocks of random length, not moving blocks."),
    click.option("--seed", default=0, show_default=True, help="Seed of the bootstrap."),
)
@next_date_options
@covariate_options
@model_options
@learning_options
@batch_options
@intraday_options
@series_options
def command(files: tuple[Path, ...], alpha: tuple[float, ...], **options: Any) -> None:
    """Next-period VaR and ES, and how they move with the covariates."""
    from fdes._batch.jobs import Estimate
    from fdes._batch.learning import with_learning
    from fdes._intake.source import load_source
    from fdes._panel.bootstrap import Bootstrap
    from fdes._panel.inputs import check_levels
    from fdes._panel.series import CONFIDENCE
    from fdes._panel.stress import parse_path

    check_levels(alpha)
    options["next_date"] = next_date_of(options)
    check_count("horizon", options["horizon"])
    check_batch(files, options)
    for path in (paths := options["stress"]):
        parse_path(path)
    plan, confidence = None, options["confidence"]
    if confidence is not None:
        check_number("--confidence", confidence, 0, 1)
    if options["bootstrap"] is not None:
        method = "stationary" if options["stationary"] else "moving"
        plan = Bootstrap(
            options["bootstrap"],
            confidence or CONFIDENCE,
            method,
            options["block"],
            options["seed"],
        )
    elif given := typed("block", "stationary", "seed"):
        raise InputError(f"{given} needs --bootstrap N")
    source = load_source(files, wanting_bars(options))
    model = choose_model(options, source.has_curves)
    settings = options["points"], options["surface"], plan, confidence
    job = Estimate(
        model,
        alpha,
        source.tail,
        *settings,
        horizon=options["horizon"],
        stress=paths,
        next_date=options["next_date"],
    )
    job = with_learning(job, source, options["closes"], options["pool"], options["curve"])
    run_batch(job, source, whole_curve(job, source, options))
