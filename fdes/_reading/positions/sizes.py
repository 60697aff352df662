"""Which columns hold the sizes of positions. Headings propose, and the numbers decide."""

from itertools import permutations

import numpy as np

from fdes._errors import InputError
from fdes._reading import lexicon
from fdes._reading.headings import SIZE_ROLES, Heading, says
from fdes._reading.positions.columns import ROUNDING, SIZES, Form, Sheet, agree
from fdes._reading.request import listing, option, quoted
from fdes._types import Array

# The kind of size under a heading, and how much that makes it the size: 0 is most.
_RANKS = {
    "market value": ("value", 0),
    **dict.fromkeys(("value", "amount", "notional"), ("value", 1)),
    "quantity": ("quantity", 2),
    "money": ("value", 3),
    "weight": ("weight", 4),
    "invested": ("value", 5),
    "size": ("", 5),
}
_VAGUE, _UNKNOWN = 5, 6


def _rank(said: Heading) -> tuple[str, int]:
    """Beside other words a value may be a price or a fee, as in "Dividend amount"."""
    kind, rank = _RANKS.get(said.role, ("", _UNKNOWN))
    if said.unknown and rank in (1, 3, 4) and not says("weights?", said.text):
        return kind, _VAGUE
    return kind, 1 if rank == 3 and says(lexicon.ROLES["size"], said.words) else rank


class _Candidates:
    """The columns that may be sizes, on the lines that have prices."""

    def __init__(self, sheet: Sheet, whole: Sheet, market: Array) -> None:
        self.sheet = sheet
        # Only the cash or the bonds may have a value, where the shares have a quantity.
        spare = [
            x.is_numeric and x.heading.role in ("value", "market value") for x in whole.columns
        ]
        numeric = {
            j: its
            for j, its in enumerate(sheet.columns)
            if j != sheet.name and (its.is_numeric or spare[j])
        }
        self.numeric = list(numeric)
        self.said = {
            j: x.heading for j, x in numeric.items() if x.heading.role in (*SIZE_ROLES, "")
        }
        self.kinds = {j: _rank(said)[0] for j, said in self.said.items()}
        self.ranks = {j: _rank(said)[1] for j, said in self.said.items()}
        self.prices = [market, *(x.values for x in numeric.values() if x.heading.role == "price")]
        self.multiplier = np.nan_to_num(sheet.numbers("multiplier"), nan=1)

    def support(self, quantity: int, value: int, unit: float = 1) -> float:
        """The share of lines on which a quantity times some price is the value."""
        count, worth = (self.sheet.columns[j] for j in (quantity, value))
        units, scale = (
            count.values * count.heading.scale * self.multiplier,
            worth.heading.scale * unit,
        )
        values, slack = worth.values * scale, worth.rounding * scale
        fits = np.any([agree(units * price, values, ROUNDING, slack) for price in self.prices], 0)
        return fits[known].mean() if (known := np.abs(units * values) > 0).any() else 0.0

    def _counts_by_weight(self, place: int) -> bool:
        """Whether an "Amount" is in proportion to the weights only once it is times the price."""
        if self.said[place].role != "amount" or not (weights := self.best("weight")):
            return False
        ratios = self.sheet.columns[weights[0]].values / self.sheet.columns[place].values
        spread = [
            np.std(np.log(x[x > 0])) for x in (ratios, ratios / self.prices[0]) if (x > 0).any()
        ]
        return bool(len(spread) == 2 and spread[1] < ROUNDING < spread[0] < np.inf)

    def best(self, *kinds: str) -> list[int]:
        ranks = {j: rank for j, rank in self.ranks.items() if self.kinds[j] in kinds}
        return [j for j in ranks if ranks[j] == min(ranks.values())]

    def quantity(self) -> list[int]:
        """The columns called so, or else the one that a price turns into another column."""
        named = self.best("quantity")
        pairs = [
            (max(self.support(j, k, unit) for unit in (1, 1e3)), j)
            for j, k in permutations(list(self.said)[:30] if len(named) != 1 else [], 2)
            if self.said[j].role in ("quantity", "amount", "size", "")
            and self.kinds[k] in ("value", "")
        ]
        pairs += [(0.5, j) for j in self.said if not named and self._counts_by_weight(j)]
        most = max(pairs, default=(0, 0))[0]
        found = list({j: None for share, j in pairs if share == most >= 0.5})
        found = (
            found if len(found) == 1 else [j for j in named if not self.said[j].unknown] or named
        )
        for j in found:
            self.kinds[j], self.ranks[j] = _RANKS["quantity"]
        return found

    def value(self, quantity: list[int]) -> list[int]:
        """The columns called so, unless another fits the quantity and they do not."""

        def having(words: str, places: list[int]) -> list[int]:
            return [j for j in places if says(words, self.said[j].text)]

        def but(words: str, places: list[int]) -> list[int]:
            return [j for j in places if j not in having(words, places)] or places

        firm = [j for j in self.said if self.kinds[j] == "value" and self.ranks[j] < _VAGUE]
        if len(set(self.sheet.currencies) - {""}) > 1 or having(lexicon.LOCAL, firm):
            # Beside a value in each line's own currency, another is in the book's.
            base = having(lexicon.BASE, firm) or [j for j in firm if self.said[j].currency]
            base = base or (but(lexicon.LOCAL, firm) if having(lexicon.LOCAL, firm) else [])
            if base := but(lexicon.NOTIONAL, base):
                return [j for j in base if self.ranks[j] == min(map(self.ranks.__getitem__, base))]
        named = but(lexicon.NOTIONAL, self.best("value"))
        if len(quantity) != 1:
            return named
        rivals = [j for j in self.said if self.kinds[j] in ("value", "")]
        support = {j: self.support(quantity[0], j) for j in rivals}
        if max(map(support.__getitem__, named), default=0) >= 0.5:
            return [max(named, key=support.__getitem__)]
        named = [j for j in named if self.ranks[j] < self.ranks[quantity[0]]]
        fitting = [
            j for j in rivals if support[j] > 0.5 and not says(lexicon.NOTIONAL, self.said[j].text)
        ]
        marked = [j for j in named if self.said[j].currency]
        return marked or sorted(fitting, key=self.ranks.__getitem__)[:1] or named


