"""The pages of backtests and comparisons."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import binom

from fdes._report import style
from fdes._report.claims import CLAIMS, verdict
from fdes._report.page.layout import Cell, Page, Section, p_value, panels
from fdes._report.page.panel import MOST_DRAWN, MOST_LISTED, highest_first, levels_of, some_of
from fdes._report.selection import Roster
from fdes._report.words import figures, level_words, name_of
from fdes._types import Array

_SIGNIFICANCE = 0.05
_FEW_EXPECTED = 25
_LIGHTS = {"green": "good", "yellow": "doubt", "red": "bad"}


def _by_level(result: xr.Dataset) -> Iterator[tuple[str, Roster]]:
    for a, alpha in enumerate(levels_of(result)):
        level = result.isel(alpha=a, missing_dims="ignore")
        yield level_words(alpha), Roster.of(level, "n_forecasts")


def _light(zone: str) -> Cell:
    return Cell(zone, _LIGHTS.get(zone, ""))


def _percent(share: float) -> Cell:
    return Cell("–" if np.isnan(share) else f"{share:.2%}", "number")


def _tell_notes(page: Page, roster: Roster, level: str) -> None:
    notes = roster.flat("note")
    for text, _ in Counter(filter(None, notes.tolist())).most_common(3):
        who = some_of(roster, np.flatnonzero(notes == text))
        page.find(f"For {who} at {level}: {text}.", alarming=True)


def _test_rows(one: xr.Dataset) -> Iterator[list[str | Cell]]:
    columns = (one[name].values for name in ("test", "p_value", "p_value_one_sided", "reason"))
    for test, p, one_sided, reason in zip(*columns, strict=True):
        look = "bad" if p < _SIGNIFICANCE else "doubt" if np.isnan(p) else "good"
        outcome = Cell(verdict(p, one_sided, reason, _SIGNIFICANCE), look)
        yield [test, CLAIMS.get(test, ""), p_value(p), outcome, "" if np.isnan(p) else reason]


def _find_of_one(page: Page, one: xr.Dataset, title: str) -> None:
    p, light = one["p_value"].values, one["traffic_light"].item()
    failed, run = np.count_nonzero(p < _SIGNIFICANCE), np.count_nonzero(~np.isnan(p))
    page.find(
        f"{title}: {one['hits'].item():,} of {one['n_forecasts'].item():,} losses exceeded VaR, "
        f"where {one['expected_hits'].item():,.1f} were expected. "
        + (f"{failed} of {run} tests fail at the 5% level" if run else "No test could be run")
        + f", and the Basel traffic light is {light}.",
        alarming=bool(light == "red" or failed > run / 2),
    )


def _tell_in_full(page: Page, section: Section, roster: Roster, level: str) -> None:
    for i in np.flatnonzero(~np.isnan(roster.flat("hit_rate"))).tolist():
        one = roster.one(i).compute()
        title = f"{roster.name(i)} at {level}" if roster.dims else f"At {level}"
        _find_of_one(page, one, title)
        section.table(["Test", "Claim", "p-value", "Verdict", "Caution"], _test_rows(one), title)


def _tell_counts(page: Page, section: Section, roster: Roster, level: str) -> None:
    p, rates = roster.flat("p_value", "test"), roster.flat("hit_rate")
    if np.isnan(rates).all():
        return
    tests, zones = roster.result["test"].values, Counter(roster.flat("traffic_light").tolist())
    failed, run = (p < _SIGNIFICANCE).sum(axis=0), (~np.isnan(p)).sum(axis=0)
    page.find(
        f"At {level}, VaR was exceeded by {np.nanmean(rates):.2%} of the losses on average. The "
        f"Basel traffic light is green for {zones['green']:,} series, yellow for "
        f"{zones['yellow']:,} and red for {zones['red']:,}."
    )
    if failed.any():
        worst = failed.argmax()
        page.find(
            f"At {level}, the claim rejected most often is that {CLAIMS[tests[worst]]} "
            f"({tests[worst]}): for {failed[worst]:,} of {run[worst]:,} series, where chance "
            f"would give {_SIGNIFICANCE * run[worst]:,.1f}.",
            alarming=failed[worst] > binom.isf(0.01 / len(tests), run[worst], _SIGNIFICANCE),
        )
    claims = (CLAIMS[test] for test in tests)
    rows = zip(tests, claims, run - failed, failed, len(roster) - run, strict=True)
    header = ["Test", "Claim", "Passed", "Failed", "Not run"]
    section.table(header, rows, f"Series by verdict at {level}")


def _draw_hits(ax: Axes, roster: Roster, shown: Array, level: str) -> None:
    """Each series' share of exceedances, over the range that chance allows a right forecast."""
    rates, alpha = roster.flat("hit_rate")[shown], roster.result["alpha"].item()
    n, rows = np.maximum(roster.flat("n_tested")[shown], 1), np.arange(len(shown))
    low, high = (100 * end / n for end in binom.interval(1 - _SIGNIFICANCE, n, alpha))
    style.prepare(ax)
    ax.hlines(rows, low, high, color=style.BLUE, alpha=0.22, lw=9, label="95% range by chance")
    ax.axvline(100 * alpha, label="promised", **style.MEASURES["VaR"])
    ax.plot(100 * rates, rows, "o", color=style.INK, label="observed")
    style.name_ticks(ax.yaxis, [roster.name(i) for i in shown])
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlim=(0, None))
    style.finish(ax, level, "Losses above VaR (% of forecasts)", "")
    ax.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")


