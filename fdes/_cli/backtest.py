"""`fdes backtest`: test, score and compare forecasts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from fdes._cli.batch import plan_of, pool_options
from fdes._cli.help import Command, under
from fdes._cli.options import FILE, Exit, alpha_option, check_outputs, output_option, table_option
from fdes._cli.reading import reading_options
from fdes._cli.terminal import say
from fdes._errors import InputError, check_choice, check_number, data_warnings

_POOL = ("threads", "workers", "scheduler", "chunk")
_IN_FLAGS = {
    "same_units=True": "--same-units",
    "negate VaR and ES": "negate VaR and ES (--negative)",
}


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


@contextmanager
def _in_flags(file: Path, negative: bool) -> Iterator[None]:
    from fdes._evaluation.record import WRONG_SIGN

    try:
        yield
    except InputError as error:
        message = str(error).removeprefix("in forecasts, ")
        if negative and WRONG_SIGN in message:
            message = "its forecasts are positive already; leave out --negative"
        for argument, flag in _IN_FLAGS.items():
            message = message.replace(argument, flag)
        raise InputError(f"cannot backtest {file}: {message}") from None


@click.command("backtest", cls=Command)
@click.argument("files", nargs=-1, required=True, type=FILE)
@output_option("Write the results (.nc, .zarr, .csv or .parquet).")
@table_option
@alpha_option(None)
@under(
    "Tests",
    click.option(
        "--test", "tests", multiple=True, help="Run and show only this test; repeat for several."
    ),
    click.option(
        "--significance", default=0.05, show_default=True, help="A verdict fails below this p."
    ),
    click.option(
        "--covariance",
        type=click.Choice(["default", "simple"]),
        default="default",
        help="Of the ESR tests.",
    ),
    click.option(
        "--score",
        type=click.Choice(["fz0", "pinball"]),
        help="By which files are compared; fz0 if all have ES.",
    ),
    click.option("--details", is_flag=True, help="Show the single tests behind each verdict."),
    click.option("--all", "everything", is_flag=True, help="List every series of a large panel."),
    click.option("--seed", default=0, show_default=True, help="Of the bootstraps."),
)
@under(
    "Forecasts from elsewhere",
    click.option("--use", multiple=True, metavar="ROLE=COLUMN", help="Name a column of a table."),
    click.option("--negative", is_flag=True, help="VaR and ES are negative when money is lost."),
    click.option(
        "--same-units", is_flag=True, help="Losses and VaR are in one unit, however unlike."
    ),
    click.option("--horizon", type=int, help="Periods that each loss spans, if the rows overlap."),
)
@pool_options
@reading_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    table: Path | None,
    alpha: tuple[float, ...],
    tests: tuple[str, ...],
    significance: float,
    covariance: str,
    score: str | None,
    details: bool,
    everything: bool,
    seed: int,
    use: tuple[str, ...],
    negative: bool,
    same_units: bool,
    horizon: int | None,
    **reading: Any,
) -> None:
    """Test forecasts of VaR and ES, and compare several files.

    FILES come from `fdes forecast`, or are tables with the columns VaR and loss (or return or
    pnl), and optionally a date, ES, asset, alpha and pit. A failure does not change the exit code.
    """
    import fdes
    from fdes._batch.judging import Judge
    from fdes._cli.outcome import progress
    from fdes._cli.verdicts import show_backtest, show_comparison
    from fdes._evaluation.backtest import Backtester
    from fdes._evaluation.compare import with_backtests
    from fdes._intake.forecast_files import alike, load_forecasts, restated
    from fdes._writing.atomic import is_table

    check_number("--significance", significance, 0, 1)
    check_outputs(output, table, None, *files)
    plan = plan_of({name: reading.pop(name) for name in _POOL})
    tester = Backtester(tests or None, covariance, seed, same_units)
    names, rename = _names(files), _renaming(use)
    loaded = [restated(load_forecasts(f, alpha, rename, reading), negative, horizon) for f in files]
    forecasts = dict(zip(names, alike(loaded), strict=True))
    for_a_report = len(files) == 1 and output is not None and not is_table(output)
    with plan.open_pool() as pool:
        judge, results = Judge(pool, plan.chunk, progress), {}
        for name, file in zip(names, files, strict=True):
            with _in_flags(file, negative):
                results[name] = judge.backtest(tester, str(file), forecasts[name], for_a_report)
        final = results[names[0]]
        if len(files) > 1:
            final = with_backtests(judge.compare(forecasts, score, seed), results)
    for result in (final, *results.values()):
        result.attrs["significance"] = significance
    final.attrs |= data_warnings(*(one.attrs for one in loaded))
    if output:
        fdes.save(final, output)
    if table:
        fdes.table(final, table)
    for name, result in results.items():
        show_backtest(name, result, everything, details or bool(tests))
    if len(files) > 1:
        show_comparison(final)
    if written := [str(path) for path in (output, table) if path]:
        say(f"\nWrote {' and '.join(written)}")
    if any(result["hit_rate"].isnull().any() for result in (*results.values(), final)):
        raise click.exceptions.Exit(Exit.PARTIAL)
