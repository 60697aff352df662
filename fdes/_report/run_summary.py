"""The little that is kept of each chunk of a batch run, and what its user is told at the end."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fdes._batch.jobs import Job
from fdes._errors import InputError
from fdes._labels import show_label
from fdes._reading.request import listing
from fdes._report import effects
from fdes._report.numbers import figures
from fdes._report.table import about, risk_rows, with_early_ends
from fdes._status import EXPLANATIONS, Status, count_statuses, describe_counts
from fdes._writing.table import write_table

_MOST_SERIES, _RISKIEST = 25, 10
_PLOTTED_SERIES = 6
_FINDINGS = ("test_p_value", "test_status", "semimetric")
_HEADINGS = {
    "series": "Series",
    "stress": "After",
    "alpha": "alpha",
    "VaR": "VaR",
    "ES": "ES",
    "VaR_lower": "VaR from",
    "VaR_upper": "to",
    "ES_lower": "ES from",
    "ES_upper": "to",
    "VaR_envelope": "Envelope",
    "note": "Note",
}


class RunSummary:
    def __init__(self, job: Job) -> None:
        self._job, self.resumed, self.series = job, 0, 0
        self._rows: dict[int, pd.DataFrame] = {}
        self._failed: dict[int, list[str]] = {}
        self._statuses: Counter[int] = Counter()
        self._plotted: dict[int, xr.Dataset] = {}
        self._findings: dict[int, xr.Dataset] = {}
        self.any_estimated = False

    def add(self, start: int, result: xr.Dataset, resumed: bool) -> None:
        names = [str(name) for name in result["asset"].values]
        self.series += len(names)
        self.resumed += len(names) * resumed
        self._statuses.update(count_statuses(result["status"].values))
        for name, code in zip(names, self._job.failures(result).tolist(), strict=True):
            if code:
                self._failed.setdefault(code, []).append(name)
        if start < _PLOTTED_SERIES:
            self._plotted[start] = result.isel(asset=slice(_PLOTTED_SERIES))
        self._rows[start] = risk_rows(result)
        if found := [name for name in _FINDINGS if name in result]:
            self._findings[start] = result[found].copy(deep=True)
        self.any_estimated |= bool(result["VaR"].notnull().any())

    def failures(self) -> str:
        return "; ".join(
            f"{EXPLANATIONS[Status(code)]} ({listing(sorted(names), 10)})"
            for code, names in sorted(self._failed.items())
        )

    def require_any(self) -> None:
        if not self.any_estimated:
            raise InputError(f"no series could be estimated: {self.failures()}")

    def trouble(self) -> str:
        return describe_counts(self._statuses)

    def _all_rows(self) -> pd.DataFrame:
        return pd.concat([self._rows[start] for start in sorted(self._rows)], ignore_index=True)

    def _by_risk(self) -> pd.DataFrame:
        """Each series' first row, which is its first level without a stress, the riskiest first."""
        rows = self._all_rows().drop_duplicates("series")
        return rows.sort_values("ES", ascending=False, kind="stable")

    def summary(self) -> str:
        """What the closing table of a large panel leaves out."""
        if self.series <= _MOST_SERIES or not len(rows := self._by_risk().dropna(subset="ES")):
            return ""
        least, dates = rows.iloc[-1], rows.get("date", pd.Series(pd.NaT, rows.index))
        early = (dates < dates.max()).sum()
        return (
            f"Over the {len(rows):,} series with an estimate, at alpha {least['alpha']:g}, the "
            f"median VaR is {figures(rows['VaR'].median())} and the median ES "
            f"{figures(rows['ES'].median())}. The lowest ES is {figures(least['ES'])} "
            f"({least['series']})."
            + (f" The data of {early:,} end before {show_label(dates.max())}." if early else "")
            + " --table lists every series."
        )

    def next_period(self) -> tuple[str, list[str], list[list[Any]]]:
        """The title, the header and the rows of the closing table."""
        rows = self._all_rows()
        units, horizon = self._plotted[0]["VaR"].units, rows["horizon"].iloc[0]
        period = "period" if horizon == 1 else f"{horizon} periods together"
        units = "the file's units" if units == "1" else units
        title = f"Risk for the next {period}, as a loss in {units}"
        dates = rows.get("date", pd.Series(pd.NaT, rows.index))
        if pd.notna(latest := dates.max()):
            title += f", as of {show_label(latest)}"
        if confidence := self._plotted[0].attrs.get("confidence"):
            title += f", with {100 * confidence:g}% limits"
        ended = (f"data end {show_label(date)}" if date < latest else "" for date in dates)
        doubts = rows["status"].replace(EXPLANATIONS[Status.OK], "")
        paths = (
            f"a path of {length:.0f}, in sum {total:+.4g}" if length > 0 else ""
            for length, total in rows.reindex(columns=["path_length", "path_total"]).to_numpy()
        )
        notes = ["; ".join(filter(None, row)) for row in zip(paths, ended, doubts, strict=True)]
        rows = rows.assign(alpha=rows["alpha"].map("{:g}".format), note=notes)
        if self.series > _MOST_SERIES:
            rows = rows.set_index("series").loc[self._by_risk()["series"][:_RISKIEST]].reset_index()
            title += f": the {_RISKIEST} riskiest of {self.series:,} series"
        rows = rows.drop(columns=[] if rows["note"].any() else "note").filter(list(_HEADINGS))
        return title, [_HEADINGS[name] for name in rows], rows.to_numpy(object).tolist()

    def findings(self, drawn: bool) -> list[str]:
        """The next date and, for an estimate, the semimetric, the curve test, and how to read
        curves `drawn`."""
        lines = [line] if (line := self._next_date()) else []
        if not self._findings:
            return lines
        first = self._plotted[0]
        found = xr.concat([self._findings[start] for start in sorted(self._findings)], "asset")
        if candidates := effects.semimetric_names(first):
            lines.append(effects.winner(candidates, found["semimetric"].values))
        if "test_p_value" in found:
            names = [str(name) for name in found["asset"].values]
            traits = found["test_trait"].values if "test_trait" in found else None
            tests = found["test_p_value"].values, found["test_status"].values
            verdict = effects.verdict(names, *tests, first.attrs["tested"], traits)
            lines.append(f"Curve test: {verdict}")
            if drawn:
                lines[-1] += f" {effects.BY_CHANCE}" * (not effects.supported(tests[0]).any())
                lines.append(f"The picture shows risk curves. {effects.held_fixed(first)}")
        return lines

    def _next_date(self) -> str:
        """Which day the next period was taken to end on, for the series that end last."""
        rows = self._all_rows()
        if "next_date" not in rows:
            return ""
        dates = rows["next_date"][rows["date"] == rows["date"].max()].dropna().drop_duplicates()
        if dates.empty:
            return ""
        about = self._plotted[0]["next_date"].attrs
        source = {
            "given": "as given",
            "exchange calendar": f"by the calendar {about.get('exchange')}",
        }.get(
            about["source"],
            "by the data's own pattern; before a holiday, give --next-date or --calendar",
        )
        days = " or ".join(f"{date.day_name()} {show_label(date)}" for date in sorted(dates))
        return f"The next period ends on {days}, {source}."

    def why_estimate_differs(self) -> str:
        """For forecasts: how their fit differs from one on all the data, if it does."""
        attrs, reasons = self._plotted[0].attrs, []
        if "refit" not in attrs:
            return ""
        ages = self._all_rows()["periods_since_fit"].dropna()
        if ages.any():
            age = f"{'up to ' * (ages.nunique() > 1)}{ages.max():,}"
            reasons.append(f"was last fitted {age} observations ago (--refit {attrs['refit']})")
        if "window" in attrs:
            reasons.append(f"learns from {attrs['window']:,} observations (--window)")
        if not reasons:
            return ""
        return (
            f"The model {' and '.join(reasons)}. `fdes estimate` fits it to all the data, "
            "so its figures differ."
        )

    def write_table(self, path: Path) -> None:
        write_table(with_early_ends(self._all_rows()), path, about(self._plotted[0]))

    def draw(self, path: Path) -> None:
        from fdes._report.canvas import save_figure
        from fdes._report.overview import overview

        chunks = [self._plotted[start] for start in sorted(self._plotted)]
        first = xr.concat(chunks, "asset", data_vars="minimal", coords="minimal", compat="override")
        save_figure(overview(first), path)
