"""Returns and their histories, each series on its own calendar."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_count, check_values
from fdes._intake.kinds import HOLDS, doubts, read_kinds, settle_holds, warn_of_doubts
from fdes._intake.labels import as_matrix, as_series, locate, over_series
from fdes._intake.quality import Findings, split_like, warn_of_codes, warn_of_holidays
from fdes._reading.panel import Panel
from fdes._reading.request import counted
from fdes._types import Array

_REMEDY = (
    "returns need positive prices. For a yield, a spread or a price that can be negative give "
    "holds='differences' (--holds differences)"
)
_AS_GIVEN = {"returns": "return as given", "losses": "loss as given"}
FROM_LEVELS = ("log return", "simple return", "difference")


def _changes(values: Array, holds: str, kind: str, factor: float) -> Array:
    """Along the last axis, which a price or a level leaves one shorter."""
    if holds in _AS_GIVEN:
        return values
    if holds != "differences" and (unusable := (values <= 0) | np.isinf(values)).any():
        raise InputError(f"non-positive or infinite price {values[unusable][0]:g}; {_REMEDY}")
    if holds == "gross":
        return factor * (np.log(values) if kind == "log" else values - 1)
    previous = values[..., :-1]
    if np.isnan(previous).any():
        latest = np.where(np.isnan(previous), 0, np.arange(previous.shape[-1]))
        previous = np.take_along_axis(previous, np.maximum.accumulate(latest, axis=-1), axis=-1)
    change = values[..., 1:] - previous
    if holds == "differences":
        return change
    change /= previous
    return factor * (np.log1p(change) if kind == "log" else change)


def check_positive(values: xr.DataArray, holds: str) -> None:
    if holds not in ("prices", "gross") or values.chunks or not (bad := values.values <= 0).any():
        return
    what = "price" if holds == "prices" else "gross return"
    zeros = (
        f". If the {counted(int(bad.sum()), 'zero')} stand for missing values, give --missing 0"
        if not values.values[bad].any()
        else ""
    )
    raise InputError(f"non-positive {what} {locate(values, bad)}; {_REMEDY}{zeros}")


def _describe(values: xr.DataArray, holds: str, kind: str, percent: bool) -> dict[str, Any]:
    """What a result says of the series that it came from."""
    attrs = {name: values.attrs[name] for name in ("input",) if name in values.attrs}
    if holds in ("prices", "gross"):
        what, attrs["units"] = f"{kind} return", "percent" if percent else "1"
    else:
        what = _AS_GIVEN.get(holds, "difference")
        if "units" in values.attrs:
            attrs["units"] = values.attrs["units"]
    return attrs | {"long_name": what, "return_kind": what}


def to_changes(
    values: xr.DataArray, holds: str, kind: str = "log", percent: bool = True, dim: str = "time"
) -> xr.DataArray:
    """The returns or losses in a checked series that `holds` this kind of number."""
    check_positive(values, holds)
    later = values
    if holds in ("prices", "differences"):
        if values.sizes[dim] < 2:
            raise InputError(f"prices has {values.sizes[dim]} rows; a return needs two")
        later = values.isel({dim: slice(1, None)})
    changes = xr.apply_ufunc(
        _changes,
        values.variable,
        kwargs={"holds": holds, "kind": kind, "factor": 100.0 if percent else 1.0},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: later.sizes[dim]}},
    )
    result = later.copy(deep=False, data=changes.transpose(*values.dims).data)
    result.attrs, result.encoding = _describe(values, holds, kind, percent), {}
    return result


def without_splits(names: Any, times: Array, changes: Array) -> Array:
    """(time, series) log returns in percent, without those that look like a split."""
    return np.where(np.apply_along_axis(split_like, 0, changes / 100), np.nan, changes)


def _guess(values: xr.DataArray, dim: str) -> str:
    if values.chunks:
        raise InputError("holds='auto' would compute lazy data; say what they hold")
    matrix, names = as_matrix(values, dim)
    fields = [values.attrs["field"]] if "field" in values.attrs else names
    percent = values.attrs.get("units") == "percent"
    panel = Panel(values[dim].to_numpy(), matrix, names, percent, fields=fields)
    source = str(values.attrs.get("input", "the data"))
    return settle_holds(read_kinds(panel, source), source)


def _reviewed(holds: str, final: bool, names: list[str], times: Array, changes: Array) -> Array:
    findings = Findings()
    if holds != "losses":
        changes = findings.without_closed_days(names, times, changes)
    if final:  # A fit does not look at these again.
        findings.look_at_periods(names, times, changes)
    if final and holds != "losses":
        findings.look_at_returns(names, times, changes)
        warn_of_holidays(times, changes)
    findings.report()
    return changes


def returns(
    prices: Any,
    kind: str = "log",
    percent: bool = True,
    *,
    holds: str = "prices",
    drop_splits: bool = False,
    dim: str = "time",
) -> xr.DataArray:
    """Returns from prices. A missing price is skipped, and the next return spans the gap.

    Parameters
    ----------
    prices : xarray, pandas or NumPy, with time along `dim` or the first axis.
    kind : "log" or "simple".
    percent : whether to multiply by 100.
    holds : what the numbers are, as for ``--holds``. "differences" takes the changes of a yield,
        a spread or a running total, in its own units. "gross" takes ratios such as 1.01.
        "returns" and "losses" are kept as they are, and a fit will take your word for them.
        "auto" guesses as the commands do, and refuses what is unclear.
    drop_splits : leave out returns that look like unadjusted splits.

    The first date of a price or a level, which has no return, is dropped. Weekends that only
    repeat Friday's close become gaps, with a `DataWarning`.

    >>> fdes.returns([100.0, 110.0, np.nan, 99.0], kind="simple").values.round(6)
    array([ 10.,  nan, -10.])
    >>> fdes.returns([0.5, -0.25, 0.25], holds="differences").values
    array([-0.75,  0.5 ])
    """
    if str(kind).startswith(("diff", "gross")):
        raise InputError(f"kind={kind!r} is no kind of return; give holds='differences' or 'gross'")
    check_choice("kind", kind, ("log", "simple"))
    check_choice("holds", holds, (*HOLDS, "auto"))
    values = as_series(prices, "prices", dim)
    guessed, holds = holds == "auto", _guess(values, dim) if holds == "auto" else holds
    if drop_splits and (holds, kind, percent) != ("prices", "log", True):
        raise InputError("drop_splits needs prices, and log returns in percent")
    y = to_changes(values, holds, kind, percent, dim)
    if not (guessed or values.chunks or holds in _AS_GIVEN):
        matrix, names = as_matrix(values, dim)
        warn_of_codes("prices", names, matrix)
        warn_of_doubts(doubts(matrix, names, holds), holds)
    final = holds == "losses" or (holds == "returns" and not guessed)
    y = over_series(partial(_reviewed, holds, final), y, dim)
    if drop_splits:
        y = over_series(without_splits, y, dim)
    return y.assign_attrs(holds=holds) if final else y


def lag_labels(lags: int) -> Array:
    return np.arange(-lags, 0)


def windows(values: Array, lags: int, sign: float = 1.0) -> Array:
    """A view whose row t holds the `lags` values before position t, for t = 0..len(values)."""
    padded = np.empty(lags + len(values))
    padded[:lags] = np.nan
    np.multiply(values, sign, out=padded[lags:])
    return np.ndarray((len(values) + 1, lags), float, padded, 0, padded.strides * 2)


def _histories(values: Array, lags: int) -> Array:
    curves = np.empty((*values.shape, lags))
    for series in np.ndindex(values.shape[:-1]):
        valid = ~np.isnan(values[series])
        curves[series] = windows(values[series][valid], lags)[np.cumsum(valid) - valid]
    curves[np.isnan(curves[..., 0])] = np.nan
    return curves


def history(y: Any, lags: int, *, dim: str = "time") -> xr.DataArray:
    """The curve of the last `lags` valid values before each time, oldest first.

    The result has the dimensions ``(time, ..., lag)``, and `lag` runs from ``-lags`` to -1.
    A time with fewer earlier values gets NaN.

    >>> fdes.history([1.0, 2.0, np.nan, 3.0, 4.0], lags=2).values[-1]
    array([2., 3.])
    """
    check_count("lags", lags)
    y = as_series(y, "y", dim)
    if y.chunks is None:
        check_values(f"lags={lags}", y.size * lags, 10**9)
    curves = xr.apply_ufunc(
        _histories,
        y,
        kwargs={"lags": lags},
        input_core_dims=[[dim]],
        output_core_dims=[[dim, "lag"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"lag": lags}},
        keep_attrs=True,
    )
    return curves.transpose(dim, ..., "lag").assign_coords(lag=lag_labels(lags))
