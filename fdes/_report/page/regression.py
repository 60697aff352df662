"""The page of a regression: what moves the response, its test, and the coefficients."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from fdes._errors import EstimationWarning, InputError
from fdes._models.linear.base import INTERCEPT, tail_count
from fdes._report.effects import tags_of
from fdes._report.fitted import Z_95, coefficients, interval_ends, members
from fdes._report.numbers import between, figures, p_words, show_p
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.panel import MOST_DRAWN
from fdes._report.selection import Roster
from fdes._report.slopes import equal_slopes, wald_words
from fdes._report.words import name_of
from fdes._status import is_thin
from fdes._storage import unpack
from fdes._types import Array

_MOST_TERMS_DRAWN = 6
_MOST_TERMS_NAMED = 3
_MOST_LOADED = 2**24
_CLUSTERED = (
    " Volatility clusters, so the test rejects too often if the covariates are persistent; "
    "test behind a volatility filter."
)

Equation = tuple[str, float, xr.DataArray, xr.DataArray]


def _mean_over(low: float, high: float) -> str:
    if low == 0:
        return "mean" if high == 1 else f"mean below the {high:g} quantile"
    if high == 1:
        return f"mean above the {low:g} quantile"
    return f"mean between the {low:g} and {high:g} quantiles"


def _equations(params: xr.Dataset) -> Iterator[Equation]:
    """Each regression: its name, its share of the data, and its estimates and errors."""

    def at(prefix: str = "", **place: int) -> tuple[xr.DataArray, xr.DataArray]:
        return params[f"{prefix}coefficient"][place], params[f"{prefix}standard_error"][place]

    if "interval" in params["coefficient"].dims:
        for i, (low, high) in enumerate(interval_ends(params)):
            yield _mean_over(low, high), high - low, *at(interval=i)
        for i, level in enumerate(params["level"].values):
            yield f"{level:g} quantile", min(level, 1 - level), *at("quantile_", level=i)
        return
    upper = params.attrs.get("tail") == "upper"
    for i, alpha in enumerate(params["alpha"].values):
        level = 1 - alpha if upper else alpha
        mean = _mean_over(level, 1) if upper else _mean_over(0, level)
        yield mean, alpha, *at(alpha=i, equation=1)
        yield f"{level:g} quantile", alpha, *at(alpha=i, equation=0)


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


def _lead_with_slopes(page: Page, one: xr.Dataset, title: str, b: Array, se: Array) -> None:
    terms = one["term"].values
    clearest = [i for i in np.argsort(-np.abs(b / se)) if terms[i] != INTERCEPT]
    for i in clearest[:_MOST_TERMS_NAMED]:
        ends = between(b[i] - Z_95 * se[i], b[i] + Z_95 * se[i], 3)
        page.figure(f"Slope on {name_of(terms[i])}", figures(b[i], 3), f"95% interval: {ends}")
    caption = f"The slope on {name_of(terms[clearest[0]])} across the response's quantiles."
    if ax := page.lead_axes(f"{caption} The large figures are for its {title}."):
        coefficients(one, ax=ax, term=terms[clearest[0]]).set_title("")


def _say_effects(page: Page, one: xr.Dataset, response: str) -> None:
    terms = one["term"].values
    for title, share, b, se in _equations(one):
        z = (b / se).values
        if title.startswith("mean") and len(terms) > 1 and np.isfinite(z).any():
            if not page.is_answered:
                _lead_with_slopes(page, one, title, b.values, se.values)
            page.answer(f"For {response}, the {title} {_effects(terms, b.values, z)}.")
        if is_thin(tail_count(one["n_rows"].item(), share, len(terms))):
            page.warn(f"For {response}, the {title} rests on fewer than five observations.")


def _list_coefficients(section: Section, roster: Roster, caption: str, means: bool) -> Array:
    """A table of all series' means or quantiles. Returns the z-values of its slopes."""
    terms = [name_of(term) for term in roster.result["term"].values]
    found = [
        (title, roster.flat(b, "term"), roster.flat(se, "term"))
        for title, _, b, se in _equations(roster.result)
        if title.startswith("mean") == means
    ]

    def rows() -> Iterator[list[Any]]:
        for i, name in enumerate(roster.cells):
            for title, b, se in found:
                p = 2 * ndtr(-np.abs(b[i] / se[i]))
                for j, (term, value, error) in enumerate(zip(terms, b[i], se[i], strict=True)):
                    label = title.capitalize() if roster.dims or not j else ""
                    ends = value - Z_95 * error, value + Z_95 * error
                    yield [name, label, term, value, error, *ends, p_value(p[j])]

    header = ["Series", "Of the response", "Term", "Coefficient", "Standard error"]
    section.table([*header, "95% from", "to", "p-value"], rows(), caption, bool(roster.dims))
    return np.ravel([(b / se)[:, 1:] for _, b, se in found])


