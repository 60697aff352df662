"""Backtests and comparisons in plain words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from fdes._cli.terminal import say, show_table
from fdes._labels import show_label
from fdes._report.claims import CLAIMS, verdict

MOST_IN_FULL = 4
MOST_LISTED = 10


def _by_level(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The results at each level, along one dimension `series` with a printable `label`."""
    batch = [dim for dim in result["n_forecasts"].dims if dim != "alpha"]
    labels = [
        ", ".join(show_label(result[dim].values[i]) for dim, i in zip(batch, index, strict=True))
        for index in np.ndindex(*(result.sizes[dim] for dim in batch))
    ]
    flat = (
        result.stack(_series=batch, create_index=False) if batch else result.expand_dims("_series")
    )
    for level in result["alpha"].values:
        one = flat.sel(alpha=level).assign_coords(_label=("_series", labels))
        yield f"alpha = {level:g}", one.transpose("_series", ...)


def _each(level: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    for i, label in enumerate(level["_label"].values):
        yield str(label), level.isel(_series=i)


def _p(value: float) -> str:
    return "-" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _verdict(test: xr.Dataset, significance: float) -> str:
    p, one_sided, reason = (test[n].item() for n in ("p_value", "p_value_one_sided", "reason"))
    return verdict(p, one_sided, reason, significance)


def _show_series(title: str, one: xr.Dataset, significance: float) -> None:
    if np.isnan(one["hit_rate"]):
        say(f"\n{title}: {one['note'].item()}")
        return
    rows = (
        [
            name,
            CLAIMS[name],
            _p(test["p_value"].item()),
            _verdict(test, significance),
        ]
        for name, test in ((name, one.sel(test=name)) for name in one["test"].values)
    )
    show_table(title, ["test", "claim", "p", "verdict"], rows)
    say(
        "{n_forecasts:,} forecasts, {hits:,} hits where {expected_hits:.1f} were expected "
        "({hit_rate:.2%}). Mean FZ0 {fz0:.4f}, pinball {pinball:.4g}.\n"
        "Basel traffic light: {traffic_light}; on the last 250: {traffic_light_recent}.".format(
            **{str(name): array.item() for name, array in one.data_vars.items() if not array.ndim}
        )
    )


def _show_panel(title: str, level: xr.Dataset, significance: float, everything: bool) -> None:
    p = level["p_value"].to_pandas()
    counts = zip(
        p, (p >= significance).sum(), (p < significance).sum(), p.isna().sum(), strict=True
    )
    header = ["test", "claim", "passed", "failed", "not run"]
    show_table(f"{title}: {len(p):,} series", header, ([t, CLAIMS[t], *n] for t, *n in counts))
    zones = Counter(level["traffic_light"].values.tolist())
    say(
        f"Right forecasts would fail each test on about {significance * len(p):.2g} series by "
        f"chance.\nMean hit rate {level['hit_rate'].mean():.2%}, mean FZ0 "
        f"{level['fz0'].mean():.4f}. Basel traffic light: {zones['green']} green, "
        f"{zones['yellow']} yellow, {zones['red']} red."
    )
    for reason, count in Counter(level["reason"].values[p.isna()].tolist()).most_common(3):
        say(f"Not run {count:,} times: {reason}.")
    failed = (p < significance).sum(axis=1).to_numpy()
    shown = np.argsort(-failed, kind="stable")[: None if everything else MOST_LISTED]
    names = ["_label", "n_forecasts", "hits", "expected_hits", "fz0", "traffic_light"]
    columns = [level[name].values[shown].tolist() for name in names]
    tally = (f"{failed[i]} of {p.iloc[i].count()}" for i in shown)
    show_table(
        "By series, worst first" + ("" if len(shown) == len(p) else " (--all lists every one)"),
        ["series", "forecasts", "hits", "expected", "FZ0", "light", "tests failed"],
        zip(*columns, tally, strict=True),
    )


def show_backtest(name: str, result: xr.Dataset, significance: float, everything: bool) -> None:
    """Each test's verdict for a few series, or counts and the worst cases for many."""
    for alpha, level in _by_level(result):
        if level.sizes["_series"] > MOST_IN_FULL:
            _show_panel(f"{name}, {alpha}", level, significance, everything)
            continue
        for label, one in _each(level):
            _show_series(", ".join(filter(None, [name, label, alpha])), one, significance)
    if missing := int(result["n_missing"].sum()):
        say(f"{missing:,} losses had no forecast and were skipped.")
    if (horizon := result.attrs["horizon"]) > 1:
        say(f"The periods overlap, so the tests and the light use one forecast in {horizon}.")
    expected = result["n_tested"] * result["alpha"]
    if ((expected > 0) & (expected < 25)).any():
        say("With under 25 expected hits the tests are weak, and some fail too readily.")


def _standing(one: xr.Dataset, model: str, best: str, significance: float) -> str:
    p = one["dm_p_value"].sel(model=model, rival=best).item()
    if one["mcs_p_value"].isnull().all():
        return "not tested"
    if model == best:
        return "best"
    if np.isnan(p):
        return f"the same as {best}"
    return f"{'worse' if p < significance else 'not clearly worse'} than {best} (p {_p(p)})"


def show_comparison(result: xr.Dataset, significance: float) -> None:
    """The models in order of their mean score."""
    score, kept = result.attrs["score"], f"in the {result.attrs['confidence']:.0%} confidence set"
    for alpha, level in _by_level(result):
        level = level.isel(_series=level[score].notnull().all("model").values)
        mean, count = level[score].mean("_series").to_series(), level.sizes["_series"]
        ranked, rows = mean.sort_values(kind="stable").index, []
        if count == 0:
            say(f"\nComparison, {alpha}: nothing could be compared by {score}.")
        elif count == 1:
            label, one = next(_each(level))
            for model in ranked:
                inside = "yes" if one["in_mcs"].sel(model=model) else "no"
                inside = "-" if one["mcs_p_value"].isnull().all() else inside
                rows.append(
                    [model, mean[model], inside, _standing(one, model, ranked[0], significance)]
                )
            title = f"Comparison, {', '.join(filter(None, [label, alpha]))}"
            header = ["model", f"mean {score}", kept, "verdict"]
            show_table(f"{title}: {one['n_forecasts'].item():,} common dates", header, rows)
        else:
            best = level[score] == level[score].min("model")
            beaten = ((level["dm_statistic"] > 0) & (level["dm_p_value"] < significance)).any(
                "rival"
            )
            tallies = [flag.sum("_series").to_series() for flag in (best, beaten, level["in_mcs"])]
            rows = [[model, mean[model], *(int(t[model]) for t in tallies)] for model in ranked]
            header = ["model", f"mean {score}", "best on", "clearly beaten on", kept]
            show_table(f"Comparison on common dates, {alpha}: {count:,} series", header, rows)
