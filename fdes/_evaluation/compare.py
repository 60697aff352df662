"""Ranking several sets of forecasts of the same losses."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from fdes._errors import InputError, check_choice, check_count, check_number
from fdes._evaluation import ranking
from fdes._evaluation.forecasts import (
    REQUIRED,
    SCORES,
    SUMMARY,
    Forecasts,
    read_forecasts,
    warn_of_notes,
)
from fdes._evaluation.record import Record
from fdes._panel.provenance import as_of
from fdes._panel.schema import Variable
from fdes._types import Array
from fdes._writing.metadata import stamp

CONFIDENCE = 0.9
LEAST_PERIODS = 20
DIFFERENT_LOSSES = "the realised losses differ: not the same series, units or tail"

_VERDICTS = (
    *("statistic", "p_value", "p_value_one_sided", "reason", "traffic_light", "p_finite_sample"),
    *("p_overall", "suspicion", "traffic_light_recent"),
)
PAIRS = ("model", "rival")
VARIABLES = {
    **{name: replace(variable, dims=("model",)) for name, variable in SCORES.items()},
    "dm_statistic": Variable(PAIRS, "Diebold-Mariano statistic; negative where model beats rival"),
    "dm_p_value": Variable(PAIRS, "two-sided Diebold-Mariano p-value"),
    "mcs_p_value": Variable(("model",), "p-value of the model confidence set"),
    "in_mcs": Variable(("model",), "whether the model is in the confidence set", dtype=np.bool_),
    **SUMMARY,
}


def losses_differ(losses: Array) -> bool:
    """Whether the (model, time) losses disagree by more than a file's rounding."""
    return bool(np.ptp(losses, axis=0).max() > 1e-3 * np.abs(losses).max())


def _compare_series(
    names: list[str],
    score: str,
    confidence: float,
    horizon: int,
    seed: int,
    arrays: Mapping[str, Array],
) -> dict[str, Any]:
    missing = {key: np.isnan(arrays[key]) for key in REQUIRED}
    missing["ES"] &= ~missing["ES"].all(axis=1, keepdims=True)
    common = ~np.any(list(missing.values()), axis=(0, 1))
    losses, var, es = (arrays[key][:, common] for key in REQUIRED)
    n, alpha = int(common.sum()), float(arrays["level"])
    records = [
        Record(losses[0], *pair, np.full(n, np.nan), alpha) for pair in zip(var, es, strict=True)
    ]
    result: dict[str, Any] = dict.fromkeys(VARIABLES, np.nan) | {"in_mcs": False, "n_forecasts": n}
    if n == 0:
        return result | {"note": "no date on which every model has a forecast"}
    if defect := _first_remark(names, [record.defect() for record in records]):
        return result | {"note": defect}
    if losses_differ(losses):
        return result | {"note": DIFFERENT_LOSSES}
    by_model = [record.scores() for record in records]
    daily = {name: np.array([scores[name] for scores in by_model]) for name in SCORES}
    result |= {name: values.mean(axis=1) for name, values in daily.items()}
    result["note"] = _first_remark(names, [r.mixed_units() or r.doubt() for r in records])
    if n < LEAST_PERIODS * horizon:
        return result | {"note": "too few common dates for a test"}
    if np.isnan(daily[score]).any():
        return result | {"note": "some ES is missing or not positive: compare by the pinball score"}
    scores = ranking.without_rounding(daily[score].T)
    statistic = ranking.diebold_mariano(scores, horizon)
    p_value = ranking.confidence_set_p_values(scores, horizon, seed)
    return result | {
        "dm_statistic": statistic,
        "dm_p_value": 2 * ndtr(-np.abs(statistic)),
        "mcs_p_value": p_value,
        "in_mcs": p_value > round(1 - confidence, 12),
    }


def _first_remark(names: list[str], remarks: list[str]) -> str:
    pairs = zip(names, remarks, strict=True)
    return next((f"{name[:40]}: {remark}" for name, remark in pairs if remark), "")


def common_labels(arrays: Mapping[str, xr.Dataset], dim: Hashable) -> pd.Index | None:
    """The labels along `dim` that all share; None if they are to be matched by position."""
    indexes = [array.indexes.get(dim) for array in arrays.values()]
    known = [index for index in indexes if index is not None]
    if len(known) < len(indexes):
        if len(set((sizes := {k: array.sizes[dim] for k, array in arrays.items()}).values())) > 1:
            raise InputError(f"the forecasts differ in length along {dim}, {sizes}; label it")
        return None
    if not all(index.is_unique for index in known):
        raise InputError(f"the forecasts repeat a label along {dim}")
    common = reduce(lambda ours, theirs: ours[ours.isin(theirs)], known)
    if common.empty:
        raise InputError(f"the forecasts {', '.join(arrays)} have no {dim} in common")
    return common


