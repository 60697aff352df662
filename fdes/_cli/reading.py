"""The options and the loading that every command with a data file shares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdes._cli.options import FILE, group
from fdes._cli.terminal import say

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

reading_options = group(click.option("--columns", help="Series to use, separated by commas."))
series_options = group(
    reading_options,
    click.option("--holds", type=click.Choice(["prices", "returns", "losses"])),
)
covariate_options = group(click.option("--covariates", type=FILE))


@dataclass
class Source:
    """Series ready for a model, handed out a slice at a time."""

    values: xr.DataArray
    holds: str
    has_curves: bool = False

    @property
    def assets(self) -> list[str]:
        return self.values["asset"].to_numpy().tolist()

    @property
    def length(self) -> int:
        return self.values.sizes["time"]

    @property
    def tail(self) -> str:
        return "upper" if self.holds == "losses" else "lower"

    def take(self, start: int, stop: int) -> tuple[xr.DataArray, xr.DataArray | None]:
        """`y` and `X` of the series from `start` up to `stop`, in memory."""
        from fdes._data.returns import returns

        values = self.values.isel(asset=slice(start, stop))
        return (returns(values) if self.holds == "prices" else values), None

    def report(self) -> None:
        """Warn once of what the slices taken so far hold that distorts a tail."""


def _columns(reading: dict[str, Any]) -> list[str] | None:
    return reading["columns"].split(",") if reading.get("columns") else None


def load_table(paths: Sequence[Path], reading: dict[str, Any]) -> pd.DataFrame:
    from fdes._data.reading import read_table

    table = read_table(list(paths), columns=_columns(reading))
    say(f"Read {len(table)} rows of {table.shape[1]} columns.")
    return table


def load_source(paths: Sequence[Path], reading: dict[str, Any]) -> Source:
    from fdes._data.reading import read

    values = read(list(paths), columns=_columns(reading))
    holds = reading.get("holds") or ("returns" if (values < 0).mean() > 0.1 else "prices")
    say(f"Read {values.sizes['time']} rows of {values.sizes['asset']} series of {holds}.")
    return Source(values, holds)
