"""Maturities in the labels of a curve's points."""

import re
from collections.abc import Sequence

import numpy as np

from fdes._reading.lexicon import YEARS_IN
from fdes._types import Array

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_UNIT = "(" + "|".join(sorted(YEARS_IN, key=len, reverse=True)) + ")"
_TERM = rf"{_NUMBER}[ _-]?{_UNIT}"
_TENOR = rf"(?:{_TERM} ?)?{_TERM}(?![a-z\d])"  # Also 1Y6M.
_FEWEST, FEWEST_NAMED = 3, 5  # vol_1d, vol_1w and vol_1m are variables.


def _split(text: str, unit_first: bool, unit_needed: bool) -> tuple[str, float, str] | None:
    """A label without its tenor, the tenor in years, and its unit."""
    if unit_first:
        found = re.fullmatch(rf"((?:.*[^a-z\d])?){_UNIT}_?{_NUMBER}", text)
        rest, terms = (found[1], [(found[3], found[2])]) if found else ("", [])
    elif unit_needed:  # The last one counts, since EUR6M_10Y is a swap of ten years.
        last = [*re.finditer(_TENOR, text)][-1:]
        rest, terms = re.sub(_TENOR, "\n", text), re.findall(_TERM, last[0][0] if last else "")
    else:
        found = re.fullmatch(rf"(\D*?){_NUMBER}[ _-]?{_UNIT}?((?:[^a-z\d]\D*)?)", text)
        rest, terms = (
            (f"{found[1]}\n{found[4]}", [(found[2], found[3] or "")]) if found else ("", [])
        )
    years = sum(float(number.replace(",", ".")) * YEARS_IN[unit or "y"] for number, unit in terms)
    return (rest, years, terms[-1][1]) if terms else None


def tenors(texts: Sequence[str], forced: bool = False) -> Array | None:
    """Years, for labels that differ only in a tenor: 3M, 10 Yr, y10, YC.U2.SR_10Y, or DGS10
    beside DGS3MO."""
    texts = [re.sub(r"\b(o/?n|overnight)$", "1d", text.lower()) for text in texts]
    for unit_first, unit_needed in ((False, False), (False, True), (True, True)):
        parts = [part for text in texts if (part := _split(text, unit_first, unit_needed))]
        if not parts or len(parts) < len(texts):
            continue
        rests, years, units = zip(*parts, strict=True)
        counts = np.sort(years) / YEARS_IN.get(units[0], 1)
        counting = unit_first and len(set(units)) == 1 and np.allclose(np.diff(counts), 1)  # y1, y2
        if len(set(rests)) == 1 and any(units) and not counting:
            enough = forced or len(parts) >= (FEWEST_NAMED if rests[0].strip() else _FEWEST)
            return np.array(years) if enough else None
    return None
