"""The columns of an exported result. Scripts take them by place, so a released one never moves.

The columns that format 1 had come first, as it ordered them, and what was added since follows.
"""

import json
from collections.abc import Hashable

import xarray as xr

_NOT_EXPORTED = (
    "as_of",
    "next_date",
    "horizon_ratio",
    "horizon_drift",
    "trait",
    "test_trait",
    "today",
    "today_1",
    "today_2",
    "curve_today",
    "covariates_today",
)
_OF_THE_RISK = ("VaR_lower", "VaR_upper", "VaR_se", "ES_lower", "ES_upper", "ES_se")
_ADDED_TO_BACKTESTS = ("p_overall", "suspicion", "p_finite_sample", "hits_recent", "desk_limit")
_STORED_WITHOUT_ERRORS = {"Garch"}  # The classes that have gained standard errors since format 1.


def exported(result: xr.Dataset) -> xr.Dataset:
    """`result` without what serves only its update or its report. `table` has the date."""
    if "fdes_kind" not in result.attrs:
        return result
    digests = [n for n in result if str(n).endswith("_digest") and n != "data_digest"]
    return result.drop_vars([*_NOT_EXPORTED, *digests], errors="ignore")


def _gained_errors(result: xr.Dataset) -> bool:
    classes = set()
    settings = result.attrs.get("settings", "{}")
    json.loads(settings, object_hook=lambda part: classes.add(part.get("type")))
    return bool(classes & _STORED_WITHOUT_ERRORS)


def _place_limits(result: xr.Dataset, names: list[Hashable], period: str) -> list[Hashable]:
    """Put the limits and errors of one period where format 1 had them. Returns those it lacked.

    An extrapolated tail has its limits beside each measure, and a model's own errors precede the
    status. A bootstrap puts the rest after the status and the scenarios; otherwise they are new.
    """
    if (status := f"status{period}") not in names:
        return []
    added: list[Hashable] = []
    previous = [n for n in (status, f"curve{period}", f"covariates{period}") if n in names][-1]
    for measure, part in (name.split("_") for name in _OF_THE_RISK):
        if (name := f"{measure}{period}_{part}") not in names:
            continue
        if part == "se":
            if names.index(name) < names.index(status) and not _gained_errors(result):
                continue
        elif f"matched_alpha{period}" in names:
            names.remove(name)
            names.insert(names.index(f"{measure}{period}") + 1 + (part == "upper"), name)
            continue
        if "bootstrap" in result.attrs:
            names.remove(name)
            names.insert(names.index(previous) + 1, previous := name)
        else:
            added.append(name)
    return added


def column_order(result: xr.Dataset) -> tuple[list[Hashable], list[Hashable]]:
    """The variables that format 1 had, and those added since, each in the order of its columns."""
    names, kind = list(result.data_vars), result.attrs.get("fdes_kind")
    added: list[Hashable] = []
    if kind == "backtest":
        added += _ADDED_TO_BACKTESTS
    if kind in ("estimate", "parameters"):
        added += [n for n in names if str(n).endswith("_by_level") or str(n).startswith("test_")]
    if kind == "estimate":
        added += [*_place_limits(result, names, ""), *_place_limits(result, names, "_next")]
    return [n for n in names if n not in added], [n for n in names if n in added]
