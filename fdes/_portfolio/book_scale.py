"""A book's volatility from its holdings' own, and from how they have lately moved together.

Each day's exposures, at that day's scales, are applied to the standardised moves of the days
before it. The spread of those profits is the book's scale, with no correlation matrix formed.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fdes._numerics.path_scale import averages
from fdes._panel.blas import serial_blas
from fdes._types import Array

MEMORY = {10: 0.3, 60: 0.3, 250: 0.4}  # The share of each half-life in the variance.
LARGEST_MOVE = 4.0  # In scales. One jump says little about a correlation.
_DAYS_BACK, _DAYS_AT_ONCE = 500, 100
# Of the log scale, what comes from the book's own past losses; less if the holdings have bars or a
# pool, and so know more than it does.
_OWN_SHARE = {False: 0.4, True: 0.3}
# The error of one holding's log scale. In a close hedge it alone would open a gap between the legs,
# so the holdings count for less as that gap grows beside the book's own scale.
_SCALE_NOISE = 0.12
# Where the last days' mean size is this many times the long-run one, something has broken: a hedge,
# or a series' calm. Between the two ratios the scale passes over to that of those days.
_LATEST_HALF_LIFE, _USUAL_HALF_LIFE, _BREAK = 7, 120, (1.5, 2.0)
_CAUGHT_UP = 0.8  # Nor is there a break where the scale has itself risen to near that size.
_SIZE_TO_SCALE = 1.28  # The deviation of clipped daily returns, over their mean size.
_FORM_ERROR = 0.04  # Of the log scale of a well-spread book, where its two estimates agree.
_BREAK_ERROR = 0.2  # The latest days are about twenty.


class Term(NamedTuple):
    """A part of a book's profit, ``amount * move ** power``."""

    move: Array  # (T,)
    scale: Array  # (T + 1,) known before each move and the next.
    breaks: Array  # (T + 1,) the part of the scale that `break_factors` gave.
    power: int
    amount: float


def day_weights(count: int) -> Array:
    """The weight in today's covariance of each of the last `count` days, oldest first."""
    ages = np.arange(count)[::-1]
    decays = {half_life: 0.5 ** (ages / half_life) for half_life in MEMORY}
    return np.sum([share * decays[h] / decays[h].sum() for h, share in MEMORY.items()], axis=0)


@cache
def _kernels() -> dict[float, Array]:
    """By half-life, the weight for each day of a block of each of the days before it."""
    ages = (
        np.arange(_DAYS_AT_ONCE)[:, None] + _DAYS_BACK - 1 - np.arange(_DAYS_BACK + _DAYS_AT_ONCE)
    )
    inside = (ages >= 0) & (ages < _DAYS_BACK)
    return {h: inside * 0.5 ** (ages / h) for h in (*MEMORY, _LATEST_HALF_LIFE)}


def _recent_moments(exposures: Array, standard: Array) -> dict[float, Array]:
    """By half-life, the mean square of each day's exposures on the days before it; for the
    half-life of the latest days, the mean size.

    Every block has the same shape, so that BLAS rounds a day alike whatever follows it.
    """
    count, width = exposures.shape[1], _DAYS_BACK + _DAYS_AT_ONCE
    kernels = _kernels()
    sums = {half_life: np.empty(count + _DAYS_AT_ONCE) for half_life in kernels}

    def block(values: Array, start: int, length: int) -> Array:
        padded, kept = np.zeros((len(values), length)), values[:, max(start, 0) : start + length]
        padded[:, max(-start, 0) :][:, : kept.shape[1]] = kept
        return padded

    with serial_blas():
        for start in range(0, count, _DAYS_AT_ONCE):
            today = block(exposures, start, _DAYS_AT_ONCE)
            sizes = np.abs(today.T @ block(standard, start - _DAYS_BACK, width))
            squares = sizes * sizes
            for half_life, kernel in kernels.items():
                values = squares if half_life in MEMORY else sizes
                sums[half_life][start : start + _DAYS_AT_ONCE] = np.einsum(
                    "ts,ts->t", kernel, values
                )
    known = np.clip(np.arange(count), 1, _DAYS_BACK)
    return {
        h: total[:count] * (1 - 0.5 ** (1 / h)) / (1 - 0.5 ** (known / h))
        for h, total in sums.items()
    }


