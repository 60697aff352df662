"""One table of positions as rows of the plain table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.cells import CURRENCY, is_date
from fdes._reading.headings import heading, says
from fdes._reading.positions.columns import SIZES, Form, Sheet
from fdes._reading.positions.instruments import instruments, marks
from fdes._reading.positions.reconcile import Lines, reconcile
from fdes._reading.positions.rows import check_totals, sort_rows
from fdes._reading.positions.sheet import Names
from fdes._reading.positions.sides import find_shorts
from fdes._reading.positions.sizes import choose_sizes
from fdes._reading.profile import Column
from fdes._reading.request import NO_COLUMN, Request, listing, quoted
from fdes._reading.times import read_column
from fdes._types import Array

_SCALE_IN_A_TITLE = re.compile(
    r"(?i)\bin (\S{1,3} ?)?(thousands|millions|billions|lakhs|lacs|crores|['’]?000s?)\b"
    r"|\b[ie]n (tsd|tausend|mio|mrd|milli(ers|ons|onen)|[tkm]eur|tchf)\b|\b000['’]?s omitted"
    r"|\b(units?|scale):? (thousands|millions)\b"
    rf"|(?<![a-z]){CURRENCY} ?['’]?(1?000s?|k|mn?|mm|mio|bn|thousands|[mb]illions)\b(?![&/-])"
)
_DATE_IN_A_TITLE = r"(\d+[-./]\w+[-./]\d+|\d\d?\.? \w{3,9} \d{4}|\w{3,9}\.? \d\d?,? \d{4})"
_REMARK = r".{50}|\d:\d\d|^\W*$"  # A disclaimer, a time or a rule is no position without a size.


@dataclass
class Entries:
    table: pd.DataFrame  # The plain columns, and those that tell a name's lines apart.
    sizes: str
    percent: bool
    currency: str
    titles: list[str]  # Lines of text that may be positions without a size.
    groups: str | None  # The heading of their column.


def _scale_in_title(text: str) -> float:
    """The factor in a line about the whole table, such as "All figures in thousands"."""
    return heading(said[0]).scale if (said := _SCALE_IN_A_TITLE.search(text)) else 1.0


def _last_prices(prices: pd.DataFrame | None, labels: Array, dates: Array | None = None) -> Array:
    """Of each line's series, up to its date if it has one."""
    found = np.full(len(labels), np.nan)
    if prices is None:
        return found
    ends = np.full(len(labels), len(prices))
    if dates is not None and prices.index.dtype.kind == "M":
        ends = prices.index.normalize().searchsorted(dates, "right")
    matrix, places = prices.to_numpy(), prices.columns.get_indexer(labels)
    known = (places >= 0) & (ends > 0)
    found[known] = matrix[ends[known] - 1, places[known]]
    for i in np.flatnonzero(known & np.isnan(found)):
        series = matrix[: ends[i], places[i]]
        found[i] = next(iter(series[~np.isnan(series)][-1:]), np.nan)
    return np.where(found > 0, found, np.nan)


def _group_column(sheet: Sheet, form: Form, side: Column | None) -> Column | None:
    if form.group_column is not None:
        named = form.group_column != NO_COLUMN
        return sheet.columns[sheet.place(form.group_column, "group_column")] if named else None
    found = [its for its in sheet.others if its.heading.role == "group" and its is not side]
    return min(found, key=lambda its: len(set(its.cells)) == 1, default=None)


def _dates(sheet: Sheet, keys: list[Array], request: Request) -> Array | None:
    """Each line's date, if the list holds the books of several. `keys` tell positions apart."""
    column, texts = sheet.first("date"), sheet.texts("date")
    if column is None and len(set(sheet.sections)) > 1:
        parts = pd.Series(sheet.sections).str.extract(rf"(.*?){_DATE_IN_A_TITLE}(.*)")
        if parts.notna().all(axis=None) and (parts[0] + parts[2]).nunique() == 1:
            texts = parts[1].to_numpy(object)
    if len(dates := sorted(set(texts) - {""})) < 2:
        return None
    keys = [*keys, sheet.sections] if column else keys
    positions, entries = (len(set(zip(*own, strict=True))) for own in (keys, [*keys, texts]))
    if positions == entries and column and not sheet.is_plain:
        request.caution(f"the positions of all these dates are counted: {listing(dates)}")
        return None
    remedy = "head that column 'Purchase date' if the lines are lots of one book"
    if column and column.heading.words in lexicon.SURE_DATES:
        # The date of a book has most of its names, and a date of purchase has few.
        sparse = entries / len(dates) <= positions / 2
        if positions == entries:
            request.caution(
                f"each date is taken as a whole book, though none shares a name; {remedy}"
            )
        elif not sheet.is_plain and (sparse or (sheet.first("cost") and entries < 1.5 * positions)):
            raise InputError(f"names come again on other dates; {remedy}, or else 'As of'")
    for i in np.flatnonzero(texts == ""):
        raise InputError(f"line {sheet.lines[i]} has no date")
    try:
        return read_column("date", pa.array(texts, pa.string()), Request()).values
    except InputError as error:  # Its remedies are options for the prices.
        cause = re.split("[;,] ", re.sub(r" \(line .*?\)", "", str(error)))[0]
        raise InputError(f"{cause}; write every date in the form 2024-06-28") from None


