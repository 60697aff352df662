"""The labels of time in pandas, xarray and scikit-fda objects."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._reading.date_spellings import read_days
from fdes._reading.request import Request
from fdes._types import Array

_DATE_LIKE = re.compile(r"\w+[/.\- ]\w+[/.\-, ]+\d{2,4}")
_YEAR_FIRST = re.compile(r"\d{4}-?[-QWM]\d")


def plain_labels(labels: pd.Index) -> Any:
    values = labels.to_numpy()
    return np.array([str(label) for label in values], object) if values.dtype == object else values


def _as_days(labels: pd.Index) -> Array | None:
    """Text as dates, by the rules for files; None if it is no dates, or could be two."""
    try:
        return read_days([str(label) for label in labels], str, Request()).astype("M8[s]")
    except InputError:
        return None


def time_coordinate(labels: pd.Index, name: str, dim: str) -> tuple[str, Any, dict[str, str]]:
    """Naive wall-clock times where the labels are times of any kind, with their zone as a note."""
    if dim == "query":
        return dim, plain_labels(labels), {}
    if isinstance(labels, pd.PeriodIndex):
        end = labels.to_timestamp(how="end").normalize()
        labels = end if end.is_unique else labels.to_timestamp()
    elif labels.inferred_type in ("string", "date", "datetime"):
        try:
            labels = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        except (ValueError, TypeError):
            if _DATE_LIKE.search(str(labels[0])):
                if (days := _as_days(labels)) is None:
                    raise InputError(
                        f"{name} has dates as text, such as {labels[0]!r}, whose order cannot be "
                        "checked; convert them with pandas.to_datetime"
                    ) from None
                labels = pd.DatetimeIndex(days)
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        return dim, labels.tz_localize(None).to_numpy(), {"time_zone": str(labels.tz)}
    return dim, plain_labels(labels), {}


def comparable(times: pd.Index) -> pd.Index | None:
    """Labels whose order is that of time; None for names, which have no order.

    Dates of other calendars, weeks, months and quarters are kept as text, but have an order.
    """
    if times.inferred_type != "string":
        return times
    if times.str.len().nunique() == 1 and times.str.match(_YEAR_FIRST).all():
        return times
    days = _as_days(times) if re.search(r"(19|20)\d\d|[A-Za-z]{3}-\d\d$", times[0]) else None
    return None if days is None else pd.Index(days)
