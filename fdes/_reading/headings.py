"""What the name of a column says: its asset, role, currency and scale, and what is left over."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from fdes._reading import lexicon
from fdes._reading.lexicon import CURRENCIES, CURRENCY_SIGNS, FIELDS, VARIANTS, Field, plain

_QUALIFIED = {
    variant: re.compile(rf"(?:{words}) ?(.+)|(.+?) ?(?:{words})")
    for variant, words in VARIANTS.items()
}
_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\W*$")
_SIGN = "|".join(map(re.escape, CURRENCY_SIGNS)) + r"|[A-Z]{0,2}\$|[¥￥]"
_SCALE = "|".join(lexicon.SCALES)
_KIND = "|".join(f"(?P<{kind}>{words})" for kind, words in lexicon.KINDS.items())


@lru_cache(maxsize=256)
def _whole_words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


def says(pattern: str, text: str) -> bool:
    """Whether a pattern of the lexicon is among the words of a text."""
    return bool(_whole_words(pattern).search(plain(text)))


def without(pattern: str, words: str) -> str:
    return " ".join(_whole_words(pattern).sub(" ", words).split())


@dataclass(frozen=True)
class Heading:
    """A parsed name. What only some readers need is worked out when they ask."""

    text: str = field(compare=False)
    asset: str  # The whole name, unless it has a field.
    field: Field
    variant: str = ""

    @property
    def rank(self) -> tuple[Field, int]:
        return self.field, list(VARIANTS).index(self.variant)

    @cached_property
    def _split(self) -> tuple[list[str], str]:
        """The currencies, and the plain words beside them with USDm and TEUR taken apart."""
        text = re.sub(r"(?i)\b[mk](&|-[a-z]).*?(?= |$)", "", self.text)  # M&A has no millions.
        signs = [CURRENCY_SIGNS.get(sign, sign) for sign in re.findall(_SIGN, text)]
        codes, rest = [], []
        for word in plain(re.sub(_SIGN, " ", text)).split():
            if word in lexicon.CODES_THAT_ARE_WORDS and word.upper() not in text:
                rest.append(word)
            elif word[:3].upper() in CURRENCIES and re.fullmatch(f"{_SCALE}|b|", word[3:]):
                codes.append(word[:3].upper())
                rest.append(word[3:])
            elif word[1:].upper() in CURRENCIES and word[0] in "mkt":
                codes.append(word[1:].upper())
                rest.append(word[0].replace("t", "k"))
            else:
                rest.append(word)
        return codes + signs, " ".join("bn" if w == "b" and codes + signs else w for w in rest if w)

    @property
    def currency(self) -> str:
        """Its ISO code, GBX for pence, or a sign such as $ that several currencies share."""
        return next(iter(self._split[0]), "")

    @cached_property
    def scale(self) -> float:
        """The factor that a heading such as "Value (USD m)" puts on its column."""
        return next((x for word, x in lexicon.SCALES.items() if says(word, self._split[1])), 1.0)

    @cached_property
    def words(self) -> str:
        """The plain words that are neither a currency nor a scale."""
        return without(_SCALE, self._split[1])

    @cached_property
    def role(self) -> str:
        """One of the lexicon's `ROLES`; "money" for a bare currency; else "name", or empty."""
        words = self.words + " pct" * ("%" in self.text)
        if role := next((role for role, word in lexicon.ROLES.items() if says(word, words)), ""):
            return "money" if role == "size" and self.currency else role
        if words in lexicon.IDENTIFIERS or not lexicon.TICKERS.isdisjoint(words.split()):
            return "name"
        return "money" if self.currency else "group" if says(lexicon.GROUPS, words) else ""

    @cached_property
    def unknown(self) -> str:
        """The words that are not understood, which may change what the numbers mean."""
        own = lexicon.ROLES.get(self.role, lexicon.ROLES["size"])
        return without(lexicon.BESIDE_A_SIZE, without(own, self.words))

    @cached_property
    def side(self) -> int:
        """1 for a text such as "Long positions", -1 for a short one, and else 0."""
        words = without(lexicon.BESIDE_A_SIDE, self.words).split()
        telling = (w for w in words if w in lexicon.SIDES or heading(w).role not in SIZE_ROLES)
        sides = {lexicon.SIDES.get(word, 0) for word in telling}
        return sides.pop() if len(sides) == 1 else 0

    @cached_property
    def kind(self) -> str | None:
        """One of price, rate, cash, gain, loss, either (gain or loss), gross and running.

        The last telling word counts, so a "Real Return Fund" has a price, unlike a "Fund return".
        """
        text = self._spaced
        found = [match.lastgroup for match in _whole_words(_KIND).finditer(plain(text))]
        if says(lexicon.RUNNING, text):
            return "running"
        if "loss" in found:
            return _side_of_loss(text)
        if "rate" in found and not says("fund|etf|prices?|nav|returns?", text):
            return "rate"  # A yield has a close and an index too.
        if says("gross", text) and found[-1:] == ["gain"]:
            return "gross"
        return found[-1] if found else None

    @property
    def _spaced(self) -> str:
        return re.sub(r"(?i)pnl", " pnl ", self.text).replace("(bp)", "bps")

    @property
    def is_money(self) -> bool:
        return says(lexicon.MONEY, self._spaced)

    @property
    def units(self) -> str | None:
        """Of a series: "percent", a code such as "EUR", or "currency" for other money."""
        if "%" in self.text or says("percent|pct", self.text):
            return "percent"
        if not self.is_money:
            return None
        codes = {code.replace("$", "USD") for code in self._split[0]}
        known = len(codes) == 1 and self.scale == 1 and codes <= CURRENCIES
        return codes.pop() if known else "currency"

    @property
    def level(self) -> float | None:
        """The tail probability in a name such as "VaR 99%", "VaR_97_5" or "VaR 0.01"."""
        if not (found := re.search(lexicon.LEVEL, self.text.lower())):
            return None
        share = float(re.sub("[_,]", ".", found[0]))
        share /= 1 if share < 1 and "%" not in self.text[found.end() :][:2] else 100
        return round(min(share, 1 - share), 10)

    @property
    def in_a_record(self) -> str:
        """Its letters without a level, a currency or the like: "var" for "1d VaR 99% (USD)"."""
        beside = f"{lexicon.LEVEL}|{lexicon.BESIDE_A_RECORD}|{re.escape(self.currency.lower())}"
        return re.sub(rf"{beside.rstrip('|')}|[\W_]", "", self.text.lower())

    @property
    def is_unit(self) -> bool:
        """Whether a text such as "(USD m)" only completes the heading above it."""
        marked = "%" in self.text or bool(self.currency) or self.scale > 1
        return marked and self.words in ("", "in")


