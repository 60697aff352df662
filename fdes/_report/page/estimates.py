"""The pages of estimates, distributions and forecasts."""

import warnings

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError
from fdes._evaluation.backtest import backtest
from fdes._evaluation.curve_test import adjusted
from fdes._evaluation.forecasts import REQUIRED
from fdes._report import effects
from fdes._report.history import heat_map
from fdes._report.numbers import figures
from fdes._report.overview import overview
from fdes._report.page.fits import draw_weights, list_parameters, tell_winner
from fdes._report.page.layout import Page, p_value, panels
from fdes._report.page.panel import (
    MOST_DRAWN,
    MOST_LISTED,
    first_level,
    gather,
    highest_first,
    in_blocks,
    levels_of,
    rank_risk,
    tell_trouble,
)
from fdes._report.page.verdicts import tell_backtest
from fdes._report.risk import distribution, risk_curve
from fdes._report.selection import GRID, Roster, time_dim
from fdes._report.table import stressed
from fdes._report.words import amount, level_words, name_of, units_of
from fdes._types import Array

_NEXT = "in the next period"
_UNTESTED = "That may be chance: this result holds no test, which fdes.curve_test gives."
_RESPONDS = (
    "Each path follows the data, and a volatility filter responds to it; any X stays as today."
)
_MOST_BACKTESTED = 12
_MOST_LEVELS_DRAWN = 3


def _which(roster: Roster, most: int = MOST_DRAWN) -> str:
    return f" Shown for the {most} riskiest of {len(roster):,}." if len(roster) > most else ""


def _draw_levels(page: Page, title: str, few: xr.Dataset, caption: str) -> None:
    section = page.section(title)
    for a in range(min(len(levels_of(few)), _MOST_LEVELS_DRAWN)):
        section.picture(overview(few.isel(alpha=a, missing_dims="ignore")), caption)


def _grid_range(roster: Roster) -> tuple[Array, Array]:
    """Each series' lowest and highest ES over the grid, at the first level."""
    es = in_blocks(first_level(roster.result)["ES"].reset_coords(drop=True))
    within = [dim for dim in es.dims if dim in GRID]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Failed series.
        ends = xr.Dataset({"low": es.min(within), "high": es.max(within)}).compute()
    return roster.flat(ends["low"]), roster.flat(ends["high"])


def _tell_test(page: Page, roster: Roster, p_values: Array, statuses: Array) -> None:
    names = [roster.name(i) for i in range(len(roster))]
    page.find(effects.verdict(names, p_values, statuses, roster.result.attrs["tested"]))
    order, fair = highest_first(-p_values)[:MOST_LISTED], adjusted(p_values)
    rows = (
        [
            *(names[i], p_value(p_values[i]), p_value(fair[i]) if len(roster) > 1 else ""),
            effects.why_untested(statuses[i]) if statuses[i] else "",
        ]
        for i in order
    )
    caption = "A small p-value is evidence that the curve moves the worst tenth of the losses."
    if len(roster) > MOST_LISTED:
        caption += f" The {MOST_LISTED} smallest of {len(roster):,}."
    header = ["Series", "p-value", "Adjusted for the number of series", "Not tested"]
    page.section("Does the curve move risk?").table(header, rows, caption)


def tell_curve_test(page: Page, result: xr.Dataset) -> None:
    roster = Roster.of(result, "p_value")
    _tell_test(page, roster, roster.flat("p_value"), roster.flat("status"))


