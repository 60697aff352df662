"""Whether numbers are prices or returns, and what in them distorts a tail."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fdes._errors import DataWarning, warn
from fdes._labels import show_label
from fdes._reading.cells import runs
from fdes._types import Array

STALE_RETURNS = 5
SAMPLED_SERIES = 50
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_SHOWN = 5
_NAMES = {
    # In this order: "profit and loss" is a return.
    "returns": r"return|\bret\b|rendite|rendement|p ?[&/] ?l\b|pnl|profit|\bgains?\b|gewinn",
    "losses": r"\b(loss|claim|severity|damage|verlust|schaden|perte|sinistre)",
    "prices": r"clos(e|ing)|price|last|adj|kurs|cours|cierre|chiusura",
}


def guess_holds(values: Array, names: Sequence[str], percent: bool, dated: bool) -> str | None:
    """Whether (time, series) values are prices, returns or losses; None if that is unclear."""
    text = [re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names]
    hint = next(
        (kind for kind, words in _NAMES.items() if text and all(re.search(words, n) for n in text)),
        None,
    )
    step = max(values.shape[1] // SAMPLED_SERIES, 1)
    sample = (series[~np.isnan(series)][-5000:] for series in values.T[::step])
    votes = [_vote(s, hint, percent, dated) for s in sample if len(s) and np.ptp(s) > 0]
    kinds = set(votes) - {None}
    if not votes and hint is None and not percent and np.nanmin(values, initial=1) > 0:
        return "prices" if dated and not np.isnan(values).all() else None
    return kinds.pop() if len(kinds) == 1 and votes.count(None) <= 0.2 * len(votes) else None


def _vote(series: Array, hint: str | None, percent: bool, dated: bool) -> str | None:
    steps = np.abs(np.diff(series))
    # A step between independent draws is 1.4 times a deviation; along a price path it is small.
    wanders = steps.mean() < 0.8 * np.abs(series - np.median(series)).mean()
    long = len(series) >= 50
    negative = (series < 0).mean()
    if hint == "losses":
        return hint
    if negative > 0.1:
        return "returns" if not (long and wanders) and negative < 0.9 else None
    if percent or hint == "returns" or (series <= 0).mean() > 0.05:
        return None
    if hint == "prices":
        return hint
    ranked = not dated and len(set(np.sign(np.diff(series))) - {0}) == 1
    gentle = np.median(steps / np.maximum(series[1:], 1e-300)) < 0.25
    return "prices" if gentle and not ranked and (wanders or not long) else None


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


def some(cases: Sequence[str]) -> str:
    more = f"; and {len(cases) - _SHOWN:,} more" if len(cases) > _SHOWN else ""
    return "; ".join(cases[:_SHOWN]) + more


@dataclass
class Findings:
    """Splits and stale runs by series, gathered a slice at a time and summed up once."""

    splits: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    stale: dict[str, list[tuple[float, str]]] = field(default_factory=dict)

    def look_for_splits(self, name: str, times: Array, changes: Array) -> None:
        for i in np.flatnonzero(split_like(changes)):
            case = f"{name} on {show_label(times[i])} ({_ratio(changes[i])})"
            self.splits.setdefault(name, []).append((abs(changes[i]), case))

    def look_for_stale_runs(self, name: str, times: Array, changes: Array) -> None:
        valid = ~np.isnan(changes)
        edges, dates = runs(changes[valid] == 0), times[valid]
        long = edges[edges[:, 1] - edges[:, 0] >= STALE_RETURNS]
        if len(long):
            start, stop = long[(long[:, 1] - long[:, 0]).argmax()]
            others = f", longest of {len(long):,} runs" if len(long) > 1 else ""
            span = f"from {show_label(dates[start])} to {show_label(dates[stop - 1])}"
            self.stale[name] = [(stop - start, f"{name} {span} ({stop - start} periods{others})")]

    def look_at_prices(self, names: Sequence[str], times: Array, prices: Array) -> None:
        daily = not is_intraday(times, prices)
        for name, series in zip(names, prices.T, strict=True):
            valid = slice(None) if (series > 0).all() else series > 0
            dates, changes = times[valid][1:], np.diff(np.log(series[valid]))
            self.splits.pop(name, None)
            self.look_for_splits(name, dates, changes)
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
            "jumps that look like unadjusted splits": (self.splits, remedy),
            "stale prices": (self.stale, "Runs of zero returns understate risk."),
        }
        for what, (found, advice) in kinds.items():
            if found:
                cases = sorted((case for own in found.values() for case in own), reverse=True)
                listed = some([text for _, text in cases])
                warn(f"{what} in {len(found):,} series: {listed}. {advice}", DataWarning)
            found.clear()
