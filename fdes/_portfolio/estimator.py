"""Asking a model about any book of one market."""

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from fdes._forecasting.forecast import run
from fdes._forecasting.walk import Schedule
from fdes._panel.blas import serial_blas
from fdes._panel.fit import Fit
from fdes._panel.inputs import bind, unpack
from fdes._panel.model import Model
from fdes._panel.running import learn
from fdes._panel.series import Queries
from fdes._portfolio import volatilities
from fdes._portfolio.book import Book
from fdes._portfolio.book_scale import Term, book_scale
from fdes._portfolio.market import Market
from fdes._settings import encode
from fdes._status import Failure
from fdes._types import Array


@dataclass(frozen=True, eq=False)
class History:
    """A book on past days."""

    profit: xr.DataArray
    model: Model  # For this profit.
    scale: Array | None  # Before each day and the next, if it comes from the holdings.


@dataclass(frozen=True, eq=False)
class Estimator:
    model: Model
    alpha: Array
    horizon: int
    market: Market
    scales: volatilities.SeriesScales | None
    units: str
    pooled: bool
    first_fit: int  # No later than the first forecast, so that no scale looks ahead.

    @cached_property
    def _of_sums(self) -> Model:
        """The model for a sum of series, which has no bars."""
        by_series = volatilities.has_measures_by_series(self.model)
        return volatilities.without_measures(self.model) if by_series else self.model

    def history(self, book: Book, stop: int | None = None) -> History:
        """On the days that all the book's series have, up to `stop`."""
        market, start = self.market, self.market.first_day(book.factors)
        moves, attrs = market.moves[:, start:stop], {"units": self.units, "holds": "returns"}
        profit = xr.DataArray(
            0 - book.loss(moves), {"time": market.times[start:stop]}, "time", attrs=attrs
        )
        factors, powers, amounts = book.net_exposures()
        moving = sum(moves[i].any() for i in factors)
        informed = self.pooled or self._of_sums is not self.model
        if (
            self.scales is None
            or not volatilities.learns_from_holdings(self.model)
            or moving + informed < 2
        ):
            return History(profit, self._of_sums, None)
        rows = slice(start, start + len(profit) + 1)
        terms = [
            Term(moves[i], self.scales.scales[i, rows], self.scales.breaks[i, rows], power, amount)
            for i, power, amount in zip(factors, powers, amounts, strict=True)
        ]
        if len(terms) == 1 and powers[0] == 1:
            own, clustering = abs(amounts[0]) * terms[0].scale, np.ones(len(profit) + 1)
        else:
            own, clustering = volatilities.own_scale(
                self._of_sums, profit, self.first_fit, book.gross_loss(moves)
            )
        scale, error = book_scale(terms, own, clustering, informed)
        return History(profit, volatilities.with_known_scale(self._of_sums, scale, error), scale)

    def scale(self, past: History) -> Array:
        """The book's volatility before each day and the next."""
        if past.scale is not None:
            return past.scale
        return volatilities.own_scale(past.model, past.profit, self.first_fit)[0]

    def _as_asked(self, result: xr.Dataset) -> xr.Dataset:
        """Name the user's model, and not its form for one book."""
        named = {"model": str(self.model), "settings": json.dumps(encode(self.model))}
        return result.assign_attrs(named | ({"pool": 1} if self.pooled else {}))

    def estimate(self, past: History) -> xr.Dataset:
        fit = Fit._estimate(
            past.model, past.profit, None, self.alpha, "lower", "time", self.horizon
        )
        return self._as_asked(fit._predict(None))

    def es(self, book: Book) -> Array:
        """ES alone, without the labels and limits of an estimate; NaN if the fit fails."""
        past = self.history(book)
        model, panel, task, _ = bind(
            past.model, past.profit, None, self.alpha, "lower", "time", checked=False
        )
        task = replace(task, horizon=self.horizon, inference=False)
        series = unpack({name: array.values for name, array in panel.arrays.items()}, task)[0]
        try:
            with serial_blas():
                params = learn(model, series, task)
                return model._predict(params, series, task, Queries(np.array([len(series.loss)])))[
                    "ES"
                ][0]
        except Failure:
            return np.full(len(self.alpha), np.nan)

    def forecasts(self, past: History, schedule: Schedule) -> xr.Dataset:
        bound = bind(past.model, past.profit, None, self.alpha, "lower", "time")
        return self._as_asked(run(*bound, schedule))
