"""What kind of number a series holds. Values decide, and a name only breaks a tie."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdes._errors import DataWarning, InputError, warn
from fdes._intake.behaviour import Shape
from fdes._intake.quality import some
from fdes._reading.headings import heading, says
from fdes._reading.lexicon import IN_BASIS_POINTS
from fdes._reading.panel import Panel
from fdes._reading.request import option, quoted
from fdes._reading.tenors import tenors
from fdes._types import Array

HOLDS = {
    "prices": "prices",
    "returns": "returns",
    "losses": "losses",
    "differences": "levels",
    "gross": "gross returns",
}
_LATEST = 1000
_HIGHEST_RATES: dict[str | None, float] = {"rate": 25, "cash": 1.5}  # For a year, and a month.
_MOST_TENORS = 100
_DIFFERENCES = "to model its changes give --holds differences"
_GROSS = "scatters around 1 like gross returns; if so give --holds gross"


@dataclass(frozen=True)
class Reading:
    """What one series holds; if that is unclear, why, and what others beside it could settle."""

    label: str
    kind: str | None
    evidence: str
    size: float = 0.0
    may_be_prices: bool = False
    returns_above: float = np.inf  # It passes for returns beside returns of this size or more.


def read_kinds(panel: Panel, file: str = "") -> list[Reading]:
    """A reading of each series that has values, by them and by the header above them."""
    names = panel.fields
    if len(names) != len(panel.labels):  # A long table, or a slice.
        names = names[:1] * len(panel.labels) if len(set(names)) == 1 else panel.labels
    if len(names) < _MOST_TENORS and tenors(names) is not None:
        names = ["yield"] * len(names)
    # A column called Price or Value says less than its series' name, or a lone series' file.
    titled = len(names) == 1 and _names_a_yield(file)
    names = [
        "yield" if (titled or _names_a_yield(label)) and not heading(name).asset else name
        for name, label in zip(names, panel.labels, strict=True)
    ]
    shapes = (Shape.of(series, _LATEST) for series in panel.values.T)
    return [
        _read(shape, label, name, panel.percent, panel.dated)
        for shape, label, name in zip(shapes, panel.labels, names, strict=True)
        if len(shape.values)
    ]


def _names_a_yield(title: str) -> bool:
    """Whether a file or a series is plainly called one; shares are picked by dividend yield."""
    named = "yield" in title.lower() and heading(title).kind == "rate"
    return named and not says("dividends?", title)


def _may_be_a_security(name: str) -> bool:
    """Whether a telling name, such as GAIN, OAS or Real Return, may be a ticker or a fund's."""
    ticker = re.fullmatch(r"(?!SOFR|ESTR)[A-Z]{1,4}([. ][A-Z]{1,2})?", name)
    return bool(ticker) or (heading(name).kind == "gain" and not heading(name).is_money)


def _read(shape: Shape, label: str, name: str, percent: bool, dated: bool) -> Reading:
    word = heading(name).kind
    if len(shape) < 2 and (shape.values == shape.values[0]).all():
        is_price = dated and not percent and shape.center > 0 and word in (None, "price")
        return Reading(label, None, "is constant", 0, is_price, 0)
    if shape.negative > 0.1 or (shape.negative and not shape.is_gentle and not shape.wanders):
        kind, evidence = _signed(shape, word)
    else:
        kind, evidence = _positive(shape, word, percent, dated, name)
    if kind is not None:
        return Reading(label, kind, evidence, shape.size)
    # A pegged currency, a penny stock or a ticker such as GAIN is a price if its neighbours are.
    pegged = shape.relative_step < 0.003 or not shape.like_gross_returns
    unnamed = word in (None, "price", "cash") or _may_be_a_security(name)
    positive = shape.negative < 0.1 and not percent and not shape.like_counts
    price = positive and unnamed and pegged and (shape.is_gentle or not shape.scatters)
    # So is a cash rate, or a series too short to have had a loss, a return.
    small = shape.size / 10 if word == "cash" or len(shape) < 20 else np.inf
    if shape.is_gentle or shape.negative:
        small = min(small, shape.size * (0.2 if word == "gain" else 3))
    return Reading(label, None, evidence, shape.size, price, small)


def _signed(shape: Shape, word: str | None) -> tuple[str | None, str]:
    if shape.wanders or (word == "running" and not shape.scatters):
        return None, f"wanders {shape.span} like a spread or a running total; {_DIFFERENCES}"
    if shape.negative >= 0.9 and len(shape) > 3:
        return (
            None,
            f"is nearly always negative ({shape.span}); if those are losses give --holds returns",
        )
    if word == "either":
        return None, "has both signs, and its name does not say which of them is the loss"
    if word == "rate" and shape.like_random_walk and shape.roughness < 1:
        return None, f"moves {shape.span} like a rate or a spread; {_DIFFERENCES}"
    if word != "loss" and shape.negative < 0.1:
        return None, f"is seldom negative ({shape.span}), as losses are"
    return "losses" if word == "loss" else "returns", f"scatters {shape.span}"


def _is_bare_interest_rate(shape: Shape, name: str) -> bool:
    """A "Rate" may be of exchange too, but one this low would be quoted to four decimals."""
    if not re.fullmatch(r"(?i)\W*rates?\W*", name) or shape.center >= _HIGHEST_RATES["rate"]:
        return False
    return np.allclose(shape.moves, shape.moves.round(3), rtol=0, atol=2e-6)


