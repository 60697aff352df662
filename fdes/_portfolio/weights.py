"""Positions that are given as shares of the book."""

import numpy as np
import pandas as pd

from fdes._errors import InputError, note
from fdes._intake.quality import some

_WEIGHT_SLACK = 0.0101  # Three weights of 33% are a whole book.


def _whole(lines: pd.DataFrame, percent: bool) -> tuple[float, str]:
    """The number that stands for the whole book among the weights: 1 or 100; and any remark."""
    weights, names = lines["weight"], lines["name"]
    net, gross = weights.sum(), weights.abs().sum()
    sums = {"": net}
    if (weights < 0).any():
        sums["without their signs "] = gross
        if abs(net) <= _WEIGHT_SLACK * gross / 2:
            sums["on each side "] = gross / 2
    for how, total in sums.items():
        for whole in (100.0,) if percent else (1.0, 100.0):
            if abs(total / whole - 1) <= _WEIGHT_SLACK:
                exact = not how and abs(total / whole - 1) <= 1e-6
                return whole, "" if exact else f"add up {how}to {total / whole:.2%}"
    largest = weights.abs().sort_values(ascending=False, kind="stable").index
    listed = some([f"{names[i]} {weights[i]:g}" for i in largest])
    wanted = "%, not 100%" if percent else ", not 1 or 100"
    raise InputError(
        f"the weights add up to {net:.6g}{wanted} ({listed}); correct them, or add the rest as a "
        "position named Cash"
    )


def _by_date(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [own for _, own in table.groupby(table.get("date", np.zeros(len(table))))]


def weights_are_percent(table: pd.DataFrame) -> bool:
    return _whole(_by_date(table)[-1], table.attrs["percent"])[0] == 100


def with_values(table: pd.DataFrame, capital: float | None) -> pd.DataFrame:
    """Any weights as values: parts of `capital`, or percent without one."""
    if "weight" not in table:
        return table
    shares, remark = [], ""
    for lines in _by_date(table):
        whole, remark = _whole(lines, table.attrs["percent"])
        shares.append(lines["weight"] / whole)
    if remark:
        note(f"  The weights {remark}, and are used as given.")
    return table.assign(value=(capital or 100) * pd.concat(shares))
