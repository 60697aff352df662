"""The names that vendors give to columns and months, in the main languages of markets."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


@lru_cache(maxsize=1 << 16)
def plain(name: str) -> str:
    """Lower-case words without accents or punctuation: 'adj close' for '<AdjClose>*'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    bare = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", bare))


def _phrases(text: str) -> frozenset[str]:
    return frozenset(plain(phrase) for phrase in text.split(","))


class Field(IntEnum):
    """What a column of a bar holds; of several, the lowest is read."""

    ADJUSTED = 0
    CLOSE = 1
    LAST = 2
    RETURN = 3
    VALUE = 4
    OPEN = 5
    HIGH = 6
    LOW = 7
    VOLUME = 8
    COUNT = 9
    OTHER = 10
    UNKNOWN = 11


_FIELDS = {
    Field.ADJUSTED: "adj, adjusted, adjcp, adjprc",
    Field.CLOSE: """close, closing, close price, closing price, close last, px close, prccd, prccm,
        settle, settlement, settlement price, px settle, preult, clsprc, cls pric, schluss,
        schlusskurs, schlusspreis, cloture, cours de cloture, fermeture, cierre, precio de cierre,
        chiusura, prezzo di chiusura, fechamento, fecho, slot, slotkoers, zamkniecie, slutkurs,
        stangningskurs, sluttkurs, lukkekurs, kapanis, закрытие, 終値, 收盘, 收盘价, 收盤, 收盤價,
        종가""",
    Field.LAST: """last, last price, px last, px mid, price, prc, mid, nav, ltp, trdprc 1, zuletzt,
        letzter, letzter kurs, kurs, preis, dernier, dernier cours, cours, prix, ultimo, precio,
        prezzo, preco, cotacao, laatste, koers, prijs, ostatnio, cena, senaste, simdi, цена""",
    Field.RETURN: """return, returns, ret, log return, rendite, rendement, rendimento, retorno,
        rentabilidad, rendimiento""",
    Field.VALUE: "value, values, obs value, wert, valeur, valor, valore, waarde, level",
    Field.OPEN: """open, open price, opening price, px open, openprc, prcod, preabe, opnprc,
        opn pric, eroffnung, eroffn, eroffnungskurs, erster, ouverture, ouv, apertura, abertura,
        opening, otwarcie, acilis, открытие, откр, 始値, 开盘, 开盘价, 開盤, 開盤價, 시가""",
    Field.HIGH: """high, high price, day high, px high, askhi, prchd, premax, hiprc, hgh pric, max,
        hoch, tageshoch, hochstkurs, plus haut, haut, maximo, massimo, maxima, hoog, najwyzszy,
        hogsta, yuksek, максимум, макс, 高値, 最高, 最高价, 最高價, 고가""",
    Field.LOW: """low, low price, day low, px low, bidlo, prcld, premin, loprc, lw pric, min, tief,
        tagestief, tiefstkurs, plus bas, bas, minimo, minima, laag, najnizszy, lagsta, dusuk,
        минимум, мин, 安値, 最低, 最低价, 最低價, 저가""",
    Field.VOLUME: """volume, vol, px volume, total volume, trading volume, tickvol, tick volume,
        tickqty, shares traded, traded quantity, total traded quantity, tottrdqty, no of shares,
        cshtrd, quatot, volumen, volumi, wolumen, volym, stucke, hacim, объем, 出来高, 成交量,
        成交股數, 거래량""",
    Field.COUNT: """umsatz, turnover, qty, quantity, trades, no of trades, number of trades, ticks,
        tick count, count, transactions, totneg, voltot, open interest, openint, shrout,
        shares outstanding, 成交额""",
    Field.OTHER: """prev close, previous close, pre close, vortag, size, dividends, dividend, retx,
        stock splits, splits, capital gains, change, chg, var, variation, variacion, veranderung,
        spread, vwap, premed, avg price, average price, bid, ask, adj factor, market cap, p e""",
}
FIELDS = {phrase: field for field, text in _FIELDS.items() for phrase in _phrases(text)}
VOLUMES = _phrases("volume, volumen, volumi, wolumen, umsatz, turnover")
SIGNED_PRICES = _phrases("prc, dlyprc, mthprc, altprc")

# Words that make a variant of a field, in the order of preference. "" only says how often.
_VARIANTS = {
    "adjusted": r"(?:(?:split|dividend|div)s? (?:and )?)*adj(?:usted|ustment)?(?: for(?: \w+)+)?|"
    r"bereinigte?r?|ajustee?|ajustad[oa]|aggiustat[oa]|rettificat[oa]|aangepaste?|justerad|"
    r"[qh]fq|skorygowan[ya]|[前后]?复权|調整後|조정|수정",
    "": "daily|weekly|monthly|dly|mth",
    "mid": "mid",
    "bid": "bid",
    "ask": "ask|offer",
    "raw": r"(?:un|not |non ?)adj(?:usted)?|raw|unbereinigte?r?|non ajustee?|不复权",
}
_SIDES = ("mid", "bid", "ask")
_INITIALS = {"o": Field.OPEN, "h": Field.HIGH, "l": Field.LOW, "c": Field.CLOSE}
_QUALIFIED = {
    variant: re.compile(rf"(?:{words}) ?(.+)|(.+?) ?(?:{words})")
    for variant, words in _VARIANTS.items()
}
_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\W*$")
_MEASURE = re.compile(
    r"(?i)(in )?(\W*|000s?|usd|eur|gbp|gbx|chf|jpy|cny|cad|aud|hkd|inr|rs|brl|sek|nok|dkk|pln|btc)"
)

