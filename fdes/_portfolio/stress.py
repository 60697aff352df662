"""The past year that would have been worst for today's book."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdes._types import Array

WINDOW = 250
_WINDOWS_AT_ONCE = 10_000


def worst_window(loss: Array, alpha: Array, horizon: int) -> tuple[Array, Array]:
    """For each level, the highest historical ES of any WINDOW days, and the first of those days.

    Of windows that hold the same worst losses, the earliest is taken.
    """
    count = WINDOW - horizon + 1
    windows = sliding_window_view(sliding_window_view(loss, horizon).sum(axis=1), count)
    size = count * alpha[:, None]
    weights = np.clip(size - np.arange(int(size.max()) + 1), 0, 1) / size
    es = np.empty((len(alpha), len(windows)))
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        part = slice(start, start + _WINDOWS_AT_ONCE)
        worst = -np.sort(-windows[part], axis=1)[:, : weights.shape[1]]
        es[:, part] = (worst * weights[:, None, :]).sum(axis=2)
    return es.max(axis=1), es.argmax(axis=1)
