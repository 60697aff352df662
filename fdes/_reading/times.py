"""Finding the time column and reading it as naive wall-clock times."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells, lexicon
from fdes._reading.cells import CLOCK, DATE, DIGIT_DATE, Table, Times, as_text, matches, share
from fdes._reading.date_spellings import not_a_date, read_days
from fdes._reading.header_rows import find_column, is_unnamed
from fdes._reading.headings import heading, names_a_date
from fdes._reading.lexicon import plain
from fdes._reading.request import NO_COLUMN, Request, counted, listing, option, quoted
from fdes._types import Array

_STAMP = (
    r"(?i)^(?P<day>.+?)(?:,?[ T_:]+(?P<hour>\d\d?)[:h](?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9})\d*)?)? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>(?:[a-z]{1,5})?(?:[-+]\d\d?:?(?:\d\d)?)?(?: ?[a-z]+/\w+)?))?$"
)
_RESPELLINGS = (
    (r"^(19|20)[^\d:/-](\d{3})[^\d:/-](\d{3})$", r"\1\2\3"),
    (r"^(\d{8})[ T_-]?(\d\d)(\d\d)(\d\d)(\d{3})(Z?)$", r"\1 \2:\3:\4.\5\6"),
    (r"^(\d{8}|[-/.\d]{8,10}[ T])[ T_-]?(\d\d)\.?(\d\d)\.?(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8}|[-/.\d]{8,10}[ T])[ T_-]?(\d\d)\.?(\d\d)(Z?)$", r"\1 \2:\3\4"),
    (r"^(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)$", r"\1 00:00\2"),
    (r"^(\w+ \w+ +\d+) (\d\d:\d\d:\d\d)(?: [A-Z]+)? (\d{4})$", r"\1 \3 \2"),
)
_PACKED = r"^(?:18|19|20|21)\d\d(?:[01]\d(?:[0-3]\d(?:[0-2]\d[0-5]\d(?:\d\d|\d{5})?)?)?)?$"
_EPOCHS = {"s": 1e0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_ORIGINS = {"excel": -25_569, "stata": -3_653, "sas": -3_653, "days": 0}  # In days since 1970.
_SERIALS = (3_000, 80_000)  # 1908 to 2119; smaller numbers are counters.
_UTC = r"(?i)^(?:z|utc|gmt)?(?:[-+]00:?(?:00)?)?$"


def find_times(table: Table, request: Request, calendar_parts: bool) -> Times | None:
    """The time of each row. With `calendar_parts`, columns of year, month and day count too."""
    if table.times is not None:
        return table.times
    if request.time_column == NO_COLUMN and NO_COLUMN not in table.names:
        return None
    if request.time_column is not None:
        index: int | None = find_column("time_column", request.time_column, table.names)
    else:
        index = _date_column(table, request)
    if index is None:
        return _from_parts(table, request) if calendar_parts else None
    if request.time_column is None:
        _refuse_side_by_side(table, index)
    used = [index, *_clock_column(table, index)]
    request.note("time from " + " and ".join(quoted(table.names[i]) for i in used))
    return _Reader(table, used, request).read()


def read_column(name: str, column: pa.Array, request: Request) -> Times:
    """The times in a column that is known to hold some."""
    return _Reader(Table([column], np.arange(len(column)) + 1, [name]), [0], request).read()


def holds_times(name: str, numbers: pa.Array, request: Request) -> bool:
    """Whether a column of numbers would be taken for times if it stood in a table."""
    table = Table([numbers, pa.array([], pa.string())], np.zeros(0), [name, "value"])
    return not _counts(numbers) and _date_column(table, request) == 0


def _date_column(table: Table, request: Request) -> int | None:
    count = len(table.columns)
    named = [i for i, name in enumerate(table.names) if names_a_date(name)]
    named.sort(key=lambda i: plain(table.names[i]) not in lexicon.DATES)
    for i in [*named, *range(min(count, 50)), count - 1]:
        column = table.columns[i]
        if pa.types.is_timestamp(column.type) or share(column, DATE) > 0.5:
            return i
        if i in named and request.date_format:
            return i
        if i in named and count > 1 and _holds_number_dates(column):
            sure = lexicon.SURE_DATES.intersection(plain(table.names[i]).split())
            if sure or _mostly_ordered(column):
                return i
    for i in range(min(count - 1, 3)):
        if _holds_packed_dates(table.columns[i], table.names[i]):
            return i
    for i in named:
        if _must_hold_dates(table.columns[i], plain(table.names[i])):
            return i  # To be refused, or read, cell by cell.
    return 0 if request.date_format else None


def _must_hold_dates(column: pa.Array, name: str) -> bool:
    """Whether the name leaves no doubt, unless the column holds years or counts the rows."""
    if name in lexicon.SURE_DATES:
        return not share(column, r"^\d{1,4}$") > 0.5 and not _counts(column)
    odd = share(column, r"\d") > 0.5 > share(column, f"{cells.NUMBER}|{CLOCK}")
    return name in lexicon.DATES and odd


def _counts(column: pa.Array) -> bool:
    return as_text(column[:3]).to_pylist() in (["0", "1", "2"], ["1", "2", "3"])


def _holds_number_dates(column: pa.Array) -> bool:
    if (
        share(column, r"^-?\d{6,19}(?:\.\d*)?$|^\d\.\d+[eE]\+?\d+$|^(?:18|19|20)\d\d\.[01]\d?$")
        > 0.5
    ):
        return share(column, r"^\d{6}$") < 0.5 or share(column, _PACKED) > 0.5
    if (
        share(column, r"^[3-9]\d{3}$") > 0.1
        and matches(text := as_text(column[:99]), r"^\d{4,5}$").all()
    ):
        steps = np.abs(np.diff(pc.cast(text, pa.int64()).to_numpy()))
        return (
            len(steps) > 10 and np.mean(steps == 1) > 0.6 and np.mean(steps == 3) > 0.1
        )  # Weekends.
    return share(column, cells.SERIAL) > 0.9 and not _counts(column)


def _holds_packed_dates(column: pa.Array, name: str) -> bool:
    """Whether digits under no telling name are dates: nearly all must be, and in order."""
    if not share(column, DIGIT_DATE) > 0.9 or heading(name).field != lexicon.Field.UNKNOWN:
        return False
    return _mostly_ordered(column) or share(column, r"^(?:18|19|20)\d{6}$|^\d{12}") > 0.9


def _mostly_ordered(column: pa.Array) -> bool:
    text = pc.replace_substring(as_text(column[:1000]), ",", ".")
    numbers = pc.cast(text.filter(matches(text, r"^-?\d+\.?\d*(?:[eE]\+?\d+)?$")), pa.float64())
    steps = np.diff(numbers.to_numpy())
    return bool(not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8)


def _series_dated(table: Table, index: int) -> set[str]:
    """A, of date_A beside close_A; nothing for the ends of a period, or dates out of order."""
    parts = set(plain(table.names[index]).split())
    series = parts - lexicon.DATES
    if series in (set(), parts, {"start"}, {"end"}) or " ".join(series) in lexicon.FIELDS:
        return set()
    others = (set(plain(name).split()) for name in table.names)
    if any(series <= other and not other & lexicon.DATES for other in others):
        with suppress(InputError):
            times = pd.Index(read_column("date", table.columns[index], Request()).values).dropna()
            if times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing):
                return series
    return set()


def _refuse_side_by_side(table: Table, index: int) -> None:
    """Refuse a second series' column of other dates, since rows would not line up."""
    own = table.names[index]
    series = _series_dated(table, index)
    stem = re.sub(r"\W*\d+$", "", own)
    for i, name in enumerate([] if is_unnamed(own) else table.names):
        twin = i > index + 1 and name.startswith(stem) and re.sub(r"\W*\d+\)?$", "", name) == stem
        twin = twin or (bool(series) and _series_dated(table, i) not in (set(), series))
        if twin and not table.columns[i].equals(table.columns[index]):
            raise InputError(
                f"{listing([own, name])} hold different dates side by side; read one series "
                f"at a time with {option('time_column')} and {option('columns')}"
            )


