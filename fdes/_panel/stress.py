"""Risk after a path of returns follows the data, with the fitted parameters as they stand."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import EstimationWarning, InputError, warn
from fdes._intake.labels import as_labelled, check_finite
from fdes._intake.trading_days import following_days, trading_days
from fdes._labels import show_label
from fdes._panel.inputs import Panel, match_batch
from fdes._panel.limits import estimate, outputs
from fdes._panel.method import Estimates, Method
from fdes._panel.per_series import fitted
from fdes._panel.pool import learn_pool
from fdes._panel.results import compute
from fdes._panel.running import flag, store
from fdes._panel.scenarios import QUERY, Scenarios
from fdes._panel.schema import SAME_AS_Y, Schema, Variable, standard
from fdes._panel.series import POOL_MOVES, Queries, Series, Task
from fdes._status import Failure, Status, is_failure
from fdes._types import Array

STRESS = "stress"
_STEP = "_step"
_HOLIDAYS = pd.Timedelta(days=4)  # By how much a span may reach past a series' dates.
_LARGEST_MOVE = 3.0  # Times the largest in the data; beyond it the path may be in other units.
_FORMS = "returns such as -3,-5,2, or a span of the data such as 2008-09-01:2008-10-10"
_ABOUT_PATH = Schema(
    {
        "path_length": Variable((), "number of returns in the path"),
        "path_total": Variable((), "sum of the path", SAME_AS_Y),
    }
)


def parse_path(text: str) -> list[float] | slice:
    """A typed path, or the ends of a span."""
    first, colon, last = (part.strip() for part in text.partition(":"))
    try:
        if colon and pd.Period(first).start_time <= pd.Period(last).end_time:
            return slice(first, last)
        if np.isfinite(values := [float(part) for part in text.split(",")]).all():
            return values
    except (ValueError, AttributeError):
        pass
    raise InputError(f"the stress {text!r} must be {_FORMS}, the earlier date first")


def _from_span(span: slice, panel: Panel) -> xr.DataArray:
    """Each series' own returns in the span, or none for one that was not there throughout."""
    y, dim = panel.y, panel.dim
    if panel.days is None:
        raise InputError("a span needs a series with dates; give the returns themselves")
    try:
        start = pd.Period(span.start).start_time if isinstance(span.start, str) else span.start
        stop = pd.Period(span.stop).end_time if isinstance(span.stop, str) else span.stop
        start, stop = pd.Timestamp(start), pd.Timestamp(stop)
    except (ValueError, TypeError, AttributeError):
        start = stop = pd.NaT
    if not start <= stop:
        raise InputError(f"the span {span} needs two dates, the earlier first")
    times = y.indexes[dim]
    slack = max(_HOLIDAYS, times.diff().median())
    inside = (times >= start) & (times <= stop)
    if start + slack < times[0] or stop - slack > times[-1] or not inside.any():
        raise InputError(
            f"the span {show_label(start)} to {show_label(stop.floor('D'))} is not within the "
            f"fitted data, {show_label(times[0])} to {show_label(times[-1])}, or holds none of them"
        )
    begun, lasted = (
        y.isel({dim: rows}).notnull().any(dim)
        for rows in (times <= start + slack, times >= stop - slack)
    )
    return y.isel({dim: inside}).where(begun & lasted)


def _one_path(returns: Any, panel: Panel) -> tuple[xr.DataArray, xr.DataArray]:
    """The returns along _STEP, and their days if they are dated after the data."""
    returns = parse_path(returns) if isinstance(returns, str) else returns
    if isinstance(returns, slice):
        path = _from_span(returns, panel)
    else:
        columns = str(panel.batch[0]) if len(panel.batch) == 1 else "asset"
        listed = [returns] if np.isscalar(returns) else returns
        path = as_labelled(listed, "returns", panel.dim, columns)
        if panel.dim not in path.dims or not path.size:
            raise InputError(f"returns must hold at least one return along {panel.dim!r}")
        if extra := set(path.dims) - set(panel.y.dims):
            raise InputError(
                f"returns has the dimension {extra.pop()!r}, which y lacks; give several paths "
                "as a dict, by name"
            )
        if (units := path.attrs.get("units", panel.units)) != panel.units != "1":
            raise InputError(f"returns are in {units!r} and y is in {panel.units!r}")
        check_finite(path, "returns")
        path = match_batch(path, "returns", panel.y, panel.dim)
    dated = path[panel.dim].dtype.kind == "M"
    path = path.sortby(panel.dim) if dated else path
    days = Panel({"y": path}, panel.dim).days if dated else np.full(path.sizes[panel.dim], np.nan)
    bare = path.reset_coords(drop=True).drop_vars(list(path.indexes)).drop_attrs()
    return bare.rename({panel.dim: _STEP}), xr.DataArray(days, dims=_STEP)


def _next_days(series: Series, days: Array, count: int) -> Array:
    """The dates of an undated path. It begins on the fit's next date, if that was given."""
    usual = following_days(days, count)
    if series.ends is None or series.ends[-1] == trading_days(days).usual_ends[-1]:
        return usual
    first = series.ends[-1] + days[-1] % 1
    return np.append(first, following_days(np.append(days, first), count - 1))


