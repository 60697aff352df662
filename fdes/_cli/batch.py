"""What `estimate` and `forecast` share: the run in chunks, its progress, and the closing table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.options import check_outputs, check_table, group
from fdes._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from fdes._batch.jobs import Job
    from fdes._intake.source import Source

_POSITIVE = click.IntRange(min=1)

batch_options = group(
    click.option("--threads", type=_POSITIVE, help="Threads; by default one for each core."),
    click.option("--workers", type=_POSITIVE, help="Start a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Join a running dask cluster."),
    click.option("--chunk", type=_POSITIVE, help="Series in each chunk."),
    click.option("--resume", is_flag=True, help="Keep the chunks that an unfinished run left."),
)


def check_batch(files: tuple[Path, ...], options: dict[str, Any]) -> None:
    if options["resume"] and options["output"] is None:
        raise InputError("--resume needs the --output of the unfinished run")
    inputs = (*files, *filter(None, [options["covariates"]]))
    check_outputs(options["output"], options["plot"], *inputs)
    check_table(options["table"], options["output"], *inputs)


def run_batch(
    job: Job, source: Source, options: dict[str, Any], previous: xr.Dataset | None = None
) -> None:
    """Run `job` over the source, write the outputs, print the table and set the exit code."""
    from fdes._batch.jobs import Chunk
    from fdes._batch.parts import Parts
    from fdes._batch.stream import chunk_size, stream
    from fdes._batch.workers import open_pool
    from fdes._cli.outcome import Outcome, progress

    def take(start: int, stop: int) -> Chunk:
        y, X = source.take(start, stop)
        if previous is None:
            return Chunk(y, X)
        known = previous.indexes["asset"].get_indexer(source.assets[start:stop])
        return Chunk(y, X, previous.isel(asset=known[known >= 0]).load())

    count = len(source.assets)
    starts = range(0, count, options["chunk"] or chunk_size(count, source.length))
    parts = None if options["output"] is None else Parts(options["output"])
    outcome = Outcome(job)
    try:
        with (
            open_pool(options["threads"], options["workers"], options["scheduler"]) as pool,
            progress(count) as advance,
        ):
            for start, result, kept in stream(job, take, starts, pool, parts, options["resume"]):
                outcome.add(start, result, kept)
                advance(result.sizes["asset"])
        source.report()
        outcome.require_any()
        if parts is not None:
            parts.join(source.assets)
            parts.clear()
    except BaseException as error:
        hopeless = isinstance(error, InputError) and not outcome.any_estimated
        if parts is not None and not parts.inherited and (hopeless or not parts):
            parts.clear()
        elif parts:
            error.add_note(f"{len(parts)} of {len(starts)} chunks are kept for --resume.")
        raise
    outcome.close(options["output"], options["plot"], options["table"])
