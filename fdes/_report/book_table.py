"""A portfolio as rows: the book, its groups and its positions."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdes._intake.book_record import PREFIX
from fdes._labels import show_label
from fdes._portfolio.worst_year import WINDOW
from fdes._reading.request import counted
from fdes._report.numbers import MISSING
from fdes._report.words import confidence
from fdes._status import EXPLANATIONS, Status

PARTS = ("value", "ES_contribution", "ES_standalone")
_OF_THE_BOOK = (
    *("VaR", "ES", "VaR_lower", "VaR_upper", "ES_lower", "ES_upper"),
    *("diversification", "stressed_ES", "stress_start", "stress_end"),
)
_ADDED = ("capital", "VaR_percent", "ES_percent")  # After the columns that 0.2 had.
_KINDS = {
    "price": "Prices",
    "gamma": "Options' gamma",
    "volatility": "Implied volatility",
    "currency": "Currencies",
    "yield": "Yields",
}


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    names: int = 1  # How many of the first columns are no numbers.


def by_level(result: xr.Dataset) -> list[xr.Dataset]:
    if "alpha" not in result.dims:
        return [result]
    return [result.isel(alpha=i) for i in range(result.sizes["alpha"])]


def shock_columns(result: xr.Dataset) -> list[str]:
    shocks = np.atleast_1d(result["shock"].values) if "shock" in result.coords else ()
    return [f"loss in {name}" for name in shocks]


def sources_of(level: xr.Dataset) -> pd.DataFrame:
    """Contributions by kind of risk, each followed by its currencies, tenors or volatilities."""
    kinds = level["kind_ES_contribution"].to_series()
    factors, rows = level["factor_ES_contribution"].to_series(), []
    for kind, amount in kinds.items():
        rows.append(("kind of risk", _KINDS[kind], amount))
        if kind != "price":  # Those are the positions' own.
            own = factors[level["factor_kind"].values == kind]
            rows += [("series", name, part) for name, part in own.items()]
    found = pd.DataFrame(rows, columns=["kind", "name", "ES_contribution"])
    return found.assign(share_of_ES=found["ES_contribution"] / level["ES"].item())


def indented_sources(level: xr.Dataset) -> pd.DataFrame:
    rows = sources_of(level)
    return rows.assign(
        name=rows["name"].where(rows["kind"] != "series", "of which " + rows["name"])
    )


def trades_of(level: xr.Dataset) -> pd.DataFrame:
    columns = {"name": "trade", "value": "trade_value", "ES_change": "trade_ES_change"}
    return pd.DataFrame({new: np.atleast_1d(level[old].values) for new, old in columns.items()})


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
    if "shock" in level.coords:
        losses = level[f"{prefix}shock_contribution"].values.reshape(level["shock"].size, -1)
        rows[shock_columns(level)] = losses.T
    rows["share_of_ES"] = rows["ES_contribution"] / level["ES"].item()
    return rows.sort_values(["ES_contribution", "ES_standalone"], ascending=False, kind="stable")


def _rows_at(level: xr.Dataset) -> pd.DataFrame:
    book: dict[str, Any] = {
        name: level[name].values[()] for name in (*_OF_THE_BOOK, *_ADDED) if name in level
    }
    if "shock" in level.coords:
        book |= dict(zip(shock_columns(level), np.atleast_1d(level["shock_loss"]), strict=True))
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
    if "kind" in level.coords:
        parts.append(sources_of(level).assign(status=book["status"]))
    if "trade" in level.coords:
        trades = trades_of(level).assign(kind="trade")
        after = {name: level[f"{name}_after"].item() for name in ("VaR", "ES")}
        after |= {
            "value": book["value"] + trades["value"].sum(),
            "ES_change": after["ES"] - book["ES"],
        }
        whole = pd.DataFrame([{"kind": "after trades", "name": "Book after trades", **after}])
        parts.append(pd.concat([trades, whole]).assign(status=book["status"]))
    return pd.concat(parts).assign(alpha=level["alpha"].item())


def book_rows(result: xr.Dataset) -> pd.DataFrame:
    rows = pd.concat(map(_rows_at, by_level(result)), ignore_index=True)
    rows = rows.assign(horizon=int(result.attrs["horizon"]), units=result["ES"].attrs["units"])
    if "as_of" in result.coords:
        as_of = result["as_of"].values[()]
        rows["date"] = rows["date"].fillna(as_of) if "date" in rows else as_of
    columns = ["kind", "name", "group", "date", "alpha", "horizon", "value", *_OF_THE_BOOK[:6]]
    columns += ["ES_contribution", "share_of_ES", "ES_standalone", *_OF_THE_BOOK[6:]]
    return rows.filter([*columns, "units", "status", *_ADDED, "ES_change", *shock_columns(result)])


def decimals(level: xr.Dataset) -> int:
    """As many as the book's ES needs, so that columns of amounts line up."""
    size = np.nan_to_num(abs(level["ES"].item())) or 1.0
    return max(3 - int(np.floor(np.log10(size))), 0)


