"""The open, high, low and volume that belong to a close, on the close's own scale."""

from collections.abc import Sequence

import numpy as np

from fdes._reading.words import Field, is_adjusted, split_field
from fdes._types import Array

BAR_FIELDS = ("open", "high", "low", "volume")
QUOTED = "quoted"  # The close on the scale of the open, high and low, if another one is read.
_ROUNDING = 1e-6


def companions(names: Sequence[str], closes: Sequence[int]) -> list[dict[str, int]]:
    """For each close, the places in `names` of the rest of its bar.

    Any other series has none: a day's range is not known at its open.
    """
    splits = [split_field(name) for name in names]
    places: dict[tuple[str, Field | None], list[int]] = {}
    for i in sorted(range(len(names)), key=lambda i: is_adjusted(names[i])):
        places.setdefault(splits[i], []).append(i)

    def of(close: int) -> dict[str, int]:
        asset, field = splits[close]
        if field is None or field > Field.LAST:
            return {}
        own = {name: places.get((asset, Field[name.upper()]), []) for name in BAR_FIELDS}
        found = {name: own[name][0] for name in BAR_FIELDS if own[name]}
        if field == Field.ADJUSTED and own["volume"]:
            found["volume"] = own["volume"][-1]
        if "high" not in found or "low" not in found:
            return {"volume": found["volume"]} if "volume" in found else {}
        if is_adjusted(names[found["high"]]):
            quoted = places.get((asset, Field.ADJUSTED), [close])
        elif field == Field.ADJUSTED:
            quoted = places.get((asset, Field.CLOSE)) or places.get((asset, Field.LAST), [close])
        else:
            quoted = [close]
        return found if quoted[0] == close else {**found, QUOTED: quoted[0]}

    return [of(close) for close in closes]


def adjusted(close: Array, given: dict[str, Array]) -> dict[str, Array]:
    """The fields of bars, scaled as their close was, and NaN where they cannot be right.

    Each bar is judged alone, so that no value depends on a later one or on another series.
    """
    bars = {}
    if "high" in given:
        quoted, high, low = given.get(QUOTED, close), given["high"], given["low"]

        def within(price: Array) -> Array:
            return (price >= low * (1 - _ROUNDING)) & (price <= high * (1 + _ROUNDING))

        possible = (low > 0) & (high >= low) & np.isfinite(high) & within(quoted) & (close > 0)
        factor = close / np.where(possible, quoted, np.nan)
        if "open" in given:
            bars["open"] = np.where(within(given["open"]), given["open"], np.nan) * factor
        # Rounding must not leave a close outside its bar.
        bars["high"], bars["low"] = (
            np.maximum(high * factor, close),
            np.minimum(low * factor, close),
        )
    if "volume" in given:
        volume = given["volume"]
        counts = (volume >= 0) & np.isfinite(volume) & ~np.isnan(close)
        bars["volume"] = np.where(counts, volume, np.nan)
    return bars
