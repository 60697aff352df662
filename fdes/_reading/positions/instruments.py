"""What each position is: a holding with prices, cash, a future, a bond or an option."""

import difflib
import re

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.cells import is_date
from fdes._reading.headings import heading, says, without
from fdes._reading.positions.columns import Sheet
from fdes._reading.positions.sheet import Names
from fdes._reading.profile import each, is_blank
from fdes._reading.request import Request, listing, quoted
from fdes._reading.times import read_column
from fdes._types import Array

_CURRENCY_NAME = "|".join([*lexicon.CURRENCY_NAMES, lexicon.CURRENCY_NICKNAMES])
_NO_TICKERS = {*lexicon.CURRENCY_SIGNS.values(), "CHF"}  # Codes such as COP are tickers too.


def is_cash(text: str) -> bool:
    """Whether a text says cash and nothing else, unlike "Cash Converters"."""
    words = heading(text).words
    rest = without(f"{lexicon.CASH}|{_CURRENCY_NAME}|{lexicon.BESIDE_CASH}", words)
    named = says(f"{lexicon.CASH}|^({_CURRENCY_NAME})$", words) and not rest
    return named or says(lexicon.CASH_FUND, text) or text.lower().startswith("cash:")


def _cash(sheet: Sheet, risky: Array, request: Request) -> Array:
    """Among the lines that are not known to be `risky`."""
    quantity, value, price = (sheet.numbers(role) for role in ("quantity", "value", "price"))
    at_par = (price == 1) | ((quantity == value) & (value != 0))
    traded = risky | ((price > 0) & ~at_par & (price != 100))
    no_units = at_par | (
        np.isnan(quantity) & (("quantity" in sheet.sizes) | each(is_blank, sheet.names))
    )
    # A word that shares have too, as in an account of the type Cash, tells nothing.
    shared = {cell for its in sheet.others for cell in its.cells[traded]}
    cash = np.zeros(len(risky), bool)
    for i in np.flatnonzero(~risky).tolist():
        name, texts = sheet.names[i], [*sheet.row(i), sheet.sections[i]]
        cash[i] = (
            is_cash(name)
            or bool(re.fullmatch(lexicon.CASH_TICKER, name))
            or (name in lexicon.CURRENCIES and name == sheet.currencies[i])
            or (name in _NO_TICKERS and not traded[i])
            or any(says(lexicon.CASH_FUND, text) for text in texts)
            or (not traded[i] and any(is_cash(text) for text in texts if text not in shared))
            or (no_units[i] and any(says(lexicon.CASH, x) for x in texts if x not in shared))
        )
        if not cash[i] and (price[i] == 1 or (at_par[i] and is_blank(name))):
            cash[i] = True
            request.caution(
                f"line {sheet.lines[i]} ({listing(sheet.row(i), 4)}) is taken as a cash fund, "
                "since a unit of it is worth 1"
            )
    return cash


def marks(sheet: Sheet, pattern: str) -> Array:
    """On each line, the cell or the title that is a word such as "Put". A group's name is free."""
    texts = [
        its.cells
        for its in sheet.others
        if not its.is_numeric and its.heading.words not in lexicon.FREE_GROUPS
    ]
    cells = np.column_stack([*texts, sheet.sections])
    return np.where(each(lambda cell: says(pattern, cell), cells), cells, "").max(axis=1)


def _years(sheet: Sheet, today: pd.Timestamp) -> Array:
    """Each maturity in years, from a number, a tenor such as 6M, or a date."""

    def of_tenor(cell: str) -> float:
        tenor = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]+)", cell.lower())
        return float(tenor[1]) * lexicon.YEARS_IN.get(tenor[2], np.nan) if tenor else np.nan

    texts = sheet.texts("maturity")
    years = each(of_tenor, texts, float)
    if (dated := each(lambda cell: is_date(cell) or re.fullmatch(r"20\d{6}", cell), texts)).any():
        ends = read_column("date", pa.array(texts[dated], pa.string()), Request()).values
        years[dated] = (ends - today.to_datetime64()) / np.timedelta64(1, "D") / 365.25
    return np.where(np.isnan(years), sheet.checked("maturity", np.isnan(years)), years)


def _refuse_unpriced(unknown: Array, names: Names) -> None:
    if len(unknown):
        near = difflib.get_close_matches(unknown[0], names.labels, 1, 0.7)
        hint = f" (is {quoted(unknown[0])} {quoted(near[0])}?)" if near else ""
        raise InputError(
            f"there are no prices for {listing(list(dict.fromkeys(unknown)), 20)}{hint}; add them "
            "to the prices. Cash needs none if it is named Cash, nor a bond with a duration"
        )


def instruments(sheet: Sheet, names: Names, today: pd.Timestamp, request: Request) -> pd.DataFrame:
    """The name and the terms of each line. An export may give a share a delta or a duration."""
    own = each(names.find, sheet.names, object)
    priced, by_underlying = sheet.labels.astype(bool), sheet.labels != own
    future, mark = marks(sheet, lexicon.FUTURE).astype(bool), marks(sheet, lexicon.OPTION)
    strikes = [its.values > 0 for its in sheet.others if says("strike", its.heading.text)]
    spelled = by_underlying & each(lambda name: re.search(lexicon.OPTION_NAME, name), sheet.names)
    option = np.any([mark.astype(bool), spelled, *strikes], axis=0)
    derived = option | by_underlying | sheet.is_plain
    duration = sheet.checked("duration", sheet.is_plain | ~(priced & names.are_priced))
    bond = (np.abs(duration) > 1) | (np.isfinite(duration) & sheet.is_plain)
    cash = _cash(sheet, (priced & names.are_priced) | future | option | bond, request)
    bond |= ~cash & (np.abs(duration) > 0)
    table = pd.DataFrame({"name": np.where(own, own, sheet.names), "cash": cash}, sheet.lines)
    for role in ("delta", "gamma", "vega"):
        table[role] = sheet.checked(role, derived)
    for i in np.flatnonzero(option & table["delta"].isna()).tolist():
        raise InputError(
            f"{quoted(sheet.names[i])} is marked {quoted(mark[i] or 'option')}, and an option "
            "needs the columns underlying, quantity, multiplier and delta"
        )
    for i in np.flatnonzero(each(is_blank, sheet.names) & ~own.astype(bool)).tolist():
        if not cash[i]:
            raise InputError(f"line {sheet.lines[i]} ({listing(sheet.row(i))}) has no name")
        table.iloc[i, 0] = next((cell for cell in sheet.row(i) if is_cash(cell)), "Cash")
    for role in ("underlying", "implied"):
        typed = np.where(derived | ~(priced | cash | bond), sheet.texts(role), "")
        found = each(names.find, typed, object) if names.are_priced else typed
        _refuse_unpriced(typed[typed.astype(bool) & ~found.astype(bool)], names)
        table[role] = np.where((found == own) & (role == "underlying"), "", found)
    _refuse_unpriced(sheet.names[~(priced | cash | bond)], names)
    maturity = np.full(len(own), np.nan)
    maturity[bond] = _years(sheet.take(bond), today)
    return table.assign(duration=np.where(bond, duration, np.nan), maturity=maturity, future=future)
