"""Where a list says a thing twice, the two agree or the user hears of it.

A line's quantity x multiplier x price, its value, its weight and the price file are held against
one another by the `RULES`, in order. Each explains one kind of difference, and mends it.
"""

import numpy as np
import pandas as pd

from fdes._errors import DataWarning, InputError, warn
from fdes._reading import lexicon
from fdes._reading.headings import VALUE_ROLES, heading, says
from fdes._reading.positions.columns import ROUNDING, Sheet, agree
from fdes._reading.profile import each
from fdes._reading.request import Request, listing, option, quoted
from fdes._types import Array

_EXACT = 0.002
_DRIFT = 0.1  # How far a price may have moved since the list was made.
_FACTOR = 0.3  # How near a ratio must lie to 100 or 1,000 to be a change of units.
_FAR = 0.8  # Sizes a factor of five apart are no move of the market.


class Lines:
    """The numbers of the positions, without their signs; NaN where a line has none."""

    def __init__(
        self, sheet: Sheet, table: pd.DataFrame, market: Array, scale: float, request: Request
    ) -> None:
        self.sheet, self.request, self.scale = sheet, request, scale
        self.names, self.market = table["name"].to_numpy(object), market
        self.cash, self.future = table["cash"].to_numpy(), table["future"].to_numpy()
        self.linear = sheet.labels.astype(bool) & ~self.cash & table["delta"].isna().to_numpy()
        self.dates = table["date"].fillna(pd.Timestamp(0)).to_numpy()
        self.value, self.quantity, self.price, self.notional, self.weight, self.rate = (
            np.abs(sheet.scaled(role))
            for role in ("value", "quantity", "price", "notional", "weight", "rate")
        )
        self.price[self.price == 0] = np.nan
        self.multiplier = sheet.checked("multiplier", ~self.cash)
        self.multiplier[self.multiplier == 0] = np.nan
        said, valued = sheet.size.heading, sheet.kind == "value"
        self.value = np.where(valued | self.cash, self.value, np.nan)
        self.value *= scale / said.scale if valued else 1
        self.value[self.cash] = np.where(np.isnan(self.value), self.quantity, self.value)[self.cash]
        self.quantity[self.cash] = np.nan
        self.slack = sheet.size.rounding * scale * valued  # What rounding can do to a value.
        # The currency of all the values, if the heading or their marks give one.
        marks = set(sheet.size.marks) - {"", "%"}
        base = said.currency or (marks.pop() if len(marks) == 1 else "")
        self.base = lexicon.SUBUNITS.get(base, base)
        twin = any(
            says(lexicon.LOCAL, text) and heading(text).role in VALUE_ROLES and text != said.text
            for text in sheet.header
        )
        self.converted = valued and (bool(base) or twin or says(lexicon.BASE, said.text))
        self.currency = sheet.currencies.copy()
        for i in np.flatnonzero(self.cash & (self.currency == "")):
            spelled = lexicon.CURRENCY_NAMES.get(lexicon.plain(self.names[i]), "")
            self.currency[i] = heading(self.names[i]).currency.strip("$") or spelled
        self.price_currency = np.full(len(market), "", object)

    @property
    def units(self) -> Array:
        return np.where(self.linear, self.quantity * np.nan_to_num(self.multiplier, nan=1), np.nan)

    @property
    def own(self) -> Array:
        """The values at the list's own prices."""
        return self.units * self.price

    @property
    def marked(self) -> Array:
        """The values at the prices of the price file."""
        return self.units * self.market

    @property
    def codes(self) -> set[str]:
        return set(self.currency) - {""}

    def fits(self, other: Array, within: float = ROUNDING) -> Array:
        return agree(self.value, other, within, self.slack)

    def weights_fit(self, values: Array, within: float = ROUNDING) -> Array:
        """Which weights are in proportion to these values, in the book or in their account."""
        slack = column.rounding if (column := self.sheet.first("weight")) else 0
        precise = self.weight >= min(10 * slack, np.fmax.reduce(self.weight))
        ratios = pd.Series(np.where(precise & (values > 0), self.weight / values, np.nan))
        within += slack / np.median(self.weight[precise]) if precise.any() else 0
        fits = []
        for part in (self.dates, self.sheet.sections, *self.sheet.accounts):
            usual = ratios.groupby([part, self.dates]).transform("median").to_numpy()
            allowed = within * self.weight + 2 * slack + usual * self.slack
            fits.append(~(np.abs(self.weight - usual * values) > allowed))
            if (ratios.groupby([part, self.dates]).count() < 2).all():
                fits[-1] = fits[0]  # A weight that is alone fits anything.
        return max(fits, key=np.count_nonzero)

    def named(self, rows: Array) -> str:
        return listing(list(dict.fromkeys(self.names[rows])))

    def conflict(self, rows: Array, other: Array, price: str) -> str:
        i, *rest = np.flatnonzero(rows)
        return (
            f"{quoted(self.names[i])} on line {self.sheet.lines[i]} has the value "
            f"{self.value[i]:,.10g}, but its quantity at {price} is worth {other[i]:,.10g}"
            + (f"; likewise {self.named(np.array(rest))}" if rest else "")
        )

    def warn(self, rows: Array, text: str) -> None:
        if rows.any():
            series = dict.fromkeys(self.names[rows])
            warn(text, DataWarning, code="positions_disagree", series=series)

    def refuse(self, conflict: str) -> None:
        raise InputError(
            f"{conflict}. Correct it, or add a column Currency, or Multiplier for a future. Only "
            "if the value is the whole exposure in the book's currency, confirm its column with "
            f"{option('size_column')}"
        )


