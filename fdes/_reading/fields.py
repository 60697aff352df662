"""Which columns of numbers are series, and which only describe one: its range, its volume.

Names propose a reading, and the values can overrule it.
"""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from fdes._errors import InputError
from fdes._reading import cells
from fdes._reading.cells import Table
from fdes._reading.header_rows import find_column, match_name
from fdes._reading.headings import Heading, heading, headings
from fdes._reading.lexicon import FACTORS, SETTLEMENTS, VOLUMES, Field, plain
from fdes._reading.panel import Panel
from fdes._reading.profile import (
    Profiles,
    are_peers,
    distance,
    is_path,
    is_whole,
    middle,
    step,
)
from fdes._reading.request import Request, listing, option, quoted
from fdes._types import Array

_PROBED = 20
_SPLIT = 0.2  # In logarithms; a smaller adjustment could be a dividend.

Group = dict[int, Heading]


def choose(
    table: Table, numeric: list[int], profiles: Profiles, request: Request
) -> dict[str, int]:
    """The label and the column of each series of a wide table."""
    series = _by_field(table, numeric, profiles, request)
    if not request.columns:
        return series
    labels, chosen = list(series), {}
    for name in request.columns:
        if name in series or (name not in table.names and match_name(name, labels) is not None):
            label = name if name in series else labels[find_column("columns", name, labels)]
            chosen[label] = series[label]
        else:
            known = list(dict.fromkeys([*table.names, *labels]))
            index = find_column("columns", name, known)
            chosen[known[index]] = index
    return chosen


def value_of_long(
    table: Table, numeric: list[int], key: int, profiles: Profiles, request: Request
) -> dict[str, int]:
    """The one column of values of a long table."""
    series = _by_field(table, numeric, profiles, request)
    said = {name: heading(name) for name in series}
    values = [name for name, its in said.items() if not its.asset and its.field <= Field.VALUE]
    varied = [name for name, i in series.items() if len(pc.unique(table.columns[i][:10_000])) > 1]
    series = {name: series[name] for name in values or varied} or series
    if len(series) > 1:
        raise InputError(
            f"{quoted(table.names[key])} names the series, but any of {listing(list(series))} "
            f"could hold their values; choose one with {option('value_column')}"
        )
    return series


def _by_field(
    table: Table, numeric: list[int], profiles: Profiles, request: Request
) -> dict[str, int]:
    """Of the columns that describe one asset keep its price; keep every other column."""
    names = table.names
    if request.value_column is not None:
        return _named_field(names, numeric, request.value_column)
    said = dict(zip(numeric, headings([names[i] for i in numeric]), strict=True))
    groups: dict[str, Group] = defaultdict(dict)
    for i in numeric:
        if said[i].field != Field.UNKNOWN:
            groups[said[i].asset][i] = said[i]
    unknown = [i for i in numeric if said[i].field == Field.UNKNOWN]
    series = {i: names[i] for i in numeric}
    for asset, group in groups.items():
        best = _or_settlement(_best(table, group), group, profiles)
        if len(group) < 2 or group[best].field > Field.VALUE:
            continue
        others = [] if asset else unknown[:_PROBED]
        if not (own := _describing(names, group, best, others, profiles)):
            continue
        if not asset:
            rivals = [its for name, its in groups.items() if name and _rivals(its, group)]
            own += [i for i in numeric if i not in group and not any(i in its for its in rivals)]
        used = _allowing_for_splits(best, [i for i in own if i in series], said, profiles)
        if not request.columns:
            request.note(f"values from {quoted(names[used].replace(asset, '').strip(' _.:/-()'))}")
        for i in [best, *own]:
            series.pop(i, None)
        named = (
            asset and asset not in names and f"({asset})" not in re.findall(r"\(\d+\)", names[used])
        )
        series[used] = asset if named else names[used]
    kept = [i for i in series if not _is_named_count(names[i], said[i], i, profiles)] or series
    return {series[i]: i for i in sorted(kept)}


