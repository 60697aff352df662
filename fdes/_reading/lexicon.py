"""Every word that reading knows, in the main languages of markets. `headings` parses with them.

Phrases and patterns are in the form that `plain` gives. In a table the first match counts.
"""

import re
import unicodedata
from collections import Counter
from enum import IntEnum
from functools import lru_cache

import iso4217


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
        preult, clsprc, cls pric, schluss,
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
        shares outstanding, traded contracts, 成交额""",
    Field.OTHER: """prev close, previous close, pre close, vortag, size, dividends, dividend, retx,
        stock splits, splits, capital gains, change, chg, var, variation, variacion, veranderung,
        spread, vwap, premed, avg price, average price, bid, ask, market cap, p e""",
}
SETTLEMENTS = _phrases(
    """settle, settlement, settlement price, settle price, px settle, settle pr, sett, sett price,
    settl price, settlem price, sttlm pric, abrechnungspreis, 结算价, 清算値"""
)
# The power of its factor that adjusts a price for splits, unless the values show otherwise.
FACTORS = {
    **dict.fromkeys(_phrases("ajexdi, ajexm, ajex, cfacpr, dlycumfacpr, dly cum fac pr"), -1),
    **dict.fromkeys(_phrases("mthcumfacpr, mth cum fac pr, split factor, split ratio"), -1),
    **dict.fromkeys(_phrases("split coefficient, dlyfacprc, dly fac prc"), -1),
    **dict.fromkeys(_phrases("adj factor, adjfactor, adjustment factor, cum adj factor"), 1),
    **dict.fromkeys(_phrases("cumulative adjustment factor, price adjustment factor, 复权因子"), 1),
}
EVENTS = r"(?i)divid|split|distribution|capital gain|spin.?off|ausschüttung"
FIELDS = {phrase: field for field, text in _FIELDS.items() for phrase in _phrases(text)}
FIELDS |= dict.fromkeys(SETTLEMENTS, Field.CLOSE) | dict.fromkeys(FACTORS, Field.OTHER)
VOLUMES = _phrases("volume, volumen, volumi, wolumen, umsatz, turnover")
SIGNED_PRICES = _phrases("prc, dlyprc, mthprc, altprc")

# Words that make a variant of a field, in the order of preference. "" only says how often.
VARIANTS = {
    "adjusted": r"(?:(?:split|dividend|div)s? (?:and )?)*adj(?:usted|ustment)?(?: for(?: \w+)+)?|"
    r"bereinigte?r?|ajustee?|ajustad[oa]|aggiustat[oa]|rettificat[oa]|aangepaste?|justerad|"
    r"[qh]fq|skorygowan[ya]|[前后]?复权|調整後|조정|수정",
    "": "daily|weekly|monthly|dly|mth",
    "mid": "mid",
    "bid": "bid",
    "ask": "ask|offer",
    "raw": r"(?:un|not |non ?)adj(?:usted)?|raw|unbereinigte?r?|non ajustee?|不复权",
}
QUOTE_SIDES = ("mid", "bid", "ask")
INITIALS = {"o": Field.OPEN, "h": Field.HIGH, "l": Field.LOW, "c": Field.CLOSE}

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
POINTS = _phrases("maturity, tenor, term, laufzeit")
TRADE_DETAILS = _phrases("side, exchange, ex, venue, type, condition, cond, flag, status, source")
COUNTERS = _phrases("unnamed 0, index, idx, id, no, nr, row, obs, rownames")
SURE_DATES = _phrases("date, datum, fecha, datetime, timestamp, datadate")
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
# A year of months in other languages. Dates in them are found only under a heading such as Date.
_OTHER_MONTHS = """
    styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień
    stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada
    grudnia
    leden únor březen duben květen červen červenec srpen září říjen listopad prosinec
    január február március április május június július augusztus szeptember október november
    december
    ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie
    decembrie
    tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu marraskuu
    joulukuu
    ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık
    januar februar marts april maj juni juli augusti september oktober november desember
    январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь
    января февраля марта апреля мая июня июля августа сентября октября ноября декабря
