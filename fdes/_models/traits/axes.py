"""The directions of `grid` for covariates that act through traits, and that of the trait itself."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from fdes._intake.grids import trapezoid_weights
from fdes._models.directions import direction_names, directions_of
from fdes._models.scale.effect import Scales
from fdes._models.traits.effect import Found, TraitEffect
from fdes._models.traits.features import HALF_LIVES
from fdes._numerics.path_scale import averages
from fdes._panel.layout import Layout
from fdes._panel.method import Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Axes, Series
from fdes._status import Failure, Status
from fdes._types import Array

TRAIT = "trait"
_REACH = np.linspace(-8, 8, 641)  # In standard deviations of a summary.


def _coordinates(layout: Layout) -> int:
    return 0 if layout.all_named else max(map(len, layout.blocks)) * len(layout.blocks)


def axis_names(layout: Layout) -> tuple[str, ...]:
    """A scalar's own direction shows its trait already."""
    return (*direction_names(layout, _coordinates(layout)), *[TRAIT] * (not layout.all_named))


def _leading(found: Found) -> tuple[int, bool]:
    """The trait with the most evidence, and whether it is more likely than not."""
    if found.pooled is not None:
        effect = found.pooled @ found.candidates.spread @ found.candidates.maps
        return int(np.abs(effect).argmax()), True
    firsts = [steps[0] for steps in (found.scale_steps, found.shift_steps) if steps]
    if not firsts:
        return 0, False
    first = max(firsts, key=lambda step: step.strength)
    return first.best, first.probability > 0.5


def _as_from_today(found: Found, trait: int, series: Series, own: Scales) -> Array:
    """The training rows of X, moved to where they would stand in today's state.

    A VIX of 12 is usual, but not in a crisis. So a covariate that acts by its ratio to the own
    scale keeps that ratio, and one that acts by its change keeps that change.
    """
    candidates, log_scale = found.candidates, np.log(own.period)
    (leader, kind, _), rows = candidates.owner(trait), candidates.rows
    moved = series.X[rows]
    for i, (covariate, scaling) in enumerate(
        zip(candidates.covariates, candidates.scalings, strict=True)
    ):
        values = series.X[:, covariate.columns]
        values = np.log(np.maximum(values, scaling.log_floor)) if scaling.log_floor else values
        if candidates.tracks_scale[i]:
            state = np.outer(log_scale, np.polyfit(log_scale[rows], values[rows], 1)[0])
        elif i == leader and kind.form in HALF_LIVES:
            state = np.transpose([averages(one, HALF_LIVES[kind.form])[0, :-1] for one in values.T])
            state = np.where(np.isnan(state), values, state)
        else:
            continue
        values = values[rows] - state[rows] + state[-1]
        moved[:, covariate.columns] = np.exp(values) if scaling.log_floor else values
    return moved


def _along_trait(found: Found, trait: int, X: Array, today: Array) -> tuple[Array, Array, float]:
    """The direction in which X moves with a trait's summary, and the scores of X and of today."""
    i, _, shape = found.candidates.owner(trait)
    covariate, scaling = found.candidates.covariates[i], found.candidates.scalings[i]

    def summary_of(rows: Array) -> Array:
        return scaling.standard(covariate.binned(rows)) @ shape

    summary, direction = summary_of(X), np.zeros(X.shape[1])
    if not (spread := summary.std()) > 0:
        return direction, np.zeros(len(X)), np.nan
    columns = X[:, covariate.columns]
    direction[covariate.columns] = (summary - summary.mean()) @ columns / (len(X) * spread)
    # In logarithms the summary is not linear along the direction.
    reached = np.maximum.accumulate(summary_of(X.mean(axis=0) + _REACH[:, None] * direction))
    scores = np.interp(np.append(summary, summary_of(today[None])), reached, _REACH)
    return direction, scores[:-1], scores[-1]


def axes_of(effect: TraitEffect, params: Params, series: Series, own: Scales) -> Axes:
    layout, X = effect.task.layout, series.X[: series.n_train]
    if len(X := X[~np.isnan(X.sum(axis=1))]) < MIN_OBSERVATIONS:
        raise Failure(Status.TOO_SHORT)
    words, along = "", (np.zeros(layout.width), np.zeros(len(X)), np.nan)
    if (found := effect.find(params, series, own)) is not None:
        trait, is_likely = _leading(found)
        trait = found.candidates.simplest_twin(trait)
        words = found.candidates.in_words(trait) if is_likely else ""
        if params["trait_weight"].any() and np.isfinite(own.period[-1]):
            X = _as_from_today(found, trait, series, own)
        along = _along_trait(found, trait, X, series.latest_X)
    roots = [np.diag(np.sqrt(trapezoid_weights(block.grid))) for block in layout.blocks]
    matrix = None if layout.all_named else block_diag(*roots)
    axes = directions_of(layout, X, series.latest_X, matrix, _coordinates(layout))
    axes = axes if layout.all_named else axes.with_direction(*along)
    return replace(axes, trait=words, is_cut_off=partial(effect.is_cut_off, params, series, own))
