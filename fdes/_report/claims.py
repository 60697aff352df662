"""What each backtest claims, and its outcome, in plain words."""

import math

CLAIMS = {
    "kupiec": "VaR is exceeded as often as promised",
    "independence": "one hit does not foretell the next",
    "conditional_coverage": "hits are as frequent as promised and independent",
    "dynamic_quantile": "past hits and VaR do not predict hits",
    "duration": "the wait for a hit has no memory",
    "exceedance_residual": "losses beyond VaR average the ES",
    "calibration": "VaR and ES are jointly right on average",
    "acerbi_szekely": "tail losses add up to what ES promised",
    "du_escanciano": "the tail is entered as deeply as forecast",
    "du_escanciano_conditional": "deep losses do not cluster",
    "esr_strict": "tail losses move one for one with ES",
    "esr_auxiliary": "the same, given VaR too",
    "esr_intercept": "ES has no constant bias",
}


def verdict(p: float, one_sided: float, reason: str, significance: float) -> str:
    if math.isnan(p):
        return f"not run: {reason}"
    if p >= significance:
        return "passed"
    if math.isnan(one_sided):
        return "FAILED"
    return f"FAILED: risk is {'understated' if one_sided < 0.5 else 'overstated'}"
