"""What every page says of a panel: which series are the riskiest, and which failed."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from fdes._report.numbers import between
from fdes._report.page.layout import Cell, Page, Section
from fdes._report.risk import band_of
from fdes._report.selection import Roster, time_dim
from fdes._report.tails import is_of_claims
from fdes._report.words import amount, change, confidence, name_of, period_of, rounded, units_of
from fdes._status import EXPLANATIONS, FIRST_FLAG, Status, is_failure
from fdes._types import Array

MOST_DRAWN = 4
MOST_COMPARED = 25  # Series side by side in one picture.
_VALUES_PER_BLOCK = 2**22
_UNPROVEN = (
    "The model raised no doubt about these figures. They are untested: only a backtest of past "
    "forecasts shows whether it suits these data."
)


def levels_of(result: xr.Dataset) -> Array:
    return np.atleast_1d(result["alpha"].values)


def first_level(result: xr.Dataset) -> xr.Dataset:
    return result.isel(alpha=0, missing_dims="ignore")


def in_blocks(array: xr.DataArray) -> xr.DataArray:
    """`array` in chunks that follow the file's order, so that a reduction holds little of it."""
    if array.size <= _VALUES_PER_BLOCK:
        return array.compute()
    return array.chunk({array.dims[0]: max(1, _VALUES_PER_BLOCK * len(array) // array.size)})


def highest_first(values: Array) -> Array:
    """The order of the series by `values`, with the missing last."""
    return np.argsort(-values, kind="stable")


def note(code: int) -> Cell:
    look = "bad" if is_failure(code) else "doubt"
    return Cell(EXPLANATIONS[Status(code)] if code else "", look)


def shown_of(roster: Roster, most: int = MOST_DRAWN) -> str:
    return f" Shown for the {most} riskiest of {len(roster):,}." if len(roster) > most else ""


def last_dates(roster: Roster) -> list[str]:
    """A column of when each series ends, which is empty if they all end together."""
    ends = roster.result.get("as_of")
    if ends is None or not set(ends.dims) <= set(roster.dims) or len(np.unique(ends)) < 2:
        return [""] * len(roster)
    return ["" if np.isnat(end) else name_of(end) for end in roster.flat(ends)]


def _list_risk(section: Section, roster: Roster, suffix: str, order: Array) -> None:
    result, ends = roster.result, last_dates(roster)
    var, es, status = (roster.flat(name + suffix, "alpha") for name in ("VaR", "ES", "status"))
    bands = {name: band for name in ("VaR", "ES") if (band := band_of(result, name + suffix))}
    limits = [[roster.flat(end, "alpha") for end in band[:2]] for band in bands.values()]
    levels = [Cell(f"{100 * level:.4g}%", "number") for level in levels_of(result)]
    rows = (
        [
            *(roster.cells[i], level, var[i, a], es[i, a]),
            *(Cell(between(low[i, a], high[i, a]), "number") for low, high in limits),
            *(ends[i], note(status[i, a])),
        ]
        for i in order
        for a, level in enumerate(levels)
    )
    header = ["Series", "Level", "VaR", "ES", *(f"{n}, {band[2]}" for n, band in bands.items())]
    caption = f"{'Claims' if is_of_claims(result) else 'Losses'} ({units_of(result['ES'])})"
    section.table([*header, "Data end", "Note"], rows, caption, of_series=len(roster) > 1)


def _latest_forecast(one: xr.Dataset, name: str) -> float:
    """The forecast for a series' last period; NaN if the record was cut off before that."""
    values, times = one[name].values.ravel(), one[time_dim(one)].values.ravel()
    if "as_of" in one and times.dtype.kind == "M":
        values = values[times == one["as_of"].values]
    return float(values[-1]) if len(values) else np.nan


def _lead_with(page: Page, roster: Roster, i: int, suffix: str, when: str) -> None:
    """Make series `i` the first screen's subject, with its VaR and ES at the first level."""
    one, page.subject = first_level(roster.one(i)), roster.name(i)
    level, span = confidence(levels_of(one)[0]), re.sub("^(in|on|over) the ", "", when)
    for name in ("VaR", "ES"):
        value, details = float(one[name + suffix]), []
        if suffix and "loss" in one and (moved := change(value, _latest_forecast(one, name))):
            details.append(f"{moved} from the {period_of(one)} before")
        if (band := band_of(one, name + suffix)) and not np.isnan(low := float(band[0])):
            ends = f"{rounded(low)} to {amount(float(band[1]), one['ES'])}"
            details.append(f"{band[2].replace('confidence ', '')}: {ends}")
        label = f"{page.subject}: " * (len(roster) > 1) + f"{name} {level}, {span}"
        page.figure(label, amount(value, one["ES"]), " · ".join(details))
    if code := int(one["status" + suffix]):
        page.judge(f"Take these figures as rough: {note(code).text}.", "doubt")
    else:
        page.trouble(_UNPROVEN, "")


def rank_risk(page: Page, section: Section, roster: Roster, suffix: str, when: str) -> Array:
    """Tell of VaR and ES (with `suffix`) from the riskiest series down, and return that order."""
    result, level = roster.result, levels_of(roster.result)[0]
    var, es = (roster.flat(name + suffix, "alpha")[:, 0] for name in ("VaR", "ES"))
    order, like, known = highest_first(es), result["ES"], np.count_nonzero(~np.isnan(es))
    if known:
        top, ends = order[0], last_dates(roster)
        if not page.is_answered:
            _lead_with(page, roster, top, suffix, when)
        latest = max(ends)
        if early := [i for i in order[:known] if ends[i] and ends[i] < latest]:
            page.warn(f"The data of {roster.some(np.array(early))} end before {latest}.")
        dated = f" (data up to {ends[top]})" * (top in early)
        lead = f"{roster.name(top)}{dated}: " if roster.dims else ""
        lead = "" if is_of_claims(result) and len(roster) == 1 else lead
        riskiest = "The riskier of the two" if known == 2 else f"The riskiest of {known:,}"
        lead = f"{riskiest} is {lead}" if known > 1 else lead
        subject = "a claim" if is_of_claims(result) else f"{when}, the loss"
        text = (
            f"{lead}{subject} exceeds {amount(var[top], like)} (VaR) with a probability of "
            f"{100 * level:.4g}%, and if it does it averages {amount(es[top], like)} (ES)."
        )
        page.answer(text if lead else text[0].upper() + text[1:])
    else:
        page.answer(f"There is no estimate of the risk {when}.")
    if known > 2:
        least = order[known - 1]
        page.note(
            f"The median ES {when} is {amount(np.nanmedian(es), like)}, and the lowest "
            f"{amount(es[least], like)} ({roster.name(least)})."
        )
    _list_risk(section, roster, suffix, order)
    return order


def _tally(roster: Roster, names: Iterable[str]) -> dict[str, Array]:
    """For each series: how many estimates there are, are missing and are doubtful, and why."""
    parts = []
    for name in names:
        status = in_blocks(roster.result[name].reset_coords(drop=True))
        within = [dim for dim in status.dims if dim not in roster.dims]
        asked = status != Status.NOT_FORECAST
        missing = is_failure(status) & asked
        found = {
            "asked": asked.sum(within),
            "missing": missing.sum(within),
            "doubtful": (status >= FIRST_FLAG).sum(within),
            "cause": (status * missing).max(within),
            "doubt": status.max(within),
        }
        reduced = xr.Dataset(found).compute(scheduler="synchronous")
        parts.append({key: roster.flat(reduced[key]) for key in found})
    joined = {key: np.array([part[key] for part in parts]) for key in parts[0]}
    return {
        key: values.max(axis=0) if key in ("cause", "doubt") else values.sum(axis=0)
        for key, values in joined.items()
    }


def tell_trouble(page: Page, roster: Roster, noun: str = "estimates") -> None:
    """List the series whose status says that something is missing or doubtful."""
    result = roster.result
    # With neither a grid nor a past, the next period's estimates are the only ones.
    both = "status_next" in result and result["status_next"].dims != result["status"].dims
    tally = _tally(roster, ["status", "status_next"] if both else ["status"])
    kinds = (("Failed series", "missing", "cause"), ("Doubtful series", "doubtful", "doubt"))
    for title, kind, why in kinds:
        counts, codes = tally[kind], tally[why]
        struck = highest_first(counts / np.maximum(tally["asked"], 1))[: np.count_nonzero(counts)]
        if not len(struck):
            continue
        common = Counter(codes[struck].tolist()).most_common()
        reasons = "; ".join(note(code).text for code, _ in common)
        where = f", in {roster.some(struck)}" if roster.dims else ""
        page.trouble(
            f"{counts.sum():,} of {tally['asked'].sum():,} {noun} "
            f"{'is' if counts.sum() == 1 else 'are'} {kind}{where}: {reasons}.",
            "bad" if kind == "missing" else "doubt",
        )
        if len(roster) > 1:
            rows = ([roster.name(i), counts[i], tally["asked"][i], note(codes[i])] for i in struck)
            header = ["Series", f"{kind.capitalize()} {noun}", "Out of", "Why"]
            page.section(title).table(header, rows, of_series=True)
    if not (tally["missing"].any() or tally["doubtful"].any()):
        page.trouble("No fit failed, and none is doubtful." if noun == "fits" else _UNPROVEN, "")


def gather(roster: Roster, numbers: Array, names: list[str] | None = None) -> xr.Dataset:
    """A few series in memory along one dimension, `series`, that holds their names."""
    picked = (roster.one(i).drop_vars(roster.dims) for i in numbers)
    loaded = [(one if names is None else one[names]).compute() for one in picked]
    if not roster.dims:
        return loaded[0]
    few = xr.concat(loaded, "_series", data_vars="all", coords="different", compat="equals")
    return few.assign_coords(_series=[roster.name(i) for i in numbers]).rename(_series="series")
