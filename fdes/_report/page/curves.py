"""What a page adds where the response is a curve."""

import numpy as np
import xarray as xr

from fdes._evaluation.envelope import judge_envelope
from fdes._panel.curve_response import curve_dim
from fdes._report.along_curve import envelope, following
from fdes._report.page.layout import Page, panels
from fdes._report.page.panel import MOST_DRAWN, first_level, levels_of
from fdes._report.selection import Roster
from fdes._report.verdicts import envelope_verdicts
from fdes._report.words import (
    ahead,
    amount,
    confidence,
    label_along,
    level_words,
    next_span,
    units_of,
)


def _tell_risk(page: Page, result: xr.Dataset, along: str) -> None:
    risk = first_level(following(result))
    roster, level = Roster.of(risk, "VaR", along), level_words(levels_of(result)[0])
    section, sure = page.section("Risk along the curve"), confidence(levels_of(result)[0])
    for i in range(min(len(roster), MOST_DRAWN)):
        one, whose = roster.one(i).compute(), f"For {roster.name(i)}, the" if roster.dims else "The"
        if not np.isnan(limits := one["VaR_envelope"].values).all():
            point = label_along(along, one[along].values[np.nanargmax(limits)])
            if not page.is_answered:
                for name, label in (("VaR_envelope", "Envelope"), ("VaR", "VaR"), ("ES", "ES")):
                    value = amount(one[name].values[np.nanargmax(limits)], one["VaR"])
                    page.figure(f"{label} {sure}, {next_span(result)}", value, f"at {point}")
            page.answer(
                f"{whose} whole curve stays within its envelope {ahead(result)} with probability "
                f"{sure}. The envelope is widest at {point}, a loss of "
                f"{amount(float(np.nanmax(limits)), one['VaR'])}."
            )
        place = {dim: at for dim, at in roster.place(i).items() if dim in result.dims}
        drawn = (
            result.drop_dims(["direction", "position"], errors="ignore")
            if "ES_next" in result
            else result
        )
        caption = f"At {level}. VaR and ES hold for each point on its own."
        if ax := page.lead_axes(caption):
            envelope(first_level(drawn.isel(place)), ax=ax).set_title("")
        else:
            figure, [other] = panels(1)
            envelope(first_level(drawn.isel(place)), ax=other)
            section.picture(figure, caption)
        columns = (one[name].values for name in ("VaR", "ES", "VaR_envelope"))
        rows = (
            [label_along(along, at), *row]
            for at, *row in zip(one[along].values, *columns, strict=True)
        )
        header = ["Point", "VaR", "ES", "Envelope"]
        page.section(f"The envelope of {roster.name(i) if roster.dims else 'the curve'}").table(
            header, rows, units_of(one["VaR"])
        )


def tell_curve(page: Page, result: xr.Dataset) -> None:
    """The envelope leads the page, and the points follow as the series of any panel do."""
    if (along := curve_dim(result)) is None:
        return
    if {"VaR_envelope", "VaR_next_envelope"} & set(result):
        _tell_risk(page, result, along)
    judged = result.assign(judge_envelope(result)) if "loss" in result else result
    for text, passed in envelope_verdicts(judged):
        if not page.is_answered:
            (page.note if passed else page.warn)(text)
        elif passed:
            page.judge(f"{text} Nothing in that speaks against today's envelope.", "good")
        else:
            size = "narrow" if "too often" in text else "wide"
            page.judge(f"{text} Today's envelope is probably too {size}.", "bad")
