"""The names that vendors give to columns and months, in the main European languages."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Lower-case words without accents or punctuation: 'adj close' for '<AdjClose>*'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    bare = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", bare))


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
    OTHER = 9


_FIELDS = {
    Field.ADJUSTED: """adj close, adjclose, adjusted close, close adj, close adjusted, closeadj,
        adjusted, adj, adj price, adjusted price, adjusted closing price, adj close price,
        bereinigter schlusskurs, schlusskurs bereinigt, adj schluss, adj schlusskurs,
        cloture ajustee, cours ajuste, cours de cloture ajuste, cierre ajustado, precio ajustado,
        chiusura aggiustata, chiusura rettificata, chiusura adj, fechamento ajustado,
        fecho ajustado, aangepaste slotkoers""",
    Field.CLOSE: """close, closing, close price, closing price, close last, px close, prccd, settle,
        settlement, settlement price, schluss, schlusskurs, schlusspreis, cloture,
        cours de cloture, fermeture, cierre, precio de cierre, chiusura, prezzo di chiusura,
        fechamento, fecho, slot, slotkoers, zamkniecie, slutkurs, stangningskurs, sluttkurs,
        lukkekurs, закрытие, 終値, 收盘, 收盘价""",
    Field.LAST: """last, last price, px last, price, prc, mid, nav, zuletzt, letzter, letzter kurs,
        kurs, preis, dernier, dernier cours, cours, prix, ultimo, precio, prezzo, preco, cotacao,
        laatste, koers, prijs, ostatnio, cena, senaste, цена""",
    Field.RETURN: """return, returns, ret, log return, rendite, rendement, rendimento, retorno,
        rentabilidad, rendimiento""",
    Field.VALUE: "value, values, obs value, wert, valeur, valor, valore, waarde, level",
    Field.OPEN: """open, open price, px open, adj open, eroffnung, eroffn, eroffnungskurs, erster,
        ouverture, ouv, apertura, abertura, opening, otwarcie""",
    Field.HIGH: """high, high price, px high, adj high, max, hoch, tageshoch, hochstkurs, plus haut,
        haut, maximo, massimo, maxima, hoog, najwyzszy""",
    Field.LOW: """low, low price, px low, adj low, min, tief, tagestief, tiefstkurs, plus bas, bas,
        minimo, minima, laag, najnizszy""",
    Field.VOLUME: """volume, vol, adj volume, px volume, tickvol, tick volume, volumen, volumi,
        wolumen, stucke""",
    Field.OTHER: """prev close, previous close, vortag, umsatz, turnover, size, qty, quantity,
        trades, open interest, openint, dividends, dividend, stock splits, splits, capital gains,
        change, chg, var, variation, variacion, veranderung, spread, vwap, bid, ask""",
}
FIELDS = {phrase: field for field, text in _FIELDS.items() for phrase in _phrases(text)}
VOLUMES = _phrases("volume, volumen, volumi, wolumen, umsatz, turnover")

DATES = _phrases(
    """date, dates, time, datetime, timestamp, ts, dt, day, month, period, week, quarter, epoch,
    unix, datum, zeit, zeitpunkt, zeitstempel, tag, monat, jour, mois, periode, fecha, dia, mes,
    data, giorno, mese, datadate, caldt, yyyymmdd, dtyyyymmdd, yyyymm, дата, 日付, 日期"""
)
CLOCKS = _phrases("time, hour, uhrzeit, zeit, heure, hora, ora, tijd, czas, hhmm, hhmmss, время")
YEARS = _phrases("year, yr, jahr, annee, ano, anno, jaar, rok")
MONTH_PARTS = _phrases("month, mon, monat, mois, mes, mese, maand")
DAY_PARTS = _phrases("day, tag, jour, dia, giorno, dag")
TICKERS = _phrases(
    "ticker, symbol, asset, permno, isin, ric, tic, sym, cusip, wkn, instrument, security, stock"
)
IDENTIFIERS = TICKERS | _phrases("id, code, name, series, variable, gvkey, fund, company")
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


def is_adjusted(name: str) -> bool:
    return bool({"adj", "adjusted"} & set(plain(name).split()))


def split_field(name: str) -> tuple[str, Field | None]:
    """The asset and the field in a name such as 'Close', 'GS_adj' or 'Adj Close AAA'."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\W*$|^\d\. | in [A-Z]{3}$", "", name[:200])
    if plain(bare) in FIELDS:
        return "", FIELDS[plain(bare)]
    splits = [
        (len(phrase), asset, FIELDS[plain(phrase)])
        for gap in re.finditer(r"[\s_.:/-]+", bare)
        for ends in [(bare[: gap.start()], bare[gap.end() :])]
        for asset, phrase in (ends, ends[::-1])
        if plain(phrase) in FIELDS
    ]
    return max(splits)[1:] if splits else (name, None)