def _require_same(what: str, values: Mapping[str, Hashable]) -> None:
    if len(set(values.values())) > 1:
        raise InputError(f"the forecasts differ in their {what}, and cannot be compared: {values}")


def stack_models(models: Mapping[str, Forecasts]) -> Forecasts:
    """All forecasts on their common labels, along a leading `model` dimension."""
    _require_same("horizon", {name: one.horizon for name, one in models.items()})
    _require_same(
        "dimensions",
        {name: tuple(sorted(map(str, [one.dim, *one.batch]))) for name, one in models.items()},
    )
    first = next(iter(models.values()))
    data = {
        name: xr.Dataset({key: one.arrays[key] for key in REQUIRED}) for name, one in models.items()
    }
    for dim in (first.dim, *first.batch):
        if (labels := common_labels(data, dim)) is not None:
            data = {name: one.sel({dim: labels.to_numpy()}) for name, one in data.items()}
    both = xr.concat(list(data.values()), "model", data_vars="all", join="override")
    arrays = {key: both[key].transpose("model", first.dim, ...) for key in REQUIRED}
    return replace(first, arrays=arrays)


def with_backtests(comparison: xr.Dataset, backtests: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The comparison, with the verdicts on each model's own whole record along `model`."""
    shared = {d: index for d, index in comparison.indexes.items() if d not in PAIRS}
    dated = ["as_of"] * all("as_of" in result for result in backtests.values())
    own = [result.reset_coords()[[*_VERDICTS, *dated]].sel(shared) for result in backtests.values()]
    verdicts = xr.concat(own, "model", data_vars="all").data_vars
    return comparison.drop_vars(dated, errors="ignore").assign(verdicts).set_coords(dated)


def rank_models(
    models: Mapping[str, Forecasts], score: str | None, confidence: float, seed: int
) -> xr.Dataset:
    """The comparison of a panel, or of a chunk of it."""
    var_alone = [name for name, one in models.items() if one.var_alone]
    if var_alone and score == "fz0":
        raise InputError(f"{var_alone[0]!r} has no ES, which fz0 needs; use the pinball score")
    score = score or ("pinball" if var_alone else "fz0")
    names, stacked = list(models), stack_models(models)
    function = partial(_compare_series, names, score, confidence, stacked.horizon, seed)
    result = stacked.judge(function, VARIABLES, {"model": names, "rival": names})
    common = (
        stacked.arrays["loss"].where(stacked.arrays["VaR"].notnull()).sum("model", skipna=False)
    )
    result = result.assign_coords(as_of(common, stacked.dim))
    return stamp(
        result, "comparison", score=score, confidence=confidence, horizon=stacked.horizon, seed=seed
    )


def conclude_comparison(result: xr.Dataset) -> xr.Dataset:
    """Refuse or warn for what the notes of the whole panel say."""
    note = result["note"]
    if note.chunks is None and (note == DIFFERENT_LOSSES).all():
        names = ", ".join(result["model"].values)
        raise InputError(f"{names} cannot be compared, as {DIFFERENT_LOSSES}")
    warn_of_notes(note)
    return result


def compare(
    forecasts: Mapping[str, xr.Dataset],
    *,
    score: str | None = None,
    confidence: float = CONFIDENCE,
    seed: int = 0,
) -> xr.Dataset:
    """Rank forecasts of the same losses, for each series and level, on their common dates.

    Parameters
    ----------
    forecasts : two or more Datasets by name, each as for `backtest`.
    score : what the tests compare: "fz0" judges VaR and ES together, "pinball" VaR alone.
        The default is "fz0" if every Dataset has ES.
    confidence : the probability that the model confidence set holds the best model.
    seed : for the stationary bootstrap of that set; each series starts from it afresh.

    The result has the mean `fz0`, `pinball` and `hit_rate` along `model`. `dm_statistic` and
    `dm_p_value` along (`model`, `rival`) are the test of Diebold and Mariano (1995) with a
    Newey-West variance; the statistic is negative where `model` is the better, and NaN where the
    two are identical. `mcs_p_value` and `in_mcs` give the model confidence set of Hansen, Lunde
    and Nason (2011). `note` says why anything else is missing.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> good = fdes.forecast(r, fdes.Historical(), window=250)
    >>> bold = good.assign(VaR=good.VaR / 2, ES=good.ES / 2)
    >>> fdes.compare({"good": good, "bold": bold}).in_mcs.values.ravel()
    array([ True, False])
    """
    if score is not None:
        check_choice("score", score, ("fz0", "pinball"))
    check_number("confidence", confidence, 0, 1)
    check_count("seed", seed, 0)
    if (
        isinstance(forecasts, xr.Dataset)
        or not isinstance(forecasts, Mapping)
        or len(forecasts) < 2
    ):
        raise InputError('compare takes two or more forecasts by name, as in {"a": a, "b": b}')
    models = {str(name): read_forecasts(data, repr(name)) for name, data in forecasts.items()}
    return conclude_comparison(rank_models(models, score, confidence, seed))