def _best(table: Table, group: Group) -> int:
    """The preferred field among those that hold anything."""
    ranked = sorted(group, key=lambda i: group[i].rank)
    filled = (i for i in ranked if not np.isnan(cells.share(table.columns[i], "")))
    best = next(filled, ranked[0]) if len(ranked) > 1 else ranked[0]
    return best if group[best].field <= Field.LAST else ranked[0]


def _phrase(said: Heading) -> str:
    return plain(said.text.replace(said.asset, "", 1))


def _or_settlement(best: int, group: Group, profiles: Profiles) -> int:
    """A contract settles on every day, also on those without a trade to open or close at."""
    for i in (i for i in group if _phrase(group[i]) in SETTLEMENTS and i != best):
        trades = [best, *(j for j in group if group[j].field == Field.OPEN)]
        settled, *traded = (profiles.numbers.read_loosely(j) > 0 for j in (i, *trades))
        if group[best].field == Field.CLOSE and settled.sum() > np.all(traded, axis=0).sum():
            return i if settled.sum() >= traded[0].sum() else best
    return best


def split_factors(
    table: Table, used: list[int], profiles: Profiles, request: Request
) -> dict[int, Array]:
    """What adjusts each series that has a column of split factors, by its place in `used`."""
    found = {}
    said = headings(table.names) if len(used) < len(table.names) - 1 else []
    columns = {
        its.asset: i
        for i, its in enumerate(said)
        if its.field == Field.OTHER and _phrase(its) in FACTORS
    }
    for place, i in enumerate(used if columns and not request.value_column else []):
        if said[i].field not in (Field.CLOSE, Field.LAST) or said[i].asset not in columns:
            continue
        column = columns[said[i].asset]
        price, factor = (np.abs(profiles.numbers.read_loosely(j)) for j in (i, column))
        own = pd.Series(np.where(factor > 0, factor, np.nan)[profiles.order])
        own = (
            own.groupby(series := np.r_[0, np.cumsum(~profiles.follows)])
            .ffill()
            .groupby(series)
            .bfill()
        )
        # Some vendors' factor is 1 but on the day of a split.
        if daily := bool((own.groupby(series).shift()[own != 1] == 1).all()):
            own = own.groupby(series).cumprod()
            own /= own.groupby(series).transform("last")
        with np.errstate(all="ignore"):
            moves, jumps = (
                np.diff(np.log(x))[profiles.follows] for x in (price[profiles.order], own)
            )
        # At a split, the right power leaves the smallest move. Prices may be adjusted already.
        split, usual = np.abs(jumps) > (0 if daily else _SPLIT), FACTORS[_phrase(said[column])]
        power = min((usual, -usual, 0), key=lambda p: np.nansum(np.abs(moves + p * jumps)[split]))
        if power and (np.abs(jumps) > 0).any():
            # A factor that multiplies grows from the first day; keep the last price as quoted.
            own = own / own.groupby(series).transform("last") if power > 0 else 1 / own
            found[place] = np.empty(len(own))
            found[place][profiles.order] = own.fillna(1)
            request.note(f"{'times' if power > 0 else 'divided by'} {quoted(table.names[column])}")
    return found


def _rivals(group: Group, bare: Group) -> bool:
    """Whether a named asset has as full a set of fields as the one with no name."""
    priced = any(its.field <= Field.LAST for its in group.values())
    return len(group) > 3 or (priced and len(group) >= len(bare))


