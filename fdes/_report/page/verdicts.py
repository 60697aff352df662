"""The pages of backtests and comparisons."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import binom

from fdes._report import standings, style
from fdes._report.history import profit_and_loss
from fdes._report.numbers import figures
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.panel import MOST_DRAWN, MOST_LISTED, highest_first, some_of
from fdes._report.selection import Roster
from fdes._report.verdicts import TESTS, basel, headline, whole_record
from fdes._report.words import level_words, name_of
from fdes._types import Array

_LIGHTS = {"green": "good", "yellow": "doubt", "red": "bad", "met": "good", "breached": "bad"}


def _light(zone: str) -> Cell:
    return Cell(zone, _LIGHTS.get(zone, ""))


def _percent(share: float) -> Cell:
    return Cell("–" if np.isnan(share) else f"{share:.2%}", "number")


def _tell_notes(page: Page, roster: Roster, level: str) -> None:
    notes = roster.flat("note")
    for text, _ in Counter(filter(None, notes.tolist())).most_common(3):
        who = some_of(roster, np.flatnonzero(notes == text))
        page.find(f"For {who} at {level}: {text}.", alarming=True)


def _verdict(words: str) -> Cell:
    return Cell(words, "good" if words == "passed" else "bad" if "FAILED" in words else "doubt")


def _tell_in_full(
    page: Page, section: Section, roster: Roster, rows: pd.DataFrame, level: str
) -> None:
    for i, row in enumerate(rows.itertuples()):
        if np.isnan(row.hit_rate):
            continue
        title = f"{roster.name(i)} at {level}" if roster.dims else f"At {level}"
        until = f", up to {name_of(row.date.to_datetime64())}" if "date" in rows else ""
        alarming = "FAILED" in row.verdict or row.traffic_light_recent == "red"
        page.find(f"{title}{until}: {headline(row)}. {basel(row)} {whole_record(row)}", alarming)
        tests = (
            [*TESTS[t.Index], p_value(t.p_value), p_value(t.p_finite_sample), _verdict(verdict)]
            for t, verdict in standings.single_tests(roster.one(i))
        )
        section.table(["Test", "Claim", "Published p", "p at this length", "Verdict"], tests, title)


def _tell_counts(
    page: Page, section: Section, roster: Roster, rows: pd.DataFrame, level: str
) -> None:
    if not rows["hit_rate"].count():
        return
    significance, p = standings.significance_of(roster.result), rows["p_overall"]
    beyond_chance = (p < significance).sum() > binom.isf(0.01, p.count(), significance)
    page.find(f"At {level}, {standings.panel_verdict(rows, significance)}", bool(beyond_chance))
    counts = ([*TESTS[test], *series] for test, *series in standings.tally(roster))
    header = ["Test", "Claim", "Passed", "Failed", "No verdict"]
    section.table(header, counts, f"Series by verdict at {level}")
    for reason, count in standings.why_no_verdict(roster):
        section.say(f"No verdict {count:,} times: {reason}.")


def _draw_records(section: Section, roster: Roster, shown: list[int]) -> None:
    figure, axes = panels(len(shown), columns=1, height=3.3)
    figure.set_figwidth(11)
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
    section: Section, roster: Roster, rows: pd.DataFrame, order: list[int], level: str
) -> None:
    shown = order[:MOST_LISTED]
    cells = (
        [
            roster.name(i) if roster.dims else "",
            *(_verdict(row.verdict), p_value(row.p_overall), _light(row.traffic_light_recent)),
            *(_light(row.desk_limit), row.n_forecasts, row.hits),
            Cell(f"{row.expected_hits:,.1f}", "number"),
            row.fz0 if rows["fz0"].count() else "",
            "" if row.note in row.verdict else row.note,
        ]
        for i, row in zip(shown, rows.iloc[shown].itertuples(), strict=True)
    )
    header = ["Series", "Verdict", "Overall p", "Light, last 250", "Desk limit", "Forecasts"]
    cut = f": the worst {len(shown)} of {len(roster):,}" if len(shown) < len(roster) else ""
    section.table([*header, "Above VaR", "Expected", "Mean FZ0", "Note"], cells, f"At {level}{cut}")
    if len(shown) > 1:
        figure, [ax] = panels(1, height=1.7 + 0.24 * len(shown))
        _draw_hits(ax, roster, shown, level)
        section.picture(figure, "A dot to the right of its bar means that VaR was too low.")


def tell_backtest(page: Page, result: xr.Dataset) -> None:
    result = standings.with_verdicts(result)
    pictures, records, tests = map(
        page.section, ("Profit and loss against VaR", "Track record", "Single tests")
    )
    significance = standings.significance_of(result)
    tests.say(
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
        _list_records(records, roster, rows, order, level)
        _tell_notes(page, roster, level)
    for caution in standings.cautions(result):
        page.find(caution)


def _draw_ranking(section: Section, names: list[str], excess: Array, label: str) -> None:
    """The (series, model) scores above each series' best."""
    figure, [ax] = panels(1, height=1.6 + 0.4 * len(names))
    rows, some = np.arange(len(names)), excess[:: -(-len(excess) // 200)]
    style.prepare(ax).barh(rows, excess.mean(axis=0), 0.55, color=style.BLUE, alpha=0.35)
    if len(excess) > 1:
        ax.plot(some.ravel(), np.tile(rows, len(some)), "|", color=style.INK, clip_on=False)
    style.name_ticks(ax.yaxis, names)
    ax.invert_yaxis()
    style.in_full(ax.xaxis)
    style.finish(ax, "", label, "")
    strokes = " Bars are means, and strokes single series." if len(excess) > 1 else ""
    section.picture(figure, f"How far each model is behind the best.{strokes}")


def _list_standings(section: Section, roster: Roster, shown: Array, score: str, level: str) -> None:
    light = "traffic_light_recent"

    def rows(i: int) -> Iterator[list]:
        one = roster.one(i).compute()
        order = np.argsort(one[score].values, kind="stable")
        for m in order:
            own, tested = one.isel(model=m, rival=order[0]), one["mcs_p_value"].notnull().any()
            inside = Cell("yes", "good") if own["in_mcs"] else Cell("no", "bad")
            yield [
                roster.name(i) if roster.dims and m == order[0] else "",
                name_of(own["model"].item()),
                own[score].item(),
                _percent(own["hit_rate"].item()),
                Cell("best", "number") if m == order[0] else p_value(own["dm_p_value"].item()),
                inside if tested else "not tested",
                p_value(own["p_overall"].item()) if "p_overall" in own else "",
                _light(own[light].item()) if light in own else "",
            ]

    header = ["Series", "Model", f"Mean {score}", "Above VaR", "p-value against the best"]
    cut = f": where the models differ most, of {len(roster):,}" if len(roster) > len(shown) else ""
    body = (row for i in shown for row in rows(i))
    header += ["In the confidence set", "Overall p of its backtest", "Light, last 250"]
    section.table(header, body, f"At {level}{cut}")


def _tell_ranking(
    page: Page, ranking: Section, details: Section, roster: Roster, level: str
) -> None:
    score = roster.result.attrs["score"]
    scores = roster.flat(score, "model")
    usable = np.flatnonzero(~np.isnan(scores).any(axis=1))
    if not len(usable):
        page.find(f"At {level}, nothing could be compared by {score}.", alarming=True)
        return
    order = np.argsort(scores[usable].mean(axis=0), kind="stable")
    names = [name_of(name) for name in roster.result["model"].values[order]]
    scores = scores[usable][:, order]
    excess = scores - scores.min(axis=1, keepdims=True)
    by_best = standings.clearly_worse(roster)[usable][:, order, order[0]].sum(axis=0)
    outcomes = (
        f"{name} on {count:,} of {len(usable):,} series" if len(usable) > 1 else name
        for name, count in zip(names, by_best, strict=True)
        if count
    )
    page.find(
        f"At {level}, {names[0]} has the best mean {score} score, {figures(scores[:, 0].mean())}. "
        f"It is clearly better than {', and than '.join(outcomes) or 'none of the others'}."
    )
    if len(usable) > 1:
        what, header, rows = standings.ranking(roster)
        ranking.table([name.capitalize() for name in header], rows, f"At {level}, {what}")
    _draw_ranking(ranking, names, excess, f"Mean {score} score above the best, at {level}")
    shown = usable[highest_first(excess.max(axis=1))[: MOST_LISTED // 2]]
    _list_standings(details, roster, shown, score, level)


def tell_comparison(page: Page, result: xr.Dataset) -> None:
    ranking, details = page.section("Ranking"), page.section("By series")
    ranking.say(
        "Lower scores are better. “Clearly” means a Diebold-Mariano p-value below "
        f"{standings.significance_of(result):g}. The confidence set holds the best model with "
        f"probability {result.attrs['confidence']:.0%}."
    )
    for alpha, roster in standings.by_level(result):
        _tell_ranking(page, ranking, details, roster, level_words(alpha))
        _tell_notes(page, roster, level_words(alpha))
