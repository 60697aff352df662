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
    MOST_COMPARED,
    MOST_DRAWN,
    first_level,
    gather,
    highest_first,
    in_blocks,
    levels_of,
    rank_risk,
    shown_of,
    tell_trouble,
)
from fdes._report.page.verdicts import tell_backtest
from fdes._report.risk import distribution, risk_curve
from fdes._report.selection import GRID, Roster, time_dim
from fdes._report.table import stressed
from fdes._report.words import ahead, amount, level_words, name_of, units_of
from fdes._types import Array

_UNPROVEN = "Only a backtest of forecasts shows whether the model suits these data."
_UNTESTED = "That may be chance: this result holds no test, which fdes.curve_test gives."
_RESPONDS = (
    "Each path follows the data, and a volatility filter responds to it; any X stays as today."
)
_MOST_IN_FULL = 12
_MOST_BACKTESTED = 2**21  # Forecasts; more would take minutes, and much memory.
_MOST_LEVELS_DRAWN = 3


def _draw_levels(
    page: Page, title: str, few: xr.Dataset, caption: str, folded: bool = True
) -> None:
    section = page.section(title, folded)
    for a in range(min(len(levels_of(few)), _MOST_LEVELS_DRAWN)):
        figure = overview(few.isel(alpha=a, missing_dims="ignore"))
        figure.suptitle("")  # The caption says as much, and the model belongs with the settings.
        section.picture(figure, f"At {level_words(levels_of(few)[a])}. {caption}")


def _grid_range(roster: Roster) -> tuple[Array, Array]:
    """Each series' lowest and highest ES over the grid, at the first level."""
    es = in_blocks(first_level(roster.result)["ES"].reset_coords(drop=True))
    within = [dim for dim in es.dims if dim in GRID]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Failed series.
        ends = xr.Dataset({"low": es.min(within), "high": es.max(within)}).compute()
    return roster.flat(ends["low"]), roster.flat(ends["high"])


def _tell_test(page: Page, roster: Roster, prefix: str, leads: bool) -> None:
    """The curve test: the verdict if it `leads`, and else a note."""
    p_values, statuses = (roster.flat(prefix + name) for name in ("p_value", "status"))
    traits = roster.flat(prefix + "trait") if prefix + "trait" in roster.result.coords else None
    text = effects.verdict(roster.names, p_values, statuses, roster.result.attrs["tested"], traits)
    (page.judge if leads else page.note)(text)
    fair = adjusted(p_values)
    rows = (
        [
            *(roster.name(i), p_value(p_values[i]), p_value(fair[i]) if len(roster) > 1 else ""),
            "" if traits is None else traits[i],
            effects.why_untested(statuses[i]) if statuses[i] else "",
        ]
        for i in highest_first(-p_values)
    )
    section = page.section("Does the curve move risk?", folded=bool(prefix))
    section.say("A small p-value is evidence that the curve moves the worst tenth of the losses.")
    header = ["Series", "p-value", "Adjusted for the number of series", "Trait", "Not tested"]
    section.table(header, rows, of_series=True)
    if "covariate_p_value" in roster.result:
        each = roster.flat("covariate_p_value", "covariate")
        section.table(
            ["Series", *map(name_of, roster.result["covariate"].values)],
            ([roster.cells[i], *map(p_value, each[i])] for i in highest_first(-p_values)),
            "Each covariate's p-value, beyond the clearer ones that matter",
        )


def tell_curve_test(page: Page, result: xr.Dataset) -> None:
    roster = Roster.of(result, "p_value")
    p_values = roster.flat("p_value")
    found, tested = effects.supported(p_values).sum(), np.count_nonzero(~np.isnan(p_values))
    if tested > 1:
        page.answer(f"The test finds an effect in {found or 'none'} of the {tested:,} series.")
    else:
        outcome = f"finds {'an' if found else 'no'} effect" if tested else "could not be run"
        page.answer(f"The test {outcome}.")
    _tell_test(page, roster, "", leads=True)


