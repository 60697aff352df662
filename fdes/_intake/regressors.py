"""Regressors built from a series of realised volatility."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, check_count
from fdes._intake.labels import as_series, locate
from fdes._intake.returns import history


def _with_next_period(times: pd.Index) -> pd.Index:
    """`times` and a guess at the next one, which only has to come later than the last."""
    if len(times) < 2 or times.dtype.kind not in "iufM":
        return times
    step = (times[1:] - times[:-1]).min()
    on_weekdays = isinstance(times, pd.DatetimeIndex) and (times.day_of_week < 5).all()
    if on_weekdays and step == pd.Timedelta(days=1):
        step = pd.offsets.BDay()
    return times.append(times[-1:] + step).astype(times.dtype)


def volatility_regressors(
    volatility: Any, *, week: int = 5, month: int = 25, dim: str = "time"
) -> xr.DataArray:
    """The last day's, week's and month's mean volatility before each time (Corsi 2009).

    Parameters
    ----------
    volatility : realised volatility, not variance; one series or a panel.
    week, month : how many valid days each mean covers; the defaults are Barendse's (2017).
    dim : the dimension of the observations.

    The result has the dimensions ``(time, ..., covariate)`` and serves as `X`: row t uses only
    earlier days, and the first `month` rows are NaN. If the times are dates or numbers, one more
    row follows for the next period, so that ``fit.predict()`` needs no argument.

    >>> import pandas as pd
    >>> days = pd.bdate_range("2024-01-02", periods=4)
    >>> X = fdes.volatility_regressors(pd.Series([1.0, 2.0, 3.0, 6.0], days), week=2, month=4)
    >>> X.sel(time="2024-01-08").values
    array([6. , 4.5, 3. ])
    """
    check_count("week", week, 2)
    check_count("month", month, week + 1)
    series = as_series(volatility, "volatility", dim)
    if series.chunks is None and (negative := series.values < 0).any():
        raise InputError(
            f"volatility holds a negative value, {locate(series, negative)}; "
            "pass realised volatility, or the absolute value of returns"
        )
    if dim in series.indexes:
        series = series.reindex({dim: _with_next_period(series.indexes[dim]).to_numpy()})
    past = history(series, month, dim=dim)
    days = {"daily": 1, "weekly": week, "monthly": month}
    means = [past.isel(lag=slice(-n, None)).mean("lag", skipna=False) for n in days.values()]
    result = xr.concat(means, "covariate").assign_coords(covariate=np.array(list(days), object))
    result.attrs = {"long_name": "mean realised volatility over the days before"}
    if "units" in series.attrs:
        result.attrs["units"] = series.attrs["units"]
    return result.transpose(dim, ..., "covariate")
