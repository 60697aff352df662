"""A series in units of its volatility, and the way back."""

from dataclasses import dataclass

import numpy as np

from fdes._numerics.volatility import standardize
from fdes._panel.method import Estimates
from fdes._panel.schema import SAME_AS_Y, Schema
from fdes._panel.series import Queries, Series, Task
from fdes._types import Array

_UNSCALED = ("status", "cdf")


@dataclass(frozen=True, eq=False)
class Standardized:
    series: Series  # Without the observations that have no volatility.
    mean: float
    scale: Array  # Of one period, for each of the original T + 1 rows.
    target_scale: Array  # Of the horizon's sum.
    rows: Array | None  # Where each original row went, if any was dropped.

    @classmethod
    def of(
        cls, series: Series, mean: float, scales: tuple[Array, Array], context: bool
    ) -> "Standardized":
        scale, target_scale = scales
        loss, target, log, complete = standardize(
            series.loss, series.target, mean, scale, target_scale, series.horizon
        )
        extra = series.context
        if context:
            extra = log if extra is None else np.hstack([extra, log])
        if complete:
            rest = series.X, series.supplied, series.n_train, series.horizon
            inner = Series(loss, target, *rest, extra, series.resample)
            return cls(inner, mean, scale, target_scale, None)
        kept = np.append(~np.isnan(loss), True)
        rows = np.cumsum(kept) - kept
        drawn = series.resample
        inner = Series(
            loss[kept[:-1]],
            target[kept[:-1]],
            series.X[kept],
            series.supplied[kept],
            int(rows[series.n_train]),
            series.horizon,
            None if extra is None else extra[kept],
            None if drawn is None else rows[drawn[kept[drawn]]],
        )
        return cls(inner, mean, scale, target_scale, rows)

    def queries(self, queries: Queries, task: Task) -> Queries:
        rows, history, losses = queries.rows, queries.history, queries.losses
        if history is not None:
            history = (history - task.sign * self.mean) / self.scale[rows, None]
        if losses is not None:
            losses = (losses - task.horizon * self.mean) / self.target_scale[rows, None]
        return Queries(rows if self.rows is None else self.rows[rows], history, queries.X, losses)

    def restore(self, estimates: Estimates, outputs: Schema, rows: Array) -> Estimates:
        scale = self.target_scale[rows][:, None]
        restored = {name: estimates[name] for name in _UNSCALED if name in estimates}
        for name, variable in outputs.variables.items():
            if (values := estimates.get(name)) is None:
                continue
            if variable.units == SAME_AS_Y:
                values = values * (scale if values.ndim > 1 else scale[:, 0])
                if variable.is_location and self.mean:
                    values += self.series.horizon * self.mean
            restored[name] = values
        if "density" in estimates:
            restored["density"] = estimates["density"] / scale
        return restored