def _list_records(section: Section, roster: Roster, level: str) -> None:
    p = roster.flat("p_value", "test")
    failed, run = (p < _SIGNIFICANCE).sum(axis=1), (~np.isnan(p)).sum(axis=1)
    n, hits, expected, fz0, light, recent, notes = map(
        roster.flat,
        (
            "n_forecasts",
            "hits",
            "expected_hits",
            "fz0",
            "traffic_light",
            "traffic_light_recent",
            "note",
        ),
    )
    shown = np.lexsort((-hits / np.maximum(expected, 1e-9), -failed))[:MOST_LISTED]
    header = ["Series", "Forecasts", "Above VaR", "Expected", "Mean FZ0", "Traffic light"]
    rows = (
        [
            *(roster.name(i), n[i], hits[i], Cell(f"{expected[i]:,.1f}", "number"), fz0[i]),
            *(_light(light[i]), _light(recent[i]), Cell(f"{failed[i]} of {run[i]}", "number")),
            notes[i],
        ]
        for i in shown
    )
    cut = f": the worst {len(shown)} of {len(roster):,}" if len(shown) < len(roster) else ""
    section.table([*header, "Last 250", "Tests failed", "Note"], rows, f"At {level}{cut}")
    figure, [ax] = panels(1, height=1.7 + 0.24 * len(shown))
    _draw_hits(ax, roster, shown, level)
    section.picture(figure, "A dot to the right of its bar means that VaR was too low.")


def tell_backtest(page: Page, result: xr.Dataset) -> None:
    records, tests = page.section("Track record"), page.section("Backtests")
    tests.say(
        "A claim fails where its p-value is below 0.05. Right forecasts fail one test in twenty "
        "by chance, and passing does not prove them right."
    )
    for level, roster in _by_level(result):
        tell = _tell_in_full if len(roster) <= MOST_DRAWN else _tell_counts
        tell(page, tests, roster, level)
        _list_records(records, roster, level)
        _tell_notes(page, roster, level)
    if (horizon := result.attrs.get("horizon", 1)) > 1:
        tests.say(f"The periods overlap, so the tests and the light use one forecast in {horizon}.")
    expected = result["n_tested"] * result["alpha"]
    if ((expected > 0) & (expected < _FEW_EXPECTED)).any():
        page.find(f"Where under {_FEW_EXPECTED} exceedances are expected, the tests are weak.")
    if missing := int(result["n_missing"].sum()):
        tests.say(f"Losses that had no forecast and were skipped: {missing:,}.")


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


def _list_standings(section: Section, roster: Roster, shown: Array, score: str, level: str) -> None:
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
                *([_light(own["traffic_light"].item())] if "traffic_light" in own else [""]),
            ]

    header = ["Series", "Model", f"Mean {score}", "Above VaR", "p-value against the best"]
    cut = f": where the models differ most, of {len(roster):,}" if len(roster) > len(shown) else ""
    body = (row for i in shown for row in rows(i))
    section.table([*header, "In the confidence set", "Traffic light"], body, f"At {level}{cut}")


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
    worse = roster.flat("dm_statistic", "model", "rival") > 0
    clearly = (worse & (roster.flat("dm_p_value", "model", "rival") < _SIGNIFICANCE))[usable]
    beaten, by_best = (
        clearly.any(axis=2).sum(axis=0)[order],
        clearly[:, order, order[0]].sum(axis=0),
    )
    outcomes = (
        f"{name} on {count:,} of {len(usable):,} series" if len(usable) > 1 else name
        for name, count in zip(names, by_best, strict=True)
        if count
    )
    page.find(
        f"At {level}, {names[0]} has the best mean {score} score, {figures(scores[:, 0].mean())}. "
        f"It is clearly better than {', and than '.join(outcomes) or 'none of the others'}."
    )
    kept = roster.flat("in_mcs", "model")[usable].sum(axis=0, dtype=int)[order]
    header = ["Model", f"Mean {score}", "Best on", "Clearly beaten on", "In the confidence set on"]
    columns = (names, scores.mean(axis=0), (excess == 0).sum(axis=0), beaten, kept)
    if len(usable) > 1:
        ranking.table(header, zip(*columns, strict=True), f"At {level}, of {len(usable):,} series")
    _draw_ranking(ranking, names, excess, f"Mean {score} score above the best, at {level}")
    shown = usable[highest_first(excess.max(axis=1))[: MOST_LISTED // 2]]
    _list_standings(details, roster, shown, score, level)


def tell_comparison(page: Page, result: xr.Dataset) -> None:
    ranking, details = page.section("Ranking"), page.section("By series")
    ranking.say(
        "Lower scores are better. “Clearly” means a Diebold-Mariano p-value below 0.05. The "
        f"confidence set holds the best model with probability {result.attrs['confidence']:.0%}."
    )
    for level, roster in _by_level(result):
        _tell_ranking(page, ranking, details, roster, level)
        _tell_notes(page, roster, level)
