"""Intraday prices as one curve a day."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, InputError, check_count, warn
from fdes._intake.labels import as_labelled, as_series, locate
from fdes._intake.quality import Findings, some
from fdes._intake.sessions import DAY, HOUR, MINUTE, Session, point_positions, to_exchange_clock
from fdes._labels import show_label
from fdes._types import Array


class Day(IntEnum):
    COMPLETE = 0
    STALE = 1
    HALF_DAY = 2
    MISSING_BARS = 3
    NO_TRADING = 4


_VARIABLES = {
    "curve": "cumulative log return since the start of the day",
    "previous_curve": "the latest curve before this day",
    "overnight": "log return from the previous close to the first price",
    "open_to_close": "log return from the first price to the last",
    "close_to_close": "log return from the previous close to the last price",
    "morning": "cumulative log return from the start of the day to the split",
    "afternoon": "log return from the split to the close",
}
_RETURNS = {"overnight", "open_to_close", "close_to_close", "afternoon"}
_AXES = {"curve": "point", "previous_curve": "point", "morning": "morning_point"}


def intraday_curves(
    prices: Any,
    *,
    hours: str | tuple[str, str] | None = None,
    timezone: str | tuple[str, str] | None = None,
    step: str | None = None,
    max_gap: str | None = None,
    split: str | None = None,
    n_basis: int | None = None,
    keep_stale: bool = True,
) -> xr.Dataset:
    """One cumulative-return curve a day on a common grid, and the day's returns.

    The curve is ``100 (log P(u) - log P(start))``, where ``P(u)`` is the last price at or before
    the time of day ``u``.

    Parameters
    ----------
    prices : bars or ticks along ``time``, or one day a row with a column for each time of day.
    hours : such as "09:30-16:00"; by default the usual first and last time. With "17:00-17:00"
        a day starts the evening before its date.
    timezone : the exchange's zone, if the times are UTC; or the pair of zones (from, to).
    step : the spacing of the grid; by default that of the bars, and "5min" for ticks.
    max_gap : the longest that a price stands in for missing bars; by default 30 minutes, or two
        bars if that is longer. A day with a longer gap, or a half day, has no curve.
    split : the time of day at which the morning ends and the afternoon begins.
    n_basis : smooth each curve by least squares on this many cubic B-splines.
    keep_stale : whether a day keeps its curve when its price stands still for a sixteenth of the
        hours and at least eight points.

    Returns
    -------
    A Dataset in percent, over ``time`` (the days, then the next day) and any assets:
    `curve` and `previous_curve` along ``point`` (minutes since the start); `overnight`,
    `open_to_close`, `close_to_close` and `status`; with `split`, also `morning` and `afternoon`.
    `previous_curve` is known before the day's returns, and `morning` before `afternoon`, so
    each pair is an ``X`` and a ``y`` as it stands.

    >>> prices = fdes.datasets.load("eurusd")
    >>> days = fdes.intraday_curves(prices, hours="17:00-17:00", timezone="America/New_York")
    >>> days.previous_curve.sizes
    Frozen({'time': 261, 'asset': 1, 'point': 25})
    >>> fit = fdes.FunctionalKernel().fit(days.close_to_close, days.previous_curve, alpha=0.1)
    """
    array = _as_bars(prices)
    times = array["time"].to_numpy().astype("datetime64[ns]")
    logs = 100 * np.log(array.to_numpy().reshape(len(times), -1))
    if timezone is not None:
        keep, times = to_exchange_clock(times, timezone, _is_local(prices))
        logs = logs[keep]
    traded = ~np.isnan(logs).all(axis=1)
    times, logs = times.view(np.int64)[traded], logs[traded]
    if not len(times):
        raise InputError("prices has no values")
    session = Session.of(times, hours, step, max_gap)
    noon = None if split is None else session.within("split", split)
    series = [(times[valid], own[valid]) for own in logs.T for valid in [~np.isnan(own)]]
    dates, grid = _calendar(series, session, times, noon)
    results = [_days(*one, session, dates, grid, noon, keep_stale) for one in series]
    values = {name: np.stack([one[name] for one in results], axis=1) for name in results[0]}
    days = _label(values, array, dates, (grid - session.start) / MINUTE, n_basis)
    _warn(values, array, dates.view("datetime64[ns]"), session, times, keep_stale)
    for name in days.data_vars.keys() & _RETURNS:
        days[name].attrs["return_kind"] = f"log return, {str(name).replace('_', ' ')}"
        days[name].attrs.update({key: array.attrs[key] for key in array.attrs.keys() & {"input"}})
    return days.assign_attrs(
        hours=session.hours,
        step_minutes=session.step / MINUTE,
        max_gap_minutes=session.max_gap / MINUTE,
    )


def realized_volatility(curves: Any, *, every: int = 1) -> xr.DataArray:
    """The square root of the sum of squared changes along each curve, in the curves' units.

    Parameters
    ----------
    curves : cumulative returns, such as a variable of `intraday_curves`; smoothed ones give less.
    every : use every so many points, and the last. Five-minute changes avoid most of the noise
        of bid and ask.

    >>> fdes.realized_volatility(np.array([[0.0, 3.0, -1.0], [0.0, 1.0, 1.0]])).values
    array([5., 1.])
    """
    check_count("every", every)
    array = as_labelled(curves, "curves", "time", "point")
    dim = next((dim for dim in _AXES.values() if dim in array.dims), None)
    if dim is None or array.sizes[dim] < 2:
        raise InputError(f"curves needs two or more along 'point', and has {dict(array.sizes)}")
    points = np.unique(np.r_[0 : array.sizes[dim] : every, array.sizes[dim] - 1])
    variance = (array.isel({dim: points}).diff(dim) ** 2).sum(dim, skipna=False)
    volatility = (variance**0.5).rename("realized_volatility")
    volatility.attrs = {"long_name": "realised volatility", "units": array.attrs.get("units", "1")}
    return volatility


def _is_local(prices: Any) -> bool:
    index = prices.indexes.get("time") if isinstance(prices, xr.DataArray) else None
    zone = getattr(getattr(prices, "index", index), "tz", None)
    marked = getattr(prices, "attrs", {}).get("clock") == "local"
    return marked or (zone is not None and str(zone) != "UTC")


def _as_bars(prices: Any) -> xr.DataArray:
    """Positive prices with time first; a table of one day a row is unrolled."""
    array = as_series(prices, "prices", "time").transpose("time", ...).compute()
    if array["time"].dtype.kind != "M" or not array.size:
        raise InputError("prices needs dates and times as its labels along time, and some values")
    if (unusable := array.values <= 0).any():
        raise InputError(f"non-positive price {locate(array, unusable)}; curves need prices")
    dates = array["time"].to_numpy().astype("datetime64[D]")
    if (
        array.ndim > 1
        and array.dims[-1] in array.coords
        and (np.diff(dates) > np.timedelta64(0, "D")).all()
    ):
        positions = point_positions(array[array.dims[-1]].values.tolist())
        if positions is not None:
            times = (dates.astype("datetime64[ns]")[:, None] + positions.astype("m8[ns]")).ravel()
            template = array.isel({array.dims[-1]: 0, "time": 0}, drop=True)
            values = np.moveaxis(array.to_numpy(), -1, 1).reshape(len(times), *template.shape)
            return xr.DataArray(
                values,
                {"time": times, **template.coords},
                ("time", *template.dims),
                attrs=array.attrs,
            )
    return array


def _extent(times: Array, session: Session, dates: Array) -> tuple[Array, Array, Array]:
    """Each day's first and last row, and whether they span a third of the hours."""
    first = np.minimum(np.searchsorted(times, dates + session.start), len(times) - 1)
    last = np.searchsorted(times, dates + session.end, "right") - 1
    spans = (last > first) & (3 * (times[last] - times[first]) >= session.end - session.start)
    return first, last, spans


