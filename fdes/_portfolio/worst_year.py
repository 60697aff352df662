"""The past year that would have been worst for today's book."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdes._portfolio.contributions import expected_shortfall, over_horizon
from fdes._types import Array

WINDOW = 250
_WINDOWS_AT_ONCE = 10_000


def worst_window(loss: Array, alpha: Array, horizon: int) -> tuple[Array, Array]:
    """For each level, the highest historical ES of any WINDOW days, and the first of those days.

    Of windows that hold the same worst losses, the earliest is taken.
    """
    windows = sliding_window_view(over_horizon(loss, horizon), WINDOW - horizon + 1)
    starts = range(0, len(windows), _WINDOWS_AT_ONCE)
    es = np.vstack(
        [expected_shortfall(windows[at : at + _WINDOWS_AT_ONCE], alpha) for at in starts]
    )
    return es.max(axis=0), es.argmax(axis=0)