def _subunits(its: Lines) -> None:
    """A line whose currency is GBX has its price in pence, and perhaps its value."""
    if not (minor := np.isin(its.currency, list(lexicon.SUBUNITS))).any():
        return
    if (column := its.sheet.first("price")) is not None:
        its.price[minor & ~column.in_subunits] /= 100
    unpriced = minor & np.isnan(its.price)
    its.market[unpriced] /= 100
    whole = its.converted | its.fits(its.own, _FACTOR) | (unpriced & its.fits(its.marked, _FACTOR))
    its.value[minor & ~whole] /= 100
    its.value = np.where(unpriced & np.isnan(its.value), its.marked, its.value)
    its.currency[minor] = [lexicon.SUBUNITS[code] for code in its.currency[minor]]
    its.request.note(f"{its.named(minor)} quoted in hundredths")


def _unmarked_scale(its: Lines) -> None:
    """Values in thousands that do not say so, or that a title wrongly calls so."""
    expected = np.where(np.isnan(its.own), its.marked, its.own)
    known = (its.value > 0) & (expected > 0)
    right = known & (its.fits(expected, _FACTOR) | its.fits(its.marked, _FACTOR))
    for factor in [] if its.sheet.forced else (1e3, 1e6, 1 / its.scale):
        fits = known & ~right & agree(its.value * factor, expected, _FACTOR, its.slack * factor)
        if fits.sum() > known.sum() / 2:
            its.value, its.slack = its.value * factor, its.slack * factor
            its.notional = its.notional * factor
            its.warn(
                known,
                f"{quoted(its.sheet.size.heading.text)} is taken to be in units of "
                f"{factor * its.scale:,.0f}, as only then is it the quantity times the price.",
            )
            return


def _rates(its: Lines, foreign: Array) -> Array | None:
    """The list's rates as factors into the book's currency, if their direction is clear."""
    local = np.where(np.isnan(its.value), its.own, its.value)
    rates, column = np.where(foreign, its.rate, 1), its.sheet.first("rate")
    if column is None or not (rates * (local + 1) > 0)[foreign].all():
        return None
    if says(r"to|\w*base", column.heading.text):
        return rates
    shares = foreign & its.linear
    fitting = [
        factors
        for factors in (rates, 1 / rates)
        if (shares.any() and agree(local * factors, its.marked, ROUNDING)[shares].all())
        or (np.isfinite(its.weight).all() and its.weights_fit(local * factors).all())
    ]
    return fitting[0] if len(fitting) == 1 else None


