"""What in a series distorts its tail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdes._errors import DataWarning, warn
from fdes._intake.calendars import (
    breaks,
    closed_days,
    common_holidays,
    interpolates_weekends,
    longer_period,
    name_days,
    spacing,
    weekdays,
)
from fdes._intake.ticks import contradicted_ranges, log_ranges, was_traded
from fdes._labels import show_label
from fdes._reading.cells import runs
from fdes._reading.codes import without_sentinels
from fdes._reading.panel import Panel
from fdes._reading.request import Request, quoted
from fdes._types import Array

STALE_RETURNS = 5
_LEAP = 6  # Times the median move, which about one day in a hundred exceeds.
SAMPLED_SERIES = 50
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])


def is_intraday(times: Array, values: Array) -> bool:
    """Whether the fullest of the first series has several values on a usual day."""
    if times.dtype.kind != "M":
        return False
    times, seen = times[-100_000:], ~np.isnan(values[-100_000:, :SAMPLED_SERIES])
    days = times[seen[:, seen.sum(axis=0).argmax()]].astype("datetime64[D]")
    return bool(len(days) > 2 * (np.count_nonzero(np.diff(days)) + 1))


def split_like(changes: Array) -> Array:
    """Which log price changes of one series look like an unadjusted split.

    Such a change is ten times the usual one, and either more than a factor of 2.5 or within a
    usual day's move of 2:1, 1:2 or 3:2.
    """
    sizes = np.abs(changes)
    suspects = sizes > 0.35
    if suspects.any():
        usual = np.nanmedian(sizes)
        slack = np.clip(3 * usual, 0.04, 0.08)
        near = (np.abs(sizes - np.log(2)) < slack) | (np.abs(changes + np.log(1.5)) < slack / 2)
        suspects &= (near | (sizes > np.log(2.5))) & (sizes > 10 * usual)
    return suspects


def _ratio(change: float) -> str:
    factor = np.exp(abs(change))
    nearest = _SPLITS[np.abs(np.log(_SPLITS / factor)).argmin()]
    sides = ["3", "2"] if nearest == 1.5 else [f"{nearest:g}", "1"]
    like = f", like {':'.join(sides if change < 0 else sides[::-1])}"
    return f"{np.expm1(change):+.0%}{like if abs(np.log(nearest / factor)) < 0.1 else ''}"


def some(cases: Sequence[str], most: int = 5) -> str:
    more = f"; and {len(cases) - most:,} more" if len(cases) > most else ""
    return "; ".join(cases[:most]) + more


class _Quiet(Request):
    def caution(self, text: str) -> None:
        """The advice is for files, which have options that arrays lack."""


def warn_of_codes(what: str, names: list[str], values: Array) -> None:
    if (cleaned := without_sentinels(values, _Quiet())) is values:
        return
    coded = np.isnan(cleaned) & ~np.isnan(values)
    columns = np.flatnonzero(coded.any(axis=0)).tolist()
    cases = [f"{values[coded[:, i], i][0]:.10g} in {quoted(names[i])}" for i in columns]
    warn(
        f"{what} has what may be codes for missing values: {some(cases)}. Use NaN for a gap.",
        DataWarning,
        code="missing_value_codes",
        series=[names[i] for i in columns],
        cases=cases,
    )


def warn_of_holidays(times: Array, changes: Array) -> None:
    """Only warn: to drop such days would make a series' answer depend on its neighbours."""
    changes = changes[:, :SAMPLED_SERIES]
    if changes.shape[1] < 2 or weekdays(times) is None:
        return
    names = [""] * changes.shape[1]
    if len(rows := common_holidays(Findings().without_closed_days(names, times, changes))):
        warn(
            f"holidays seem filled with the last close: no series moves on {len(rows):,} days, "
            f"such as {show_label(times[rows[-1]])}. They were kept, and understate "
            "risk; leave those days empty.",
            DataWarning,
            code="filled_holidays",
        )


def _strays(changes: Array) -> list[tuple[int, float]]:
    """Each series with a value that no tail explains, and that value; a repeat needs less."""
    low, high = (f.reduce(changes, axis=0, initial=0) for f in (np.fmin, np.fmax))
    largest, latest = np.maximum(-low, high), np.abs(changes[-100:])
    # A few rows show that most series have no such gap.
    gapped = ~((latest > largest / 20) & (latest < largest)).any(axis=0)
    found = []
    for i in np.flatnonzero(gapped & np.isfinite(largest)).tolist():
        sizes = np.abs(changes[:, i])
        top, rest = sizes == largest[i], sizes[(sizes > 0) & (sizes < largest[i])]
        if len(rest) > 3 * top.sum() and largest[i] > rest.max() * (20 if top.sum() > 1 else 100):
            found.append((i, float(changes[top.argmax(), i])))
    return found


