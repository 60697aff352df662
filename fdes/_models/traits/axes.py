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
    """The trait with the most evidence, and whether it was admitted."""
    if found.pooled is not None:
        effect = found.pooled @ found.candidates.spread @ found.candidates.maps
        return int(np.abs(effect).argmax()), True
    firsts = [steps[0] for steps in (found.scale_steps, found.shift_steps) if steps]
    if not firsts:
        return 0, False
    first = max(firsts, key=lambda step: step.strength)
    return first.best, first.probability > 0.5


def _along_trait(
    found: Found, trait: int, series: Series, own: Scales, center: Array
) -> tuple[Array, Array, float]:
    """The direction of X, and the scores along it of the training rows and of today.

    A trait may be relative to the own scale or to the recent past. Each row's score is the one
    that gives its trait again from today's state, so the grid spans what the trait has done.
    """
    candidates = found.candidates
    i, kind, shape = candidates.owner(trait)
    covariate, scaling, rows = candidates.covariates[i], candidates.scalings[i], candidates.rows

    def summary_of(X: Array) -> Array:
        return scaling.standard(covariate.binned(X)) @ shape

    summary, log_scale = summary_of(series.X), np.log(own.period)
    state = np.zeros(len(summary))
    if (half_life := HALF_LIVES.get(kind.form)) is not None:
        state = np.nan_to_num(averages(summary, half_life)[0, :-1])
    elif candidates.is_relative[trait] and not kind.form:
        state = np.polyfit(log_scale[rows], summary[rows], 1)[0] * log_scale
    moved, direction = summary[rows] - summary[rows].mean(), np.zeros(len(center))
    if not (spread := moved.std()) > 0:
        return direction, np.zeros(len(rows)), np.nan
    direction[covariate.columns] = moved @ series.X[rows, covariate.columns] / (len(rows) * spread)
    reached = np.maximum.accumulate(summary_of(center + _REACH[:, None] * direction))
    wanted = np.append(summary[rows] - state[rows] + state[-1], summary_of(series.latest_X[None]))
    scores = np.interp(wanted, reached, _REACH)
    return direction, scores[:-1], scores[-1]


def axes_of(effect: TraitEffect, params: Params, series: Series, own: Scales) -> Axes:
    layout, X = effect.task.layout, series.X[: series.n_train]
    if len(X := X[~np.isnan(X.sum(axis=1))]) < MIN_OBSERVATIONS:
        raise Failure(Status.TOO_SHORT)
    roots = [np.diag(np.sqrt(trapezoid_weights(block.grid))) for block in layout.blocks]
    matrix = None if layout.all_named else block_diag(*roots)
    axes = directions_of(layout, X, series.latest_X, matrix, _coordinates(layout))
    found, words = effect.find(params, series, own), ""
    along = np.zeros(layout.width), np.zeros(len(X)), np.nan
    if found is not None:
        trait, admitted = _leading(found)
        words = found.candidates.in_words(trait) if admitted else ""
        along = _along_trait(found, trait, series, own, axes.center)
    return replace(
        axes if layout.all_named else axes.with_direction(*along),
        trait=words,
        is_cut_off=partial(effect.is_cut_off, params, series, own),
    )
