"""Numbers that are codes, not data: sentinels for a missing value, and a minus sign as a flag."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from fdes._reading.headings import heading
from fdes._reading.lexicon import SIGNED_PRICES, Field, plain
from fdes._reading.request import Request, option
from fdes._types import Array

_NINES = [10.0**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01)]
_LOW = [-66, -77, -88, *(-code for code in _NINES), -8888, -32767, -32768, 1 - 2**31, -(2**31)]
_LOW_FOR_FRACTIONS = [-44, -55]  # CRSP's too; in percent they are crashes that do happen.
_ABSURD = 1e20
_SAMPLED = 40


def named_codes(request: Request) -> list[float]:
    codes = []
    for text in request.missing or ():
        with suppress(ValueError):
            codes.append(float(text.replace(",", ".")))
    return codes


@cache
def _spellings(*codes: float) -> frozenset[float]:
    """The codes, also as a trip through single precision leaves them."""
    with np.errstate(over="ignore"):
        single = [float(np.float32(code)) for code in codes if not 2**24 < abs(code) < _ABSURD]
    return frozenset([*codes, *single])


_HIGH = _spellings(*(code for code in _NINES if code >= 999))
_SENTINELS = np.array([*_spellings(*_LOW, *_LOW_FOR_FRACTIONS), *_HIGH])


def without_sentinels(values: Array, request: Request, titles: str = "") -> Array:
    """One series, or several side by side, with NaN for the codes that mean missing."""
    if request.missing is not None:
        codes = list(_spellings(*named_codes(request)))
        return np.where(np.isin(values, codes), np.nan, values) if codes else values
    columns = values.reshape(len(values), -1)
    lowest, highest = (f.reduce(columns, axis=0, initial=0.0) for f in (np.fmin, np.fmax))
    cleaned = None
    for i, (low, high) in enumerate(zip(lowest.tolist(), highest.tolist(), strict=True)):
        suspect = low <= -44 or high >= _ABSURD or high in _HIGH
        if suspect and (codes := _sentinels(columns[:, i], request, titles)):
            cleaned = columns.copy() if cleaned is None else cleaned
            cleaned[np.isin(columns[:, i], codes), i] = np.nan
    return values if cleaned is None else cleaned.reshape(values.shape)


def _sentinels(series: Array, request: Request, titles: str) -> list[float]:
    far = series[np.abs(series) >= 44]
    absurd = (np.abs(far) >= _ABSURD) & np.isfinite(far)
    found = np.unique(far[absurd | np.isin(far, _SENTINELS)])
    data = series[np.isfinite(series) & ~np.isin(series, found)] if len(found) else series
    codes = []
    for code in found.tolist():
        text = f"{code:.7g} means missing" if abs(code) < 1e7 else f"{code:.10g} means missing"
        if code < 0 and re.search(re.escape(text.split()[0]) + r"(?!\.?\d)", titles):
            request.note(text)
        elif _stands_out(code, data):
            request.caution(f"{text}; to keep it, give another {option('missing')}")
        else:
            continue
        codes.append(code)
    return codes


def _stands_out(code: float, data: Array) -> bool:
    """Whether the data are unlikely to have hit the code by chance, even in a crash."""
    if not len(data):
        return code < 0
    if code > 0:
        return bool(code > 10 * np.abs(data).max())
    if code in _LOW_FOR_FRACTIONS:
        return bool(data.min() >= -1 and np.median(np.abs(data)) < 0.2)
    if code < 2 * min(data.min(), 0):
        return True
    grain = next((g for g in (1, 0.1) if np.allclose(data / g, np.round(data / g), 0, 1e-6)), 0.01)
    near = np.count_nonzero((data < code / 2) & (data > 2 * code))
    by_chance = near * grain / (1.5 * -code)
    bad_day = max(-np.quantile(data, 0.1, method="higher"), np.median(np.abs(data)))
    return bool(by_chance < 0.01 and code < -4 * bad_day)


def without_flags(values: Array, names: Sequence[str], request: Request) -> Array:
    """(time, series) values without the minus that CRSP puts on a price when nothing traded.

    `names` are those of the columns read: one for each series, or one for all.
    """
    signed = np.flatnonzero(np.fmin.reduce(values, axis=0, initial=1.0) <= 0)
    if not len(signed):
        return values
    # Most of these are returns, whose sizes a few rows show to be no price's.
    rows = np.arange(0, len(values) - 1, max(len(values) // _SAMPLED, 1))[:, None]
    before, after = np.abs(values[rows, signed]), np.abs(values[rows + 1, signed])
    wild = ((after > 1.5 * before) | (before > 1.5 * after)).sum(axis=0)
    cleaned = None
    for i in signed[wild <= 0.3 * len(rows)]:
        name = names[i if len(names) == values.shape[1] else 0]
        if _is_flagged(values[:, i], name):
            cleaned = values.copy() if cleaned is None else cleaned
            cleaned[:, i] = np.where(values[:, i] == 0, np.nan, np.abs(values[:, i]))
    if cleaned is not None:
        request.caution(
            "a minus sign on a price was dropped, and a zero beside it taken as missing: the size "
            "carries on as if nothing happened, as when CRSP flags the middle of bid and ask"
        )
    return values if cleaned is None else cleaned


def _is_flagged(series: Array, name: str) -> bool:
    """Whether sizes move gently whatever the sign, which a price that truly crosses zero cannot."""
    prices = series[np.abs(series) > 0]
    sizes = np.log(np.abs(prices))
    steps, flips = np.abs(np.diff(sizes)), np.diff(np.sign(prices)) != 0
    if not len(steps) or np.median(steps) > 0.15:
        return False
    if not SIGNED_PRICES.isdisjoint(plain(name).split()):
        return True
    if not flips.any() or np.median(steps[flips]) > max(0.05, 3 * np.median(steps)):
        return False
    # A P&L of +10, -10, +10 also keeps its size; unlike a price, that size does not drift.
    wanders = steps.mean() < 0.8 * np.abs(sizes - np.median(sizes)).mean()
    return bool(heading(name).field <= Field.LAST or wanders)
