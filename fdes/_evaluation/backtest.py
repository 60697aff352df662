"""Tests, counts and scores of a track record of forecasts."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_count
from fdes._evaluation import coverage, shortfall
from fdes._evaluation.esr import VERSIONS, esr_test
from fdes._evaluation.forecasts import SCORES, SUMMARY, TEXT, read_forecasts, warn_of_notes
from fdes._evaluation.record import Outcome, Record, Untestable
from fdes._panel.schema import Variable
from fdes._status import FEW_TAIL_OBSERVATIONS, Failure
from fdes._types import Array
from fdes._writing.metadata import stamp

Test = Callable[[Record], Outcome]

BASEL_DAYS = 250
FEW_EXPECTED = "fewer than five exceedances are expected, so the p-value is rough"

VARIABLES = {
    "statistic": Variable(("test",), "test statistic"),
    "p_value": Variable(("test",), "two-sided p-value"),
    "p_value_one_sided": Variable(("test",), "p-value against understated risk, if there is one"),
    "reason": Variable(("test",), "why a test is missing or doubtful", None, TEXT),
    "hits": Variable((), "number of losses above VaR", dtype=np.int64),
    "expected_hits": Variable((), "number of hits that alpha promises"),
    **SCORES,
    "traffic_light": Variable((), "Basel zone over all tested forecasts", None, TEXT),
    "traffic_light_recent": Variable((), "Basel zone over the last 250 tested", None, TEXT),
    "n_tested": Variable((), "number of non-overlapping forecasts tested", dtype=np.int64),
    "n_missing": Variable((), "number of later losses without a forecast", dtype=np.int64),
    **SUMMARY,
}


def _esr(record: Record, version: str, covariance: str) -> Outcome:
    record.require_both_outcomes()
    try:
        return Outcome(
            *esr_test(record.loss, record.var, record.es, record.alpha, version, covariance)
        )
    except Failure as failure:
        raise Untestable(str(failure)) from None
    except np.linalg.LinAlgError:
        raise Untestable("the regression's covariance is singular") from None


def _available(seed: int, covariance: str) -> dict[str, Test]:
    return {
        "kupiec": coverage.kupiec,
        "independence": coverage.independence,
        "conditional_coverage": coverage.conditional_coverage,
        "dynamic_quantile": coverage.dynamic_quantile,
        "exceedance_residual": partial(shortfall.exceedance_residual, seed=seed),
        "calibration": shortfall.calibration,
        "acerbi_szekely": shortfall.acerbi_szekely,
        "du_escanciano": shortfall.du_escanciano,
        "du_escanciano_conditional": shortfall.du_escanciano_conditional,
        **{f"esr_{v}": partial(_esr, version=v, covariance=covariance) for v in VERSIONS},
    }


def _choose(tests: Any, available: Mapping[str, Test]) -> dict[str, Test]:
    if tests is None:
        return dict(available)
    names = np.atleast_1d(np.array(tests, dtype=object)).tolist()
    if not names:
        raise InputError("tests is empty; omit it to run them all")
    for name in names:
        check_choice("tests", name, available)
    return {str(name): available[name] for name in names}


def _run(test: Test, record: Record, defect: str) -> tuple[float, float, float, str]:
    if defect:
        return np.nan, np.nan, np.nan, defect
    try:
        outcome = test(record)
    except Untestable as error:
        return np.nan, np.nan, np.nan, str(error)
    if np.isnan(outcome.p_value):
        return np.nan, np.nan, np.nan, "the statistic is undefined on these data"
    return *outcome, FEW_EXPECTED if len(record) * record.alpha < FEW_TAIL_OBSERVATIONS else ""


def _backtest_series(
    tests: Mapping[str, Test], horizon: int, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    loss = arrays["loss"]
    pit = arrays.get("pit", np.full(len(loss), np.nan))
    everything = Record(loss, arrays["VaR"], arrays["ES"], pit, float(arrays["level"]))
    complete = everything.complete
    record = everything[complete]
    separate, defect = record[::horizon], record.defect()
    outcomes = zip(*(_run(test, separate, defect) for test in tests.values()), strict=True)
    result: dict[str, Any] = {
        **dict(zip((*Outcome._fields, "reason"), outcomes, strict=True)),
        "n_forecasts": len(record),
        "n_tested": len(separate),
        "n_missing": np.sum(np.maximum.accumulate(complete) & ~complete & ~np.isnan(loss)),
        "hits": record.hits,
        "expected_hits": len(record) * record.alpha,
        "note": defect or record.doubt(),
    }
    if defect:
        lights = {"traffic_light": "", "traffic_light_recent": ""}
        return result | lights | dict.fromkeys(SCORES, np.nan)
    return {
        **result,
        **{name: values.mean() for name, values in record.scores().items()},
        "traffic_light": coverage.traffic_light(separate),
        "traffic_light_recent": coverage.traffic_light(separate[-BASEL_DAYS:]),
    }


def backtest(
    forecasts: xr.Dataset,
    *,
    tests: str | Sequence[str] | None = None,
    covariance: str = "default",
    seed: int = 0,
) -> xr.Dataset:
    """Test and score forecasts of VaR and ES, for each series and level.

    Parameters
    ----------
    forecasts : the result of `forecast`, or any Dataset with `loss`, `VaR`, `ES` and an `alpha`
        coordinate, all positive when money is lost. `pit`, the forecast probability of at most
        the realised loss, is optional. Dates that lack a loss or a forecast are skipped.
    tests : which to run; all by default. For VaR: "kupiec", "independence",
        "conditional_coverage", "dynamic_quantile". For ES: "exceedance_residual", "calibration",
        "acerbi_szekely", "du_escanciano", "du_escanciano_conditional", "esr_strict",
        "esr_auxiliary", "esr_intercept".
    covariance : for the ESR tests, "default" allows for misspecification and "simple" does not.
    seed : for the bootstrap of the exceedance residuals; each series starts from it afresh.

    The result has `statistic`, `p_value`, `p_value_one_sided` (against understated risk) and
    `reason` (for a NaN or a doubt) along `test`; the counts `hits` (loss > VaR), `expected_hits`
    and `n_forecasts`; the mean scores `pinball` and `fz0`; and the Basel `traffic_light`.
    With ``attrs["horizon"]`` above 1 the periods overlap, so the tests and the traffic light use
    every horizon-th forecast; counts and scores use them all.

    >>> loss = np.random.default_rng(0).normal(size=1000)
    >>> import xarray as xr
    >>> forecasts = xr.Dataset(
    ...     {"loss": ("time", loss), "VaR": ("time", [1.96] * 1000), "ES": ("time", [2.34] * 1000)},
    ...     {"alpha": 0.025},
    ... )
    >>> result = fdes.backtest(forecasts, tests="kupiec")
    >>> result.traffic_light.item(), result.p_value.item() > 0.05
    ('green', True)
    """
    check_count("seed", seed, 0)
    check_choice("covariance", covariance, ("default", "simple"))
    chosen = _choose(tests, _available(seed, covariance))
    checked = read_forecasts(forecasts, "forecasts")
    function = partial(_backtest_series, chosen, checked.horizon)
    result = checked.judge(function, VARIABLES, {"test": list(chosen)})
    warn_of_notes(result["note"])
    return stamp(
        result,
        "backtest",
        model=forecasts.attrs.get("model"),
        horizon=checked.horizon,
        covariance=covariance,
        seed=seed,
    )