def _clock_column(table: Table, index: int) -> list[int]:
    if share(table.columns[index], r"(?:^|\D)(?:0?[1-9]|[12]\d):\d\d:|\d{10}") > 0:
        return []
    for i in (index + 1, index - 1, index + 2):
        if 0 <= i < len(table.columns):
            named = plain(table.names[i]) in lexicon.CLOCKS
            if share(table.columns[i], CLOCK + (r"|^\d{1,6}$|^0\.\d+$" if named else "")) > 0.5:
                return [i]
    return []


def _from_parts(table: Table, request: Request) -> Times | None:
    names, used = [plain(name) for name in table.names], []
    for part in (lexicon.YEARS, lexicon.MONTH_PARTS, lexicon.DAY_PARTS):
        found = [i for i, name in enumerate(names) if name in part]
        if not found:
            break
        used.append(found[0])
    if not used:
        used = [i for i, name in enumerate(names) if name in lexicon.DATES][:1]
    if not used or share(table.columns[used[0]], r"^(?:18|19|20)\d\d$") != 1:
        return None
    request.note("time from " + " and ".join(quoted(table.names[i]) for i in used))
    parts = [as_text(table.columns[i]).cast(pa.string()) for i in used]
    return _Reader(table, used, request).spelled(pc.binary_join_element_wise(*parts, "-"))


