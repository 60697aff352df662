"""Which series of a run have which status, in full."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from fdes._status import EXPLANATIONS, Status
from fdes._types import Array


class Troubles:
    def __init__(self) -> None:
        self._series: dict[int, dict[int, str]] = defaultdict(dict)  # By status and by place.

    def add(self, start: int, result: xr.Dataset, failures: Array) -> None:
        """Take in the chunk that begins at `start`, with the status that failed each series."""
        names = [str(name) for name in result["asset"].values]
        statuses = [failures] + [
            result[name].transpose("asset", ...).values
            for name in ("status", "status_next", "status_stress")
            if name in result
        ]
        for place, name in enumerate(names):
            found = {code for status in statuses for code in np.unique(status[place]).tolist()}
            for code in found - {Status.OK, Status.NOT_FORECAST}:
                self._series[code][start + place] = name

    def __iter__(self) -> Iterator[tuple[str, str, list[str]]]:
        """Each status that some estimate has: its name, its explanation and its series."""
        for code, series in sorted(self._series.items()):
            status = Status(code)
            yield status.name.lower(), EXPLANATIONS[status], [series[i] for i in sorted(series)]
