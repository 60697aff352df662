"""The open, high, low and volume that belong to a close, on the close's own scale."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fdes._reading.headings import headings
from fdes._reading.lexicon import Field
from fdes._types import Array

BAR_FIELDS = ("open", "high", "low", "volume")
QUOTED = "quoted"  # The close on the scale of the open, high and low, if another one is read.
_ROUNDING = 1e-6


def companions(names: Sequence[str], closes: Sequence[int]) -> list[dict[str, int]]:
    """For each close, the places in `names` of the rest of its bar.

    Any other series has none: a day's range is not known at its open.
    """
    said = headings(names)
    places = defaultdict(list)
    for i, its in enumerate(said):
        places[its.asset, its.field].append(i)

    def of(close: int) -> dict[str, int]:
        asset, field = said[close].asset, said[close].field

        def pick(variant: str, *fields: Field) -> int | None:
            """The field in that variant, or else the plain one."""
            own = [i for field in fields for i in places[asset, field]]
            order = {variant: 0, "": 1} if variant else {"": 0, "raw": 1}
            return min(own, key=lambda i: order.get(said[i].variant, 2), default=None)

        picked = {name: pick(said[close].variant, Field[name.upper()]) for name in BAR_FIELDS}
        found = {name: i for name, i in picked.items() if i is not None and field <= Field.LAST}
        if "high" not in found or "low" not in found:
            return {"volume": found["volume"]} if "volume" in found else {}
        if (variant := said[found["high"]].variant) == said[close].variant:
            return found
        fields = [Field.ADJUSTED] if variant == "adjusted" else [Field.CLOSE, Field.LAST]
        quoted = pick(variant, *fields)
        return found if quoted is None else {**found, QUOTED: quoted}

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
