"""The expected shortfall regression backtests of Bayer and Dimitriadis (2022)."""

import numpy as np
from scipy.special import chdtrc, ndtr

from fdes._errors import check_choice
from fdes._numerics.joint import COVARIANCES, Nuisances, fit_joint, joint_covariance
from fdes._numerics.lines import LineDesign
from fdes._status import Failure, Status
from fdes._types import Array

VERSIONS = ("strict", "auxiliary", "intercept")


def nuisances_given_es(loss: Array, es: Array, alpha: float) -> Nuisances:
    """What the two versions whose quantile is regressed on ES can share."""
    return Nuisances(LineDesign(-es[:, None]), -loss, alpha)


def esr_test(
    loss: Array,
    var: Array,
    es: Array,
    alpha: float,
    version: str,
    covariance: str = "default",
    given_es: Nuisances | None = None,
) -> tuple[float, float, float]:
    """(statistic, two-sided p, one-sided p) from a joint regression on the forecasts.

    "strict" and "auxiliary" test that the tail mean's intercept and slope on the ES forecast are
    0 and 1, with the quantile regressed on the ES or the VaR forecast; they have no one-sided p.
    "intercept" tests that the forecast error has a tail mean of 0; its statistic is negative, and
    its one-sided p small, when risk is understated. Raises Failure where there is no test.
    """
    check_choice("version", version, VERSIONS)
    check_choice("covariance", covariance, COVARIANCES)
    y, q, e = (-np.asarray(values, dtype=float) for values in (loss, var, es))
    if not np.isfinite([y, q, e]).all():
        raise Failure(Status.MISSING_COVARIATE, "a loss or a forecast is missing or infinite")
    if not (y < q).any():
        raise Failure(Status.TOO_SHORT, "no loss exceeds VaR")
    too_few = Failure(Status.TOO_SHORT, "too few losses in the tail for the regression")
    if len(y) * alpha < 1 or len(y) < 4:
        raise too_few
    given_es = given_es or nuisances_given_es(-y, -e, alpha)
    x = w = given_es.x
    if version == "intercept":
        y, w, null = y - e, LineDesign(e[:, None][:, :0]), np.zeros(1)
    else:
        null = np.array([0.0, 1.0])
        x = w if version == "strict" else LineDesign(q[:, None])
        if w.k == 1:
            raise Failure(Status.COLLINEAR, "the ES forecast is constant, so it has no slope")
    if np.ptp(y) == 0:
        raise Failure(Status.CONSTANT, "the losses are constant")

    fit = fit_joint(x, w, y, alpha)
    spread = joint_covariance(fit, covariance, given_es if x is given_es.x else None)[x.k :, x.k :]
    if not np.isfinite(spread).all():
        raise too_few
    distance = np.linalg.solve(w.restore, fit.tail_mean - null)
    if version == "intercept":
        t = float(distance[0] / np.sqrt(spread[0, 0]))
        return t, float(2 * ndtr(-abs(t))), float(ndtr(t))
    statistic = float(distance @ np.linalg.solve(spread, distance))
    return statistic, float(chdtrc(2, statistic)), np.nan
