"""Symmetric noise laws with known VaR and ES, and the Dataset that a simulation returns."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from fdes._types import Array


def normal_risk(alpha: Array) -> tuple[Array, Array]:
    var = stats.norm.isf(alpha)
    return var, stats.norm.pdf(var) / alpha


def student_risk(alpha: Array, df: float) -> tuple[Array, Array]:
    var = stats.t.isf(alpha, df)
    return var, stats.t.pdf(var, df) * (df + var**2) / ((df - 1) * alpha)


def laplace_risk(alpha: Array) -> tuple[Array, Array]:
    var = -np.log(2 * alpha)
    return var, var + 1


def simulation(
    alpha: Array, coords: dict[str, Any], **variables: tuple[Any, Array, str]
) -> xr.Dataset:
    """A Dataset from (dimensions, values, description) for each variable."""
    return xr.Dataset(
        {
            k: (dims, v, {"long_name": text, "units": "1"})
            for k, (dims, v, text) in variables.items()
        },
        {"alpha": ("alpha", alpha, {"long_name": "tail probability", "units": "1"}), **coords},
    )
