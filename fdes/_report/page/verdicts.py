"""The pages of backtests and comparisons."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import binom

from fdes._report import standings, style
from fdes._report.history import SCORES, profit_and_loss
from fdes._report.numbers import MISSING, figures
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.panel import MOST_COMPARED, MOST_DRAWN, highest_first, last_dates
from fdes._report.selection import Roster
from fdes._report.verdicts import TESTS, basel, headline, whole_record
from fdes._report.words import level_words, name_of
from fdes._types import Array

_LIGHTS = {"green": "good", "yellow": "doubt", "red": "bad", "met": "good", "breached": "bad"}


def _light(zone: str) -> Cell:
    return Cell(zone, _LIGHTS.get(zone, ""))


def _percent(share: float) -> Cell:
    return Cell(MISSING if np.isnan(share) else f"{share:.2%}", "number")


def _tell_notes(page: Page, roster: Roster, level: str) -> None:
    notes = roster.flat("note")
    for text, _ in Counter(filter(None, notes.tolist())).most_common(3):
        who = roster.some(np.flatnonzero(notes == text))
        page.warn(f"For {who} at {level}: {text}.")


def _verdict(words: str) -> Cell:
    return Cell(words, "good" if words == "passed" else "bad" if "FAILED" in words else "doubt")


def _tell_in_full(
    page: Page, section: Section, roster: Roster, rows: pd.DataFrame, level: str
) -> None:
    records = list(rows.itertuples())
    for i in standings.worst_first(rows):
        if np.isnan((row := records[i]).hit_rate):
            continue
        where = f"{roster.name(i)} at {level}" if roster.dims else f"At {level}"
        page.answer(f"{where}: {whole_record(row).replace('In all', 'in all')}")
        # A light that is red by chance does not change the verdict, but a desk must see it.
        look = _verdict(row.verdict).look
        look = "doubt" if look == "good" and row.traffic_light_recent == "red" else look
        whose = f" of {roster.name(i)}" * (len(roster) > 1)
        page.judge(f"The backtest{whose} at {level}: {headline(row)}. {basel(row)}", look)
        tests = (
            [*TESTS[t.Index], p_value(t.p_value), p_value(t.p_finite_sample), _verdict(verdict)]
            for t, verdict in standings.single_tests(roster.one(i))
        )
        section.table(["Test", "Claim", "Published p", "p at this length", "Verdict"], tests, where)


def _tell_counts(
    page: Page, section: Section, roster: Roster, rows: pd.DataFrame, level: str
) -> None:
    if not rows["hit_rate"].count():
        return
    significance, p = standings.significance_of(roster.result), rows["p_overall"]
    beyond_chance = (p < significance).sum() > binom.isf(0.01, p.count(), significance)
    expected = rows["expected_hits"].sum()
    page.answer(
        f"At {level}, {rows['hits'].sum():,} of {rows['n_forecasts'].sum():,} losses in "
        f"{rows['hit_rate'].count():,} series exceeded VaR, where {expected:,.0f} were expected."
    )
    look = "bad" if beyond_chance else "" if p.count() else "doubt"
    page.judge(f"In the backtest at {level}, {standings.panel_verdict(rows, significance)}", look)
    counts = ([*TESTS[test], *series] for test, *series in standings.tally(roster))
    header = ["Test", "Claim", "Passed", "Failed", "No verdict"]
    section.table(header, counts, f"Series by verdict at {level}")
    for reason, count in standings.why_no_verdict(roster):
        section.say(f"No verdict {count:,} times: {reason}.")


def _draw_records(section: Section, roster: Roster, shown: list[int]) -> None:
    figure, axes = panels(len(shown), 3.3, wide=True)
    for ax, i in zip(axes, shown, strict=True):
        profit_and_loss(roster.one(i), ax)
    which = f" The worst {len(shown)} of {len(roster):,}." if len(shown) < len(roster) else ""
    section.picture(figure, f"Crosses mark the losses that exceeded VaR.{which}")


def _draw_hits(ax: Axes, roster: Roster, shown: list[int], level: str) -> None:
    """Each series' share of exceedances, over the range that chance allows a right forecast."""
    rates, alpha = roster.flat("hit_rate")[shown], roster.result["alpha"].item()
    n, rows = np.maximum(roster.flat("n_tested")[shown], 1), np.arange(len(shown))
    low, high = (100 * end / n for end in binom.interval(0.95, n, alpha))
    style.prepare(ax)
    ax.hlines(rows, low, high, color=style.BLUE, alpha=0.22, lw=9, label="95% range by chance")
    ax.axvline(100 * alpha, label="promised", **style.MEASURES["VaR"])
    ax.plot(100 * rates, rows, "o", color=style.INK, label="observed")
    style.name_ticks(ax.yaxis, [roster.name(i) for i in shown])
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlim=(0, None))
    style.finish(ax, level, "Losses above VaR (% of forecasts)", "")
    ax.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")


