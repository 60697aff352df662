"""What fdes raises and warns, and the argument checks that every layer shares."""

import inspect
import logging
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

# Beyond these a count can only be a mistake, and would exhaust time or memory before it failed.
_LIMITS: dict[str, tuple[int, str | None]] = {
    "lags": (5_000, "--lags"),
    "covariance_lags": (100_000, None),
    "replicates": (100_000, "--bootstrap"),
    "points": (1_000_000, "--points"),
    "horizon": (10_000, "--horizon"),
    "n_basis": (1_000, "--semimetric or --smooth"),
    "derivative": (10, "--semimetric"),
    "n_quantiles": (10_000, None),
    "n_points": (100_000, None),
    "n": (100_000_000, None),
    "month": (5_000, None),
}

DATA_WARNINGS = "data_warnings"  # The attribute of a result that holds them, one a line.
_recorded: ContextVar[list[str]] = ContextVar(DATA_WARNINGS)


class InputError(ValueError):
    """An argument or a file that fdes cannot use; the message names the cause and the remedy.

    >>> try:
    ...     fdes.Historical().fit([1.0, -2.0, 0.5], alpha=0.975)
    ... except fdes.InputError as error:
    ...     print(error)
    alpha=0.975 is not a tail probability in (0, 0.5]; did you mean 0.025?
    """


class EstimationWarning(UserWarning):
    """Some estimates are missing or flagged; the result's ``status`` says which and why.

    >>> import warnings
    >>> warnings.simplefilter("ignore", fdes.EstimationWarning)
    """


class DataWarning(UserWarning):
    """The data were read, but hold something that distorts a tail, such as an unadjusted split.

    >>> import warnings
    >>> warnings.simplefilter("error", fdes.DataWarning)
    """


def warn(
    message: str | Warning,
    category: type[Warning],
    *,
    code: str = "",
    series: Iterable[Any] = (),
    cases: Iterable[str] = (),
) -> None:
    """Warn at the line of the user's code that called into fdes, or pass on a caught warning.

    For ``--json``: `code` names the kind of trouble for good, `series` are all that have it, and
    `cases` are all of a list that the message cuts short.
    """
    if not isinstance(message, Warning):
        message = category(message)
        vars(message).update(code=code, series=list(map(str, series)), cases=list(cases))
    if issubclass(category, DataWarning):
        _recorded.get([]).append(" ".join(str(message).split()))
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings() -> Iterator[None]:
    """Keep this thread's warnings about data for `data_warnings`, even those that are filtered."""
    token = _recorded.set([])
    try:
        yield
    finally:
        _recorded.reset(token)


def data_warnings(*earlier: Mapping[Any, Any]) -> dict[str, str]:
    """As attributes: the warnings in the `earlier` attributes, and those recorded so far."""
    lines = [line for attrs in earlier for line in attrs.get(DATA_WARNINGS, "").splitlines()]
    text = "\n".join(dict.fromkeys([*lines, *_recorded.get([])]))
    return {DATA_WARNINGS: text} if text else {}


def note(message: str) -> None:
    """Say what was decided for the user. Commands print it; Python logs it to "fdes"."""
    logging.getLogger("fdes").info(message)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, str | numbers.Real) and value == choice for choice in choices):
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} must be a whole number, at least {least}")
    most, flag = _LIMITS.get(name, (int(value), None))
    if int(value) > most:
        also = f" ({flag})" if flag else ""
        raise InputError(f"{name}={value}{also} is above the limit of {most:,}")


def check_values(setting: str, count: int, most: int = 200_000_000) -> None:
    """Refuse a `setting` that would hold `count` numbers in memory at once."""
    if count > most:
        raise InputError(
            f"{setting} needs {count:,} numbers in memory, above the limit of {most:,}"
        )


def check_number(name: str, value: Any, low: float, high: float, ends: str = "()") -> None:
    """Require a number between `low` and `high`; `ends` is "()", "[)", "(]" or "[]"."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    raise InputError(f"{name}={value!r} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}")