def _after_a_break(scale: Array, latest: Array, excess: Array) -> Array:
    """The scale, raised toward that of the `latest` days by their `excess` over the usual size."""
    return scale * np.fmax(latest / scale, 1) ** np.interp(np.nan_to_num(excess), _BREAK, (0, 1))


def _standardised(move: Array, scale: Array) -> Array:
    """NaN where there is no scale."""
    return (move / np.where(scale[:-1] > 0, scale[:-1], np.nan)).clip(-LARGEST_MOVE, LARGEST_MOVE)


@np.errstate(divide="ignore", invalid="ignore")
def break_factors(move: Array, scale: Array) -> Array:
    """By how much a series' T + 1 scales must rise, where its volatility has leapt ahead of them.

    No one jump shows a break, but once several have, they count for more of their size.
    """
    usual = np.exp(averages(np.log(np.where(scale > 0, scale, np.nan)), _USUAL_HALF_LIFE)[0, 1:])
    seen, latest = (
        _SIZE_TO_SCALE * averages(np.minimum(np.abs(move), most * usual[:-1]), _LATEST_HALF_LIFE)[0]
        for most in (LARGEST_MOVE, 3 * LARGEST_MOVE)
    )
    return _after_a_break(
        np.ones(len(scale)), latest / scale, seen / np.maximum(usual, _CAUGHT_UP * scale)
    )


@np.errstate(divide="ignore", invalid="ignore")
def book_scale(
    terms: Sequence[Term], own: Array, clustering: Array, informed: bool
) -> tuple[Array, Array]:
    """The book's scale before each of T days and the next, and the standard error of its log.

    `own` is the scale from the book's past losses, and `clustering` how far those support a scale
    that moves. Where they do not, the recent past is noise, and only breaks move the scale.
    """
    standard, exposures = np.empty((len(terms), len(own) - 1)), np.empty((len(terms), len(own)))
    for i, (move, scale, _, power, amount) in enumerate(terms):
        standard[i] = _standardised(move, scale) ** power - (power == 2)
        exposures[i] = amount * scale**power
    standard[np.isnan(standard)], exposures[np.isnan(exposures)] = 0, 0
    moments = _recent_moments(exposures, standard)
    held = np.sqrt(sum(share * moments[half_life] for half_life, share in MEMORY.items()))
    latest, lasting = _SIZE_TO_SCALE * moments[_LATEST_HALF_LIFE], moments[max(MEMORY)]
    held = np.where(held > 0, held, own)
    noise = _SCALE_NOISE**2 * np.einsum("it,it->t", exposures, exposures)
    trust = (1 - _OWN_SHARE[informed]) / (1 + noise / own**2)
    scale = own * (held / own) ** trust
    if (clustering < 1).any():
        for exposure, term in zip(exposures, terms, strict=True):
            exposure /= term.breaks**term.power
        unbroken = _recent_moments(exposures, standard)[max(MEMORY)]
        rise = np.divide(lasting, unbroken, out=np.ones_like(own), where=unbroken > 0) ** 0.5
        scale = np.where(
            clustering < 1, scale**clustering * (own * rise) ** (1 - clustering), scale
        )
    doubt = trust * np.hypot(np.sqrt(noise) / own, np.log(held / own))
    error = clustering * np.hypot(_FORM_ERROR, doubt)
    raised = _after_a_break(scale, latest, latest / np.sqrt(lasting))
    return raised, np.where(raised > scale, np.hypot(error, _BREAK_ERROR), error)