def _signed_sizes(sheet: Sheet, table: pd.DataFrame, market: Array) -> Array:
    """The number that bears each line's sign. That of a future's profit is not its side."""
    cash, sizes = table["cash"].to_numpy(), sheet.scaled(sheet.kind)
    sheet.checked(sheet.kind, np.ones(len(sizes), bool))
    if sheet.kind == "quantity":
        sizes = np.where(cash & np.isfinite(sheet.numbers("value")), sheet.numbers("value"), sizes)
    elif sheet.kind == "value":
        quantity, notional = sheet.checked("quantity", np.isnan(sizes)), sheet.scaled("notional")
        counts, multiplier = sheet.numbers("quantity"), sheet.numbers("multiplier")
        held = np.where(np.isnan(counts) | (notional < 0), notional, counts)
        full = np.fmax(np.abs(notional), np.abs(counts * multiplier * market))
        profit = np.isfinite(held) & ((sizes == 0) | (np.abs(sizes) < full / 2))
        profit &= (table["future"] | (multiplier > 1) | np.isfinite(notional)) & table[
            "delta"
        ].isna()
        sizes = np.where(profit, held, np.where(np.isnan(sizes), quantity, sizes))
    if (blank := np.isnan(sizes) & ~cash).any():
        raise InputError(
            f"there is no size for {listing(sheet.names[blank])}; write 0 for a closed position"
        )
    return np.nan_to_num(sizes)


def _warn_of_second_list(sheet: Sheet, names: Names, side: Column | None, request: Request) -> None:
    """Speak of names with prices and sizes of their own, beside the positions that were read."""
    for column, after in zip(sheet.columns, sheet.columns[1:], strict=False):
        # A side, a class or a rating may be spelled like a stock.
        free = column.heading.role in ("", "name") and not says(
            lexicon.NO_SIDE, column.heading.text
        )
        if free and column is not side and column in sheet.others and column.texts:
            listed = column.cells.astype(bool)
            found = set(map(names.find, set(column.cells[listed & np.isfinite(after.values)])))
            if len(found - {"", *sheet.labels}) == listed.sum():
                others = listing(column.cells[listed])
                request.caution(f"a second list is not read: {others}. Put all in one column.")


def entries(
    whole: Sheet,
    names: Names,
    prices: pd.DataFrame | None,
    above: str,
    form: Form,
    request: Request,
) -> Entries:
    """`above` is the text above the table."""
    sample = whole.take(whole.labels.astype(bool)) if whole.labels.any() else whole
    sizes = choose_sizes(sample, whole, _last_prices(prices, sample.labels), form)
    whole = replace(whole, sizes=sizes, forced=form.size_column is not None)
    rows = sort_rows(whole, request)
    whole = replace(whole, sections=rows.sections)
    sheet = whole.take(rows.held)
    dated = prices is not None and prices.index.dtype.kind == "M"
    today = prices.index[-1] if prices is not None and dated else pd.Timestamp.today()
    table = instruments(sheet, names, today, request)

    signed = _signed_sizes(sheet, table, _last_prices(prices, sheet.labels))
    risky = (signed != 0) & ~table["cash"].to_numpy()
    short, side = find_shorts(sheet, signed, risky, rows.sides[rows.held], request)
    said, kind = sheet.size.heading, next(x for x in SIZES if SIZES[x] == sheet.kind)
    request.note(f"{kind} from {quoted(said.text)}" if said.text else f"the sizes are {kind}")
    check_totals(whole, rows, short & (signed > 0), request)
    _warn_of_second_list(sheet, names, side, request)
    if (closed := risky & marks(sheet, "^closed$").astype(bool)).any():
        request.caution(f"these are marked as closed, yet counted: {listing(sheet.names[closed])}")
    group = _group_column(sheet, form, side)
    groups = np.full(len(table), None) if group is None else group.cells
    dates = _dates(sheet, [table["name"].to_numpy(), groups, *sheet.accounts], request)
    table["date"] = pd.NaT if dates is None else dates

    scale = 1.0 if kind == "weights" else said.scale
    if scale == 1 and kind == "values":
        units = (
            x for x in sheet.others if len(x.texts) == 1 and says("unit|scale", x.heading.text)
        )
        scale = _scale_in_title(
            " ".join([above, *rows.titles, *(f"in {min(x.texts)}" for x in units)])
        )
    if scale > 1:
        request.note(f"in units of {scale:,.0f}")
    lines = Lines(sheet, table, _last_prices(prices, sheet.labels, dates), scale, request)
    reconcile(lines)
    sign = np.where(short, -1.0, 1.0)
    if kind == "weights":
        table["weight"] = sign * np.nan_to_num(lines.weight)
    else:
        table["value"] = sign * np.where(lines.cash, np.nan_to_num(lines.value), lines.value)
        table["quantity"] = sign * lines.quantity

    lots = [x.cells for x in sheet.others if x.heading.role == "lot" or x.heading.words == "type"]
    costs = [its.cells for its in sheet.others if its.heading.role == "cost"]
    other_dates = [
        its.cells
        for its in sheet.others
        if its.heading.role not in ("lot", "date") and its.says(is_date).any()
    ]
    table = table.assign(
        multiplier=np.where(lines.multiplier == 1, np.nan, lines.multiplier),
        currency=lines.currency,
        price_currency=lines.price_currency,
        group=groups,
        section=sheet.sections,
        block=sheet.blocks,
        lot=list(zip(sheet.blocks, *sheet.accounts, *lots, strict=True)),
        costs=list(zip(sheet.labels, *costs, strict=True)),
        other_dates=list(zip(sheet.labels, *other_dates, strict=True)),
    )
    titles = [x for x in rows.titles if not re.search(_REMARK, x) and _scale_in_title(x) == 1]
    percent = "%" in sheet.size.marks
    return Entries(table, kind, percent, lines.base, titles, group.heading.text if group else None)
