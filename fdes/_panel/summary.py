"""A fit in words and tables."""

import html
from collections.abc import Hashable
from itertools import islice

import numpy as np
import xarray as xr

from fdes._labels import show_label
from fdes._panel.method import Method
from fdes._panel.series import Task
from fdes._status import EXPLANATIONS, Status, count_statuses, describe_counts

_MOST_ROWS = 20
_MOST_DETAILS = 5


class Summary(str):
    """Text that shows as itself in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def _table(params: xr.Dataset, batch: tuple[Hashable, ...]) -> str:
    """The parameters that are one number for each series."""
    names = [name for name, array in params.data_vars.items() if array.dims == batch]
    scalars = params[names].reset_coords(drop=True)
    table = (scalars if batch else scalars.expand_dims("series")).to_dataframe()
    table["status"] = [Status(code).name.lower() for code in table["status"]]
    if len(table) <= _MOST_DETAILS:
        table = table.map(lambda v: v if isinstance(v, str) else f"{v:.6g}")
        return table.T.to_string(header=bool(batch), index_names=False)
    return table.to_string(max_rows=_MOST_ROWS, float_format="{:.6g}".format)


def summarize(
    model: Method, task: Task, params: xr.Dataset, batch: tuple[Hashable, ...]
) -> Summary:
    levels = ", ".join(f"{level:g}" for level in task.alpha)
    lines = [str(model), f"{params.status.size} series, {task.tail} tail, alpha = {levels}"]
    if trouble := describe_counts(count_statuses(params.status.values)):
        lines.append(trouble)
    lines += ["", _table(params, batch)]
    for index in islice(np.ndindex(params.status.shape), _MOST_DETAILS):
        one = params.isel(dict(zip(batch, index, strict=True)))
        status = Status(int(one.status))
        if detail := EXPLANATIONS[status] if status else model._summarize(one, task):
            title = ", ".join(
                show_label(params[dim].values[i]) for dim, i in zip(batch, index, strict=True)
            )
            lines += ["", *([title] if title else []), detail]
    return Summary("\n".join(lines))