def _positive(
    shape: Shape, word: str | None, percent: bool, dated: bool, name: str
) -> tuple[str | None, str]:
    ranked = not dated and shape.is_sorted
    level = not ranked and (shape.wanders or (shape.is_gentle and not shape.scatters))
    if word == "loss" and not (
        level and shape.wanders and shape.is_gentle and shape.like_random_walk
    ):
        return "losses", f"has amounts {shape.span}"
    if shape.like_gross_returns:
        return "gross" if word == "gross" else None, _GROSS
    if shape.like_counts:
        return None, f"jumps between whole numbers {shape.span}, like a volume; leave it out"
    in_points = re.search(IN_BASIS_POINTS, name)
    rate = shape.center < _HIGHEST_RATES.get(word, -np.inf) or (word == "rate" and in_points)
    rate = rate or _is_bare_interest_rate(shape, name)
    if level and (percent or rate or word in ("running", "gain", "loss", "either", "gross")):
        what = "a rate" if percent or rate else "a running total"
        return None, f"wanders {shape.span}, and may be {what} and no price; {_DIFFERENCES}"
    named = word == "price" and not percent and not ranked
    if (level and shape.is_gentle) or (named and (shape.is_gentle or not shape.scatters)):
        return "prices", f"wanders {shape.span}"
    return None, f"is never far below zero but jumps about ({shape.span}), as claims do"


def _candidate(readings: Sequence[Reading]) -> str | None:
    if votes := Counter(reading.kind for reading in readings if reading.kind):
        return votes.most_common(1)[0][0]
    constant = all(reading.may_be_prices and not reading.size for reading in readings)
    return "prices" if readings and constant else None


def _misfits(readings: Sequence[Reading], kind: str | None) -> list[Reading]:
    sizes = [reading.size for reading in readings if reading.kind == kind]
    usual = np.median(sizes) if sizes else 0

    def fits(reading: Reading) -> bool:
        if kind is None or reading.kind is not None:
            return kind is not None and reading.kind == kind
        if not reading.size:
            return True
        return reading.may_be_prices if kind == "prices" else reading.returns_above <= usual

    return [reading for reading in readings if not fits(reading)]


def guess_holds(readings: Sequence[Reading]) -> str | None:
    """The one kind that every series allows; None if there is none."""
    kind = _candidate(readings)
    return None if _misfits(readings, kind) else kind


def explain(readings: Sequence[Reading], kind: str | None = None) -> str:
    """The series that keep a panel from being of one kind, with the evidence."""
    kind = kind or _candidate(readings)
    cases = [f"{quoted(one.label)} {one.evidence}" for one in _misfits(readings, kind)]
    like = next((one.label for one in readings if kind and one.kind == kind), None)
    others = f"{quoted(like)} holds {HOLDS[kind]}, but " if kind and like is not None else ""
    return others + some(cases, 3) or "there are none"


def settle_holds(readings: Sequence[Reading], source: object, kind: str | None = None) -> str:
    """The `kind`, or else the guess, if every series allows it; or a refusal with the evidence."""
    kind = kind or _candidate(readings)
    if kind is None or _misfits(readings, kind):
        raise InputError(
            f"it is unclear what the numbers in {source} are: {explain(readings, kind)}. Say "
            f"whether they are prices, returns, losses, differences or gross with "
            f"{option('holds')}, and leave out series of another kind with --columns"
        )
    return kind


def refuse_rates(values: Array, labels: Sequence[str]) -> None:
    """Refuse the (time, series) prices of a book, if `estimate` would take one for a yield."""
    named = [i for i, label in enumerate(labels) if heading(label).kind == "rate"]
    panel = Panel(
        np.arange(len(values)).astype("M8[D]"), values[:, named], [labels[i] for i in named]
    )
    for one in read_kinds(panel) if named else []:
        if one.kind != "prices" and not one.may_be_prices:
            raise InputError(
                f"{quoted(one.label)} {one.evidence.partition(';')[0]}. Give a bond its duration "
                f"and maturity, and the yields with {option('yields')}; if this is a price, "
                "rename it"
            )


def doubts(values: Array, labels: Sequence[str], holds: str) -> list[str]:
    """What in (time, series) values speaks against the kind that the user has stated."""
    suspect = np.ones(len(labels), bool)
    if holds == "prices":  # Only gross returns and counts could pass for them.
        highest = np.fmax.reduce(values, axis=0, initial=0)
        suspect = (highest < 10) | (highest == highest.round())
    found = {
        i: _doubt(Shape.of(values[:, i], 250), holds) for i in np.flatnonzero(suspect).tolist()
    }
    return [f"{quoted(labels[i])} {text}" for i, text in found.items() if text]


def _doubt(shape: Shape, holds: str) -> str | None:
    if len(shape) < 10 or shape.is_sorted:
        return None
    if holds == "gross":
        wrong = shape.wanders or not 0.5 < shape.center < 2
        return f"runs {shape.span} and does not scatter around 1" if wrong else None
    if shape.like_gross_returns and (holds != "prices" or shape.scatters):
        return _GROSS
    if holds in ("returns", "losses"):
        wrong = shape.wanders and shape.like_random_walk
        return f"wanders {shape.span} like a price or a running total" if wrong else None
    if holds == "prices":
        return "jumps between whole numbers, like a volume" if shape.like_counts else None
    changes = 0.25 < shape.negative < 0.75 and shape.scatters
    return "scatters around zero, as changes do" if changes else None


def warn_of_doubts(cases: Sequence[str], holds: str) -> None:
    if cases:
        warn(
            f"the numbers are taken as {HOLDS[holds]}, but {some(cases, 3)}.",
            DataWarning,
            code="doubtful_kind",
            cases=cases,
        )
