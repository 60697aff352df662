"""What forecasts remember of their data, for an update to tell rounding from revision.

It adds no dimension to the forecasts, and no gap. The training rows come before the first forecast,
so they borrow the places of the series' forecasts: one each, or in blocks where places are fewer.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdes._panel.inputs import Panel
from fdes._panel.schema import Schema, Variable, standard
from fdes._panel.series import Series
from fdes._types import Array

DIGESTS = {
    "training_digest": "the losses before the first forecast",
    "covariate_digest": "the covariates",
    "training_covariate_digest": "the covariates before the first forecast",
}
_GAP = 5.0  # What a missing covariate counts as.
_LAST_BITS = 1e-14
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def checksum(series: Series, stamps: Array) -> int:
    """Of a series' dates, values and covariates.

    Values count to single precision, since logarithms differ in the last bit between machines.
    """
    found = hashlib.blake2b(stamps.tobytes(), digest_size=6)
    for values in (series.loss, series.X[:-1], series.supplied[:-1]):
        canonical = np.where(np.isnan(values), np.inf, values + 0.0)
        found.update(canonical.astype("<f4").tobytes())
    return int.from_bytes(found.digest())


def is_rounding_noise(measure: Array) -> bool:
    """Whether nearly all of it is zero but for the last bits, as the gaps of stale opens are."""
    size = np.abs(np.nan_to_num(measure))
    return bool(len(size) and 0 < np.sort(size)[-1 - len(size) // 20] < _LAST_BITS)


def _standardized(column: Array) -> Array:
    """Free of the column's origin and unit, which one changed value barely moves."""
    known = np.sort(column[~np.isnan(column)])
    if not len(known) or known[0] == known[-1]:
        return np.where(np.isnan(column), _GAP, 0.0)
    low, high = known[len(known) // 20], known[-1 - len(known) // 20]
    bulk = known.clip(low, high) if low < high else known
    center = bulk.mean()
    scores = np.arcsinh((column - center) / np.abs(bulk - center).mean())
    return np.where(np.isnan(column), _GAP, scores)


def covariate_summary(series: Series) -> Array | None:
    """A number for each observation that moves with any of its covariates or supplied values."""
    # A bar that rounding has made flat has no range, which is next to a small one.
    measures = np.nan_to_num(series.supplied[:-1]).T
    columns = [*series.X[:-1].T, *(0 * one if is_rounding_noise(one) else one for one in measures)]
    # Unequal weights tell swapped columns apart.
    parts = [(1 + j * _GOLDEN_RATIO % 1) * _standardized(x) for j, x in enumerate(columns)]
    return sum(parts[1:], parts[0]) if parts else None


def block_starts(length: int, places: int) -> Array:
    count = min(length, places)
    return np.arange(count) * length // max(count, 1)


def fold(values: Array, starts: Array) -> Array:
    """Sums over blocks. Signs alternate, or the two returns beside a changed price would cancel."""
    offsets = np.arange(len(values)) - np.repeat(starts, np.diff(starts, append=len(values)))
    return np.add.reduceat(np.where(offsets % 2, -values, values), starts)


def digest_schema(panel: Panel) -> Schema:
    names = DIGESTS if panel.arrays.keys() & {"X", "supplied"} else ["training_digest"]
    return standard("n_observations", "data_digest") | Schema(
        {
            name: Variable(
                (panel.dim,), f"digest of {DIGESTS[name]}, to detect revisions", None, np.float32
            )
            for name in names
        }
    )


def digests(
    series: Series, arrays: Mapping[str, Array], positions: Array, shown: Array, min_train: int
) -> dict[str, Any]:
    """The variables of `digest_schema` for a series at `positions` of the calendar."""

    places = positions[min_train:]
    starts = block_starts(min_train, len(places))

    def by_time(values: Array) -> Array:
        found = np.full(len(arrays["y"]), np.nan)
        found[places] = np.append(values, np.zeros(len(places) - len(values)))
        return found[shown]

    def training(values: Array) -> Array:
        return by_time(fold(values[:min_train], starts) if len(places) else places)

    found = {
        "n_observations": len(series.loss),
        "data_digest": checksum(series, arrays["stamps"][positions]),
        "training_digest": training(series.loss),
    }
    if (summary := covariate_summary(series)) is not None:
        found["covariate_digest"] = by_time(summary[min_train:])
        found["training_covariate_digest"] = training(summary)
    return found
