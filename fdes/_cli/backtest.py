"""`fdes backtest`: test, score and compare forecasts."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.options import FILE, Exit, alpha_option, output_option
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say
from fdes._errors import InputError, check_choice, check_number

if TYPE_CHECKING:
    import xarray as xr

_VERDICTS = ("statistic", "p_value", "p_value_one_sided", "reason", "traffic_light")


def _names(files: tuple[Path, ...]) -> list[str]:
    """A name for each file: its stem, unless two share one."""
    for names in ([file.stem for file in files], [str(file) for file in files]):
        if len(set(names)) == len(files):
            return names
    raise InputError("a file is given twice; compare different files")


def _renaming(pairs: tuple[str, ...]) -> dict[str, str]:
    from fdes._intake.forecast_files import NAMES

    roles, rename = {role.lower(): role for role in NAMES}, {}
    for pair in pairs:
        role, _, column = pair.partition("=")
        if not column:
            raise InputError(f"--use {pair!r} must be ROLE=COLUMN, as in --use VaR=var_975")
        check_choice("the role in --use", roles.get(role.lower(), role), NAMES)
        rename[roles[role.lower()]] = column
    return rename


def _backtest(file: Path, forecasts: xr.Dataset, **options: Any) -> xr.Dataset:
    import fdes

    try:
        return fdes.backtest(forecasts, **options)
    except InputError as error:
        hint = " (--negative does the first)" if "negate VaR" in str(error) else ""
        raise InputError(f"cannot backtest {file}: {error}{hint}") from None


def _with_verdicts(comparison: xr.Dataset, results: dict[str, xr.Dataset]) -> xr.Dataset:
    """The comparison, with each model's own tests along `model`."""
    import xarray as xr

    shared = {d: index for d, index in comparison.indexes.items() if d not in ("model", "rival")}
    verdicts = [result[list(_VERDICTS)].sel(shared) for result in results.values()]
    return comparison.assign(xr.concat(verdicts, "model", data_vars="all").data_vars)


@click.command("backtest")
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the results (.nc or .csv).")
@alpha_option(None)
@click.option("--test", "tests", multiple=True, help="Run only this test; repeat for several.")
@click.option("--significance", default=0.05, show_default=True, help="A test fails below this p.")
@click.option(
    "--covariance",
    type=click.Choice(["default", "simple"]),
    default="default",
    help="Of the ESR tests.",
)
@click.option(
    "--score",
    type=click.Choice(["fz0", "pinball"]),
    default="fz0",
    show_default=True,
    help="By which files are compared.",
)
@click.option("--all", "everything", is_flag=True, help="List every series of a large panel.")
@click.option("--seed", default=0, show_default=True, help="Of the bootstraps.")
@click.option("--use", multiple=True, metavar="ROLE=COLUMN", help="Name a column of a table.")
@click.option("--negative", is_flag=True, help="VaR and ES are negative when money is lost.")
@click.option("--horizon", type=int, help="Periods that each loss spans, if the rows overlap.")
@reading_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    alpha: tuple[float, ...],
    tests: tuple[str, ...],
    significance: float,
    covariance: str,
    score: str,
    everything: bool,
    seed: int,
    use: tuple[str, ...],
    negative: bool,
    horizon: int | None,
    **reading: Any,
) -> None:
    """Test forecasts of VaR and ES, and compare several files.

    FILES come from `fdes forecast`, or are tables with the columns VaR, ES and loss (or return),
    and optionally a date, asset, alpha and pit. A failed test does not change the exit code.
    """
    import fdes
    from fdes._cli.verdicts import show_backtest, show_comparison
    from fdes._intake.forecast_files import alike, load_forecasts, restated
    from fdes._writing.atomic import check_result_path

    check_number("--significance", significance, 0, 1)
    if output:
        check_result_path(output, *files)
    names, rename = _names(files), _renaming(use)
    loaded = [restated(load_forecasts(f, alpha, rename, reading), negative, horizon) for f in files]
    forecasts = dict(zip(names, alike(loaded), strict=True))
    results = {
        name: _backtest(
            file, forecasts[name], tests=tests or None, covariance=covariance, seed=seed
        )
        for name, file in zip(names, files, strict=True)
    }
    final = results[names[0]]
    if len(files) > 1:
        final = _with_verdicts(fdes.compare(forecasts, score=score, seed=seed), results)
    if output:
        fdes.save(final, output)
    for name, result in results.items():
        show_backtest(name, result, significance, everything)
    if len(files) > 1:
        show_comparison(final, significance)
    if output:
        say(f"\nWrote {output}")
    if any(result["hit_rate"].isnull().any() for result in (*results.values(), final)):
        raise click.exceptions.Exit(Exit.PARTIAL)