def _tell_movement(page: Page, roster: Roster, i: int) -> None:
    """How far ES moves over the grid. A direction is named only where the test supports one."""
    result, real = roster.result, False
    if tested := "test_p_value" in result:
        p_values = roster.flat("test_p_value")
        _tell_test(page, roster, p_values, roster.flat("test_status"))
        if not (real := bool(effects.supported(p_values).any())):
            return
        i = int(np.nanargmin(p_values))
    es = first_level(roster.one(i))["ES"].compute()
    along = "across the grid"
    if real and "direction" in es.dims and es.notnull().any():
        if result.attrs["tested"] == "covariates" and effects.is_history(result):
            es = es.isel(direction=es["direction"].isin(result["covariate"]).values)
        es = es.dropna("direction", how="all")
        es = es.isel(direction=int(np.argmax((es.max("position") - es.min("position")).values)))
        along = f"most along {name_of(es['direction'].item())}"
    if es.notnull().any():
        page.find(
            f"The ES of {roster.name(i)} moves {along}: between {amount(float(es.min()), es)} and "
            f"{amount(float(es.max()), es)} at {level_words(es['alpha'].item())}. "
            + (effects.held_fixed(result) if tested else _UNTESTED)
        )


def _tell_stress(page: Page, result: xr.Dataset) -> None:
    """A section for each path, right after that of the next period."""
    for i, name in enumerate(result["stress"].values):
        when = f"after {name_of(name)}"
        rank_risk(page, Roster.of(result.isel(stress=i, drop=True), "ES"), "", when)
        section = page.sections.pop()
        section.title = f"Risk {when}"
        section.say(_RESPONDS)
        page.sections.insert(1 + i, section)


def _tell_grid(page: Page, roster: Roster) -> None:
    result, (low, high) = roster.result, _grid_range(roster)
    order = rank_risk(page, roster, "_next", _NEXT) if "ES_next" in result else highest_first(high)
    if "ES_next" not in result:
        rows = ([roster.name(i), low[i], high[i]] for i in order[:MOST_LISTED])
        caption = f"ES in {units_of(result['ES'])} at {level_words(levels_of(result)[0])}."
        page.section("Risk over the grid").table(
            ["Series", "Lowest", "Highest"], rows, caption + _which(roster, MOST_LISTED)
        )
    _tell_movement(page, roster, order[0])
    tell_winner(page, roster)
    tell_trouble(page, roster)
    caption = "Risk as the covariate moves away from its mean. " + effects.held_fixed(result)
    if "curve" in result and "position" in result.dims:
        caption += " Each marker on a risk curve belongs to the shape above with the same marker."
    few = gather(roster, order[:MOST_DRAWN]).drop_vars("lag_weight", errors="ignore")
    _draw_levels(page, "Risk given the covariates", few, caption + _which(roster))
    draw_weights(page, roster, order[:MOST_DRAWN])
    list_parameters(page, roster, order)


def _tell_scenarios(page: Page, roster: Roster) -> None:
    result = roster.result
    given = "curve" in result or "covariates" in result or "path_total" in result
    order = rank_risk(page, roster, "", "in this scenario" if given else _NEXT)
    if given:
        page.sections[-1].title = "Risk by scenario"
        if "path_total" in result:
            page.sections[-1].say(_RESPONDS)
        elif "Filtered(" in result.attrs.get("model", ""):
            page.sections[-1].say("The volatility from the series' own past stays at today's.")
    tell_trouble(page, roster)
    caption = "VaR, and ES with its band where there is one."
    if given and roster.dims:
        _draw_levels(page, "Pictures", result, caption)
    elif len(roster) > 1:
        names = [name for name in result.data_vars if str(name).startswith(("VaR", "ES", "status"))]
        few = first_level(gather(roster, order[:MOST_LISTED], map(str, names)))
        figure, [ax] = panels(1, height=4.2)
        risk_curve(few, ax=ax)
        page.section("Pictures").picture(figure, caption + _which(roster, MOST_LISTED))
    else:
        page.section("Pictures").picture(overview(result.squeeze(roster.dims)), caption)
    if not given:
        draw_weights(page, roster, order[:MOST_DRAWN])
    list_parameters(page, roster, order)