def _calendar(
    series: list[tuple[Array, Array]], session: Session, times: Array, noon: int | None
) -> tuple[Array, Array]:
    """The trading days followed by the next one, and the grid without any daily break."""
    dates, grid = session.dates(times), session.grid
    grid = grid if noon is None else np.union1d(grid, [noon])
    traded, priced, count = np.zeros(len(dates), bool), np.zeros(len(grid)), 0
    under_way = False
    for own, logs in (one for one in series if len(one[0]) and len(dates)):
        spans = _extent(own, session, dates)[2]
        sampled = ~np.isnan(session.sample(own, logs, dates, grid))
        traded, priced, count = traded | spans, priced + sampled[spans].sum(0), count + spans.sum()
        under_way |= noon is not None and bool(sampled[-1, grid <= noon].all())
    grid = grid[(2 * priced > count) | (grid == noon)]
    if len(grid) < 3 or (noon is not None and not grid[0] < noon < grid[-1]):
        raise InputError(
            f"most days have too few prices within {session.hours}; check hours and timezone, "
            "or allow a longer max_gap"
        )
    weekdays = set((dates[traded] // DAY % 7).tolist()) | {0, 1, 4, 5, 6}  # 0 is a Thursday.
    traded[-1] |= under_way
    following = (dates[traded][-1] + DAY * ahead for ahead in range(1, 8))
    return np.r_[dates[traded], next(d for d in following if d // DAY % 7 in weekdays)], grid


def _is_stale(paths: Array, points: int) -> Array:
    """Which paths stand still for a sixteenth of a day of `points`, and at least eight."""
    places = np.arange(paths.shape[1])
    moved = np.diff(paths, axis=1, prepend=np.nan) != 0
    longest = (places - np.maximum.accumulate(places * moved, axis=1)).max(axis=1) + 1
    return longest >= max(8, points / 16)


def _curves(paths: Array, points: int, keep_stale: bool) -> Array:
    unusable = np.isnan(paths).any(axis=1) | (_is_stale(paths, points) & (not keep_stale))
    return np.where(unusable[:, None], np.nan, paths - paths[:, :1])


def _latest_before(values: Array, valid: Array) -> Array:
    """For each row, the last valid row before it."""
    padded = np.concatenate([np.full((1, *values.shape[1:]), np.nan), values[valid]])
    return padded[np.cumsum(valid) - valid]


def _days(
    times: Array,
    logs: Array,
    session: Session,
    dates: Array,
    grid: Array,
    noon: int | None,
    keep_stale: bool,
) -> dict[str, Array]:
    """The variables of one series."""
    if not len(times):
        times, logs = dates[:1], np.array([np.nan])
    first, last, traded = _extent(times, session, dates)
    paths = np.where(traded[:, None], session.sample(times, logs, dates, grid), np.nan)
    # A weekend on which the price stands still was only filled in; day 0 is a Thursday.
    flat = np.fmax.reduce(paths, axis=1) == np.fmin.reduce(paths, axis=1)
    traded &= ~(flat & np.isin(dates // DAY % 7, (2, 3)))
    paths[~traded] = np.nan
    curve, close = _curves(paths, len(grid), keep_stale), np.where(traded, logs[last], np.nan)
    opening = np.where(np.isnan(paths[:, 0]) & traded, logs[first], paths[:, 0])
    previous, gaps = _latest_before(close, traded), np.isnan(paths)
    states = {
        Day.NO_TRADING: ~traded,
        Day.HALF_DAY: gaps[:, -1] & ~gaps[:, 0],
        Day.MISSING_BARS: gaps.any(axis=1),
        Day.STALE: _is_stale(paths, len(grid)),
    }
    variables = {
        "curve": curve,
        "previous_curve": _latest_before(curve, ~np.isnan(curve[:, 0])),
        "overnight": opening - previous,
        "open_to_close": close - opening,
        "close_to_close": close - previous,
        "status": np.select(list(states.values()), list(states)).astype(np.int8),
    }
    if noon is not None:
        early = session.sample(times, logs, dates, grid[grid <= noon])
        early[times[last] <= dates + session.start] = np.nan
        variables["morning"] = _curves(early, len(grid), keep_stale)
        finished = ~gaps[:, -1] & (times[last] > dates + noon)
        variables["afternoon"] = np.where(finished, close - early[:, -1], np.nan)
    return variables


def _smooth(curves: Array, points: Array, n_basis: int) -> Array:
    from scipy.interpolate import BSpline

    check_count("n_basis", n_basis, 4)
    if n_basis > len(points):
        raise InputError(f"n_basis={n_basis} must not exceed the {len(points)} points of a curve")
    knots = np.pad(np.quantile(points, np.linspace(0, 1, n_basis - 2)), 3, "edge")
    basis = BSpline.design_matrix(points, knots, 3).toarray()
    return curves @ np.linalg.pinv(basis).T @ basis.T


def _label(
    values: dict[str, Array], bars: xr.DataArray, dates: Array, points: Array, n_basis: int | None
) -> xr.Dataset:
    template = bars.isel(time=0, drop=True)
    days = xr.Dataset(coords={"time": dates.view("datetime64[ns]"), **template.coords})
    for name, array in values.items():
        dims, shape = ("time", *template.dims), (len(dates), *template.shape)
        if name in _AXES:
            own = points[: array.shape[-1]]
            array = array if n_basis is None else _smooth(array, own, n_basis)
            dims, shape = (*dims, _AXES[name]), (*shape, len(own))
            attrs = {"long_name": "time since the start of the day", "units": "minute"}
            days.coords[_AXES[name]] = (_AXES[name], own, attrs)
        days[name] = (dims, array.reshape(shape), _attrs(name))
    return days


def _attrs(name: str) -> dict[str, Any]:
    if name in _VARIABLES:
        return {"long_name": _VARIABLES[name], "units": "percent"}
    return {
        "long_name": "the state of the day's prices",
        "flag_values": np.array(list(Day), np.int8),
        "flag_meanings": " ".join(day.name.lower() for day in Day),
    }


def _warn(
    values: dict[str, Array],
    bars: xr.DataArray,
    dates: Array,
    session: Session,
    times: Array,
    keep_stale: bool,
) -> None:
    status, findings = values["status"], Findings()
    labelled = bars.ndim == 2 and bars.dims[1] in bars.coords
    names = bars[bars.dims[1]].values if labelled else range(1, status.shape[1] + 1)
    labels = [str(name) if labelled or len(names) > 1 else "the price" for name in names]
    for label, gaps in zip(labels, values["overnight"].T, strict=True):
        findings.look_for_splits(label, dates, gaps / 100)
    findings.report()
    kept = "their curves are kept" if keep_stale else "no curve"
    kinds = {
        Day.STALE: f"stale, with a long run of one price ({kept})",
        Day.HALF_DAY: "half days (no curve)",
        Day.MISSING_BARS: f"short of bars for over {session.max_gap / MINUTE:g} minutes (no curve)",
    }
    lines = []
    for code, what in kinds.items():
        cases = [
            show_label(dates[day]) + (f" ({labels[series]})" if len(labels) > 1 else "")
            for day, series in np.argwhere(status == code)
        ]
        if cases:
            total = (status != Day.NO_TRADING).sum()
            lines.append(f"{len(cases):,} of {total:,} days are {what}: {some(cases)}.")
    if _moves_with_daylight_saving(times):
        lines.append("Many days start an hour apart: are the times UTC? Give the timezone.")
    if lines:
        warn("\n".join(lines), DataWarning)


def _moves_with_daylight_saving(times: Array) -> bool:
    """Whether trading resumes after a pause at two times of day that are an hour apart."""
    resumptions = times[1:][np.diff(times) > 8 * HOUR] % DAY // (15 * MINUTE)
    shares = np.bincount(resumptions, minlength=96) / max(len(resumptions), 20)
    return bool((np.minimum(shares, np.roll(shares, 4)) > 0.15).any())