def _extended(series: Series, task: Task, arrays: Mapping[str, Array]) -> Series:
    """The series with the path after it. X stays at its latest row, and there are no bars."""
    if not (steps := ~np.isnan(arrays["path"])).any():
        raise Failure(Status.NO_PATH)
    count, days, moves = int(steps.sum()), series.days, series.moves
    if days is not None:
        given = arrays["path_days"][steps]
        days = np.append(days, given if given[0] > days[-1] else _next_days(series, days, count))
    if moves is not None:
        moves = np.vstack([moves, arrays["path_moves"][steps]])
    longer = Series.of(
        np.append(series.loss, task.sign * arrays["path"][steps]),
        np.vstack([series.X[:-1], np.tile(series.latest_X, (count + 1, 1))]),
        np.pad(series.supplied[:-1], ((0, count + 1), (0, 0)), constant_values=np.nan),
        series.horizon,
        days=days,
        moves=moves,
        shared=series.shared,
        shared_traits=series.shared_traits,
        n_assumed=count,
    )
    return replace(longer, n_train=series.n_train)


def _stress_series(
    model: Method, task: Task, schema: Schema, arrays: Mapping[str, Array]
) -> Estimates:
    X = arrays.get("queries")
    estimates = schema.blank(task.alpha, count := 1 if X is None else len(X))
    try:
        params, series = fitted(arrays, task)
        longer = _extended(series, task, arrays)
        queries = Queries(np.full(count, len(longer.loss)), X=X)
        store(estimates, estimate(model, params, longer, task, queries))
        estimates["path_length"][:] = len(longer.loss) - len(series.loss)
        estimates["path_total"][:] = np.nansum(arrays["path"])
        sizes, status = np.abs(longer.loss - series.loss.mean()), estimates["status"]
        if sizes.max() > _LARGEST_MOVE * sizes[: series.n_train].max():
            status[~is_failure(status)] = Status.UNFAMILIAR
    except Failure as failure:
        estimates["status"][:] = failure.status
    if "tail_count" in estimates:
        estimates["tail_count"] /= task.horizon
    return flag(estimates, task.alpha)


def common_moves(
    model: Method, panels: Iterable[Panel], task: Task, n_series: int, returns: Any
) -> xr.DataArray:
    """A pooled panel's moves along a path, as if every series of its chunks had taken its own."""
    rows = 0

    def lengthened(panel: Panel) -> Panel:
        nonlocal rows
        y, dim = panel.y.variable, panel.dim
        after, rows = _one_path(returns, panel)[0].rename({_STEP: dim}).variable, y.sizes[dim]
        whole = xr.Variable.concat([y, after.set_dims({**y.sizes, dim: after.sizes[dim]})], dim)
        return Panel({"y": xr.DataArray(whole)}, dim)

    longer, undated = map(lengthened, panels), replace(task, days=None)
    moves = learn_pool(model, longer, undated, n_series, share=False)[POOL_MOVES]
    return moves[rows:].rename({moves.dims[0]: _STEP})


def stress(
    model: Method,
    panel: Panel,
    task: Task,
    inputs: Mapping[str, xr.DataArray],
    returns: Any,
    X: Any,
    moves: Any = None,
) -> xr.Dataset:
    """The work of `Fit.stress`, from the fit's data and parameters as `inputs`.

    One chunk of a pooled panel needs the whole panel's `common_moves`, laid out like `returns`.
    """
    if isinstance(returns, Mapping) and not isinstance(returns, xr.Dataset):
        if not returns or STRESS in panel.y.dims:
            raise InputError(f"a dict needs at least one path, and y no dimension {STRESS!r}")
        each = [
            stress(model, panel, task, inputs, one, X, (moves or {}).get(name))
            for name, one in returns.items()
        ]
        names = xr.DataArray(np.array([*map(str, returns)], object), dims=STRESS, name=STRESS)
        joined = xr.concat(each, names.assign_attrs(long_name="stress path"), data_vars="all")
        return joined.transpose(*panel.batch, STRESS, ...)
    if (scale := model._tags.scale) and scale.is_supplied:
        raise InputError(
            "a volatility that you supply cannot respond to a path; fit with a filter, such as "
            "fdes.PathVolatility(), which can take your series as realized="
        )
    path, days = _one_path(returns, panel)
    if not (model._lags(task.layout) or scale):
        warn(
            f"{type(model).__name__} does not read the latest returns, so no stress moves its "
            "risk. Put it behind a filter: Filtered(model, 'path'), or --volatility path.",
            EstimationWarning,
            code="stress_ignored",
        )
    more: dict[str, xr.DataArray] = {"path": path, "path_days": days}
    if task.pooled:
        if moves is None:
            moves = common_moves(model, [panel], task, panel.y.size // len(panel.y), returns)
        more["path_moves"] = moves
    scenarios = None if X is None else Scenarios.read(X, task.layout, panel)
    if scenarios is not None:
        more["queries"] = scenarios.flat(panel.y.chunks is not None)
    schema = outputs(model, task) | standard("status") | _ABOUT_PATH
    function = partial(_stress_series, model, task, schema)
    result = compute(function, {**inputs, **more}, schema, panel, task, {QUERY: 1})
    return scenarios.unflatten(result, panel.batch) if scenarios else result.isel({QUERY: 0})
