"""How eventful the coming periods were in earlier quarters: earnings days recur.

The next date is not known, so its match is whatever followed the match of the last date.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from fdes._models.scale.path.history import History
from fdes._numerics.path_scale import averages
from fdes._types import Array

YEARS, QUARTERS = (52, 104, 156), (13, 26, 39, 65, 78, 91)  # In weeks, to keep the weekday.
WEEKS = tuple(sorted(YEARS + QUARTERS))

_QUIET = 0.1  # Events count by their root from about this size on.


@lru_cache(maxsize=4)  # The series of a panel mostly share their dates.
def _matches(dates: bytes, horizon: int) -> dict[tuple[int, int], Array]:
    """By weeks back and offset, the match of the period after each date; -1 if none is complete."""
    days = np.frombuffer(dates)
    latest, matches = np.arange(len(days)) + 1 - horizon, {}
    for week in WEEKS:
        found = np.searchsorted(days, days - 7 * week, "right")
        for offset in (-1, 0, 1):
            at = found + offset
            matches[week, offset] = np.where((found > 0) & (at <= latest), at, -1)
    return matches


def anniversary_rows(history: History, forms: tuple[str, ...]) -> Array:
    """A row for each of `forms`: "year", "quarter", "near", "spent", "week N" or "eve"."""
    horizon, rows = history.horizon, np.zeros((len(forms), len(history.loss) + 1))
    if history.days is None or not len(history.loss):
        return rows
    total = np.append(0, np.cumsum(history.event))
    coming = np.append((total[horizon:] - total[:-horizon]) / horizon, np.zeros(horizon))
    matches = _matches(history.days.tobytes(), horizon)

    def mean(weeks: tuple[int, ...], *offsets: int) -> Array:
        values = [coming.take(matches[week, offset]) for week in weeks for offset in offsets]
        return np.sqrt(sum(values) / len(values) + _QUIET) - np.sqrt(_QUIET)

    year, quarter = mean(YEARS, 0), mean(QUARTERS, 0)
    near = mean((*QUARTERS[:3], *YEARS[:2]), -1, 1)
    this_month, this_week = np.tanh(averages(history.event, 10, 2)[:, 1:] * [[10], [4]])
    found = {"year": year, "quarter": quarter, "near": near, "spent": (year + quarter) * this_month}
    found |= {f"week {week}": mean((week,), 0) for week in WEEKS if f"week {week}" in forms}
    if "eve" in forms:  # Trading picks up on the last day before earnings.
        found["eve"] = (
            history.volume_surprise.clip(0, 1) * (year + quarter + near) * (1 - this_week)
        )
    rows[:, 1:] = [found[form] for form in forms]
    return rows


def anniversary_weights(by_form: Mapping[str, float]) -> Array:
    """For each of WEEKS, the change in the log scale for a small event that long ago."""
    year, quarter = by_form["year"] / len(YEARS), by_form["quarter"] / len(QUARTERS)
    weights = [(year if w in YEARS else quarter) + by_form.get(f"week {w}", 0) for w in WEEKS]
    return np.array(weights) / (2 * _QUIET**0.5)
