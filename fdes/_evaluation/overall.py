"""One verdict on a track record, from four tests that ask different questions."""

from contextlib import suppress

import numpy as np

from fdes._evaluation import coverage, shortfall
from fdes._evaluation.record import Record, Untestable

_CLEAR = 0.01
_IN_TIME = {
    "hits do not come at random times": coverage.duration,
    "hits can be predicted": coverage.dynamic_quantile,
}


def _evidence(record: Record) -> dict[str, float]:
    """The p-value against each fault that can be tested, with the plainest fault first."""
    many = record.hits > len(record) * record.alpha
    count = "too many hits, so VaR is too low" if many else "too few hits, so VaR is too high"
    evidence = {count: coverage.kupiec(record).p_finite_sample}
    with suppress(Untestable):
        t, p = shortfall.residual_ratio(record)
        evidence[f"losses beyond VaR {'exceed' if t < 0 else 'fall short of'} ES"] = p
    for fault, test in _IN_TIME.items():
        with suppress(Untestable):
            evidence[fault] = test(record).p_finite_sample
    return evidence


def overall(record: Record) -> tuple[float, str]:
    """The p-value of Simes (1986) for all four at once, and the fault that it points to."""
    evidence = _evidence(record)
    p = np.sort(list(evidence.values()))
    # A wrong number of hits also makes them predictable, and is the more useful thing to say.
    fault = next(fault for fault, own in evidence.items() if own <= max(p[0], _CLEAR))
    return float(np.min(p * len(p) / np.arange(1, len(p) + 1))), fault