def _describing(
    names: list[str], group: Group, best: int, unknown: list[int], profiles: Profiles
) -> list[int]:
    """The columns of a group that describe `best`, rather than assets called LOW, NAV or Size."""
    rest = [i for i in group if i != best]
    place = {group[i].field: i for i in reversed(rest)}
    closes = group[best].field <= Field.CLOSE
    if profiles.key is not None or (closes and len(group) > 3):
        return rest
    if Field.HIGH in place and Field.LOW in place:
        high, low = profiles[place[Field.HIGH]], profiles[place[Field.LOW]]
        inside = _share_inside(profiles[best], low, high)
        narrow = middle(distance(high, low)) < 10 * step(profiles[best])
        if (inside > 0.95 and narrow) or (inside > 0.6 and Field.OPEN in place):
            return rest

    def is_asset(i: int) -> bool:
        field, its, main = group[i].field, profiles[i], profiles[best]
        if (closes and field != group[best].field) or group[i].variant != group[best].variant:
            return False
        if field in (Field.HIGH, Field.LOW):
            crosses = (its < main if field == Field.HIGH else its > main).any()
            return are_peers(its, main, 0 if crosses or its.shape[1] < 20 else 2)
        if field >= Field.VOLUME and is_path(its) and (len(names[i]) > 4 or is_whole(its)):
            return False  # Open interest moves as gently as a price.
        opens = field == Field.OPEN and middle(distance(its[1], main[0])) < 0.7 * step(main)
        return not opens and are_peers(its, main)

    own = [i for i in rest if not is_asset(i)]
    assets = len(rest) - len(own) + sum(are_peers(profiles[i], profiles[best]) for i in unknown)
    if np.isnan(step(profiles[best])):
        assets = len(unknown) // 2
    return own if assets <= len(own) * (4 if closes else 1) else []


def _share_inside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    whole = ~np.isnan(values + low + high)
    return ((low <= values) & (values <= high))[whole].mean() if whole.any() else 0.0


def _allowing_for_splits(best: int, others: list[int], said: Group, profiles: Profiles) -> int:
    """`best`, unless another column is the same price without a jump that `best` has."""
    doubtful = [i for i in others if said[i].field == Field.UNKNOWN or said[i].field <= Field.LAST]
    if said[best].field == Field.ADJUSTED or said[best].field > Field.LAST:
        return best
    for i in doubtful[:_PROBED]:
        with np.errstate(all="ignore"):
            if not middle(distance(*(profiles[i] / profiles[best]))) < 0.1 * step(profiles[best]):
                continue
        quoted, other = (profiles.numbers.read_loosely(j)[profiles.order] for j in (best, i))
        jumps, moves = (distance(x[1:], x[:-1])[profiles.follows] for x in (quoted, other))
        if (jumps - moves > _SPLIT).sum() > (moves - jumps > _SPLIT).sum():
            return i
    return best


def _named_field(names: list[str], numeric: list[int], wanted: str) -> dict[str, int]:
    """The column called `wanted`, or that field of every asset."""
    if match_name(wanted, names) is None:
        said = headings([names[i] for i in numeric])
        assets = {i: its.asset for i, its in zip(numeric, said, strict=True)}
        fields = {i: plain(names[i].replace(asset, "", 1)) for i, asset in assets.items()}
        if series := {
            assets[i] or names[i]: i for i in numeric if fields[i] == plain(wanted) != ""
        }:
            return series
    index = find_column("value_column", wanted, names)
    return {names[index]: index}


def _is_named_count(name: str, said: Heading, column: int, profiles: Profiles) -> bool:
    if said.field not in (Field.VOLUME, Field.COUNT) or plain(name) in VOLUMES:
        return plain(name) in VOLUMES
    if profiles.numbers.request.keep_counts or (profiles[column] < 0).any():
        return False
    return is_whole(profiles[column]) or not VOLUMES.isdisjoint(plain(name).split())


def price_among_fields(panel: Panel, request: Request) -> Panel:
    """The close alone, if the names in a long table are the fields of one asset."""
    said = {label: heading(label) for label in panel.labels[:_PROBED]}
    best = min(said, key=lambda label: said[label].rank)
    if request.columns or said[best].field > Field.CLOSE or any(x.asset for x in said.values()):
        return panel
    request.note(f"values from {quoted(best)}")
    return panel.select([best])


