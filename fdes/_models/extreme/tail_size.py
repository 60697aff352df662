"""Choosing k, the number of largest losses from which a tail is extrapolated."""

import math

import numpy as np

from fdes._numerics.extrapolation import stable_window
from fdes._status import FEW_TAIL_OBSERVATIONS, Failure, Status, is_failure
from fdes._types import Array

LARGEST_SHARE = 0.15
LARGEST_LEVEL = 0.1  # Beyond it no admissible k leaves room to extrapolate.


def automatic_range(n: float, alpha: Array) -> tuple[int, int]:
    """The least and the greatest k to try in a sample of n.

    A Pareto law describes a shrinking share of a growing sample, so k grows like √n. It also
    exceeds nα, so that each level lies beyond the threshold.
    """
    inside = n * alpha[alpha <= LARGEST_LEVEL].max(initial=0)
    high = min(3 * max(math.sqrt(n), inside), LARGEST_SHARE * n)
    return max(FEW_TAIL_OBSERVATIONS, int(inside + 1e-9) + 1), int(high + 1e-9)


def choose(k: Array, es: Array, status: Array) -> tuple[int, int, int]:
    """Positions (first, chosen, last) in `k` from paths of ES, one row a sample; or Failure."""
    failed = is_failure(status)
    # Where the index is mostly above one, the few k that dip below it are luck.
    finite_mean = (status == Status.INFINITE_MEAN).sum(axis=1) <= (~failed).sum(axis=1)
    sound = finite_mean & ~failed.all(axis=1)
    usable = ~failed[sound].any(axis=0)
    if not sound.any() or not usable.any():
        raise Failure(Status(int(np.bincount(status[failed]).argmax())))
    if (enough := usable & (k >= FEW_TAIL_OBSERVATIONS)).any():
        usable = enough
    positions = np.flatnonzero(usable)
    path = np.exp(np.log(es[sound][:, usable]).mean(axis=0))
    first, chosen, last = positions[list(stable_window(path))]
    return first, chosen, last
