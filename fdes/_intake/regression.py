"""A table as the response and the covariates of a regression."""

import pandas as pd

from fdes._errors import InputError
from fdes._reading.header_rows import match_name
from fdes._reading.request import listing


def split_table(
    table: pd.DataFrame, response: str, shift: int, lagged: bool
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The response, and the other columns from `shift` rows before it, if there are any."""
    table = table.rename(columns=str).sort_index(kind="stable")
    names = list(table.columns)
    if (place := match_name(response, names)) is None:
        raise InputError(f"--response {response!r} is not among the columns read: {listing(names)}")
    for name, column in table.items():
        if column.isna().all() or column.dtype.kind not in "fiub":
            trouble = "is empty" if column.isna().all() else "holds text"
            raise InputError(f"the column {name!r} {trouble}; name those to use with --columns")
    if shift >= len(table):
        raise InputError(f"--shift {shift} leaves none of the {len(table):,} rows")
    if not table.index.is_unique:
        if shift or lagged:
            raise InputError("dates repeat, so --shift and --lags have no meaning; leave them out")
        table = table.reset_index(drop=True)
    X = table.drop(columns=names[place]).shift(shift)
    return table[names[place]], X if X.shape[1] else None
