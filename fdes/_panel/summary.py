"""A fit in words and tables."""

import html
from collections.abc import Hashable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from fdes._labels import show_label
from fdes._panel.method import Method
from fdes._panel.schema import choices_of
from fdes._panel.series import Task
from fdes._status import EXPLANATIONS, Status, count_statuses, describe_counts

_MOST_ROWS = 20
_MOST_DETAILS = 5


class Summary(str):
    """Text that shows as itself in a terminal, and as a small table in a notebook."""

    markup = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.markup or _preformatted(self)


def _preformatted(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"


def _table(params: xr.Dataset, batch: tuple[Hashable, ...]) -> pd.DataFrame:
    """The parameters that are one number for each series, as text."""
    names = [name for name, array in params.data_vars.items() if array.dims == batch]
    scalars = params[names].reset_coords(drop=True)
    table = (scalars if batch else scalars.expand_dims("series")).to_dataframe()
    table["status"] = [Status(code).name.lower() for code in table["status"]]
    for name in names:
        if choices := choices_of(params[name].attrs):
            table[name] = table[name].map(dict(enumerate(choices, 1)))
    table = table.map(lambda v: v if isinstance(v, str) else f"{v:.6g}")
    return (
        table.T.rename_axis(columns=None)
        if len(table) <= _MOST_DETAILS and len(batch) < 2
        else table
    )


def _details(
    model: Method, task: Task, params: xr.Dataset, batch: tuple[Hashable, ...]
) -> Iterator[str]:
    for index in islice(np.ndindex(params.status.shape), _MOST_DETAILS):
        one = params.isel(dict(zip(batch, index, strict=True)))
        status = Status(int(one.status))
        if detail := EXPLANATIONS[status] if status else model._summarize(one, task):
            title = ", ".join(
                show_label(params[dim].values[i]) for dim, i in zip(batch, index, strict=True)
            )
            yield f"{title}\n{detail}" if title else detail


def summarize(
    model: Method, task: Task, params: xr.Dataset, batch: tuple[Hashable, ...]
) -> Summary:
    levels = ", ".join(f"{level:g}" for level in task.alpha)
    heading = [str(model), f"{params.status.size} series, {task.tail} tail, alpha = {levels}"]
    if trouble := describe_counts(count_statuses(params.status.values)):
        heading.append(trouble)
    table, details = _table(params, batch), list(_details(model, task, params, batch))
    look = {"header": bool(batch), "max_rows": _MOST_ROWS if "status" in table else None}
    summary = Summary("\n\n".join(["\n".join(heading), table.to_string(**look), *details]))
    title = "<br>".join([f"<code>{html.escape(heading[0])}</code>", *map(html.escape, heading[1:])])
    parts = [f"<p>{title}</p>", table.to_html(border=0, **look), *map(_preformatted, details)]
    summary.markup = f"<div>{''.join(parts)}</div>"
    return summary
