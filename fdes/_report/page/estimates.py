"""The pages of estimates, distributions and forecasts."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._errors import EstimationWarning, InputError
from fdes._evaluation.backtest import backtest
from fdes._evaluation.curve_test import LEVEL, adjusted
from fdes._evaluation.forecasts import REQUIRED
from fdes._report import effects
from fdes._report.history import forecasts, heat_map
from fdes._report.numbers import figures, show_p
from fdes._report.overview import directions_drawn
from fdes._report.page.fits import draw_weights, list_parameters, tell_winner
from fdes._report.page.layout import Page, p_value, panels
from fdes._report.page.lead import MOST_BARS, bars, draw_record, draw_risk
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
from fdes._report.risk import curve_shapes, distribution, risk_curve, surface
from fdes._report.selection import GRID, Roster, time_dim
from fdes._report.style import MEASURES
from fdes._report.table import stressed
from fdes._report.words import ahead, amount, confidence, level_words, name_of, units_of
from fdes._types import Array

_UNTESTED = "That may be chance: this result holds no test, which fdes.curve_test gives."
_RESPONDS = (
    "Each path follows the data, and a volatility filter responds to it; any X stays as today."
)
_MOST_IN_FULL = 12
_MOST_BACKTESTED = 2**21  # Forecasts; more would take minutes, and much memory.
_MOST_LEVELS_DRAWN = 3
_MOST_DIRECTIONS = 4


def _each_drawn(roster: Roster, order: Array) -> Iterator[tuple[xr.Dataset, str]]:
    """The riskiest few series at the first few levels, each with the start of its caption."""
    for a, alpha in enumerate(levels_of(roster.result)[:_MOST_LEVELS_DRAWN]):
        for i in order[:MOST_DRAWN]:
            where = f"{roster.name(i)} at" if roster.dims else "At"
            one = roster.one(i).isel(alpha=a, missing_dims="ignore")
            yield one, f"{where} {level_words(alpha)}."


def _grid_drawings(one: xr.Dataset) -> Iterator[Callable[..., Axes]]:
    """For each direction, the shapes of a curve along it and the risk that follows them."""
    if "position_1" in one.dims:
        yield surface
        return
    scalars = one["covariate"].values if "covariate" in one.coords else ()
    for name in directions_drawn(one)[:_MOST_DIRECTIONS]:
        if effects.curves_in(one) and name not in scalars:
            yield partial(curve_shapes, direction=name)
        yield partial(risk_curve, direction=name)


def _draw_grid(page: Page, roster: Roster, order: Array) -> None:
    result = roster.result
    section = page.section("Risk given the covariates")
    text = f"Risk as the covariate moves away from its mean. {effects.held_fixed(result)}"
    if effects.curves_in(result) and "position" in result.dims:
        text += " Each marker on a risk curve belongs to the shape with the same marker."
    section.say(text + shown_of(roster))
    for one, caption in _each_drawn(roster, order):
        drawings = list(_grid_drawings(one := one.compute()))
        drawn, axes = panels(len(drawings))
        for draw, ax in zip(drawings, axes, strict=True):
            draw(one, ax=ax).set_title("")
        section.picture(drawn, caption)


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
    if prefix and not effects.supported(p_values).any():
        text += f" {effects.BY_CHANCE}" + " Today's figures include it." * leads
    elif prefix and leads:
        text += " The figures here are for the covariates as they stand today."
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
    if tested:
        fair = adjusted(p_values)
        shown = highest_first(-p_values)[: min(tested, MOST_BARS)]
        page.figure("Series with an effect", f"{found:,} of {tested:,}", f"tested at {LEVEL:.0%}")
        label = "Smallest p-value, adjusted" if tested > 1 else "p-value"
        page.figure(label, show_p(fair[shown[0]]), roster.cells[shown[0]])
        if ax := page.lead_axes("A bar that ends left of the line is evidence of an effect."):
            bars(ax, [roster.name(i) for i in shown], fair[shown], "p-value")
            ax.axvline(LEVEL, **MEASURES["VaR"])
    _tell_test(page, roster, "", leads=True)


def _steepest(one: xr.Dataset) -> str:
    """The direction along which ES moves most; of the covariates, where it is they that count."""
    es = one["ES"].compute()
    if one.attrs.get("tested") == "covariates" and effects.is_history(one):
        es = es.isel(direction=es["direction"].isin([*one["covariate"].values, "trait"]).values)
    spans = (es.max("position") - es.min("position")).fillna(-1)
    return str(es["direction"].values[np.argmax(spans.values)])


def _tell_movement(page: Page, roster: Roster, top: int) -> None:
    """How far ES moves over the grid. A direction is named only where the test supports one."""
    result, real, i = roster.result, False, top
    asked = result.attrs.get("tested") != "history"  # Whether the covariates are the user's own.
    if tested := "test_p_value" in result:
        p_values = roster.flat("test_p_value")
        _tell_test(page, roster, "test_", leads=asked)
        real = bool(effects.supported(p_values).any())
        i = int(np.nanargmin(p_values)) if real else top
    one = first_level(roster.one(i)).compute()
    if (es := one["ES"]).isnull().all():
        return
    direction = _steepest(one) if "direction" in es.dims else ""
    direction = direction or (str(one["direction"].item()) if "position" in es.dims else "")
    caption = f"Risk of {roster.name(i)} if the covariates stood elsewhere."
    if asked and (ax := page.lead_axes(caption)):
        draw = partial(risk_curve, direction=direction) if direction else surface
        draw(one, ax=ax).set_title("")
    if tested and not real:
        return
    along = "across the grid"
    if real and direction:
        es = es.sel(direction=direction) if "direction" in es.dims else es
        trait = effects.trait_of(one) if direction == "trait" else ""
        along = f"most with {trait}" if trait else f"most along {name_of(direction)}"
    low, high = amount(float(es.min()), es), amount(float(es.max()), es)
    if real and asked:
        whose = f" of {roster.name(i)}" * (len(roster) > 1)
        page.figure(f"ES{whose} over the usual range", f"{low} to {high}", f"it moves {along}")
    page.note(
        f"The ES of {roster.name(i)} moves {along}: between {low} and {high} at "
        f"{level_words(es['alpha'].item())}. "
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
        for name, ends in (("Lowest", low), ("Highest", high)):
            label = f"{name} ES {confidence(levels_of(roster.result)[0])}"
            page.figure(label, amount(ends[top], es), "over the scenarios")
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
    if "ES_next" in result:
        draw_risk(page, roster, order, "_next")
    tell_winner(page, roster)
    tell_trouble(page, roster)
    _draw_grid(page, roster, order)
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
    tell_trouble(page, roster)
    caption = "VaR, and ES with its band where there is one."
    if given and roster.dims:
        first = Roster(first_level(result), roster.dims[:-1])
        place = {dim: roster.place(order[0])[dim] for dim in first.dims}
        if ax := page.lead_axes(caption):
            risk_curve(first.result.isel(place), ax=ax)
        drawn, axes = panels(min(len(first), MOST_DRAWN) * (len(first) > 1))
        for i, ax in enumerate(axes):
            risk_curve(first.one(i), ax=ax)
        if drawn:
            page.section("Pictures").picture(drawn, f"{caption} The first {len(drawn)} series.")
    elif len(roster) > MOST_BARS:
        names = [name for name in map(str, result) if name.startswith(("VaR", "ES", "status"))]
        few = first_level(gather(roster, order[:MOST_COMPARED], names))
        figure, [ax] = panels(1, 4.2, wide=True)
        risk_curve(few, ax=ax)
        page.section("Pictures").picture(figure, caption + shown_of(roster, MOST_COMPARED))
    draw_risk(page, roster, order, "")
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
        label = f"Chance of a loss above {amount(losses.values[far], losses)}"
        page.figure(label, f"{figures(100 * chance[order[0]], 3)}%", roster.cells[order[0]])
        if ax := page.lead_axes("The distribution of the loss."):
            distribution(roster.one(order[0]), ax=ax)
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
    if len(roster) > 1:
        figure, axes = panels(min(len(roster), MOST_DRAWN))
        for ax, i in zip(axes, order, strict=False):
            distribution(roster.one(i), ax=ax)
        caption = "The distribution of the loss." + shown_of(roster)
        page.section("The distributions").picture(figure, caption)


def _tell_track_record(page: Page, roster: Roster, few: xr.Dataset) -> None:
    """Every test for a few series, the verdict alone for many, and a few's for very many."""
    records, tests, result = few, None, roster.result
    if len(roster) > _MOST_IN_FULL and result["VaR"].size <= _MOST_BACKTESTED:
        records = result[[name for name in (*REQUIRED, "pit") if name in result]].compute()
        tests = "kupiec"
        page.note("For the other single tests, run fdes backtest on this file.")
    elif len(roster) > _MOST_IN_FULL:
        page.warn(
            f"The backtests here are of the {_MOST_IN_FULL} riskiest series alone. To test all "
            f"{len(roster):,}, run fdes backtest on this file and report on its result."
        )
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            tested = backtest(records, tests=tests)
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
    draw_record(page, first_level(roster.one(order[0])))
    section = page.section("Forecasts and losses")
    section.say("Crosses mark the losses that exceeded VaR." + shown_of(roster))
    for one, caption in _each_drawn(roster, order):
        figure, [ax] = panels(1, 3.3, wide=True)
        forecasts(one, ax=ax).set_title("")
        section.picture(figure, caption)
    if len(roster) > MOST_DRAWN:
        figure, [ax] = panels(1, 4.2, wide=True)
        heat_map(first_level(few), ax=ax)
        section.picture(figure, "ES over time." + shown_of(roster, _MOST_IN_FULL))
    _tell_track_record(page, roster, few)
