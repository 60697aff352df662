"""What may be said of a risk curve: whether its slope is real, and what stays fixed along it."""

import json
from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from fdes._errors import InputError
from fdes._evaluation.curve_test import FEWEST, LEVEL, adjusted
from fdes._panel.schema import choices_of
from fdes._panel.tags import Tags
from fdes._reading.request import listing
from fdes._report.numbers import p_words
from fdes._settings import decode, show
from fdes._status import EXPLANATIONS, Status
from fdes._types import Array

BY_CHANCE = "So any slope in a risk curve may be chance."
_MOST_TRAITS = 3
_QUESTIONS = {
    "covariates": ("the covariates move", "what its own past tells", "what their own past tells"),
    "history": ("the recent path moves", *["a plain volatility filter"] * 2),
}


def supported(p_values: Array) -> Array:
    """Which series' tests find an effect, allowing for their number."""
    return adjusted(p_values) < LEVEL


def why_untested(code: int) -> str:
    short = f"the test needs {FEWEST} usable observations"
    return short if code == Status.TOO_SHORT else EXPLANATIONS[Status(code)]


def _what_moves(traits: Array) -> str:
    """The traits that the test found, the commonest first."""
    counts = Counter(filter(None, traits.tolist())).most_common(_MOST_TRAITS)
    named = (words + f" ({count:,} series)" * (len(traits) > 1) for words, count in counts)
    return f" What moves it: {'; '.join(named)}." if counts else ""


def verdict(
    names: Sequence[str], p_values: Array, statuses: Array, tested: str, traits: Array | None = None
) -> str:
    """The curve test of one series or many, in a sentence or two."""
    subject, its, their = _QUESTIONS[tested]
    count, found = np.count_nonzero(~np.isnan(p_values)), supported(p_values)
    why = "; ".join(why_untested(code) for code in np.unique(statuses[statuses > 0]))
    if not count:
        return f"Whether {subject} the tail is not tested: {why}."
    rest = f" {len(names) - count:,} not tested: {why}." if count < len(names) else ""
    order = np.argsort(p_values, kind="stable")
    least = p_words(adjusted(p_values)[order[0]])
    if count == 1:
        claim = f"{subject} the tail of {names[order[0]]} beyond {its} ({least})"
    elif found.any():
        which = listing([names[i] for i in order if found[i]], 5)
        claim = f"{subject} the tail of {found.sum():,} of {count:,} series beyond {their}: {which}"
        claim += f" (at {LEVEL:.0%}, adjusted for their number)"
    else:
        claim = f"{subject} the tail of any of the {count:,} series beyond {their}"
        claim += f" (least adjusted {least})"
    if found.any():
        what = _what_moves(traits[found]) if traits is not None and tested == "covariates" else ""
        return f"{claim[0].upper()}{claim[1:]}.{what}{rest}"
    return f"There is no evidence that {claim}.{rest}"


def tags_of(result: xr.Dataset) -> Tags:
    """Those of the model that made a result; plain ones if it is unknown, or a user's own."""
    try:
        return getattr(decode(json.loads(result.attrs.get("settings", "null"))), "_tags", Tags())
    except InputError:
        return Tags()


def is_history(result: xr.Dataset) -> bool:
    """Whether the result's curves are the series' own past."""
    return "curve" in result and "lag" in result["curve"].dims and "units" in result["curve"].attrs


def curves_in(result: xr.Dataset) -> list[str]:
    """The variables that hold the scenarios' curves."""
    names = (name for name in map(str, result) if name.partition("_")[0] == "curve")
    return [name for name in names if not name.endswith("_today")]


def with_moving_curve(result: xr.Dataset) -> xr.Dataset:
    """Of several curves, the one that moves most along `position`, as `curve` and `curve_today`."""
    if len(names := curves_in(result)) < 2:
        return result
    moves = [float(abs(result[name].diff("position")).max() > 0) for name in names]
    name = names[int(np.argmax(moves))]
    others = [other + end for other in names if other != name for end in ("", "_today")]
    result = result[[kept for kept in result if kept not in others]]
    return result.rename(
        {n: n.replace(name, "curve") for n in (name, f"{name}_today") if n in result}
    )


def trait_of(result: xr.Dataset) -> str:
    """What the model of one series found to move its risk; empty if nothing."""
    return (
        str(result["trait"].values.item())
        if "trait" in result.coords and result["trait"].size == 1
        else ""
    )


def held_fixed(result: xr.Dataset) -> str:
    """What a grid's scenarios leave as it is."""
    scale, others = tags_of(result).scale, "the other directions stay at their means"
    if scale is None:
        return f"Held fixed: {others}. Volatility is not, so a slope may only reflect it."
    outside = "covariates" in result or not is_history(result)
    if outside and scale.reads_X:
        return (
            f"Held fixed: the volatility from the series' own past stays at today's, and {others}."
        )
    return (
        f"Held fixed: volatility stays at today's level (a stress lets it respond), and {others}."
    )


def semimetric_names(result: xr.Dataset) -> list[str]:
    """The candidates that the variable `semimetric` counts, if there was a choice."""
    if "semimetric" not in result:
        return []
    listed = tags_of(result).semimetric  # Before format 3, only the settings named them.
    return choices_of(result["semimetric"].attrs) or [show(one) for one in listed or ()]


def winner(candidates: Sequence[str], chosen: Array) -> str:
    """Which semimetric cross-validation chose, for one series or many."""
    counts = Counter(candidates[int(i) - 1] for i in chosen[~np.isnan(chosen)]).most_common()
    if not counts:
        return ""
    named = [f"{name} for {count:,} series" for name, count in counts]
    won = counts[0][0] if len(chosen) == 1 else ", ".join(named)
    return f"Among {len(candidates)} semimetrics, cross-validation chose {won}."