def _list_records(
    section: Section,
    chance: Section,
    roster: Roster,
    rows: pd.DataFrame,
    order: list[int],
    level: str,
) -> None:
    shown, ends = order[:MOST_COMPARED], last_dates(roster)
    cells = (
        [
            roster.cells[i],
            *(_verdict(row.verdict), p_value(row.p_overall), _light(row.traffic_light_recent)),
            *(_light(row.desk_limit), row.n_forecasts, row.hits),
            Cell(f"{row.expected_hits:,.1f}", "number"),
            row.fz0 if rows["fz0"].count() else "",
            ends[i],
            "" if row.note in row.verdict else row.note,
        ]
        for i, row in zip(order, rows.iloc[order].itertuples(), strict=True)
    )
    header = ["Series", "Verdict", "Overall p", "Light, last 250", "Desk limit", "Forecasts"]
    header += ["Above VaR", "Expected", "Score (FZ0)", "Data end", "Note"]
    section.table(header, cells, f"At {level}", of_series=True)
    if len(shown) > 1:
        figure, [ax] = panels(1, height=1.7 + 0.24 * len(shown))
        _draw_hits(ax, roster, shown, level)
        cut = f" The worst {len(shown)} of {len(roster):,}." * (len(shown) < len(roster))
        chance.picture(figure, f"A dot to the right of its bar means that VaR was too low.{cut}")


def tell_backtest(page: Page, result: xr.Dataset, leads: bool = True) -> None:
    result = standings.with_verdicts(result)
    alone = result["n_forecasts"].size == result["alpha"].size
    records = page.section("Track record", folded=not leads)
    pictures = page.section("Profit and loss against VaR", folded=not (leads and alone))
    chance, tests = page.section("Hits against chance"), page.section("Single tests")
    significance = standings.significance_of(result)
    tests.say(
        "A hit is a loss above VaR. "
        f"A claim fails where its p-value at this length is below {significance:g}. Right "
        f"forecasts fail each test up to {100 * significance:g}% of the time, and so often fail "
        "one of them; the overall verdict allows for that. Passing does not prove them right."
    )
    for alpha, roster in standings.by_level(result):
        level, rows = level_words(alpha), standings.backtest_rows(roster.result)
        order = standings.worst_first(rows)
        tell = _tell_in_full if len(roster) <= MOST_DRAWN else _tell_counts
        tell(page, tests, roster, rows, level)
        if "loss" in result:
            _draw_records(pictures, roster, order[:MOST_DRAWN])
        _list_records(records, chance, roster, rows, order, level)
        _tell_notes(page, roster, level)
    for caution in standings.cautions(result):
        page.note(caution)
    if result["hit_rate"].isnull().all():
        page.answer("No forecast could be tested.")
        page.judge("The backtest has no verdict.", "doubt")


def _draw_ranking(section: Section, names: list[str], excess: Array, label: str) -> None:
    """The (series, model) scores above each series' best."""
    figure, [ax] = panels(1, height=1.6 + 0.4 * len(names))
    rows, some = np.arange(len(names)), excess[:: -(-len(excess) // 200)]
    style.prepare(ax).barh(rows, excess.mean(axis=0), 0.55, color=style.BLUE, alpha=0.35)
    if len(excess) > 1:
        ax.plot(some.ravel(), np.tile(rows, len(some)), "|", color=style.INK, clip_on=False)
    style.name_ticks(ax.yaxis, names)
    ax.invert_yaxis()
    style.finish(ax, "", label, "")
    strokes = " Bars are means, and strokes single series." if len(excess) > 1 else ""
    section.picture(figure, f"How far each model is behind the best.{strokes}")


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
                _light(own[names[-1]][i, m]) if names[-1] in own else "",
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
    page.answer(
        f"At {level}, {names[0]} has the best mean {SCORES[score]} score, "
        f"{figures(scores[:, 0].mean())}."
    )
    page.judge(f"At {level}, {_clear_wins(names, worse)}.")
    what, header, rows = standings.ranking(roster)
    header = [name.capitalize().replace(score, SCORES[score]) for name in header]
    ranking.table(header, rows, f"At {level}, {what}")
    _draw_ranking(pictures, names, excess, f"Mean {SCORES[score]} score above the best, at {level}")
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
        _tell_notes(page, roster, level_words(alpha))
