"""A series in units of its volatility, and the way back."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from fdes._models.scale.effect import Scales
from fdes._numerics.volatility import standardize
from fdes._panel.method import Estimates
from fdes._panel.schema import SAME_AS_Y, Schema
from fdes._panel.series import Queries, Series, Task
from fdes._types import Array

_UNSCALED = ("status", "cdf")


@lru_cache(maxsize=8)  # The windows of a forecast ask for the same, at growing lengths.
def _places_without_first(missing: int, length: int) -> Array:
    return np.maximum(np.arange(length) - missing, 0)


@dataclass(frozen=True, eq=False)
class Standardized:
    series: Series  # Without the observations that have no volatility.
    mean: float
    scale: Array  # Of one period, for each of the original T + 1 rows, whatever X is.
    target_scale: Array  # Of the horizon's sum.
    rows: Array | None  # Where each original row went, if any was dropped.
    drift: float  # How many periods' mean a forecast of the sum gets.
    borrowed: float = 0.0  # If not 0, the target is this multiple of one period's loss.
    season: Array | None = None  # What the calendar adds to the mean of each row's sum.

    @classmethod
    def of(cls, series: Series, mean: float, scales: Scales, context: bool) -> "Standardized":
        scale, target_scale, own, shift, _ = scales
        loss, target, missing, last = standardize(
            series.loss, series.target, mean, scale, target_scale, series.horizon
        )
        target = target if shift is None else target - shift[:-1]
        scale, extra = scale if own is None else own, series.context
        if context:
            log = np.log(scale)[:, None]
            extra = log if extra is None else np.hstack([extra, log])
        # Usually only the first rows have no volatility, and then nothing need be copied.
        kept: Any = slice(missing, None)
        observed, rows, drawn = kept, None, series.resample
        if missing > 0:
            rows = _places_without_first(missing, 2 ** len(scale).bit_length())[: len(scale)]
        if last >= missing:
            kept = np.append(~np.isnan(loss), True)
            observed, rows = kept[:-1], np.cumsum(kept) - kept
        if rows is not None and drawn is not None:
            drawn = rows[drawn[~np.isnan(loss[drawn])]]
        inner = Series(
            loss[observed],
            target[observed],
            series.X[kept],
            series.supplied[kept],
            series.n_train if rows is None else int(rows[series.n_train]),
            series.horizon,
            None if extra is None else extra[kept],
            drawn,
            None if series.days is None else series.days[observed],
            None if series.moves is None else series.moves[observed],
            series.shared,
            sum_per_target=series.sum_per_target * series.horizon**0.5,
        )
        return cls(inner, mean, scale, target_scale, rows, series.horizon)

    def borrowing(self, ratio: float, drift: float) -> "Standardized":
        if not ratio:
            return self
        series = replace(self.series, target=ratio * self.series.loss)
        return replace(self, series=series, borrowed=ratio, drift=drift)

    def queries(self, queries: Queries, task: Task, total: Array, shift: Array | None) -> Queries:
        """The queries in standard units, given each one's scale and its mean in those units."""
        rows, history, losses = queries.rows, queries.history, queries.losses
        if history is not None:
            history = (history - task.sign * self.mean) / self.scale[rows, None]
        if losses is not None:
            losses = losses if self.season is None else losses - self.season[rows, None]
            losses = (losses - self.drift * self.mean) / total[:, None]
            losses = losses if shift is None else losses - shift[:, None]
        return Queries(rows if self.rows is None else self.rows[rows], history, queries.X, losses)

    def restore(
        self,
        estimates: Estimates,
        outputs: Schema,
        total: Array,
        shift: Array | None,
        rows: Array | slice = slice(None),
    ) -> Estimates:
        scale = total[:, None]
        restored = {name: estimates[name] for name in _UNSCALED if name in estimates}
        for name, variable in outputs.variables.items():
            if (values := estimates.get(name)) is None:
                continue
            if variable.units == SAME_AS_Y:
                shape = (-1, *[1] * (values.ndim - 1))
                if variable.is_location and shift is not None:
                    values = values + shift.reshape(shape)
                values = values * scale.reshape(shape)
                if variable.is_location and self.mean:
                    values += self.drift * self.mean
                if variable.is_location and self.season is not None:
                    values += self.season[rows].reshape(shape)
            restored[name] = values
        if "density" in estimates:
            restored["density"] = estimates["density"] / scale
        return restored