def choose_sizes(sheet: Sheet, whole: Sheet, market: Array, form: Form) -> dict[str, int]:
    """The columns of value, quantity, weight, notional and of the shorts; the size comes first.

    `sheet` has the lines of the `whole` table that have prices, and `market` these prices.
    """
    those = _Candidates(sheet, whole, market)
    with np.errstate(all="ignore"):
        quantity = those.quantity()
    found = {"value": those.value(quantity), "quantity": quantity, "weight": those.best("weight")}
    if form.size_column is not None:
        chosen = [sheet.place(form.size_column, "size_column")]
    else:
        firm = [x for x, own in found.items() if own and (quantity or those.ranks[own[0]] < _VAGUE)]
        kinds = [SIZES[form.sizes], *firm] if form.sizes else firm
        chosen = next((found[kind] for kind in kinds if found[kind]), those.best("", *found))
    sides = [sheet.columns[j].heading.side for j in chosen]
    if sorted(sides) == [-1, 1]:
        kind = _kind(sheet, chosen[0], found, form)
        return {kind: chosen[sides.index(1)], "short": chosen[sides.index(-1)]}
    if len(chosen) != 1:
        if not any(sheet.header):
            raise InputError("it has several columns of numbers and no header; add one")
        raise InputError(
            f"it is unclear which of {listing([sheet.header[j] for j in chosen or those.numeric])} "
            f"holds the positions' sizes; name it with {option('size_column')}"
        )
    sizes = {_kind(sheet, chosen[0], found, form): chosen[0]}
    found["notional"] = [
        j
        for j, said in those.said.items()
        if those.kinds[j] == "value" and says(lexicon.NOTIONAL, said.text)
    ][:1]
    found["weight"] = [j for j in found["weight"] if those.ranks[j] < _VAGUE]
    for role, own in found.items():
        if len(own) == 1 and (own[0] not in sizes.values() or role == "notional"):
            sizes.setdefault(role, own[0])
    return sizes


def _kind(sheet: Sheet, place: int, found: dict[str, list[int]], form: Form) -> str:
    """Whether the chosen column holds values, quantities or weights."""
    column, text = sheet.columns[place], sheet.header[place]
    marked = "weights" if "%" in column.marks else "values" if column.marks.any() else None
    if marked and form.sizes not in (None, marked):
        raise InputError(
            f"its sizes are marked as {marked}, but {option('sizes')} says {form.sizes}"
        )
    if stated := form.sizes or marked:
        return SIZES[stated]
    named = next((kind for kind, own in found.items() if place in own), _rank(column.heading)[0])
    if text.lower() == "amount" and sheet.first("price") and not found["quantity"]:
        named = ""  # Beside a price, an amount is as often a number of shares.
    if not named and sheet.first("multiplier"):
        named = "quantity"
    sizes = column.values[np.isfinite(column.values)]
    if named != "value" and (np.abs(sizes) < 1).all() and abs(sizes.sum() - 1) < 1e-6:
        return "weight"
    if not named:
        raise InputError(
            f"it is unclear whether {quoted(text) if text else 'its column of numbers'} holds "
            f"values, shares or weights; say which with {option('sizes')}"
        )
    return named