def tell_estimate(page: Page, result: xr.Dataset) -> None:
    after = stressed(result) if "ES_stress" in result else None
    result = result if after is None else result.drop_dims("stress")
    on_grid = "position" in result.dims or "position_1" in result.dims
    if on_grid:
        _tell_grid(page, Roster.of(result, "ES", *GRID))
    else:
        _tell_scenarios(page, Roster.of(result, "ES"))
    if after is not None:
        _tell_stress(page, after)


def tell_distribution(page: Page, result: xr.Dataset) -> None:
    roster, losses = Roster.of(result, "cdf", "loss"), result["loss"]
    far = int(np.argmax(losses.values))
    chance = 1 - roster.flat(result["cdf"].isel(loss=far))
    order = highest_first(chance)
    if np.isnan(chance[order[0]]):
        page.find("There is no distribution: the model has none, or it failed.", alarming=True)
    else:
        page.find(
            f"A loss above {amount(losses.values[far], losses)}, the largest asked about, has a "
            f"probability of {figures(100 * chance[order[0]], 3)}% for {roster.name(order[0])}"
            + (f", the highest of {len(roster):,}." if len(roster) > 1 else ".")
        )
    points = np.unique(np.linspace(0, losses.size - 1, 9).round().astype(int))
    beyond = 100 * (1 - roster.flat(result["cdf"].isel(loss=points), "loss"))
    page.section("Probability of a greater loss").table(
        ["Series", *(amount(loss, losses) for loss in losses.values[points])],
        ([roster.name(i), *beyond[i]] for i in order[:MOST_LISTED]),
        "Probabilities in percent." + _which(roster, MOST_LISTED),
    )
    tell_trouble(page, Roster.of(result, "status"), "fits")
    figure, axes = panels(min(len(roster), MOST_DRAWN))
    for ax, i in zip(axes, order, strict=False):
        distribution(roster.one(i), ax=ax)
    page.section("Pictures").picture(figure, "The distribution of the loss." + _which(roster))


def _tell_track_record(page: Page, roster: Roster, few: xr.Dataset) -> None:
    if len(roster) > _MOST_BACKTESTED:
        page.find(
            f"The backtests here are of the {_MOST_BACKTESTED} riskiest series alone. To test all "
            f"{len(roster):,}, run fdes backtest on this file and report on its result."
        )
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(few)
    except InputError as error:
        page.find(f"The forecasts cannot be backtested: {error}.", alarming=True)
    else:
        tell_backtest(page, tested)


def tell_forecast(page: Page, result: xr.Dataset) -> None:
    dim, horizon = time_dim(result), result.attrs.get("horizon", 1)
    roster = Roster.of(result, "ES", dim)
    first, last = (name_of(time) for time in np.atleast_1d(result[dim].values)[[0, -1]])
    if "ES_next" in result and result["ES_next"].notnull().any():
        when = _NEXT if horizon == 1 else f"over the next {horizon} periods"
        order = rank_risk(page, roster, "_next", when)
    else:  # The next period's covariates are often not known yet.
        latest = Roster(result.isel({dim: -1}, missing_dims="ignore"), roster.dims)
        order = rank_risk(page, latest, "", f"in the last forecast ({last})")
    page.subtitle += f" · {first} to {last}"
    tell_trouble(page, roster, "forecasts")
    names = [name for name in (*REQUIRED, "pit", "VaR_next", "ES_next") if name in result]
    few = gather(roster, order[:_MOST_BACKTESTED], names)
    drawn = few.isel(series=slice(MOST_DRAWN), missing_dims="ignore")
    caption = "Crosses mark the losses that exceeded VaR." + _which(roster)
    _draw_levels(page, "Forecasts and losses", drawn, caption)
    if len(roster) > MOST_DRAWN:
        figure, [ax] = panels(1, height=4.2)
        figure.set_figwidth(11)
        heat_map(first_level(few), ax=ax)
        page.sections[-1].picture(figure, "ES over time." + _which(roster, _MOST_BACKTESTED))
    _tell_track_record(page, roster, few)
