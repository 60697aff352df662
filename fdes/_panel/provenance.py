"""What a result says of its data: where they came from, and when each series ends."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import DATA_WARNINGS
from fdes._types import Array

AS_OF = {"long_name": "time of the last observation", "standard_name": "time"}


def origin(y: xr.DataArray | xr.Dataset) -> dict[str, str]:
    """The input's name, its kind of return and how it was read, as far as the series knows."""
    names = ("input", "return_kind", "reading_rules", "curve_dim", DATA_WARNINGS)
    return {name: str(y.attrs[name]) for name in names if name in y.attrs}


def _last_time(times: Array, values: Array) -> Array:
    seen = ~np.isnan(values[..., ::-1])
    return np.where(
        seen.any(axis=-1), times[::-1][seen.argmax(axis=-1)], np.array("NaT", times.dtype)
    )


def as_of(y: xr.DataArray, dim: str) -> dict[str, Any]:
    """The coordinate `as_of`, if `y` is dated; lazy if `y` is."""
    if dim not in y.indexes or y[dim].dtype.kind != "M":
        return {}
    times = y[dim].values
    last = xr.apply_ufunc(
        partial(_last_time, times),
        y.variable,
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[times.dtype],
    )
    return {"as_of": xr.Variable(last.dims, last.data, AS_OF)}
