"""Tests, counts and scores of a track record of forecasts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import InputError, check_choice, check_count
from fdes._evaluation import coverage, shortfall
from fdes._evaluation.envelope import judge_envelope
from fdes._evaluation.esr import VERSIONS, esr_test, nuisances_given_es
from fdes._evaluation.forecasts import (
    REQUIRED,
    SCORES,
    SUMMARY,
    TEXT,
    Forecasts,
    read_forecasts,
    warn_of_notes,
)
from fdes._evaluation.overall import overall
from fdes._evaluation.record import MIXED_UNITS, WRONG_SIGN, Outcome, Record, Untestable, once
from fdes._intake.response import review_outcomes
from fdes._numerics.joint import Nuisances
from fdes._panel.provenance import as_of, origin
from fdes._panel.schema import Variable
from fdes._status import FEW_TAIL_OBSERVATIONS, Failure
from fdes._types import Array
from fdes._writing.metadata import stamp

Test = Callable[[Record], Outcome]

# With fewer forecasts or expected hits, the ESR tests reject too many right forecasts.
ESR_LEAST_LENGTH, ESR_LEAST_EXPECTED = 2500, 60
_MOST_KEPT = 5_000_000  # Forecasts that `keep_record` copies from a large panel.
NO_ES = "ES is missing on every date, so VaR alone is judged"
SOME_ES = "dates with VaR but no ES are not judged; leave ES out to judge VaR on them all"
WITHHELD = "it needs a longer record"
FEW_EXPECTED = "fewer than five exceedances are expected, so the p-value is rough"

VARIABLES = {
    "p_overall": Variable((), "p-value of the whole record, as one verdict"),
    "suspicion": Variable((), "the fault that a small p_overall points to", None, TEXT),
    "statistic": Variable(("test",), "test statistic"),
    "p_value": Variable(("test",), "two-sided p-value"),
    "p_value_one_sided": Variable(("test",), "p-value against understated risk, if there is one"),
    "p_finite_sample": Variable(("test",), "two-sided p-value that holds its size at this length"),
    "reason": Variable(("test",), "why a test is missing or doubtful", None, TEXT),
    "hits": Variable((), "number of losses above VaR", dtype=np.int64),
    "expected_hits": Variable((), "number of hits that alpha promises"),
    **SCORES,
    "traffic_light": Variable((), "Basel zone over all tested forecasts", None, TEXT),
    "traffic_light_recent": Variable((), "Basel zone over the last 250 tested", None, TEXT),
    "hits_recent": Variable((), "number of hits in the last 250 tested", dtype=np.int64),
    "desk_limit": Variable((), "whether Basel's limit on those hits is met", None, TEXT),
    "n_tested": Variable((), "number of non-overlapping forecasts tested", dtype=np.int64),
    "n_missing": Variable((), "number of later losses without a forecast", dtype=np.int64),
    **SUMMARY,
}


@once
def _given_es(record: Record) -> Nuisances:
    return nuisances_given_es(record.loss, record.es, record.alpha)


def _esr(record: Record, version: str, covariance: str) -> Outcome:
    record.require_es()
    record.require_both_outcomes()
    try:
        forecasts = record.loss, record.var, record.es, record.alpha
        found = esr_test(*forecasts, version, covariance, _given_es(record))
    except Failure as failure:
        raise Untestable(str(failure)) from None
    except np.linalg.LinAlgError:
        raise Untestable("the regression's covariance is singular") from None
    long_enough = len(record) >= max(ESR_LEAST_LENGTH, ESR_LEAST_EXPECTED / record.alpha)
    return Outcome(*found, found[1] if long_enough else np.nan)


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
        "duration": coverage.duration,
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


def _run(test: Test, record: Record, defect: str) -> tuple[float, float, float, float, str]:
    nothing = Outcome(np.nan, np.nan)
    if defect:
        return *nothing, defect
    try:
        outcome = test(record)
    except Untestable as error:
        return *nothing, str(error)
    if np.isnan(outcome.p_value):
        return *nothing, "the statistic is undefined on these data"
    if np.isnan(outcome.p_finite_sample):
        return *outcome, WITHHELD
    return *outcome, FEW_EXPECTED if len(record) * record.alpha < FEW_TAIL_OBSERVATIONS else ""


def _lack_of_es(everything: Record) -> str:
    if not everything.has_es:
        return NO_ES
    judgeable = ~(np.isnan(everything.loss) | np.isnan(everything.var))
    return SOME_ES if (judgeable & ~everything.complete).any() else ""


def _backtest_series(
    tests: Mapping[str, Test],
    horizon: int,
    var_alone: bool,
    same_units: bool,
    arrays: Mapping[str, Array],
) -> dict[str, Any]:
    loss = arrays["loss"]
    pit = arrays.get("pit", np.full(len(loss), np.nan))
    everything = Record(loss, arrays["VaR"], arrays["ES"], pit, float(arrays["level"]))
    complete = everything.complete
    record = everything[complete]
    defect = record.defect() or ("" if same_units else record.mixed_units())
    separate = record[::horizon]
    recent = separate[-coverage.BASEL_DAYS :]
    outcomes = zip(*(_run(test, separate, defect) for test in tests.values()), strict=True)
    result: dict[str, Any] = {
        **dict(zip((*Outcome._fields, "reason"), outcomes, strict=True)),
        "n_forecasts": len(record),
        "n_tested": len(separate),
        "n_missing": np.sum(np.maximum.accumulate(complete) & ~complete & ~np.isnan(loss)),
        "hits": record.hits,
        "hits_recent": recent.hits,
        "expected_hits": len(record) * record.alpha,
        "note": defect or record.doubt() or ("" if var_alone else _lack_of_es(everything)),
    }
    if defect:
        words = ("suspicion", "traffic_light", "traffic_light_recent", "desk_limit")
        return result | dict.fromkeys(words, "") | dict.fromkeys([*SCORES, "p_overall"], np.nan)
    return {
        **result,
        **dict(zip(("p_overall", "suspicion"), overall(separate), strict=True)),
        **{name: values.mean() for name, values in record.scores().items()},
        "traffic_light": coverage.traffic_light(separate),
        "traffic_light_recent": coverage.traffic_light(recent),
        "desk_limit": coverage.desk_limit(recent) if horizon == 1 else "",
    }


def _last_judged(checked: Forecasts) -> dict[str, xr.Variable]:
    """`as_of`, the date of each record's last loss with a forecast, if there are dates."""
    loss, var = checked.arrays["loss"], checked.arrays["VaR"]
    return as_of(loss.where(var.notnull()).transpose(checked.dim, ...), checked.dim)


