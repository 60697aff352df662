"""The tail of a sum of periods, borrowed from that of one period.

Overlapping sums hold few independent bad outcomes, and a mean times the horizon is mostly noise.
So the sum's standardised tail is taken as a multiple of one period's, unless the data refute that.
"""

import math

import numpy as np

from fdes._panel.method import Params
from fdes._panel.schema import Schema, Variable
from fdes._types import Array

BORROWED = Schema(
    {
        "horizon_ratio": Variable((), "the sum's standardised tail over one period's; 0 if unused"),
        "horizon_drift": Variable((), "how many periods' mean loss the sum is given"),
    }
)

_FEWEST = 100
_BELL = (1.5, 3.6)  # ES at 2.5% over ES at 25%. It is 1.8 for a normal law and 2.7 for t(3).
# The log of the ratio has this prior spread, and as measured on m separate sums a variance of
# _NOISE / m. Where it is too many standard errors off, the losses revert or trend.
_SPREAD, _NOISE, _REFUTED = 0.2, 2.5, 3.0
_USUAL = 0.065  # How far that log lies from 0 in ordinary markets.
_CLEAR_MEAN = 3.5  # In standard errors, the mean of which half is believed to last.


def _noise(n: int, horizon: int) -> float:
    return _NOISE * (horizon - 1) / n


def _tail_means(values: Array, *shares: float) -> list[float]:
    ordered, counts = np.sort(values), (math.ceil(share * len(values)) for share in shares)
    return [float(ordered[-count:].sum()) / count for count in counts]


def sums_alone(horizon: int) -> Params:
    return {"horizon_ratio": 0.0, "horizon_drift": float(horizon)}


def learn_borrowing(single: Array, sums: Array, horizon: int, mean_evidence: float) -> Params:
    """From standardised losses and sums, and the mean loss in standard errors."""
    if len(single) < _FEWEST:
        return sums_alone(horizon)
    far, own, near = _tail_means(single, 0.025, 0.1, 0.25)
    if not _BELL[0] * near < far < _BELL[1] * near:  # Adding up changes such a law beyond measure.
        return sums_alone(horizon)
    (summed,), noise = _tail_means(sums, 0.1), _noise(len(sums), horizon)
    measured = math.log(summed / own) if summed * own > 0 else math.inf
    if abs(measured) > _REFUTED * math.sqrt(noise + _USUAL**2):
        return sums_alone(horizon)
    believed = mean_evidence**4 / (mean_evidence**4 + _CLEAR_MEAN**4)
    return {
        "horizon_ratio": math.exp(measured * _SPREAD**2 / (_SPREAD**2 + noise)),
        "horizon_drift": 1 + believed * (horizon - 1),
    }


def ratio_error(n: int, horizon: int) -> float:
    """The standard error of the log ratio."""
    noise = _noise(n, horizon)
    return math.sqrt(noise) * _SPREAD**2 / (_SPREAD**2 + noise)