"""


def _abbreviated(names: list[tuple[int, str]]) -> dict[str, int]:
    """The month of each name and of its first letters, unless those begin two, as jui does."""
    pairs = {(name[:length], month) for month, name in names for length in (3, 4, None)}
    counts = Counter(short for short, _ in pairs)
    return {short: month for short, month in pairs if counts[short] == 1} | {n: m for m, n in names}


USUAL_MONTHS = _abbreviated([(i + 1, x) for i, own in enumerate(_MONTH_NAMES) for x in own.split()])
MONTHS = _abbreviated([(i % 12 + 1, plain(x)) for i, x in enumerate(_OTHER_MONTHS.split())])
MONTHS |= USUAL_MONTHS
IN_A_DATE = _phrases(", m, de, of, st, nd, rd, th, er, 年, 月, 日")
ROMAN_MONTHS = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
YEARS_IN = {
    unit: length
    for units, length in {
        "d day days": 1 / 365,
        "w wk wks week weeks": 7 / 365,
        "m mo mos mth mths month months monat monate mois": 1 / 12,
        "y yr yrs year years j jahr jahre an ans": 1.0,
    }.items()
    for unit in units.split()
}

# Money. Gold, test codes and the like have no decimals; ALL and TOP are words far more often.
CURRENCY_NAMES = {
    plain(its.currency_name): its.code
    for its in iso4217.Currency
    if its.exponent is not None and its.code not in ("ALL", "TOP")
}
SUBUNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}  # Hundredths, in which shares are quoted.
CURRENCIES = frozenset([*CURRENCY_NAMES.values(), *SUBUNITS, "CNH"])
CURRENCY_NICKNAMES = r"(u s |american )?dollars?|sterling|(british )?pounds?|euros|japanese yen"
QUOTED_IN_HUNDREDTHS = (".L", " LN", " LN Equity", ".JO", ".TA")  # By the end of a ticker.
CODES_THAT_ARE_WORDS = _phrases("bob, cup, gel, mad, mop, pen, sos, try")
CURRENCY_SIGNS = {
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₽": "RUB", "₩": "KRW", "₺": "TRY", "₪": "ILS"},
    **{"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD"},
    **{"HK$": "HKD", "S$": "SGD", "NT$": "TWD", "R$": "BRL", "円": "JPY", "RMB": "CNY"},
    **{"zł": "PLN", "Kč": "CZK", "GBp": "GBX", "ZAc": "ZAC", "pence": "GBX", "(p)": "GBX"},
}
PERCENT = r"per ?cent|pct|prozent|pour ?cent"
MEASURES = r"(in )?(000s?|usd|rs|btc)?"  # In brackets after a field, these are never its asset.
SCALES = {
    r"bn|bln|bil|billions?|mrd|mld": 1e9,
    r"[亿億]元?": 1e8,
    r"crores?|cr": 1e7,
    r"m|mm|mn|mln|mio|mill?|million(s|en)?|millones|(x ?)?1? ?000 ?000s?|百[万萬]元?": 1e6,
    r"lakhs?|lacs?": 1e5,
    r"[万萬]元?": 1e4,
    r"k|(x ?)?1? ?000s?|thousands?|ths|tsd|tausend|milliers|tkr|千元?": 1e3,
}

# What a name suggests of a series. The values decide; see `_intake/kinds.py`.
RESULT = r"returns?|ret|rendite|rendement|p (and )?l|pnl|profits?|gains?|gewinne?"
GAIN = rf"{RESULT}|income|wins?|earnings|surplus|result"  # Telling only beside a loss.
LOSS = r"(?<!stop )loss(es)?|claims?|severity|damages?|verlust\w*|schaden\w*|pertes?|sinistres?"
RUNNING = r"cum|cumret|cumsum|cumul(?!us)\w*|kumul\w*|running|[ymql]td|to date|accumulated|drawdown"
MONEY = r"p (and )?l|pnl|profits?|income|loss(es)?(?! ratio| rate)|claims?|severity|amount"
IN_BASIS_POINTS = r"(?i)bp|spread|oas|cds"
KINDS = {
    "price": r"total return|clos(e|ing)|prices?|last|adj\w*|nav|index|fund|etf|\w*kurs|cours|"
    r"cierre|chiusura",
    "rate": r"(?<!high )yields?|yld|ytm|spreads?|oas|bps|in bp|zins\w*|taux|"
    r"(l|eur|t|h)ibor(\d+[wm])?|sofr|sonia|estr|effr|govt|cds|t\d+y\w+|usgg\d\w+|interest$|"
    r"(\d+[dwm]|treasury|bond|bank|base|interest|swap|policy|funds|bill|"
    r"deposit|repo|mortgage|inflation) rates?|"
    r"fed ?funds|breakeven|tnx|tyx|fvx|irx|(dgs|mortgage|irlt[a-z]*)\d+\w*|"
    r"\d+ ?(y|yr|years?|mo|months?)|y\d\d|[a-z]{2,3}\d\d?y[rt]?",
    "cash": r"rf|risk ?free( rate)?|cash|t ?bills?",
    "gain": RESULT,
    "loss": LOSS,
}

# The columns of a record of forecasts, without case, spaces or punctuation.
RECORD_ROLES = {
    "loss": ("loss", "losses"),
    "return": ("return", "returns", "ret", "pnl", "pl"),
    "VaR": ("var", "valueatrisk"),
    "ES": ("es", "expectedshortfall", "cvar"),
    **{role: (role,) for role in ("pit", "alpha", "horizon")},
    "asset": ("asset", "ticker", "symbol", "series", "desk", "portfolio"),
}
# What desks add to those names, as in "Hypothetical P&L" and "1d VaR 99% (USD)".
LEVEL = r"(?<![\d.,])(?:9\d(?:[._,]\d+)?(?!\d| ?d)|\d\d?(?:[.,]\d+)?(?= ?%)|0[.,]\d+(?![\d%]))"
BESIDE_A_RECORD = r"hypo[a-z]*|clean|actual|daily|1.?d(ay)?"

# What a column is for in a list of positions, by its heading without currency and scale.
_VALUE = (
    r"values?|val|valuation|worth|wert|gesamtwert|valeur|valorisation|valor|valore|controvalore|"
    r"waarde|verdi|varde|wartosc"
)
_OF_THE_BOOK = r"of (total )?(portfolio|account|acct|nav|(net )?assets|fund|holdings?|total)"
ROLES = {
    "underlying": r"^underlying( symbol| ticker)?$",
    "implied": r"^implied$",
    "duration": r"^((mod|modified|eff|effective) )?duration$",
    "maturity": r"^maturity( date| years)?$",
    **{greek: f"^{greek}$" for greek in ("delta", "gamma", "vega")},
    "multiplier": r"^((contract|price) )?(multiplier|mult)$|^(contract size|point value)$",
    "rate": r"^fx$|^(fx|exchange|exch|conversion|currency) ?rate( ?to( ?base)?)?$|taux de change|"
    r"(devisen|wechsel|valuta)kurs|wisselkoers",
    "currency": r"^(?!(value|amount) )(\w+ )?(currency|ccy|crncy|curr?|wahrung|devise|moneda|"
    r"valuta)( primary| code)?$",
    "lot": r"(purchase|trade|open|buy|entry|acquisition) date|acquired|purchased|opened|kaufdatum|"
    r"^(tax )?lot( id| no| number| date)?$|^open$|^bought$",
    "date": r"^((as ?(of|at)|cob|positions?|holdings?|report(ing)?|business|valuation|snapshot|"
    r"statement) )?(date|datum)$|^(as ?(of|at)|cob|stichtag)$",
    "group": r"^book$",
    "cost": r"cost|basis|book|purchase|paid|avg|average|(buy|open|opening|entry|trade) (price|val"
    r"(ue)?)|acquisition|einstand\w*|kauf(wert|kurs|preis)|revient|achat|aankoop\w*|carico",
    "other": r"gain|loss|pnl|p l|profit|result|change|chg|chng|return|yield|prev\w*|prior|target|"
    r"benchmark|active|limit|outstanding|gross|date|risk|market cap\w*|dividends?|commissions?|"
    r"fees?|strike|(un)?reali[sz]ed|accrued|coupon|beginning|starting",
    "weight": rf"weight(s|ing)?|wgt|wt|alloc\w*|gewicht\w*|poids|peso|{_OF_THE_BOOK}|pct|"
    r"percent\w*",
    "price": r"prices?|px|per|unit value|ltp|\w*kurs|\w*koers|preis|cours|prix|precio|prezzo|"
    r"^(last|close|closing|mark|nav|quote|settle(ment)?)$",
    "quantity": r"shares|quantity|qty|units|contracts|ssh ?prnamt|stuck\w*|stueck\w*|anzahl|menge|"
    r"shrs|aantal|antall?|quantite|quantita|quantidade|cantidad|ilosc",
    "notional": r"notional",
    "market value": r"n?mv|(market|mkt|current|cur|present|net) ?(value|val|exposure)|marktwert|"
    r"kurswert|marktwaarde|marknadsvarde",
    "invested": r"invested|investment (value|amount)",
    "value": f"{_VALUE}|exposure",
    "amount": r"amount|betrag|montant|importe",
    "side": r"side|direction|long short|l s|ls|buy sell|b s|richtung|sens|^sign$",
    "size": r"positions?|pos|share|holdings?|size|bestand|nominale?|lots|net|long|short",
}
LOCAL, BASE = r"local|lokale?|locale|native", r"base|reporting"
# Words that leave a size what it is. Any other word in its heading is one that is not understood.
BESIDE_A_SIZE = (
    rf"\d\d?|(19|20)\d\d|in|of|as|at|on|en|de|sum|total|positions?|holdings?|{LOCAL}|{BASE}|ccy|"
    r"currency|fair|mtm|m t m|today|long|short|delta|dollar|closing|ending|marche|mark|market|"
    r"current|"
    r"net|held|owned|no|number|par|nom|portfolio|fund|account|latest|amount|value"
)
GROUPS = (
    r"(group|desk|sector|book|strategy|industry|class|category|portfolio|account|region|country|"
    r"trader|gruppe|sektor|branche|secteur|groupe|grupo)s?"
)
ACCOUNTS = r"account|acct|portfolio|depot|konto|broker|custodian|manager"
TOTAL_LINES = (
    r"^(sub ?|grand )?totals?(?! return)|(sub)?totals?$|^(net|gross)( exposure)?$|\w*summe$|"
    r"^(net )?(account|portfolio|asset|liquidation) value$|^net assets$|^(depot|gesamt)wert$"
)
SIDES = {
    **dict.fromkeys(("long", "longs", "buy", "bought", "kauf", "achat"), 1),
    **dict.fromkeys(("short", "shorts", "sell", "sold", "verkauf", "leerverkauf", "vente"), -1),
}
SIDE_MARKS = {"l": 1, "b": 1, "s": -1, "+": 1, "-": -1, "1": 1, "+1": 1, "-1": -1}
BESIDE_A_SIDE = (
    rf"book|side|equit(y|ies)|stocks?|securities|common|sales?|is|flag|\d+|{_OF_THE_BOOK}|"
    r"not yet purchased"
)
# Under these headings long, short, buy and sell mean something else.
NO_SIDE = r"rating|recommend\w*|consensus|analyst|signal|term|period|duration|maturity|horizon|view"
YES, NO = _phrases("yes, y, true, 1, x, ja, oui"), _phrases("no, n, false, 0, nein, non")
# The title or the headings of a table that is no list of what is held.
ACTIVITY = (
    r"^reali[sz]ed( gains?| and .*)?$|trades|transactions?|transaktionen|orders?|activity|"
    r"history|closed|watch ?list|dividends$|"
    r"performance|proceeds|settlement date|action|exec\w*|transfers|information$|"
    r"top (\d+|ten)|tax lots|^lots$|lot details?"
)
HOLDINGS = r"positions|holdings|portfolio|bestand"
BESIDE_A_CURRENCY = rf"{HOLDINGS}|{ACCOUNTS}|in|currency|stocks|equities|securities|\d+"
CASH = (
    r"cash|kasse|bargeld|barbestand|liquiditat|liquidites|liquidita|liquidez|especes|efectivo|"
    r"contanten|guthaben|(verrechnungs|geld)konto|deposits?|receivables?|payables?|accru(als?|ed)|"
    r"collateral|margin|pending|unsettled|fcash|other (net )?(assets|liabilities)|"
    r"net (current|other) assets|treps"
)
CASH_TICKER = r"[A-Z]{3}XX\**|CORE\*\*"  # Nasdaq keeps XX for money-market funds.
CASH_FUND = r"money (market|mkt|fund)|mmkt|mmf|sweep|geldmarkt\w*|(liquidity|cash) fund|fdic"
BESIDE_CASH = (
    r"and|or|in|at|on|of|less|balances?|equivalents?|investments?|activity|account|bank|total|net|"
    r"available|free|settled|uninvested|core|position|trades?|transactions?|settlements?|funds?|"
    r"other|foreign|currency|credit|debit|dividends?|interest|margins|liabilities|hand|amounts?"
)
FUTURE = (
    r"^((index|equity|commodity|bond|currency) )?(futures?|fut)( contracts?| positions)?$|"
    rf"(futures?|futr?|e ?mini) (\w+ )*({'|'.join(x[:3] for x in _MONTH_NAMES)}) ?\d\d(\d\d)?$"
)
CONTRACTS = r"contracts|lots"
OPTION = r"^((put|call)( option)?|options?|opt|fop|equity and index options)$"
OPTION_NAME = r"(?i)\b(call|put)\b|\d{6}[CP]\d|\d [CP]$"  # As typed, not in plain words.
FREE_GROUPS = _phrases("group, desk, book, strategy")  # A desk called Options may hold shares.
NOTIONAL = r"notional|exposure"
SIGNED_SIZE = r"^(net )?(position|pos|exposure)$"  # Under these a minus is a short, and no loss.
SURE_NAMES = r"ticker|symbo+l|code|slice"
LOT, SUMMARY = (
    r"^(tax ?)?lots?( \w*\d.*)?$|^details?$",
    r"^(summary|aggregate|position|(sub)?total)$",
)
CONSOLIDATED = r"total|^all$|all accounts|consolidated|combined|summary|aggregate"
