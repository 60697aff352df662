"""What each backtest claims, and its outcome, in plain words."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fdes._evaluation.coverage import BASEL_DAYS, most_hits_allowed
from fdes._report.numbers import p_words
from fdes._report.selection import Roster

FEW_HITS = 25  # Where fewer are expected, a test finds only a large error.

# The plain name and the claim of each test, in the order in which they are shown.
TESTS = {
    "kupiec": ("Number of hits", "VaR is exceeded as often as promised"),
    "independence": ("Hits in a row", "one hit does not foretell the next"),
    "conditional_coverage": ("Number and order", "hits are independent and as many as promised"),
    "dynamic_quantile": ("Predictable hits", "past hits and VaR do not predict hits"),
    "duration": ("Time between hits", "the wait for a hit has no memory"),
    "exceedance_residual": ("Size of hits", "losses beyond VaR average the ES"),
    "calibration": ("VaR and ES together", "VaR and ES are jointly right on average"),
    "acerbi_szekely": ("Sum of tail losses", "tail losses add up to what ES promised"),
    "du_escanciano": ("Depth in the tail", "the tail is entered as deeply as forecast"),
    "du_escanciano_conditional": ("Deep losses in runs", "deep losses do not cluster"),
    "esr_strict": ("ES follows risk", "tail losses move one for one with ES"),
    "esr_auxiliary": ("ES follows risk, given VaR", "that holds given VaR too"),
    "esr_intercept": ("Bias of ES", "ES has no constant bias"),
}


# What each fault that the overall test can name means for the latest forecast.
_MEANINGS = {
    "VaR is too low": "Today's VaR is probably too low as well.",
    "VaR is too high": "Today's VaR probably errs on the side of caution.",
    "exceed ES": "Today's ES is probably too low.",
    "fall short of ES": "Today's ES probably errs on the side of caution.",
    "": "The model follows changes in risk badly, so today's figures may be too low or too high.",
}


def verdict(test: Any, significance: float) -> str:
    """Of one test, from its `p_value`, `p_finite_sample`, `p_value_one_sided` and `reason`."""
    if math.isnan(test.p_finite_sample):
        return f"{'not run' if math.isnan(test.p_value) else 'no verdict'}: {test.reason}"
    if test.p_finite_sample >= significance:
        return "passed"
    if math.isnan(test.p_value_one_sided):
        return "FAILED"
    return f"FAILED: risk is {'understated' if test.p_value_one_sided < 0.5 else 'overstated'}"


def overall_verdict(p: float, suspicion: str, note: str, significance: float) -> str:
    if math.isnan(p):
        return f"no verdict: {note}"
    return "passed" if p >= significance else f"FAILED: {suspicion}"


def headline(row: Any) -> str:
    """The verdict of one of `standings.backtest_rows`, with its p-value."""
    if math.isnan(row.p_overall):
        return row.verdict
    return f"{row.verdict} (overall {p_words(row.p_overall)})"


def for_today(row: Any) -> tuple[str, str]:
    """What such a row's verdict means for the latest forecast, and how grave that is."""
    if math.isnan(row.p_overall):
        return "So today's figures are unproven.", "doubt"
    if row.verdict != "passed":
        return next(text for fault, text in _MEANINGS.items() if fault in row.verdict), "bad"
    # A light that is red by chance does not change the verdict, but a desk must see it.
    if row.traffic_light_recent == "red":
        n = min(row.n_tested, BASEL_DAYS)
        return (
            f"But {row.hits_recent:.0f} of the last {n} losses were above VaR, so the Basel "
            "traffic light is red, and today's VaR may be too low."
        ), "doubt"
    short = ", but it is too short to show a small error" * int(row.n_tested * row.alpha < FEW_HITS)
    return f"Nothing in it speaks against today's figures{short}.", "good"


def basel(row: Any) -> str:
    """The traffic light and the desk limit of such a row, on its latest forecasts."""
    n = min(row.n_tested, BASEL_DAYS)
    counted = "" if math.isnan(row.hits_recent) else f", with {row.hits_recent:.0f} above VaR"
    text = f"On the last {n} tested, the Basel traffic light is {row.traffic_light_recent}{counted}"
    if row.desk_limit:
        text += f"; the desk limit of {most_hits_allowed(row.alpha)} is {row.desk_limit}"
    return f"{text}."


def whole_record(row: Any) -> str:
    light = f" (traffic light {row.traffic_light})" if row.n_tested > BASEL_DAYS else ""
    return (
        f"In all, {row.hits:,} of {row.n_forecasts:,} losses exceeded VaR, where "
        f"{row.expected_hits:,.1f} were expected{light}."
    )


def envelope_verdicts(result: xr.Dataset, significance: float = 0.05) -> Iterator[tuple[str, bool]]:
    """For each curve and level of a backtest, its envelope's record, and whether that passes."""
    if "envelope_hits" not in result:
        return
    judged = result[["envelope_hits", "envelope_forecasts", "envelope_p_value"]].compute()
    judged = judged if "alpha" in judged.dims else judged.expand_dims("alpha")
    roster = Roster.of(judged, "envelope_hits")
    hits, counts, p_values = (roster.flat(str(name), "alpha") for name in judged)
    for i, a in zip(*np.nonzero(counts), strict=True):
        passed, alpha = p_values[i, a] >= significance, judged["alpha"].values[a]
        whose = f" of {roster.name(i)}" * bool(roster.dims)
        often = "often" if hits[i, a] > alpha * counts[i, a] else "seldom"
        yield (
            f"The curve{whose} went beyond its envelope in {hits[i, a]:,} of {counts[i, a]:,} "
            f"periods, {hits[i, a] / counts[i, a]:.1%} where {100 * alpha:g}% are due: "
            f"{'as chance allows' if passed else f'too {often}'} ({p_words(p_values[i, a])}).",
            passed,
        )