@dataclass
class _Reader:
    table: Table
    used: list[int]
    request: Request

    def cell(self, row: int) -> str:
        return self.table.cell(row, self.used[0])

    def refuse(self, wrong: Array) -> None:
        if wrong.any():
            raise not_a_date(self.cell(int(wrong.argmax())))

    def read(self) -> Times:
        times = self._read_column(self.table.columns[self.used[0]])
        if len(self.used) == 2:
            days = times.values.astype("datetime64[D]").astype("datetime64[ns]")
            times.values = days + self._clocks(self.used[1], ~np.isnat(days))
        return times

    def _read_column(self, column: pa.Array) -> Times:
        if pa.types.is_floating(column.type):
            digits = pa.array([f"{value:f}" for value in column.fill_null(np.nan).to_pylist()])
            column = pc.replace_substring_regex(digits, r"\.0*$|(\.\d\d+?)0*$", r"\1")
        if self.request.date_format and not pa.types.is_timestamp(column.type):
            return self._formatted(as_text(column), self.request.date_format)
        if pa.types.is_timestamp(column.type) or share(column, r"^\d{4}-\d\d-\d\d") == 1:
            with suppress(pa.ArrowInvalid):
                stamps = pc.cast(column, pa.timestamp("ns"))
                return Times(stamps.to_numpy(zero_copy_only=False), self.used)
        text = as_text(column)
        if share(text, r"^-?\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?$") > 0.5:
            text = pc.replace_substring_regex(text, r"^(\d{5,})\.0*$", r"\1")
            if not share(text, _PACKED + r"|^(?:18|19|20)\d\d\.\d\d?$") > 0.5:
                return self._counted(text, None)
        return self.spelled(text)

    def _formatted(self, text: pa.Array, pattern: str) -> Times:
        if pattern in _ORIGINS or pattern in _EPOCHS:
            return self._counted(text, pattern)
        if "%" not in pattern:
            raise InputError(
                f"date_format={pattern!r} must be a pattern such as '%d/%m/%Y', 'excel', 'stata' "
                "or 'sas' for counts of days, or a unit since 1970: 'days', 's', 'ms', 'us' or 'ns'"
            )
        if zoned := pattern.endswith("%z"):
            text = pc.replace_substring_regex(text, r" ?(?:Z|[-+]\d\d:?\d\d)$", "")
        try:
            wall = pattern.removesuffix("%z").strip()
            stamps = pd.DatetimeIndex(
                pd.to_datetime(text.to_pandas(), format=wall, errors="coerce")
            )
            values = stamps.tz_localize(None).as_unit("ns").to_numpy()
        except (ValueError, re.error) as error:
            raise InputError(f"date_format={pattern!r} does not work: {error}") from None
        if (wrong := np.isnat(values) & ~cells.absent(text)).any():
            raise InputError(f"{self.cell(int(wrong.argmax()))} is not in the format {pattern!r}")
        return Times(values, self.used, zoned)

    def _counted(self, text: pa.Array, unit: str | None) -> Times:
        """Spreadsheet serial numbers, and counts since 1970 in UTC."""
        present = ~cells.absent(text)
        self.refuse(present & ~matches(text, r"^-?\d{1,19}(?:[.,]\d*)?(?:[eE]\+?\d\d?)?$"))
        digits = pc.if_else(present, pc.replace_substring(text, ",", "."), "0")
        counts = pc.cast(digits, pa.float64()).to_numpy()
        size = np.median(np.abs(counts[present])) if present.any() else 0
        if unit in _ORIGINS or (unit is None and _SERIALS[0] < size < _SERIALS[1]):
            unit = unit or self._origin(np.unique(np.floor(counts[present])))
            seconds = (counts + _ORIGINS[unit]) * 86_400
            self.refuse(present & (((counts < 61) & (unit == "excel")) | (np.abs(seconds) > 5e9)))
            since = np.datetime64(_ORIGINS[unit], "D")
            self.request.note(
                "times are spreadsheet serial numbers"
                if unit == "excel"
                else f"times are days since {since}"
            )
            nanos = np.round(seconds).astype(np.int64) * 10**9
        else:
            per_second = self._epoch_units(counts, present, unit)
            nanos = np.round(counts / per_second * 1e6).astype(np.int64) * 1000
            with suppress(pa.ArrowInvalid):
                nanos = pc.cast(digits, pa.int64()).to_numpy() * (1e9 / per_second).astype(np.int64)
        return Times(np.where(present, nanos.view("M8[ns]"), np.datetime64("NaT", "ns")), self.used)

    def _origin(self, days: Array) -> str:
        """Where a count of days starts. Only the right start keeps it off the weekends, or on the
        ends of months, and out of the future."""
        latest = pd.Timestamp.today() + pd.Timedelta(days=366)
        dates = {
            name: pd.to_datetime(np.clip(days, 0, _SERIALS[1]) + _ORIGINS[name], unit="D")
            for name in ("excel", "stata", "days")
        }
        possible = [name for name, own in dates.items() if name == "excel" or own[-1] < latest]
        fitting = [
            name
            for name in possible
            if (dates[name].day_of_week < 5).mean() > 0.98
            or (dates[name].is_month_end | dates[name].is_month_start).all()
        ]
        if len(fitting) != 1 and len(possible) > 1:
            self.request.caution(
                f"the days are counted as in a spreadsheet, and end on {dates['excel'][-1]:%F}; "
                f"if they count from 1960 or 1970, give {option('date_format')} 'stata' or 'days'"
            )
        return fitting[0] if len(fitting) == 1 else "excel"

    def _epoch_units(self, counts: Array, present: Array, unit: str | None) -> Array:
        """Each count's units to a second. An exchange may change them in the middle of a file."""
        sizes = np.abs(counts)
        own = np.zeros(len(counts))
        for per in _EPOCHS.values():
            own[(sizes > 1e8 * per) & (sizes < 5e9 * per)] = per
        if unit is None and (own > 0).sum() <= present.sum() / 2:
            raise not_a_date(self.cell(int(present.argmax())))
        usual = _EPOCHS[unit] if unit else np.quantile(own[own > 0], 0.5, method="lower")
        own[own == 0] = usual
        units = np.full(len(counts), usual)
        # Early 1970 in one unit looks like a later year in another, but lies with its neighbours.
        if (own != usual).any() and np.ptp((counts / own)[present]) < np.ptp(
            counts[present]
        ) / usual:
            if unit:
                self.refuse(own != usual)
            units = own
        seconds = sizes / units
        stray = (seconds < np.median(seconds[present]) / 1e3) & (counts != 0) & (counts.min() >= 0)
        self.refuse(present & ((seconds > 5e9) | stray))
        names = [name for name, per in _EPOCHS.items() if (units == per).any()]
        self.request.note(f"times are counted in {' and '.join(names)} since 1970, UTC")
        return units

    def spelled(self, text: pa.Array) -> Times:
        """Dates in words or digits, with any time of day and zone."""
        present = ~cells.absent(text)
        if not present.any():
            raise not_a_date(self.cell(0))
        for pattern, replacement in _RESPELLINGS:
            if share(text, pattern) > 0:
                text = pc.replace_substring_regex(text, pattern, replacement)
        rows = np.flatnonzero(present)
        self.refuse(matches(text, r"\n"))
        parts = pc.extract_regex(text.filter(present), _STAMP)
        spellings = parts.field("day").dictionary_encode()
        codes = spellings.indices.to_numpy()
        days = read_days(
            spellings.dictionary.to_pylist(),
            lambda code: self.cell(rows[(codes == code).argmax()]),
            self.request,
        )
        clock, wrong = _time_of_day(parts)
        if wrong.any():
            raise not_a_date(self.cell(rows[wrong.argmax()]))
        values = np.full(len(text), np.datetime64("NaT", "ns"))
        values[rows] = days.astype("datetime64[ns]")[codes] + clock
        zones = parts.field("zone").dictionary_encode()
        if any(zones.dictionary.to_pylist()):
            self.request.note("kept the wall clock and dropped the time zone")
            self._drop_repeated_hour(values, rows, zones.indices.to_numpy())
        return Times(values, self.used, not matches(zones.dictionary, _UTC).all())

    def _drop_repeated_hour(self, values: Array, rows: Array, zones: Array) -> None:
        """When clocks go back an hour comes twice; keep the pass that the file has first."""
        stamps = pd.DatetimeIndex(values[rows])
        night = np.flatnonzero((stamps.day_of_week == 6) & (stamps.hour >= 1) & (stamps.hour <= 3))
        passes = pd.Series(zones[night]).groupby(stamps[night].floor("h").to_numpy())
        again = night[zones[night] != passes.transform("first").to_numpy()]
        if len(again):
            values[rows[again]] = SKIPPED
            self.request.note(
                f"dropped {counted(len(again), 'row')} repeated when clocks went back"
            )

    def _clocks(self, index: int, dated: Array) -> Array:
        text = as_text(self.table.columns[index]).cast(pa.string())
        if share(text, r"^0\.\d+$") > 0.5 and matches(text, r"^0(?:\.\d+)?$").all():
            return np.round(pc.cast(text, pa.float64()).to_numpy() * 86_400).astype("m8[s]")
        if share(text, r"^\d+$") > 0.5:
            longest = pc.max(pc.utf8_length(text)).as_py()
            padded = pc.utf8_lpad(text, longest + longest % 2, "0")
            six = pc.if_else(pc.equal(text, ""), "", pc.utf8_rpad(padded, 6, "0"))
            text = pc.replace_substring_regex(six, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        parts = pc.extract_regex(pc.binary_join_element_wise("day", text, " "), _STAMP)
        clock, wrong = _time_of_day(parts)
        if (wrong := dated & (wrong | cells.flags(pc.equal(parts.field("hour"), "")))).any():
            raise InputError(f"{self.table.cell(int(wrong.argmax()), index)} is not a time of day")
        return clock


SKIPPED = np.datetime64("1677-09-22", "ns")  # The time of a row that is to be left out.


def _time_of_day(parts: pa.StructArray) -> tuple[Array, Array]:
    """The time since midnight, and where it is impossible."""
    hour, minute, second = (
        pc.cast(pc.utf8_lpad(parts.field(name), 1, "0"), pa.int64()).to_numpy()
        for name in ("hour", "minute", "second")
    )
    fraction = pc.cast(pc.utf8_rpad(parts.field("fraction"), 9, "0"), pa.int64()).to_numpy()
    morning, evening = (
        cells.flags(pc.starts_with(parts.field("half"), half, ignore_case=True)) for half in "ap"
    )
    twelve = morning | evening
    wrong = (minute > 59) | (second > 60) | (twelve & (hour > 12))
    seconds = (np.where(twelve, hour % 12 + 12 * evening, hour) * 60 + minute) * 60 + second
    return (seconds * 10**9 + fraction).view("m8[ns]"), wrong | (seconds > 86_400)
