"""What a run learns from beyond each series' closes: its bars, and the rest of the panel."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from fdes._batch.jobs import Chunk, Estimate, ModelJob
from fdes._errors import InputError, note
from fdes._intake.source import Source
from fdes._models.scale.measures import takes_measures
from fdes._panel.pool import learn_pool, pooler_of
from fdes._panel.stress import common_moves

AnyJob = TypeVar("AnyJob", bound=ModelJob)

_MANY_SERIES = 10
_MEASURES = {"bars": "highs, lows and volume", "realized": "realised volatility"}


def with_learning(job: AnyJob, source: Source, closes: bool, pool: bool, curve: bool) -> AnyJob:
    """The job with the source's measures unless `closes` declines them, pooled if asked."""
    if curve and len(source.assets) < 2:
        raise InputError("--curve needs a column for each point of the curve, and there is one")
    if (job := replace(job, curve=curve)).curve:
        note(f"  The {len(source.assets):,} series are the points of one curve.")
    if pool:
        pooler_of(job.model)
        note(
            "  Pooled: the series share the scale's coefficients and see the panel's common moves."
        )
    elif not takes_measures(job.model):
        return job
    elif not curve and len(source.assets) >= _MANY_SERIES and source.on_one_calendar():
        note(
            "  These series share a calendar; if they close at the same hour, --pool usually helps."
        )
    measures = () if closes else source.offers
    for name in measures:
        note(f"  The scale also reads each day's {_MEASURES[name]} (see --closes).")
    return replace(job, measures=measures, pool=pool)


def pool_inputs(
    job: ModelJob, chunks: Callable[[], Iterable[Chunk]], n_series: int
) -> dict[str, Any]:
    """The fields that pooling adds to every chunk. Each is at most as long as one series."""

    def over_all(learn: Callable[..., Any], *more: Any) -> Any:
        bound = map(job.bind, chunks())
        model, first, task, _ = next(bound)
        panels = chain([first], (panel for _, panel, _, _ in bound))
        return learn(model, panels, task, n_series, *more)

    paths = job.stress if isinstance(job, Estimate) else ()
    moves = {path: over_all(common_moves, path) for path in paths}
    return {"pool": over_all(learn_pool), "path_moves": moves}
