"""From cells to numbers, whichever marks they are written with."""

import unicodedata
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells
from fdes._reading.cells import CURRENCY, GAPS, NUMBER, Table, is_textual, lean, matches
from fdes._reading.codes import without_sentinels
from fdes._reading.request import Request, option, quoted
from fdes._types import Array

_LETTER = r"^(?:[A-EPST]|\.[A-Za-z])$"  # Why a value is missing, in CRSP, SAS and Stata.
_TO_FLOAT = pc.CastOptions(pa.float64())  # Built once, for tables of thousands of columns.
_GROUPS = {".": ",", ",": "."}
_WRITTEN = {
    mark: (
        rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*[{group}]\d{{3}}|"
        rf"(?:[{group}'’{GAPS}]\d{{3}})+))(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$"
    )
    for mark, group in _GROUPS.items()
}
_REWRITES = (
    (rf"[{GAPS}]*(?:{CURRENCY}|%)[{GAPS}]*", ""),
    ("[−–]", "-"),
    (r"^\((.*)\)$|^(.*)-$", r"-\1\2"),
    (rf"^([-+])[{GAPS}]+", r"\1"),
)


def is_numeric(column: pa.Array, request: Request) -> bool:
    """Whether a column is meant to hold numbers; an empty one is."""
    if not is_textual(column):
        return not pa.types.is_timestamp(column.type)
    if request.missing:
        column = column.filter(~cells.absent(column, request.missing))
    sample = cells.sampled(column)
    if not len(sample) or "." not in sample[0].as_py():
        sample = pc.replace_substring(sample, ",", ".")
    with suppress(pa.ArrowInvalid):
        if not np.isnan(_floats(sample, ~cells.filled(sample))).all():
            return True
    if (numbers := cells.share(column, NUMBER)) > 0:
        numbers += cells.share(column, _LETTER)
    return not numbers < 0.5 and not cells.share(column, cells.DATE) > 0.5


