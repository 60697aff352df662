"""Telling a wrong price from a real move."""

from collections.abc import Mapping

import numpy as np

from fdes._types import Array

_USUAL_BARS, _FEWEST_BARS = 20, 5
_WIDEST = 20.0  # In usual ranges, the widest that a bar with an ordinary close can have.
_RUSH = 5.0  # Times the usual volume, which no split alone brings.
_SPIKE = 8.0  # In mean sizes, the least move out and back.
_LEFT_OVER = 0.3  # The most of a spike that its reversal may leave.


def _over_usual(sizes: Array) -> Array:
    """Each size over the geometric mean of the last few before it; NaN where it is 0 or unknown."""
    known, ratios = sizes > 0, np.full(len(sizes), np.nan)
    logs = np.log(sizes[known])
    total, count = np.cumsum(logs) - logs, np.minimum(np.arange(len(logs)), _USUAL_BARS)
    total[_USUAL_BARS:] -= total[:-_USUAL_BARS].copy()
    ratios[known] = np.exp(logs - total / np.where(count < _FEWEST_BARS, np.nan, count))
    return ratios


def contradicted_ranges(ranges: Array, changes: Array) -> Array:
    """Which of one series' log ranges are far wider than usual, while the close is not far off.

    That is a wrong high or low, since a real crash moves the close too. `changes` are in any unit.
    """
    width = _over_usual(ranges)
    if not (wide := width > _WIDEST).any():
        return wide
    # A return that is four times the usual one is still an ordinary day's.
    return wide & ~(width < _WIDEST * _over_usual(np.abs(changes)) / 6)


def was_traded(bars: Mapping[str, Array], row: int, change: float) -> bool:
    """Whether one series' bar shows a jump to be real. A split happens overnight, and leaves an
    ordinary range, and a volume that is larger by its own ratio at most."""

    def with_usual(values: Array) -> tuple[float, float]:
        before = values[max(row - _USUAL_BARS, 0) : row]
        return values[row], np.median(before[before > 0]) if (before > 0).any() else np.nan

    spread, usual_spread = with_usual(log_ranges(bars))
    volume, usual_volume = with_usual(bars.get("volume", np.zeros(row + 1)))
    wide = spread > max(abs(change) / 4, 2 * usual_spread)
    return bool(wide or volume > _RUSH * np.exp(max(-change, 0)) * usual_volume)


def log_ranges(bars: Mapping[str, Array]) -> Array:
    if "high" not in bars or "low" not in bars:
        return np.nan * next(iter(bars.values()))
    return np.log(
        np.where((bars["low"] > 0) & (bars["high"] > 0), bars["high"], np.nan) / bars["low"]
    )


def may_have_spikes(changes: Array) -> Array:
    """Which series, along the first axis, have moves both ways that are large enough."""
    seen = ~np.isnan(changes)
    count = np.maximum(seen.sum(axis=0), 1)
    moves = np.where(seen, changes - np.nansum(changes, axis=0) / count, 0)
    least = _SPIKE * np.abs(moves).sum(axis=0) / count
    return np.minimum(moves.max(axis=0), -moves.min(axis=0)) > least


def reverting_spikes(changes: Array) -> Array:
    """The positions of moves far beyond the usual that the next change undoes."""
    moves = changes - changes.mean()
    sizes = np.abs(moves)
    least = np.minimum(sizes[:-1], sizes[1:])
    rows = np.flatnonzero(least > _SPIKE * sizes.mean())
    undone = np.abs(moves[rows] + moves[rows + 1]) < _LEFT_OVER * sizes[rows]
    # In a panic, large moves follow one another in both directions.
    calm = [
        row and least[row] > _SPIKE * sizes[max(row - _USUAL_BARS, 0) : row].mean() for row in rows
    ]
    return rows[undone & np.array(calm, bool)]