def _tell_movement(page: Page, roster: Roster, i: int) -> None:
    """How far ES moves over the grid. A direction is named only where the test supports one."""
    result, real = roster.result, False
    if tested := "test_p_value" in result:
        p_values = roster.flat("test_p_value")
        _tell_test(page, roster, "test_", leads=result.attrs["tested"] == "covariates")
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
        direction = es["direction"].item()
        trait = effects.trait_of(roster.one(i)) if direction == "trait" else ""
        along = f"most with {trait}" if trait else f"most along {name_of(direction)}"
    if es.notnull().any():
        page.note(
            f"The ES of {roster.name(i)} moves {along}: between {amount(float(es.min()), es)} and "
            f"{amount(float(es.max()), es)} at {level_words(es['alpha'].item())}. "
            + (effects.held_fixed(result) if tested else _UNTESTED)
        )


def _tell_stress(page: Page, result: xr.Dataset) -> None:
    for i, name in enumerate(result["stress"].values):
        when, roster = f"after {name_of(name)}", Roster.of(result.isel(stress=i, drop=True), "ES")
        section = page.section(f"Risk {when}", folded=len(roster) > MOST_DRAWN)
        rank_risk(page, section, roster, "", when)
        section.say(_RESPONDS)


def _rank_grid(page: Page, roster: Roster) -> Array:
    """Tell of each series' range of ES, from the highest down, and return that order."""
    (low, high), es = _grid_range(roster), roster.result["ES"]
    order, level = highest_first(high), level_words(levels_of(roster.result)[0])
    if np.isnan(high[top := order[0]]):
        page.answer("There is no estimate anywhere on the grid.")
    else:
        riskiest = f", the riskiest of {len(roster):,}," * (len(roster) > 1)
        page.answer(
            f"Over the scenarios, the ES of {roster.name(top)}{riskiest} lies between "
            f"{amount(low[top], es)} and {amount(high[top], es)} at {level}."
        )
    rows = ([roster.cells[i], low[i], high[i]] for i in order)
    section = page.section("Risk over the grid", folded=len(roster) == 1)
    header = ["Series", "Lowest", "Highest"]
    section.table(header, rows, f"ES ({units_of(es)}) at {level}", of_series=True)
    return order


def _rank_next(page: Page, roster: Roster) -> Array:
    when = ahead(roster.result)
    return rank_risk(page, page.section(f"Risk {when}", folded=False), roster, "_next", when)


def _tell_grid(page: Page, roster: Roster) -> None:
    result = roster.result
    order = (_rank_next if "ES_next" in result else _rank_grid)(page, roster)
    _tell_movement(page, roster, order[0])
    tell_winner(page, roster)
    tell_trouble(page, roster, advice=_UNPROVEN)
    caption = "Risk as the covariate moves away from its mean. " + effects.held_fixed(result)
    if effects.curves_in(result) and "position" in result.dims:
        caption += " Each marker on a risk curve belongs to the shape above with the same marker."
    few = gather(roster, order[:MOST_DRAWN]).drop_vars("lag_weight", errors="ignore")
    asked = result.attrs.get("tested") != "history" and len(roster) == 1
    _draw_levels(page, "Risk given the covariates", few, caption + shown_of(roster), not asked)
    draw_weights(page, roster, order[:MOST_DRAWN])
    list_parameters(page, roster, order)


