"""What the path scale learns from a whole panel: its common moves, and shared coefficients."""

from collections.abc import Callable, Iterable

import numpy as np

from fdes._models.scale.path.design import Design
from fdes._models.scale.path.features import PANEL_FEATURES, panel_features
from fdes._models.scale.path.history import PANEL_COLUMNS, base_of, centred
from fdes._numerics.path_scale import averages, combine, gram
from fdes._types import Array

EPOCH = 125  # Shared coefficients are renewed after this many of the panel's dates.
TALLIES = 3
MOVES = ("date", *PANEL_COLUMNS, *(feature.name for feature in PANEL_FEATURES))

_UNIT = 2.0**30  # Whole numbers add up to the same bits in any order, and so in any chunks.
_LARGEST_MOVE = 10.0
_PASSES = 3
# A series that follows the panel's last move this closely closed before that move was over.
_LATE_CORRELATION, _LATE_EVIDENCE = 0.12, 3.0


def _standardized(loss: Array) -> Array:
    error = centred(loss)
    base = base_of(loss, np.abs(error))[0][:-1]
    with np.errstate(all="ignore"):
        return np.clip(error / base, -_LARGEST_MOVE, _LARGEST_MOVE)


def tally(loss: Array) -> Array:
    """(T, TALLIES) whole numbers to add across the panel: a count, a size and a loss."""
    z = _standardized(loss)
    units = np.rint(np.where(np.isfinite(z), z, 0) * _UNIT).astype(np.int64)
    return np.column_stack([np.isfinite(z), np.abs(units), units])


def common_moves(total: Array) -> Array:
    """The columns MOVES for each row of the calendar, as they stood at the end of it."""
    active = total[:, 0] > 0
    breadth, mean = total[active, 1:].T / (_UNIT * total[active, 0])
    known = np.vstack(
        [np.arange(1, active.sum() + 1), breadth, mean, panel_features(breadth, mean)]
    )
    return np.pad(known, ((0, 0), (1, 0))).T[np.cumsum(active)]


def closes_early(loss: Array, mean: Array) -> Array:
    """After each observation, whether the series so far has followed the panel a period late.

    Tokyo's return of tomorrow holds New York's move of today, which was not known when it began.
    """
    z, before = _standardized(loss), np.append(np.nan, mean[:-1])
    z, before = np.clip(z, -3, 3), np.where(np.isfinite(z), before, np.nan)
    cross, own, theirs = (averages(x, 1000)[0, 1:] for x in (z * before, z * z, before * before))
    with np.errstate(all="ignore"):
        least = _LATE_EVIDENCE / np.sqrt(np.cumsum(np.isfinite(before)))
        return cross / np.sqrt(own * theirs) > np.maximum(least, _LATE_CORRELATION)


def as_known(loss: Array, moves: Array) -> tuple[Array, Array]:
    """The moves that the series could know after each observation, and where they are lagged."""
    today = moves[:, 1:]
    early = closes_early(loss, today[:, PANEL_COLUMNS.index("mean")])
    return np.where(early[:, None], np.pad(today, ((1, 0), (0, 0)))[:-1], today), early


def share(
    designs: Callable[[], Iterable[tuple[Design, Array]]],
    epochs: int,
    ridge: Array,
    prior: Array,
) -> Array:
    """For each epoch, the gamma regression of all series on what was complete before it.

    `designs` gives each series with the panel's date number at which each response was complete.
    One series is in memory at a time: a pass adds up a quadratic model of each epoch's terms,
    taken at the coefficients that the last pass reached just after that epoch.
    """
    v = np.tile(prior, (epochs, 1))
    for _ in range(_PASSES):
        curvature, pull = np.zeros((epochs, len(prior), len(prior))), np.zeros(v.shape)
        curvature[0], pull[0] = np.diag(ridge), ridge * prior
        for design, dates in designs():
            edges = np.searchsorted(dates, EPOCH * np.arange(epochs), "right")
            for epoch in np.flatnonzero(np.diff(edges)) + 1:
                rows = slice(edges[epoch - 1], edges[epoch])
                features, usable = design.features[:, rows].copy(), design.usable[rows]
                combine(features, v[epoch], index := np.empty(len(usable)))
                ratio = design.response[rows] * np.exp(-index)
                # Halfway between the observed and the expected curvature, a step never overshoots.
                weight = usable * (1 + ratio) / 2
                curvature[epoch] += gram(features, weight)
                pull[epoch] += (features * (weight * index + usable * (ratio - 1))).sum(axis=1)
        v = np.linalg.solve(np.cumsum(curvature, 0), np.cumsum(pull, 0)[..., None])[..., 0]
    return v
