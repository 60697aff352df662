"""How often a curve passed its envelope, and whether that is as often as promised."""

import numpy as np
import xarray as xr
from scipy.special import bdtr, bdtrc

from fdes._panel.curve_response import curve_dim
from fdes._types import Array

_MEANINGS = {
    "envelope_forecasts": "number of curves with an envelope and a realised loss",
    "envelope_hits": "number of curves that passed their envelope at some point",
    "envelope_p_value": "exact two-sided p-value of that number",
}


def passes(forecasts: xr.Dataset, along: str) -> xr.DataArray:
    """By time, 1 where some point's loss was above the envelope, 0 where none was, or NaN."""
    excess = forecasts["loss"] - forecasts["VaR_envelope"]
    return (excess > 0).any(along).where(excess.notnull().any(along))


def _binomial_p_value(hits: Array, count: Array, alpha: Array) -> Array:
    hits, count = hits.astype(int), count.astype(int)
    tail = np.minimum(bdtr(hits, count, alpha), bdtrc(hits - 1, count, alpha))
    return np.where(count > 0, np.minimum(2 * tail, 1.0), np.nan)


def judge_envelope(forecasts: xr.Dataset) -> dict[str, xr.Variable]:
    """The variables that a backtest of curves adds. The test takes periods that do not overlap."""
    if (along := curve_dim(forecasts)) is None or "VaR_envelope" not in forecasts:
        return {}
    dim, passed = forecasts.attrs.get("dim", "time"), passes(forecasts, along)
    passed = passed if "alpha" in passed.dims else passed.expand_dims("alpha", axis=-1)
    apart = passed.isel({dim: slice(None, None, int(forecasts.attrs.get("horizon", 1)))})
    tested = apart.sum(dim), apart.count(dim), passed["alpha"]
    p_value = xr.apply_ufunc(_binomial_p_value, *tested, dask="parallelized", output_dtypes=[float])
    found = passed.count(dim), passed.sum(dim).astype(int), p_value
    return {
        name: xr.Variable(array.dims, array.data, {"long_name": meaning, "units": "1"})
        for (name, meaning), array in zip(_MEANINGS.items(), found, strict=True)
    }
