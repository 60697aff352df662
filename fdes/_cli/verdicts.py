"""Printing backtests and comparisons: the verdict, and on request the single tests."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from fdes._cli.journal import current_journal
from fdes._cli.terminal import say, show_table
from fdes._report import standings
from fdes._report.numbers import figures, show_p
from fdes._report.verdicts import TESTS, basel, envelope_verdicts, headline, whole_record

if TYPE_CHECKING:
    import xarray as xr

    from fdes._report.selection import Roster

MOST_IN_FULL = 4
MOST_LISTED = 10


def _title(name: str, alpha: float, series: str = "") -> str:
    return ", ".join(filter(None, [name, series, f"alpha = {alpha:g}"]))


def _show_verdict(title: str, row: Any) -> None:
    say(f"\n{title}: {headline(row)}")
    if not math.isnan(row.hit_rate):
        fz0 = "" if math.isnan(row.fz0) else f", FZ0 {row.fz0:.4f}"
        say(f"  {basel(row)}\n  {whole_record(row)}")
        say(f"  Mean scores: pinball {figures(row.pinball)}{fz0}.")


def _show_tests(title: str, one: xr.Dataset) -> None:
    rows, lacking = [], defaultdict(list)
    for test, verdict in standings.single_tests(one):
        name = TESTS[test.Index][0]
        if math.isnan(test.p_finite_sample):
            lacking[verdict].append(name)
        if not math.isnan(test.p_value):
            p_values = map(show_p, (test.p_finite_sample, test.p_value))
            rows.append(
                [f"{name} ({test.Index})", *p_values, verdict.removesuffix(f": {test.reason}")]
            )
    if rows:
        show_table(f"Single tests of {title}", ["test", "p", "published p", "verdict"], rows)
    for verdict, names in lacking.items():
        say(f"{verdict[0].upper()}{verdict[1:]} ({'; '.join(names)}).")


def _show_panel(title: str, roster: Roster, rows: Any, everything: bool) -> None:
    shown = standings.worst_first(rows)[: None if everything else MOST_LISTED]
    records = list(rows.itertuples())
    show_table(
        f"{title}, worst first" + ("" if len(shown) == len(rows) else " (--all lists every one)"),
        ["series", "p", "verdict", "last 250", "forecasts", "hits", "expected", "FZ0"],
        (
            [
                *(roster.name(i), show_p(row.p_overall), row.verdict, row.traffic_light_recent),
                *(row.n_forecasts, row.hits, row.expected_hits, row.fz0),
            ]
            for i, row in ((i, records[i]) for i in shown)
        ),
    )


def _show_tally(title: str, roster: Roster) -> None:
    counts = ([f"{TESTS[t][0]} ({t})", *series] for t, *series in standings.tally(roster))
    header = ["test", "passed", "failed", "no verdict"]
    show_table(f"Single tests of {title}", header, counts)
    for reason, count in standings.why_no_verdict(roster):
        say(f"No verdict {count:,} times: {reason}.")


def show_backtest(name: str, result: xr.Dataset, everything: bool, details: bool) -> None:
    """Every verdict, or the worst of many. `details` adds each test, or its counts for many."""
    few, many = [], []
    for alpha, roster in standings.by_level(result):
        rows = standings.backtest_rows(roster.result)
        if (failed := (rows["p_overall"] < standings.significance_of(result)).to_numpy()).any():
            series = [roster.name(i) for i in failed.nonzero()[0]] if roster.dims else []
            text = f"{_title(name, alpha)}: the forecasts failed their backtest"
            current_journal().flag("verdict", "failed_backtest", text, series)
        if len(roster) > MOST_IN_FULL:
            verdict = standings.panel_verdict(rows, standings.significance_of(result))
            say(f"\n{_title(name, alpha)}: {verdict}")
            many.append((_title(name, alpha), roster, rows))
            continue
        for i, row in enumerate(rows.itertuples()):
            title = _title(name, alpha, roster.name(i) if roster.dims else "")
            _show_verdict(title, row)
            few += [] if math.isnan(row.hit_rate) else [(title, roster.one(i))]
    for title, one in few if details else ():
        _show_tests(title, one)
    for title, roster, rows in many:
        _show_panel(title, roster, rows, everything)
        if details:
            _show_tally(title, roster)
    for text, passed in envelope_verdicts(result, standings.significance_of(result)):
        say(f"\n{text}")
        if not passed:
            current_journal().flag("verdict", "failed_envelope", text, [])
    if not details:
        say("\n--details shows the single tests.")
    elif few:
        say("Verdicts rest on p, which holds its size at this length, as the published p may not.")
        say("Among so many tests one may fail by chance; the overall p allows for that.")
    for caution in standings.cautions(result):
        say(caution)


def show_comparison(result: xr.Dataset) -> None:
    """The models in order of their mean score."""
    for alpha, roster in standings.by_level(result):
        what, header, rows = standings.ranking(roster)
        title = f"{_title('Comparison', alpha)}: {what}"
        if rows:
            show_table(title, header, rows)
        else:
            say(f"\n{title}.")
