"""The page of a backtest, and its part in other pages."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import binom

from fdes._report import standings, style
from fdes._report.history import profit_and_loss
from fdes._report.numbers import figures, p_words, show_p
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.lead import MOST_BARS, draw_record
from fdes._report.page.panel import MOST_COMPARED, MOST_DRAWN, last_dates
from fdes._report.selection import Roster
from fdes._report.verdicts import TESTS, basel, for_today, headline, whole_record
from fdes._report.words import confidence, level_words
from fdes._types import Array

_RARE = 0.01
_DOTS = "A dot to the right of its bar means that VaR was too low."
_LIGHTS = {"green": "good", "yellow": "doubt", "red": "bad", "met": "good", "breached": "bad"}


class _Level(NamedTuple):
    """The records of a backtest at one level."""

    alpha: float
    roster: Roster
    rows: pd.DataFrame

    @property
    def failed(self) -> Array:
        return np.flatnonzero(self.rows["verdict"].str.startswith("FAILED"))

    @property
    def is_alarming(self) -> bool:
        """Whether any of a few series failed; of many, more or worse than chance explains."""
        count, level = self.rows["p_overall"].count(), standings.significance_of(self.roster.result)
        if len(self.roster) <= MOST_DRAWN or not len(self.failed):
            return len(self.failed) > 0
        glaring = count * self.rows["p_overall"].min() < _RARE
        return bool(glaring or len(self.failed) > binom.isf(_RARE, count, level))

    def tally(self) -> str:
        count, level = self.rows["p_overall"].count(), standings.significance_of(self.roster.result)
        return (
            f"{len(self.failed):,} of {count:,} series FAILED, where right forecasts would fail "
            f"about {level * count:,.1f}"
        )


def light(zone: str) -> Cell:
    return Cell(zone, _LIGHTS.get(zone, ""))


def tell_notes(page: Page, roster: Roster, level: str) -> None:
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
        page.note(f"{where}: {headline(row)}. {whole_record(row)} {basel(row)}")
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
    significance = standings.significance_of(roster.result)
    page.note(f"In the backtest at {level}, {standings.panel_verdict(rows, significance)}")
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
            *(_verdict(row.verdict), p_value(row.p_overall), light(row.traffic_light_recent)),
            *(light(row.desk_limit), row.n_forecasts, row.hits),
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
        chance.picture(figure, _DOTS + cut)


def _elsewhere(levels: list[_Level], own: _Level, i: int | None) -> tuple[str, bool]:
    """The failures beside that of series `i` at the level `own`, and whether they alarm."""
    said, alarming = [], False
    for level in levels:
        rest = np.setdiff1d(level.failed, [i] * (level is own))
        at = f"at {confidence(level.alpha)}"
        if len(level.roster) > MOST_DRAWN and len(rest) and (level.is_alarming or level is own):
            said += [] if level is own and i is None else [f"{at}, {level.tally()}"]
        elif len(level.roster) <= MOST_DRAWN and len(rest):
            who = level.roster.some(rest) if len(level.roster) > 1 else "the record"
            said.append(f"{who} FAILED {at}")
        alarming |= level.is_alarming and len(rest) > 0
    return f" Elsewhere on this page: {'; '.join(said)}." if said else "", alarming


def _judge_one(page: Page, levels: list[_Level], own: _Level, i: int) -> None:
    row = list(own.rows.itertuples())[i]
    (meaning, look), (others, alarming) = for_today(row), _elsewhere(levels, own, i)
    whose = f" of {own.roster.name(i)}" * (len(own.roster) > 1)
    at = f" at {confidence(own.alpha)}" * (len(levels) > 1)
    outcome = "has " * row.verdict.startswith("no verdict") + row.verdict
    outcome = outcome.replace("hits", "losses above VaR")
    tested = "" if np.isnan(row.p_overall) else f" ({p_words(row.p_overall)})"
    look = "doubt" if alarming and look == "good" else look
    page.judge(f"The backtest{whose}{at} {outcome}{tested}. {meaning}{others}", look)


def _count_hits(page: Page, alpha: float, hits: int, total: int, expected: float) -> None:
    detail = f"{figures(expected, 3)} expected in {total:,} forecasts"
    page.figure(f"Past losses above VaR {confidence(alpha)}", f"{hits:,}", detail)


def _judge_beside(page: Page, levels: list[_Level]) -> None:
    """For a page that leads with today's risk: the verdict on that series, at that level."""
    own = levels[0]
    if len(own.roster) > 1 and page.subject not in own.roster.names:
        for level in (level for level in levels if level.is_alarming):
            page.warn(f"In the backtest at {confidence(level.alpha)}, {level.tally()}.")
        return
    i = own.roster.names.index(page.subject) if len(own.roster) > 1 else 0
    if (row := own.rows.iloc[i])["n_forecasts"]:
        _count_hits(page, own.alpha, row["hits"], row["n_forecasts"], row["expected_hits"])
    _judge_one(page, levels, own, i)


