"""The page of a fitted model or its parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fdes._panel.schema import choices_of
from fdes._report.effects import semimetric_names, winner
from fdes._report.fitted import (
    cross_validation,
    members,
    quantile_weights,
)
from fdes._report.numbers import figures
from fdes._report.page.layout import Cell, Page, panels
from fdes._report.page.lead import MOST_BARS, bars
from fdes._report.page.panel import (
    MOST_DRAWN,
    first_level,
    highest_first,
    last_dates,
    note,
    tell_trouble,
)
from fdes._report.page.regression import tell_regressions, tell_wald
from fdes._report.selection import Roster
from fdes._report.weights import WEIGHTS, scale_weights
from fdes._report.words import name_of
from fdes._status import is_failure
from fdes._types import Array

_MOST_COLUMNS = 6
_MOST_LABELS = 12
_WEIGHT_TITLES = {
    "lag": "The recent past",
    "anniversary": "Anniversaries",
    "point": "The covariates",
}
_NOT_LEARNED = (
    "VaR",
    "ES",
    "XES",
    "expectile",
    "matched_alpha",
    "tail_count",
    "status",
    "test_",
    "as_of",
    "next_date",
)
_DATA = ("y", "X", "supplied", "curve", "covariates", "curve_today", "covariates_today")


def _parameter_rows(roster: Roster, numbers: Array) -> Iterator[list[Any]]:
    """The parameters that are one number a series, or a few with names of their own."""
    series = [roster.one(i) for i in numbers]
    for name, array in series[0].data_vars.items():
        if str(name).startswith(_NOT_LEARNED) or name in _DATA or array.dtype == np.int8:
            continue
        named = array.ndim == 1 and array[array.dims[0]].dtype.kind in "OU"
        if array.ndim and not (named and array.size <= _MOST_LABELS):
            continue
        labels = [f": {name_of(label)}" for label in array[array.dims[0]].values] if named else [""]
        values = np.array([one[name].values for one in series], float).reshape(len(series), -1)
        for label, row in zip(labels, values.T, strict=True):
            cells = [int(v) if v.is_integer() and abs(v) < 1e15 else v for v in row]
            if choices := choices_of(array.attrs):
                cells = [choices[cell - 1] if isinstance(cell, int) else cell for cell in cells]
            yield [f"{name}{label}", *cells, array.attrs.get("long_name", "")]


def list_parameters(page: Page, roster: Roster, order: Array) -> None:
    shown = order[:_MOST_COLUMNS]
    page.section("The model's inner parameters").table(
        ["Parameter", *(roster.name(i) if roster.dims else "Value" for i in shown), "Meaning"],
        _parameter_rows(roster, shown),
        f"For {len(shown)} of {len(roster):,} series" if len(shown) < len(roster) else "",
    )


def _draw_tuning(page: Page, roster: Roster, shown: Array) -> None:
    pictures = (
        ("Cross-validation", "cv_score", cross_validation, "The framed pair scored lowest."),
        ("Quantile weights", "weight", quantile_weights, "ES is this weighted sum of quantiles."),
    )
    for title, name, draw, caption in pictures:
        section = page.section(title)
        for i in shown:
            for one in members(first_level(roster.one(i)), name):
                if one[name].count() > 1:
                    figure, [ax] = panels(1, wide=name == "cv_score")
                    draw(one, ax=ax)
                    section.picture(figure, caption)


def tell_winner(page: Page, roster: Roster) -> None:
    if candidates := semimetric_names(roster.result):
        page.note(winner(candidates, roster.flat("semimetric")) or "No semimetric was chosen.")


def draw_weights(page: Page, roster: Roster, shown: Array) -> None:
    """The path scale's weights, for each series shown."""
    section = page.section("What sets the volatility")
    for i in shown:
        series = first_level(roster.one(i))
        kinds = [(of, one) for of in WEIGHTS for one in members(series, f"{of}_weight")[:1]]
        kinds = [(of, one) for of, one in kinds if (abs(one[f"{of}_weight"]) > 0).any()]
        if kinds:
            figure, axes = panels(len(kinds), 3.8)
            for ax, (of, one) in zip(axes, kinds, strict=True):
                scale_weights(one, of=of, ax=ax).set_title(_WEIGHT_TITLES[of], fontsize="medium")
            lead = f"{roster.name(i)}. " if roster.dims else ""
            section.picture(figure, f"{lead}The weights of the path scale: estimates, not tests.")


def _draw_lead(page: Page, roster: Roster, order: Array) -> None:
    """How the past sets the volatility, if the model learned that; else what it learned from."""
    weighted = members(first_level(roster.one(order[0])), "lag_weight")
    if weighted and (abs(weighted[0]["lag_weight"]) > 0).any():
        caption = f"How much each past period counts in the volatility of {roster.name(order[0])}."
        if ax := page.lead_axes(caption):
            scale_weights(weighted[0], ax=ax).set_title("")
    elif len(roster) > 1 and (ax := page.lead_axes("The series with the fewest observations.")):
        sizes = roster.flat("n_observations")
        shown = highest_first(-sizes)[:MOST_BARS]
        bars(ax, [roster.name(i) for i in shown], sizes[shown], "Observations")


def tell_fit(page: Page, result: xr.Dataset) -> None:
    if "degrees_of_freedom" in result and "status" not in result:  # What `wald` gives.
        tell_wald(page, result)
        return
    roster = Roster.of(result, "status")
    status, sizes = roster.flat("status"), roster.flat("n_observations")
    order = np.argsort(failed := is_failure(status), kind="stable")
    tell_regressions(page, roster, fitted := np.flatnonzero(~failed))
    if len(fitted):
        counts = dict.fromkeys(f"{n:,.0f}" for n in (sizes[fitted].min(), sizes[fitted].max()))
        what = f"{len(fitted):,} series" if len(fitted) > 1 else roster.name(fitted[0])
        if not page.is_answered:
            page.figure("Series fitted", f"{len(fitted):,} of {len(roster):,}")
            page.figure("Observations", " to ".join(counts), "in each" * (len(fitted) > 1))
        page.answer(f"The model was fitted to {what}, with {' to '.join(counts)} observations.")
    else:
        page.answer("No series could be fitted.")
    if len(roster) > 1:
        ends = last_dates(roster)
        rows = (
            [roster.name(i), Cell(figures(sizes[i], 1), "number"), ends[i], note(status[i])]
            for i in order
        )
        section = page.section("The series", folded="term" in result.dims)
        section.table(["Series", "Observations", "Data end", "Note"], rows, of_series=True)
    tell_trouble(page, roster, "fits")
    tell_winner(page, roster)
    _draw_lead(page, roster, order)
    draw_weights(page, roster, fitted[:MOST_DRAWN])
    _draw_tuning(page, roster, fitted[:MOST_DRAWN])
    list_parameters(page, roster, order)
