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
from fdes._report.words import ahead, amount, label_along, level_words, units_of


def _tell_risk(page: Page, result: xr.Dataset, along: str) -> None:
    risk = first_level(following(result))
    roster, level = Roster.of(risk, "VaR", along), level_words(levels_of(result)[0])
    section = page.section("Risk along the curve", folded=False)
    for i in range(min(len(roster), MOST_DRAWN)):
        one, whose = roster.one(i).compute(), f"For {roster.name(i)}, the" if roster.dims else "The"
        if not np.isnan(limits := one["VaR_envelope"].values).all():
            point = label_along(along, one[along].values[np.nanargmax(limits)])
            page.answer(
                f"{whose} whole curve stays within its envelope {ahead(result)} with probability "
                f"{100 * (1 - levels_of(result)[0]):g}%. That is widest at {point}, a loss of "
                f"{amount(float(np.nanmax(limits)), one['VaR'])}."
            )
        figure, [ax] = panels(1, 3.8, wide=True)
        place = {dim: at for dim, at in roster.place(i).items() if dim in result.dims}
        drawn = (
            result.drop_dims(["direction", "position"], errors="ignore")
            if "ES_next" in result
            else result
        )
        envelope(first_level(drawn.isel(place)), ax=ax)
        section.picture(figure, f"At {level}. VaR and ES hold for each point on its own.")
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
        (page.note if passed else page.warn)(text)
