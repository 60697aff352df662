"""What the caller asked for, and the record of what had to be guessed."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fdes._errors import DataWarning, InputError, check_choice, check_count, warn
from fdes._types import Array

NO_COLUMN = "none"
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


@dataclass
class Request:
    """The overrides of `fdes.read`, checked, and the notes gathered while reading."""

    columns: Sequence[str] | None = None
    value_column: str | None = None
    asset_column: str | None = None
    time_column: str | None = None
    date_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    separator: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    header_rows: int | None = None
    sheet: str | None = None
    duplicates: str | None = None
    bars: bool = False  # Whether to read the rest of each close's bar too.
    keep_counts: bool = False  # Whether counts beside prices are series, as covariates are.
    to_utc: bool = False  # Whether a zone in netCDF time units is applied, and not dropped.
    warning_code: str = "reading"
    # Of a command's second file: the flags that it has, by the name of the main file's option.
    flags: dict[str, str] | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns, self.missing = _texts(self.columns), _texts(self.missing)
        if self.columns is not None and not 0 < len(self.columns) == len(set(self.columns)):
            raise InputError(f"columns={self.columns!r} must name one series or more, each once")
        for name in ("value_column", "asset_column", "time_column", "date_format", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}={getattr(self, name)!r} must be text")
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        check_count("skip_rows", self.skip_rows, 0)
        if self.header_rows is not None:
            check_count("header_rows", self.header_rows, 0)
        if self.separator is not None:
            self.separator = _separator(self.separator)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def caution(self, text: str) -> None:
        """Note a guess that can change a tail, and warn of it."""
        if text not in self.notes:
            self.note(text)
            warn(self.reworded(text), DataWarning, code=self.warning_code)

    def reworded(self, message: str) -> str:
        """A message whose advice has an effect on this file."""
        if self.flags is None:
            return message
        named = set(re.findall(r"(\w+)= \(--", message)) & self.__dataclass_fields__.keys()
        for name in named & self.flags.keys():
            message = message.replace(f"(--{name.replace('_', '-')})", f"({self.flags[name]})")
        if named - self.flags.keys():
            message += ". For this file, give such an option to `fdes convert -o`, and use its copy"
        return message


_CHOICES = {"day_first": (True, False), "decimal": (".", ","), "duplicates": ("first", "last")}


def _texts(value: Any) -> list[str] | None:
    if value is None:
        return None
    single = isinstance(value, str) or not hasattr(value, "__iter__")
    return [str(getattr(item, "values", item)) for item in ([value] if single else value)]


def _separator(value: Any) -> str:
    mark = {**SEPARATOR_NAMES, "\\t": "\t"}.get(str(value), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        names = ", ".join(SEPARATOR_NAMES)
        raise InputError(f"separator={value!r} must be one punctuation mark, or one of {names}")
    return mark


def _check_encoding(name: Any) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding={name!r} is unknown; try 'utf-8' or 'cp1252'") from None


def option(name: str) -> str:
    """An override as Python and as the command line spell it."""
    return f"{name}= (--{name.replace('_', '-')})"


def quoted(value: object) -> str:
    """A cell or a name from a file, short and harmless enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Sequence[object] | Array, most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
