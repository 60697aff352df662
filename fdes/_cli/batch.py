"""What `estimate` and `forecast` share: the run in chunks, its progress, and the closing table."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.help import under
from fdes._cli.options import check_outputs

if TYPE_CHECKING:
    from fdes._batch.jobs import Job
    from fdes._batch.plan import Plan
    from fdes._batch.update import Earlier
    from fdes._intake.source import Source

_POSITIVE = click.IntRange(min=1)

pool_options = under(
    "Large panels",
    click.option("--threads", type=_POSITIVE, help="Threads; by default one for each core."),
    click.option("--workers", type=_POSITIVE, help="Start a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Join a running dask cluster."),
    click.option("--chunk", type=_POSITIVE, help="Series in each chunk."),
)
batch_options = under(
    "Large panels",
    pool_options,
    click.option("--resume", is_flag=True, help="Keep the chunks that an unfinished run left."),
)


def check_batch(files: tuple[Path, ...], options: dict[str, Any]) -> None:
    from fdes._intake.covariate_files import covariate_paths

    plan_of(options)
    inputs = (*files, *covariate_paths(options))
    check_outputs(options["output"], options["table"], options["plot"], *inputs)


def plan_of(options: dict[str, Any]) -> Plan:
    from fdes._batch.plan import Plan

    return Plan(
        **{field.name: options[field.name] for field in fields(Plan) if field.name in options}
    )


def run_batch(
    job: Job, source: Source, options: dict[str, Any], earlier: Earlier | None = None
) -> None:
    """Run `job` over the source, write the outputs, print the table and set the exit code."""
    from fdes._batch.run import run_panel
    from fdes._cli.outcome import Outcome, progress

    outcome = Outcome(job)
    run_panel(job, source, plan_of(options), outcome, progress, earlier)
    outcome.close(options["output"], options["plot"], options["table"])
