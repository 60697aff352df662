"""What a path of extreme estimates says at each level's chosen k."""

import numpy as np
import pandas as pd
import xarray as xr

from fdes._intake.tail_samples import CLAIMS
from fdes._numerics.extrapolation import METHODS
from fdes._panel.running import flag
from fdes._report.words import in_words
from fdes._status import Status

_AT_K = (
    *("VaR", "ES", "VaR_lower", "VaR_upper", "ES_lower", "ES_upper"),
    *("XES", "threshold", "tail_index"),
)
_CHOICE = {"k": "chosen_k", "window_start": "window_start", "window_end": "window_end"}


def is_of_claims(result: xr.Dataset) -> bool:
    return result.attrs.get("return_kind") == CLAIMS


def choice_of(path: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each level's `k` and stable window. A stored path may have one choice for all levels."""
    return {name: path.get(f"{name}_by_level", path[shared]) for name, shared in _CHOICE.items()}


def _flag_crossings(risk: xr.Dataset) -> xr.Dataset:
    """As `predict` does: with a k of its own, a level can come out riskier than a rarer one."""
    if "alpha" not in risk.dims:
        return risk
    risk = risk.transpose(..., "alpha")
    status, alpha = risk["status"], risk["alpha"].values
    found = {name: risk[name].values.reshape(-1, len(alpha)).copy() for name in ("VaR", "ES")}
    flags = flag(found | {"status": np.zeros(found["ES"].shape, np.int8)}, alpha)["status"]
    crossed = status.copy(data=flags.reshape(status.shape) == Status.OUT_OF_ORDER)
    return risk.assign(status=status.where(~crossed, Status.OUT_OF_ORDER))


def at_chosen_k(path: xr.Dataset) -> xr.Dataset:
    """The estimates at each level's own k; missing where the path does not pass through it."""
    levels = xr.zeros_like(path["alpha"]).variable
    choice = xr.Dataset({k: v.variable + levels for k, v in choice_of(path).items()}).compute()
    chosen = path["k"] == choice["k"].rename("chosen").variable
    found = xr.Dataset(attrs=path.attrs)
    for name in _AT_K:
        found[name] = path[name].where(chosen).sum("k", min_count=1).compute()
        found[name].attrs = path[name].attrs
    failure = path.get("status_by_level", path["status"].isel(k=0, drop=True))
    status = (path["status"] * chosen).max("k").where(choice["k"].notnull(), failure)
    status = status.transpose(*found["ES"].dims)
    return _flag_crossings(found.assign({"status": status, **choice.variables}).compute())


def extremes_rows(path: xr.Dataset) -> pd.DataFrame:
    """One row for each series and level."""
    risk = at_chosen_k(path if "alpha" in path.dims else path.expand_dims("alpha"))
    facts = [name for name in ("as_of", "n_observations", "method") if name in path.variables]
    risk = risk.drop_vars(facts, errors="ignore").assign({n: path[n].variable for n in facts})
    dims = [*(dim for dim in risk["ES"].dims if dim != "alpha"), "alpha"]
    rows = risk.to_dataframe(dims).reset_index()
    units = risk["ES"].attrs.get("units", "1")
    rows = rows.assign(
        confidence=path.attrs["confidence"],
        units="as in the input" if units == "1" else units,
        status=in_words(rows["status"]),
    )
    if "method" in rows:
        rows["method"] = ["" if np.isnan(i) else METHODS[int(i) - 1] for i in rows["method"]]
    counts = [name for name in ("n_observations", *_CHOICE) if name in rows]
    labels = dict.fromkeys(["asset", *dims[:-1], "as_of", "alpha"])
    rows = rows.astype(dict.fromkeys(counts, "Int64")).filter(
        [*labels, *_AT_K[:6], "confidence", "XES", "units", *counts, *_AT_K[7:], "method", "status"]
    )
    return rows.rename(columns={"asset": "series", "as_of": "date"})
