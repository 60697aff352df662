"""Backtests and comparisons as rows, for the terminal, the page and `--table` alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._labels import show_label
from fdes._report.numbers import show_p
from fdes._report.selection import Roster
from fdes._report.verdicts import FEW_HITS, TESTS, overall_verdict, verdict

_OF_A_TEST = ("p_finite_sample", "p_value", "p_value_one_sided", "reason")
_OF_A_RECORD = (
    *("p_overall", "traffic_light_recent", "hits_recent", "desk_limit", "n_forecasts", "n_tested"),
    *("hits", "expected_hits", "hit_rate", "traffic_light", "pinball", "fz0", "note"),
)
_OF_A_RIVAL = ("n_forecasts", "hit_rate", "pinball", "fz0", "mcs_p_value", "in_mcs", "note")
_TOO_OLD = "this file predates it; run the backtest again"


def significance_of(result: xr.Dataset) -> float:
    return float(result.attrs.get("significance", 0.05))


def with_verdicts(result: xr.Dataset) -> xr.Dataset:
    """A stored backtest may have published p-values alone, on which no verdict rests."""
    if "p_finite_sample" in result:
        return result
    unknown, tested = xr.full_like(result["hit_rate"], np.nan), result["p_value"].notnull()
    lacking = dict.fromkeys(("p_overall", "hits_recent"), unknown)
    lacking |= dict.fromkeys(("suspicion", "desk_limit"), xr.full_like(result["note"], ""))
    return result.assign(lacking).assign(
        p_finite_sample=result["p_value"] * np.nan, reason=result["reason"].where(~tested, _TOO_OLD)
    )


def _rows(result: xr.Dataset, names: Sequence[str], *last: str) -> pd.DataFrame:
    """Those of the variables `names` that exist, with a row for each series, level and `last`."""
    result = result if "alpha" in result.dims else result.expand_dims("alpha")
    dims = [*(dim for dim in result["n_forecasts"].dims if dim != "alpha"), "alpha", *last]
    data = result[[name for name in names if name in result]]
    rows = data.to_dataframe(dims).reset_index().assign(horizon=result.attrs.get("horizon", 1))
    labels = dict.fromkeys(["asset", *dims[: dims.index("alpha")], "as_of", "alpha", "horizon"])
    rows = rows.filter([*dict.fromkeys([*labels, *last, *names])])
    if "p_overall" in rows:
        notes = rows["note"].replace("", _TOO_OLD)
        words = zip(rows["p_overall"], rows.pop("suspicion"), notes, strict=True)
        level = significance_of(result)
        verdicts = [overall_verdict(p, fault, note, level) for p, fault, note in words]
        rows.insert(list(rows).index("p_overall"), "verdict", verdicts)
    return rows.rename(columns={"asset": "series", "as_of": "date"})


def backtest_rows(result: xr.Dataset) -> pd.DataFrame:
    """One row for each series and level, with the verdict in words."""
    return _rows(with_verdicts(result), ["as_of", "suspicion", *_OF_A_RECORD])


def comparison_rows(result: xr.Dataset) -> pd.DataFrame:
    """One row for each series, level and model."""
    own = ["as_of", "suspicion", "p_overall", "traffic_light_recent"]
    return _rows(result, [*own, *_OF_A_RIVAL], "model")


def by_level(result: xr.Dataset) -> Iterator[tuple[float, Roster]]:
    for a, alpha in enumerate(np.atleast_1d(result["alpha"].values)):
        yield float(alpha), Roster.of(result.isel(alpha=a, missing_dims="ignore"), "n_forecasts")


def worst_first(rows: pd.DataFrame) -> list[int]:
    """The order of one level's rows: the failures that understate risk lead those that do not."""
    failed = rows["verdict"].str.startswith("FAILED")
    cautious = failed & rows["verdict"].str.contains("too high|fall short")
    excess = rows["hits"] / rows["expected_hits"]
    return np.lexsort((-excess, rows["p_overall"].round(3), cautious, ~failed)).tolist()


def _shown_tests(result: xr.Dataset) -> list[str]:
    return [test for test in TESTS if test in result["test"].values]


def single_tests(one: xr.Dataset) -> Iterator[tuple[Any, str]]:
    """Each test of one series at one level, as a row whose `Index` is its name, and its verdict."""
    tests = one[list(_OF_A_TEST)].to_dataframe().loc[_shown_tests(one)]
    return ((test, verdict(test, significance_of(one))) for test in tests.itertuples())