@dataclass
class Findings:
    """Faults by series, gathered a slice at a time and summed up once."""

    splits: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    stale: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    filled: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    periods: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    padded: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    strays: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    leaps: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    ranges: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    split_dates: dict[str, Array] = field(default_factory=dict)
    keeps_closed_days: bool = False  # For an update of forecasts that counted them.

    def without_closed_days(self, names: Sequence[str], times: Array, changes: Array) -> Array:
        """(time, series) changes, with gaps on the days that only repeat the last close."""
        if not (still := changes == 0).any() or (weekday := weekdays(times)) is None:
            return changes
        result, flat = changes, np.count_nonzero(still, axis=0)
        for i in np.flatnonzero(flat * 50 > np.count_nonzero(~np.isnan(changes), axis=0)).tolist():
            if days := closed_days(weekday, changes[:, i]):
                filled = np.isin(weekday, days) & still[:, i]
                result = changes.copy() if result is changes else result
                result[filled, i] = np.nan
                case = f"{names[i]} ({filled.sum():,} rows on {name_days(days)})"
                self.filled[names[i]] = [(filled.sum(), case)]
        return changes if self.keeps_closed_days else result

    def without_filled_prices(self, panel: Panel) -> Panel:
        """A panel of prices without the closed days, and without rows that had only those."""
        moved = np.diff(panel.values, axis=0, prepend=np.nan)
        if (kept := self.without_closed_days(panel.labels, panel.times, moved)) is moved:
            return panel
        filled = np.isnan(kept) & (moved == 0)
        return replace(panel, values=np.where(filled, np.nan, panel.values)).observed()

    def look_at_returns(self, names: Sequence[str], times: Array, changes: Array) -> None:
        """Faults that are too uncertain to mend: unknown codes, and days that were made up."""
        for i, value in _strays(changes):
            self.strays[names[i]] = [(abs(value), f"{value:.10g} in {quoted(names[i])}")]
        if (weekday := weekdays(times)) is None:
            return
        self._look_for_leaps(names, times, changes)
        for i in np.flatnonzero(interpolates_weekends(weekday, changes)).tolist():
            self.padded[names[i]] = [(0, f"{names[i]} moves on Sundays just as on Saturdays")]

    def _look_for_leaps(self, names: Sequence[str], times: Array, changes: Array) -> None:
        """Large moves that span a break in the data."""
        seen = ~np.isnan(changes)
        holed = np.count_nonzero(seen[1:] & ~seen[:-1], axis=0) > ~seen[:1].any(axis=0)
        for i in np.flatnonzero(holed | bool(len(breaks(times)))).tolist():
            own, sizes = times[seen[:, i]], np.abs(changes[seen[:, i], i])
            for row in breaks(own):
                if sizes[row] > _LEAP * np.median(sizes) > 0:
                    span = f"from {show_label(own[row - 1])} to {show_label(own[row])}"
                    self.leaps.setdefault(names[i], []).append((sizes[row], f"{names[i]} {span}"))

    def look_at_periods(self, names: Sequence[str], times: Array, values: Array) -> None:
        if times.dtype.kind != "M" or len(times) < 4:
            return
        usual, seen = spacing(times), ~np.isnan(values)
        # A series whose rows follow one another has the period of the rows.
        broken = np.zeros(len(names), bool)
        if not seen.all():
            broken = np.count_nonzero(seen[1:] & ~seen[:-1], axis=0) > 2
        if usual < 0.9 and (weekdays(times) is None):
            broken &= np.count_nonzero(seen, axis=0) <= np.ptp(times) / np.timedelta64(1, "D") + 1
        elif longer_period(times, usual):
            broken[:] = True
        for i in np.flatnonzero(broken).tolist():
            if case := longer_period(times[seen[:, i]], usual):
                self.periods[names[i]] = [(0, f"{quoted(names[i])} {case}")]

    def look_for_splits(
        self, name: str, times: Array, changes: Array, bars: Mapping[str, Array] | None = None
    ) -> None:
        jumps = np.flatnonzero(split_like(changes)).tolist()
        rows = [i for i in jumps if not (bars and was_traded(bars, i, changes[i]))]
        self.split_dates[name] = times[rows]
        for i in rows:
            case = f"{name} on {show_label(times[i])} ({_ratio(changes[i])})"
            self.splits.setdefault(name, []).append((abs(changes[i]), case))

    def without_splits(self, names: Sequence[str], times: Array, changes: Array) -> Array:
        """(time, series) changes without the splits that `look_at_prices` has found."""
        found = [np.isin(times, self.split_dates.get(name, times[:0])) for name in names]
        return np.where(np.transpose(found), np.nan, changes)

    def look_at_ranges(
        self, names: Sequence[str], times: Array, prices: Array, bars: Mapping[str, Array]
    ) -> None:
        for i, (name, ranges) in enumerate(zip(names, log_ranges(bars).T, strict=True)):
            self.ranges.pop(name, None)
            rows = np.flatnonzero(prices[:, i] > 0)
            changes, rows = np.diff(np.log(prices[rows, i])), rows[1:]
            for row in rows[contradicted_ranges(ranges[rows], changes)].tolist():
                ends = f"low {bars['low'][row, i]:.6g}, high {bars['high'][row, i]:.6g}"
                case = f"{name} on {show_label(times[row])} ({ends}, close {prices[row, i]:.6g})"
                self.ranges.setdefault(name, []).append((ranges[row], case))

    def look_for_stale_runs(self, name: str, times: Array, changes: Array) -> None:
        valid = ~np.isnan(changes)
        edges, dates = runs(changes[valid] == 0), times[valid]
        long = edges[edges[:, 1] - edges[:, 0] >= STALE_RETURNS]
        if len(long):
            start, stop = long[(long[:, 1] - long[:, 0]).argmax()]
            others = f", longest of {len(long):,} runs" if len(long) > 1 else ""
            span = f"from {show_label(dates[start])} to {show_label(dates[stop - 1])}"
            self.stale[name] = [(stop - start, f"{name} {span} ({stop - start} periods{others})")]

    def look_at_prices(
        self,
        names: Sequence[str],
        times: Array,
        prices: Array,
        bars: Mapping[str, Array] | None = None,
    ) -> None:
        """`bars` has any of "high", "low" and "volume", shaped like the (time, series) prices."""
        daily = not is_intraday(times, prices)
        if bars and daily:
            self.look_at_ranges(names, times, prices, bars)
        for i, (name, series) in enumerate(zip(names, prices.T, strict=True)):
            valid = slice(None) if (series > 0).all() else series > 0
            dates, changes = times[valid][1:], np.diff(np.log(series[valid]))
            self.splits.pop(name, None)
            own = {key: values[:, i][valid][1:] for key, values in (bars or {}).items()}
            self.look_for_splits(name, dates, changes, own)
            if daily:
                self.look_for_stale_runs(name, dates, changes)

    def report(self, splits_dropped: bool = False) -> None:
        """Warn of the gravest cases of each kind, and forget them."""
        remedy = (
            "These returns were left out."
            if splits_dropped
            else "Real moves should stay; for splits use adjusted prices, or --drop-splits."
        )
        kinds = {
            ("split", "jumps that look like unadjusted splits"): (self.splits, remedy),
            ("bad_range", "highs or lows that their own bars contradict"): (
                self.ranges,
                "The volatility ignores those ranges.",
            ),
            ("stale_prices", "stale prices"): (self.stale, "Runs of zero returns understate risk."),
            ("filled_days", "closed days filled with the last close"): (
                self.filled,
                "The stored forecasts count them, which understates risk; forecast afresh."
                if self.keeps_closed_days
                else "They are no periods, and were left out.",
            ),
            ("interpolated_weekends", "interpolated weekends"): (
                self.padded,
                "They were kept, and understate risk; leave those days empty.",
            ),
            ("stray_values", "values far beyond all others"): (
                self.strays,
                "They were kept; if they are codes for a gap, give --missing, or NaN in Python.",
            ),
            ("move_across_break", "large moves across a break in the data"): (
                self.leaps,
                "Each counts as one period's; fill the break, or start after it.",
            ),
            ("longer_period", "periods longer than the rows'"): (
                self.periods,
                "Each return, and so each VaR and ES, covers that longer period.",
            ),
        }
        for (code, what), (found, advice) in kinds.items():
            if found:
                cases = sorted((case for own in found.values() for case in own), reverse=True)
                texts = [text for _, text in cases]
                message = f"{what} in {len(found):,} series: {some(texts)}. {advice}"
                warn(message, DataWarning, code=code, series=found, cases=texts)
            found.clear()
