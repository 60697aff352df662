"""From a file or a Python object to a list of positions."""

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DataWarning, InputError, check_choice, note, warn
from fdes._portfolio import headings
from fdes._portfolio.lines import Lines, amounts, check_total, sort_lines
from fdes._portfolio.sheet import Names, Sheet, is_amount, locate, read_sheet
from fdes._portfolio.sides import side_column, with_signs
from fdes._reading.lexicon import plain
from fdes._reading.load import about
from fdes._reading.request import Request, counted, listing, option, quoted
from fdes._types import Array

NO_GROUP = "(no group)"


@dataclass(frozen=True)
class Form:
    """What the user says of the list, where it does not say so itself."""

    sizes: str | None = None
    size_column: str | None = None
    group_column: str | None = None

    def __post_init__(self) -> None:
        if self.sizes is not None:
            check_choice("sizes", self.sizes, headings.SIZES)


@dataclass(frozen=True, eq=False)
class Positions:
    """One entry for each line. A name may come again in another group."""

    names: list[str]  # As the prices spell them.
    sizes: Array  # Negative if short.
    kind: str  # One of headings.SIZES.
    groups: list[str] | None = None
    currency: str = ""
    percent: bool = False  # Whether weights are marked so.
    source: str = ""


def _chosen(sheet: Sheet, name: str, argument: str) -> int:
    found = [j for j, heading in enumerate(sheet.header) if heading.casefold() == name.casefold()]
    if len(found) != 1:
        raise InputError(
            f"{option(argument)} {quoted(name)} must name one of {listing(sheet.header)}"
        )
    return found[0]


def _size_columns(sheet: Sheet, form: Form) -> list[int]:
    """The column of sizes, or the pair of columns Long and Short."""
    if form.size_column is not None:
        return [_chosen(sheet, form.size_column, "size_column")]
    numeric = [
        j
        for j in range(len(sheet.header))
        if j != sheet.name_column and any(map(is_amount, sheet.column(j)))
    ]
    named = {j: said for j in numeric if (said := headings.size_named(sheet.header[j]))}
    if fitting := {j: said for j, said in named.items() if said[1] == form.sizes}:
        named = fitting
    best = [j for j in named if named[j] == min(named.values())]
    best = best or [j for j in numeric if not headings.is_no_size(sheet.header[j])]
    if sorted(headings.side_in(sheet.header[j]) for j in best) == [-1, 1]:
        return sorted(best, key=lambda j: -headings.side_in(sheet.header[j]))
    if len(best) != 1:
        if not any(sheet.header):
            raise InputError("it has several columns of numbers and no header; add one")
        raise InputError(
            f"it is unclear which of {listing([sheet.header[j] for j in best or numeric])} holds "
            f"the positions' sizes; name it with {option('size_column')}"
        )
    return best


def _sizes(sheet: Sheet, sized: list[int], request: Request) -> Array:
    columns = [amounts(sheet, j, request) for j in sized]
    blank = np.isnan(columns).all(axis=0)
    if len(sized) == 1:
        return columns[0]
    long, short = np.nan_to_num(columns)
    return np.where(blank, np.nan, long - np.abs(short))


def _refuse_options(sheet: Sheet) -> None:
    for row in sheet.rows.values():
        for j, cell in enumerate(row):
            if j != sheet.name_column and re.fullmatch("(?i)(put|call)( option)?|option", cell):
                raise InputError(
                    f"{quoted(row[sheet.name_column])} is marked {quoted(cell)}, and options are "
                    "not covered; give the value of its delta as a plain position"
                )


def _multipliers(sheet: Sheet, request: Request) -> Array | float:
    """The shares in one of each position's contracts."""
    for j, heading in enumerate(sheet.header):
        if headings.names_multiplier(heading):
            request.note(f"times {quoted(heading)}")
            return np.nan_to_num(amounts(sheet, j, request), nan=1.0)
    return 1.0


def _warn_of_second_list(sheet: Sheet, names: Names, taken: list[int | None]) -> None:
    """Speak of names with prices and sizes of their own, beside the positions that were read."""
    held = {names.find(name) for name in sheet.column(sheet.name_column)} | {None}
    for j, heading in enumerate(sheet.header[:-1]):
        if j in taken or headings.names_group(heading) or headings.is_no_side(heading):
            continue  # A side, a class or a rating may be spelled like a stock.
        pairs = [row[j : j + 2] for row in sheet.rows.values() if row[j]]
        found = {names.find(name) for name, size in pairs if is_amount(size)} - held
        if pairs and len(found) == len(pairs):
            others = listing([name for name, _ in pairs])
            warn(f"a second list is not read: {others}. Put all in one column.", DataWarning)


def _warn_of_several_dates(sheet: Sheet) -> None:
    for j, heading in enumerate(sheet.header):
        if headings.names_date(heading) and len(dates := sorted({*sheet.column(j)} - {""})) > 1:
            warn(f"the positions of all these dates are counted: {listing(dates)}", DataWarning)