class Numbers:
    """Reads the columns of one table, which settle each other's decimal mark."""

    def __init__(self, table: Table, candidates: list[int], request: Request) -> None:
        self.table, self.request = table, request
        self.percent = set(table.percent)
        texts = [table.columns[i] for i in candidates[:200] if is_textual(table.columns[i])]
        samples = [cells.sampled(column).cast(pa.string()) for column in texts]
        votes = _votes(_bare(pa.concat_arrays(samples))) if samples else {}
        self.mark = request.decimal or (next(iter(votes)) if len(votes) == 1 else None)
        if self.mark == ",":
            request.note("decimal comma")

    def read(self, index: int) -> Array:
        column = self.table.columns[index]
        if is_textual(column):
            values = self._parse(index)
            self._check_last(index, values)
        else:
            values = pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        values = without_sentinels(values, self.request, self.table.titles)
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"{self.table.cell(int(infinite.argmax()), index)} is infinite; correct it, "
                f"or name it in {option('missing')}"
            )
        return values

    def read_loosely(self, index: int, rows: Array | None = None) -> Array:
        """A column that may not stop the reading, or add to its notes: a bad cell is missing."""
        column = self.table.columns[index] if rows is None else self.table.columns[index].take(rows)
        if not is_textual(column):
            values = pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif (plain := self._plain(column, ~cells.filled(column))) is not None:
            values = plain
        else:
            bare = _bare(column)
            votes = _votes(bare)
            mark = self.request.decimal or max(votes, key=votes.__getitem__, default=self.mark)
            values = _written(bare, mark or ".", ~matches(bare, _WRITTEN[mark or "."]))
        return without_sentinels(values, self.request) if self.request.missing else values

    def _parse(self, index: int) -> Array:
        column = self.table.columns[index]
        gone = ~cells.filled(column)
        if not self.request.missing and (values := self._plain(column, gone)) is not None:
            return values
        gone = cells.absent(column, self.request.missing) | matches(column, _LETTER)
        for text in filter(None, pc.unique(column.filter(gone)).to_pylist()):
            self.request.note(f"{quoted(text)} means missing")
        if (values := self._plain(column, gone)) is not None:
            return values
        bare = _bare(column)
        mark = self._decimal_mark(index, bare)
        if (wrong := ~gone & ~matches(bare, _WRITTEN[mark])).any():
            written = " with a decimal comma" if mark == "," else ""
            raise InputError(
                f"{self.table.cell(int(wrong.argmax()), index)} is not a number{written}; correct "
                f"it, name it in {option('missing')}, or leave its column out with "
                f"{option('columns')}"
            )
        if mark == ",":
            self.request.note("decimal comma")
        values = _written(bare, mark, gone)
        self._check_units(index, values)
        return values

    def _plain(self, column: pa.Array, gone: Array) -> Array | None:
        """The quick way, for digits with nothing but the table's decimal mark."""
        if self.mark != "." and pc.any(pc.match_substring(column, ".")).as_py():
            return None
        if self.mark == ",":
            column = pc.replace_substring(column, ",", ".")
        try:
            if len(column) > 2000:  # A failing cast is slow, so fail on a few cells.
                _floats(column[:100], gone[:100])
            return _floats(column, gone)
        except pa.ArrowInvalid:
            return None

    def _decimal_mark(self, index: int, bare: pa.Array) -> str:
        if self.request.decimal:
            return self.request.decimal
        if votes := _votes(bare):
            return max(votes, key=lambda mark: votes[mark])
        if self.mark:
            return self.mark
        # Only 1.234 and 1,234 are left. A point is a decimal point except in a Continental file.
        continental = self.table.separator == ";" or any(
            cells.share(column, r"^\d\d?\.\d\d?\.\d\d") > 0.5 for column in self.table.columns[:3]
        )
        thousands = matches(bare, r"^-?[1-9]\.\d{3}$").any() and matches(bare, r"^-?\d{3}$").any()
        continental = continental or bool(thousands)
        doubtful = matches(bare, r"^[-+]?\d+[.,]\d{3}$" if continental else r"^[-+]?\d+,\d{3}$")
        if doubtful.any():
            raise InputError(
                f"{self.table.cell(int(doubtful.argmax()), index)} could hold a decimal mark or a "
                f"thousands separator; give the decimal mark with {option('decimal')}"
            )
        if matches(bare, r"\.").any():
            self.request.note("decimal point assumed")
        return "."

    def _check_units(self, index: int, values: Array) -> None:
        """Refuse a column in mixed units; remember one in percent."""
        column, name = self.table.columns[index], self.table.names[index]
        found = pc.extract_regex(column, lean(column, f"(?P<unit>{CURRENCY}|%)"))
        if found.null_count == len(found):
            return
        units = pc.fill_null(pc.struct_field(found, "unit"), "")
        marked = cells.flags(pc.not_equal(units, ""))
        unit = units[int(marked.argmax())].as_py()
        counts = (np.abs(values) > 0) if unit == "%" else marked
        if (other := counts & cells.flags(pc.not_equal(units, unit))).any():
            raise InputError(
                f"{self.table.cell(int(marked.argmax()), index)} and "
                f"{self.table.cell(int(other.argmax()), index)} are in different units"
            )
        self.request.note(f"values marked {unit}")
        if unit == "%":
            self.percent.add(name)

    def _check_last(self, index: int, values: Array) -> None:
        """Refuse a last number that has lost digits before its decimal mark."""
        table = self.table
        if not table.cut or index != len(table.columns) - 1 or len(values) < 6:
            return
        last, before = table.columns[index][-1].as_py(), values[-6:-1]
        steady = before.min() > 0.8 * before.max() > 0
        if steady and not last.endswith("%") and values[-1] < before.min() / 5:
            raise InputError(
                f"{table.cell(len(values) - 1, index)} looks cut short; "
                "if it is right, end the line with a line break"
            )


def _floats(column: pa.Array, gone: Array) -> Array:
    if gone.any():
        column = pc.if_else(gone, pa.scalar(None, column.type), column)
    return pc.call_function("cast", [column], _TO_FLOAT).to_numpy(zero_copy_only=False)


def _written(bare: pa.Array, mark: str, gone: Array) -> Array:
    digits = pc.replace_substring_regex(bare, f"[{_GROUPS[mark]}'’{GAPS}+]", "")
    return _floats(pc.replace_substring(digits, mark, "."), gone)


def _bare(column: pa.Array) -> pa.Array:
    """Numbers without their units, and with a leading minus sign."""
    if matches(column, "[０-９]").any():
        column = pa.array([unicodedata.normalize("NFKC", text) for text in column.to_pylist()])
    if matches(column, r"[^-\d.,]|.-$").any():
        for pattern, replacement in _REWRITES:
            column = pc.replace_substring_regex(column, lean(column, pattern), replacement)
    return column


def _votes(bare: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many cells can be read with it alone."""
    point, comma = (matches(bare, _WRITTEN[mark]) for mark in ".,")
    votes = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in votes.items() if count}
