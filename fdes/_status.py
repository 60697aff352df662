"""Why an estimate is missing or doubtful. The codes are stored in files: never renumber them."""

from enum import IntEnum
from typing import Any

import numpy as np

FEW_TAIL_OBSERVATIONS = 5


class Status(IntEnum):
    OK = 0
    # No estimate: the value is NaN.
    TOO_SHORT = 1
    CONSTANT = 2
    NO_NEIGHBORS = 3
    NO_CONVERGENCE = 4
    MISSING_COVARIATE = 5
    COLLINEAR = 6
    NONPOSITIVE_THRESHOLD = 7
    TIED_THRESHOLD = 8
    INFINITE_MEAN = 9
    NO_VOLATILITY = 10
    NOT_FORECAST = 11
    NO_PATH = 12
    # The estimate is kept; a higher code is the graver doubt, and wins where several apply.
    FEW_TAIL_OBSERVATIONS = 20
    NO_EXTRAPOLATION = 21
    INFINITE_VARIANCE = 22
    OUT_OF_ORDER = 23
    UNFAMILIAR = 24


FIRST_FLAG = 20

EXPLANATIONS = {
    Status.OK: "fine",
    Status.TOO_SHORT: "too few observations",
    Status.CONSTANT: "the series is constant",
    Status.NO_NEIGHBORS: "no observation within the bandwidth",
    Status.NO_CONVERGENCE: "the fit did not converge",
    Status.MISSING_COVARIATE: "a covariate is missing",
    Status.COLLINEAR: "the covariates are constant or collinear",
    Status.NONPOSITIVE_THRESHOLD: "the tail threshold is not positive",
    Status.TIED_THRESHOLD: "the largest losses are tied with the threshold",
    Status.INFINITE_MEAN: "the tail index is 1 or more, so ES is infinite",
    Status.NO_VOLATILITY: "the volatility is zero or missing",
    Status.NOT_FORECAST: "no observation on this date, or still in the first training window",
    Status.NO_PATH: "the series has no returns for this stress",
    Status.FEW_TAIL_OBSERVATIONS: "fewer than five observations in the tail",
    Status.NO_EXTRAPOLATION: "the level lies inside the sample and needs no extrapolation",
    Status.INFINITE_VARIANCE: "the tail index is 1/2 or more, beyond the expectile theory",
    Status.OUT_OF_ORDER: "ES is below VaR, or risk rises with alpha",
    Status.UNFAMILIAR: "the scenario is far outside what the fit has seen",
}


class Failure(Exception):
    """Raised by a model for a series that it cannot estimate; the shared layer records it.

    With `blames_input`, the message becomes an InputError when no series at all could be fitted.
    """

    def __init__(self, status: Status, message: str = "", blames_input: bool = False) -> None:
        super().__init__(message or EXPLANATIONS[status])
        self.status, self.blames_input = status, blames_input


def is_failure(status: Any) -> Any:
    """Where a status means that there is no estimate."""
    return (status > 0) & (status < FIRST_FLAG)


def is_thin(tail_count: Any) -> Any:
    """Where an estimate rests on too few tail observations, allowing for rounding."""
    return tail_count < FEW_TAIL_OBSERVATIONS * (1 - 1e-9)


def status_attrs() -> dict[str, Any]:
    return {
        "long_name": "why an estimate is missing (1 to 19) or doubtful (20 and up); 0 is fine",
        "flag_values": np.array(list(Status), dtype=np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }


def describe_counts(counts: dict[int, int]) -> str:
    """The codes that need a reader's attention, in words; empty when there are none."""
    return "; ".join(
        f"{count} {'missing' if is_failure(code) else 'flagged'} ({EXPLANATIONS[Status(code)]})"
        for code, count in sorted(counts.items())
        if count and code not in (Status.OK, Status.NOT_FORECAST)
    )


def count_statuses(status: Any) -> dict[int, int]:
    return dict(enumerate(np.bincount(np.asarray(status).ravel()).tolist()))