def _tell_wald(page: Page, roster: Roster) -> bool:
    """Whether there is such a test. It needs the data, which a fit has and its parameters lack."""
    stored = roster.result
    if "X_columns" not in stored.attrs or not any(str(d).endswith("interval") for d in stored.dims):
        return False
    if stored["y"].size > _MOST_LOADED:
        page.note("The panel is too large for a Wald test here; the fit's wald method gives it.")
        return False
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            test = equal_slopes(unpack(stored.compute()))
    except InputError:
        return False
    if test is None:
        return False
    p, clustered = roster.flat(test["p_value"]), roster.flat(test["clustered"]).any()
    if len(roster) > 1:
        tested = np.count_nonzero(~np.isnan(p))
        text = (
            f"The slopes differ between the intervals in {(p < 0.05).sum():,} of {tested:,} "
            f"series, by a Wald test at 5%; chance alone would give about {0.05 * tested:,.1f}."
        )
        rows = ([roster.name(i), p_value(p[i])] for i in np.argsort(p, kind="stable"))
        page.section("Are the slopes equal?").table(["Series", "p-value"], rows, of_series=True)
    else:
        claim = "The slopes differ" if p[0] < 0.05 else "There is no evidence that slopes differ"
        text = f"{claim} between the intervals (Wald test, {p_words(p[0])})."
        page.note(f"{wald_words(test.squeeze())}.")
    page.judge(text + _CLUSTERED * bool(clustered), "doubt" if clustered else "")
    return True


def tell_wald(page: Page, result: xr.Dataset) -> None:
    """The page of a Wald test on its own."""
    said = result.attrs.get("hypothesis")
    claim = f"The hypothesis that {said}" if said else "The hypothesis"
    roster, page.title = Roster.of(result, "p_value"), "Wald test"
    statistic, freedom, p = (roster.flat(n) for n in ("statistic", "degrees_of_freedom", "p_value"))
    if not (tested := np.count_nonzero(~np.isnan(p))):
        page.answer("The test could not be run.")
    elif len(roster) == 1:
        outcome = "rejected" if p[0] < 0.05 else "not rejected"
        page.figure("p-value", show_p(p[0]), "rejects below 0.05")
        page.answer(f"{claim} is {outcome} at 5% ({p_words(p[0])}).")
    else:
        page.figure("Series in which it is rejected", f"{(p < 0.05).sum():,} of {tested:,}")
        page.answer(
            f"{claim} is rejected at 5% in {(p < 0.05).sum():,} of {tested:,} series; "
            f"chance alone would give about {0.05 * tested:,.1f}."
        )
    if "clustered" in result.coords and result["clustered"].any():
        page.judge(_CLUSTERED.strip(), "doubt")
    rows = (
        [roster.cells[i], statistic[i], Cell(figures(freedom[i], 1), "number"), p_value(p[i])]
        for i in np.argsort(p, kind="stable")
    )
    header = ["Series", "Chi-squared", "Degrees of freedom", "p-value"]
    page.section("The test", folded=False).table(header, rows, of_series=True)


def _draw(section: Section, one: xr.Dataset, response: str) -> None:
    terms = np.roll(one["term"].values, -1)  # The intercept last.
    drawn, axes = panels(min(len(terms), _MOST_TERMS_DRAWN), 3.3)
    for ax, term in zip(axes, terms, strict=False):
        coefficients(one, ax=ax, term=term)
    which = f" The first {len(axes)} terms." if len(axes) < len(terms) else ""
    section.picture(drawn, f"Coefficients for {response}, with 95% intervals.{which}")


def tell_regressions(page: Page, roster: Roster, fitted: Array) -> None:
    """Of each model in the fit that has coefficients, if there is one."""
    if not (found := members(roster.result, "coefficient")) or not len(fitted):
        return
    result = roster.result
    labelled = "asset" in result.coords and result["asset"].size == 1
    response = name_of(
        result["asset"].item() if labelled else result.attrs.get("response", "the response")
    )
    page.title = f"Regression of {f'{len(roster):,} series' if len(roster) > 1 else response}"
    section, slopes = page.section("Coefficients", folded=False), []
    filtered = tags_of(result).scale is not None
    section.say(
        "Coefficients describe the response itself, not its loss."
        + " Behind a volatility filter, it is in units of its volatility." * filtered
    )
    quantiles, pictures = page.section("Coefficients of quantiles"), page.section("Pictures")
    for number, params in enumerate(found, 1):
        own, model = Roster(params, roster.dims), f"Model {number}" * (len(found) > 1)
        slopes += [*_list_coefficients(section, own, model, means=True)]
        _list_coefficients(quantiles, own, model, means=False)
        for i in fitted[:MOST_DRAWN]:
            name = roster.name(i) if roster.dims else response
            name += f" in {model.lower()}" * bool(model)
            _say_effects(page, own.one(i), name)
            _draw(pictures, own.one(i), name)
    z = np.abs(slopes)[np.isfinite(slopes)]
    if not _tell_wald(page, roster) and len(z):
        page.judge(
            f"Slopes that differ from zero, each tested alone at 5%: {(z > Z_95).sum():,} of "
            f"{len(z):,}."
        )
