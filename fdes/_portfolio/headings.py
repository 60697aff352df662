"""The words that people put above the columns of a list of positions."""

import re

from fdes._reading.lexicon import IDENTIFIERS, TOTALS, plain

SIZES = ("values", "shares", "weights")

_WEIGHTS = r"\b(weights?|wgt|wt|alloc\w*|gewicht\w*|poids|peso)\b"
_PERCENT = r"\b(pct|percent\w*)\b"
_SHARES = r"\b(shares|quantity|qty|units|stuck\w*|stueck\w*|anzahl|quantite|cantidad)\b"
_MARKET_VALUE = r"\b(mv|(market|mkt|current|net) (value|val|exposure)|marktwert|kurswert)\b"
_VALUE = r"\b(values?|val|exposure|notional|amount|wert|betrag|valeur|montant|valor|importe)\b"
# Beside other words a value may be a price or a fee, as in "Unit value" or "Dividend amount".
_OF_A_POSITION = (
    r"\b(\d+|in|of|as|at|on|sum|total|position|holding|base|local|ccy|currency|fair|mtm|today|"
    r"long|short|delta|dollar|invested|closing|ending|de|marche)\b"
)
_NO_SIZE = (
    r"\b(cost|book|purchase|paid|price|px|per|gain|loss|pnl|p l|profit|change|chg|return|yield|"
    r"prev\w*|prior|target|benchmark|active|limit|outstanding|gross|date|kurs|einstand\w*|risk|"
    r"market cap\w*|dividends?|commissions?|fees?|strike|multiplier|contract size|point value)\b"
)
_UNCLEAR_SIZE = r"\b(positions?|pos|share|holdings?|size|bestand|net|long|short)\b"
_GROUP = (
    r"\b(group|desk|sector|book|strategy|industry|class|category|portfolio|account|region|country|"
    r"trader|gruppe|sektor|branche|secteur|groupe|grupo)s?\b"
)
_SIDE = r"\b(side|direction|long short|l s|ls|buy sell|b s|richtung|sens)\b|^sign$"
_NO_SIDE = (
    r"\b(rating|recommend\w*|consensus|analyst|signal|term|period|duration|maturity|horizon|view)\b"
)
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|ZAR|KRW|MXN"
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_CODE = f"(?:{_CODES.lower()})"
_SCALES = {
    rf"\b({_CODE}?bn|billions?|mrd)\b": 1e9,
    rf"\b({_CODE}?(m|mm|mn|mln|mio)|millions?|m{_CODE})\b": 1e6,
    rf"\b({_CODE}?(k|000s?)|1 ?000s?|thousands?|tsd|teur|k{_CODE})\b": 1e3,
}
_SCALE_IN_A_TITLE = (
    r"(?i)\bin (\w{3} |[$€£] ?)?(thousands|millions|billions)\b"
    rf"|(\b{_CODE}|[$€£]) ?['’]?(000s?|k|mn?|mm|mio|bn|thousands|millions|billions)\b(?![&/-])"
    r"|\bin ['’]?000s?\b"
)
_SIDES = {
    **dict.fromkeys(("long", "longs", "buy", "bought", "kauf", "achat"), 1),
    **dict.fromkeys(("short", "shorts", "sell", "sold", "verkauf", "leerverkauf", "vente"), -1),
}
_BESIDE_A_SIDE = r"\b(book|side|equit(y|ies)|stocks?|securities|common|sales?|is|flag|\d+)\b"


def _without_units(words: str) -> str:
    return re.sub("|".join([*_SCALES, rf"\b{_CODE}\b"]), "", words)


def size_named(heading: str) -> tuple[int, str] | None:
    """How much a column's heading makes it the size (0 is most), and of which kind."""
    words = plain(heading)
    if re.search(_NO_SIZE, words):
        return None
    unclear = re.search(_UNCLEAR_SIZE, words)
    if re.search(_WEIGHTS, words):
        return 4, "weights"
    if "%" in heading or re.search(_PERCENT, words):
        bare = not re.sub(_PERCENT, "", words)
        return 4 if bare or unclear or re.search(_VALUE, words) else 5, "weights"
    if re.search(_SHARES, words):
        return 2, "shares"
    if re.search(_MARKET_VALUE, words):
        return 0, "values"
    if re.search(_VALUE, words) or currency_in(heading):
        named = unclear or re.search(_VALUE, words)
        other = re.sub(f"{_VALUE}|{_OF_A_POSITION}", "", _without_units(words)).strip()
        return 5 if other else 1 if named else 3, "values"
    return (5, "") if unclear else None


def bears_sign(heading: str) -> bool:
    """Whether a negative number under this heading is a short position, and no loss or change."""
    words = plain(heading)
    sized = re.search(rf"{_SHARES}|{_WEIGHTS}|^(net )?(position|pos|exposure)$", words)
    return bool(sized) and not is_no_size(heading)


def names_multiplier(heading: str) -> bool:
    return plain(heading) in ("multiplier", "contract multiplier", "contract size", "point value")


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


def names_date(heading: str) -> bool:
    """Whether this is the day on which a position was held, and not that of its purchase."""
    pattern = r"((as ?of|cob|position|report|business) )?date|as ?of|cob"
    return bool(re.fullmatch(pattern, plain(heading)))


def names_currency(heading: str) -> bool:
    return plain(heading) in ("currency", "ccy", "curr", "cur", "wahrung", "devise", "moneda")


def is_heading(cell: str) -> bool:
    return bool(size_named(cell) or names_group(cell) or plain(cell) in IDENTIFIERS)


def is_total(cell: str) -> bool:
    words = plain(cell)
    pattern = r"^(sub ?|grand )?totals?\b|\b(sub)?total$|^(net|gross)( exposure)?$|summe$"
    return words in TOTALS or bool(re.search(pattern, words))


def is_cash(name: str) -> bool:
    beside = {*_CODES.lower().split("|"), "and", "balance", "equivalents", "investments"}
    words = set(plain(name).split()) - beside
    return len(words) == 1 and words <= {"cash", "kasse", "liquiditat", "liquidites"}


def currency_in(text: str) -> str:
    """The currency that a heading or an amount is marked with, if any."""
    found = re.search(rf"(?<![A-Z]{{2}})({_CODES})(?![A-Z]{{2}})|[A-Z]{{0,2}}\$|[€£¥₹]", text)
    found = found or re.search(rf"(?<![a-z])({_CODES.lower()})(?![a-z])", text)
    return _SYMBOLS.get(found[0], found[0].upper()) if found else ""


def scale_in(heading: str) -> float:
    """The factor that a heading such as "Value (USD m)" puts on its column."""
    words = plain(re.sub(r"(?i)\b[mk](&|-[a-z]).*?(?= |$)", "", heading))  # Not M&A or M-T-M.
    return next((factor for pattern, factor in _SCALES.items() if re.search(pattern, words)), 1.0)


def scale_in_title(text: str) -> float:
    """The same for a line about the whole table, such as "All figures in thousands"."""
    return scale_in(said[0]) if (said := re.search(_SCALE_IN_A_TITLE, text)) else 1.0


def side_in(text: str) -> int:
    """1 for a heading such as "Long positions", -1 for a short one, and else 0."""
    words = re.sub(_BESIDE_A_SIDE, "", _without_units(plain(text))).split()
    sides = {_SIDES.get(word, 0) for word in words if word in _SIDES or not size_named(word)}
    return sides.pop() if len(sides) == 1 else 0