def tally(roster: Roster) -> Iterator[tuple[str, int, int, int]]:
    """For each test, how many series pass it, fail it, and have no verdict."""
    level, tests = significance_of(roster.result), roster.result["test"].values.tolist()
    p = roster.flat("p_finite_sample", "test")
    for test in _shown_tests(roster.result):
        own = p[:, tests.index(test)]
        yield test, int((own >= level).sum()), int((own < level).sum()), int(np.isnan(own).sum())


def why_no_verdict(roster: Roster) -> list[tuple[str, int]]:
    reasons = roster.flat("reason", "test")[np.isnan(roster.flat("p_finite_sample", "test"))]
    return Counter(reasons.tolist()).most_common(3)


def panel_verdict(rows: pd.DataFrame, significance: float) -> str:
    """What the rows of one level say together."""
    judged, failed = rows["p_overall"].count(), (rows["p_overall"] < significance).sum()
    zones = Counter(rows["traffic_light_recent"])
    breached = (rows["desk_limit"] == "breached").sum()
    return (
        f"{failed:,} of {judged:,} series FAILED, where right forecasts would fail about "
        f"{significance * judged:,.1f}. On the last 250 tested, the Basel traffic light is green "
        f"for {zones['green']:,}, yellow for {zones['yellow']:,} and red for {zones['red']:,}"
        + (f"; {breached:,} breached the desk limit." if breached else ".")
        + (f" The mean hit rate is {rows['hit_rate'].mean():.2%}." if any(zones) else "")
    )


def cautions(result: xr.Dataset) -> Iterator[str]:
    if missing := int(result["n_missing"].sum()):
        yield f"Losses that had no forecast and were skipped: {missing:,}."
    if (horizon := result.attrs.get("horizon", 1)) > 1:
        yield f"The periods overlap, so the tests and the light use one forecast in {horizon}."
    expected = result["n_tested"] * result["alpha"]
    if ((expected > 0) & (expected < FEW_HITS)).any():
        yield f"Where under {FEW_HITS} hits are expected, only a large error can be found."


def _standing(one: xr.Dataset, model: str, best: str) -> str:
    p = one["dm_p_value"].sel(model=model, rival=best).item()
    if model == best:
        return "best"
    if np.isnan(p):
        return f"the same as {best}"
    clearly = p < significance_of(one)
    return f"{'worse' if clearly else 'not clearly worse'} than {best} (p {show_p(p)})"


def _ranking_of_one(one: xr.Dataset, ranked: pd.Series) -> Iterator[list[Any]]:
    for model, mean in ranked.items():
        if one["mcs_p_value"].isnull().all():
            yield [model, mean, "-", "not tested"]
        else:
            inside = "yes" if one["in_mcs"].sel(model=model) else "no"
            yield [model, mean, inside, _standing(one, str(model), ranked.index[0])]


def clearly_worse(roster: Roster) -> Any:
    """Along (series, model, rival), whether the model lost to the rival."""
    worse = roster.flat("dm_statistic", "model", "rival") > 0
    return worse & (roster.flat("dm_p_value", "model", "rival") < significance_of(roster.result))


def ranking(roster: Roster) -> tuple[str, list[str], list[list[Any]]]:
    """What was compared at one level, and a table of the models in order of their mean score."""
    result = roster.result
    score, kept = result.attrs["score"], f"in the {result.attrs['confidence']:.0%} confidence set"
    scores = roster.flat(score, "model")
    usable = np.flatnonzero(~np.isnan(scores).any(axis=1))
    if not len(usable):
        return f"nothing could be compared by {score}", [], []
    scores, models = scores[usable], [show_label(model) for model in result["model"].values]
    means = pd.Series(scores.mean(axis=0), models)
    if len(usable) == 1:
        one = roster.one(usable[0])
        name = f"{roster.name(usable[0])}, " if roster.dims else ""
        rows = list(_ranking_of_one(one, means.sort_values(kind="stable")))
        header = ["model", f"mean {score}", kept, "verdict"]
        return f"{name}{one['n_forecasts'].item():,} common dates", header, rows
    best = scores == scores.min(axis=1, keepdims=True)
    flags = best, clearly_worse(roster)[usable].any(axis=2), roster.flat("in_mcs", "model")[usable]
    rows = [
        [models[m], means.iloc[m], *(int(flag[:, m].sum()) for flag in flags)]
        for m in np.argsort(means.to_numpy(), kind="stable")
    ]
    header = ["model", f"mean {score}", "best on", "clearly beaten on", kept]
    return f"{len(usable):,} series on common dates", header, rows