def _one_currency(its: Lines) -> None:
    """Values in the book's currency, where the list has them or its rates give them."""
    stated = its.base.replace("$", "USD") if its.converted else ""
    several = len(its.codes - {stated}) > (
        0 if stated or (its.rate != 1)[its.rate > 0].any() else 1
    )
    if not several or (its.sheet.is_plain and not its.converted):
        return
    # The book's currency is that of the lines that need no conversion.
    home = its.rate == 1 if np.isfinite(its.rate).any() else its.fits(its.own, _EXACT)
    codes = set(its.currency[home]) - {""}
    base = stated or (codes.pop() if len(codes) == 1 else "")
    foreign = ~np.isin(its.currency, ["", base])
    compared = foreign & np.isfinite(its.value + its.own) & ~its.future
    by_price = compared.any() and not its.fits(its.own)[compared].any()
    weighed = len(set(its.currency[(its.weight > 0) & (its.value > 0)])) > 1
    its.converted |= bool(by_price or (weighed and its.weights_fit(its.value).all()))
    if not its.converted:
        if (rates := _rates(its, foreign)) is None:
            return
        its.value = np.where(foreign & np.isnan(its.value), its.own, its.value) * rates
        its.notional, its.converted = its.notional * rates, True
        its.request.note("converted at the list's own exchange rates")
    apart, own_apart = (np.abs(np.log(x / its.marked)) for x in (its.value, its.own))
    in_base = apart < np.where(
        np.isnan(own_apart), ROUNDING / 2, np.fmin(own_apart + _EXACT, _DRIFT)
    )
    foreign &= (valued := ~foreign | np.isfinite(its.value))
    its.price_currency = np.where(foreign & ~in_base, its.currency, "")
    its.market[foreign & ~in_base] = its.price[foreign & ~its.fits(its.own)] = np.nan
    its.currency[valued], its.base = base * base.isalpha(), base


def _futures(its: Lines) -> None:
    """A future's market value is nothing, or its open profit. Its size is its notional."""
    price = np.where(np.isnan(its.price), its.market, its.price)
    bare, full = its.quantity * price, its.units * price
    free = its.linear & (not its.sheet.forced)
    small = (its.value < (1 - _FAR) * its.notional) & ~its.fits(full, _DRIFT)
    stated = free & (its.notional > 0) & (its.future | small)
    profit = (its.value < (1 - _FACTOR) * full) & ~(its.fits(bare) & (its.value > 0))
    worked_out = (
        free & ~stated & profit & ((its.multiplier > 1) | its.future & (its.multiplier > 0))
    )
    its.value = np.where(stated, its.notional, np.where(worked_out, full, its.value))
    if (stated | worked_out).any():
        its.request.note(f"the notional value of {its.named(stated | worked_out)} is used")
    # A value that is a round multiple of quantity times price shows the size of a contract.
    ratio = its.value / bare
    step = 5 * 10 ** np.floor(np.log10(ratio) - 2)
    is_round = agree(ratio, rounded := np.round(ratio / step) * step, _EXACT)
    shown = its.linear & np.isnan(its.multiplier) & (stated | (its.future & is_round & (ratio > 1)))
    its.multiplier = np.where(shown, np.where(is_round, rounded, ratio), its.multiplier)
    unsized = its.future & np.isnan(its.multiplier) & (bare > 0) & ~(ratio > 1 - _DRIFT)
    void = (its.value == 0) & ((bare > its.slack) | (its.future & (its.quantity != 0)))
    for i in np.flatnonzero(free & (unsized | void)):
        raise InputError(
            f"{quoted(its.names[i])} on line {its.sheet.lines[i]} has no value that shows its "
            "risk, as is usual for a future; add a column Notional, or Quantity and Multiplier"
        )
    counted = its.sheet.kind == "quantity" and says(lexicon.CONTRACTS, its.sheet.size.heading.text)
    sure = its.sheet.is_plain or says(lexicon.NOTIONAL, its.sheet.size.heading.text)
    unchecked = its.future & np.isnan(its.quantity) & ~stated & (not sure)
    doubtful = (unchecked & free) | (counted & its.linear & np.isnan(its.multiplier))
    its.warn(
        doubtful,
        f"nothing shows the size of a contract of {its.named(doubtful)}, so the risk may be far "
        "too small. For a future, add a column Notional, or Quantity and Multiplier.",
    )


def _hundredths(its: Lines) -> None:
    """Prices in pence, or in percent of par, beside values in pounds."""
    london = each(lambda name: name.endswith(lexicon.QUOTED_IN_HUNDREDTHS), its.names)
    its.price[its.fits(its.own / 100) & ~its.fits(its.own)] /= 100
    unit = np.where(np.isnan(its.price), its.value / its.units, its.price)
    pence = its.linear & agree(100 * unit, its.market, np.where(london, _FAR, _FACTOR))
    unvalued = np.isnan(its.value) & (its.marked > 0)
    if unvalued.any() and not its.weights_fit(its.marked, _FACTOR).all():
        pence |= london & its.weights_fit(its.marked / np.where(london, 100, 1), _FACTOR).all()
    its.market[pence] /= 100
    its.value[pence & unvalued] = its.marked[pence & unvalued]
    found = f"the prices of {its.named(pence)} are in hundredths, as pence are of pounds"
    its.warn(pence & unvalued, f"{found}, and are divided by 100.")
    if pence.any():
        its.request.note(found)
    pounds = np.isfinite(its.price) & (its.currency == "GBP")
    doubtful = london & unvalued & ~pence & ~pounds & np.isin(its.currency, ["", "GBP"])
    its.warn(
        doubtful,
        f"{its.named(doubtful)} is valued at a price that its exchange usually quotes in "
        "hundredths. If that is in pence, give the position's value, or GBX as its currency.",
    )


