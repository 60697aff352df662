"""The page of a fitted model or its parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from fdes._models.linear.base import INTERCEPT, tail_count
from fdes._report.effects import semimetric_names, winner
from fdes._report.fitted import (
    Z_95,
    coefficients,
    cross_validation,
    interval_ends,
    members,
    quantile_weights,
)
from fdes._report.numbers import figures
from fdes._report.page.layout import Page, Section, p_value, panels
from fdes._report.page.panel import MOST_DRAWN, first_level, tell_trouble
from fdes._report.selection import Roster
from fdes._report.weights import WEIGHTS, scale_weights
from fdes._report.words import name_of
from fdes._status import is_failure, is_thin
from fdes._types import Array

_MOST_COLUMNS = 6
_MOST_LABELS = 12
_MOST_TERMS_DRAWN = 6
_MOST_TERMS_NAMED = 3
_WEIGHT_TITLES = {"lag": "The recent past", "anniversary": "Anniversaries", "point": "X"}
_NOT_LEARNED = ("VaR", "ES", "XES", "expectile", "matched_alpha", "tail_count", "status", "test_")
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
            yield [f"{name}{label}", *cells, array.attrs.get("long_name", "")]


def list_parameters(page: Page, roster: Roster, order: Array) -> None:
    shown = order[:_MOST_COLUMNS]
    page.section("What the model learned").table(
        ["Parameter", *(roster.name(i) if roster.dims else "Value" for i in shown), "Meaning"],
        _parameter_rows(roster, shown),
        f"For {len(shown)} of {len(roster):,} series" if len(shown) < len(roster) else "",
    )


def _mean_over(low: float, high: float) -> str:
    if low == 0:
        return "mean" if high == 1 else f"mean below the {high:g} quantile"
    if high == 1:
        return f"mean above the {low:g} quantile"
    return f"mean between the {low:g} and {high:g} quantiles"


def _equations(one: xr.Dataset) -> Iterator[tuple[str, float, xr.DataArray, xr.DataArray]]:
    """Each regression of one series: its name, its share of the data, estimates and errors."""
    b, se = one["coefficient"], one["standard_error"]
    if "interval" in b.dims:
        for i, (low, high) in enumerate(interval_ends(one)):
            yield _mean_over(low, high), high - low, b[i], se[i]
        b, se = one["quantile_coefficient"], one["quantile_standard_error"]
        for i, level in enumerate(one["level"].values):
            yield f"{level:g} quantile", min(level, 1 - level), b[i], se[i]
        return
    upper = one.attrs.get("tail") == "upper"
    for i, alpha in enumerate(one["alpha"].values):
        level = 1 - alpha if upper else alpha
        yield _mean_over(level, 1) if upper else _mean_over(0, level), alpha, b[i, 1], se[i, 1]
        yield f"{level:g} quantile", alpha, b[i, 0], se[i, 0]


def _effects(terms: Array, b: Array, z: Array) -> str:
    """The slopes that differ from zero at the 5% level, the clearest first."""
    clear = [i for i in np.argsort(-np.abs(z)) if abs(z[i]) > Z_95 and terms[i] != INTERCEPT]
    if not clear:
        return "shows no clear dependence on any covariate"
    effects = [
        f"{'rises' if b[i] > 0 else 'falls'} by {figures(abs(b[i]), 3)} per unit of "
        f"{name_of(terms[i])}"
        for i in clear[:_MOST_TERMS_NAMED]
    ]
    rest = len(clear) - len(effects)
    return " and ".join(effects + ([f"moves with {rest} more"] if rest else []))


def _tell_regression(page: Page, section: Section, one: xr.Dataset, lead: str, find: bool) -> None:
    terms = one["term"].values
    for title, share, estimate, error in _equations(one):
        b, se = estimate.values, error.values
        z = b / se
        count = tail_count(one["n_rows"].item(), share, len(terms))
        thin = bool(is_thin(count))
        caution = " (on fewer than five observations)" if thin else ""
        if find and title.startswith("mean") and len(terms) > 1 and np.isfinite(z).any():
            page.find(f"{lead}The {title} {_effects(terms, b, z)}{caution}.", alarming=thin)
        p = map(p_value, 2 * ndtr(-np.abs(z)))
        section.table(
            ["Term", "Coefficient", "Standard error", "95% from", "to", "p-value"],
            zip(map(name_of, terms), b, se, b - Z_95 * se, b + Z_95 * se, p, strict=True),
            f"{lead}The {title}{caution}",
        )


def _draw_regression(section: Section, one: xr.Dataset) -> None:
    figure, axes = panels(min(one.sizes["term"], _MOST_TERMS_DRAWN), 3, 3.3)
    for ax, term in zip(axes, one["term"].values, strict=False):
        coefficients(one, ax=ax, term=term)
    which = f" The first {len(axes)} terms." if len(axes) < one.sizes["term"] else ""
    section.picture(figure, f"Coefficients across levels, with 95% intervals.{which}")


def _tell_regressions(page: Page, roster: Roster, shown: Array) -> None:
    section = page.section("Coefficients")
    for i in shown:
        found = members(roster.one(i), "coefficient")
        for number, one in enumerate(found, 1):
            if not section.blocks:
                section.say("Coefficients describe the series itself, not its loss.")
            names = [roster.name(i)] * bool(roster.dims) + [f"model {number}"] * (len(found) > 1)
            lead = f"{', '.join(names)}. " if names else ""
            _draw_regression(section, one)
            _tell_regression(page, section, one, lead, find=i == shown[0])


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
                    figure, [ax] = panels(1)
                    draw(one, ax=ax)
                    section.picture(figure, caption)


def tell_winner(page: Page, roster: Roster) -> None:
    if candidates := semimetric_names(roster.result):
        page.find(winner(candidates, roster.flat("semimetric")) or "No semimetric was chosen.")


def draw_weights(page: Page, roster: Roster, shown: Array) -> None:
    """The path scale's weights, for each series shown."""
    section = page.section("What sets the volatility")
    for i in shown:
        series = first_level(roster.one(i))
        kinds = [(of, one) for of in WEIGHTS for one in members(series, f"{of}_weight")[:1]]
        kinds = [(of, one) for of, one in kinds if (abs(one[f"{of}_weight"]) > 0).any()]
        if kinds:
            figure, axes = panels(len(kinds), 3, 3.8)
            for ax, (of, one) in zip(axes, kinds, strict=True):
                scale_weights(one, of=of, ax=ax).set_title(_WEIGHT_TITLES[of], fontsize="medium")
            lead = f"{roster.name(i)}. " if roster.dims else ""
            section.picture(figure, f"{lead}The weights of the path scale: estimates, not tests.")


def tell_fit(page: Page, result: xr.Dataset) -> None:
    roster = Roster.of(result, "status")
    failed, sizes = is_failure(roster.flat("status")), roster.flat("n_observations")
    if len(fitted := np.flatnonzero(~failed)):
        counts = dict.fromkeys(f"{n:,.0f}" for n in (sizes[fitted].min(), sizes[fitted].max()))
        page.find(
            f"The model was fitted to {len(fitted):,} series of {' to '.join(counts)} observations."
        )
    tell_trouble(page, roster, "fits")
    _tell_regressions(page, roster, fitted[:MOST_DRAWN])
    list_parameters(page, roster, np.argsort(failed, kind="stable"))
    tell_winner(page, roster)
    draw_weights(page, roster, fitted[:MOST_DRAWN])
    _draw_tuning(page, roster, fitted[:MOST_DRAWN])
