"""The last check of a series before a model sees it: is it a return or a loss at all?"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, InputError, warn
from fdes._intake.behaviour import Shape
from fdes._intake.calendars import closed_days, name_days, weekdays
from fdes._intake.kinds import doubts, warn_of_doubts
from fdes._intake.labels import as_matrix, over_series
from fdes._intake.quality import Findings, some, warn_of_codes, warn_of_holidays
from fdes._reading.request import quoted
from fdes._types import Array

_INSIST = "If they are returns or losses, say so: fdes.returns(y, holds='returns') or 'losses'"
_LOWEST_PRICE = 0.5  # A cash rate wanders too, but for one period it seldom pays this much.


def _explained(series: Array, columns: Array) -> bool:
    """Whether covariates account for the wandering of a regression's response."""
    rows = np.isfinite(series) & np.isfinite(columns).all(axis=1)
    if rows.sum() <= columns.shape[1] + 10:
        return False
    design = np.column_stack([np.ones(rows.sum()), columns[rows]])
    rest = Shape.of(series[rows] - design @ np.linalg.lstsq(design, series[rows])[0])
    return not (rest.wanders and rest.like_random_walk)


def _keeps_its_sign(values: Array) -> Array:
    below, count = values < 0, np.count_nonzero(~np.isnan(values), axis=0)
    return np.count_nonzero(below[1:] != below[:-1], axis=0) <= 0.2 * count


@dataclass(frozen=True, eq=False)
class _Review:
    tail: str
    strict: bool
    covariates: Array | None

    def _fault(self, series: Array, dated: bool) -> tuple[bool, str] | None:
        """Whether the series surely holds prices, and the evidence against it."""
        shape = Shape.of(series)
        lower, positive = self.tail == "lower", shape.negative < 0.01
        if len(shape) < 5 or (shape.is_sorted and not (dated and lower and positive)):
            return None
        if lower and shape.like_gross_returns:
            return False, "scatters around 1 like gross returns (give holds='gross')"
        walks, priced = shape.wanders and shape.like_random_walk, lower and positive and self.strict
        # A price that is drawn to a mean, or too short to show that it wanders, moves by little.
        rough = np.inf if len(shape) < 40 else 1.0 if dated and len(shape) < 100 else 0.35
        creeps = priced and shape.roughness < rough and shape.relative_step < 0.05
        if not (walks or creeps):
            return None
        if not self.strict and self.covariates is not None and _explained(series, self.covariates):
            return None
        sure = walks and shape.pull < 20 and shape.roughness < 0.5 and not shape.is_sorted
        if sure and priced and shape.is_gentle and shape.center > _LOWEST_PRICE:
            step = f"{shape.relative_step:.2%}"
            return True, f"wanders {shape.span} in steps of about {step}, like a price"
        return False, f"wanders {shape.span} like a price, a rate or a running total"

    def __call__(self, names: list[str], times: Array, values: Array) -> Array:
        # Returns change sign every other day, which spares nearly all series a closer look.
        steady = np.flatnonzero(_keeps_its_sign(values[-100:]))
        steady = steady[_keeps_its_sign(values[:, steady])]
        faults = {names[i]: self._fault(values[:, i], times.dtype.kind == "M") for i in steady}
        cases = [
            (found[0], f"{quoted(name)} {found[1]}") for name, found in faults.items() if found
        ]
        if prices := [text for sure, text in cases if sure]:
            raise InputError(
                f"y must hold returns or losses, but {some(prices, 3)}. Pass fdes.returns(prices), "
                f"with holds='differences' for a yield or a running total. {_INSIST}"
            )
        if cases:
            warn(
                f"y is taken as returns or losses, but {some([text for _, text in cases], 3)}. "
                f"fdes.returns takes their changes. {_INSIST}.",
                DataWarning,
            )
        warn_of_codes("y", names, values)
        findings = Findings()
        if self.tail == "lower":
            values = findings.without_closed_days(names, times, values)
            findings.look_at_returns(names, times, values)
            warn_of_holidays(times, values)
        findings.look_at_periods(names, times, values)
        findings.report()
        return values


def _shared_columns(X: xr.DataArray | None, y: xr.DataArray, dim: str) -> Array | None:
    if X is None or X.chunks or y.chunks or X.ndim != 2:
        return None
    return (X.reindex({dim: y[dim]}) if dim in y.indexes else X).transpose(dim, ...).to_numpy()


def review(
    y: xr.DataArray, X: xr.DataArray | None, tail: str, dim: str, *, strict: bool
) -> xr.DataArray:
    """`y` without closed days, or a refusal of prices; a lazy `y` is checked when it is computed.

    A regression may have a persistent response, so it is not `strict`, and only warns.
    A series whose attribute "holds" is set has been checked, or its user insists.
    """
    if y.attrs.get("holds") == "losses" and tail == "lower":
        warn(
            "y holds losses, but tail='lower' takes it as returns; give tail='upper'.", DataWarning
        )
    if "holds" in y.attrs:
        return y
    return over_series(_Review(tail, strict, _shared_columns(X, y, dim)), y, dim)


def review_outcomes(loss: xr.DataArray, dim: str, horizon: int) -> None:
    """Warn of a backtest's losses that are levels, or that count days without trading."""
    if loss.chunks is not None:
        return
    values, names = as_matrix(loss.isel(alpha=0, missing_dims="ignore"), dim)
    if horizon == 1:  # Losses that overlap wander too.
        warn_of_doubts(doubts(values, names, "losses"), "losses")
    if (weekday := weekdays(loss[dim].to_numpy())) is None:
        return
    for name, series in zip(names, values.T, strict=True):
        if days := closed_days(weekday, series):
            warn(
                f"{quoted(name)} is zero on {name_days(days)}. Closed days make hits seem rarer "
                "than they are; remove those rows.",
                DataWarning,
            )
            return