def money(value: float, level: xr.Dataset, units: bool = False) -> str:
    if np.isnan(value):
        return MISSING
    text = f"{value:z,.{decimals(level)}f}"
    return text + unit_suffix(level) * units


def unit_suffix(result: xr.Dataset) -> str:
    name = result["ES"].attrs["units"]
    return {"currency": "", "percent": "%"}.get(name, f" {name}")


def units_in_words(result: xr.Dataset) -> str:
    units = {"currency": "the currency of the positions", "percent": "percent of the book"}
    return units.get(result["ES"].attrs["units"], result["ES"].attrs["units"])


def horizon_in_words(result: xr.Dataset) -> str:
    """Such as "1 day" or "10 days". A result that does not know its period says "periods"."""
    return counted(int(result.attrs["horizon"]), result.attrs.get("period", "period"))


def is_as_held(result: xr.Dataset) -> bool:
    """Whether the record is that of dated positions."""
    return result.attrs.get("positions") == "dated"


def period_before(level: xr.Dataset, name: str) -> float:
    """The VaR or ES that was forecast for the last period; NaN if the record has none."""
    if (past := level.get(PREFIX + name)) is None or not past.size:
        return np.nan
    ended = "as_of" not in level.coords or np.max(past["time"].values) == level["as_of"].values
    return past.values.flat[-1] if ended else np.nan


def _cautions_at(level: xr.Dataset) -> Iterator[str]:
    if code := level["status"].item():
        yield f"{EXPLANATIONS[Status(code)]}."
    if "stressed_ES" in level and WINDOW * level["alpha"].item() < 1:
        yield f"the {WINDOW} days of the stressed ES are too few for this level; it is their worst."


def cautions(result: xr.Dataset) -> list[str]:
    """What is doubtful in the estimate itself, in sentences."""
    said = [result.attrs[name] for name in ("surprise", "no_contributions") if name in result.attrs]
    return [f"{text[0].upper()}{text[1:]}." for text in said] + [
        f"At {confidence(level['alpha'].item())}, {text}"
        for level in by_level(result)
        for text in _cautions_at(level)
    ]


def with_limits(level: xr.Dataset, name: str) -> str:
    text = money(level[name].item(), level, units=True)
    if f"{name}_lower" in level and not np.isnan(level[f"{name}_lower"].item()):
        lower, upper = (money(level[f"{name}_{end}"].item(), level) for end in ("lower", "upper"))
        text += f" ({100 * level.attrs['confidence']:g}% limits {lower} to {upper})"
    return text


def findings(level: xr.Dataset) -> list[str]:
    """What there is to say at one level besides VaR and ES, in sentences."""
    lines, said = [], partial(with_limits, level)
    if "capital" in level:
        shares = (f"{level[f'{name}_percent'].item():.2f}%" for name in ("VaR", "ES"))
        lines.append("VaR is {} and ES {} of the capital of {}.".format(*shares, said("capital")))
    if "ES_after" in level:
        change = level["ES_after"].item() / level["ES"].item() - 1
        after = f"VaR {said('VaR_after')}, ES {said('ES_after')} ({change:+z.1%})"
        lines.append(f"After the trades: {after}.")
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
    return lines