def _scale(lines: Lines, heading: str, kind: str) -> float:
    """The factor in the heading of the sizes, or for values in a line above or below the table."""
    if kind != "values":
        return headings.scale_in(heading) if kind == "shares" else 1.0
    around = " ".join([lines.positions.titles, *lines.skipped])
    return own if (own := headings.scale_in(heading)) > 1 else headings.scale_in_title(around)


def _groups(
    lines: Lines, form: Form, taken: list[int | None], request: Request
) -> list[str] | None:
    sheet = lines.positions
    if form.group_column is None:
        found = [
            j
            for j, heading in enumerate(sheet.header)
            if j not in taken
            and headings.names_group(heading)
            and not headings.size_named(heading)
            and not (headings.is_no_size(heading) and plain(heading) != "book")
        ]
        found.sort(key=lambda j: len(set(sheet.column(j))) == 1)
    else:
        found = (
            []
            if form.group_column == "none"
            else [_chosen(sheet, form.group_column, "group_column")]
        )
    if not found:
        headed = all(lines.sections) and len(set(lines.sections)) > 1
        return lines.sections if headed and form.group_column is None else None
    request.note(f"groups from {quoted(sheet.header[found[0]])}")
    spellings: dict[str, str] = {}
    groups = [
        spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold(), cell)
        for cell in sheet.column(found[0])
    ]
    labelled = list(filter(None, groups))
    if groups[0] and len(set(labelled)) == len(labelled) < len(groups):  # As merged cells leave it.
        request.note("a blank group is the one above")
        groups = pd.Series([group or None for group in groups]).ffill().tolist()
    return [group or NO_GROUP for group in groups]


def _kind(sheet: Sheet, sized: list[int], sizes: Array, form: Form) -> str:
    heading, text = sheet.header[sized[0]], " ".join(sheet.column(sized[0]))
    marked = "weights" if "%" in text else "values" if headings.currency_in(text) else None
    if marked and form.sizes not in (None, marked):
        raise InputError(
            f"its sizes are marked as {marked}, but {option('sizes')} says {form.sizes}"
        )
    named = (headings.size_named(heading) or (0, ""))[1]
    if plain(heading) == "amount" and any("price" in plain(other) for other in sheet.header):
        named = ""  # Beside a price, an amount is as often a number of shares.
    fractions = np.abs(sizes).max() < 1 and abs(sizes.sum() - 1) < 1e-6
    if fractions and not marked and not form.sizes and named != "values":
        return "weights"
    if kind := form.sizes or marked or named:
        return kind
    raise InputError(
        f"it is unclear whether {quoted(heading) if heading else 'its column of numbers'} holds "
        f"values, shares or weights; say which with {option('sizes')}"
    )


def _currency(sheet: Sheet, sized: list[int]) -> str:
    """The one currency of the book, if it is stated."""
    marked = headings.currency_in(sheet.header[sized[0]])
    marked = marked or headings.currency_in(" ".join(sheet.column(sized[0])))
    for j in (j for j, heading in enumerate(sheet.header) if headings.names_currency(heading)):
        holders = {row[j].upper(): row[sheet.name_column] for row in sheet.rows.values() if row[j]}
        if len(holders) > 1:
            mixed = ", ".join(f"{quoted(name)} in {code}" for code, name in holders.items())
            if not marked:
                raise InputError(
                    f"it has several currencies ({mixed}); give values in one, and name it in "
                    "their heading, as in 'Value (USD)'"
                )
            warn(f"{mixed}: exchange rates count only if the prices are in {marked}", DataWarning)
        marked = marked or next(iter(holders), "")
    return marked


def _warn_of_foreign_cash(cash: list[str], currency: str) -> None:
    held = {name: code for name in cash if (code := headings.currency_in(name))}
    own = currency.replace("$", "USD") if currency.isalpha() or currency == "$" else ""
    own = own or next(iter(held.values()), "")
    if foreign := [name for name, code in held.items() if code.replace("$", "USD") != own]:
        warn(f"{listing(foreign)} is taken as cash, without its exchange rate's risk", DataWarning)


def _priced_names(typed: list[str], names: Names) -> list[str]:
    found = [names.find(name) for name in typed]
    unknown = [
        name
        for name, i in zip(typed, found, strict=True)
        if i is None and not headings.is_cash(name)
    ]
    if unknown:
        near = difflib.get_close_matches(unknown[0], names.labels, 1, 0.7)
        hint = f" (is {quoted(unknown[0])} {quoted(near[0])}?)" if near else ""
        raise InputError(
            f"there are no prices for {listing(unknown, 20)}{hint}; add them, or take the "
            "position out"
        )
    return [name if i is None else names.labels[i] for name, i in zip(typed, found, strict=True)]