VALUE_ROLES = ("market value", "value", "amount", "notional", "money", "invested")
SIZE_ROLES = (*VALUE_ROLES, "quantity", "weight", "size")


def _side_of_loss(name: str) -> str:
    """Accounts put the negative side in brackets, or second: "Income (Loss)", "Win/Loss"."""
    outside, gain, loss = re.sub(r"\(.*?\)", " ", name), lexicon.GAIN, lexicon.LOSS
    if not says(gain, name):
        return "either" if re.search(rf"(?i)[a-z] ?[/&(] ?({loss})", name) else "loss"
    if not says(gain, outside):
        return "loss" if says(loss, outside) else "gain"
    return "either" if says(rf"({loss})\b.*\b({gain})", outside) else "gain"


def names_a_date(name: str) -> bool:
    words = plain(name).split()
    within = lexicon.SURE_DATES | {"time", "period"}
    return " ".join(words) in lexicon.DATES or (len(words) <= 4 and bool(within & set(words)))


def units_of(names: Sequence[str]) -> str | None:
    """The units that all the names state."""
    found = {heading(name).units for name in names}
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=1 << 16)
def _field(phrase: str) -> tuple[Field, str] | None:
    """The field and its variant in plain words such as 'close', 'bidhigh' or 'kurs bereinigt'."""
    if phrase in FIELDS:
        return FIELDS[phrase], "adjusted" * (FIELDS[phrase] == Field.ADJUSTED)
    side, _, initial = phrase.partition(" ")
    if side in lexicon.QUOTE_SIDES and initial in lexicon.INITIALS:
        return lexicon.INITIALS[initial], side
    for variant, pattern in reversed(_QUALIFIED.items()):
        found = pattern.fullmatch(phrase)
        field = FIELDS.get(found[1] or found[2]) if found else None
        if field is not None and (field not in (Field.RETURN, Field.VALUE) or not variant):
            adjusted = variant == "adjusted" and field <= Field.LAST
            return Field.ADJUSTED if adjusted else field, variant
    return None


@lru_cache(maxsize=1 << 16)
def heading(name: str) -> Heading:
    """A name such as 'Close', 'GS_adj', 'Adj Close AAA' or 'Value (USD m)', parsed."""
    whole = re.sub(r"^\d[a-z]?\. | in [A-Z]{3}$", "", name[:200])
    if found := _field(plain(whole)) or _field(plain(_BRACKET.sub("", whole))):
        return Heading(name, "", *found)
    return Heading(name, *(_with_asset(whole) or (name, Field.UNKNOWN, "")))


def _with_asset(name: str) -> tuple[str, Field, str] | None:
    """The longest field at either end of a name; but of 'OPEN Low', capitals make the ticker."""
    bare = _BRACKET.sub("", name)
    ends = [
        (text[: gap.start()], text[gap.end() :])
        for text in dict.fromkeys([bare, name])
        for gap in re.finditer(r"[\s_.:/-]+", text)
        if gap.start() < len(bare) or gap.end() == name.rfind("(")
    ]
    splits = [
        ((asset.isupper() > phrase.isupper(), len(phrase)), (asset, *found))
        for pair in ends
        for asset, phrase in (pair, pair[::-1])
        if (found := _field(plain(phrase)))
    ]
    return max(splits)[1] if splits else None


def headings(names: Sequence[str]) -> list[Heading]:
    """Those of one table, in which each name may shed light on the others."""
    said = [heading(name) for name in names]
    if any(its.asset and its.field <= Field.CLOSE for its in said):
        adjusted = {its.asset for its in said if its.field == Field.ADJUSTED}
        for i, name in enumerate(names):
            quote = not said[i].asset and said[i].variant in lexicon.QUOTE_SIDES
            if name in adjusted:  # AAA beside AAA_adj.
                said[i] = Heading(name, name, Field.CLOSE)
            elif quote and (found := _with_asset(name)):  # BID Close beside AAA Close.
                said[i] = Heading(name, *found)
    # Brackets name the asset where only they tell the columns of one field apart.
    tags = [last[1] if (last := _BRACKET.search(name)) else "" for name in names]
    tags = ["" if re.fullmatch(lexicon.MEASURES, plain(tag)) else tag for tag in tags]
    if all(heading(tag).is_unit for tag in tags if tag):  # Among tickers, AMD is no currency.
        return said
    seen = defaultdict(set)
    for its, tag in zip(said, tags, strict=True):
        seen[its].add(tag)
    assets = {tag for its, own in seen.items() if len(own) > 1 and not its.asset for tag in own}
    return [
        replace(its, asset=tag) if tag in assets and not its.asset else its
        for its, tag in zip(said, tags, strict=True)
    ]