def headline(level: xr.Dataset) -> list[str]:
    """The book's risk at one level, in sentences."""
    dated = f" after {show_label(level['as_of'].values[()])}" if "as_of" in level.coords else ""
    when = (
        f"At {confidence(level['alpha'].item())} confidence, over {horizon_in_words(level)}{dated}"
    )
    return [
        f"{when}: VaR {with_limits(level, 'VaR')}, ES {with_limits(level, 'ES')}.",
        *findings(level),
        *(f"Take care: {text}" for text in _cautions_at(level)),
    ]


def shown_parts(level: xr.Dataset, dim: str, most: int) -> pd.DataFrame:
    """At most `most` rows of `parts_of`: those that matter least are added up in the last."""
    rows = parts_of(level, dim)
    if len(rows) <= most:
        return rows
    size = rows["ES_contribution"].fillna(rows["ES_standalone"]).abs()
    kept = size.rank(method="first", ascending=False, na_option="bottom") < most
    rest = (
        rows.loc[~kept, [*PARTS, "share_of_ES", *shock_columns(level)]].sum(skipna=False).to_dict()
    )
    rest |= {"name": f"{(~kept).sum():,} others", "group": ""}
    return pd.concat([rows[kept], pd.DataFrame([rest]).filter(rows.columns)])


def _as_text(title: str, columns: dict[str, Any], names: int = 1) -> TextTable:
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return TextTable(title, list(columns), rows, names)


def _amounts(values: Any, level: xr.Dataset) -> list[str]:
    return [money(value, level) for value in values]


def _contributions(rows: pd.DataFrame, level: xr.Dataset) -> dict[str, Any]:
    return {
        "ES contribution": _amounts(rows["ES_contribution"], level),
        "Share of ES": rows["share_of_ES"].map("{:z.1%}".format),
    }


def _parts_table(level: xr.Dataset, dim: str, most: int) -> TextTable:
    rows = shown_parts(level, dim, most)
    names = {"Group" if dim == "group" else "Position": rows["name"]}
    if "group" in rows:
        names["Group"] = rows["group"]
    columns = names | {"Value": _amounts(rows["value"], level)}
    if rows["ES_contribution"].notna().any():
        columns |= _contributions(rows, level)
    columns["ES alone"] = _amounts(rows["ES_standalone"], level)
    return _as_text("Groups" if dim == "group" else "Positions", columns, len(names))


def tables(level: xr.Dataset, most: int) -> Iterator[TextTable]:
    """The groups, positions, kinds of risk and trades at one level, as far as the book has them."""
    yield from (_parts_table(level, dim, most) for dim in ("group", "asset") if dim in level.coords)
    if "kind" in level.coords:
        rows = indented_sources(level)
        yield _as_text("Kinds of risk", {"Risk": rows["name"], **_contributions(rows, level)})
    if "trade" in level.coords:
        rows = trades_of(level)
        columns = {"Value": rows["value"], "Part in the change of ES": rows["ES_change"]}
        amounts = {name: _amounts(values, level) for name, values in columns.items()}
        yield _as_text("Trades", {"Trade": rows["name"], **amounts})


def shock_table(level: xr.Dataset, most: int) -> TextTable:
    """The book's loss in each shock, and below it those of the positions that it moves most."""
    rows, columns = parts_of(level, "asset"), shock_columns(level)
    rows = rows.loc[rows[columns].abs().max(axis=1).sort_values(ascending=False).index]
    losses = [np.atleast_1d(level["shock_loss"].values), *rows[columns].to_numpy()]
    names = ["Book", *rows["name"]]
    if len(rows) > most:
        names[most:], losses[most:] = [f"{len(names) - most:,} others"], [sum(losses[most:])]
    lines = [[name, *_amounts(own, level)] for name, own in zip(names, losses, strict=True)]
    return TextTable(
        "Losses in the shocks", ["Position", *np.atleast_1d(level["shock"].values)], lines
    )