def without_counts(panel: Panel, request: Request) -> Panel:
    """Without the series that are whole numbers and jump about, if they stand beside prices."""
    if request.columns or request.keep_counts or len(panel.labels) < 2:
        return panel
    starts = np.arange(0, len(panel.times) - 1, max(len(panel.times) // 200, 1))
    pairs = np.stack([panel.values[starts], panel.values[starts + 1]]).transpose(2, 0, 1)
    whole = np.flatnonzero(~((pairs < 0) | (pairs > np.floor(pairs))).any(axis=(1, 2)))
    jumpy = [i for i in whole.tolist() if step(pairs[i]) > 0.1]
    rest = [i for i in range(len(pairs)) if i not in set(jumpy)] if jumpy else []
    usual = [step(pairs[i]) for i in rest[:_PROBED] if is_path(pairs[i])]
    counts = [i for i in jumpy if usual and step(pairs[i]) > 5 * np.median(usual)]
    if not counts:
        return panel
    names = [panel.labels[i] for i in counts]
    request.caution(
        f"left out {listing(names)}: whole numbers that jump about beside prices are counts, such "
        f"as a volume; to keep them, name the series in {option('columns')}"
    )
    fields = [name for name in panel.fields if name not in names]
    return replace(panel.select([x for x in panel.labels if x not in names]), fields=fields)


def name_bars(table: Table, numeric: list[int], profiles: Profiles, request: Request) -> Table:
    """Name the columns that behave as open, high, low and close, if no name says which is which."""
    picked = request.value_column or (request.columns and profiles.key is None)
    if picked or not 4 <= len(numeric) <= 16:
        return table
    said = {i: heading(table.names[i]).field for i in numeric}
    if min(said.values()) <= Field.LAST:
        return table
    prices = [i for i in numeric if said[i] not in (Field.VOLUME, Field.COUNT, Field.OTHER)]
    for pair in pairwise(prices):  # Vendors keep these two side by side.
        for high, low in (pair, pair[::-1]):
            if bar := _bar(table, prices, high, low, profiles):
                counts = (i for i in numeric if i > max(bar) and _could_be_volume(profiles[i]))
                if Field.VOLUME not in said.values() and (volume := next(counts, None)):
                    bar[volume] = "volume"
                old = listing([table.names[i] for i in bar])
                request.note(f"{old} behave as {', '.join(bar.values())}")
                return replace(table, names=[bar.get(i, n) for i, n in enumerate(table.names)])
    return table


def _could_be_volume(pairs: np.ndarray) -> bool:
    return step(pairs) > 0.1 and not (pairs < 0).any()


def _bar(
    table: Table, prices: list[int], high: int, low: int, profiles: Profiles
) -> dict[int, str]:
    """The columns of a bar with this high and low, by their names; none if it is no bar."""
    top, bottom = profiles[high], profiles[low]
    ranged = top > bottom
    if ranged.sum() <= (top <= bottom).sum() / 4 or (top < 1.25 * bottom)[ranged].mean() < 0.5:
        return {}
    others = [i for i in prices if i not in (high, low)]
    inside = [i for i in others if _share_inside(profiles[i], bottom, top) >= 0.95]
    # Of many prices over a few rows, some lie between two others by chance.
    by_chance = top.shape[1] < 20 and sum(is_path(profiles[i]) for i in others) > len(inside) + 1
    inside = [i for i in inside if (profiles[i] < top).any() and (profiles[i] > bottom).any()]
    if len(inside) < 2 or (by_chance and table.named):
        return {}
    # A bar opens about where the one before it closed.
    gaps = {
        (first, last): middle(distance(profiles[first][1], profiles[last][0]))
        for first, last in permutations(inside, 2)
    }
    first, last = min(gaps, key=lambda pair: gaps[pair])
    usual = step(profiles[last])
    narrow = middle(distance(top, bottom)) < 10 * usual
    if not (narrow and gaps[first, last] < 0.5 * min(usual, gaps[last, first])):
        first, last = inside[:2]
        as_one = narrow and not any(
            are_peers(profiles[i], profiles[last], 2.5) for i in (first, high, low)
        )
        if not as_one and (table.named or [first, high, low, last] != prices[:4]):
            return {}
        if not first < min(high, low) < last:
            raise InputError(
                f"{listing([table.names[i] for i in (high, low)])} behave as a high and a low, but "
                f"either of {listing([table.names[first], table.names[last]])} could be the close; "
                f"choose it with {option('value_column')}, or series with {option('columns')}"
            )
    return {first: "open", high: "high", low: "low", last: "close"}
