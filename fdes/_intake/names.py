"""What a column's name suggests. It only chooses among readings that the values allow."""

import re
from collections.abc import Sequence

from fdes._reading.words import plain

_RESULT = r"returns?|ret|rendite|rendement|p (and )?l|pnl|profits?|gains?|gewinne?"
_GAIN = rf"{_RESULT}|income|wins?|earnings|surplus|result"  # Telling only beside a loss.
_LOSS = r"(?<!stop )loss(es)?|claims?|severity|damages?|verlust\w*|schaden\w*|pertes?|sinistres?"
_RUNNING = (
    r"cum|cumret|cumsum|cumul(?!us)\w*|kumul\w*|running|[ymql]td|to date|accumulated|drawdown"
)
_MEANINGS = {
    "price": r"total return|clos(e|ing)|prices?|last|adj\w*|nav|index|fund|etf|\w*kurs|cours|"
    r"cierre|chiusura",
    "rate": r"(?<!high )yields?|yld|ytm|spreads?|oas|bps|in bp|zins\w*|taux|"
    r"(l|eur|t|h)ibor(\d+[wm])?|sofr|sonia|estr|effr|govt|cds|t\d+y\w+|usgg\d\w+|interest$|"
    r"(\d+[dwm]|treasury|bond|bank|base|interest|swap|policy|funds|bill|"
    r"deposit|repo|mortgage|inflation) rates?|"
    r"fed ?funds|breakeven|tnx|tyx|fvx|irx|(dgs|mortgage|irlt[a-z]*)\d+\w*|"
    r"\d+ ?(y|yr|years?|mo|months?)|y\d\d|[a-z]{2,3}\d\d?y[rt]?",
    "cash": r"rf|risk ?free( rate)?|cash|t ?bills?",
    "gain": _RESULT,
    "loss": _LOSS,
}
_ANY = re.compile(r"\b(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _MEANINGS.items()) + r")\b")
_MONEY = r"p (and )?l|pnl|profits?|income|loss(es)?(?! ratio| rate)|claims?|severity|amount"
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}
_CURRENCIES = "usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|hkd|sgd|inr|krw|sek|nok|dkk|pln|brl|mxn|zar"


def _words(name: str) -> str:
    return plain(re.sub(r"(?i)pnl", " pnl ", name).replace("(bp)", "bps"))


def _has(words: str, name: str) -> bool:
    return bool(re.search(rf"\b({words})\b", _words(name)))


def meaning(name: str) -> str | None:
    """One of price, rate, cash, gain, loss, either (gain or loss), gross and running; or None.

    The last telling word counts, so a "Real Return Fund" has a price, unlike a "Fund return".
    """
    found = [match.lastgroup for match in _ANY.finditer(_words(name))]
    if _has(_RUNNING, name):
        return "running"
    if "loss" in found:
        return _side_of_loss(name)
    if "rate" in found and not _has("fund|etf|prices?|nav|returns?", name):
        return "rate"  # A yield has a close and an index too.
    if _has("gross", name) and found[-1:] == ["gain"]:
        return "gross"
    return found[-1] if found else None


def names_a_yield(title: str) -> bool:
    """Whether a file or a series is plainly called one; shares are picked by dividend yield."""
    return "yield" in title.lower() and meaning(title) == "rate" and not _has("dividends?", title)


def _side_of_loss(name: str) -> str:
    """Accounts put the negative side in brackets, or second: "Income (Loss)", "Win/Loss"."""
    outside = re.sub(r"\(.*?\)", " ", name)
    if not _has(_GAIN, name):
        return "either" if re.search(rf"(?i)[a-z] ?[/&(] ?({_LOSS})", name) else "loss"
    if not _has(_GAIN, outside):
        return "loss" if _has(_LOSS, outside) else "gain"
    return "either" if _has(rf"({_LOSS})\b.*\b({_GAIN})", outside) else "gain"


def may_be_a_security(name: str) -> bool:
    """Whether a telling name, such as GAIN, OAS or Real Return, may be a ticker or a fund's."""
    ticker = re.fullmatch(r"(?!SOFR|ESTR)[A-Z]{1,4}([. ][A-Z]{1,2})?", name)
    return bool(ticker) or (meaning(name) == "gain" and not _has(_MONEY, name))


def units_of(names: Sequence[str]) -> str | None:
    """The units that all the names state, such as "EUR"; "currency" for money that names none."""
    found = {_units(name) for name in names}
    return found.pop() if len(found) == 1 else None


def _units(name: str) -> str | None:
    if "%" in name or _has("percent|pct", name):
        return "percent"
    if _has(r"\d{3}s?|k|m|mn|mm|mio|bn|thousands?|millions?", name):
        return "currency" if _has(_MONEY, name) else None
    codes = [code.upper() for code in re.findall(rf"\b({_CURRENCIES})\b", plain(name))]
    codes = codes or [code for sign, code in _SIGNS.items() if re.search(rf"(?<!\w)[{sign}]", name)]
    if not _has(_MONEY, name):
        return None
    return codes[0] if len(codes) == 1 else "currency"