def _lead_with_worst(page: Page, levels: list[_Level]) -> None:
    """The first screen of a backtest: the worst of a few records, or the count for many."""
    own = max(levels, key=lambda level: (level.is_alarming, len(level.failed)))
    alpha, roster, rows = own
    order, many = standings.worst_first(rows), len(roster) > MOST_DRAWN
    chosen = rows if many else rows.iloc[order[:1]]
    hits, total, expected = (chosen[n].sum() for n in ("hits", "n_forecasts", "expected_hits"))
    whose = f" of {roster.name(order[0])}" * bool(roster.dims)
    whose = f" in {rows['hit_rate'].count():,} series" if many else whose
    page.answer(
        f"{hits:,} of {total:,} losses{whose} exceeded the {confidence(alpha)} VaR, where "
        f"{expected:,.1f} were expected."
    )
    _count_hits(page, alpha, hits, total, expected)
    page.figure(
        "As a share of all", f"{figures(100 * hits / total, 3)}%", f"{100 * alpha:g}% promised"
    )
    if not many:
        bound = f"fails below {standings.significance_of(roster.result):g}"
        page.figure("Overall p-value", show_p(chosen["p_overall"].item()), bound)
        _judge_one(page, levels, own, order[0])
        if "loss" in roster.result:
            draw_record(page, roster.one(order[0]), most=None)
    else:
        judged, failed = rows["p_overall"].count(), np.array(order[: len(own.failed)], int)
        page.figure("Series that failed", f"{len(own.failed):,} of {judged:,}")
        meaning, look = "Chance can explain that, so today's figures stand.", "good"
        if own.is_alarming or not judged:
            meaning, look = f"Do not rely on today's figures for {roster.some(failed)}.", "bad"
        text = f"{own.tally()}. {meaning}{_elsewhere(levels, own, None)[0]}"
        page.judge(*((text, look) if judged else ("The backtest has no verdict.", "doubt")))
    if ax := page.lead_axes(_DOTS):
        _draw_hits(ax, roster, order[:MOST_BARS], "")


def tell_backtest(page: Page, result: xr.Dataset, leads: bool = True) -> None:
    result = standings.with_verdicts(result)
    records = page.section("Track record", folded=not leads)
    records.say(
        "The verdict tests the whole record. The Basel traffic light and the desk limit only count "
        "the losses above VaR among the last 250, so they can disagree with it."
    )
    pictures = page.section("Profit and loss against VaR")
    chance, tests = page.section("Hits against chance"), page.section("Single tests")
    significance = standings.significance_of(result)
    tests.say(
        "A hit is a loss above VaR. "
        f"A claim fails where its p-value at this length is below {significance:g}. Right "
        f"forecasts fail each test up to {100 * significance:g}% of the time, and so often fail "
        "one of them; the overall verdict allows for that. Passing does not prove them right."
    )
    levels = [
        _Level(a, r, standings.backtest_rows(r.result)) for a, r in standings.by_level(result)
    ]
    for alpha, roster, rows in levels:
        level, order = level_words(alpha), standings.worst_first(rows)
        tell = _tell_in_full if len(roster) <= MOST_DRAWN else _tell_counts
        tell(page, tests, roster, rows, level)
        if "loss" in result:
            _draw_records(pictures, roster, order[:MOST_DRAWN])
        _list_records(records, chance, roster, rows, order, level)
        tell_notes(page, roster, level)
    for caution in standings.cautions(result):
        page.note(caution)
    if result["hit_rate"].isnull().all():
        page.answer("No forecast could be tested.")
        page.judge("The backtest has no verdict, so today's figures are unproven.", "doubt")
    elif leads and not page.is_answered:
        _lead_with_worst(page, [level for level in levels if level.rows["hit_rate"].count()])
    else:
        _judge_beside(page, levels)