def _own_price(its: Lines) -> None:
    """A value that the list's own price contradicts. The price file is the third witness."""
    compared = np.isfinite(its.value + its.own)
    nearer = np.abs(its.value - its.marked) < np.abs(its.own - its.marked)
    if not (
        wrong := compared & ~its.fits(its.own) & ~(nearer & its.fits(its.marked, _DRIFT))
    ).any():
        return
    conflict, ratios = its.conflict(wrong, its.own, "its price"), (its.value / its.own)[wrong]
    # A price in another currency than the value, or one ratio on several lines, hides a rate.
    column = its.sheet.first("price")
    hidden = its.converted and column is not None and column.currency != its.sheet.size.currency
    hidden |= len(ratios) > 1 and bool(agree(ratios.min(), ratios.max(), _EXACT))
    if its.sheet.forced or hidden or not agree(its.own, its.marked, _DRIFT)[wrong].all():
        its.warn(wrong, f"{conflict}. The value is used.")
    elif len(ratios) > compared.sum() / 2 and agree(ratios, 1.0, _FAR).all():
        its.warn(wrong, f"{conflict}. The price file agrees with the latter, which is used.")
        its.value = np.where(compared, its.own, its.value)
    else:
        its.refuse(conflict)
    its.market[wrong] = np.nan


def _market_price(its: Lines) -> None:
    """A value, or a price, that the price file contradicts. Earlier prices may be adjusted."""
    compared = (its.dates == its.dates.max()) & np.isfinite(its.marked)
    wrong = compared & np.isfinite(its.value) & ~its.fits(its.marked, _DRIFT)
    far = wrong & ~its.fits(its.marked, _FAR) & (its.currency == "")
    if far.any() and not (its.sheet.forced or its.sheet.is_plain or its.converted):
        its.refuse(its.conflict(far, its.marked, "the last price"))
    if wrong.any():
        conflict = its.conflict(wrong, its.marked, "the last price")
        its.warn(wrong, f"{conflict}. The value is used; is it old, a cost, or in other units?")
    apart = compared & np.isnan(its.value) & (its.own > 0) & ~agree(its.own, its.marked, _FACTOR)
    local = len(its.codes) > 1  # Then the price file may have been converted.
    its.value[apart & local] = its.own[apart & local]
    its.warn(
        apart,
        f"the list and the price file have different prices for {its.named(apart)}, such as "
        f"{its.price[apart.argmax()]:,.10g} and {its.market[apart.argmax()]:,.10g}. The "
        f"{'former' if local else 'latter'} is used.",
    )


def _weights(its: Lines) -> None:
    """A weight that is out of proportion to its value."""
    if np.isnan(its.weight).all() or len(its.codes) > 1:
        return
    shares = its.linear & ~its.future & ~(its.multiplier > 1)
    values = np.where(shares, np.where(np.isnan(its.value), its.marked, its.value), np.nan)
    wrong = ~its.weights_fit(values, _FACTOR if np.isnan(its.value[shares]).any() else ROUNDING)
    its.warn(
        wrong,
        f"the weights of {its.named(wrong)} are out of proportion to the values, which are used. "
        "Are some in another currency or unit?",
    )


def _heading(its: Lines) -> None:
    """A heading that hides a currency, or has an unknown part that no numbers vouch for."""
    said = its.sheet.size.heading
    if says(lexicon.LOCAL, said.text) and not (its.codes or its.base):
        its.request.caution(
            f"{quoted(said.text)} is added up as one currency; if it has several, add a column "
            "Currency"
        )
    if said.role and said.unknown and not (its.fits(its.marked, _DRIFT) | its.fits(its.own)).any():
        its.request.caution(
            f"{quoted(said.unknown)} in the heading {quoted(said.text)} is not understood; if it "
            "is a unit, the book is off by that factor, so give the sizes in whole units"
        )


RULES = (
    _subunits,
    _unmarked_scale,
    _one_currency,
    _futures,
    _hundredths,
    _own_price,
    _market_price,
    _weights,
    _heading,
)


def reconcile(lines: Lines) -> None:
    with np.errstate(all="ignore"):
        for rule in () if lines.sheet.kind == "weight" else RULES:
            rule(lines)