def _tell_scenarios(page: Page, roster: Roster) -> None:
    result = roster.result
    given = effects.curves_in(result) or "covariates" in result or "path_total" in result
    when = "in this scenario" if given else ahead(result)
    section = page.section("Risk by scenario" if given else f"Risk {when}", folded=False)
    order = rank_risk(page, section, roster, "", when)
    if "path_total" in result:
        section.say(_RESPONDS)
    elif given and effects.tags_of(result).scale:
        section.say("The volatility from the series' own past stays at today's.")
    tell_trouble(page, roster, advice=_UNPROVEN)
    caption = "VaR, and ES with its band where there is one."
    if given and roster.dims:
        _draw_levels(page, "Pictures", result, caption)
    elif len(roster) > 1:
        names = [name for name in map(str, result) if name.startswith(("VaR", "ES", "status"))]
        few = first_level(gather(roster, order[:MOST_COMPARED], names))
        figure, [ax] = panels(1, 4.2, wide=True)
        risk_curve(few, ax=ax)
        page.section("Pictures").picture(figure, caption + shown_of(roster, MOST_COMPARED))
    elif "alpha" in result.dims:
        figure, [ax] = panels(1)
        risk_curve(result.squeeze(roster.dims), ax=ax)
        page.section("Pictures").picture(figure, caption)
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
        page.answer("There is no distribution: the model has none, or it failed.")
    else:
        page.answer(
            f"A loss above {amount(losses.values[far], losses)}, the largest asked about, has a "
            f"probability of {figures(100 * chance[order[0]], 3)}% for {roster.name(order[0])}"
            + (f", the highest of {len(roster):,}." if len(roster) > 1 else ".")
        )
    points = np.unique(np.linspace(0, losses.size - 1, 9).round().astype(int))
    beyond = 100 * (1 - roster.flat(result["cdf"].isel(loss=points), "loss"))
    page.section("Probability of a greater loss", folded=False).table(
        ["Series", *(amount(loss, losses) for loss in losses.values[points])],
        ([roster.cells[i], *beyond[i]] for i in order),
        "In percent",
        of_series=True,
    )
    tell_trouble(page, Roster.of(result, "status"), "fits")
    figure, axes = panels(min(len(roster), MOST_DRAWN))
    for ax, i in zip(axes, order, strict=False):
        distribution(roster.one(i), ax=ax)
    section = page.section("The distribution", folded=len(roster) > 1)
    section.picture(figure, "The distribution of the loss." + shown_of(roster))


def _tell_track_record(page: Page, roster: Roster, few: xr.Dataset) -> None:
    """Every test for a few series, the verdict alone for many, and a few's for very many."""
    forecasts, tests, result = few, None, roster.result
    if len(roster) > _MOST_IN_FULL and result["VaR"].size <= _MOST_BACKTESTED:
        forecasts = result[[name for name in (*REQUIRED, "pit") if name in result]].compute()
        tests = "kupiec"
        page.note("For the other single tests, run fdes backtest on this file.")
    elif len(roster) > _MOST_IN_FULL:
        page.warn(
            f"The backtests here are of the {_MOST_IN_FULL} riskiest series alone. To test all "
            f"{len(roster):,}, run fdes backtest on this file and report on its result."
        )
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(forecasts, tests=tests)
    except InputError as error:
        page.judge(f"The forecasts cannot be backtested: {error}.", "doubt")
    else:
        tell_backtest(page, tested, leads=False)


def tell_forecast(page: Page, result: xr.Dataset) -> None:
    roster = Roster.of(result, "ES", dim := time_dim(result))
    if "ES_next" in result and result["ES_next"].notnull().any():
        order = _rank_next(page, roster)
    else:  # The next period's covariates are often not known yet.
        latest = result.isel({dim: -1}, missing_dims="ignore")
        when = f"in the last forecast ({name_of(np.atleast_1d(result[dim].values)[-1])})"
        section = page.section(f"Risk {when}", folded=False)
        order = rank_risk(page, section, Roster(latest, roster.dims), "", when)
    tell_trouble(page, roster, "forecasts")
    names = [name for name in (*REQUIRED, "pit", "VaR_next", "ES_next") if name in result]
    few = gather(roster, order[:_MOST_IN_FULL], names)
    drawn = few.isel(series=slice(MOST_DRAWN), missing_dims="ignore")
    caption = "Crosses mark the losses that exceeded VaR." + shown_of(roster)
    _draw_levels(page, "Forecasts and losses", drawn, caption, folded=len(roster) > 1)
    if len(roster) > MOST_DRAWN:
        figure, [ax] = panels(1, 4.2, wide=True)
        heat_map(first_level(few), ax=ax)
        page.sections[-1].picture(figure, "ES over time." + shown_of(roster, _MOST_IN_FULL))
    _tell_track_record(page, roster, few)
