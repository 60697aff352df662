"""`fdes regress`: tail and interquantile regression tables from a file."""

from pathlib import Path
from typing import Any

import click

import fdes
from fdes._cli.help import Command, under
from fdes._cli.options import FILE, alpha_option, output_option
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say
from fdes._errors import InputError, data_warnings
from fdes._models.named import REGRESSIONS, build_regression
from fdes._writing.atomic import check_result_path

_SETTINGS = ("intervals", "weights", "covariance", "lags")


@click.command("regress", cls=Command)
@click.argument("file", type=FILE)
@click.option("--response", "-y", required=True, help="The column to explain.")
@click.option(
    "--model",
    "-m",
    type=click.Choice(REGRESSIONS),
    default="interquantile",
    show_default=True,
    help="The estimator.",
)
@output_option("Save the fit as netCDF.")
@alpha_option()
@click.option(
    "--tail",
    type=click.Choice(["lower", "upper"]),
    default="lower",
    show_default=True,
    help="lower for a return, upper for a loss.",
)
@click.option(
    "--interval",
    "intervals",
    type=(float, float),
    multiple=True,
    metavar="LOW HIGH",
    help="Levels between which to take the mean, such as 0.1 0.9; repeat for several.",
)
@under(
    "Efficiency and standard errors",
    click.option(
        "--weights", help="uniform or efficient; integrated-quantile: nonnegative and beta too."
    ),
    click.option(
        "--covariance",
        help="interquantile: plain or newey-west. integrated-quantile: plain or sandwich. "
        "joint-regression: default, heteroskedastic or simple.",
    ),
)
@click.option(
    "--shift",
    type=click.IntRange(min=0),
    default=0,
    help="Take the covariates from this many rows before the response.",
)
@click.option("--lags", type=click.IntRange(min=0), help="Add this many lags of the response.")
@reading_options
def command(
    file: Path,
    response: str,
    model: str,
    alpha: tuple[float, ...],
    tail: str,
    shift: int,
    output: Path | None,
    **options: Any,
) -> None:
    """Regress a tail or an interquantile mean of one column on the others.

    Values are used as they stand in FILE; rows with a missing one are left out.
    """
    from fdes._intake.regression import split_table
    from fdes._intake.tables import load_table
    from fdes._report.slopes import equal_slopes, wald_words
    from fdes._status import EXPLANATIONS, Status

    if output is not None:
        check_result_path(output, file)
    settings = {name: options.pop(name) for name in _SETTINGS}
    y, X = split_table(load_table([file], options), response, shift, bool(settings["lags"]))
    estimator = build_regression(model, settings, X is not None)
    fit = estimator.fit(y, X, alpha=alpha, tail=tail)
    if status := Status(int(fit.params.status)):
        raise InputError(f"{y.name!r} cannot be regressed: {EXPLANATIONS[status]}")
    say(f"\nResponse: {y.name}\n{fit.summary()}")
    if (test := equal_slopes(fit)) is not None:
        say(f"\n{wald_words(test)}")
    if output is not None:
        fit.params.attrs |= {"input": file.name} | data_warnings()
        fdes.save(fit, output)
        say(f"\nWrote {output}")
