"""A result as the short table that a person reads: one row for each series and level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DATA_WARNINGS, InputError, data_warnings
from fdes._intake.calendars import ends_early
from fdes._report.book_table import book_rows
from fdes._report.standings import backtest_rows, comparison_rows
from fdes._report.tails import extremes_rows
from fdes._report.words import in_words
from fdes._status import EXPLANATIONS, Status
from fdes._types import FilePath
from fdes._writing.table import write_table

_RISK = ("VaR", "ES", "VaR_lower", "VaR_upper", "ES_lower", "ES_upper", "VaR_envelope")
_PATH = ("path_length", "path_total")
_ABOUT = ("title", "input", "return_kind", "model", "sign_convention", "source")


def stressed(result: xr.Dataset) -> xr.Dataset:
    """The part of what `estimate --stress` wrote that `Fit.stress` gave."""
    names = [str(name) for name, array in result.items() if "stress" in array.dims]
    risk = result[names].rename({name: name.replace("_stress", "") for name in names})
    risk.attrs = {key: value for key, value in result.attrs.items() if key != "bootstrap"}
    return risk


def _next_period(result: xr.Dataset) -> xr.Dataset:
    """The risk of the period after the data where a result has it apart, under plain names."""
    if "next_date" in result.coords and "source" not in result["next_date"].attrs:
        result = result.drop_vars("next_date")  # It plays no part in this model.
    apart = "ES_next" in result
    stored = {
        str(name).replace("_next", ""): name for name in result if ("_next" in str(name)) == apart
    }
    risk = xr.Dataset(
        {name: result[stored[name]] for name in (*_RISK, *_PATH, "status") if name in stored}
    )
    if "as_of" in result:
        risk["as_of"] = result["as_of"].variable
    if "refit" in result.attrs and "n_observations" in result:
        trained = result["n_observations"] - result.attrs["min_train"]
        risk["periods_since_fit"] = (trained % result.attrs["refit"]).where(trained >= 0)
    return risk.compute()


def risk_rows(result: xr.Dataset) -> pd.DataFrame:
    """The rows of an estimate or of forecasts, each as it would be for its series alone."""
    if "ES_stress" in result:
        calm, dated = risk_rows(result.drop_dims("stress")), result.variables.keys() & {"as_of"}
        after = risk_rows(stressed(result).assign({name: result[name] for name in dated}))
        rows = pd.concat([calm, after], ignore_index=True)
        order = dict.fromkeys([*calm.columns[:1], "stress", *rows])
        by_series = np.argsort(pd.factorize(rows[calm.columns[0]])[0], kind="stable")
        return rows.loc[by_series, list(order)].fillna({"stress": ""}).reset_index(drop=True)
    risk = _next_period(result)
    if "alpha" not in risk.dims:
        risk = risk.expand_dims("alpha")
    dims = [*(dim for dim in risk["ES"].dims if dim != "alpha"), "alpha"]
    rows = risk.to_dataframe(dims).reset_index()
    rows = rows.assign(
        horizon=int(result.attrs.get("horizon", 1)),
        units=risk["ES"].attrs.get("units", "1"),
        status=in_words(rows["status"]),
    ).replace({"units": {"1": "as in the input"}})
    if "periods_since_fit" in rows:
        rows["periods_since_fit"] = rows["periods_since_fit"].astype("Int64")
    columns = [*dict.fromkeys(["asset", *dims[:-1]]), "as_of", "alpha", "horizon", *_RISK]
    rows = rows.filter([*columns, "units", *_PATH, "periods_since_fit", "status", "next_date"])
    return rows.rename(columns={"asset": "series", "as_of": "date"})


def with_early_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """`risk_rows` whose status tells of a series that ends long before the others."""
    if "date" not in rows or not (early := ends_early(rows["date"].to_numpy())).any():
        return rows
    doubts = ("; " + rows["status"]).where(rows["status"] != EXPLANATIONS[Status.OK], "")
    flagged = "stale: the data end long before those of the other series" + doubts
    return rows.assign(status=rows["status"].where(~early, flagged))


def _panel_rows(result: xr.Dataset) -> pd.DataFrame:
    return with_early_ends(risk_rows(result))


_BUILDERS: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "estimate": _panel_rows,
    "forecast": _panel_rows,
    "portfolio": book_rows,
    "backtest": backtest_rows,
    "comparison": comparison_rows,
    "extremes": extremes_rows,
}


def about(result: xr.Dataset) -> dict[str, Any]:
    """What a table's reader must know of where it came from."""
    known = (name for name in _ABOUT if name in result.attrs)
    found = {name.replace("_", " "): np.asarray(result.attrs[name]).item() for name in known}
    lines = data_warnings(result.attrs).get(DATA_WARNINGS, "").splitlines()
    return found | {f"warning {i}": line for i, line in enumerate(lines, 1)}


def _add_sheets(result: xr.Dataset, workbook: Any) -> None:
    if result.attrs["fdes_kind"] == "portfolio":
        from fdes._report.book_workbook import add_book_sheets  # openpyxl is slow to import.

        add_book_sheets(result, workbook)


def table(result: xr.Dataset, path: FilePath | None = None) -> pd.DataFrame:
    """One row for each series and level, with the date, the limits and the status in words.

    Forecasts give the period after the data. `date` is that of a series' last observation, and
    `next_date` the day on which the next period is taken to end. The status also tells of a series
    that ends long before the others.

    Parameters
    ----------
    result : an estimate, forecasts, a backtest, extremes or a portfolio.
    path : also write the table, as ``.csv`` or ``.xlsx``. A workbook has a second sheet that
        names the input and the model, and repeats the warnings about the data. A portfolio's
        has a summary with a chart after that, and a sheet for each of its tables.

    >>> r = fdes.returns(fdes.datasets.load("indices"))
    >>> rows = fdes.table(fdes.Historical().fit(r).predict(), "risk.xlsx")
    >>> rows[["series", "date", "ES", "status"]].round({"ES": 2})
       series       date    ES status
    0   SP500 2018-12-31  3.65   fine
    1  NASDAQ 2018-12-31  4.68   fine
    """
    kind = result.attrs.get("fdes_kind") if isinstance(result, xr.Dataset) else None
    if kind not in _BUILDERS:
        raise InputError(
            f"table takes a result of the kind {', '.join(_BUILDERS)}; "
            f"got {kind or type(result).__name__}"
        )
    try:
        rows = _BUILDERS[kind](result)
    except KeyError as error:
        raise InputError(f"the {kind} is not complete: {error.args[0]}") from None
    if path is not None:
        write_table(rows, path, about(result), partial(_add_sheets, result))
    return rows
