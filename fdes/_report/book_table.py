"""A portfolio as rows: the book, its groups and its positions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._labels import show_label
from fdes._portfolio.stress import WINDOW
from fdes._reading.request import listing
from fdes._report.numbers import MISSING
from fdes._status import EXPLANATIONS, Status

CARE = "Take care: "
PARTS = ("value", "ES_contribution", "ES_standalone")
_OF_THE_BOOK = (
    *("VaR", "ES", "VaR_lower", "VaR_upper", "ES_lower", "ES_upper"),
    *("diversification", "stressed_ES", "stress_start", "stress_end"),
)


def by_level(result: xr.Dataset) -> list[xr.Dataset]:
    if "alpha" not in result.dims:
        return [result]
    return [result.isel(alpha=i) for i in range(result.sizes["alpha"])]


def parts_of(level: xr.Dataset, dim: str) -> pd.DataFrame:
    """The positions or the groups at one level, from the largest contribution down."""
    prefix = "group_" if dim == "group" else ""
    columns = {name: np.atleast_1d(level[prefix + name].values) for name in PARTS}
    rows = pd.DataFrame({"name": np.atleast_1d(level[dim].values), **columns})
    if dim == "asset" and "asset_group" in level.coords:
        rows["group"] = level["asset_group"].values
    if dim == "asset" and "approximate" in level.coords:
        rows["approximate"] = level["approximate"].values > 0
    if dim == "asset" and "asset_as_of" in level.coords:
        rows["date"] = level["asset_as_of"].values
    rows["share_of_ES"] = rows["ES_contribution"] / level["ES"].item()
    return rows.sort_values(["ES_contribution", "ES_standalone"], ascending=False, kind="stable")


def _rows_at(level: xr.Dataset) -> pd.DataFrame:
    book: dict[str, Any] = {name: level[name].values[()] for name in _OF_THE_BOOK if name in level}
    book |= {
        "value": level["value"].values.sum(),
        "status": EXPLANATIONS[Status(level["status"].item())],
    }
    parts = [pd.DataFrame([{"kind": "book", "name": "Book", **book}])]
    for kind, dim in (("group", "group"), ("position", "asset")):
        if dim in level.coords:
            rows = parts_of(level, dim).assign(kind=kind, status=book["status"])
            if "approximate" in rows:
                rows.loc[rows["approximate"], "status"] = "the stand-alone ES is approximate"
            if "date" in rows:
                rows.loc[rows["date"] < rows["date"].max(), "status"] = "the last price is stale"
            rows.loc[rows["ES_standalone"].isna(), "status"] = "no stand-alone estimate"
            if "no_contributions" in level.attrs:
                rows["status"] = "the model cannot split its ES"
            parts.append(rows)
    return pd.concat(parts).assign(alpha=level["alpha"].item())


def book_rows(result: xr.Dataset) -> pd.DataFrame:
    rows = pd.concat(map(_rows_at, by_level(result)), ignore_index=True)
    rows = rows.assign(horizon=int(result.attrs["horizon"]), units=result["ES"].attrs["units"])
    if "as_of" in result.coords:
        as_of = result["as_of"].values[()]
        rows["date"] = rows["date"].fillna(as_of) if "date" in rows else as_of
    columns = ["kind", "name", "group", "date", "alpha", "horizon", "value", *_OF_THE_BOOK[:6]]
    columns += ["ES_contribution", "share_of_ES", "ES_standalone", *_OF_THE_BOOK[6:]]
    return rows.filter([*columns, "units", "status"])


def money(value: float, level: xr.Dataset, units: bool = False) -> str:
    """An amount with as many decimals as the book's ES needs, so that columns line up."""
    if np.isnan(value):
        return MISSING
    size = np.nan_to_num(abs(level["ES"].item())) or 1.0
    text = f"{value:z,.{max(3 - int(np.floor(np.log10(size))), 0)}f}"
    name = level["ES"].attrs["units"] if units else "currency"
    return text + {"currency": "", "percent": "%"}.get(name, f" {name}")


def headline(level: xr.Dataset) -> list[str]:
    """The book's risk at one level, in sentences."""

    def said(name: str) -> str:
        text = money(level[name].item(), level, units=True)
        if f"{name}_lower" in level and not np.isnan(level[f"{name}_lower"].item()):
            lower, upper = (
                money(level[f"{name}_{end}"].item(), level) for end in ("lower", "upper")
            )
            text += f" ({100 * level.attrs['confidence']:g}% limits {lower} to {upper})"
        return text

    horizon = level.attrs["horizon"]
    period = "the next period" if horizon == 1 else f"the next {horizon} periods"
    dated = f" after {show_label(level['as_of'].values[()])}" if "as_of" in level.coords else ""
    when = f"At {100 * level['alpha'].item():g}%, for {period}{dated}"
    lines = [f"{when}: VaR {said('VaR')}, ES {said('ES')}."]
    if code := level["status"].item():
        lines.append(f"{CARE}{EXPLANATIONS[Status(code)]}.")
    gain = level["diversification"].item()
    if (alone := gain + level["ES"].item()) > 0 and level["value"].size > 1:
        about = "about " * ("approximate" in level.coords)
        lines.append(
            f"Held alone, the positions have an ES of {about}{money(alone, level, True)} in all; "
            f"diversification takes off {said('diversification')} ({gain / alone:.0%})."
        )
    if "stressed_ES" in level:
        start, end = (show_label(level[f"stress_{end}"].values[()]) for end in ("start", "end"))
        lines.append(f"Stressed ES is {said('stressed_ES')}, on the days from {start} to {end}.")
        if WINDOW * level["alpha"].item() < 1:
            lines.append(f"{CARE}{WINDOW} days are too few for this level; it is their worst.")
    return lines


def caveat(level: xr.Dataset) -> str:
    """Why a contribution exceeds the stand-alone ES, where one clearly does."""
    rows = parts_of(level, "asset")
    above = rows["name"][rows["ES_contribution"] > 1.05 * rows["ES_standalone"]].tolist()
    if not above:
        return ""
    return (
        f"The contribution exceeds the ES alone for {listing(above, 5)}: contributions scale past "
        "days by the book's volatility, and the ES alone by the position's own."
    )


def shown_parts(level: xr.Dataset, dim: str, most: int) -> pd.DataFrame:
    """At most `most` rows of `parts_of`: those that matter least are added up in the last."""
    rows = parts_of(level, dim)
    if len(rows) <= most:
        return rows
    size = rows["ES_contribution"].fillna(rows["ES_standalone"]).abs()
    kept = size.rank(method="first", ascending=False, na_option="bottom") < most
    rest = rows.loc[~kept, [*PARTS, "share_of_ES"]].sum(skipna=False).to_dict()
    rest |= {"name": f"{(~kept).sum():,} others", "group": ""}
    return pd.concat([rows[kept], pd.DataFrame([rest]).filter(rows.columns)])


def text_table(level: xr.Dataset, dim: str, most: int) -> tuple[list[str], list[list[str]], int]:
    """A header and rows to print, and how many of the columns are names."""
    rows = shown_parts(level, dim, most)
    names = {"Group" if dim == "group" else "Position": rows["name"]}
    if "group" in rows:
        names["Group"] = rows["group"]
    amounts = {name: [money(value, level) for value in rows[name]] for name in PARTS}
    columns = names | {"Value": amounts["value"]}
    if rows["ES_contribution"].notna().any():
        columns["ES contribution"] = amounts["ES_contribution"]
        columns["Share of ES"] = rows["share_of_ES"].map("{:z.1%}".format)
    columns["ES alone"] = amounts["ES_standalone"]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)], len(names)
