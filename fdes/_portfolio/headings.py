"""The words that people put above the columns of a list of positions."""

import re

from fdes._reading.words import IDENTIFIERS, TOTALS, plain

SIZES = ("values", "shares", "weights")

# Of several columns, the one that matches the earliest pattern is read.
_SIZES = (
    ("weights", r"\b(weights?|wgt|wt|alloc\w*|gewicht\w*|poids|peso|pct|percent\w*)\b"),
    ("shares", r"\b(shares|quantity|qty|units|stuck\w*|stueck\w*|anzahl|quantite|cantidad)\b"),
    ("values", r"\b(mv|(market|mkt|current|net) (value|val|exposure)|marktwert|kurswert)\b"),
    (
        "values",
        r"\b(values?|val|exposure|notional|amount|wert|betrag|valeur|montant|valor|importe)\b",
    ),
)
_PREFERENCE = (2, 3, 1, 0)
_NO_SIZE = (
    r"\b(cost|book|purchase|paid|price|px|per|gain|loss|pnl|p l|profit|change|chg|return|yield|"
    r"prev\w*|prior|target|benchmark|active|limit|outstanding|gross|date|kurs|einstand\w*|risk)\b"
)
_UNCLEAR_SIZE = r"\b(positions?|pos|share|holdings?|size|bestand|net|long|short)\b"
_GROUP = (
    r"\b(group|desk|sector|book|strategy|industry|class|category|portfolio|account|region|country|"
    r"trader|gruppe|sektor|branche|secteur|groupe|grupo)s?\b"
)
_SIDE = r"\b(side|direction|long short|l s|ls|buy sell|b s|richtung|sens)\b"
_NO_SIDE = r"\b(rating|recommend\w*|consensus|analyst|signal|term|period|duration|maturity)\b"
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|ZAR|KRW|MXN"
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_SCALES = {
    r"\b(bn|billions?|mrd)\b": 1e9,
    r"\b(m|mm|mn|mln|mio|millions?|meur|musd|usdm|eurm)\b": 1e6,
    r"\b(k|000s?|1 ?000s?|thousands?|tsd|teur|keur|kusd)\b": 1e3,
}
SIDES = {"long": 1, "longs": 1, "buy": 1, "short": -1, "shorts": -1, "sell": -1, "sold": -1}
SIDE_LETTERS = {"l": 1, "b": 1, "s": -1}


def size_named(heading: str) -> tuple[int, str] | None:
    """How much a column's heading makes it the size (0 is most), and of which kind."""
    words = plain(heading)
    if re.search(_NO_SIZE, words):
        return None
    if "%" in heading:
        return _PREFERENCE.index(0), "weights"
    for i, (kind, pattern) in enumerate(_SIZES):
        if re.search(pattern, words):
            return _PREFERENCE.index(i), kind
    if currency_in(heading):
        return _PREFERENCE.index(3), "values"
    return (len(_SIZES), "") if re.search(_UNCLEAR_SIZE, words) else None


def is_no_size(heading: str) -> bool:
    return bool(re.search(_NO_SIZE, plain(heading)))


def names_group(heading: str) -> bool:
    return bool(re.search(_GROUP, plain(heading)))


def names_side(heading: str) -> bool:
    return bool(re.search(_SIDE, plain(heading)))


def is_no_side(heading: str) -> bool:
    """Whether the words long, short, buy and sell mean something else under this heading."""
    return bool(re.search(_NO_SIDE, plain(heading)))


def is_unit(cell: str) -> bool:
    """Whether a cell such as "(USD m)" only completes the heading above it."""
    return not re.search("[1-9]", cell) and bool(
        "%" in cell or currency_in(cell) or scale_in(cell) > 1
    )


def names_currency(heading: str) -> bool:
    return plain(heading) in ("currency", "ccy", "curr", "cur", "wahrung", "devise", "moneda")


def is_heading(cell: str) -> bool:
    return bool(size_named(cell) or names_group(cell) or plain(cell) in IDENTIFIERS)


def is_total(cell: str) -> bool:
    words = plain(cell)
    pattern = r"^(sub ?|grand )?totals?\b|\b(sub)?total$|^(net|gross)( exposure)?$|summe$"
    return words in TOTALS or bool(re.search(pattern, words))


def is_cash(name: str) -> bool:
    words = set(plain(name).split()) - {*_CODES.lower().split("|"), "and", "balance", "equivalents"}
    return len(words) == 1 and words <= {"cash", "kasse", "liquiditat", "liquidites"}


def currency_in(text: str) -> str:
    """The currency that a heading or an amount is marked with, if any."""
    found = re.search(rf"(?<![A-Z]{{2}})({_CODES})(?![A-Z]{{2}})|[A-Z]{{0,2}}\$|[€£¥₹]", text)
    found = found or re.search(rf"(?<![a-z])({_CODES.lower()})(?![a-z])", text)
    return _SYMBOLS.get(found[0], found[0].upper()) if found else ""


def scale_in(heading: str) -> float:
    """The factor that a heading such as "Value (USD m)" puts on its column."""
    words = plain(heading)
    return next((factor for pattern, factor in _SCALES.items() if re.search(pattern, words)), 1.0)


def side_in(text: str) -> int:
    """1 for a heading such as "Long positions", -1 for a short one, and else 0."""
    words = set(plain(text).split()) - {"positions", "position", "book", "side", "equities"}
    words = {word for word in words if word in SIDES or not size_named(word)}
    return SIDES.get(words.pop(), 0) if len(words) == 1 else 0
