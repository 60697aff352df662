"""The k-th smallest of many non-negative numbers, by counting instead of sorting."""

from typing import Any

import numpy as np

from fdes._numerics.jit import compiled
from fdes._types import Array

_FEW = 24  # A bracket this small is cheaper to sort than to narrow.
_MOST_PASSES = 14
_BLOCK = 32


@compiled
def count_below(values: Array, n: int, limit: float) -> int:
    count = 0
    for i in range(n):
        count += values[i] < limit
    return count


@compiled
def _quickselect(values: Array, n: int, k: int) -> float:
    left, right = 0, n - 1
    while left < right:
        a, b, c = values[left], values[k], values[right]
        pivot = max(min(a, b), min(max(a, b), c))
        i, j = left, right
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k:
            left = i
        if k < i:
            right = j
    return values[k]


@compiled
def _select_few(values: Array, n: int, k: int) -> float:
    """Ranks by counting: quadratic, but with no branch to mispredict."""
    best = -np.inf
    for i in range(n):
        if count_below(values, n, values[i]) <= k:
            best = max(best, values[i])
    return best


@compiled
def _gather(values: Array, n: int, low: float, high: float, into: Array) -> Any:
    """Copy out the values in [low, high). They are rare, so whole blocks are tested at once."""
    found, block, one = np.uint64(0), np.uint64(_BLOCK), np.uint64(1)
    start, end = np.uint64(0), np.uint64(n)
    while start < end:
        stop, inside = min(start + block, end), 0
        for i in range(start, stop):
            inside += (values[i] >= low) & (values[i] < high)
        while inside:
            into[found] = value = values[start]
            hit = (value >= low) & (value < high)
            found, inside, start = found + np.uint64(hit), inside - hit, start + one
        start = stop
    return np.int64(found)


@compiled
def kth_smallest(values: Array, n: int, k: int, guess: float, scratch: Array) -> float:
    """The value of rank `k` (from 0) among the first `n`, or infinity if there are too few.

    Counting the values under a limit is a SIMD pass, several times cheaper than a step of
    quickselect. A few passes, steered by interpolation, close a bracket around the answer.
    `guess` affects only the time taken.
    """
    if k >= n:
        return np.inf
    low, high, below_low, below_high = 0.0, np.inf, 0, n
    limit = guess if 0 < guess < np.inf else 1.0
    for _ in range(_MOST_PASSES):
        if below_high - below_low <= _FEW:
            break
        count = count_below(values, n, limit)
        if count <= k:
            low, below_low = limit, count
        else:
            high, below_high = limit, count
        # Aim a little past k, on the side where the bracket is still wide.
        aim = k + (_FEW / 4 if below_high - k > k - below_low else -_FEW / 4)
        if high == np.inf:
            limit = low * min(max((aim + 1) / (below_low + 1), 1.05), 8.0) ** 2
            if 2 * k > n:  # Towards the far end, counts saturate and the ratio says too little.
                limit = max(limit, low * min((n - below_low) / max(n - aim, 1.0), 4.0))
        else:
            share = (aim - below_low) / (below_high - below_low)
            limit = low + (high - low) * min(max(share, 0.02), 0.98)
    found = _gather(values, n, low, high, scratch)
    if k - below_low >= found:
        return np.inf
    if found <= _FEW:
        return _select_few(scratch, found, k - below_low)
    return _quickselect(scratch, found, k - below_low)
