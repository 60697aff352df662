"""The prices, exchange rates and yields that a user gave, each on its own calendar."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from fdes._errors import InputError
from fdes._intake.calendars import within
from fdes._intake.labels import as_labelled, check_times
from fdes._intake.source import describe
from fdes._intake.tables import announce, origin, overrides, span
from fdes._labels import show_label
from fdes._portfolio.currencies import ExchangeRates
from fdes._portfolio.yield_curves import YieldCurve
from fdes._reading.load import labelled, labelled_bars, load_panel
from fdes._reading.request import Request, quoted

PRICE, CURRENCY, YIELD, VOLATILITY = "price", "currency", "yield", "volatility"


class Factor(NamedTuple):
    """A series that positions depend on."""

    kind: str
    name: str  # A label among the prices or the yields, or a currency's code.

    @property
    def is_relative(self) -> bool:
        """Whether it moves by simple returns. Yields and implied volatilities move by points."""
        return self.kind in (PRICE, CURRENCY)


@dataclass(frozen=True, eq=False)
class Quotes:
    prices: pd.DataFrame
    time_attrs: dict[Any, Any]
    base: str = ""  # The book's currency, if it is known.
    rates: ExchangeRates | None = None
    curves: dict[str, YieldCurve] = field(default_factory=dict)

    def has_currency(self, code: str) -> bool:
        return self.rates is not None and code in self.rates.routes

    @property
    def tenors(self) -> list[Factor]:
        return [Factor(YIELD, label) for curve in self.curves.values() for label in curve.yields]

    def of(self, factor: Factor) -> pd.Series:
        if factor.kind == CURRENCY and self.rates is not None:
            return self.rates.price_of(factor.name)
        if factor.kind == YIELD:
            return next(
                c.yields[factor.name] for c in self.curves.values() if factor.name in c.yields
            )
        return self.prices[factor.name]

    def label(self, factor: Factor) -> str:
        """A factor's name in messages and results."""
        forms = {CURRENCY: "{}" + self.base, YIELD: "yield {}", VOLATILITY: "implied {}"}
        return forms.get(factor.kind, "{}").format(factor.name)


def load_prices(files: Sequence[Path], reading: dict[str, Any]) -> xr.DataArray | xr.Dataset:
    """The prices as they stand, as bars if `reading` asks for those and the files have them.

    Only the series that the book holds are checked, later.
    """
    request = Request(**overrides(reading))
    panel = load_panel(list(files), request)
    if not (kept := within(panel.times, *span(reading))).all():
        panel = panel.rows(kept)
    announce(files, describe(panel.labels), panel.times, "; ".join(request.notes))
    if not panel.bars:
        return labelled(panel, request).assign_attrs(origin(files, panel))
    bars = labelled_bars(panel, request)
    bars["close"].attrs |= origin(files, panel)
    return bars


def named_series(values: Any, name: str) -> xr.DataArray:
    """A file or a table as (time, asset), with a distinct text for each series' name."""
    if isinstance(values, str | os.PathLike):
        values = load_prices([Path(values).expanduser()], {})
    array = as_labelled(values, name, "time", "asset")
    check_times(array, name, "time")
    if array.ndim == 1 and ("asset" in array.coords or array.name is not None):
        array = array.expand_dims("asset" if "asset" in array.coords else {"asset": [array.name]})
    array = array.transpose("time", ...)
    if array.ndim != 2 or array.dims[1] not in array.indexes:
        raise InputError(f"{name} must have a name for each series, as fdes.read gives")
    labels = pd.Index([show_label(label) for label in array[array.dims[1]].values], object)
    if not labels.is_unique:
        raise InputError(f"{name} has the series {quoted(labels[labels.duplicated()][0])} twice")
    coords = {"time": array["time"].variable, "asset": labels}
    return xr.DataArray(array.values, coords, ("time", "asset"), attrs=array.attrs)


def as_frame(array: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(array.values, array["time"].values, array["asset"].values, copy=False)