DATES = _phrases(
    """date, dates, time, datetime, timestamp, ts, dt, day, month, period, week, quarter, epoch,
    unix, datum, zeit, zeitpunkt, zeitstempel, tag, monat, jour, mois, periode, fecha, dia, mes,
    data, giorno, mese, datadate, caldt, yyyymmdd, dtyyyymmdd, yyyymm, dlycaldt, дата, 日付,
    日期, 날짜"""
)
CLOCKS = _phrases("time, hour, uhrzeit, zeit, heure, hora, ora, tijd, czas, hhmm, hhmmss, время")
YEARS = _phrases("year, yr, jahr, annee, ano, anno, jaar, rok")
MONTH_PARTS = _phrases("month, mon, monat, mois, mes, mese, maand")
DAY_PARTS = _phrases("day, tag, jour, dia, giorno, dag")
TICKERS = _phrases(
    """ticker, symbol, asset, permno, codneg, ts code, secid, isin, ric, tic, sym, cusip, wkn,
    instrument, security, stock"""
)
IDENTIFIERS = TICKERS | _phrases(
    "id, code, 代码, 股票代码, permco, name, series, variable, gvkey, fund, company"
)
POSITIONS = _phrases("maturity, tenor, term, laufzeit")
TRADE_DETAILS = _phrases("side, exchange, ex, venue, type, condition, cond, flag, status, source")
COUNTERS = _phrases("unnamed 0, index, idx, id, no, nr, row, obs, rownames")
SURE_DATES = _phrases("date, datum, fecha, datetime, timestamp")
TOTALS = _phrases(
    """total, totals, grand total, subtotal, sum, mean, average, avg, summe, gesamt, mittelwert,
    durchschnitt, somme, moyenne, suma, totale, totaal"""
)

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # Juin or juillet.
}


def names_a_date(name: str) -> bool:
    words = plain(name).split()
    within = SURE_DATES | {"time", "period"}
    return " ".join(words) in DATES or (len(words) <= 4 and bool(within & set(words)))


class Meaning(NamedTuple):
    """What the name of a column of numbers says."""

    asset: str
    field: Field
    variant: str = ""

    @property
    def rank(self) -> tuple[Field, int]:
        return self.field, list(_VARIANTS).index(self.variant)


@lru_cache(maxsize=1 << 16)
def _field(phrase: str) -> tuple[Field, str] | None:
    """The field and its variant in plain words such as 'close', 'bidhigh' or 'kurs bereinigt'."""
    if phrase in FIELDS:
        return FIELDS[phrase], "adjusted" * (FIELDS[phrase] == Field.ADJUSTED)
    side, _, initial = phrase.partition(" ")
    if side in _SIDES and initial in _INITIALS:
        return _INITIALS[initial], side
    for variant, pattern in reversed(_QUALIFIED.items()):
        found = pattern.fullmatch(phrase)
        field = FIELDS.get(found[1] or found[2]) if found else None
        if field is not None and (field not in (Field.RETURN, Field.VALUE) or not variant):
            adjusted = variant == "adjusted" and field <= Field.LAST
            return Field.ADJUSTED if adjusted else field, variant
    return None


@lru_cache(maxsize=1 << 16)
def meaning(name: str) -> Meaning:
    """The asset and the field in a name such as 'Close', 'GS_adj' or 'Adj Close AAA'."""
    whole = re.sub(r"^\d[a-z]?\. | in [A-Z]{3}$", "", name[:200])
    found = _field(plain(whole)) or _field(plain(_BRACKET.sub("", whole)))
    return Meaning("", *found) if found else _with_asset(whole) or Meaning(name, Field.UNKNOWN)


def _with_asset(name: str) -> Meaning | None:
    """The longest field at either end of a name; but of 'OPEN Low', capitals make the ticker."""
    bare = _BRACKET.sub("", name)
    ends = [
        (text[: gap.start()], text[gap.end() :])
        for text in dict.fromkeys([bare, name])
        for gap in re.finditer(r"[\s_.:/-]+", text)
        if gap.start() < len(bare) or gap.end() == name.rfind("(")
    ]
    splits = [
        ((asset.isupper() > phrase.isupper(), len(phrase)), Meaning(asset, *found))
        for pair in ends
        for asset, phrase in (pair, pair[::-1])
        if (found := _field(plain(phrase)))
    ]
    return max(splits)[1] if splits else None


def meanings(names: Sequence[str]) -> list[Meaning]:
    """Those of one table, in which each name may shed light on the others."""
    said = [meaning(name) for name in names]
    if any(its.asset and its.field <= Field.CLOSE for its in said):
        adjusted = {its.asset for its in said if its.field == Field.ADJUSTED}
        for i, name in enumerate(names):
            if name in adjusted:  # AAA beside AAA_adj.
                said[i] = Meaning(name, Field.CLOSE)
            elif not said[i].asset and said[i].variant in _SIDES:  # BID Close beside AAA Close.
                said[i] = _with_asset(name) or said[i]
    # Brackets name the asset where only they tell the columns of one field apart.
    tags = [found[1] if (found := _BRACKET.search(name)) else "" for name in names]
    tags = ["" if _MEASURE.fullmatch(tag) else tag for tag in tags]
    seen = defaultdict(set)
    for its, tag in zip(said, tags, strict=True):
        seen[its].add(tag)
    assets = {tag for its, own in seen.items() if len(own) > 1 and not its.asset for tag in own}
    return [
        its._replace(asset=tag) if tag in assets and not its.asset else its
        for its, tag in zip(said, tags, strict=True)
    ]