def _refuse_repeats(names: list[str], groups: list[str] | None, lines: list[int]) -> None:
    first: dict[tuple[str, str], int] = {}
    for name, group, line in zip(names, groups or [""] * len(names), lines, strict=True):
        if first.setdefault((name, group), line) != line:
            raise InputError(
                f"{quoted(name)} is on lines {first[name, group]} and {line}; add them up, or put "
                "them in different groups"
            )
    if shared := pd.Index(names)[pd.Index(names).duplicated()].unique().tolist():
        note(f"  Held in several groups, and netted in the book: {listing(shared)}")


def _interpret(sheet: Sheet, names: Names, form: Form, request: Request) -> Positions:
    sized = _size_columns(sheet, form)
    lines = sort_lines(sheet, sized, names)
    sheet, heading = lines.positions, sheet.header[sized[0]]
    typed = sheet.column(sheet.name_column)
    priced, sizes = _priced_names(typed, names), _sizes(sheet, sized, request)
    if np.isnan(sizes).any():
        blank = [name for name, size in zip(typed, sizes, strict=True) if np.isnan(size)]
        raise InputError(f"there is no size for {listing(blank)}; write 0 for a closed position")
    _refuse_options(sheet)
    side = side_column(sheet, sizes, sized)
    taken = [sheet.name_column, side, *sized]
    sizes = with_signs(lines, sizes, sized, side, request)
    kind = _kind(sheet, sized, sizes, form)
    request.note(f"{kind} from {quoted(heading)}" if heading else f"the sizes are {kind}")
    check_total(lines, sized, sizes, request)
    _warn_of_second_list(sheet, names, taken)
    _warn_of_several_dates(sheet)
    if kind == "shares":
        sizes = sizes * _multipliers(sheet, request)
    if (scale := _scale(lines, heading, kind)) > 1:
        request.note(f"in units of {scale:,.0f}")
        sizes = sizes * scale
    groups = _groups(lines, form, taken, request)
    if groups is lines.sections:
        request.note(f"groups from the headings {listing(list(dict.fromkeys(groups)))}")
    skipped = [text for text in lines.skipped if text not in (groups or ())]
    if skipped := [text for text in skipped if not headings.scale_in_title(text) == scale > 1]:
        warn(f"lines without a size are no positions: {listing(skipped)}", DataWarning)
    _refuse_repeats(priced, groups, list(sheet.rows))
    percent = "%" in "".join(sheet.column(sized[0]))
    currency = _currency(sheet, sized)
    _warn_of_foreign_cash([name for name in priced if names.find(name) is None], currency)
    return Positions(priced, sizes, kind, groups, currency, percent)


def _as_frame(positions: Any, form: Form) -> pd.DataFrame:
    if isinstance(positions, xr.DataArray) and positions.name is None:
        positions = positions.rename(form.sizes or "values")
    if isinstance(positions, xr.DataArray | xr.Dataset) and len(positions.dims) == 1:
        positions = positions.to_dataframe()
    if isinstance(positions, Mapping):
        positions = pd.Series(list(positions.values()), list(positions), dtype=object)
    if isinstance(positions, pd.Series):
        named = (headings.size_named(str(positions.name)) or (0, ""))[1]
        positions = positions.to_frame(form.sizes or named or "values")
    if not isinstance(positions, pd.DataFrame):
        raise InputError(
            "positions must be a file, a dict or a Series of sizes by name, or a DataFrame; "
            f"got {type(positions).__name__}"
        )
    counted_rows = isinstance(positions.index, pd.RangeIndex) and positions.shape[1] > 1
    return positions if counted_rows else positions.reset_index(allow_duplicates=True)


def read_positions(positions: Any, labels: list[str], form: Form, **reading: Any) -> Positions:
    """The positions in a file or a Python object, given the names that have prices."""
    names, request = Names(labels), Request(**reading, missing=[])
    if not isinstance(positions, str | os.PathLike):
        frame = _as_frame(positions, form).astype(object)
        cells = [frame.columns, *frame.where(frame.notna(), "").to_numpy()]
        rows = {line: [str(cell).strip() for cell in row] for line, row in enumerate(cells)}
        with about("the positions"):
            sheet = locate(rows, names, header_line=0)
            return _interpret(sheet, names, form, replace(request, decimal=request.decimal or "."))
    path = Path(positions).expanduser()
    try:
        found = _interpret(read_sheet(path, names, request), names, form, request)
    except InputError as error:  # On the command line, the plain options describe the prices.
        cause = re.sub(rf"--({'|'.join(reading)})\)", r"--positions-\1)", str(error))
        raise InputError(f"cannot read {path}: {cause}") from None
    short = f", {count:,} short" if (count := (found.sizes < 0).sum()) else ""
    note(f"Read {path}: {counted(len(found.names), 'position')}{short}")
    note(f"  {'; '.join(request.notes)}")
    return replace(found, source=path.name)