def _refuse_hopeless(note: xr.DataArray) -> None:
    """Refuse at once if one mistake spoils every series. Otherwise each series' `note` tells."""
    if note.chunks is not None:
        return
    notes = set(note.values.flat)
    if notes == {WRONG_SIGN}:
        raise InputError(f"{WRONG_SIGN}; negate VaR and ES")
    if all(text.endswith(MIXED_UNITS) for text in notes):
        raise InputError(
            f"{note.values.flat[0]}. Put the losses and the forecasts in one unit and for one "
            "period (is VaR annualised?), or say same_units=True if they are"
        )


def rows_to_keep(var: xr.DataArray, dim: str) -> int:
    """How many of the latest dates `keep_record` copies."""
    return max(_MOST_KEPT * var.sizes.get(dim, 1) // max(var.size, 1), coverage.BASEL_DAYS)


def screen(forecasts: xr.Dataset) -> Forecasts:
    """Check a whole record, and warn of what distorts one that was made elsewhere."""
    checked = read_forecasts(forecasts, "forecasts")
    if "fdes_kind" not in forecasts.attrs:
        review_outcomes(checked.arrays["loss"], checked.dim, checked.horizon)
    return checked


@dataclass(frozen=True)
class Backtester:
    """A backtest in two steps, of which the first may take a panel a chunk at a time."""

    tests: str | Sequence[str] | None
    covariance: str
    seed: int
    same_units: bool

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        check_choice("covariance", self.covariance, ("default", "simple"))
        self._chosen()

    def _chosen(self) -> dict[str, Test]:
        return _choose(self.tests, _available(self.seed, self.covariance))

    def judge(self, checked: Forecasts, kept_rows: int) -> xr.Dataset:
        chosen = self._chosen()
        settings = checked.horizon, checked.var_alone, self.same_units
        function = partial(_backtest_series, chosen, *settings)
        result = checked.judge(function, VARIABLES, {"test": list(chosen)})
        result = result.assign_coords(_last_judged(checked))
        if kept_rows:
            for name in REQUIRED[:2] if checked.var_alone else REQUIRED:
                result[name] = checked.arrays[name].tail({checked.dim: kept_rows}).copy()
            result.attrs["dim"] = checked.dim
        return stamp(
            result, "backtest", horizon=checked.horizon, covariance=self.covariance, seed=self.seed
        )

    def conclude(self, result: xr.Dataset, forecasts: xr.Dataset) -> xr.Dataset:
        _refuse_hopeless(result["note"])
        warn_of_notes(result["note"])
        result = result.assign(judge_envelope(forecasts))
        return stamp(result, "backtest", model=forecasts.attrs.get("model"), **origin(forecasts))


def backtest(
    forecasts: xr.Dataset,
    *,
    tests: str | Sequence[str] | None = None,
    covariance: str = "default",
    seed: int = 0,
    same_units: bool = False,
    keep_record: bool = False,
) -> xr.Dataset:
    """Test and score forecasts of VaR and ES, for each series and level.

    Parameters
    ----------
    forecasts : the result of `forecast`, or any Dataset with `loss`, `VaR` and an `alpha`
        coordinate, positive when money is lost. `ES` is optional, and so is `pit`, the forecast
        probability of at most the realised loss. Dates that lack a loss or a forecast are skipped.
    tests : which to run; all by default. For VaR: "kupiec", "independence",
        "conditional_coverage", "dynamic_quantile", "duration". For ES: "exceedance_residual",
        "calibration", "acerbi_szekely", "du_escanciano", "du_escanciano_conditional",
        "esr_strict", "esr_auxiliary", "esr_intercept".
    covariance : for the ESR tests, "default" allows for misspecification and "simple" does not.
    seed : for the bootstrap of the exceedance residuals; each series starts from it afresh.
    same_units : judge a VaR that is so far from the losses that it seems to be in other units.
    keep_record : copy `loss`, `VaR` and `ES` into the result, so that its report can draw them.

    `p_overall` is the one verdict, whichever `tests` are run, and `suspicion` names the fault that
    it points to. Along `test` are `statistic`, the published `p_value`, `p_value_one_sided`
    (against understated risk), `p_finite_sample` (which holds its size at this length, or is NaN)
    and `reason` (for a NaN or a doubt). There are also the counts `hits` (loss > VaR),
    `expected_hits` and `n_forecasts`; the mean scores `pinball` and `fz0`; and Basel's
    `traffic_light_recent` and `desk_limit` over the last 250 days. Forecasts of a curve also get
    `envelope_hits`, `envelope_forecasts` and `envelope_p_value`.
    With ``attrs["horizon"]`` above 1 the periods overlap, so the tests and the traffic light use
    every horizon-th forecast; counts and scores use them all.

    >>> loss = np.random.default_rng(0).normal(size=1000)
    >>> import xarray as xr
    >>> forecasts = xr.Dataset(
    ...     {"loss": ("time", loss), "VaR": ("time", [1.96] * 1000), "ES": ("time", [2.34] * 1000)},
    ...     {"alpha": 0.025},
    ... )
    >>> result = fdes.backtest(forecasts, tests="kupiec")
    >>> result.traffic_light.item(), result.p_overall.item() > 0.05
    ('green', True)
    """
    tester = Backtester(tests, covariance, seed, same_units)
    checked = screen(forecasts)
    kept = rows_to_keep(checked.arrays["VaR"], checked.dim) if keep_record else 0
    return tester.conclude(tester.judge(checked, kept), forecasts)
