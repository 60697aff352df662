"""The page of a comparison."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdes._report import standings, style
from fdes._report.history import SCORES
from fdes._report.numbers import MISSING, figures
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.panel import highest_first
from fdes._report.page.verdicts import light, tell_notes
from fdes._report.selection import Roster
from fdes._report.words import level_words, name_of
from fdes._types import Array


def _percent(share: float) -> Cell:
    return Cell(MISSING if np.isnan(share) else f"{share:.2%}", "number")


def _draw_ranking(ax: Axes, names: list[str], excess: Array, label: str) -> None:
    """The (series, model) scores above each series' best."""
    rows, some = np.arange(len(names)), excess[:: -(-len(excess) // 200)]
    style.prepare(ax).barh(rows, excess.mean(axis=0), 0.55, color=style.BLUE, alpha=0.35)
    if len(excess) > 1:
        ax.plot(some.ravel(), np.tile(rows, len(some)), "|", color=style.INK, clip_on=False)
    style.name_ticks(ax.yaxis, names)
    ax.invert_yaxis()
    style.finish(ax, "", label, "")


def _list_standings(section: Section, roster: Roster, order: Array, score: str, level: str) -> None:
    result, models = roster.result, [name_of(name) for name in roster.result["model"].values]
    names = (score, "hit_rate", "mcs_p_value", "in_mcs", "p_overall", "traffic_light_recent")
    own = {name: roster.flat(name, "model") for name in names if name in result}
    against = roster.flat("dm_p_value", "model", "rival")

    def rows(i: int) -> Iterator[list]:
        ranked, tested = np.argsort(own[score][i], kind="stable"), own["mcs_p_value"][i]
        for m in ranked:
            inside = Cell("yes", "good") if own["in_mcs"][i, m] else Cell("no", "bad")
            best = m == ranked[0] and not np.isnan(own[score][i, m])
            yield [
                *(roster.cells[i], models[m], own[score][i, m], _percent(own["hit_rate"][i, m])),
                Cell("best", "number") if best else p_value(against[i, m, ranked[0]]),
                "not tested" if np.isnan(tested).all() else inside,
                p_value(own["p_overall"][i, m]) if "p_overall" in own else "",
                light(own[names[-1]][i, m]) if names[-1] in own else "",
            ]

    header = ["Series", "Model", f"Mean {SCORES[score]}", "Above VaR", "p against the best"]
    header += ["In the confidence set", "p of its backtest", "Light, last 250"]
    section.table(header, (row for i in order for row in rows(i)), f"At {level}", of_series=True)


def _clear_wins(names: list[str], worse: Array) -> str:
    """Of the first model, from whether each (series, model) lost to each rival."""
    wins, losses = worse[:, :, 0].sum(axis=0), worse[:, 0].sum(axis=0)
    outcomes = [
        f"{name} on {won:,} of {len(worse):,} series and clearly worse on {lost:,}"
        if len(worse) > 1
        else name
        for name, won, lost in zip(names, wins, losses, strict=True)
        if won or lost
    ]
    if not outcomes:
        return f"no model is clearly worse than {names[0]}"
    return f"{names[0]} is clearly better than {', and better than '.join(outcomes)}"


def _tell_ranking(page: Page, sections: list[Section], roster: Roster, level: str) -> None:
    ranking, details, pictures = sections
    score = roster.result.attrs["score"]
    scores = roster.flat(score, "model")
    usable = np.flatnonzero(~np.isnan(scores).any(axis=1))
    if not len(usable):
        page.answer(f"At {level}, nothing could be compared by {score}.")
        page.judge(f"There is no ranking at {level}.", "doubt")
        return
    order = np.argsort(scores[usable].mean(axis=0), kind="stable")
    names = [name_of(name) for name in roster.result["model"].values[order]]
    scores = scores[usable][:, order]
    excess = scores - scores.min(axis=1, keepdims=True)
    worse = standings.clearly_worse(roster)[usable][:, order][:, :, order]
    if leads := not page.is_answered:
        best, second = scores[:, :2].mean(axis=0)
        page.figure("Best model", names[0], f"mean {SCORES[score]} score {figures(best, 3)}")
        page.figure("Next best", names[1], f"{figures(second, 3)}; lower is better")
    page.answer(
        f"At {level}, {names[0]} has the best mean {SCORES[score]} score, "
        f"{figures(scores[:, 0].mean(), 3)}."
    )
    wins, losses = worse[:, 1, 0].sum(), worse[:, 0, 1].sum()
    advice = f"So prefer the figures of {names[0]}."
    advice = advice if wins > losses else f"These data cannot settle it against {names[1]}."
    (page.judge if leads else page.note)(f"At {level}, {_clear_wins(names, worse)}. {advice}")
    what, header, rows = standings.ranking(roster)
    header = [name.capitalize().replace(score, SCORES[score]) for name in header]
    ranking.table(header, rows, f"At {level}, {what}")
    caption = "How far each model is behind the best."
    caption += " Bars are means, and strokes single series." * (len(excess) > 1)
    label = f"Mean {SCORES[score]} score above the best, at {level}"
    if ax := page.lead_axes(caption):
        _draw_ranking(ax, names, excess, label)
    else:
        figure, [other] = panels(1, height=1.6 + 0.4 * len(names))
        _draw_ranking(other, names, excess, label)
        pictures.picture(figure, caption)
    unusable = np.setdiff1d(np.arange(len(roster)), usable)
    order = np.r_[usable[highest_first(excess.max(axis=1))], unusable]
    _list_standings(details, roster, order, score, level)


def tell_comparison(page: Page, result: xr.Dataset) -> None:
    alone = result["n_forecasts"].size == result["alpha"].size
    sections = [page.section("Ranking", folded=False), page.section("By series", folded=alone)]
    sections.append(page.section("How far apart"))
    sections[0].say(
        "Lower scores are better: FZ0 judges VaR and ES together, and pinball VaR alone. "
        "“Clearly” means a Diebold-Mariano p-value below "
        f"{standings.significance_of(result):g}. The confidence set holds the best model with "
        f"probability {result.attrs['confidence']:.0%}."
    )
    for alpha, roster in standings.by_level(result):
        _tell_ranking(page, sections, roster, level_words(alpha))
        tell_notes(page, roster, level_words(alpha))
