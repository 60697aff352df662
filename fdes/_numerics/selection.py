"""The k-th smallest of many non-negative numbers, by counting instead of sorting."""

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, count_bits, load_padded, store_chosen, which_above
from fdes._types import Array

_FEW = 16  # A bracket this small is cheaper to rank than to narrow.
_MOST_PASSES = 14


@subroutine
def count_below(values: Array, n: int, limit: float) -> int:
    count = 0
    for i in range(0, n, WIDTH):
        count += count_bits(which_above(limit, load_padded(values, i, n, np.inf)))
    return count


@subroutine
def _gather(values: Array, n: int, low: float, high: float, into: Array) -> int:
    """Copy the values in [low, high) to the front of `into`, which may be `values` itself."""
    found = 0
    for i in range(0, n, WIDTH):
        some = load_padded(values, i, n, np.inf)
        inside = which_above(high, some) & ~which_above(low, some)
        store_chosen(into, found, n, some, inside)
        found += count_bits(inside)
    return found


@subroutine
def _select(values: Array, n: int, k: int) -> float:
    """The value of rank `k` among finite ones, which are overwritten."""
    while n > _FEW:  # Quickselect, for the ties that no bracket separates.
        a, b, c = values[0], values[n // 2], values[n - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        lower = k < count_below(values, n, pivot)
        low, high = (0.0, pivot) if lower else (np.nextafter(pivot, np.inf), np.inf)
        kept = _gather(values, n, low, high, values)
        k, n = (k if lower else k - n + kept), kept
        if k < 0:
            return pivot
    best = 0.0
    for i in range(n):  # Quadratic, but with no branch to mispredict.
        best = max(best, values[i] if count_below(values, n, values[i]) <= k else 0.0)
    return best


@compiled
def kth_smallest(values: Array, n: int, k: int, guess: float, scratch: Array) -> float:
    """The value of rank `k` (from 0) among the first `n`, or infinity if there are too few.

    Counting the values under a limit is a SIMD pass, several times cheaper than a step of
    quickselect. A few passes, steered by interpolation, close a bracket around the answer, and
    the values outside it are dropped on the way. `guess` affects only the time taken.
    """
    low, high, below_low, below_high = 0.0, np.inf, 0, n
    limit = guess if 0 < guess < np.inf else 1.0
    for passes in range(_MOST_PASSES + 1):
        inside = below_high - below_low
        done = inside <= _FEW or passes == _MOST_PASSES
        if done or 8 * inside <= n:
            n = below_high = _gather(values, n, low, high, scratch)
            values, k, below_low = scratch, k - below_low, 0
        if done or k >= n:
            break
        count = count_below(values, n, limit)
        if count <= k:
            low, below_low = limit, count
        else:
            high, below_high = limit, count
        # Aim a little past k, on the side where the bracket is still wide.
        margin = _FEW / 4 + abs(count - k) / 4
        aim = k + (margin if below_high - k > k - below_low else -margin)
        if high == np.inf:
            limit = low * min(max((aim + 1) / (below_low + 1), 1.02), 8.0) ** 2
            if 2 * k > n:  # Towards the far end, counts saturate and the ratio says too little.
                limit = max(limit, low * min((n - below_low) / max(n - aim, 1.0), 4.0))
        else:
            share = (aim - below_low) / (below_high - below_low)
            limit = low + (high - low) * min(max(share, 0.02), 0.98)
    return _select(scratch, n, k) if k < n else np.inf
