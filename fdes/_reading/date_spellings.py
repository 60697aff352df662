"""From the spellings of calendar days and months to dates."""

import calendar
import datetime
import re
from collections.abc import Callable

import numpy as np

from fdes._errors import InputError
from fdes._reading.lexicon import IN_A_DATE, MONTHS, plain
from fdes._reading.request import Request, option
from fdes._types import Array

_ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_ENOUGH = 8  # Fewer dates can be in order, or evenly spaced, by chance.

Parts = tuple[list[str], int | None]


def read_days(texts: list[str], where: Callable[[int], str], request: Request) -> Array:
    """The dates of distinct spellings. A month, quarter or year stands for its last day."""
    parts = [_parts(text) for text in texts]
    periods = np.array([len(numbers) + (month is not None) < 3 for numbers, month in parts])
    if periods.mean() > 0.5:
        request.note("months or longer periods, each labelled by its last day")
        readings = {"ymd": _dates([_period_end(*part) for part in parts])}
    else:
        orders = {None: ["ymd", "dmy", "mdy"], True: ["dmy"], False: ["mdy"]}[request.day_first]
        if len(parts[0][0]) and len(parts[0][0][0]) == 4:
            orders = ["ymd"]
        readings = {order: _dates([_day(*part, order) for part in parts]) for order in orders}
    complete = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not complete:
        closest = min(readings.values(), key=lambda days: np.isnat(days).sum())
        raise not_a_date(where(int(np.isnat(closest).argmax())))
    order = _one_order(complete, texts, parts[0][1] is not None, where)
    if order != "ymd" and parts[0][1] is None:
        request.note(f"dates {_ORDERS[order]}")
    return complete[order]


def not_a_date(cell: str) -> InputError:
    return InputError(
        f"{cell} is not a date like the others in its column; correct it, or give "
        f"{option('date_format')} or {option('time_column')}"
    )


def _dates(days: list[datetime.date | None]) -> Array:
    return np.array(days, "datetime64[D]")


def _parts(text: str) -> Parts:
    """The numbers in a date and its named month; no numbers if it cannot be a date."""
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        return [part for part in packed.groups() if part], None
    if re.fullmatch(r"\d{4}\.\d", text):  # January or October, once a spreadsheet has had it.
        return [], None
    if quarter := re.fullmatch(r"(?i)(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return [quarter[1] or quarter[4]], 3 * int(quarter[2] or quarter[3])
    words = [plain(word) for word in re.findall(r"[^\W\d_]+", text)]
    months = [word for word in words if word in MONTHS]
    unknown = [word for word in words if word not in MONTHS and word not in IN_A_DATE]
    weekday = unknown == words[:1] and text[:1].isalpha() and len(unknown[0] if unknown else "") > 1
    if (unknown and not weekday) or len(text) > 60:
        return [], None
    return re.findall(r"[0-9]+", text), MONTHS[months[-1]] if months else None


def _year(text: str) -> int:
    """A year of four digits, or the latest with these two that is not ten years ahead."""
    if len(text) == 2:
        latest = datetime.date.today().year + 9
        return latest - (latest - int(text)) % 100
    return int(text) if len(text) == 4 else 0


def _date(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day) if 1678 <= year <= 2261 else None
    except (ValueError, OverflowError):
        return None


def _day(numbers: list[str], month: int | None, order: str) -> datetime.date | None:
    letters = order if month is None else order.replace("m", "")
    if len(numbers) != len(letters):
        return None
    part = dict(zip(letters, numbers, strict=True))
    if len(part["d"]) > 2 or len(part.get("m", "")) > 2:
        return None
    return _date(_year(part["y"]), month or int(part["m"]), int(part["d"]))


def _period_end(numbers: list[str], month: int | None) -> datetime.date | None:
    if month is None and len(numbers) == 2:
        short, long = sorted(numbers, key=len)
        numbers, month = [long] * (len(long) == 4), int(short)
    elif month is None:
        numbers, month = [number for number in numbers if len(number) == 4], 12
    first = _date(_year(numbers[0]), month, 1) if len(numbers) == 1 else None
    return first and first.replace(day=calendar.monthrange(first.year, month)[1])


def _one_order(
    readings: dict[str, Array], texts: list[str], named: bool, where: Callable[[int], str]
) -> str:
    """The one order of day, month and year that the whole column supports."""
    if len(texts) >= _ENOUGH:
        for test in (_in_order, _evenly_spaced):
            readings = {order: days for order, days in readings.items() if test(days)} or readings
    if "dmy" in readings and (named or "." in texts[0]):
        return "dmy"  # As 24-Feb-21 and 01.02.2021 are meant wherever they are written.
    (order, first), *others = readings.items()
    for _, days in others:
        if (differs := days != first).any():
            row = int(differs.argmax())
            raise InputError(
                f"{where(row)} could be {first[row]} or {days[row]}, and no other date tells "
                "whether the day or the month comes first; give day_first=True or False "
                f"(--day-first or --month-first), or {option('date_format')}"
            )
    return order


def _in_order(days: Array) -> bool:
    steps = np.diff(days).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _evenly_spaced(days: Array) -> bool:
    """False for the first of each month misread as twelve days of January."""
    steps = np.diff(np.unique(days)).astype(int)
    return bool(len(steps) == 0 or steps.max() <= 20 * np.median(steps))
