"""Exchange rates: from pairs such as EURUSD to the price of any currency in the book's."""

import re
from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.lexicon import CURRENCIES
from fdes._reading.request import listing, option, quoted

# Also EUR/USD, EURUSD=X, C:EURUSD and EURUSD Curncy.
_PAIR = re.compile(r"(?<![A-Z])([A-Z]{3})[ /_.:-]?([A-Z]{3})(?![A-Z])")


def pair_in(label: str) -> tuple[str, str] | None:
    """The currency that a series prices, and the one that it is priced in."""
    pairs = (match.groups() for match in _PAIR.finditer(label.upper()))
    return next(((a, b) for a, b in pairs if a != b and {a, b} <= CURRENCIES), None)


def check_base(base: object) -> str:
    if not isinstance(base, str) or base.strip().upper() not in CURRENCIES:
        raise InputError(f"{option('base')} is {quoted(base)}; give a currency's code, such as USD")
    return base.strip().upper()


@dataclass(frozen=True, eq=False)
class ExchangeRates:
    table: pd.DataFrame
    routes: dict[str, list[tuple[str, int]]]  # By currency, the pairs to multiply and their powers.

    @classmethod
    def of(cls, table: pd.DataFrame, base: str) -> "ExchangeRates":
        """Each currency takes the route to `base` that has the fewest pairs."""
        plainest = sorted(table, key=len)  # EURUSD before EURUSD 3M.
        pairs = {label: pair for label in plainest if (pair := pair_in(label))}
        if not pairs:
            raise InputError(
                f"{option('fx')} has no pair of currencies among {listing(list(table))}. Name each "
                "series like EURUSD, the price of a euro in dollars, or USDEUR, the reverse"
            )
        routes: dict[str, list[tuple[str, int]]] = {base: []}
        waiting = deque([base])
        while waiting:
            known = waiting.popleft()
            for label, (priced, unit) in pairs.items():
                for near, far, power in ((unit, priced, 1), (priced, unit, -1)):
                    if near == known and far not in routes:
                        routes[far] = [*routes[known], (label, power)]
                        waiting.append(far)
        return cls(table, routes)

    def in_words(self, currency: str) -> str:
        """How the price of `currency` is found, such as "1 / 'USDJPY' / 'EURUSD'"."""
        steps = (
            f"{'*' if power > 0 else '/'} {quoted(label)}" for label, power in self.routes[currency]
        )
        return f"{currency} = " + " ".join(["1", *steps]).removeprefix("1 * ")

    def price_of(self, currency: str) -> pd.Series:
        """One unit of `currency` in the book's, on the days that have every pair of its route."""
        price = pd.Series(1.0, self.table.index)
        for label, power in self.routes[currency]:
            rate = self.table[label]
            if len(wrong := rate[(rate <= 0) | np.isinf(rate)]):
                raise InputError(
                    f"the exchange rate {quoted(label)} is {wrong.iloc[0]:g} on "
                    f"{show_label(wrong.index[0])}; it must be positive, or empty"
                )
            price = price * rate if power > 0 else price / rate
        return price
